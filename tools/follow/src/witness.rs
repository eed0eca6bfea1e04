// SPDX-License-Identifier: GPL-2.0

//! Samples of delay, and what is remembered of each witness that gives them.

use crate::{clock::Stamp, Way};
use std::net::IpAddr;

/// No access line has a shorter round trip, and no cable at home a longer one.
pub(crate) const AT_HOME: f64 = 0.002;
/// A least delay rises by this part of the time, which is more than two quartz clocks drift apart.
const CREEP: f64 = 2e-4;
/// The weight of a sample in its witness's jitter, as in RFC 3550.
const JITTER_GAIN: f64 = 1.0 / 16.0;
/// How long a fall of the least delay stays news.
const SINKING: f64 = 0.2;

/// Whose delay a sample is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Witness {
    pub(crate) host: IpAddr,
    /// A connection's ports, or the kind of a probe.
    pub(crate) detail: [u16; 2],
    pub(crate) is_probe: bool,
    pub(crate) is_one_way: bool,
}

impl Witness {
    pub(crate) fn flow(host: IpAddr, ports: [u16; 2]) -> Self {
        Self {
            host,
            detail: ports,
            is_probe: false,
            is_one_way: true,
        }
    }

    pub(crate) fn probe(host: IpAddr, kind: u16) -> Self {
        Self {
            is_probe: true,
            ..Self::flow(host, [0, kind])
        }
    }
}

/// How far a witness can be believed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Standing {
    /// It is beyond the line.
    Beyond,
    /// It may be on our side of the queue, as the first router is if it is the modem. Until it has
    /// seen a queue, its seeing none means nothing.
    Unproven,
    /// Its clock is not believed yet, so only its least delay is noted.
    OnTrial,
}

/// A packet that came from beyond the line.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Answer {
    pub(crate) witness: Witness,
    pub(crate) standing: Standing,
    /// When the packet that it answers left us, and when it left the far end.
    pub(crate) sent: Option<f64>,
    pub(crate) far: Option<Stamp>,
    pub(crate) received: f64,
}

/// What an answer says of one direction.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Sample {
    pub(crate) witness: Witness,
    pub(crate) standing: Standing,
    pub(crate) sent: Option<f64>,
    pub(crate) received: f64,
    /// When the queue was met.
    pub(crate) met: f64,
    pub(crate) delay: f64,
}

impl Answer {
    pub(crate) fn testify(&self, testify: &mut impl FnMut(Way, Sample)) {
        let mut give = |way, witness, standing, delay| {
            let sent = self.sent.filter(|_| way == Way::Up);
            let sample = Sample {
                witness,
                standing,
                sent,
                received: self.received,
                met: sent.unwrap_or(self.received),
                delay,
            };
            testify(way, sample)
        };
        if let Some(sent) = self.sent {
            // A host's round trip outlives its connections, and so knows better what the least is.
            let host = Witness {
                detail: [0; 2],
                is_one_way: false,
                ..self.witness
            };
            give(Way::Up, host, self.standing, self.received - sent);
            give(Way::Down, host, self.standing, self.received - sent);
        }
        if let Some(far) = self.far {
            let standing = if far.is_believed {
                self.standing
            } else {
                Standing::OnTrial
            };
            give(Way::Down, self.witness, standing, self.received - far.time);
            if let Some(sent) = self.sent {
                give(Way::Up, self.witness, standing, far.time - sent);
            }
        }
    }
}

/// The course of one witness's delay.
pub(crate) struct Course {
    pub(crate) least: f64,
    /// How far the least has lately fallen.
    pub(crate) sunk: f64,
    pub(crate) jitter: f64,
    pub(crate) heard: f64,
    /// Its last two delays, the later first.
    last: [f64; 2],
}

impl Course {
    /// One that begins with a sample that met this queue.
    pub(crate) fn new(sample: &Sample, queue: f64) -> Self {
        let is_bounded = !sample.witness.is_one_way && queue > sample.delay;
        Self {
            least: if is_bounded {
                0.0
            } else {
                sample.delay - queue
            },
            sunk: 0.0,
            jitter: 0.0,
            heard: sample.received,
            last: [sample.delay; 2],
        }
    }

    /// Returns the sample's excess over the least.
    pub(crate) fn add(&mut self, sample: &Sample) -> f64 {
        let (delay, passed) = (sample.delay, (sample.received - self.heard).max(0.0));
        self.sunk = self.sunk * (-passed / SINKING).exp() + (self.least - delay).max(0.0);
        self.least = delay.min(self.least + CREEP * passed);
        // A queue rises or falls for a while. Only what turns back at once is jitter.
        let [step, before] = [delay - self.last[0], self.last[0] - self.last[1]];
        let turn = step.abs().min(before.abs()) * f64::from(step * before < 0.0);
        self.jitter += JITTER_GAIN * (turn - self.jitter);
        (self.last, self.heard) = ([delay, self.last[0]], sample.received);
        delay - self.least
    }
}
