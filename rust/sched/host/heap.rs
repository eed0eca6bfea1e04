// SPDX-License-Identifier: GPL-2.0

//! A host for user space, whose storage is the heap.

use crate::{Bin, Bytes, Cause, Home, Host, List, Note, OutOfMemory, Packet};
use alloc::{collections::VecDeque, vec::Vec};
use core::marker::PhantomData;

/// The host whose packets are [`Frame`]s that carry a `T`.
#[derive(Debug)]
pub struct Heap<T>(PhantomData<T>);

/// The length of an Ethernet header.
const ETHERNET: u32 = 14;
/// About what the kernel adds to a packet's length in `truesize`.
const BOOKKEEPING: u64 = 768;

/// An Ethernet frame, as far as a scheduler can tell.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Frame<T> {
    /// Its length, Ethernet header included.
    pub length: u32,
    /// Its code point, if it is IP.
    pub dscp: Option<u8>,
    /// Its firewall mark.
    pub mark: u32,
    /// Any number that is the same for one flow. The flows of one host share its upper half.
    pub flow: u32,
    /// Whether it can carry ECN's congestion mark.
    pub ecn_capable: bool,
    /// Whether it does.
    pub congested: bool,
    /// What the scheduler wrote on it.
    pub note: Note,
    /// The caller's own.
    pub tag: T,
}

impl<T> Packet for Frame<T> {
    fn length(&self) -> Bytes {
        Bytes(self.length.into())
    }

    fn link_header(&self) -> Bytes {
        Bytes(self.length.min(ETHERNET).into())
    }

    fn memory(&self) -> Bytes {
        Bytes(BOOKKEEPING.wrapping_add(self.length.into()))
    }

    fn dscp(&self) -> Option<u8> {
        self.dscp
    }

    fn mark(&self) -> u32 {
        self.mark
    }

    fn flow_hash(&mut self) -> u32 {
        // Fibonacci hashing: flows numbered in a row are spread evenly.
        self.flow.wrapping_mul(0x9e37_79b9)
    }

    fn host_hash(&mut self, _: Home) -> u32 {
        (self.flow >> 16).wrapping_add(1).wrapping_mul(0x9e37_79b9)
    }

    fn set_congested(&mut self) -> bool {
        self.congested |= self.ecn_capable;
        self.ecn_capable
    }

    fn set_dscp(&mut self, dscp: u8) {
        self.dscp = self.dscp.and(Some(dscp));
    }

    fn note(&self) -> Note {
        self.note
    }

    fn set_note(&mut self, note: Note) {
        self.note = note;
    }
}

impl<P> List<P> for VecDeque<P> {
    fn push(&mut self, packet: P) {
        self.push_back(packet);
    }

    fn pop(&mut self) -> Option<P> {
        self.pop_front()
    }

    fn head(&self) -> Option<&P> {
        self.front()
    }
}

impl<P> Bin<P> for Vec<(P, Cause)> {
    fn discard(&mut self, packet: P, cause: Cause) {
        self.push((packet, cause));
    }
}

impl<T> Host for Heap<T> {
    type Packet = Frame<T>;
    type List = VecDeque<Frame<T>>;
    type Bin = Vec<(Frame<T>, Cause)>;
    type Array<U> = Vec<U>;

    fn head_hash(list: &mut Self::List) -> Option<u32> {
        list.front_mut().map(Packet::flow_hash)
    }

    fn array<U>(len: usize, fill: impl FnMut() -> U) -> Result<Vec<U>, OutOfMemory> {
        let mut array = Vec::new();
        array.try_reserve_exact(len).map_err(|_| OutOfMemory)?;
        array.resize_with(len, fill);
        Ok(array)
    }
}
