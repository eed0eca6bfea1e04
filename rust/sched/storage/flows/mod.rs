// SPDX-License-Identifier: GPL-2.0

//! Flow queues with CoDel, after RFC 8290, in constant time for each packet.
//!
//! [`Flows`] holds the packets, and a [`Round`] decides which flow sends.

mod codel;
mod round;
mod shelves;
mod sizes;

pub(crate) use codel::Law;
pub(crate) use round::{Quantum, Round};

use crate::{Bytes, Cause, Class, Context, Host, List, OutOfMemory, Packet};
use codel::Codel;
use core::{iter, mem};
use sizes::Sizes;

/// How many queues flows are hashed to, unless an option says otherwise.
pub(crate) const DEFAULT_FLOWS: u32 = 1024;

/// How many queues a flow tries before it shares one. With half of them in use, one flow in 256
/// finds none free.
const PROBES: usize = 8;

/// The most packets that CoDel drops to find one to send.
const MOST_DROPS: usize = 32;

/// In a tag: other flows than its owner have packets in the queue.
const SHARED: u32 = 1;

/// The number of a queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Flow(u32);

/// A run of queues. Flows that are hashed to different runs never share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) first: u32,
    pub(crate) len: u32,
}

impl Span {
    /// The queues that a flow may use. The first is its home.
    #[inline]
    fn candidates(self, hash: u32) -> impl Iterator<Item = Flow> {
        let mut hash = hash;
        let queues = iter::repeat_with(move || {
            let offset = u64::from(hash).wrapping_mul(self.len.into()) >> 32;
            hash = hash.wrapping_mul(0x2c92_77b5);
            Flow(self.first.wrapping_add(offset as u32))
        });
        queues.take(PROBES)
    }
}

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
    /// The hash of the flow that owns each queue, or last did; its lowest bit is [`SHARED`].
    tags: H::Array<u32>,
    sizes: Sizes<H>,
    law: Law,
}

impl<H: Host> Flows<H> {
    pub(crate) fn new(flows: u32, law: Law) -> Result<Self, OutOfMemory> {
        Ok(Self {
            queues: H::array(flows as usize, Queue::default)?,
            tags: H::array(flows as usize, || 0)?,
            sizes: Sizes::new(flows)?,
            law,
        })
    }

    /// The queue that a flow owns, or else a free one, or else its home.
    #[inline]
    fn find(&self, span: Span, hash: u32) -> Flow {
        let tag = |flow: Flow| self.tags.get(flow.0 as usize).copied().unwrap_or(0);
        let free = |flow: &Flow| self.head(*flow).is_none();
        let mut owned = span.candidates(hash);
        owned
            .find(|&flow| tag(flow) & !SHARED == hash)
            .unwrap_or_else(|| {
                let mut others = span.candidates(hash);
                let home = others.next().unwrap_or(Flow(span.first));
                // A flow that may have packets at home must stay there, to keep them in order.
                match free(&home) || tag(home) & SHARED != 0 {
                    true => home,
                    false => others.find(free).unwrap_or(home),
                }
            })
    }

    /// Queues a packet. Returns its flow, and whether that was empty and so must join a round.
    #[inline(always)]
    pub(crate) fn push(&mut self, span: Span, mut packet: H::Packet) -> (Flow, bool) {
        let hash = packet.flow_hash() & !SHARED;
        let flow = self.find(span, hash);
        let index = flow.0 as usize;
        let (Some(queue), Some(tag)) = (self.queues.get_mut(index), self.tags.get_mut(index))
        else {
            // Spans lie within the table.
            return (flow, false);
        };
        let was_empty = queue.packets.is_empty();
        match (*tag & !SHARED == hash, was_empty) {
            (true, true) => *tag = hash,
            (true, false) => {}
            (false, true) => (*tag, queue.codel) = (hash, Codel::default()),
            (false, false) => *tag |= SHARED,
        }
        self.sizes.grow(flow, packet.memory());
        queue.packets.push(packet);
        (flow, was_empty)
    }

    /// The cost of a flow's oldest packet.
    #[inline]
    pub(crate) fn head(&self, flow: Flow) -> Option<Bytes> {
        let queue = self.queues.get(flow.0 as usize)?;
        Some(queue.packets.head()?.note().wire)
    }

    /// Takes a flow's oldest packet that CoDel lets pass, while `active` flows take turns. CoDel
    /// leaves real-time packets alone, and a flow's last packet, which is no standing queue.
    #[inline]
    fn dequeue(&mut self, flow: Flow, active: u32, cx: &mut Context<'_, H>) -> Option<H::Packet> {
        let queue = self.queues.get_mut(flow.0 as usize)?;
        let mut drops = 0..MOST_DROPS;
        loop {
            let mut packet = queue.packets.pop()?;
            self.sizes.shrink(flow, packet.memory());
            let note = packet.note();
            let above = self.law.is_above_target(cx.now - note.arrived, active)
                && note.class == Class::BestEffort
                && !queue.packets.is_empty();
            if !queue.codel.signals(above, cx.now, &self.law)
                || cx.mark_congested(&mut packet)
                || drops.next().is_none()
            {
                return Some(packet);
            }
            cx.discard(packet, Cause::Congestion);
        }
    }

    /// Takes the oldest packet of a longest flow. If that empties the flow, `emptied` is called to
    /// take it out of its round.
    #[inline]
    pub(crate) fn pop_longest(&mut self, emptied: impl FnOnce(Flow) -> bool) -> Option<H::Packet> {
        let flow = self.sizes.longest()?;
        let queue = self.queues.get_mut(flow.0 as usize)?;
        let packet = queue.packets.pop()?;
        self.sizes.shrink(flow, packet.memory());
        if queue.packets.is_empty() {
            queue.codel = Codel::default();
            emptied(flow);
        }
        Some(packet)
    }

    /// Takes the queues of `old`, which has as many, and keeps its own settings.
    pub(crate) fn take_over(&mut self, old: &mut Self) {
        mem::swap(self, old);
        mem::swap(&mut self.law, &mut old.law);
    }
}
