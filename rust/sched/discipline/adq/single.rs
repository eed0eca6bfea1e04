// SPDX-License-Identifier: GPL-2.0

//! The real-time queues under the papers' single contract.
//!
//! Conformant packets are never dropped or late. Excess packets share what is left with best
//! effort, and are dropped once they can no longer be on time: by *synchronization*, when a
//! conformant packet that came after them leaves, or by *clean-up*, when their turn comes.

use super::excess::Excess;
use super::joint::Joint;
use super::scf::Scf;
use crate::contract::{Contract, JITTER};
use crate::fifo::Fifo;
use crate::link::Link;
use crate::meter::reservation::Grant;
use crate::ring::Position;
use crate::units::fraction_of;
use crate::{Bytes, Cause, Class, Context, Host, List, Nanos};
use crate::{OutOfMemory, Packet, PerClass, Rate, Rejected};
use core::mem;

#[derive(Clone, Copy, Debug)]
pub(super) enum Scheduler {
    Joint(Joint),
    Scf(Scf),
}

/// The settings of the two queues.
#[derive(Clone, Copy, Debug)]
pub(super) struct Config {
    pub(super) contract: Contract,
    pub(super) scheduler: Scheduler,
    pub(super) ordered: bool,
    pub(super) largest: Bytes,
    pub(super) excess_limit: Bytes,
    /// The longest queue that a rescued packet may end.
    pub(super) room: Nanos,
    /// `rate`, in parts of 2^64 of the link.
    pub(super) load: u64,
}

impl Config {
    /// What reservations may take: their bursts come out of the time for which packets are held back.
    /// ScfQueue has no such time to give.
    pub(super) fn reservable(&self, bandwidth: Rate) -> Grant {
        let rate = self.contract.rate;
        match self.scheduler {
            Scheduler::Joint(_) => Grant {
                rate,
                burst: bandwidth.bytes(self.contract.hold) - rate.bytes(JITTER),
            },
            Scheduler::Scf(_) => Grant::default(),
        }
    }
}

/// The conformant and excess queues, and their scheduler.
pub(super) struct Single<H: Host> {
    contract: Contract,
    scheduler: Scheduler,
    ordered: bool,
    room: Nanos,
    load: u64,
    /// How long the bursts of all reservations take to send.
    pub(super) reserved: Nanos,
    /// The meter bounds this queue. Each packet's `order` points to the end of its segment.
    conformant: Fifo<H>,
    /// How much of it may not be held back.
    urgent: Bytes,
    excess: Excess<H>,
}

impl<H: Host> Single<H> {
    pub(super) fn new(config: &Config) -> Result<Self, OutOfMemory> {
        Ok(Self {
            contract: config.contract,
            scheduler: config.scheduler,
            ordered: config.ordered,
            room: config.room,
            load: config.load,
            reserved: Nanos::ZERO,
            conformant: Fifo::default(),
            urgent: Bytes::ZERO,
            excess: Excess::new(config.excess_limit, config.largest)?,
        })
    }

    /// Whether one more conformant packet would be on time if none were held back, and so would
    /// those for which the contract has earned tokens in the time `saved`.
    #[inline]
    pub(super) fn has_time_for(&self, wire: Bytes, saved: Nanos, link: &Link) -> bool {
        let saved = Nanos(fraction_of(saved.0, self.load));
        link.time(self.conformant.wire() + wire) + saved + self.reserved <= self.room
    }

    /// The contract.
    pub(super) fn contract(&self) -> &Contract {
        &self.contract
    }

    /// Holds back none of the conformant packets that wait.
    #[inline]
    pub(super) fn hurry(&mut self) {
        self.urgent = self.conformant.wire();
    }

    #[inline(always)]
    pub(super) fn push_conformant(&mut self, mut packet: H::Packet) {
        packet.set_order(self.excess.end_segment());
        self.conformant.push(packet);
    }

