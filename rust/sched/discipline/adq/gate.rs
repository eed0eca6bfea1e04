// SPDX-License-Identifier: GPL-2.0

//! Decides what becomes of a real-time packet under two bounds, as it arrives: only then can a
//! picture be dropped whole.
//!
//! A picture is judged at its first packet, and the others follow it. It goes if the fair meter
//! entitles it; or else on loan, out of `share` or on a link that nobody else wants; or not at all.

use super::bounds::JUMP_PARTS;
use super::lanes::{lose, Lane, Lanes, Place};
use super::loans::Loans;
use super::reserved::Traits;
use crate::classify::pictures::{Part, Pictures};
use crate::classify::sorter::{Flow, Sorted, Sorter};
use crate::meter::fair::{Claim, Title};
use crate::meter::hosts::{Hosts, Marks};
use crate::meter::reservation::Reservation;
use crate::wire::signs::Sign;
use crate::{Bytes, Cause, Class, Context, Host, Nanos, Note};
use intime_uapi::stats::Counter;

/// How a picture was let in. Its flow keeps that for the packets that follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Pass {
    /// It was not, for this cause.
    Refused(Cause),
    Entitled(Title),
    /// By a reservation.
    Reserved,
    /// Out of `share`.
    Lent,
    /// On a link that best effort did not want.
    Free,
}

impl Default for Pass {
    fn default() -> Self {
        Pass::Refused(Cause::Overflow)
    }
}

/// The parts of the discipline that an arrival passes.
pub(super) struct Gate<'a, H: Host> {
    pub(super) lanes: &'a mut Lanes<H>,
    pub(super) loans: &'a mut Loans,
    /// Whether best effort has a packet.
    pub(super) contested: bool,
}

/// No deadline drops TCP, and what it sends is no video, unless it has a reservation.
#[inline(always)]
fn is_bulk(sorted: &Sorted, lane: Result<Lane, Cause>) -> bool {
    sorted.is_tcp && lane != Ok(Lane::Light) && sorted.reservation.is_none()
}

