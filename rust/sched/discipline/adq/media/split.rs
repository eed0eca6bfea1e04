// SPDX-License-Identifier: GPL-2.0

//! How the link is split between real-time traffic and best effort, while both want it.

use super::super::share::Share;
use super::params::Params;
use crate::meter::Debt;
use crate::{Bytes, Nanos};

/// What real-time traffic has lately taken while best effort waited.
pub(super) struct Split {
    pub(super) share: Share,
    ceiling: Debt,
    peak: Debt,
}

impl Split {
    pub(super) fn new(params: &Params) -> Self {
        Self {
            share: params.share,
            ceiling: Debt::default(),
            peak: Debt::default(),
        }
    }

    /// Whether `share` would pay for a picture that is beyond its flow's part.
    #[inline]
    pub(super) fn is_open(&self, params: &Params, now: Nanos) -> bool {
        self.share.favours_excess() && self.ceiling.at(now) <= params.allowance
    }

    /// Whether best effort has stood still for long enough, and goes before any video that can wait.
    #[inline]
    pub(super) fn is_overdue(&self, params: &Params, now: Nanos) -> bool {
        self.peak.at(now) > params.peak_depth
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
