// SPDX-License-Identifier: GPL-2.0

//! The ports that calls have lately used.
//!
//! A packet without the signs of a call matters only if its flow is one. Most UDP is QUIC or a
//! tunnel, and its ports tell that it is not for far less than a hash and a look-up would cost.

use crate::{Host, Nanos, OutOfMemory};

const PLACE_BITS: u32 = 10;
/// An epoch lasts 2^33 ns. Two of them are longer than a call goes without a sign.
const EPOCH_SHIFT: u32 = 33;
const REMEMBERED: u8 = 2;

/// For each place, the epoch in which a call last used ports that belong there. Epochs wrap and
/// ports share places, which costs a look-up and nothing else.
pub(super) struct Ports<H: Host>(H::Array<u8>);

#[inline]
fn place(ports: u32) -> usize {
    (ports.wrapping_mul(0x9e37_79b1) >> (u32::BITS - PLACE_BITS)) as usize
}

#[inline]
fn epoch(now: Nanos) -> u8 {
    (now.0 >> EPOCH_SHIFT) as u8
}

impl<H: Host> Ports<H> {
    pub(super) fn new() -> Result<Self, OutOfMemory> {
        H::array(1 << PLACE_BITS, || u8::MAX - REMEMBERED).map(Self)
    }

    /// Notes that a call uses this pair of ports.
    #[inline]
    pub(super) fn note(&mut self, ports: u32, now: Nanos) {
        if let Some(last) = self.0.get_mut(place(ports)) {
            *last = epoch(now);
        }
    }

    /// Whether a call may be using this pair of ports.
    #[inline]
    pub(super) fn may_be_call(&self, ports: u32, now: Nanos) -> bool {
        let last = self.0.get(place(ports));
        last.is_none_or(|&last| epoch(now).wrapping_sub(last) <= REMEMBERED)
    }
}
