// SPDX-License-Identifier: GPL-2.0

//! A home on a line with two directions, packet by packet.
//!
//! ```text
//! hosts -- shapers -- follower -- modem -- lines -- routers -- servers
//! ```

use crate::line::{Line, MBIT};
use crate::tcp::{Codel, Cubic};
use fastrand::Rng;
use intime_follow::packet::{Body, Echo, Segment};
use intime_follow::{Counters, Follower, Limits, Packet, Probe, Question, Status, Way};
use std::collections::{BTreeMap, VecDeque};
use std::{net::IpAddr, ops::Range};

const FULL: f64 = 1514.0;
const SMALL: f64 = 66.0;
const HOME: [u8; 4] = [198, 51, 100, 1];
/// The routers between the home and any server.
const ROUTERS: u8 = 6;

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Kind {
    /// TCP with timestamps.
    Tcp,
    /// TCP without, as Windows sends it.
    Plain,
    /// QUIC, or anything in a VPN.
    Opaque,
    /// A call of so many Mbit/s, which does not adapt.
    Call(f64),
}

#[derive(Clone)]
pub struct Flow {
    pub way: Way,
    pub kind: Kind,
    pub server: u8,
    /// What its server adds to the round trip, and that server's own line.
    pub farther: f64,
    pub slow: Option<Line>,
    pub time: Range<f64>,
}

pub fn flows(count: u8, way: Way, kind: Kind) -> Vec<Flow> {
    let flow = Flow {
        way,
        kind,
        server: 2,
        farther: 0.0,
        slow: None,
        time: 0.0..f64::MAX,
    };
    vec![flow; count.into()]
}

#[derive(Clone)]
pub struct Home {
    pub lines: [Line; 2],
    /// The first rates, in Mbit/s.
    pub start: [f64; 2],
    pub flows: Vec<Flow>,
    pub round_trip: f64,
    /// The routers answer no better question than this, and only until this time.
    pub answers: (Question, f64),
    /// They report an expired packet no more often than this.
    pub ration: f64,
    pub named: Vec<IpAddr>,
    /// Whether somebody pings the modem at every tick.
    pub is_monitored: bool,
    pub measured: Range<f64>,
    pub seed: u64,
}

/// What one direction did in the measured time.
#[derive(Clone, Debug, Default)]
pub struct Outcome {
    /// The percentage of the line that was used.
    pub used: f64,
    /// The queue beyond the router at the 95th percentile, in milliseconds.
    pub delay: f64,
    /// The longest that a call's packet took from the shaper's door to the line's end.
    pub call: f64,
    /// The follower's state at each tick.
    pub course: Vec<(f64, Status)>,
    pub probes: Vec<(f64, Probe)>,
}

#[derive(Clone, Copy)]
enum Cargo {
    Data {
        flow: usize,
        number: u32,
        born: f64,
    },
    Ack {
        flow: usize,
        number: u32,
        born: f64,
        count: u32,
    },
    Probe(Probe),
}

/// A packet, and when the far end sent it.
type Item = (Cargo, f64);

enum Event {
    Tick,
    Poll(usize),
    DelayedAck(usize, u32),
    Serve(Way),
    Far(Cargo),
    Provider(Item),
    Router(Item),
}

struct Shaper {
    counters: Counters,
    sparse: VecDeque<Cargo>,
    queues: Vec<Codel<Cargo>>,
    turn: usize,
    is_busy: bool,
}

struct Run {
    home: Home,
    now: f64,
    rng: Rng,
    events: BTreeMap<(u64, u64), Event>,
    serial: u64,
    follower: Follower,
    shapers: [Shaper; 2],
    senders: Vec<Cubic>,
    /// The acknowledgement that each receiver is holding back.
    held: Vec<Option<(u32, f64)>>,
    answered: [f64; 4],
    waits: [Vec<f64>; 2],
    outcomes: [Outcome; 2],
}

fn size(cargo: &Cargo) -> f64 {
    match cargo {
        Cargo::Data { .. } => FULL,
        _ => SMALL,
    }
}

