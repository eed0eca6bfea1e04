// SPDX-License-Identifier: GPL-2.0

//! What follows the IP header: the protocol, the ports, and where a UDP packet's payload lies.

use crate::wire::header::{Ip, Wire};
use crate::wire::Parsed;
use crate::Packet;
use intime_uapi::flows::Ends;

/// TCP's protocol number.
pub const TCP: u8 = 6;
/// UDP's protocol number.
pub const UDP: u8 = 17;
/// The protocol number of IPsec's ESP.
pub const ESP: u8 = 50;

const UDP_HEADER: usize = 8;
const IPV6_HEADER: usize = 40;
/// In IPv4's flags and offset: the packet is not the first fragment.
const LATER_FRAGMENT: u16 = 0x1fff;
/// IPv6's hop-by-hop, routing and destination options.
const EXTENSIONS: [u8; 3] = [0, 43, 60];
/// How many of those are skipped.
const MOST_EXTENSIONS: usize = 3;

/// How a host reaches the bytes of the packet that is arriving. The stages that need none ask for
/// none.
pub trait Headers<P: Packet> {
    /// The bytes.
    type Bytes: Wire;

    /// The packet's bytes and its IP header, if it has one.
    fn open<'a>(&'a self, packet: &'a P) -> Option<(&'a Self::Bytes, Ip)>;

    /// [`Packet::dscp`], for a host that has read it already.
    #[inline]
    fn dscp(&self, packet: &P) -> Option<u8> {
        packet.dscp()
    }

    /// [`Parsed::read`], for a host that has a quicker way to the packet's bytes.
    #[inline]
    fn parse(&self, packet: &P, parsed: &mut Parsed) {
        if let Some((bytes, ip)) = self.open(packet) {
            parsed.read(bytes, ip);
        }
    }

    /// What the packet's flow is known by in the table of real-time flows. Every UDP packet is
    /// looked up there, so a host may have something cheaper than [`Packet::flow_hash`].
    #[inline]
    fn table_hash(&self, packet: &mut P) -> u32 {
        packet.flow_hash()
    }
}

/// For a host whose packets have no bytes.
pub struct Sealed;

impl<P: Packet> Headers<P> for Sealed {
    type Bytes = &'static [u8];

    #[inline]
    fn open<'a>(&'a self, _: &'a P) -> Option<(&'a Self::Bytes, Ip)> {
        None
    }
}

/// A packet's transport header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Transport {
    /// Its protocol number.
    pub protocol: u8,
    /// Where it starts, unless that is in an earlier fragment.
    pub(super) offset: Option<usize>,
}

impl Transport {
    /// The header that follows `ip`.
    #[inline]
    pub fn after(bytes: &impl Wire, ip: Ip) -> Option<Self> {
        if ip.v6 {
            return Self::after_ipv6(bytes, ip.offset);
        }
        let [first, _, _, _, _, _, high, low, _, protocol] = bytes.bytes(ip.offset)?;
        let offset = ip.offset.wrapping_add(usize::from(first & 15) << 2);
        let whole = u16::from_be_bytes([high, low]) & LATER_FRAGMENT == 0;
        Some(Self {
            protocol,
            offset: whole.then_some(offset),
        })
    }

    #[inline]
    fn after_ipv6(bytes: &impl Wire, start: usize) -> Option<Self> {
        let [mut protocol, _] = bytes.bytes(start.wrapping_add(6))?;
        let mut offset = start.wrapping_add(IPV6_HEADER);
        for _ in 0..MOST_EXTENSIONS {
            if !EXTENSIONS.contains(&protocol) {
                break;
            }
            let [next, size] = bytes.bytes(offset)?;
            protocol = next;
            offset = offset.wrapping_add(usize::from(size).wrapping_add(1) << 3);
        }
        Some(Self {
            protocol,
            offset: Some(offset),
        })
    }

    /// A UDP packet's two ports, as one number.
    #[inline]
    pub(super) fn udp_ports(self, bytes: &impl Wire) -> Option<u32> {
        let offset = self.offset.filter(|_| self.protocol == UDP)?;
        bytes.bytes(offset).map(u32::from_ne_bytes)
    }

    /// Whether either port of a TCP or UDP packet is one of these.
    #[inline(always)]
    pub(super) fn has_port(self, bytes: &impl Wire, [one, other]: [u16; 2]) -> bool {
        let is_one = |port| port == one.to_be_bytes() || port == other.to_be_bytes();
        let both = self.offset.and_then(|offset| bytes.bytes(offset));
        both.is_some_and(|[a, b, c, d]| is_one([a, b]) || is_one([c, d]))
    }

    /// Where a UDP packet's payload starts, and how long its header says that it is.
    #[inline]
    pub fn udp_payload(self, bytes: &impl Wire) -> Option<(usize, usize)> {
        let offset = self.offset.filter(|_| self.protocol == UDP)?;
        let length = usize::from(bytes.word(offset.wrapping_add(4))?);
        Some((
            offset.wrapping_add(UDP_HEADER),
            length.checked_sub(UDP_HEADER)?,
        ))
    }
}

/// A packet's addresses, protocol and ports.
pub fn ends(bytes: &impl Wire, ip: Ip) -> Option<Ends> {
    let at = |offset| ip.offset.wrapping_add(offset);
    let mapped = |offset| {
        let address = core::net::Ipv4Addr::from(bytes.bytes::<4>(at(offset))?);
        Some(address.to_ipv6_mapped().octets())
    };
    let transport = Transport::after(bytes, ip)?;
    let port = |field| {
        let offset = transport.offset?.wrapping_add(field);
        bytes
            .word(offset)
            .filter(|_| matches!(transport.protocol, TCP | UDP))
    };
    Some(Ends {
        addresses: match ip.v6 {
            true => [bytes.bytes(at(8))?, bytes.bytes(at(24))?],
            false => [mapped(12)?, mapped(16)?],
        },
        ports: [port(0).unwrap_or(0), port(2).unwrap_or(0)],
        protocol: transport.protocol,
    })
}
