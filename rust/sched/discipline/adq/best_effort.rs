// SPDX-License-Identifier: GPL-2.0

//! ADQ's best effort: flow queues with CoDel that hosts share fairly, or one queue.

use crate::fq::{Defaults, Fair, Settings, DEFAULT_FLOWS};
use crate::storage::fifo::Fifo;
use crate::{Bytes, Cause, Class, Context, Host, List, Nanos};
use crate::{OutOfMemory, Packet, Refusal, Rejected, Setup};
use core::{iter, mem};
use intime_uapi::{dscp, Attr};

/// The one queue holds this much of the link's time, or this many of the largest packets if that
/// is more.
const FIFO_TIME: Nanos = Nanos::from_millis(100);
const FIFO_PACKETS: u64 = 16;

/// The most super-packets that one dequeue drops for their length.
const MOST_DROPS: usize = 32;

/// The settings of the best-effort queue.
#[derive(Clone, Copy, Debug)]
pub(super) enum Config {
    /// With the cost of the largest packet, which may be a super-packet.
    Flows(Settings, Bytes),
    Fifo(Bytes),
}

impl Config {
    /// Reads the options. With `two_bounds`, a sender's mark or a provider's is trusted less.
    pub(super) fn new(setup: &mut Setup<'_>, two_bounds: bool) -> Result<Self, Refusal> {
        let link = setup.stages.link;
        // Some providers mark all that they deliver CS1. Nobody sets LE by mistake (RFC 8622).
        let background = match setup.given(Attr::Realtime) {
            _ if !two_bounds => dscp::BACKGROUND,
            Some(0) => 0,
            _ if link.ingress => dscp::LOWER_EFFORT,
            _ => dscp::BACKGROUND,
        };
        let defaults = Defaults {
            hosts: true,
            background,
            patient: false,
        };
        if setup.value(Attr::BestEffort, 0) == 0 {
            return Ok(Self::Flows(Settings::new(setup, defaults)?, link.longest));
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

/// The hosts that have best effort waiting.
#[derive(Clone, Copy)]
pub(super) struct Rivals {
    pub(super) others: u64,
    /// Whether the host that asks is among them too.
    pub(super) own: bool,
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

    #[inline(always)]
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

    /// Gives a packet and its cost, unless it is empty or has much to drop.
    ///
    /// A super-packet that was queued before the link became much slower is dropped. It would keep
    /// voice waiting for longer than any bound allows, and its sender must slow down in any case.
    #[inline(always)]
    pub(super) fn dequeue(&mut self, cx: &mut Context<'_, H>) -> Option<(H::Packet, Bytes)> {
        let packet = self.pop(cx)?;
        let packet = match cx.link.is_too_long(packet.note().wire) {
            true => self.drop_too_long(packet, cx)?,
            false => packet,
        };
        let wire = packet.note().wire;
        Some((packet, wire))
    }

    #[inline(always)]
    fn pop(&mut self, cx: &mut Context<'_, H>) -> Option<H::Packet> {
        match self {
            Self::Flows(fair) => fair.dequeue(cx),
            Self::Fifo(fifo, _) => fifo.pop(),
        }
    }

    /// The first that may be sent, of this packet and those after it.
    #[cold]
    fn drop_too_long(&mut self, first: H::Packet, cx: &mut Context<'_, H>) -> Option<H::Packet> {
        let mut first = Some(first);
        for _ in 0..MOST_DROPS {
            let packet = first.take().or_else(|| self.pop(cx))?;
            if !cx.link.is_too_long(packet.note().wire) || packet.segments() == 1 {
                return Some(packet);
            }
            cx.discard(packet, Cause::Congestion);
            cx.unfinished = true;
        }
        None
    }

    #[inline]
    pub(super) fn is_background(&self, packet: &H::Packet) -> bool {
        matches!(self, Self::Flows(fair) if fair.is_background(packet))
    }

    /// The cost of the oldest packet in the queue that this one's flow uses.
    #[inline]
    pub(super) fn oldest_of_flow(&mut self, packet: &mut H::Packet) -> Option<Bytes> {
        match self {
            Self::Flows(fair) => fair.oldest_of_flow(packet),
            Self::Fifo(fifo, _) => fifo.head().map(|head| head.note().wire),
        }
    }

    /// Counts a packet that has gone ahead against the turns of the host with this hash.
    #[inline]
    pub(super) fn charge(&mut self, host: u32, wire: Bytes) {
        if let Self::Flows(fair) = self {
            fair.charge(host, wire);
        }
    }

    /// Who has packets waiting, as the host with this hash sees it. One queue, or a grafted qdisc,
    /// counts as one other host.
    #[inline(always)]
    pub(super) fn rivals(&self, host: u32, child_waiting: bool) -> Rivals {
        let (hosts, own) = match self {
            Self::Flows(fair) => (fair.hosts(), fair.holds_host(host)),
            Self::Fifo(fifo, _) => ((!fifo.is_empty()).into(), false),
        };
        let others = hosts.saturating_sub(own.into()).max(child_waiting.into());
        Rivals {
            others: others.into(),
            own,
        }
    }

    /// Takes the oldest packet of the queue that this one's flow uses, whatever CoDel would make of
    /// it. It is still in the ledger.
    pub(super) fn take_oldest_of_flow(&mut self, packet: &mut H::Packet) -> Option<H::Packet> {
        match self {
            Self::Flows(fair) => fair.take_flow(packet),
            Self::Fifo(fifo, _) => fifo.pop(),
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

    /// Whether these settings would leave every packet in the queue that it is in.
    pub(super) fn can_retune(&self, config: &Config) -> bool {
        match (self, config) {
            (Self::Flows(fair), Config::Flows(settings, _)) => {
                fair.can_retune(DEFAULT_FLOWS, settings)
            }
            (Self::Fifo(..), Config::Fifo(_)) => true,
            _ => false,
        }
    }

    pub(super) fn retune(&mut self, config: &Config) {
        match (self, config) {
            (Self::Flows(fair), Config::Flows(settings, largest)) => {
                fair.retune(*largest, *largest, settings);
            }
            (Self::Fifo(_, limit), Config::Fifo(new)) => *limit = *new,
            _ => {}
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
