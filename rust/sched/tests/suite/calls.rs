// SPDX-License-Identifier: GPL-2.0

//! Calls as real programs send them, on the default line.

use crate::common::flows::{carried, paced};
use crate::common::media::{dressed, play, whole_and_cut, Sent, Video, Wrapper};
use crate::common::{
    bytes, for_seeds, promises, random, Arrival, Fate, Numbered, Rig, DSCP, SECOND,
};
use fastrand::Rng;
use intime_sched::{adq::Adq, Bytes, Class, Nanos, Rate};
use intime_uapi::{stats::Counter, Attr, Values};

type AdqRig = Rig<Adq<Numbered>>;

const EF: u8 = DSCP[0];
/// The flow of best effort.
const BULK: u32 = 99 << 16;

fn line(bandwidth: Rate) -> Values {
    Values::from_iter([(Attr::Bandwidth, bandwidth.0)])
}

fn upload(bandwidth: Rate, end: Nanos) -> Vec<Sent> {
    dressed(
        paced(BULK, 0, 1514, bandwidth, Nanos::ZERO, end),
        &bytes::tcp(),
    )
}

fn of_flow(rig: &AdqRig, flow: u32) -> impl Iterator<Item = &Fate> {
    (rig.fates.iter()).filter(move |fate| fate.packet.flow == flow)
}

/// TURN's Send indication, with the peer's address before the data.
fn indication(inner: &[u8]) -> Vec<u8> {
    let peer = [0, 0x12, 0, 8, 0, 1, 2, 3, 4, 5, 6, 7];
    let attributes = [&peer[..], &[0, 0x13, 0, inner.len() as u8], inner].concat();
    let start = [0, 0x16, 0, attributes.len() as u8, 0x21, 0x12, 0xa4, 0x42];
    [&start[..], &[9; 12], &attributes].concat()
}

/// An encoder that has fallen behind with a key picture sends the next one at once.
#[test]
fn the_picture_behind_a_key_picture_goes_if_it_fits() {
    let mut rig = AdqRig::new(&line(Rate(500_000)));
    let usual = (0..20).map(|number| (number * 33, 9));
    let mut sequence = 0;
    for (millis, packets) in usual.chain([(693, 34), (700, 5)]) {
        for index in 1..=packets {
            let time = Nanos::from_millis(millis) + Nanos(index * 100_000);
            sequence += 1;
            let header = bytes::rtp(1, sequence, millis as u32 * 90, index == packets);
            rig.offer_bytes(
                &Arrival::plain(time, 1254, EF, 0),
                &bytes::udp(false, &header),
            );
        }
    }
    rig.finish();
    assert_eq!(rig.sent().count(), usize::from(sequence));
    promises::in_time(&rig.fates, &rig.shown);
}

/// The model is the same call with no flood.
#[test]
fn a_flood_delays_neither_a_key_picture_nor_the_pictures_after_it() {
    let (bandwidth, end) = (Rate(1_250_000), SECOND.times(5));
    let [alone, flooded] = [false, true].map(|is_flooded| {
        // This flow begins with a key picture.
        let video = Video {
            key: 5,
            start: Some(SECOND),
            ..Video::new(53, Rate(250_000), end)
        };
        let mut all = video.packets(&mut Rng::with_seed(1));
        all.extend(upload(bandwidth, end));
        let voice = paced(1, EF, 214, Rate(10_700), SECOND, end);
        all.extend(dressed(voice, &[]));
        let flood = paced(BULK + 1, EF, 1514, Rate(1_000_000), Nanos::ZERO, end);
        all.extend(dressed(flood, &[]).into_iter().filter(|_| is_flooded));
        let mut rig = AdqRig::new(&line(bandwidth));
        play(&mut rig, &mut all);
        let delays = of_flow(&rig, 53).map(|fate| fate.delay().unwrap());
        delays.max().unwrap()
    });
    assert!(flooded <= alone.scaled(5, 4), "{flooded:?} {alone:?}");
}

