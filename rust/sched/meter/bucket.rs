// SPDX-License-Identifier: GPL-2.0

//! The token bucket.

use super::Colour;
use crate::units::{Mark, Pace};
use crate::{Bytes, Nanos, Rate};

/// A token bucket, kept as the time at which it will be full again. That needs no refill step, and
/// no care after a long idle time.
#[derive(Clone, Copy, Debug)]
pub struct Bucket {
    pace: Pace,
    /// How long it takes to fill from empty.
    depth: Nanos,
    full: Mark,
}

impl Bucket {
    /// A full bucket.
    pub fn new(rate: Rate, burst: Bytes) -> Self {
        Self {
            pace: rate.pace(),
            // A burst of exactly this size must pass, whichever way fractions fall.
            depth: rate.time(burst) + Nanos(1),
            full: Mark::default(),
        }
    }

    /// Takes tokens for a packet, if there are enough.
    #[inline]
    pub fn take(&mut self, wire: Bytes, now: Nanos) -> bool {
        self.take_within(self.depth, wire, now)
    }

    /// Takes tokens for a packet, even if up to two more bucketfuls are then owed.
    #[inline]
    pub(super) fn overdraw(&mut self, wire: Bytes, now: Nanos) -> bool {
        self.take_within(self.depth.times(3), wire, now)
    }

    /// Takes tokens for a packet, unless more would then be owed than is earned in the time `most`.
    #[inline]
    pub(super) fn borrow(&mut self, most: Nanos, wire: Bytes, now: Nanos) -> bool {
        self.take_within(self.depth + most, wire, now)
    }

    /// Takes all of its tokens.
    pub(super) fn drain(&mut self, now: Nanos) {
        self.full = Mark::default().not_before(now + self.depth);
    }

    #[inline]
    fn take_within(&mut self, depth: Nanos, wire: Bytes, now: Nanos) -> bool {
        let full = self.full.not_before(now).after(self.pace, wire);
        let enough = full.time() <= now + depth;
        if enough {
            self.full = full;
        }
        enough
    }

    /// The time in which it earns the tokens that it holds.
    #[inline]
    pub(super) fn credit(&self, now: Nanos) -> Nanos {
        self.depth - (self.full.time() - now)
    }

    /// Whether it is more than half empty.
    #[inline]
    pub(super) fn is_low(&self, now: Nanos) -> bool {
        self.full.time() > now + Nanos(self.depth.0 >> 1)
    }

    /// Green if there were tokens for the packet, and otherwise yellow.
    #[inline]
    pub(super) fn colour(&mut self, wire: Bytes, now: Nanos) -> Colour {
        match self.take(wire, now) {
            true => Colour::Green,
            false => Colour::Yellow,
        }
    }

    /// Becomes as empty, in proportion, as `old` is, so that a change of settings neither grants a
    /// fresh burst nor withholds one.
    pub fn take_over(&mut self, old: &Self, now: Nanos) {
        let missing = (old.full.time() - now).min(old.depth);
        self.full = Mark::default().not_before(now + self.depth.scaled(missing.0, old.depth.0));
    }
}

/// The state of a token bucket alone: the time at which it is full again.
///
/// This is for buckets that many flows or hosts have one of. Their rate and depth are settings, kept
/// once, so a change of settings touches none of them. Tokens are counted in the time that the
/// bucket takes to earn them.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Debt(Nanos);

impl Debt {
    /// The tokens that are missing.
    #[inline]
    pub(crate) fn at(self, now: Nanos) -> Nanos {
        self.0 - now
    }

    /// When none is missing.
    #[inline]
    pub(crate) fn paid(self) -> Nanos {
        self.0
    }

    /// Takes tokens, however many are missing.
    #[inline]
    pub(crate) fn add(&mut self, cost: Nanos, now: Nanos) {
        self.0 = self.0.max(now) + cost;
    }

    /// Takes tokens, unless more than `depth` would then be missing.
    #[inline]
    pub(crate) fn take(&mut self, cost: Nanos, depth: Nanos, now: Nanos) -> bool {
        let enough = self.at(now) + cost <= depth;
        if enough {
            self.add(cost, now);
        }
        enough
    }

    /// Forgives what is missing beyond `most`.
    #[inline]
    pub(crate) fn limit(&mut self, most: Nanos, now: Nanos) {
        self.0 = self.0.min(now + most);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_passes_a_burst_and_then_the_rate() {
        let mut bucket = Bucket::new(Rate(1_000_000), Bytes(3000));
        let mut passed = |now| (0..10).filter(|_| bucket.take(Bytes(1000), now)).count();
        assert_eq!(passed(Nanos::ZERO), 3);
        assert_eq!(passed(Nanos::from_micros(999)), 0);
        assert_eq!(passed(Nanos::from_millis(1)), 1);
        assert_eq!(passed(Nanos::from_millis(100_000_000)), 3);
    }

    #[test]
    fn a_change_grants_no_fresh_burst() {
        let mut old = Bucket::new(Rate(1_000_000), Bytes(3000));
        assert!(old.take(Bytes(2000), Nanos(5)));
        let mut new = Bucket::new(Rate(100_000), Bytes(3000));
        new.take_over(&old, Nanos(5));
        assert!(!new.take(Bytes(1001), Nanos(5)));
        assert!(new.take(Bytes(999), Nanos(5)));
    }
}
