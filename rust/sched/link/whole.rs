// SPDX-License-Identifier: GPL-2.0

//! Super-packets (GSO and GRO) that are queued whole.
//!
//! To split one costs more than all else that a qdisc does, and so does each segment's way down to
//! the device. But it keeps the link busy for all of its segments, and every bound counts on that.

use super::Link;
use crate::{Bytes, Nanos, Packet};

/// What 64 kB of payload can cost, with the headers of each segment. Anything larger is cut.
const MOST: Bytes = Bytes(80 << 10);

impl Link {
    /// Lets super-packets stay whole if they take no longer than `time`, or without one, however
    /// long they take.
    pub(crate) fn keep_whole(&mut self, time: Option<Nanos>) {
        let most = time.map_or(MOST, |time| self.bandwidth.bytes(time).min(MOST));
        if most >= self.largest.times(2) {
            self.longest = most;
            self.blocking = self.blocking.max(self.bandwidth.time(most));
        }
    }

    /// Lets single packets go together for as long as a super-packet may take, but no longer than `time`.
    pub(crate) fn allow_trains(&mut self, time: Nanos) {
        self.train = self.blocking.min(time) - self.bandwidth.time(self.tagged);
    }

    /// Whether a super-packet of this cost was kept whole for a link over twice as fast.
    #[inline]
    pub(crate) fn is_too_long(&self, wire: Bytes) -> bool {
        wire > self.longest + self.longest
    }

    /// How many of a super-packet's segments may stay together: all, a few or one.
    #[inline]
    pub(crate) fn run(&self, packet: &impl Packet) -> u32 {
        let segment = (self.longest > self.largest).then(|| packet.segment_length());
        let Some(length) = segment.flatten() else {
            return 1;
        };
        let each = self.overhead.cost(length, || packet.link_header());
        // Only what is above the MTU is asked for its segments when its cost is worked out.
        if self.is_oversize(each) || !self.is_oversize(self.cost(packet)) {
            return 1;
        }
        let run = (self.longest.0 as u32).checked_div(each.0 as u32);
        run.unwrap_or(1)
    }

    /// What a super-packet's segments cost together, if it is one and they are within the MTU.
    #[inline]
    pub(crate) fn cost_of_segments(&self, packet: &impl Packet) -> Option<Bytes> {
        let full = packet.segment_length()?;
        let others = u64::from(packet.segments()).saturating_sub(1);
        let cost = |length| self.overhead.cost(length, || packet.link_header());
        let last = packet.length() - full.times(others);
        (!self.is_oversize(cost(full))).then(|| cost(full).times(others) + cost(last))
    }
}
