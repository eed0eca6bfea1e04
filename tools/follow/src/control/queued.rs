// SPDX-License-Identifier: GPL-2.0

//! What to do while there is a queue.

use super::episode::{Delivery, Episode, Point};
use super::{Control, Scales, IN_USE, LARGE, PACKET, SILENCE};
use crate::{load::Bytes, panel::TARGET, Reason, Way, TICK};

/// Below this, TCP times out and leaves the line idle afterwards.
const DEEPEST_PART: f64 = 0.4;
/// The first cut takes the capacity to have fallen no further than CUBIC would.
const FIRST_CUT: f64 = 0.7;

impl Control {
    /// What the line delivered over at least `span` up to a point.
    fn delivery(&self, to: Point, span: f64) -> Delivery {
        let took = |from: &Point| to.sent + to.queue - (from.sent + from.queue);
        let is_early = |from: &&Point| took(from) >= span && to.sent - from.sent >= TICK / 2.0;
        let from = self.points.iter().rfind(is_early).copied();
        let from = from.unwrap_or(Point {
            sent: to.sent - span,
            ..to
        });
        let rate = match self.way {
            Way::Up => self.load.between(Bytes::Sent, from.sent, to.sent) / took(&from),
            Way::Down => self.load.rate(Bytes::Arrived, to.received, span),
        };
        Delivery { from, to, rate }
    }

    /// Cuts the rate for a queue, or returns true if that has proved not to be ours.
    pub(super) fn queued(&mut self, point: Point, is_one_way: bool, scales: Scales) -> bool {
        let (now, lag, span, tolerance) = (self.now, scales.lag, scales.span, scales.tolerance);
        let before = (self.status.rate, self.capacity);
        let mut episode = (self.episode.take()).unwrap_or(Episode::new(now, point, before));
        let mut delivery = self.delivery(point, span);
        let usual = self.load.rate(Bytes::Sent, point.sent, 4.0 * span);
        // A longer route begins just as a line that has stopped, so the first cut is a mild one.
        if delivery.from.sent < episode.first.sent && now - episode.since < span {
            delivery.rate = delivery.rate.max(FIRST_CUT * usual);
        }
        let level = episode.add(&self.load, delivery, tolerance);
        if level > lag && episode.spared > 2.0 * LARGE * tolerance || level > SILENCE {
            // It may be another's queue, which will move again.
            self.foreign = (self.foreign + tolerance)
                .min(point.queue / 2.0)
                .min(10.0 * TARGET);
            self.capacity = episode.before.1;
            self.points.clear();
            self.set(episode.before.0, Reason::Path);
            return true;
        }
        if self.is_suspect(&episode, delivery, is_one_way, scales) {
            let capacity = *self.capacity.insert(episode.capacity);
            // The queue by now, with all that has been sent since.
            let since = self.load.between(Bytes::Sent, point.sent, now) / capacity;
            let queue = (point.queue + since - (now - point.sent)).max(0.0) + episode.spared;
            let part = (1.0 - queue / (2.0 * lag)).max(DEEPEST_PART);
            self.cut(part, capacity, episode.before.0);
        }
        self.episode = Some(episode);
        false
    }

    /// Whether our traffic may have made this queue.
    fn is_suspect(
        &self,
        episode: &Episode,
        delivery: Delivery,
        is_one_way: bool,
        scales: Scales,
    ) -> bool {
        let (rate, Point { sent, queue, .. }) = (self.status.rate, delivery.to);
        if episode.capacity < IN_USE || rate < episode.before.0 {
            return episode.capacity >= IN_USE;
        }
        // A line that brings all that the shaper lets through is not the bottleneck.
        if self.way == Way::Down
            && !is_one_way
            && delivery.rate >= rate
            && self.load.has_backlog_since(self.now)
        {
            return false;
        }
        let usual = self.load.rate(Bytes::Sent, sent, 4.0 * scales.span);
        if usual > rate / 2.0 || episode.since - self.held < 0.5 {
            return true;
        }
        // The line may be far slower than we think. Or this is a radio's hiccup, under a light load.
        let bulk = delivery.rate - self.load.rate(Bytes::Realtime, self.now, 0.5);
        let is_lasting =
            self.now - episode.since > 3.0 * scales.lag && queue > LARGE * scales.tolerance;
        is_lasting && (delivery.stretch() > 1.1 || bulk * queue > 4.0 * PACKET)
    }
}
