// SPDX-License-Identifier: GPL-2.0

//! What the kernel and user space agree on: options, their limits, and statistics.
//!
//! Each option is described once, in [`option`]. Parsing, help, printing and netlink all read
//! that description. Numbers are only ever added.
//!
//! # Netlink
//!
//! `TCA_OPTIONS` nests one native-endian `u64` attribute for each option, whose type is the
//! option's [`Attr`] number. [`Request`] reads it, and [`stats`] describes `TCA_STATS_APP`.

#![no_std]
#![forbid(unsafe_code)]

pub mod dscp;
pub mod flows;
mod implied;
pub mod kind;
pub mod option;
mod request;
pub mod reservation;
pub mod stats;
pub mod text;
mod values;

#[doc(hidden)]
pub use implied::Implied;
pub use kind::Kind;
pub use option::{Attr, Type};
pub use request::{Invalid, Request, ATTR_AUTO, ATTR_GIVEN, ATTR_PAD};
pub use values::Values;
