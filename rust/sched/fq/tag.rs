// SPDX-License-Identifier: GPL-2.0

//! What flow queues keep in a packet's [`Note::order`].

use crate::Note;

/// A packet's tag. Zero is that of a packet which is not ECT(1).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tag(u32);

/// No table of flows looks at the lowest bit of a hash.
const SCALABLE: u32 = 1;

impl Tag {
    /// The tag of a packet that is ECT(1), and to be marked as such, or is not.
    #[inline]
    pub(crate) fn new(is_scalable: bool) -> Self {
        Self(is_scalable.into())
    }

    #[inline]
    pub(super) fn of(note: &Note) -> Self {
        Self(note.order)
    }

    #[inline]
    pub(crate) fn encode(self) -> u32 {
        self.0
    }

    #[inline]
    pub(super) fn is_scalable(self) -> bool {
        self.0 & SCALABLE != 0
    }

    /// The same, with the hash of its flow. A packet in a spare queue has that.
    #[inline]
    pub(super) fn with_hash(self, hash: u32) -> Self {
        Self((hash & !SCALABLE) | (self.0 & SCALABLE))
    }

    #[inline]
    pub(super) fn hash(self) -> u32 {
        self.0 & !SCALABLE
    }
}
