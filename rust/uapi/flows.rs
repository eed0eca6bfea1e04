// SPDX-License-Identifier: GPL-2.0

//! The real-time flows that a qdisc knows of, as the statistics of its class `:1` list them.
//!
//! Beside the class's own nest, `TCA_STATS_APP` holds [`ATTR_FLOWS`]. That nests [`ATTR_COUNT`], and
//! an [`ATTR_FLOW`] for each of up to [`MOST`] flows, those that have lost packets first. A flow is
//! an array of native-endian `u64`, which may grow at its end.
//!
//! Flows are listed only in a dump, and only to a reader with `CAP_NET_ADMIN` over the device. Any
//! other message has the count alone.

use core::net::{IpAddr, Ipv6Addr, SocketAddr};

/// In `TCA_STATS_APP`: the list.
pub const ATTR_FLOWS: u16 = 4;
/// In the list: how many flows there are, listed or not.
pub const ATTR_COUNT: u16 = 1;
/// In the list: one flow.
pub const ATTR_FLOW: u16 = 2;
/// The most that are listed. The kernel allows a class one page.
pub const MOST: usize = 24;
/// The length of a flow's array.
pub const WORDS: usize = 10;

/// A flow's addresses, ports and protocol.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Ends {
    /// Source and destination. An IPv4 address is mapped into IPv6.
    pub addresses: [[u8; 16]; 2],
    /// Source and destination, or zero if the protocol is neither TCP nor UDP.
    pub ports: [u16; 2],
    /// The protocol's number.
    pub protocol: u8,
}

impl Ends {
    /// Source and destination.
    pub fn sockets(&self) -> [SocketAddr; 2] {
        let address = |bytes| IpAddr::V6(Ipv6Addr::from(bytes)).to_canonical();
        let ([from, to], [from_port, to_port]) = (self.addresses, self.ports);
        [(address(from), from_port), (address(to), to_port)].map(SocketAddr::from)
    }
}

/// Why a flow is real-time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Why {
    /// Its code point.
    #[default]
    Mark,
    /// A filter, its priority or its firewall mark.
    Rule,
    /// It shows the signs of a call.
    Signs,
    /// It cannot be read, but its packets have the sizes and times of a video call.
    Conduct,
}

impl Why {
    /// The word for it.
    pub const fn name(self) -> &'static str {
        match self {
            Why::Mark => "mark",
            Why::Rule => "rule",
            Why::Signs => "signs",
            Why::Conduct => "conduct",
        }
    }

    /// Whether `detect` found it.
    #[inline]
    pub const fn is_detected(self) -> bool {
        matches!(self, Why::Signs | Why::Conduct)
    }
}

/// One flow, since it was first seen. Its counters wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Flow {
    /// All zero if its packets are not IP, or if it stands for the flows that found no place.
    pub ends: Ends,
    /// Why it is real-time.
    pub why: Why,
    /// Whether its bound is `video_delay`.
    pub video: bool,
    /// The bytes that it offered as real-time.
    pub bytes: u64,
    /// The packets that it offered as real-time.
    pub packets: u32,
    /// Those that were not conformant.
    pub excess: u32,
    /// Those that were dropped for being beyond its part of `rate`.
    pub over_share: u32,
    /// Those that were dropped because they, or their picture, could not leave in time.
    pub expired: u32,
    /// Its pictures or bursts that lost a packet.
    pub pictures_lost: u32,
    /// What its largest picture or burst cost on the link, in bytes.
    pub largest_picture: u32,
    /// The longest delay of a packet that it sent, in microseconds.
    pub max_delay: u32,
}

impl Flow {
    /// The packets that were dropped.
    pub fn drops(&self) -> u32 {
        self.over_share.wrapping_add(self.expired)
    }

    /// The payload of its [`ATTR_FLOW`].
    pub fn encode(&self) -> [u64; WORDS] {
        let pair = |high: u32, low: u32| (u64::from(high) << 32) | u64::from(low);
        let [from, to] = self.ends.addresses.map(u128::from_be_bytes);
        let [from_port, to_port] = self.ends.ports.map(u32::from);
        let kind = [0, self.video.into(), self.why as u8, self.ends.protocol];
        [
            (from >> 64) as u64,
            from as u64,
            (to >> 64) as u64,
            to as u64,
            pair((from_port << 16) | to_port, u32::from_be_bytes(kind)),
            self.bytes,
            pair(self.packets, self.excess),
            pair(self.over_share, self.expired),
            pair(self.pictures_lost, self.largest_picture),
            self.max_delay.into(),
        ]
    }

    /// The reverse of [`Flow::encode`].
    pub fn decode(words: [u64; WORDS]) -> Self {
        let [a, b, c, d, kind, bytes, packets, drops, pictures, delay] = words;
        let address = |high, low| ((u128::from(high) << 64) | u128::from(low)).to_be_bytes();
        let high = |word: u64| (word >> 32) as u32;
        let [_, video, why, protocol] = (kind as u32).to_be_bytes();
        Self {
            ends: Ends {
                addresses: [address(a, b), address(c, d)],
                ports: [(kind >> 48) as u16, (kind >> 32) as u16],
                protocol,
            },
            why: match why {
                1 => Why::Rule,
                2 => Why::Signs,
                3 => Why::Conduct,
                _ => Why::Mark,
            },
            video: video != 0,
            bytes,
            packets: high(packets),
            excess: packets as u32,
            over_share: high(drops),
            expired: drops as u32,
            pictures_lost: high(pictures),
            largest_picture: pictures as u32,
            max_delay: delay as u32,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_flow_survives_netlink() {
        let flow = Flow {
            ends: Ends {
                addresses: [
                    core::array::from_fn(|n| n as u8),
                    core::array::from_fn(|n| !n as u8),
                ],
                ports: [5004, 65_535],
                protocol: 17,
            },
            why: Why::Conduct,
            video: true,
            bytes: 1 << 40,
            packets: 1,
            excess: 2,
            over_share: 3,
            expired: 4,
            pictures_lost: 5,
            largest_picture: 6,
            max_delay: u32::MAX,
        };
        assert_eq!(Flow::decode(flow.encode()), flow);
    }
}
