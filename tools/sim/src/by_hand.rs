// SPDX-License-Identifier: GPL-2.0

//! The queue that an operator makes by hand for calls, with HTB, bfifo and fq_codel.
//!
//! UDP goes first from one plain queue, but never above its rate. The rest has flow queues.

use crate::{Sim, Tag};
use intime_sched::classify::transport::{self, Headers, UDP};
use intime_sched::drrpp::{self, Drrpp};
use intime_sched::{heap::Frame, Asked, Bytes, Cause, Class, Configure, Context};
use intime_sched::{Discipline, Nanos, Next, OutOfMemory, Rate, Refusal, Rejected, Setup, Sorted};
use intime_uapi::{kind::CLASSES, option::WHOLE, Attr, Kind};
use std::collections::VecDeque;

/// The settings that real browser calls are measured with, in tests/browser.
const PART: u64 = WHOLE * 3 / 4;
const BURST: Bytes = Bytes(6000);
const QUEUE_TIME: Nanos = Nanos::from_millis(300);

/// A discipline cannot ask to be woken, so the link looks again this often while UDP is held back.
pub(crate) const TICK: Nanos = Nanos::from_micros(100);

pub(crate) struct Config {
    rate: Rate,
    burst: Bytes,
    rest: drrpp::Config,
}

impl Configure for Config {
    const KIND: &'static Kind = &Kind {
        name: "by-hand",
        own: &[Attr::Rate, Attr::RatePercent, Attr::Burst],
        classes: CLASSES,
    };

    fn configure(setup: &mut Setup<'_>) -> Result<Self, Refusal> {
        let part = setup.given(Attr::RatePercent).unwrap_or(PART);
        let rate = setup.stages.link.bandwidth.scaled(part, WHOLE);
        Ok(Self {
            rate: Rate(setup.value(Attr::Rate, rate.0)),
            burst: Bytes(setup.value(Attr::Burst, BURST.0)),
            rest: drrpp::Config::configure(setup)?,
        })
    }
}

pub(crate) struct ByHand {
    rate: Rate,
    burst: Bytes,
    udp: VecDeque<Frame<Tag>>,
    backlog: Bytes,
    /// When the bucket will be full. As in HTB, a packet may go unless the bucket is in debt.
    full_at: Nanos,
    rest: Drrpp<Sim>,
}

impl ByHand {
    fn pop(&mut self) -> Option<Frame<Tag>> {
        let frame = self.udp.pop_front()?;
        self.backlog -= frame.note.wire;
        Some(frame)
    }
}

impl Discipline<Sim> for ByHand {
    type Config = Config;

    fn new(config: Config) -> Result<Self, OutOfMemory> {
        Ok(Self {
            rate: config.rate,
            burst: config.burst,
            udp: VecDeque::new(),
            backlog: Bytes::ZERO,
            full_at: Nanos::ZERO,
            rest: Drrpp::new(config.rest)?,
        })
    }

    fn sort(
        &mut self,
        frame: &mut Frame<Tag>,
        mut asked: Asked,
        headers: &impl Headers<Frame<Tag>>,
        _: Nanos,
    ) -> Sorted {
        // A model's packets that have no headers are UDP.
        let is_udp = match headers.open(frame) {
            Some((bytes, ip)) => transport::ends(bytes, ip).is_some_and(|e| e.protocol == UDP),
            None => frame.dscp.is_some(),
        };
        asked.by_rule = true;
        asked.class = match is_udp {
            true => Class::Conformant,
            false => Class::BestEffort,
        };
        Sorted::new(asked)
    }

    fn enqueue(
        &mut self,
        frame: Frame<Tag>,
        cx: &mut Context<'_, Sim>,
    ) -> Result<(), Rejected<Sim>> {
        if frame.note.class == Class::BestEffort {
            return self.rest.enqueue(frame, cx);
        }
        if self.backlog + frame.note.wire > self.rate.bytes(QUEUE_TIME).max(cx.link.largest) {
            return Err(Rejected(frame, Cause::Overflow));
        }
        self.backlog += frame.note.wire;
        self.udp.push_back(frame);
        Ok(())
    }

    fn dequeue(&mut self, cx: &mut Context<'_, Sim>) -> Next<Frame<Tag>> {
        let in_credit = self.full_at <= cx.now + self.rate.time(self.burst);
        let Some(frame) = in_credit.then(|| self.pop()).flatten() else {
            return self.rest.dequeue(cx);
        };
        self.full_at = self.full_at.max(cx.now) + self.rate.time(frame.note.wire);
        Next::Packet(frame)
    }

    fn evict(&mut self, arriving: Class, cx: &Context<'_, Sim>) -> Option<Frame<Tag>> {
        self.rest.evict(arriving, cx)
    }

    fn drain(&mut self) -> Option<Frame<Tag>> {
        self.pop().or_else(|| self.rest.drain())
    }

    fn take_over(&mut self, old: &mut Self) {
        std::mem::swap(&mut self.udp, &mut old.udp);
        (self.backlog, self.full_at) = (old.backlog, old.full_at);
        self.rest.take_over(&mut old.rest);
    }
}
