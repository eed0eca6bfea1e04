// SPDX-License-Identifier: GPL-2.0

//! RIO follows RED's rules for each precedence, and the flow-valve shuts out only floods.

use crate::common::{for_seeds, promises, random, Arrival, End, Fate, Numbered, Rig};
use fastrand::Rng;
use intime_sched::rio::Rio;
use intime_sched::{Bytes, Cause, Class, Nanos, Rate};
use intime_uapi::Attr;
use std::collections::VecDeque;
use std::ops::Range;

type RioRig = Rig<Rio<Numbered>>;

/// AF11, AF12 and AF13.
const AF1: [u8; 3] = [10, 12, 14];

/// The manual's table: each class's lower threshold, upper threshold and limit, in units.
const TABLE: [[f64; 3]; 3] = [[35.0, 45.0, 120.0], [20.0, 30.0, 90.0], [5.0, 15.0, 60.0]];

/// Goes through a run with RED in floating point. Checks that each verdict was a possible one, and
/// returns how many packets RED signalled and how many it should have on average.
fn replay(rig: &RioRig) -> (f64, f64) {
    let link = rig.stages().link;
    let unit = (link.bandwidth.0 / 1000).max(link.largest.0) as f64;
    let averaged = 64.0 * unit * 1e9 / link.bandwidth.0 as f64;
    // Each packet, and how many had arrived when it left.
    let left =
        |(index, fate): (usize, &Fate)| index + 1 + fate.waiting.iter().sum::<u64>() as usize;
    let mut packets: Vec<_> = rig
        .fates
        .iter()
        .enumerate()
        .map(|pair| (pair.1, left(pair)))
        .collect();
    packets.sort_by_key(|(fate, _)| fate.packet.tag);

    let mut queue = VecDeque::<(&Fate, usize)>::new();
    let (mut averages, mut last, mut seen, mut expected) = ([0.0; 3], Nanos::ZERO, 0.0, 0.0);
    for (fate, left) in packets {
        queue.retain(|&(_, left)| left > fate.packet.tag);
        let queued = Class::ALL.map(|class| {
            let counted = queue
                .iter()
                .filter(|(other, _)| other.class().minor() <= class.minor());
            counted.map(|(other, _)| other.wire()).sum::<u64>() as f64 / unit
        });
        let now = fate.packet.note.arrived;
        let weight = ((now - std::mem::replace(&mut last, now)).0 as f64 / averaged).min(1.0);
        averages = [0, 1, 2].map(|n| averages[n] + (queued[n] - averages[n]) * weight);

        let class = fate.class() as usize;
        let ([lower, upper, limit], average) = (TABLE[class], averages[class]);
        let dropped = fate.end == End::Dropped(Cause::Congestion);
        assert_eq!(
            fate.end == End::Dropped(Cause::Overflow),
            queued[2] >= limit
        );
        assert!(!dropped || !fate.packet.ecn_capable || average > upper - 0.01);
        if fate.delay().is_some() {
            assert!(average < 2.0 * upper + 0.01 || queued[class] <= lower);
            queue.push_back((fate, left));
        }
        if dropped || fate.packet.congested {
            assert!(average > lower - 0.01 && queued[class] > lower);
            seen += 1.0;
        }
        if queued[class] > lower && queued[2] < limit {
            expected += match average < upper {
                true => 0.1 * (average - lower).max(0.0) / (upper - lower),
                false => (0.1 + 0.9 * (average - upper) / upper).min(1.0),
            };
        }
    }
    (seen, expected)
}

#[test]
fn verdicts_are_those_of_red_in_floating_point() {
    for_seeds(200, |random| {
        let mut given = random::link(random);
        given.set(Attr::Bandwidth, random::spread(random, 8000, 10_000_000));
        random::maybe(random, &mut given, Attr::Peakrate, |random| {
            random::spread(random, 2000, 10_000_000)
        });
        let mut rig = RioRig::new(&given);
        rig.run(&random::traffic(random, rig.stages().link.bandwidth, 3000));
        promises::work_conserving(&rig.fates, &rig.shown);
        assert!(rig.sent().map(|fate| fate.packet.tag).is_sorted());
        let (seen, expected) = replay(&rig);
        assert!(
            (seen - expected).abs() <= 5.0 + 5.0 * expected.sqrt(),
            "{seen} for {expected}"
        );
    });
}

