// SPDX-License-Identifier: GPL-2.0

//! Random settings and traffic.

use super::{Arrival, DSCP};
use fastrand::Rng;
use intime_sched::{Bytes, Nanos, Rate};
use intime_uapi::{Attr, Values};

/// A number from `least` to `most`, as likely in one doubling as in the next.
pub fn spread(random: &mut Rng, least: u64, most: u64) -> u64 {
    (least as f64 * (most as f64 / least as f64).powf(random.f64())) as u64
}

/// Gives an option half of the time.
pub fn maybe(
    random: &mut Rng,
    given: &mut Values,
    attr: Attr,
    value: impl FnOnce(&mut Rng) -> u64,
) {
    if random.bool() {
        given.set(attr, value(random));
    }
}

/// A shaped link of 64 kbit/s to 10 Gbit/s, with memory to spare.
pub fn link(random: &mut Rng) -> Values {
    let bandwidth = spread(random, 8_000, 1_250_000_000);
    let mut given = Values::from_iter([(Attr::Bandwidth, bandwidth), (Attr::Memlimit, 1 << 30)]);
    maybe(random, &mut given, Attr::Overhead, |random| {
        random.i64(-14..60) as u64
    });
    maybe(random, &mut given, Attr::Mpu, |random| random.u64(..=128));
    maybe(random, &mut given, Attr::Framing, |random| random.u64(..3));
    given
}

/// Adds a contract. One that asks too much becomes the tightest that the link can keep.
pub fn contract(random: &mut Rng, given: &mut Values) {
    let packet = Rate(given.get(Attr::Bandwidth).unwrap())
        .time(Bytes(1500))
        .micros();
    maybe(random, given, Attr::Delay, |random| {
        packet * spread(random, 1, 100)
    });
    maybe(random, given, Attr::RatePercent, |random| {
        random.u64(100..=10_000)
    });
    maybe(random, given, Attr::Burst, |random| {
        spread(random, 1_000, 30_000)
    });
}

/// About `count` packets for a link of `bandwidth`, in spells of differing load, burstiness, sizes
/// and mix of classes. Some spells follow hours of silence.
pub fn traffic(random: &mut Rng, bandwidth: Rate, count: usize) -> Vec<Arrival> {
    let mut time = Nanos(random.u64(..1 << 62) >> random.u32(..62));
    let mut arrivals = Vec::new();
    while arrivals.len() < count {
        let load = spread(random, 30, 800);
        let train = spread(random, 1, 30);
        let flows = spread(random, 1, 200) as u32;
        let sizes = [60..=1514, 1514..=1514, 60..=200][random.usize(..3)].clone();
        let weights = [(); 3].map(|()| random.usize(..4));
        let mix: Vec<u8> = (0..3)
            .flat_map(|class| vec![DSCP[class]; weights[class]])
            .collect();
        let mut owed = 0;
        for _ in 0..random.usize(..count / 3) {
            let Some(&dscp) = random.choice(&mix) else {
                break;
            };
            let length = random.u32(sizes.clone());
            let (flow, ecn) = (random.u32(..flows), random.bool());
            arrivals.push(Arrival {
                time,
                length,
                dscp,
                flow,
                ecn,
            });
            owed += u64::from(length);
            if random.u64(..train) == 0 {
                time += bandwidth
                    .time(Bytes(std::mem::take(&mut owed)))
                    .scaled(100, load);
            }
        }
        if random.u8(..8) == 0 {
            time += Nanos::from_millis(spread(random, 1, 100_000_000));
        }
    }
    arrivals
}
