// SPDX-License-Identifier: GPL-2.0

//! An owned packet.
//!
//! C header: [`include/linux/skbuff.h`](srctree/include/linux/skbuff.h)

use crate::{bindings, layout};
use core::mem::{offset_of, transmute, ManuallyDrop};
use core::net::IpAddr;
use core::ptr::NonNull;
use intime_sched::classify::ack::Ack;
use intime_sched::{Bytes, Cause, Class, Home, Nanos, Note, Packet};

/// A packet that a qdisc was given to send.
///
/// It ends as one that was sent, or that was dropped with a reason. If it merely goes out of scope
/// it is freed, but is then missing from the accounts. It holds no reference to its device: the
/// qdisc does. So a discipline must keep it in its own value, and never in a `static`.
///
/// # Invariants
///
/// The pointer is a reference to a valid `sk_buff` whose `dev` outlives it. Its `next` and its
/// control block are ours, and nobody else changes its lengths, offsets or data pointers.
#[repr(transparent)]
pub struct SkBuff(NonNull<bindings::sk_buff>);

// SAFETY: An `sk_buff` is not tied to a thread.
unsafe impl Send for SkBuff {}

/// A [`Note`] in the control block. That arrives dirty, so any bits must be valid here.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct StoredNote {
    arrived: u64,
    wire: u32,
    order: u32,
    class: u8,
}

const NOTE: usize = layout::SKB_CB + layout::CB_PRIVATE;
const _: () = assert!(size_of::<StoredNote>() <= layout::CB_PRIVATE_SIZE && NOTE % 4 == 0);

/// Reads the field of the `sk_buff` whose offset and type `layout.c` gives.
macro_rules! field {
    ($skb:expr, $offset:ident: $type:ty) => {{
        let field = $skb.at::<$type>(layout::$offset);
        // SAFETY: The `sk_buff` is valid by the type invariants, and `layout.c` checks the type.
        unsafe { field.read() }
    }};
}
pub(crate) use field;

impl SkBuff {
    /// Takes ownership of a packet, unless the pointer is null.
    ///
    /// # Safety
    ///
    /// `skb` must be null, or a packet that was passed to a qdisc's `enqueue` and is now the
    /// caller's.
    #[inline]
    pub(crate) unsafe fn from_raw(skb: *mut bindings::sk_buff) -> Option<Self> {
        // INVARIANT: A qdisc is reset before its device goes, and the rest is how the kernel lends
        // a packet to a qdisc.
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
    pub(crate) fn at<T>(&self, offset: usize) -> *mut T {
        self.as_raw().wrapping_byte_add(offset).cast()
    }

    /// Where `skb->next` is.
    #[inline]
    pub(crate) fn link(&self) -> *mut *mut bindings::sk_buff {
        self.at(layout::SKB_NEXT)
    }

    /// A field of the control block, unless this kernel has none such.
    #[inline]
    fn optional<T>(&self, offset: usize) -> Option<*mut T> {
        (offset != 0).then(|| self.at(layout::SKB_CB.wrapping_add(offset)))
    }

    /// `qdisc_pkt_len()`.
    #[inline]
    pub(crate) fn accounted(&self) -> u32 {
        // SAFETY: The control block is ours by the type invariants.
        unsafe { self.at::<u32>(layout::SKB_CB + layout::CB_LENGTH).read() }
    }

    #[inline]
    pub(crate) fn priority(&self) -> u32 {
        field!(self, SKB_PRIORITY: u32)
    }

    /// Whether it is a GSO or GRO super-packet of more than one segment.
    #[inline]
    pub(crate) fn needs_splitting(&self) -> bool {
        let segments = self.optional::<u16>(layout::CB_SEGMENTS);
        // SAFETY: The `sk_buff` is valid and its control block is ours, by the type invariants.
        unsafe {
            segments.is_none_or(|count| count.read() != 1)
                && bindings::intime_skb_is_gso(self.as_raw())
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
        unsafe { bindings::consume_skb(self.into_raw()) }
    }
}

impl Drop for SkBuff {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: We own a reference by the type invariants.
        unsafe { bindings::intime_kfree_skb(self.as_raw()) }
    }
}

impl Packet for SkBuff {
    #[inline]
    fn length(&self) -> Bytes {
        Bytes(self.accounted().into())
    }

