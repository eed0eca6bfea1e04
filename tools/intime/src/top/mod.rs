// SPDX-License-Identifier: GPL-2.0

//! `intime top`: a live view of the running qdiscs.

mod flows;
mod hints;
mod terminal;
mod view;

use crate::netlink::Netlink;
use crate::reading::{self, Reading};
use crate::{print, Result};
use lexopt::{Arg, Parser, ValueExt};
use std::thread;
use std::time::{Duration, Instant};
use terminal::Terminal;

const USAGE: &str = "\
Usage: intime top [--once] [--interval TIME] [INTERFACE]...

Shows each class's rate, delay and drops, how much of the contract is used, and
what each real-time flow sends and loses.
Keys: q quits; the arrows, j and k scroll.

  -1, --once            print one interval as plain text, as when piped
  -i, --interval TIME   seconds between readings, or a time such as 500ms (1)
";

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

pub fn main(mut args: Parser) -> Result<()> {
    let (mut once, mut period, mut only) = (false, Duration::from_secs(1), Vec::new());
    while let Some(arg) = args.next()? {
        match arg {
            Arg::Short('1') | Arg::Long("once") => once = true,
            Arg::Short('i') | Arg::Long("interval") => {
                period = args.value()?.parse_with(interval)?
            }
            Arg::Short('h') | Arg::Long("help") => return print(USAGE),
            Arg::Value(name) => only.push(name.string()?),
            _ => return Err(arg.unexpected().into()),
        }
    }
    let netlink = Netlink::open()?;
    reading::require(&netlink, &only)?;

    let read = || -> Result<(Vec<Reading>, Instant)> {
        Ok((reading::read(&netlink, &only)?, Instant::now()))
    };
    let mut last = read()?;
    let mut frame = || -> Result<Vec<view::Line>> {
        let (before, then) = std::mem::replace(&mut last, read()?);
        Ok(view::frame(&before, &last.0, last.1 - then))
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