impl Run {
    fn at(&mut self, time: f64, event: Event) {
        self.serial += 1;
        self.events.insert((time.to_bits(), self.serial), event);
    }

    fn is_call(&self, cargo: &Cargo) -> bool {
        matches!(*cargo, Cargo::Data { flow, .. } if matches!(self.home.flows[flow].kind, Kind::Call(_)))
    }

    /// Shows the follower a packet.
    fn tap(&mut self, way: Way, (cargo, stamped): Item) {
        let end = |number: u32| Some((number + 1).wrapping_mul(1448));
        let (far, body) = match cargo {
            Cargo::Probe(probe) => match (way, probe.question) {
                (Way::Up, _) => (probe.to, Body::Ping(probe.echo)),
                (_, Question::Echo) => (probe.to, Body::Pong(probe.echo, None)),
                (_, Question::Time) => (
                    probe.to,
                    Body::Pong(probe.echo, Some((stamped * 1e3) as u32)),
                ),
                (_, Question::Expiry) => (
                    [192, 0, 2, probe.hops.unwrap()].into(),
                    Body::Expired(probe.echo),
                ),
            },
            Cargo::Data { flow, number, .. } | Cargo::Ack { flow, number, .. } => {
                let Flow { kind, server, .. } = self.home.flows[flow];
                let is_data = matches!(cargo, Cargo::Data { .. });
                let segment = Segment {
                    ports: [flow as u16; 2],
                    end: end(number).filter(|_| is_data),
                    ack: end(number).filter(|_| !is_data),
                    clock: (kind == Kind::Tcp).then_some((stamped * 1000.05) as u32),
                };
                let body = match kind {
                    Kind::Tcp | Kind::Plain => Body::Tcp(segment),
                    _ => Body::Opaque,
                };
                ([203, 0, 113, server].into(), body)
            }
        };
        let ends = [HOME.into(), far];
        let packet = Packet {
            source: ends[way as usize],
            destination: ends[1 - way as usize],
            hops: 64 - ROUTERS,
            body,
        };
        self.follower.packet(self.now, way, &packet);
    }

    fn enqueue(&mut self, way: Way, cargo: Cargo) {
        let is_call = self.is_call(&cargo);
        let shaper = &mut self.shapers[way as usize];
        shaper.counters.backlog += size(&cargo) as u64;
        match cargo {
            Cargo::Data { flow, .. } if !is_call => {
                shaper.queues[flow].packets.push_back((self.now, cargo))
            }
            _ => shaper.sparse.push_back(cargo),
        }
        if !shaper.is_busy {
            self.serve(way);
        }
    }

    fn serve(&mut self, way: Way) {
        let (now, shaper) = (self.now, &mut self.shapers[way as usize]);
        let mut next = shaper.sparse.pop_front();
        while next.is_none() && shaper.counters.backlog != 0 {
            shaper.turn = (shaper.turn + 1) % shaper.queues.len();
            match shaper.queues[shaper.turn].pop(now) {
                Some((_, true)) => {
                    shaper.counters.backlog -= FULL as u64;
                    shaper.counters.dropped += FULL as u64;
                }
                sent => next = sent.map(|sent| sent.0),
            }
        }
        shaper.is_busy = next.is_some();
        let Some(cargo) = next else { return };
        let bytes = size(&cargo);
        shaper.counters.backlog -= bytes as u64;
        shaper.counters.sent += bytes as u64;
        let free = now + bytes / shaper.counters.rate;
        self.at(free, Event::Serve(way));
        if self.is_call(&cargo) {
            self.shapers[way as usize].counters.realtime += bytes as u64;
        }
        if way == Way::Down {
            return self.receive(cargo);
        }
        self.tap(way, (cargo, now));
        if matches!(cargo, Cargo::Probe(Probe { hops: Some(1), .. })) {
            self.at(now + 0.001, Event::Router((cargo, now)));
        } else if let Some(through) = self.carry(way, cargo) {
            let through = self.beyond(way, cargo, through);
            through
                .into_iter()
                .for_each(|time| self.at(time, Event::Far(cargo)));
        }
    }

