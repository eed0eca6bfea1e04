// SPDX-License-Identifier: GPL-2.0

//! CoDel (RFC 8289): signals congestion, ever more often, while a queue stands above its target.

use crate::link::Link;
use crate::Nanos;

/// The RFC's interval, which suits the Internet.
pub(super) const RTT: Nanos = Nanos::from_millis(100);

/// The target is this part of the round trip: the RFC's 5 ms of 100.
const TARGETS_IN_RTT: u64 = 20;

/// Dropping that resumes within this many intervals resumes at the rate it had reached, as in the RFC.
const MEMORY: u32 = 16;

/// The wait beyond which every ECT(1) packet is marked: 1 ms, or two packets' time (RFC 9332).
pub(crate) fn scalable_step(link: &Link) -> Nanos {
    Nanos::from_millis(1).max(link.time(link.longest).times(2))
}

/// A time in units of 2^10 ns, to keep a flow small. It wraps every 73 minutes.
type Ticks = u32;

#[inline]
fn ticks(time: Nanos) -> Ticks {
    (time.0 >> 10) as Ticks
}

/// 2^15 / sqrt(N).
#[expect(clippy::indexing_slicing, reason = "evaluated by the compiler")]
static INVERSE_ROOTS: [u16; 256] = {
    let mut table = [0; 256];
    let mut n = 1;
    while n < table.len() {
        table[n] = ((1 << 30) / n).isqrt() as u16;
        n += 1;
    }
    table
};

/// CoDel's settings for a link.
///
/// On a slow or crowded link, a few packets' wait is over 5 ms, and is no sign of a standing queue.
/// Target and interval grow with the time that a packet takes, by the same amounts as cake's.
#[derive(Clone, Copy, Debug)]
pub(super) struct Law {
    target: Nanos,
    /// The least target for each flow that takes turns: two of the largest packets.
    per_flow: Nanos,
    interval: Ticks,
    /// See [`scalable_step`].
    pub(super) step: Nanos,
}

impl Law {
    pub(super) fn new(link: &Link, rtt: Nanos) -> Self {
        let (packet, least) = (link.time(link.largest), rtt.scaled(1, TARGETS_IN_RTT));
        let target = least.max(packet.scaled(3, 2));
        let interval = (rtt + target - least).max(target.times(2));
        Self {
            target: target.max(link.time(link.longest).times(4)),
            per_flow: packet.times(2),
            step: scalable_step(link),
            interval: ticks(interval.min(Nanos::from_millis(60_000))).max(1),
        }
    }

    /// Whether a packet has waited too long, with this many flows taking turns.
    #[inline]
    pub(super) fn is_above_target(&self, waited: Nanos, flows: u32) -> bool {
        waited > self.target && waited > self.per_flow.times(flows.into())
    }

    /// The interval over the square root of `count`, within 1%.
    #[inline]
    fn spacing(&self, count: u32) -> Ticks {
        // Each two bits cut off the count halve the result.
        let halvings = (count | 0x80).ilog2().wrapping_sub(6) >> 1;
        let root = INVERSE_ROOTS.get(count.wrapping_shr(halvings << 1) as usize);
        let product = u64::from(self.interval).wrapping_mul(root.map_or(0, |&root| root.into()));
        (product >> 15).wrapping_shr(halvings) as Ticks
    }

    /// Nothing is ever planned more than an interval ahead, so any other time is in the past. That
    /// holds however long the link has stalled.
    #[inline]
    fn has_come(&self, time: Ticks, now: Ticks) -> bool {
        !(1..=self.interval).contains(&time.wrapping_sub(now))
    }
}

#[derive(Clone, Copy, Debug, Default)]
enum State {
    #[default]
    Below,
    /// Above the target, which is tolerated `until` then.
    Above { until: Ticks },
    /// Signalling, since the count was `initial`.
    Dropping { initial: u32 },
}

/// One queue's state.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Codel {
    state: State,
    /// Sets the rate of signals. Between spells of dropping, how much the last one added to it.
    count: u32,
    next: Ticks,
}

