// SPDX-License-Identifier: GPL-2.0

//! Whether a flow that cannot be read is a video call, from the sizes and times of its packets.
//!
//! An encoder sends each picture as a burst, many times a second, and no two pictures are of one size.
//! So the packets that end its bursts vary. Bulk traffic stops when its window is full and not when
//! its data ends, so its bursts end with full packets. Voice adds a beat of small packets.
//!
//! Voice alone is not looked for: acknowledgements have the same sizes and as good a beat, and a flow
//! that builds no queue goes first as it is.

use super::flows::{Finding, SILENCE};
use crate::storage::table::Table;
use crate::{Bytes, Host, Nanos, OutOfMemory, Packet};

/// How many flows of large packets are listened to at once.
const FLOWS: u16 = 512;

/// A packet of this length is no voice and no acknowledgement: G.711 in WireGuard over IPv6 has 302 bytes.
pub(crate) const LARGE: Bytes = Bytes(400);
/// Calls keep their packets to about 1200 bytes, so that they fit any tunnel (RFC 8831). With a tunnel's
/// headers they stay within this, and TCP in even the narrowest tunnel does not.
const LONGEST_MEDIA: u16 = 1330;
/// Longer ones prevail once they are so many ahead of the other large ones, as after TCP's first window.
const PREVAILING: u8 = 8;
/// A burst has ended when no large packet follows for this long.
const PAUSE: Nanos = Nanos::from_millis(3);
/// Ciphers pad to blocks of up to 16 bytes, so lengths are told apart no more finely than that.
const BLOCK_SHIFT: u32 = 4;

/// A beat lasts 2^26 ns, or 67 ms. That holds a packet of any voice codec, and a picture at 15 a second.
const BEAT_SHIFT: u32 = 26;
/// A flow is judged a bar at a time, which is half a second.
const BEATS: u64 = u8::BITS as u64;
const BAR: Nanos = Nanos(BEATS << BEAT_SHIFT);
/// A bar is steady if it has something in so many of its beats. The others allow for jitter.
const STEADY: u32 = 6;
/// Its bursts vary if they end with so many different lengths, and under half of them with a full packet.
const VARIED: u32 = 4;

/// A flow is a call after so many bars of pictures in a row. One with voice too counts twice.
const BARS_TO_FIND: u8 = 8;
/// It lapses after so many bars of bulk in a row, since a key picture may fill one.
const BARS_OF_BULK: u8 = 2;
/// Or after ten seconds without pictures, as a call does that shows no sign for that long.
const BARS_TO_LAPSE: u8 = 19;

/// What a flow has sent in one bar.
#[derive(Default)]
struct Bar {
    /// Bit N is for beat N: whether it had a small packet, and whether a large one.
    small: u8,
    large: u8,
    /// The bursts that have ended, and those of them that ended with a full packet.
    bursts: u8,
    full: u8,
    /// A bit for each length that a burst has ended with.
    lengths: u64,
    longest: u16,
}

/// What a bar is like.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Sound {
    /// Bursts that vary.
    Pictures,
    /// A steady run of packets that are too long for a call.
    Bulk,
    Unclear,
}

#[inline]
fn is_steady(beats: u8) -> bool {
    beats.count_ones() >= STEADY
}

impl Bar {
    #[inline]
    fn end_burst(&mut self, length: u16, is_full: bool) {
        self.bursts = self.bursts.saturating_add(1);
        self.full = self.full.saturating_add(is_full.into());
        self.lengths |= 1u64.wrapping_shl(u32::from(length) >> BLOCK_SHIFT);
    }

    fn sound(&self) -> Sound {
        match self.full.saturating_mul(2) >= self.bursts {
            false if self.lengths.count_ones() >= VARIED => Sound::Pictures,
            true if is_steady(self.large) && self.longest > LONGEST_MEDIA => Sound::Bulk,
            _ => Sound::Unclear,
        }
    }
}

/// What is remembered of one flow. It holds nothing of any payload.
#[derive(Default)]
struct Rhythm {
    began: Nanos,
    bar: Bar,
    /// When its last large packet came, and the length of that unless its burst is not to count.
    paused: Nanos,
    last: u16,
    /// The length of a full packet: the longest of this bar and the one before.
    full: u16,
    /// The bars in a row that have spoken against `is_call`, and those that were bulk.
    against: u8,
    bulk: u8,
    is_call: bool,
    /// How far its packets above [`LONGEST_MEDIA`] are ahead of its other large ones.
    lead: u8,
    /// Whether those prevailed when it was found. They are then the call's own.
    fills: bool,
}

