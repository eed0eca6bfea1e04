// SPDX-License-Identifier: GPL-2.0

//! Best effort among hosts: fairness, the background, `ingress` and `wash`.

use crate::common::{for_seeds, promises, random, Arrival, Fate, Numbered, Rig};
use fastrand::Rng;
use intime_sched::{adq::Adq, drrpp::Drrpp, Bytes, Class, Discipline, Nanos, Rate};
use intime_uapi::{dscp, stats::Counter, Attr, Values};

const LINK: Rate = Rate(1_250_000);
const CS1: u8 = 8;

/// Options that are ADQ's defaults, and then `more`.
fn rig<D: Discipline<Numbered>>(more: &[(Attr, u64)]) -> Rig<D> {
    let usual = [
        (Attr::Bandwidth, LINK.0),
        (Attr::Isolate, 1),
        (Attr::Background, dscp::BACKGROUND),
    ];
    Rig::new(&Values::from_iter(usual.iter().chain(more).copied()))
}

/// Packets of one length from one host, which take its flows in turn.
#[derive(Clone, Copy)]
struct Load {
    host: u32,
    /// The flows' numbers start here, and there are this many.
    flows: (u32, u32),
    /// Thousandths of the link.
    rate: u64,
    length: u32,
    dscp: u8,
}

fn bulk(host: u32, first: u32, flows: u32, rate: u64) -> Load {
    Load {
        host,
        flows: (first, flows),
        rate,
        length: 1514,
        dscp: 0,
    }
}

impl Load {
    fn owns(&self, fate: &Fate) -> bool {
        let (host, flow) = (fate.packet.flow >> 16, fate.packet.flow & 0xffff);
        host == self.host && flow.wrapping_sub(self.flows.0) < self.flows.1
    }
}

const RUN: Nanos = Nanos::from_millis(4000);
const WARM: Nanos = Nanos::from_millis(1000);

/// Offers the loads for [`RUN`]. CoDel can mark their packets if `ecn`.
fn play<D: Discipline<Numbered>>(rig: &mut Rig<D>, loads: &[Load], ecn: bool) {
    let mut arrivals = Vec::new();
    for load in loads {
        let gap = LINK.time(Bytes(load.length.into())).scaled(1000, load.rate);
        arrivals.extend((0..RUN.0 / gap.0).map(|n| {
            let flow = (load.host << 16) + load.flows.0 + n as u32 % load.flows.1;
            let arrival = Arrival::plain(gap.times(n), load.length, load.dscp, flow);
            Arrival { ecn, ..arrival }
        }));
    }
    arrivals.sort_by_key(|arrival| arrival.time);
    rig.run(&arrivals);
    promises::flows_in_order(&rig.fates);
}

/// The thousandths of the link that a load got, once warm.
fn part<D: Discipline<Numbered>>(rig: &Rig<D>, load: &Load) -> u64 {
    let sent = rig.sent().filter(|fate| (WARM..RUN).contains(&fate.time));
    let bytes: u64 = sent.filter(|fate| load.owns(fate)).map(Fate::wire).sum();
    bytes * 1000 / LINK.bytes(RUN - WARM).0
}

/// The longest that a load's packets took once warm. None of them may be lost.
fn worst_delay<D: Discipline<Numbered>>(rig: &Rig<D>, load: &Load) -> Nanos {
    let fates = rig.fates.iter().filter(|fate| load.owns(fate));
    let delays = fates.map(|fate| (fate.time, fate.delay().expect("a loss")));
    let warm = delays.filter(|(time, _)| *time > WARM);
    warm.map(|(_, delay)| delay).max().unwrap()
}

fn counter<D: Discipline<Numbered>>(rig: &Rig<D>, counter: Counter) -> u64 {
    rig.pipeline.ledger().total(counter)
}

fn hosts_then_flows<D: Discipline<Numbered>>() {
    for_seeds(10, |random| {
        let hosts = random.u32(2..6);
        let load = |host| Load {
            length: random.u32(300..=1514),
            ..bulk(host, 0, random::spread(random, 1, 40) as u32, 700)
        };
        let loads: Vec<Load> = (0..hosts).map(load).collect();
        let mut rig = rig::<D>(&[]);
        play(&mut rig, &loads, true);
        for load in &loads {
            let due = 1000 / u64::from(hosts);
            assert!(part(&rig, load).abs_diff(due) <= 5);
            for flow in 0..load.flows.1 {
                let got = part(&rig, &bulk(load.host, flow, 1, 0));
                assert!(got.abs_diff(due / u64::from(load.flows.1)) <= 2);
            }
        }
        assert_eq!(counter(&rig, Counter::MaxHosts), hosts.into());
    });
}

