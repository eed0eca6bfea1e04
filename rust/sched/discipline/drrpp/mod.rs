// SPDX-License-Identifier: GPL-2.0

//! DRR++, deficit round robin for latency-critical flows, and the schedulers that it grew from.
//!
//! Flows take turns on two sides, the *critical* and the *ordinary*. The variants differ in which
//! flows are on the critical side, and in when that side sends. If best effort is shared among hosts
//! or has a background, it has queues of its own, and one seat on the ordinary side.

mod police;

use crate::fq::{Defaults, Fair, Flow, Flows, Quantum, Round, Settings};
use crate::fq::{Span, DEFAULT_FLOWS};
use crate::meter::contract::JITTER;
use crate::meter::Bucket;
use crate::setup;
use crate::{Bytes, Class, Configure, Context, Discipline, Host, Next};
use crate::{OutOfMemory, Packet, Refusal, Rejected, Setup};
use intime_uapi::{kind, stats::Counter, Attr, Kind};
use police::Police;

/// Latency-critical flows have queues of their own: as many as `flows`, up to this.
const MOST_CRITICAL: u32 = 512;

const DEFAULTS: Defaults = Defaults {
    hosts: false,
    background: 0,
    patient: true,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Variant {
    /// One critical flow and one ordinary flow have a turn, alternately.
    Alternating,
    /// The critical side gets its quanta for a whole round at once, and goes first while they last.
    Original,
    /// DRR+: the critical side always goes first, but a flow that breaks its contract leaves it.
    Policed,
    /// DRR: every flow is ordinary.
    Plain,
}

/// DRR++'s settings.
#[derive(Clone, Debug)]
pub struct Config {
    variant: Variant,
    flows: u32,
    quantum: Bytes,
    lc_quantum: Bytes,
    largest: Bytes,
    queues: Settings,
    contract: Option<Bucket>,
}

impl Configure for Config {
    const KIND: &'static Kind = &kind::DRRPP;

    fn configure(setup: &mut Setup<'_>) -> Result<Self, Refusal> {
        let link = setup.stages.link;
        let lc_quantum = Bytes(setup.value(Attr::LcQuantum, link.largest.0));
        let variant = match setup.value(Attr::DrrVariant, 0) {
            0 => Variant::Alternating,
            1 => Variant::Original,
            2 => Variant::Policed,
            _ => Variant::Plain,
        };
        let contract = match variant {
            Variant::Policed => {
                let rate = setup::rate(setup)?;
                let burst = setup::burst(setup, lc_quantum)?;
                Some(Bucket::new(rate, burst + rate.bytes(JITTER)))
            }
            _ => None,
        };
        Ok(Self {
            variant,
            flows: setup.value(Attr::Flows, DEFAULT_FLOWS.into()) as u32,
            quantum: Bytes(setup.value(Attr::Quantum, link.largest.0)),
            lc_quantum,
            largest: link.largest,
            queues: Settings::new(setup, DEFAULTS)?,
            contract,
        })
    }
}

/// The DRR++ scheduler.
pub struct Drrpp<H: Host> {
    variant: Variant,
    flows: Flows<H>,
    /// The queues of latency-critical flows, whichever side they are on.
    real_time: Span,
    best_effort: Span,
    /// Best effort, unless all of its flows are equal. It sits in the first seat of `best_effort`.
    fair: Option<Fair<H>>,
    critical: Round<H>,
    ordinary: Round<H>,
    lc_quantum: Bytes,
    /// For [`Variant::Alternating`]: how many more turns the critical side has had.
    lead: i64,
    /// For [`Variant::Original`]: what the critical side may still send in this round.
    credit: Bytes,
    police: Option<Police<H>>,
}

impl<H: Host> Drrpp<H> {
    /// Queues a packet, and seats its flow. A latency-critical flow may have been `demoted`.
    #[inline]
    fn push(&mut self, packet: H::Packet, demoted: bool) {
        let note = packet.note();
        let (span, critical) = match note.class {
            Class::BestEffort => (self.best_effort, false),
            _ => (self.real_time, !demoted && self.variant != Variant::Plain),
        };
        match self.flows.push(span, packet) {
            (flow, true) if critical => self.critical.join(flow, note.wire),
            (flow, true) => self.ordinary.join(flow, note.wire),
            (flow, false) if demoted && self.critical.leave(flow) => {
                let head = self.flows.head(flow).unwrap_or(note.wire);
                self.ordinary.join(flow, head);
            }
            _ => {}
        }
    }

    #[inline]
    fn fair_seat(&self) -> Flow {
        Flow(self.best_effort.first)
    }

    /// Queues a packet in `fair` by calling `push`, or hands it back if it does not belong there.
    #[inline]
    fn offer_to_fair(
        &mut self,
        packet: H::Packet,
        push: impl FnOnce(&mut Fair<H>, H::Packet),
    ) -> Option<H::Packet> {
        let (note, seat) = (packet.note(), self.fair_seat());
        let (Some(fair), Class::BestEffort) = (&mut self.fair, note.class) else {
            return Some(packet);
        };
        if fair.is_empty() {
            self.ordinary.join(seat, note.wire);
        }
        push(fair, packet);
        None
    }

    /// Serves the ordinary side, on which `fair` has a seat. Beside real-time flows that are on
    /// that side too, each of its hosts counts as much as one of them.
    fn dequeue_with_fair(&mut self, cx: &mut Context<'_, H>) -> Option<H::Packet> {
        let (seat, next) = (self.fair_seat(), self.ordinary.advance()?.0);
        let Some(fair) = self.fair.as_mut().filter(|_| next == seat) else {
            return self.ordinary.dequeue(&mut self.flows, cx);
        };
        let weight = match self.variant {
            Variant::Policed | Variant::Plain => fair.hosts(),
            Variant::Alternating | Variant::Original => 1,
        };
        // `div_ceil` has a check for overflow, which some compilers keep.
        let part = |wire: Bytes| {
            let below = (wire.0 as u32).saturating_sub(1).checked_div(weight);
            below.map_or(wire, |below| Bytes(below.into()) + Bytes(1))
        };
        let packet = fair.dequeue(cx)?;
        let (cost, head) = (part(packet.note().wire), fair.head().map(part));
        self.ordinary.charge(seat, cost, head);
        Some(packet)
    }

    /// Takes a packet from `fair` by calling `take`.
    fn take_from_fair(&mut self, take: fn(&mut Fair<H>) -> Option<H::Packet>) -> Option<H::Packet> {
        let seat = self.fair_seat();
        let fair = self.fair.as_mut()?;
        let packet = take(fair)?;
        if fair.is_empty() {
            self.ordinary.leave(seat);
        }
        Some(packet)
    }

    /// Whether the turn is the critical side's. A side that needs several turns to afford a packet
    /// takes them all at once, when the other side has had as many.
    #[inline]
    fn alternate(&mut self) -> bool {
        if self.critical.is_mid_turn() || self.ordinary.is_mid_turn() {
            return self.critical.is_mid_turn();
        }
        let after = |turns: u32, sign: i64| self.lead.wrapping_add(sign.wrapping_mul(turns.into()));
        // A side saves no turns while it has nothing to send.
        let (lead, critical) = match (self.critical.next_turns(), self.ordinary.next_turns()) {
            (None, None) => return false,
            (Some(own), None) => (after(own, 1).min(1), true),
            (None, Some(other)) => (after(other, -1).max(0), false),
            (Some(own), Some(other)) if after(own, 1) <= other.into() => (after(own, 1), true),
            (Some(_), Some(other)) => (after(other, -1), false),
        };
        self.lead = lead;
        critical
    }

    /// Whether the critical side can pay for its next packet, or need not.
    fn spend_credit(&mut self) -> bool {
        let Some((_, begun)) = self.ordinary.advance() else {
            return true;
        };
        let head = self
            .critical
            .next()
            .and_then(|next| self.flows.head(next.0));
        if begun != 0 {
            let turns = [begun, self.ordinary.len(), self.ordinary.quantum().turns()];
            let earned = turns
                .map(u64::from)
                .into_iter()
                .fold(self.lc_quantum, Bytes::times);
            self.credit = earned + head.map_or(Bytes::ZERO, |_| self.credit);
        }
        let affordable = head.filter(|&head| head <= self.credit);
        self.credit -= affordable.unwrap_or_default();
        affordable.is_some()
    }
}

impl<H: Host> Discipline<H> for Drrpp<H> {
    type Config = Config;

    fn new(config: Config) -> Result<Self, OutOfMemory> {
        let critical = config.flows.min(MOST_CRITICAL);
        let flat = config.queues.is_flat();
        let ordinary = if flat { config.flows } else { 1 };
        let all = ordinary.saturating_add(critical);
        let fair = || Fair::new(config.flows, config.quantum, config.largest, &config.queues);
        Ok(Self {
            variant: config.variant,
            flows: Flows::new(all, &config.queues)?,
            real_time: Span {
                first: 0,
                len: critical,
            },
            best_effort: Span {
                first: critical,
                len: ordinary,
            },
            fair: (!flat).then(fair).transpose()?,
            critical: Round::new(critical, Quantum::new(config.lc_quantum, config.largest))?,
            ordinary: Round::new(all, Quantum::new(config.quantum, config.largest))?,
            lc_quantum: config.lc_quantum,
            lead: 0,
            credit: Bytes::ZERO,
            police: config.contract.map(Police::new).transpose()?,
        })
    }

    #[inline]
    fn enqueue(&mut self, packet: H::Packet, cx: &mut Context<'_, H>) -> Result<(), Rejected<H>> {
        let Some(mut packet) = self.offer_to_fair(packet, |fair, packet| fair.enqueue(packet, cx))
        else {
            return Ok(());
        };
        let note = packet.note();
        let demoted = self.police.as_mut().is_some_and(|police| {
            note.class != Class::BestEffort && !police.admits(packet.flow_hash(), note.wire, cx.now)
        });
        if demoted {
            cx.count(note.class, Counter::Demoted);
        }
        self.push(packet, demoted);
        Ok(())
    }

    #[inline]
    fn dequeue(&mut self, cx: &mut Context<'_, H>) -> Next<H::Packet> {
        let critical = match self.variant {
            Variant::Alternating => self.alternate(),
            Variant::Original => self.spend_credit(),
            Variant::Policed | Variant::Plain => !self.critical.is_empty(),
        };
        let side = match critical {
            true => &mut self.critical,
            false if self.fair.is_some() => return self.dequeue_with_fair(cx).into(),
            false => &mut self.ordinary,
        };
        side.dequeue(&mut self.flows, cx).into()
    }

    /// The longest flow gives way, whatever its class. `fair` does if it holds half of the memory.
    fn evict(&mut self, _: Class, cx: &Context<'_, H>) -> Option<H::Packet> {
        let real_time = cx.memory(Class::Conformant) + cx.memory(Class::Excess);
        let from_fair = cx.memory(Class::BestEffort) >= real_time;
        let victim = from_fair.then(|| self.take_from_fair(Fair::evict));
        victim.flatten().or_else(|| self.drain())
    }

    fn drain(&mut self) -> Option<H::Packet> {
        let leave = |flow| self.critical.leave(flow) || self.ordinary.leave(flow);
        let packet = self.flows.pop_longest(leave);
        packet.or_else(|| self.take_from_fair(Fair::drain))
    }

    fn retune(&mut self, config: &Config) -> bool {
        let (flat, critical) = (config.queues.is_flat(), config.flows.min(MOST_CRITICAL));
        let same_queues = match &self.fair {
            Some(fair) => !flat && fair.can_retune(config.flows, &config.queues),
            None => flat && self.best_effort.len == config.flows,
        };
        if !same_queues || (self.variant, self.real_time.len) != (config.variant, critical) {
            return false;
        }
        let quantum = Quantum::new(config.quantum, config.largest);
        if (self.lc_quantum, self.ordinary.quantum()) != (config.lc_quantum, quantum) {
            (self.lead, self.credit, self.lc_quantum) = (0, Bytes::ZERO, config.lc_quantum);
        }
        self.ordinary.retune(quantum);
        self.critical
            .retune(Quantum::new(config.lc_quantum, config.largest));
        self.flows.retune(&config.queues);
        if let Some(fair) = &mut self.fair {
            fair.retune(config.quantum, config.largest, &config.queues);
        }
        if let Some((police, contract)) = self.police.as_mut().zip(config.contract) {
            police.retune(contract);
        }
        true
    }

    fn take_over(&mut self, old: &mut Self) {
        if let (Some(police), Some(old)) = (&mut self.police, &mut old.police) {
            police.take_over(old);
        }
        let shape = |of: &Self| (of.variant, of.best_effort, of.fair.is_some());
        if shape(self) != shape(old) {
            // Each flow's packets come out in order. A demoted flow is demoted again by its next.
            while let Some(packet) = old.drain() {
                if let Some(packet) = self.offer_to_fair(packet, Fair::push) {
                    self.push(packet, false);
                }
            }
            return;
        }
        if (self.lc_quantum, self.ordinary.quantum()) == (old.lc_quantum, old.ordinary.quantum()) {
            (self.lead, self.credit) = (old.lead, old.credit);
        }
        if let (Some(fair), Some(old)) = (&mut self.fair, &mut old.fair) {
            fair.take_over(old);
        }
        self.flows.take_over(&mut old.flows);
        self.critical.take_over(&mut old.critical);
        self.ordinary.take_over(&mut old.ordinary);
    }
}
