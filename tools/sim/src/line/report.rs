// SPDX-License-Identifier: GPL-2.0

//! How a line was used.

use crate::plot::{Chart, Line};
use crate::Delays;
use intime_sched::Nanos;
use intime_words::table;
use std::fmt;

/// The plot has at most this many points. Each is of so many ticks at first: a fifth of a second.
const MOST_POINTS: usize = 512;
const FIRST_TICKS: u32 = 10;

/// The sums of some ticks.
#[derive(Clone, Copy, Debug, Default)]
struct Point {
    ticks: u32,
    seconds: f64,
    room: u64,
    bandwidth: f64,
    longest: Nanos,
}

impl Point {
    fn join(self, other: Self) -> Self {
        Self {
            ticks: self.ticks + other.ticks,
            seconds: self.seconds + other.seconds,
            room: self.room + other.room,
            bandwidth: self.bandwidth + other.bandwidth,
            longest: self.longest.max(other.longest),
        }
    }
}

/// What became of a [`Line`](super::Line) in the measured time.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct LineReport {
    /// The bytes that it could have carried.
    pub room: u64,
    /// The bytes that it did.
    pub carried: u64,
    /// The packets for which the modem had no room.
    pub dropped: u64,
    /// The modem's queue, every 20 ms. It adds to every delay of the qdisc's.
    pub queue: Delays,
    points: Vec<Point>,
}

impl LineReport {
    pub(super) fn sample(&mut self, now: Nanos, room: u64, bandwidth: f64, wait: Nanos) {
        self.room += room;
        self.queue.record(wait);
        if self.points.len() > MOST_POINTS {
            let joined = |pair: &[Point]| pair.iter().copied().fold(Point::default(), Point::join);
            self.points = self.points.chunks(2).map(joined).collect();
        }
        let point = Point {
            ticks: 1,
            seconds: now.0 as f64 / 1e9,
            room,
            bandwidth,
            longest: wait,
        };
        let full = self
            .points
            .first()
            .map_or(0, |first| first.ticks)
            .max(FIRST_TICKS);
        match self.points.last_mut() {
            Some(last) if last.ticks < full => *last = last.join(point),
            _ => self.points.push(point),
        }
    }

    /// The part of the line that was used, from 0 to 1.
    pub fn used(&self) -> f64 {
        self.carried as f64 / self.room.max(1) as f64
    }

    /// The line's rate beside the qdisc's, and the modem's queue.
    pub(crate) fn charts(&self) -> [Chart; 2] {
        let line = |name, colour, value: fn(&Point) -> f64| {
            let place = |point: &Point| (point.seconds / f64::from(point.ticks), value(point));
            Line::new(name, Some(colour), self.points.iter().map(place))
        };
        let chart = |title: &str, y, lines| Chart {
            title: title.into(),
            x: "time (s)",
            y,
            log_y: false,
            lines,
        };
        let rates = vec![
            line("the line", 5, |p| {
                p.room as f64 * 8e-6 / f64::from(p.ticks) / intime_follow::TICK
            }),
            line("bandwidth", 1, |p| p.bandwidth * 8e-6 / f64::from(p.ticks)),
        ];
        let queue = vec![line("longest wait", 3, |p| p.longest.0 as f64 / 1e6)];
        [
            chart("The line's rate", "Mbit/s", rates),
            chart("The modem's queue", "ms", queue),
        ]
    }
}

impl fmt::Display for LineReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let wait = |percent| table::delay(self.queue.percentile(percent).map(|time| time.0));
        writeln!(f, "\nLINE\nused               {:.1}%", self.used() * 100.0)?;
        writeln!(f, "dropped by modem   {}", self.dropped)?;
        writeln!(f, "its queue, median  {}", wait(50.0))?;
        writeln!(f, "           95%     {}", wait(95.0))?;
        writeln!(f, "           max     {}", wait(100.0))
    }
}
