// SPDX-License-Identifier: GPL-2.0

//! Drives a pipeline on a virtual clock, and checks what every discipline must keep.
//!
//! `SEED=N cargo test` runs one case again, and `CASES=N` runs more of them.

pub mod bytes;
pub mod flows;
pub mod media;
pub mod promises;
pub mod random;

use intime_sched::heap::{Frame, Heap};
use intime_sched::reservation::{Reservations, Room};
use intime_sched::{
    Cause, Class, Configure, Device, Discipline, Nanos, Packet, Pipeline, Plan, Poll, Stages,
};
use intime_uapi::{reservation::Flowspec, stats::Counter, Values};
use std::collections::BTreeMap;

/// The host, whose packets carry their number in order of arrival.
pub type Numbered = Heap<usize>;

pub const SECOND: Nanos = Nanos::from_millis(1000);

/// Code points that the default classifier gives to classes 1, 2 and 3.
pub const DSCP: [u8; 3] = [46, 36, 0];

/// A packet to be offered.
#[derive(Clone, Copy, Debug)]
pub struct Arrival {
    pub time: Nanos,
    pub length: u32,
    pub dscp: u8,
    pub flow: u32,
    pub ecn: bool,
}

impl Arrival {
    /// One that cannot be marked.
    pub fn plain(time: Nanos, length: u32, dscp: u8, flow: u32) -> Self {
        Self {
            time,
            length,
            dscp,
            flow,
            ecn: false,
        }
    }
}

/// How a packet ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// It was sent, and its last bit left at this time.
    Sent(Nanos),
    Dropped(Cause),
}

/// A packet that has left the qdisc.
#[derive(Clone, Debug)]
pub struct Fate {
    /// The packet. Its tag is its number, and its note has its class, cost and time of arrival.
    pub packet: Frame<usize>,
    /// When it was dropped, or its first bit left.
    pub time: Nanos,
    pub end: End,
    /// How many packets of each class were left waiting.
    pub waiting: [u64; 3],
}

impl Fate {
    pub fn class(&self) -> Class {
        self.packet.note.class
    }

    pub fn wire(&self) -> u64 {
        self.packet.note.wire.0
    }

    /// From enqueue to last bit, if it was sent.
    pub fn delay(&self) -> Option<Nanos> {
        match self.end {
            End::Sent(last_bit) => Some(last_bit - self.packet.note.arrived),
            End::Dropped(_) => None,
        }
    }
}

/// A qdisc on a link that takes each packet as soon as it is offered.
pub struct Rig<D: Discipline<Numbered>> {
    pub pipeline: Pipeline<Numbered, D>,
    /// The options in force.
    pub shown: Values,
    /// How late each timer fires.
    pub lateness: Nanos,
    /// How many have fired.
    pub timers: usize,
    /// Every packet that has left, in the order they did.
    pub fates: Vec<Fate>,
    /// What the options leave for reservations.
    pub room: Option<Room>,
    /// The reservations. The flows of the host with the same number are sent to each.
    pub reserved: BTreeMap<u16, Flowspec>,
    now: Nanos,
    timer: Option<Nanos>,
    offered: usize,
}

impl<D: Discipline<Numbered>> Rig<D> {
    /// Takes the nearest options that work, so that random ones can be given.
    pub fn new(given: &Values) -> Self {
        let plan = Plan::<D::Config>::nearest(given, &Device::ETHERNET).unwrap();
        Self {
            shown: plan.shown.clone(),
            room: plan.config.room(),
            reserved: BTreeMap::new(),
            pipeline: Pipeline::new(plan).unwrap(),
            lateness: Nanos::ZERO,
            timers: 0,
            fates: Vec::new(),
            now: Nanos::ZERO,
            timer: None,
            offered: 0,
        }
    }

    pub fn stages(&self) -> &Stages {
        self.pipeline.stages()
    }

    /// Changes options as `tc qdisc change` does, and says whether that was done in place.
    pub fn change(&mut self, given: &Values) -> bool {
        let plan = Plan::<D::Config>::nearest(given, &Device::ETHERNET).unwrap();
        if !self.pipeline.retune(&plan.stages, &plan.config, self.now) {
            self.replace(given);
            return false;
        }
        (self.shown, self.room) = (plan.shown, plan.config.room());
        if let Some(room) = self.room {
            let all = self.reserved.values().copied();
            self.pipeline.refit(&room.fit(all.clone()), all, self.now);
        }
        true
    }

    /// Has a new pipeline take over, and checks that no packet is lost to that.
    pub fn replace(&mut self, given: &Values) {
        let (mut new, waiting) = (Self::new(given), self.waiting());
        new.reserved = self.reserved.clone();
        new.enforce();
        self.room = new.room;
        new.pipeline.take_over(&mut self.pipeline, self.now);
        self.pipeline
            .reset(|packet| panic!("{packet:?} was left behind"));
        (self.pipeline, self.shown) = (new.pipeline, new.shown);
        assert_eq!(self.waiting(), waiting);
    }

    /// Puts `reserved` in force.
    pub fn enforce(&mut self) {
        if let Some(room) = self.room {
            let fit = room.fit(self.reserved.values().copied());
            let all = self.reserved.iter().map(|(&minor, &one)| (minor, one));
            let mut table = Reservations::new(&fit, all).unwrap();
            self.pipeline.reserve(&mut table, self.now);
        }
    }

    /// Runs the link until the packet's time, and offers it.
    pub fn offer(&mut self, arrival: &Arrival) {
        self.offer_bytes(arrival, &[]);
    }