/// Promise 7, for `calls` that together want over three quarters of the link. The model drops whole
/// pictures and nothing else, so its part of them is the part of the bytes that `rate` carries.
fn keep_whole_pictures(bandwidth: Rate, mut calls: Vec<Sent>, end: Nanos) {
    let mut given = line(bandwidth);
    given.set(Attr::CallRate, 0);
    let mut rig = AdqRig::new(&given);
    let offered: u32 = calls.iter().map(|sent| sent.arrival.length).sum();
    calls.extend(upload(bandwidth, end));
    play(&mut rig, &mut calls);
    promises::in_time(&rig.fates, &rig.shown);
    promises::flows_in_order(&rig.fates);

    let ideal = bandwidth.bytes(end).0 as f64 * 0.75 / f64::from(offered);
    let (whole, cut) = whole_and_cut(&rig.fates, &calls);
    assert!(
        whole >= ideal * 0.93 && cut <= 0.02,
        "{whole} of {ideal}; {cut} cut"
    );
    let voice = Vec::from_iter(rig.fates.iter().filter(|fate| fate.packet.length == 150));
    let lost = voice.iter().filter(|fate| fate.delay().is_none()).count();
    assert!(
        lost * 100 <= voice.len(),
        "{lost} of {} of the voice lost",
        voice.len()
    );
    let pictures =
        std::collections::HashSet::<_>::from_iter(calls.iter().filter_map(|sent| sent.picture));
    let counted = rig.pipeline.ledger().total(Counter::PicturesLost) as f64;
    assert!(
        (counted / pictures.len() as f64 - (1.0 - whole)).abs() < 0.01,
        "{counted} of {}, {whole}",
        pictures.len()
    );
}

#[test]
fn calls_that_do_not_fit_lose_whole_pictures_and_keep_their_voice() {
    for_seeds(40, |random| {
        let bandwidth = Rate(random::spread(random, 800_000, 2_500_000));
        let (count, load, end) = (random.u32(3..=6), random.u64(90..=160), SECOND.times(8));
        let (kind, host) = (random.usize(..3), [0, 1 << 16][random.usize(..2)]);
        let mut calls = Vec::new();
        for index in 0..count {
            let rate = bandwidth.scaled(load, 100 * u64::from(count));
            let mut video = Video::new(index * (host + 7), rate, end);
            let wrappers: [Wrapper; 3] = [|_| vec![0; 32], <[u8]>::to_vec, indication];
            video.wrap = wrappers[kind];
            calls.extend(video.packets(random));
            calls.extend(video.voice().into_iter().filter(|_| kind != 0));
        }
        keep_whole_pictures(bandwidth, calls, end);
    });
}

#[test]
fn sources_that_interleave_on_one_port_lose_whole_pictures() {
    for_seeds(20, |random| {
        let bandwidth = Rate(random::spread(random, 500_000, 2_500_000));
        let (count, load, end) = (random.u32(2..=5), random.u64(90..=130), SECOND.times(8));
        let video = Video {
            key: 2,
            gap: Nanos(330_000),
            start: Some(Nanos::ZERO),
            ..Video::new(0, bandwidth.scaled(load, 100 * u64::from(count)), end)
        };
        let layers = (1..=count).flat_map(|source| Video { source, ..video }.packets(random));
        keep_whole_pictures(bandwidth, layers.chain(video.voice()).collect(), end);
    });
}

/// The model is one plain queue, at the link's rate.
#[test]
fn nothing_is_dropped_that_a_plain_queue_would_deliver_in_time() {
    for_seeds(40, |random| {
        let (bandwidth, end) = (
            Rate(random::spread(random, 500_000, 5_000_000)),
            SECOND.times(5),
        );
        let (count, load) = (random.u32(1..=3), random.u64(60..=90));
        let mut all = Vec::new();
        for host in 0..count {
            let mut video = Video::new(
                host << 16,
                bandwidth.scaled(load, 100 * u64::from(count)),
                end,
            );
            video.key = random.u64(1..=3);
            all.extend(video.packets(random));
        }
        let little = bandwidth.scaled(random.u64(1..=5), 100);
        all.extend(dressed(paced(BULK, 0, 1200, little, Nanos::ZERO, end), &[]));
        let mut rig = AdqRig::new(&line(bandwidth));
        play(&mut rig, &mut all);

        let (mut free, mut worst) = (Nanos::ZERO, Nanos::ZERO);
        for Sent { arrival, .. } in &all {
            free = free.max(arrival.time) + bandwidth.time(Bytes(arrival.length.into()));
            worst = worst.max(free - arrival.time);
        }
        // What builds no queue passes video, and takes up to a twentieth of its time.
        assert!(
            worst > Nanos::from_millis(92) || rig.sent().count() == all.len(),
            "{worst:?}"
        );
    });
}

