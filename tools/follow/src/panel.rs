// SPDX-License-Identifier: GPL-2.0

//! Works out one direction's queue from the delays of many witnesses.
//!
//! A witness's *excess* is its delay less the least that it has had. The line's queue delays every
//! packet, and all else only adds to that, so the queue is the least excess among recent samples. One
//! far or slow server therefore counts for nothing.

use crate::witness::{Course, Sample, Standing, Witness};
use std::collections::{BTreeMap, VecDeque};

/// The queue that counts as none on a line without jitter. It is CoDel's target (RFC 8289).
pub(crate) const TARGET: f64 = 0.005;
/// A reading is the least of the samples of this long, and of at least [`FEWEST`] packets. That
/// outlasts a cable or LTE modem's wait for its turn.
const WINDOW: f64 = 0.04;
const FEWEST: usize = 4;
/// Nearly all of a witness's samples lie within this many of its mean jitters.
const SPREAD: f64 = 5.0;
/// A sample older than this says nothing of the present.
const STALE: f64 = 1.5;
/// A witness whose delay another has contradicted is not heard for this long, unless the others fall
/// silent: it may be the only one to speak of the next queue.
const DOUBT: f64 = 5.0;
/// Bounds on memory.
const MEMORY: f64 = 30.0;
const MOST_WITNESSES: usize = 512;

/// The queue that some packet met.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Reading {
    pub(crate) queue: f64,
    /// What jitter alone may have added to it.
    pub(crate) noise: f64,
    /// Whether the least delay is falling, so that there is more queue than can be seen.
    pub(crate) is_sinking: bool,
    pub(crate) sent: Option<f64>,
    pub(crate) received: f64,
    /// When the newest sample behind it came.
    pub(crate) heard: f64,
    /// Whether the other direction has no part in it.
    pub(crate) is_one_way: bool,
}

impl Reading {
    /// Takes out of a round trip's queue what is known to be the other direction's.
    pub(crate) fn without(self, other: Option<Reading>) -> Self {
        match other.filter(|other| other.is_one_way && !self.is_one_way) {
            Some(other) => Self {
                queue: (self.queue - other.queue).max(0.0),
                is_one_way: true,
                ..self
            },
            None => self,
        }
    }
}

struct Record {
    course: Course,
    /// Since when all of its samples have shown a queue beyond doubt.
    high_since: Option<f64>,
    doubted_until: f64,
    /// Whether it has spoken only during a queue, so that its least delay is worked out from that.
    is_guessed: bool,
    has_seen_queue: bool,
}

#[derive(Clone, Copy)]
struct Heard {
    sample: Sample,
    excess: f64,
    jitter: f64,
    sunk: f64,
}

#[derive(Default)]
pub(crate) struct Panel {
    records: BTreeMap<Witness, Record>,
    recent: VecDeque<Heard>,
    last: Option<Reading>,
    /// When a packet last met no queue.
    clear: f64,
    swept: f64,
    /// When the traffic last gave a sample, and the mean time between those.
    passive: (f64, f64),
}

impl Panel {
    fn is_queued(&self) -> bool {
        (self.last).is_some_and(|last| last.queue > TARGET + last.noise)
    }

    pub(crate) fn add(&mut self, sample: Sample) {
        let (now, is_queued) = (sample.received, self.is_queued());
        if self.records.len() >= MOST_WITNESSES && !self.records.contains_key(&sample.witness) {
            return;
        }
        let queue = self
            .last
            .filter(|_| is_queued)
            .map_or(0.0, |last| last.queue);
        let record = self.records.entry(sample.witness).or_insert(Record {
            course: Course::new(&sample, queue),
            high_since: None,
            doubted_until: f64::MIN,
            is_guessed: is_queued,
            has_seen_queue: false,
        });
        if record.is_guessed && !is_queued && self.clear > sample.met - WINDOW {
            (record.course.least, record.is_guessed) = (sample.delay, false);
        }
        let excess = record.course.add(&sample);
        let Course { jitter, sunk, .. } = record.course;
        let is_clear = excess <= TARGET + jitter;
        let is_high = excess > 3.0 * (TARGET + 2.0 * jitter);
        record.high_since = is_high.then(|| record.high_since.unwrap_or(sample.met));
        let has_lasted = (record.high_since).is_some_and(|since| sample.met - since > WINDOW);
        record.has_seen_queue |= has_lasted && !record.is_guessed;
        match sample.standing {
            Standing::OnTrial => return,
            Standing::Unproven if !record.has_seen_queue => return,
            _ => {}
        }
        let is_contradicted = (record.high_since).is_some_and(|since| self.clear > since + WINDOW);
        if is_clear && !record.is_guessed {
            self.clear = self.clear.max(sample.met);
        } else if is_contradicted {
            record.doubted_until = now + DOUBT;
        }
        let is_another = |heard: &Heard| {
            heard.sample.witness != sample.witness && now - heard.sample.received < 2.0 * WINDOW
        };
        let is_doubted = !is_clear && now < record.doubted_until;
        if is_doubted && (is_contradicted || self.recent.iter().any(is_another)) {
            return;
        }
        if !sample.witness.is_probe && now > self.passive.0 {
            let (last, gap) = self.passive;
            self.passive = (now, gap + ((now - last).min(STALE) - gap) / 4.0);
        }
        self.recent.push_back(Heard {
            sample,
            excess,
            jitter,
            sunk,
        });
    }

