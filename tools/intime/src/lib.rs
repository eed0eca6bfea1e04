// SPDX-License-Identifier: GPL-2.0

//! The `intime` command. It is a library only so that a fuzz target can reach it.

#![deny(unsafe_code)]

mod apply;
mod cli;
mod follow;
mod init;
mod metrics;
mod netlink;
mod reading;
#[cfg(feature = "sim")]
mod sim;
mod top;

pub use apply::commands;

use cli::Command;
use std::io::{self, ErrorKind::BrokenPipe, Write};
use std::process::ExitCode;

/// An error is a sentence for the user.
type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Like `print!`, which would panic on a closed pipe.
fn print(text: &str) -> Result<()> {
    let mut out = io::stdout().lock();
    out.write_all(text.as_bytes())?;
    Ok(out.flush()?)
}

/// Reads the command line, and does what it says.
pub fn main() -> ExitCode {
    let outcome = match cli::read() {
        Command::Init(options) => init::main(options),
        Command::Apply(options) => apply::main(options),
        Command::Follow(options) => follow::main(options),
        Command::Top(options) => top::main(options),
        Command::Metrics(options) => metrics::main(options),
        #[cfg(feature = "sim")]
        Command::Sim(options) => sim::main(options),
    };
    match outcome {
        Err(error) if error.downcast_ref().map(io::Error::kind) != Some(BrokenPipe) => {
            eprintln!("intime: {error}");
            ExitCode::FAILURE
        }
        _ => ExitCode::SUCCESS,
    }
}
