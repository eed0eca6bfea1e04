// SPDX-License-Identifier: GPL-2.0

//! TICKET, the slow way: tickets really stand in the line, and nothing is kept that can be counted.

use super::Packet;
use crate::common::Numbered;
use intime_sched::contract::Contract;
use intime_sched::{Cause, Class, Configure, Context, Nanos};
use intime_sched::{Refusal, Rejected, Setup};
use intime_uapi::{kind, Attr, Kind};
use std::collections::VecDeque;

enum Place {
    /// A ticket for so many bytes.
    Ticket(u64),
    BestEffort(Packet),
}

pub struct Model {
    contract: Contract,
    limit: usize,
    naive: bool,
    conformant: VecDeque<Packet>,
    excess: VecDeque<Packet>,
    line: VecDeque<Place>,
    /// The paper's sequence number of the last conformant packet sent.
    last_sent: Option<usize>,
    /// Each class's recent loss to the limit, of 2^31.
    refused: [u64; 3],
}

impl Configure for Model {
    const KIND: &'static Kind = &kind::TICKET;

    fn configure(setup: &mut Setup<'_>) -> Result<Self, Refusal> {
        Ok(Self {
            contract: Contract::admit(setup, 1)?,
            limit: setup.given(Attr::Limit).unwrap() as usize,
            naive: setup.given(Attr::TicketVariant) == Some(1),
            conformant: VecDeque::new(),
            excess: VecDeque::new(),
            line: VecDeque::new(),
            last_sent: None,
            refused: [0; 3],
        })
    }
}

impl Model {
    fn tickets(&self) -> impl Iterator<Item = u64> + '_ {
        self.line.iter().filter_map(|place| match place {
            Place::Ticket(bytes) => Some(*bytes),
            Place::BestEffort(_) => None,
        })
    }

    /// Takes the oldest tickets, worth `bytes`, out of the line.
    fn use_tickets(&mut self, mut bytes: u64) {
        self.line.retain_mut(|place| {
            let Place::Ticket(worth) = place else {
                return true;
            };
            let used = bytes.min(*worth);
            (bytes, *worth) = (bytes - used, *worth - used);
            *worth != 0
        });
    }

    /// Whether the conformant packets can let `other` go first.
    fn can_wait(&self, other: &Packet, cx: &Context<'_, Numbered>) -> bool {
        let notes: Vec<_> = self.conformant.iter().map(|packet| packet.note).collect();
        let Some(oldest) = notes.first() else {
            return true;
        };
        let overlaps = notes
            .windows(2)
            .map(|pair| (cx.link.time(pair[1].wire) - (pair[1].arrived - pair[0].arrived)).0);
        let end = cx.end_of(other.note.wire) + Nanos(overlaps.sum()) + cx.link.time(oldest.wire);
        let passed = u128::from((cx.now - oldest.arrived).0) * u128::from(self.contract.rate.0);
        let room = u128::from(self.contract.hold.0) * u128::from(cx.link.bandwidth.0);
        self.contract.in_time(oldest, end) && passed <= room
    }

    fn drop_dead_excess(&mut self, cx: &mut Context<'_, Numbered>) {
        while let Some(packet) = self.excess.front() {
            let (note, number) = (packet.note, packet.tag);
            let cause = match self.contract.in_time(&note, cx.end_of(note.wire)) {
                false => Cause::Expired,
                true if Some(number) < self.last_sent => Cause::Order,
                true => return,
            };
            cx.discard(self.excess.pop_front().unwrap(), cause);
            if self.naive {
                self.use_tickets(note.wire.0);
            }
        }
    }

    fn pop_best_effort(&mut self) -> Option<Packet> {
        let is_packet = |place: &Place| matches!(place, Place::BestEffort(_));
        match self.line.remove(self.line.iter().position(is_packet)?)? {
            Place::BestEffort(packet) => Some(packet),
            Place::Ticket(_) => None,
        }
    }
}

impl super::Model for Model {
    fn enqueue(
        &mut self,
        packet: Packet,
        cx: &mut Context<'_, Numbered>,
    ) -> Result<(), Rejected<Numbered>> {
        let waiting = self.excess.len() + self.line.len() - self.tickets().count();
        let class = packet.note.class;
        self.refused[class as usize] -= self.refused[class as usize] / 512;
        if class != Class::Conformant && waiting >= self.limit {
            let owed = class == Class::Excess && !self.naive && self.refused[1] > self.refused[2];
            let victim = owed.then(|| self.pop_best_effort()).flatten();
            self.refused[victim.as_ref().unwrap_or(&packet).note.class as usize] += (1 << 31) / 512;
            match victim {
                Some(victim) => cx.discard(victim, Cause::Overflow),
                None => return Err(Rejected(packet, Cause::Overflow)),
            }
        }
        match class {
            Class::Conformant => self.conformant.push_back(packet),
            Class::BestEffort => self.line.push_back(Place::BestEffort(packet)),
            Class::Excess => {
                let room = 2 * cx.link.largest.0 * self.limit as u64 - self.tickets().sum::<u64>();
                if room != 0 {
                    self.line
                        .push_back(Place::Ticket(packet.note.wire.0.min(room)));
                }
                self.excess.push_back(packet);
            }
        }
        Ok(())
    }

    fn dequeue(&mut self, cx: &mut Context<'_, Numbered>) -> Option<Packet> {
        self.drop_dead_excess(cx);
        let first_conformant = self.conformant.front().map_or(usize::MAX, |p| p.tag);
        let class = match (self.excess.front(), self.line.front()) {
            (None, _) if self.conformant.is_empty() => Class::BestEffort,
            (None, _) => Class::Conformant,
            (Some(excess), _) if first_conformant < excess.tag => Class::Conformant,
            (Some(_), Some(Place::BestEffort(next))) | (Some(next), _) => {
                match self.can_wait(next, cx) {
                    true => next.note.class,
                    false => Class::Conformant,
                }
            }
        };
        match class {
            Class::Conformant => {
                self.last_sent = Some(first_conformant);
                self.conformant.pop_front()
            }
            Class::Excess => {
                self.use_tickets(self.excess[0].note.wire.0);
                self.excess.pop_front()
            }
            Class::BestEffort => self.pop_best_effort(),
        }
    }
}
