// SPDX-License-Identifier: GPL-2.0

//! Single flows, and what they got.

use super::{random, Arrival, Fate, DSCP};
use fastrand::Rng;
use intime_sched::{Bytes, Nanos, Rate};

/// Packets of one `length` at `rate`, from `start` until `end`.
pub fn paced(
    flow: u32,
    dscp: u8,
    length: u32,
    rate: Rate,
    start: Nanos,
    end: Nanos,
) -> Vec<Arrival> {
    let gap = rate.time(Bytes(length.into())) + Nanos(1);
    let times = (0..).map(|n| start + gap.times(n));
    let times = times.take_while(|&time| time < end);
    Vec::from_iter(times.map(|time| Arrival::plain(time, length, dscp, flow)))
}

/// What left between `start` and `end`, in bytes per second.
pub fn carried<'a>(fates: impl Iterator<Item = &'a Fate>, start: Nanos, end: Nanos) -> f64 {
    let sent = fates.filter(|fate| fate.delay().is_some() && (start..end).contains(&fate.time));
    sent.map(Fate::wire).sum::<u64>() as f64 * 1e9 / (end - start).0 as f64
}

/// What a flow sends that takes all it can: spells of silence, floods and bursts of any size.
pub fn greedy(random: &mut Rng, flow: u32, bandwidth: Rate, end: Nanos) -> Vec<Arrival> {
    let (mut arrivals, mut time) = (Vec::new(), Nanos::ZERO);
    while time < end {
        let spell = Nanos::from_millis(random::spread(random, 1, 500));
        let rate = bandwidth.scaled(random::spread(random, 1, 400), 100);
        let (length, dscp) = (random.u32(200..=1514), DSCP[random.usize(..6) / 5]);
        arrivals.extend(paced(flow, dscp, length, rate, time, time + spell));
        time += spell;
        let burst = Arrival::plain(time, length, DSCP[0], flow);
        arrivals.extend(vec![burst; random.usize(..100)]);
        time += Nanos::from_millis(random.u64(..100));
    }
    arrivals
}
