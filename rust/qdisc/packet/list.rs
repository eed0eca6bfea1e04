// SPDX-License-Identifier: GPL-2.0

//! Lists of packets, threaded through `skb->next`.

use super::{RawSkb, SkBuff};
use crate::bindings;
use core::mem::ManuallyDrop;
use core::ptr;
use intime_sched::{Bin, Cause, List, Packet};

/// A queue of packets.
///
/// # Invariants
///
/// The list owns `head` and each packet that `skb->next` leads to from it, as [`SkBuff`]s. If there
/// is a head, `tail` points to the `next` of the last packet, which is null.
pub struct SkbList {
    head: Option<SkBuff>,
    tail: *mut *mut bindings::sk_buff,
}

// SAFETY: It owns only packets, which are `Send`.
unsafe impl Send for SkbList {}

impl Default for SkbList {
    #[inline]
    fn default() -> Self {
        Self {
            head: None,
            tail: ptr::null_mut(),
        }
    }
}

impl SkbList {
    /// The hash of the first packet's flow.
    #[inline]
    pub(crate) fn head_hash(&mut self) -> Option<u32> {
        self.head.as_mut().map(Packet::flow_hash)
    }
}

impl List<SkBuff> for SkbList {
    #[inline]
    fn push(&mut self, packet: SkBuff) {
        let tail = packet.0.link();
        // SAFETY: The packet's `next` is ours.
        unsafe { tail.write(ptr::null_mut()) };
        match &mut self.head {
            // SAFETY: There is a head, so `tail` is valid by the type invariants.
            Some(_) => unsafe { self.tail.write(ManuallyDrop::new(packet).as_raw()) },
            empty => *empty = Some(packet),
        }
        self.tail = tail;
    }

    #[inline]
    fn pop(&mut self) -> Option<SkBuff> {
        let packet = self.head.take()?;
        // SAFETY: The packet's `next` is ours, and by the type invariants so is the packet there.
        let next = unsafe { RawSkb::from_raw(packet.0.link().replace(ptr::null_mut())) };
        // INVARIANT: It was an `SkBuff` when it was pushed, and has kept its reference since.
        self.head = next.map(SkBuff);
        Some(packet)
    }

    #[inline]
    fn head(&self) -> Option<&SkBuff> {
        self.head.as_ref()
    }
}

impl Drop for SkbList {
    #[inline]
    fn drop(&mut self) {
        while self.pop().is_some() {}
    }
}

/// A number of packets and their bytes, or a change in them. It wraps, as the kernel's counters do.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Amount {
    pub(crate) packets: u32,
    pub(crate) bytes: u32,
}

impl Amount {
    pub(crate) const NONE: Self = Self {
        packets: 0,
        bytes: 0,
    };

    #[inline]
    pub(crate) fn of(packet: &RawSkb) -> Self {
        Self {
            packets: 1,
            bytes: packet.pkt_len(),
        }
    }

    #[inline]
    pub(crate) fn plus(self, other: Self) -> Self {
        Self {
            packets: self.packets.wrapping_add(other.packets),
            bytes: self.bytes.wrapping_add(other.bytes),
        }
    }

    #[inline]
    pub(crate) fn minus(self, other: Self) -> Self {
        Self {
            packets: self.packets.wrapping_sub(other.packets),
            bytes: self.bytes.wrapping_sub(other.bytes),
        }
    }
}

/// The packets that a discipline dropped during one call, each with its reason.
#[derive(Default)]
pub struct Dropped(SkbList);

impl Dropped {
    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Hands each packet to `free`. Returns their sum, and how many they would have been on the link.
    #[inline]
    pub(crate) fn empty_into(mut self, mut free: impl FnMut(RawSkb)) -> (Amount, u32) {
        let (mut sum, mut segments) = (Amount::NONE, 0u32);
        while let Some(packet) = self.0.pop() {
            sum = sum.plus(Amount::of(packet.raw()));
            segments = segments.wrapping_add(packet.segments());
            free(packet.release());
        }
        (sum, segments)
    }
}

impl Bin<SkBuff> for Dropped {
    #[inline]
    fn discard(&mut self, mut packet: SkBuff, cause: Cause) {
        packet.0.set_drop_reason(Some(cause));
        self.0.push(packet);
    }
}

/// `enqueue`'s `to_free`: packets that its caller frees once it has let go of the lock.
///
/// # Invariants
///
/// The pointer is to the head of such a list, which only this thread uses.
pub(crate) struct ToFree(*mut *mut bindings::sk_buff);

impl ToFree {
    /// # Safety
    ///
    /// `to_free` must be the argument of an `enqueue` that outlasts the result.
    #[inline]
    pub(crate) unsafe fn from_raw(to_free: *mut *mut bindings::sk_buff) -> Self {
        Self(to_free)
    }

    #[inline]
    pub(crate) fn as_raw(&mut self) -> *mut *mut bindings::sk_buff {
        self.0
    }

    /// `__qdisc_drop()`.
    #[inline]
    pub(crate) fn push(&mut self, packet: RawSkb) {
        let link = packet.link();
        // SAFETY: The packet's `next` is ours, and so is the list's head by the type invariants.
        unsafe { link.write(self.0.replace(packet.into_raw())) }
    }
}

/// A list that the kernel made, such as the segments of a super-packet.
///
/// # Invariants
///
/// It owns the packet pointed to, if any, and each that `skb->next` leads to from it.
pub(crate) struct Chain(*mut bindings::sk_buff);

impl Chain {
    /// # Safety
    ///
    /// `first` must be null, or the head of a list of packets that [`RawSkb::from_raw`] may take.
    pub(crate) unsafe fn from_raw(first: *mut bindings::sk_buff) -> Self {
        Self(first)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_null()
    }
}

impl Iterator for Chain {
    type Item = RawSkb;

    fn next(&mut self) -> Option<RawSkb> {
        // SAFETY: The packet is ours by the type invariants, and we step past it below.
        let packet = unsafe { RawSkb::from_raw(self.0) }?;
        // SAFETY: The packet's `next` is ours.
        self.0 = unsafe { packet.link().replace(ptr::null_mut()) };
        Some(packet)
    }
}

impl Drop for Chain {
    fn drop(&mut self) {
        self.for_each(drop);
    }
}