    /// The same, for a packet with these bytes from its IP header on.
    pub fn offer_bytes(&mut self, arrival: &Arrival, bytes: &[u8]) {
        self.run_until(arrival.time);
        self.now = self.now.max(arrival.time);
        let packet = Frame {
            length: arrival.length,
            dscp: Some(arrival.dscp),
            flow: arrival.flow,
            ecn_capable: arrival.ecn,
            tag: self.offered,
            ..Frame::default()
        };
        let (headers, mut bin) = (bytes::Raw(bytes), Vec::new());
        let host = Some((arrival.flow >> 16) as u16).filter(|h| self.reserved.contains_key(h));
        let named = host.and_then(|minor| self.pipeline.named(minor));
        let queued = (self.pipeline).offer(packet, named, None, &headers, self.now, &mut bin);
        let queued = queued.expect("there is no child");
        assert_eq!(
            queued,
            bin.iter().all(|(packet, _)| packet.tag != self.offered)
        );
        self.offered += 1;
        self.record_drops(bin, self.now);
        self.serve();
    }

    /// Offers every packet, and runs the link until nothing is left.
    pub fn run(&mut self, arrivals: &[Arrival]) {
        arrivals.iter().for_each(|arrival| self.offer(arrival));
        self.finish();
    }

    /// Like [`Rig::run`], but now and then changes to new `settings`.
    pub fn run_changing(
        &mut self,
        arrivals: &[Arrival],
        random: &mut fastrand::Rng,
        settings: impl Fn(&mut fastrand::Rng) -> Values,
    ) {
        for arrival in arrivals {
            self.offer(arrival);
            if random.u8(..) == 0 {
                self.change(&settings(random));
            }
        }
        self.finish();
    }

    /// Runs the link until nothing is left, and checks that each packet ended once and was counted.
    pub fn finish(&mut self) {
        self.run_until(Nanos(u64::MAX));
        let mut tags: Vec<_> = self.fates.iter().map(|fate| fate.packet.tag).collect();
        tags.sort_unstable();
        assert!(
            tags.into_iter().eq(0..self.offered),
            "a packet was lost or doubled"
        );
        for class in Class::ALL {
            let counters = self.pipeline.ledger().counters(class);
            let of_class = self.fates.iter().filter(|fate| fate.class() == class);
            let (sent, dropped): (Vec<_>, Vec<_>) =
                of_class.partition(|fate| fate.delay().is_some());
            let bytes: u64 = sent.iter().map(|fate| fate.packet.length().0).sum();
            assert_eq!(counters.get(Counter::Packets), sent.len() as u64);
            assert_eq!(counters.get(Counter::Bytes), bytes);
            assert_eq!(counters.drops(), dropped.len() as u64);
            assert_eq!(
                self.pipeline.ledger().histogram(class).iter().sum::<u64>(),
                sent.len() as u64
            );
            for gauge in [Counter::Queued, Counter::Backlog, Counter::Memory] {
                assert_eq!(counters.get(gauge), 0);
            }
        }
    }

    /// The packets that were sent, in order.
    pub fn sent(&self) -> impl Iterator<Item = &Fate> {
        self.fates.iter().filter(|fate| fate.delay().is_some())
    }

    fn run_until(&mut self, end: Nanos) {
        while let Some(time) = self.timer.filter(|&time| time <= end) {
            (self.now, self.timers) = (time, self.timers + 1);
            self.serve();
        }
    }

    fn serve(&mut self) {
        loop {
            let mut bin = Vec::new();
            let start = self.pipeline.next_start(self.now);
            let poll = self.pipeline.dequeue(start, false, &mut bin);
            self.record_drops(bin, start);
            match poll {
                Poll::Send(packet) => {
                    let link = self.stages().link;
                    let last_bit = start + link.bandwidth.time(packet.note.wire);
                    let is_within = last_bit <= self.now + link.blocking + Nanos(1);
                    // Its cost may be that of other settings.
                    let has_joined = start > self.now && packet.note.wire <= link.largest;
                    assert!(!has_joined || is_within, "a train is too long");
                    self.record(packet, End::Sent(last_bit), start);
                }
                Poll::Wait(time) => {
                    assert!(time > start, "a timer in the past");
                    return self.timer = Some(time + self.lateness);
                }
                Poll::Empty => {
                    assert!(self.pipeline.is_empty(), "idle with packets waiting");
                    return self.timer = None;
                }
                Poll::Child => panic!("there is no child"),
            }
        }
    }

    fn waiting(&self) -> [u64; 3] {
        Class::ALL.map(|class| self.pipeline.ledger().counters(class).get(Counter::Queued))
    }

    fn record(&mut self, packet: Frame<usize>, end: End, time: Nanos) {
        let waiting = self.waiting();
        self.fates.push(Fate {
            packet,
            time,
            end,
            waiting,
        });
    }

    fn record_drops(&mut self, bin: Vec<(Frame<usize>, Cause)>, time: Nanos) {
        for (packet, cause) in bin {
            self.record(packet, End::Dropped(cause), time);
        }
    }
}

/// Runs `case` with `cases` seeds, and names the seed that fails.
pub fn for_seeds(cases: u64, case: impl Fn(&mut fastrand::Rng)) {
    let number = |name| {
        std::env::var(name)
            .ok()
            .map(|text| text.parse::<u64>().unwrap())
    };
    let seeds = number("SEED").map_or(0..number("CASES").unwrap_or(cases), |seed| seed..seed + 1);
    for seed in seeds {
        let run = || case(&mut fastrand::Rng::with_seed(seed));
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(run));
        assert!(outcome.is_ok(), "failed with SEED={seed}");
    }
}
