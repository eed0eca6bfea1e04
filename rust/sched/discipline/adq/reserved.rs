// SPDX-License-Identifier: GPL-2.0

//! The way past the gate for the packets of a reservation, under two bounds.
//!
//! One that has tokens needs no other title, and is always sure: the room for video is less by the
//! reservations' bursts, and their rates fit what the jumps leave of the link. A picture that was
//! begun with tokens is finished on credit, so that a sender who exceeds the reservation is left
//! with whole pictures to compete with.

use super::gate::{Gate, Pass};
use super::lanes::Lane;
use crate::classify::pictures::Part;
use crate::classify::sorter::Flow;
use crate::meter::reservation::Reservation;
use crate::{Bytes, Cause, Context, Host};

/// What the gate has learnt of a packet.
#[derive(Clone, Copy)]
pub(super) struct Traits {
    pub(super) wire: Bytes,
    pub(super) part: Part,
    pub(super) is_light: bool,
    /// The first lane in which it would overtake none of its flow's packets.
    pub(super) earliest: Lane,
}

impl<H: Host> Gate<'_, H> {
    /// The lane of a packet that the reservation pays for, unless it must compete like any other.
    #[inline(never)]
    pub(super) fn reserved(
        &mut self,
        reservation: &mut Reservation,
        flow: &mut Flow,
        packet: Traits,
        cx: &Context<'_, H>,
    ) -> Option<Result<Lane, Cause>> {
        let (wire, earliest, now) = (packet.wire, packet.earliest, cx.now);
        let is_rest = packet.part == Part::Rest;
        let began_here = is_rest && flow.pass == Pass::Reserved;
        if (!is_rest || began_here || reservation.is_kept(now)) && reservation.take(wire, now) {
            flow.overtakes |= earliest == Lane::Unsure;
            let is_light = packet.is_light && earliest == Lane::Light;
            return match is_light && self.light(&mut reservation.marks, wire, cx) {
                true => Some(Ok(Lane::Light)),
                false => Some(Ok(Lane::Sure)),
            };
        }
        (began_here && reservation.overdraw(wire, now))
            .then(|| self.video(Pass::Reserved, false, earliest, wire, cx))
    }
}
