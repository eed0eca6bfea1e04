// SPDX-License-Identifier: GPL-2.0

//! Tells a TCP acknowledgement that says nothing but what has arrived.
//!
//! Only such a one may be dropped in favour of the next (RFC 3449, section 5.2.1).

use crate::wire::header::{Ip, Wire};

const TCP: u16 = 6;
/// In IPv4's flags and offset: the packet is a fragment.
const FRAGMENT: u16 = 0x3fff;
/// ECN's code point for "congestion experienced".
const CONGESTED: u16 = 3;

/// TCP's flags, with ACK alone set.
const ONLY_ACK: u16 = 0x010;
const TCP_HEADER: usize = 20;

/// The first two bytes of options. Every stack starts these at even offsets.
const END: u16 = 0;
const NOPS: u16 = 0x0101;
const TIMESTAMP: u16 = 0x080a;
/// With one to four blocks.
const SACKS: [u16; 4] = [0x050a, 0x0512, 0x051a, 0x0522];

/// Whether one sequence number is no later than another.
fn reaches(from: u32, to: u32) -> bool {
    to.wrapping_sub(from) as i32 >= 0
}

/// A run of bytes that has arrived beyond a gap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Block {
    start: u32,
    end: u32,
}

impl Block {
    fn contains(&self, other: &Self) -> bool {
        reaches(self.start, other.start) && reaches(other.end, self.end)
    }
}

/// Reads the blocks in a TCP header of this length, unless it has an option that we do not know.
fn blocks(field: impl Fn(usize) -> Option<u16>, length: usize) -> Option<[Option<Block>; 4]> {
    let (mut blocks, mut offset) = ([None; 4], TCP_HEADER);
    // Each step moves on, and a header has at most 60 bytes.
    while offset < length {
        let size = match field(offset)? {
            END => break,
            NOPS => 2,
            TIMESTAMP => 10,
            sack if SACKS.contains(&sack) && blocks == [None; 4] => {
                let size = usize::from(sack & 0xff);
                for (block, at) in blocks.iter_mut().zip((2..size).step_by(8)) {
                    let edge = |skip| long(&field, offset.wrapping_add(at).wrapping_add(skip));
                    let (start, end) = (edge(0)?, edge(4)?);
                    *block = Some(Block { start, end });
                }
                size
            }
            _ => return None,
        };
        offset = offset.checked_add(size).filter(|&end| end <= length)?;
    }
    Some(blocks)
}

fn long(field: impl Fn(usize) -> Option<u16>, offset: usize) -> Option<u32> {
    Some((u32::from(field(offset)?) << 16) | u32::from(field(offset.wrapping_add(2))?))
}

/// An acknowledgement without data, other flags, signs of congestion, or any option but a timestamp
/// and SACK.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ack {
    /// Addresses, ports and the sequence number.
    connection: [u16; 20],
    /// The code point and ECN's bits.
    traffic_class: u16,
    window: u16,
    acknowledged: u32,
    blocks: [Option<Block>; 4],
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
        let flags = field(12)?;
        let plain = flags & 0xfff == ONLY_ACK && (flags >> 12) << 2 == length;
        if !plain || usize::from(length) < TCP_HEADER || traffic_class & CONGESTED == CONGESTED {
            return None;
        }

        // The values of options that are skipped must be there too.
        field(usize::from(length).wrapping_sub(2))?;

        let mut connection = [0; 20];
        let offsets = (addresses..tcp.wrapping_add(8)).step_by(2);
        for (slot, offset) in connection.iter_mut().zip(offsets) {
            *slot = word(offset)?;
        }
        Some(Self {
            connection,
            traffic_class,
            window: field(14)?,
            acknowledged: long(field, 8)?,
            blocks: blocks(field, length.into())?,
        })
    }

    /// Whether it reports data that came twice (RFC 2883), which is said only once.
    fn reports_duplicate(&self) -> bool {
        let [Some(first), second, ..] = &self.blocks else {
            return false;
        };
        reaches(first.end, self.acknowledged) || second.is_some_and(|second| second.contains(first))
    }

    /// Whether it reports all the data that another does.
    fn covers(&self, other: &Self) -> bool {
        let has = |block: &Block| {
            reaches(block.end, self.acknowledged)
                || self.blocks.iter().flatten().any(|own| own.contains(block))
        };
        reaches(other.acknowledged, self.acknowledged) && other.blocks.iter().flatten().all(has)
    }

    /// Whether it says all that an `older` one does: it reports the same data and more, and differs
    /// in nothing else. So duplicates, which tell of loss, are kept, and so are each size of the
    /// window and the last of a run of SACKs.
    pub fn supersedes(&self, older: &Self) -> bool {
        let sacks = |ack: &Self| ack.blocks != [None; 4];
        (self.window, self.traffic_class, sacks(self))
            == (older.window, older.traffic_class, sacks(older))
            && self.connection == older.connection
            && self.covers(older)
            && !older.covers(self)
            && !older.reports_duplicate()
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
    fn a_sack_is_superseded_only_by_one_that_reports_all_of_it() {
        let sack = |acknowledged, edges: &[u32]| {
            let mut options = [STAMP, &[1, 1, 5, 2 + 4 * edges.len() as u8]].concat();
            options.extend(edges.iter().flat_map(|edge| edge.to_be_bytes()));
            segment(false, acknowledged, &options, 0).0
        };
        let older = sack(10, &[50, 60, 20, 30]);
        assert!(supersedes(&sack(10, &[50, 70, 20, 30]), &older));
        assert!(supersedes(&sack(10, &[80, 90, 50, 60, 20, 30]), &older));
        assert!(supersedes(&sack(30, &[50, 60]), &older));
        assert!(!supersedes(&older, &older));
        assert!(!supersedes(&sack(10, &[80, 90, 50, 60]), &older));
        assert!(!supersedes(&segment(false, 99, STAMP, 0).0, &older));
        for duplicate in [sack(10, &[5, 10]), sack(10, &[52, 55, 50, 60])] {
            assert!(!supersedes(&sack(10, &[50, 70]), &duplicate));
        }
    }

    #[test]
    fn one_that_carries_news_is_kept() {
        for v6 in [false, true] {
            let (newer, tcp) = segment(v6, 2000, STAMP, 0);
            let unknown = &[254, 4, 0, 0][..];
            for (options, data) in [
                (unknown, 0),
                (SACK, 0),
                (&[STAMP, SACK].concat(), 0),
                (STAMP, 1),
            ] {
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
