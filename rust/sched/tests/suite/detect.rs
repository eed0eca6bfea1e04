// SPDX-License-Identifier: GPL-2.0

//! Unmarked calls are found by their signs, and nothing else is.

use crate::common::{bytes, for_seeds, Arrival, Numbered, Rig};
use fastrand::Rng;
use intime_sched::adq::Adq;
use intime_sched::{Class, Nanos};
use intime_uapi::{flows::Why, stats::Counter, Attr, Values};

type AdqRig = Rig<Adq<Numbered>>;
/// Makes a flow's Nth payload.
type Protocol = fn(u16, &mut Rng) -> Vec<u8>;

fn rig(options: &[(Attr, u64)]) -> AdqRig {
    let options = options.iter().copied();
    AdqRig::new(&Values::from_iter(
        options.chain([(Attr::Bandwidth, 1_250_000)]),
    ))
}

fn send(rig: &mut AdqRig, micros: u64, flow: u32, v6: bool, payload: &[u8]) {
    let bytes = bytes::udp(v6, payload);
    let arrival = Arrival::plain(Nanos::from_micros(micros), bytes.len() as u32 + 14, 0, flow);
    rig.offer_bytes(&arrival, &bytes);
}

/// Which packets of a flow were real-time, in the order they came.
fn verdicts(rig: &AdqRig, flow: u32) -> Vec<bool> {
    let mut fates = Vec::from_iter(rig.fates.iter().filter(|fate| fate.packet.flow == flow));
    fates.sort_by_key(|fate| fate.packet.tag);
    Vec::from_iter(fates.iter().map(|fate| fate.class() != Class::BestEffort))
}

fn play(protocol: Protocol, count: u16, random: &mut Rng) -> Vec<bool> {
    let (mut rig, v6) = (rig(&[]), random.bool());
    for n in 0..count {
        send(&mut rig, u64::from(n) * 20_000, 1, v6, &protocol(n, random));
    }
    rig.finish();
    verdicts(&rig, 1)
}

/// `start`, and random bytes after it.
fn sealed(start: &[u8], random: &mut Rng) -> Vec<u8> {
    let more = Vec::from_iter((0..random.usize(8..60) * 4).map(|_| random.u8(..)));
    [start, &more].concat()
}

fn rtp(n: u16, _: &mut Rng) -> Vec<u8> {
    bytes::rtp(
        0x1234_5678,
        n.wrapping_add(65_530),
        u32::from(n) * 160,
        false,
    )
}

fn stun(_: u16, random: &mut Rng) -> Vec<u8> {
    let mut message = sealed(&[0, 1, 0, 0, 0x21, 0x12, 0xa4, 0x42], random);
    message[3] = (message.len() - 20) as u8;
    message
}

fn dtls(n: u16, random: &mut Rng) -> Vec<u8> {
    let [high, low] = n.to_be_bytes();
    sealed(&[23, 0xfe, 0xfd, 0, 1, 0, 0, 0, 0, high, low], random)
}

fn channel(inner: &[u8]) -> Vec<u8> {
    let mut message = [&[0x40, 1, 0, inner.len() as u8], inner].concat();
    message.resize(message.len().next_multiple_of(4), 0);
    message
}

/// Zoom's header of this kind and length, around RTP.
fn zoom(kind: u8, length: usize, n: u16, random: &mut Rng) -> Vec<u8> {
    let mut header = vec![0; length];
    header[0] = kind;
    if length == 24 {
        header[20] = 2;
    }
    [header, rtp(n, random)].concat()
}

/// Each with the packet by which it must be found, counted from 1.
const CALLS: &[(&str, Protocol, usize)] = &[
    ("a SIP phone", rtp, 2),
    (
        "RTP that loses every other packet",
        |n, random| rtp(n * 2, random),
        2,
    ),
    (
        "a mixer, which names its sources",
        |n, random| sealed(&[&[0x82], &rtp(n, random)[1..12]].concat(), random),
        3,
    ),
    (
        "three streams in turn",
        |n, _| bytes::rtp(u32::from(n % 3) << 8, n / 3, 0, false),
        7,
    ),
    (
        "eight streams in turn",
        |n, _| bytes::rtp(u32::from(n % 8) << 8, n / 8, 0, false),
        9,
    ),
    (
        "SRTP with header extensions",
        |n, random| {
            let header = [&[0x90], &rtp(n, random)[1..12], &[0xbe, 0xde, 0, 1]].concat();
            sealed(&header, random)
        },
        1,
    ),
    (
        "WebRTC from its start",
        |n, random| match n {
            _ if n < 2 || n % 50 == 0 => stun(n, random),
            _ if n < 10 || n % 7 == 0 => dtls(n, random),
            _ if n % 5 == 0 => sealed(&[0x81, 200, 0, 6, 1, 2, 3, 4], random),
            _ => rtp(n, random),
        },
        1,
    ),
    (
        "a TURN channel",
        |n, random| channel(&rtp(n, random)[..31]),
        2,
    ),
    (
        "Microsoft's TURN",
        |n, random| {
            [
                &[0xff, 0x10, 0, 40, 1, 2, 3, 4, 5, 6, 7, 8],
                &rtp(n, random)[..],
            ]
            .concat()
        },
        2,
    ),
    ("Zoom's audio", |n, random| zoom(15, 19, n, random), 2),
    ("Zoom's video", |n, random| zoom(16, 24, n, random), 2),
    (
        "Zoom's shared screen",
        |n, random| zoom(30, 20, n, random),
        2,
    ),
    (
        "Zoom through a server",
        |n, random| {
            [
                &[5, 0, n as u8, 0, 0, 0, 0, 4],
                &zoom(16, 20, n, random)[..],
            ]
            .concat()
        },
        2,
    ),
];

