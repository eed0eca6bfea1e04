// SPDX-License-Identifier: GPL-2.0

//! ADQ's default line keeps its seven promises, over random settings and traffic.

use crate::common::flows::{carried, greedy, paced};
use crate::common::media::Video;
use crate::common::{
    bytes, for_seeds, promises, random, Arrival, End, Fate, Numbered, Rig, DSCP, SECOND,
};
use crate::models::fair;
use fastrand::Rng;
use intime_sched::adq::{Adq, Config};
use intime_sched::contract::ALLOWANCE;
use intime_sched::{Class, Device, Nanos, Plan, Rate};
use intime_uapi::{stats::Counter, Attr, Values};

type AdqRig = Rig<Adq<Numbered>>;

const EF: u8 = DSCP[0];
/// The flow of best effort.
const BULK: u32 = 99 << 16;

fn line(bandwidth: Rate) -> Values {
    Values::from_iter([(Attr::Bandwidth, bandwidth.0)])
}

/// A line on which a host may have all of `rate`.
fn uncapped(bandwidth: Rate) -> Values {
    Values::from_iter([(Attr::Bandwidth, bandwidth.0), (Attr::CallRate, 0)])
}

fn settings(random: &mut Rng) -> Values {
    let mut given = random::link(random);
    if random.bool() {
        random::contract(random, &mut given);
        given.set(Attr::VideoDelay, random::spread(random, 1_000, 1_000_000));
    }
    random::maybe(random, &mut given, Attr::CallRate, |random| {
        random::spread(random, 1, 1 << 30) - 1
    });
    random::maybe(random, &mut given, Attr::Share, |random| {
        random.u64(..=20) * 500
    });
    given
}

/// Random traffic, from up to eight hosts.
fn traffic(random: &mut Rng, rig: &AdqRig) -> Vec<Arrival> {
    let hosts = random.u32(1..=8);
    let mut arrivals = random::traffic(random, rig.stages().link.bandwidth, 2000);
    (arrivals.iter_mut()).for_each(|packet| packet.flow |= (packet.flow % hosts) << 16);
    arrivals
}

fn run(rig: &mut AdqRig, mut arrivals: Vec<Arrival>) {
    arrivals.sort_by_key(|packet| packet.time);
    rig.run(&arrivals);
}

fn of_flow(rig: &AdqRig, flow: u32) -> impl Iterator<Item = &Fate> {
    (rig.fates.iter()).filter(move |fate| fate.packet.flow == flow)
}

#[test]
fn each_packet_keeps_its_bound_and_each_flow_its_order_on_a_link_that_never_rests() {
    for_seeds(600, |random| {
        let mut rig = AdqRig::new(&settings(random));
        rig.run(&traffic(random, &rig));
        promises::in_time(&rig.fates, &rig.shown);
        promises::flows_in_order(&rig.fates);
        // Whether a packet was dropped needlessly is the business of the tests of throughput.
        let sent = Vec::from_iter(rig.sent().cloned());
        promises::work_conserving(&sent, &rig.shown);
        assert_eq!(rig.pipeline.ledger().total(Counter::Late), 0);
    });
}

#[test]
fn timers_that_are_late_within_the_allowance_make_no_packet_late() {
    for_seeds(200, |random| {
        let mut rig = AdqRig::new(&settings(random));
        rig.lateness = Nanos(random.u64(..ALLOWANCE.0));
        rig.run(&traffic(random, &rig));
        promises::in_time(&rig.fates, &rig.shown);
    });
}

#[test]
fn changes_between_one_bound_and_two_lose_no_conformant_packet_and_keep_each_flows_order() {
    for_seeds(200, |random| {
        let either = |random: &mut Rng| {
            let mut given = settings(random);
            random::maybe(random, &mut given, Attr::VideoDelay, |_| 0);
            given
        };
        let mut rig = AdqRig::new(&either(random));
        rig.run_changing(&traffic(random, &rig), random, either);
        let real_time = rig.fates.iter().filter(|f| f.class() != Class::BestEffort);
        promises::flows_in_order(&Vec::from_iter(real_time.cloned()));
        assert_eq!(rig.pipeline.ledger().counters(Class::Conformant).drops(), 0);
    });
}

