// SPDX-License-Identifier: GPL-2.0

//! Which host at home a packet belongs to, on either side of NAT.

use crate::{bindings, frame::keyed, SkBuff};
use core::net::IpAddr;
use intime_sched::{header::Ip, Home};

/// Where the source is in each version's header. The destination follows it.
const SOURCE_V4: usize = 12;
const SOURCE_V6: usize = 8;

impl SkBuff {
    /// Its addresses beyond NAT, if NAT changes either.
    #[inline]
    fn translation(&mut self, ip: Ip) -> Option<bindings::intime_ends> {
        let mut ends = bindings::intime_ends::default();
        // SAFETY: The `sk_buff` is valid and ours by the type invariants. The helper checks the
        // offset, and leaves the packet as it found it.
        unsafe { bindings::intime_skb_ends(self.as_raw(), ip.offset as u32, ip.v6, &mut ends) }
            .then_some(ends)
    }

    #[inline]
    fn is_arriving(&self) -> bool {
        // SAFETY: The `sk_buff` is valid by the type invariants.
        unsafe { bindings::intime_skb_is_arriving(self.as_raw()) }
    }

    /// The address of the host at home. Only an IP packet has one.
    #[inline(always)]
    pub(crate) fn home_address(&mut self, home: Home) -> Option<IpAddr> {
        let ip = self.ip()?;
        let ends = match home {
            Home::AutoAsSeen | Home::SourceAsSeen | Home::DestinationAsSeen => None,
            _ => self.translation(ip),
        };
        let source = match (home, &ends) {
            (Home::Source | Home::SourceAsSeen, _) => true,
            (Home::Destination | Home::DestinationAsSeen, _) => false,
            (_, Some(ends)) if ends.source_translated != ends.destination_translated => {
                ends.source_translated
            }
            (Home::Inbound, _) => false,
            _ => !self.is_arriving(),
        };
        let beyond = ends.map(|ends| {
            if source {
                ends.source
            } else {
                ends.destination
            }
        });
        let at = |first: usize, size: usize| {
            let within = first.wrapping_add(if source { 0 } else { size });
            ip.offset.wrapping_add(within)
        };
        Some(match (beyond, ip.v6) {
            (Some([a, b, c, d, ..]), false) => [a, b, c, d].into(),
            (Some(address), true) => address.into(),
            (None, false) => self.bytes::<4>(at(SOURCE_V4, 4))?.into(),
            (None, true) => self.bytes::<16>(at(SOURCE_V6, 16))?.into(),
        })
    }

    /// A hash of that address. All that is not IP counts as one host.
    #[inline(never)]
    pub(crate) fn home_hash(&mut self, home: Home) -> u32 {
        match self.home_address(home) {
            // One word leaves a sender no room to cancel a difference, so jhash is enough.
            // SAFETY: The helper only computes.
            Some(IpAddr::V4(address)) => unsafe {
                bindings::intime_address_hash_v4(u32::from_ne_bytes(address.octets()))
            },
            Some(IpAddr::V6(address)) => keyed(&address.octets(), 0),
            None => 0,
        }
    }
}