#[test]
fn a_call_beyond_its_part_hears_its_delay_grow_before_it_loses_anything() {
    for (bandwidth, over) in [(187_500, 5), (375_000, 3), (375_000, 10)] {
        let (bandwidth, end) = (Rate(bandwidth), SECOND.times(8));
        let rate = bandwidth.scaled(76 * (100 + over), 9500);
        let video = Video {
            key: 1,
            ..Video::new(0, rate, end)
        };
        let mut all = [
            video.packets(&mut Rng::with_seed(1)),
            upload(bandwidth, end),
        ]
        .concat();
        let mut rig = AdqRig::new(&line(bandwidth));
        play(&mut rig, &mut all);
        let first = |is: fn(&Fate) -> bool| {
            of_flow(&rig, 0)
                .find(|&fate| is(fate))
                .map(|fate| fate.time)
        };
        let delayed = first(|fate| fate.delay() > Some(Nanos::from_millis(55))).unwrap();
        let lost = first(|fate| fate.delay().is_none()).unwrap_or(end);
        assert!(
            lost - delayed > Nanos::from_millis(700),
            "{delayed:?} {lost:?}"
        );
    }
}

/// Video with no key pictures, at this percentage of the link.
fn steady(flow: u32, bandwidth: Rate, percent: u64, start: Nanos, end: Nanos) -> Video {
    Video {
        key: 1,
        start: Some(start),
        ..Video::new(flow, bandwidth.scaled(percent, 95), end)
    }
}

/// A browser needs 0.8 s to slow down. A plain queue at the part would pass 100 ms in half of that.
#[test]
fn a_sudden_excess_raises_a_calls_delay_no_faster_than_its_sender_can_follow() {
    let (bandwidth, early, end) = (Rate(375_000), Nanos::from_millis(1300), SECOND.times(2));
    let mut all = steady(0, bandwidth, 90, SECOND, end).packets(&mut Rng::with_seed(1));
    all.extend(upload(bandwidth, end));
    let mut rig = AdqRig::new(&line(bandwidth));
    play(&mut rig, &mut all);
    let worst = |until| {
        let fates = of_flow(&rig, 0).filter(|fate| fate.packet.note.arrived < until);
        fates.map(|fate| fate.delay().unwrap()).max().unwrap()
    };
    assert!(worst(early) < Nanos::from_millis(70), "{:?}", worst(early));
    assert!(worst(end) > worst(early) + Nanos::from_millis(20));
}

/// Their packets come paced, as a browser's do, so that their pictures overlap.
#[test]
fn calls_that_are_over_together_lose_nothing_while_they_can_borrow() {
    for_seeds(20, |random| {
        let (bandwidth, end) = (Rate(500_000), SECOND.times(4));
        let mut all = upload(bandwidth, end);
        for flow in 0..2 {
            let video = Video {
                gap: Nanos::from_millis(3),
                ..steady(flow, bandwidth, 40, Nanos(random.u64(..SECOND.0 / 30)), end)
            };
            all.extend(video.packets(random));
        }
        let mut rig = AdqRig::new(&line(bandwidth));
        play(&mut rig, &mut all);
        let lost = (0..2).flat_map(|flow| of_flow(&rig, flow));
        assert_eq!(lost.filter(|fate| fate.delay().is_none()).count(), 0);
    });
}

#[test]
fn a_call_gives_up_an_idle_link_gradually_but_wholly() {
    let (bandwidth, start, end) = (Rate(375_000), SECOND.times(3), SECOND.times(12));
    let mut all = steady(0, bandwidth, 90, Nanos::ZERO, end).packets(&mut Rng::with_seed(1));
    all.extend((upload(bandwidth, end).into_iter()).filter(|sent| sent.arrival.time >= start));
    let mut rig = AdqRig::new(&line(bandwidth));
    play(&mut rig, &mut all);
    let lost = of_flow(&rig, 0)
        .find(|fate| fate.delay().is_none())
        .unwrap();
    assert!(lost.time > start + SECOND.times(3), "{:?}", lost.time);
    let part = |from, until| carried(of_flow(&rig, BULK), from, until) / bandwidth.0 as f64;
    assert!(part(start, start + SECOND) > 0.06);
    assert!(part(start + SECOND.times(5), end) > 0.23);
}

