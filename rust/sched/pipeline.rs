// SPDX-License-Identifier: GPL-2.0

//! A whole qdisc: classifier, meter, discipline, regulator and statistics.

use crate::ledger::Ledger;
use crate::meter::Colour;
use crate::regulator::Regulator;
use crate::setup::Stages;
use crate::{Bin, Bytes, Cause, Class, Context, Discipline, Host, Nanos, Next, Note};
use crate::{OutOfMemory, Packet, Plan, Rejected};
use core::mem;
use intime_uapi::stats::Counter;

/// The most packets dropped to find memory for one: enough for the largest to displace the
/// smallest.
const MOST_EVICTIONS: usize = 256;

/// What the link should do now.
#[derive(Debug, PartialEq, Eq)]
pub enum Poll<P> {
    /// Send this packet.
    Send(P),
    /// Send a packet of the grafted qdisc, and report it to [`Pipeline::child_sent`]. If that has
    /// none to give, ask again without it.
    Child,
    /// Ask again at this time.
    Wait(Nanos),
    /// Nothing is queued.
    Empty,
}

/// How the host was asked for a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ask {
    /// To send it now.
    Dequeue,
    /// By a parent that may be one packet early: HFSC and TBF take the next as soon as one has gone.
    Peek,
}

/// A discipline and the stages around it.
///
/// The discipline comes last, so that a `Pipeline<H, ()>` is the start of any other. The kernel puts
/// the two together on the heap, since its stack has no room for the whole.
#[repr(C)]
pub struct Pipeline<H: Host, D> {
    stages: Stages,
    regulator: Regulator,
    ledger: Ledger<H>,
    discipline: D,
}

impl<H: Host, D> Pipeline<H, D> {
    /// Where in it the discipline is, in bytes.
    pub const DISCIPLINE_OFFSET: usize = mem::offset_of!(Self, discipline);

    /// Allocates the stages around a discipline.
    #[inline(always)]
    pub fn around(stages: Stages, discipline: D) -> Result<Self, OutOfMemory> {
        Ok(Self {
            ledger: Ledger::new()?,
            stages,
            regulator: Regulator::default(),
            discipline,
        })
    }
}

impl<H: Host, D: Discipline<H>> Pipeline<H, D> {
    /// Allocates an empty qdisc.
    pub fn new(plan: Plan<D::Config>) -> Result<Self, OutOfMemory> {
        Self::around(plan.stages, D::new(plan.config)?)
    }

    /// The class that a packet's firewall mark or code point asks for.
    #[inline(always)]
    pub fn classify(&self, packet: &H::Packet) -> Class {
        self.stages.classifier.classify(packet)
    }

    /// Meters and queues a packet of `class`, and says whether it was queued. If not, it is in
    /// `bin`; either way, so are the packets that were dropped to make room.
    #[inline(always)]
    pub fn enqueue(
        &mut self,
        mut packet: H::Packet,
        mut class: Class,
        now: Nanos,
        bin: &mut H::Bin,
    ) -> bool {
        let wire = self.stages.link.cost(&packet);
        let note = |class| Note {
            arrived: now,
            wire,
            order: 0,
            class,
        };
        if class == Class::Conformant {
            let colour = self.stages.meter.colour(wire, now);
            if colour != Colour::Green {
                let Some(lower) = self.demote(&mut packet, colour) else {
                    packet.set_note(note(Class::Excess));
                    self.ledger.count(Class::Excess, Counter::DropPeak);
                    bin.discard(packet, Cause::Peak);
                    return false;
                };
                class = lower;
            }
        }

        let memory = Bytes(self.ledger.total(Counter::Memory)) + packet.memory();
        if memory > self.stages.memlimit && !self.make_room(packet.memory(), class, now, bin) {
            packet.set_note(note(class));
            self.ledger.count(class, Counter::DropMemory);
            bin.discard(packet, Cause::Memory);
            return false;
        }

        self.ledger.enter(class, &packet);
        packet.set_note(note(class));
        let (discipline, mut cx) = self.split(now, false, bin);
        let outcome = discipline.enqueue(packet, &mut cx);
        outcome
            .map_err(|Rejected(packet, cause)| cx.discard(packet, cause))
            .is_ok()
    }

    /// The class of a packet that the meter did not find green, unless it is to be dropped.
    #[inline]
    fn demote(&mut self, packet: &mut H::Packet, colour: Colour) -> Option<Class> {
        self.ledger.count(Class::Conformant, Counter::Demoted);
        let class = match colour {
            Colour::Red => self.stages.red?,
            _ => Class::Excess,
        };
        if let Some(dscp) = self.stages.remark {
            packet.set_dscp(dscp);
        }
        Some(class)
    }

