// SPDX-License-Identifier: GPL-2.0

//! How the link is split between real-time traffic and best effort, while both want it.

use super::super::share::Share;
use super::params::Params;
use crate::meter::Debt;
use crate::{Bytes, Nanos};

/// No more turns are promised at once than a few games could need.
const MOST_TURNS: u8 = 4;

/// A call that has had an idle link gives way to best effort over 2^32 ns, or 4.3 s. It cuts its rate
/// by 15% at a time (draft-ietf-rmcat-gcc), and needs two of its cycles to give up a quarter.
const EASING_SHIFT: u32 = 32;
/// At first it is spared a quarter of each packet's cost, which makes the default `rate` the whole link.
const SPARED_SHIFT: u32 = 2;
/// It has the habit if it takes more than one part in so many of the link for nothing. Less is
/// within one such cut.
const HABIT_PARTS: u64 = 16;

/// What real-time traffic has lately taken while best effort waited.
pub(super) struct Split {
    pub(super) share: Share,
    ceiling: Debt,
    peak: Debt,
    /// What is left of the time in which calls give up the idle link that they have been using.
    easing: Debt,
    /// The turns that best effort has been promised.
    turns: u8,
    /// Until then it is owed none, or it could overtake a flow that has just joined it.
    held_until: Nanos,
}

impl Split {
    pub(super) fn new(params: &Params) -> Self {
        Self {
            share: params.share,
            ceiling: Debt::default(),
            peak: Debt::default(),
            easing: Debt::default(),
            turns: 0,
            held_until: Nanos::ZERO,
        }
    }

    /// Whether `share` would pay for a picture that is beyond its flow's part.
    #[inline]
    pub(super) fn is_open(&self, now: Nanos) -> bool {
        self.share.favours_excess() && self.ceiling.paid() <= now
    }

    /// Whether best effort has a turn promised, or has stood still for long enough. It then goes
    /// before any video that can wait.
    #[inline]
    pub(super) fn is_overdue(&self, params: &Params, now: Nanos) -> bool {
        (self.turns != 0 || self.peak.at(now) > params.peak_depth) && now >= self.held_until
    }

    /// Puts off best effort's turns until this time.
    pub(super) fn hold(&mut self, until: Nanos) {
        self.held_until = until;
    }

    #[inline]
    pub(super) fn promise_turn(&mut self) {
        self.turns = self.turns.saturating_add(1).min(MOST_TURNS);
    }

    /// Counts a packet that best effort has sent in its turn.
    #[inline]
    pub(super) fn best_effort_sent(&mut self, wire: Bytes) {
        self.turns = self.turns.saturating_sub(1);
        self.share.best_effort_sent(wire);
    }

    /// Counts a packet that took this `time` of an idle link.
    #[inline]
    pub(super) fn count_idle(&mut self, time: Nanos, now: Nanos) {
        self.easing.add(time.times(HABIT_PARTS), now);
        self.easing.limit(Nanos(1 << EASING_SHIFT), now);
    }

    /// How much of a packet its flow's part is charged for, so that a part falls gradually when best
    /// effort comes (Meng et al., "Confucius").
    #[inline]
    pub(super) fn eased(&self, wire: Bytes, now: Nanos) -> Bytes {
        wire - Bytes(wire.times(self.easing.at(now).0).0 >> (EASING_SHIFT + SPARED_SHIFT))
    }

    /// Counts a real-time packet that goes while best effort waits.
    #[inline]
    pub(super) fn count(&mut self, params: &Params, wire: Bytes, now: Nanos) {
        self.ceiling.limit(params.most_owed, now);
        self.ceiling.add(params.ceiling.time(wire), now);
        self.peak.limit(params.peak_depth, now);
        self.peak.add(params.peak.time(wire), now);
    }
}
