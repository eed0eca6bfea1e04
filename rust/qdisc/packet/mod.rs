// SPDX-License-Identifier: GPL-2.0

//! The packet that a discipline gets.

pub(crate) mod frame;
mod hash;
mod home;
pub(crate) mod list;
mod raw;

pub(crate) use raw::RawSkb;

use crate::{bindings, layout};
use core::mem::{self, ManuallyDrop};
use core::net::IpAddr;
use frame::{Offsets, Opened};
use intime_sched::wire::ack::Ack;
use intime_sched::{Bytes, Class, Home, Nanos, Note, Packet};

/// A packet that a qdisc was given to send.
///
/// It ends as one that was sent, or that was dropped with a reason. If it merely goes out of scope
/// it is freed, but is then missing from the accounts. It holds a reference to its device, so one
/// that a discipline never gives back keeps the device from being deleted.
///
/// # Invariants
///
/// `skb->dev` is a valid device, which nobody changes and to which this owns a reference. The
/// device in turn keeps its network namespace from being freed.
#[repr(transparent)]
pub struct SkBuff(RawSkb);

/// Our part of the control block. That arrives dirty, so any bits must be valid here.
#[repr(C, packed(4))]
struct Stored {
    arrived: u64,
    wire: u32,
    order: u32,
    class: u8,
    offsets: Offsets,
}

const _: () = assert!(Class::BestEffort as usize == Class::ALL.len() - 1);

const STORED: usize = layout::SKB_CB + layout::CB_PRIVATE;
const _: () = assert!(size_of::<Stored>() <= layout::CB_PRIVATE_SIZE && STORED % 4 == 0);

impl SkBuff {
    /// Takes a reference to the packet's device, and finds its headers.
    ///
    /// # Safety
    ///
    /// `skb->dev` must be a valid device, as it is during a qdisc's `enqueue` and `dequeue`.
    #[inline(always)]
    pub(crate) unsafe fn open(skb: RawSkb) -> (Self, Opened) {
        // SAFETY: The packet is valid, and so is its device, as the caller promised.
        let device_type = unsafe { bindings::intime_skb_hold_device(skb.as_raw()) };
        // INVARIANT: We have just taken the reference.
        let mut packet = Self(skb);
        let headers = packet.find_headers(device_type);
        (packet, headers)
    }

    /// [`SkBuff::open`], for where a call costs less than another copy of its code.
    ///
    /// # Safety
    ///
    /// The same.
    #[inline(never)]
    pub(crate) unsafe fn new(skb: RawSkb) -> (Self, Opened) {
        // SAFETY: As the caller promised.
        unsafe { Self::open(skb) }
    }

    /// Lets go of the device, so that the packet can go back to the kernel.
    #[inline]
    pub(crate) fn release(self) -> RawSkb {
        let packet = ManuallyDrop::new(self);
        // SAFETY: We own a reference to the device by the type invariants. `packet` is not dropped,
        // so that is given up once, and the `RawSkb` has one owner.
        unsafe {
            bindings::intime_skb_put_device(packet.as_raw());
            (&raw const packet.0).read()
        }
    }

    #[inline]
    pub(crate) fn raw(&self) -> &RawSkb {
        &self.0
    }

    #[inline]
    pub(crate) fn as_raw(&self) -> *mut bindings::sk_buff {
        self.0.as_raw()
    }

    #[inline]
    fn stored(&self) -> &Stored {
        // SAFETY: The control block is ours by the invariants of `RawSkb`. A `Stored` fits and is
        // aligned, as asserted above, and any bits are a valid one.
        unsafe { &*self.0.at(STORED) }
    }

    #[inline]
    fn stored_mut(&mut self) -> &mut Stored {
        // SAFETY: As in `stored`, and `self` is borrowed exclusively.
        unsafe { &mut *self.0.at(STORED) }
    }
}

impl Drop for SkBuff {
    fn drop(&mut self) {
        // SAFETY: We own a reference to the device by the type invariants.
        unsafe { bindings::intime_skb_put_device(self.as_raw()) }
    }
}

impl Packet for SkBuff {
    #[inline]
    fn length(&self) -> Bytes {
        Bytes(self.0.pkt_len().into())
    }

    #[inline]
    fn link_header(&self) -> Bytes {
        Bytes(self.network_offset() as u64)
    }

    #[inline]
    fn memory(&self) -> Bytes {
        Bytes(self.0.truesize().into())
    }

    #[inline]
    fn dscp(&self) -> Option<u8> {
        self.code_point()
    }

    #[inline]
    fn mark(&self) -> u32 {
        self.0.mark()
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

    #[inline]
    fn segments(&self) -> u32 {
        match self.0.is_super() {
            // SAFETY: The `sk_buff` is valid by the invariants of `RawSkb`.
            true => unsafe { bindings::intime_skb_segments(self.as_raw()) },
            false => 1,
        }
    }

    #[inline]
    fn segment_length(&self) -> Option<Bytes> {
        // SAFETY: The `sk_buff` is valid, and the helper checks each offset.
        let length = unsafe { bindings::intime_skb_segment_len(self.as_raw()) };
        (length != 0).then_some(Bytes(length.into()))
    }

    fn supersedes(&self, older: &Self) -> bool {
        let ack = |packet: &Self| Ack::read(packet, packet.outer_ip()?);
        ack(older).is_some_and(|older| ack(self).is_some_and(|ack| ack.supersedes(&older)))
    }

    /// A tunnel's far end copies the mark from the outer header to the inner (RFC 6040).
    fn set_congested(&mut self) -> bool {
        // SAFETY: The `sk_buff` is valid and ours, and the helper checks the offset. It may move
        // the data, to which we hold no pointer.
        self.outer_ip().is_some_and(|ip| unsafe {
            bindings::intime_skb_set_ce(self.as_raw(), ip.offset as u32, ip.v6)
        })
    }

    fn set_dscp(&mut self, dscp: u8) {
        self.set_code_point(dscp);
    }

    #[inline]
    fn note(&self) -> Note {
        let stored = self.stored();
        Note {
            arrived: Nanos(stored.arrived),
            wire: Bytes(stored.wire.into()),
            order: stored.order,
            // SAFETY: `Class` is a `u8` whose values are those up to best effort's. A `match` would
            // stay one, since the kernel allows no jump tables.
            class: unsafe {
                mem::transmute::<u8, Class>(stored.class.min(Class::BestEffort as u8))
            },
        }
    }

    #[inline]
    fn set_note(&mut self, note: Note) {
        let stored = self.stored_mut();
        stored.arrived = note.arrived.0;
        stored.wire = note.wire.0 as u32;
        stored.order = note.order;
        stored.class = note.class as u8;
    }

    #[inline]
    fn set_order(&mut self, order: u32) {
        self.stored_mut().order = order;
    }
}