const OTHERS: &[(&str, Protocol)] = &[
    ("random bytes", |_, random| sealed(&[], random)),
    ("QUIC", |_, random| {
        sealed(&[0x40 | random.u8(..64), 1, 2, 3, 4, 5, 6, 7, 8], random)
    }),
    ("WireGuard", |n, random| {
        sealed(
            &[4, 0, 0, 0, 9, 9, 9, 9, n as u8, (n >> 8) as u8, 0, 0],
            random,
        )
    }),
    ("OpenVPN", |n, random| {
        sealed(&[0x48, 0, 0, 1, 0, 0, (n >> 8) as u8, n as u8], random)
    }),
    ("ESP whose index looks like RTP", |n, random| {
        sealed(
            &[0x80, 96, 7, 7, 0, 0, (n >> 8) as u8, n as u8, 0, 0, 0, 0],
            random,
        )
    }),
    (
        "ESP whose ciphertext once looks like an extension",
        |n, random| {
            let start = [0x90, 96, 7, 7, 0, 0, (n >> 8) as u8, n as u8, 0, 0, 0, 0];
            sealed(
                &[&start[..], if n == 100 { &[0xbe, 0xde] } else { &[1, 2] }].concat(),
                random,
            )
        },
    ),
    ("ESP whose index looks like RTCP", |n, random| {
        sealed(&[0x80, 200, 0, 1, 0, 0, (n >> 8) as u8, n as u8], random)
    }),
    ("VXLAN around RTP", |n, random| {
        [&[8, 0, 0, 0, 0, 0, 1, 0], &[0; 42][..], &rtp(n, random)].concat()
    }),
    ("TFTP", |n, random| {
        sealed(&[0, 3, (n >> 8) as u8, n as u8], random)
    }),
    ("uTP", |n, random| {
        sealed(&[[1, 0x21][usize::from(n % 2)], 0, 0x53, 2], random)
    }),
    ("DNS answers", |n, random| {
        let code = [0x80, 0x83][random.usize(..2)];
        sealed(
            &[
                0x80 + (n >> 8) as u8,
                n as u8,
                0x81,
                code,
                0,
                1,
                0,
                1,
                0,
                0,
                0,
                1,
            ],
            random,
        )
    }),
    ("a file over WebRTC", |n, random| {
        if n % 200 == 0 {
            stun(n, random)
        } else {
            dtls(n, random)
        }
    }),
];

#[test]
fn each_kind_of_call_is_found_at_once_and_stays_found() {
    for_seeds(20, |random| {
        for &(name, protocol, by) in CALLS {
            let found = play(protocol, 1000, random);
            assert!(found[by - 1..].iter().all(|&is| is), "{name}: {found:?}");
        }
    });
}

#[test]
fn nothing_else_is() {
    for_seeds(20, |random| {
        for &(name, protocol) in OTHERS {
            let found = play(protocol, 2000, random)
                .into_iter()
                .filter(|&is| is)
                .count();
            let handshake = if name.contains("WebRTC") { 16 } else { 0 };
            assert_eq!(found, handshake, "{name}");
        }
    });
}

#[test]
fn a_flow_that_stops_looking_like_a_call_stops_being_one() {
    let nothing: Protocol = |n, random| {
        if n < 100 {
            rtp(n, random)
        } else {
            dtls(n, random)
        }
    };
    let stuck: Protocol = |n, random| rtp(n.min(100), random);
    for (protocol, most) in [(nothing, 164), (stuck, 602)] {
        let found = play(protocol, 1000, &mut Rng::with_seed(1));
        assert!(found[1..100].iter().all(|&is| is));
        assert!(found[most..].iter().all(|&is| !is));
    }
}

