// SPDX-License-Identifier: GPL-2.0

//! Tells a TCP acknowledgement that says nothing but "I have this much".
//!
//! Only such a one may be dropped in favour of the next (RFC 3449, section 5.2.1).

use crate::header::{Ip, Wire};

const TCP: u16 = 6;
/// In IPv4's flags and offset: the packet is a fragment.
const FRAGMENT: u16 = 0x3fff;
/// ECN's code point for "congestion experienced".
const CONGESTED: u16 = 3;

/// The word of TCP's header length and flags, with ACK alone set: without options, and with 12
/// bytes of them.
const BARE: u16 = 0x5010;
const STAMPED: u16 = 0x8010;
/// The two ways in which stacks pad the timestamp option: after two NOPs, or before them or EOL.
const NOPS: u16 = 0x0101;
const TIMESTAMP: u16 = 0x080a;

/// An acknowledgement without data, flags, signs of congestion, or any option but a timestamp.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ack {
    /// Addresses, ports and the sequence number.
    connection: [u16; 20],
    /// The code point and ECN's bits.
    traffic_class: u16,
    window: u16,
    acknowledged: u32,
}

impl Ack {
    /// Reads the packet with this IP header, if it is such an acknowledgement.
    pub fn read(frame: &(impl Wire + ?Sized), ip: Ip) -> Option<Self> {
        let word = |offset: usize| frame.word(ip.offset.checked_add(offset)?);
        let first = word(0)?;
        let (traffic_class, length, addresses, tcp) = match ip.v6 {
            false if first >> 8 == 0x45 && word(8)? & 0xff == TCP && word(6)? & FRAGMENT == 0 => {
                (first & 0xff, word(2)?.checked_sub(20)?, 12, 20usize)
            }
            true if word(6)? >> 8 == TCP => ((first >> 4) & 0xff, word(4)?, 8, 40),
            _ => return None,
        };
        let field = |offset: usize| word(tcp.wrapping_add(offset));
        let plain = match (length, field(12)?) {
            (20, BARE) => true,
            (32, STAMPED) => matches!(
                (field(20)?, field(22)?, field(30)?),
                (NOPS, TIMESTAMP, _) | (TIMESTAMP, _, NOPS | 0)
            ),
            _ => false,
        };
        if !plain || traffic_class & CONGESTED == CONGESTED {
            return None;
        }

        let mut connection = [0; 20];
        let offsets = (addresses..tcp.wrapping_add(8)).step_by(2);
        for (slot, offset) in connection.iter_mut().zip(offsets) {
            *slot = word(offset)?;
        }
        Some(Self {
            connection,
            traffic_class,
            window: field(14)?,
            acknowledged: (u32::from(field(8)?) << 16) | u32::from(field(10)?),
        })
    }

    /// Whether it says all that an `older` one does: it acknowledges more, and differs in nothing
    /// else. So duplicates, which tell of loss, are kept, and so is each size of the window.
    pub fn supersedes(&self, older: &Self) -> bool {
        let rest = |ack: &Self| (ack.connection, ack.traffic_class, ack.window);
        self.acknowledged.wrapping_sub(older.acknowledged) as i32 > 0 && rest(self) == rest(older)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::vec::Vec;

    const STAMP: &[u8] = &[1, 1, 8, 10, 0, 0, 0, 1, 0, 0, 0, 2];
    const SACK: &[u8] = &[1, 1, 5, 10, 0, 0, 9, 0, 0, 0, 10, 0];

    /// An IP packet, and where its TCP header is.
    fn segment(v6: bool, acknowledged: u32, options: &[u8], data: usize) -> (Vec<u8>, usize) {
        let length = (20 + options.len() + data) as u8;
        let mut packet = match v6 {
            false => [
                &[0x45, 0, 0, 20 + length, 0, 0, 0x40, 0, 64, 6, 0, 0][..],
                &[7; 8],
            ]
            .concat(),
            true => [&[0x60, 0, 0, 0, 0, length, 6, 64][..], &[7; 32]].concat(),
        };
        let tcp = packet.len();
        packet.extend([0, 80, 9, 9, 0, 0, 0, 1]);
        packet.extend(acknowledged.to_be_bytes());
        packet.extend([(20 + options.len() as u8) << 2, 0x10, 1, 0, 0, 0, 0, 0]);
        packet.extend(options);
        packet.resize(packet.len() + data, 0);
        (packet, tcp)
    }

    fn supersedes(newer: &[u8], older: &[u8]) -> bool {
        let read = |packet: &[u8]| {
            let ethertype = if newer[0] >> 4 == 6 { 0x86dd } else { 0x0800 };
            Ack::read(packet, Ip::in_payload(packet, ethertype, 0)?)
        };
        (read(newer).zip(read(older))).is_some_and(|(newer, older)| newer.supersedes(&older))
    }

    #[test]
    fn only_a_later_acknowledgement_supersedes() {
        for (v6, options) in [(false, &[][..]), (false, STAMP), (true, &[]), (true, STAMP)] {
            let ack = |number| segment(v6, number, options, 0).0;
            assert!(supersedes(&ack(2000), &ack(1000)));
            assert!(supersedes(&ack(5), &ack(u32::MAX - 5)));
            assert!(!supersedes(&ack(1000), &ack(1000)));
            assert!(!supersedes(&ack(1000), &ack(2000)));
        }
    }

    #[test]
    fn one_that_carries_news_is_kept() {
        for v6 in [false, true] {
            let (newer, tcp) = segment(v6, 2000, STAMP, 0);
            for (options, data) in [(SACK, 0), (&[STAMP, SACK].concat(), 0), (STAMP, 1)] {
                assert!(!supersedes(&newer, &segment(v6, 1000, options, data).0));
            }
            let older = segment(v6, 1000, STAMP, 0).0;
            // Each bit of the addresses, ports, sequence number, flags, window and ECN field.
            let bytes = (if v6 { 8 } else { 12 }..tcp + 8).chain(tcp + 12..tcp + 16);
            let bits = bytes.flat_map(|at| (0..8).map(move |bit| (at, 1 << bit)));
            let ecn = (1..=3).map(|ecn| (1, if v6 { ecn << 4 } else { ecn }));
            for (at, bits) in bits.chain(ecn) {
                let mut older = older.clone();
                older[at] ^= bits;
                assert!(!supersedes(&newer, &older), "{at} {bits:#x}");
            }
            for cut in 0..older.len() {
                assert!(!supersedes(&newer, &older[..cut]));
            }
        }
    }
}
