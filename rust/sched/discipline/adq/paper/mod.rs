// SPDX-License-Identifier: GPL-2.0

//! The paper's scheduler: one bound, and one token bucket for all real-time traffic.
//!
//! Conformant packets are never dropped or late. Excess packets share what is left with best
//! effort, and are dropped once they can no longer be on time: by *synchronization*, when a
//! conformant packet that came after them leaves, or by *clean-up*, when their turn comes.

mod excess;
mod params;
mod promotion;
mod queues;
mod scf;

pub(super) use params::Params;

use super::best_effort::BestEffort;
use super::config::Search;
use crate::classify::flows::{Finding, FlowTable};
use crate::discipline::{Arrival, News};
use crate::meter::floor::FlowAccount;
use crate::storage::boxed::{Boxed, Vacant};
use crate::storage::table::Slot;
use crate::wire::{transport::Headers, Parsed};
use crate::{Bytes, Cause, Class, Context, Host, Nanos, OutOfMemory, Packet, Rejected, Sorted};
use intime_uapi::flows::Why;
use promotion::Promotion;
use queues::Queues;

/// How many flows are remembered. Any more share one entry.
const FLOWS: u16 = 768;
/// The [`Note::order`](crate::Note::order) of a packet that was promoted, until it is queued.
const PROMOTED: u32 = 1;

/// The scheduler's state.
pub(super) struct Paper<H: Host> {
    queues: Queues<H>,
    pub(super) flows: FlowTable<H, FlowAccount>,
    promotion: Promotion<H>,
}

impl<H: Host> Paper<H> {
    /// Not inlined, for the stack's sake.
    #[inline(never)]
    pub(super) fn new(params: &Params) -> Result<Boxed<H, Self>, OutOfMemory> {
        let room = Vacant::new()?;
        let flows = FlowTable::new(FLOWS)?;
        let promotion = Promotion::new(params)?;
        let queues = Queues::new(params)?;
        Ok(room.fill(Self {
            queues,
            flows,
            promotion,
        }))
    }

    /// Gives a packet its class: the one that it asks for, unless its flow is found to be a call.
    #[inline]
    pub(super) fn sort(
        &mut self,
        _: &Params,
        search: Search,
        packet: &mut H::Packet,
        sorted: &mut Sorted,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
    ) {
        if search.is_on && sorted.class != Class::Conformant {
            self.detect(search, packet, sorted, headers, now);
        }
    }

    #[inline(never)]
    fn detect(
        &mut self,
        search: Search,
        packet: &mut H::Packet,
        sorted: &mut Sorted,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
    ) {
        let parsed = Parsed::of(packet, headers);
        let hash = || headers.table_hash(packet);
        let Some((slot, is_new)) = self.flows.suspect(&parsed, hash, now) else {
            return;
        };
        let presume = is_new && search.presumes;
        let finding = self.flows.flow(slot).map(|flow| {
            flow.seen = now;
            match flow.weigh(parsed.sign, presume, now) {
                Finding::Found | Finding::Call if core::mem::take(&mut flow.relegated) => {
                    Finding::Found
                }
                finding => finding,
            }
        });
        sorted.slot = Some(slot);
        match finding {
            None | Some(Finding::NoCall) => {}
            // Best effort must not overtake what the flow sent as a call.
            Some(Finding::Lapsed) => self.queues.hurry(),
            Some(Finding::Found | Finding::Call) => {
                (sorted.class, sorted.why) = (Class::Conformant, Why::Signs);
                self.flows.note_call(&parsed, now);
            }
        }
        if finding == Some(Finding::Found) {
            sorted.news = News::Found;
        }
    }

    /// Notes that a flow has packets in best effort.
    pub(super) fn relegate(&mut self, _: &Params, slot: Slot) {
        if let Some(flow) = self.flows.flow(slot) {
            flow.relegated = true;
        }
    }