/// The link is full, so what the flow sent before it was found is still waiting.
#[test]
fn a_flow_that_changes_class_keeps_its_order() {
    for_seeds(200, |random| {
        let is_fifo = random.u8(..4) == 0;
        let mut rig = rig(&[(Attr::BestEffort, is_fifo.into())]);
        let before = if is_fifo { 0 } else { random.u16(..150) };
        for _ in 0..50 {
            send(&mut rig, 0, random.u32(2..10), false, &[0; 1400]);
        }
        for n in 0..before + 200 {
            let is_call = (before..before + 60).contains(&n);
            let payload = if is_call {
                rtp(n, random)
            } else {
                dtls(n, random)
            };
            send(&mut rig, u64::from(n) * 100, 1, false, &payload);
        }
        rig.finish();
        let sent = rig.sent().filter(|fate| fate.packet.flow == 1);
        let sent = Vec::from_iter(sent);
        let wrong = sent
            .windows(2)
            .find(|two| two[0].packet.tag > two[1].packet.tag);
        assert!(wrong.is_none(), "{before}: {wrong:?}");
        let found = verdicts(&rig, 1);
        assert!(found[usize::from(before) + 10] && !found[found.len() - 1]);
    });
}

#[test]
fn thousands_of_short_flows_neither_push_a_call_out_nor_keep_a_new_one_out() {
    let (mut rig, random) = (rig(&[]), &mut Rng::with_seed(1));
    for tick in 0..20_000u32 {
        let micros = u64::from(tick) * 200;
        for n in 0..2 {
            let protocol = [stun as Protocol, rtp][tick as usize % 2];
            send(
                &mut rig,
                micros,
                (1 << 16) + tick,
                false,
                &protocol(n, random),
            );
        }
        for (flow, start) in [(1, 0), (2, 10_000)] {
            if tick >= start && tick % 100 == 0 {
                send(
                    &mut rig,
                    micros,
                    flow,
                    false,
                    &rtp((tick / 100) as u16, random),
                );
            }
        }
    }
    rig.finish();
    assert!(verdicts(&rig, 1)[1..].iter().all(|&is| is));
    assert!(verdicts(&rig, 2)[10..].iter().all(|&is| is));
    let mut calls = rig.fates.iter().filter(|fate| fate.packet.flow <= 2);
    assert!(calls.all(|fate| fate.delay().is_some()));
}

#[test]
fn a_flood_of_noise_that_passes_for_rtp_does_not_keep_a_call_out() {
    let (mut rig, random) = (rig(&[]), &mut Rng::with_seed(1));
    for tick in 0..40_000u32 {
        let micros = u64::from(tick) * 10;
        let noise = sealed(&[0xa1, 50], random);
        send(&mut rig, micros, (1 << 16) + tick, false, &noise);
        if tick >= 20_000 && tick % 2000 == 0 {
            let voice = rtp((tick / 2000) as u16, random);
            send(&mut rig, micros, 1, false, &voice);
        }
    }
    rig.finish();
    assert_eq!(verdicts(&rig, 1)[1..], [true; 9]);
}

#[test]
fn faking_the_signs_gains_no_more_than_marking() {
    let carried = |dscp: u8| {
        let mut rig = rig(&[]);
        for n in 0..20_000u16 {
            let time = Nanos::from_micros(u64::from(n) * 400);
            let payload = if dscp == 0 {
                rtp(n, &mut Rng::new())
            } else {
                vec![0; 32]
            };
            rig.offer_bytes(
                &Arrival::plain(time, 1000, dscp, 1),
                &bytes::udp(false, &payload),
            );
            rig.offer(&Arrival::plain(time, 1000, 0, 1 << 16));
        }
        rig.finish();
        rig.sent().filter(|fate| fate.packet.flow == 1).count() as f64
    };
    assert!((0.98..1.01).contains(&(carried(0) / carried(46))));
}

#[test]
fn detect_follows_its_option_and_says_what_it_found() {
    use Attr::*;
    for (options, wanted) in [
        (&[][..], true),
        (&[(Detect, 0)], false),
        (&[(Realtime, 0)], false),
        (&[(Delay, 10_000)], false),
        (&[(Delay, 10_000), (Detect, 1)], true),
    ] {
        let mut rig = rig(options);
        for n in 0..50 {
            send(
                &mut rig,
                u64::from(n) * 20_000,
                1,
                true,
                &rtp(n, &mut Rng::new()),
            );
        }
        let counts =
            [Counter::Detected, Counter::CallsFound].map(|c| rig.pipeline.ledger().total(c));
        assert_eq!(counts, if wanted { [49, 1] } else { [0, 0] }, "{options:?}");
        let mut listed = Vec::new();
        let now = Nanos::from_millis(1000);
        (rig.pipeline).flows(now, |flow| {
            listed.push((flow.why, flow.ends.ports, flow.packets))
        });
        let expected = options.is_empty().then_some((Why::Signs, [5004, 3478], 49));
        assert_eq!(listed, Vec::from_iter(expected));
    }
}