impl Codel {
    /// Whether to drop or mark the packet that leaves now, `above` the target or not.
    #[inline]
    pub(super) fn signals(&mut self, above: bool, now: Nanos, law: &Law) -> bool {
        let now = ticks(now);
        match self.state {
            State::Below if !above => {}
            State::Below => {
                let until = now.wrapping_add(law.interval);
                self.state = State::Above { until };
            }
            State::Above { .. } if !above => self.state = State::Below,
            State::Above { until } if law.has_come(until, now) => {
                let recent = now.wrapping_sub(self.next) < law.interval.saturating_mul(MEMORY);
                let initial = if recent { self.count.max(1) } else { 1 };
                self.state = State::Dropping { initial };
                self.count = initial;
                self.next = now.wrapping_add(law.spacing(initial));
                return true;
            }
            State::Dropping { initial } if !above => {
                self.count = self.count.saturating_sub(initial);
                self.state = State::Below;
            }
            State::Dropping { .. } if law.has_come(self.next, now) => {
                self.count = self.count.saturating_add(1);
                self.next = self.next.wrapping_add(law.spacing(self.count));
                return true;
            }
            State::Above { .. } | State::Dropping { .. } => {}
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::link::{Framing, Overhead};
    use crate::{Bytes, Device, Rate};
    use alloc::vec::Vec;
    use core::ops::Range;

    fn law(bits: u64) -> Law {
        let overhead = Overhead {
            added: None,
            minimum: Bytes::ZERO,
            framing: Framing::Plain,
        };
        Law::new(&Link::new(Rate(bits / 8), overhead, &Device::ETHERNET), RTT)
    }

    /// When it signals, counted from the start, if a late packet leaves each millisecond.
    fn signals(codel: &mut Codel, millis: Range<u64>) -> Vec<u64> {
        let (law, start) = (law(100_000_000), millis.start);
        let times = millis.filter(|&time| codel.signals(true, Nanos::from_millis(time), &law));
        times.map(|time| time - start).collect()
    }

    #[test]
    fn signals_follow_the_control_law_across_the_wrap() {
        let wrap = (1 << 42) / 1_000_000;
        for start in [0, wrap - 50, wrap - 250, 1000 * wrap] {
            let times = signals(&mut Codel::default(), start..start + 400);
            assert_eq!(times, [100, 200, 271, 329, 379]);
        }
    }

    #[test]
    fn the_rate_is_remembered_only_for_a_while() {
        for (pause, expected) in [(100, &[100, 150, 195][..]), (2000, &[100])] {
            let mut codel = Codel::default();
            signals(&mut codel, 0..400);
            assert!(!codel.signals(false, Nanos::from_millis(400), &law(100_000_000)));
            assert_eq!(signals(&mut codel, 400 + pause..599 + pause), expected);
        }
    }

    #[test]
    fn a_long_stall_does_not_put_off_the_next_signal() {
        let mut codel = Codel::default();
        signals(&mut codel, 0..50);
        assert_eq!(signals(&mut codel, 3_000_000..3_000_050), [0]);
    }

    #[test]
    fn spacing_is_the_inverse_square_root() {
        let law = law(100_000_000);
        for count in (1..2000).chain([65_535, 1 << 16, 1_000_000]) {
            let exact = f64::from(law.interval) / f64::from(count).sqrt();
            let error = f64::from(law.spacing(count)) / exact - 1.0;
            assert!(error.abs() < 0.01, "{count}");
        }
    }

    #[test]
    fn the_target_grows_on_a_slow_or_crowded_link() {
        let above =
            |bits, millis, flows| law(bits).is_above_target(Nanos::from_millis(millis), flows);
        assert!(above(100_000_000, 6, 4) && !above(100_000_000, 4, 4));
        assert!(above(1_000_000, 49, 1) && !above(1_000_000, 48, 1));
        assert!(above(100_000_000, 25, 100) && !above(100_000_000, 24, 100));
    }
}
