// SPDX-License-Identifier: GPL-2.0

//! Captures in both formats and every link type, whole and damaged.

use flate2::{read::GzEncoder, Compression};
use intime_sched::Nanos;
use intime_sim::source::Offer;
use intime_sim::{simulate, Capture, Error, Settings, Source};
use std::io::{self, Cursor, Read};

const EF: Option<u8> = Some(46);

/// The headers of a UDP packet from 192.0.2.`host`, port 5000 + `host`, to 198.51.100.1, port 53.
fn ipv4(dscp: u8, host: u8) -> Vec<u8> {
    let start = [0x45, dscp << 2, 0, 0, 0, 0, 0x40, 0, 64, 17, 0, 0];
    let addresses = [192, 0, 2, host, 198, 51, 100, 1];
    let port = (5000 + u16::from(host)).to_be_bytes();
    [&start[..], &addresses, &port, &[0, 53, 0, 0, 0, 0]].concat()
}

/// The headers of an ECN-capable TCP packet marked EF, from port 443, with a hop-by-hop option.
fn ipv6() -> Vec<u8> {
    let start = [0x6b, 0xa0, 0, 0, 0, 0, 0, 64];
    let tcp = [1, 187, 0, 9, 0, 0, 0, 0, 0, 0, 0, 0, 0x80];
    [&start[..], &[0x20; 32], &[6, 0, 0, 0, 0, 0, 0, 0], &tcp].concat()
}

fn words(values: &[u32]) -> Vec<u8> {
    values.iter().flat_map(|word| word.to_le_bytes()).collect()
}

fn record(micros: u32, data: &[u8], length: u32) -> Vec<u8> {
    let header = [
        micros / 1_000_000,
        micros % 1_000_000,
        data.len() as u32,
        length,
    ];
    [&words(&header), data].concat()
}

fn pcap(link_type: u32, records: &[Vec<u8>]) -> Vec<u8> {
    [
        words(&[0xa1b2_c3d4, 0x0004_0002, 0, 0, 96, link_type]),
        records.concat(),
    ]
    .concat()
}

/// Plays a file to its end, and gives each packet with its time, and the notes.
type Played = (Vec<(u64, Offer)>, Vec<String>);

fn play(file: &[u8], options: &str) -> Result<Played, Error> {
    let options: Vec<_> = options.split_whitespace().collect();
    let mut capture = Capture::new("f", Cursor::new(file.to_vec()), &options, 1500)?;
    let (mut packets, mut next) = (Vec::new(), Some(Nanos::ZERO));
    while let Some(now) = next {
        let step = capture.poll(now)?;
        packets.extend(step.offer.map(|offer| (now.0, offer)));
        next = step.next;
    }
    Ok((packets, capture.notes()))
}

fn each<T>(file: &[u8], options: &str, field: impl Fn(u64, Offer) -> T) -> Vec<T> {
    let packets = play(file, options).unwrap().0.into_iter();
    packets.map(|(time, offer)| field(time, offer)).collect()
}

#[test]
fn every_link_type_gives_the_code_point_and_the_length_on_ethernet() {
    let after = |zeros, rest: &[u8]| [&vec![0; zeros], rest].concat();
    let pppoe = [
        0x88, 0xa8, 0, 1, 0x81, 0, 0, 2, 0x88, 0x64, 0x11, 0, 0, 1, 0, 0, 0, 0x21,
    ];
    for (link_type, header, on_ethernet) in [
        (1, after(12, &[8, 0]), 214),
        (1, after(12, &pppoe), 230),
        (113, after(14, &[8, 0]), 214),
        (276, [&[8][..], &[0; 19]].concat(), 214),
        (101, vec![], 214),
        (0, vec![2, 0, 0, 0], 214),
        (9, vec![0xff, 3, 0, 0x21], 214),
        (9, vec![0, 0x21], 214),
    ] {
        let data = [header.clone(), ipv4(46, 1)].concat();
        let file = pcap(link_type, &[record(0, &data, header.len() as u32 + 200)]);
        let found = each(&file, "only dport 53", |_, offer| {
            (offer.dscp, offer.length)
        });
        assert_eq!(found, [(EF, on_ethernet)], "link type {link_type}");
        for cut in 0..data.len() {
            let file = pcap(link_type, &[record(0, &data[..cut], 200)]);
            assert_eq!(each(&file, "", |_, _| ()).len(), 1);
        }
    }
}

