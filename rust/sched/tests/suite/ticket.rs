// SPDX-License-Identifier: GPL-2.0

//! TICKET keeps its promises and agrees with its model, over random settings and traffic.

use crate::common::{for_seeds, promises, random, Arrival, End, Numbered, Rig, DSCP};
use fastrand::Rng;
use intime_sched::contract::ALLOWANCE;
use intime_sched::ticket::Ticket;
use intime_sched::{Bytes, Cause, Class, Nanos, Packet, Rate};
use intime_uapi::{stats::Counter, Attr, Values};

type TicketRig = Rig<Ticket<Numbered>>;

fn settings(random: &mut Rng) -> Values {
    let mut given = random::link(random);
    random::contract(random, &mut given);
    random::maybe(random, &mut given, Attr::Limit, |random| {
        random::spread(random, 1, 500)
    });
    given.set(Attr::TicketVariant, (random.u8(..4) == 0).into());
    given
}

fn traffic(random: &mut Rng, rig: &TicketRig) -> Vec<Arrival> {
    random::traffic(random, rig.stages().link.bandwidth, 2000)
}

#[test]
fn it_agrees_with_the_model_and_keeps_the_promises() {
    for_seeds(400, |random| {
        let mut rig = TicketRig::new(&settings(random));
        let arrivals = traffic(random, &rig);
        crate::models::agree::<crate::models::ticket::Model>(&mut rig, &arrivals);
        promises::in_time(&rig.fates, &rig.shown);
        promises::in_order(&rig.fates);
        promises::work_conserving(&rig.fates, &rig.shown);
    });
}

fn by_flow(random: &mut Rng) -> Values {
    let mut given = settings(random);
    given.set(Attr::Order, 1);
    given
}

/// The model is the paper's sentence: a packet is dropped for order only if a later conformant one of
/// its flow has left, or of a flow that shares its hash.
#[test]
fn order_flows_keeps_each_flows_order_and_drops_for_no_other() {
    let reordered = std::cell::Cell::new(false);
    for_seeds(300, |random| {
        let mut rig = TicketRig::new(&by_flow(random));
        rig.run(&traffic(random, &rig));
        promises::in_time(&rig.fates, &rig.shown);
        promises::flows_in_order(&rig.fates);
        promises::work_conserving(&rig.fates, &rig.shown);
        let (mut latest, mut last) = (vec![None; 1024], None);
        for fate in rig.fates.iter().filter(|f| f.class() != Class::BestEffort) {
            let (tag, place) = (
                Some(fate.packet.tag),
                fate.packet.clone().flow_hash() % 1024,
            );
            match fate.end {
                End::Dropped(Cause::Order) => assert!(latest[place as usize] > tag, "{fate:?}"),
                End::Sent(_) if fate.class() == Class::Conformant => {
                    (latest[place as usize], last) = (tag, tag)
                }
                End::Sent(_) => reordered.set(reordered.get() || tag < last),
                End::Dropped(_) => {}
            }
        }
    });
    assert!(reordered.get(), "no flow ever passed another");
}

#[test]
fn a_change_of_order_keeps_each_flows() {
    for_seeds(200, |random| {
        let either = |random: &mut Rng| match random.bool() {
            true => by_flow(random),
            false => settings(random),
        };
        let mut rig = TicketRig::new(&either(random));
        rig.run_changing(&traffic(random, &rig), random, either);
        promises::flows_in_order(&rig.fates);
    });
}

#[test]
fn timers_that_are_late_within_the_allowance_make_no_packet_late() {
    for_seeds(300, |random| {
        let mut rig = TicketRig::new(&settings(random));
        rig.lateness = Nanos(random.u64(..ALLOWANCE.0));
        rig.run(&traffic(random, &rig));
        promises::in_time(&rig.fates, &rig.shown);
    });
}

