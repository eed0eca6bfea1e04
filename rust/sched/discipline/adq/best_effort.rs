// SPDX-License-Identifier: GPL-2.0

//! ADQ's best effort: flow queues with CoDel, in which sparse flows go first, or one queue.

use crate::fifo::Fifo;
use crate::storage::flows::{Flows, Law, Quantum, Round, Span, DEFAULT_FLOWS};
use crate::{Bytes, Cause, Class, Context, Host, List, Nanos};
use crate::{OutOfMemory, Packet, Rejected, Setup};
use core::mem;
use intime_uapi::Attr;

/// The one queue holds this much of the link's time, or this many of the largest packets if that
/// is more.
const FIFO_TIME: Nanos = Nanos::from_millis(100);
const FIFO_PACKETS: u64 = 16;

const ALL_FLOWS: Span = Span {
    first: 0,
    len: DEFAULT_FLOWS,
};

/// The settings of the best-effort queue.
#[derive(Clone, Copy, Debug)]
pub(super) enum Config {
    Flows(Law, Quantum),
    Fifo(Bytes),
}

impl Config {
    pub(super) fn new(setup: &mut Setup<'_>) -> Self {
        let link = setup.stages.link;
        if setup.value(Attr::BestEffort, 0) == 0 {
            return Self::Flows(Law::new(&link), Quantum::new(link.largest, link.largest));
        }
        let limit = link.bandwidth.bytes(FIFO_TIME);
        Self::Fifo(limit.max(link.largest.times(FIFO_PACKETS)))
    }
}

/// The best-effort queue.
pub(super) enum BestEffort<H: Host> {
    /// Only `memlimit` bounds these.
    Flows(Flows<H>, Round<H>),
    /// The queue and its limit.
    Fifo(Fifo<H>, Bytes),
}

impl<H: Host> BestEffort<H> {
    pub(super) fn new(config: Config) -> Result<Self, OutOfMemory> {
        Ok(match config {
            Config::Flows(law, quantum) => Self::Flows(
                Flows::new(ALL_FLOWS.len, law)?,
                Round::new(ALL_FLOWS.len, quantum)?,
            ),
            Config::Fifo(limit) => Self::Fifo(Fifo::default(), limit),
        })
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        match self {
            Self::Flows(_, round) => round.is_empty(),
            Self::Fifo(fifo, _) => fifo.is_empty(),
        }
    }

    #[inline(never)]
    pub(super) fn enqueue(&mut self, packet: H::Packet) -> Result<(), Rejected<H>> {
        if let Self::Fifo(fifo, limit) = self {
            if fifo.wire() + packet.note().wire > *limit && !fifo.is_empty() {
                return Err(Rejected(packet, Cause::Overflow));
            }
        }
        self.push(packet);
        Ok(())
    }

    #[inline(always)]
    fn push(&mut self, packet: H::Packet) {
        match self {
            Self::Flows(flows, round) => {
                let wire = packet.note().wire;
                if let (flow, true) = flows.push(ALL_FLOWS, packet) {
                    round.join_sparse(flow, wire);
                }
            }
            Self::Fifo(fifo, _) => fifo.push(packet),
        }
    }

    /// Gives a packet unless it is empty: whatever it drops, it keeps one to send.
    #[inline]
    pub(super) fn dequeue(&mut self, cx: &mut Context<'_, H>) -> Option<H::Packet> {
        match self {
            Self::Flows(flows, round) => round.dequeue(flows, cx),
            Self::Fifo(fifo, _) => fifo.pop(),
        }
    }

    pub(super) fn evict(&mut self, arriving: Class) -> Option<H::Packet> {
        match self {
            Self::Fifo(..) if arriving == Class::BestEffort => None,
            _ => self.drain(),
        }
    }

    pub(super) fn drain(&mut self) -> Option<H::Packet> {
        match self {
            Self::Flows(flows, round) => flows.pop_longest(|flow| round.leave(flow)),
            Self::Fifo(fifo, _) => fifo.pop(),
        }
    }

    pub(super) fn take_over(&mut self, old: &mut Self) {
        match (self, old) {
            (Self::Flows(flows, round), Self::Flows(old_flows, old_round)) => {
                flows.take_over(old_flows);
                round.take_over(old_round);
            }
            (Self::Fifo(fifo, _), Self::Fifo(old, _)) => mem::swap(fifo, old),
            (new, old) => {
                while let Some(packet) = old.drain() {
                    new.push(packet);
                }
            }
        }
    }
}
