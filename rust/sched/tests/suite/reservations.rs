// SPDX-License-Identifier: GPL-2.0

//! Reservations keep their promise and break no other, over random settings and traffic.

use crate::common::flows::{carried, greedy, paced};
use crate::common::{for_seeds, promises, random, Arrival, Fate, Numbered, Rig, DSCP, SECOND};
use fastrand::Rng;
use intime_sched::adq::Adq;
use intime_sched::{Bytes, Class, Nanos, Rate};
use intime_uapi::reservation::{Flowspec, Size, FIRST};
use intime_uapi::{Attr, Values};

type AdqRig = Rig<Adq<Numbered>>;

const BULK: u32 = 9 << 16;

fn line(bandwidth: u64) -> Values {
    Values::from_iter([(Attr::Bandwidth, bandwidth)])
}

fn of_rate(rate: u64) -> Flowspec {
    Flowspec::decode([rate, 0, 0])
}

/// Two bounds or one, with any `rate`.
fn settings(random: &mut Rng) -> Values {
    let mut given = line(random::spread(random, 500_000, 4_000_000));
    random::maybe(random, &mut given, Attr::RatePercent, |random| {
        random.u64(1000..=10_000)
    });
    random::maybe(random, &mut given, Attr::Delay, |random| {
        random.u64(10..60) * 1000
    });
    random::maybe(random, &mut given, Attr::VideoDelay, |random| {
        random.u64(60..200) * 1000
    });
    given
}

/// Asks for a random reservation, and takes the most that is offered if that is refused.
fn book(random: &mut Rng, rig: &mut AdqRig, minor: u16) {
    let bandwidth = rig.shown.get(Attr::Bandwidth).unwrap();
    let mut wanted = of_rate(random::spread(random, bandwidth / 50, bandwidth));
    wanted.burst = random.bool().then(|| random::spread(random, 1514, 200_000));
    let others = rig.reserved.iter().filter(|one| *one.0 != minor);
    let (room, old) = (rig.room.unwrap(), rig.reserved.get(&minor).copied());
    for _ in 0..3 {
        let Err(refusal) = room.admit(others.clone().map(|one| *one.1), old, &wanted) else {
            rig.reserved.insert(minor, wanted);
            return rig.enforce();
        };
        match (refusal.attr, refusal.nearest) {
            (_, None) => return,
            (Attr::Rate, Some(most)) => wanted.size = Size::Rate(most),
            (_, most) => wanted.burst = most,
        }
    }
    panic!("the most that was offered did not fit: {wanted:?}");
}

/// The model: an exact token bucket, which picks what keeps to a reservation out of any traffic.
fn keeping(rig: &AdqRig, minor: u16, mut arrivals: Vec<Arrival>) -> Vec<Arrival> {
    let grant = rig.pipeline.reservations().get(minor).unwrap().grant();
    let terms = Values::from_iter([(Attr::Rate, grant.rate.0), (Attr::Burst, grant.burst.0)]);
    arrivals.sort_by_key(|packet| packet.time);
    let wires = arrivals
        .iter()
        .map(|one| (one.time, Bytes(one.length.into())));
    let mut within = promises::within_contract(&terms, wires).into_iter();
    arrivals.retain(|_| within.next().unwrap());
    arrivals
}

fn of_host(rig: &AdqRig, host: u16) -> impl Iterator<Item = &Fate> {
    (rig.fates.iter()).filter(move |fate| fate.packet.flow >> 16 == host.into())
}

/// Greedy flows of this host.
fn crowd(random: &mut Rng, rig: &AdqRig, host: u16, end: Nanos) -> Vec<Arrival> {
    let flows = (0..random.u32(1..=3)).map(|flow| (u32::from(host) << 16) | flow);
    let bandwidth = rig.stages().link.bandwidth;
    Vec::from_iter(flows.flat_map(|flow| greedy(random, flow, bandwidth, end)))
}

fn sorted(mut arrivals: Vec<Arrival>) -> Vec<Arrival> {
    arrivals.sort_by_key(|packet| packet.time);
    arrivals
}

#[test]
fn what_keeps_to_its_reservation_is_conformant_whatever_else_is_sent() {
    for_seeds(150, |random| {
        let (mut rig, end) = (AdqRig::new(&settings(random)), SECOND.times(2));
        (FIRST..FIRST + random.u16(1..=4)).for_each(|minor| book(random, &mut rig, minor));
        let mut arrivals = paced(BULK, 0, 1514, rig.stages().link.bandwidth, Nanos::ZERO, end);
        (0..2).for_each(|host| arrivals.extend(crowd(random, &rig, host, end)));
        let mut kept = Vec::new();
        for &minor in rig.reserved.keys() {
            let own = crowd(random, &rig, minor, end);
            if random.u8(..4) == 0 {
                arrivals.extend(own);
            } else {
                arrivals.extend(keeping(&rig, minor, own));
                kept.push(minor);
            }
        }
        rig.run(&sorted(arrivals));
        promises::in_time(&rig.fates, &rig.shown);
        promises::flows_in_order(&rig.fates);
        for &minor in rig.reserved.keys() {
            let used = rig.pipeline.reservations().get(minor).unwrap().used();
            assert_eq!(
                used.packets + used.drops,
                of_host(&rig, minor).count() as u64
            );
            if kept.contains(&minor) {
                assert!(of_host(&rig, minor).all(|fate| fate.class() == Class::Conformant));
                assert_eq!(used.over(), 0);
            }
        }
    });
}

