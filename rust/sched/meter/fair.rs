// SPDX-License-Identifier: GPL-2.0

//! Shares `rate` among hosts, and each host's part among its flows.
//!
//! A packet is entitled to go in one of two ways.
//!
//! *By its floor.* Each flow has a bucket that fills at `rate` divided by the hosts that are
//! sending, and by its host's flows. Nothing that others send can empty it.
//!
//! *From the pool*, which shares out what the floors leave. It is one deep bucket. A host has a debt
//! in it, and the tokens left beyond that debt are the host's room; a flow has a debt in that room,
//! and may send while the debt is small beside the room (Choudhury and Hahne's dynamic threshold).
//! All debts of a level drain at one speed, which falls as that level's room does. So the speed
//! settles where the greedy together take just what the modest leave, and that is max-min fairness.
//! A debt is kept as a reading of its level's clock, so draining them all is one addition.
//!
//! Reservations take their rates out of the floors, and what they really send out of the pool.
//!
//! Every amount here is the time that `rate` takes to earn it, so nothing is divided.

use super::census::{Census, Epoch};
use crate::units::Pace;
use crate::{Bytes, Nanos, Rate};

/// A level of 1, in the fixed point of levels and speeds.
const FULL: u64 = 1 << 16;
/// A flow that begins among no more than this many gets its floor at once. Among more it must earn
/// it, or a sender could open a flow for each packet.
const FEW_FLOWS: u64 = 64;
/// The most that a flow owes its floor, beyond the floor's depth, for its voice or after
/// [`Claim::observe`].
const MEMORY: Nanos = Nanos::from_millis(500);

/// The floors keep at least one part in so many of `rate`, so that none takes long to fill again.
const LEAST_FLOORS: u64 = 64;

/// Why a packet may go.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Title {
    Floor,
    Pool,
}

/// Drains the debts of one level.
#[derive(Clone, Copy, Debug, Default)]
struct Clock {
    reading: Nanos,
    wound: Nanos,
}

/// A flow's account.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct FlowAccount {
    /// When its floor is full again.
    floor: Nanos,
    /// What its host's clock reads when its debt is paid.
    paid: Nanos,
    counted: Epoch,
}

impl FlowAccount {
    /// Whether the flow, and so its host, counts among those that are sending now.
    #[inline(always)]
    pub(crate) fn is_counted(&self, now: Nanos) -> bool {
        self.counted == Epoch::of(now)
    }
}

/// A host's account.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct HostAccount {
    /// What the pool's clock reads when its debt is paid.
    paid: Nanos,
    clock: Clock,
    flows: Census,
    counted: Epoch,
}

impl HostAccount {
    /// When it last sent.
    pub(crate) fn seen(&self) -> Nanos {
        self.clock.wound
    }
}

/// The meter's settings.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Terms {
    pub(crate) rate: Rate,
    pace: Pace,
    /// The pace of all floors together, and their depth in its time.
    floor_pace: Pace,
    floors: Nanos,
    /// The depth of the pool.
    depth: Nanos,
    /// 2^48 / `depth`.
    inverse: u64,
}

impl Terms {
    pub(crate) fn new(rate: Rate, floors: Bytes, pool: Bytes) -> Self {
        let depth = rate.time(pool).clamp(Nanos(1), Nanos(1 << 44));
        Self {
            rate,
            pace: rate.pace(),
            floor_pace: rate.pace(),
            floors: rate.time(floors),
            depth,
            inverse: (1u64 << 48).checked_div(depth.0).unwrap_or(0),
        }
    }

    /// Moves a clock on, for a level that has `room`. Debts drain at the whole of `rate` when two
    /// thirds of the pool are left, so that a lone flow gets that much with room for its bursts.
    #[inline]
    fn wind(&self, clock: &mut Clock, room: Nanos, now: Nanos) {
        let level = room.0.wrapping_mul(self.inverse) >> 32;
        let speed = level.wrapping_add(level.saturating_sub(FULL / 2) << 1);
        let elapsed = (now - clock.wound).0.min(1 << 46);
        clock.reading += Nanos(elapsed.wrapping_mul(speed) >> 16);
        clock.wound = now;
    }
}

/// The meter.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Fair {
    terms: Terms,
    /// When the pool is full again.
    full: Nanos,
    clock: Clock,
    hosts: Census,
}

/// One packet before the meter.
pub(crate) struct Claim<'a> {
    fair: &'a mut Fair,
    host: &'a mut HostAccount,
    flow: &'a mut FlowAccount,
    now: Nanos,
    wire: Bytes,
    /// How many floors like this flow's make up all of them.
    parts: u64,
    /// The host's room.
    room: Nanos,
}

impl Fair {
    pub(crate) fn new(terms: Terms) -> Self {
        Self {
            terms,
            full: Nanos::ZERO,
            clock: Clock::default(),
            hosts: Census::default(),
        }
    }

