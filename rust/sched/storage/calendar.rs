// SPDX-License-Identifier: GPL-2.0

//! Items in order of the time at which each is due, to within a tick: a timing wheel, after Varghese
//! and Lauck. Every operation takes constant time.
//!
//! An item is due by the time that it was filed for. It may be so earlier, if the calendar is full up to
//! its end, so its owner looks at the time again when it comes up.

use super::shelves::{Item, Shelves, SHELVES};
use crate::{Host, Nanos, OutOfMemory};

/// How many ticks reach back from the present, and how many forward.
const REACH: u64 = SHELVES as u64 / 2;

/// The last shelf. Its number is all ones.
const LAST: u64 = SHELVES as u64 - 1;

/// The length of a calendar's tick: 2^N ns.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tick(u32);

impl Tick {
    /// The shortest with which a calendar reaches this far each way.
    pub(crate) fn reaching(span: Nanos) -> Self {
        Self(u64::BITS.saturating_sub((span.0 / REACH).leading_zeros()))
    }

    /// How many whole ticks make up this time.
    #[inline]
    pub(crate) fn count(self, time: Nanos) -> u64 {
        time.0.wrapping_shr(self.0)
    }

    /// Whether one time is in a later tick than another.
    #[inline]
    pub(crate) fn is_after(self, time: Nanos, other: Nanos) -> bool {
        self.count(time) > self.count(other)
    }
}

/// The calendar.
pub(crate) struct Calendar<H: Host> {
    shelves: Shelves<H, ()>,
    /// The number of the first tick that has a shelf.
    start: u64,
    tick: Tick,
}

impl<H: Host> Calendar<H> {
    pub(crate) fn new(items: u32, tick: Tick) -> Result<Self, OutOfMemory> {
        Ok(Self {
            shelves: Shelves::new(items)?,
            start: 0,
            tick,
        })
    }

    /// Bit N is set if the Nth tick from the start has an item.
    #[inline]
    fn occupied(&self) -> u64 {
        self.shelves.occupied().rotate_right(self.start as u32)
    }

    #[inline]
    fn shelf(&self, ticks: u32) -> u32 {
        (self.start as u32).wrapping_add(ticks) % SHELVES
    }

    /// Files an item under `time`, behind those of the same tick, wherever it was before.
    #[inline]
    pub(crate) fn file(&mut self, item: Item, time: Nanos, now: Nanos) {
        self.remove(item);
        let oldest = self.tick.count(now).saturating_sub(REACH);
        let first = self
            .start
            .wrapping_add(self.occupied().trailing_zeros().into());
        // What has long been due stays so, and on its shelf, if it moves on by whole turns.
        let turns = oldest.saturating_sub(first).saturating_sub(REACH) & !LAST;
        self.start = match self.occupied() {
            0 => oldest,
            _ => oldest.min(first.wrapping_add(turns)),
        };
        let ticks = self.tick.count(time).saturating_sub(self.start);
        let shelf = self.shelf(ticks.min(LAST) as u32);
        self.shelves.push(shelf, item);
    }

    /// Takes an item out, if it is in.
    #[inline]
    pub(crate) fn remove(&mut self, item: Item) {
        if self.shelves.holds(item) {
            self.shelves.remove(item);
        }
    }

    /// The first item, and when its tick begins.
    #[inline]
    pub(crate) fn first(&self) -> Option<(Item, Nanos)> {
        let ticks = self.occupied().trailing_zeros();
        let time = self
            .start
            .wrapping_add(ticks.into())
            .wrapping_shl(self.tick.0);
        Some((self.shelves.first(self.shelf(ticks))?, Nanos(time)))
    }

    /// An item of the last tick that has one.
    pub(crate) fn last(&self) -> Option<Item> {
        (self.shelves).first(self.shelf(self.occupied().checked_ilog2()?))
    }

    /// Takes another tick. If that is new, every item becomes due, in the order that they have.
    pub(crate) fn retune(&mut self, tick: Tick) {
        if tick != self.tick {
            (self.start, self.tick) = (self.start & LAST, tick);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::Heap;

    #[test]
    fn items_that_are_filed_again_and_again_after_a_stall_soon_come_to_rest() {
        let tick = Tick::reaching(Nanos::from_millis(100));
        let mut calendar = Calendar::<Heap<()>>::new(2, tick).unwrap();
        (0..2).for_each(|item| calendar.file(Item(item), Nanos(0), Nanos(0)));
        let now = Nanos(1 << 50);
        for _ in 0..8 {
            let (first, _) = calendar.first().unwrap();
            calendar.file(first, now + Nanos::from_millis(50), now);
        }
        assert!(calendar.first().unwrap().1 > now);
    }

    #[test]
    fn no_item_is_late_and_those_within_reach_are_in_their_tick() {
        let mut random = fastrand::Rng::with_seed(1);
        let (span, mut now) = (Nanos::from_millis(100), Nanos::from_millis(1000));
        let (tick, mut due) = (Tick::reaching(span), [None; 20]);
        let mut calendar = Calendar::<Heap<()>>::new(20, tick).unwrap();
        for round in 0..50_000 {
            let stalls = round > 25_000 && random.u8(..) == 0;
            now += Nanos(random.u64(..if stalls { 1 << 40 } else { 1 << 22 }));
            let (item, time) = (random.usize(..20), now + Nanos(random.u64(..span.0)));
            calendar.file(Item(item as u32), time, now);
            due[item] = Some(time);

            let (Item(first), start) = calendar.first().unwrap();
            assert!(start <= due.into_iter().flatten().min().unwrap().max(now));
            if round <= 25_000 {
                assert!(!tick.is_after(due[first as usize].unwrap(), start));
            }
            while let Some((first, _)) = calendar.first().filter(|first| first.1 <= now) {
                calendar.remove(first);
                due[first.0 as usize] = None;
            }
        }
    }
}
