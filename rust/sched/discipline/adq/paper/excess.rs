// SPDX-License-Identifier: GPL-2.0

//! ADQ's excess queue, which decides in constant time which packets to drop.
//!
//! It is a cyclic array, divided in two ways. A *segment* is the packets that arrived between two
//! conformant ones; the pointer to its end is kept by the conformant packet that closed it. A
//! *block* is a run of packets as long as the largest packet; the pointer to its end is kept by its
//! oldest packet. To drop either is to follow one pointer, and then to hand back each packet.

use crate::meter::contract::Contract;
use crate::storage::ring::{Position, Ring};
use crate::{Bytes, Cause, Context, Host, OutOfMemory, Packet, Rejected};

/// Slots are provided for packets of this size: a minimal Ethernet frame.
const SMALL_PACKET: u64 = 64;

fn slots(limit: Bytes) -> usize {
    usize::try_from(limit.0 / SMALL_PACKET).unwrap_or(usize::MAX)
}

struct Slot<P> {
    packet: P,
    /// Where the next block starts. Kept right in the oldest packet of each complete block.
    block_end: Position,
}

/// The excess queue.
pub(super) struct Excess<H: Host> {
    ring: Ring<H, Slot<H::Packet>>,
    queued: Bytes,
    limit: Bytes,
    block: Bytes,
    /// The oldest packet of the block that is still growing; the tail, if that has none.
    open_start: Position,
    /// How much has been added to that block.
    open_size: Bytes,
}

impl<H: Host> Excess<H> {
    /// A queue for `limit` bytes, in blocks of at least `block`.
    pub(super) fn new(limit: Bytes, block: Bytes) -> Result<Self, OutOfMemory> {
        let ring = Ring::new(slots(limit))?;
        Ok(Self {
            open_start: ring.tail(),
            ring,
            queued: Bytes::ZERO,
            limit,
            block,
            open_size: Bytes::ZERO,
        })
    }

    /// Takes a new `limit` and `block`, unless it has too few slots for that.
    pub(super) fn retune(&mut self, limit: Bytes, block: Bytes) -> bool {
        let fits = self.ring.has_room_for(slots(limit));
        if fits {
            (self.limit, self.block) = (limit, block);
        }
        fits
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.ring.is_empty()
    }

    /// The oldest packet.
    #[inline]
    pub(super) fn head(&self) -> Option<&H::Packet> {
        self.ring.first().map(|slot| &slot.packet)
    }

    /// Closes a segment, and returns the pointer to its end.
    #[inline]
    pub(super) fn end_segment(&self) -> Position {
        self.ring.tail()
    }

    /// Whether any packet is left of the segment that ends here, or of one before it.
    #[inline]
    pub(super) fn precedes(&self, segment_end: Position) -> bool {
        self.ring.before(segment_end) != 0
    }

