// SPDX-License-Identifier: GPL-2.0

//! The TICKET paper's experiment: TFRC as real-time traffic, beside TCP at three overloads.

use crate::page::{Claim, Page, Span};
use crate::traffic::lasting;
use intime_sched::{Class, Nanos};
use intime_sim::plot::{Chart, Line};
use intime_sim::{simulate, sources, Error, Settings};

const QDISC: &str = "ticket bandwidth 30mbit rate 7200kbit burst 3000 limit 256";
const REAL_TIME: &str = "tfrc flows 27 size 320 rtt 12ms-170ms dscp EF";
const BEST_EFFORT: &str = "tcp flows 270 rtt 12ms-170ms transfer 60kb";
const DELAYS: [u64; 8] = [2, 5, 10, 20, 35, 50, 75, 100];
/// Each overload's name, the link's loss in the paper, and the pause that brings ours near that.
const OVERLOADS: [(&str, f64, &str); 3] = [
    ("Modest", 0.7, "12s"),
    ("Moderate", 2.4, "5300ms"),
    ("Severe", 5.1, "3200ms"),
];

/// One run. Losses are in percent.
struct Outcome {
    delay: u64,
    link: f64,
    excess: f64,
    best_effort: f64,
    /// Kbit/s of excess for each real-time flow.
    gained: f64,
    /// Conformant packets lost, and real-time packets late or out of order.
    broken: u64,
}

fn outcomes(variant: &str, pause: &str) -> Result<Vec<Outcome>, Error> {
    let settings = Settings {
        warmup: Nanos::from_millis(20_000),
        ..lasting(200)
    };
    let traffic = [REAL_TIME, &format!("{BEST_EFFORT} off {pause}")];
    let outcome = |delay| {
        let qdisc = format!("{QDISC} delay {delay}ms variant {variant}");
        let report = simulate(&qdisc, sources(&traffic, &settings)?, &settings)?;
        let [conformant, excess, best_effort] = Class::ALL.map(|class| report.class(class));
        let [real_time, tcp] = [0, 1].map(|source| report.sources[source].total());
        let offered = real_time.offered.packets + tcp.offered.packets;
        Ok(Outcome {
            delay,
            link: 100.0 * (real_time.dropped() + tcp.dropped()) as f64 / offered as f64,
            excess: 100.0 * excess.loss(),
            best_effort: 100.0 * best_effort.loss(),
            gained: report.rate(excess.timely) * 8e-3 / 27.0,
            broken: conformant.dropped() + real_time.late + real_time.reordered,
        })
    };
    DELAYS.into_iter().map(outcome).collect()
}

/// One overload, with and without tickets.
struct Pair {
    ticket: Vec<Outcome>,
    naive: Vec<Outcome>,
}

fn line(name: &str, colour: usize, outcomes: &[Outcome], value: fn(&Outcome) -> f64) -> Line {
    let points = outcomes.iter().map(|o| (o.delay as f64, value(o)));
    Line::new(name, Some(colour), points)
}

impl Pair {
    fn charts(&self, name: &str) -> [Chart; 2] {
        let loss = Chart {
            title: format!("{name} overload: loss"),
            x: "delay (ms)",
            y: "% of packets",
            log_y: true,
            lines: vec![
                line("ticket, excess", 0, &self.ticket, |o| o.excess),
                line("naive, excess", 1, &self.naive, |o| o.excess),
                line("ticket, best effort", 5, &self.ticket, |o| o.best_effort),
                line("naive, best effort", 4, &self.naive, |o| o.best_effort),
            ],
        };
        let gain = Chart {
            title: format!("{name} overload: excess throughput"),
            y: "kbit/s for each flow",
            log_y: false,
            lines: vec![
                line("ticket", 0, &self.ticket, |o| o.gained),
                line("naive", 1, &self.naive, |o| o.gained),
            ],
            x: loss.x,
        };
        [loss, gain]
    }
}

fn claims(pairs: &[Pair]) -> [Claim; 4] {
    let all = pairs.iter().flat_map(|p| p.ticket.iter().chain(&p.naive));
    let broken: u64 = all.map(|outcome| outcome.broken).sum();
    let close = |says, delays: std::ops::RangeInclusive<u64>, cause| {
        let runs = pairs.iter().flat_map(|pair| &pair.ticket);
        let runs = runs.filter(|o| delays.contains(&o.delay));
        let gap = Span::of(runs.map(|o| o.excess - o.best_effort));
        Claim {
            says,
            test: "Excess's loss less best effort's is within 2 points at every overload",
            found: format!("{} points", gap.show(1)),
            holds: gap.most.max(-gap.least) <= 2.0,
            cause,
        }
    };
    let both = pairs.iter().flat_map(|p| p.ticket.iter().zip(&p.naive));
    let short = both.filter(|(ticket, _)| ticket.delay <= 10);
    let worse = Span::of(short.map(|(ticket, naive)| naive.excess / ticket.excess));
    [
        Claim {
            says: "Real-time packets are on time and in order, and conformant ones are not lost",
            test: "No exception, under either variant",
            found: format!("{broken} packets"),
            holds: broken == 0,
            cause: "",
        },
        close(
            "Excess loses about as much as best effort, from 5 to 100 ms",
            5..=100,
            "",
        ),
        close(
            "That holds at 2 ms too: 2.2% against 0.7% at modest overload",
            2..=2,
            "",
        ),
        Claim {
            says: "The naive scheduler can give excess a considerably higher loss",
            test: "Up to 10 ms, it loses at least twice as much as with tickets",
            found: format!("{} times", worse.show(1)),
            holds: worse.least >= 2.0,
            cause: "",
        },
    ]
}

