// SPDX-License-Identifier: GPL-2.0

//! The real-time contract (`delay`, `rate`, `burst`).

use crate::{Bytes, Nanos, Note, Rate};

/// Kept back from every deadline, for timers that fire late and for the way down to the device.
pub const ALLOWANCE: Nanos = Nanos::from_micros(200);

/// How early a packet may be and still conform. A sender that keeps its contract to the letter
/// would otherwise be demoted whenever the path to us delays one packet more than the next.
pub const JITTER: Nanos = Nanos::from_micros(200);

/// A contract that the link can keep.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Contract {
    /// The rate of conformant traffic.
    pub rate: Rate,
    /// The most that conformant traffic can be ahead of that rate: `burst`, and [`JITTER`]'s worth.
    pub burst: Bytes,
    /// The time from enqueue to last bit that schedulers plan for: `delay` less [`ALLOWANCE`].
    pub budget: Nanos,
    /// How long after its arrival other traffic may still be started ahead of a conformant packet.
    pub hold: Nanos,
}

impl Contract {
    /// Whether a packet whose last bit leaves at `end` is on time.
    #[inline]
    pub fn in_time(&self, note: &Note, end: Nanos) -> bool {
        end <= note.arrived + self.budget
    }
}