/// Promise 6. The model is a count: a flow's part is `rate` over the hosts, and over its host's flows.
#[test]
fn a_flow_within_its_equal_part_is_conformant_whatever_others_send() {
    for_seeds(100, |random| {
        let bandwidth = Rate(random::spread(random, 500_000, 3_000_000));
        let mut rig = AdqRig::new(&uncapped(bandwidth));
        let rate = Rate(rig.shown.get(Attr::Rate).unwrap());
        let (hosts, neighbours) = (random.u32(1..=3), random.u32(0..=2));
        let part = rate.scaled(1, (hosts * (neighbours + 1)).into());
        let (start, end) = (Nanos::from_millis(random.u64(..1000)), SECOND.times(3));

        let own = part.scaled(random.u64(5..=100), 100);
        let mut arrivals = paced(0, EF, random.u32(100..=1514), own, start, end);
        arrivals.extend(paced(BULK, 0, 1514, bandwidth, Nanos::ZERO, end));
        let others = (1..hosts).flat_map(|host| (0..3).map(move |flow| (host << 16) | flow));
        for flow in (1..=neighbours).chain(others) {
            arrivals.extend(greedy(random, flow, bandwidth, end));
        }
        run(&mut rig, arrivals);
        promises::in_time(&rig.fates, &rig.shown);
        for fate in of_flow(&rig, 0) {
            assert_eq!(fate.class(), Class::Conformant, "{fate:?}");
        }
    });
}

/// Promise 6 again, and promise 4: steady flows get what pouring gives them.
#[test]
fn rate_is_shared_max_min_fairly_among_hosts_and_then_flows() {
    for_seeds(40, |random| {
        let bandwidth = Rate(random::spread(random, 500_000, 3_000_000));
        let mut given = uncapped(bandwidth);
        given.set(Attr::Share, 0);
        let mut rig = AdqRig::new(&given);
        let rate = rig.shown.get(Attr::Rate).unwrap();
        let demand = |random: &mut Rng| random::spread(random, rate / 50, rate) as f64;
        let flows =
            |random: &mut Rng| Vec::from_iter((0..random.u32(1..=4)).map(|_| demand(random)));
        let hosts = Vec::from_iter((0..random.u32(1..=4)).map(|_| flows(random)));
        let (start, end) = (SECOND.times(3), SECOND.times(15));
        // A flow that is only just over may take this long to use up the loan of 300 ms.
        let lent = rate as f64 * 0.3e9 / (end - start).0 as f64;

        let mut arrivals = paced(BULK, 0, 1514, bandwidth, Nanos::ZERO, end);
        let number = |host: usize, flow: usize| ((host << 16) | flow) as u32;
        for (host, flows) in hosts.iter().enumerate() {
            for (flow, &demand) in flows.iter().enumerate() {
                let (length, from) = (random.u32(600..=1514), Nanos(random.u64(..SECOND.0)));
                let rate = Rate(demand as u64);
                arrivals.extend(paced(number(host, flow), EF, length, rate, from, end));
            }
        }
        run(&mut rig, arrivals);
        for (host, parts) in fair::parts_by_host(rate as f64, &hosts).iter().enumerate() {
            for (flow, part) in parts.iter().enumerate() {
                let got = carried(of_flow(&rig, number(host, flow)), start, end);
                assert!(
                    (0.95 * part..1.05 * part + lent).contains(&got),
                    "{host}/{flow}: {got} of {part}"
                );
            }
        }
    });
}

/// Promises 4 and 5.
#[test]
fn a_flood_gets_rate_and_its_share_beside_best_effort_and_an_idle_link_whole() {
    let (bandwidth, start, end) = (Rate(1_250_000), SECOND.times(15), SECOND.times(20));
    for (rate, share, contested, expected) in [
        (7500, 2000, true, 0.75),
        (3000, 2000, true, 0.44),
        (3000, 8000, true, 0.86),
        (3000, 0, true, 0.30),
        (3000, 0, false, 1.0),
    ] {
        let mut given = uncapped(bandwidth);
        given.set(Attr::RatePercent, rate);
        given.set(Attr::Share, share);
        let mut rig = AdqRig::new(&given);
        let mut arrivals = paced(0, EF, 1000, bandwidth.times(2), Nanos::ZERO, end);
        if contested {
            arrivals.extend(paced(BULK, 0, 1514, bandwidth, Nanos::ZERO, end));
        }
        run(&mut rig, arrivals);
        let part = |fates: Vec<&Fate>| carried(fates.into_iter(), start, end) / bandwidth.0 as f64;
        let all = part(of_flow(&rig, 0).collect());
        let conformant = of_flow(&rig, 0).filter(|fate| fate.class() == Class::Conformant);
        let conformant = part(conformant.collect());
        assert!((all - expected).abs() < 0.01, "{all} at {rate}, {share}");
        assert!(
            (conformant - rate as f64 / 1e4).abs() < 0.01,
            "{conformant}"
        );
    }
}

