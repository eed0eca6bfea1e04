// SPDX-License-Identifier: GPL-2.0

//! The flow-valve, after section 5.6 of Kenjiro Cho's thesis on ALTQ.
//!
//! A flow is *overpumping* if it loses more than RED's `max_p`, and yet sends a larger share than
//! TCP would at that loss. It is then shut out until it *backs off*, by pausing as TCP does after
//! repeated timeouts. Only flows that have lately lost a packet are watched.

use super::red::RARITY;
use crate::storage::roster::Roster;
use crate::{Bytes, Host, Nanos, OutOfMemory};
use core::mem;

/// The pause that opens the valve again.
const BACKOFF: Nanos = Nanos::from_millis(1000);
/// A flow that has lost nothing for this long is forgotten.
const WATCH: Nanos = Nanos::from_millis(3000);

/// Loss and share are parts of this.
const ONE: u32 = 1 << 16;
const TOLERATED_LOSS: u32 = ONE / RARITY as u32;
/// Each of a flow's packets has a weight of 2^-7 in its average loss.
const LOSS_WEIGHT: u32 = 7;
/// Its share is sampled over this many of its packets, each sample with a weight of 2^-5.
const SAMPLE: u32 = 10;
const SHARE_WEIGHT: u32 = 5;

/// The share that TCP would take at a loss of N/32: the thesis's equation 5.15, with a queue of 20
/// packets.
const FAIR_SHARE: [u16; 33] = [
    65535, 14967, 9800, 7296, 5645, 4459, 3647, 2995, 2468, 2040, 1693, 1412, 1183, 996, 844, 719,
    616, 531, 459, 400, 350, 308, 272, 241, 214, 192, 172, 155, 140, 126, 115, 105, 95,
];

/// What is known of a watched flow. Its entry is noted whenever it loses a packet.
#[derive(Clone, Copy, Debug, Default)]
struct Watched {
    loss: u32,
    share: u32,
    shut_out: bool,
    /// The sample being taken: the flow's packets and bytes, since all flows' bytes were `start`.
    packets: u32,
    bytes: Bytes,
    start: Bytes,
}

impl Watched {
    #[inline]
    fn count(&mut self, wire: Bytes, offered: Bytes, lost: bool) {
        self.loss = average(self.loss, if lost { ONE } else { 0 }, LOSS_WEIGHT);
        self.bytes += wire;
        self.packets = self.packets.wrapping_add(1);
        if self.packets == SAMPLE {
            let all = offered.0.wrapping_sub(self.start.0);
            let share = self.bytes.times(ONE.into()).0.checked_div(all);
            self.share = average(self.share, share.unwrap_or(0) as u32, SHARE_WEIGHT);
            (self.packets, self.bytes, self.start) = (0, Bytes::ZERO, offered);
        }
    }

    #[inline]
    fn is_overpumping(&self) -> bool {
        let fair = FAIR_SHARE.get((self.loss / (ONE / 32)) as usize);
        self.loss > TOLERATED_LOSS && fair.is_some_and(|&fair| self.share > fair.into())
    }
}

#[inline]
fn average(old: u32, sample: u32, weight: u32) -> u32 {
    let kept = old.wrapping_sub(old.wrapping_shr(weight));
    kept.wrapping_add(sample.wrapping_shr(weight))
}

/// The flow-valve.
pub(super) struct Valve<H: Host> {
    flows: Roster<H, Watched>,
    /// The bytes of all packets that have come through the valve. It wraps.
    offered: Bytes,
}

impl<H: Host> Valve<H> {
    pub(super) fn new() -> Result<Self, OutOfMemory> {
        Ok(Self {
            flows: Roster::new()?,
            // Every run crosses the wrap early.
            offered: Bytes(u64::MAX - 1_000_000),
        })
    }

    /// The backoff test: whether a packet that arrives now is let through to RED.
    #[inline]
    pub(super) fn is_open(&mut self, hash: u32, now: Nanos) -> bool {
        let found = self.flows.find(hash, now - WATCH);
        let Some(flow) = found.filter(|flow| flow.value.shut_out) else {
            return true;
        };
        if now - mem::replace(&mut flow.noted, now) <= BACKOFF {
            return false;
        }
        flow.value = Watched {
            start: self.offered,
            ..Watched::default()
        };
        true
    }

    /// The overpumping test: learns the fate of a packet that was let through, and says whether
    /// that has shut its flow out.
    #[inline]
    pub(super) fn record(&mut self, hash: u32, wire: Bytes, lost: bool, now: Nanos) -> bool {
        let start = self.offered;
        self.offered += wire;
        match self.flows.find(hash, now - WATCH) {
            Some(flow) => {
                flow.value.count(wire, self.offered, lost);
                if lost {
                    flow.noted = now;
                    flow.value.shut_out = flow.value.is_overpumping();
                }
                return flow.value.shut_out;
            }
            None if lost => {
                let mut flow = Watched {
                    start,
                    ..Watched::default()
                };
                flow.count(wire, self.offered, lost);
                self.flows.insert(hash, now, flow);
            }
            None => {}
        }
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::Heap;

    #[test]
    fn the_table_is_equation_5_15() {
        for (index, &share) in FAIR_SHARE.iter().enumerate() {
            let p = index as f64 / 32.0;
            let timeouts = (3.0 * (0.75 * p).sqrt()).min(1.0) * p * (1.0 + 32.0 * p * p);
            let exact = 1.0 / ((4.0 * p / 3.0).sqrt() + timeouts) / 20.0;
            assert_eq!(share, (exact * f64::from(ONE)) as u16);
        }
    }

    /// Whether a flow that sends one packet in `every`, and loses one in `losing`, is shut out.
    fn is_shut_out(every: u64, losing: u64) -> bool {
        let mut valve = Valve::<Heap<()>>::new().unwrap();
        (0..100_000).any(|n| {
            let (hash, lost) = (u32::from(n % every == 0), n % (every * losing) == 0);
            valve.record(hash, Bytes(1000), lost, Nanos::from_micros(n))
        })
    }

    #[test]
    fn overpumping_takes_both_loss_and_share() {
        assert!(is_shut_out(2, 8));
        assert!(!is_shut_out(2, 12));
        assert!(is_shut_out(10, 5));
        assert!(!is_shut_out(25, 5));
    }

    #[test]
    fn only_a_pause_opens_the_valve() {
        let mut valve = Valve::<Heap<()>>::new().unwrap();
        assert!((0..100).any(|_| valve.record(7, Bytes(1000), true, Nanos::ZERO)));
        let open = [200, 600, 1400, 2400, 3400, 4401, 4402]
            .map(|millis| valve.is_open(7, Nanos::from_millis(millis)));
        assert_eq!(open, [false, false, false, false, false, true, true]);
    }
}
