// SPDX-License-Identifier: GPL-2.0

//! Finds the IP header inside a plain tunnel: IP in IP of either version (IPIP, 6in4, DS-Lite and
//! MAP-E), or GRE.

use crate::wire::header::{Ip, Wire};
use crate::wire::transport::{Transport, TCP, UDP};

/// The protocol numbers of IPv4 (RFC 2003), IPv6 (RFC 4213) and GRE (RFC 2784).
const IPV4: u8 = 4;
const IPV6: u8 = 41;
const GRE: u8 = 47;

/// Where IPv4's flags are, and the one that says that more fragments follow.
const IPV4_FLAGS: usize = 6;
const MORE_FRAGMENTS: u16 = 0x2000;

/// GRE's header, and each of its optional fields, has this many bytes.
const GRE_FIELD: usize = 4;
/// The flags of those fields: the checksum, and the key and sequence number of RFC 2890.
const GRE_CHECKSUM: u16 = 0x8000;
const GRE_OPTIONS: u16 = GRE_CHECKSUM | 0x2000 | 0x1000;
/// GRE's payload is an Ethernet frame, whose own type follows two addresses.
const BRIDGED: u16 = 0x6558;
const ETHERNET_ADDRESSES: usize = 12;

/// What a tunnel's packet holds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Tunnel {
    /// The header of the packet inside.
    pub inner: Ip,
    /// Whether a checksum of the tunnel's covers that.
    checksummed: bool,
}

impl Tunnel {
    /// The tunnel whose outer header this is. A fragment is in none, so that all of a packet's
    /// fragments stay together.
    #[inline]
    pub fn after(bytes: &impl Wire, outer: Ip) -> Option<Self> {
        let transport = Transport::after(bytes, outer)?;
        match transport.protocol {
            IPV4 | IPV6 | GRE => Self::open(bytes, outer, transport),
            _ => None,
        }
    }

    /// Whether TCP or UDP follows this header at once, so that there is no tunnel to look for.
    #[inline]
    pub fn is_ruled_out(bytes: &impl Wire, ip: Ip) -> bool {
        let protocol = bytes.bytes(ip.offset.wrapping_add(if ip.v6 { 6 } else { 9 }));
        matches!(protocol, Some([TCP | UDP, _]))
    }

    fn open(bytes: &impl Wire, outer: Ip, transport: Transport) -> Option<Self> {
        if !outer.v6 && bytes.word(outer.offset.checked_add(IPV4_FLAGS)?)? & MORE_FRAGMENTS != 0 {
            return None;
        }
        let offset = transport.offset?;
        if transport.protocol == GRE {
            return Self::gre(bytes, offset);
        }
        let inner = Ip::at(bytes, offset)?;
        (inner.v6 == (transport.protocol == IPV6)).then_some(Self {
            inner,
            checksummed: false,
        })
    }

    /// Any other flag or version, such as PPTP's, changes the header's form.
    fn gre(bytes: &impl Wire, offset: usize) -> Option<Self> {
        let flags = (bytes.word(offset)).filter(|flags| flags & !GRE_OPTIONS == 0)?;
        let fields = (flags.count_ones() as usize).wrapping_add(1);
        let payload = offset.checked_add(fields.wrapping_mul(GRE_FIELD))?;
        let inner = match bytes.word(offset.checked_add(2)?)? {
            BRIDGED => {
                let ethertype = payload.checked_add(ETHERNET_ADDRESSES)?;
                Ip::in_payload(bytes, bytes.word(ethertype)?, ethertype.checked_add(2)?)
            }
            ethertype => Ip::in_payload(bytes, ethertype, payload),
        };
        Some(Self {
            inner: inner?,
            checksummed: flags & GRE_CHECKSUM != 0,
        })
    }

