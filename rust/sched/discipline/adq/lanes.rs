// SPDX-License-Identifier: GPL-2.0

//! The real-time queues under two bounds. All three go before best effort.
//!
//! Light packets go first. Video goes in order of arrival, from two lanes: what is *sure* to be on
//! time, and what is *unsure*. As in SCED+, a sure packet waits for an older unsure one only while
//! it has time to spare. An unsure packet that would be late is dropped, with the rest of its
//! picture. A flow never sends to an earlier lane than one in which it has packets, so it keeps its
//! order, and nothing is dropped for the sake of that. Only a reservation's packets are sure whatever
//! came before: if one has to go first, its flow's older packets are dropped.

use super::bounds::Bounds;
use crate::classify::sorter::{Flow, Sorter};
use crate::fifo::Fifo;
use crate::link::Link;
use crate::storage::table::Slot;
use crate::{Bytes, Cause, Class, Context, Host, List, Nanos, Note, Packet};
use core::mem;
use intime_uapi::flows::Flow as Record;
use intime_uapi::stats::Counter;

/// A lane.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Lane {
    Light,
    Sure,
    Unsure,
}

impl Lane {
    /// The earliest lane for a flow that has so many packets in the two later ones.
    #[inline]
    pub(super) fn after(queued: [u32; 2]) -> Self {
        match queued {
            [0, 0] => Lane::Light,
            [_, 0] => Lane::Sure,
            _ => Lane::Unsure,
        }
    }

    #[inline]
    fn count(self, queued: &mut [u32; 2], change: i32) {
        let [sure, unsure] = queued;
        match self {
            Lane::Light => {}
            Lane::Sure => *sure = sure.saturating_add_signed(change),
            Lane::Unsure => *unsure = unsure.saturating_add_signed(change),
        }
    }
}

/// What a packet's [`Note::order`] holds here.
#[derive(Clone, Copy, Debug)]
pub(super) struct Place {
    pub(super) lane: Lane,
    pub(super) slot: Slot,
    /// The picture that it is a part of.
    pub(super) picture: Option<u16>,
}

const NO_PICTURE: u32 = 1 << 16;

impl Place {
    /// For a packet of no known flow.
    pub(super) const NOWHERE: Self = Self {
        lane: Lane::Light,
        slot: Slot::COMMON,
        picture: None,
    };

    #[inline]
    pub(super) fn encode(self) -> u32 {
        let picture = self.picture.map_or(NO_PICTURE, u32::from);
        ((self.lane as u32) << 30) | (u32::from(self.slot.0) << 17) | picture
    }

    #[inline]
    pub(super) fn of(note: &Note) -> Self {
        Self {
            lane: match note.order >> 30 {
                0 => Lane::Light,
                1 => Lane::Sure,
                _ => Lane::Unsure,
            },
            slot: Slot((note.order >> 17) as u16 & 0x1fff),
            picture: (note.order & NO_PICTURE == 0).then_some(note.order as u16),
        }
    }
}

/// Records the loss of a flow's packet, which spoils its picture.
pub(super) fn lose<H: Host>(
    flow: &mut Flow,
    record: &mut Record,
    picture: Option<u16>,
    cause: Cause,
    cx: &mut Context<'_, H>,
) {
    if cause == Cause::Expired {
        record.expired = record.expired.wrapping_add(1);
    } else {
        record.over_share = record.over_share.wrapping_add(1);
        cx.count(Class::Excess, Counter::OverShare);
    }
    if picture.is_some_and(|number| flow.pictures.spoil(number)) {
        record.pictures_lost = record.pictures_lost.wrapping_add(1);
        cx.count(Class::Excess, Counter::PicturesLost);
    }
}

/// The three lanes.
pub(super) struct Lanes<H: Host> {
    light: Fifo<H>,
    sure: Fifo<H>,
    unsure: Fifo<H>,
    bounds: Bounds,
    /// Until then, best effort may hold a packet of a flow that still has video here.
    strict_until: Nanos,
    /// When the last sure packet arrived that was sent by a flow that `overtakes`.
    overtaken: Nanos,
}

