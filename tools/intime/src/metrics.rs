// SPDX-License-Identifier: GPL-2.0

//! `intime metrics`: statistics in Prometheus's text format.

use crate::follow::Notice;
use crate::netlink::Netlink;
use crate::reading::{self, Reading, Reservation};
use crate::{cli, print, Result};
use intime_follow::Reason;
use intime_uapi::stats::{bucket_start, Counter, Nature, BUCKETS};
use intime_uapi::Attr;
use intime_words::dump::ClassStats;
use std::path::{Path, PathBuf};
use std::{fs, process};

/// Print the statistics of intime's qdiscs in Prometheus's text format
#[derive(clap::Args)]
pub struct Options {
    /// Replace FILE in one step, as node_exporter's textfile collector needs
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Leave out all other interfaces
    #[arg(value_name = "INTERFACE", add = cli::interfaces())]
    only: Vec<String>,
}

/// The buckets below this one, which starts at 66 µs, are reported as one.
const FIRST_BUCKET: usize = 20;

/// The options that are reported: each one's metric, what to divide it by, and help.
#[rustfmt::skip]
const SETTINGS: [(Attr, &str, f64, &str); 4] = [
    (Attr::Bandwidth, "bandwidth_bytes_per_second", 1.0, "The link's rate"),
    (Attr::Rate, "contract_bytes_per_second", 1.0, "The real-time contract's rate"),
    (Attr::Delay, "delay_bound_seconds", 1e6, "The bound on real-time delay"),
    (Attr::VideoDelay, "video_delay_bound_seconds", 1e6, "The bound for heavy real-time flows"),
];

type Figure = fn(&Reservation) -> u64;

/// What is reported of each reservation: the metric, its help and its value.
#[rustfmt::skip]
const RESERVED: [(&str, &str, Figure); 7] = [
    ("bytes_per_second", "The reserved rate in force", |one| one.terms.rate),
    ("burst_bytes", "The reserved burst in force", |one| one.terms.burst),
    ("queued_packets_total", "Packets of a reservation that were queued", |one| one.used.packets),
    ("queued_bytes_total", "Bytes of a reservation that were queued", |one| one.used.bytes),
    ("within_packets_total", "Packets within their reservation", |one| one.used.within),
    ("over_packets_total", "Packets that exceeded their reservation", |one| one.used.over()),
    ("dropped_packets_total", "Packets over it that were dropped as they came", |one| one.used.drops),
];

type Gauge = fn(&Notice) -> Option<f64>;

/// What is reported of each direction that `intime follow` follows.
#[rustfmt::skip]
const FOLLOWED: [(&str, &str, Gauge); 4] = [
    ("rate_bytes_per_second", "The rate that the follower has set", |one| Some(one.rate as f64)),
    ("good_rate_bytes_per_second", "Its last good rate", |one| Some(one.good as f64)),
    ("delay_seconds", "The queue beyond the router", |one| Some(one.delay? as f64 / 1e6)),
    ("unmoved_seconds", "The time since the rate last moved", |one| Some(one.age as f64 / 1e3)),
];

pub fn main(Options { output, only }: Options) -> Result<()> {
    let netlink = Netlink::open()?;
    reading::require(&netlink, &only)?;
    let text = render(&reading::read(&netlink, &only)?) + &following(&Notice::current(&only));
    match output {
        Some(path) => replace(&path, &text).map_err(|e| format!("{}: {e}", path.display()).into()),
        None => print(&text),
    }
}

/// Writes a file so that no reader sees half of it.
fn replace(path: &Path, text: &str) -> std::io::Result<()> {
    // A link or a device, such as /dev/stdout, must stay what it is.
    if path.symlink_metadata().is_ok_and(|file| !file.is_file()) {
        return fs::write(path, text);
    }
    let draft = path.with_extension(format!("{}.tmp", process::id()));
    let outcome = fs::write(&draft, text).and_then(|()| fs::rename(&draft, path));
    outcome.inspect_err(|_| drop(fs::remove_file(&draft)))
}

fn escaped(name: &str) -> String {
    let name = name.replace('\\', r"\\").replace('"', "\\\"");
    name.replace('\n', r"\n")
}

fn labels(reading: &Reading) -> String {
    format!(
        "interface=\"{}\",qdisc=\"{}\",handle=\"{}\",parent=\"{}\"",
        escaped(&reading.interface),
        reading.kind.name,
        reading.handle,
        reading.parent
    )
}

/// A counter's metric, in Prometheus's base units, and what to divide it by.
fn metric(counter: Counter) -> (String, f64) {
    let name = match counter {
        Counter::MaxDelay => return ("max_delay_seconds".into(), 1e9),
        Counter::MaxLightDelay => return ("max_light_delay_seconds".into(), 1e9),
        Counter::PicturesLost => "lost_pictures_total",
        Counter::CallsFound => "calls_found_total",
        Counter::Packets => "sent_packets_total",
        Counter::Bytes => "sent_bytes_total",
        Counter::Queued => "backlog_packets",
        Counter::Backlog => "backlog_bytes",
        Counter::Memory => "memory_bytes",
        _ if counter.nature() == Nature::Gauge => counter.name(),
        _ => &format!("{}_packets_total", counter.name()),
    };
    (name.into(), 1.0)
}

/// The text so far, and the metric that samples are being added to.
#[derive(Default)]
struct Page {
    text: String,
    name: String,
}

impl Page {
    fn metric(&mut self, name: &str, nature: &str, help: &str) {
        let name = format!("intime_{name}");
        self.text += &format!("# HELP {name} {help}.\n# TYPE {name} {nature}\n");
        self.name = name;
    }

