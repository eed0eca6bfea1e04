// SPDX-License-Identifier: GPL-2.0

//! `intime sim`: tries a qdisc on captured or modelled traffic.

use crate::{print, Result};
use clap_complete::{ArgValueCandidates, CompletionCandidate};
use intime_sched::Nanos;
use intime_sim::{simulate_on, sources, Line, Progress, Settings, Trace};
use intime_traffic::units;
use intime_uapi::{Attr, Implied, Kind};
use intime_words::Reading;
use std::cell::Cell;
use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};
use std::{fs, path::Path, path::PathBuf};

/// Try a qdisc on captured or modelled traffic, without root
///
/// Runs the kernel's scheduler code on a virtual clock. QDISC and its words are as
/// tc takes them ("intime sim adq help"). It is adq, ticket, drrpp or rio, or a
/// baseline that exists only here: priority, scfq2, scfq3 or by-hand. For example:
///
///   intime sim adq bandwidth 5mbit -s 'capture call.pcap dscp EF' -s 'tcp flows 4'
#[derive(clap::Args)]
#[command(verbatim_doc_comment, after_help = [intime_traffic::HELP, intime_sim::HELP].concat())]
pub struct Options {
    /// The qdisc
    #[arg(value_name = "QDISC", add = ArgValueCandidates::new(qdiscs))]
    kind: Option<String>,
    /// Its options
    #[arg(value_name = "WORD", allow_negative_numbers = true)]
    words: Vec<String>,
    /// Add a source of traffic; quote its words
    #[arg(short, long)]
    source: Vec<String>,
    /// When to stop [default: when the last source with an end ends, or 10s]
    #[arg(short, long, value_name = "TIME")]
    duration: Option<String>,
    /// Leave this much at the start unmeasured
    #[arg(long, value_name = "TIME")]
    warmup: Option<String>,
    /// Count packets as late after this [default: the qdisc's delay]
    #[arg(long, value_name = "TIME")]
    deadline: Option<String>,
    /// The device's MTU
    #[arg(long, value_name = "BYTES", default_value = "1500")]
    mtu: String,
    /// The seed of the models
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
    /// Play a line whose rate moves, from a Mahimahi trace
    #[arg(long, value_name = "FILE")]
    line: Option<PathBuf>,
    /// What that line's modem can queue
    #[arg(
        long,
        value_name = "BYTES",
        default_value = "750000",
        requires = "line"
    )]
    buffer: String,
    /// Have "intime follow" set the bandwidth
    #[arg(long, requires = "line")]
    follow: bool,
    /// Print JSON, with rates in bytes per second and times in microseconds
    #[arg(short, long)]
    json: bool,
    /// Plot throughput, drops and delay
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

fn qdiscs() -> Vec<CompletionCandidate> {
    Vec::from_iter(intime_uapi::kind::ALL.iter().map(|kind| kind.name.into()))
}

/// IPv4's least and greatest.
const MTUS: std::ops::RangeInclusive<u64> = 68..=65_535;

/// Tells of a long run on standard error: in one line on a terminal, and more seldom elsewhere.
struct Ticker {
    terminal: bool,
    last: Cell<Instant>,
    shown: Cell<bool>,
}

impl Ticker {
    fn tick(&self, progress: Progress) {
        let pause = Duration::from_millis(if self.terminal { 500 } else { 5000 });
        if self.last.get().elapsed() < pause {
            return;
        }
        let seconds = |time: Nanos| time.0 as f64 / 1e9;
        let whole = progress.until.map(|end| format!(" of {:.1}", seconds(end)));
        let (start, end) = if self.terminal {
            ("\r", "")
        } else {
            ("", "\n")
        };
        eprint!(
            "{start}simulated {:.1}{} s, {:.1} million packets{end}",
            seconds(progress.now),
            whole.unwrap_or_default(),
            progress.packets as f64 / 1e6,
        );
        self.last.set(Instant::now());
        self.shown.set(true);
    }

