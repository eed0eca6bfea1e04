// SPDX-License-Identifier: GPL-2.0

//! Sets one direction's rate from its queue.
//!
//! While there is a queue the line is full, so what it delivers is its capacity. The rate goes there
//! in one step, less what drains the queue. While there is none and the shaper holds traffic back,
//! the rate rises: slowly near the last capacity, as CUBIC's window does, and faster beyond it or
//! on a line that has been moving.

mod episode;
mod queued;

use crate::load::{Bytes, Counters, Load};
use crate::panel::{Reading, TARGET};
use crate::{Limits, Reason, Status, Way, TICK};
use episode::{Episode, Point};
use std::collections::VecDeque;

// Rates, as parts of the capacity. The least part of a steady line that should be used is nine
// tenths, and the rate climbs from the first of these to the whole and back.
const CRUISING_PART: f64 = 0.88;
const QUEUED_PART: f64 = 0.85;
/// The good rate leaves the margin that a rate set by hand should.
const GOOD_PART: f64 = 0.95;
/// It empties a queue of unknown length.
const DRAINING_PART: f64 = 0.6;

// The rise in one lag, as a ratio's logarithm. With the least, the queue grows by about 3 ms between
// passing `TARGET` and being heard of. The greatest doubles the rate in two lags.
const LEAST_STEP: f64 = 0.008;
const GREATEST_STEP: f64 = 0.35;

/// A rate is measured over this many packets in each direction. An upload's is inferred from delays,
/// which a burst of two puts out by the error below. A download's arrivals are simply counted.
const SPAN_PACKETS: [f64; 2] = [20.0, 6.0];
/// A smaller change than this is no unrest.
const MEASURING_ERROR: f64 = 0.1;
/// Unrest is a mean over about the last three episodes.
const UNREST_GAIN: f64 = 0.3;
/// What is tolerated for each unit of unrest. On such a line a short queue bridges the gaps.
const RESTLESS_QUEUE: f64 = 10.0 * TARGET;
/// A queue of this many tolerances is no chance.
const LARGE: f64 = 4.0;
/// Draining goes on for this many lags after the last sign of a hidden queue.
const DRAIN_LAGS: f64 = 3.0;
/// A shaper that sends this part of its rate is the bottleneck.
const FULL: f64 = 0.9;

/// A full packet.
const PACKET: f64 = 1514.0;
/// The round trip of a line that has shown none.
const USUAL_ROUND_TRIP: f64 = 0.04;
/// `adq` gives real-time traffic this part of its bandwidth.
const REALTIME_PART: f64 = 0.75;
/// Less than 64 kbit/s is an idle line's chatter, and beside 1 Mbit/s probes cost under 1%.
const IN_USE: f64 = 8_000.0;
const WORTH_PROBES: f64 = 125_000.0;
/// The signal is lost after this long without a sample.
const SILENCE: f64 = 2.0;
/// The good rate, the line's unrest and the delay of others are remembered for about this long.
const MEMORY: f64 = 5.0;
const MOST_POINTS: usize = 64;

/// The scales of one tick.
#[derive(Clone, Copy)]
struct Scales {
    /// The time from a change of rate to the news of it.
    lag: f64,
    /// The least time over which a rate can be measured.
    span: f64,
    /// The queue that counts as none.
    tolerance: f64,
}

pub(crate) struct Control {
    way: Way,
    limits: Limits,
    status: Status,
    load: Load,
    now: f64,
    points: VecDeque<Point>,
    heard: f64,
    /// What the line delivered when it was last full.
    capacity: Option<f64>,
    /// How far that has lately moved from one episode to the next, as a ratio's logarithm.
    unrest: f64,
    /// The delay that has lately proved to be another's.
    foreign: f64,
    episode: Option<Episode>,
    /// Until when the rate stays low, to empty a queue that was taken for the path's own delay.
    draining: Option<f64>,
    /// When the shaper was last the bottleneck, and last had anything much to send.
    held: f64,
    used: f64,
    /// For how long it has been the bottleneck with no queue beyond.
    proven: f64,
}

impl Control {
    pub(crate) fn new(way: Way, rate: f64, limits: Limits) -> Self {
        let rate = rate.max(limits.min).min(limits.max);
        Self {
            way,
            limits,
            status: Status {
                rate,
                good: rate,
                delay: None,
                reason: Reason::Start,
            },
            load: Load::new(),
            now: f64::MIN,
            points: VecDeque::new(),
            heard: f64::MIN,
            capacity: None,
            unrest: 0.0,
            foreign: 0.0,
            episode: None,
            draining: None,
            held: f64::NEG_INFINITY,
            used: f64::NEG_INFINITY,
            proven: 0.0,
        }
    }

    pub(crate) fn status(&self) -> Status {
        self.status
    }

    pub(crate) fn is_in_use(&self) -> bool {
        self.now - self.used < 1.0
    }

    /// Whether the shaper has lately been the bottleneck.
    pub(crate) fn is_held(&self) -> bool {
        self.now - self.held < 1.0
    }

    pub(crate) fn is_queued(&self) -> bool {
        self.episode.is_some()
    }

    /// Whether it sends enough to fill a line.
    pub(crate) fn is_loaded(&self) -> bool {
        let enough = (self.status.rate / 4.0).min(WORTH_PROBES);
        let sent = self.load.rate(Bytes::Sent, self.now, 0.5);
        self.is_in_use() && (self.episode.is_some() || sent > enough)
    }

    fn set(&mut self, rate: f64, reason: Reason) {
        let rate = rate.max(self.limits.min).min(self.limits.max);
        if rate != self.status.rate {
            (self.status.rate, self.status.reason) = (rate, reason);
        }
    }

