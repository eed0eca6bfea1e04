// SPDX-License-Identifier: GPL-2.0

//! `intime follow`: keeps a qdisc's bandwidth just under the rate of a line that moves.
//!
//! The decisions are [`intime_follow`]'s. A [`session`] feeds it from a [`tap`], sends its probes, and
//! has a [`side`] give its rate to each direction's [`shaper`].

mod filter;
mod memory;
mod notice;
mod options;
mod sender;
mod session;
mod shaper;
mod side;
mod sys;
mod tap;

pub use intime_follow::FIRST_RATE;
pub use notice::Notice;
pub use options::{address, rate, Line, Options, Terms};

use crate::netlink::Netlink;
use crate::{reading, Result};
use session::Session;
use shaper::Shaper;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};
use std::{sync::Arc, thread};

/// The one qdisc of Linux's that can be followed.
pub const CAKE: &str = "cake";

/// Like `eprintln!`, which would panic once the terminal has gone.
fn say(text: &str) {
    let _ = writeln!(io::stderr(), "intime: {text}");
}

/// Tells of trouble that may recur at every turn, but only after a minute without any.
#[derive(Default)]
struct Complaints(Option<f64>);

impl Complaints {
    fn make(&mut self, now: f64, text: String) {
        if self.0.replace(now).is_none_or(|last| now - last > 60.0) {
            say(&text);
        }
    }
}

/// Whether we have `CAP_NET_ADMIN` and `CAP_NET_RAW`, as far as `/proc` tells.
fn is_privileged() -> bool {
    const NEEDED: u64 = (1 << 12) | (1 << 13);
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let set = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
    let set = set.and_then(|digits| u64::from_str_radix(digits.trim(), 16).ok());
    set.is_none_or(|set| set & NEEDED == NEEDED)
}

/// Fails unless a line that was named on the command line can be followed now.
fn check(netlink: &Netlink, line: &mut Line) -> Result<()> {
    let read = |name: &String| {
        reading::require(netlink, std::slice::from_ref(name))?;
        Shaper::read(netlink, name, sys::index_of(name).unwrap_or(0)).map(drop)
    };
    reading::require(netlink, std::slice::from_ref(&line.name))?;
    line.download.iter().try_for_each(read)?;
    match read(&line.name) {
        Err(error) if line.download.is_some() => {
            say(&format!("only downloads are followed: {error}"));
            line.upload = false;
            Ok(())
        }
        outcome => outcome,
    }
}

fn run(netlink: &Netlink, sessions: &mut [Session]) -> Result<()> {
    let is_stopped = Arc::new(AtomicBool::new(false));
    for signal in [SIGHUP, SIGINT, SIGTERM] {
        signal_hook::flag::register(signal, is_stopped.clone())?;
    }
    let start = Instant::now();
    while !is_stopped.load(Ordering::Relaxed) {
        let mut pause = f64::MAX;
        for session in &mut *sessions {
            pause = pause.min(session.turn(netlink, || start.elapsed().as_secs_f64())?);
        }
        thread::sleep(Duration::from_secs_f64(pause));
    }
    Ok(())
}

pub fn main(options: Options) -> Result<()> {
    let mut lines = options.lines()?;
    if lines.is_empty() {
        say(&format!(
            "{} has no interface with follow = true",
            options.file.display()
        ));
        return Ok(());
    }
    let netlink = Netlink::open()?;
    if !is_privileged() {
        return Err("follow needs root, or CAP_NET_ADMIN and CAP_NET_RAW".into());
    }
    if options.interface.is_some() {
        check(&netlink, &mut lines[0])?;
    }
    let sessions = lines
        .into_iter()
        .map(|line| Session::new(line, &options.state));
    let mut sessions = sessions.collect::<Result<Vec<_>>>()?;
    let outcome = run(&netlink, &mut sessions);
    let ends = Vec::from_iter(sessions.iter_mut().map(|session| session.end(&netlink)));
    outcome.and(ends.into_iter().collect())
}
