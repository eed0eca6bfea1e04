// SPDX-License-Identifier: GPL-2.0

//! A far host's clock, as its TCP or ICMP timestamps show it.
//!
//! It splits a round trip into the way there and the way back. Its offset from ours is unknown, which
//! does not matter: only changes of delay are used.

/// Nearly all such clocks count milliseconds. One that keeps to that for this long, within
/// [`ERROR`], is believed. The nearest other rates in use are 250 Hz and 1 MHz.
const TRIAL: f64 = 0.5;
const ERROR: f64 = 0.25;
/// A step longer than any queue is the clock's own, as at midnight.
const LEAP: f64 = 60.0;

/// When a packet was stamped, by our clock but for a constant.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stamp {
    pub(crate) time: f64,
    pub(crate) is_believed: bool,
}

#[derive(Default)]
pub(crate) struct Clock {
    /// When it was first read, by ours, and the seconds that it has counted since.
    since: f64,
    counted: f64,
    last: Option<(f64, u32)>,
    is_believed: bool,
}

impl Clock {
    pub(crate) fn read(&mut self, now: f64, ticks: u32) -> Stamp {
        let (then, before) = self.last.replace((now, ticks)).unwrap_or_else(|| {
            self.since = now;
            (now, ticks)
        });
        let step = f64::from(ticks.wrapping_sub(before) as i32) / 1e3;
        let has_leapt = self.is_believed && step.abs() > LEAP;
        self.counted += if has_leapt { now - then } else { step };
        let passed = now - self.since;
        self.is_believed |= passed >= TRIAL && (self.counted / passed - 1.0).abs() < ERROR;
        Stamp {
            time: self.since + self.counted,
            is_believed: self.is_believed,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_milliseconds_are_believed_and_midnight_passes() {
        let last = |ticks: fn(u32) -> u32| {
            let mut clock = Clock::default();
            let stamps =
                Vec::from_iter((0..=20).map(|n| clock.read(f64::from(n) / 10.0, ticks(n))));
            stamps[20].is_believed.then_some(stamps[20].time.round())
        };
        assert_eq!(last(|n| (u32::MAX - 700).wrapping_add(n * 100)), Some(2.0));
        assert_eq!(last(|n| (86_399_000 + n * 100) % 86_400_000), Some(2.0));
        assert_eq!(last(|n| n * 25), None);
        assert_eq!(last(|n| n * 100_000), None);
        assert_eq!(last(|_| 0), None);
    }
}
