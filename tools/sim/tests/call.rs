// SPDX-License-Identifier: GPL-2.0

//! The source `call`, and the queue made by hand that it is measured against.

use intime_sched::Nanos;
use intime_sim::{simulate, sources, Error, Report, Settings};

fn try_play(qdisc: &str, traffic: &[&str], seed: u64) -> Result<Report, Error> {
    let settings = Settings {
        warmup: Nanos::from_millis(10_000),
        duration: Some(Nanos::from_millis(20_000)),
        seed,
        ..Settings::default()
    };
    simulate(qdisc, sources(traffic, &settings)?, &settings)
}

fn play(qdisc: &str, traffic: &[&str]) -> Report {
    try_play(qdisc, traffic, 1).unwrap()
}

fn kbit(report: &Report, bytes: u64) -> f64 {
    report.rate(bytes) * 8.0 / 1000.0
}

fn picture_kbit(report: &Report, source: usize) -> f64 {
    kbit(report, report.reception(source).unwrap().picture_bytes)
}

fn age_ms(report: &Report, percent: f64) -> u64 {
    let ages = &report.reception(0).unwrap().ages;
    ages.percentile(percent).unwrap().micros() / 1000
}

#[test]
fn on_a_wide_line_it_reaches_its_rate_and_is_as_old_as_its_path() {
    for (call, most, one_way) in [
        ("call", 2500.0, 20),
        ("call rate 1mbit rtt 200ms", 1000.0, 100),
    ] {
        let report = play("drrpp bandwidth 100mbit", &[call]);
        assert!(
            (picture_kbit(&report, 0) / most - 1.0).abs() < 0.03,
            "{report}"
        );
        assert_eq!(report.reception(0).unwrap().video_lost, 0, "{report}");
        // A picture may wait a period in the pacer, and then stays a period on the screen.
        assert!(
            (one_way..one_way + 67).contains(&age_ms(&report, 50.0)),
            "{report}"
        );
        assert_eq!(report.sources[0].pictures.total / 10, 30, "{report}");
    }
}

#[test]
fn it_hears_its_limit_from_delay_alone() {
    for line in [800, 2000] {
        let report = play(&format!("by-hand bandwidth {line}kbit"), &["call"]);
        let part = picture_kbit(&report, 0) / (0.75 * f64::from(line));
        assert!((0.6..1.0).contains(&part), "{report}");
        assert_eq!(report.reception(0).unwrap().video_lost, 0, "{report}");
    }
}

#[test]
fn what_is_lost_is_sent_again() {
    let report = play("priority bandwidth 1500kbit limit 4", &["call"]);
    let (seen, pictures) = (report.reception(0).unwrap(), report.sources[0].pictures);
    assert!(
        seen.video_lost > 0 && pictures.whole < pictures.total,
        "{report}"
    );
    assert!(seen.video_lost <= report.sources[0].total().dropped());
    // Without repair, the screen would wait three seconds for a key picture.
    assert!(age_ms(&report, 100.0) < 1000, "{report}");
}

#[test]
fn a_seed_gives_one_run() {
    let run = |seed| try_play("drrpp bandwidth 3mbit", &["call", "tcp flows 2"], seed).unwrap();
    assert_eq!(run(1).json(), run(1).json());
    assert_ne!(run(1).reception(0), run(2).reception(0));
}

#[test]
fn adq_finds_it_and_the_report_shows_it() {
    let report = play(
        "adq bandwidth 20mbit",
        &["tcp", "call reserve rate 4mbit", "call"],
    );
    let (json, text) = (report.json(), report.to_string());
    assert!(json["sources"][0].get("call").is_none());
    for call in [1, 2] {
        let seen = &json["sources"][call]["call"];
        let rate = picture_kbit(&report, call);
        assert!(rate > 1000.0, "{text}");
        assert_eq!(seen["picture_rate"], (rate * 125.0).round() as u64);
        assert!(
            seen["picture_age"]["p99"].as_f64() > Some(20_000.0),
            "{text}"
        );
    }
    assert!(
        json["sources"][2]["detected"].as_u64() > Some(2000),
        "{text}"
    );
    assert!(text.contains("picture rate") && text.contains("video lost"));
}

#[test]
fn it_shares_the_part_of_the_host_that_it_names() {
    let qdisc = "drrpp bandwidth 3mbit isolate hosts";
    let rate = |call| picture_kbit(&play(qdisc, &["tcp flows 8 name pc", call]), 1);
    let (apart, together) = (rate("call"), rate("call host pc"));
    assert!(apart > 2.0 * together, "{apart} and {together}");
}

#[test]
fn mistakes_are_named() {
    for (call, fault) in [
        (
            "call host pc",
            "call: host: no model before this one is named 'pc'",
        ),
        (
            "call rate 1kbit",
            "call: rate: '1kbit' is not from 30kbit to 100mbit",
        ),
        ("call rtt 0", "call: rtt: '0' is not from 10us to 10s"),
        ("call flows 2", "call: flows: not an option of this model"),
    ] {
        let error = try_play("adq bandwidth 3mbit", &[call], 1).unwrap_err();
        assert_eq!(error.0, fault);
    }
}

#[test]
fn by_hand_udp_goes_first_up_to_its_part_and_waits_300_ms_at_most() {
    for (words, udp) in [("", 3000.0), ("rate 25%", 1000.0), ("rate 2mbit", 2000.0)] {
        for traffic in [
            &["constant rate 5mbit"][..],
            &["constant rate 5mbit", "tcp flows 4"],
        ] {
            let report = play(&format!("by-hand bandwidth 4mbit {words}"), traffic);
            let tally = report.sources[0].total();
            assert!(
                (kbit(&report, tally.carried) / udp - 1.0).abs() < 0.01,
                "{report}"
            );
            let wait = tally.delays.largest().unwrap().micros() / 1000;
            assert!((280..=310).contains(&wait), "{report}");
            if let Some(tcp) = report.sources.get(1) {
                assert!(
                    kbit(&report, tcp.total().carried) > 0.95 * (4000.0 - udp),
                    "{report}"
                );
            }
        }
    }
}
