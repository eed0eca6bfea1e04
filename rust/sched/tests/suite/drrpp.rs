// SPDX-License-Identifier: GPL-2.0

//! DRR++ and its variants agree with their model, and with the thesis's theorems.

use crate::common::{for_seeds, promises, random, Arrival, Fate, Numbered, Rig, DSCP};
use crate::models::drrpp::{flow_of, Model, ALTERNATING, PLAIN, POLICED};
use fastrand::Rng;
use intime_sched::drrpp::Drrpp;
use intime_sched::{Bytes, Class, Nanos, Rate};
use intime_uapi::{stats::Counter, Attr, Values};
use std::collections::HashMap;

type DrrRig = Rig<Drrpp<Numbered>>;

const LINK: Rate = Rate(1_250_000);

/// Any variant, with quanta of at least `least`.
fn settings(random: &mut Rng, least: u64) -> Values {
    let mut given = random::link(random);
    given.set(Attr::DrrVariant, random.u64(..4));
    given.set(Attr::Burst, random::spread(random, 1500, 100_000));
    for attr in [Attr::Quantum, Attr::LcQuantum] {
        given.set(attr, random::spread(random, least, 20_000));
    }
    given
}

/// Traffic of few enough flows that none shares a queue, from which CoDel drops nothing.
fn markable(random: &mut Rng, rig: &DrrRig, flows: u32) -> Vec<Arrival> {
    let mut arrivals = random::traffic(random, rig.stages().link.bandwidth, 2000);
    for arrival in &mut arrivals {
        (arrival.flow, arrival.ecn) = (arrival.flow % flows, true);
    }
    arrivals
}

fn with_quanta(lc_quantum: u64, quantum: u64, variant: u64) -> DrrRig {
    DrrRig::new(&Values::from_iter([
        (Attr::Bandwidth, LINK.0),
        (Attr::Memlimit, 1 << 30),
        (Attr::LcQuantum, lc_quantum),
        (Attr::Quantum, quantum),
        (Attr::DrrVariant, variant),
    ]))
}

/// Gives each of `flows` a backlog of `bytes`, in packets of up to a length of its own.
fn fill(rig: &mut DrrRig, random: &mut Rng, dscp: u8, flows: u32, bytes: u32) {
    for flow in 0..flows {
        let (longest, mut queued) = (random.u32(200..=1514), 0);
        while queued < bytes {
            let length = random.u32(60..=longest);
            let arrival = Arrival::plain(Nanos::ZERO, length, dscp, flow);
            rig.offer(&Arrival {
                ecn: true,
                ..arrival
            });
            queued += length;
        }
    }
}

fn worst_critical_delay(rig: &DrrRig) -> Nanos {
    Nanos(
        rig.pipeline
            .ledger()
            .counters(Class::Conformant)
            .get(Counter::MaxDelay),
    )
}

#[test]
fn every_variant_agrees_with_the_model() {
    for_seeds(400, |random| {
        let mut rig = DrrRig::new(&settings(random, 1800));
        let arrivals = markable(random, &rig, 32);
        crate::models::agree::<Model>(&mut rig, &arrivals);
        promises::work_conserving(&rig.fates, &rig.shown);
    });
}

/// Several flows of one side may send in another order than the model's, within a round.
#[test]
fn skipping_empty_turns_changes_nothing_between_the_sides() {
    for_seeds(200, |random| {
        let mut given = settings(random, 120);
        given.set(Attr::DrrVariant, ALTERNATING);
        let mut rig = DrrRig::new(&given);
        let arrivals = markable(random, &rig, 1);
        crate::models::agree::<Model>(&mut rig, &arrivals);
    });
}

#[test]
fn backlogged_sides_share_by_their_quanta_and_flows_equally() {
    for_seeds(60, |random| {
        let quantum = random::spread(random, 1, 3000);
        let lc_quantum = random::spread(random, quantum.div_ceil(4), quantum * 4);
        let mut rig = with_quanta(lc_quantum, quantum, ALTERNATING);
        for dscp in [DSCP[0], DSCP[2]] {
            let flows = random.u32(1..8);
            fill(&mut rig, random, dscp, flows, 1_000_000 / flows);
        }
        rig.finish();
        let mut sent = HashMap::<_, u64>::new();
        for fate in rig
            .sent()
            .take_while(|fate| fate.time < LINK.time(Bytes(900_000)))
        {
            *sent.entry(flow_of(&fate.packet)).or_default() += fate.wire();
        }
        let [critical, ordinary] = [(true, lc_quantum), (false, quantum)].map(|(side, quantum)| {
            let flows = || {
                sent.iter()
                    .filter(|flow| flow.0 .1 == side)
                    .map(|flow| *flow.1)
            };
            let spread = flows().max().unwrap() - flows().min().unwrap();
            assert!(spread <= quantum.max(100) + 2 * 1514, "{sent:?}");
            flows().sum::<u64>() as f64 / quantum as f64
        });
        assert!(
            (critical / ordinary - 1.0).abs() < 0.05,
            "{critical} {ordinary}"
        );
    });
}

