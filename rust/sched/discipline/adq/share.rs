// SPDX-License-Identifier: GPL-2.0

//! `share`, as the paper's JointQueue keeps it: self-clocked fair queueing between excess and best effort.
//!
//! The paper tags each excess packet from the virtual time of its arrival, so a packet that takes
//! the place of an expired one starts waiting afresh, and the class loses turns that it had earned.
//! Here each class has one tag. Only their difference matters, so that is what is kept, and there
//! is nothing to wrap.

use crate::Bytes;
use intime_uapi::option::WHOLE;

/// How many of the largest packets excess may save up while it has nothing to send.
const SAVED_PACKETS: u64 = 2;

/// Whose turn it is, of excess and best effort.
#[derive(Clone, Copy, Debug)]
pub(super) struct Share {
    /// How far best effort's tag is ahead of excess's.
    credit: i64,
    most_credit: i64,
    /// What a byte of best effort adds to the credit.
    earning: i64,
    /// What a byte of excess takes from it.
    price: i64,
}

impl Share {
    /// `share` is excess's, in parts of [`WHOLE`].
    pub(super) fn new(share: u64, largest: Bytes) -> Self {
        let (earning, price) = (share, WHOLE.saturating_sub(share));
        // One best-effort packet's earnings must fit too, or a large share would be cut short.
        let most = largest.times(price.saturating_mul(SAVED_PACKETS).saturating_add(earning));
        Self {
            credit: largest.times(earning).0 as i64,
            most_credit: most.0 as i64,
            earning: earning as i64,
            price: price as i64,
        }
    }

    /// Whether excess goes before best effort.
    #[inline]
    pub(super) fn favours_excess(&self) -> bool {
        self.credit > 0
    }

    /// Charges for an excess packet that went while best effort waited.
    #[inline]
    pub(super) fn excess_sent(&mut self, wire: Bytes) {
        self.credit = self
            .credit
            .wrapping_sub((wire.0 as i64).wrapping_mul(self.price));
    }

    /// Charges for a best-effort packet.
    #[inline]
    pub(super) fn best_effort_sent(&mut self, wire: Bytes) {
        let earned = (wire.0 as i64).wrapping_mul(self.earning);
        self.credit = self.credit.wrapping_add(earned).min(self.most_credit);
    }

    /// Takes the settings of `new`, and keeps its own credit.
    pub(super) fn retune(&mut self, new: &Self) {
        let credit = self.credit.min(new.most_credit);
        *self = Self { credit, ..*new };
    }
}