    fn carry(&mut self, way: Way, cargo: Cargo) -> Option<f64> {
        let line = &mut self.home.lines[way as usize];
        let through = line.carry(self.now, size(&cargo), &mut self.rng)?;
        let is_call = self.is_call(&cargo);
        if self.home.measured.contains(&through) {
            let outcome = &mut self.outcomes[way as usize];
            outcome.used += size(&cargo);
            if let (true, Cargo::Data { born, .. }) = (is_call, cargo) {
                outcome.call = outcome.call.max((through - born) * 1e3);
            }
        }
        Some(through)
    }

    /// When a packet has crossed from the provider to its server, or back.
    fn beyond(&mut self, way: Way, cargo: Cargo, time: f64) -> Option<f64> {
        let half = self.home.round_trip / 2.0;
        let (Cargo::Data { flow, .. } | Cargo::Ack { flow, .. }) = cargo else {
            return Some(time + half);
        };
        let flow = &mut self.home.flows[flow];
        let time = match flow.slow.as_mut().filter(|_| way == flow.way) {
            Some(line) => line.carry(time, FULL, &mut self.rng)?,
            None => time,
        };
        Some(time + half + flow.farther / 2.0)
    }

    fn send(&mut self, way: Way, cargo: Cargo) {
        if way == Way::Up {
            self.enqueue(way, cargo);
        } else if let Some(time) = self.beyond(way, cargo, self.now) {
            self.at(time, Event::Provider((cargo, self.now)));
        }
    }

    fn acknowledge(&mut self, flow: usize, (number, born): (u32, f64), count: u32) {
        let back = Way::BOTH[1 - self.home.flows[flow].way as usize];
        self.send(
            back,
            Cargo::Ack {
                flow,
                number,
                born,
                count,
            },
        );
    }

    fn receive(&mut self, cargo: Cargo) {
        match cargo {
            Cargo::Data { flow, number, born } => match self.held[flow].take() {
                Some(_) => self.acknowledge(flow, (number, born), 2),
                None if number < 16 => self.acknowledge(flow, (number, born), 1),
                None => {
                    self.held[flow] = Some((number, born));
                    self.at(self.now + 0.04, Event::DelayedAck(flow, number));
                }
            },
            Cargo::Ack {
                flow,
                number,
                born,
                count,
            } => {
                if !matches!(self.home.flows[flow].kind, Kind::Call(_)) {
                    self.senders[flow].acknowledged(self.now, number, count, self.now - born);
                    self.fill(flow);
                }
            }
            Cargo::Probe(_) => {}
        }
    }

    fn fill(&mut self, flow: usize) {
        while self.home.flows[flow].time.contains(&self.now) {
            let Some(number) = self.senders[flow].send(self.now) else {
                break;
            };
            let born = self.now;
            self.send(
                self.home.flows[flow].way,
                Cargo::Data { flow, number, born },
            );
        }
    }

    fn ping_modem(&mut self) {
        let (ends, number) = (
            [HOME.into(), [198, 51, 100, 2].into()],
            self.outcomes[0].course.len() as u16,
        );
        let echo = Echo { id: 9, number };
        for (way, body, ago) in [
            (Way::Up, Body::Ping(echo), 0.003),
            (Way::Down, Body::Pong(echo, None), 0.0),
        ] {
            let packet = Packet {
                source: ends[way as usize],
                destination: ends[1 - way as usize],
                hops: 64,
                body,
            };
            self.follower.packet(self.now - ago, way, &packet);
        }
    }

    fn tick(&mut self) {
        if self.home.is_monitored {
            self.ping_modem();
        }
        let counters = self.shapers.each_ref().map(|shaper| Some(shaper.counters));
        for probe in self.follower.tick(self.now, counters) {
            self.outcomes[0].probes.push((self.now, probe));
            self.enqueue(Way::Up, Cargo::Probe(probe));
        }
        for (index, way) in Way::BOTH.into_iter().enumerate() {
            let status = self.follower.status(way).unwrap();
            self.shapers[index].counters.rate = status.rate;
            self.outcomes[index].course.push((self.now, status));
            if self.home.measured.contains(&self.now) {
                self.waits[index].push(self.home.lines[index].wait(self.now));
            }
        }
        let pause = self.follower.pause() * (1.0 + self.rng.f64() / 10.0);
        self.at(self.now + pause, Event::Tick);
    }