    fn clear(&self) {
        if self.terminal && self.shown.get() {
            eprint!("\r\x1b[K");
        }
    }
}

fn time(option: &str, text: Option<String>) -> Result<Option<Nanos>> {
    let time = text.map(|text| units::time(&text).map(Nanos)).transpose();
    Ok(time.map_err(|why| format!("{option}: {why}"))?)
}

fn mtu(text: &str) -> Result<u32> {
    let mtu = units::size(text).ok().filter(|mtu| MTUS.contains(mtu));
    let (least, most) = MTUS.into_inner();
    Ok(mtu.ok_or_else(|| format!("--mtu: '{text}' is not from {least} to {most}"))? as u32)
}

fn line(path: &Path, buffer: &str, follow: bool, mtu: u32) -> Result<Line> {
    let size = units::size(buffer)
        .ok()
        .filter(|&size| size >= 2 * u64::from(mtu));
    let buffer =
        size.ok_or_else(|| format!("--buffer: '{buffer}' is not a size that holds two packets"))?;
    let named = |why: String| format!("{}: {why}", path.display());
    let bytes = fs::read(path).map_err(|why| named(why.to_string()))?;
    let trace = Trace::read(&bytes).map_err(|why| named(why.0))?;
    Ok(Line {
        trace,
        buffer,
        follow,
    })
}

/// Says which words do not do all that they say. Mistakes are left for the simulator to report.
fn warn(qdisc: &str) {
    let mut words = qdisc.split_whitespace();
    let Some(kind) = words.next().and_then(Kind::named) else {
        return;
    };
    let Reading { request, warnings } = intime_words::read(kind, words).unwrap_or_default();
    let filters = request.values.get(Attr::AckFilter) > Some(0);
    let idle = filters.then_some("ack-filter does nothing here: no simulated packet is an ACK");
    let implied = Implied::by(kind, &request.values).map(|implied| implied.to_string());
    for warning in warnings
        .iter()
        .chain(&implied)
        .map(String::as_str)
        .chain(idle)
    {
        eprintln!("Warning: {}: {warning}.", kind.name);
    }
}

pub fn main(options: Options) -> Result<()> {
    let ticker = Ticker {
        terminal: io::stderr().is_terminal(),
        last: Cell::new(Instant::now()),
        shown: Cell::new(false),
    };
    let settings = Settings {
        duration: time("--duration", options.duration)?,
        warmup: time("--warmup", options.warmup)?.unwrap_or(Nanos::ZERO),
        deadline: time("--deadline", options.deadline)?,
        mtu: mtu(&options.mtu)?,
        seed: options.seed,
        progress: &|progress| ticker.tick(progress),
    };
    let qdisc = Vec::from_iter(options.kind.into_iter().chain(options.words));
    let traffic = options.source;
    match &qdisc[..] {
        [] => return Err("sim needs a qdisc, such as \"adq bandwidth 20mbit\"".into()),
        [name, .., last] if last == "help" => return print(&intime_sim::help(name)?),
        _ if traffic.is_empty() => {
            return Err("sim needs traffic, such as --source 'mpeg dscp EF'".into());
        }
        _ => {}
    }

    warn(&qdisc.join(" "));
    let line =
        (options.line).map(|path| line(&path, &options.buffer, options.follow, settings.mtu));
    let (line, sources) = (line.transpose()?, sources(&traffic, &settings)?);
    let report = simulate_on(line.as_ref(), &qdisc.join(" "), sources, &settings);
    ticker.clear();
    let report = report?;
    // The plot comes first, so that a closed pipe does not lose it; a bad path loses no figures.
    let plotted = options.svg.map_or(Ok(()), |path| {
        let written = fs::write(&path, report.figure().to_string());
        written.map_err(|why| format!("{}: {why}", path.display()))
    });
    print(&match options.json {
        true => format!("{:#}\n", report.json()),
        false => report.to_string(),
    })?;
    Ok(plotted?)
}
