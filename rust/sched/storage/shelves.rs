// SPDX-License-Identifier: GPL-2.0

//! Numbered lists of items, with a bitmap of those in use. Every operation takes constant time.

use crate::{Host, OutOfMemory};

/// How many lists there are: one for each bit of the bitmap.
pub(crate) const SHELVES: u32 = u64::BITS;

/// The number of something that can be on a shelf.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Item(pub(crate) u32);

/// A link in a circular list. One that is in no list points to itself.
pub(crate) struct Node<T> {
    previous: u32,
    next: u32,
    value: T,
}

/// A `T` for each item, and 64 lists. An item is on at most one of them.
pub(crate) struct Shelves<H: Host, T> {
    /// The head of each list, and then the items.
    nodes: H::Array<Node<T>>,
    occupied: u64,
}

#[inline]
fn node_of(item: Item) -> u32 {
    item.0.wrapping_add(SHELVES)
}

impl<H: Host, T: Default> Shelves<H, T> {
    pub(crate) fn new(items: u32) -> Result<Self, OutOfMemory> {
        let mut numbers = 0..u32::MAX;
        let nodes = H::array(items.saturating_add(SHELVES) as usize, || {
            let own = numbers.next().unwrap_or(0);
            Node {
                previous: own,
                next: own,
                value: T::default(),
            }
        })?;
        Ok(Self { nodes, occupied: 0 })
    }

    /// Bit N is set if shelf N holds an item.
    #[inline]
    pub(crate) fn occupied(&self) -> u64 {
        self.occupied
    }

    /// The item that has been on a shelf the longest.
    #[inline]
    pub(crate) fn first(&self, shelf: u32) -> Option<Item> {
        let head = self.nodes.get(shelf as usize)?;
        head.next.checked_sub(SHELVES).map(Item)
    }

    /// Whether an item is on any shelf.
    #[inline]
    pub(crate) fn holds(&self, item: Item) -> bool {
        let own = node_of(item);
        let node = self.nodes.get(own as usize);
        node.is_some_and(|node| node.next != own)
    }

    #[inline]
    pub(crate) fn get(&self, item: Item) -> Option<&T> {
        Some(&self.nodes.get(node_of(item) as usize)?.value)
    }

    #[inline]
    pub(crate) fn get_mut(&mut self, item: Item) -> Option<&mut T> {
        Some(&mut self.nodes.get_mut(node_of(item) as usize)?.value)
    }

    /// Puts an item that is on no shelf last on this one.
    #[inline]
    pub(crate) fn push(&mut self, shelf: u32, item: Item) {
        let (nodes, own) = (&mut *self.nodes, node_of(item));
        if let Some(last) = nodes.get(shelf as usize).map(|head| head.previous) {
            link(nodes, last, own);
            link(nodes, own, shelf);
            self.occupied |= 1u64.wrapping_shl(shelf);
        }
    }

    /// Takes an item off the shelf that it is on.
    #[inline]
    pub(crate) fn remove(&mut self, item: Item) {
        let (nodes, own) = (&mut *self.nodes, node_of(item));
        if let Some(&Node { previous, next, .. }) = nodes.get(own as usize) {
            link(nodes, own, own);
            link(nodes, previous, next);
            if previous == next {
                // Only the head is left.
                self.occupied &= !1u64.wrapping_shl(next);
            }
        }
    }
}

#[inline]
fn link<T>(nodes: &mut [Node<T>], first: u32, second: u32) {
    if let Some(node) = nodes.get_mut(first as usize) {
        node.next = second;
    }
    if let Some(node) = nodes.get_mut(second as usize) {
        node.previous = first;
    }
}
