// SPDX-License-Identifier: GPL-2.0

//! Whole runs, whose results can be worked out on paper.

use intime_sched::Class::{BestEffort, Conformant, Excess};
use intime_sched::{heap::Frame, Refusal, Rejected, Setup};
use intime_sched::{Class, Configure, Context, Discipline, Nanos, Next, OutOfMemory};
use intime_sim::{run, simulate, sources, Error, Pictures, Report, Settings, Sim, Tag};
use intime_uapi::{kind, Attr, Kind, Values};
use std::cell::Cell;

fn lasting(seconds: u64) -> Settings<'static> {
    Settings {
        duration: Some(Nanos::from_millis(seconds * 1000)),
        ..Settings::default()
    }
}

fn attempt(qdisc: &str, traffic: &[&str], settings: Settings<'_>) -> Result<Report, Error> {
    simulate(qdisc, sources(traffic, &settings)?, &settings)
}

fn report(qdisc: &str, traffic: &[&str]) -> Report {
    attempt(qdisc, traffic, Settings::default()).unwrap()
}

fn mbit(report: &Report, class: Class) -> f64 {
    report.rate(report.class(class).carried) * 8e-6
}

#[track_caller]
fn assert_near(found: f64, expected: f64, part: f64) {
    assert!(
        (found - expected).abs() <= expected * part,
        "{found} is not {expected}"
    );
}

#[test]
fn every_registered_qdisc_fills_the_link_and_accounts_for_each_packet() {
    let traffic = [
        "constant rate 8mbit size 1000 dscp EF",
        "constant rate 8mbit size 500 flows 4",
    ];
    for kind in kind::ALL {
        for shaped in ["shaped", "unshaped"] {
            let report = report(
                &format!("{} bandwidth 10mbit {shaped}", kind.name),
                &traffic,
            );
            assert_near(
                Class::ALL.map(|c| mbit(&report, c)).iter().sum(),
                10.0,
                0.002,
            );
            for (source, packets) in report.sources.iter().zip([10_000, 20_000]) {
                let total = source.total();
                assert_eq!(total.offered.packets, packets);
                assert_eq!(total.sent.packets + total.dropped(), packets);
            }
        }
    }
}

#[test]
fn a_lone_packet_takes_its_time_on_the_wire_with_overhead() {
    let report = report(
        "adq bandwidth 8mbit overhead 38",
        &["constant rate 8kbit size 976"],
    );
    let delays = report.class(BestEffort).delays;
    assert_eq!(
        [delays.mean(), delays.largest()],
        [Some(Nanos::from_millis(1)); 2]
    );
    assert!(report.notes[0].starts_with("no packet was real-time"));
}

#[test]
fn the_baselines_share_the_link_as_their_weights_say() {
    let traffic = [
        "poisson rate 12mbit dscp EF",
        "poisson rate 12mbit size 300",
    ];
    let shares = |name: &str| {
        let qdisc = format!("{name} bandwidth 10mbit rate 4mbit burst 3000");
        let report = report(&qdisc, &traffic);
        (
            Class::ALL.map(|c| mbit(&report, c)),
            report.class(Conformant),
        )
    };
    assert!(shares("priority").0[2] < 0.05);
    let (two, conformant) = shares("scfq2");
    assert_near(two[0] + two[1], 4.0, 0.01);
    assert!(conformant.late > 0 && conformant.dropped() > 0);
    let (three, conformant) = shares("scfq3");
    assert_near(three[1] / (three[1] + three[2]), 0.2, 0.01);
    assert_eq!((conformant.late, conformant.dropped()), (0, 0));
}

#[test]
fn a_source_with_a_reservation_loses_nothing_in_a_crowd() {
    let run = |words: &str| {
        let own = format!("constant rate 4mbit dscp EF {words}");
        let traffic = [
            &own,
            "poisson rate 9mbit dscp EF",
            "poisson rate 9mbit dscp EF",
        ];
        let settings = Settings::default();
        simulate(
            "adq bandwidth 10mbit",
            sources(&traffic, &settings)?,
            &settings,
        )
    };
    let lost = |words| run(words).unwrap().sources[0].total().dropped();
    assert!(lost("name reserve") > 100);
    assert_eq!(lost("reserve rate 40%"), 0);
    let refusal = run("reserve rate 8mbit").unwrap_err().to_string();
    assert!(
        refusal.ends_with("the most allowed is 7500Kbit"),
        "{refusal}"
    );
}

