// SPDX-License-Identifier: GPL-2.0

//! Finds the IP header in a frame: under up to two VLAN tags, and inside PPPoE.

const ETHERTYPE_OFFSET: usize = 12;
const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const VLAN: u16 = 0x8100;
const SERVICE_VLAN: u16 = 0x88a8;
/// What switches used for an outer tag before 802.1ad.
const OLD_SERVICE_VLAN: u16 = 0x9100;
const PPPOE_SESSION: u16 = 0x8864;
/// Version 1, type 1, code 0: the start of every PPPoE session packet.
const PPPOE_DATA: u16 = 0x1100;
const PPP_IPV4: u16 = 0x0021;
const PPP_IPV6: u16 = 0x0057;

/// A packet's bytes, which need not lie together in memory.
pub trait Wire {
    /// How many there are.
    fn size(&self) -> usize;
    /// The big-endian number at `offset`, unless the packet ends before it does.
    fn word(&self, offset: usize) -> Option<u16>;

    /// The `N` bytes at `offset`, unless the packet ends before they do. `N` is even.
    #[inline]
    fn bytes<const N: usize>(&self, offset: usize) -> Option<[u8; N]>
    where
        Self: Sized,
    {
        let mut bytes = [0; N];
        for (pair, at) in bytes.chunks_exact_mut(2).zip((0..N).step_by(2)) {
            if let [high, low] = pair {
                [*high, *low] = self.word(offset.checked_add(at)?)?.to_be_bytes();
            }
        }
        Some(bytes)
    }
}

impl Wire for [u8] {
    fn size(&self) -> usize {
        self.len()
    }

    fn word(&self, offset: usize) -> Option<u16> {
        Some(u16::from_be_bytes(*self.get(offset..)?.first_chunk()?))
    }
}

impl Wire for &[u8] {
    #[inline]
    fn size(&self) -> usize {
        self.len()
    }

    #[inline]
    fn word(&self, offset: usize) -> Option<u16> {
        self.bytes(offset).map(u16::from_be_bytes)
    }

    #[inline]
    fn bytes<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        self.get(offset..)?.first_chunk().copied()
    }
}

/// An IP header whose fixed part lies wholly within its packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ip {
    /// Where it starts.
    pub offset: usize,
    /// Whether it is IPv6.
    pub v6: bool,
    /// Its code point.
    pub dscp: u8,
}

impl Ip {
    /// The IP header of an Ethernet frame.
    #[inline]
    pub fn in_ethernet(frame: &(impl Wire + ?Sized)) -> Option<Self> {
        let ethertype = frame.word(ETHERTYPE_OFFSET)?;
        Self::in_payload(frame, ethertype, ETHERTYPE_OFFSET + 2)
    }

    /// The IP header of an Ethernet frame that has neither tags nor PPPoE.
    #[inline]
    pub fn in_plain_ethernet(frame: &(impl Wire + ?Sized)) -> Option<Self> {
        // The later word first, so that one check of the length serves both.
        let first = frame.word(ETHERTYPE_OFFSET + 2)?;
        Self::beginning(
            frame,
            frame.word(ETHERTYPE_OFFSET)?,
            ETHERTYPE_OFFSET + 2,
            first,
        )
    }

    /// The IP header within the payload of type `ethertype` that starts at `offset`.
    #[inline]
    pub fn in_payload(frame: &(impl Wire + ?Sized), ethertype: u16, offset: usize) -> Option<Self> {
        let (ethertype, offset) = match ethertype {
            IPV4 | IPV6 => (ethertype, offset),
            _ => unwrap(frame, ethertype, offset)?,
        };
        Self::beginning(frame, ethertype, offset, frame.word(offset)?)
    }

    /// The IP header at `offset`, of whichever version it says.
    #[inline]
    pub fn at(frame: &(impl Wire + ?Sized), offset: usize) -> Option<Self> {
        let first = frame.word(offset)?;
        let ethertype = if first >> 12 == 6 { IPV6 } else { IPV4 };
        Self::beginning(frame, ethertype, offset, first)
    }

    /// The IP header that was found at `offset` before. Nothing is checked again.
    #[inline]
    pub fn again(frame: &(impl Wire + ?Sized), offset: usize) -> Option<Self> {
        let first = frame.word(offset)?;
        let v6 = first >> 12 == 6;
        let dscp = (if v6 { first >> 6 } else { first >> 2 } & 63) as u8;
        Some(Self { offset, v6, dscp })
    }