    /// Sets a part of the capacity, but leaves calls their rate if the line has room for it.
    fn cut(&mut self, part: f64, capacity: f64, ceiling: f64) {
        let calls = self.load.rate(Bytes::Realtime, self.now, 0.5) / REALTIME_PART;
        let rate = (part * capacity).max(calls).min(QUEUED_PART * capacity);
        self.set(rate.min(ceiling), Reason::Queue);
    }

    /// Returns whether the delay has proved not to be our queue. If it `waits`, it is the other
    /// direction's [turn](crate::turns).
    pub(crate) fn tick(
        &mut self,
        now: f64,
        counters: Counters,
        reading: Option<Reading>,
        round_trip: Option<f64>,
        waits: bool,
    ) -> bool {
        let passed = (now - self.now).min(1.0);
        let span = (SPAN_PACKETS[self.way as usize] * PACKET / self.status.rate).max(3.0 * TICK);
        self.count(now, counters, span);
        let fading = (-passed / MEMORY).exp();
        (self.foreign, self.unrest) = (self.foreign * fading, self.unrest * fading);
        self.status.delay = reading.map(|reading| reading.queue);
        let Some(reading) = reading else {
            if now - self.heard > SILENCE {
                (self.episode, self.draining) = (None, None);
                self.set(self.status.good, Reason::Silence);
            }
            return false;
        };

        let news = (reading.heard - self.heard).clamp(0.0, 1.0);
        self.heard = reading.heard;
        let round_trip = round_trip.unwrap_or(USUAL_ROUND_TRIP);
        let called = reading.received - reading.queue - round_trip;
        let point = Point {
            sent: reading.sent.unwrap_or(called),
            received: reading.received,
            queue: reading.queue,
        };
        if self.points.back().is_none_or(|last| point.sent > last.sent) {
            self.points
                .drain(..usize::from(self.points.len() == MOST_POINTS));
            self.points.push_back(point);
        }
        let packet = PACKET / self.capacity.unwrap_or(self.status.rate);
        let scales = Scales {
            lag: round_trip + 2.0 * TICK + news.max(TICK),
            span: span.max(4.0 * reading.noise),
            tolerance: (TARGET + reading.noise).max(packet / 2.0)
                + self.foreign
                + RESTLESS_QUEUE * self.unrest,
        };
        let patience = if waits && self.episode.is_none() {
            LARGE
        } else {
            1.0
        };
        if reading.queue > patience * scales.tolerance {
            return self.queued(point, reading.is_one_way, scales);
        }
        if !self.drains(reading.is_sinking, scales.lag) && !waits {
            self.clear(point, news, passed, scales);
        }
        false
    }

    fn count(&mut self, now: f64, counters: Counters, span: f64) {
        self.now = now;
        self.load.add(now, counters);
        if self.load.rate(Bytes::Sent, now, 10.0 * TICK) > IN_USE {
            self.used = now;
        }
        // With a backlog, `ingress` may send only two thirds of its rate. Less is the device's doing.
        let part = self.load.filled(now, 2.0 * span);
        if part > FULL || part > 0.6 && self.load.has_backlog_since(now - span) {
            self.held = now;
        }
    }

    /// Ends an episode, and returns whether the rate must stay low for a while yet. The least delay
    /// may have been measured in a queue: at first, and whenever it is seen to fall.
    fn drains(&mut self, is_sinking: bool, lag: f64) -> bool {
        let episode = self
            .episode
            .take()
            .filter(|episode| self.status.rate < episode.before.0);
        let Some(mut capacity) = self.capacity else {
            return false;
        };
        let before = episode.map(|episode| episode.before.1);
        if let Some(Some(before)) = before {
            let moved = ((capacity / before).ln().abs() - MEASURING_ERROR).clamp(0.0, 1.0);
            self.unrest += UNREST_GAIN * (moved - self.unrest);
        }
        if is_sinking && self.now - self.held < lag || before == Some(None) {
            // The line may have grown since it was last full.
            if before.is_none() && self.draining.is_none() {
                capacity = *self.capacity.insert(capacity.max(self.status.rate * FULL));
            }
            self.draining = Some(self.now + DRAIN_LAGS * lag);
        }
        if self.draining.is_some_and(|until| self.now < until) {
            self.cut(DRAINING_PART, capacity, self.status.rate);
        } else if self.draining.take().is_some() || before.is_some() {
            self.set(
                self.status.rate.max(CRUISING_PART * capacity),
                Reason::Drained,
            );
        }
        self.draining.is_some()
    }

    fn clear(&mut self, point: Point, news: f64, passed: f64, scales: Scales) {
        let Status { rate, good, .. } = self.status;
        if self.now - self.held > 1.0 && rate < good {
            self.set((rate * passed.exp()).min(good), Reason::Idle);
        } else if self.now - self.held < 2.0 * TICK {
            let carried = self
                .load
                .rate(Bytes::Sent, point.sent, 2.0 * scales.span)
                .min(rate);
            let beyond = (self.capacity).map_or(1.0, |known| (carried / known).ln().max(0.0));
            let step = LEAST_STEP + beyond / 2.0 + self.unrest;
            self.set(
                rate * (step.min(GREATEST_STEP) * news / scales.lag).exp(),
                Reason::Room,
            );
            // The first estimate soon gives way.
            self.proven += passed;
            self.status.good +=
                (GOOD_PART * rate - good) * passed / (passed + self.proven / 4.0).min(MEMORY);
        }
    }
}