#[test]
fn pcapng_keeps_a_clock_for_each_interface_in_either_byte_order() {
    for big in [false, true] {
        let number = |value: u64, size: usize| match big {
            true => value.to_be_bytes()[8 - size..].to_vec(),
            false => value.to_le_bytes()[..size].to_vec(),
        };
        let block = |kind, fields: &[(u64, usize)], data: &[u8]| {
            let mut body: Vec<_> = fields
                .iter()
                .flat_map(|&(v, size)| number(v, size))
                .collect();
            body.extend(data);
            let length = number(body.len() as u64 + 12, 4);
            [number(kind, 4), length.clone(), body, length].concat()
        };
        let interface = |resolution, offset| {
            let fields = [
                (101, 2),
                (0, 2),
                (0, 4),
                (14, 2),
                (8, 2),
                (offset, 8),
                (9, 2),
                (1, 2),
            ];
            block(1, &fields, &[resolution, 0, 0, 0, 0, 0, 0, 0])
        };
        let packet = |index, ticks| {
            block(
                6,
                &[index, 0, ticks, 28, 28].map(|value| (value, 4)),
                &ipv4(0, 1),
            )
        };
        let file = [
            block(
                0x0a0d_0d0a,
                &[(0x1a2b_3c4d, 4), (1, 2), (0, 2), (u64::MAX, 8)],
                &[],
            ),
            interface(9, 0),
            interface(0x8a, 2),
            packet(0, 5),
            packet(0, 12),
            packet(1, 512),
        ];
        assert_eq!(
            each(&file.concat(), "", |time, _| time),
            [0, 7, 2_499_999_995]
        );
        let stray = [file.concat(), packet(2, 0)].concat();
        let message = "f: packet 4, byte 296: interface 2 is not described";
        assert_eq!(play(&stray, "").unwrap_err().0, message);
    }
}

#[test]
fn rules_pick_and_mark_flows() {
    let packets = [ipv4(0, 1), ipv4(0, 130), ipv6(), vec![0; 30]];
    let file = pcap(101, &packets.map(|data| record(0, &data, 100)));
    for (options, expected) in [
        ("", &[Some(0), Some(0), EF, None][..]),
        ("dscp 5", &[Some(5), Some(5), Some(5), None]),
        (
            "dscp EF if src 192.0.2.128/25 dscp 1 if udp",
            &[Some(1), EF, EF, None],
        ),
        ("only tcp sport 443 host 2020::/16", &[EF]),
        ("only port 5100-5200 dst 198.51.100.1 dscp 9", &[Some(9)]),
        ("only host 0.0.0.0/0 proto 17", &[Some(0), Some(0)]),
    ] {
        assert_eq!(
            each(&file, options, |_, offer| offer.dscp),
            expected,
            "{options}"
        );
    }
    let notes = play(&file, "only dport 5001 dscp EF").unwrap().1;
    assert_eq!(
        notes,
        [
            "f: none of its 4 packets was picked",
            "f: no packet was given EF"
        ]
    );
    for (options, message) in [
        ("dscp EF if", "capture: dscp: expected tcp, udp, "),
        (
            "only src 10.0.0.0/33",
            "capture: only: '33' is not from 0 to 32",
        ),
        (
            "only src router",
            "capture: only: 'router' is not an address",
        ),
        ("only port", "capture: only: a value is missing"),
    ] {
        assert!(
            play(&file, options).unwrap_err().0.starts_with(message),
            "{options}"
        );
    }
}

#[test]
fn a_super_packet_is_split_and_each_segment_repeats_the_headers() {
    let file = pcap(101, &[record(0, &ipv6(), 80 + 2 * 1420 + 10)]);
    let segments = each(&file, "", |_, offer| (offer.length, offer.ecn_capable));
    assert_eq!(segments, [(1514, true), (1514, true), (104, true)]);
}

#[test]
fn time_never_goes_back() {
    let stamps = [
        9_000_000, 9_000_010, 9_000_005, 9_000_020, 1_000_000, 1_000_001,
    ];
    let file = pcap(101, &stamps.map(|micros| record(micros, &ipv4(0, 1), 28)));
    assert_eq!(
        each(&file, "", |time, _| time / 1000),
        [0, 10, 10, 20, 20, 21]
    );
    assert_eq!(
        each(&file, "start 5us stop 25us", |time, _| time / 1000),
        [5, 15, 15]
    );
}

