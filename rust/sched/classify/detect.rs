// SPDX-License-Identifier: GPL-2.0

//! Whether a flow is a call, from the [`Sign`]s of its packets.
//!
//! A flow becomes one by a sign that chance seldom makes: STUN's cookie, WebRTC's header extension,
//! or a packet that continues the numbering of an earlier one. Such packets earn it credit, and
//! those that no call sends use that up.

use crate::wire::signs::{Rtp, Sign};
use crate::Nanos;

/// How many of a flow's streams are followed. Audio, video and its repairs share a port.
const STREAMS: usize = 4;
/// How far a sequence number may jump, for loss before us.
const LONGEST_STEP: u16 = 16;
/// What a packet of media earns, and the most that can be saved. A call may carry two other packets
/// for each of them, as a data channel does.
const EARNED: u8 = 2;
const MOST_CREDIT: u8 = 64;
/// What STUN alone is good for: the DTLS handshake that comes before the media.
const HANDSHAKE: u8 = 16;
/// So many packets in a row that pass for RTP and continue nothing are ciphertext: IPsec's index can
/// look like RTP's first bytes. No call interleaves this many streams without header extensions.
const MOST_MISSES: u8 = 64;
/// A call shows itself more often than this: ICE asks for consent every five seconds.
const PATIENCE: Nanos = Nanos::from_millis(10_000);

/// What a flow has shown so far. The payload's fields are kept only to be compared with the next.
#[derive(Clone, Copy, Debug, Default)]
pub struct Evidence {
    /// When it last showed a sure sign.
    shown: Nanos,
    streams: [u32; STREAMS],
    sequences: [u16; STREAMS],
    /// Which stream gives way to a new one.
    next: u8,
    credit: u8,
    /// How many packets in a row have looked like media, and not been sure.
    misses: u8,
    /// Whether it has used up its credit before. A file transfer over WebRTC keeps sending STUN,
    /// which then counts for nothing.
    lapsed: bool,
}

impl Evidence {
    /// Whether the flow is a call.
    #[inline]
    pub fn is_call(&self) -> bool {
        self.credit != 0
    }

    /// Takes a new flow for a call, until its second packet shows otherwise.
    pub(crate) fn presume(&mut self, now: Nanos) {
        (self.credit, self.shown) = (self.credit.max(1), now);
    }

    /// Learns that the flow's media cannot be read. Its STUN then counts for nothing, or all else
    /// that it sends would pass for a call's data.
    pub(crate) fn dismiss(&mut self) {
        (self.credit, self.lapsed) = (0, true);
    }

    /// Weighs the flow's next packet.
    #[inline(always)]
    pub fn weigh(&mut self, sign: Sign, now: Nanos) {
        let sure = match sign {
            Sign::None => return self.spend(1),
            Sign::Stun if self.lapsed && !self.is_call() => return,
            Sign::Stun => {
                (self.credit, self.shown) = (self.credit.max(HANDSHAKE), now);
                return;
            }
            // Among many packets, ciphertext has the extension's two bytes by chance.
            Sign::Rtp(rtp) => {
                self.continues(Self::stream(&rtp), Some(rtp.sequence))
                    || rtp.extended && self.misses < MOST_MISSES
            }
            Sign::Report(sender) => self.continues(!sender, None),
            Sign::Probe { stream, sequence } => self.continues(stream | 1, Some(sequence)),
        };
        if sure {
            self.credit = self.credit.saturating_add(EARNED).min(MOST_CREDIT);
            (self.shown, self.misses) = (now, 0);
            return;
        }
        self.misses = self.misses.saturating_add(1);
        if self.credit == 1 || self.misses >= MOST_MISSES || now - self.shown > PATIENCE {
            self.spend(MOST_CREDIT);
        }
    }

    #[inline]
    fn spend(&mut self, amount: u8) {
        self.lapsed |= (1..=amount).contains(&self.credit);
        self.credit = self.credit.saturating_sub(amount);
    }

    /// Not zero, which stands for no stream.
    #[inline]
    fn stream(rtp: &Rtp) -> u32 {
        (rtp.source ^ (u32::from(rtp.format) << 25)) | 1
    }

    /// Notes a packet of `stream`, and says whether it follows one before it.
    #[inline]
    fn continues(&mut self, stream: u32, sequence: Option<u16>) -> bool {
        let known = self.streams.iter().position(|&known| known == stream);
        let index = known.unwrap_or_else(|| {
            self.next = self.next.wrapping_add(1);
            // One place changes hands seldom, so that many streams in turn cannot all miss.
            match self.next % 32 {
                1 => 0,
                turn => usize::from(turn % 3).wrapping_add(1),
            }
        });
        let (Some(place), Some(last)) =
            (self.streams.get_mut(index), self.sequences.get_mut(index))
        else {
            return false;
        };
        let step = sequence.map_or(1, |sequence| sequence.wrapping_sub(*last));
        (*place, *last) = (stream, sequence.unwrap_or(0));
        known.is_some() && stream != 0 && (1..=LONGEST_STEP).contains(&step)
    }
}
