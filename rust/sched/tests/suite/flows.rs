// SPDX-License-Identifier: GPL-2.0

//! The flow queues, as ADQ's best effort.

use crate::common::{for_seeds, promises, random, Arrival, End, Fate, Numbered, Rig, DSCP};
use fastrand::Rng;
use intime_sched::adq::Adq;
use intime_sched::{Bytes, Cause, Nanos, Packet, Rate};
use intime_uapi::{Attr, Values};
use std::collections::HashMap;

type FlowRig = Rig<Adq<Numbered>>;

const LINK: Rate = Rate(2_500_000);

fn rig(memlimit: u64) -> FlowRig {
    FlowRig::new(&Values::from_iter([
        (Attr::Bandwidth, LINK.0),
        (Attr::Memlimit, memlimit),
    ]))
}

fn best_effort(random: &mut Rng, bandwidth: Rate) -> Vec<Arrival> {
    let mut arrivals = random::traffic(random, bandwidth, 2000);
    arrivals
        .iter_mut()
        .for_each(|arrival| arrival.dscp = DSCP[2]);
    arrivals
}

/// Offers a packet that CoDel can mark, at the time when the link could have sent `bytes`.
fn offer(rig: &mut FlowRig, bytes: u64, length: u32, flow: u32) {
    let arrival = Arrival::plain(LINK.time(Bytes(bytes)), length, DSCP[2], flow);
    rig.offer(&Arrival {
        ecn: true,
        ..arrival
    });
}

#[test]
fn a_sparse_flow_waits_only_for_the_packet_on_the_wire() {
    for bulk in [1, 4, 50] {
        let mut rig = rig(1 << 22);
        for tick in 0..20_000 {
            offer(&mut rig, tick * 1000, 1514, 1 + tick as u32 % bulk);
            if tick % 101 == 100 && tick > 1000 {
                offer(&mut rig, tick * 1000, 98, 0);
            }
        }
        rig.finish();
        let pings = rig.fates.iter().filter(|fate| fate.packet.flow == 0);
        let worst = pings.map(|fate| fate.delay().unwrap()).max().unwrap();
        assert!(
            worst <= LINK.time(Bytes(1514 + 98)),
            "{worst:?} beside {bulk}"
        );
    }
}

/// Each of these flows is empty whenever its next packet comes, and together they fill the link.
#[test]
fn flows_that_come_and_go_do_not_starve_one_with_a_backlog() {
    let mut rig = rig(1 << 30);
    (0..3000).for_each(|_| offer(&mut rig, 0, 1000, 0));
    (0..10_000).for_each(|tick| offer(&mut rig, tick * 500, 500, 1 + tick as u32 % 4));
    let bytes = rig
        .sent()
        .filter(|fate| fate.packet.flow == 0)
        .map(Fate::wire);
    assert!(bytes.sum::<u64>().abs_diff(1_000_000) < 10_000);
}

#[test]
fn flows_whose_hashes_collide_find_queues_of_their_own() {
    for_seeds(10, |random| {
        // Two flows of one host would rightly get less than the others.
        let flows_only = [
            (Attr::Bandwidth, LINK.0),
            (Attr::Memlimit, 1 << 30),
            (Attr::Isolate, 0),
        ];
        let mut rig = FlowRig::new(&Values::from_iter(flows_only));
        for _ in 0..300 {
            let flow = random.u32(..);
            (0..8).for_each(|_| offer(&mut rig, 0, 1514, flow));
        }
        rig.finish();
        let mut sent = HashMap::<_, u32>::new();
        (rig.sent().take(4 * 300)).for_each(|fate| *sent.entry(fate.packet.flow).or_default() += 1);
        // Plain hashing would make about 75 of them share.
        assert!(sent.values().filter(|&&packets| packets < 3).count() <= 2);
    });
}

#[test]
fn memlimit_drops_from_a_flow_within_a_third_of_the_longest() {
    for_seeds(50, |random| {
        let (mut rig, mut held) = (rig(200_000), [0; 20]);
        let mut seen = 0;
        for _ in 0..1000 {
            let (length, flow) = (random.u32(60..=1514), random::spread(random, 1, 20) as u32);
            offer(&mut rig, 0, length, flow);
            let mut arrived = Some(u64::from(length) + 768);
            for fate in &rig.fates[seen..] {
                let own = fate.packet.flow as usize;
                match fate.end {
                    End::Sent(_) => held[flow as usize] += arrived.take().unwrap(),
                    End::Dropped(_) => assert!(held[own] * 301 > held.iter().max().unwrap() * 200),
                }
                held[own] -= fate.packet.memory().0;
            }
            held[flow as usize] += arrived.unwrap_or(0);
            seen = rig.fates.len();
        }
        assert!(seen > 500);
    });
}

#[test]
fn codel_signals_only_a_standing_queue_and_marks_what_it_can() {
    let signals = std::cell::Cell::new([0, 0]);
    for_seeds(200, |random| {
        let mut rig = FlowRig::new(&random::link(random));
        rig.run(&best_effort(random, rig.stages().link.bandwidth));
        promises::work_conserving(&rig.fates, &rig.shown);
        promises::flows_in_order(&rig.fates);
        let link = rig.stages().link;
        let target = Nanos::from_millis(5).max(link.time(link.largest).times(4));
        for fate in &rig.fates {
            let (marked, dropped) = (fate.packet.congested, fate.delay().is_none());
            assert!(
                !dropped || fate.end == End::Dropped(Cause::Congestion) && !fate.packet.ecn_capable
            );
            assert!(!(marked || dropped) || fate.time - fate.packet.note.arrived > target);
            let [marks, drops] = signals.get();
            signals.set([marks + u32::from(marked), drops + u32::from(dropped)]);
        }
    });
    assert!(signals.get().iter().all(|&count| count > 0));
}

#[test]
fn changes_between_flows_and_fifo_keep_each_flow_in_order() {
    for_seeds(200, |random| {
        let settings = |random: &mut Rng| {
            let mut given = random::link(random);
            given.set(Attr::BestEffort, random.u64(..2));
            given
        };
        let mut rig = FlowRig::new(&settings(random));
        let arrivals = best_effort(random, rig.stages().link.bandwidth);
        rig.run_changing(&arrivals, random, settings);
        promises::flows_in_order(&rig.fates);
    });
}

#[test]
fn more_flows_than_queues_stay_in_order() {
    for_seeds(5, |random| {
        let mut rig = rig(1 << 22);
        for tick in 0..30_000 {
            // The load comes and goes, so that queues are shared and freed again.
            let bytes = tick / 3000 * 1_200_000 + tick % 3000 * 100;
            offer(&mut rig, bytes, 500, random.u32(..2000));
        }
        rig.finish();
        promises::flows_in_order(&rig.fates);
    });
}