    fn handle(&mut self, event: Event) {
        let now = self.now;
        match event {
            Event::Tick => self.tick(),
            Event::Poll(flow) => match self.home.flows[flow] {
                Flow {
                    kind: Kind::Call(mbit),
                    way,
                    ..
                } => {
                    self.send(
                        way,
                        Cargo::Data {
                            flow,
                            number: 0,
                            born: now,
                        },
                    );
                    self.at(now + FULL / (mbit * MBIT), Event::Poll(flow));
                }
                _ => {
                    self.fill(flow);
                    self.at(now + 0.2, Event::Poll(flow));
                }
            },
            Event::DelayedAck(flow, number) => {
                if let Some(held) = self.held[flow].take_if(|held| held.0 == number) {
                    self.acknowledge(flow, held, 1);
                }
            }
            Event::Serve(way) => self.serve(way),
            Event::Far(cargo @ Cargo::Probe(probe)) => {
                let (best, until) = self.home.answers;
                let answered = &mut self.answered[usize::from(probe.hops.unwrap_or(0))];
                let is_rationed = probe.question == Question::Expiry;
                let is_due = !is_rationed || now - *answered >= self.home.ration;
                if probe.hops.is_none()
                    || probe.question as u8 <= best as u8 && now < until && is_due
                {
                    *answered = if is_rationed { now } else { *answered };
                    self.send(Way::Down, cargo);
                }
            }
            Event::Far(cargo) => self.receive(cargo),
            Event::Provider(item) => {
                if let Some(through) = self.carry(Way::Down, item.0) {
                    self.at(through, Event::Router(item));
                }
            }
            Event::Router(item) => {
                self.tap(Way::Down, item);
                self.enqueue(Way::Down, item.0);
            }
        }
    }
}

impl Home {
    pub fn run(&self) -> [Outcome; 2] {
        let shaper = |mbit: f64| Shaper {
            counters: Counters {
                rate: mbit * MBIT,
                ..Counters::default()
            },
            sparse: VecDeque::new(),
            queues: self.flows.iter().map(|_| Codel::new()).collect(),
            turn: 0,
            is_busy: false,
        };
        let mut run = Run {
            home: self.clone(),
            now: 0.0,
            rng: Rng::with_seed(self.seed),
            events: BTreeMap::new(),
            serial: 0,
            follower: Follower::new(&self.named, 1),
            shapers: self.start.map(shaper),
            senders: self.flows.iter().map(|_| Cubic::new()).collect(),
            held: vec![None; self.flows.len()],
            answered: [f64::MIN; 4],
            waits: Default::default(),
            outcomes: Default::default(),
        };
        for (way, mbit) in Way::BOTH.into_iter().zip(self.start) {
            run.follower
                .start(way, mbit * MBIT, Limits::new(None, None));
        }
        run.at(0.0, Event::Tick);
        for (index, flow) in self.flows.iter().enumerate() {
            let start = flow.time.start + run.rng.f64() / 10.0;
            run.at(start, Event::Poll(index));
        }
        while let Some(((time, _), event)) = run.events.pop_first() {
            run.now = f64::from_bits(time);
            if run.now > self.measured.end {
                break;
            }
            run.handle(event);
        }
        for (index, outcome) in run.outcomes.iter_mut().enumerate() {
            let Range { start, end } = self.measured;
            let times = (0..((end - start) * 100.0) as u32).map(|n| start + f64::from(n) / 100.0);
            let room: f64 = times.map(|time| self.lines[index].rate(time) / 100.0).sum();
            outcome.used *= 100.0 / room;
            let waits = &mut run.waits[index];
            waits.sort_by(f64::total_cmp);
            outcome.delay = waits[waits.len() * 95 / 100] * 1e3;
        }
        run.outcomes
    }
}
