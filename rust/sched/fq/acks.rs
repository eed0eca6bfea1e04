// SPDX-License-Identifier: GPL-2.0

//! `ack-filter`: drops a TCP acknowledgement if the one behind it says all that it does.
//!
//! The filter runs when a flow's turn comes. So it compares neighbours and never searches a queue,
//! and what the flow sends is the latest that it has.

use crate::{Bytes, Packet};

/// No acknowledgement without news is longer, whatever it is wrapped in.
const LONGEST: Bytes = Bytes(160);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum AckFilter {
    Off,
    /// The last two are kept, so that the loss of one does not stall the sender.
    Careful,
    /// The last is kept.
    Aggressive,
}

impl AckFilter {
    /// Whether to drop a `packet`. `is_last` says whether the `next` is the last in their queue.
    #[inline]
    pub(super) fn drops<P: Packet>(
        self,
        packet: &P,
        next: &P,
        is_last: impl FnOnce(&P) -> bool,
    ) -> bool {
        self != Self::Off
            && packet.length() <= LONGEST
            && (self == Self::Aggressive || !is_last(next))
            && next.supersedes(packet)
    }
}
