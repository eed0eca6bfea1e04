// SPDX-License-Identifier: GPL-2.0

//! The guest's traffic tool: sends a schedule, and measures each packet at the far end.
//!
//! It shares no code with the schedulers, so that it can judge them.

mod contract;
mod cost;
mod datagrams;
mod device;
mod frame;
mod link;
mod options;
mod report;
mod run;
mod socket;
mod sys;
mod tcp;

use options::Options;
use std::io::{stdout, Write};
use std::process::ExitCode;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn command(arguments: &[&str]) -> Result<()> {
    match arguments {
        [] | ["-h" | "--help"] => write!(stdout(), "{}{}", options::HELP, intime_traffic::HELP)?,
        ["cost", place, kind, dscp] => writeln!(stdout(), "{}", cost::measure(place, kind, dscp)?)?,
        ["datagrams", kind, place, segments, count] => {
            let time = datagrams::measure(kind, place, segments.parse()?, count.parse()?)?;
            writeln!(stdout(), "{time}")?;
        }
        ["tun", name] => device::hold_tun(name)?,
        ["pppoe", name] => device::hold_pppoe(name)?,
        _ => {
            let options = Options::parse(arguments)?;
            let log = run::run(&options)?;
            writeln!(stdout(), "{}", report::report(&options, &log))?;
        }
    }
    Ok(())
}

fn main() -> ExitCode {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match command(&arguments.iter().map(String::as_str).collect::<Vec<_>>()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(why) => {
            eprintln!("intime-probe: {why}");
            ExitCode::FAILURE
        }
    }
}