impl Rhythm {
    /// Hears `count` packets of one length, which come together.
    #[inline]
    fn hear(&mut self, length: Bytes, count: u8, now: Nanos) -> Finding {
        let was_call = self.is_call;
        if now - self.began >= BAR {
            self.end_bar(now);
        }
        let beat = 1u8.wrapping_shl(((now - self.began).0 >> BEAT_SHIFT) as u32);
        if length < LARGE {
            self.bar.small |= beat;
            // It may be the rest of a picture that was cut into full packets, or be there by chance.
            if now - self.paused < PAUSE && self.last >= self.full {
                self.last = 0;
            }
        } else {
            if now - self.paused >= PAUSE && self.last != 0 {
                self.bar.end_burst(self.last, self.last >= self.full);
            }
            (self.paused, self.last) = (now, length.0 as u16);
            self.bar.large |= beat;
            self.bar.longest = self.bar.longest.max(self.last);
            self.full = self.full.max(self.last);
            self.lead = match self.last > LONGEST_MEDIA {
                true => self.lead.saturating_add(count).min(2 * PREVAILING),
                false => self.lead.saturating_sub(count),
            };
        }
        Finding::between(was_call, self.is_call)
    }

    #[cold]
    fn end_bar(&mut self, now: Nanos) {
        let bar = core::mem::take(&mut self.bar);
        let sound = bar.sound();
        let count = |bars: u8, goes_on, more| {
            if goes_on {
                bars.saturating_add(more)
            } else {
                0
            }
        };
        self.bulk = count(self.bulk, sound == Sound::Bulk, 1);
        let turns = if self.is_call {
            self.against = count(self.against, sound != Sound::Pictures, 1);
            self.bulk >= BARS_OF_BULK || self.against >= BARS_TO_LAPSE || now - self.began > SILENCE
        } else {
            let goes_on = is_steady(bar.large) && now - self.began < BAR.times(2);
            let weight = if is_steady(bar.small) { 2 } else { 1 };
            self.against = count(self.against, sound == Sound::Pictures && goes_on, weight);
            self.against >= BARS_TO_FIND
        };
        if turns {
            self.turn();
        }
        (self.began, self.full) = (now, bar.longest);
    }

    fn turn(&mut self) {
        (self.is_call, self.against) = (!self.is_call, 0);
        self.fills = self.lead >= PREVAILING;
    }

    /// Whether its entry may give way to a new flow's.
    #[inline]
    fn is_idle(&self, now: Nanos) -> bool {
        match self.is_call {
            true => now - self.began > SILENCE,
            false => self.bulk != 0 || now - self.began > BAR.times(2),
        }
    }
}

/// The flows that are being listened to.
pub(crate) struct Rhythms<H: Host>(Table<H, Rhythm>);

impl<H: Host> Rhythms<H> {
    pub(crate) fn new() -> Result<Self, OutOfMemory> {
        Table::new(FLOWS).map(Self)
    }

    /// Hears a packet of the flow with this hash. Only a large one makes an entry, so acknowledgements
    /// and DNS take no room.
    #[inline]
    pub(crate) fn hear(&mut self, hash: u32, packet: &impl Packet, now: Nanos) -> Finding {
        match packet.segments() {
            1 => self.hear_run(hash, packet.length(), 1, now),
            segments => self.hear_segments(hash, packet, segments, now),
        }
    }

    /// Hears a super-packet as it would its segments.
    #[inline(never)]
    fn hear_segments(&mut self, hash: u32, packet: &impl Packet, all: u32, now: Nanos) -> Finding {
        let full = packet.segment_length().unwrap_or(packet.length());
        let others = all.saturating_sub(1);
        let last = packet.length() - full.times(others.into());
        let finding = self.hear_run(hash, full, others.try_into().unwrap_or(u8::MAX), now);
        self.hear_run(hash, last, 1, now);
        finding
    }

    #[inline]
    fn hear_run(&mut self, hash: u32, length: Bytes, count: u8, now: Nanos) -> Finding {
        let slot = match self.0.find(hash) {
            None if length >= LARGE => self.0.try_insert(hash, |flow| flow.is_idle(now)),
            slot => slot,
        };
        let flow = slot.and_then(|slot| self.0.get_mut(slot));
        flow.map_or(Finding::NoCall, |flow| flow.hear(length, count, now))
    }

    /// Learns that a call is about to lose packets, and says whether it lapses for that. It does if
    /// an upload has joined it: the deadline would cut the call's pictures too, for longer than CoDel.
    #[cold]
    pub(crate) fn lapses_for_excess(&mut self, hash: u32) -> bool {
        let flow = self.0.find(hash).and_then(|slot| self.0.get_mut(slot));
        let joined = flow.filter(|flow| flow.lead >= PREVAILING && !flow.fills);
        joined.map(Rhythm::turn).is_some()
    }
}
