// SPDX-License-Identifier: GPL-2.0

//! Turns other people's packets into samples of delay.
//!
//! A segment and its acknowledgement give a round trip, and so do a ping and its reply. TCP's
//! timestamps split that in two, and give the way back for every packet of a download.

use crate::clock::Clock;
use crate::packet::{Body, Packet, Segment};
use crate::witness::{Answer, Sample, Standing, Witness, AT_HOME};
use crate::Way;
use std::collections::{BTreeMap, VecDeque};

/// Bounds on memory. A few connections are enough to hear of a queue that all of them share.
const MOST_FLOWS: usize = 256;
const MOST_AWAITED: usize = 256;
/// A flow is forgotten after a silence longer than any modem's queue.
const SILENCE: f64 = 10.0;
/// The same while the table is full, so that idle connections cannot keep out busy ones.
const SHORT_SILENCE: f64 = 0.5;

#[derive(Default)]
struct Flow {
    seen: f64,
    /// The numbers that are to come back, in order, and when each left.
    awaited: VecDeque<(u32, f64)>,
    highest: Option<u32>,
    clock: Clock,
    /// Whether it has ever answered as quickly as only a host at home can.
    is_near: bool,
}

fn is_after(number: u32, other: u32) -> bool {
    number.wrapping_sub(other) as i32 > 0
}

impl Flow {
    fn sent(&mut self, number: u32, time: f64) {
        // Karn's rule: after a retransmission, no acknowledgement says which packet caused it.
        if self.highest.is_some_and(|high| !is_after(number, high)) {
            return self.awaited.clear();
        }
        self.highest = Some(number);
        if self.awaited.len() < MOST_AWAITED {
            self.awaited.push_back((number, time));
        }
    }

    /// When the packet left that this number answers.
    fn answered(&mut self, number: u32) -> Option<f64> {
        let mut sent = None;
        while let Some(&(first, time)) = self.awaited.front() {
            if is_after(first, number) {
                break;
            }
            sent = (first == number).then_some(time);
            self.awaited.pop_front();
        }
        sent
    }
}

#[derive(Default)]
pub(crate) struct Delays {
    flows: BTreeMap<Witness, Flow>,
    swept: f64,
    /// The least round trip of this sweep and of the one before.
    least: [Option<f64>; 2],
}

impl Delays {
    pub(crate) fn packet(
        &mut self,
        time: f64,
        way: Way,
        packet: &Packet,
        testify: &mut impl FnMut(Way, Sample),
    ) {
        // A ping's number goes in the upper half, where it wraps as TCP's do.
        let numbered = |number: u16| Some(u32::from(number) << 16);
        let (key, number, clock) = match (way, packet.body) {
            (Way::Up, Body::Tcp(Segment { ports, end, .. })) if end.is_some() => {
                ((packet.destination, [ports[1], ports[0]]), end, None)
            }
            (Way::Down, Body::Tcp(tcp)) => ((packet.source, tcp.ports), tcp.ack, tcp.clock),
            (Way::Up, Body::Ping(echo)) => (
                (packet.destination, [0, echo.id]),
                numbered(echo.number),
                None,
            ),
            (Way::Down, Body::Pong(echo, _)) => {
                ((packet.source, [0, echo.id]), numbered(echo.number), None)
            }
            _ => return,
        };
        let key = Witness::flow(key.0, key.1);
        if self.flows.len() >= MOST_FLOWS && !self.flows.contains_key(&key) {
            return;
        }
        let flow = self.flows.entry(key).or_default();
        flow.seen = time;
        if way == Way::Up {
            return number.into_iter().for_each(|end| flow.sent(end, time));
        }

        let sent = number.and_then(|number| flow.answered(number));
        flow.is_near |= sent.is_some_and(|sent| time - sent < AT_HOME);
        // The modem's own pages, or a monitor's pings of the gateway.
        let is_ping = matches!(packet.body, Body::Pong(..));
        let standing = match packet.routers() == 0 && (flow.is_near || is_ping) {
            true => Standing::Unproven,
            false => Standing::Beyond,
        };
        if let Some(sent) = sent.filter(|_| standing == Standing::Beyond) {
            self.least[0] = Some(self.least[0].unwrap_or(f64::MAX).min(time - sent));
        }
        let answer = Answer {
            witness: key,
            standing,
            sent,
            far: clock.map(|ticks| flow.clock.read(time, ticks)),
            received: time,
        };
        answer.testify(testify);
    }

    /// The round trip to the nearest host that has lately answered.
    pub(crate) fn round_trip(&self) -> Option<f64> {
        self.least.into_iter().flatten().reduce(f64::min)
    }

    pub(crate) fn expire(&mut self, now: f64) {
        let is_full = self.flows.len() >= MOST_FLOWS;
        let silence = if is_full { SHORT_SILENCE } else { SILENCE };
        if now - self.swept >= silence {
            self.flows.retain(|_, flow| now - flow.seen < silence);
            (self.swept, self.least) = (now, [None, self.least[0]]);
        }
    }
}
