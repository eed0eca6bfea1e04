// SPDX-License-Identifier: GPL-2.0

//! An owned `sk_buff`, as the kernel hands it over and takes it back.
//!
//! C header: [`include/linux/skbuff.h`](srctree/include/linux/skbuff.h)

use crate::{bindings, layout};
use core::mem::{ManuallyDrop, MaybeUninit};
use core::ptr::NonNull;
use intime_sched::Cause;

/// A packet that is on its way to or from a discipline. Nothing here reads its device.
///
/// # Invariants
///
/// The pointer is a reference to a valid `sk_buff`. Its `next` and its control block are ours, and
/// nobody else changes its lengths, offsets or data pointers.
#[repr(transparent)]
pub(crate) struct RawSkb(NonNull<bindings::sk_buff>);

// SAFETY: An `sk_buff` is not tied to a thread.
unsafe impl Send for RawSkb {}

/// Defines a method for each of these fields, whose offsets and types `layout.c` gives.
macro_rules! fields {
    ($($name:ident: $type:ty = $offset:expr;)*) => {$(
        #[inline]
        pub(crate) fn $name(&self) -> $type {
            // SAFETY: The `sk_buff` is valid by the type invariants, and `layout.c` checks the type.
            unsafe { self.at::<$type>($offset).read() }
        }
    )*};
}

impl RawSkb {
    /// Takes ownership of a packet, unless the pointer is null.
    ///
    /// # Safety
    ///
    /// `skb` must be null, or a packet that was passed to a qdisc's `enqueue` and is now the
    /// caller's.
    #[inline]
    pub(crate) unsafe fn from_raw(skb: *mut bindings::sk_buff) -> Option<Self> {
        // INVARIANT: That is how the kernel lends a packet to a qdisc.
        NonNull::new(skb).map(Self)
    }

    /// Gives up ownership.
    #[inline]
    pub(crate) fn into_raw(self) -> *mut bindings::sk_buff {
        ManuallyDrop::new(self).as_raw()
    }

    #[inline]
    pub(crate) fn as_raw(&self) -> *mut bindings::sk_buff {
        self.0.as_ptr()
    }

    #[inline]
    pub(super) fn at<T>(&self, offset: usize) -> *mut T {
        self.as_raw().wrapping_byte_add(offset).cast()
    }

    fields! {
        len: u32 = layout::SKB_LEN;
        data_len: u32 = layout::SKB_DATA_LEN;
        head: *const u8 = layout::SKB_HEAD;
        data: *const u8 = layout::SKB_DATA;
        network_header: u16 = layout::SKB_NETWORK_HEADER;
        protocol: u16 = layout::SKB_PROTOCOL;
        priority: u32 = layout::SKB_PRIORITY;
        mark: u32 = layout::SKB_MARK;
        hash: u32 = layout::SKB_HASH;
        truesize: u32 = layout::SKB_TRUESIZE;
        pkt_len: u32 = layout::SKB_CB + layout::CB_LENGTH;
    }

    /// Where `skb->next` is.
    #[inline]
    pub(super) fn link(&self) -> *mut *mut bindings::sk_buff {
        self.at(layout::SKB_NEXT)
    }

    /// A field of the control block, unless this kernel has none such.
    #[inline]
    fn optional<T>(&self, offset: usize) -> Option<*mut T> {
        (offset != 0).then(|| self.at(layout::SKB_CB.wrapping_add(offset)))
    }

    /// Whether it is a GSO or GRO super-packet of more than one segment.
    #[inline]
    pub(crate) fn is_super(&self) -> bool {
        let segments = self.optional::<u16>(layout::CB_SEGMENTS);
        // SAFETY: The `sk_buff` is valid and its control block is ours, by the type invariants.
        unsafe {
            segments.is_none_or(|count| count.read() != 1)
                && bindings::intime_skb_is_gso(self.as_raw())
        }
    }

    /// Copies the `N` bytes at `offset` to `room`, wherever they lie.
    #[inline]
    pub(super) fn paged_bytes<'a, const N: usize>(
        &self,
        offset: usize,
        room: &'a mut MaybeUninit<[u8; N]>,
    ) -> Option<&'a [u8; N]> {
        /// # Safety
        ///
        /// `skb` must be valid, and `to` have room for `len` bytes.
        #[cold]
        #[inline(never)]
        unsafe fn copy(skb: *mut bindings::sk_buff, offset: usize, to: *mut u8, len: i32) -> bool {
            // SAFETY: As the caller promised. The function checks an offset that is not negative.
            let copy = |offset| unsafe { bindings::skb_copy_bits(skb, offset, to.cast(), len) };
            offset.try_into().map(copy) == Ok(0)
        }
        // SAFETY: The `sk_buff` is valid by the type invariants, and a copy fills all of `room`.
        unsafe {
            copy(
                self.as_raw(),
                offset,
                room.as_mut_ptr().cast(),
                N.try_into().ok()?,
            )
            .then(|| room.assume_init_ref())
        }
    }

    /// Records why it is dropped, for the `qdisc_drop` tracepoint. `None` is any other reason.
    #[inline]
    pub(crate) fn set_drop_reason(&mut self, cause: Option<Cause>) {
        let reason = match cause {
            Some(Cause::Overflow | Cause::Memory) => bindings::QDISC_DROP_OVERLIMIT,
            Some(Cause::Expired | Cause::Order) => bindings::QDISC_DROP_HORIZON_LIMIT,
            Some(Cause::Congestion) => bindings::QDISC_DROP_CONGESTED,
            Some(Cause::Peak) => bindings::QDISC_DROP_BAND_LIMIT,
            Some(Cause::Valve) => bindings::QDISC_DROP_FLOOD_PROTECTION,
            None => bindings::QDISC_DROP_GENERIC,
        };
        if let Some(field) = self.optional::<u32>(layout::CB_DROP_REASON) {
            // SAFETY: The control block is ours by the type invariants.
            unsafe { field.write(reason) };
        }
    }

    /// Frees a packet that was not lost: its segments live on.
    pub(crate) fn consume(self) {
        // SAFETY: We own a reference by the type invariants.
        unsafe { bindings::intime_consume_skb(self.into_raw()) }
    }
}

impl Drop for RawSkb {
    fn drop(&mut self) {
        // SAFETY: We own a reference by the type invariants.
        unsafe { bindings::intime_kfree_skb(self.as_raw()) }
    }
}
