// SPDX-License-Identifier: GPL-2.0

//! Lays out readings in 80 columns.

use super::{flows, hints, reservations};
use crate::netlink::Handle;
use crate::reading::Reading;
use intime_uapi::stats::{Counter, Nature};
use intime_uapi::{text::Shown, Attr, Type};
use intime_words::dump::ClassStats;
use intime_words::{phrase, table};
use std::{array::from_fn, time::Duration};

const WIDTH: usize = 80;
const BAR: usize = 20;

#[derive(Clone, Copy, Debug)]
pub enum Style {
    Plain,
    Title,
    Warning,
}

#[derive(Debug)]
pub struct Line {
    pub style: Style,
    pub text: String,
}

/// The view of each qdisc that is running `now`, with rates over the time since `before`.
pub fn frame(before: &[Reading], now: &[Reading], elapsed: Duration) -> Vec<Line> {
    let mut lines = Vec::new();
    let mut add = |style, text| lines.push(Line { style, text });
    if now.is_empty() {
        let text =
            "No intime qdisc is running. Add one with \"intime apply\" or tc: see intime(8).";
        add(Style::Plain, text.into());
    }
    for (index, reading) in now.iter().enumerate() {
        if index > 0 {
            add(Style::Plain, String::new());
        }
        let earlier = earlier(before, reading);
        let view = View {
            reading,
            recent: match earlier {
                Some(earlier) => from_fn(|c| reading.classes[c].since(&earlier.classes[c])),
                None => reading.classes.clone(),
            },
            seconds: elapsed.as_secs_f64(),
        };
        add(Style::Title, view.title());
        let headings = "class rate drops/s queued median p99 p99/bound max late".split(' ');
        add(Style::Plain, row(headings.map(String::from)));
        (0..3).for_each(|class| add(Style::Plain, view.class(class)));
        for text in view.contract().into_iter().chain(view.drops()) {
            add(Style::Plain, text);
        }
        for text in reservations::lines(earlier, reading, view.seconds) {
            add(Style::Plain, text);
        }
        let recent_flows = flows::Recent::all(earlier, reading);
        let listed = || flows::lines(&recent_flows, reading.flows.count, view.seconds);
        for text in flows::withheld(reading).unwrap_or_else(listed) {
            add(Style::Plain, text);
        }
        for hint in (hints::hints(reading, &view.recent).into_iter()).chain(flows::hint(reading)) {
            for text in wrapped("hint", &hint) {
                add(Style::Warning, text);
            }
        }
    }
    lines
}

/// The reading `before` of the same qdisc, unless that is newer.
fn earlier<'a>(before: &'a [Reading], now: &Reading) -> Option<&'a Reading> {
    let identity = |r: &Reading| (r.interface.clone(), r.kind, r.handle, r.parent);
    let sent = |r: &Reading, class: usize| r.classes[class].get(Counter::Packets);
    before.iter().find(|&earlier| {
        identity(earlier) == identity(now) && (0..3).all(|c| sent(earlier, c) <= sent(now, c))
    })
}

fn row(cells: impl IntoIterator<Item = String>) -> String {
    let mut cells = cells.into_iter();
    let name = format!("  {:<10}", cells.next().unwrap_or_default());
    let cells = cells.zip([8, 7, 6, 8, 8, 9, 6, 5]);
    cells.fold(name, |line, (cell, width)| format!("{line} {cell:>width$}"))
}

/// Text after a label, broken between words.
fn wrapped(label: &str, text: &str) -> Vec<String> {
    let mut lines = vec![format!("  {label:<10}")];
    for word in text.split(' ') {
        match lines.last_mut() {
            Some(line) if line.len() + word.len() < WIDTH => *line += &format!(" {word}"),
            _ => lines.push(format!("  {:<10} {word}", "")),
        }
    }
    lines
}

struct View<'a> {
    reading: &'a Reading,
    recent: [ClassStats; 3],
    seconds: f64,
}

