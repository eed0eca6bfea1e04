// SPDX-License-Identifier: GPL-2.0

//! Tells light flows, such as voice and games, from heavy ones, such as video.

use crate::link::Link;
use crate::units::Pace;
use crate::{Bytes, Nanos, Rate};

/// A light flow sends no more than a tenth of the link, or than one G.711 call with any overhead.
const LINK_PARTS: u64 = 10;
const LEAST_RATE: Rate = Rate(16_000);
/// A flow that has sent more is heavy for this long. Video then stays so between its pictures.
const SPELL: Nanos = Nanos::from_millis(2_000);

/// What a flow has lately sent.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Weight {
    /// When its bucket is full again.
    full: Nanos,
    heavy_until: Nanos,
}

impl Weight {
    /// Whether the flow is in a heavy spell.
    #[inline(always)]
    pub(crate) fn is_heavy(&self, now: Nanos) -> bool {
        now < self.heavy_until
    }

    /// Makes the flow heavy for a spell.
    #[inline]
    pub(crate) fn make_heavy(&mut self, now: Nanos) {
        self.heavy_until = now + SPELL;
    }
}

/// The bucket that a light flow keeps to. It holds one of the largest packets.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Scales {
    pace: Pace,
    depth: Nanos,
}

impl Scales {
    pub(crate) fn new(link: &Link) -> Self {
        let pace = link.bandwidth.scaled(1, LINK_PARTS).max(LEAST_RATE).pace();
        Self {
            pace,
            depth: pace.time(link.largest) + super::contract::JITTER,
        }
    }

    /// Counts a packet, and says whether its flow is light.
    #[inline]
    pub(crate) fn is_light(&self, weight: &mut Weight, wire: Bytes, now: Nanos) -> bool {
        let full = weight.full.max(now) + self.pace.time(wire);
        match full <= now + self.depth {
            true => weight.full = full,
            false => weight.make_heavy(now),
        }
        !weight.is_heavy(now)
    }
}
