// SPDX-License-Identifier: GPL-2.0

//! The rest of the home, beside calls and floods on the default line.

use crate::common::flows::{carried, paced};
use crate::common::media::{dressed, play, whole_and_cut, Sent, Video};
use crate::common::{bytes, for_seeds, promises, random, Fate, Numbered, Rig, DSCP, SECOND};
use fastrand::Rng;
use intime_sched::{adq::Adq, Bytes, Class, Nanos, Rate};
use intime_uapi::{dscp, Attr, Values};

type AdqRig = Rig<Adq<Numbered>>;

const EF: u8 = DSCP[0];
const CALL_RATE: f64 = 375_000.0;

fn rig(bandwidth: Rate, more: &[(Attr, u64)]) -> AdqRig {
    let options = [(Attr::Bandwidth, bandwidth.0)];
    AdqRig::new(&Values::from_iter(options.iter().chain(more).copied()))
}

fn udp(flow: u32, dscp: u8, length: u32, rate: Rate, start: Nanos, end: Nanos) -> Vec<Sent> {
    dressed(
        paced(flow, dscp, length, rate, start, end),
        &bytes::udp(false, &[0; 8]),
    )
}

fn upload(host: u32, rate: Rate, end: Nanos) -> Vec<Sent> {
    dressed(
        paced((host << 16) | 9, 0, 1514, rate, Nanos::ZERO, end),
        &bytes::tcp(),
    )
}

fn of_flow(rig: &AdqRig, flow: u32) -> impl Iterator<Item = &Fate> {
    (rig.fates.iter()).filter(move |fate| fate.packet.flow == flow)
}

fn of_host(rig: &AdqRig, host: u32) -> impl Iterator<Item = &Fate> {
    (rig.fates.iter()).filter(move |fate| fate.packet.flow >> 16 == host)
}

/// The longest that a flow waited from this time on. It must have lost nothing.
fn worst(rig: &AdqRig, flow: u32, from: Nanos) -> Nanos {
    let later = of_flow(rig, flow).filter(|fate| fate.packet.note.arrived >= from);
    later
        .map(|fate| fate.delay().unwrap_or_else(|| panic!("{fate:?}")))
        .max()
        .unwrap()
}