    /// Brings the accounts up to date for a packet that arrives now.
    #[inline(always)]
    pub(crate) fn claim<'a>(
        &'a mut self,
        host: &'a mut HostAccount,
        flow: &'a mut FlowAccount,
        wire: Bytes,
        now: Nanos,
    ) -> Claim<'a> {
        self.hosts.count(&mut host.counted, now);
        let is_new = host.flows.count(&mut flow.counted, now);
        let parts = self.hosts.members().wrapping_mul(host.flows.members());
        if is_new && parts > FEW_FLOWS {
            let cost = self.terms.floor_pace.time(wire);
            flow.floor = flow.floor.max(now + self.terms.floors + cost.times(parts));
        }

        let tokens = self.terms.depth - (self.full - now);
        self.terms.wind(&mut self.clock, tokens, now);
        // While floors take all of `rate`, no debt drains. One that rules out the pool is enough.
        host.paid = host.paid.min(self.clock.reading + self.terms.depth);
        let room = tokens - (host.paid - self.clock.reading);
        self.terms.wind(&mut host.clock, room, now);
        flow.paid = flow
            .paid
            .min(host.clock.reading + self.terms.depth.times(2));
        Claim {
            fair: self,
            host,
            flow,
            now,
            wire,
            parts,
            room,
        }
    }

    /// Leaves the floors what is not `reserved`, and this depth.
    pub(crate) fn reserve(&mut self, reserved: Rate, floors: Bytes) {
        let whole = self.terms.rate;
        let rate = (whole - reserved).max(whole.scaled(1, LEAST_FLOORS));
        (self.terms.floor_pace, self.terms.floors) = (rate.pace(), rate.time(floors));
    }

    /// Whether the pool is nearly full.
    #[inline(always)]
    pub(crate) fn is_calm(&self, now: Nanos) -> bool {
        self.full <= now + Nanos(self.terms.depth.0 >> 5)
    }

    /// Charges the pool alone, for a packet that needed no title.
    #[inline]
    pub(crate) fn charge_pool(&mut self, wire: Bytes, now: Nanos) {
        let full = self.full.max(now) + self.terms.pace.time(wire);
        self.full = full.min(self.full.max(now + self.terms.depth.times(2)));
    }

    /// Carries on from `old`, on its own terms.
    pub(crate) fn take_over(&mut self, old: &Self) {
        *self = Self {
            terms: self.terms,
            ..*old
        };
    }
}

impl Claim<'_> {
    /// Whether its flow has kept to its floor.
    #[inline]
    pub(crate) fn within_floor(&self) -> bool {
        self.flow.floor - self.now <= self.fair.terms.floors
    }

    /// Judges a packet that begins a picture.
    #[inline]
    pub(crate) fn title(&self) -> Option<Title> {
        self.title_within(self.room.times(2))
    }

    /// Judges a packet of a flow that has no bursts, and so needs no room for them. A flood is then
    /// held to its part before it has built a queue.
    #[inline]
    pub(crate) fn title_of_paced(&self) -> Option<Title> {
        self.title_within(Nanos(self.room.0 >> 2))
    }

    #[inline]
    fn title_within(&self, allowed: Nanos) -> Option<Title> {
        let debt = self.flow.paid - self.host.clock.reading;
        match self.within_floor() {
            true => Some(Title::Floor),
            false => (debt < allowed).then_some(Title::Pool),
        }
    }

    /// Judges the voice in a flow whose video may have used up its part. The voice may run further
    /// into debt with the floor, so it is the video that pays.
    #[inline]
    pub(crate) fn title_of_voice(&self) -> Option<Title> {
        let tolerated = self.flow.floor - self.now <= self.fair.terms.floors + MEMORY;
        self.title().or(tolerated.then_some(Title::Floor))
    }

    /// Whether a picture that was begun may go on. It may overdraw the pool by half.
    #[inline]
    pub(crate) fn may_finish(&self) -> bool {
        let depth = self.fair.terms.depth;
        self.fair.full - self.now < depth + Nanos(depth.0 >> 1) || self.within_floor()
    }

    /// Charges for the packet.
    #[inline]
    pub(crate) fn charge(self, title: Title) {
        if title == Title::Floor {
            self.flow.floor = self.flow.floor.max(self.now) + self.floor_cost();
        }
        let cost = self.fair.terms.pace.time(self.wire);
        self.fair.full = self.fair.full.max(self.now) + cost;
        self.host.paid = self.host.paid.max(self.fair.clock.reading) + cost;
        self.flow.paid = self.flow.paid.max(self.host.clock.reading) + cost;
    }

    #[inline]
    fn floor_cost(&self) -> Nanos {
        self.fair.terms.floor_pace.time(self.wire).times(self.parts)
    }

    /// For a contract that has a meter of its own: charges the floor for all that a flow offers,
    /// and says whether the flow keeps to it and has rivals.
    #[inline]
    pub(crate) fn observe(self) -> bool {
        let (floors, cost) = (self.fair.terms.floors, self.floor_cost());
        let owed = self.flow.floor - self.now;
        self.flow.floor = self.now + (owed + cost).min(floors.max(cost) + MEMORY);
        self.parts > 1 && owed <= floors - cost + super::contract::JITTER
    }
}