/// A latency-critical flow with a burst of sigma, at a rate rho no more than its quantum's share,
/// waits at most sigma / rho + (Q_LC + 3 Q_BE) / bandwidth, however many flows it competes with.
#[test]
fn theorem_2_bounds_the_delay() {
    for_seeds(100, |random| {
        let [lc_quantum, quantum] = [(); 2].map(|()| random::spread(random, 1514, 10_000));
        let mut rig = with_quanta(lc_quantum, quantum, ALTERNATING);
        let flows = random::spread(random, 1, 500) as u32;
        fill(&mut rig, random, DSCP[2], flows, 1_000_000 / flows);
        let rho = LINK.scaled(lc_quantum, lc_quantum + quantum);
        let sigma = Bytes(random::spread(random, 1514, 30_000));
        let (mut time, mut full) = (Nanos::ZERO, Nanos::ZERO);
        for _ in 0..500 {
            // As soon as a token bucket allows, or after a pause.
            let length = random.u32(60..=1514);
            time += rho.time(sigma).times((random.u8(..50) == 0).into());
            full = full.max(time) + rho.time(Bytes(length.into()));
            time = time.max(full - rho.time(sigma));
            rig.offer(&Arrival::plain(time, length, DSCP[0], 0));
        }
        rig.finish();
        let bound = rho.time(sigma) + LINK.time(Bytes(lc_quantum + 3 * quantum));
        assert!(worst_critical_delay(&rig) <= bound);
    });
}

/// With one packet to a quantum, Theorem 1 is the mean wait of an M/D/1 queue with vacations. It
/// takes every round to be a full one, so it is close only at high load, as the thesis says.
#[test]
fn theorem_1_approximates_the_mean_wait() {
    let (mut rig, mut random) = (with_quanta(1000, 1000, ALTERNATING), Rng::with_seed(1));
    let (round, load) = (LINK.time(Bytes(2000)).0 as f64, 0.85);
    let bulk = Arrival::plain(Nanos::ZERO, 1000, DSCP[2], 0);
    (0..150_000).for_each(|n| {
        rig.offer(&Arrival {
            flow: n % 3,
            ecn: true,
            ..bulk
        })
    });
    let mut time = Nanos::ZERO;
    for _ in 0..100_000 {
        time += Nanos((-round / load * (1.0 - random.f64()).ln()) as u64);
        rig.offer(&Arrival::plain(time, 1000, DSCP[0], 0));
    }
    let critical = rig.sent().filter(|fate| fate.class() == Class::Conformant);
    let waited: u64 = critical
        .map(|fate| (fate.time - fate.packet.note.arrived).0)
        .sum();
    let ratio = waited as f64 / 100_000.0 / (0.5 * round / (1.0 - load));
    assert!((0.8..1.1).contains(&ratio), "{ratio}");
}

#[test]
fn a_burst_costs_a_flow_its_priority_under_drr_plus_only() {
    let worst = |variant, burst| {
        let mut rig = with_quanta(1514, 1514, variant);
        fill(&mut rig, &mut Rng::with_seed(1), DSCP[2], 100, 20_000);
        let times = (0..burst).map(|_| 0).chain((1..10).map(|n| n * 150));
        for millis in times {
            rig.offer(&Arrival::plain(Nanos::from_millis(millis), 600, DSCP[0], 0));
        }
        rig.finish();
        let later = |fate: &&Fate| fate.packet.note.arrived > Nanos::from_millis(500);
        rig.sent()
            .filter(later)
            .filter_map(Fate::delay)
            .max()
            .unwrap()
            .0
            / 1_000_000
    };
    assert!(worst(ALTERNATING, 3) < 3 && worst(POLICED, 2) < 3);
    assert!(worst(POLICED, 3) > 50 && worst(PLAIN, 0) > 50);
}

#[test]
fn one_queue_is_not_shared_between_the_classes() {
    let given = Values::from_iter([(Attr::Bandwidth, LINK.0), (Attr::Flows, 1)]);
    let mut rig = DrrRig::new(&given);
    fill(&mut rig, &mut Rng::with_seed(1), DSCP[2], 3, 100_000);
    rig.run(&[Arrival::plain(Nanos::ZERO, 200, DSCP[0], 0)]);
    assert!(worst_critical_delay(&rig) <= LINK.time(Bytes(2 * 1514 + 200)));
}

#[test]
fn changes_and_memlimit_keep_each_flow_in_order() {
    for_seeds(300, |random| {
        let fixed = random.bool().then(|| settings(random, 1));
        let settings = |random: &mut Rng| {
            let mut given = settings(random, 1);
            match &fixed {
                Some(fixed) => given.set(Attr::DrrVariant, fixed.get(Attr::DrrVariant).unwrap()),
                None => given.set(Attr::Flows, random::spread(random, 1, 2000)),
            }
            given.set(Attr::Memlimit, random::spread(random, 1 << 14, 1 << 22));
            given
        };
        let mut rig = DrrRig::new(&settings(random));
        let arrivals = random::traffic(random, rig.stages().link.bandwidth, 2000);
        rig.run_changing(&arrivals, random, settings);
        promises::flows_in_order(&rig.fates);
    });
}
