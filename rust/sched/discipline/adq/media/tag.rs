// SPDX-License-Identifier: GPL-2.0

//! What the media scheduler writes in a packet's [`Note::order`].

use crate::classify::pictures::Number;
use crate::storage::table::Slot;
use crate::Note;

/// Where a packet waits. A flow keeps its order by never using an earlier lane than one in which it
/// has packets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lane {
    Light,
    Assured,
    /// Its flow's own queue: a call's, or one of best effort's.
    Own,
}

/// What a packet is to its flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Role {
    /// It stands alone.
    Single,
    /// Voice, a report or a little data, in a flow that carries video too.
    Voice,
    /// A part of this picture.
    Picture(Number),
}

/// A packet's tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Tag {
    pub(super) lane: Lane,
    pub(super) role: Role,
    pub(super) slot: Slot,
    /// Whether it is ECT(1).
    pub(super) is_scalable: bool,
    /// Whether a reservation has paid for it.
    pub(super) is_reserved: bool,
}

// From the lowest bit: two flags, the lane, the role, the slot, and the picture's low bits.
const LANE: u32 = 2;
const ROLE: u32 = 4;
const SLOT: u32 = 6;
const PICTURE: u32 = 17;

/// How many slots a tag can name.
pub(super) const SLOTS: u32 = 1 << (PICTURE - SLOT);
/// The bits of a picture's number that a tag keeps.
pub(super) const NUMBER_MASK: u16 = u16::MAX >> (PICTURE - u16::BITS);

impl Tag {
    /// For a packet of no known flow.
    #[inline]
    pub(super) const fn plain(lane: Lane, is_scalable: bool) -> Self {
        Self {
            lane,
            role: Role::Single,
            slot: Slot::COMMON,
            is_scalable,
            is_reserved: false,
        }
    }

    #[inline]
    pub(super) fn encode(self) -> u32 {
        let (role, Number(picture)) = match self.role {
            Role::Single => (0, Number(0)),
            Role::Voice => (1, Number(0)),
            Role::Picture(number) => (2, number),
        };
        u32::from(self.is_scalable)
            | (u32::from(self.is_reserved) << 1)
            | ((self.lane as u32) << LANE)
            | (role << ROLE)
            | (u32::from(self.slot.0) << SLOT)
            | (u32::from(picture) << PICTURE)
    }

    #[inline(always)]
    pub(super) fn of(note: &Note) -> Self {
        let bits = note.order;
        Self {
            is_scalable: bits & 1 != 0,
            is_reserved: bits & 2 != 0,
            lane: match (bits >> LANE) & 3 {
                0 => Lane::Light,
                1 => Lane::Assured,
                _ => Lane::Own,
            },
            role: match (bits >> ROLE) & 3 {
                0 => Role::Single,
                1 => Role::Voice,
                _ => Role::Picture(Number((bits >> PICTURE) as u16)),
            },
            slot: Slot(((bits >> SLOT) % SLOTS) as u16),
        }
    }

    /// Its picture, if it is a part of one.
    #[inline]
    pub(super) fn picture(self) -> Option<Number> {
        match self.role {
            Role::Picture(number) => Some(number),
            Role::Single | Role::Voice => None,
        }
    }
}
