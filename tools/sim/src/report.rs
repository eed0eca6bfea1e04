// SPDX-License-Identifier: GPL-2.0

//! The results of a run.

use crate::timeline::Timeline;
use crate::{Call, Delays, LineReport, Source};
use intime_sched::{ledger::Counters, Class, Nanos, PerClass};
use intime_uapi::stats::{Counter, Nature};
use intime_uapi::{Kind, Values};
use std::ops::Range;

/// Some packets. Their bytes are those of Ethernet frames, without link overhead.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Count {
    /// How many.
    pub packets: u64,
    /// Their length together.
    pub bytes: u64,
}

impl Count {
    #[inline]
    pub(crate) fn add(&mut self, length: u32) {
        self.packets += 1;
        self.bytes += u64::from(length);
    }
}

/// What became of some packets. A packet counts in the class that the meter left it in.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// The packets that arrived after the warm-up. Each was then sent or dropped.
    pub offered: Count,
    /// Those that were sent.
    pub sent: Count,
    /// The packets that were marked for this class but broke the contract, as `tc` counts them.
    pub demoted: u64,
    /// The packets that were real-time by the signs or the conduct of a call.
    pub detected: u64,
    /// Those that were sent after the deadline.
    pub late: u64,
    /// Those that were sent after a later packet of their flow.
    pub reordered: u64,
    /// Those that were sent with ECN's congestion mark.
    pub marked: u64,
    /// The delays of those that were sent, from arrival to last bit.
    pub delays: Delays,
    /// The bytes that left within the measured time, whenever they arrived.
    pub carried: u64,
    /// Those of them that were on time and in order.
    pub timely: u64,
    pub(crate) drops: Counters,
}

impl Tally {
    /// The packets dropped for each cause.
    pub fn drops(&self) -> impl Iterator<Item = (Counter, u64)> + '_ {
        let causes = Counter::ALL.iter().filter(|c| c.nature() == Nature::Drops);
        causes.map(|&cause| (cause, self.drops.get(cause)))
    }

    /// The packets dropped for any cause.
    pub fn dropped(&self) -> u64 {
        self.drops.drops()
    }

    /// The part of the packets that was dropped, from 0 to 1.
    pub fn loss(&self) -> f64 {
        self.dropped() as f64 / self.offered.packets.max(1) as f64
    }

    fn sum<'a>(parts: impl IntoIterator<Item = &'a Tally>) -> Self {
        let mut sum = Self::default();
        for part in parts {
            let totals = [
                (&mut sum.offered.packets, part.offered.packets),
                (&mut sum.offered.bytes, part.offered.bytes),
                (&mut sum.sent.packets, part.sent.packets),
                (&mut sum.sent.bytes, part.sent.bytes),
                (&mut sum.demoted, part.demoted),
                (&mut sum.detected, part.detected),
                (&mut sum.late, part.late),
                (&mut sum.reordered, part.reordered),
                (&mut sum.marked, part.marked),
                (&mut sum.carried, part.carried),
                (&mut sum.timely, part.timely),
            ];
            let drops = sum.drops.0.iter_mut().zip(part.drops.0);
            drops.chain(totals).for_each(|(total, more)| *total += more);
            sum.delays.merge(&part.delays);
        }
        sum
    }
}

/// What became of a source's video pictures.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Pictures {
    /// Those whose packets all arrived at the qdisc.
    pub total: u64,
    /// Those of which no packet was dropped.
    pub whole: u64,
    /// Those of which no packet was dropped or late.
    pub on_time: u64,
}

/// What the far end of a `call` saw.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reception {
    /// The bytes of the pictures that it showed, without headers or repair.
    pub picture_bytes: u64,
    /// The packets of video and of its repair that arrived at the qdisc.
    pub video_packets: u64,
    /// Those of them that were dropped.
    pub video_lost: u64,
    /// The time since the picture on the screen was taken, at each millisecond.
    pub ages: Delays,
}

impl Reception {
    /// The part of the video's packets that was dropped, from 0 to 1.
    pub fn loss(&self) -> f64 {
        self.video_lost as f64 / self.video_packets.max(1) as f64
    }
}

/// The results for one source.
#[derive(Clone, Debug, Default)]
pub struct SourceReport {
    /// Its name.
    pub name: String,
    /// Its packets of each class.
    pub classes: PerClass<Tally>,
    /// Its pictures, if it is video.
    pub pictures: Pictures,
}

impl SourceReport {
    /// Its packets of all classes.
    pub fn total(&self) -> Tally {
        Tally::sum(&self.classes.0)
    }
}

/// The results of a run. They display as tables.
#[derive(Clone, Debug)]
pub struct Report {
    /// The qdisc.
    pub kind: &'static Kind,
    /// Its options, given and derived.
    pub options: Values,
    /// The delay beyond which a packet of any class was counted as late.
    pub deadline: Option<Nanos>,
    /// The one for video, where that has its own.
    pub video_deadline: Option<Nanos>,
    /// The flows of captures that were real-time, the largest first.
    pub calls: Vec<Call>,
    /// The time that was measured.
    pub measured: Range<Nanos>,
    /// The results for each source.
    pub sources: Vec<SourceReport>,
    /// What the user should know about the run.
    pub notes: Vec<String>,
    /// What became of the line, if one was played.
    pub line: Option<LineReport>,
    pub(crate) timeline: Timeline,
    pub(crate) receptions: Vec<Option<Reception>>,
}

impl Report {
    pub(crate) fn empty(
        kind: &'static Kind,
        options: Values,
        deadline: Option<Nanos>,
        sources: &[Box<dyn Source>],
    ) -> Self {
        let sources = sources.iter().map(|source| SourceReport {
            name: source.name().into(),
            ..SourceReport::default()
        });
        Self {
            kind,
            options,
            deadline,
            video_deadline: None,
            calls: Vec::new(),
            measured: Range::default(),
            sources: sources.collect(),
            notes: Vec::new(),
            line: None,
            timeline: Timeline::default(),
            receptions: Vec::new(),
        }
    }

    /// What the far end of the source of this index saw, if it is a `call`.
    pub fn reception(&self, source: usize) -> Option<&Reception> {
        self.receptions.get(source)?.as_ref()
    }

    /// A class's packets, from all sources.
    pub fn class(&self, class: Class) -> Tally {
        Tally::sum(self.sources.iter().map(|source| &source.classes[class]))
    }

    /// The length of the measured time, in seconds.
    pub fn seconds(&self) -> f64 {
        (self.measured.end - self.measured.start).0 as f64 / 1e9
    }

    /// The rate, in bytes per second, at which `bytes` pass in the measured time.
    pub fn rate(&self, bytes: u64) -> f64 {
        bytes as f64 / self.seconds().max(1e-9)
    }
}
