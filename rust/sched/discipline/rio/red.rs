// SPDX-License-Identifier: GPL-2.0

//! Random Early Detection for one drop precedence, in fixed point and without a division.

use crate::random::Random;
use crate::units::fraction_of;
use crate::Bytes;

/// The average is kept with this many bits of fraction.
const FRACTION: u32 = 24;

/// The inverse of RED's `max_p`: at the upper threshold, one packet in this many is signalled.
pub(super) const RARITY: u64 = 10;

/// What to do with an arriving packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Pass,
    /// Mark it, or drop it if it cannot be marked.
    Signal,
    /// Drop it: the queue is beyond what marks have been able to control.
    Drop,
}

/// One precedence's thresholds and average queue.
#[derive(Clone, Copy, Debug)]
pub(super) struct Red {
    lower: Bytes,
    upper: Bytes,
    average: u64,
    /// Packets passed since the last signal, while the average was between the thresholds.
    passed: u64,
}

impl Red {
    pub(super) fn new(lower: Bytes, upper: Bytes) -> Self {
        Self {
            lower,
            upper,
            average: 0,
            passed: 0,
        }
    }

    /// Moves the average toward `queued`, by `weight / 2^64` of the way.
    #[inline]
    pub(super) fn observe(&mut self, queued: Bytes, weight: u64) {
        let kept = self.average.wrapping_sub(fraction_of(self.average, weight));
        self.average = kept.saturating_add(fraction_of(queued.times(1 << FRACTION).0, weight));
    }

    /// Forgets the queue's past.
    pub(super) fn restart(&mut self) {
        self.average = 0;
    }

    /// Judges a packet that finds `queued` bytes of its own and lower precedences waiting.
    #[inline]
    pub(super) fn judge(&mut self, queued: Bytes, random: &mut Random) -> Verdict {
        let average = Bytes(self.average >> FRACTION);
        // The average lags. A queue that has already drained needs no more signals.
        if average.min(queued) <= self.lower {
            self.passed = 0;
            return Verdict::Pass;
        }
        if average >= self.upper {
            // Gentle RED: from `max_p` here to certainty at twice the threshold.
            let chance = self.upper + (average - self.upper).times(RARITY - 1);
            return match random.below(self.upper.times(RARITY).0) < chance.0 {
                true => Verdict::Drop,
                false => Verdict::Pass,
            };
        }
        // With a chance of p / (2 - passed * p), the gaps between signals are spread evenly up to
        // 2 / p packets, so that they do not cluster, and a part p of all packets is signalled.
        let over = average - self.lower;
        let odds = (self.upper - self.lower).times(2 * RARITY) - over.times(self.passed);
        if random.below(odds.0) < over.0 {
            self.passed = 0;
            return Verdict::Signal;
        }
        self.passed = self.passed.saturating_add(1);
        Verdict::Pass
    }

    pub(super) fn take_over(&mut self, old: &Self) {
        (self.average, self.passed) = (old.average, old.passed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_part_signalled_rises_with_the_average() {
        for (average, verdict, part) in [
            (5_000, Verdict::Pass, 1.0),
            (6_000, Verdict::Signal, 0.01),
            (10_000, Verdict::Signal, 0.05),
            (14_900, Verdict::Signal, 0.099),
            (15_100, Verdict::Drop, 0.106),
            (22_500, Verdict::Drop, 0.55),
            (30_100, Verdict::Drop, 1.0),
        ] {
            let (mut red, mut random) = (Red::new(Bytes(5000), Bytes(15_000)), Random::default());
            red.observe(Bytes(average), u64::MAX);
            let verdicts = (0..100_000).map(|_| red.judge(Bytes(average), &mut random));
            let seen = verdicts.filter(|&other| other == verdict).count() as f64 / 1e5;
            assert!((seen / part - 1.0).abs() < 0.07, "{average}: {seen}");
        }
    }
}