impl<H: Host> Lanes<H> {
    pub(super) fn new(bounds: &Bounds) -> Self {
        Self {
            light: Fifo::default(),
            sure: Fifo::default(),
            unsure: Fifo::default(),
            bounds: *bounds,
            strict_until: Nanos::ZERO,
            overtaken: Nanos::ZERO,
        }
    }

    /// How long a packet of this cost would take to leave, were it last in this lane.
    #[inline]
    pub(super) fn wait(&self, lane: Lane, wire: Bytes, link: &Link) -> Nanos {
        let ahead = match lane {
            Lane::Light => self.light.wire(),
            Lane::Sure => self.light.wire() + self.sure.wire(),
            Lane::Unsure => self.light.wire() + self.sure.wire() + self.unsure.wire(),
        };
        link.time(ahead + wire)
    }

    /// Whether every sure packet stays so if one more packet goes first. All of them are held to
    /// the deadline of the oldest, so that no other need be looked at.
    #[inline]
    pub(super) fn can_spare(&self, wire: Bytes, link: &Link, now: Nanos) -> bool {
        self.sure.head().is_none_or(|head| {
            now + self.wait(Lane::Sure, wire, link) <= head.note().arrived + self.bounds.sure_room
        })
    }

    /// Lets a light packet jump video that has no time to spare, out of what was kept for that.
    #[inline]
    pub(super) fn jump(&mut self, wire: Bytes, now: Nanos) -> bool {
        self.bounds.jumps.take(wire, now)
    }

    /// Lets a small best-effort packet go first, if only video waits and has time to spare.
    #[inline]
    pub(super) fn yields_to(&mut self, wire: Bytes, cx: &Context<'_, H>) -> bool {
        self.light.is_empty()
            && self.unsure.is_empty()
            && cx.now >= self.strict_until
            && self.can_spare(wire, cx.link, cx.now)
            && self.bounds.courtesy.take(wire, cx.now)
    }

    /// Lets no best effort pass the video that waits now.
    pub(super) fn hurry(&mut self, now: Nanos) {
        self.strict_until = now + self.bounds.video_delay;
    }

    #[inline]
    pub(super) fn bounds(&self) -> &Bounds {
        &self.bounds
    }

    pub(super) fn bounds_mut(&mut self) -> &mut Bounds {
        &mut self.bounds
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.light.is_empty() && self.sure.is_empty() && self.unsure.is_empty()
    }

    #[inline(always)]
    fn lane(&mut self, lane: Lane) -> &mut Fifo<H> {
        match lane {
            Lane::Light => &mut self.light,
            Lane::Sure => &mut self.sure,
            Lane::Unsure => &mut self.unsure,
        }
    }

    /// Queues a packet in its [`Place`].
    #[inline]
    pub(super) fn push(&mut self, packet: H::Packet, flows: &mut Sorter<H>) {
        let Place { lane, slot, .. } = Place::of(&packet.note());
        if lane == Lane::Light {
            return self.light.push(packet);
        }
        if let Some(flow) = flows.flow_mut(slot) {
            lane.count(&mut flow.queued, 1);
        }
        self.lane(lane).push(packet);
    }

    #[inline]
    fn pop(&mut self, lane: Lane, flows: &mut Sorter<H>) -> Option<H::Packet> {
        let packet = self.lane(lane).pop()?;
        if let Some(flow) = flows.flow_mut(Place::of(&packet.note()).slot) {
            lane.count(&mut flow.queued, -1);
            if flow.overtakes {
                flow.overtakes = Lane::after(flow.queued) == Lane::Unsure;
                if lane == Lane::Sure {
                    self.overtaken = packet.note().arrived;
                }
            }
        }
        Some(packet)
    }