    fn forget(&mut self, now: f64) {
        if now - self.swept > STALE {
            let has_room = self.records.len() < MOST_WITNESSES;
            let memory = if has_room { MEMORY } else { STALE };
            (self.records).retain(|_, record| now - record.course.heard < memory);
            self.swept = now;
        }
        // A far host's news is old when it comes.
        let met = self.recent.iter().map(|heard| heard.sample.met);
        let met = met.fold(f64::MIN, f64::max);
        let (mut newest, mut later, mut packets) = (f64::MIN, f64::MAX, 0);
        let mut probed = None;
        let mut kept = VecDeque::with_capacity(self.recent.len());
        for heard in self.recent.drain(..).rev() {
            let received = heard.sample.received;
            newest = newest.max(received);
            packets += usize::from(received != later);
            later = received;
            let is_recent = (newest - received).max(met - heard.sample.met) <= WINDOW;
            // The last probe stands until the next is overdue.
            let is_last_probe =
                heard.sample.witness.is_probe && *probed.get_or_insert(received) == received;
            let is_standing = is_last_probe && now - received < 4.0 * crate::TICK;
            if (is_recent || is_standing || packets <= FEWEST) && now - received < STALE {
                kept.push_front(heard);
            }
        }
        self.recent = kept;
    }

    pub(crate) fn read(&mut self, now: f64) -> Option<Reading> {
        self.forget(now);
        let heeded = || self.recent.iter();
        let least = heeded().rev().min_by(|a, b| a.excess.total_cmp(&b.excess));
        self.last = least.map(|least| {
            // The more samples there are, the nearer their least is to the truth.
            let noise = SPREAD * least.jitter / (heeded().count() as f64).sqrt();
            Reading {
                queue: least.excess,
                noise,
                is_sinking: heeded()
                    .filter(|heard| heard.excess <= least.excess + TARGET)
                    .all(|heard| heard.sunk > TARGET + heard.jitter),
                sent: least.sample.sent,
                received: least.sample.received,
                heard: heeded().fold(f64::MIN, |last, h| last.max(h.sample.received)),
                is_one_way: heeded().any(|heard| heard.sample.witness.is_one_way),
            }
        });
        self.last
    }

    /// Takes the present delay for the path's own: it has not answered to our rate.
    pub(crate) fn acquit(&mut self) {
        let queue = self.last.map_or(0.0, |last| last.queue);
        for record in self.records.values_mut() {
            record.course.least += queue;
        }
        for heard in &mut self.recent {
            heard.excess = (heard.excess - queue).max(0.0);
        }
    }

    /// Whether the traffic says too little, or one host alone speaks of a queue, or none says in
    /// which direction that is. Where packets are few, their receivers also put off acknowledging them.
    pub(crate) fn wants_probes(&self, now: f64) -> bool {
        let (last, gap) = self.passive;
        let witnesses = self.recent.iter().map(|heard| heard.sample.witness);
        let mut hosts = witnesses.filter(|w| !w.is_probe).map(|w| w.host);
        let first = hosts.next();
        let is_alone = hosts.all(|host| Some(host) == first);
        let excesses = self.recent.iter().filter(|h| !h.sample.witness.is_probe);
        let least = excesses
            .map(|heard| heard.excess - heard.jitter)
            .reduce(f64::min);
        let is_high = least > Some(TARGET);
        let is_one_way = self.last.is_some_and(|last| last.is_one_way);
        gap.max((now - last) / 2.0) > WINDOW / FEWEST as f64 || is_high && (is_alone || !is_one_way)
    }
}
