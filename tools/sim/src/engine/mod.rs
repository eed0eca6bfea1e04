// SPDX-License-Identifier: GPL-2.0

//! The event loop: sources on one side of a qdisc, and the link on the other.

mod moving;

use crate::calls::Calls;
use crate::head::Arriving;
use crate::line::Crossing;
use crate::recorder::Recorder;
use crate::source::{Delivery, End, Offer};
use crate::{reserved, Error, Head, Line, Report, Source};
use intime_sched::heap::{Frame, Heap};
use intime_sched::units::Mark;
use intime_sched::{Bytes, Cause, Class, Configure, Device, Discipline, Nanos, Note};
use intime_sched::{Pipeline, Plan, Poll};
use intime_traffic::Picture;
use intime_uapi::{flows::Why, stats::Counter, Attr, Values};
use moving::Moving;
use std::ops::Range;

/// How long a run lasts if nothing else says.
const DEFAULT_DURATION: Nanos = Nanos::from_millis(10_000);
/// The schedulers take their clock to stay below 2^63.
const END_OF_TIME: Nanos = Nanos(1 << 62);
const NEVER: Nanos = Nanos(u64::MAX);
/// Progress is reported once in so many packets.
const PROGRESS_PACKETS: u64 = 1 << 18;

/// The host that disciplines run on here.
pub type Sim = Heap<Tag>;

/// What the simulator remembers of a packet while it is queued.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tag {
    pub(crate) source: usize,
    /// Its place among all arrivals.
    pub(crate) serial: u64,
    pub(crate) picture: Option<Picture>,
    sequence: u64,
    /// When its source sent it.
    offered: Nanos,
    is_tcp: bool,
}

/// How far a run has come.
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    /// The virtual time.
    pub now: Nanos,
    /// When the run ends, if that is known.
    pub until: Option<Nanos>,
    /// The packets that have arrived.
    pub packets: u64,
}

/// Everything about a run but its qdisc and its sources.
#[derive(Clone, Copy)]
pub struct Settings<'a> {
    /// When the sources stop. By default, that is when the last source that has an end has reached
    /// it, or after 10 seconds if none has.
    pub duration: Option<Nanos>,
    /// The time at the start that is not measured.
    pub warmup: Nanos,
    /// The delay beyond which a packet is late, if not the qdisc's own.
    pub deadline: Option<Nanos>,
    /// The device's MTU.
    pub mtu: u32,
    /// The seed of every random choice that sources make.
    pub seed: u64,
    /// Called now and then.
    pub progress: &'a dyn Fn(Progress),
}

impl Default for Settings<'_> {
    fn default() -> Self {
        Self {
            duration: None,
            warmup: Nanos::ZERO,
            deadline: None,
            mtu: Device::ETHERNET.mtu.0 as u32,
            seed: 1,
            progress: &|_| {},
        }
    }
}

impl Settings<'_> {
    fn until(&self, sources: &[Box<dyn Source>], line: Option<&Line>) -> Option<Nanos> {
        let mut latest = None;
        for source in sources.iter().filter(|_| self.duration.is_none()) {
            match source.end() {
                End::Never => {}
                End::At(time) => latest = latest.max(Some(time)),
                End::Unknown => return None,
            }
        }
        let period = line.map(|line| line.trace.period().max(DEFAULT_DURATION));
        (self.duration.or(latest).or(period)).or(Some(DEFAULT_DURATION))
    }
}

struct Engine<D> {
    qdisc: Pipeline<Sim, D>,
    sources: Vec<Box<dyn Source>>,
    /// When each source is to be polled.
    due: Vec<Nanos>,
    /// When the last bit sent so far leaves. An `unshaped` qdisc relies on us to wait for it.
    link_free: Mark,
    /// When the qdisc is to be asked for a packet.
    service: Nanos,
    /// How soon to ask again when it holds packets back without saying for how long.
    tick: Option<Nanos>,
    /// The packets that sources have sent, and those that have reached the qdisc.
    packets: u64,
    arrivals: u64,
    bin: Vec<(Frame<Tag>, Cause)>,
    recorder: Recorder,
    calls: Calls,
    moving: Option<Moving>,
}

