// SPDX-License-Identifier: GPL-2.0

//! Tells a flow's pictures apart: for each RTP source by its timestamp and marker, since simulcast
//! and shared screens interleave theirs, and otherwise by the gaps between bursts.

use crate::random::GOLDEN;
use crate::storage::roster::Roster;
use crate::storage::table::Slot;
use crate::wire::signs::Rtp;
use crate::{Bytes, Host, Nanos, OutOfMemory};

/// A gap of this length always ends a burst: two full packets on a LAN of 10 Mbit/s. So does half of
/// the flow's mean gap, so that a paced flow has no bursts at all.
const LONGEST_GAP: Nanos = Nanos::from_millis(3);
/// Anything that lasts most of the time between two pictures is a stream, not a burst.
const LONGEST_BURST: Nanos = Nanos::from_millis(25);
/// A sender may pace a picture, but one that takes longer than this has a timestamp that is stuck.
const LONGEST_PICTURE: Nanos = Nanos::from_millis(250);
/// A source is remembered for as long as a still screen goes without a large picture.
const MEMORY: Nanos = Nanos::from_millis(10_000);
/// The mean gap follows about the last 2^N packets, which is more than a key picture has.
const SMOOTHING: u32 = 7;
/// A source that sends a packet of this size is video. Opus at 192 kbit/s fills fewer bytes in 20 ms.
pub(crate) const VIDEO_PACKET: Bytes = Bytes(600);

/// The number of a picture among its flow's. It wraps.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Number(pub(crate) u16);

/// Where a packet is among its source's pictures.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    pub(crate) picture: Number,
    /// How much of the picture has come, with this packet.
    pub(crate) size: Bytes,
    pub(crate) is_first: bool,
}

/// The picture that a source last began.
#[derive(Default)]
struct Source {
    began: Nanos,
    /// Its timestamp, unless it has ended or is not RTP.
    open: Option<u32>,
    size: u32,
    /// In nanoseconds.
    mean_gap: u32,
    number: Number,
}

impl Source {
    #[inline]
    fn in_burst(&mut self, gap: Nanos, now: Nanos) -> bool {
        let mean = match self.mean_gap {
            0 => LONGEST_GAP.0 as u32,
            mean => mean,
        };
        let sample = gap.min(LONGEST_BURST.times(4)).0 as u32;
        self.mean_gap = mean
            .wrapping_sub(mean >> SMOOTHING)
            .wrapping_add(sample >> SMOOTHING);
        gap <= Nanos((mean >> 1).into()).min(LONGEST_GAP) && now - self.began < LONGEST_BURST
    }
}

/// A hash of a flow's entry and a number of its own, for a table that all flows share.
#[inline]
pub(crate) fn key(slot: Slot, number: u32) -> u32 {
    (u32::from(slot.0).wrapping_mul(GOLDEN).rotate_left(16) ^ number).wrapping_mul(GOLDEN)
}

/// The sources of video, of all flows.
pub(crate) struct Sources<H: Host>(Roster<H, Source>);

impl<H: Host> Sources<H> {
    pub(crate) fn new() -> Result<Self, OutOfMemory> {
        Roster::new().map(Self)
    }

    /// Places a packet of the flow in `slot`, unless its source has never sent a large one. `last`
    /// is the number of the flow's last picture, and moves on if the packet begins one.
    #[inline(always)]
    pub(crate) fn place(
        &mut self,
        slot: Slot,
        last: &mut Number,
        rtp: Option<&Rtp>,
        wire: Bytes,
        now: Nanos,
    ) -> Option<Place> {
        let key = key(slot, rtp.map_or(0, |rtp| rtp.source));
        let entry = match wire >= VIDEO_PACKET {
            true => self.0.find_or_insert(key, now - MEMORY, now)?,
            false => self.0.find(key, now - MEMORY)?,
        };
        let (gap, source) = (now - entry.noted, &mut entry.value);
        entry.noted = now;
        let continues = match rtp {
            Some(rtp) => source.open == Some(rtp.timestamp) && now - source.began < LONGEST_PICTURE,
            None => source.in_burst(gap, now),
        };
        source.open = rtp.filter(|rtp| !rtp.marker).map(|rtp| rtp.timestamp);
        let is_first = !continues || source.size == 0;
        if is_first {
            *last = Number(last.0.wrapping_add(1));
            (source.began, source.size, source.number) = (now, 0, *last);
        }
        source.size = source.size.saturating_add(wire.0 as u32);
        Some(Place {
            picture: source.number,
            size: Bytes(source.size.into()),
            is_first,
        })
    }
}
