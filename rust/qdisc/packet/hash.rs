// SPDX-License-Identifier: GPL-2.0

//! Which flow a packet belongs to.

use crate::{bindings, SkBuff};
use intime_sched::wire::header::{Ip, Wire};
use intime_sched::wire::transport::{TCP, UDP};

/// In IPv4's flags and offset: the packet is a fragment.
const FRAGMENT: u16 = 0x3fff;

impl SkBuff {
    /// A hash of its flow. One that the packet carries comes first: a tunnel may have kept it from
    /// the flow inside. TCP and UDP are hashed here, at a sixth of the flow dissector's cost.
    pub(super) fn hash(&mut self) -> u32 {
        let skb = self.as_raw();
        let Some(ip) = self.ip() else {
            // SAFETY: The `sk_buff` is valid and ours. The flow dissector reads its device, which
            // is valid by the type invariants.
            return unsafe { bindings::intime_skb_get_hash(skb) };
        };
        if self.carries_hash(ip) {
            return self.0.hash();
        }
        let hashed = match ip.v6 {
            false => self
                .ends_v4(ip.offset)
                .map(|([from, to, ports], protocol)| {
                    // SAFETY: The helper only computes.
                    let hash = unsafe { bindings::intime_keyed_hash_v4(from, to, ports) };
                    hash.rotate_left(protocol.into())
                }),
            true => (self.ends_v6(ip.offset)).map(|(ends, protocol)| keyed(&ends, protocol)),
        };
        // SAFETY: As above. The flow dissector checks each offset that it reads.
        hashed.unwrap_or_else(|| unsafe {
            bindings::intime_skb_hash_at(skb, ip.ethertype(), ip.offset as u32)
        })
    }

    /// A cheaper hash for the table of real-time flows, if it is plain TCP or UDP and carries none.
    ///
    /// As in the kernel's own tables, this is jhash: a collision wins a sender nothing, since a
    /// search is bounded and a running flow keeps its entry.
    #[inline(always)]
    pub(super) fn quick_hash(&self, ip: Ip) -> Option<u32> {
        match ip.v6 {
            _ if self.carries_hash(ip) => None,
            false => {
                let ([from, to, ports], protocol) = self.ends_v4(ip.offset)?;
                // SAFETY: The helper only computes.
                Some(unsafe { bindings::intime_table_hash_v4(from, to, ports, protocol) })
            }
            // SAFETY: The pointer is to the 36 bytes that the helper reads.
            true => (self.ends_v6(ip.offset)).map(|(ends, protocol)| unsafe {
                bindings::intime_table_hash_v6(ends.as_ptr().cast(), protocol)
            }),
        }
    }

    #[inline(always)]
    fn carries_hash(&self, ip: Ip) -> bool {
        // Whoever made it may not have seen through the wrappers.
        self.0.hash() != 0
            && ip.offset == self.network_offset()
            && ip.ethertype() == self.ethertype()
            // SAFETY: The `sk_buff` is valid by the invariants of `RawSkb`.
            && unsafe { bindings::intime_skb_has_flow_hash(self.as_raw()) }
    }

    /// The addresses and ports, and the protocol, of a whole TCP or UDP packet without IP options.
    #[inline(always)]
    fn ends_v4(&self, offset: usize) -> Option<([u32; 3], u8)> {
        let [0x45, _, _, _, _, _, high, low, _, protocol @ (TCP | UDP), _, _, ends @ ..] =
            self.bytes::<24>(offset)?
        else {
            return None;
        };
        let word = |at| Some(u32::from_ne_bytes(*ends.get(at..)?.first_chunk()?));
        let ends = [word(0)?, word(4)?, word(8)?];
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

/// The hash of some addresses and ports, under a secret key.
#[inline]
pub(super) fn keyed(ends: &[u8], protocol: u8) -> u32 {
    // SAFETY: The pointer and the length are those of `ends`.
    let hash = unsafe { bindings::intime_keyed_hash(ends.as_ptr().cast(), ends.len()) };
    hash.rotate_left(protocol.into())
}
