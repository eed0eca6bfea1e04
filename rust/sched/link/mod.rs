// SPDX-License-Identifier: GPL-2.0

//! The link: its rate, and what a packet costs on it.

pub(crate) mod ingress;
pub mod regulator;
mod whole;

use crate::units::Pace;
use crate::{Bytes, Nanos, Packet, Rate};

/// The network device that a qdisc is attached to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Device {
    /// Its MTU.
    pub mtu: Bytes,
    /// The length of its link-layer header.
    pub header: Bytes,
    /// Its speed, if it knows.
    pub speed: Option<Rate>,
}

impl Device {
    /// An Ethernet device with the usual MTU and no known speed.
    pub const ETHERNET: Self = Self {
        mtu: Bytes(1500),
        header: Bytes(14),
        speed: None,
    };
}

/// How the link carries bytes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// As they are.
    Plain,
    /// In ATM cells: 53 bytes for every 48 begun.
    Atm,
    /// In PTM's coding: 65 bytes for every 64, rounded up.
    Ptm,
}

/// What a packet costs on the link. The terms are cake's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Overhead {
    /// Added to the length from the network header on. `None` takes the length as Linux gives it.
    pub added: Option<i64>,
    /// The least that a packet costs, before framing.
    pub minimum: Bytes,
    /// How those bytes are carried.
    pub framing: Framing,
}

impl Overhead {
    /// The cost of a frame of `length`, of which `header()` comes before the network header.
    #[inline]
    fn cost(&self, length: Bytes, header: impl FnOnce() -> Bytes) -> Bytes {
        let length = match self.added {
            None => length,
            Some(added) => Bytes((length - header()).0.saturating_add_signed(added)),
        };
        let length = length.max(self.minimum).0;
        Bytes(match self.framing {
            Framing::Plain => length,
            Framing::Atm => length.div_ceil(48).wrapping_mul(53),
            Framing::Ptm => length.wrapping_add(length.div_ceil(64)),
        })
    }
}

/// Some virtual devices take any MTU, but no IP packet is larger than this.
const LARGEST_MTU: Bytes = Bytes(1 << 16);

/// Two VLAN tags, which a frame may carry beyond the MTU.
const TAGS: Bytes = Bytes(8);

/// The link that a qdisc sends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// Its rate.
    pub bandwidth: Rate,
    /// What a packet of the MTU costs.
    pub largest: Bytes,
    /// The longest that one packet, tagged or not, can keep the link busy. That may be a
    /// super-packet.
    pub blocking: Nanos,
    /// The most that a super-packet may cost and stay whole, or `largest` if none does.
    pub(crate) longest: Bytes,
    /// How long after the first packet of a [train](regulator) the last may start.
    train: Nanos,
    /// Whether packets have crossed it already, so that dropped ones count too.
    pub(crate) ingress: bool,
    /// With `ingress`, the pace of what best effort leaves unused while a video call runs.
    pub(crate) headroom: Option<Pace>,
    /// The most that a packet within the MTU can cost.
    tagged: Bytes,
    overhead: Overhead,
    pace: Pace,
}

impl Link {
    /// The link behind `device`.
    pub fn new(bandwidth: Rate, overhead: Overhead, device: &Device) -> Self {
        // No packet is free.
        let overhead = Overhead {
            minimum: overhead.minimum.max(Bytes(1)),
            ..overhead
        };
        let mtu = device.mtu.min(LARGEST_MTU);
        let full = |header: Bytes| overhead.cost(mtu + header, || header);
        Self {
            bandwidth,
            largest: full(device.header),
            blocking: bandwidth.time(full(device.header + TAGS)),
            longest: full(device.header),
            train: Nanos::ZERO,
            ingress: false,
            headroom: None,
            tagged: overhead.cost(mtu + device.header + TAGS, || device.header),
            overhead,
            pace: bandwidth.pace(),
        }
    }

    /// What a packet costs on the link.
    #[inline]
    pub fn cost(&self, packet: &impl Packet) -> Bytes {
        self.overhead.cost(packet.length(), || packet.link_header())
    }

    /// Whether a packet of this cost is longer than the MTU, on which every bound counts. An IFB
    /// sends whatever it is fed.
    #[inline]
    pub fn is_oversize(&self, wire: Bytes) -> bool {
        wire > self.tagged
    }

    /// How long a packet of this cost keeps the link busy.
    #[inline]
    pub fn time(&self, wire: Bytes) -> Nanos {
        self.pace.time(wire)
    }

    /// The inverse of its rate.
    #[inline]
    pub fn pace(&self) -> Pace {
        self.pace
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_mtu_makes_a_packet_larger_than_ip_can() {
        let overhead = Overhead {
            added: None,
            minimum: Bytes::ZERO,
            framing: Framing::Plain,
        };
        let device = Device {
            mtu: Bytes(i32::MAX as u64),
            ..Device::ETHERNET
        };
        assert_eq!(
            Link::new(Rate(1000), overhead, &device).largest,
            Bytes(65_550)
        );
    }

    #[test]
    fn two_tags_do_not_make_a_packet_oversize() {
        for added in [None, Some(-20), Some(38)] {
            let overhead = Overhead {
                added,
                minimum: Bytes::ZERO,
                framing: Framing::Plain,
            };
            let link = Link::new(Rate(1000), overhead, &Device::ETHERNET);
            let oversize = |length| link.is_oversize(overhead.cost(Bytes(length), || Bytes(14)));
            assert_eq!((oversize(1522), oversize(1523)), (false, true));
        }
    }

    #[test]
    fn costs_follow_cakes_rules() {
        for (added, minimum, framing, length, cost) in [
            (None, 0, Framing::Plain, 1514, 1514),
            (Some(0), 0, Framing::Plain, 1514, 1500),
            (Some(38), 84, Framing::Plain, 54, 84),
            (Some(40), 0, Framing::Atm, 1514, 33 * 53),
            (None, 0, Framing::Atm, 96, 106),
            (Some(22), 0, Framing::Ptm, 1514, 1522 + 24),
            (Some(-64), 0, Framing::Plain, 60, 1),
        ] {
            let overhead = Overhead {
                added,
                minimum: Bytes(minimum),
                framing,
            };
            let overhead = Link::new(Rate(1000), overhead, &Device::ETHERNET).overhead;
            assert_eq!(overhead.cost(Bytes(length), || Bytes(14)), Bytes(cost));
        }
    }
}
