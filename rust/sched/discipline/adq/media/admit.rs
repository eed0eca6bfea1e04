// SPDX-License-Identifier: GPL-2.0

//! Picks the lane of an arriving packet: the earliest that it has a right to, and that has room.

use super::super::best_effort::BestEffort;
use super::call::{Call, Payer};
use super::tag::{Lane, Role, Tag};
use super::{Media, Params};
use crate::classify::pictures::{Place, VIDEO_PACKET};
use crate::classify::rhythm::LARGE;
use crate::discipline::Arrival;
use crate::fq;
use crate::meter::conduct::SPELL;
use crate::meter::reservation::Reservation;
use crate::wire::signs::Sign;
use crate::wire::transport::Headers;
use crate::{Bytes, Cause, Class, Context, Host, List, Nanos, Packet, Rejected};
use intime_uapi::flows::Why;
use intime_uapi::stats::Counter;

/// How a reservation pays for a packet.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Paid {
    No,
    /// With tokens, which makes it sure to be on time.
    Tokens,
    /// With tokens that it has yet to earn, to finish a picture.
    Credit,
}

/// Has a reservation pay for a packet if it can. It pays for a picture whole, so that a sender who
/// exceeds it is left with whole pictures to compete with.
#[inline]
fn pay<L>(own: &mut Reservation, call: &mut Call<L>, role: Role, wire: Bytes, now: Nanos) -> Paid {
    let on_credit = call.pictures.continues && call.began_reserved;
    let may_take = !call.pictures.continues || on_credit || own.is_kept(now);
    let paid = match may_take && own.take(wire, now) {
        true => Paid::Tokens,
        false if on_credit && own.overdraw(wire, now) => Paid::Credit,
        false => Paid::No,
    };
    if role != Role::Voice {
        call.began_reserved = paid != Paid::No;
    }
    paid
}

/// What a packet in this `place` is to its flow. What outgrows any picture is judged packet by
/// packet, or a flood could pass for pictures that never fit.
#[inline]
fn role<L>(params: &Params, call: &mut Call<L>, place: Option<Place>, is_call: bool) -> Role {
    call.pictures.continues = place.is_some_and(|place| !place.is_first);
    call.pictures.any |= place.is_some();
    match place {
        Some(place) if place.is_first => {
            call.pictures.shift();
            Role::Picture(place.picture)
        }
        Some(place) if place.size <= params.largest_picture => Role::Picture(place.picture),
        None if is_call && call.pictures.any => Role::Voice,
        _ => Role::Single,
    }
}