/// Each host has a call, a marked flood or an upload, and some have a game too.
#[test]
fn in_any_household_games_wait_a_few_packets_and_each_host_gets_its_part() {
    for_seeds(80, |random| {
        let bandwidth = Rate(random::spread(random, 375_000, 3_000_000));
        let (link, from, end) = (bandwidth.0 as f64, SECOND.times(2), SECOND.times(5));
        let (hosts, mut all) = (random.u32(2..=8), Vec::new());
        let (mut videos, mut uploads, mut games) = (Vec::new(), Vec::new(), Vec::new());
        for host in 0..hosts {
            let (flow, start) = (host << 16, Nanos(random.u64(..SECOND.0)));
            match random.u8(..3) {
                0 => {
                    let mut video = Video::new(flow, Rate(random.u64(200_000..400_000)), end);
                    video.dscp = [0, 34, EF][random.usize(..3)];
                    all.extend(video.packets(random).into_iter().chain(video.voice()));
                    videos.push((host, video.rate.0 as f64 * 0.95));
                }
                1 => {
                    let rate = bandwidth.scaled(random.u64(80..200), 100);
                    all.extend(udp(flow, EF, random.u32(400..=1514), rate, start, end));
                    videos.push((host, rate.0 as f64));
                }
                _ => {
                    all.extend(upload(host, bandwidth, end));
                    uploads.push(host);
                }
            }
            // A game that wanted more than its equal part would build a queue.
            let most = bandwidth.scaled(1, u64::from(hosts * 3).max(16));
            if games.len() < 3 && random.bool() {
                let rate = Rate(random::spread(random, 4_000, 125_000)).min(most);
                let (dscp, length) = (
                    [0, 0, dscp::NQB, EF][random.usize(..4)],
                    random.u32(60..=1200),
                );
                all.extend(udp(flow | 1, dscp, length, rate, start, end));
                games.push(flow | 1);
            }
        }
        let mut rig = rig(bandwidth, &[]);
        play(&mut rig, &mut all);
        promises::in_time(&rig.fates, &rig.shown);
        promises::work_conserving(&Vec::from_iter(rig.sent().cloned()), &rig.shown);

        // The packet on the wire, its own, and one of each other game's or a call's first two.
        for &game in games.iter().filter(|_| !videos.is_empty()) {
            let waited = worst(&rig, game, from);
            assert!(
                waited <= bandwidth.time(Bytes(4 * 1514)),
                "{game:#x}: {waited:?}"
            );
        }
        let got = |host| carried(of_host(&rig, host), from, end);
        let played: f64 = games
            .iter()
            .map(|&game| carried(of_flow(&rig, game), from, end))
            .sum();
        let cap = CALL_RATE.max(link / f64::from(hosts));
        let equal = (link * 0.75 - played) / videos.len() as f64;
        for &(host, wanted) in &videos {
            let due = wanted.min(cap).min(equal);
            assert!(got(host) >= 0.9 * due, "{host}: {} of {due}", got(host));
        }
        let first: f64 = videos.iter().map(|video| (video.1 * 1.1).min(cap)).sum();
        // Once, video may borrow 300 ms of its part.
        let first = first.min(link * 0.76) * (1.0 + 0.3e9 / (end - from).0 as f64);
        let due = (link - played - first).max(0.0) / uploads.len() as f64;
        for &host in &uploads {
            assert!(got(host) >= 0.9 * due, "{host}: {} of {due}", got(host));
        }
    });
}

#[test]
fn a_game_of_1_mbit_passes_video_and_leaves_its_pictures_whole() {
    for (length, dscp, host) in [
        (1200, 0, 1),
        (250, 0, 2),
        (1200, dscp::NQB, 0),
        (600, EF, 1),
    ] {
        let (bandwidth, end, game) = (Rate(625_000), SECOND.times(6), (host << 16) | 1);
        let video = Video::new(0, Rate(250_000), end).packets(&mut Rng::with_seed(1));
        let mut all = [video, upload(2, bandwidth, end)].concat();
        all.extend(udp(game, dscp, length, Rate(125_000), SECOND, end));
        let mut rig = rig(bandwidth, &[]);
        play(&mut rig, &mut all);
        assert!(worst(&rig, game, SECOND) <= bandwidth.time(Bytes(1514 + 2 * 1200)));
        assert_eq!(whole_and_cut(&rig.fates, &all), (1.0, 0.0));
    }
}

#[test]
fn dscp_45_is_real_time_for_a_flow_that_keeps_its_promise_unless_marks_are_ignored() {
    let (bandwidth, end) = (Rate(1_250_000), SECOND.times(2));
    for (options, honoured) in [(&[][..], true), (&[(Attr::Realtime, 0)], false)] {
        let mut rig = rig(bandwidth, options);
        let game = udp(0, dscp::NQB, 500, Rate(30_000), Nanos::ZERO, end);
        let flood = udp(1 << 16, dscp::NQB, 1200, bandwidth, Nanos::ZERO, end);
        play(
            &mut rig,
            &mut [game, flood, upload(2, bandwidth, end)].concat(),
        );
        assert!(of_flow(&rig, 0).all(|fate| (fate.class() == Class::Conformant) == honoured));
        let [flood, other] = [1, 2].map(|host| carried(of_host(&rig, host), SECOND, end));
        assert!((flood / other - 1.0).abs() < 0.02);
    }
}

