// SPDX-License-Identifier: GPL-2.0

//! Finds a longest flow without a search, by keeping flows sorted into classes of size.

use super::Flow;
use crate::storage::shelves::Shelves;
use crate::{Bytes, Host, OutOfMemory};

/// The memory that each flow holds. `memlimit` keeps that below 2^32.
pub(super) struct Sizes<H: Host>(Shelves<H, u32>);

/// There are two classes to each doubling. Class 0 is for empty flows, which are on no shelf.
#[inline]
fn class(size: u32) -> u32 {
    let shift = (size | 2).ilog2().wrapping_sub(1);
    (shift << 1).wrapping_add(size.wrapping_shr(shift))
}

/// Every packet counts for something, so that only an empty flow has size zero.
#[inline]
fn weight(memory: Bytes) -> u32 {
    memory.0 as u32 | 1
}

impl<H: Host> Sizes<H> {
    pub(super) fn new(flows: u32) -> Result<Self, OutOfMemory> {
        Shelves::new(flows).map(Self)
    }

    /// Counts a packet into a flow.
    #[inline]
    pub(super) fn grow(&mut self, flow: Flow, memory: Bytes) {
        self.add(flow, weight(memory));
    }

    /// Counts a packet out of a flow.
    #[inline]
    pub(super) fn shrink(&mut self, flow: Flow, memory: Bytes) {
        self.add(flow, weight(memory).wrapping_neg());
    }

    /// Changes a flow's size by a difference of [`Sizes::of`]s, which wraps.
    #[inline(always)]
    pub(super) fn add(&mut self, flow: Flow, change: u32) {
        let Some(size) = self.0.get_mut(flow) else {
            return;
        };
        let (old, new) = (*size, size.wrapping_add(change));
        *size = new;
        // A class is decided by the two highest bits, which a long queue seldom changes.
        if old ^ new > old >> 2 {
            self.refile(flow, class(old), class(new));
        }
    }

    #[inline(never)]
    fn refile(&mut self, flow: Flow, old: u32, new: u32) {
        if old != new {
            if old != 0 {
                self.0.remove(flow);
            }
            if new != 0 {
                self.0.push(new, flow);
            }
        }
    }

    /// The memory that a flow holds, give or take a byte for each packet.
    #[inline]
    pub(super) fn of(&self, flow: Flow) -> u32 {
        self.0.get(flow).copied().unwrap_or(0)
    }

    /// Whether a flow that holds a packet of this much memory holds no other.
    #[inline]
    pub(super) fn holds_only(&self, flow: Flow, memory: Bytes) -> bool {
        self.of(flow) == weight(memory)
    }

    /// A flow that holds over two thirds as much as any other.
    #[inline]
    pub(super) fn longest(&self) -> Option<Flow> {
        self.0.first(self.0.occupied().checked_ilog2()?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::Heap;
    use alloc::vec::Vec;

    #[test]
    fn the_longest_is_within_a_third_of_what_a_search_finds() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut sizes = Sizes::<Heap<()>>::new(9).unwrap();
        let mut model: [Vec<u64>; 9] = Default::default();
        for _ in 0..50_000 {
            let flow = random.usize(..9);
            if random.u8(..5) < 2 {
                let memory = random.u64(..1 << 26) >> random.u32(..27);
                model[flow].push(memory | 1);
                sizes.grow(Flow(flow as u32), Bytes(memory));
            } else if let Some(memory) = model[flow].pop() {
                sizes.shrink(Flow(flow as u32), Bytes(memory));
            }
            let held = model.each_ref().map(|flow| flow.iter().sum::<u64>());
            let most = held.into_iter().max().unwrap();
            match sizes.longest() {
                Some(Flow(flow)) => assert!(held[flow as usize] * 3 > most * 2),
                None => assert_eq!(most, 0),
            }
        }
        assert_eq!(class(u32::MAX), 63);
    }
}
