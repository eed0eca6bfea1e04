// SPDX-License-Identifier: GPL-2.0

//! What a packet's own bytes say: where its IP header is, and which flow it belongs to.

use crate::{bindings, layout, skb::field, SkBuff};
use intime_sched::classify::transport::{Headers, TCP, UDP};
use intime_sched::header::{Ip, Wire};

/// In IPv4's flags and offset: the packet is a fragment.
const FRAGMENT: u16 = 0x3fff;
/// The length of an Ethernet header without tags.
const PLAIN: usize = bindings::ETH_HLEN as usize;

/// The linear part of a packet, which nearly always holds all of its headers.
struct Linear<'a>(&'a SkBuff);

impl Linear<'_> {
    /// The `N` bytes at `offset`. They are copied, since a clone's owner may write beside them.
    #[inline(always)]
    fn bytes<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        let skb = self.0;
        let linear = field!(skb, SKB_LEN: u32).wrapping_sub(field!(skb, SKB_DATA_LEN: u32));
        let data = field!(skb, SKB_DATA: *const u8);
        if offset.checked_add(N)? > linear as usize {
            return None;
        }
        // SAFETY: The bytes are within the linear data, as just checked.
        Some(unsafe { data.add(offset).cast::<[u8; N]>().read() })
    }
}

impl Wire for Linear<'_> {
    #[inline(always)]
    fn size(&self) -> usize {
        self.0.size()
    }

    #[inline(always)]
    fn word(&self, offset: usize) -> Option<u16> {
        self.bytes(offset).map(u16::from_be_bytes)
    }
}

impl Wire for SkBuff {
    #[inline]
    fn size(&self) -> usize {
        field!(self, SKB_LEN: u32) as usize
    }

    #[inline(always)]
    fn word(&self, offset: usize) -> Option<u16> {
        SkBuff::bytes(self, offset).map(u16::from_be_bytes)
    }

    #[inline(always)]
    fn bytes<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        SkBuff::bytes(self, offset)
    }
}

/// An arriving packet's IP header, found once for all stages.
pub(crate) struct Opened(Option<Ip>);

impl Opened {
    #[inline(always)]
    pub(crate) fn new(packet: &SkBuff) -> Self {
        Self(packet.ip())
    }
}

impl Headers<SkBuff> for Opened {
    type Bytes = SkBuff;

    #[inline(always)]
    fn open<'a>(&'a self, packet: &'a SkBuff) -> Option<(&'a SkBuff, Ip)> {
        Some((packet, self.0?))
    }

    #[inline(always)]
    fn dscp(&self, _: &SkBuff) -> Option<u8> {
        Some(self.0?.dscp)
    }

    /// As in the kernel's own tables, this is jhash: a collision wins a sender nothing, since a
    /// search is bounded and a running flow keeps its entry.
    #[inline(always)]
    fn table_hash(&self, packet: &mut SkBuff) -> u32 {
        let quick = self.0.and_then(|ip| match ip.v6 {
            _ if packet.carries_hash(ip) => None,
            // SAFETY: The pointer is to the twelve bytes that the helper reads.
            false => (packet.ends_v4(ip.offset)).map(|(ends, protocol)| unsafe {
                bindings::intime_table_hash_v4(ends.as_ptr().cast(), protocol)
            }),
            // SAFETY: The pointer is to the 36 bytes that the helper reads.
            true => (packet.ends_v6(ip.offset)).map(|(ends, protocol)| unsafe {
                bindings::intime_table_hash_v6(ends.as_ptr().cast(), protocol)
            }),
        });
        quick.unwrap_or_else(|| packet.hash_slowly())
    }
}