    /// Queues a packet. If the queue is full, its one or two oldest blocks make room: the second is
    /// complete, so that is enough.
    pub(super) fn push(
        &mut self,
        packet: H::Packet,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Rejected<H>> {
        let wire = packet.note().wire;
        for _ in 0..2 {
            if self.queued + wire <= self.limit && !self.ring.is_full() {
                break;
            }
            self.drop_before(self.first_block_end(), Cause::Overflow, cx);
        }

        let block_end = self.ring.tail().wrapping_add(1);
        let pushed = self.ring.push(Slot { packet, block_end });
        pushed.map_err(|slot| Rejected(slot.packet, Cause::Overflow))?;
        self.queued += wire;
        self.open_size += wire;
        if self.open_size >= self.block {
            if let Some(oldest) = self.ring.get_mut(self.open_start) {
                oldest.block_end = block_end;
            }
            (self.open_start, self.open_size) = (block_end, Bytes::ZERO);
        }
        Ok(())
    }

    /// Takes the oldest packet, and passes its block's pointer on to the next.
    #[inline]
    pub(super) fn pop(&mut self) -> Option<H::Packet> {
        let position = self.ring.head();
        let Slot { packet, block_end } = self.ring.pop()?;
        let next = self.ring.head();
        if position == self.open_start {
            self.open_start = next;
            self.open_size -= packet.note().wire;
        } else if next != block_end {
            if let Some(slot) = self.ring.get_mut(next) {
                slot.block_end = block_end;
            }
        }
        self.queued -= packet.note().wire;
        Some(packet)
    }

    fn first_block_end(&self) -> Position {
        match self.ring.first() {
            Some(slot) if self.ring.head() != self.open_start => slot.block_end,
            _ => self.ring.tail(),
        }
    }

    /// Drops the packets before `end`.
    pub(super) fn drop_before(&mut self, end: Position, cause: Cause, cx: &mut Context<'_, H>) {
        for _ in 0..self.ring.before(end) {
            if let Some(packet) = self.pop() {
                cx.discard(packet, cause);
            }
        }
    }

    /// Whether the oldest packet would be late if it were sent now.
    #[inline]
    fn head_expired(&self, contract: &Contract, cx: &Context<'_, H>) -> bool {
        let note = self.head().map(Packet::note);
        note.is_some_and(|note| !contract.in_time(&note, cx.end_of(note.wire)))
    }

    /// Drops packets until the oldest can be sent in time, or none is left. `segment_end` is the
    /// end of the first segment, if that may be dropped whole.
    #[inline]
    pub(super) fn clean_up(
        &mut self,
        segment_end: Option<Position>,
        contract: &Contract,
        cx: &mut Context<'_, H>,
    ) {
        if self.head_expired(contract, cx) {
            self.drop_expired(segment_end, contract, cx);
        }
    }

    /// Drops what has expired in a stall, which may be all of the queue, until the dequeue pauses. It
    /// pauses for nothing else, since a conformant packet may have no time to spare.
    #[cold]
    pub(super) fn drop_stale(&mut self, contract: &Contract, cx: &mut Context<'_, H>) {
        while self.head_expired(contract, cx) && cx.take_step() {
            self.drop_before(self.ring.head().wrapping_add(1), Cause::Expired, cx);
        }
    }

    /// The paper's three steps: one block, another, and the first segment.
    fn drop_expired(
        &mut self,
        segment_end: Option<Position>,
        contract: &Contract,
        cx: &mut Context<'_, H>,
    ) {
        for step in 0..3 {
            let end = if step < 2 {
                Some(self.first_block_end())
            } else {
                segment_end
            };
            // A step that would leave no live packet might take one with it.
            let Some(end) = end.filter(|&end| self.newest_outlives(end, contract, cx)) else {
                break;
            };
            self.drop_before(end, Cause::Expired, cx);
            if !self.head_expired(contract, cx) {
                return;
            }
        }
        // No pointer leads to a live packet. Each dropped one has to be handed back anyway, so it
        // costs one comparison more to stop at the first that is live.
        for _ in 0..self.ring.len() {
            if !self.head_expired(contract, cx) {
                break;
            }
            self.drop_before(self.ring.head().wrapping_add(1), Cause::Expired, cx);
        }
    }

    /// Whether the newest packet is live, and would be left if those before `end` were dropped.
    fn newest_outlives(&mut self, end: Position, contract: &Contract, cx: &Context<'_, H>) -> bool {
        let tail = self.ring.tail();
        let newest = self
            .ring
            .get_mut(tail.wrapping_sub(1))
            .map(|slot| slot.packet.note());
        end != tail && newest.is_some_and(|note| contract.in_time(&note, cx.end_of(note.wire)))
    }

    /// Takes the packets of the queue that it replaces. Segment pointers stay right.
    pub(super) fn take_over(&mut self, old: &mut Self) {
        self.ring.take_over(&mut old.ring);
        self.queued = old.queued;
        (self.open_start, self.open_size) = (old.open_start, old.open_size);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::{Frame, Heap};
    use crate::ledger::Ledger;
    use crate::link::{Framing, Link, Overhead};
    use crate::{Device, Nanos, Note, Rate};
    use alloc::vec::Vec;

    type Numbered = Heap<u64>;

    /// Packet N arrives at N ms, on a link so fast that sending takes no time to speak of.
    const CONTRACT: Contract = Contract {
        rate: Rate(1),
        burst: Bytes(1500),
        budget: Nanos::from_millis(10),
        hold: Nanos::ZERO,
    };

    fn packet(number: u64, size: u64) -> Frame<u64> {
        let note = Note {
            arrived: Nanos::from_millis(number),
            wire: Bytes(size),
            ..Note::default()
        };
        Frame {
            note,
            tag: number,
            ..Frame::default()
        }
    }

    /// Runs `action` at `micros`, and returns the numbers of the packets that it dropped.
    fn dropped(micros: u64, action: impl FnOnce(&mut Context<'_, Numbered>)) -> Vec<u64> {
        let overhead = Overhead {
            added: None,
            minimum: Bytes::ZERO,
            framing: Framing::Plain,
        };
        let mut bin = Vec::new();
        let link = Link::new(Rate(1 << 30), overhead, &Device::ETHERNET);
        let (now, mut ledger) = (Nanos::from_micros(micros), Ledger::new().unwrap());
        action(&mut Context::new(now, &link, false, &mut ledger, &mut bin));
        bin.iter().map(|(packet, _)| packet.tag).collect()
    }

    /// Figure 6 of the ADQ report, in a full queue. Packet 0, which began the first block, has been
    /// sent. Conformant packets 8 and 9 end the first segment, whose pointer is returned.
    fn figure_6() -> (Excess<Numbered>, Position) {
        let mut queue = Excess::new(Bytes(4800), Bytes(1500)).unwrap();
        let mut segment_end = 0;
        let lost = dropped(0, |cx| {
            for (number, size) in (0..).zip([700, 300, 600, 500, 800, 200, 1200, 500]) {
                assert!(queue.push(packet(number, size), cx).is_ok());
            }
            assert_eq!(queue.pop().unwrap().tag, 0);
            segment_end = queue.end_segment();
            assert!(queue.push(packet(10, 700), cx).is_ok());
        });
        assert_eq!(lost, []);
        (queue, segment_end)
    }

    #[test]
    fn figure_6_makes_room_for_1200_bytes_with_two_blocks() {
        let (mut queue, _) = figure_6();
        let lost = dropped(0, |cx| assert!(queue.push(packet(11, 1200), cx).is_ok()));
        assert_eq!(lost, [1, 2, 3, 4, 5]);
    }

    #[test]
    fn figure_6_makes_room_for_900_bytes_with_one() {
        let (mut queue, _) = figure_6();
        let lost = dropped(0, |cx| assert!(queue.push(packet(11, 900), cx).is_ok()));
        assert_eq!(lost, [1, 2]);
    }

    #[test]
    fn figure_6_drops_blocks_and_then_the_segment_as_packets_expire() {
        for (micros, expected) in [
            (10_500, &[][..]),
            (11_500, &[1, 2]),
            // The report's case: packets 1 to 4 have expired, and 6 is sent.
            (14_500, &[1, 2, 3, 4, 5]),
            (16_500, &[1, 2, 3, 4, 5, 6, 7]),
            (20_500, &[1, 2, 3, 4, 5, 6, 7, 10]),
        ] {
            let (mut queue, segment_end) = figure_6();
            let lost = dropped(micros, |cx| {
                queue.clean_up(Some(segment_end), &CONTRACT, cx)
            });
            assert_eq!(lost, expected, "at {micros} us");
        }
    }

    #[test]
    fn figure_6_synchronizes_the_first_segment() {
        let (mut queue, segment_end) = figure_6();
        let lost = dropped(0, |cx| queue.drop_before(segment_end, Cause::Order, cx));
        assert_eq!(lost, [1, 2, 3, 4, 5, 6, 7]);
        assert!(!queue.precedes(segment_end));
    }

    #[test]
    fn without_a_conformant_packet_the_live_ones_survive() {
        let (mut queue, _) = figure_6();
        let lost = dropped(16_500, |cx| queue.clean_up(None, &CONTRACT, cx));
        assert_eq!(lost, [1, 2, 3, 4, 5, 6]);
    }

    #[test]
    fn the_only_block_is_not_dropped_whole() {
        let mut queue = Excess::new(Bytes(4800), Bytes(1500)).unwrap();
        let lost = dropped(11_500, |cx| {
            (1..4).for_each(|number| assert!(queue.push(packet(number, 200), cx).is_ok()));
            queue.clean_up(None, &CONTRACT, cx);
        });
        assert_eq!(lost, [1]);
    }
}
