// SPDX-License-Identifier: GPL-2.0

//! Numbered lists of flows, with a bitmap of those in use. Every operation takes constant time.

use super::Flow;
use crate::{Host, OutOfMemory};

/// How many lists there are: one for each bit of the bitmap.
const SHELVES: u32 = u64::BITS;

/// A link in a circular list. One that is in no list points to itself.
pub(super) struct Node<T> {
    previous: u32,
    next: u32,
    value: T,
}

/// A `T` for each flow, and 64 lists. A flow is on at most one of them.
pub(super) struct Shelves<H: Host, T> {
    /// The head of each list, and then the flows.
    nodes: H::Array<Node<T>>,
    occupied: u64,
}

#[inline]
fn node_of(flow: Flow) -> u32 {
    flow.0.wrapping_add(SHELVES)
}

impl<H: Host, T: Default> Shelves<H, T> {
    pub(super) fn new(flows: u32) -> Result<Self, OutOfMemory> {
        let mut numbers = 0..u32::MAX;
        let nodes = H::array(flows.saturating_add(SHELVES) as usize, || {
            let own = numbers.next().unwrap_or(0);
            Node {
                previous: own,
                next: own,
                value: T::default(),
            }
        })?;
        Ok(Self { nodes, occupied: 0 })
    }

    /// Bit N is set if shelf N holds a flow.
    #[inline]
    pub(super) fn occupied(&self) -> u64 {
        self.occupied
    }

    /// The flow that has been on a shelf the longest.
    #[inline]
    pub(super) fn first(&self, shelf: u32) -> Option<Flow> {
        let head = self.nodes.get(shelf as usize)?;
        head.next.checked_sub(SHELVES).map(Flow)
    }

    /// Whether a flow is on any shelf.
    #[inline]
    pub(super) fn holds(&self, flow: Flow) -> bool {
        let own = node_of(flow);
        let node = self.nodes.get(own as usize);
        node.is_some_and(|node| node.next != own)
    }

    #[inline]
    pub(super) fn get(&self, flow: Flow) -> Option<&T> {
        Some(&self.nodes.get(node_of(flow) as usize)?.value)
    }

    #[inline]
    pub(super) fn get_mut(&mut self, flow: Flow) -> Option<&mut T> {
        Some(&mut self.nodes.get_mut(node_of(flow) as usize)?.value)
    }

    /// Puts a flow that is on no shelf last on this one.
    #[inline]
    pub(super) fn push(&mut self, shelf: u32, flow: Flow) {
        let (nodes, own) = (&mut *self.nodes, node_of(flow));
        if let Some(last) = nodes.get(shelf as usize).map(|head| head.previous) {
            link(nodes, last, own);
            link(nodes, own, shelf);
            self.occupied |= 1u64.wrapping_shl(shelf);
        }
    }

    /// Takes a flow off the shelf that it is on.
    #[inline]
    pub(super) fn remove(&mut self, flow: Flow) {
        let (nodes, own) = (&mut *self.nodes, node_of(flow));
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
