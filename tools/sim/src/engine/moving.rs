// SPDX-License-Identifier: GPL-2.0

//! The engine's part in a run on a [`Line`]: packets cross it, and the follower retunes the qdisc.

use super::{Engine, Sim, Tag};
use crate::line::Played;
use crate::{reserved, Error, Line};
use intime_follow::Counters;
use intime_sched::heap::Frame;
use intime_sched::{Class, Configure, Device, Discipline, Nanos, Pipeline, Plan};
use intime_uapi::{stats::Counter, Attr, Values};
use std::ops::Range;

pub(super) struct Moving {
    pub(super) line: Played,
    given: Values,
    bandwidth: u64,
    device: Device,
}

impl Moving {
    pub(super) fn new(
        line: &Line,
        given: &Values,
        shown: &Values,
        device: Device,
        measured: Range<Nanos>,
    ) -> Result<Self, Error> {
        if line.follow && given.get(Attr::Shaped) == Some(0) {
            return Err(Error(
                "an unshaped qdisc sets no rate to follow with".into(),
            ));
        }
        let bandwidth = shown.get(Attr::Bandwidth).unwrap_or(0);
        let is_ingress = shown.get(Attr::Ingress) == Some(1);
        Ok(Self {
            line: Played::new(line, is_ingress, bandwidth, measured),
            given: given.clone(),
            bandwidth,
            device,
        })
    }
}

impl<D: Discipline<Sim>> Engine<D> {
    /// When a packet that has `left` the qdisc is through the line too, unless it is dropped there.
    #[inline]
    pub(super) fn beyond_qdisc(
        &mut self,
        frame: &Frame<Tag>,
        now: Nanos,
        left: Nanos,
    ) -> Option<Nanos> {
        let Some(moving) = self.moving.as_mut().filter(|m| !m.line.is_before_qdisc()) else {
            return Some(left);
        };
        moving
            .line
            .carry(now, frame.flow, frame.length, frame.tag.is_tcp)
    }

    pub(super) fn attend_line(&mut self, now: Nanos) -> Option<()> {
        let moving = self.moving.as_mut()?;
        if let Some(packet) = moving.line.crossed(now) {
            self.arrive(
                packet.offer,
                packet.source,
                packet.head.as_ref(),
                packet.offered..now,
            );
            return Some(());
        }
        let ledger = self.qdisc.ledger();
        let drops = Class::ALL.map(|class| ledger.counters(class).drops());
        let counters = Counters {
            rate: moving.bandwidth as f64,
            sent: ledger.total(Counter::Bytes),
            realtime: ledger.counters(Class::Conformant).get(Counter::Bytes),
            dropped: drops.iter().sum::<u64>() * moving.device.mtu.0,
            backlog: ledger.total(Counter::Backlog),
        };
        let bandwidth = moving.line.tick(now, counters)?;
        self.retune(bandwidth, now)
    }

    /// Changes the bandwidth as the kernel does: options and reservations that no longer fit yield.
    fn retune(&mut self, bandwidth: u64, now: Nanos) -> Option<()> {
        let moving = self.moving.as_mut()?;
        moving.given.set(Attr::Bandwidth, bandwidth);
        let plan = Plan::<D::Config>::nearest(&moving.given, &moving.device).ok()?;
        let mut reservations = reserved::fitted(plan.config.room(), &self.sources).ok()?;
        if !self.qdisc.retune(&plan.stages, &plan.config, now) {
            let mut new = Pipeline::new(plan).ok()?;
            new.take_over(&mut self.qdisc, now);
            self.qdisc = new;
        }
        self.qdisc.reserve(&mut reservations, now);
        moving.bandwidth = bandwidth;
        self.service = self.link_free.time().max(now);
        Some(())
    }
}
