// SPDX-License-Identifier: GPL-2.0

//! Queue tickets: the places that excess packets hold in the line of best effort.
//!
//! Tickets are issued and used in order, so two counters stand for the paper's buffer of them, and
//! each best-effort packet notes how many were issued before it. A ticket is worth its packet's
//! bytes. Counted in packets, those of small packets would run out long before the line is full,
//! and could be spent on large ones.

use crate::Bytes;

/// The most that can be outstanding, which keeps differences of the counters from wrapping.
const MOST: u32 = 1 << 30;

/// The tickets that have been issued and not used.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tickets {
    issued: u32,
    used: u32,
    limit: u32,
}

#[inline]
fn worth(bytes: Bytes) -> u32 {
    bytes.0.min(MOST.into()) as u32
}

impl Tickets {
    /// No more than `limit` will be outstanding. That bounds what can get ahead of best effort.
    pub(super) fn new(limit: Bytes) -> Self {
        // Every run crosses the wrap early.
        let start = u32::MAX - 10_000;
        Self {
            issued: start,
            used: start,
            limit: worth(limit),
        }
    }

    #[inline]
    fn outstanding(&self) -> u32 {
        self.issued.wrapping_sub(self.used)
    }

    /// The place of a best-effort packet that arrives now.
    #[inline]
    pub(super) fn end_of_line(&self) -> u32 {
        self.issued
    }

    /// Whether a ticket is left from before the best-effort packet at `place`.
    #[inline]
    pub(super) fn any_before(&self, place: u32) -> bool {
        place.wrapping_sub(self.used) as i32 > 0
    }

    /// Issues the ticket of an excess packet, as far as there is room.
    #[inline]
    pub(super) fn issue(&mut self, wire: Bytes) {
        let room = self.limit.saturating_sub(self.outstanding());
        self.issued = self.issued.wrapping_add(worth(wire).min(room));
    }

    /// Uses the oldest tickets for an excess packet.
    #[inline]
    pub(super) fn spend(&mut self, wire: Bytes) {
        self.used = self.used.wrapping_add(worth(wire).min(self.outstanding()));
    }

    /// Throws away all but the newest tickets, worth `kept`.
    #[inline]
    pub(super) fn keep(&mut self, kept: Bytes) {
        self.used = self
            .issued
            .wrapping_sub(worth(kept).min(self.outstanding()));
    }

    pub(super) fn take_over(&mut self, old: &Self) {
        (self.issued, self.used) = (old.issued, old.used);
        self.keep(Bytes(self.limit.into()));
    }
}