#[test]
fn reservations_come_and_go_under_traffic_and_no_conformant_packet_suffers() {
    for_seeds(100, |random| {
        let (mut rig, end) = (AdqRig::new(&settings(random)), SECOND.times(2));
        let hosts = [0, FIRST, FIRST + 1, FIRST + 2].into_iter();
        let arrivals = sorted(Vec::from_iter(
            hosts.flat_map(|host| crowd(random, &rig, host, end)),
        ));
        for arrival in &arrivals {
            rig.offer(arrival);
            let minor = FIRST + random.u16(..3);
            match random.u16(..600) {
                0 => book(random, &mut rig, minor),
                1 if rig.reserved.remove(&minor).is_some() => rig.enforce(),
                _ => {}
            }
        }
        rig.finish();
        promises::in_time(&rig.fates, &rig.shown);
        promises::flows_in_order(&rig.fates);
    });
}

/// Of 75%, 40% is reserved. A rival floods, and so does best effort.
#[test]
fn what_is_unused_serves_the_others_and_what_exceeds_competes() {
    let (bandwidth, start, end) = (Rate(1_250_000), SECOND.times(10), SECOND.times(15));
    for single in [false, true] {
        for (offered, expected) in [
            (10, [0.10, 0.65]),
            (40, [0.40, 0.35]),
            (100, [0.575, 0.175]),
        ] {
            let mut given = line(bandwidth.0);
            given.set(Attr::Share, 0);
            given.set(Attr::CallRate, 0);
            given.set(Attr::RatePercent, 7500);
            if single {
                given.set(Attr::Delay, 30_000);
            }
            let mut rig = AdqRig::new(&given);
            rig.reserved.insert(FIRST, of_rate(500_000));
            rig.enforce();
            let own = bandwidth.scaled(offered, 100);
            let mut arrivals = paced(u32::from(FIRST) << 16, 0, 1000, own, Nanos::ZERO, end);
            arrivals.extend(paced(0, DSCP[0], 1000, bandwidth, Nanos(300_000), end));
            arrivals.extend(paced(BULK, 0, 1514, bandwidth, Nanos::ZERO, end));
            rig.run(&sorted(arrivals));
            let got = [FIRST, 0].map(|host| carried(of_host(&rig, host), start, end) / 1.25e6);
            assert!(
                (got[0] + got[1] - 0.75).abs() < 0.02,
                "{single} {offered}: {got:?}"
            );
            // One bucket does not divide what is left among the greedy.
            let margin = if single && offered == 100 { 0.18 } else { 0.02 };
            assert!(
                (got[0] - expected[0]).abs() < margin,
                "{single} {offered}: {got:?}"
            );
        }
    }
}

#[test]
fn a_lower_bandwidth_scales_them_alike_until_it_returns() {
    let mut rig = AdqRig::new(&line(1_250_000));
    rig.reserved
        .extend([(FIRST, of_rate(500_000)), (FIRST + 1, of_rate(250_000))]);
    rig.enforce();
    for (bandwidth, rates) in [
        (1_000_000, [500_000, 250_000]),
        (500_000, [250_000, 125_000]),
        (1_250_000, [500_000, 250_000]),
    ] {
        rig.change(&line(bandwidth));
        let rate = |minor| {
            rig.pipeline
                .reservations()
                .get(minor)
                .unwrap()
                .grant()
                .rate
                .0
        };
        assert_eq!([FIRST, FIRST + 1].map(rate), rates);
    }
}

#[test]
fn a_refusal_names_the_most_that_would_fit() {
    let room = AdqRig::new(&line(1_250_000)).room.unwrap();
    for (taken, wanted, message) in [
        (
            [500_000, 0, 0],
            [500_000, 0, 0],
            "rate 4Mbit is more than is left; the most allowed is 3500Kbit",
        ),
        (
            [0, 7500, 0],
            [125, 0, 0],
            "rate 1Kbit does not fit: nothing is left to reserve",
        ),
        (
            [125, 0, 60_000],
            [500_000, 0, 0],
            "rate 4Mbit would break the bound; the most allowed is ",
        ),
        (
            [125, 0, 0],
            [125, 0, 1 << 20],
            "burst 1Mb would break the bound; the most allowed is ",
        ),
    ] {
        let others = [Flowspec::decode(taken)].into_iter();
        let refusal = room
            .admit(others, None, &Flowspec::decode(wanted))
            .unwrap_err();
        assert!(refusal.to_string().starts_with(message), "{refusal}");
    }
}
