// SPDX-License-Identifier: GPL-2.0

//! Under the single contract, ADQ keeps the five promises, over random settings and traffic.

use crate::common::{for_seeds, promises, random, Arrival, End, Numbered, Rig, DSCP};
use fastrand::Rng;
use intime_sched::adq::{Adq, Config};
use intime_sched::contract::ALLOWANCE;
use intime_sched::heap::Frame;
use intime_sched::{Bytes, Cause, Class, Device, Nanos, Plan, Rate};
use intime_uapi::{stats::Counter, Attr, Values};

type AdqRig = Rig<Adq<Numbered>>;

fn settings(random: &mut Rng) -> Values {
    let mut given = random::link(random);
    given.set(Attr::VideoDelay, 0);
    random::contract(random, &mut given);
    random::maybe(random, &mut given, Attr::Share, |random| {
        random.u64(..=20) * 500
    });
    for attr in [Attr::Scheduler, Attr::Ordered, Attr::BestEffort] {
        given.set(attr, random.u64(..2));
    }
    given
}

fn traffic(random: &mut Rng, rig: &AdqRig) -> Vec<Arrival> {
    random::traffic(random, rig.stages().link.bandwidth, 2000)
}

#[test]
fn the_five_promises_hold() {
    for_seeds(1000, |random| {
        let mut rig = AdqRig::new(&settings(random));
        rig.run(&traffic(random, &rig));
        let option = |attr| rig.shown.get(attr).unwrap();
        promises::in_time(&rig.fates, &rig.shown);
        if option(Attr::Ordered) == 1 {
            promises::in_order(&rig.fates);
        }
        promises::within_share(
            &rig.fates,
            option(Attr::Share),
            3 * rig.stages().link.largest.0,
        );
        promises::work_conserving(&rig.fates, &rig.shown);
        assert_eq!(rig.pipeline.ledger().total(Counter::Late), 0);
    });
}

#[test]
fn timers_that_are_late_within_the_allowance_make_no_packet_late() {
    for_seeds(300, |random| {
        let mut rig = AdqRig::new(&settings(random));
        rig.lateness = Nanos(random.u64(..ALLOWANCE.0));
        rig.run(&traffic(random, &rig));
        promises::in_time(&rig.fates, &rig.shown);
    });
}

/// `no-split-gso` is the only way to trains under the single contract.
#[test]
fn trains_make_no_packet_late() {
    for_seeds(300, |random| {
        let mut given = settings(random);
        given.set(Attr::SplitGso, 0);
        let mut rig = AdqRig::new(&given);
        rig.run(&traffic(random, &rig));
        promises::in_time(&rig.fates, &rig.shown);
        promises::work_conserving(&rig.fates, &rig.shown);
    });
}

#[test]
fn a_sender_that_keeps_the_contract_is_never_demoted() {
    for_seeds(300, |random| {
        let mut rig = AdqRig::new(&settings(random));
        let mut arrivals = traffic(random, &rig);
        let link = rig.stages().link;
        let cost = |length| {
            link.cost(&Frame::<()> {
                length,
                ..Frame::default()
            })
        };
        let mut marked: Vec<_> = arrivals
            .iter_mut()
            .filter(|packet| packet.dscp == DSCP[0])
            .collect();
        let wires = marked
            .iter()
            .map(|packet| (packet.time, cost(packet.length)));
        for (index, within) in promises::within_contract(&rig.shown, wires)
            .into_iter()
            .enumerate()
        {
            marked[index].dscp = DSCP[usize::from(!within)];
        }
        rig.run(&arrivals);
        assert_eq!(rig.pipeline.ledger().total(Counter::Demoted), 0);
    });
}

#[test]
fn unordered_drops_nothing_for_the_sake_of_order() {
    for_seeds(100, |random| {
        let mut given = settings(random);
        given.set(Attr::Ordered, 0);
        let mut rig = AdqRig::new(&given);
        rig.run(&traffic(random, &rig));
        assert!(rig
            .fates
            .iter()
            .all(|fate| fate.end != End::Dropped(Cause::Order)));
    });
}

#[test]
fn changes_lose_no_conformant_packet_and_keep_the_order() {
    for_seeds(200, |random| {
        let ordered = |random: &mut Rng| {
            let mut given = settings(random);
            given.set(Attr::Ordered, 1);
            given
        };
        let mut rig = AdqRig::new(&ordered(random));
        rig.run_changing(&traffic(random, &rig), random, ordered);
        promises::in_order(&rig.fates);
        assert_eq!(rig.pipeline.ledger().counters(Class::Conformant).drops(), 0);
    });
}

#[test]
fn memory_stays_within_memlimit_and_conformant_packets_give_way_last() {
    for_seeds(200, |random| {
        let mut given = settings(random);
        let limit = random::spread(random, 1 << 14, 1 << 17);
        given.set(Attr::Memlimit, limit);
        let mut rig = AdqRig::new(&given);
        for arrival in traffic(random, &rig) {
            rig.offer(&arrival);
            assert!(rig.pipeline.ledger().total(Counter::Memory) <= limit);
        }
        rig.finish();
        for fate in rig
            .fates
            .iter()
            .filter(|fate| fate.class() == Class::Conformant)
        {
            assert!(
                fate.delay().is_some() || fate.waiting[1..] == [0, 0],
                "{fate:?}"
            );
        }
    });
}