impl<D: Discipline<Sim>> Engine<D> {
    fn run(&mut self, until: Option<Nanos>, progress: &dyn Fn(Progress)) -> Result<(), Error> {
        let mut awaited: Vec<_> = self.sources.iter().map(|s| s.end() != End::Never).collect();
        let mut stop = until.unwrap_or(END_OF_TIME).min(END_OF_TIME);
        loop {
            let first = self.due.iter().enumerate().min_by_key(|(_, &due)| due);
            let first = first.filter(|(_, &due)| due < stop);
            let (index, now) = first.map_or((0, NEVER), |(index, &due)| (index, due));
            let line_due = self.moving.as_ref().and_then(|m| m.line.due(stop));
            if let Some(time) = line_due.filter(|&time| time < self.service && time <= now) {
                self.attend_line(time);
                continue;
            }
            // As in the kernel, a packet that finds the link free leaves before the next arrives.
            if self.service <= now {
                if self.service == NEVER {
                    return Ok(());
                }
                self.serve(self.service);
                continue;
            }

            let step = self.sources[index].poll(now)?;
            self.due[index] = step.next.map_or(NEVER, |next| next.max(now));
            if let Some(offer) = step.offer {
                self.offer(offer, index, now);
                let packets = self.packets;
                if packets % PROGRESS_PACKETS == 0 {
                    progress(Progress {
                        now,
                        until,
                        packets,
                    });
                }
            }
            if step.next.is_none() && until.is_none() {
                awaited[index] = false;
                stop = if awaited.contains(&true) { stop } else { now };
            }
        }
    }

    fn offer(&mut self, offer: Offer, source: usize, now: Nanos) {
        self.packets += 1;
        let head = self.sources[source].head().copied();
        match &mut self.moving {
            Some(moving) if moving.line.is_before_qdisc() => moving.line.cross(Crossing {
                offer,
                source,
                head,
                offered: now,
            }),
            _ => self.arrive(offer, source, head.as_ref(), now..now),
        }
    }

    /// Gives the qdisc a packet that was on its way for this time.
    fn arrive(&mut self, offer: Offer, source: usize, head: Option<&Head>, way: Range<Nanos>) {
        let now = way.end;
        self.arrivals += 1;
        let mut frame = Frame {
            length: offer.length,
            dscp: offer.dscp,
            mark: 0,
            flow: offer.flow,
            ecn_capable: offer.ecn_capable,
            congested: false,
            note: Note::default(),
            tag: Tag {
                source,
                serial: self.arrivals,
                picture: offer.picture,
                sequence: offer.sequence,
                offered: way.start,
                is_tcp: head.is_some_and(Head::is_tcp),
            },
        };
        let named = self.qdisc.named(reserved::minor(source));
        let sorted = (self.qdisc).sort(&mut frame, named, false, &Arriving(head), now);
        if let Some(head) = head.filter(|_| offer.flow >> 31 != 0) {
            self.calls
                .note(source, head, offer.length, sorted.why(), now);
        }
        if sorted.why().is_some_and(Why::is_detected) {
            self.recorder.detected(source, now);
        }
        let demoted = self.qdisc.ledger().total(Counter::Demoted);
        (self.qdisc).admit(frame, sorted, &Arriving(head), now, &mut self.bin);
        if self.qdisc.ledger().total(Counter::Demoted) != demoted {
            self.recorder.demoted(source, sorted.class(), now);
        }
        self.empty_bin(now);
        self.service = self.link_free.time().max(now);
    }

    fn serve(&mut self, now: Nanos) {
        self.service = match self.qdisc.dequeue(now, false, &mut self.bin) {
            Poll::Send(frame) => self.transmit(&frame, now),
            Poll::Wait(time) => time,
            Poll::Empty | Poll::Child => match self.tick {
                Some(tick) if !self.qdisc.is_empty() => now + tick,
                _ => NEVER,
            },
        };
        self.empty_bin(now);
    }

