// SPDX-License-Identifier: GPL-2.0

//! Changes of settings and of reservations, none of which loses a packet.

use super::Pipeline;
use crate::link::ingress::Ingress;
use crate::link::regulator::Regulator;
use crate::meter::reservation::{Fit, Reservations};
use crate::{Class, Discipline, Host, Nanos, Packet, Stages};
use core::mem;
use intime_uapi::reservation::Flowspec;
use intime_uapi::stats::Counter;

impl<H: Host, D: Discipline<H>> Pipeline<H, D> {
    /// Hands every queued packet to `each`, and leaves the link free. They do not count as dropped.
    pub fn reset(&mut self, mut each: impl FnMut(H::Packet)) {
        while let Some(packet) = self.discipline.drain() {
            self.ledger.leave(packet.note().class, &packet);
            each(packet);
        }
        self.regulator = Regulator::default();
        self.ingress = Ingress::default();
    }

    /// Takes new settings in place, in a bounded time and without allocating. If a table would have
    /// to grow or change its shape, it changes nothing and answers false: a new pipeline must then
    /// [take over](Pipeline::take_over). Reservations need a [`Pipeline::refit`] afterwards.
    pub fn retune(&mut self, stages: &Stages, config: &D::Config, now: Nanos) -> bool {
        if !self.discipline.retune(config) {
            return false;
        }
        let meter = self.stages.meter;
        self.stages.clone_from(stages);
        self.stages.meter.take_over(&meter, now);
        if !stages.shaped {
            (self.regulator, self.ingress) = Default::default();
        }
        true
    }

    /// Gives each reservation what `fit` grants it. Their `flowspecs` come in the order of their
    /// minor numbers.
    pub fn refit(&mut self, fit: &Fit, flowspecs: impl Iterator<Item = Flowspec>, now: Nanos) {
        self.reservations.refit(fit, flowspecs, now);
        self.discipline.reserve(self.reservations.total());
    }

    /// Takes the packets and statistics of the qdisc that it replaces when options change. No
    /// packet is dropped, and nothing is allocated or freed.
    pub fn take_over(&mut self, old: &mut Self, now: Nanos) {
        self.stages.meter.take_over(&old.stages.meter, now);
        self.discipline.take_over(&mut old.discipline);
        self.reservations.take_over(&old.reservations, false, now);
        mem::swap(&mut self.ledger, &mut old.ledger);
        if self.stages.shaped {
            self.regulator = old.regulator;
            self.ingress = old.ingress;
        }
    }

    /// Puts a `table` of reservations in force, and leaves the old one in its place. They must have
    /// been fitted to the [room](crate::Configure::room) of these settings.
    pub fn reserve(&mut self, table: &mut Reservations<H>, now: Nanos) {
        let busy = self.ledger.counters(Class::Conformant).get(Counter::Queued) != 0;
        table.take_over(&self.reservations, busy, now);
        mem::swap(&mut self.reservations, table);
        self.discipline.reserve(self.reservations.total());
    }
}