    fn sample(&mut self, suffix: &str, labels: &str, value: f64) {
        self.text += &format!("{}{suffix}{{{labels}}} {value}\n", self.name);
    }

    fn histogram(&mut self, labels: &str, class: &ClassStats) {
        let mut packets = 0.0;
        for (index, &count) in class.histogram.iter().enumerate() {
            packets += count as f64;
            let bound = match index + 1 {
                ..FIRST_BUCKET => continue,
                BUCKETS => "+Inf".into(),
                next => (bucket_start(next) as f64 / 1e9).to_string(),
            };
            self.sample("_bucket", &format!("{labels},le=\"{bound}\""), packets);
        }
        self.sample("_count", labels, packets);
    }
}

fn render(readings: &[Reading]) -> String {
    let mut classes = Vec::new();
    for reading in readings {
        for (name, class) in reading.kind.classes.iter().zip(&reading.classes) {
            classes.push((format!("{},class=\"{name}\"", labels(reading)), class));
        }
    }

    let mut page = Page::default();
    page.metric("qdiscs", "gauge", "How many of intime's qdiscs are running");
    page.text += &format!("intime_qdiscs {}\n", readings.len());
    for (attr, name, unit, help) in SETTINGS {
        page.metric(name, "gauge", help);
        for reading in readings {
            if let Some(value) = reading.options.shown.get(attr) {
                page.sample("", &labels(reading), value as f64 / unit);
            }
        }
    }

    page.metric(
        "realtime_flows",
        "gauge",
        "The real-time flows that are being followed",
    );
    for reading in readings {
        page.sample("", &labels(reading), reading.flows.count as f64);
    }

    for (name, help, value) in RESERVED {
        let is_total = name.ends_with("_total");
        let nature = if is_total { "counter" } else { "gauge" };
        page.metric(&format!("reservation_{name}"), nature, help);
        for reading in readings {
            for one in &reading.reservations {
                let labels = format!("{},classid=\"{}\"", labels(reading), one.handle);
                page.sample("", &labels, value(one) as f64);
            }
        }
    }

    let is_cause = |counter: &&Counter| counter.nature() == Nature::Drops;
    for &counter in Counter::ALL.iter().filter(|counter| !is_cause(counter)) {
        let (name, unit) = metric(counter);
        match counter.nature() {
            _ if counter == Counter::MaxDelay => page.metric(&name, "gauge", "The largest delay"),
            Nature::Gauge => page.metric(&name, "gauge", counter.help()),
            _ => page.metric(&name, "counter", counter.help()),
        }
        for (labels, class) in &classes {
            page.sample("", labels, class.get(counter) as f64 / unit);
        }
    }

    page.metric(
        "dropped_packets_total",
        "counter",
        "Packets dropped, by cause",
    );
    for (labels, class) in &classes {
        for &counter in Counter::ALL.iter().filter(is_cause) {
            let cause = counter.name().trim_start_matches("drop_");
            let labels = format!("{labels},cause=\"{cause}\"");
            page.sample("", &labels, class.get(counter) as f64);
        }
    }

    page.metric("delay_seconds", "histogram", "The delay of packets sent");
    for (labels, class) in &classes {
        page.histogram(labels, class);
    }
    page.text
}

fn following(notices: &[Notice]) -> String {
    let labels = |notice: &Notice| {
        let (name, way) = (escaped(&notice.device), notice.way.name());
        format!("interface=\"{name}\",direction=\"{way}\"")
    };
    let mut page = Page::default();
    for (name, help, value) in FOLLOWED {
        page.metric(&format!("follow_{name}"), "gauge", help);
        for notice in notices {
            if let Some(value) = value(notice) {
                page.sample("", &labels(notice), value);
            }
        }
    }
    page.metric(
        "follow_reason",
        "gauge",
        "1 for the reason why the rate last moved",
    );
    for notice in notices {
        for reason in Reason::ALL {
            let labels = format!("{},reason=\"{}\"", labels(notice), reason.words().0);
            page.sample("", &labels, f64::from(reason == notice.reason));
        }
    }
    page.text
}

#[cfg(test)]
mod tests {
    use super::*;
    use intime_uapi::stats::bucket;

    #[test]
    fn names_are_escaped_and_buckets_are_cumulative() {
        let mut reading = Reading::idle("a\"b\\c", "bandwidth 8mbit delay 5ms");
        reading.classes[1].histogram[0] = 2;
        reading.classes[1].histogram[bucket(1_000_000)] = 3;
        reading.classes[1].counters[Counter::DropExpired as usize] = 7;
        let text = render(&[reading]);
        let qdisc = r#"interface="a\"b\\c",qdisc="adq",handle="1:",parent="root""#;
        let class = format!("{qdisc},class=\"excess\"");
        for line in [
            format!("intime_delay_bound_seconds{{{qdisc}}} 0.005"),
            format!("intime_dropped_packets_total{{{class},cause=\"expired\"}} 7"),
            format!("intime_delay_seconds_bucket{{{class},le=\"0.000065536\"}} 2"),
            format!("intime_delay_seconds_bucket{{{class},le=\"0.000917504\"}} 2"),
            format!("intime_delay_seconds_bucket{{{class},le=\"0.001048576\"}} 5"),
            format!("intime_delay_seconds_bucket{{{class},le=\"+Inf\"}} 5"),
        ] {
            assert!(text.lines().any(|have| have == line), "{line}");
        }
    }
}