#[test]
fn hosts_share_equally_and_then_their_flows() {
    hosts_then_flows::<Adq<Numbered>>();
    hosts_then_flows::<Drrpp<Numbered>>();
}

#[test]
fn each_mode_of_isolation_shares_as_it_says() {
    let loads = [bulk(1, 0, 1, 1000), bulk(2, 0, 4, 3000)];
    // Flows; hosts and then flows; a queue for each host; one queue.
    for (mode, due) in [(0, 200), (2, 500), (4, 500), (7, 250)] {
        let mut rig = rig::<Adq<_>>(&[(Attr::Isolate, mode), (Attr::Memlimit, 1 << 30)]);
        play(&mut rig, &loads, true);
        assert!(part(&rig, &loads[0]).abs_diff(due) <= 5, "{mode}");
    }
}

#[test]
fn a_flood_pays_in_turns_and_in_drops_however_many_flows_it_has() {
    for_seeds(12, |random| {
        let flood = Load {
            length: random.u32(200..=1514),
            ..bulk(1, 0, random::spread(random, 200, 60_000) as u32, 4000)
        };
        let light = bulk(2, random.u32(1..60_000), 3, 400);
        let ping = Load {
            length: 98,
            ..bulk(2, 0, 1, 3)
        };
        let mut rig = rig::<Adq<_>>(&[]);
        play(&mut rig, &[flood, light, ping], false);
        assert!(counter(&rig, Counter::DropMemory) > 0);
        // Each host may be three packets ahead of its turn, and then three behind.
        assert!(worst_delay(&rig, &light) < LINK.time(Bytes(12 * 1514)));
        assert!(worst_delay(&rig, &ping) < LINK.time(Bytes(5 * 1514)));
    });
}

#[test]
fn a_host_gains_nothing_by_a_new_flow_for_each_packet() {
    let loads = [bulk(1, 0, 60_000, 900), bulk(2, 0, 1, 900)];
    let mut rig = rig::<Adq<_>>(&[]);
    play(&mut rig, &loads, true);
    assert!(part(&rig, &loads[1]).abs_diff(500) <= 5);
}

#[test]
fn a_sparse_flow_waits_for_no_hosts_turn() {
    for (hosts, flows) in [(1, 16), (4, 8), (20, 1)] {
        let mut loads: Vec<_> = (0..hosts).map(|host| bulk(host, 1, flows, 1500)).collect();
        // One beside its own host's bulk flows, and one from a host that sends nothing else.
        let pings = [(0, 2), (99, 5)].map(|(host, rate)| Load {
            length: 98,
            ..bulk(host, 0, 1, rate)
        });
        loads.extend(pings);
        let mut rig = rig::<Adq<_>>(&[]);
        play(&mut rig, &loads, true);
        for ping in &pings {
            let worst = worst_delay(&rig, ping);
            assert!(
                worst <= LINK.time(Bytes(1514 + 2 * 98)),
                "{hosts}: {worst:?}"
            );
        }
    }
}

fn background_gives_way<D: Discipline<Numbered>>() {
    let backup = |host, flows| Load {
        dscp: CS1,
        ..bulk(host, 10, flows, 1000)
    };
    for (wanted, left) in [(1200, 50), (600, 400)] {
        let loads = [bulk(1, 0, 1, wanted), backup(1, 8), backup(2, 1)];
        let mut rig = rig::<D>(&[]);
        play(&mut rig, &loads, true);
        assert!(part(&rig, &loads[0]).abs_diff(1000 - left) <= 3);
        assert!(part(&rig, &loads[1]).abs_diff(left / 2) <= 3);
        assert!(part(&rig, &loads[2]).abs_diff(left / 2) <= 3);
        let marked = rig.fates.iter().filter(|f| f.packet.dscp == Some(CS1));
        let (sent, dropped): (Vec<_>, Vec<_>) = marked.partition(|fate| fate.delay().is_some());
        let counted = [Counter::BackgroundPackets, Counter::BackgroundDrops];
        assert_eq!(
            counted.map(|which| counter(&rig, which) as usize),
            [sent.len(), dropped.len()]
        );
    }
}

#[test]
fn the_background_gets_what_is_left_and_at_least_a_twentieth() {
    background_gives_way::<Adq<Numbered>>();
    background_gives_way::<Drrpp<Numbered>>();
}

#[test]
fn a_flow_leaves_the_background_with_its_first_unmarked_packet() {
    let (other, mixed) = (bulk(1, 0, 1, 1000), bulk(2, 0, 1, 500));
    let marked = Load { dscp: CS1, ..mixed };
    let mut rig = rig::<Adq<_>>(&[]);
    play(&mut rig, &[other, marked, mixed], true);
    assert!(part(&rig, &mixed).abs_diff(500) <= 5);
}

