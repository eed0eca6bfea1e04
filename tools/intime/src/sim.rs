// SPDX-License-Identifier: GPL-2.0

//! `intime sim`: tries a qdisc on captured or modelled traffic.

use crate::{print, Result};
use intime_sched::Nanos;
use intime_sim::{simulate, sources, Progress, Settings};
use intime_traffic::units;
use intime_uapi::{Attr, Kind};
use intime_words::Reading;
use lexopt::{Arg, Parser, ValueExt};
use std::cell::Cell;
use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};
use std::{fs, path::PathBuf};

const USAGE: &str = "\
Usage: intime sim QDISC [WORD]... --source 'SOURCE'... [OPTION]...

Runs the kernel's scheduler code on a virtual clock. QDISC and its words are as
tc takes them (\"intime sim adq help\"). It is adq, ticket, drrpp or rio, or a
baseline that exists only here: priority, scfq2 or scfq3. For example:

  intime sim adq bandwidth 5mbit -s 'capture call.pcap dscp EF' -s 'tcp flows 4'

  -s, --source SOURCE   add a source of traffic; quote its words
  -d, --duration TIME   when to stop (when the last source with an end ends, or 10s)
      --warmup TIME     leave this much at the start unmeasured (0)
      --deadline TIME   count packets as late after this (the qdisc's delay)
      --mtu BYTES       the device's MTU (1500)
      --seed N          the seed of the models (1)
  -j, --json            print JSON, with rates in bytes per second and times in microseconds
      --svg FILE        plot throughput, drops and delay
";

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

fn time(option: &str, args: &mut Parser) -> Result<Nanos> {
    let time = units::time(&args.value()?.string()?);
    Ok(Nanos(time.map_err(|why| format!("{option}: {why}"))?))
}

fn mtu(args: &mut Parser) -> Result<u32> {
    let text = args.value()?.string()?;
    let mtu = units::size(&text).ok().filter(|mtu| MTUS.contains(mtu));
    let (least, most) = MTUS.into_inner();
    Ok(mtu.ok_or_else(|| format!("--mtu: '{text}' is not from {least} to {most}"))? as u32)
}

/// The next argument, if it is a negative number, as in `overhead -4`.
fn negative_number(args: &mut Parser) -> Option<std::ffi::OsString> {
    let negative =
        |word: &std::ffi::OsStr| matches!(word.as_encoded_bytes(), [b'-', b'0'..=b'9', ..]);
    args.try_raw_args()?.next_if(negative)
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
    for warning in warnings.iter().map(String::as_str).chain(idle) {
        eprintln!("Warning: {}: {warning}.", kind.name);
    }
}

pub fn main(mut args: Parser) -> Result<()> {
    let ticker = Ticker {
        terminal: io::stderr().is_terminal(),
        last: Cell::new(Instant::now()),
        shown: Cell::new(false),
    };
    let mut settings = Settings {
        progress: &|progress| ticker.tick(progress),
        ..Settings::default()
    };
    let (mut qdisc, mut traffic, mut json, mut svg) = (Vec::new(), Vec::new(), false, None);
    while let Some(arg) = args.next()? {
        match arg {
            Arg::Short('s') | Arg::Long("source") => traffic.push(args.value()?.string()?),
            Arg::Short('d') | Arg::Long("duration") => {
                settings.duration = Some(time("--duration", &mut args)?);
            }
            Arg::Long("warmup") => settings.warmup = time("--warmup", &mut args)?,
            Arg::Long("deadline") => settings.deadline = Some(time("--deadline", &mut args)?),
            Arg::Long("mtu") => settings.mtu = mtu(&mut args)?,
            Arg::Long("seed") => settings.seed = args.value()?.parse()?,
            Arg::Short('j') | Arg::Long("json") => json = true,
            Arg::Long("svg") => svg = Some(PathBuf::from(args.value()?)),
            Arg::Short('h') | Arg::Long("help") => {
                return print(&format!(
                    "{USAGE}\n{}{}",
                    intime_traffic::HELP,
                    intime_sim::HELP
                ));
            }
            Arg::Value(word) => {
                qdisc.push(word.string()?);
                qdisc.extend(
                    negative_number(&mut args)
                        .map(ValueExt::string)
                        .transpose()?,
                );
            }
            _ => return Err(arg.unexpected().into()),
        }
    }
    match &qdisc[..] {
        [] => return Err("sim needs a qdisc, such as \"adq bandwidth 20mbit\"".into()),
        [name, .., last] if last == "help" => return print(&intime_sim::help(name)?),
        _ if traffic.is_empty() => {
            return Err("sim needs traffic, such as --source 'mpeg dscp EF'".into());
        }
        _ => {}
    }

    warn(&qdisc.join(" "));
    let report = simulate(&qdisc.join(" "), sources(&traffic, &settings)?, &settings);
    ticker.clear();
    let report = report?;
    // The plot comes first, so that a closed pipe does not lose it; a bad path loses no figures.
    let plotted = svg.map_or(Ok(()), |path| {
        let written = fs::write(&path, report.figure().to_string());
        written.map_err(|why| format!("{}: {why}", path.display()))
    });
    print(&match json {
        true => format!("{:#}\n", report.json()),
        false => report.to_string(),
    })?;
    Ok(plotted?)
}
