// SPDX-License-Identifier: GPL-2.0

//! Schedules of packets, made lazily from a seed.
//!
//! A [`Source`] is described in a few words (see [`HELP`]). The same words and seed give the same
//! packets in the simulator and in the guest. A [`Sender`] adds what a call needs: an encoder, and
//! RTP.
//!
//! ```
//! use intime_traffic::{schedule, Source};
//!
//! let voice: Source = "constant rate 80kbit size 200 dscp EF stop 1s".parse()?;
//! let bulk: Source = "poisson rate 10mbit flows 8 stop 1s".parse()?;
//! let packets = schedule(&[voice, bulk], 1);
//! assert_eq!(packets.filter(|packet| packet.source == 0).count(), 50);
//! # Ok::<(), intime_traffic::Error>(())
//! ```

#![forbid(unsafe_code)]

mod agenda;
mod encoder;
mod grammar;
mod merge;
mod model;
pub mod packed;
mod rtp;
mod sender;
mod source;
pub mod text;
mod trace;
pub mod units;
mod video;

pub use agenda::Agenda;
pub use encoder::PictureSizes;
pub use grammar::{words, HELP};
pub use merge::Merge;
pub use rtp::Rtp;
pub use sender::Sender;
pub use source::{schedule, Model, Sizes, Source, Stream};
pub use trace::{Columns, Trace};

use std::fmt;

/// Nanoseconds in a second.
pub const SECOND: u64 = 1_000_000_000;
/// The Ethernet, IPv4 and UDP headers, which every length includes.
pub const HEADERS: u32 = 42;
/// The shortest frame.
pub const MIN_FRAME: u32 = 64;
/// The longest frame.
pub const MAX_FRAME: u32 = 65_549;

/// One packet of a schedule.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Packet {
    /// When it arrives, in nanoseconds from the start.
    pub time: u64,
    /// The length of its Ethernet frame, as Linux counts it.
    pub len: u32,
    /// The index of its source.
    pub source: u16,
    /// Its flow, counted from 0 within the source.
    pub flow: u16,
    /// Its code point.
    pub dscp: u8,
    /// Its two ECN bits.
    pub ecn: u8,
    /// The picture that it is a part of, if it is video.
    pub picture: Option<Picture>,
}

/// A video picture.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Picture {
    /// Counted from 0 within the flow.
    pub number: u32,
    /// How many packets it was cut into.
    pub packets: u32,
}

/// What is wrong with a description or a file, in words for the user.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(pub String);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}