/// A steady conformant stream is held back for an excess packet that has no turn, and then the
/// whole burst arrives. The paper's test of the queued packets alone would make that late.
#[test]
fn a_burst_is_on_time_whenever_it_comes() {
    for burst_at in (0..10_000).step_by(100) {
        let mut rig = TicketRig::new(&Values::from_iter([
            (Attr::Bandwidth, 1_250_000),
            (Attr::RatePercent, 8000),
            (Attr::Burst, 10_000),
        ]));
        let bulk = [(0, 1514, DSCP[2]); 20]
            .into_iter()
            .chain([(0, 100, DSCP[1])]);
        let stream = (0..=burst_at).step_by(100).map(|at| (at, 100, DSCP[0]));
        for (micros, length, dscp) in bulk.chain(stream).chain([(burst_at, 100, DSCP[0]); 99]) {
            rig.offer(&Arrival::plain(Nanos::from_micros(micros), length, dscp, 0));
        }
        rig.finish();
        assert_eq!(rig.pipeline.ledger().total(Counter::Demoted), 0);
        promises::in_time(&rig.fates, &rig.shown);
    }
}

#[test]
fn changes_and_memlimit_spare_conformant_packets_and_keep_the_order() {
    for_seeds(300, |random| {
        let settings = |random: &mut Rng| {
            let mut given = settings(random);
            random::maybe(random, &mut given, Attr::Memlimit, |_| 1 << 16);
            given
        };
        let mut rig = TicketRig::new(&settings(random));
        let arrivals = traffic(random, &rig);
        rig.run_changing(&arrivals, random, settings);
        promises::in_order(&rig.fates);
        for fate in rig.fates.iter().filter(|fate| fate.delay().is_none()) {
            let alone = fate.waiting[1..] == [0, 0];
            assert!(fate.class() != Class::Conformant || alone, "{fate:?}");
        }
    });
}

/// The loss of excess and of best effort when Poisson traffic overloads 30 Mbit/s by 7%.
fn losses(variant: u64, marked: u64, excess: (u64, u32)) -> [f64; 2] {
    let mut rig = TicketRig::new(&Values::from_iter([
        (Attr::Bandwidth, 3_750_000),
        (Attr::Delay, 5000),
        (Attr::Rate, 900_000),
        (Attr::Burst, 3000),
        (Attr::Limit, 256),
        (Attr::TicketVariant, variant),
    ]));
    let (mut random, mut arrivals) = (Rng::with_seed(1), Vec::new());
    let sources = [(marked, 320), excess, (32_100 - marked - excess.0, 1514)];
    for ((kbit, length), dscp) in sources.into_iter().zip(DSCP) {
        let gap = Rate(kbit * 125).time(Bytes(length.into())).0 as f64;
        let mut time = Nanos::ZERO;
        while time < Nanos::from_millis(20_000) {
            time += Nanos((-gap * (1.0 - random.f64()).ln()) as u64);
            arrivals.push(Arrival::plain(time, length, dscp, 0));
        }
    }
    arrivals.sort_by_key(|arrival| arrival.time);
    rig.run(&arrivals);
    [Class::Excess, Class::BestEffort].map(|class| {
        let counters = rig.pipeline.ledger().counters(class);
        counters.drops() as f64 / (counters.drops() + counters.get(Counter::Packets)) as f64
    })
}

#[test]
fn excess_loses_about_as_much_as_best_effort_whatever_its_packets() {
    let premarked = [
        (2000, 320),
        (5000, 320),
        (5000, 1514),
        (10_000, 200),
        (14_000, 1514),
    ];
    // The meter makes most of the excess in these, and so it comes in bursts.
    let metered = [8000, 10_000].map(|marked| (marked, (100, 320)));
    for (marked, excess) in premarked
        .map(|excess| (6000, excess))
        .into_iter()
        .chain(metered)
    {
        let [ticket, best_effort] = losses(0, marked, excess);
        let [naive, _] = losses(1, marked, excess);
        assert!(
            (ticket - best_effort).abs() < 0.02,
            "{excess:?}: {ticket} {best_effort}"
        );
        assert!(naive > 1.5 * ticket, "{excess:?}: {naive} {ticket}");
    }
}
