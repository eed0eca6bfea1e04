// SPDX-License-Identifier: GPL-2.0

//! A report as text: a table of classes, and one of sources.

use crate::{Pictures, Reception, Report, Tally};
use intime_sched::{Class, Nanos};
use intime_words::table::{delay, flow, rate, row};
use std::fmt;

/// So many sources fit across 80 columns.
const COLUMNS: usize = 4;

/// So many flows are listed.
const CALLS: usize = 12;

struct Column {
    name: String,
    tally: Tally,
    pictures: Pictures,
    reception: Option<Reception>,
}

fn percent(part: u64, whole: u64) -> String {
    match whole {
        0 => "-".into(),
        _ => format!("{:.2}%", 100.0 * part as f64 / whole as f64),
    }
}

impl Report {
    /// Lists the largest real-time flows of the captures.
    fn calls(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.calls.is_empty() {
            writeln!(f, "\n  why      from packet  of packets  real-time  FLOW")?;
        }
        for call in self.calls.iter().take(CALLS) {
            let (why, part) = (call.why.name(), percent(call.realtime_bytes, call.bytes));
            let (found, packets, name) = (call.found_at, call.packets, flow(&call.ends));
            writeln!(f, "  {why:<7} {found:>12} {packets:>11} {part:>10}  {name}")?;
        }
        match self.calls.len().saturating_sub(CALLS) {
            0 => Ok(()),
            more => writeln!(f, "  and {more} smaller ones, which --json lists"),
        }
    }

    /// Writes a table. A line that is seldom of interest is left out while it is all zeros.
    fn table(&self, f: &mut fmt::Formatter<'_>, title: &str, columns: &[Column]) -> fmt::Result {
        let mut lines = vec![row(
            title,
            columns.iter().map(|c| format!("{:.13}", c.name)),
        )];
        let mut line = |label: &str, shown: bool, cell: &dyn Fn(&Column) -> String| {
            lines.extend(shown.then(|| row(label, columns.iter().map(cell))));
        };
        let any = |count: &dyn Fn(&Column) -> u64| columns.iter().any(|c| count(c) != 0);
        let speed = |bytes| rate(self.rate(bytes));
        let time = |time: Option<Nanos>| delay(time.map(|time| time.0));
        let bounded = self.deadline.is_some();

        line("offered", true, &|c| speed(c.tally.offered.bytes));
        line("throughput", true, &|c| speed(c.tally.carried));
        line("  timely", bounded, &|c| speed(c.tally.timely));
        line("packets sent", true, &|c| c.tally.sent.packets.to_string());
        line("loss", true, &|c| {
            percent(c.tally.dropped(), c.tally.offered.packets)
        });
        for (cause, _) in Tally::default().drops() {
            let drops = |c: &Column| c.tally.drops.get(cause);
            let label = cause.name().replace("drop_", "  ");
            line(&label, any(&drops), &|c| drops(c).to_string());
        }
        line("demoted", any(&|c| c.tally.demoted), &|c| {
            c.tally.demoted.to_string()
        });
        line("detected", any(&|c| c.tally.detected), &|c| {
            c.tally.detected.to_string()
        });
        line("ECN marked", any(&|c| c.tally.marked), &|c| {
            c.tally.marked.to_string()
        });
        line("late", bounded, &|c| c.tally.late.to_string());
        line("reordered", true, &|c| c.tally.reordered.to_string());
        line("delay mean", true, &|c| time(c.tally.delays.mean()));
        for (label, percent) in [
            ("median", 50.0),
            ("99%", 99.0),
            ("99.9%", 99.9),
            ("max", 100.0),
        ] {
            line(&format!("      {label}"), true, &|c| {
                time(c.tally.delays.percentile(percent))
            });
        }
        let video = any(&|c| c.pictures.total);
        line("pictures", video, &|c| c.pictures.total.to_string());
        line("  whole", video, &|c| {
            percent(c.pictures.whole, c.pictures.total)
        });
        line("  whole, on time", video && bounded, &|c| {
            percent(c.pictures.on_time, c.pictures.total)
        });
        let calls = columns.iter().any(|c| c.reception.is_some());
        let mut seen = |label: &str, cell: &dyn Fn(&Reception) -> String| {
            line(label, calls, &|c| {
                c.reception.as_ref().map_or("-".into(), cell)
            });
        };
        seen("picture rate", &|seen| speed(seen.picture_bytes));
        seen("video lost", &|seen| {
            percent(seen.video_lost, seen.video_packets)
        });
        seen("age median", &|seen| time(seen.ages.percentile(50.0)));
        seen("    99%", &|seen| time(seen.ages.percentile(99.0)));
        writeln!(f, "\n{}", lines.join("\n"))
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let options = intime_words::show(self.kind, &self.options);
        writeln!(f, "{} {options}", self.kind.name)?;
        write!(f, "{:.3} s measured", self.seconds())?;
        if let Some(deadline) = self.deadline {
            write!(
                f,
                "; timely is in order and within {}",
                delay(Some(deadline.0))
            )?;
        }
        if self.video_deadline.is_some() {
            let bound = delay(self.video_deadline.map(|time| time.0));
            write!(f, ", or {bound} for video")?;
        }
        writeln!(f)?;

        let classes = Class::ALL.map(|class| Column {
            name: self.kind.classes[class as usize].into(),
            tally: self.class(class),
            pictures: Pictures::default(),
            reception: None,
        });
        self.table(f, "CLASS", &classes)?;
        for (sources, first) in self.sources.chunks(COLUMNS).zip((0..).step_by(COLUMNS)) {
            let columns = sources.iter().zip(first..).map(|(source, index)| Column {
                name: source.name.clone(),
                tally: source.total(),
                pictures: source.pictures,
                reception: self.reception(index).cloned(),
            });
            self.table(f, "SOURCE", &columns.collect::<Vec<_>>())?;
        }
        self.calls(f)?;
        (self.line.iter()).try_for_each(|line| write!(f, "{line}"))?;
        (self.notes.iter()).try_for_each(|note| writeln!(f, "\nnote: {note}"))
    }
}
