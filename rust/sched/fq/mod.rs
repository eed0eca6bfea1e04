// SPDX-License-Identifier: GPL-2.0

//! Flow queues with CoDel, after RFC 8290, in constant time for each packet.
//!
//! [`Flows`] holds the packets, and a [`Round`] decides which flow sends. [`Fair`] builds on both,
//! to share a link among hosts first.

mod acks;
mod codel;
mod fair;
mod owners;
mod round;
mod settings;
mod sizes;
mod tag;

/// The number of a queue, or of whatever else takes turns in a [`Round`].
pub(crate) use crate::storage::shelves::Item as Flow;
pub(crate) use codel::scalable_step;
pub(crate) use fair::Fair;
pub(crate) use owners::Span;
pub(crate) use round::{Quantum, Round};
pub(crate) use settings::{Defaults, Settings};
pub(crate) use tag::Tag;

use crate::storage::shelves;
use crate::{Bytes, Cause, Class, Context, Host, List, Nanos, OutOfMemory, Packet};
use acks::AckFilter;
use codel::{Codel, Law};
use core::mem;
use intime_uapi::stats::Counter;
use owners::Owners;
use sizes::Sizes;

/// How many queues flows are hashed to, unless an option says otherwise. It is RFC 8290's default.
pub(crate) const DEFAULT_FLOWS: u32 = 1024;

/// The most packets that are dropped to find one to send. It only bounds the time under the lock.
const MOST_DROPS: u32 = 32;

#[derive(Default)]
struct Queue<L> {
    packets: L,
    codel: Codel,
}

// A flow costs 64 bytes in the kernel, where a list is two pointers.
const _: () = assert!(
    size_of::<Queue<[usize; 2]>>()
        + size_of::<u32>()
        + size_of::<shelves::Node<u32>>()
        + size_of::<shelves::Node<round::Seat>>()
        <= 64
);

/// A queue for each flow.
pub(crate) struct Flows<H: Host> {
    queues: H::Array<Queue<H::List>>,
    owners: Owners<H>,
    sizes: Sizes<H>,
    law: Law,
    acks: AckFilter,
}

impl<H: Host> Flows<H> {
    pub(crate) fn new(flows: u32, settings: &Settings) -> Result<Self, OutOfMemory> {
        Ok(Self {
            queues: H::array(flows as usize, Queue::default)?,
            owners: Owners::new(flows)?,
            sizes: Sizes::new(flows)?,
            law: settings.law,
            acks: settings.acks,
        })
    }

    #[inline]
    fn is_free(&self, flow: Flow) -> bool {
        let queue = self.queues.get(flow.0 as usize);
        queue.is_none_or(|queue| queue.packets.is_empty())
    }

    /// Queues a packet. Returns its flow, and whether that was empty and so must join a round.
    #[inline]
    pub(crate) fn push(&mut self, span: Span, mut packet: H::Packet) -> (Flow, bool) {
        let hash = packet.flow_hash();
        let flow = self.owners.find(span, hash, |flow| self.is_free(flow));
        let was_empty = self.is_free(flow);
        self.occupy(flow, hash);
        self.append(flow, packet);
        (flow, was_empty)
    }

    /// Notes that the flow with this hash uses a queue, and says whether that changed hands.
    #[inline]
    fn occupy(&mut self, flow: Flow, hash: u32) -> bool {
        let Some(queue) = self.queues.get_mut(flow.0 as usize) else {
            return false;
        };
        let taken = self.owners.occupy(flow, hash, queue.packets.is_empty());
        if taken {
            queue.codel = Codel::default();
        }
        taken
    }

    #[inline(always)]
    fn append(&mut self, flow: Flow, packet: H::Packet) {
        // Spans lie within the table.
        if let Some(queue) = self.queues.get_mut(flow.0 as usize) {
            self.sizes.grow(flow, packet.memory());
            queue.packets.push(packet);
        }
    }

    /// The cost of a flow's oldest packet.
    #[inline]
    pub(crate) fn head(&self, flow: Flow) -> Option<Bytes> {
        let queue = self.queues.get(flow.0 as usize)?;
        Some(queue.packets.head()?.note().wire)
    }

    /// Takes a flow's oldest packet that the filter and CoDel let pass, while `active` flows take
    /// turns. CoDel leaves real-time packets alone, and a flow's last packet, which is no standing
    /// queue. Each packet that leaves the queue, to be sent or not, is first shown to `leaving`.
    #[inline(always)]
    fn dequeue(
        &mut self,
        flow: Flow,
        active: u32,
        cx: &mut Context<'_, H>,
        mut leaving: impl FnMut(&H::Packet),
    ) -> Option<H::Packet> {
        let queue = self.queues.get_mut(flow.0 as usize)?;
        let mut drops = 0u32;
        let mut may_drop = || {
            drops = drops.saturating_add(1);
            drops <= MOST_DROPS
        };
        loop {
            let mut packet = queue.packets.pop()?;
            self.sizes.shrink(flow, packet.memory());
            leaving(&packet);
            let note = packet.note();
            let next = queue.packets.head();
            let next = next.filter(|_| note.class == Class::BestEffort);
            let alone = |next: &H::Packet| self.sizes.holds_only(flow, next.memory());
            if next.is_some_and(|next| self.acks.drops(&packet, next, alone)) && may_drop() {
                cx.discard_as(packet, Cause::Congestion, Counter::DropAck);
                continue;
            }
            let waited = next.map_or(Nanos::ZERO, |_| cx.now - note.arrived);
            let above = self.law.is_above_target(waited, active);
            if Tag::of(&note).is_scalable()
                && waited > self.law.step
                && cx.mark_congested(&mut packet)
            {
                return Some(packet);
            }
            if !queue.codel.signals(above, cx.now, &self.law)
                || cx.mark_congested(&mut packet)
                || !may_drop()
            {
                return Some(packet);
            }
            cx.discard(packet, Cause::Congestion);
        }
    }

    /// Takes a flow's oldest packet, whatever CoDel would make of it.
    #[inline]
    fn pop(&mut self, flow: Flow) -> Option<H::Packet> {
        let queue = self.queues.get_mut(flow.0 as usize)?;
        let packet = queue.packets.pop()?;
        self.sizes.shrink(flow, packet.memory());
        if queue.packets.is_empty() {
            queue.codel = Codel::default();
        }
        Some(packet)
    }

    /// Takes the oldest packet of a longest flow. If that empties the flow, `emptied` is called to
    /// take it out of its round.
    #[inline]
    pub(crate) fn pop_longest(&mut self, emptied: impl FnOnce(Flow) -> bool) -> Option<H::Packet> {
        let flow = self.sizes.longest()?;
        let packet = self.pop(flow)?;
        if self.is_free(flow) {
            emptied(flow);
        }
        Some(packet)
    }

    pub(crate) fn retune(&mut self, settings: &Settings) {
        (self.law, self.acks) = (settings.law, settings.acks);
    }

    /// Takes the queues of `old`, which has as many, and keeps its own settings.
    pub(crate) fn take_over(&mut self, old: &mut Self) {
        mem::swap(&mut self.queues, &mut old.queues);
        mem::swap(&mut self.owners, &mut old.owners);
        mem::swap(&mut self.sizes, &mut old.sizes);
    }
}
