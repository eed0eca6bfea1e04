// SPDX-License-Identifier: GPL-2.0

//! A time in which there is a queue beyond the router: what the line carries, and whether the queue
//! is ours at all.
//!
//! A queue of ours falls when we send less than the line delivers. A longer route's delay does not,
//! so one that stays level while we hold back is the path's own.

use crate::load::{Bytes, Load};

/// A reading, placed in time.
#[derive(Clone, Copy)]
pub(crate) struct Point {
    /// When the shaper let go the packet that met this queue, or the one that called for it.
    pub(crate) sent: f64,
    pub(crate) received: f64,
    pub(crate) queue: f64,
}

/// What the line delivered between two points.
#[derive(Clone, Copy)]
pub(crate) struct Delivery {
    pub(crate) from: Point,
    pub(crate) to: Point,
    pub(crate) rate: f64,
}

impl Delivery {
    /// How many times as long as the sending the delivery took.
    pub(crate) fn stretch(&self) -> f64 {
        1.0 + (self.to.queue - self.from.queue) / (self.to.sent - self.from.sent)
    }
}

pub(crate) struct Episode {
    pub(crate) since: f64,
    pub(crate) first: Point,
    /// The rate before it, and the line's capacity as it was known then.
    pub(crate) before: (f64, Option<f64>),
    pub(crate) capacity: f64,
    /// The reading at which the queue last moved, and the most that has been delivered since.
    level: Point,
    carried: Option<f64>,
    /// What the queue would have lost since then, if it were ours.
    pub(crate) spared: f64,
}

impl Episode {
    pub(crate) fn new(since: f64, first: Point, before: (f64, Option<f64>)) -> Self {
        Self {
            since,
            first,
            before,
            level: first,
            capacity: 0.0,
            carried: None,
            spared: 0.0,
        }
    }

    /// Takes the next delivery, and returns for how long the queue has been level.
    pub(crate) fn add(&mut self, load: &Load, delivery: Delivery, tolerance: f64) -> f64 {
        let point = delivery.to;
        let (sent, full) = (
            load.between(Bytes::Sent, self.level.sent, point.sent),
            self.carried,
        );
        let spared = full.map(|full| point.sent - self.level.sent - sent / full.max(1.0));
        self.spared = spared.unwrap_or(0.0).max(0.0);
        let rise = point.queue - self.level.queue;
        if rise.abs() > tolerance.max(self.spared / 4.0) || self.capacity == 0.0 {
            // As a queue ends, the line is idle for some of the time that was measured.
            let least = if rise < 0.0 { self.capacity } else { 0.0 };
            self.capacity = delivery.rate.max(least);
            (self.level, self.carried, self.spared) = (point, None, 0.0);
        } else if delivery.from.sent >= self.level.sent {
            // Less than before is only what we have sent.
            self.capacity = delivery.rate.max(full.unwrap_or(0.0));
            self.carried = Some(self.capacity);
        }
        point.sent - self.level.sent
    }
}
