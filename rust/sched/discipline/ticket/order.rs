// SPDX-License-Identifier: GPL-2.0

//! Which excess packets a conformant one has overtaken: all that came before it, or under
//! `order flows` only those of its own flow (section 2.4.4 of the paper).

use crate::storage::fifo::Fifo;
use crate::{Host, Note, OutOfMemory, Packet};
use core::mem;

/// Flows are hashed to this many places. Those that share one are kept in order as one flow.
const PLACES: usize = 1024;

/// Sequence numbers. Only conformant packets advance them, so none can grow stale and wrap.
pub(super) struct Order<H: Host> {
    /// How many conformant packets have arrived. An excess packet takes this as its `order`.
    arrived: u32,
    /// How many have left.
    left: u32,
    /// For each place, what `left` became when its last conformant packet left. One that is stale
    /// may seem recent, which costs a drop.
    flows: Option<H::Array<u32>>,
}

impl<H: Host> Order<H> {
    pub(super) fn new(by_flow: bool) -> Result<Self, OutOfMemory> {
        // Every run crosses the wrap early.
        let start = u32::MAX - 100;
        Ok(Self {
            arrived: start,
            left: start,
            flows: by_flow.then(|| H::array(PLACES, || start)).transpose()?,
        })
    }

    pub(super) fn is_by_flow(&self) -> bool {
        self.flows.is_some()
    }

    #[inline]
    pub(super) fn conformant_arrived(&mut self) {
        self.arrived = self.arrived.wrapping_add(1);
    }

    #[inline]
    pub(super) fn conformant_left(&mut self, packet: &mut H::Packet) {
        self.left = self.left.wrapping_add(1);
        if let Some(flows) = &mut self.flows {
            if let Some(last) = flows.get_mut(packet.flow_hash() as usize % PLACES) {
                *last = self.left;
            }
        }
    }

    /// The `order` of an excess packet that arrives now.
    #[inline]
    pub(super) fn next(&self) -> u32 {
        self.arrived
    }

    /// How many conformant packets must leave before this excess packet. Negative if one that came
    /// after it has left.
    #[inline]
    pub(super) fn ahead_of(&self, excess: &Note) -> i32 {
        excess.order.wrapping_sub(self.left) as i32
    }

    /// Whether the first of the `excess` packets, which has this note, may no longer be sent.
    #[inline]
    pub(super) fn is_overtaken(&self, note: &Note, excess: &mut Fifo<H>) -> bool {
        let since = |number: u32| self.left.wrapping_sub(number);
        let mut last = || {
            let flows = self.flows.as_ref()?;
            flows.get(excess.head_hash()? as usize % PLACES).copied()
        };
        self.ahead_of(note) < 0 && last().is_none_or(|last| since(last) < since(note.order))
    }

    pub(super) fn take_over(&mut self, old: &mut Self) {
        (self.arrived, self.left) = (old.arrived, old.left);
        match (&mut self.flows, &mut old.flows) {
            (Some(flows), Some(old)) => mem::swap(flows, old),
            // The last to leave could have been any flow's.
            (Some(flows), None) => flows.fill(self.left),
            (None, _) => {}
        }
    }
}
