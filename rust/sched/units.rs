// SPDX-License-Identifier: GPL-2.0

//! Nanoseconds, bytes and rates.
//!
//! Nothing here can panic. Subtraction stops at zero. Addition wraps, which it never has cause to:
//! the clock stays below 2^63, and options are limited to far less.

use core::ops::{Add, AddAssign, Sub, SubAssign};

const NANOS_PER_SECOND: u64 = 1_000_000_000;

macro_rules! quantity {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
        pub struct $name(pub u64);

        impl $name {
            /// None at all.
            pub const ZERO: Self = Self(0);

            /// `factor` times as much.
            #[inline]
            pub const fn times(self, factor: u64) -> Self {
                Self(self.0.saturating_mul(factor))
            }

            /// `numerator / denominator` of it, rounded down.
            pub fn scaled(self, numerator: u64, denominator: u64) -> Self {
                Self(mul_div(self.0, numerator, denominator))
            }
        }

        impl Add for $name {
            type Output = Self;
            #[inline]
            fn add(self, other: Self) -> Self {
                Self(self.0.wrapping_add(other.0))
            }
        }

        impl Sub for $name {
            type Output = Self;
            #[inline]
            fn sub(self, other: Self) -> Self {
                Self(self.0.saturating_sub(other.0))
            }
        }

        impl AddAssign for $name {
            #[inline]
            fn add_assign(&mut self, other: Self) {
                *self = self.add(other);
            }
        }

        impl SubAssign for $name {
            #[inline]
            fn sub_assign(&mut self, other: Self) {
                *self = self.sub(other);
            }
        }
    };
}

quantity! {
    /// A time on the host's monotonic clock, or a span of it.
    Nanos
}
quantity! {
    /// A size.
    Bytes
}
quantity! {
    /// Bytes per second.
    Rate
}

/// `a * b / divisor` rounded down, or `u64::MAX` if that does not fit. For set-up only: the kernel
/// has no 128-bit division, so a wide product is divided a bit at a time.
fn mul_div(a: u64, b: u64, divisor: u64) -> u64 {
    if let Some(product) = a.checked_mul(b) {
        return product.checked_div(divisor).unwrap_or(u64::MAX);
    }
    let product = u128::from(a).wrapping_mul(b.into());
    let fits = |quotient: u64| u128::from(quotient).wrapping_mul(divisor.into()) <= product;
    (0..u64::BITS).rev().fold(0, |quotient, bit| {
        let larger = quotient | 1u64.wrapping_shl(bit);
        if fits(larger) {
            larger
        } else {
            quotient
        }
    })
}

/// `fraction / 2^64` of `value`, rounded down. The packet path divides this way.
#[inline]
pub(crate) fn fraction_of(value: u64, fraction: u64) -> u64 {
    (u128::from(value).wrapping_mul(fraction.into()) >> 64) as u64
}

impl Nanos {
    /// So many microseconds.
    #[inline]
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros).times(1_000)
    }

    /// So many milliseconds.
    #[inline]
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis).times(1_000_000)
    }

    /// In microseconds, rounded up.
    pub const fn micros(self) -> u64 {
        self.0.div_ceil(1_000)
    }
}

/// These divide, so they are for set-up. The packet path uses a [`Pace`].
impl Rate {
    /// The rate that carries `bytes` in `time`, rounded down.
    pub fn of(bytes: Bytes, time: Nanos) -> Self {
        Self(mul_div(bytes.0, NANOS_PER_SECOND, time.0))
    }

    /// How long `bytes` take, rounded down.
    pub fn time(self, bytes: Bytes) -> Nanos {
        Nanos(mul_div(bytes.0, NANOS_PER_SECOND, self.0))
    }

    /// How much is carried in `time`, rounded down.
    pub fn bytes(self, time: Nanos) -> Bytes {
        Bytes(mul_div(self.0, time.0, NANOS_PER_SECOND))
    }

    /// The rate's inverse. A rate of zero is taken as one byte a second.
    pub fn pace(self) -> Pace {
        Pace(mul_div(NANOS_PER_SECOND, 1 << 32, self.0.max(1)))
    }
}

/// Nanoseconds per byte, with 32 bits of fraction: one part in 10^7 at 4 Tbit/s.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pace(u64);

impl Pace {
    /// How long a packet of this size takes, rounded down. The size must be below 2^32.
    #[inline]
    pub fn time(self, bytes: Bytes) -> Nanos {
        let product = u128::from(bytes.0 as u32).wrapping_mul(self.0.into());
        Nanos((product >> 32) as u64)
    }
}

/// A time that keeps its fractions of a nanosecond, which are most of a packet at 400 Gbit/s.
#[derive(Clone, Copy, Debug, Default)]
pub struct Mark {
    time: Nanos,
    fraction: u32,
}

impl Mark {
    /// The time, rounded down.
    #[inline]
    pub fn time(self) -> Nanos {
        self.time
    }

    /// This mark, or `time` if that is later.
    #[inline]
    pub fn not_before(self, time: Nanos) -> Self {
        Self {
            time: self.time.max(time),
            ..self
        }
    }

    /// When a packet of this size, begun at this mark, ends.
    #[inline]
    pub fn after(self, pace: Pace, bytes: Bytes) -> Self {
        let whole = bytes.0.wrapping_mul(pace.0 >> 32);
        let fraction = bytes.0.wrapping_mul((pace.0 as u32).into());
        let fraction = fraction.wrapping_add(self.fraction.into());
        Self {
            time: self.time.add(Nanos(whole)).add(Nanos(fraction >> 32)),
            fraction: fraction as u32,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wide_products_divide_exactly() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let [a, b, divisor] = [(); 3].map(|()| (random.u64(..) >> random.u32(..64)).max(1));
            let exact = u128::from(a) * u128::from(b) / u128::from(divisor);
            assert_eq!(mul_div(a, b, divisor), exact.try_into().unwrap_or(u64::MAX));
        }
    }

    #[test]
    fn a_million_small_packets_add_up_at_any_rate() {
        for bits in [
            8_000,
            64_000,
            10_000_001,
            400_000_000_000,
            4_000_000_000_000,
        ] {
            let rate = Rate(bits / 8);
            let end =
                (0..1_000_000).fold(Mark::default(), |at, _| at.after(rate.pace(), Bytes(64)));
            assert!(
                end.time().0.abs_diff(rate.time(Bytes(64_000_000)).0) <= 1,
                "{bits}"
            );
        }
    }
}
