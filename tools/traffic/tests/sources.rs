// SPDX-License-Identifier: GPL-2.0

//! Sources make what their words say.

use intime_traffic::{schedule, Model, Packet, Sender, Source, Trace, HEADERS};
use std::sync::Arc;

fn packets(text: &str) -> Vec<Packet> {
    text.parse::<Sender>().unwrap().packets(0, 1).collect()
}

fn play(file: &[u8], options: &str) -> Vec<Packet> {
    let mut source: Source = format!("mpeg {options}").parse().unwrap();
    source.model = Model::Trace(Arc::new(Trace::parse(file).unwrap()));
    source.packets(0, 1).collect()
}

fn shape(packets: &[Packet]) -> Vec<(u64, u32)> {
    packets.iter().map(|p| (p.time / 1000, p.len)).collect()
}

#[test]
fn models_have_their_mean_rate() {
    for (text, headers, rate) in [
        ("constant rate 1mbit size 64-1514", 0, 1e6),
        ("poisson rate 1mbit flows 9", 0, 1e6),
        ("poisson rate 1mbit size 64-1514 mean 900", 0, 1e6),
        ("onoff rate 4mbit on 10ms off 30ms flows 5", 0, 1e6),
        ("mpeg", HEADERS, 614_400.0),
        ("mpeg rtp", HEADERS + 12, 614_400.0),
        ("encoder rate 2mbit key 2s keysize 25", HEADERS, 2e6),
        ("encoder rate 2mbit", HEADERS, 2e6),
        (
            "encoder rate 1mbit rtp fps 10 key 1s flows 3",
            HEADERS + 12,
            3e6,
        ),
        ("mpeg flows 14 access 2mbit", 0, 2e6),
    ] {
        let packets = packets(&format!("{text} start 100s stop 600s"));
        let bits: f64 = packets
            .iter()
            .map(|p| f64::from(p.len - headers) * 8.0)
            .sum();
        assert!((bits / 500.0 / rate - 1.0).abs() < 0.015, "{text}: {bits}");
        assert!(packets.is_sorted_by_key(|p| p.time), "{text}");
        assert!(packets[0].time >= 100_000_000_000, "{text}");
    }
}

#[test]
fn a_schedule_is_in_order_and_depends_on_the_seed_alone() {
    let source: Source = "poisson rate 1mbit stop 1s dscp EF ecn ect0"
        .parse()
        .unwrap();
    let run = |seed| schedule(&[source.clone(), source.clone()], seed).collect::<Vec<_>>();
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
    assert!(run(1).windows(2).all(|pair| pair[0].time < pair[1].time));
    assert!(run(1).iter().all(|p| (p.dscp, p.ecn) == (46, 2)));
}

#[test]
fn pictures_are_cut_looped_and_serialised() {
    let cut = play(b"2000\n0\n1", "stop 121ms");
    let expected = [
        (0, 1514),
        (0, 570),
        (80_000, 64),
        (120_000, 1514),
        (120_000, 570),
    ];
    assert_eq!(shape(&cut), expected);
    let picture = cut[4].picture.unwrap();
    assert_eq!((picture.number, picture.packets), (3, 2));

    let timed = play(b"0 U 0. 5.0 58\n1 U 0. 5.01 158", "access 8mbit stop 30ms");
    assert_eq!(shape(&timed), [(100, 100), (10_200, 200), (20_100, 100)]);
}

#[test]
fn copies_start_at_different_offsets() {
    let file: String = (100..1100).map(|size| size.to_string() + "\n").collect();
    let mut firsts = play(file.as_bytes(), "flows 5 fps 25 stop 40ms");
    firsts.dedup_by_key(|p| p.len);
    firsts.dedup_by_key(|p| p.time);
    assert_eq!(firsts.len(), 5);
}

#[test]
fn an_encoder_has_key_pictures_among_even_ones() {
    let mut sizes = [0.0; 601];
    for packet in packets("encoder rate 2400kbit key 2s stop 20s") {
        sizes[packet.picture.unwrap().number as usize] += f64::from(packet.len - HEADERS) / 1e4;
    }
    for (number, size) in sizes[..599].iter().enumerate() {
        let usual = if number % 60 == 0 {
            4.0..5.01
        } else {
            0.3..1.7
        };
        assert!(usual.contains(size), "picture {number}: {size}");
    }
}

#[test]
fn rtp_tells_flows_and_pictures_apart() {
    for (text, longest) in [
        ("encoder rate 2mbit rtp access 100mbit", 1254),
        ("mpeg size 500 rtp", 500),
        ("constant rate 1gbit rtp", 1514),
    ] {
        let sender: Sender = format!("{text} flows 2").parse().unwrap();
        let mut rtp = sender.rtp(0, 1).unwrap();
        let mut flows = [Vec::new(), Vec::new()];
        for packet in sender.packets(0, 1).take(2000) {
            let header = rtp.header(&packet);
            let word = |at: usize| u32::from_be_bytes(header[at..at + 4].try_into().unwrap());
            flows[usize::from(packet.flow)].push((packet, [0, 4, 8].map(word)));
        }
        assert_ne!(flows[0][0].1[2], flows[1][0].1[2]);
        assert_eq!(flows[0].iter().map(|sent| sent.0.len).max(), Some(longest));
        for pair in flows.iter().flat_map(|flow| flow.windows(2)) {
            let ((packet, [first, time, ssrc]), (next, after)) = (pair[0], pair[1]);
            let ends = packet.picture != next.picture;
            assert_eq!((first >> 24, ssrc), (0x80, after[2]));
            assert_eq!((first as u16).wrapping_add(1), after[0] as u16);
            assert_eq!(first & 0x80_0000 != 0, ends, "{text}");
            let step = after[1].wrapping_sub(time);
            assert_eq!(step > 0, ends || packet.picture.is_none(), "{text}");
            assert!(step < 9000, "{text}");
        }
    }
    assert!("mpeg".parse::<Sender>().unwrap().rtp(0, 1).is_none());
    assert!("mpeg rtp".parse::<Source>().is_err());
}

#[test]
fn a_bad_description_is_refused_with_the_cause() {
    for (text, words) in [
        ("", "is not a model"),
        ("poisson", "a rate is needed"),
        ("poisson rate", "rate: a value is missing"),
        ("mpeg rate 1mbit", "rate: not an option"),
        ("encoder", "a rate is needed"),
        ("encoder rate 1mbit key 100ms", "9 pictures or more"),
        ("mpeg key 1s", "key: not an option"),
        ("mpeg size 20", "not from 64"),
        ("mpeg flows 0", "not from 1"),
        ("mpeg start 2s stop 1s", "later than start"),
        ("constant rate 1mbit mean 300", "inside a range"),
        ("trace 'no such file' flows 2", "no such file: No such"),
        ("trace 'open", "not closed"),
        ("trace", "needs a file"),
        ("trace file bytes", "bytes: a value is missing"),
        ("mpeg bytes 2", "bytes: not an option"),
        ("mpeg once", "once: not an option"),
    ] {
        let error = text.parse::<Sender>().unwrap_err().0;
        assert!(error.contains(words), "{error}");
    }
}