#[test]
fn a_file_on_a_data_channel_is_best_effort_and_costs_the_call_nothing() {
    for_seeds(10, |random| {
        let (bandwidth, end) = (
            Rate(random::spread(random, 375_000, 2_500_000)),
            SECOND.times(4),
        );
        let video = Video {
            dscp: [0, EF][random.usize(..2)],
            start: Some(Nanos::ZERO),
            ..Video::new(0, bandwidth.scaled(1, 5), end)
        };
        let file = paced(0, video.dscp, 1300, bandwidth, SECOND, end);
        let file = dressed(file, &bytes::udp(false, &[23, 0xfe, 0xfd, 0, 1, 0, 0, 0]));
        let mut all = [
            video.packets(random),
            video.voice(),
            file,
            upload(bandwidth, end),
        ]
        .concat();
        let mut rig = AdqRig::new(&line(bandwidth));
        play(&mut rig, &mut all);
        let (file, call): (Vec<_>, Vec<_>) =
            of_flow(&rig, 0).partition(|fate| fate.packet.length == 1300);
        assert!(call
            .iter()
            .all(|fate| fate.delay().is_some_and(|delay| delay.0 < 50_000_000)));
        assert!(
            file.iter()
                .filter(|fate| fate.class() != Class::BestEffort)
                .count()
                <= 3
        );
        let [file, other] = [file, of_flow(&rig, BULK).collect()]
            .map(|fates| carried(fates.into_iter(), SECOND.times(2), end));
        assert!((file / other - 1.0).abs() < 0.05, "{file} {other}");
    });
}

#[test]
fn a_call_that_offers_ecn_is_marked_before_it_loses_anything() {
    // ECT(1) and ECT(0), and the wait beyond which each is marked.
    for (field, threshold) in [(1, 4_844_800), (2, 50_000_000)] {
        let (bandwidth, end) = (Rate(625_000), SECOND.times(3));
        let mut call = dressed(
            paced(0, EF, 1200, Rate(450_000), Nanos::ZERO, end),
            &bytes::udp(false, &[0; 8]),
        );
        for sent in &mut call {
            (sent.arrival.ecn, sent.bytes[1]) = (true, field);
        }
        let mut rig = AdqRig::new(&line(bandwidth));
        play(&mut rig, &mut [call, upload(bandwidth, end)].concat());
        let before_loss = of_flow(&rig, 0).take_while(|fate| fate.delay().is_some());
        assert!(before_loss.filter(|fate| fate.packet.congested).count() > 50);
        assert!(of_flow(&rig, 0).any(|fate| fate.delay().is_none()));
        for fate in of_flow(&rig, 0).filter(|fate| fate.delay().is_some()) {
            let waited = fate.time - fate.packet.note.arrived;
            assert_eq!(fate.packet.congested, waited.0 > threshold, "{fate:?}");
        }
    }
}

/// That is four packets in each `video_delay`, and at most a third of what the call leaves.
#[test]
fn downloads_leave_headroom_for_as_long_as_a_video_call_runs() {
    for (bandwidth, during) in [(200_000, 2.0 / 3.0), (700_000, 1.0 - 60_560.0 / 600_000.0)] {
        let (bandwidth, end) = (Rate(bandwidth), SECOND.times(8));
        let video = Video::new(0, Rate(100_000), SECOND.times(4));
        let mut download = upload(bandwidth, end);
        // Marks, in place of drops that `ingress` would make up for.
        download.iter_mut().for_each(|sent| sent.arrival.ecn = true);
        let mut given = line(bandwidth);
        given.set(Attr::Ingress, 1);
        let mut rig = AdqRig::new(&given);
        play(
            &mut rig,
            &mut [video.packets(&mut Rng::with_seed(1)), download].concat(),
        );
        let part = |from, to| {
            let [call, download] = [0, BULK]
                .map(|flow| carried(of_flow(&rig, flow), SECOND.times(from), SECOND.times(to)));
            download / (bandwidth.0 as f64 - call)
        };
        assert!(
            (part(1, 4) - during).abs() < 0.05,
            "{} of {during}",
            part(1, 4)
        );
        assert!(part(6, 8) > 0.99);
    }
}

#[test]
fn multicast_television_has_no_cap() {
    let (bandwidth, end) = (Rate(2_500_000), SECOND.times(3));
    for (group, sent) in [(239, 1.0), (203, 0.5)] {
        let mut bytes = bytes::udp(false, &[0x47; 8]);
        bytes[16] = group;
        let mut all = dressed(
            paced(0, 34, 1358, Rate(1_250_000), Nanos::ZERO, end),
            &bytes,
        );
        for host in 1..=3 {
            all.extend(dressed(
                paced(host << 16, 0, 1514, bandwidth, Nanos::ZERO, end),
                &[],
            ));
        }
        let mut rig = AdqRig::new(&line(bandwidth));
        play(&mut rig, &mut all);
        let part = carried(of_flow(&rig, 0), SECOND, end) / 1.25e6;
        assert!((part - sent).abs() < 0.02, "{group}: {part}");
    }
}