pub fn write(page: &mut Page) -> Result<(), Error> {
    page.heading("## TICKET");
    page.text(&format!(
        "The qdisc is `{QDISC}`, with `delay` from 2 to 100 ms,\n\
         measured from 20 to 200 s. Real-time traffic is `{REAL_TIME}`.\n\
         Best effort is `{BEST_EFFORT}`, whose pauses set the overload.\n\
         The paper marks with time-sliding windows and congests the return path too. Here a token bucket\n\
         marks, and acknowledgements are never lost."
    ));
    let mut pairs = Vec::new();
    for (_, _, pause) in OVERLOADS {
        let (ticket, naive) = (outcomes("ticket", pause)?, outcomes("naive", pause)?);
        pairs.push(Pair { ticket, naive });
    }
    page.claims(&claims(&pairs));

    let rows = OVERLOADS
        .iter()
        .zip(&pairs)
        .map(|((name, loss, pause), pair)| {
            let percent = |runs: &[Outcome], value: fn(&Outcome) -> f64| {
                format!("{}%", Span::of(runs.iter().map(value)).show(1))
            };
            [
                format!("{name}, `off {pause}`"),
                format!("{loss}%"),
                percent(&pair.ticket, |o| o.link),
                percent(&pair.ticket, |o| o.best_effort),
                percent(&pair.ticket, |o| o.excess),
                percent(&pair.naive, |o| o.excess),
            ]
        });
    let header = [
        "Overload",
        "The link's loss in the paper",
        "Here",
        "Best effort's",
        "Excess's",
        "Excess's, naive",
    ];
    page.table(header, rows);
    let charts = OVERLOADS
        .iter()
        .zip(&pairs)
        .flat_map(|(overload, pair)| pair.charts(overload.0));
    page.figure(
        "ticket",
        "Loss and excess throughput against delay",
        2,
        charts.collect(),
    );
    Ok(())
}

/// Section 2.4.4 leaves for further study whether to judge order within each flow.
pub fn write_order(page: &mut Page) -> Result<(), Error> {
    const FLOWS: [u32; 3] = [1, 10, 100];
    const LOAD: &str = "poisson rate 10mbit size 320 dscp EF";
    let settings = Settings {
        warmup: Nanos::from_millis(20_000),
        ..lasting(120)
    };
    let best_effort = format!("{BEST_EFFORT} off {}", OVERLOADS[1].2);
    page.heading("### Order within each flow");
    page.text(&format!(
        "The paper leaves open whether it pays to drop an excess packet only when a later conformant\n\
         packet of its own flow has left. `order flows` does that. Here the qdisc and best effort are\n\
         those of the moderate overload, measured from 20 to 120 s. Real-time traffic is\n\
         `{LOAD}`, divided among the flows. Each cell has\n\
         `order all` and then `order flows`."
    ));
    let (mut rows, mut gains, mut broken) = (Vec::new(), Vec::new(), 0);
    for variant in ["ticket", "naive"] {
        for (delay, flows) in [5, 50].into_iter().flat_map(|d| FLOWS.map(|f| (d, f))) {
            let traffic = [&format!("{LOAD} flows {flows}"), &best_effort];
            let mut runs = Vec::new();
            for order in ["all", "flows"] {
                let qdisc = format!("{QDISC} delay {delay}ms variant {variant} order {order}");
                let report = simulate(&qdisc, sources(&traffic, &settings)?, &settings)?;
                let [conformant, excess, rest] = Class::ALL.map(|class| report.class(class));
                broken += conformant.dropped() + report.sources[0].total().late;
                runs.push([excess.loss(), rest.loss()].map(|loss| 100.0 * loss));
            }
            gains.extend((variant == "ticket").then_some(runs[0][0] - runs[1][0]));
            let both = |index: usize| format!("{:.2}%, {:.2}%", runs[0][index], runs[1][index]);
            let (delay, flows) = (format!("{delay}ms"), flows.to_string());
            rows.push([variant.into(), delay, flows, both(0), both(1)]);
        }
    }
    let header = [
        "`variant`",
        "`delay`",
        "Flows",
        "Excess's loss",
        "Best effort's",
    ];
    page.table(header, rows);
    page.text(&format!(
        "With tickets, it takes {} points off excess's loss. In all, {broken} real-time packets were\n\
         late, or conformant and lost.",
        Span::of(gains).show(2)
    ));
    Ok(())
}
