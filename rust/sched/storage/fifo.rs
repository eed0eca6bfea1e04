// SPDX-License-Identifier: GPL-2.0

//! A queue that knows how much it holds.

use crate::{Bytes, Host, List, Packet};

/// A first-in, first-out queue. Its owner decides when it is full.
pub struct Fifo<H: Host> {
    packets: H::List,
    wire: Bytes,
}

impl<H: Host> Default for Fifo<H> {
    fn default() -> Self {
        Self {
            packets: H::List::default(),
            wire: Bytes::ZERO,
        }
    }
}

impl<H: Host> Fifo<H> {
    /// What its packets cost on the link.
    #[inline]
    pub fn wire(&self) -> Bytes {
        self.wire
    }

    /// The hash of its first packet's flow, if the host can tell.
    #[inline]
    pub(crate) fn head_hash(&mut self) -> Option<u32> {
        H::head_hash(&mut self.packets)
    }
}

impl<H: Host> List<H::Packet> for Fifo<H> {
    #[inline]
    fn push(&mut self, packet: H::Packet) {
        self.wire += packet.note().wire;
        self.packets.push(packet);
    }

    #[inline]
    fn pop(&mut self) -> Option<H::Packet> {
        let packet = self.packets.pop()?;
        self.wire -= packet.note().wire;
        Some(packet)
    }

    #[inline]
    fn head(&self) -> Option<&H::Packet> {
        self.packets.head()
    }
}
