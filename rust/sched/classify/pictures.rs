// SPDX-License-Identifier: GPL-2.0

//! Tells a flow's pictures apart: by RTP's timestamp and marker, or else by the gaps between bursts.

use crate::wire::signs::Rtp;
use crate::{Bytes, Nanos};

/// A gap of this length always ends a burst. So does half of the flow's mean gap, so that a paced
/// flow has no bursts at all.
const LONGEST_GAP: Nanos = Nanos::from_millis(3);
/// Anything that lasts longer is a stream, not a burst.
const LONGEST_BURST: Nanos = Nanos::from_millis(25);
/// A sender may pace a picture, but one that takes longer than this has a timestamp that is stuck.
const LONGEST_PICTURE: Nanos = Nanos::from_millis(250);
/// The mean gap follows about the last 2^N packets.
const SMOOTHING: u32 = 5;
/// A stream that sends a packet of this size is video. Audio's are smaller.
pub(super) const VIDEO_PACKET: Bytes = Bytes(600);

/// What a packet is to its flow's pictures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Part {
    /// It begins a picture, or stands alone.
    First,
    /// It belongs to the picture that was last begun.
    Rest,
    /// It is audio or a report, in a flow that carries video too.
    Aside,
}

/// The picture that a flow last began.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Pictures {
    began: Nanos,
    /// In nanoseconds.
    mean_gap: u32,
    /// The source of the flow's video, if that is RTP.
    video: Option<u32>,
    /// The source and timestamp of the picture, unless it has ended or is not RTP.
    open: Option<u32>,
    size: u32,
    /// About the mean size of the last few before it.
    usual_size: u32,
    /// Its number. It wraps.
    number: u16,
    /// Bit N is set if the picture N before it has lost a packet.
    spoilt: u32,
}

impl Pictures {
    /// Places a packet that comes `gap` after its flow's last. `is_rtp` says whether the flow has
    /// shown itself to be RTP, which a first packet cannot.
    #[inline]
    pub(crate) fn place(
        &mut self,
        rtp: Option<&Rtp>,
        is_rtp: bool,
        wire: Bytes,
        gap: Nanos,
        now: Nanos,
    ) -> Part {
        let picture = rtp.map(|rtp| rtp.source.rotate_left(16) ^ rtp.timestamp);
        let source = rtp.map(|rtp| rtp.source);
        if is_rtp && wire < VIDEO_PACKET && self.video.is_some() && self.video != source {
            return Part::Aside;
        }
        let in_burst = self.in_burst(gap, now);
        let continues = match picture {
            Some(_) if is_rtp => picture == self.open && now - self.began < LONGEST_PICTURE,
            _ => in_burst,
        };
        self.open = picture.filter(|_| rtp.is_some_and(|rtp| !rtp.marker));
        if wire >= VIDEO_PACKET && source.is_some() {
            self.video = source;
        }
        if continues && self.size != 0 {
            self.size = self.size.saturating_add(wire.0 as u32);
            return Part::Rest;
        }
        // The first picture stands for all before it.
        let usual = if self.usual_size == 0 {
            self.size
        } else {
            self.usual_size
        };
        self.usual_size = usual.wrapping_sub(usual >> 3).wrapping_add(self.size >> 3);
        (self.began, self.size) = (now, wire.0 as u32);
        self.number = self.number.wrapping_add(1);
        self.spoilt <<= 1;
        Part::First
    }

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

    /// The number of the last picture.
    #[inline]
    pub(crate) fn number(&self) -> u16 {
        self.number
    }

    /// How much of it has come.
    #[inline]
    pub(crate) fn size(&self) -> Bytes {
        Bytes(self.size.into())
    }

    /// How large the next is likely to be.
    #[inline]
    pub(crate) fn usual_size(&self) -> Bytes {
        Bytes(self.usual_size.into())
    }

    /// Zero for a picture too old to be remembered.
    #[inline]
    fn bit(&self, number: u16) -> u32 {
        let age = self.number.wrapping_sub(number);
        1u32.checked_shl(age.into()).unwrap_or(0)
    }

    /// Whether this picture has lost a packet.
    #[inline]
    pub(crate) fn is_spoilt(&self, number: u16) -> bool {
        self.spoilt & self.bit(number) != 0
    }

    /// Notes that this picture has lost a packet, and says whether that is its first.
    #[inline]
    pub(crate) fn spoil(&mut self, number: u16) -> bool {
        let first = !self.is_spoilt(number);
        self.spoilt |= self.bit(number);
        first
    }
}