/// The paper's scenario 1 with steady sources: both real-time and best effort fill the link.
#[test]
fn excess_gets_its_whole_share() {
    for (rate, share) in [
        (1000, 2000),
        (3000, 2000),
        (5000, 2000),
        (5000, 500),
        (2000, 7000),
    ] {
        let bandwidth = Rate(1_250_000);
        let mut rig = AdqRig::new(&Values::from_iter([
            (Attr::Bandwidth, bandwidth.0),
            (Attr::RatePercent, rate),
            (Attr::Burst, 3000),
            (Attr::Share, share),
        ]));
        let (mut random, mut time) = (Rng::with_seed(rate), Nanos::ZERO);
        for _ in 0..10_000 {
            let length = random.u32(500..=1514);
            for dscp in [DSCP[0], DSCP[2]] {
                rig.offer(&Arrival {
                    time,
                    length,
                    dscp,
                    flow: 0,
                    ecn: false,
                });
            }
            time += bandwidth.time(Bytes(length.into()));
        }
        let bytes = |class| rig.pipeline.ledger().counters(class).get(Counter::Bytes) as f64;
        let part = bytes(Class::Excess) / (bytes(Class::Excess) + bytes(Class::BestEffort));
        let ratio = part * 10_000.0 / share as f64;
        assert!(
            (0.99..1.01).contains(&ratio),
            "{ratio} of {share} at {rate}"
        );
    }
}

#[test]
fn a_call_alone_among_bulk_traffic_waits_for_one_packet_only() {
    let mut rig = AdqRig::new(&Values::from_iter([(Attr::Bandwidth, 2_500_000)]));
    for tick in 0..10_000 {
        let (dscp, length) = if tick % 67 == 0 {
            (DSCP[0], 214)
        } else {
            (DSCP[2], 1514)
        };
        rig.offer(&Arrival {
            time: Nanos::from_micros(300 * tick),
            length,
            dscp,
            flow: 0,
            ecn: false,
        });
    }
    let worst = rig
        .pipeline
        .ledger()
        .counters(Class::Conformant)
        .get(Counter::MaxDelay);
    assert!((1..=Rate(2_500_000).time(Bytes(1514 + 214)).0).contains(&worst));
}

#[test]
fn a_refusal_names_the_cause_and_the_nearest_value_that_works() {
    let slow = (Attr::Bandwidth, 125_000);
    for (option, message) in [
        (
            (Attr::Delay, 1000),
            "delay 1ms is too short for this link; the least allowed is 24.536ms",
        ),
        (
            (Attr::Rate, 250_000),
            "rate 2Mbit is above bandwidth; the most allowed is 1Mbit",
        ),
        (
            (Attr::Burst, 100),
            "burst 100b is below one packet; the least allowed is 1514b",
        ),
        (
            (Attr::Burst, 1 << 30),
            "burst 1Gb takes too long to send; the most allowed is 7498446b",
        ),
    ] {
        let mut given = Values::from_iter([slow, option]);
        let refusal = Plan::<Config>::new(&given, &Device::ETHERNET).unwrap_err();
        assert_eq!(refusal.to_string(), message);
        given.set(refusal.attr, refusal.nearest.unwrap());
        assert!(Plan::<Config>::new(&given, &Device::ETHERNET).is_ok());
    }
}

#[test]
fn the_longest_refusals_fit_the_kernels_message() {
    let fastest = (Attr::Bandwidth, 499_999_999_998);
    for options in [
        &[
            (Attr::Bandwidth, 1001),
            (Attr::Burst, 50_001),
            (Attr::Delay, 50_000_001),
        ][..],
        &[fastest, (Attr::Rate, 499_999_999_999)],
        &[
            fastest,
            (Attr::Rate, 499_999_999_998),
            (Attr::Peakrate, 499_999_999_997),
        ],
        &[(Attr::Bandwidth, 17_000_001), (Attr::Burst, (1 << 30) - 1)],
    ] {
        let given = Values::from_iter(options.iter().copied());
        let refusal = Plan::<Config>::new(&given, &Device::ETHERNET).unwrap_err();
        assert!((70..=79).contains(&refusal.to_string().len()), "{refusal}");
    }
}

#[test]
fn what_is_shown_is_admitted_unchanged() {
    for_seeds(2000, |random| {
        let plan = Plan::<Config>::nearest(&settings(random), &Device::ETHERNET).unwrap();
        let mut typed = plan.shown.clone();
        typed.remove(Attr::LeastDelay);
        assert_eq!(
            Plan::<Config>::new(&typed, &Device::ETHERNET)
                .unwrap()
                .shown,
            plan.shown
        );
    });
}
