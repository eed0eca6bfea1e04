// SPDX-License-Identifier: GPL-2.0

//! The course of a run in a fixed number of intervals, and its plot.

use crate::plot::{Chart, Figure, Line};
use crate::Report;
use intime_sched::{Class, Nanos, PerClass};

const INTERVALS: usize = 128;
/// An interval is at first 2^20 ns, about a millisecond.
const FIRST_SHIFT: u32 = 20;

#[derive(Clone, Copy, Debug, Default)]
struct Sample {
    sent: u64,
    dropped: u64,
    largest_delay: Option<Nanos>,
}

/// Intervals of equal length, which doubles whenever the run outgrows them.
#[derive(Clone, Debug)]
pub(crate) struct Timeline {
    intervals: Vec<PerClass<Sample>>,
    shift: u32,
}

impl Default for Timeline {
    fn default() -> Self {
        Self {
            intervals: vec![PerClass::default(); INTERVALS],
            shift: FIRST_SHIFT,
        }
    }
}

impl Timeline {
    #[inline]
    fn at(&mut self, time: Nanos, class: Class) -> &mut Sample {
        while time.0 >> self.shift >= INTERVALS as u64 {
            self.widen();
        }
        &mut self.intervals[(time.0 >> self.shift) as usize][class]
    }

    #[cold]
    fn widen(&mut self) {
        let joined = self.intervals.chunks_exact(2).map(|pair| {
            PerClass(Class::ALL.map(|class| {
                let (a, b) = (pair[0][class], pair[1][class]);
                Sample {
                    sent: a.sent + b.sent,
                    dropped: a.dropped + b.dropped,
                    largest_delay: a.largest_delay.max(b.largest_delay),
                }
            }))
        });
        self.intervals = joined.collect();
        self.intervals.resize(INTERVALS, PerClass::default());
        self.shift += 1;
    }

    #[inline]
    pub(crate) fn sent(&mut self, class: Class, length: u32, delay: Nanos, left: Nanos) {
        let sample = self.at(left, class);
        sample.sent += u64::from(length);
        sample.largest_delay = sample.largest_delay.max(Some(delay));
    }

    #[inline]
    pub(crate) fn dropped(&mut self, class: Class, length: u32, now: Nanos) {
        self.at(now, class).dropped += u64::from(length);
    }
}

fn millis(time: Option<Nanos>) -> f64 {
    time.map_or(f64::NAN, |time| time.0 as f64 / 1e6)
}

impl Report {
    /// A line for each class that had packets.
    fn lines(&self, points: impl Fn(Class) -> Vec<(f64, f64)>) -> Vec<Line> {
        let used = |&class: &Class| self.class(class).offered.packets != 0;
        let line = |class| {
            let index = class as usize;
            Line::new(self.kind.classes[index], Some(index), points(class))
        };
        Class::ALL.into_iter().filter(used).map(line).collect()
    }

    /// A chart of `value(sample, seconds)` over time.
    fn course(&self, title: &str, y: &'static str, value: fn(Sample, f64) -> f64) -> Chart {
        let Timeline { intervals, shift } = &self.timeline;
        let points = |class| {
            let points = (0u64..).zip(intervals).filter_map(|(index, samples)| {
                let start = (index << shift).max(self.measured.start.0) as f64;
                let end = ((index + 1) << shift).min(self.measured.end.0) as f64;
                // A sliver at either end would hold too few packets to mean much.
                (end - start >= (1u64 << (shift - 1)) as f64).then(|| {
                    (
                        (start + end) / 2e9,
                        value(samples[class], (end - start) / 1e9),
                    )
                })
            });
            points.collect()
        };
        Chart {
            title: title.into(),
            x: "time (s)",
            y,
            log_y: false,
            lines: self.lines(points),
        }
    }

    /// Each class's throughput, drops and largest delay over time, and its delay percentiles.
    pub fn figure(&self) -> Figure {
        let sent = self.course("Throughput", "Mbit/s", |s, time| {
            s.sent as f64 * 8e-6 / time
        });
        let lost = self.course("Dropped", "Mbit/s", |s, time| {
            s.dropped as f64 * 8e-6 / time
        });
        let mut largest = self.course("Largest delay", "ms", |s, _| millis(s.largest_delay));
        let mut percentiles = Chart {
            title: "Delay percentiles".into(),
            x: "% of packets sent",
            y: "ms",
            log_y: true,
            lines: self.lines(|class| {
                let delays = self.class(class).delays;
                let percents = (0..=100).map(f64::from);
                percents
                    .map(|p| (p, millis(delays.percentile(p))))
                    .collect()
            }),
        };
        largest.log_y = true;
        if self.deadline.is_some() {
            let times = [self.measured.start, self.measured.end].map(|t| t.0 as f64 / 1e9);
            for (chart, ends) in [(&mut largest, times), (&mut percentiles, [0.0, 100.0])] {
                let bound = ends.map(|x| (x, millis(self.deadline)));
                chart.lines.push(Line::new("deadline", None, bound));
            }
        }
        let line = self.line.iter().flat_map(|line| line.charts());
        Figure {
            columns: 2,
            charts: line.chain([sent, lost, largest, percentiles]).collect(),
        }
    }
}
