// SPDX-License-Identifier: GPL-2.0

//! A whole qdisc: classifier, meter, discipline, regulator and statistics.

mod arrival;
mod change;
mod departure;

use crate::ledger::Ledger;
use crate::link::ingress::Ingress;
use crate::link::regulator::Regulator;
use crate::meter::reservation::Reservations;
use crate::setup::Stages;
use crate::{Bytes, Class, Context, Discipline, Host, Nanos, Note, OutOfMemory, Plan};
use core::mem;
use intime_uapi::flows::Flow;
use intime_uapi::stats::Counter;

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
    ingress: Ingress,
    reservations: Reservations<H>,
    ledger: Ledger<H>,
    discipline: D,
}

impl<H: Host, D> Pipeline<H, D> {
    /// Where in it the discipline is, in bytes.
    pub const DISCIPLINE_OFFSET: usize = mem::offset_of!(Self, discipline);

    /// Allocates the stages around a discipline. It is inlined so that they are made in place.
    #[inline(always)]
    pub fn around(stages: Stages, discipline: D) -> Result<Self, OutOfMemory> {
        Ok(Self {
            ledger: Ledger::new()?,
            stages,
            regulator: Regulator::default(),
            ingress: Ingress::default(),
            reservations: Reservations::default(),
            discipline,
        })
    }
}

impl<H: Host, D: Discipline<H>> Pipeline<H, D> {
    /// Allocates an empty qdisc.
    pub fn new(plan: Plan<D::Config>) -> Result<Self, OutOfMemory> {
        Self::around(plan.stages, D::new(plan.config)?)
    }

    /// What a packet costs on the link. One that is above the MTU is counted.
    #[inline(always)]
    fn cost(&mut self, packet: &H::Packet, class: Class) -> Bytes {
        let wire = self.stages.link.cost(packet);
        if !self.stages.link.is_oversize(wire) {
            return wire;
        }
        self.stages
            .link
            .cost_of_segments(packet)
            .unwrap_or_else(|| {
                self.ledger.count(class, Counter::Oversize);
                wire
            })
    }

    #[inline]
    fn split<'a>(
        &'a mut self,
        now: Nanos,
        child_waiting: bool,
        bin: &'a mut H::Bin,
    ) -> (&'a mut D, Context<'a, H>) {
        let cx = Context::new(now, &self.stages.link, child_waiting, &mut self.ledger, bin);
        (&mut self.discipline, cx)
    }

    /// The reservations.
    pub fn reservations(&self) -> &Reservations<H> {
        &self.reservations
    }

    /// Whether no packet is queued.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.ledger.queued() == 0
    }

    /// The bound of a real-time packet with this note, if that is `video_delay`.
    pub fn video_delay(&self, note: &Note) -> Option<Nanos> {
        self.discipline.video_delay(note)
    }

    /// Shows each real-time flow that the discipline knows of.
    pub fn flows(&self, now: Nanos, mut each: impl FnMut(&Flow)) {
        self.discipline.flows(now, &mut each);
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
