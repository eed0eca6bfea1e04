// SPDX-License-Identifier: GPL-2.0

//! `intime follow`: keeps a qdisc's bandwidth just under the rate of a line that moves.

mod options;

pub use options::{address, rate, Line, Options, Terms};

use crate::Result;

/// The one qdisc of Linux's that can be followed.
pub const CAKE: &str = "cake";

/// The bandwidth of a qdisc that was given none, in bytes a second. It is midway, by ratio, between
/// a poor mobile uplink and a good cable one, and either is found from it in a few seconds.
pub const FIRST_RATE: u64 = 1_250_000;

pub fn main(options: Options) -> Result<()> {
    match options.lines()?.first() {
        None => Ok(()),
        Some(line) => Err(format!("this build cannot follow yet: {line:?}").into()),
    }
}
