// SPDX-License-Identifier: GPL-2.0

//! The few fields of a packet that say anything about delay.

use std::net::IpAddr;

const ICMP: u8 = 1;
const TCP: u8 = 6;
const ICMPV6: u8 = 58;
const IPV6_HEADER: usize = 40;
const SYN: u8 = 2;
const RST: u8 = 4;
const ACK: u8 = 16;

/// The bytes from the IP header on that [`Packet::parse`] may need: those of an ICMPv6 error.
pub const HEAD: usize = 2 * IPV6_HEADER + 16;

/// An IP packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    /// Its sender.
    pub source: IpAddr,
    /// Its receiver.
    pub destination: IpAddr,
    /// What is left of its TTL or hop limit.
    pub hops: u8,
    /// What it carries.
    pub body: Body,
}

/// What a packet carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Body {
    /// A TCP segment.
    Tcp(Segment),
    /// An echo or timestamp request.
    Ping(Echo),
    /// The reply, with its sender's clock if that was asked for.
    Pong(Echo, Option<u32>),
    /// A router's word that an echo request expired there.
    Expired(Echo),
    /// Nothing that can be read, as with QUIC or a VPN.
    Opaque,
}

/// A TCP segment.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    /// The source's port, and the destination's.
    pub ports: [u16; 2],
    /// The number that will acknowledge it, if it has data or is a SYN.
    pub end: Option<u32>,
    /// The number that it acknowledges.
    pub ack: Option<u32>,
    /// Its sender's clock: TSval, of RFC 7323.
    pub clock: Option<u32>,
}

/// What an echo request is known by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Echo {
    /// Its identifier.
    pub id: u16,
    /// Its sequence number.
    pub number: u16,
}

fn at<const N: usize>(bytes: &[u8], offset: usize) -> Option<[u8; N]> {
    bytes.get(offset..)?.first_chunk().copied()
}

fn half(bytes: &[u8], offset: usize) -> Option<u16> {
    at(bytes, offset).map(u16::from_be_bytes)
}

fn word(bytes: &[u8], offset: usize) -> Option<u32> {
    at(bytes, offset).map(u32::from_be_bytes)
}

/// An IP header, with an opaque body.
struct Ip<'a> {
    packet: Packet,
    /// The payload's protocol, unless this is a fragment.
    protocol: Option<u8>,
    /// What there is of the payload, and the length that it claims.
    payload: &'a [u8],
    length: usize,
}

impl<'a> Ip<'a> {
    fn parse(bytes: &'a [u8]) -> Option<Self> {
        let [first] = at(bytes, 0)?;
        let (source, destination, hops, protocol, header, length);
        match first >> 4 {
            4 => {
                (source, destination) = (at::<4>(bytes, 12)?.into(), at::<4>(bytes, 16)?.into());
                (hops, header) = (bytes[8], usize::from(first & 15) * 4);
                protocol = (half(bytes, 6)? & 0x3fff == 0).then_some(bytes[9]);
                length = usize::from(half(bytes, 2)?).saturating_sub(header);
            }
            6 => {
                (source, destination) = (at::<16>(bytes, 8)?.into(), at::<16>(bytes, 24)?.into());
                (hops, header, protocol) = (bytes[7], IPV6_HEADER, Some(bytes[6]));
                length = half(bytes, 4)?.into();
            }
            _ => return None,
        }
        let packet = Packet {
            source,
            destination,
            hops,
            body: Body::Opaque,
        };
        Some(Self {
            packet,
            protocol,
            payload: bytes.get(header..)?,
            length,
        })
    }

    fn body(&self) -> Option<Body> {
        match (self.protocol?, *self.payload.first()?) {
            (TCP, _) => self.segment().map(Body::Tcp),
            (ICMP, 8 | 13) | (ICMPV6, 128) => self.echo().map(Body::Ping),
            (ICMP, 0) | (ICMPV6, 129) => Some(Body::Pong(self.echo()?, None)),
            (ICMP, 14) => Some(Body::Pong(self.echo()?, word(self.payload, 12))),
            (ICMP, 11) | (ICMPV6, 3) => {
                let quoted = Ip::parse(self.payload.get(8..)?)?;
                let kind = (quoted.protocol?, *quoted.payload.first()?);
                let echo = quoted.echo().map(Body::Expired);
                echo.filter(|_| matches!(kind, (ICMP, 8) | (ICMPV6, 128)))
            }
            _ => None,
        }
    }

