// SPDX-License-Identifier: GPL-2.0

//! Each call's own queue, in which what is beyond its floor waits for its part.
//!
//! A queue is served at its flow's part. So a sender that goes over hears its delay grow, which is
//! what makes it slow down. Voice keeps its place among the pictures, since they share one congestion
//! controller.
//!
//! A queue *sleeps* until its part can pay for its first packet, or until that has waited for long
//! enough and is to borrow. It is then *ready*, and the ready queues are served oldest packet first.
//! A picture that can neither be paid for nor borrow is dropped whole, just before it would be late.

use super::call::{Call, Entry, Offset, Payer};
use super::params::{Params, SPARSE_PARTS};
use super::parts::Means;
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

/// The queues. Their packets are in their flows' entries.
pub(super) struct Queues<H: Host> {
    /// The queues that sleep, by when they wake.
    sleeping: Calendar<H>,
    /// The others, by their place in line.
    ready: Calendar<H>,
    extents: Roster<H, Extent>,
    /// What all of their packets cost on the link, and the memory that they hold.
    wire: Bytes,
    pub(super) memory: Bytes,
    /// A picture has lately been too late for the link. Until then, pictures go one at a time, since a
    /// loss would cut all that were interleaved.
    crowded_until: Nanos,
}

#[inline]
fn item(slot: Slot) -> Item {
    Item(slot.0.into())
}

#[inline]
fn slot(item: Item) -> Slot {
    Slot(item.0 as u16)
}

#[inline]
fn picture_key(slot: Slot, picture: Number) -> u32 {
    key(slot, (picture.0 & NUMBER_MASK).into())
}

impl<H: Host> Queues<H> {
    pub(super) fn new(flows: u16, params: &Params) -> Result<Self, OutOfMemory> {
        Ok(Self {
            sleeping: Calendar::new(flows.into(), params.tick)?,
            ready: Calendar::new(flows.into(), params.tick)?,
            extents: Roster::new()?,
            wire: Bytes::ZERO,
            memory: Bytes::ZERO,
            crowded_until: Nanos::ZERO,
        })
    }

    pub(super) fn retune(&mut self, params: &Params) {
        self.sleeping.retune(params.tick);
        self.ready.retune(params.tick);
    }

    /// A queue's place in line. Calls go by the age of their first packets, as if in one queue. The
    /// packets of a flood are always old, so any other flow counts from when its part had paid.
    #[inline]
    pub(super) fn place(&self, flow: &Entry<H>, now: Nanos) -> Nanos {
        let call = &flow.state;
        let arrived = call.packets.head().map_or(now, |head| head.note().arrived);
        match flow.evidence.is_call() && !call.is_barred(now) && now >= self.crowded_until {
            true => arrived,
            false => call.part.paid().max(arrived).min(now),
        }
    }

    /// Has a flow's queue sleep until this time.
    #[inline]
    pub(super) fn sleep(&mut self, slot: Slot, call: &mut Call<H::List>, until: Nanos, now: Nanos) {
        call.is_sleeping = true;
        self.ready.remove(item(slot));
        self.sleeping.file(item(slot), until, now);
    }

    /// Puts a flow's queue in line.
    #[inline]
    pub(super) fn wake(&mut self, slot: Slot, flow: &mut Entry<H>, now: Nanos) {
        flow.state.is_sleeping = false;
        self.sleeping.remove(item(slot));
        self.ready.file(item(slot), self.place(flow, now), now);
    }

    /// The first in line, and its place.
    #[inline]
    pub(super) fn first_ready(&self) -> Option<(Slot, Nanos)> {
        self.ready.first().map(|(item, time)| (slot(item), time))
    }

    /// The next to wake, and when.
    #[inline]
    pub(super) fn first_sleeping(&self) -> Option<(Slot, Nanos)> {
        self.sleeping.first().map(|(item, time)| (slot(item), time))
    }

    /// The queue that would be served last.
    pub(super) fn last(&self) -> Option<Slot> {
        self.sleeping.last().or_else(|| self.ready.last()).map(slot)
    }

    /// Whether no other flow's queue holds a packet.
    #[inline]
    pub(super) fn holds_only(&self, call: &Call<H::List>) -> bool {
        call.tail.beyond(call.head) == self.wire
    }

    /// Has all that is in a flow's queue decided on without waiting.
    pub(super) fn hurry(&mut self, slot: Slot, flow: &mut Entry<H>, now: Nanos) {
        if flow.state.is_queued() {
            flow.state.turn = flow.state.tail;
            self.wake(slot, flow, now);
        }
    }

    /// Adds a packet to its flow's queue.
    #[inline]
    pub(super) fn push(
        &mut self,
        params: &Params,
        flow: &mut Entry<H>,
        packet: H::Packet,
        link: &Link,
    ) {
        let (call, note) = (&mut flow.state, packet.note());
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
        if !was_queued || call.is_sleeping {
            self.wake(tag.slot, flow, now);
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
            self.sleeping.remove(item(slot));
            self.ready.remove(item(slot));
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
        means: Means,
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
        if tag.role == Role::Voice && has_part && means.owed <= params.most_owed() {
            return Verdict::Send(Payer::Part);
        }

        let paid = match has_part {
            _ if tag.is_reserved => now,
            true => now + means.owed,
            false => Nanos(u64::MAX),
        };
        let payer = if !params.tick.is_after(paid, now) {
            Payer::Part
        } else if let Some(payer) = means.spare {
            payer
        } else {
            let (queued, in_turn) = (call.tail.beyond(call.head), call.turn != call.head);
            let latest = (deadline - own).min(extent.deadline - whole);
            let latest = latest.min(flow.seen + params.budget() - link.time(queued));
            let last_call = latest - self.margin(params, whole, queued, link);
            let until = match may_borrow {
                true => last_call.min(note.arrived + means.patience),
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
