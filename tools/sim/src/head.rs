// SPDX-License-Identifier: GPL-2.0

//! The first bytes of a packet, for the stages that read headers.

use intime_sched::classify::transport::{Headers, TCP, UDP};
use intime_sched::header::{Ip, Wire};
use intime_sched::Packet;
use intime_traffic::HEADERS;

/// Enough for IPv6 with an extension header, UDP, Zoom's two headers, RTP and its extension's name.
const KEPT: usize = 128;
const IPV4_HEADER: usize = 20;
const UDP_HEADER: usize = 8;

/// A packet's bytes from its IP header on, or the first of them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    bytes: [u8; KEPT],
    len: usize,
}

impl Head {
    /// The start of this IP packet.
    pub fn new(packet: &[u8]) -> Self {
        let (mut bytes, len) = ([0; KEPT], packet.len().min(KEPT));
        bytes[..len].copy_from_slice(&packet[..len]);
        Self { bytes, len }
    }

    fn ipv4(protocol: u8) -> Self {
        let mut head = Self::new(&[0; KEPT]);
        (head.bytes[0], head.bytes[9]) = (0x45, protocol);
        head
    }

    /// A model's TCP packet.
    pub(crate) fn tcp() -> Self {
        Self::ipv4(TCP)
    }

    /// A model's UDP packet, which is empty until it is [filled](Head::fill).
    pub(crate) fn udp() -> Self {
        Self::ipv4(UDP)
    }

    /// Makes a model's UDP packet the one in a frame of `length`, whose payload starts so.
    pub(crate) fn fill(&mut self, length: u32, payload: &[u8]) {
        let length = (length.saturating_sub(HEADERS) as usize + UDP_HEADER) as u16;
        self.bytes[IPV4_HEADER + 4..][..2].copy_from_slice(&length.to_be_bytes());
        let kept = &mut self.bytes[IPV4_HEADER + UDP_HEADER..];
        let len = payload.len().min(kept.len());
        kept[..len].copy_from_slice(&payload[..len]);
    }

    /// Gives a model's packet these two ECN bits.
    pub(crate) fn set_ecn(&mut self, bits: u8) {
        self.bytes[1] = bits;
    }

    pub(crate) fn is_tcp(&self) -> bool {
        self.bytes[if self.ip().v6 { 6 } else { 9 }] == TCP
    }

    pub(crate) fn ip(&self) -> Ip {
        Ip {
            offset: 0,
            v6: self.bytes[0] >> 4 == 6,
            dscp: 0,
        }
    }
}

impl Wire for Head {
    fn size(&self) -> usize {
        self.len
    }

    #[inline]
    fn word(&self, offset: usize) -> Option<u16> {
        self.bytes(offset).map(u16::from_be_bytes)
    }

    #[inline]
    fn bytes<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        self.bytes.get(offset..self.len)?.first_chunk().copied()
    }
}

/// The head of the packet that is arriving, if its source has one.
pub(crate) struct Arriving<'a>(pub(crate) Option<&'a Head>);

impl<P: Packet> Headers<P> for Arriving<'_> {
    type Bytes = Head;

    #[inline]
    fn open<'a>(&'a self, _: &'a P) -> Option<(&'a Head, Ip)> {
        self.0.map(|head| (head, head.ip()))
    }
}
