// SPDX-License-Identifier: GPL-2.0

//! How a scalable sender weighs congestion marks: DCTCP's estimate (RFC 8257, section 3.3), which
//! L4S senders use too (RFC 9331, section 4.3).

use super::Ack;

/// The weight of each round trip in the estimate, as the RFC advises.
const GAIN: f64 = 1.0 / 16.0;

pub(super) struct Marks {
    /// The part of the packets that has lately been marked.
    part: f64,
    acknowledged: u64,
    marked: u64,
    /// This packet's acknowledgement ends the round trip.
    round_end: u64,
}

impl Marks {
    /// It begins as if all were marked, so that the first mark halves the window.
    pub(super) fn new() -> Self {
        Self {
            part: 1.0,
            acknowledged: 0,
            marked: 0,
            round_end: 0,
        }
    }

    /// Counts an acknowledgement that comes when packet `next` is the next to be sent.
    pub(super) fn count(&mut self, ack: &Ack, next: u64) {
        self.acknowledged += 1;
        self.marked += u64::from(ack.congested);
        if ack.sequence >= self.round_end {
            self.part += GAIN * (self.marked as f64 / self.acknowledged as f64 - self.part);
            (self.acknowledged, self.marked, self.round_end) = (0, 0, next);
        }
    }

    /// The part of the window that is kept after a round trip with marks.
    pub(super) fn kept(&self) -> f64 {
        1.0 - self.part / 2.0
    }
}
