// SPDX-License-Identifier: GPL-2.0

//! DRR and its variants, the slow way: a list of flows, each of which is visited in every round.

use super::Packet;
use crate::common::Numbered;
use intime_sched::contract::JITTER;
use intime_sched::meter::Bucket;
use intime_sched::{Bytes, Class, Configure, Context, Nanos, Rate};
use intime_sched::{Refusal, Rejected, Setup};
use intime_uapi::{kind, Attr, Kind};
use std::collections::{HashMap, VecDeque};

/// The values of `variant`.
pub const ALTERNATING: u64 = 0;
pub const ORIGINAL: u64 = 1;
pub const POLICED: u64 = 2;
pub const PLAIN: u64 = 3;

/// A flow's number, and whether it is latency-critical.
pub fn flow_of(packet: &Packet) -> (u32, bool) {
    (packet.flow, packet.note.class != Class::BestEffort)
}

struct Flow {
    packets: VecDeque<Packet>,
    deficit: u64,
    /// Whether its next turn is in the next round.
    waits: bool,
}

#[derive(Default)]
struct Side {
    flows: VecDeque<Flow>,
    quantum: u64,
    mid_turn: bool,
}

impl Side {
    fn find(&self, key: (u32, bool)) -> Option<usize> {
        let is_it = |flow: &Flow| flow_of(&flow.packets[0]) == key;
        self.flows.iter().position(is_it)
    }

    fn join(&mut self, packets: VecDeque<Packet>) {
        self.flows.push_back(Flow {
            packets,
            deficit: 0,
            waits: true,
        });
    }

    /// Begins a round if the last is over, and says so.
    fn begin_round(&mut self) -> bool {
        let over = self.flows.iter().all(|flow| flow.waits);
        self.flows.iter_mut().for_each(|flow| flow.waits &= !over);
        over
    }

    /// Begins or continues the first flow's turn, in which it may send nothing.
    fn visit(&mut self) -> Option<Packet> {
        self.begin_round();
        let mut flow = self.flows.pop_front()?;
        if !self.mid_turn {
            flow.deficit += self.quantum;
        }
        let cost = |flow: &Flow| Some(flow.packets.front()?.note.wire.0);
        let packet = cost(&flow)
            .filter(|&cost| cost <= flow.deficit)
            .map(|cost| {
                flow.deficit -= cost;
                flow.packets.pop_front().unwrap()
            });
        self.mid_turn = cost(&flow).is_some_and(|cost| cost <= flow.deficit);
        flow.waits = !self.mid_turn;
        if self.mid_turn {
            self.flows.push_front(flow);
        } else if !flow.packets.is_empty() {
            self.flows.push_back(flow);
        }
        packet
    }
}

#[derive(Default)]
pub struct Model {
    variant: u64,
    /// The critical side, and the ordinary one.
    sides: [Side; 2],
    turn: usize,
    credit: u64,
    contract: Option<Bucket>,
    /// When each latency-critical flow was last seen, and its bucket unless it has been demoted.
    policed: HashMap<u32, (Nanos, Option<Bucket>)>,
}

impl Configure for Model {
    const KIND: &'static Kind = &kind::DRRPP;

    fn configure(setup: &mut Setup<'_>) -> Result<Self, Refusal> {
        let option = |attr| setup.given(attr).unwrap();
        let side = |attr| Side {
            quantum: option(attr),
            ..Side::default()
        };
        let contract =
            |rate: Rate| Bucket::new(rate, Bytes(option(Attr::Burst)) + rate.bytes(JITTER));
        Ok(Self {
            variant: option(Attr::DrrVariant),
            sides: [Attr::LcQuantum, Attr::Quantum].map(side),
            contract: setup.given(Attr::Rate).map(Rate).map(contract),
            ..Self::default()
        })
    }
}

impl Model {
    fn keeps_contract(&mut self, packet: &Packet, now: Nanos) -> bool {
        self.policed
            .retain(|_, flow| (now - flow.0).0 <= 10_000_000_000);
        let flow = self
            .policed
            .entry(packet.flow)
            .or_insert((now, self.contract));
        let kept = (flow.1.as_mut()).is_some_and(|bucket| bucket.take(packet.note.wire, now));
        *flow = (now, flow.1.filter(|_| kept));
        kept
    }

    /// Table 3.5, left: the side that goes next.
    fn original(&mut self) -> usize {
        let [critical, ordinary] = &mut self.sides;
        let head = critical
            .flows
            .front()
            .map(|flow| flow.packets[0].note.wire.0);
        if ordinary.flows.is_empty() {
            return 0;
        }
        if ordinary.begin_round() {
            self.credit *= u64::from(head.is_some());
            self.credit += ordinary.flows.len() as u64 * critical.quantum;
        }
        let paid = head.and_then(|head| self.credit.checked_sub(head));
        self.credit = paid.unwrap_or(self.credit);
        usize::from(paid.is_none())
    }
}

impl super::Model for Model {
    fn enqueue(
        &mut self,
        packet: Packet,
        cx: &mut Context<'_, Numbered>,
    ) -> Result<(), Rejected<Numbered>> {
        let key @ (_, marked) = flow_of(&packet);
        let demoted = marked && self.variant == POLICED && !self.keeps_contract(&packet, cx.now);
        let [critical, ordinary] = &mut self.sides;
        if let Some(index) = critical.find(key).filter(|_| demoted) {
            critical.mid_turn &= index != 0;
            ordinary.join(critical.flows.remove(index).unwrap().packets);
        }
        for side in &mut self.sides {
            if let Some(index) = side.find(key) {
                side.flows[index].packets.push_back(packet);
                return Ok(());
            }
        }
        self.sides[usize::from(!marked || demoted || self.variant == PLAIN)].join([packet].into());
        Ok(())
    }

    fn dequeue(&mut self, _: &mut Context<'_, Numbered>) -> Option<Packet> {
        loop {
            let side = match self.variant {
                ALTERNATING => self.turn,
                ORIGINAL => self.original(),
                _ => usize::from(self.sides[0].flows.is_empty()),
            };
            let packet = self.sides[side].visit();
            self.turn ^= usize::from(!self.sides[side].mid_turn);
            if let Some(packet) = packet {
                return Some(packet);
            }
        }
    }
}
