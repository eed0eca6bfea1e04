// SPDX-License-Identifier: GPL-2.0

//! Picks the real-time packet to send, or leaves the turn to best effort.

use super::super::best_effort::BestEffort;
use super::call::Payer;
use super::tag::{Lane, Role, Tag};
use super::verdict::Verdict;
use super::{Media, Params};
use crate::{Cause, Class, Context, Host, List, Nanos, Packet};

/// The most packets and queues that are looked at before another lane has the turn.
const MOST_STEPS: u16 = 256;

impl<H: Host> Media<H> {
    /// Takes the real-time packet to send, unless it is best effort's turn.
    #[inline(always)]
    pub(in super::super) fn dequeue(
        &mut self,
        params: &Params,
        best_effort: &BestEffort<H>,
        cx: &mut Context<'_, H>,
    ) -> Option<H::Packet> {
        let contested = cx.child_waiting || !best_effort.is_empty();
        let is_overdue = contested && self.split.is_overdue(params, cx.now);
        let mut packet = match self.lanes.light.pop() {
            Some(packet) => packet,
            None if !is_overdue && self.queues.is_empty() => self.pop_assured()?,
            None if !is_overdue => match self.serve_queues(params, contested, best_effort, cx) {
                None if !cx.is_paused() => self.pop_assured()?,
                packet => packet?,
            },
            None if self
                .lanes
                .can_yield(params, cx.link.longest, cx.link, cx.now) =>
            {
                return None
            }
            None => self.pop_assured()?,
        };
        let note = packet.note();
        if note.class == Class::BestEffort {
            self.split.share.best_effort_sent(note.wire);
            return Some(packet);
        }
        if contested {
            self.split.count(params, note.wire, cx.now);
        }

        let tag = Tag::of(&note);
        let threshold = || match tag.is_scalable {
            true => params.step,
            false => Nanos(params.video_delay.0 / 2),
        };
        if tag.lane != Lane::Light && cx.now > note.arrived + threshold() {
            cx.mark_congested(&mut packet);
        }
        if let Some((_, record)) = self.flows.get_mut(tag.slot) {
            let delay = cx.end_of(note.wire) - note.arrived;
            if delay > Nanos::from_micros(record.max_delay.into()) {
                record.max_delay = delay.micros().min(u32::MAX.into()) as u32;
            }
        }
        Some(packet)
    }

    /// Takes a packet of the calls' own queues, if one is to go before the assured lane and best
    /// effort. It drops those that cannot go at all.
    #[inline(never)]
    fn serve_queues(
        &mut self,
        params: &Params,
        contested: bool,
        best_effort: &BestEffort<H>,
        cx: &mut Context<'_, H>,
    ) -> Option<H::Packet> {
        let (link, now) = (cx.link, cx.now);
        // Within their parts, packets go in order of arrival for as long as the assured ones can wait.
        let assured = self.lanes.assured.head().map(|head| head.note().arrived);
        for step in core::mem::take(&mut self.steps)..MOST_STEPS {
            if !self.queues.is_empty() && !cx.take_step() {
                self.steps = step;
                return None;
            }
            let sleeper = self.queues.first_sleeping();
            if let Some((slot, _)) = sleeper.filter(|&(_, until)| until <= now) {
                self.queues.wake(slot, self.flows.flow(slot)?, now);
                continue;
            }
            let (slot, due) = self.queues.first_ready().or(sleeper)?;
            let (flow, record) = self.flows.get_mut(slot)?;
            let note = flow.state.packets.head()?.note();
            let can_yield = || self.lanes.can_yield(params, note.wire, link, now);
            if assured.is_some_and(|oldest| due.max(note.arrived) >= oldest || !can_yield()) {
                return None;
            }
            let is_open = self.split.is_open(now);
            if due > now && contested && !is_open {
                return None;
            }

            let rivals = || best_effort.rivals(flow.host, cx.child_waiting);
            let wire = match contested && !flow.state.is_barred(now) {
                true => self.split.eased(note.wire, now),
                false => note.wire,
            };
            let mut part = self.parts.of(flow.host, now)?;
            let bill = part.bill(params, flow, wire, rivals, link, now);
            let spare = match contested {
                // An idle link is not for the taking while another queue may be due.
                false => {
                    (due > now || self.queues.holds_only(&flow.state)).then_some(Payer::Nobody)
                }
                true => (is_open && part.is_within_cap(params, bill, now)).then_some(Payer::Share),
            };
            let tag = Tag::of(&note);
            let means = (part.means(params, &flow.state, now), spare);
            let payer = match self.queues.judge(params, flow, &note, means, link, now) {
                Verdict::Send(payer) => payer,
                Verdict::Wait(_) if due > now => return None,
                Verdict::Wait(time) => {
                    self.queues.sleep(slot, &mut flow.state, time, now);
                    continue;
                }
                Verdict::Drop(cause) => {
                    let mut packet = self.queues.pop(slot, &mut flow.state)?;
                    flow.state.lose(record, tag, cause, cx);
                    if cause == Cause::Overflow {
                        part.enforce(params, now);
                    } else if !flow.state.is_barred(now) {
                        // What even the link could not carry uses up the loan too.
                        part.charge(params, &mut flow.state, bill, Payer::Overdraft, now, now);
                    }
                    cx.demote(&mut packet);
                    cx.discard(packet, cause);
                    continue;
                }
            };

            let mut packet = self.queues.pop(slot, &mut flow.state)?;
            match payer {
                _ if tag.is_reserved => {}
                Payer::Part | Payer::Advance | Payer::Overdraft => {
                    part.charge(params, &mut flow.state, bill, payer, note.arrived, now)
                }
                Payer::Share if contested => {
                    self.split.share.excess_sent(note.wire);
                    part.charge_cap(bill, now);
                }
                Payer::Share | Payer::Nobody => self.split.count_idle(link.time(note.wire), now),
            }
            if note.class == Class::Excess || !payer.is_conformant() && !tag.is_reserved {
                record.excess = record.excess.wrapping_add(1);
                cx.demote(&mut packet);
                if let Some(dscp) = params.remark.filter(|_| note.class == Class::Conformant) {
                    packet.set_dscp(dscp);
                }
            }

            // The rest of a picture, and the voice behind it, keep the queue's place.
            let call = &flow.state;
            if let Some(next) = call.packets.head().map(Packet::note) {
                let goes_on = call.turn != call.head || Tag::of(&next).role == Role::Voice;
                if due > now || !goes_on && params.tick.is_after(self.queues.place(flow, now), due)
                {
                    self.queues.wake(slot, flow, now);
                }
            }
            return Some(packet);
        }
        cx.unfinished = true;
        None
    }

    #[inline(always)]
    pub(super) fn pop_assured(&mut self) -> Option<H::Packet> {
        let packet = self.lanes.assured.pop()?;
        if let Some(flow) = self.flows.flow(Tag::of(&packet.note()).slot) {
            flow.state.assured = flow.state.assured.saturating_sub(1);
        }
        Some(packet)
    }
}
