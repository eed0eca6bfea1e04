// SPDX-License-Identifier: GPL-2.0

//! What is known about some flows, in fixed memory. Those noted longest ago are forgotten first.

use crate::{Host, Nanos, OutOfMemory};

/// A flow's entry is one of this many, which its hash picks.
const WAYS: usize = 4;
const SET_BITS: u32 = 7;

/// What is known about one flow.
pub(crate) struct Entry<T> {
    hash: u32,
    /// When it was last worth noting. Its owner keeps this up.
    pub(crate) noted: Nanos,
    pub(crate) value: T,
}

type Set<T> = [Option<Entry<T>>; WAYS];

/// Entries for up to 512 flows.
pub(crate) struct Roster<H: Host, T> {
    sets: H::Array<Set<T>>,
}

impl<H: Host, T> Roster<H, T> {
    pub(crate) fn new() -> Result<Self, OutOfMemory> {
        let sets = H::array(1 << SET_BITS, || [const { None }; WAYS])?;
        Ok(Self { sets })
    }

    #[inline]
    fn set(&mut self, hash: u32) -> Option<&mut Set<T>> {
        self.sets.get_mut((hash >> (u32::BITS - SET_BITS)) as usize)
    }

    #[inline]
    fn holds(way: &Option<Entry<T>>, hash: u32, since: Nanos) -> bool {
        matches!(way, Some(entry) if entry.hash == hash && entry.noted >= since)
    }

    /// A flow's entry, unless it was last noted before `since`.
    #[inline]
    pub(crate) fn find(&mut self, hash: u32, since: Nanos) -> Option<&mut Entry<T>> {
        let mut ways = self.set(hash)?.iter_mut();
        ways.find(|way| Self::holds(way, hash, since))?.as_mut()
    }

    /// Makes an entry for a flow that [`Roster::find`] did not find.
    #[inline]
    pub(crate) fn insert(&mut self, hash: u32, noted: Nanos, value: T) {
        if let Some(set) = self.set(hash) {
            Self::replace(set, hash, noted, value);
        }
    }

    #[inline(never)]
    fn replace(set: &mut Set<T>, hash: u32, noted: Nanos, value: T) -> Option<&mut Entry<T>> {
        let age = |way: &&mut Option<Entry<T>>| way.as_ref().map(|entry| entry.noted);
        let way = set.iter_mut().min_by_key(age)?;
        Some(way.insert(Entry { hash, noted, value }))
    }

    /// [`Roster::find`], or else a blank entry that is noted `now`.
    #[inline]
    pub(crate) fn find_or_insert(
        &mut self,
        hash: u32,
        since: Nanos,
        now: Nanos,
    ) -> Option<&mut Entry<T>>
    where
        T: Default,
    {
        let set = self.set(hash)?;
        match set.iter().position(|way| Self::holds(way, hash, since)) {
            Some(way) => set.get_mut(way)?.as_mut(),
            None => Self::replace(set, hash, now, T::default()),
        }
    }

    /// A flow's value, which is made if it has none. It is noted `now`.
    #[inline]
    pub(crate) fn enter(&mut self, hash: u32, now: Nanos) -> Option<&mut T>
    where
        T: Default,
    {
        let entry = self.find_or_insert(hash, Nanos::ZERO, now)?;
        entry.noted = now;
        Some(&mut entry.value)
    }

    /// Every entry.
    pub(crate) fn entries(&mut self) -> impl Iterator<Item = &mut Entry<T>> {
        self.sets.iter_mut().flatten().flatten()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::Heap;

    #[test]
    fn the_flow_noted_longest_ago_gives_way() {
        let mut roster = Roster::<Heap<()>, ()>::new().unwrap();
        (0..4).for_each(|hash| roster.insert(hash, Nanos(hash.into()), ()));
        roster.find(0, Nanos(0)).unwrap().noted = Nanos(9);
        roster.insert(4, Nanos(10), ());
        let mut known = |since| [0, 1, 2, 3, 4].map(|hash| roster.find(hash, since).is_some());
        assert_eq!(known(Nanos(0)), [true, false, true, true, true]);
        assert_eq!(known(Nanos(4)), [true, false, false, false, true]);
    }
}