    /// Lets a reservation or a promotion overrule the meter.
    #[inline(always)]
    pub(super) fn judge(
        &mut self,
        params: &Params,
        mut arrival: Arrival<'_, H::Packet, impl Headers<H::Packet>>,
        _: &BestEffort<H>,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Cause> {
        let (wire, class, now) = (arrival.note.wire, arrival.note.class, cx.now);
        if (arrival.reservation.as_mut()).is_some_and(|own| own.take(wire, now)) {
            arrival.meter.charge(wire, now);
        } else if arrival.sorted.class == Class::Conformant
            && self.promotion.is_watching(class, arrival.meter, now)
        {
            self.follow(params, arrival, now);
        }
        Ok(())
    }

    /// Counts a metered packet against its flow, and makes it conformant if that is modest.
    #[inline(never)]
    fn follow(
        &mut self,
        params: &Params,
        arrival: Arrival<'_, H::Packet, impl Headers<H::Packet>>,
        now: Nanos,
    ) -> Option<()> {
        let Arrival {
            packet,
            note,
            sorted,
            headers,
            meter,
            ..
        } = arrival;
        let entered = || Some(self.flows.enter(headers.table_hash(packet), now)?.0);
        let slot = sorted.slot.or_else(entered).unwrap_or(Slot::COMMON);
        let (flow, record) = self.flows.get_mut(slot)?;
        flow.record(record, slot, sorted.why, packet, headers, params.home);
        flow.seen = now;
        let is_modest = self.promotion.is_modest(params, flow, note.wire, now);
        if note.class != Class::Conformant {
            let queued = self.queues.conformant();
            match is_modest && self.promotion.admits(params, meter, queued, note.wire, now) {
                true => (note.class, note.order) = (Class::Conformant, PROMOTED),
                false => record.excess = record.excess.wrapping_add(1),
            }
        }
        Some(())
    }

    #[inline]
    pub(super) fn enqueue(
        &mut self,
        _: &Params,
        packet: H::Packet,
        best_effort: &mut BestEffort<H>,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Rejected<H>> {
        let note = packet.note();
        match note.class {
            Class::BestEffort => return best_effort.enqueue(packet, cx),
            Class::Excess => return self.queues.push_excess(packet, cx),
            Class::Conformant if note.order == PROMOTED => self.adopt(packet),
            Class::Conformant => self.queues.push_conformant(packet),
        }
        Ok(())
    }

    /// Queues a packet that is not to be held back.
    pub(super) fn adopt(&mut self, packet: H::Packet) {
        self.queues.push_conformant(packet);
        self.queues.hurry();
    }

    /// Takes the real-time packet to send, unless it is best effort's turn.
    #[inline]
    pub(super) fn dequeue(
        &mut self,
        params: &Params,
        best_effort: &BestEffort<H>,
        cx: &mut Context<'_, H>,
    ) -> Option<H::Packet> {
        let contested = cx.child_waiting || !best_effort.is_empty();
        self.queues.dequeue(params, contested, cx)
    }

    #[inline]
    pub(super) fn best_effort_sent(&mut self, wire: Bytes) {
        self.queues.charge(Class::BestEffort, wire, true);
    }

    /// Gives up the oldest excess packet, if excess holds more memory than its `rival`.
    pub(super) fn evict(&mut self, rival: Bytes, cx: &Context<'_, H>) -> Option<H::Packet> {
        (cx.memory(Class::Excess) > rival).then(|| self.queues.evict())?
    }

    pub(super) fn drain(&mut self) -> Option<H::Packet> {
        self.queues.drain()
    }

    /// Takes new settings, unless the excess queue would have to grow.
    pub(super) fn retune(&mut self, params: &Params) -> bool {
        let fits = self.queues.retune(params);
        if fits {
            self.promotion.retune(params);
        }
        fits
    }

    pub(super) fn take_over(&mut self, old: &mut Self) {
        self.queues.take_over(&mut old.queues);
        core::mem::swap(&mut self.flows, &mut old.flows);
        self.promotion.take_over(&mut old.promotion);
    }
}