/// However one host dresses its bulk, four others keep what is beyond `call_rate`.
#[test]
fn looking_like_a_call_wins_no_more_than_call_rate() {
    let (bandwidth, from, end) = (Rate(1_250_000), SECOND.times(2), SECOND.times(10));
    for (flows, percent, call_rate, due) in [
        (1, 150, None, 0.3),
        (1, 70, None, 0.3),
        (12, 120, None, 0.3),
        (500, 120, None, 0.3),
        (1, 150, Some(1000), 0.2),
        (1, 150, Some(0), 0.76),
    ] {
        let mut all = udp(
            0,
            EF,
            1200,
            bandwidth.scaled(percent, 100),
            Nanos::ZERO,
            end,
        );
        (all.iter_mut().zip(0..)).for_each(|(sent, n)| sent.arrival.flow = n % flows);
        (1..=4).for_each(|host| all.extend(upload(host, bandwidth.scaled(1, 3), end)));
        let mut rig = rig(
            bandwidth,
            call_rate.map(|rate| (Attr::CallRate, rate)).as_slice(),
        );
        play(&mut rig, &mut all);
        let part = carried(of_host(&rig, 0), from, end) / bandwidth.0 as f64;
        assert!((part - due).abs() < 0.03, "{flows} at {percent}%: {part}");
    }
}

/// Two hosts want 10 Mbit/s. The flood keeps `call_rate`, and a stream that fits its host's half keeps
/// all of itself, although a third host has made it lose packets for a while.
#[test]
fn only_a_flood_shares_its_hosts_part_with_that_hosts_uploads() {
    let (bandwidth, from, end) = (Rate(1_250_000), SECOND.times(7), SECOND.times(10));
    for (percent, due) in [(80, 0.3), (45, 0.45)] {
        let rate = bandwidth.scaled(percent, 100);
        let mut all = udp(0, EF, 1200, rate, Nanos::ZERO, end);
        for (host, end) in [(0, end), (1, end), (2, SECOND.times(3))] {
            all.extend(upload(host, bandwidth.scaled(1, 2), end));
        }
        let mut rig = rig(bandwidth, &[(Attr::Memlimit, 1 << 19)]);
        play(&mut rig, &mut all);
        assert!(of_flow(&rig, 0).any(|fate| fate.delay().is_none()));
        let part = carried(of_flow(&rig, 0), from, end) / bandwidth.0 as f64;
        assert!((part - due).abs() < 0.01, "{percent}%: {part}");
    }
}

#[test]
fn a_host_gains_nothing_by_many_flows_that_each_build_no_queue() {
    let (bandwidth, from, end) = (Rate(1_250_000), SECOND.times(2), SECOND.times(5));
    let mut all = udp(1 << 16, 0, 1200, bandwidth, Nanos::ZERO, end);
    (all.iter_mut().zip(0..)).for_each(|(sent, n)| sent.arrival.flow += n % 200);
    all.extend(Video::new(0, Rate(250_000), end).packets(&mut Rng::with_seed(1)));
    all.extend(upload(2, bandwidth, end));
    let mut rig = rig(bandwidth, &[]);
    play(&mut rig, &mut all);
    promises::flows_in_order(&rig.fates);
    let [many, one] = [1, 2].map(|host| carried(of_host(&rig, host), from, end));
    assert!((many / one - 1.0).abs() < 0.05, "{many} {one}");
    assert_eq!(whole_and_cut(&rig.fates, &all).0, 1.0);
}

