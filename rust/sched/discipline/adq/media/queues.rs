// SPDX-License-Identifier: GPL-2.0

//! Each call's own queue, in which what is beyond its floor waits for its part.
//!
//! A queue is served at its flow's part, a picture at a time. So a sender that goes over hears its
//! delay grow, which is what makes it slow down. Voice keeps its place among the pictures, since they
//! share one congestion controller.
//!
//! A calendar holds each queue until its first picture is due: when its part can pay for it, or else
//! just before it would be late. By then the picture's size is known, and it is sent or dropped whole.

use super::call::{Call, Entry, Offset, Payer};
use super::params::{Params, SPARSE_PARTS};
use super::tag::{Role, Tag, NUMBER_MASK};
use crate::classify::pictures::{key, Number};
use crate::link::Link;
use crate::storage::calendar::Calendar;
use crate::storage::roster::Roster;
use crate::storage::shelves::Item;
use crate::storage::table::Slot;
use crate::{Bytes, Cause, Class, Host, List, Nanos, Note, OutOfMemory, Packet};

/// What is known of a picture that has more than one packet in a queue.
struct Extent {
    /// Where its last packet so far ends.
    end: Offset,
    /// When that must have left, for all of its packets to be on time.
    deadline: Nanos,
}

/// What is to become of the first packet of a queue.
pub(super) enum Verdict {
    Send(Payer),
    Wait(Nanos),
    Drop(Cause),
}

/// How a flow could pay for a picture.
pub(super) struct Means {
    /// How far it is ahead of its part.
    pub(super) owed: Nanos,
    /// Whether there is an overdraft left for it.
    pub(super) can_borrow: bool,
    /// Who else would pay, if its part cannot.
    pub(super) spare: Option<Payer>,
}

/// The queues. Their packets are in their flows' entries.
pub(super) struct Queues<H: Host> {
    pub(super) calendar: Calendar<H>,
    extents: Roster<H, Extent>,
    /// What all of their packets cost on the link, and the memory that they hold.
    wire: Bytes,
    pub(super) memory: Bytes,
}

#[inline]
fn picture_key(slot: Slot, picture: Number) -> u32 {
    key(slot, (picture.0 & NUMBER_MASK).into())
}

impl<H: Host> Queues<H> {
    pub(super) fn new(flows: u16, params: &Params) -> Result<Self, OutOfMemory> {
        Ok(Self {
            calendar: Calendar::new(flows.into(), params.tick)?,
            extents: Roster::new()?,
            wire: Bytes::ZERO,
            memory: Bytes::ZERO,
        })
    }

    /// Has a flow's queue looked at, at this time.
    #[inline]
    pub(super) fn file(&mut self, slot: Slot, call: &mut Call<H::List>, time: Nanos, now: Nanos) {
        call.is_waiting = time > now;
        self.calendar.file(Item(slot.0.into()), time, now);
    }

    /// Whether no other flow's queue holds a packet.
    #[inline]
    pub(super) fn holds_only(&self, call: &Call<H::List>) -> bool {
        call.tail.beyond(call.head) == self.wire
    }

    /// Has all that is in a flow's queue decided on without waiting.
    pub(super) fn hurry(&mut self, slot: Slot, call: &mut Call<H::List>, now: Nanos) {
        if call.is_queued() {
            call.turn = call.tail;
            self.file(slot, call, now, now);
        }
    }

    /// Adds a packet to its flow's queue.
    #[inline]
    pub(super) fn push(
        &mut self,
        params: &Params,
        call: &mut Call<H::List>,
        packet: H::Packet,
        link: &Link,
    ) {
        let note = packet.note();
        let (tag, now, was_queued) = (Tag::of(&note), note.arrived, call.is_queued());
        call.tail = call.tail.plus(note.wire);
        self.wire += note.wire;
        self.memory += packet.memory();
        call.packets.push(packet);
        if let Some(picture) = tag
            .picture()
            .filter(|_| was_queued && call.pictures.continues)
        {
            let (key, own) = (picture_key(tag.slot, picture), now + params.budget());
            let mut extent = Extent {
                end: call.tail,
                deadline: own,
            };
            match self.extents.find(key, now - params.video_delay) {
                Some(known) => {
                    if known.value.end.beyond(call.head) != Bytes::ZERO {
                        let later = link.time(call.tail.beyond(known.value.end));
                        extent.deadline = own.min(known.value.deadline + later);
                    }
                    (known.noted, known.value) = (now, extent);
                }
                None => self.extents.insert(key, now, extent),
            }
        }
        // A longer queue may have less time to wait.
        if !was_queued || call.is_waiting {
            self.file(tag.slot, call, now, now);
        }
    }

    /// Takes a flow's first packet. An empty queue leaves the calendar.
    #[inline]
    pub(super) fn pop(&mut self, slot: Slot, call: &mut Call<H::List>) -> Option<H::Packet> {
        let packet = call.packets.pop()?;
        call.head = call.head.plus(packet.note().wire);
        if call.turn.beyond(call.head) == Bytes::ZERO {
            call.turn = call.head;
        }
        self.wire -= packet.note().wire;
        self.memory -= packet.memory();
        if !call.is_queued() {
            self.calendar.remove(Item(slot.0.into()));
        }
        Some(packet)
    }

    /// Where the picture of a queue's first packet ends, and when it must have left.
    #[inline]
    fn extent(&mut self, params: &Params, call: &Call<H::List>, note: &Note) -> Extent {
        let (tag, since) = (Tag::of(note), note.arrived);
        let known = tag.picture().map(|picture| picture_key(tag.slot, picture));
        match known.and_then(|key| self.extents.find(key, since)) {
            Some(known) if known.value.end.beyond(call.head) >= note.wire => {
                Extent { ..known.value }
            }
            _ => Extent {
                end: call.head.plus(note.wire),
                deadline: note.arrived + params.budget(),
            },
        }
    }

    /// Decides on a queue's first packet, which has this `note`, and so on its picture.
    #[inline]
    pub(super) fn judge(
        &mut self,
        params: &Params,
        flow: &mut Entry<H>,
        note: &Note,
        Means {
            owed,
            can_borrow,
            spare,
        }: Means,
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
            return Verdict::Drop(Cause::Expired);
        }
        if call.pictures.is_begun(tag.picture()) {
            call.extend_turn(extent.end);
            return Verdict::Send(call.payer);
        }
        let has_part = note.class == Class::Conformant;
        if tag.role == Role::Voice && has_part && owed <= params.most_owed() {
            return Verdict::Send(Payer::Part);
        }

        let paid = match has_part {
            _ if tag.is_reserved => now,
            true => now + owed,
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
            if !in_turn && params.tick.is_after(last_call, now) {
                return Verdict::Wait(paid.min(last_call));
            }
            let may_overdraw = has_part && (in_turn || now >= call.barred_until);
            if !may_overdraw || !can_borrow {
                return Verdict::Drop(Cause::Overflow);
            }
            Payer::Overdraft
        };
        call.pictures.begin(tag.picture());
        call.payer = payer;
        call.extend_turn(extent.end);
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
