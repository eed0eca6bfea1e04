// SPDX-License-Identifier: GPL-2.0

//! Which host at home a packet belongs to: on either side of NAT, and of the router.
//!
//! Conntrack, the routes and the neighbours are asked in the network namespace of the packet's
//! device. Each helper here needs a valid `sk_buff` and device, which the invariants of [`SkBuff`]
//! give.

use super::hash::keyed;
use crate::bindings::{self, intime_nat, intime_place, intime_way};
use crate::SkBuff;
use core::net::{IpAddr, Ipv6Addr};
use intime_sched::wire::header::{Ip, Wire};
use intime_sched::Home;

/// One of a packet's two addresses.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Side {
    Source,
    Destination,
}

impl Side {
    fn other(self) -> Self {
        match self {
            Self::Source => Self::Destination,
            Self::Destination => Self::Source,
        }
    }

    /// Where its address is in an IP header.
    fn offset(self, v6: bool) -> usize {
        match (self, v6) {
            (Self::Source, false) => 12,
            (Self::Destination, false) => 16,
            (Self::Source, true) => 8,
            (Self::Destination, true) => 24,
        }
    }
}

impl SkBuff {
    fn way(&self) -> intime_way {
        // SAFETY: The `sk_buff` is valid.
        unsafe { bindings::intime_skb_way(self.as_raw()) }
    }

    /// The addresses of this header beyond NAT, if NAT changes either.
    fn translation(&self, ip: Ip, inner: bool) -> Option<intime_nat> {
        let mut nat = intime_nat::default();
        // SAFETY: The `sk_buff` and its device are valid, and the helper checks the offset.
        unsafe { bindings::intime_skb_nat(self.as_raw(), ip.offset as u32, ip.v6, inner, &mut nat) }
            .then_some(nat)
    }

    /// One address of this header: beyond `nat`, if there is any.
    fn address(&self, ip: Ip, side: Side, nat: Option<&intime_nat>) -> Option<IpAddr> {
        let beyond = nat.map(|nat| match side {
            Side::Source => nat.source,
            Side::Destination => nat.destination,
        });
        let offset = ip.offset.wrapping_add(side.offset(ip.v6));
        Some(match (beyond, ip.v6) {
            (Some([a, b, c, d, ..]), false) => [a, b, c, d].into(),
            (Some(address), true) => address.into(),
            (None, false) => self.bytes::<4>(offset)?.into(),
            (None, true) => self.bytes::<16>(offset)?.into(),
        })
    }

    /// Where the routes say that an address is.
    fn place(&self, address: IpAddr) -> intime_place {
        let skb = self.as_raw();
        // SAFETY: The `sk_buff` and its device are valid, and each helper gets all of an address.
        unsafe {
            match address {
                IpAddr::V4(v4) => bindings::intime_place_v4(skb, v4.octets().as_ptr()),
                IpAddr::V6(v6) => bindings::intime_place_v6(skb, v6.octets().as_ptr()),
            }
        }
    }

    /// Whether this machine is the near end of the tunnel with this `outer` header. A host whose
    /// own tunnel only passes through could write any addresses inside, so it stays one host.
    pub(super) fn ends_here(&self, outer: Ip) -> bool {
        let near = match self.way() {
            bindings::INTIME_SENT => Side::Source,
            bindings::INTIME_ARRIVING => Side::Destination,
            _ => return false,
        };
        let nat = self.translation(outer, false);
        (self.address(outer, near, nat.as_ref()))
            .is_some_and(|address| self.place(address) == bindings::INTIME_OWN)
    }

    /// The address of the host at home. Only an IP packet has one.
    pub(super) fn home_address(&self, home: Home) -> Option<IpAddr> {
        let ip = self.ip()?;
        let nat = match home {
            Home::AutoAsSeen | Home::SourceAsSeen | Home::DestinationAsSeen => None,
            _ => self.translation(ip, self.is_tunnelled()),
        };
        let address = |side| self.address(ip, side, nat.as_ref());
        let translated = (nat.as_ref()).map(|n| (n.source_translated, n.destination_translated));
        match (home, translated) {
            (Home::Source | Home::SourceAsSeen, _) => return address(Side::Source),
            (Home::Destination | Home::DestinationAsSeen, _) => return address(Side::Destination),
            (_, Some((true, false))) => return address(Side::Source),
            (_, Some((false, true))) => return address(Side::Destination),
            _ => {}
        }

        // On the uplink, home is where a packet comes from as it leaves, and where it goes as it
        // arrives. On the LAN's side that address is far away, and the other is not.
        let way = self.way();
        let side = match home == Home::Inbound || way == bindings::INTIME_ARRIVING {
            true => Side::Destination,
            false => Side::Source,
        };
        let usual = address(side)?;
        let is_far = |address| self.place(address) == bindings::INTIME_FAR;
        let is_own = way == bindings::INTIME_SENT && !self.is_tunnelled();
        if is_own || !is_far(usual) {
            return Some(usual);
        }
        (address(side.other()).filter(|&other| !is_far(other))).or(Some(usual))
    }

    /// The link address of the neighbour that has this address.
    fn link_address(&self, address: Ipv6Addr) -> Option<[u8; bindings::ETH_ALEN as usize]> {
        let (address, mut link) = (address.octets(), [0; bindings::ETH_ALEN as usize]);
        // SAFETY: The `sk_buff` and its device are valid, and both arrays are as the helper needs.
        unsafe { bindings::intime_neighbour_v6(self.as_raw(), address.as_ptr(), link.as_mut_ptr()) }
            .then_some(link)
    }

    /// A hash of the host at home. All that is not IP counts as one host.
    pub(super) fn home_hash(&self, home: Home) -> u32 {
        match self.home_address(home) {
            // One word leaves a sender no room to cancel a difference, so jhash is enough.
            // SAFETY: The helper only computes.
            Some(IpAddr::V4(address)) => unsafe {
                bindings::intime_address_hash_v4(u32::from_ne_bytes(address.octets()))
            },
            // A host takes as many IPv6 addresses as it likes (RFC 8981).
            Some(IpAddr::V6(address)) => match self.link_address(address) {
                Some(link) => keyed(&link, 0),
                None => keyed(&address.octets(), 0),
            },
            None => 0,
        }
    }
}