    /// Puts a packet on the link, and says when it has left.
    fn transmit(&mut self, frame: &Frame<Tag>, now: Nanos) -> Nanos {
        let link = &self.qdisc.stages().link;
        let start = self.link_free.not_before(now);
        self.link_free = start.after(link.pace(), frame.note.wire);
        let left = now + link.time(frame.note.wire);
        let is_video = match frame.note.class {
            Class::BestEffort => frame.tag.picture.is_some(),
            _ => self.qdisc.video_delay(&frame.note).is_some(),
        };
        self.recorder.sent(frame, is_video, left);
        let through = self.beyond_qdisc(frame, now, left);
        let wanted = through.and_then(|left| {
            self.sources[frame.tag.source].delivered(Delivery {
                flow: frame.flow,
                sequence: frame.tag.sequence,
                arrived: frame.tag.offered,
                left,
                congested: frame.congested,
            })
        });
        if let Some(time) = wanted {
            let due = &mut self.due[frame.tag.source];
            *due = time.max(now).min(*due);
        }
        self.link_free.time()
    }

    #[inline]
    fn empty_bin(&mut self, now: Nanos) {
        while let Some((frame, cause)) = self.bin.pop() {
            self.recorder.dropped(&frame, cause, now);
        }
    }
}

/// Runs `sources` through the discipline `D` with the options `given`, until they have stopped and
/// its queues are empty.
pub fn run<D: Discipline<Sim>>(
    given: &Values,
    sources: Vec<Box<dyn Source>>,
    settings: &Settings<'_>,
) -> Result<Report, Error> {
    run_with::<D>(given, sources, settings, None, None)
}

/// The same, on a `line`, or for a discipline that may leave the link idle and is then asked at every
/// `tick`.
pub(crate) fn run_with<D: Discipline<Sim>>(
    given: &Values,
    mut sources: Vec<Box<dyn Source>>,
    settings: &Settings<'_>,
    tick: Option<Nanos>,
    line: Option<&Line>,
) -> Result<Report, Error> {
    let kind = D::Config::KIND;
    let device = Device {
        mtu: Bytes(settings.mtu.into()),
        ..Device::ETHERNET
    };
    let plan = Plan::<D::Config>::new(given, &device);
    let plan = plan.map_err(|refusal| Error(format!("{}: {refusal}", kind.name)))?;
    let own_deadline = Some(plan.stages.deadline).filter(|&deadline| deadline != NEVER);
    let deadline = settings.deadline.or(own_deadline);
    let until = settings.until(&sources, line);
    if until.is_some_and(|until| until <= settings.warmup) {
        return Err(Error("the run must last longer than its warm-up".into()));
    }

    let mut report = Report::empty(kind, plan.shown.clone(), deadline, &sources);
    let video_delay = plan.shown.get(Attr::VideoDelay).map(Nanos::from_micros);
    report.video_deadline =
        video_delay.filter(|&bound| bound != Nanos::ZERO && settings.deadline.is_none());
    let mut reservations = reserved::admit(kind.name, plan.config.room(), &sources)?;
    let measured = settings.warmup..until.unwrap_or(NEVER);
    for source in &mut sources {
        source.measure(measured.clone());
    }
    let moving = line.map(|line| Moving::new(line, given, &plan.shown, device, measured.clone()));
    let mut engine = Engine::<D> {
        moving: moving.transpose()?,
        qdisc: Pipeline::new(plan).map_err(|_| Error("out of memory".into()))?,
        due: vec![Nanos::ZERO; sources.len()],
        sources,
        link_free: Mark::default(),
        service: NEVER,
        tick,
        packets: 0,
        arrivals: 0,
        bin: Vec::new(),
        calls: Calls::default(),
        recorder: Recorder::new(report, measured),
    };
    engine.qdisc.reserve(&mut reservations, Nanos::ZERO);
    engine.run(until, settings.progress)?;
    if !engine.qdisc.is_empty() {
        let name = kind.name;
        return Err(Error(format!(
            "{name} kept or lost packets that it had accepted"
        )));
    }
    let notes = engine.sources.iter().flat_map(|source| source.notes());
    let notes = notes.chain(
        engine
            .sources
            .iter()
            .enumerate()
            .filter_map(|(index, source)| {
                let reservation = engine.qdisc.reservations().get(reserved::minor(index))?;
                Some(reserved::note(source.name(), reservation))
            }),
    );
    let end = until.unwrap_or(engine.link_free.time());
    let mut report = engine.recorder.finish(end, notes.collect());
    report.line = engine.moving.map(|moving| moving.line.report);
    report.calls = engine.calls.finish();
    report.receptions = Vec::from_iter(engine.sources.iter().map(|source| source.reception()));
    Ok(report)
}