#[test]
fn many_phone_calls_keep_the_light_bound_beside_video() {
    let (bandwidth, end) = (Rate(1_250_000), SECOND.times(4));
    let (mut rig, random) = (AdqRig::new(&line(bandwidth)), &mut Rng::with_seed(1));
    let video = Video::new(1 << 16, Rate(250_000), end).packets(random);
    let mut arrivals = Vec::from_iter(video.into_iter().map(|sent| sent.arrival));
    for flow in 0..40 {
        let start = Nanos(random.u64(..20_000_000));
        arrivals.extend(paced(flow, EF, 214, Rate(10_700), start, end));
    }
    run(&mut rig, arrivals);
    for fate in &rig.fates {
        let bound = if fate.packet.flow < 40 { 10 } else { 100 };
        assert!(
            fate.delay().unwrap() <= Nanos::from_millis(bound),
            "{fate:?}"
        );
    }
}

#[test]
fn a_voice_keeps_the_light_bound_whatever_others_send() {
    for_seeds(60, |random| {
        let (bandwidth, end) = (
            Rate(random::spread(random, 500_000, 3_000_000)),
            SECOND.times(2),
        );
        let mut rig = AdqRig::new(&line(bandwidth));
        let mut arrivals = paced(0, EF, 214, Rate(10_700), Nanos(random.u64(..SECOND.0)), end);
        arrivals.extend(paced(BULK, 0, 1514, bandwidth, Nanos::ZERO, end));
        for flow in 1..=random.u32(1..=6) {
            let host = random.u32(..3) << 16;
            arrivals.extend(greedy(random, host | flow, bandwidth, end));
        }
        run(&mut rig, arrivals);
        for fate in of_flow(&rig, 0) {
            assert!(fate.delay().unwrap() <= Nanos::from_millis(10), "{fate:?}");
        }
    });
}

#[test]
fn marked_tcp_is_real_time_for_keystrokes_and_best_effort_in_bulk() {
    let mut rig = AdqRig::new(&line(Rate(1_250_000)));
    let at = Nanos::from_millis;
    let keys = |start| paced(0, EF, 100, Rate(1000), at(start), at(start + 1000));
    let bulk = paced(0, EF, 1514, Rate(1_200_000), at(1000), at(2000));
    let last_of_bulk = Arrival::plain(at(2000), 100, EF, 0);
    for packet in [keys(0), bulk, vec![last_of_bulk], keys(3500)].concat() {
        rig.offer_bytes(&packet, &bytes::tcp());
    }
    rig.finish();
    assert!(rig.fates.iter().map(|fate| fate.packet.tag).is_sorted());
    let mut counted = 0;
    for fate in &rig.fates {
        let is_bulk = (at(1000)..=at(2000)).contains(&fate.packet.note.arrived);
        assert_eq!(fate.class() == Class::BestEffort, is_bulk, "{fate:?}");
        assert!(matches!(fate.end, End::Sent(_)));
        counted += u64::from(is_bulk);
    }
    assert_eq!(rig.pipeline.ledger().total(Counter::BulkTcp), counted);
    assert_eq!(rig.pipeline.ledger().total(Counter::Demoted), 0);
}

/// Promise 6 under the single contract. It holds once the greedy have shown themselves.
#[test]
fn a_greedy_flow_cannot_take_a_named_contract_from_a_modest_one() {
    for_seeds(100, |random| {
        let bandwidth = Rate(random::spread(random, 1_250_000, 5_000_000));
        let mut given = line(bandwidth);
        given.set(Attr::Delay, random.u64(10..=40) * 1000);
        given.set(Attr::Scheduler, random.u64(..2));
        let mut rig = AdqRig::new(&given);
        let (rate, end) = (Rate(rig.shown.get(Attr::Rate).unwrap()), SECOND.times(2));
        let own = rate.scaled(random.u64(5..=45), 100);
        let start = Nanos::from_millis(random.u64(10..100));
        let mut arrivals = paced(0, EF, random.u32(100..=1514), own, start, end);
        arrivals.extend(paced(BULK, 0, 1514, bandwidth, Nanos::ZERO, end));
        let (flood, length) = ((random.u32(0..=1) << 16) | 1, random.u32(200..=1514));
        arrivals.extend(paced(flood, EF, length, bandwidth, Nanos::ZERO, end));
        run(&mut rig, arrivals);
        promises::in_time(&rig.fates, &rig.shown);
        promises::in_order(&rig.fates);
        assert!(of_flow(&rig, 0).all(|fate| fate.class() == Class::Conformant));
        let conformant = rig.sent().filter(|fate| fate.class() == Class::Conformant);
        let ratio = carried(conformant, SECOND, end) / rate.0 as f64;
        // The first promotions come on top, which a flow of small packets takes this long to use up.
        let extra = 32.0 * 1514.0 / rate.0 as f64;
        assert!((0.97..1.03 + extra).contains(&ratio), "{ratio}");
    });
}

