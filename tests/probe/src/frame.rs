// SPDX-License-Identifier: GPL-2.0

//! Builds frames and reads them back.
//!
//! Each packet ends in a stamp, which is found again whatever was put around it on the way.

use crate::link::ETHERNET_HEADER;
use crate::Result;
use intime_traffic::{Packet, Sender};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

/// Where frames are sent. `tests/common/network.sh` gives the router this address.
pub const NEXT_HOP: [u8; 6] = [2, 0, 0, 0, 0, 1];
const SENDER: [u8; 6] = [2, 0, 0, 0, 0, 2];
/// The bytes of a stamp: the run's number and the packet's.
const STAMP: usize = 8;
/// The bytes of the `virtio_net_hdr` that tells the kernel how to lay a frame out.
const VIRTIO: usize = 10;
const VIRTIO_NEEDS_CSUM: u8 = 1;
const VIRTIO_GSO_TCPV4: u8 = 1;
const VIRTIO_GSO_TCPV6: u8 = 4;
const VIRTIO_GSO_UDP: u8 = 5;
/// The kernel makes any shorter frame linear.
const PAGE: u32 = 4096;

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const VLAN: u16 = 0x8100;
const SERVICE_VLAN: u16 = 0x88a8;
const PPPOE: u16 = 0x8864;
const EXPERIMENTAL: u16 = 0x88b5;
const TCP: u8 = 6;
const UDP: u8 = 17;
const HOPS: u8 = 64;

/// How a source's packets are dressed.
#[derive(Clone, Default)]
pub struct Wrap {
    tags: Vec<u16>,
    pppoe: bool,
    ipv6: bool,
    cut: bool,
    not_ip: bool,
    paged: bool,
    /// Whether it is TCP, each packet with the same numbers.
    pub tcp: bool,
    /// Packets in each super-packet; 1 for none.
    pub segments: u16,
    addresses: [Option<IpAddr>; 2],
    ports: [u16; 2],
}

fn put(frame: &mut Vec<u8>, words: &[u16]) {
    frame.extend(words.iter().flat_map(|word| word.to_be_bytes()));
}

fn word(frame: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*frame.get(at..)?.first_chunk()?))
}

fn checksum(header: &[u8]) -> u16 {
    let sum: u32 = (0..10)
        .filter_map(|n| word(header, 2 * n))
        .map(u32::from)
        .sum();
    let sum = (sum & 0xffff) + (sum >> 16);
    !(sum + (sum >> 16)) as u16
}

impl Wrap {
    pub const OPTIONS: [&str; 6] = ["wrap", "gso", "src", "dst", "sport", "dport"];

    /// Plain UDP over IPv4, with ports that no other source has.
    pub fn new(source: u16) -> Wrap {
        Wrap {
            segments: 1,
            ports: [20_000, source.wrapping_add(9000)],
            ..Wrap::default()
        }
    }

    /// Takes one of [`Wrap::OPTIONS`].
    pub fn set(&mut self, option: &str, value: &str) -> Result<()> {
        match option {
            "gso" => self.segments = value.parse()?,
            "sport" | "dport" => self.ports[usize::from(option == "dport")] = value.parse()?,
            "src" | "dst" => self.addresses[usize::from(option == "dst")] = Some(value.parse()?),
            _ => {
                for word in value.split(',') {
                    match word {
                        "vlan" => self.tags.push(VLAN),
                        "svlan" => self.tags.push(SERVICE_VLAN),
                        "pppoe" => self.pppoe = true,
                        "ipv4" => self.ipv6 = false,
                        "ipv6" => self.ipv6 = true,
                        "cut" => self.cut = true,
                        "notip" => self.not_ip = true,
                        "tcp" => self.tcp = true,
                        "paged" => self.paged = true,
                        _ => return Err(format!("'{word}' is not a wrapper").into()),
                    }
                }
            }
        }
        Ok(())
    }

