// SPDX-License-Identifier: GPL-2.0

//! Holds real-time traffic beyond `rate` to its `share`, under two bounds.
//!
//! The share is granted as packets arrive, so that a picture gets all of it or none. It is earned
//! by the link's time that entitled packets leave.

use super::DEFAULT_SHARE;
use crate::link::Link;
use crate::units::Pace;
use crate::{Bytes, Nanos};
use intime_uapi::option::WHOLE;

/// Unless `share` is raised, nothing is lent while real-time traffic has this part of the link. TCP
/// then has a fifth of it even after its headers, and after the bursts that `rate` allows.
const CEILING: u64 = WHOLE * 76 / 100;

/// What has been lent.
#[derive(Clone, Copy, Debug)]
pub(super) struct Loans {
    /// The pace of `share` of the link, unless that is nothing.
    share: Option<Pace>,
    ceiling: Pace,
    /// No more is saved up than this much time earns.
    depth: Nanos,
    /// When the loans so far will have been earned.
    earned: Nanos,
    /// When all real-time packets so far would have left, at the ceiling's pace.
    cleared: Nanos,
}

impl Loans {
    pub(super) fn new(share: u64, link: &Link, depth: Nanos) -> Self {
        let pace = |part| link.bandwidth.scaled(part, WHOLE).pace();
        Self {
            share: (share != 0).then(|| pace(share)),
            ceiling: pace(if share > DEFAULT_SHARE {
                WHOLE
            } else {
                CEILING
            }),
            depth,
            earned: Nanos::ZERO,
            cleared: Nanos::ZERO,
        }
    }

    /// Whether a picture may begin on loan.
    #[inline]
    pub(super) fn are_open(&self, now: Nanos) -> bool {
        self.share.is_some() && self.earned.max(self.cleared) <= now
    }

    /// Counts a packet that the fair meter entitled.
    #[inline]
    pub(super) fn entitled(&mut self, wire: Bytes, link: &Link, now: Nanos) {
        self.charge(link.time(wire), wire, now);
    }

    /// Counts a packet that goes on loan.
    #[inline]
    pub(super) fn lent(&mut self, wire: Bytes, now: Nanos) {
        let time = self.share.map_or(Nanos::ZERO, |pace| pace.time(wire));
        self.charge(time, wire, now);
    }

    #[inline]
    fn charge(&mut self, time: Nanos, wire: Bytes, now: Nanos) {
        let oldest = now - self.depth;
        self.earned = self.earned.max(oldest) + time;
        // A `rate` above the ceiling would otherwise run up a debt without end.
        let cleared = self.cleared.max(oldest) + self.ceiling.time(wire);
        self.cleared = cleared.min(now + self.depth.times(4));
    }

    pub(super) fn take_over(&mut self, old: &Self) {
        if self.share == old.share {
            (self.earned, self.cleared) = (old.earned, old.cleared);
        }
    }
}
