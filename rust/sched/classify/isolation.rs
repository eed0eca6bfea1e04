// SPDX-License-Identifier: GPL-2.0

//! What counts as a host, and as a flow, when the link is shared fairly.

use crate::{Home, Packet};

/// What `isolate`, `nat` and `ingress` ask for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isolation {
    /// A queue for each flow, and flows share equally.
    Flows,
    /// A queue for each flow. Hosts share equally, and then each host's flows.
    HostsThenFlows(Home),
    /// A queue for each host.
    Hosts(Home),
    /// A queue for each pair of these two.
    Pairs(Home, Home),
    /// One queue.
    Blind,
}

impl Isolation {
    /// Which address is a packet's host, if hosts count.
    #[inline]
    pub fn home(self) -> Option<Home> {
        match self {
            Self::HostsThenFlows(home) | Self::Hosts(home) => Some(home),
            Self::Flows | Self::Pairs(..) | Self::Blind => None,
        }
    }

    /// Whether each flow has a queue.
    #[inline]
    pub(crate) fn parts_flows(self) -> bool {
        matches!(self, Self::Flows | Self::HostsThenFlows(_))
    }

    /// A hash that is the same for the packets that share a queue.
    #[inline]
    pub(crate) fn queue_hash(self, packet: &mut impl Packet) -> u32 {
        match self {
            Self::Flows | Self::HostsThenFlows(_) => packet.flow_hash(),
            Self::Hosts(home) => packet.host_hash(home),
            Self::Pairs(from, to) => packet.host_hash(from) ^ packet.host_hash(to).rotate_left(13),
            Self::Blind => 0,
        }
    }

    /// A hash that is the same for the queues that share one part of the link.
    #[inline]
    pub(crate) fn share_hash(self, packet: &mut impl Packet) -> u32 {
        match self {
            Self::HostsThenFlows(home) => packet.host_hash(home),
            _ => 0,
        }
    }
}