    /// The inner header, unless a change to it would spoil the tunnel's checksum. IPv4's own
    /// checksum cancels any change.
    pub fn rewritable(self) -> Option<Ip> {
        (!(self.checksummed && self.inner.v6)).then_some(self.inner)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use alloc::vec::Vec;

    /// IPv6's destination options, holding a limit on encapsulation (RFC 2473), before IPv4.
    const LIMIT: [u8; 8] = [IPV4, 0, 4, 1, 4, 1, 1, 0];

    /// An IP header marked EF, and what follows it.
    fn ip(v6: bool, protocol: u8, payload: &[u8]) -> Vec<u8> {
        let mut header = match v6 {
            false => [0x45, 0xb8, 0, 0, 0, 0, 0x40, 0, 64, protocol].to_vec(),
            true => [0x6b, 0x80, 0, 0, 0, 0, protocol, 64].to_vec(),
        };
        header.resize(if v6 { 40 } else { 20 }, 0);
        [&header, payload].concat()
    }

    fn gre(flags: u16, fields: usize, ethertype: u16, payload: &[u8]) -> Vec<u8> {
        let header = [flags, ethertype].map(u16::to_be_bytes).concat();
        [&header, &[0x45; 12][..4 * fields], payload].concat()
    }

    fn open(packet: &[u8]) -> Option<Tunnel> {
        Tunnel::after(&packet, Ip::at(packet, 0)?)
    }

    /// The packet ends with its inner header, which must be found, but not if any of it is missing.
    fn finds(packet: &[u8], v6: bool) {
        let offset = packet.len() - if v6 { 40 } else { 20 };
        let dscp = 46;
        assert_eq!(open(packet).unwrap().inner, Ip { offset, v6, dscp });
        for cut in 0..packet.len() {
            assert_eq!(open(&packet[..cut]), None);
        }
    }

    #[test]
    fn either_version_is_found_in_either() {
        for outer in [false, true] {
            finds(&ip(outer, IPV4, &ip(false, 17, &[])), false);
            finds(&ip(outer, IPV6, &ip(true, 17, &[])), true);
        }
    }

    #[test]
    fn options_of_the_outer_header_are_skipped() {
        let inner = ip(false, 17, &[]);
        finds(&ip(true, 60, &[&LIMIT[..], &inner].concat()), false);
        let mut packet = ip(false, IPV4, &[&[1; 4][..], &inner].concat());
        packet[0] = 0x46;
        finds(&packet, false);
    }

    #[test]
    fn gre_may_have_any_of_its_fields_and_may_hold_ethernet() {
        let one = [0x8000, 0x2000, 0x1000].map(|flags| (flags, 1));
        let two = [0xa000, 0x9000, 0x3000].map(|flags| (flags, 2));
        for (flags, fields) in [&[(0, 0), (0xb000, 3)][..], &one, &two].concat() {
            for (v6, ethertype) in [(false, 0x0800u16), (true, 0x86dd)] {
                let inner = ip(v6, 17, &[]);
                let frame = [&[0; 12][..], &ethertype.to_be_bytes(), &inner].concat();
                for (ethertype, payload) in [(ethertype, &inner), (0x6558, &frame)] {
                    let packet = ip(!v6, GRE, &gre(flags, fields, ethertype, payload));
                    finds(&packet, v6);
                    let sealed = open(&packet).unwrap().rewritable().is_none();
                    assert_eq!(sealed, v6 && flags >= 0x8000);
                }
            }
        }
    }

    #[test]
    fn anything_else_is_no_tunnel() {
        let inner = ip(false, 17, &[]);
        let fragment = |flags: u16| {
            let mut packet = ip(false, IPV4, &inner);
            packet[6..8].copy_from_slice(&flags.to_be_bytes());
            packet
        };
        for packet in [
            ip(false, 17, &inner),
            ip(false, 50, &inner),
            ip(false, IPV4, &ip(true, 17, &[])),
            fragment(0x2000),
            fragment(0x00b9),
            ip(
                true,
                44,
                &[&[IPV4, 0, 0, 1, 0, 0, 0, 7], &inner[..]].concat(),
            ),
            // PPTP's version, a source route, and ARP.
            ip(false, GRE, &gre(0x2001, 1, 0x0800, &inner)),
            ip(false, GRE, &gre(0x4000, 1, 0x0800, &inner)),
            ip(false, GRE, &gre(0, 0, 0x0806, &inner)),
        ] {
            assert_eq!(open(&packet), None, "{packet:02x?}");
        }
    }
}