#[test]
fn demotion_and_reordering_are_seen() {
    let traffic = [
        "poisson rate 6mbit size 500 dscp EF",
        "constant rate 10mbit",
    ];
    for (option, disorder) in [("ordered", false), ("unordered", true)] {
        let report = report(
            &format!("adq bandwidth 10mbit delay 10ms {option}"),
            &traffic,
        );
        let demoted = report.class(Conformant).demoted;
        assert!(demoted > 0 && demoted == report.class(Excess).offered.packets);
        assert_eq!(report.sources[0].total().reordered > 0, disorder);
    }
}

#[test]
fn a_picture_is_as_bad_as_its_worst_packet() {
    // One picture in ten has 15 to 17 kB: 11 or 12 packets, or 12.4 ms at the least.
    let pictures = |qdisc| report(qdisc, &["mpeg fps 10 dscp EF stop 100s"]).sources[0].pictures;
    let Pictures {
        total,
        whole,
        on_time,
    } = pictures("priority bandwidth 10mbit delay 12ms");
    assert_eq!((total, whole), (1000, 1000));
    assert!((895..=900).contains(&on_time), "{on_time}");
    let Pictures {
        total,
        whole,
        on_time,
    } = pictures("priority bandwidth 10mbit delay 20ms limit 9");
    assert_eq!((total, whole), (1000, on_time));
    assert!((895..=900).contains(&whole), "{whole}");
}

#[test]
fn a_run_ends_with_its_last_finite_source_and_omits_its_warm_up() {
    let calls = Cell::new(0);
    let settings = Settings {
        warmup: Nanos::from_millis(1000),
        progress: &|_| calls.set(calls.get() + 1),
        ..Settings::default()
    };
    let traffic = [
        "constant rate 80mbit size 100",
        "mpeg stop 2s",
        "tfrc stop 3s",
    ];
    let report = attempt("adq bandwidth 100mbit", &traffic, settings).unwrap();
    assert_eq!(report.seconds(), 2.0);
    assert_eq!(report.sources[0].total().offered.packets, 200_000);
    assert_eq!(calls.get(), 1);
}

#[test]
fn tcp_fills_a_link_with_little_loss() {
    let fifo = attempt("priority bandwidth 10mbit", &["tcp flows 4"], lasting(60)).unwrap();
    assert_near(mbit(&fifo, BestEffort), 10.0, 0.02);
    assert!(
        (0.0005..0.01).contains(&fifo.class(BestEffort).loss()),
        "{fifo}"
    );
}

#[test]
fn tfrc_takes_about_what_tcp_does() {
    let traffic = ["tcp flows 8 rtt 30ms-50ms", "tfrc flows 8 rtt 30ms-50ms"];
    let report = attempt("priority bandwidth 10mbit", &traffic, lasting(120)).unwrap();
    let [tcp, tfrc] = [0, 1].map(|n| report.sources[n].total().carried as f64);
    assert!((0.5..2.0).contains(&(tfrc / tcp)), "{report}");
}

#[test]
fn senders_back_off_in_an_outage_and_return_after_it() {
    for model in ["tcp", "tfrc"] {
        let traffic = [model, "constant rate 11mbit dscp EF start 5s stop 10s"];
        let offered = |from: u64, to| {
            let warmup = Nanos::from_millis(from * 1000);
            let settings = Settings {
                warmup,
                ..lasting(to)
            };
            let report = attempt("priority bandwidth 10mbit", &traffic, settings).unwrap();
            report.rate(report.class(BestEffort).offered.bytes) * 8e-6
        };
        assert!(offered(8, 10) < 0.2, "{model}");
        assert!(offered(50, 60) > 9.0, "{model}");
    }
}

#[test]
fn transfers_offer_their_mean_load() {
    // Heavy tails need many turns of each flow to show their mean.
    let traffic = ["tcp flows 10 rtt 1ms transfer 30kb off 2s"];
    let report = attempt("priority bandwidth 1gbit", &traffic, lasting(4000)).unwrap();
    let expected = 10.0 * 30.0 * 1024.0 * 8e-6 / 2.0;
    assert_near(mbit(&report, BestEffort), expected, 0.05);
}

