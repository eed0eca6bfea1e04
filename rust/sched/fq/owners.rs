// SPDX-License-Identifier: GPL-2.0

//! Who owns each place of a hashed table, in which a hash tries a few places before it shares one.

use super::Flow;
use crate::{Host, OutOfMemory};
use core::iter;

/// How many places a hash tries. With half of them in use, one hash in 256 finds none free.
const PROBES: usize = 8;

/// In a hash that owns a place: others than its owner use the place.
const SHARED: u32 = 1;

/// A run of places. Hashes in different runs never share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) first: u32,
    pub(crate) len: u32,
}

impl Span {
    /// The first place that a hash tries, and the only one that it may share.
    #[inline]
    pub(super) fn home(self, hash: u32) -> Flow {
        let offset = u64::from(hash & !SHARED).wrapping_mul(self.len.into()) >> 32;
        Flow(self.first.wrapping_add(offset as u32))
    }

    /// The places that a hash may use.
    #[inline]
    pub(super) fn candidates(self, hash: u32) -> impl Iterator<Item = Flow> {
        let mut hash = hash & !SHARED;
        let places = iter::repeat_with(move || {
            let place = self.home(hash);
            hash = hash.wrapping_mul(0x2c92_77b5);
            place
        });
        places.take(PROBES)
    }

    #[inline]
    pub(super) fn contains(self, place: Flow) -> bool {
        place.0.wrapping_sub(self.first) < self.len
    }
}

/// The hash that owns each place, or last did. Its lowest bit is [`SHARED`].
pub(super) struct Owners<H: Host>(H::Array<u32>);

impl<H: Host> Owners<H> {
    pub(super) fn new(places: u32) -> Result<Self, OutOfMemory> {
        H::array(places as usize, || 0).map(Self)
    }

    /// The hash that owns a place, or last did. At first it is zero.
    #[inline]
    pub(super) fn get(&self, place: Flow) -> u32 {
        self.0.get(place.0 as usize).copied().unwrap_or(0)
    }

    #[inline]
    pub(super) fn owns(&self, hash: u32, place: Flow) -> bool {
        (self.get(place) ^ hash) & !SHARED == 0
    }

    #[inline]
    pub(super) fn owns_alone(&self, hash: u32, place: Flow) -> bool {
        self.get(place) == hash & !SHARED
    }

    #[inline]
    pub(super) fn is_shared(&self, place: Flow) -> bool {
        self.get(place) & SHARED != 0
    }

    /// The place that a hash owns, or last did.
    #[inline]
    pub(super) fn owned(&self, span: Span, hash: u32) -> Option<Flow> {
        span.candidates(hash).find(|&place| self.owns(hash, place))
    }

    /// The place that a hash owns, or else a free one, or else its home.
    #[inline]
    pub(super) fn find(&self, span: Span, hash: u32, free: impl Fn(Flow) -> bool) -> Flow {
        self.owned(span, hash).unwrap_or_else(|| {
            let home = span.home(hash);
            // A flow that may have packets at home must stay there, to keep them in order.
            match self.is_shared(home) {
                true => home,
                false => span
                    .candidates(hash)
                    .find(|&place| free(place))
                    .unwrap_or(home),
            }
        })
    }

    /// Notes that a hash uses a place, which may have been `free`. Says whether its owner changed.
    #[inline]
    pub(super) fn occupy(&mut self, place: Flow, hash: u32, free: bool) -> bool {
        let owned = self.owns(hash, place);
        if let Some(owner) = self.0.get_mut(place.0 as usize) {
            match (owned, free) {
                (_, true) => *owner = hash & !SHARED,
                (true, false) => {}
                (false, false) => *owner |= SHARED,
            }
        }
        free && !owned
    }
}