#[test]
fn a_long_silence_is_cut_out() {
    let stamps = [0, 60_000_000, 4_000_000_000, 4_000_000_007];
    let file = pcap(101, &stamps.map(|micros| record(micros, &ipv4(0, 1), 28)));
    let times = each(&file, "", |time, _| time / 1000);
    assert_eq!(times, [0, 60_000_000, 60_000_000, 60_000_007]);
    let notes = play(&file, "").unwrap().1;
    assert_eq!(notes, ["f: jumps of its clock, played as no gap: 1"]);
}

#[test]
fn a_bad_file_is_refused_with_the_place() {
    let good = pcap(
        101,
        &[record(0, &ipv4(0, 1), 28), record(1, &ipv4(0, 1), 28)],
    );
    let section = words(&[0x0a0d_0d0a, 28, 0x1a2b_3c4d, 1, 0, 0, 28]);
    for (file, message) in [
        (&[][..], "byte 0: the file is empty"),
        (b"1200\n900\n", "byte 0: it is not a pcap or pcapng file"),
        (&[0x1f, 0x8b, 8], "byte 0: the file cannot be read"),
        (b"\xfd7zXZ\0", "byte 0: it is compressed, and not by gzip"),
        (&good[..10], "byte 0: its header is damaged or cut short"),
        (
            &pcap(127, &[record(0, &[], 0)]),
            "packet 1, byte 24: link type 127 is not Ethernet",
        ),
        (
            &pcap(1, &[record(0, &[], u32::MAX)]),
            "packet 1, byte 24: the record is damaged",
        ),
        (
            &pcap(1, &[words(&[0, 0, u32::MAX, 0])]),
            "packet 1, byte 24: the record is damaged",
        ),
        (
            &[section, words(&[0x8000_0001, 9, 0, 0])].concat(),
            "packet 1, byte 28: the record is damaged: it is shorter",
        ),
    ] {
        let found = play(file, "").unwrap_err().0;
        assert!(found.starts_with(&format!("f: {message}")), "{found}");
    }
}

fn gzip(input: impl Read) -> impl Read {
    GzEncoder::new(input, Compression::fast())
}

#[test]
fn a_file_that_was_cut_off_is_played_up_to_there_with_a_warning() {
    let records = [0, 1].map(|micros| record(micros, &ipv4(0, 1), 28));
    let file = pcap(101, &records);
    let warning = "f: warning: the file is cut off after packet 1, and was played up to there";
    for end in 69..file.len() {
        let (packets, notes) = play(&file[..end], "").unwrap();
        assert_eq!((packets.len(), notes), (1, vec![warning.into()]), "{end}");
    }
    assert!(play(&file[..68], "").unwrap().1.is_empty());
}

#[test]
fn a_packed_file_is_played_as_it_is_even_if_cut_off() {
    let records = Vec::from_iter((0..5000).map(|micros| record(micros, &ipv4(0, 1), 28)));
    let (file, mut packed) = (pcap(101, &records), Vec::new());
    gzip(&file[..]).read_to_end(&mut packed).unwrap();
    let whole = play(&file, "").unwrap();
    assert_eq!(play(&packed, "").unwrap(), whole);
    for (end, least) in [(packed.len() / 8, 400), (packed.len() - 1, 5000)] {
        let (packets, notes) = play(&packed[..end], "").unwrap();
        assert!(packets.len() >= least && whole.0.starts_with(&packets));
        assert!(notes[0].contains("cut off"), "{notes:?}");
    }
    let checksum = packed.len() - 8;
    packed[checksum] ^= 1;
    let error = play(&packed, "").unwrap_err().0;
    assert!(error.contains("checksum"), "{error}");
}

/// A record of `tcpdump -i any`, in either version of its header.
fn cooked(link_type: u32, micros: u32, (device, leaving): (u8, bool), packet: &[u8]) -> Vec<u8> {
    let (direction, kind) = (4 * u8::from(leaving), [[8, 0], [0x86, 0xdd]]);
    let kind = kind[usize::from(packet[0] >> 4 == 6)];
    let header = match link_type {
        113 => [&[0, direction, 0, 1, 0, 6][..], &[device; 8], &kind].concat(),
        _ => [
            &kind[..],
            &[0, 0, 0, 0, 0, device, 0, 1, direction, 6],
            &[0; 8],
        ]
        .concat(),
    };
    let data = [&header, packet].concat();
    record(micros, &data, data.len() as u32)
}

const LAN: (u8, bool) = (2, false);
const BRIDGE: (u8, bool) = (3, false);
const WAN: (u8, bool) = (4, true);

