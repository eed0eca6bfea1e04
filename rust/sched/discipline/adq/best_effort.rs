// SPDX-License-Identifier: GPL-2.0

//! ADQ's best effort: flow queues with CoDel that hosts share fairly, or one queue.

use crate::fifo::Fifo;
use crate::fq::{Defaults, Fair, Settings, DEFAULT_FLOWS};
use crate::{Bytes, Cause, Class, Context, Host, List, Nanos};
use crate::{OutOfMemory, Packet, Refusal, Rejected, Setup};
use core::{iter, mem};
use intime_uapi::{dscp, Attr};

/// The one queue holds this much of the link's time, or this many of the largest packets if that
/// is more.
const FIFO_TIME: Nanos = Nanos::from_millis(100);
const FIFO_PACKETS: u64 = 16;

const DEFAULTS: Defaults = Defaults {
    hosts: true,
    background: dscp::BACKGROUND,
    patient: false,
};

/// The settings of the best-effort queue.
#[derive(Clone, Copy, Debug)]
pub(super) enum Config {
    /// With the cost of the largest packet, which may be a super-packet.
    Flows(Settings, Bytes),
    Fifo(Bytes),
}

impl Config {
    #[inline(never)]
    pub(super) fn new(setup: &mut Setup<'_>) -> Result<Self, Refusal> {
        let link = setup.stages.link;
        if setup.value(Attr::BestEffort, 0) == 0 {
            return Ok(Self::Flows(Settings::new(setup, DEFAULTS)?, link.longest));
        }
        let limit = link.bandwidth.bytes(FIFO_TIME);
        Ok(Self::Fifo(limit.max(link.longest.times(FIFO_PACKETS))))
    }
}

/// The best-effort queue.
pub(super) enum BestEffort<H: Host> {
    /// Only `memlimit` bounds these.
    Flows(Fair<H>),
    /// The queue and its limit.
    Fifo(Fifo<H>, Bytes),
}

impl<H: Host> BestEffort<H> {
    pub(super) fn new(config: Config) -> Result<Self, OutOfMemory> {
        Ok(match config {
            Config::Flows(settings, largest) => {
                Self::Flows(Fair::new(DEFAULT_FLOWS, largest, largest, &settings)?)
            }
            Config::Fifo(limit) => Self::Fifo(Fifo::default(), limit),
        })
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        match self {
            Self::Flows(fair) => fair.is_empty(),
            Self::Fifo(fifo, _) => fifo.is_empty(),
        }
    }

    #[inline(always)]
    pub(super) fn enqueue(
        &mut self,
        packet: H::Packet,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Rejected<H>> {
        match self {
            Self::Flows(fair) => fair.enqueue(packet, cx),
            Self::Fifo(fifo, limit) => {
                if fifo.wire() + packet.note().wire > *limit && !fifo.is_empty() {
                    return Err(Rejected(packet, Cause::Overflow));
                }
                fifo.push(packet);
            }
        }
        Ok(())
    }

    /// Gives a packet unless it is empty: whatever it drops, it keeps one to send.
    #[inline]
    pub(super) fn dequeue(&mut self, cx: &mut Context<'_, H>) -> Option<H::Packet> {
        match self {
            Self::Flows(fair) => fair.dequeue(cx),
            Self::Fifo(fifo, _) => fifo.pop(),
        }
    }

    /// The cost of the packet that [`BestEffort::dequeue`] would give, if that is a sparse flow's.
    #[inline]
    pub(super) fn sparse_head(&self) -> Option<Bytes> {
        match self {
            Self::Flows(fair) => fair.sparse_head(),
            Self::Fifo(..) => None,
        }
    }

    /// Takes the oldest packet of the flow queue that this one's flow uses, whatever CoDel would
    /// make of it. It is still in the ledger.
    pub(super) fn take_flow(&mut self, packet: &mut H::Packet) -> Option<H::Packet> {
        match self {
            Self::Flows(fair) => fair.take_flow(packet),
            Self::Fifo(..) => None,
        }
    }

    pub(super) fn evict(&mut self, arriving: Class) -> Option<H::Packet> {
        match self {
            Self::Flows(fair) => fair.evict(),
            Self::Fifo(..) if arriving == Class::BestEffort => None,
            Self::Fifo(fifo, _) => fifo.pop(),
        }
    }

    pub(super) fn drain(&mut self) -> Option<H::Packet> {
        match self {
            Self::Flows(fair) => fair.drain(),
            Self::Fifo(fifo, _) => fifo.pop(),
        }
    }

    pub(super) fn take_over(&mut self, old: &mut Self) {
        match (self, old) {
            (Self::Flows(fair), Self::Flows(old)) => fair.take_over(old),
            (Self::Fifo(fifo, _), Self::Fifo(old, _)) => mem::swap(fifo, old),
            (Self::Flows(fair), old) => iter::from_fn(|| old.drain()).for_each(|p| fair.push(p)),
            (Self::Fifo(fifo, _), old) => iter::from_fn(|| old.drain()).for_each(|p| fifo.push(p)),
        }
    }
}
