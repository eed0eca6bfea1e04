// SPDX-License-Identifier: GPL-2.0

//! Entries found by a hash, in fixed memory. The owner says which may give way to a new one.

use crate::random::GOLDEN;
use crate::{Host, OutOfMemory};

/// An entry is in one of this many places, which its hash picks.
const WAYS: usize = 8;

/// How many sets a hash tries. With two thirds of the places pinned, one set in six is full, so
/// about one hash in 5000 finds no place.
const PROBES: usize = 4;

/// Leaves of a word the top bits that number a way.
const WAY_SHIFT: u32 = u32::BITS - WAYS.ilog2();

/// The place of an entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Slot(pub(crate) u16);

impl Slot {
    /// The entry that is shared by all that found no place.
    pub(crate) const COMMON: Self = Self(0);

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0.into()
    }
}

/// A set-associative table.
pub(crate) struct Table<H: Host, T> {
    /// Each entry's hash with its lowest bit set, or zero. They are apart from the entries, so
    /// that a search reads one cache line.
    tags: H::Array<[u32; WAYS]>,
    entries: H::Array<T>,
    /// Picks the way that [`Table::try_insert`] looks at.
    turn: u32,
    /// Whether any hash has had to go beyond its first set.
    spilled: bool,
}

impl<H: Host, T: Default> Table<H, T> {
    /// `len` is a multiple of eight.
    pub(crate) fn new(len: u16) -> Result<Self, OutOfMemory> {
        Ok(Self {
            tags: H::array(usize::from(len) / WAYS, || [0; WAYS])?,
            entries: H::array(len.into(), T::default)?,
            turn: 0,
            spilled: false,
        })
    }

    #[inline]
    fn set(&self, hash: u32) -> usize {
        (u64::from(hash).wrapping_mul(self.tags.len() as u64) >> 32) as usize
    }

    #[inline]
    fn slot(set: usize, way: usize) -> Slot {
        Slot(set.wrapping_mul(WAYS).wrapping_add(way) as u16)
    }

    /// The hashes that pick the sets after the first.
    #[inline]
    fn rehashes(hash: u32) -> impl Iterator<Item = u32> {
        (1..PROBES).scan(hash, |hash, _| {
            *hash = hash.rotate_left(16).wrapping_mul(GOLDEN);
            Some(*hash)
        })
    }

    #[inline]
    fn find_in(&self, set: usize, hash: u32) -> Option<Slot> {
        let mut tags = self.tags.get(set)?.iter();
        Some(Self::slot(set, tags.position(|&tag| tag == hash | 1)?))
    }

    #[inline]
    pub(crate) fn find(&self, hash: u32) -> Option<Slot> {
        let first = self.find_in(self.set(hash), hash);
        if first.is_some() || !self.spilled {
            return first;
        }
        self.find_spilled(hash)
    }

    #[inline(never)]
    fn find_spilled(&self, hash: u32) -> Option<Slot> {
        Self::rehashes(hash).find_map(|other| self.find_in(self.set(other), hash))
    }

    /// Makes a blank entry for a hash that has none, in place of the one of least `worth`. An entry
    /// for which that gives `None` stays.
    pub(crate) fn insert<K: Ord>(
        &mut self,
        hash: u32,
        worth: impl Fn(&T) -> Option<K>,
    ) -> Option<Slot> {
        self.insert_in(self.set(hash), hash, &worth).or_else(|| {
            self.spilled = true;
            Self::rehashes(hash).find_map(|other| self.insert_in(self.set(other), hash, &worth))
        })
    }

    fn insert_in<K: Ord>(
        &mut self,
        set: usize,
        hash: u32,
        worth: &impl Fn(&T) -> Option<K>,
    ) -> Option<Slot> {
        let tags = self.tags.get(set)?;
        let places = (0..WAYS).filter_map(|way| {
            let slot = Some(Self::slot(set, way)).filter(|&slot| slot != Slot::COMMON)?;
            match tags.get(way)? {
                0 => Some((None, way)),
                _ => Some((Some(worth(self.entries.get(slot.index())?)?), way)),
            }
        });
        let (_, way) = places.min()?;
        self.replace(set, way, hash)
    }

    /// [`Table::insert`] for a fraction of the cost: it looks at one entry, seldom the same twice running,
    /// and takes that if it is unused or `idle`.
    #[inline]
    pub(crate) fn try_insert(&mut self, hash: u32, idle: impl Fn(&T) -> bool) -> Option<Slot> {
        self.turn = self.turn.wrapping_add(GOLDEN);
        let (set, way) = (self.set(hash), (self.turn >> WAY_SHIFT) as usize);
        let slot = Some(Self::slot(set, way)).filter(|&slot| slot != Slot::COMMON)?;
        let free = idle(self.get(slot)?) || *self.tags.get(set)?.get(way)? == 0;
        free.then(|| self.replace(set, way, hash))?
    }

    #[cold]
    fn replace(&mut self, set: usize, way: usize, hash: u32) -> Option<Slot> {
        let slot = Self::slot(set, way);
        *self.tags.get_mut(set)?.get_mut(way)? = hash | 1;
        *self.get_mut(slot)? = T::default();
        Some(slot)
    }

    #[inline]
    pub(crate) fn get(&self, slot: Slot) -> Option<&T> {
        self.entries.get(slot.index())
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, slot: Slot) -> Option<&mut T> {
        self.entries.get_mut(slot.index())
    }

    /// Every entry, in use or blank, in the order of their slots.
    pub(crate) fn entries(&self) -> &[T] {
        &self.entries
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::Heap;

    #[test]
    fn the_least_worth_gives_way_and_the_pinned_stay() {
        let mut table = Table::<Heap<()>, u32>::new(8).unwrap();
        let worth = |&value: &u32| (value < 5).then_some(value);
        for value in 1..8 {
            let slot = table.insert(value * 2, worth).unwrap();
            assert_ne!(slot, Slot::COMMON);
            *table.get_mut(slot).unwrap() = value;
        }
        for value in 1..5 {
            let old = table.find(value * 2);
            assert_eq!(table.insert(100 + value * 2, worth), old);
            assert_eq!(table.find(value * 2), None);
            *table.get_mut(old.unwrap()).unwrap() = 9;
        }
        assert_eq!(table.insert(200, worth), None);
    }
}