impl<H: Host> Gate<'_, H> {
    /// Gives a packet its class and its [`Place`], or the cause to drop it for.
    #[inline(never)]
    pub(super) fn judge(
        mut self,
        note: &mut Note,
        sorted: &Sorted,
        reservation: Option<&mut Reservation>,
        flows: &mut Sorter<H>,
        hosts: &mut Hosts<H>,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Cause> {
        let (wire, now, common) = (note.wire, cx.now, flows.common_queued());
        let sign = if sorted.has_sign {
            flows.sign
        } else {
            Sign::None
        };
        let slot = sorted.slot.ok_or(Cause::Overflow)?;
        let (flow, record) = flows.get_mut(slot).ok_or(Cause::Overflow)?;
        let earliest = match record.packets {
            // Until now, it may have been among the flows that have no entry.
            1 => Lane::after(common).max(Lane::after(flow.queued)),
            _ => Lane::after(flow.queued),
        };
        let part = match sign {
            _ if sorted.is_tcp => Part::Aside,
            Sign::Rtp(rtp) => flow.place(Some(&rtp), wire, now),
            Sign::None => flow.place(None, wire, now),
            _ => Part::Aside,
        };
        let picture = (part != Part::Aside).then(|| flow.pictures.number());
        let is_light = self
            .lanes
            .bounds()
            .scales
            .is_light(&mut flow.weight, wire, now);
        record.video = !is_light;
        record.largest_picture = record.largest_picture.max(flow.pictures.size().0 as u32);

        let packet = Traits {
            wire,
            part,
            is_light,
            earliest,
        };
        let metered = note.class == Class::Conformant;
        let (lane, pass) = match reservation.and_then(|own| self.reserved(own, flow, packet, cx)) {
            Some(lane) => {
                if lane.is_ok() {
                    hosts.fair.charge_pool(wire, now);
                }
                (lane, Pass::Reserved)
            }
            None => {
                let (lane, pass) = self.shared(flow, hosts, packet, sorted, metered, cx)?;
                if is_bulk(sorted, lane) {
                    (flow.relegated, note.class) = (true, Class::BestEffort);
                    cx.count(Class::BestEffort, Counter::BulkTcp);
                    return Ok(());
                }
                (lane, pass)
            }
        };

        let pass = lane.map_or_else(Pass::Refused, |_| pass);
        match pass {
            Pass::Entitled(_) | Pass::Reserved => self.loans.entitled(wire, cx.link, now),
            Pass::Lent => self.loans.lent(wire, now),
            Pass::Free | Pass::Refused(_) => {}
        }
        let entitled = metered && matches!(pass, Pass::Entitled(_) | Pass::Reserved);
        if part != Part::Aside {
            flow.pass = pass;
        }
        if !entitled {
            flow.weight.make_heavy(now);
        }
        if !entitled || lane == Ok(Lane::Unsure) {
            note.class = Class::Excess;
            record.excess = record.excess.wrapping_add(1);
        }
        let lane = lane.inspect_err(|&cause| lose(flow, record, picture, cause, &mut cx.lend()))?;
        note.order = Place {
            lane,
            slot,
            picture,
        }
        .encode();
        Ok(())
    }

    /// The lane and the pass of a packet that no reservation covers. The fair meter is charged for
    /// it, if it goes by that.
    #[inline(always)]
    fn shared(
        &mut self,
        flow: &mut Flow,
        hosts: &mut Hosts<H>,
        packet: Traits,
        sorted: &Sorted,
        metered: bool,
        cx: &Context<'_, H>,
    ) -> Result<(Result<Lane, Cause>, Pass), Cause> {
        let (wire, part, earliest) = (packet.wire, packet.part, packet.earliest);
        let (claim, marks) = hosts.claim(flow.host, &mut flow.account, wire, cx.now)?;
        let pass = self
            .follow(&flow.pictures, flow.pass, metered, &claim)
            .filter(|_| part == Part::Rest)
            .unwrap_or_else(|| {
                let usual = flow.pictures.usual_size();
                let title = match part {
                    _ if !metered => None,
                    Part::Aside if sorted.is_tcp && !packet.is_light => claim.title_of_paced(),
                    Part::Aside => claim.title_of_voice(),
                    _ if usual < wire.times(2) => claim.title_of_paced(),
                    _ => claim.title(),
                };
                let size = if part == Part::First { usual } else { wire };
                self.begin(title, size.max(wire), earliest, cx)
            });
        let may_be_light = packet.is_light && earliest == Lane::Light;
        let lane = match pass {
            Pass::Refused(cause) => Err(cause),
            Pass::Entitled(_) if may_be_light && self.light(marks, wire, cx) => Ok(Lane::Light),
            _ => self.video(pass, claim.within_floor(), earliest, wire, cx),
        };
        if let (Ok(_), Pass::Entitled(title), false) = (lane, pass, is_bulk(sorted, lane)) {
            claim.charge(title);
        }
        Ok((lane, pass))
    }

    /// The pass of a packet whose picture began with `first`, unless it needs one of its own.
    #[inline(always)]
    fn follow(
        &self,
        pictures: &Pictures,
        first: Pass,
        metered: bool,
        claim: &Claim<'_>,
    ) -> Option<Pass> {
        match first {
            Pass::Refused(_) => Some(first),
            _ if pictures.is_spoilt(pictures.number()) => Some(Pass::Refused(Cause::Expired)),
            // What outgrows any picture is judged packet by packet.
            _ if pictures.size() > self.lanes.bounds().largest_picture => None,
            Pass::Entitled(_) => claim.may_finish().then_some(first),
            Pass::Reserved => claim.may_finish().then_some(Pass::Entitled(Title::Pool)),
            Pass::Lent | Pass::Free => (!metered || !claim.within_floor()).then_some(first),
        }
    }

    /// The pass for a picture that is likely to be of this `size`, or for a packet that stands
    /// alone.
    #[inline(always)]
    fn begin(
        &self,
        title: Option<Title>,
        size: Bytes,
        earliest: Lane,
        cx: &Context<'_, H>,
    ) -> Pass {
        let bounds = self.lanes.bounds();
        let behind = self.lanes.wait(Lane::Unsure, Bytes::ZERO, cx.link);
        let own = cx.link.time(size);
        // What follows a key picture is small, although that has just raised the usual size.
        let least = match earliest {
            Lane::Unsure => Nanos(own.0 >> 1),
            _ => own,
        };
        match title {
            // A picture that would be cut short is better not begun.
            Some(Title::Pool) if behind > bounds.open_room && behind + least > bounds.budget => {
                Pass::Refused(Cause::Expired)
            }
            Some(title) => Pass::Entitled(title),
            // A flow that kept borrowing would never leave the unsure lane.
            None if earliest == Lane::Unsure => Pass::Refused(Cause::Overflow),
            None if self.loans.are_open(cx.now) && behind + own <= bounds.open_room => Pass::Lent,
            // Enough to keep the link busy until the flow's next picture, and hardly any queue.
            None if !self.contested && behind <= bounds.free_room + own.times(2) => Pass::Free,
            None => Pass::Refused(Cause::Overflow),
        }
    }

    /// Takes a place in the light lane, if there is one. A host may have half of the link there, and
    /// half of the jumps, so that its many light flows leave room for another's voice.
    #[inline(always)]
    pub(super) fn light(&mut self, host: &mut Marks, wire: Bytes, cx: &Context<'_, H>) -> bool {
        let (bounds, time, now) = (self.lanes.bounds(), cx.link.time(wire), cx.now);
        let burst = bounds.host_burst;
        if self.lanes.wait(Lane::Light, wire, cx.link) > bounds.light_room
            || host.light - now > burst.times(2)
        {
            return false;
        }
        if !self.lanes.can_spare(wire, cx.link, now) {
            if host.jumps - now > burst.times(JUMP_PARTS) || !self.lanes.jump(wire, now) {
                return false;
            }
            host.jumps = host.jumps.max(now) + time.times(2 * JUMP_PARTS);
        }
        host.light = host.light.max(now) + time.times(2);
        true
    }

    /// The lane for a packet that is not light, unless it could not be on time.
    #[inline(always)]
    pub(super) fn video(
        &self,
        pass: Pass,
        within_floor: bool,
        earliest: Lane,
        wire: Bytes,
        cx: &Context<'_, H>,
    ) -> Result<Lane, Cause> {
        let wait = |lane| self.lanes.wait(lane, wire, cx.link);
        let has_floor = pass == Pass::Entitled(Title::Floor) && within_floor;
        let sure = wait(Lane::Unsure) <= self.lanes.bounds().open_room
            || has_floor && wait(Lane::Sure) <= self.lanes.bounds().sure_room;
        if sure && earliest != Lane::Unsure {
            Ok(Lane::Sure)
        } else if wait(Lane::Unsure) <= self.lanes.bounds().budget {
            Ok(Lane::Unsure)
        } else {
            Err(Cause::Expired)
        }
    }
}
