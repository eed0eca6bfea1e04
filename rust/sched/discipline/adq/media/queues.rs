// SPDX-License-Identifier: GPL-2.0

//! Each call's own queue, in which what is beyond its floor waits for its part.
//!
//! A queue is served at its flow's part. So a sender that goes over hears its delay grow, which is
//! what makes it slow down. Voice keeps its place among the pictures, since they share one congestion
//! controller.
//!
//! A queue *sleeps* until its part can pay for its first packet, or until that has waited for long
//! enough and is to borrow. It is then *ready*, and the ready queues are served oldest packet first.

use super::call::{Call, Entry, Offset};
use super::params::Params;
use super::tag::{Tag, NUMBER_MASK};
use crate::classify::pictures::{key, Number};
use crate::link::Link;
use crate::storage::calendar::Calendar;
use crate::storage::roster::Roster;
use crate::storage::shelves::Item;
use crate::storage::table::Slot;
use crate::{Bytes, Host, List, Nanos, Note, OutOfMemory, Packet};

/// What is known of a picture that has more than one packet in a queue.
pub(super) struct Extent {
    /// Where its last packet so far ends.
    pub(super) end: Offset,
    /// When that must have left, for all of its packets to be on time.
    pub(super) deadline: Nanos,
}

/// The queues. Their packets are in their flows' entries.
pub(super) struct Queues<H: Host> {
    /// The queues that sleep, by when they wake.
    sleeping: Calendar<H>,
    /// The others, by their place in line.
    ready: Calendar<H>,
    extents: Roster<H, Extent>,
    /// What all of their packets cost on the link, and the memory that they hold.
    pub(super) wire: Bytes,
    pub(super) memory: Bytes,
    /// A picture has lately been too late for the link. Until then, pictures go one at a time, since a
    /// loss would cut all that were interleaved.
    pub(super) crowded_until: Nanos,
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
        match flow.is_call() && !call.is_barred(now) && now >= self.crowded_until {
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

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.wire == Bytes::ZERO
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
    #[inline(never)]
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
    pub(super) fn extent(&mut self, params: &Params, call: &Call<H::List>, note: &Note) -> Extent {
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
}