/// The times in microseconds of what is played of these packets.
fn forwarded(link_type: u32, seen: &[(u32, (u8, bool), Vec<u8>)], options: &str) -> Vec<u64> {
    let records = seen.iter().map(|s| cooked(link_type, s.0, s.1, &s.2));
    let file = pcap(link_type, &Vec::from_iter(records));
    let (packets, notes) = play(&file, options).unwrap();
    let said = notes.iter().any(|note| note.contains("played once"));
    assert_eq!(said, options.is_empty() && packets.len() < seen.len());
    packets.iter().map(|packet| packet.0 / 1000).collect()
}

#[test]
fn a_forwarded_packet_is_played_once() {
    // Behind NAT, a packet leaves with another address, port and time to live.
    let udp = |host, payload: u8| {
        let mut packet = [ipv4(0, host), vec![payload; 20]].concat();
        packet[8] -= host;
        packet
    };
    for link_type in [113, 276] {
        let seen = [
            (0, LAN, udp(1, 1)),
            (1, LAN, udp(1, 2)),
            (2, WAN, udp(9, 1)),
            // The sender repeats itself, the router sends one of its own, and one is dropped.
            (3, LAN, udp(1, 2)),
            (4, WAN, udp(9, 2)),
            (5, WAN, udp(9, 2)),
            (6, WAN, udp(9, 3)),
            (7, LAN, udp(1, 4)),
            (3_000_000, WAN, udp(9, 4)),
        ];
        assert_eq!(forwarded(link_type, &seen, ""), [0, 1, 3, 6, 7, 3_000_000]);
        let outside = forwarded(link_type, &seen, "only src 192.0.2.9");
        assert_eq!(outside, [2, 4, 5, 6, 3_000_000]);
    }
    let bridged = [LAN, BRIDGE, WAN].map(|place| (0, place, udp(1, 1)));
    assert_eq!(forwarded(276, &bridged, ""), [0]);
}

#[test]
fn the_segments_of_a_forwarded_super_packet_are_copies_too() {
    let tcp = |sequence: u32, payload: usize| {
        let mut packet = [ipv6(), vec![0; 19 + payload]].concat();
        packet[52..56].copy_from_slice(&sequence.to_be_bytes());
        packet
    };
    let seen = [
        (0, LAN, tcp(0, 300)),
        (1, WAN, tcp(0, 100)),
        (2, WAN, tcp(100, 100)),
        (3, WAN, tcp(200, 100)),
        // A retransmission.
        (4, LAN, tcp(100, 100)),
        (5, WAN, tcp(100, 100)),
    ];
    assert_eq!(forwarded(276, &seen, ""), [0, 4]);
}

/// A file that is made as it is read: each packet of a new flow, 100 us after the last.
struct Generated {
    unread: Cursor<Vec<u8>>,
    packets: std::ops::Range<u32>,
}

impl Read for Generated {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.unread.read(buffer)?;
        let Some(number) = (read == 0).then(|| self.packets.next()).flatten() else {
            return Ok(read);
        };
        let mut data = ipv4(46, 0);
        data[12..16].copy_from_slice(&number.to_be_bytes());
        data[4..6].copy_from_slice(&(number as u16).to_be_bytes());
        self.unread = Cursor::new(cooked(276, number * 100, LAN, &data));
        self.unread.read(buffer)
    }
}

#[test]
fn memory_does_not_grow_with_the_file() {
    let peak_after = |packets| {
        let file = Generated {
            unread: Cursor::new(pcap(276, &[])),
            packets: 0..packets,
        };
        let capture = Box::new(Capture::new("f", gzip(file), &[], 1500).unwrap());
        let mut sources = intime_sim::sources(&["mpeg flows 9"], &Settings::default()).unwrap();
        sources.push(capture);
        let report = simulate("adq bandwidth 10mbit", sources, &Settings::default()).unwrap();
        assert_eq!(
            report.sources[1].total().offered.packets,
            u64::from(packets)
        );
        let status = std::fs::read_to_string("/proc/self/status").unwrap();
        let resident = status
            .split("VmHWM:")
            .nth(1)
            .unwrap()
            .split_whitespace()
            .next();
        resident.unwrap().parse::<u64>().unwrap()
    };
    // The second file has 128 MB, unpacked. The margin is for the tests that run beside this one.
    let (short, long) = (peak_after(100_000), peak_after(2_000_000));
    assert!(long < short + 12_000, "{short} kB, then {long} kB");
}
