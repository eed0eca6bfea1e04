// SPDX-License-Identifier: GPL-2.0

//! A cyclic array whose elements keep their position for as long as they are in it.

use crate::{Host, OutOfMemory};
use core::mem;

/// The place of an element in the sequence of all that a ring has held. It wraps.
pub type Position = u32;

/// A first-in, first-out queue of fixed capacity.
pub struct Ring<H: Host, T> {
    /// A power of two in length, so that a position's low bits are its index.
    slots: H::Array<Option<T>>,
    head: Position,
    tail: Position,
}

impl<H: Host, T> Ring<H, T> {
    /// The most elements that a ring can be asked to hold.
    pub const MOST: usize = 1 << 18;

    /// Allocates room for at least `capacity` elements, or [`Ring::MOST`].
    pub fn new(capacity: usize) -> Result<Self, OutOfMemory> {
        // Starting just short of the wrap makes every run cross it early, as jiffies do.
        let start = Position::MAX - 100;
        let slots = capacity.checked_next_power_of_two().unwrap_or(Self::MOST);
        Ok(Self {
            slots: H::array(slots.min(Self::MOST), || None)?,
            head: start,
            tail: start,
        })
    }

    /// Whether it is as large as [`Ring::new`] would make it for this `capacity`.
    pub(crate) fn has_room_for(&self, capacity: usize) -> bool {
        self.slots.len() >= capacity.min(Self::MOST)
    }

    /// The position of the oldest element.
    #[inline]
    pub fn head(&self) -> Position {
        self.head
    }

    /// The position that the next element will get.
    #[inline]
    pub fn tail(&self) -> Position {
        self.tail
    }

    /// How many elements it holds.
    #[inline]
    pub fn len(&self) -> u32 {
        self.tail.wrapping_sub(self.head)
    }

    /// Whether it holds none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.head == self.tail
    }

    /// Whether it has room for no more.
    #[inline]
    pub fn is_full(&self) -> bool {
        self.len() as usize >= self.slots.len()
    }

    /// How many of its elements come before `position`, which the tail has been at.
    #[inline]
    pub fn before(&self, position: Position) -> u32 {
        match position.wrapping_sub(self.head) {
            count if count <= self.len() => count,
            _ => 0,
        }
    }

    #[inline]
    fn index(&self, position: Position) -> usize {
        position as usize & self.slots.len().wrapping_sub(1)
    }

    /// The oldest element.
    #[inline]
    pub fn first(&self) -> Option<&T> {
        self.slots.get(self.index(self.head))?.as_ref()
    }

    /// The element at `position`.
    #[inline]
    pub fn get_mut(&mut self, position: Position) -> Option<&mut T> {
        let (index, held) = (
            self.index(position),
            position.wrapping_sub(self.head) < self.len(),
        );
        self.slots.get_mut(index)?.as_mut().filter(|_| held)
    }

    /// Adds an element, or hands it back if there is no room.
    #[inline]
    pub fn push(&mut self, element: T) -> Result<(), T> {
        let index = self.index(self.tail);
        let Some(slot @ None) = self.slots.get_mut(index) else {
            return Err(element);
        };
        *slot = Some(element);
        self.tail = self.tail.wrapping_add(1);
        Ok(())
    }

    /// Takes the oldest element.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        let index = self.index(self.head);
        let element = self.slots.get_mut(index)?.take()?;
        self.head = self.head.wrapping_add(1);
        Some(element)
    }

    /// Takes the elements of `old`, at the same positions. This ring must be empty. If it is too
    /// small for them, it takes `old`'s storage too.
    pub fn take_over(&mut self, old: &mut Self) {
        if self.slots.len() == old.slots.len() || self.slots.len() < old.len() as usize {
            return mem::swap(self, old);
        }
        (self.head, self.tail) = (old.head, old.head);
        while let Some(element) = old.pop() {
            // There is room: see above.
            let _ = self.push(element);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::Heap;

    type Numbers = Ring<Heap<()>, u32>;

    #[test]
    fn it_keeps_order_and_positions_across_the_wrap() {
        let mut ring = Numbers::new(3).unwrap();
        let start = ring.tail();
        (0..4).for_each(|n| ring.push(n).unwrap());
        for n in 4..300 {
            assert_eq!(ring.push(n), Err(n));
            assert_eq!(ring.pop(), Some(n - 4));
            assert_eq!(ring.get_mut(start.wrapping_add(n - 4)), None);
            ring.push(n).unwrap();
            assert_eq!(ring.get_mut(start.wrapping_add(n - 1)), Some(&mut (n - 1)));
            assert_eq!(ring.before(start.wrapping_add(n)), 3);
            assert_eq!(ring.before(start), 0);
        }
        assert!(ring.tail() < start);
    }

    #[test]
    fn a_ring_of_any_size_takes_over_every_element() {
        for capacity in [2, 8, 16, 64] {
            let (mut old, mut new) = (Numbers::new(16).unwrap(), Numbers::new(capacity).unwrap());
            (0..7).for_each(|n| old.push(n).unwrap());
            let tail = old.tail();
            new.take_over(&mut old);
            assert_eq!((new.tail(), old.len()), (tail, 0));
            assert!(core::iter::from_fn(|| new.pop()).eq(0..7));
        }
    }
}