    fn echo(&self) -> Option<Echo> {
        let (id, number) = (half(self.payload, 4)?, half(self.payload, 6)?);
        Some(Echo { id, number })
    }

    fn segment(&self) -> Option<Segment> {
        let tcp = self.payload;
        let [offset, flags] = at(tcp, 12).filter(|[_, flags]| flags & RST == 0)?;
        let header = usize::from(offset >> 4) * 4;
        let taken = self.length.checked_sub(header)? as u32 + u32::from(flags & SYN != 0);
        // Past the handshake, every stack that has timestamps lays them out as RFC 7323's appendix A.
        let has_clock = header >= 32 && at(tcp, 20) == Some([1, 1, 8, 10]);
        Some(Segment {
            ports: [half(tcp, 0)?, half(tcp, 2)?],
            end: (taken != 0).then_some(word(tcp, 4)?.wrapping_add(taken)),
            ack: word(tcp, 8).filter(|_| flags & ACK != 0),
            clock: word(tcp, 24).filter(|_| has_clock),
        })
    }
}

impl Packet {
    /// The routers that it has passed, if it began with one of the usual TTLs.
    pub(crate) fn routers(&self) -> u8 {
        let first = [32, 64, 128].into_iter().find(|&first| first >= self.hops);
        first.unwrap_or(u8::MAX) - self.hops
    }

    /// Reads the first bytes of an IP packet.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let ip = Ip::parse(bytes)?;
        let body = ip.body().unwrap_or(Body::Opaque);
        Some(Self { body, ..ip.packet })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ip(v6: bool, protocol: u8, length: u16, payload: &[u8]) -> Vec<u8> {
        let mut header = vec![0; if v6 { IPV6_HEADER } else { 20 }];
        if v6 {
            (header[0], header[6], header[7]) = (0x60, protocol, 57);
            header[4..6].copy_from_slice(&length.to_be_bytes());
        } else {
            (header[0], header[8], header[9]) = (0x45, 57, protocol);
            header[2..4].copy_from_slice(&(length + 20).to_be_bytes());
        }
        [&header, payload].concat()
    }

    #[test]
    fn each_body_is_read_in_both_families_and_no_cut_panics() {
        #[rustfmt::skip]
        let tcp = [
            0, 80, 1, 0, 255, 255, 255, 255, 0, 0, 0, 9, 0x80, ACK, 0, 0, 0, 0, 0, 0,
            1, 1, 8, 10, 0, 0, 0, 7, 0, 0, 0, 0,
        ];
        let segment = Segment {
            ports: [80, 256],
            end: Some(99),
            ack: Some(9),
            clock: Some(7),
        };
        let echo = Echo { id: 3, number: 4 };
        for (v6, icmp, [ping, pong, expired]) in
            [(false, ICMP, [8, 0, 11]), (true, ICMPV6, [128, 129, 3])]
        {
            let message =
                |kind, rest: &[u8]| ip(v6, icmp, 8, &[&[kind, 0, 0, 0, 0, 3, 0, 4], rest].concat());
            for (bytes, body) in [
                (ip(v6, TCP, 132, &tcp), Body::Tcp(segment)),
                (ip(v6, TCP, 31, &tcp), Body::Opaque),
                (ip(v6, 17, 132, &tcp), Body::Opaque),
                (message(ping, &[]), Body::Ping(echo)),
                (message(pong, &[]), Body::Pong(echo, None)),
                (message(expired, &message(ping, &[])), Body::Expired(echo)),
                (message(expired, &message(pong, &[])), Body::Opaque),
            ] {
                assert!(bytes.len() <= HEAD);
                let packet = Packet::parse(&bytes).unwrap();
                assert_eq!((packet.body, packet.hops), (body, 57));
                (0..bytes.len()).for_each(|cut| _ = Packet::parse(&bytes[..cut]));
            }
        }
    }
}
