// SPDX-License-Identifier: GPL-2.0

//! Probes, for when the traffic says too little.
//!
//! They go to the hosts that the user named, or else to one of the provider's first routers. To find
//! that, an echo request is sent towards a host that is sending to us, with a TTL that ends on the
//! way. The TTL of that host's own packets says how many routers there are, so it is never reached.

use crate::clock::Clock;
use crate::packet::{Body, Echo, Packet};
use crate::witness::{Answer, Sample, Standing, Witness, AT_HOME};
use crate::Way;
use std::collections::VecDeque;
use std::net::IpAddr;

/// A modem that routes, the provider's first router, and one more.
const FARTHEST: u8 = 3;
/// The time between rounds of all targets, which find out who answers and how soon. Linux, as a
/// router, reports an expired packet no more often than this.
const ROUND: f64 = 1.0;
/// The time between probes that stand in for the traffic: every other tick.
const OFTEN: f64 = 1.5 * crate::TICK;
/// A target has stopped answering after this long, and a probe is lost.
const PATIENCE: f64 = 5.0;

/// A way of asking for an answer, from the worst to the best.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Question {
    /// An echo request that is to expire on the way. Routers ration their answers.
    Expiry,
    /// An echo request.
    Echo,
    /// A timestamp request, which only IPv4 has. Its answer tells the directions apart.
    Time,
}

const QUESTIONS: [Question; 3] = [Question::Expiry, Question::Echo, Question::Time];

/// An ICMP request to send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Probe {
    /// Its destination.
    pub to: IpAddr,
    /// Its TTL, unless it is for a named host.
    pub hops: Option<u8>,
    /// What it asks.
    pub question: Question,
    /// Its identifier and number.
    pub echo: Echo,
}

/// A named host, or the router at some distance.
struct Target {
    address: Option<IpAddr>,
    hops: Option<u8>,
    /// When it last answered each [`Question`].
    answered: [f64; 3],
    least: f64,
    clock: Clock,
}

impl Target {
    fn new(address: Option<IpAddr>, hops: Option<u8>) -> Self {
        Self {
            address,
            hops,
            answered: [f64::MIN; 3],
            least: f64::MAX,
            clock: Clock::default(),
        }
    }

    /// The best question that it answers.
    fn best(&self, now: f64) -> Option<Question> {
        let answers = |question: &Question| now - self.answered[*question as usize] < PATIENCE;
        QUESTIONS.into_iter().rfind(answers)
    }
}

/// The host that probes expire on the way to.
#[derive(Clone, Copy)]
struct Bearing {
    host: IpAddr,
    routers: u8,
    heard: f64,
}

struct Awaited {
    probe: Probe,
    target: usize,
    asked: f64,
    /// When it left the shaper.
    sent: Option<f64>,
}

pub(crate) struct Probes {
    last: Echo,
    targets: Vec<Target>,
    bearing: Option<Bearing>,
    awaited: VecDeque<Awaited>,
    /// The questions that a router has yet to be asked for the first time.
    is_new: bool,
    next_round: f64,
    next_probe: f64,
}

impl Probes {
    pub(crate) fn new(named: &[IpAddr], id: u16) -> Self {
        let targets = match named {
            [] => Vec::from_iter((1..=FARTHEST).map(|hops| Target::new(None, Some(hops)))),
            _ => Vec::from_iter(named.iter().map(|&host| Target::new(Some(host), None))),
        };
        Self {
            last: Echo { id, number: 0 },
            targets,
            bearing: None,
            awaited: VecDeque::new(),
            is_new: false,
            next_round: f64::MIN,
            next_probe: f64::MIN,
        }
    }

    /// Returns whether the packet is a probe or the answer to one.
    pub(crate) fn packet(
        &mut self,
        time: f64,
        way: Way,
        packet: &Packet,
        testify: &mut impl FnMut(Way, Sample),
    ) -> bool {
        let echo = match (way, packet.body) {
            (Way::Up, Body::Ping(echo)) => echo,
            (Way::Down, Body::Pong(echo, _) | Body::Expired(echo)) => echo,
            (Way::Down, Body::Tcp(_) | Body::Opaque) => {
                self.heard(time, packet);
                return false;
            }
            _ => return false,
        };
        let Some(index) = self.awaited.iter().rposition(|a| a.probe.echo == echo) else {
            return false;
        };
        if way == Way::Up {
            self.awaited[index].sent = Some(time);
        } else if let Some(awaited) = self.awaited.remove(index) {
            if let Some(answer) = self.answered(time, packet, &awaited) {
                answer.testify(testify);
            }
        }
        true
    }