#[test]
fn ingress_counts_drops_but_delivers_two_thirds_and_delays_no_call() {
    let call = Load {
        length: 214,
        dscp: 46,
        ..bulk(2, 0, 1, 9)
    };
    for (offered, delivered) in [(900, 900), (3000, 661)] {
        let flood = bulk(1, 0, 4, offered);
        let mut rig = rig::<Adq<_>>(&[(Attr::Ingress, 1), (Attr::Memlimit, 100_000)]);
        play(&mut rig, &[flood, call], false);
        assert!(part(&rig, &flood).abs_diff(delivered) <= 5, "{offered}");
        assert!(worst_delay(&rig, &call) <= LINK.time(Bytes(1514 + 214)));
        assert_eq!(counter(&rig, Counter::IngressBytes) > 0, offered > 1000);
    }
}

#[test]
fn codel_waits_for_the_round_trip_that_it_is_told() {
    for millis in [30, 100, 1000] {
        let mut rig = rig::<Adq<_>>(&[(Attr::Rtt, millis * 1000)]);
        play(&mut rig, &[bulk(1, 0, 1, 2000)], true);
        let first = rig.sent().find(|fate| fate.packet.congested).unwrap();
        // At twice the link's rate, a packet has waited half of the time since the start.
        let due = Nanos::from_millis(millis + 2 * (millis / 20).max(5));
        assert!(first.time.0.abs_diff(due.0) < 4_000_000, "{:?}", first.time);
    }
}

#[test]
fn wash_clears_code_points_once_they_have_counted() {
    let marked = |dscp, host, rate| Load {
        dscp,
        ..bulk(host, 0, 1, rate)
    };
    let loads = [marked(0, 1, 1000), marked(CS1, 2, 500), marked(46, 3, 10)];
    let mut rig = rig::<Adq<_>>(&[(Attr::Wash, 1)]);
    play(&mut rig, &loads, true);
    assert!(part(&rig, &loads[1]).abs_diff(50) <= 3);
    assert!(rig.sent().all(|fate| fate.packet.dscp == Some(0)));
    assert!(rig.sent().any(|fate| fate.class() == Class::Conformant));
    let washed = rig.sent().filter(|fate| !loads[0].owns(fate)).count();
    assert_eq!(counter(&rig, Counter::Washed), washed as u64);
}

/// The rig checks that each packet ends once and is counted, and that the link never idles.
fn survives_anything<D: Discipline<Numbered>>(random: &mut Rng, own: &[(Attr, u64, u64)]) {
    let settings = |random: &mut Rng| {
        let mut given = random::link(random);
        let shared = [
            (Attr::Isolate, 0, 7),
            (Attr::Background, 0, 0x1ff),
            (Attr::Ingress, 0, 1),
            (Attr::Rtt, 1, 300_000),
            (Attr::Memlimit, 1 << 14, 1 << 22),
        ];
        for &(attr, least, most) in shared.iter().chain(own) {
            random::maybe(random, &mut given, attr, |random| random.u64(least..=most));
        }
        given
    };
    let mut rig = Rig::<D>::new(&settings(random));
    let mut arrivals = random::traffic(random, rig.stages().link.bandwidth, 4000);
    let hosts = random::spread(random, 1, 3000) as u32;
    for arrival in &mut arrivals {
        arrival.flow += random.u32(..hosts) << 16;
        arrival.dscp = [0, 0, 1, CS1][random.usize(..4)];
    }
    rig.run_changing(&arrivals, random, settings);
    promises::flows_in_order(&rig.fates);
}

#[test]
fn any_options_and_changes_keep_each_flow_in_order() {
    for_seeds(60, |random| {
        survives_anything::<Adq<_>>(random, &[(Attr::BestEffort, 0, 1)]);
        let own = [
            (Attr::Flows, 1, 40),
            (Attr::Quantum, 1, 4000),
            (Attr::DrrVariant, 0, 3),
        ];
        survives_anything::<Drrpp<_>>(random, &own);
    });
}

#[test]
fn more_hosts_and_flows_than_places_stay_in_order() {
    for_seeds(8, |random| {
        let mut rig = rig::<Adq<_>>(&[(Attr::Memlimit, 1 << 23)]);
        let hosts = random::spread(random, 2, 2000) as u32;
        for tick in 0..30_000 {
            // The load comes and goes, so that places are shared and freed again.
            let time = LINK.time(Bytes(tick / 5000 * 2_200_000 + tick % 5000 * 100));
            let flow = (random.u32(..hosts) << 16) + random.u32(..4000 / hosts);
            rig.offer(&Arrival::plain(time, 500, 0, flow));
        }
        rig.finish();
        promises::flows_in_order(&rig.fates);
        assert!(counter(&rig, Counter::Collisions) > 0);
    });
}
