// SPDX-License-Identifier: GPL-2.0

//! Video calls that cannot be read are found by their sizes and times, and bulk traffic is not.

use crate::common::flows::{carried, paced};
use crate::common::media::{dressed, play, whole_and_cut, Sent, Video};
use crate::common::{bytes, for_seeds, Arrival, Fate, Numbered, Rig};
use fastrand::Rng;
use intime_sched::{adq::Adq, Class, Nanos, Rate};
use intime_uapi::{flows::Why, stats::Counter, Attr, Values};

type AdqRig = Rig<Adq<Numbered>>;
/// Makes the headers of a tunnel's packet.
type Tunnel = fn(&mut Rng) -> Vec<u8>;

/// The tunnel's flow. Those of other hosts are above `OTHER`.
const FLOW: u32 = 1;
const OTHER: u32 = 1 << 16;
/// What a tunnel adds to a packet, and its longest.
const OVERHEAD: u32 = 60;
const FULL: u32 = 1494;

fn seconds(count: u64) -> Nanos {
    Nanos::from_millis(count * 1000)
}

fn kbit(count: u64) -> Rate {
    Rate(count * 125)
}

fn rig(line: Rate, options: &[(Attr, u64)]) -> AdqRig {
    let options = options.iter().copied().chain([(Attr::Bandwidth, line.0)]);
    AdqRig::new(&Values::from_iter(options))
}

fn ciphertext(start: &[u8], random: &mut Rng) -> Vec<u8> {
    let rest = Vec::from_iter((0..32).map(|_| random.u8(..)));
    bytes::udp(false, &[start, &rest].concat())
}

fn wireguard(random: &mut Rng) -> Vec<u8> {
    ciphertext(&[4, 0, 0, 0], random)
}

const TUNNELS: &[(&str, Tunnel)] = &[
    ("WireGuard", wireguard),
    ("OpenVPN", |random| ciphertext(&[0x48, 0, 0, 1], random)),
    ("ESP", |_| bytes::esp(false)),
    ("ESP in IPv6", |_| bytes::esp(true)),
    ("ESP in UDP, whose index looks like RTP", |random| {
        ciphertext(&[0x80, 96, 7, 7], random)
    }),
    ("QUIC", |random| ciphertext(&[0x41, 1, 2, 3, 4], random)),
    ("random bytes", |random| ciphertext(&[], random)),
    ("TURN over TCP", |_| bytes::tcp_to(3478)),
    ("TURN over TLS", |_| bytes::tcp_to(5349)),
];

/// Puts packets in the tunnel, which pads them to blocks.
fn seal(packets: Vec<Sent>, tunnel: Tunnel, random: &mut Rng) -> Vec<Sent> {
    let seal = |mut sent: Sent| {
        sent.arrival.length = (sent.arrival.length.next_multiple_of(16) + OVERHEAD).min(FULL);
        (sent.arrival.flow, sent.bytes) = (FLOW, tunnel(random));
        sent
    };
    packets.into_iter().map(seal).collect()
}

fn video(rate: Rate, end: Nanos) -> Video {
    Video {
        dscp: 0,
        start: Some(Nanos::ZERO),
        ..Video::new(FLOW, rate, end)
    }
}

/// A call whose voice lasts until `muted`.
fn call(rate: Rate, muted: Nanos, end: Nanos, random: &mut Rng) -> Vec<Sent> {
    [video(rate, end).packets(random), video(rate, muted).voice()].concat()
}

/// Packets of one length, evenly paced.
fn stream(flow: u32, length: u32, rate: Rate, start: Nanos, end: Nanos) -> Vec<Sent> {
    dressed(paced(flow, 0, length, rate, start, end), &bytes::tcp())
}

/// Four uploads of one host, which together offer all of the line.
fn uploads(host: u32, line: Rate, end: Nanos) -> Vec<Sent> {
    let each = |flow| stream(host + flow, 1514, line.scaled(1, 4), Nanos::ZERO, end);
    (2..6).flat_map(each).collect()
}

/// The fates of the tunnel's packets that were offered from `start` to `end`.
fn offered<'a>(rig: &'a AdqRig, all: &[Sent], start: Nanos, end: Nanos) -> Vec<&'a Fate> {
    let is_wanted = |Arrival { flow, time, .. }| flow == FLOW && (start..end).contains(&time);
    let wanted = |fate: &&Fate| is_wanted(all[fate.packet.tag].arrival);
    let fates = Vec::from_iter(rig.fates.iter().filter(wanted));
    assert!(!fates.is_empty());
    fates
}

fn is_real_time(fate: &&Fate) -> bool {
    fate.class() != Class::BestEffort
}

fn calls_found(rig: &AdqRig) -> u64 {
    rig.pipeline.ledger().total(Counter::CallsFound)
}

