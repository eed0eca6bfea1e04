// SPDX-License-Identifier: GPL-2.0

//! Active Drop Queue, after Huang, Guérin and Gupta, "Supporting Excess Real-time Traffic with
//! Active Drop Queue".
//!
//! Conformant packets are never dropped or late. Excess packets share what is left with best
//! effort, and are dropped once they can no longer be on time: by *synchronization*, when a
//! conformant packet that came after them leaves, or by *clean-up*, when their turn comes.

mod best_effort;
mod excess;
mod joint;
mod scf;

use crate::contract::Contract;
use crate::ring::Position;
use crate::{Bytes, Cause, Class, Configure, Context, Discipline, Host, List, Next};
use crate::{OutOfMemory, Packet, PerClass, Refusal, Rejected, Setup};
use best_effort::BestEffort;
use core::mem;
use excess::Excess;
use intime_uapi::{kind, option::WHOLE, Attr, Kind};
use joint::Joint;
use scf::Scf;

const DEFAULT_SHARE: u64 = WHOLE / 5;

#[derive(Clone, Copy, Debug)]
enum Scheduler {
    Joint(Joint),
    Scf(Scf),
}

/// ADQ's settings.
#[derive(Clone, Debug)]
pub struct Config {
    contract: Contract,
    scheduler: Scheduler,
    ordered: bool,
    largest: Bytes,
    excess_limit: Bytes,
    best_effort: best_effort::Config,
}

impl Configure for Config {
    const KIND: &'static Kind = &kind::ADQ;

    fn configure(setup: &mut Setup<'_>) -> Result<Self, Refusal> {
        let link = setup.stages.link;
        let share = setup.value(Attr::Share, DEFAULT_SHARE);
        let joint = setup.value(Attr::Scheduler, 0) == 0;
        let contract = Contract::admit(setup, if joint { 1 } else { scf::BLOCKERS })?;
        Ok(Self {
            contract,
            scheduler: match joint {
                true => Scheduler::Joint(Joint::new(share, link.largest)),
                false => Scheduler::Scf(Scf::new(&contract, share, &link)),
            },
            ordered: setup.value(Attr::Ordered, 1) != 0,
            largest: link.largest,
            // No more than this could be sent in time.
            excess_limit: link.bandwidth.bytes(contract.budget) + link.largest,
            best_effort: best_effort::Config::new(setup),
        })
    }
}

/// Active Drop Queue.
pub struct Adq<H: Host> {
    contract: Contract,
    scheduler: Scheduler,
    ordered: bool,
    /// The meter bounds this queue. Each packet's `order` points to the end of its segment.
    conformant: H::List,
    excess: Excess<H>,
    best_effort: BestEffort<H>,
}

impl<H: Host> Adq<H> {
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
            if !self.excess_may_pass() || cx.now >= head.note().arrived + self.contract.hold {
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

    #[inline(always)]
    fn charge(&mut self, class: Class, wire: Bytes, best_effort: bool) {
        match (&mut self.scheduler, class) {
            (Scheduler::Scf(scf), _) => scf.sent(class, wire),
            (Scheduler::Joint(joint), Class::BestEffort) => joint.best_effort_sent(wire),
            (Scheduler::Joint(joint), Class::Excess) if best_effort => joint.excess_sent(wire),
            (Scheduler::Joint(_), _) => {}
        }
    }
}

impl<H: Host> Discipline<H> for Adq<H> {
    type Config = Config;

    fn new(config: Config) -> Result<Self, OutOfMemory> {
        Ok(Self {
            contract: config.contract,
            scheduler: config.scheduler,
            ordered: config.ordered,
            conformant: H::List::default(),
            excess: Excess::new(config.excess_limit, config.largest)?,
            best_effort: BestEffort::new(config.best_effort)?,
        })
    }

    #[inline(always)]
    fn enqueue(
        &mut self,
        mut packet: H::Packet,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Rejected<H>> {
        match packet.note().class {
            Class::Conformant => {
                packet.set_order(self.excess.end_segment());
                self.conformant.push(packet);
                Ok(())
            }
            Class::Excess => self.excess.push(packet, &mut cx.lend()),
            Class::BestEffort => self.best_effort.enqueue(packet),
        }
    }

    #[inline(always)]
    fn dequeue(&mut self, cx: &mut Context<'_, H>) -> Next<H::Packet> {
        let best_effort = cx.child_waiting || !self.best_effort.is_empty();
        let class = match &self.scheduler {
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
            Class::BestEffort => self.best_effort.dequeue(&mut cx.lend()),
        };
        match packet {
            Some(packet) => {
                self.charge(class, packet.note().wire, best_effort);
                Next::Packet(packet)
            }
            None if cx.child_waiting => Next::Child,
            None => Next::Nothing,
        }
    }

    /// Conformant packets stay. Of the other classes, the one that holds more memory gives way.
    fn evict(&mut self, arriving: Class, cx: &Context<'_, H>) -> Option<H::Packet> {
        if cx.memory(Class::Excess) > cx.memory(Class::BestEffort) {
            self.excess.pop()
        } else {
            self.best_effort.evict(arriving)
        }
    }

    fn drain(&mut self) -> Option<H::Packet> {
        let real_time = self.conformant.pop().or_else(|| self.excess.pop());
        real_time.or_else(|| self.best_effort.drain())
    }

    fn take_over(&mut self, old: &mut Self) {
        mem::swap(&mut self.conformant, &mut old.conformant);
        self.excess.take_over(&mut old.excess);
        self.best_effort.take_over(&mut old.best_effort);
        match (&mut self.scheduler, &old.scheduler) {
            (Scheduler::Joint(new), Scheduler::Joint(old)) => new.take_over(old),
            (Scheduler::Scf(new), Scheduler::Scf(old)) => new.take_over(old),
            _ => {}
        }
    }

    fn child_sent(&mut self, wire: Bytes) {
        self.charge(Class::BestEffort, wire, true);
    }
}
