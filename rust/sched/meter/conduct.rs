// SPDX-License-Identifier: GPL-2.0

//! Tells light flows, such as voice and games, from those that build a queue, by how they send.
//!
//! As in the queue protection of DOCSIS (RFC 9957), each flow has a shallow token bucket, and one
//! that overruns it is to blame for the queue.

use super::contract::JITTER;
use super::Debt;
use crate::link::Link;
use crate::units::Pace;
use crate::{Bytes, Nanos, Rate};

/// A game sends up to about 1 Mbit/s. This has a quarter more, for overhead and jitter.
const GAME: Rate = Rate(156_250);
/// One G.711 call with any link's overhead.
const VOICE: Rate = Rate(16_000);
/// A game's tick may fill two packets.
const BURST_PACKETS: u64 = 2;
/// A flow that has overrun its bucket is heavy for this long, which is the usual time from one key
/// picture to the next. Video then stays heavy between its pictures.
pub(crate) const SPELL: Nanos = Nanos::from_millis(2_000);

/// What a flow has lately sent.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Conduct {
    debt: Debt,
    heavy_until: Nanos,
}

impl Conduct {
    /// Whether the flow has lately overrun its bucket.
    #[inline]
    pub(crate) fn is_heavy(&self, now: Nanos) -> bool {
        now < self.heavy_until
    }

    /// Makes the flow heavy, as if it had just done so.
    #[inline]
    pub(crate) fn blame(&mut self, now: Nanos) {
        self.heavy_until = now + SPELL;
    }
}

/// The bucket that a light flow keeps to.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Light {
    pace: Pace,
    depth: Nanos,
}

impl Light {
    /// It fills at a game's rate, but no slower than a tenth of the link and no faster than `most`.
    pub(crate) fn new(link: &Link, most: Rate) -> Self {
        let rate = GAME.max(link.bandwidth.scaled(1, 10)).min(most).max(VOICE);
        Self {
            pace: rate.pace(),
            depth: rate.time(link.largest.times(BURST_PACKETS)) + JITTER,
        }
    }

    /// Counts a packet, and says whether its flow is light.
    #[inline]
    pub(crate) fn judge(&self, flow: &mut Conduct, wire: Bytes, now: Nanos) -> bool {
        if !flow.debt.take(self.pace.time(wire), self.depth, now) {
            flow.blame(now);
        }
        !flow.is_heavy(now)
    }
}