    /// The lane whose packet is next in order of lanes and of arrival, and that packet's cost.
    #[inline]
    fn next(&self) -> (Lane, Bytes) {
        let (sure, unsure) = (self.sure.head(), self.unsure.head());
        match (sure.map(Packet::note), unsure.map(Packet::note)) {
            _ if !self.light.is_empty() => (Lane::Light, Bytes::ZERO),
            (Some(sure), Some(unsure)) if sure.arrived <= unsure.arrived => (Lane::Sure, sure.wire),
            (_, Some(unsure)) => (Lane::Unsure, unsure.wire),
            (_, None) => (Lane::Sure, Bytes::ZERO),
        }
    }

    /// Takes the packet to send. There is one unless the lanes are left empty.
    #[inline(never)]
    pub(super) fn dequeue(
        &mut self,
        flows: &mut Sorter<H>,
        cx: &mut Context<'_, H>,
    ) -> Option<H::Packet> {
        if !self.unsure.is_empty() {
            self.clean_up(flows, &mut cx.lend());
        }
        let lane = match self.next() {
            (Lane::Unsure, wire) if !self.can_spare(wire, cx.link, cx.now) => Lane::Sure,
            (lane, _) => lane,
        };
        Some(Self::leaving(self.pop(lane, flows)?, flows, cx))
    }

    /// Whether no video waits.
    #[inline(always)]
    pub(super) fn has_only_light(&self) -> bool {
        self.sure.is_empty() && self.unsure.is_empty()
    }

    /// [`Lanes::dequeue`], if no video waits.
    #[inline(always)]
    pub(super) fn light(
        &mut self,
        flows: &mut Sorter<H>,
        cx: &Context<'_, H>,
    ) -> Option<H::Packet> {
        Some(Self::leaving(self.light.pop()?, flows, cx))
    }

    /// Records a packet's delay for its flow.
    #[inline(always)]
    fn leaving(packet: H::Packet, flows: &mut Sorter<H>, cx: &Context<'_, H>) -> H::Packet {
        let note = packet.note();
        if let Some((_, record)) = flows.get_mut(Place::of(&note).slot) {
            let delay = cx.end_of(note.wire) - note.arrived;
            if delay > Nanos::from_micros(record.max_delay.into()) {
                record.max_delay = delay.micros().min(u32::MAX.into()) as u32;
            }
        }
        packet
    }

    /// Drops unsure packets until the oldest can be on time, and its picture is whole. Each packet
    /// that is looked at but the last is handed back, as it would have to be anyway.
    #[inline(never)]
    fn clean_up(&mut self, flows: &mut Sorter<H>, cx: &mut Context<'_, H>) {
        while let Some(note) = self.unsure.head().map(Packet::note) {
            let Place { slot, picture, .. } = Place::of(&note);
            let Some((flow, record)) = flows.get_mut(slot) else {
                break;
            };
            let late = cx.end_of(note.wire) > note.arrived + self.bounds.budget;
            let cause = match picture.is_some_and(|number| flow.pictures.is_spoilt(number)) {
                spoilt if spoilt || late => Cause::Expired,
                _ if flow.overtakes && note.arrived <= self.overtaken => Cause::Order,
                _ => break,
            };
            lose(flow, record, picture, Cause::Expired, cx);
            if let Some(packet) = self.pop(Lane::Unsure, flows) {
                cx.discard(packet, cause);
            }
        }
    }

    /// Gives up the oldest unsure packet, for its memory.
    pub(super) fn evict(&mut self, flows: &mut Sorter<H>) -> Option<H::Packet> {
        let packet = self.pop(Lane::Unsure, flows)?;
        let Place { slot, picture, .. } = Place::of(&packet.note());
        if let Some(((flow, _), number)) = flows.get_mut(slot).zip(picture) {
            flow.pictures.spoil(number);
        }
        Some(packet)
    }

    /// Gives up the packets in an order that keeps each flow's.
    pub(super) fn drain(&mut self, flows: &mut Sorter<H>) -> Option<H::Packet> {
        self.pop(self.next().0, flows)
    }

    pub(super) fn take_over(&mut self, old: &mut Self) {
        (self.strict_until, self.overtaken) = (old.strict_until, old.overtaken);
        for lane in [Lane::Light, Lane::Sure, Lane::Unsure] {
            mem::swap(self.lane(lane), old.lane(lane));
        }
    }
}
