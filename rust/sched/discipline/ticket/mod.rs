// SPDX-License-Identifier: GPL-2.0

//! TICKET, after Karlsson, Bodin, Brodnik, Nilsson and Schelén, "Extended Expedited Forwarding: the
//! In-Time PHB group".
//!
//! Excess and best-effort packets stand in one line, under one limit. An excess packet that is
//! dropped, for being late or out of order, leaves its *ticket* to the next, which so jumps ahead.
//! Excess thereby loses about as much as best effort does, however short the delay bound.

mod conformant;
mod order;
mod refusals;
mod tickets;

use crate::link::Link;
use crate::meter::contract::Contract;
use crate::storage::fifo::Fifo;
use crate::{Bytes, Cause, Class, Configure, Context, Discipline, Host, List, Nanos, Next, Note};
use crate::{OutOfMemory, Packet, PerClass, Refusal, Rejected, Setup};
use conformant::Conformant;
use core::mem;
use intime_uapi::{kind, stats::Counter, Attr, Kind};
use order::Order;
use refusals::Refusals;
use tickets::Tickets;

/// `limit` is by default the largest packets that take this long, and at least this many.
const LIMIT_TIME: Nanos = Nanos::from_millis(100);
const LIMIT_LEAST: u64 = 32;
/// Tickets may be worth this many times `limit` of the largest packets. Excess that has more of the
/// line than best effort needs more of them than best effort has packets.
const TICKETS_PER_PLACE: u64 = 2;

/// TICKET's settings.
#[derive(Clone, Debug)]
pub struct Config {
    contract: Contract,
    link: Link,
    limit: u64,
    naive: bool,
    by_flow: bool,
}

impl Configure for Config {
    const KIND: &'static Kind = &kind::TICKET;

    fn configure(setup: &mut Setup<'_>) -> Result<Self, Refusal> {
        let link = setup.stages.link;
        let packets = link.bandwidth.bytes(LIMIT_TIME).scaled(1, link.largest.0);
        Ok(Self {
            contract: Contract::admit(setup, 1)?,
            link,
            limit: setup.value(Attr::Limit, packets.0.max(LIMIT_LEAST)),
            naive: setup.value(Attr::TicketVariant, 0) != 0,
            by_flow: setup.value(Attr::Order, 0) != 0,
        })
    }
}

impl Config {
    fn tickets(&self) -> Tickets {
        let line = self.link.largest.times(self.limit);
        Tickets::new(line.times(TICKETS_PER_PLACE))
    }
}

/// The TICKET scheduler.
pub struct Ticket<H: Host> {
    contract: Contract,
    limit: u64,
    /// Whether a ticket is dropped with its packet, which makes the line a plain shared queue.
    naive: bool,
    conformant: Conformant<H>,
    excess: Fifo<H>,
    /// Each packet's `order` is its place among the tickets.
    best_effort: H::List,
    tickets: Tickets,
    refusals: PerClass<Refusals>,
    order: Order<H>,
}

impl<H: Host> Ticket<H> {
    #[inline]
    fn pop_conformant(&mut self) -> Option<H::Packet> {
        let mut packet = self.conformant.pop()?;
        self.order.conformant_left(&mut packet);
        Some(packet)
    }

    /// Takes the oldest excess packet, which is not going to be sent.
    #[inline]
    fn abandon_excess(&mut self) -> Option<H::Packet> {
        let packet = self.excess.pop()?;
        if self.naive {
            self.tickets.keep(self.excess.wire());
        }
        Some(packet)
    }

    /// Whether the line has a place for a packet that arrives. If it is full, and excess has lately
    /// been turned away more than best effort, an excess packet gets a best-effort packet's place.
    #[inline]
    fn find_place(&mut self, class: Class, cx: &mut Context<'_, H>) -> bool {
        self.refusals[class].arrive();
        let queued = |class| cx.ledger().counters(class).get(Counter::Queued);
        if queued(Class::Excess).wrapping_add(queued(Class::BestEffort)) <= self.limit {
            return true;
        }
        let owed = !self.naive && self.refusals[class] > self.refusals[Class::BestEffort];
        let Some(victim) = owed.then(|| self.best_effort.pop()).flatten() else {
            self.refusals[class].lose();
            return false;
        };
        self.refusals[Class::BestEffort].lose();
        cx.discard(victim, Cause::Overflow);
        true
    }

