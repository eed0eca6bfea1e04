// SPDX-License-Identifier: GPL-2.0

//! A line whose rate moves, behind a modem with one queue. It comes after the qdisc, or before one
//! that has `ingress`.

mod following;
mod report;
mod trace;

pub use report::LineReport;
pub use trace::Trace;

use crate::source::Offer;
use crate::Head;
use following::Following;
use intime_follow::{Counters, Way};
use intime_sched::Nanos;
use std::collections::VecDeque;
use std::ops::Range;

/// The line of a run.
#[derive(Clone, Debug)]
pub struct Line {
    /// What it can carry.
    pub trace: Trace,
    /// The bytes that the modem holds.
    pub buffer: u64,
    /// Whether `intime follow` sets the qdisc's bandwidth.
    pub follow: bool,
}

/// A download's packet on its way to the qdisc.
pub(crate) struct Crossing {
    pub(crate) offer: Offer,
    pub(crate) source: usize,
    pub(crate) head: Option<Head>,
    pub(crate) offered: Nanos,
}

struct Modem {
    trace: Trace,
    buffer: u64,
    /// How much of what the trace offers is used or has been missed.
    taken: u64,
}

impl Modem {
    fn backlog(&self, now: Nanos) -> u64 {
        self.taken.saturating_sub(self.trace.bytes_before(now))
    }

    /// How long a packet that comes now waits for those before it.
    fn wait(&self, now: Nanos) -> Nanos {
        match self.backlog(now) {
            0 => Nanos::ZERO,
            _ => self.trace.time_of(self.taken - 1) - now,
        }
    }

    /// When a packet is through, unless there is no room for it.
    fn carry(&mut self, now: Nanos, length: u32) -> Option<Nanos> {
        let backlog = self.backlog(now) + u64::from(length);
        (backlog <= self.buffer).then(|| {
            self.taken = self.trace.bytes_before(now) + backlog;
            self.trace.time_of(self.taken - 1)
        })
    }
}

/// A line while it is played.
pub(crate) struct Played {
    way: Way,
    modem: Modem,
    crossing: VecDeque<(Nanos, Crossing)>,
    following: Option<Following>,
    next_tick: Nanos,
    measured: Range<Nanos>,
    pub(crate) report: LineReport,
}

impl Played {
    pub(crate) fn new(
        line: &Line,
        is_ingress: bool,
        bandwidth: u64,
        measured: Range<Nanos>,
    ) -> Self {
        let way = if is_ingress { Way::Down } else { Way::Up };
        Self {
            way,
            modem: Modem {
                trace: line.trace.clone(),
                buffer: line.buffer,
                taken: 0,
            },
            crossing: VecDeque::new(),
            following: line.follow.then(|| Following::new(way, bandwidth)),
            next_tick: Nanos::ZERO,
            measured,
            report: LineReport::default(),
        }
    }

    pub(crate) fn is_before_qdisc(&self) -> bool {
        self.way == Way::Down
    }

    /// Sends a packet over the line, and says when it is through.
    pub(crate) fn carry(
        &mut self,
        now: Nanos,
        flow: u32,
        length: u32,
        is_tcp: bool,
    ) -> Option<Nanos> {
        let through = self.modem.carry(now, length);
        if let Some(following) = &mut self.following {
            following.packet(now, through, flow, is_tcp);
        }
        match through {
            Some(time) if self.measured.contains(&time) => self.report.carried += u64::from(length),
            None if self.measured.contains(&now) => self.report.dropped += 1,
            _ => {}
        }
        through
    }

    /// The same for a packet that then goes to the qdisc.
    pub(crate) fn cross(&mut self, packet: Crossing) {
        let Offer { flow, length, .. } = packet.offer;
        let is_tcp = packet.head.is_some_and(|head| head.is_tcp());
        let through = self.carry(packet.offered, flow, length, is_tcp);
        self.crossing.extend(through.map(|time| (time, packet)));
    }

    /// When a packet is next through, or a tick is due, if that is before `stop`.
    pub(crate) fn due(&self, stop: Nanos) -> Option<Nanos> {
        let through = self.crossing.front().map(|first| first.0);
        let tick = Some(self.next_tick).filter(|&tick| tick < stop);
        through.into_iter().chain(tick).min()
    }

    pub(crate) fn crossed(&mut self, now: Nanos) -> Option<Crossing> {
        self.crossing.front().filter(|first| first.0 <= now)?;
        self.crossing.pop_front().map(|first| first.1)
    }

    /// Measures the line, and returns the bandwidth that the follower wants in place of this one.
    pub(crate) fn tick(&mut self, now: Nanos, counters: Counters) -> Option<u64> {
        self.next_tick = now + Nanos((intime_follow::TICK * 1e9) as u64);
        if self.measured.contains(&now) {
            let room = |time| self.modem.trace.bytes_before(time);
            let room = room(self.next_tick.min(self.measured.end)) - room(now);
            (self.report).sample(now, room, counters.rate, self.modem.wait(now));
        }
        let following = self.following.as_mut()?;
        following.tick(now, counters, &mut self.modem)
    }
}
