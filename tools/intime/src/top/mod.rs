// SPDX-License-Identifier: GPL-2.0

//! `intime top`: a live view of the running qdiscs.

mod flows;
mod following;
mod hints;
mod reservations;
mod terminal;
mod view;

use crate::follow::Notice;
use crate::netlink::Netlink;
use crate::reading::{self, Reading};
use crate::{cli, print, Result};
use std::thread;
use std::time::{Duration, Instant};
use terminal::Terminal;

/// Watch the running qdiscs
///
/// Shows each class's rate, delay and drops, how much of the contract is used, and
/// what each real-time flow sends and loses.
/// Keys: q quits; the arrows, j and k scroll.
#[derive(clap::Args)]
#[command(verbatim_doc_comment)]
pub struct Options {
    /// Print one interval as plain text, as when piped
    #[arg(short = '1', long)]
    once: bool,
    /// Seconds between readings, or a time such as 500ms
    #[arg(short = 'i', long = "interval", value_name = "TIME")]
    #[arg(default_value = "1", value_parser = interval)]
    period: Duration,
    /// Leave out all other interfaces
    #[arg(value_name = "INTERFACE", add = cli::interfaces())]
    only: Vec<String>,
}

fn interval(text: &str) -> std::result::Result<Duration, String> {
    let micros = match text.ends_with(|c: char| c.is_ascii_digit()) {
        true => intime_words::units::time(&format!("{text}s")),
        false => intime_words::units::time(text),
    };
    match micros {
        Ok(micros @ 10_000..=3_600_000_000) => Ok(Duration::from_micros(micros)),
        _ => Err("expected a time from 10ms to 3600s".into()),
    }
}

pub fn main(Options { once, period, only }: Options) -> Result<()> {
    let netlink = Netlink::open()?;
    reading::require(&netlink, &only)?;

    let read = || -> Result<(Vec<Reading>, Instant)> {
        Ok((reading::read(&netlink, &only)?, Instant::now()))
    };
    let mut last = read()?;
    let mut frame = || -> Result<Vec<view::Line>> {
        let (before, then) = std::mem::replace(&mut last, read()?);
        let mut lines = following::lines(&Notice::current(&only));
        if lines.is_empty() || !last.0.is_empty() {
            lines.extend(view::frame(&before, &last.0, last.1 - then));
        }
        Ok(lines)
    };
    let terminal = if once { None } else { Terminal::open()? };
    let Some(mut terminal) = terminal else {
        thread::sleep(period);
        let lines: Vec<String> = frame()?.into_iter().map(|line| line.text + "\n").collect();
        return print(&lines.concat());
    };
    // The first frame should not keep the user waiting.
    thread::sleep(period.min(Duration::from_millis(250)));
    while terminal.show(&frame()?, period)? {}
    Ok(())
}
