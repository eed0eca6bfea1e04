// SPDX-License-Identifier: GPL-2.0

//! What the simulator needs to know of a captured packet.

use crate::Head;
pub(super) use intime_sched::classify::transport::{TCP, UDP};
use intime_sched::header::{Ip, Wire};
use std::net::IpAddr;

const ETHERNET_HEADER: usize = 14;
const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
/// Linux's largest super-packet is half of this.
const LONGEST: u32 = 1 << 20;

/// The protocols that begin with two ports: those two, DCCP, SCTP and UDP-Lite.
const WITH_PORTS: [u8; 5] = [TCP, UDP, 33, 132, 136];

/// The addresses, protocol and ports of a packet: source first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Flow {
    pub(super) addresses: [IpAddr; 2],
    pub(super) protocol: u8,
    pub(super) ports: Option<[u16; 2]>,
}

/// Where a packet was seen: the file's interface, what a cooked header says of the device and the
/// direction, and the length of the link's headers, which tells a VLAN from the device under it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Place(u32, [u8; 8], u32);

/// A captured packet, as it would be on Ethernet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Seen {
    pub(super) length: u32,
    /// The length of what comes before the IP header.
    pub(super) link_header: u32,
    /// The length of the IP and transport headers, which each segment of it would repeat.
    pub(super) headers: u32,
    /// The length of the IP headers alone.
    pub(super) transport: u32,
    /// Where it was seen, if the capture may have it from elsewhere too.
    pub(super) place: Option<Place>,
    pub(super) dscp: Option<u8>,
    pub(super) ecn_capable: bool,
    pub(super) flow: Option<Flow>,
    pub(super) head: Option<Head>,
}

/// The start of a packet, which may be all that was captured.
struct Snapped<'a> {
    data: &'a [u8],
    length: usize,
}

impl Wire for Snapped<'_> {
    fn size(&self) -> usize {
        self.length
    }

    fn word(&self, offset: usize) -> Option<u16> {
        self.data.word(offset)
    }
}

/// The length of the link's own header, and the Ethernet type of what follows it.
fn link(link_type: i32, data: &[u8]) -> Result<(usize, Option<u16>), String> {
    let by_version = |offset: usize| match data.get(offset).map(|byte| byte >> 4) {
        Some(6) => (offset, Some(IPV6)),
        _ => (offset, Some(IPV4)),
    };
    let ppp = |offset| match data.word(offset) {
        Some(0x21 | 0x57) => by_version(offset + 2),
        _ => (offset + 2, None),
    };
    Ok(match link_type {
        1 => (ETHERNET_HEADER, data.word(12)),
        // Linux's cooked captures, from `tcpdump -i any`.
        113 => (16, data.word(14)),
        276 => (20, data.word(0)),
        // Raw IP, from tun and WireGuard devices.
        12 | 14 | 101 | 228 | 229 => by_version(0),
        // The BSDs' loopback.
        0 | 108 => by_version(4),
        // PPP, with or without HDLC's address and control bytes.
        9 | 50 => ppp(if data.starts_with(&[0xff, 3]) { 2 } else { 0 }),
        other => {
            return Err(format!(
                "link type {other} is not Ethernet, Linux cooked, raw IP, loopback or PPP"
            ))
        }
    })
}

/// The flow of the IP packet that `data` starts with, and where its IP and transport headers end.
fn flow(data: &[u8], v6: bool) -> Option<(Flow, [usize; 2])> {
    fn pair<const N: usize>(data: &[u8]) -> Option<[IpAddr; 2]>
    where
        IpAddr: From<[u8; N]>,
    {
        let (source, rest) = data.split_first_chunk::<N>()?;
        Some([*source, *rest.first_chunk()?].map(IpAddr::from))
    }
    let (addresses, mut protocol, mut offset) = match v6 {
        true => (pair::<16>(data.get(8..)?)?, data[6], 40),
        false => (
            pair::<4>(data.get(12..)?)?,
            data[9],
            usize::from(data[0] & 15) * 4,
        ),
    };
    // IPv6's hop-by-hop, routing and destination options.
    while let (true, 0 | 43 | 60, Some(&[next, size, ..])) = (v6, protocol, data.get(offset..)) {
        (protocol, offset) = (next, offset + 8 + usize::from(size) * 8);
    }
    let fragment = !v6 && data.word(6)? & 0x3fff != 0;
    let ports = data.word(offset).zip(data.word(offset + 2));
    let ports = ports.filter(|_| WITH_PORTS.contains(&protocol) && !fragment);
    let transport = match protocol {
        TCP => data
            .get(offset + 12)
            .map_or(20, |n| usize::from(n >> 4) * 4),
        UDP => 8,
        _ => 0,
    };
    let flow = Flow {
        addresses,
        protocol,
        ports: ports.map(Into::into),
    };
    Some((flow, [offset, offset + transport]))
}

/// The direction and the device in a cooked header. The first version has only the device's type.
fn cooked(link_type: i32, data: &[u8]) -> Option<[u8; 8]> {
    match (link_type, data) {
        (113, &[_, direction, a, b, ..]) => Some([direction, a, b, 0, 0, 0, 0, 0]),
        (276, _) => data.get(4..)?.first_chunk().copied(),
        _ => None,
    }
}

/// Dissects the first bytes of a packet that was `length` long. `interface` is the number of the
/// one that it was captured on, if the file has several.
pub(super) fn packet(
    link_type: i32,
    interface: Option<u32>,
    data: &[u8],
    length: u32,
) -> Result<Seen, String> {
    if length > LONGEST {
        return Err(format!(
            "the record is damaged: no packet has {length} bytes"
        ));
    }
    let length = data.len().max(length as usize);
    let (header, ethertype) = link(link_type, data)?;
    let mut seen = Seen {
        length: (length.saturating_sub(header) + ETHERNET_HEADER) as u32,
        link_header: ETHERNET_HEADER as u32,
        ..Seen::default()
    };
    let snapped = Snapped { data, length };
    let Some(ip) = ethertype.and_then(|kind| Ip::in_payload(&snapped, kind, header)) else {
        return Ok(seen);
    };
    seen.link_header += (ip.offset - header) as u32;
    seen.place = match (interface, cooked(link_type, data)) {
        (None, None) => None,
        (interface, device) => Some(Place(
            interface.unwrap_or(0),
            device.unwrap_or_default(),
            seen.link_header,
        )),
    };
    let data = &data[ip.offset..];
    seen.dscp = Some(ip.dscp);
    seen.head = Some(Head::new(data));
    seen.ecn_capable = (data[1] >> if ip.v6 { 4 } else { 0 }) & 3 != 0;
    if let Some((flow, ends)) = flow(data, ip.v6) {
        seen.flow = Some(flow);
        [seen.transport, seen.headers] = ends.map(|end| end as u32);
    }
    Ok(seen)
}