#[test]
fn mistakes_are_named() {
    for (qdisc, source, message) in [
        ("cake", "mpeg", "'cake' is not a qdisc: use one of adq, "),
        (
            "adq bandwidth 1mbit delay 1ms",
            "mpeg",
            "adq: delay 1ms is too short for this link; ",
        ),
        ("scfq2 share 5%", "mpeg", "scfq2: unknown option \"share\""),
        ("adq", "", "'' is not a source: use one of constant, "),
        (
            "adq",
            "mpeg size 9000",
            "mpeg: size 9000 is over the 1514 that an MTU of 1500 allows",
        ),
        ("adq", "tcp rtt 0", "tcp: rtt: '0' is not from 10us to 10s"),
        (
            "adq",
            "tcp rtt 9ms-1ms",
            "tcp: rtt: '9ms-1ms' must name the lower end first",
        ),
        ("adq", "tcp off 1s", "tcp: off needs a transfer size"),
        (
            "adq",
            "tfrc transfer 1kb",
            "tfrc: transfer: not an option of this model",
        ),
        (
            "adq",
            "tfrc start 2s stop 1s",
            "tfrc: stop must be later than start",
        ),
        (
            "adq",
            "capture /no/such.pcap",
            "/no/such.pcap: No such file",
        ),
    ] {
        let found = attempt(qdisc, &[source], lasting(1)).unwrap_err().0;
        assert!(found.starts_with(message), "{found}");
    }
}

#[test]
fn text_json_and_plot_tell_the_same_story() {
    let report = report(
        "adq bandwidth 8mbit",
        &["constant rate 80kbit size 200 dscp EF name call"],
    );
    let json = report.json();
    assert_eq!(json["classes"]["conformant"]["throughput"], 10_000);
    assert_eq!(json["sources"][0]["name"], "call");
    assert_eq!(json["sources"][0]["delay"]["p99"], 200.0);
    assert!(json["classes"]["excess"]["delay"]["max"].is_null());
    let text = report.to_string();
    let words = text.split_whitespace().collect::<Vec<_>>().join(" ");
    assert!(words.contains("throughput 80.0Kbit 0bit 0bit"), "{text}");
    assert!(words.contains("max 200us - -"), "{text}");
    let points = &report.figure().charts[0].lines[0].points;
    let mean = points.iter().map(|point| point.1).sum::<f64>() / points.len() as f64;
    assert_near(mean, 0.08, 0.02);
}

/// A discipline that the simulator has never heard of: last in, first out.
struct Stack(Vec<Frame<Tag>>);

impl Configure for Stack {
    const KIND: &'static Kind = &Kind {
        name: "stack",
        own: &[],
        classes: kind::CLASSES,
    };

    fn configure(_: &mut Setup<'_>) -> Result<Self, Refusal> {
        Ok(Stack(Vec::new()))
    }
}

impl Discipline<Sim> for Stack {
    type Config = Self;

    fn new(config: Self) -> Result<Self, OutOfMemory> {
        Ok(config)
    }

    fn enqueue(&mut self, new: Frame<Tag>, _: &mut Context<'_, Sim>) -> Result<(), Rejected<Sim>> {
        self.0.push(new);
        Ok(())
    }

    fn dequeue(&mut self, _: &mut Context<'_, Sim>) -> Next<Frame<Tag>> {
        self.drain().into()
    }

    fn evict(&mut self, _: Class, _: &Context<'_, Sim>) -> Option<Frame<Tag>> {
        None
    }

    fn drain(&mut self) -> Option<Frame<Tag>> {
        self.0.pop()
    }

    fn take_over(&mut self, _: &mut Self) {}
}

#[test]
fn anyone_s_discipline_runs() {
    // Ten packets arrive while the first is on the wire. The tenth overtakes eight.
    let settings = lasting(1);
    let traffic = sources(&["constant rate 8mbit size 1000 stop 10ms"], &settings).unwrap();
    let given = Values::from_iter([(Attr::Bandwidth, 50_000)]);
    let tally = run::<Stack>(&given, traffic, &settings)
        .unwrap()
        .class(BestEffort);
    assert_eq!((tally.sent.packets, tally.reordered), (10, 8));
}