#[test]
fn a_call_is_found_in_each_tunnel_within_three_seconds_and_stays_so_when_muted() {
    for_seeds(6, |random| {
        for &(name, tunnel) in TUNNELS {
            let (rate, end) = (kbit(random.u64(200..2500)), seconds(20));
            let mut all = seal(call(rate, seconds(4), end, random), tunnel, random);
            let mut rig = rig(kbit(10_000), &[]);
            play(&mut rig, &mut all);
            let fates = offered(&rig, &all, seconds(3), end);
            assert!(fates.iter().all(is_real_time), "{name} at {rate:?}");
            let mut listed = Vec::new();
            rig.pipeline.flows(end, |flow| listed.push(flow.why));
            assert_eq!(listed, [Why::Conduct], "{name}");
        }
    });
}

#[test]
fn one_that_has_no_voice_takes_five_seconds() {
    for_seeds(20, |random| {
        let (rate, end) = (kbit(random.u64(200..2500)), seconds(10));
        let mut all = seal(video(rate, end).packets(random), wireguard, random);
        let mut rig = rig(kbit(10_000), &[]);
        play(&mut rig, &mut all);
        assert!(!offered(&rig, &all, seconds(0), seconds(4))
            .iter()
            .any(is_real_time));
        assert!(offered(&rig, &all, seconds(5), end)
            .iter()
            .all(is_real_time));
    });
}

#[test]
fn a_call_that_turns_opaque_after_its_handshake_is_found() {
    for_seeds(20, |random| {
        let (rate, end) = (kbit(random.u64(200..2500)), seconds(12));
        let opaque: Tunnel = |random| ciphertext(&[], random);
        let mut all = seal(call(rate, end, end, random), opaque, random);
        let request = [&[0, 1, 0, 0, 0x21, 0x12, 0xa4, 0x42][..], &[0; 12]].concat();
        let consent = paced(FLOW, 0, 100, Rate(100), Nanos::ZERO, end);
        all.splice(..0, dressed(consent, &bytes::udp(false, &request)));
        let mut rig = rig(kbit(10_000), &[]);
        play(&mut rig, &mut all);
        assert!(offered(&rig, &all, seconds(3), end)
            .iter()
            .all(is_real_time));
    });
}

#[test]
fn its_pictures_then_get_through_its_own_hosts_uploads() {
    let whole = |options: &[(Attr, u64)]| {
        let (line, end, random) = (kbit(3000), seconds(30), &mut Rng::with_seed(1));
        let mut all = seal(call(kbit(1500), end, end, random), wireguard, random);
        all.extend(uploads(0, line, end));
        let mut rig = rig(line, options);
        play(&mut rig, &mut all);
        let fates = Vec::from_iter(offered(&rig, &all, seconds(5), end).into_iter().cloned());
        let in_time = |fate: &Fate| fate.delay().is_some_and(|d| d <= Nanos::from_millis(100));
        (whole_and_cut(&fates, &all).0, fates.iter().all(in_time))
    };
    assert_eq!(whole(&[]), (1.0, true));
    assert!(whole(&[(Attr::Detect, 0)]).0 < 0.5);
}

#[test]
fn bulk_is_not_found_whatever_beats_beside_it() {
    let (start, end) = (Nanos::ZERO, seconds(15));
    for_seeds(10, |random| {
        let rate = kbit(random.u64(200..8000));
        let upload = stream(FLOW, 1514, rate, start, end);
        let acknowledgements = stream(FLOW, 66, rate.scaled(1, 40), start, end);
        let voice = video(rate, end).voice();
        // Each write ends with a short packet, which the next follows at once.
        let mut writes = upload.clone();
        (writes.iter_mut().step_by(11))
            .for_each(|sent| sent.arrival.length = random.u32(400..1400));
        let quic = stream(FLOW, 1242, rate, start, end);
        for (name, parts) in [
            ("an upload", vec![&upload]),
            ("acknowledgements", vec![&acknowledgements]),
            ("both ways", vec![&upload, &acknowledgements]),
            ("an upload and voice", vec![&upload, &voice]),
            ("writes and voice", vec![&writes, &voice]),
            ("QUIC and voice", vec![&quic, &voice]),
            ("two lengths and voice", vec![&upload, &quic, &voice]),
        ] {
            let inside = parts.into_iter().flatten().cloned().collect();
            let mut rig = rig(kbit(20_000), &[]);
            play(&mut rig, &mut seal(inside, wireguard, random));
            assert_eq!(calls_found(&rig), 0, "{name} at {rate:?}");
        }
    });
}

#[test]
fn other_tcp_is_not_listened_to_and_nothing_is_without_detect() {
    let https: Tunnel = |_| bytes::tcp_to(443);
    for (tunnel, detect, found) in [(https, 1, 0), (wireguard, 0, 0), (wireguard, 1, 1)] {
        let (end, random) = (seconds(8), &mut Rng::with_seed(1));
        let mut all = seal(call(kbit(1000), end, end, random), tunnel, random);
        let mut rig = rig(kbit(10_000), &[(Attr::Detect, detect)]);
        play(&mut rig, &mut all);
        assert_eq!(calls_found(&rig), found);
        assert_eq!(rig.fates.iter().any(|fate| is_real_time(&fate)), found == 1);
    }
}

