// SPDX-License-Identifier: GPL-2.0

//! intime's options in `tc`'s words, for the plugin, the command and the simulator alike.
//!
//! ```
//! use intime_uapi::{kind::ADQ, Attr};
//!
//! let request = intime_words::parse(&ADQ, "bandwidth 20mbit delay 7.5ms".split(' ')).unwrap();
//! assert_eq!(request.values.get(Attr::Delay), Some(7500));
//! assert_eq!(
//!     intime_words::show(&ADQ, &request.values),
//!     "bandwidth 20Mbit raw delay 7.5ms"
//! );
//! ```

#![forbid(unsafe_code)]

mod cake;
pub mod dump;
mod parse;
mod print;
pub mod reservation;
pub mod table;
pub mod units;

pub use parse::{closest, parse, read, Mistake, Reading};
pub use print::{help, phrase, show, spell};