    /// Evicts packets until `needed` more bytes fit within `memlimit`. Just after the limit was
    /// lowered it is enough that memory does not grow, so that the change itself drops nothing.
    #[cold]
    fn make_room(&mut self, needed: Bytes, class: Class, now: Nanos, bin: &mut H::Bin) -> bool {
        let used = |ledger: &Ledger<H>| Bytes(ledger.total(Counter::Memory));
        if needed > self.stages.memlimit {
            return false;
        }
        let goal = self.stages.memlimit.max(used(&self.ledger)) - needed;
        let (discipline, mut cx) = self.split(now, false, bin);
        for _ in 0..MOST_EVICTIONS {
            let Some(victim) = discipline.evict(class, &cx) else {
                break;
            };
            cx.discard(victim, Cause::Memory);
            if used(cx.ledger) <= goal {
                return true;
            }
        }
        false
    }

    /// Says what the link should do now. Packets dropped on the way go to `bin`.
    #[inline]
    pub fn dequeue(
        &mut self,
        now: Nanos,
        child_waiting: bool,
        bin: &mut H::Bin,
    ) -> Poll<H::Packet> {
        self.poll(Ask::Dequeue, now, child_waiting, bin)
    }

    /// Like [`Pipeline::dequeue`]. If a parent paces the link and peeks, the discipline plans for
    /// a packet that starts when one more has gone.
    #[inline(always)]
    pub fn poll(
        &mut self,
        ask: Ask,
        now: Nanos,
        child_waiting: bool,
        bin: &mut H::Bin,
    ) -> Poll<H::Packet> {
        if self.is_empty() && !child_waiting {
            self.regulator.rest();
            return Poll::Empty;
        }
        if let Some(time) = self.regulator.busy_until(now) {
            return Poll::Wait(time);
        }
        let start = match ask == Ask::Peek && !self.stages.shaped {
            true => now + self.stages.link.blocking,
            false => now,
        };
        let (discipline, mut cx) = self.split(start, child_waiting, bin);
        let packet = match discipline.dequeue(&mut cx) {
            Next::Packet(packet) => packet,
            Next::Child => return Poll::Child,
            Next::Nothing => {
                self.regulator.rest();
                return Poll::Empty;
            }
        };

        let Note {
            arrived,
            wire,
            class,
            ..
        } = packet.note();
        let delay = now + self.stages.link.time(wire) - arrived;
        self.ledger.leave(class, &packet);
        self.ledger.sent(class, packet.length());
        self.ledger.delayed(class, delay);
        if delay > self.stages.deadline && class != Class::BestEffort {
            self.ledger.count(class, Counter::Late);
        }
        self.charge(wire, now, child_waiting);
        Poll::Send(packet)
    }

    /// Accounts for the packet that the grafted qdisc gave after [`Poll::Child`].
    pub fn child_sent(&mut self, packet: &H::Packet, now: Nanos, child_waiting: bool) {
        let wire = self.stages.link.cost(packet);
        self.discipline.child_sent(wire);
        self.ledger.sent(Class::BestEffort, packet.length());
        self.charge(wire, now, child_waiting);
    }

    #[inline]
    fn charge(&mut self, wire: Bytes, now: Nanos, child_waiting: bool) {
        if self.stages.shaped {
            let more = child_waiting || !self.is_empty();
            self.regulator.charge(&self.stages.link, wire, now, more);
        }
    }

    #[inline]
    fn split<'a>(
        &'a mut self,
        now: Nanos,
        child_waiting: bool,
        bin: &'a mut H::Bin,
    ) -> (&'a mut D, Context<'a, H>) {
        let cx = Context {
            now,
            link: &self.stages.link,
            child_waiting,
            ledger: &mut self.ledger,
            bin,
        };
        (&mut self.discipline, cx)
    }

    /// Hands every queued packet to `each`, and leaves the link free. They do not count as dropped.
    pub fn reset(&mut self, mut each: impl FnMut(H::Packet)) {
        while let Some(packet) = self.discipline.drain() {
            self.ledger.leave(packet.note().class, &packet);
            each(packet);
        }
        self.regulator = Regulator::default();
    }

    /// Takes the packets and statistics of the qdisc that it replaces when options change. No
    /// packet is dropped, and nothing is allocated or freed.
    pub fn take_over(&mut self, old: &mut Self, now: Nanos) {
        self.stages.meter.take_over(&old.stages.meter, now);
        self.discipline.take_over(&mut old.discipline);
        mem::swap(&mut self.ledger, &mut old.ledger);
        if self.stages.shaped {
            self.regulator = old.regulator;
        }
    }

    /// Whether no packet is queued.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.ledger.total(Counter::Queued) == 0
    }

    /// The statistics.
    pub fn ledger(&self) -> &Ledger<H> {
        &self.ledger
    }

    /// The statistics, for adding what happened outside the pipeline.
    pub fn ledger_mut(&mut self) -> &mut Ledger<H> {
        &mut self.ledger
    }

    /// The settings of the stages around the discipline.
    pub fn stages(&self) -> &Stages {
        &self.stages
    }
}
