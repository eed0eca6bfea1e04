// SPDX-License-Identifier: GPL-2.0

//! Counts what becomes of each packet, in memory that does not grow with the run.

use crate::{Report, Tag, Tally};
use intime_sched::{heap::Frame, Cause, Class, Nanos};
use std::collections::hash_map::{Entry, HashMap};
use std::ops::Range;

/// The flows whose order is watched at one time. A flow displaces another with the same low bits.
const WATCHED_FLOWS: usize = 1 << 16;

/// The worst that has happened to any packet of a picture.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Fate {
    OnTime,
    Late,
    Lost,
}

pub(crate) struct Recorder {
    report: Report,
    measured: Range<Nanos>,
    /// A flow, and the latest arrival that it has sent.
    latest: Vec<(u32, u64)>,
    /// Pictures by flow and number, of which some packets are accounted for: how many, and how.
    unfinished: HashMap<u64, (u32, Fate)>,
}

impl Recorder {
    pub(crate) fn new(report: Report, measured: Range<Nanos>) -> Self {
        Self {
            report,
            measured,
            latest: vec![(0, 0); WATCHED_FLOWS],
            unfinished: HashMap::new(),
        }
    }

    #[inline]
    fn tally(&mut self, frame: &Frame<Tag>) -> &mut Tally {
        &mut self.report.sources[frame.tag.source].classes[frame.note.class]
    }

    /// Counts a packet that has been sent or dropped, unless it arrived during the warm-up.
    #[inline]
    fn settle(&mut self, frame: &Frame<Tag>, fate: Fate) -> Option<&mut Tally> {
        self.settle_picture(frame, fate);
        if frame.note.arrived < self.measured.start {
            return None;
        }
        let tally = self.tally(frame);
        tally.offered.add(frame.length);
        Some(tally)
    }

    #[inline]
    fn settle_picture(&mut self, frame: &Frame<Tag>, mut fate: Fate) {
        let Some(picture) = frame.tag.picture else {
            return;
        };
        if picture.packets > 1 {
            let key = (u64::from(frame.flow) << 32) | u64::from(picture.number);
            let mut entry = match self.unfinished.entry(key) {
                Entry::Occupied(entry) => entry,
                Entry::Vacant(entry) => entry.insert_entry((0, fate)),
            };
            let (settled, worst) = entry.get_mut();
            (*settled, *worst) = (*settled + 1, fate.max(*worst));
            if *settled < picture.packets {
                return;
            }
            fate = entry.remove().1;
        }
        if frame.note.arrived >= self.measured.start {
            let pictures = &mut self.report.sources[frame.tag.source].pictures;
            pictures.total += 1;
            pictures.whole += u64::from(fate != Fate::Lost);
            pictures.on_time += u64::from(fate == Fate::OnTime);
        }
    }

    /// Records a packet whose last bit leaves at `left`.
    #[inline]
    pub(crate) fn sent(&mut self, frame: &Frame<Tag>, is_video: bool, left: Nanos) {
        let delay = left - frame.note.arrived;
        let video_deadline = self.report.video_deadline.filter(|_| is_video);
        let deadline = video_deadline.or(self.report.deadline);
        let late = deadline.is_some_and(|bound| delay > bound);
        let latest = &mut self.latest[frame.flow as usize % WATCHED_FLOWS];
        let overtaken = latest.0 == frame.flow && latest.1 > frame.tag.serial;
        if !overtaken {
            *latest = (frame.flow, frame.tag.serial);
        }

        if self.measured.start < left && left <= self.measured.end {
            let (tally, length) = (self.tally(frame), u64::from(frame.length));
            tally.carried += length;
            tally.timely += if late || overtaken { 0 } else { length };
            (self.report.timeline).sent(frame.note.class, frame.length, delay, left);
        }
        if let Some(tally) = self.settle(frame, if late { Fate::Late } else { Fate::OnTime }) {
            tally.sent.add(frame.length);
            tally.delays.record(delay);
            tally.late += u64::from(late);
            tally.reordered += u64::from(overtaken);
            tally.marked += u64::from(frame.congested);
        }
    }

    #[inline]
    pub(crate) fn dropped(&mut self, frame: &Frame<Tag>, cause: Cause, now: Nanos) {
        if self.measured.contains(&now) {
            (self.report.timeline).dropped(frame.note.class, frame.length, now);
        }
        if let Some(tally) = self.settle(frame, Fate::Lost) {
            tally.drops.add(cause.counter(), 1);
        }
    }

    #[inline]
    pub(crate) fn demoted(&mut self, source: usize, from: Class, now: Nanos) {
        self.report.sources[source].classes[from].demoted += u64::from(now >= self.measured.start);
    }

    #[inline]
    pub(crate) fn detected(&mut self, source: usize, now: Nanos) {
        let tally = &mut self.report.sources[source].classes[Class::Conformant];
        tally.detected += u64::from(now >= self.measured.start);
    }

    pub(crate) fn finish(self, end: Nanos, notes: Vec<String>) -> Report {
        let mut report = self.report;
        report.measured = self.measured.start..end;
        report.notes = notes;
        let offered = Class::ALL.map(|class| report.class(class).offered.packets);
        let note = match offered {
            [0, 0, 0] => "no packet arrived in the time that was measured",
            [0, 0, _] if report.deadline.is_some() => {
                "no packet was real-time: add 'dscp EF' to a source, or set 'realtime'"
            }
            _ => return report,
        };
        report.notes.push(note.into());
        report
    }
}
