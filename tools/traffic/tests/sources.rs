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
fn traces_are_read_however_they_were_saved() {
    let plain = Trace::parse(b"0 U 0. 0.0 700\n1 U 0. 0.5 90\n").unwrap();
    let windows = "\u{feff}% größe\r\n0 U 0. 0.0 700\r\n\r\n1 U 0. 0.5 90 # last\r\n";
    let units = || windows.encode_utf16();
    for file in [
        windows.as_bytes().to_vec(),
        units().flat_map(u16::to_le_bytes).collect(),
        units().skip(1).flat_map(u16::to_be_bytes).collect(),
        b"Call 1\rn,type,x,time,size\r0,U,0,0,700\r1,U,0,0.5,90.0".to_vec(),
        b"% gr\xf6\xdfe\n0;U;0;0,0;700\n;;;;\n1;\"U\";0;0,5;90\n".to_vec(),
    ] {
        assert_eq!(Trace::parse(&file).as_ref(), Ok(&plain));
    }
}

#[test]
fn a_column_of_quality_is_not_taken_for_time() {
    let plain = Trace::parse(b"700\n90\n").unwrap();
    for file in [
        "% frame number | type | QP | PSNR | size (Bytes)\n0 I 28.0 38.2 700\n1 P 29.7 37.2 90",
        "n,type,qp,psnr_y,size\n0,I,28,37,700\n1,P,29,38,90",
        "# all but the PSNR\n# sizes without their PSNR\n700\n90",
    ] {
        assert_eq!(Trace::parse(file.as_bytes()).as_ref(), Ok(&plain), "{file}");
    }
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
fn a_bad_trace_is_refused_with_the_place() {
    for (file, words) in [
        (&b"0 U 0. 0.0 700\n1 U 0."[..], "line 2: cut short"),
        (b"0 U 0. 1.0 700\n1 U 0. 0.5 9", "line 2: the time 0.5"),
        (
            b"% n t QP PSNR size\n0 I 28 38.2 700\n1",
            "line 3: cut short",
        ),
        (b"0 U 0. 1.0 700", "the same time"),
        (b"500\n\n2.000\n", "line 3: '2.000'"),
        (b"500\n1,542\n", "line 2: 2 columns"),
        (b"-500\n7\n", "line 1: '-500'"),
        (b"\xd4\xc3\xb2\xa1\x02\x00\x04\x00", "line 1: binary"),
        (b"\xff\xfe5\x000", "byte 5: cut short"),
        (b"a\nb\nc\nd\n1\n", "line 4: 'd'"),
        (b"0\n0\n", "no pictures"),
        (b"", "no pictures"),
    ] {
        let error = Trace::parse(file).unwrap_err().0;
        assert!(error.contains(words), "{error}");
    }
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
    ] {
        let error = text.parse::<Sender>().unwrap_err().0;
        assert!(error.contains(words), "{error}");
    }
}