    #[inline(always)]
    pub(super) fn push_excess(
        &mut self,
        packet: H::Packet,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Rejected<H>> {
        self.excess.push(packet, &mut cx.lend())
    }

    /// Whether JointQueue has nothing to choose from. ScfQueue's clock moves on for best effort too.
    #[inline(always)]
    pub(super) fn is_idle(&self) -> bool {
        matches!(self.scheduler, Scheduler::Joint(_))
            && self.conformant.is_empty()
            && self.excess.is_empty()
    }

    /// Takes a conformant packet, if JointQueue has no excess to hold it back for.
    #[inline(always)]
    pub(super) fn uncontested(&mut self) -> Option<H::Packet> {
        let is_plain = matches!(self.scheduler, Scheduler::Joint(_)) && self.urgent == Bytes::ZERO;
        match is_plain && self.excess.is_empty() {
            true => self.conformant.pop(),
            false => None,
        }
    }

    /// Takes the real-time packet to send, unless it is best effort's turn.
    #[inline(never)]
    pub(super) fn dequeue(
        &mut self,
        best_effort: bool,
        cx: &mut Context<'_, H>,
    ) -> Option<H::Packet> {
        let class = match &self.scheduler {
            _ if self.urgent != Bytes::ZERO => self.pick_urgent(),
            Scheduler::Joint(joint) => self.pick_joint(joint.favours_excess(), best_effort, cx),
            Scheduler::Scf(_) => self.pick_scf(best_effort, &mut cx.lend()),
        };
        let packet = match class {
            Class::Conformant => {
                // Synchronization: what came before this packet may not follow it.
                if let Some(end) = self
                    .first_segment()
                    .filter(|&end| self.excess.precedes(end))
                {
                    self.excess.drop_before(end, Cause::Order, &mut cx.lend());
                }
                self.conformant.pop()
            }
            Class::Excess => self.excess.pop(),
            Class::BestEffort => None,
        }?;
        self.charge(class, packet.note().wire, best_effort);
        Some(packet)
    }

    #[cold]
    fn pick_urgent(&mut self) -> Class {
        let head = self.conformant.head();
        self.urgent -= head.map_or(self.urgent, |packet| packet.note().wire);
        Class::Conformant
    }

    /// The end of the segment that must leave, or be dropped, before the oldest conformant packet.
    #[inline]
    fn first_segment(&self) -> Option<Position> {
        let head = self.conformant.head().filter(|_| self.ordered)?;
        Some(head.note().order)
    }

    /// Whether the oldest excess packet could be sent before the oldest conformant one.
    #[inline]
    fn excess_may_pass(&self) -> bool {
        match self.first_segment() {
            Some(end) => self.excess.precedes(end),
            None => !self.excess.is_empty(),
        }
    }

    #[inline]
    fn clean_up(&mut self, cx: &mut Context<'_, H>) {
        self.excess
            .clean_up(self.first_segment(), &self.contract, cx);
    }

    /// JointQueue. SCED+ holds a conformant packet back until it is eligible, so that excess
    /// packets can go first. With none that could, holding it back would gain nothing.
    #[inline(always)]
    fn pick_joint(
        &mut self,
        excess_turn: bool,
        best_effort: bool,
        cx: &mut Context<'_, H>,
    ) -> Class {
        if let Some(head) = self.conformant.head() {
            let is_due = || cx.now + self.reserved >= head.note().arrived + self.contract.hold;
            if !self.excess_may_pass() || is_due() {
                return Class::Conformant;
            }
        }
        if (excess_turn || !best_effort) && !self.excess.is_empty() {
            self.clean_up(&mut cx.lend());
            if self.excess_may_pass() {
                return Class::Excess;
            }
            if !self.conformant.is_empty() {
                return Class::Conformant;
            }
        }
        Class::BestEffort
    }

    /// ScfQueue. The cost of best effort's next packet is not known until it is taken.
    #[inline(never)]
    fn pick_scf(&mut self, best_effort: bool, cx: &mut Context<'_, H>) -> Class {
        self.clean_up(cx);
        let wire = |packet: &H::Packet| packet.note().wire;
        let heads = PerClass([
            self.conformant.head().map(wire),
            self.excess.head().map(wire),
            best_effort.then_some(cx.link.largest),
        ]);
        let picked = match &mut self.scheduler {
            Scheduler::Scf(scf) => scf.pick(heads),
            Scheduler::Joint(_) => None,
        };
        match picked {
            Some(Class::Excess) if !self.excess_may_pass() => Class::Conformant,
            picked => picked.unwrap_or(Class::BestEffort),
        }
    }

    /// Charges for a packet that was sent, while `best_effort` waited or not.
    #[inline(always)]
    pub(super) fn charge(&mut self, class: Class, wire: Bytes, best_effort: bool) {
        match (&mut self.scheduler, class) {
            (Scheduler::Scf(scf), _) => scf.sent(class, wire),
            (Scheduler::Joint(joint), Class::BestEffort) => joint.best_effort_sent(wire),
            (Scheduler::Joint(joint), Class::Excess) if best_effort => joint.excess_sent(wire),
            (Scheduler::Joint(_), _) => {}
        }
    }

    /// Gives up the oldest excess packet, for its memory.
    pub(super) fn evict(&mut self) -> Option<H::Packet> {
        self.excess.pop()
    }

    /// Gives up the packets in the order that they came.
    pub(super) fn drain(&mut self) -> Option<H::Packet> {
        self.urgent = Bytes::ZERO;
        match self.conformant.head() {
            Some(head) if !self.excess.precedes(head.note().order) => self.conformant.pop(),
            _ => self.excess.pop(),
        }
    }

    pub(super) fn take_over(&mut self, old: &mut Self) {
        mem::swap(&mut self.conformant, &mut old.conformant);
        self.urgent = old.urgent;
        self.excess.take_over(&mut old.excess);
        match (&mut self.scheduler, &old.scheduler) {
            (Scheduler::Joint(new), Scheduler::Joint(old)) => new.take_over(old),
            (Scheduler::Scf(new), Scheduler::Scf(old)) => new.take_over(old),
            _ => {}
        }
    }
}