    /// The header at `offset`, which begins with the word `first`.
    #[inline]
    fn beginning(
        frame: &(impl Wire + ?Sized),
        ethertype: u16,
        offset: usize,
        first: u16,
    ) -> Option<Self> {
        let (v6, dscp, size) = match (ethertype, first >> 12) {
            (IPV4, 4) => (false, first >> 2, 20),
            (IPV6, 6) => (true, first >> 6, 40),
            _ => return None,
        };
        let dscp = (dscp & 63) as u8;
        (offset.checked_add(size)? <= frame.size()).then_some(Self { offset, v6, dscp })
    }

    /// The Ethernet type of its version of IP.
    #[inline]
    pub fn ethertype(self) -> u16 {
        if self.v6 {
            IPV6
        } else {
            IPV4
        }
    }
}

/// Skips VLAN tags and a PPPoE header, and returns the type and offset of what they hold.
fn unwrap(
    frame: &(impl Wire + ?Sized),
    mut ethertype: u16,
    mut offset: usize,
) -> Option<(u16, usize)> {
    for _ in 0..2 {
        if matches!(ethertype, VLAN | SERVICE_VLAN | OLD_SERVICE_VLAN) {
            ethertype = frame.word(offset.checked_add(2)?)?;
            offset = offset.checked_add(4)?;
        }
    }
    if ethertype != PPPOE_SESSION {
        return Some((ethertype, offset));
    }
    let ethertype = match (frame.word(offset)?, frame.word(offset.checked_add(6)?)?) {
        (PPPOE_DATA, PPP_IPV4) => IPV4,
        (PPPOE_DATA, PPP_IPV6) => IPV6,
        _ => return None,
    };
    Some((ethertype, offset.checked_add(8)?))
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::vec::Vec;

    const TAG: &[u8] = &[0x81, 0, 0, 7];
    const OUTER_TAG: &[u8] = &[0x88, 0xa8, 0, 9];
    const PPPOE: &[u8] = &[0x88, 0x64, 0x11, 0, 0, 1, 0, 42];

    /// A frame that ends with an IP header marked EF, with both ECN bits set.
    fn frame(tags: &[&[u8]], pppoe: bool, v6: bool) -> Vec<u8> {
        let (ethertype, ppp, start, size) = match v6 {
            false => (IPV4, PPP_IPV4, [0x45, 0xbb], 20),
            true => (IPV6, PPP_IPV6, [0x6b, 0xb0], 40),
        };
        let mut frame = [&[0; 12][..], &tags.concat()].concat();
        if pppoe {
            frame.extend(PPPOE);
        }
        frame.extend(if pppoe { ppp } else { ethertype }.to_be_bytes());
        frame.extend(start);
        frame.resize(frame.len() + size - 2, 0);
        frame
    }

    #[test]
    fn the_code_point_is_found_in_every_wrapper_but_not_in_a_short_header() {
        for tags in [&[][..], &[TAG], &[TAG, TAG], &[OUTER_TAG, TAG]] {
            for (pppoe, v6) in [(false, false), (false, true), (true, false), (true, true)] {
                let frame = frame(tags, pppoe, v6);
                let offset = frame.len() - if v6 { 40 } else { 20 };
                assert_eq!(
                    Ip::in_ethernet(&frame[..]),
                    Some(Ip {
                        offset,
                        v6,
                        dscp: 46
                    })
                );
                for cut in 0..frame.len() {
                    assert_eq!(Ip::in_ethernet(&frame[..cut]), None);
                }
            }
        }
    }

    #[test]
    fn anything_else_is_not_ip() {
        assert_eq!(Ip::in_ethernet(&frame(&[TAG; 3], false, false)[..]), None);
        // ARP; a version that is not the type's; PPPoE discovery's code; LCP.
        for (pppoe, at, byte) in [
            (false, 13, 6),
            (false, 14, 0x65),
            (true, 15, 9),
            (true, 20, 0xc0),
        ] {
            let mut frame = frame(&[], pppoe, false);
            frame[at] = byte;
            assert_eq!(Ip::in_ethernet(&frame[..]), None);
        }
    }
}