#[test]
fn a_line_has_two_bounds_unless_it_names_its_contract() {
    use Attr::*;
    for (options, expected) in [
        (&[][..], [Some(100_000), Some(750_000), Some(1)]),
        (
            &[(RatePercent, 5000)],
            [Some(100_000), Some(500_000), Some(1)],
        ),
        (&[(Realtime, 0)], [Some(100_000), Some(750_000), Some(0)]),
        (&[(Delay, 10_000)], [None, Some(250_000), Some(0)]),
        (&[(Burst, 3000)], [None, Some(250_000), Some(0)]),
        (&[(Scheduler, 1)], [None, Some(250_000), Some(0)]),
        (&[(VideoDelay, 0)], [Some(0), Some(250_000), Some(0)]),
        (
            &[(Delay, 5000), (VideoDelay, 60_000)],
            [Some(60_000), Some(750_000), Some(1)],
        ),
    ] {
        let mut given = line(intime_sched::Rate(1_000_000));
        (options.iter()).for_each(|&(attr, value)| given.set(attr, value));
        let shown = Plan::<Config>::new(&given, &Device::ETHERNET)
            .unwrap()
            .shown;
        assert_eq!(
            [VideoDelay, Rate, Detect].map(|attr| shown.get(attr)),
            expected
        );
    }
}

#[test]
fn a_video_delay_that_cannot_be_kept_is_refused_with_the_least_that_can() {
    use Attr::*;
    for (options, message) in [
        (
            &[(VideoDelay, 5000)][..],
            "video_delay 5ms is too short for this link; the least",
        ),
        (
            &[(Delay, 50_000), (Burst, 2000), (VideoDelay, 20_000)],
            "video_delay 20ms is below delay; the least allowed is 50ms",
        ),
        (
            &[(Scheduler, 1), (VideoDelay, 90_000)],
            "video_delay 90ms does not go with scheduler scf",
        ),
    ] {
        let mut given = line(intime_sched::Rate(1_000_000));
        (options.iter()).for_each(|&(attr, value)| given.set(attr, value));
        let refusal = Plan::<Config>::new(&given, &Device::ETHERNET).unwrap_err();
        assert!(refusal.to_string().starts_with(message), "{refusal}");
        given.set(VideoDelay, refusal.nearest.unwrap_or(0));
        assert!(Plan::<Config>::new(&given, &Device::ETHERNET).is_ok());
    }
}

#[test]
fn a_link_too_slow_for_the_longest_video_delay_is_refused_with_a_way_out() {
    let mut given = line(Rate(1000));
    let jumbo = Device {
        mtu: intime_sched::Bytes(17_000),
        ..Device::ETHERNET
    };
    let refusal = Plan::<Config>::new(&given, &jumbo).unwrap_err();
    assert_eq!(
        refusal.to_string(),
        "bandwidth 8Kbit is too low for this MTU, unless video_delay is off"
    );
    given.set(Attr::VideoDelay, 0);
    assert!(Plan::<Config>::new(&given, &jumbo).is_ok());

    for bandwidth in [1000, 12_345, 1_000_000] {
        let mut given = line(Rate(bandwidth));
        given.set(Attr::VideoDelay, 60_000_000);
        given.set(Attr::Burst, 50 * bandwidth);
        let refusal = Plan::<Config>::new(&given, &Device::ETHERNET).unwrap_err();
        assert_eq!(refusal.attr, Attr::Burst, "{refusal}");
        assert!(refusal.nearest > Some(44 * bandwidth), "{refusal}");
        given.set(Attr::Burst, refusal.nearest.unwrap());
        assert!(Plan::<Config>::new(&given, &Device::ETHERNET).is_ok());
    }
}

#[test]
fn what_is_shown_is_admitted_unchanged() {
    for_seeds(2000, |random| {
        let plan = Plan::<Config>::nearest(&settings(random), &Device::ETHERNET).unwrap();
        let mut typed = plan.shown.clone();
        typed.remove(Attr::LeastDelay);
        let again = Plan::<Config>::new(&typed, &Device::ETHERNET);
        assert_eq!(again.unwrap().shown, plan.shown);
    });
}