    /// Refuses what the kernel would quietly send as something else.
    pub fn check(&self, sender: &Sender) -> Result<()> {
        let source = sender.source();
        let shortest = if source.is_video() {
            0
        } else {
            source.sizes.least
        };
        let whole = u32::from(self.segments) * source.sizes.most;
        let fault = if self.paged && (shortest < PAGE || self.cut) {
            "paged frames need size 4096 or more"
        } else if self.segments == 0 || (self.segments > 1 && whole > 65_535) {
            "a super-packet holds from one packet to 65535 bytes"
        } else if self.segments > 1 && (self.pppoe || self.cut || self.not_ip) {
            "only whole IP packets outside PPPoE can be segmented"
        } else if sender.rtp(0, 0).is_some() && (self.segments > 1 || self.cut) {
            "rtp goes with neither gso nor 'wrap cut'"
        } else if (self.addresses.iter().flatten()).any(|ip| ip.is_ipv6() != self.ipv6) {
            "IPv6 addresses go with 'wrap ipv6', and IPv4 addresses without"
        } else {
            return Ok(());
        };
        Err(fault.into())
    }

    fn put_addresses(&self, frame: &mut Vec<u8>) {
        let v6 = |net, host| Ipv6Addr::new(0x2001, 0xdb8, net, 0, 0, 0, 0, host).into();
        let defaults: [IpAddr; 2] = match self.ipv6 {
            true => [v6(1, 2), v6(3, 1)],
            false => [Ipv4Addr::new(192, 0, 2, 2).into(), [203, 0, 113, 1].into()],
        };
        for (given, default) in self.addresses.into_iter().zip(defaults) {
            match given.unwrap_or(default) {
                IpAddr::V4(address) => frame.extend(address.octets()),
                IpAddr::V6(address) => frame.extend(address.octets()),
            }
        }
    }

    /// The bytes of the header after IP's.
    fn transport(&self) -> u16 {
        match self.tcp {
            true => 20,
            false => 8,
        }
    }

    /// Writes the headers from the IP header on, for this many bytes of UDP.
    fn put_ip(&self, frame: &mut Vec<u8>, packet: &Packet, udp: u16) {
        let (start, class) = (frame.len(), u16::from((packet.dscp << 2) | packet.ecn));
        let protocol = if self.tcp { TCP } else { UDP };
        let first = match self.ipv6 {
            true => &[
                0x6000 | (class << 4),
                0,
                udp,
                u16::from_be_bytes([protocol, HOPS]),
            ][..],
            false => &[
                0x4500 | class,
                udp + 20,
                0,
                0x4000,
                u16::from_be_bytes([HOPS, protocol]),
                0,
            ],
        };
        put(frame, first);
        self.put_addresses(frame);
        if !self.ipv6 {
            let sum = checksum(&frame[start..]);
            frame[start + 10..][..2].copy_from_slice(&sum.to_be_bytes());
        }
        let [source, destination] = self.ports;
        put(frame, &[source.wrapping_add(packet.flow), destination]);
        match self.transport() {
            8 => put(frame, &[udp, 0]),
            // Five words long, with ACK set.
            _ => put(frame, &[0, 1, 0, 1, 0x5010, u16::MAX, 0, 0]),
        }
    }

    /// Builds a `virtio_net_hdr` and a frame, whose segments are stamped from `stamp` upwards.
    /// Its UDP payload begins with `opening`.
    /// Returns the length of each segment: the packet's, unless the headers need more.
    pub fn build(&self, frame: &mut Vec<u8>, packet: &Packet, opening: &[u8], stamp: u64) -> u32 {
        let ip = ETHERNET_HEADER + 4 * self.tags.len() + 8 * usize::from(self.pppoe);
        let (ethertype, ppp, ip_size) = match self.ipv6 {
            true => (IPV6, 0x57, 40),
            false => (IPV4, 0x21, 20),
        };
        let headers = ip + usize::from(ip_size + self.transport());
        let payload = (packet.len as usize)
            .saturating_sub(headers)
            .max(opening.len() + STAMP);
        let udp = self.transport() + payload as u16 * self.segments;

        frame.clear();
        frame.extend(self.layout(headers as u16, payload as u16));
        frame.extend(NEXT_HOP.iter().chain(&SENDER));
        for &tag in &self.tags {
            put(frame, &[tag, 7]);
        }
        match (self.not_ip, self.pppoe) {
            (true, _) => put(frame, &[EXPERIMENTAL]),
            (_, true) => put(frame, &[PPPOE, 0x1100, 1, 2 + ip_size + udp, ppp]),
            _ => put(frame, &[ethertype]),
        }
        self.put_ip(frame, packet, udp);
        frame.extend(opening);
        let (start, step) = match self.cut {
            true => (ip, usize::from(ip_size) - 1),
            false => (headers, payload),
        };
        for segment in 0..usize::from(self.segments) {
            frame.resize(VIRTIO + start + (segment + 1) * step - STAMP, 0);
            frame.extend((stamp + segment as u64).to_be_bytes());
        }
        (start + step) as u32
    }

