// SPDX-License-Identifier: GPL-2.0

//! The time-sliding-window three-colour marker (RFC 2859).

use super::Colour;
use crate::random::Random;
use crate::units::fraction_of;
use crate::{Bytes, Nanos, Rate};

/// The RFC's `AVG_INTERVAL`. At one second, a rate is also the bytes in the window.
const WINDOW: Nanos = Nanos::from_millis(1000);

/// Rates are kept with this many bits of fraction.
const FRACTION: u32 = 16;

#[inline]
fn fixed(value: u64) -> u64 {
    value.saturating_mul(1 << FRACTION)
}

/// Estimates the rate, and colours packets at random, in proportion to the parts of that rate that
/// lie below the committed rate, between it and the peak rate, and above.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    committed: u64,
    peak: u64,
    /// The highest estimate that traffic within `rate` and `burst` can cause.
    tolerated: u64,
    estimate: u64,
    last_arrival: Nanos,
    random: Random,
}

impl Window {
    /// Without a `peak` rate no packet is red.
    pub(crate) fn new(rate: Rate, burst: Bytes, peak: Option<Rate>) -> Self {
        Self {
            committed: fixed(rate.0),
            peak: peak.map_or(u64::MAX, |peak| fixed(peak.0)),
            tolerated: fixed(rate.0.saturating_add(burst.0)),
            estimate: fixed(rate.0),
            last_arrival: Nanos::ZERO,
            random: Random::default(),
        }
    }

    pub(super) fn colour(&mut self, wire: Bytes, now: Nanos) -> Colour {
        // The estimate is the bytes in the window and the packet's, over the window and the gap.
        let gap = now - self.last_arrival;
        let bytes = self.estimate.saturating_add(fixed(wire.0));
        let per_nano = u64::MAX.checked_div((WINDOW + gap).0).unwrap_or(0);
        let faded = fraction_of(bytes, per_nano.wrapping_mul(gap.0));
        (self.estimate, self.last_arrival) = (bytes.saturating_sub(faded), now);

        if self.estimate <= self.tolerated {
            return Colour::Green;
        }
        match self.random.below(self.estimate) {
            draw if draw < self.committed => Colour::Green,
            draw if draw < self.peak => Colour::Yellow,
            _ => Colour::Red,
        }
    }

    /// Keeps the estimate. One that was tolerated before the rate was lowered still is.
    pub(super) fn take_over(&mut self, old: &Self) {
        self.estimate = match old.estimate <= old.tolerated {
            true => old.estimate.min(self.tolerated),
            false => old.estimate,
        };
        (self.last_arrival, self.random) = (old.last_arrival, old.random);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_estimate_follows_the_rfcs_formula() {
        let mut random = fastrand::Rng::with_seed(1);
        for longest_gap in [3, 1000, 1 << 20, 1 << 30, 1 << 44] {
            let mut window = Window::new(Rate(125_000), Bytes(1514), None);
            let (mut now, mut exact) = (0, 125_000.0);
            for _ in 0..20_000 {
                let (gap, size) = (random.u64(..longest_gap), random.u64(64..1515));
                now += gap;
                exact = (exact + size as f64) / (gap as f64 / 1e9 + 1.0);
                window.colour(Bytes(size), Nanos(now));
                let estimate = window.estimate as f64 / 65_536.0;
                assert!((estimate - exact).abs() < 0.5 + exact * 1e-6);
            }
        }
    }
}
