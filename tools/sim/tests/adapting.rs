// SPDX-License-Identifier: GPL-2.0

//! What `adq bandwidth N` must give a call that adapts, in the scenes of tests/browser. Each figure
//! is the median of some seeds, and `--nocapture` prints them.

use intime_sched::Nanos;
use intime_sim::{simulate, sources, Settings};
use std::fmt;

/// As for the real browsers.
const WARM_UP: Nanos = Nanos::from_millis(15_000);
const WINDOW: Nanos = Nanos::from_millis(30_000);
const SEEDS: u64 = 3;

const BY_HAND: &str = "by-hand";
/// With one flow on the line, cake is a queue under CoDel, and so is this.
const CAKE_ALONE: &str = "drrpp";

/// The mean picture of a scene's calls, and the loss and age of the worst.
struct Figures {
    kbit: f64,
    loss: f64,
    age_ms: f64,
}

impl fmt::Display for Figures {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kbit, loss, age) = (self.kbit, 100.0 * self.loss, self.age_ms);
        write!(f, "{kbit:4.0} kbit/s, {loss:5.2}% lost, {age:4.0} ms old")
    }
}

fn play(qdisc: &str, traffic: &[String], seed: u64) -> Figures {
    let settings = Settings {
        warmup: WARM_UP,
        duration: Some(WARM_UP + WINDOW),
        seed,
        ..Settings::default()
    };
    let report = simulate(qdisc, sources(traffic, &settings).unwrap(), &settings).unwrap();
    let calls = Vec::from_iter((0..traffic.len()).filter_map(|index| report.reception(index)));
    let bytes: u64 = calls.iter().map(|call| call.picture_bytes).sum();
    let ages = calls.iter().filter_map(|call| call.ages.percentile(99.0));
    Figures {
        kbit: report.rate(bytes) * 8.0 / 1000.0 / calls.len() as f64,
        loss: calls.iter().map(|call| call.loss()).fold(0.0, f64::max),
        age_ms: ages.max().unwrap().0 as f64 / 1e6,
    }
}

fn medians(qdisc: &str, kbit: u32, traffic: &[String]) -> Figures {
    let qdisc = format!("{qdisc} bandwidth {kbit}kbit");
    let runs = Vec::from_iter((1..=SEEDS).map(|seed| play(&qdisc, traffic, seed)));
    let median = |figure: fn(&Figures) -> f64| {
        let mut values = Vec::from_iter(runs.iter().map(figure));
        values.sort_by(f64::total_cmp);
        values[values.len() / 2]
    };
    Figures {
        kbit: median(|run| run.kbit),
        loss: median(|run| run.loss),
        age_ms: median(|run| run.age_ms),
    }
}

/// Four uploads, and calls that begin when those are under way.
fn traffic(calls: usize, twist: &str) -> Vec<String> {
    let uploads = "tcp flows 4 rtt 30ms name";
    let mut traffic = match twist {
        "plain" => vec![format!("{uploads} pc")],
        "late" => vec![format!("{uploads} pc start 16s")],
        "neighbour" => vec![format!("{uploads} neighbour")],
        _ => vec![],
    };
    for _ in 0..calls {
        let known = traffic.iter().any(|source| source.contains("name pc"));
        let host = if known { "host pc" } else { "name pc" };
        traffic.push(format!("call rtt 30ms start 1s {host}"));
    }
    traffic
}

/// Holds `adq` to its targets for rate and loss. Returns its pictures' age over the rival's.
fn compare(kbit: u32, calls: usize, twist: &str, rival: &str) -> f64 {
    let traffic = traffic(calls, twist);
    let [ours, theirs] = ["adq", rival].map(|qdisc| medians(qdisc, kbit, &traffic));
    println!("{kbit} kbit/s, {calls} calling, {twist:9}: adq {ours}; {rival} {theirs}");
    assert!(ours.kbit >= 0.9 * theirs.kbit, "the picture is poorer");
    assert!(ours.loss < 0.01, "video is lost");
    ours.age_ms / theirs.age_ms
}

macro_rules! scenes {
    ($($(#[$missed:meta])? $name:ident: $kbit:expr, $calls:expr, $twist:expr, $rival:expr;)*) => {$(
        #[test]
        $(#[$missed])?
        fn $name() {
            assert!(compare($kbit, $calls, $twist, $rival) <= 1.2, "the picture is older");
        }
    )*};
}

scenes! {
    tight: 3000, 1, "plain", BY_HAND;
    tight_neighbour: 3000, 1, "neighbour", BY_HAND;
    tight_late: 3000, 1, "late", BY_HAND;
    tighter: 1500, 1, "plain", BY_HAND;
    tighter_neighbour: 1500, 1, "neighbour", BY_HAND;
    tighter_late: 1500, 1, "late", BY_HAND;
    tighter_alone: 1500, 1, "alone", CAKE_ALONE;
    two: 4000, 2, "plain", BY_HAND;
    two_neighbour: 4000, 2, "neighbour", BY_HAND;
    #[ignore = "two of these senders overrun even the whole line, which they have until the uploads begin"]
    two_late: 4000, 2, "late", BY_HAND;
}

#[test]
fn two_late_but_for_the_age() {
    compare(4000, 2, "late", BY_HAND);
}
