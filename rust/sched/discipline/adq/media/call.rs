// SPDX-License-Identifier: GPL-2.0

//! What the media scheduler remembers of one real-time flow.

use super::tag::{Role, Tag, NUMBER_MASK};
use crate::classify::flows::{Flow, FlowTable, State};
use crate::classify::pictures::Number;
use crate::meter::conduct::{Conduct, SPELL};
use crate::meter::floor::FlowAccount;
use crate::meter::Debt;
use crate::{Bytes, Cause, Class, Context, Host, Nanos};
use intime_uapi::flows::Flow as Record;
use intime_uapi::stats::Counter;

/// The table of real-time flows.
pub(super) type Calls<H> = FlowTable<H, Call<<H as Host>::List>>;
/// An entry of it.
pub(super) type Entry<H> = Flow<Call<<H as Host>::List>>;

// With 1536 entries, the table and its records stay within 256 kB and 128 kB in the kernel, where a
// list is two pointers.
const _: () = assert!(size_of::<Flow<Call<[usize; 2]>>>() <= 170 && size_of::<Record>() <= 85);

/// Who pays for a packet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Payer {
    /// Its flow's part.
    #[default]
    Part,
    /// That part, ahead of time, so that the flow's delay rises no faster than its sender can follow.
    Advance,
    /// That part, ahead of time, because the packet would otherwise be late.
    Overdraft,
    /// `share`.
    Share,
    /// Nobody: best effort did not want the link.
    Nobody,
}

impl Payer {
    /// Whether a packet that it pays for is within its flow's part.
    #[inline]
    pub(super) fn is_conformant(self) -> bool {
        matches!(self, Self::Part | Self::Advance)
    }
}

/// A position in the bytes that have entered a flow's own queue. It wraps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Offset(u32);

impl Offset {
    #[inline]
    pub(super) fn plus(self, wire: Bytes) -> Self {
        Self(self.0.wrapping_add(wire.0 as u32))
    }

    /// How far it is beyond `other`, if at all.
    #[inline]
    pub(super) fn beyond(self, other: Self) -> Bytes {
        Bytes((self.0.wrapping_sub(other.0) as i32).max(0) as u64)
    }
}

/// What has become of a flow's last 32 pictures.
#[derive(Default)]
pub(super) struct Pictures {
    /// The number of the last.
    pub(super) last: Number,
    /// Whether there has been any.
    pub(super) any: bool,
    /// Whether the flow's last packet continued one.
    pub(super) continues: bool,
    /// Bit N is for the picture N before it.
    begun: u32,
    spoilt: u32,
}

impl Pictures {
    /// Makes room for the picture that `last` has just moved on to.
    #[inline]
    pub(super) fn shift(&mut self) {
        self.begun <<= 1;
        self.spoilt <<= 1;
    }

    /// Zero for a picture too old to be remembered.
    #[inline]
    fn bit(&self, picture: Option<Number>) -> u32 {
        let age = picture.map(|number| self.last.0.wrapping_sub(number.0) & NUMBER_MASK);
        age.and_then(|age| 1u32.checked_shl(age.into()))
            .unwrap_or(0)
    }

    /// Whether a packet of this picture has been let through.
    #[inline]
    pub(super) fn is_begun(&self, picture: Option<Number>) -> bool {
        self.begun & self.bit(picture) != 0
    }

    #[inline]
    pub(super) fn begin(&mut self, picture: Option<Number>) {
        self.begun |= self.bit(picture);
    }

    /// Whether this picture has lost a packet.
    #[inline]
    pub(super) fn is_spoilt(&self, picture: Option<Number>) -> bool {
        self.spoilt & self.bit(picture) != 0
    }

    #[inline]
    pub(super) fn spoil(&mut self, picture: Option<Number>) {
        self.spoilt |= self.bit(picture);
    }
}

/// One flow.
#[derive(Default)]
pub(in super::super) struct Call<L> {
    pub(super) conduct: Conduct,
    /// The conduct of what is not media, in a flow that is a call.
    pub(super) data: Conduct,
    pub(super) floor: FlowAccount,
    /// The token bucket of its part.
    pub(super) part: Debt,
    /// It may not borrow until then.
    pub(super) barred_until: Nanos,
    pub(super) pictures: Pictures,

    /// Its own queue, and the offsets of that queue's two ends.
    pub(super) packets: L,
    pub(super) head: Offset,
    pub(super) tail: Offset,
    /// The packets before this offset wait for nothing: a picture that was begun is among them.
    pub(super) turn: Offset,
    /// Its packets in the assured lane.
    pub(super) assured: u32,

    /// Who pays for the picture that it last began.
    pub(super) payer: Payer,
    /// Whether its last picture began within its reservation.
    pub(super) began_reserved: bool,
    /// Whether its last loss was for being beyond its part, rather than out of time.
    pub(super) was_over_part: bool,
    /// Whether its own queue sleeps.
    pub(super) is_sleeping: bool,
}

impl<L: Default> State for Call<L> {
    #[inline]
    fn is_pinned(&self) -> bool {
        self.is_queued() || self.assured != 0
    }
}

impl<L> Call<L> {
    /// Whether its own queue holds a packet.
    #[inline]
    pub(super) fn is_queued(&self) -> bool {
        self.head != self.tail
    }

    /// Whether it has lately lost a packet for being beyond its part.
    #[inline]
    pub(super) fn is_barred(&self, now: Nanos) -> bool {
        now < self.barred_until
    }

    /// The cause of its last loss.
    #[inline]
    pub(super) fn last_cause(&self) -> Cause {
        match self.was_over_part {
            true => Cause::Overflow,
            false => Cause::Expired,
        }
    }

    /// Lets the queue keep its place at least until this much of it has left.
    #[inline]
    pub(super) fn extend_turn(&mut self, end: Offset) {
        if end.beyond(self.turn) != Bytes::ZERO {
            self.turn = end;
        }
    }

    /// Records the loss of a packet, which spoils its picture. A flow that loses one for being beyond
    /// its part has not slowed down for delay, so a loan would gain it nothing.
    pub(super) fn lose<H: Host>(
        &mut self,
        record: &mut Record,
        tag: Tag,
        cause: Cause,
        cx: &mut Context<'_, H>,
    ) {
        self.was_over_part = cause == Cause::Overflow;
        record.excess = record.excess.wrapping_add(1);
        if self.was_over_part {
            self.barred_until = cx.now + SPELL;
            record.over_share = record.over_share.wrapping_add(1);
            cx.count(Class::Excess, Counter::OverShare);
        } else {
            record.expired = record.expired.wrapping_add(1);
        }
        if tag.role != Role::Voice && !self.pictures.is_spoilt(tag.picture()) {
            self.pictures.spoil(tag.picture());
            record.pictures_lost = record.pictures_lost.wrapping_add(1);
            cx.count(Class::Excess, Counter::PicturesLost);
        }
    }
}