#[test]
fn changes_and_memlimit_keep_the_order() {
    for_seeds(200, |random| {
        let settings = |random: &mut Rng| {
            let mut given = random::link(random);
            given.set(Attr::Memlimit, random::spread(random, 1 << 14, 1 << 22));
            given.set(Attr::Valve, random.u64(..2));
            random::maybe(random, &mut given, Attr::Meter, |random| random.u64(..2));
            given
        };
        let mut rig = RioRig::new(&settings(random));
        let arrivals = random::traffic(random, rig.stages().link.bandwidth, 2000);
        rig.run_changing(&arrivals, random, settings);
        assert!(rig.sent().map(|fate| fate.packet.tag).is_sorted());
    });
}

/// Runs steady flows through 10 Mbit/s. Each is a rate in kbit/s, a code point and a span of seconds.
fn steady(options: &[(Attr, u64)], flows: &[(u64, u8, Range<u64>)]) -> RioRig {
    let given = options
        .iter()
        .copied()
        .chain([(Attr::Bandwidth, 1_250_000)]);
    let (mut rig, mut arrivals) = (RioRig::new(&given.collect()), Vec::new());
    for (flow, (kbit, dscp, seconds)) in (0..).zip(flows) {
        let gap = Rate(kbit * 125).time(Bytes(1000)).0;
        let times = seconds.start * 1_000_000_000 + gap * flow / 9..seconds.end * 1_000_000_000;
        // The last of ten flows is the first again.
        let packet = |time| Arrival::plain(Nanos(time), 1000, *dscp, flow as u32 % 9);
        arrivals.extend(times.step_by(gap as usize).map(packet));
    }
    arrivals.sort_by_key(|arrival| arrival.time);
    rig.run(&arrivals);
    rig
}

fn loss(rig: &RioRig, chosen: impl Fn(&Fate) -> bool) -> f64 {
    let fates = || rig.fates.iter().filter(|fate| chosen(fate));
    fates().filter(|fate| fate.delay().is_none()).count() as f64 / fates().count() as f64
}

#[test]
fn a_flood_costs_the_better_precedences_nothing() {
    for (worse, better) in [(2, 0), (2, 1), (1, 0)] {
        let rig = steady(
            &[],
            &[(3000, AF1[better], 0..5), (15_000, AF1[worse], 0..5)],
        );
        assert_eq!(loss(&rig, |fate| fate.class() == Class::ALL[better]), 0.0);
        assert!(loss(&rig, |fate| fate.class() == Class::ALL[worse]) > 0.5);
    }
}

#[test]
fn a_meter_colours_unmarked_packets() {
    let rig = steady(
        &[(Attr::Rate, 250_000), (Attr::Peakrate, 625_000)],
        &[(15_000, 0, 0..10)],
    );
    for (class, kbit) in Class::ALL.into_iter().zip([2000, 3000, 5000]) {
        let sent = rig.sent().filter(|fate| fate.class() == class);
        assert!(
            (sent.count() as u64 * 8 / 10).abs_diff(kbit) < 100,
            "{class:?}"
        );
    }
}

#[test]
fn the_valve_shuts_a_flood_out_until_it_backs_off() {
    let mut flows = vec![(15_000, 0, 0..3)];
    flows.extend(vec![(500, 0, 0..6); 8]);
    flows.push((2000, 0, 5..6));
    let light = |fate: &Fate| fate.packet.flow != 0;
    let flood = |seconds: Range<u64>| {
        move |fate: &Fate| !light(fate) && seconds.contains(&(fate.time.0 / 1_000_000_000))
    };
    let rig = steady(&[(Attr::Valve, 1)], &flows);
    assert!(loss(&rig, light) < 0.01);
    assert_eq!(
        [loss(&rig, flood(1..3)), loss(&rig, flood(5..6))],
        [1.0, 0.0]
    );
    assert!(loss(&steady(&[], &flows), light) > 0.15);
}
