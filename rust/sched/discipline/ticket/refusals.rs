// SPDX-License-Identifier: GPL-2.0

//! How much of each class the shared limit has lately turned away.
//!
//! A meter makes excess of the packets that come in bursts, which is just when the line is full. By
//! tail drop alone, excess would lose about twice as much as best effort.

/// A class's loss is averaged over about 2^`WEIGHT` of its packets.
const WEIGHT: u32 = 9;
/// What one lost packet adds to the average, in which 2^31 is all.
const LOST: u32 = 1 << (31 - WEIGHT);

/// The part of a class's recent packets that the limit has cost it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Refusals(u32);

impl Refusals {
    /// Counts an arrival.
    #[inline]
    pub(super) fn arrive(&mut self) {
        self.0 = self.0.wrapping_sub(self.0 >> WEIGHT);
    }

    /// Counts a loss.
    #[inline]
    pub(super) fn lose(&mut self) {
        self.0 = self.0.saturating_add(LOST);
    }
}
