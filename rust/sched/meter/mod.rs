// SPDX-License-Identifier: GPL-2.0

//! Meters, which hold class `:1` to a contract.

mod bucket;
pub(crate) mod census;
pub(crate) mod conduct;
pub mod contract;
pub(crate) mod floor;
pub mod reservation;
mod window;

pub use bucket::Bucket;
pub(crate) use bucket::Debt;
pub use window::Window;

use crate::{Bytes, Nanos};

/// A meter's judgement of a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Colour {
    /// Within the contract.
    Green,
    /// Beyond it.
    Yellow,
    /// Beyond `peakrate` too.
    Red,
}

/// A meter.
#[derive(Clone, Copy, Debug)]
#[repr(u8)]
pub enum Meter {
    /// Every packet is green.
    None,
    /// One token bucket.
    Bucket(Bucket),
    /// The two-rate three-colour marker (RFC 2698): the committed bucket, and the peak bucket.
    TwoRate(Bucket, Bucket),
    /// The time-sliding window, and perhaps a bucket that its green packets must pass too.
    Window(Window, Option<Bucket>),
}

impl Meter {
    /// Whether the committed bucket is more than half empty.
    #[inline]
    pub(crate) fn is_low(&self, now: Nanos) -> bool {
        { *self }
            .committed()
            .is_some_and(|bucket| bucket.is_low(now))
    }

    /// The time in which `rate` earns the committed tokens that are left.
    #[inline]
    pub(crate) fn credit(&mut self, now: Nanos) -> Nanos {
        self.committed()
            .map_or(Nanos::ZERO, |bucket| bucket.credit(now))
    }

    /// Takes committed tokens that are not there yet, if not too many are owed.
    #[inline]
    pub(crate) fn overdraw(&mut self, wire: Bytes, now: Nanos) -> bool {
        self.committed()
            .is_some_and(|bucket| bucket.overdraw(wire, now))
    }

    /// Takes committed tokens for a packet that a reservation has let in, however many are owed.
    /// Admission bounds that.
    #[inline]
    pub(crate) fn charge(&mut self, wire: Bytes, now: Nanos) {
        if let Some(bucket) = self.committed() {
            bucket.borrow(Nanos(1 << 62), wire, now);
        }
    }

    /// Judges a packet that arrives now.
    #[inline(always)]
    pub fn colour(&mut self, wire: Bytes, now: Nanos) -> Colour {
        let first = match self {
            Meter::None => return Colour::Green,
            Meter::TwoRate(_, peak) => match peak.take(wire, now) {
                true => Colour::Green,
                false => Colour::Red,
            },
            Meter::Window(window, _) => window.colour(wire, now),
            Meter::Bucket(_) => Colour::Green,
        };
        match self.committed() {
            Some(bucket) if first == Colour::Green => bucket.colour(wire, now),
            _ => first,
        }
    }

    #[inline]
    fn committed(&mut self) -> Option<&mut Bucket> {
        match self {
            Meter::None => None,
            Meter::Bucket(bucket) | Meter::TwoRate(bucket, _) => Some(bucket),
            Meter::Window(_, bucket) => bucket.as_mut(),
        }
    }

    /// Carries on from where the meter that it replaces left off, whatever kind that was.
    pub fn take_over(&mut self, old: &Self, now: Nanos) {
        if let (Some(bucket), Some(old)) = (self.committed(), { *old }.committed()) {
            bucket.take_over(old, now);
        }
        match (self, old) {
            (Meter::TwoRate(_, peak), Meter::TwoRate(_, old)) => peak.take_over(old, now),
            (Meter::Window(window, _), Meter::Window(old, _)) => window.take_over(old),
            _ => {}
        }
    }
}
