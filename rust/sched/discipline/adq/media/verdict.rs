// SPDX-License-Identifier: GPL-2.0

//! Decides on the first packet of a call's own queue.
//!
//! It goes when its part can pay for it, or when `share` or an idle link would. Otherwise it waits, and
//! then borrows. A picture that can do neither is dropped whole, just before it would be late.

use super::call::{Entry, Payer};
use super::params::{Params, SPARSE_PARTS};
use super::parts::Means;
use super::queues::Queues;
use super::tag::{Role, Tag};
use crate::link::Link;
use crate::{Bytes, Cause, Class, Host, Nanos, Note};

/// What is to become of the first packet of a queue.
pub(super) enum Verdict {
    Send(Payer),
    Wait(Nanos),
    Drop(Cause),
}

impl<H: Host> Queues<H> {
    /// Decides on a queue's first packet, which has this `note`, and so on its picture. `spare` is who
    /// would pay if its part has not the `means`.
    #[inline(always)]
    pub(super) fn judge(
        &mut self,
        params: &Params,
        flow: &mut Entry<H>,
        note: &Note,
        (means, spare): (Means, Option<Payer>),
        link: &Link,
        now: Nanos,
    ) -> Verdict {
        let (tag, call) = (Tag::of(note), &mut flow.state);
        if call.pictures.is_spoilt(tag.picture()) {
            return Verdict::Drop(call.last_cause());
        }
        let extent = self.extent(params, call, note);
        let (own, whole) = (
            link.time(note.wire),
            link.time(extent.end.beyond(call.head)),
        );
        let deadline = note.arrived + params.budget();
        if now + own > deadline || now + whole > extent.deadline {
            self.crowded_until = now + params.video_delay;
            return Verdict::Drop(Cause::Expired);
        }
        let is_begun = call.pictures.is_begun(tag.picture());
        let has_part = note.class == Class::Conformant;
        let may_borrow = has_part && means.can_borrow && !call.is_barred(now);
        // Pacing lets a sender hear each packet's delay. It takes a loan to be sure of finishing in time.
        let is_paced = may_borrow && now >= self.crowded_until && call.turn == call.head;
        if is_begun && (!is_paced || call.payer == Payer::Share) {
            call.extend_turn(extent.end);
            return Verdict::Send(call.payer);
        }
        if tag.role == Role::Voice && has_part && means.owed <= params.most_owed {
            return Verdict::Send(Payer::Part);
        }

        let paid = match has_part {
            _ if tag.is_reserved => now,
            true => now + means.owed,
            false => Nanos(u64::MAX),
        };
        let payer = if !params.tick.is_after(paid, now) {
            Payer::Part
        } else if let Some(payer) = spare {
            payer
        } else {
            let (queued, in_turn) = (call.tail.beyond(call.head), call.turn != call.head);
            let latest = (deadline - own).min(extent.deadline - whole);
            let latest = latest.min(flow.seen + params.budget() - link.time(queued));
            let last_call = latest - self.margin(params, whole, queued, link);
            let until = match may_borrow {
                true => last_call.min(note.arrived + means.patience()),
                false => last_call,
            };
            if !in_turn && params.tick.is_after(until, now) {
                return Verdict::Wait(paid.min(until));
            }
            if !(may_borrow || has_part && in_turn && means.can_borrow) {
                return Verdict::Drop(Cause::Overflow);
            }
            match until < last_call {
                true => Payer::Advance,
                false => Payer::Overdraft,
            }
        };
        if !is_begun {
            call.pictures.begin(tag.picture());
            call.payer = payer;
        }
        if !is_paced {
            call.extend_turn(extent.end);
        }
        Verdict::Send(payer)
    }

    /// How long before its latest start a picture that takes this `time` is decided on. That allows
    /// for the packet on the wire, for sparse flows, and for a turn of the other queues.
    #[inline]
    fn margin(&self, params: &Params, time: Nanos, own: Bytes, link: &Link) -> Nanos {
        let others = link.time(self.wire - own).min(params.video_delay);
        params.slack.max(link.blocking) + Nanos((time + others).0 / SPARSE_PARTS)
    }
}