impl SkBuff {
    /// The `N` bytes at `offset`, wherever they lie.
    #[cold]
    fn copy<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        let (offset, mut bytes) = (offset.try_into().ok()?, [0; N]);
        let to = (&raw mut bytes).cast();
        // SAFETY: The `sk_buff` is valid by the type invariants, `to` has room for `N` bytes, and
        // the function checks the offset, which is not negative.
        let error = unsafe { bindings::skb_copy_bits(self.as_raw(), offset, to, N as i32) };
        (error == 0).then_some(bytes)
    }

    #[inline(always)]
    pub(crate) fn bytes<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        Linear(self).bytes(offset).or_else(|| self.copy(offset))
    }

    /// `skb_network_offset()`, or 0 if the network header is before the data.
    #[inline]
    pub(crate) fn network_offset(&self) -> usize {
        let head = field!(self, SKB_HEAD: *const u8).addr();
        let header = head.wrapping_add(field!(self, SKB_NETWORK_HEADER: u16).into());
        header.saturating_sub(field!(self, SKB_DATA: *const u8).addr())
    }

    /// Whether its data starts with an Ethernet header. IFB is an Ethernet device, but what it gets
    /// from tun or PPP has no link header, and what it gets from a tunnel may have the outer IP
    /// header for one. So a longer header is Ethernet's only if it is not said to lead to plain IP.
    #[inline]
    fn is_ethernet(&self) -> bool {
        let device = field!(self, SKB_DEV: *const bindings::net_device);
        // SAFETY: The device is valid by the type invariants, and `layout.c` checks the type.
        let kind = unsafe { device.byte_add(layout::DEV_TYPE).cast::<u16>().read() };
        let head = field!(self, SKB_HEAD: *const u8).addr();
        let network = head.wrapping_add(field!(self, SKB_NETWORK_HEADER: u16).into());
        let is_plain = network == field!(self, SKB_DATA: *const u8).addr().wrapping_add(PLAIN);
        u32::from(kind) == bindings::ARPHRD_ETHER && is_plain || self.is_other_ethernet(kind)
    }

    #[cold]
    #[inline(never)]
    fn is_other_ethernet(&self, kind: u16) -> bool {
        matches!(
            kind.into(),
            bindings::ARPHRD_ETHER | bindings::ARPHRD_LOOPBACK
        ) && match self.network_offset() {
            PLAIN => true,
            ..PLAIN => false,
            _ => !matches!(
                self.protocol().into(),
                bindings::ETH_P_IP | bindings::ETH_P_IPV6
            ),
        }
    }

    #[inline]
    fn protocol(&self) -> u16 {
        u16::from_be(field!(self, SKB_PROTOCOL: u16))
    }

    /// Its IP header.
    #[inline(always)]
    pub(crate) fn ip(&self) -> Option<Ip> {
        let plain = self
            .is_ethernet()
            .then(|| Ip::in_plain_ethernet(&Linear(self)));
        plain.flatten().or_else(|| {
            // Field by field, so that the usual case need not pass through memory to join this one.
            let Ip { offset, v6, dscp } = self.search_ip()?;
            Some(Ip { offset, v6, dscp })
        })
    }

    /// On Ethernet the frame itself is read, because a packet socket leaves `skb->protocol` and the
    /// network header disagreeing about VLAN tags.
    #[inline(never)]
    fn search_ip(&self) -> Option<Ip> {
        match self.is_ethernet() {
            true => Ip::in_ethernet(self),
            false => Ip::in_payload(self, self.protocol(), self.network_offset()),
        }
    }

    /// A hash of its flow. One that the packet carries comes first: a tunnel may have kept it from
    /// the flow inside. TCP and UDP are hashed here, at a sixth of the flow dissector's cost.
    #[inline]
    pub(crate) fn hash(&mut self) -> u32 {
        let skb = self.as_raw();
        let Some(ip) = self.ip() else {
            // SAFETY: The `sk_buff` is valid by the type invariants.
            return unsafe { bindings::intime_skb_get_hash(skb) };
        };
        if self.carries_hash(ip) {
            return field!(self, SKB_HASH: u32);
        }
        let hashed = match ip.v6 {
            false => (self.ends_v4(ip.offset)).map(|(ends, protocol)| keyed(&ends, protocol)),
            true => (self.ends_v6(ip.offset)).map(|(ends, protocol)| keyed(&ends, protocol)),
        };
        // SAFETY: As above. The flow dissector checks each offset that it reads.
        hashed.unwrap_or_else(|| unsafe {
            bindings::intime_skb_hash_at(skb, ip.ethertype(), ip.offset as u32)
        })
    }

    #[inline(never)]
    fn hash_slowly(&mut self) -> u32 {
        self.hash()
    }

    #[inline(always)]
    fn carries_hash(&self, ip: Ip) -> bool {
        // Whoever made it may not have seen through the wrappers.
        field!(self, SKB_HASH: u32) != 0
            && ip.offset == self.network_offset()
            && ip.ethertype() == self.protocol()
            // SAFETY: The `sk_buff` is valid by the type invariants.
            && unsafe { bindings::intime_skb_has_flow_hash(self.as_raw()) }
    }

    /// The addresses and ports, and the protocol, of a whole TCP or UDP packet without IP options.
    #[inline(always)]
    fn ends_v4(&self, offset: usize) -> Option<([u8; 12], u8)> {
        let [0x45, _, _, _, _, _, high, low, _, protocol @ (TCP | UDP), _, _, ends @ ..] =
            self.bytes::<24>(offset)?
        else {
            return None;
        };
        (u16::from_be_bytes([high, low]) & FRAGMENT == 0).then_some((ends, protocol))
    }

    /// The same of a TCP or UDP packet without extension headers.
    #[inline]
    fn ends_v6(&self, offset: usize) -> Option<([u8; 36], u8)> {
        let [_, _, _, _, _, _, protocol @ (TCP | UDP), _, ends @ ..] = self.bytes::<44>(offset)?
        else {
            return None;
        };
        Some((ends, protocol))
    }
}

/// The hash of a flow's addresses and ports, under a secret key.
#[inline]
pub(crate) fn keyed(ends: &[u8], protocol: u8) -> u32 {
    // SAFETY: The pointer and the length are those of `ends`.
    let hash = unsafe { bindings::intime_keyed_hash(ends.as_ptr().cast(), ends.len()) };
    hash.rotate_left(protocol.into())
}