    fn answered(&mut self, time: f64, packet: &Packet, awaited: &Awaited) -> Option<Answer> {
        let (sent, target) = (awaited.sent?, &mut self.targets[awaited.target]);
        let Probe { question, hops, .. } = awaited.probe;
        let ticks = match (question, packet.body) {
            (Question::Expiry, Body::Expired(_)) => {
                if target.address != Some(packet.source) {
                    self.is_new |= target.address.is_none();
                    *target = Target::new(Some(packet.source), hops);
                }
                None
            }
            // The way there is shorter than the way back.
            (Question::Expiry, _) => {
                let bearing = self.bearing.as_mut()?;
                bearing.routers = bearing.routers.min(hops? - 1);
                return None;
            }
            (_, Body::Pong(_, ticks)) if target.address == Some(packet.source) => ticks,
            _ => return None,
        };
        target.answered[question as usize] = time;
        target.least = target.least.min(time - sent);
        let far = ticks.map(|ticks| target.clock.read(time, ticks));
        let standing = match hops {
            Some(_) if target.least < AT_HOME => Standing::Unproven,
            Some(1) => Standing::Unproven,
            _ => Standing::Beyond,
        };
        let is_trusted = self.trusted(time).any(|(index, _)| index == awaited.target);
        is_trusted.then_some(Answer {
            witness: Witness::probe(packet.source, question as u16),
            standing,
            sent: Some(sent),
            far,
            received: time,
        })
    }

    /// Keeps to one host, so that the path stays the same, until it falls silent or one is farther.
    fn heard(&mut self, time: f64, packet: &Packet) {
        let routers = packet.routers().min(FARTHEST);
        match &mut self.bearing {
            Some(old) if old.host == packet.source => old.heard = time,
            Some(old) if routers <= old.routers && time - old.heard < PATIENCE => {}
            // A neighbour, or its multicast.
            _ if routers == 0 || packet.hops == 1 => {}
            bearing => {
                *bearing = Some(Bearing {
                    host: packet.source,
                    routers,
                    heard: time,
                })
            }
        }
    }

    /// Every named host that answers, or the farthest router that does: a nearer one may be on our
    /// side of the queue.
    fn trusted(&self, now: f64) -> impl Iterator<Item = (usize, Question)> + '_ {
        let most = self.targets[0].hops.map_or(usize::MAX, |_| 1);
        let all = self.targets.iter().enumerate().rev();
        let answering = all.filter_map(move |(index, target)| Some((index, target.best(now)?)));
        answering.take(most)
    }

    pub(crate) fn round_trip(&self) -> Option<f64> {
        let answered = self.targets.iter().rfind(|target| target.least < f64::MAX);
        answered.map(|target| target.least)
    }

    /// The probes to send now: none on an idle line, and many if the traffic leaves us unsure.
    pub(crate) fn due(&mut self, now: f64, is_in_use: bool, is_unsure: bool) -> Vec<Probe> {
        self.awaited
            .retain(|awaited| now - awaited.asked < PATIENCE);
        let trusted = Vec::from_iter(self.trusted(now));
        let is_named = self.targets[0].hops.is_none();
        let mut chosen = Vec::new();
        let is_round = is_in_use && (is_named || self.bearing.is_some()) && now >= self.next_round;
        if is_round {
            self.next_round = now + ROUND;
            chosen.extend((0..self.targets.len()).map(|index| (index, Question::Expiry)));
        }
        if is_round || std::mem::take(&mut self.is_new) {
            let is_heeded = |index: &usize| is_named || trusted.iter().any(|t| t.0 == *index);
            for index in (0..self.targets.len()).filter(is_heeded) {
                chosen.extend([(index, Question::Echo), (index, Question::Time)]);
            }
        } else if is_unsure && now >= self.next_probe {
            self.next_probe = now + OFTEN;
            chosen.extend(trusted.get(usize::from(self.last.number) % trusted.len().max(1)));
        }
        let ask = |(target, question)| self.ask(now, target, question);
        chosen.into_iter().filter_map(ask).collect()
    }

    fn ask(&mut self, now: f64, target: usize, question: Question) -> Option<Probe> {
        let Target { address, hops, .. } = self.targets[target];
        let to = match question {
            Question::Expiry => {
                let (bearing, hops) = self.bearing.zip(hops)?;
                (hops <= bearing.routers).then_some(bearing.host)
            }
            Question::Echo => address,
            Question::Time => address.filter(IpAddr::is_ipv4),
        }?;
        self.last.number = self.last.number.wrapping_add(1);
        let probe = Probe {
            to,
            hops,
            question,
            echo: self.last,
        };
        self.awaited.push_back(Awaited {
            probe,
            target,
            asked: now,
            sent: None,
        });
        Some(probe)
    }
}