impl View<'_> {
    fn option(&self, attr: Attr) -> Option<u64> {
        self.reading.options.shown.get(attr)
    }

    fn per_second(&self, count: u64) -> f64 {
        count as f64 / self.seconds
    }

    fn title(&self) -> String {
        let Reading { kind, handle, .. } = self.reading;
        let name = self.reading.interface.replace(char::is_control, "?");
        let mut title = format!("{name}  {} {handle}", kind.name);
        if self.reading.parent != Handle::ROOT {
            title += &format!(" parent {}", self.reading.parent);
        }
        for attr in [Attr::Bandwidth, Attr::Delay, Attr::VideoDelay] {
            if let Some(value) = self.option(attr) {
                title += &format!("  {}", phrase(attr, value));
            }
        }
        title
    }

    /// A class that has just sent nothing shows its delays since the start, in brackets.
    fn class(&self, index: usize) -> String {
        let (total, recent) = (&self.reading.classes[index], &self.recent[index]);
        let percentile = |per_mille, show: &dyn Fn(u64) -> String| match (
            recent.percentile(per_mille),
            total.percentile(per_mille),
        ) {
            (Some(nanos), _) => show(nanos),
            (None, Some(nanos)) => format!("({})", show(nanos)),
            (None, None) => "-".into(),
        };
        let delay = |nanos| table::delay(Some(nanos));
        // Percentiles are over all of a class's packets, so any video makes the bound video's.
        let sample = if recent.get(Counter::Packets) == 0 {
            total
        } else {
            recent
        };
        let video = self
            .option(Attr::VideoDelay)
            .filter(|&bound| bound != 0 && sample.get(Counter::Video) != 0);
        let bound = video.or(self.option(Attr::Delay)).filter(|_| index < 2);
        let part = |bound: u64| {
            percentile(990, &|nanos| {
                format!("{:.0}%", nanos as f64 / 10.0 / bound as f64)
            })
        };
        row([
            self.reading.kind.classes[index].into(),
            table::rate(self.per_second(recent.get(Counter::Bytes))),
            format!("{:.0}", self.per_second(recent.drops())),
            total.get(Counter::Queued).to_string(),
            percentile(500, &delay),
            percentile(990, &delay),
            bound.map_or("-".into(), part),
            table::delay(total.percentile(1000)),
            bound.map_or("-".into(), |_| total.get(Counter::Late).to_string()),
        ])
    }

    fn contract(&self) -> Option<String> {
        let rate = self.option(Attr::Rate)?;
        let used = self.per_second(self.recent[0].get(Counter::Bytes)) / rate as f64;
        let bar = "#".repeat(((used * BAR as f64).round() as usize).min(BAR));
        Some(format!(
            "  {:<10} [{bar:.<BAR$}] {:.0}% of {}, {:.0} packets/s over it",
            "contract",
            used * 100.0,
            Shown(Type::Rate, rate),
            self.per_second(hints::sum(&self.recent, Counter::Demoted)),
        ))
    }

    /// Drops since the start, by class and cause.
    fn drops(&self) -> Vec<String> {
        let classes = self.reading.kind.classes.iter().zip(&self.reading.classes);
        let classes = classes.filter(|(_, class)| class.drops() > 0);
        let classes = classes.map(|(name, class)| {
            let causes = Counter::ALL.iter().filter(|c| c.nature() == Nature::Drops);
            let causes = causes.filter(|&&cause| class.get(cause) > 0).map(|&cause| {
                let name = cause.name().trim_start_matches("drop_");
                format!("{} {name}", class.get(cause))
            });
            format!("{name}: {}", causes.collect::<Vec<_>>().join(", "))
        });
        match classes.collect::<Vec<_>>().join("; ") {
            text if text.is_empty() => Vec::new(),
            text => wrapped("dropped", &text),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use intime_uapi::stats::bucket;

    fn sent(packets: u64) -> Reading {
        let mut reading = Reading::idle("eth0", "bandwidth 20mbit delay 10ms rate 4mbit");
        reading.options.given &= !Attr::Delay.bit();
        let class = &mut reading.classes[0];
        class.counters[Counter::Packets as usize] = packets;
        class.counters[Counter::Bytes as usize] = packets * 1000;
        class.counters[Counter::MaxDelay as usize] = 2_000_000;
        class.histogram[bucket(2_000_000)] = packets;
        reading.classes[1].counters[Counter::DropExpired as usize] = packets / 10;
        reading
    }

    fn text(before: u64, now: u64) -> Vec<String> {
        let lines = frame(&[sent(before)], &[sent(now)], Duration::from_secs(2));
        lines.into_iter().map(|line| line.text).collect()
    }

    #[test]
    fn rates_are_over_the_interval() {
        assert_eq!(
            text(1000, 1500),
            [
                "eth0  adq 1:  bandwidth 20Mbit  delay 10ms",
                "  class          rate drops/s queued   median      p99 p99/bound    max  late",
                "  conformant 2.00Mbit       0      0   2.00ms   2.00ms       20% 2.00ms     0",
                "  excess         0bit      25      0        -        -         -      -     0",
                "  besteffort     0bit       0      0        -        -         -      -     -",
                "  contract   [##########..........] 50% of 4Mbit, 0 packets/s over it",
                "  dropped    excess: 150 expired",
            ]
        );
    }

    #[test]
    fn an_idle_class_shows_its_past_and_a_new_qdisc_starts_from_zero() {
        assert!(text(500, 500)[2].contains("(2.00ms) (2.00ms)     (20%)"));
        assert!(text(9000, 500)[2].contains(" 2.00Mbit "));
    }
}