/// The line is full throughout, so each change of class finds packets waiting.
#[test]
fn a_call_lapses_for_an_upload_in_its_tunnel_and_comes_back_all_in_order() {
    for_seeds(40, |random| {
        let (line, end) = (kbit(random.u64(2000..6000)), seconds(18));
        let began = seconds(6) + Nanos(random.u64(..500_000_000));
        let mut inside = call(line.scaled(random.u64(10..25), 100), end, end, random);
        let rate = line.scaled(random.u64(50..100), 100);
        inside.extend(stream(FLOW, 1514, rate, began, seconds(11)));
        let mut all = seal(inside, wireguard, random);
        all.extend(uploads(OTHER, line, end));
        let mut rig = rig(line, &[]);
        play(&mut rig, &mut all);

        assert!(offered(&rig, &all, seconds(3), began)
            .iter()
            .all(is_real_time));
        let shared = offered(&rig, &all, began + Nanos::from_millis(1700), seconds(11));
        assert!(!shared.iter().any(is_real_time));
        assert!(offered(&rig, &all, seconds(15), end)
            .iter()
            .all(is_real_time));
        let sent = rig.sent().filter(|fate| fate.packet.flow == FLOW);
        let sent = Vec::from_iter(sent);
        let wrong = sent
            .windows(2)
            .find(|two| two[0].packet.tag > two[1].packet.tag);
        assert!(wrong.is_none(), "{began:?}: {wrong:?}");
    });
}

#[test]
fn a_short_transfer_rides_along_and_a_long_one_costs_the_call_no_packet_before_it_lapses() {
    for_seeds(20, |random| {
        for (packets, lapses) in [(10, false), (100, true)] {
            let (began, end) = (seconds(5) + Nanos(random.u64(..500_000_000)), seconds(7));
            let mut inside = call(kbit(1500), end, end, random);
            let lasts = Nanos::from_millis(packets);
            inside.extend(stream(FLOW, 1514, kbit(12_000), began, began + lasts));
            let mut all = seal(inside, wireguard, random);
            let mut rig = rig(kbit(3000), &[]);
            play(&mut rig, &mut all);
            let after = offered(&rig, &all, began + lasts, end);
            assert!(after.iter().all(|fate| is_real_time(fate) != lapses));
            let mut real_time = rig.fates.iter().filter(is_real_time);
            assert!(real_time.all(|fate| fate.delay().is_some()));
        }
    });
}

#[test]
fn a_call_that_has_ended_lapses_although_its_tunnel_goes_on() {
    let (ended, end, random) = (seconds(5), seconds(20), &mut Rng::with_seed(1));
    let mut inside = call(kbit(1000), ended, ended, random);
    inside.extend(stream(FLOW, 66, kbit(100), Nanos::ZERO, end));
    let mut all = seal(inside, wireguard, random);
    let mut rig = rig(kbit(10_000), &[]);
    play(&mut rig, &mut all);
    assert!(offered(&rig, &all, seconds(3), ended)
        .iter()
        .all(is_real_time));
    assert!(!offered(&rig, &all, seconds(16), end)
        .iter()
        .any(is_real_time));
    rig.pipeline.flows(end, |flow| panic!("{flow:?} is listed"));
}

#[test]
fn what_passes_for_a_call_gets_no_more_than_call_rate() {
    let (line, end, random) = (kbit(10_000), seconds(20), &mut Rng::with_seed(1));
    let each = |_| call(kbit(2000), end, end, random);
    let mut inside = Vec::from_iter((0..5).flat_map(each));
    inside.sort_by_key(|sent| sent.arrival.time);
    let mut all = seal(inside, wireguard, random);
    all.extend((1..5).flat_map(|host| uploads(host * OTHER, line, end)));
    let mut rig = rig(line, &[]);
    play(&mut rig, &mut all);
    let fates = offered(&rig, &all, seconds(8), end);
    assert!(fates.iter().all(is_real_time));
    assert!(carried(fates.into_iter(), seconds(8), end) < 1.03 * kbit(3000).0 as f64);
}

#[test]
fn thousands_of_bulk_flows_neither_keep_a_call_out_nor_push_it_out() {
    let (end, random) = (seconds(10), &mut Rng::with_seed(1));
    let mut all = seal(call(kbit(1000), end, end, random), wireguard, random);
    all.retain(|sent| sent.arrival.time >= seconds(2));
    let mut crowd = paced(0, 0, 1400, kbit(30_000), Nanos::ZERO, end);
    (crowd.iter_mut()).for_each(|arrival| arrival.flow = OTHER + random.u32(..2000));
    all.extend(dressed(crowd, &wireguard(random)));
    let mut rig = rig(kbit(50_000), &[]);
    play(&mut rig, &mut all);
    assert!(offered(&rig, &all, seconds(6), end)
        .iter()
        .all(is_real_time));
    assert_eq!(calls_found(&rig), 1);
}
