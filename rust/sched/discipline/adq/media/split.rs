// SPDX-License-Identifier: GPL-2.0

//! How the link is split between real-time traffic and best effort, while both want it.

use super::super::share::Share;
use super::params::Params;
use crate::meter::Debt;
use crate::{Bytes, Nanos};

/// No more turns are promised at once than a few games could need.
const MOST_TURNS: u8 = 4;

/// What real-time traffic has lately taken while best effort waited.
pub(super) struct Split {
    pub(super) share: Share,
    ceiling: Debt,
    peak: Debt,
    /// The turns that best effort has been promised.
    turns: u8,
}

impl Split {
    pub(super) fn new(params: &Params) -> Self {
        Self {
            share: params.share,
            ceiling: Debt::default(),
            peak: Debt::default(),
            turns: 0,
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
        self.turns != 0 || self.peak.at(now) > params.peak_depth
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

    /// Counts a real-time packet that goes while best effort waits.
    #[inline]
    pub(super) fn count(&mut self, params: &Params, wire: Bytes, now: Nanos) {
        self.ceiling.limit(params.most_owed(), now);
        self.ceiling.add(params.ceiling.time(wire), now);
        self.peak.limit(params.peak_depth, now);
        self.peak.add(params.peak.time(wire), now);
    }
}
