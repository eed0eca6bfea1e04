// SPDX-License-Identifier: GPL-2.0

//! The real schedulers on a line that moves, with and without the follower.

use intime_sched::Nanos;
use intime_sim::{simulate_on, sources, Line, Report, Settings, Trace};

/// 12, 3, 6 and 12 Mbit/s, of which the first 8 s are not measured.
fn steps(qdisc: &str, follow: bool, traffic: &[&str]) -> Report {
    let (mut text, mut start) = (String::new(), 0);
    for (gap, length) in [(1, 14_000), (4, 8_000), (2, 6_000), (1, 10_000)] {
        text.extend((1..=length / gap).map(|n| format!("{}\n", start + n * gap)));
        start += length;
    }
    let line = Line {
        trace: Trace::read(text.as_bytes()).unwrap(),
        buffer: 750_000,
        follow,
    };
    let settings = Settings {
        warmup: Nanos::from_millis(8_000),
        ..Settings::default()
    };
    let sources = sources(traffic, &settings).unwrap();
    simulate_on(Some(&line), qdisc, sources, &settings).unwrap()
}

/// The percentage of the line that was used, and the modem's queue in milliseconds.
fn figures(report: &Report) -> (f64, u64) {
    let line = report.line.as_ref().unwrap();
    (
        line.used() * 100.0,
        line.queue.percentile(95.0).unwrap().0 / 1_000_000,
    )
}

#[test]
fn a_fixed_rate_fills_the_modem_and_a_followed_one_does_not() {
    let fixed = steps("adq bandwidth 8mbit", false, &["tcp flows 4"]);
    let (used, queue) = figures(&fixed);
    assert!(
        (70.0..80.0).contains(&used) && queue > 300,
        "{used} {queue}"
    );
    assert_eq!(fixed.seconds(), 30.0);
    for qdisc in ["adq", "adq ingress", "drrpp bandwidth 50mbit", "ticket"] {
        let (used, queue) = figures(&steps(qdisc, true, &["tcp flows 4"]));
        assert!(used >= 82.0 && queue <= 75, "{qdisc}: {used} {queue}");
    }
}

#[test]
fn best_effort_gives_way_and_calls_lose_nothing() {
    let traffic = [
        "constant rate 86kbit size 214 rtp",
        "encoder rate 1mbit rtp",
        "tcp flows 4",
    ];
    let report = steps("adq", true, &traffic);
    let [voice, video] = [0, 1].map(|index| report.sources[index].total());
    assert_eq!((voice.dropped(), voice.late), (0, 0));
    assert_eq!((video.dropped(), video.late), (0, 0));
    let (used, queue) = figures(&report);
    assert!(used >= 82.0 && queue <= 75, "{used} {queue}");
}