    fn layout(&self, headers: u16, payload: u16) -> [u8; VIRTIO] {
        let linear = if self.paged {
            ETHERNET_HEADER as u16
        } else {
            0
        };
        let (kind, fields) = match self.segments {
            1 => ([0, 0], [linear, 0, 0, 0]),
            _ => {
                let (kind, checksum) = match (self.tcp, self.ipv6) {
                    (false, _) => (VIRTIO_GSO_UDP, 6),
                    (true, false) => (VIRTIO_GSO_TCPV4, 16),
                    (true, true) => (VIRTIO_GSO_TCPV6, 16),
                };
                let fields = [headers, payload, headers - self.transport(), checksum];
                ([VIRTIO_NEEDS_CSUM, kind], fields)
            }
        };
        let words = [kind].into_iter().chain(fields.map(u16::to_ne_bytes));
        let mut bytes = words.flatten();
        [0; VIRTIO].map(|zero| bytes.next().unwrap_or(zero))
    }
}

/// What would be a frame's stamp, if it is one of ours.
pub fn stamp(frame: &[u8]) -> Option<u64> {
    Some(u64::from_be_bytes(*frame.last_chunk()?))
}

/// The destination port of TCP in a plain Ethernet frame.
pub fn tcp_port(frame: &[u8]) -> Option<u16> {
    let ip = frame.get(ETHERNET_HEADER..)?;
    let (protocol, header) = match word(frame, ETHERNET_HEADER - 2)? {
        IPV4 => (ip.get(9)?, usize::from(ip.first()? & 0xf) * 4),
        IPV6 => (ip.get(6)?, 40),
        _ => return None,
    };
    word(ip, header + 2).filter(|_| *protocol == TCP)
}

/// The DSCP and ECN bits of an Ethernet frame, or of a bare IP packet.
pub fn traffic_class(frame: &[u8], ethernet: bool) -> Option<u8> {
    let mut at = if ethernet { ETHERNET_HEADER } else { 0 };
    while at > 0 {
        match word(frame, at - 2)? {
            VLAN | SERVICE_VLAN => at += 4,
            PPPOE => return traffic_class(frame.get(at + 8..)?, false),
            IPV4 | IPV6 => break,
            _ => return None,
        }
    }
    match word(frame, at)? {
        first @ 0x4000..0x5000 => Some(first as u8),
        first @ 0x6000..0x7000 => Some((first >> 4) as u8),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_shortest_frame_has_room_for_rtp_and_the_stamp() {
        let (mut wrap, mut built) = (Wrap::new(0), Vec::new());
        wrap.set("wrap", "ipv6").unwrap();
        assert_eq!(wrap.build(&mut built, &Packet::default(), &[9; 12], 77), 82);
        assert_eq!(built[VIRTIO + 62..][..12], [9; 12]);
        assert_eq!(stamp(&built), Some(77));
    }

    #[test]
    fn a_frame_is_read_back_through_its_wrappers() {
        let packet = Packet {
            len: 64,
            dscp: 46,
            ecn: 1,
            ..Packet::default()
        };
        for (words, len) in [
            ("ipv4", 64),
            ("ipv6", 70),
            ("svlan,vlan,pppoe", 66),
            ("vlan,cut", 37),
        ] {
            let (mut wrap, mut built) = (Wrap::new(0), Vec::new());
            wrap.set("wrap", words).unwrap();
            assert_eq!(wrap.build(&mut built, &packet, &[], 77), len, "{words}");
            let frame = &built[VIRTIO..];
            assert_eq!(frame.len(), len as usize);
            assert_eq!(
                (stamp(frame), traffic_class(frame, true)),
                (Some(77), Some(0xb9))
            );
            if words == "ipv4" {
                assert_eq!(checksum(&frame[ETHERNET_HEADER..]), 0);
            }
        }
    }
}
