// SPDX-License-Identifier: GPL-2.0

//! What has lately passed a shaper.

use std::collections::VecDeque;

/// The history is as long as the longest queue that can be read.
const HISTORY: f64 = 5.0;
/// The most that a link's framing adds, as ATM's does to small packets, and the time under a
/// backlog from which that is learnt.
const MOST_COST: f64 = 1.3;
const COST_SPAN: f64 = 0.5;

/// A shaper's counters, in bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Counters {
    /// The rate that it has had since the last tick.
    pub rate: f64,
    /// All that it has sent.
    pub sent: u64,
    /// The part of that which was real-time.
    pub realtime: u64,
    /// All that it has dropped.
    pub dropped: u64,
    /// What it holds now.
    pub backlog: u64,
}

/// What is counted.
#[derive(Clone, Copy)]
pub(crate) enum Bytes {
    Sent,
    Realtime,
    Arrived,
    /// What the rate would have let through.
    Allowed,
}

pub(crate) struct Load {
    /// Times, and each of [`Bytes`] by then.
    history: VecDeque<(f64, [f64; 4])>,
    /// When the shaper last had no backlog.
    emptied: f64,
    /// What a byte costs the shaper, which adds the link's overhead to those that it counts.
    cost: f64,
}

impl Load {
    pub(crate) fn new() -> Self {
        Self {
            history: VecDeque::new(),
            emptied: f64::MAX,
            cost: 1.0,
        }
    }

    pub(crate) fn add(&mut self, now: f64, counters: Counters) {
        let Counters {
            sent,
            realtime,
            dropped,
            backlog,
            rate,
        } = counters;
        if (sent as f64) < self.by(Bytes::Sent, now) {
            *self = Self::new();
        }
        let passed = self.history.back().map_or(0.0, |point| now - point.0);
        let allowed = self.by(Bytes::Allowed, now) + rate * passed;
        let arrived = sent as f64 + dropped as f64 + backlog as f64;
        (self.history).push_back((now, [sent as f64, realtime as f64, arrived, allowed]));
        let old = self
            .history
            .partition_point(|point| now - point.0 > HISTORY);
        self.history.drain(..old);
        self.emptied = if backlog == 0 {
            now
        } else {
            self.emptied.min(now)
        };
        if self.has_backlog_since(now - COST_SPAN) {
            let cost = (1.0 / self.filled(now, COST_SPAN)).clamp(1.0, MOST_COST);
            self.cost += (cost - self.cost) * (passed / COST_SPAN).min(1.0);
        }
    }

    /// The count at a time between two ticks.
    fn by(&self, what: Bytes, time: f64) -> f64 {
        let next = self.history.partition_point(|point| point.0 < time);
        let point = |index| {
            self.history
                .get(index)
                .map(|(time, all): &(f64, [f64; 4])| (*time, all[what as usize]))
        };
        match (next.checked_sub(1).and_then(point), point(next)) {
            (Some((t0, b0)), Some((t1, b1))) => b0 + (b1 - b0) * (time - t0) / (t1 - t0),
            (Some((_, bytes)), None) | (None, Some((_, bytes))) => bytes,
            (None, None) => 0.0,
        }
    }

    /// The bytes between two times, as the shaper charges for them.
    pub(crate) fn between(&self, what: Bytes, from: f64, to: f64) -> f64 {
        (self.by(what, to) - self.by(what, from)).max(0.0) * self.cost
    }

    /// Their rate over the `span` up to a time.
    pub(crate) fn rate(&self, what: Bytes, to: f64, span: f64) -> f64 {
        self.between(what, to - span, to) / span
    }

    /// The part of what was allowed in the `span` up to a time that was sent.
    pub(crate) fn filled(&self, to: f64, span: f64) -> f64 {
        self.rate(Bytes::Sent, to, span) / self.rate(Bytes::Allowed, to, span).max(1.0)
    }

    /// Whether the shaper has had a backlog at every tick since a time.
    pub(crate) fn has_backlog_since(&self, time: f64) -> bool {
        self.emptied < time
    }
}
