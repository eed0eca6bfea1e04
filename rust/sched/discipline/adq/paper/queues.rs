// SPDX-License-Identifier: GPL-2.0

//! The paper's conformant and excess queues, and the choice between them and best effort.

use super::super::share::Share;
use super::excess::Excess;
use super::scf::Scf;
use super::Params;
use crate::storage::fifo::Fifo;
use crate::storage::ring::Position;
use crate::{Bytes, Cause, Class, Context, Host, List};
use crate::{OutOfMemory, Packet, PerClass, Rejected};
use core::mem;

#[derive(Clone, Copy, Debug)]
pub(super) enum Scheduler {
    Joint(Share),
    Scf(Scf),
}

impl Scheduler {
    /// Takes the settings of `new`, and keeps what each class has earned.
    fn retune(&mut self, new: &Self) {
        match (&mut *self, new) {
            (Self::Joint(share), Self::Joint(new)) => share.retune(new),
            (Self::Scf(scf), Self::Scf(new)) => scf.retune(new),
            _ => *self = *new,
        }
    }
}

/// The conformant and excess queues, and their scheduler.
pub(super) struct Queues<H: Host> {
    scheduler: Scheduler,
    /// The meter bounds this queue. Each packet's `order` points to the end of its segment.
    conformant: Fifo<H>,
    /// How much of it may not be held back.
    urgent: Bytes,
    excess: Excess<H>,
}

impl<H: Host> Queues<H> {
    pub(super) fn new(params: &Params) -> Result<Self, OutOfMemory> {
        Ok(Self {
            excess: Excess::new(params.excess_limit, params.largest)?,
            scheduler: params.scheduler,
            conformant: Fifo::default(),
            urgent: Bytes::ZERO,
        })
    }

    /// What the conformant packets cost on the link.
    #[inline]
    pub(super) fn conformant(&self) -> Bytes {
        self.conformant.wire()
    }

    /// Holds back none of the conformant packets that wait.
    #[inline]
    pub(super) fn hurry(&mut self) {
        self.urgent = self.conformant.wire();
    }

    #[inline]
    pub(super) fn push_conformant(&mut self, mut packet: H::Packet) {
        packet.set_order(self.excess.end_segment());
        self.conformant.push(packet);
    }

    #[inline]
    pub(super) fn push_excess(
        &mut self,
        packet: H::Packet,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Rejected<H>> {
        self.excess.push(packet, cx)
    }

    /// Takes the real-time packet to send, unless it is best effort's turn.
    #[inline]
    pub(super) fn dequeue(
        &mut self,
        params: &Params,
        best_effort: bool,
        cx: &mut Context<'_, H>,
    ) -> Option<H::Packet> {
        if self
            .excess
            .head()
            .is_some_and(|head| cx.has_stalled(&head.note()))
        {
            self.excess.drop_stale(&params.contract, cx);
        }
        let class = match &self.scheduler {
            _ if cx.is_paused() => return None,
            _ if self.urgent != Bytes::ZERO => self.pick_urgent(),
            Scheduler::Joint(joint) => {
                self.pick_joint(params, joint.favours_excess(), best_effort, cx)
            }
            Scheduler::Scf(_) => self.pick_scf(params, best_effort, cx),
        };
        let packet = match class {
            Class::Conformant => {
                // Synchronization: what came before this packet may not follow it.
                if let Some(end) = self
                    .first_segment(params)
                    .filter(|&end| self.excess.precedes(end))
                {
                    self.excess.drop_before(end, Cause::Order, cx);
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
    fn first_segment(&self, params: &Params) -> Option<Position> {
        let head = self.conformant.head().filter(|_| params.ordered)?;
        Some(head.note().order)
    }

    /// Whether the oldest excess packet could be sent before the oldest conformant one.
    #[inline]
    fn excess_may_pass(&self, params: &Params) -> bool {
        match self.first_segment(params) {
            Some(end) => self.excess.precedes(end),
            None => !self.excess.is_empty(),
        }
    }

    #[inline]
    fn clean_up(&mut self, params: &Params, cx: &mut Context<'_, H>) {
        self.excess
            .clean_up(self.first_segment(params), &params.contract, cx);
    }

    /// JointQueue. SCED+ holds a conformant packet back until it is eligible, so that excess
    /// packets can go first. With none that could, holding it back would gain nothing.
    #[inline]
    fn pick_joint(
        &mut self,
        params: &Params,
        excess_turn: bool,
        best_effort: bool,
        cx: &mut Context<'_, H>,
    ) -> Class {
        if let Some(head) = self.conformant.head() {
            let is_due = || cx.now + params.reserved >= head.note().arrived + params.contract.hold;
            if !self.excess_may_pass(params) || is_due() {
                return Class::Conformant;
            }
        }
        if (excess_turn || !best_effort) && !self.excess.is_empty() {
            self.clean_up(params, cx);
            if self.excess_may_pass(params) {
                return Class::Excess;
            }
            if !self.conformant.is_empty() {
                return Class::Conformant;
            }
        }
        Class::BestEffort
    }

    /// ScfQueue. The cost of best effort's next packet is not known until it is taken.
    fn pick_scf(&mut self, params: &Params, best_effort: bool, cx: &mut Context<'_, H>) -> Class {
        self.clean_up(params, cx);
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
            Some(Class::Excess) if !self.excess_may_pass(params) => Class::Conformant,
            picked => picked.unwrap_or(Class::BestEffort),
        }
    }

    /// Charges for a packet that was sent, while `best_effort` waited or not.
    #[inline]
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

    /// Takes new settings, unless the excess queue has too few slots for them.
    pub(super) fn retune(&mut self, params: &Params) -> bool {
        let fits = self.excess.retune(params.excess_limit, params.largest);
        if fits {
            self.scheduler.retune(&params.scheduler);
        }
        fits
    }

    pub(super) fn take_over(&mut self, old: &mut Self) {
        mem::swap(&mut self.conformant, &mut old.conformant);
        self.urgent = old.urgent;
        self.excess.take_over(&mut old.excess);
        old.scheduler.retune(&self.scheduler);
        self.scheduler = old.scheduler;
    }
}