    /// Drops excess packets until the oldest could be sent now, and returns its note. After a stall that may
    /// be all of them, and only then may the dequeue pause: a conformant packet may have no time to spare.
    #[inline]
    fn live_excess(&mut self, cx: &mut Context<'_, H>) -> Option<Note> {
        loop {
            let note = self.excess.head()?.note();
            let cause = if !self.contract.in_time(&note, cx.end_of(note.wire)) {
                Cause::Expired
            } else if self.order.is_overtaken(&note, &mut self.excess) {
                Cause::Order
            } else {
                return Some(note);
            };
            if cx.has_stalled(&note) && !cx.take_step() {
                return None;
            }
            cx.discard(self.abandon_excess()?, cause);
        }
    }

    #[inline]
    fn pick(&mut self, cx: &mut Context<'_, H>) -> Class {
        // A conformant packet is held back only for an excess packet that came before it.
        let excess = self.live_excess(cx);
        let Some(excess) = excess.filter(|note| self.order.ahead_of(note) <= 0) else {
            return match self.conformant.is_empty() {
                true => Class::BestEffort,
                false => Class::Conformant,
            };
        };
        let first = match self.best_effort.head().map(Packet::note) {
            Some(note) if !self.tickets.any_before(note.order) => note,
            _ => excess,
        };
        match self.conformant.can_wait(cx.now, cx.end_of(first.wire)) {
            true => first.class,
            false => Class::Conformant,
        }
    }
}

impl<H: Host> Discipline<H> for Ticket<H> {
    type Config = Config;

    fn new(config: Config) -> Result<Self, OutOfMemory> {
        Ok(Self {
            contract: config.contract,
            limit: config.limit,
            naive: config.naive,
            conformant: Conformant::new(&config.contract, &config.link),
            excess: Fifo::default(),
            best_effort: H::List::default(),
            tickets: config.tickets(),
            refusals: PerClass::default(),
            order: Order::new(config.by_flow)?,
        })
    }

    #[inline]
    fn enqueue(
        &mut self,
        mut packet: H::Packet,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Rejected<H>> {
        let Note { class, wire, .. } = packet.note();
        match class {
            Class::Conformant => {
                self.order.conformant_arrived();
                self.conformant.push(packet);
            }
            _ if !self.find_place(class, cx) => return Err(Rejected(packet, Cause::Overflow)),
            Class::Excess => {
                packet.set_order(self.order.next());
                self.tickets.issue(wire);
                self.excess.push(packet);
            }
            Class::BestEffort => {
                packet.set_order(self.tickets.end_of_line());
                self.best_effort.push(packet);
            }
        }
        Ok(())
    }

    #[inline]
    fn dequeue(&mut self, cx: &mut Context<'_, H>) -> Next<H::Packet> {
        Next::from(match self.pick(cx) {
            _ if cx.is_paused() => None,
            Class::Conformant => self.pop_conformant(),
            Class::Excess => {
                let packet = self.excess.pop();
                packet.inspect(|packet| self.tickets.spend(packet.note().wire))
            }
            Class::BestEffort => self.best_effort.pop(),
        })
    }

    /// Only a conformant packet displaces others. The rest are dropped alike, as at the limit.
    fn evict(&mut self, arriving: Class, cx: &Context<'_, H>) -> Option<H::Packet> {
        if arriving != Class::Conformant {
            None
        } else if cx.memory(Class::Excess) > cx.memory(Class::BestEffort) {
            self.abandon_excess()
        } else {
            self.best_effort.pop()
        }
    }

    fn drain(&mut self) -> Option<H::Packet> {
        self.tickets.keep(Bytes::ZERO);
        let real_time = self.pop_conformant().or_else(|| self.excess.pop());
        real_time.or_else(|| self.best_effort.pop())
    }

    fn retune(&mut self, config: &Config) -> bool {
        if (config.naive, config.by_flow) != (self.naive, self.order.is_by_flow()) {
            return false;
        }
        let conformant = Conformant::new(&config.contract, &config.link);
        let mut old = mem::replace(&mut self.conformant, conformant);
        self.conformant.take_over(&mut old);
        let old = mem::replace(&mut self.tickets, config.tickets());
        self.tickets.take_over(&old);
        (self.contract, self.limit) = (config.contract, config.limit);
        true
    }

    fn take_over(&mut self, old: &mut Self) {
        self.conformant.take_over(&mut old.conformant);
        mem::swap(&mut self.excess, &mut old.excess);
        mem::swap(&mut self.best_effort, &mut old.best_effort);
        self.order.take_over(&mut old.order);
        self.refusals = old.refusals;
        self.tickets.take_over(&old.tickets);
        if self.naive {
            self.tickets.keep(self.excess.wire());
        }
    }
}