impl<H: Host> Media<H> {
    /// Tags a real-time packet with its lane, or names the cause to drop it for.
    #[inline(never)]
    pub(in super::super) fn judge(
        &mut self,
        params: &Params,
        arrival: Arrival<'_, H::Packet, impl Headers<H::Packet>>,
        best_effort: &BestEffort<H>,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Cause> {
        let (note, sorted, mut reservation) = (arrival.note, arrival.sorted, arrival.reservation);
        let (wire, link, now) = (note.wire, cx.link, cx.now);
        let slot = sorted.slot.ok_or(Cause::Overflow)?;
        let (flow, record) = self.flows.get_mut(slot).ok_or(Cause::Overflow)?;
        let (is_call, call) = (flow.is_call(), &mut flow.state);

        let is_light = params.light.judge(&mut call.conduct, wire, now);
        let (any, last) = (call.pictures.any, &mut call.pictures.last);
        let place = match &sorted.parsed.sign {
            // Only a large packet makes a source known.
            _ if !any && wire < VIDEO_PACKET => None,
            _ if sorted.why == Why::Conduct => (arrival.packet.length() >= LARGE).then_some(None),
            Sign::Rtp(rtp) if is_call => Some(Some(rtp)),
            _ => (!is_call && !sorted.parsed.is_tcp).then_some(None),
        };
        let place = place.and_then(|rtp| self.sources.place(slot, last, rtp, wire, now));
        let mut tag = Tag::plain(Lane::Own, sorted.parsed.is_scalable);
        (tag.slot, tag.role) = (slot, role(params, call, place, is_call));
        record.video = !is_light;
        let size = place.map_or(wire, |place| place.size);
        record.largest_picture = record.largest_picture.max(size.0 as u32);

        let paid = match &mut reservation {
            Some(own) => pay(own, call, tag.role, wire, now),
            None => Paid::No,
        };
        if paid != Paid::Tokens && call.pictures.is_spoilt(tag.picture()) {
            let cause = call.last_cause();
            call.lose(record, tag, cause, cx);
            note.class = Class::Excess;
            return Err(cause);
        }
        let may_pass = !call.is_queued() && note.class == Class::Conformant;
        let may_be_light = may_pass && is_light && call.assured == 0;
        let (lanes, parts) = (&mut self.lanes, &mut self.parts);
        if let Some(own) = reservation.filter(|_| paid != Paid::No) {
            parts.charge_reserved(params, wire, now);
            tag.is_reserved = true;
            if paid == Paid::Tokens && may_pass {
                let fits =
                    may_be_light && lanes.take_light(params, &mut own.light, wire, link, now);
                tag.lane = if fits { Lane::Light } else { Lane::Assured };
            }
        } else {
            let rivals = || best_effort.rivals(flow.host, cx.child_waiting);
            let mut part = parts.of(flow.host, now).ok_or(Cause::Overflow)?;
            let bill = part.bill(params, flow, wire, rivals, link, now);
            let has_floor = part.offer(params, &mut flow.state, bill, now);
            let may_be_light = may_be_light
                && (has_floor
                    || part.owed(params, &flow.state, now) <= params.tolerance
                        && lanes.is_roomy(params, link)
                        && part.take_sparse(params, link.time(wire), now));
            if may_be_light && lanes.take_light(params, part.light(), wire, link, now) {
                tag.lane = Lane::Light;
            } else if sorted.only_if_light {
                (flow.relegated, note.class) = (true, Class::BestEffort);
                note.order = Tag::plain(Lane::Own, tag.is_scalable).encode();
                if sorted.parsed.is_tcp {
                    cx.count(Class::BestEffort, Counter::BulkTcp);
                }
                return Ok(());
            } else if may_pass && has_floor && lanes.can_assure(params, wire, link) {
                tag.lane = Lane::Assured;
            }
            if tag.lane != Lane::Own {
                part.charge(params, &mut flow.state, bill, Payer::Part, now, now);
            }
        }
        if tag.lane != Lane::Own && tag.role != Role::Voice {
            flow.state.pictures.begin(tag.picture());
            flow.state.payer = Payer::Part;
        }
        if tag.lane != Lane::Light {
            self.video_until = now + SPELL;
        }
        note.order = tag.encode();
        Ok(())
    }

    /// Queues a packet in the lane of its tag.
    #[inline(always)]
    pub(in super::super) fn enqueue(
        &mut self,
        params: &Params,
        mut packet: H::Packet,
        best_effort: &mut BestEffort<H>,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Rejected<H>> {
        let note = packet.note();
        let tag = Tag::of(&note);
        if note.class == Class::BestEffort {
            let could_pass = tag.lane == Lane::Light && cx.now < self.video_until;
            if !could_pass || !self.lets_pass(params, &mut packet, best_effort, cx) {
                packet.set_order(fq::Tag::new(tag.is_scalable).encode());
                return best_effort.enqueue(packet, cx);
            }
        }
        let flow = (tag.lane != Lane::Light).then(|| self.flows.flow(tag.slot));
        match flow.flatten() {
            None => self.lanes.light.push(packet),
            Some(flow) if tag.lane == Lane::Assured => {
                flow.state.assured = flow.state.assured.saturating_add(1);
                self.lanes.assured.push(packet);
            }
            Some(flow) => self.queues.push(params, flow, packet, cx.link),
        }
        Ok(())
    }
}