    #[inline]
    fn link_header(&self) -> Bytes {
        Bytes(self.network_offset() as u64)
    }

    #[inline]
    fn memory(&self) -> Bytes {
        Bytes(field!(self, SKB_TRUESIZE: u32).into())
    }

    #[inline(always)]
    fn dscp(&self) -> Option<u8> {
        Some(self.ip()?.dscp)
    }

    #[inline]
    fn mark(&self) -> u32 {
        field!(self, SKB_MARK: u32)
    }

    #[inline]
    fn flow_hash(&mut self) -> u32 {
        self.hash()
    }

    #[inline]
    fn host_hash(&mut self, home: Home) -> u32 {
        self.home_hash(home)
    }

    fn host_address(&mut self, home: Home) -> Option<IpAddr> {
        self.home_address(home)
    }

    #[inline(always)]
    fn segments(&self) -> u32 {
        match self.needs_splitting() {
            // SAFETY: The `sk_buff` is valid by the type invariants.
            true => unsafe { bindings::intime_skb_segments(self.as_raw()) },
            false => 1,
        }
    }

    #[inline]
    fn segment_length(&self) -> Option<Bytes> {
        // SAFETY: The `sk_buff` is valid by the type invariants, and the helper checks each offset.
        let length = unsafe { bindings::intime_skb_segment_len(self.as_raw()) };
        (length != 0).then_some(Bytes(length.into()))
    }

    fn supersedes(&self, older: &Self) -> bool {
        let ack = |packet: &Self| Ack::read(packet, packet.ip()?);
        ack(older).is_some_and(|older| ack(self).is_some_and(|ack| ack.supersedes(&older)))
    }

    fn set_congested(&mut self) -> bool {
        // SAFETY: The `sk_buff` is valid by the type invariants, and the helper checks the offset.
        self.ip().is_some_and(|ip| unsafe {
            bindings::intime_skb_set_ce(self.as_raw(), ip.offset as u32, ip.v6)
        })
    }

    fn set_dscp(&mut self, dscp: u8) {
        if let Some(ip) = self.ip() {
            // SAFETY: The `sk_buff` is valid by the type invariants, and the helper checks the
            // offset. It may move the data, to which we hold no pointer.
            unsafe { bindings::intime_skb_set_dscp(self.as_raw(), ip.offset as u32, ip.v6, dscp) }
        }
    }

    #[inline]
    fn note(&self) -> Note {
        // SAFETY: The control block is ours by the type invariants. The note fits and is aligned,
        // as asserted above, and any bits are a valid one.
        let stored = unsafe { self.at::<StoredNote>(NOTE).read() };
        Note {
            arrived: Nanos(stored.arrived),
            wire: Bytes(stored.wire.into()),
            order: stored.order,
            // SAFETY: `Class` is `repr(u8)`, and has each value up to the last. A `match` would
            // cost twice as much, several times for each packet.
            class: unsafe { transmute::<u8, Class>(stored.class.min(Class::BestEffort as u8)) },
        }
    }

    #[inline]
    fn set_note(&mut self, note: Note) {
        let stored = StoredNote {
            arrived: note.arrived.0,
            wire: note.wire.0 as u32,
            order: note.order,
            class: note.class as u8,
        };
        // SAFETY: As in `note`.
        unsafe { self.at::<StoredNote>(NOTE).write(stored) }
    }

    #[inline]
    fn set_order(&mut self, order: u32) {
        let field = self.at::<u32>(NOTE + offset_of!(StoredNote, order));
        // SAFETY: As in `note`.
        unsafe { field.write(order) }
    }
}