/// The flood has tiny packets, or large ones, from one host or a hundred.
#[test]
fn a_marked_flood_neither_stops_best_effort_nor_takes_what_is_sparse() {
    for (hosts, length) in [(1, 1242), (20, 1242), (100, 1242), (10, 60)] {
        let (bandwidth, end) = (Rate(1_250_000), SECOND.times(4));
        let mut all = upload(200, bandwidth.scaled(1, 2), end);
        for host in 1..=hosts {
            let rate = bandwidth.scaled(2, hosts.into());
            let start = SECOND
                + rate
                    .time(Bytes(length.into()))
                    .scaled(host.into(), hosts.into());
            all.extend(udp(host << 16, EF, length, rate, start, end));
        }
        let (query, hello, voice) = (201 << 16, 202 << 16, 203 << 16);
        all.extend(udp(query, 0, 80, Rate(1600), Nanos::ZERO, end));
        all.extend(dressed(
            paced(hello, 48, 90, Rate(60), Nanos::ZERO, end),
            &[],
        ));
        all.extend(udp(voice, EF, 120, Rate(6000), Nanos::ZERO, end));
        let mut rig = rig(bandwidth, &[(Attr::Memlimit, 1 << 20)]);
        play(&mut rig, &mut all);
        let sent = of_host(&rig, 200).filter(|fate| fate.delay().is_some());
        let times = Vec::from_iter(sent.map(|fate| fate.time));
        let pause = times.windows(2).map(|two| two[1] - two[0]).max().unwrap();
        assert!(pause <= Nanos::from_millis(150), "{hosts}: {pause:?}");
        for (flow, millis) in [(query, 120), (hello, 100), (voice, 100)] {
            assert!(
                worst(&rig, flow, Nanos::ZERO) <= Nanos::from_millis(millis),
                "{hosts}: {flow:#x}"
            );
        }
    }
}

/// Phones take 60% of the link, and video and an upload want the rest. Beyond the table of flows,
/// the last phones are best effort, in which each host still has its equal part.
#[test]
fn every_voice_of_a_large_office_gets_through() {
    for phones in [220, 1000, 2000] {
        let (bandwidth, end) = (Rate(u64::from(phones) * 8500), SECOND.times(3));
        let random = &mut Rng::with_seed(1);
        let mut all = upload(1, bandwidth.scaled(1, 2), end);
        (2..6).for_each(|host| {
            all.extend(Video::new(host << 16, bandwidth.scaled(1, 8), end).packets(random))
        });
        for phone in 10..10 + phones {
            let (flow, start) = (
                (phone << 16) | u32::from(random.u16(..)),
                Nanos(random.u64(..20_000_000)),
            );
            all.extend(udp(flow, EF, 102, Rate(5100), start, end));
        }
        let mut rig = rig(bandwidth, &[]);
        play(&mut rig, &mut all);
        promises::flows_in_order(&rig.fates);
        let voices = rig.fates.iter().filter(|fate| fate.packet.flow >> 16 >= 10);
        for fate in voices.filter(|fate| fate.packet.note.arrived.0 >= 1_500_000_000) {
            assert!(
                fate.delay().is_some_and(|delay| delay.0 <= 100_000_000),
                "{phones}: {fate:?}"
            );
            assert!(
                phones > 1000 || fate.class() == Class::Conformant,
                "{fate:?}"
            );
        }
    }
}

#[test]
fn cs1_is_not_trusted_on_a_download_nor_any_mark_if_all_are_to_be_ignored() {
    let (bandwidth, end) = (Rate(1_250_000), SECOND.times(3));
    let ignoring = [(Attr::Realtime, 0), (Attr::Excess, 0), (Attr::Detect, 1)];
    let asked = [(Attr::Ingress, 1), (Attr::Background, dscp::BACKGROUND)];
    for (options, mark, due) in [
        (&[][..], 8, 0.05),
        (&[(Attr::Ingress, 1)], 8, 0.5),
        (&[(Attr::Ingress, 1)], 1, 0.05),
        (&ignoring, 8, 0.5),
        (&ignoring, 1, 0.5),
        (&asked, 8, 0.05),
    ] {
        let mut rig = rig(bandwidth, options);
        let marked = udp(0, mark, 1514, bandwidth, Nanos::ZERO, end);
        play(&mut rig, &mut [marked, upload(1, bandwidth, end)].concat());
        let [marked, other] = [0, 1].map(|host| carried(of_host(&rig, host), SECOND, end));
        assert!(
            (marked / (marked + other) - due).abs() < 0.01,
            "{options:?} {mark}"
        );
    }
}
