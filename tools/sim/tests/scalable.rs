// SPDX-License-Identifier: GPL-2.0

//! A sender of ECT(1) that answers marks gets a short queue from `adq`, and nearly all of the line.

use intime_sched::{Class, Nanos};
use intime_sim::{simulate, sources, Report, Settings};

const FULL_PACKET_BITS: f64 = 1514.0 * 8.0;

fn play(qdisc: &str, source: &str) -> Report {
    let settings = Settings {
        warmup: Nanos::from_millis(5_000),
        duration: Some(Nanos::from_millis(15_000)),
        ..Settings::default()
    };
    simulate(qdisc, sources(&[source], &settings).unwrap(), &settings).unwrap()
}

fn has_a_short_queue(words: &str, is_call: bool) {
    for (mbit, rtt) in [(3, 30), (10, 30), (20, 10), (20, 30), (100, 30)] {
        let qdisc = format!("adq bandwidth {mbit}mbit");
        let report = play(&qdisc, &format!("prague rtt {rtt}ms {words}"));
        let (tally, line) = (report.sources[0].total(), f64::from(mbit) * 1e6);
        let used = report.rate(tally.carried) * 8.0 / line;
        let [median, tail] =
            [50.0, 99.0].map(|p| tally.delays.percentile(p).unwrap().0 as f64 / 1e6);
        println!("{qdisc}, rtt {rtt} ms {words}: {used:.3} of it, {median:.1} and {tail:.1} ms");

        assert_eq!(
            report.class(Class::BestEffort).sent.packets == 0,
            is_call,
            "{report}"
        );
        assert!(tally.marked > 0 && tally.dropped() == 0, "{report}");
        assert!(used > 0.9, "{report}");
        // Marks begin at 1 ms or two packets. Until they are heard the window grows by a packet or
        // two, and the delay includes the packet's own time.
        let packet = FULL_PACKET_BITS / line * 1e3;
        assert!(
            tail < (2.0 * packet).max(1.0) + 1.0 + 3.0 * packet,
            "{report}"
        );
    }
}

#[test]
fn as_best_effort() {
    has_a_short_queue("", false);
}

#[test]
fn as_a_call() {
    has_a_short_queue("rtp", true);
}
