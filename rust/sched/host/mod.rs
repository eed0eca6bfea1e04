// SPDX-License-Identifier: GPL-2.0

//! What the schedulers need from the place they run in.

pub(crate) mod class;
#[cfg(feature = "heap")]
pub mod heap;

use crate::{Bytes, Cause, Class, Nanos};
use core::net::IpAddr;
use core::ops::DerefMut;

/// The kernel, or a program in user space.
pub trait Host {
    /// An owned packet.
    type Packet: Packet;
    /// A queue of packets. In the kernel it is threaded through them, and needs no storage.
    type List: List<Self::Packet>;
    /// Where dropped packets go.
    type Bin: Bin<Self::Packet>;
    /// Storage of a fixed length.
    type Array<T>: DerefMut<Target = [T]>;

    /// Allocates `len` values made by `fill`. May sleep, so it is for set-up only.
    fn array<T>(len: usize, fill: impl FnMut() -> T) -> Result<Self::Array<T>, OutOfMemory>;

    /// The [`Packet::flow_hash`] of the packet at the head of a list, if the host can ask for it.
    #[inline]
    fn head_hash(_list: &mut Self::List) -> Option<u32> {
        None
    }
}

/// An allocation failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OutOfMemory;

/// What is written on a packet while it waits. It fits the 20 bytes that the kernel allows.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Note {
    /// When it was enqueued.
    pub arrived: Nanos,
    /// What it costs on the link, overhead included. Below 2^32.
    pub wire: Bytes,
    /// The discipline's own: a place in some order.
    pub order: u32,
    /// Its class, after metering.
    pub class: Class,
}

/// Which of a packet's two addresses is the host at home.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Home {
    /// The one behind NAT; or else the destination of a packet that is arriving, and the source of
    /// any other.
    #[default]
    Auto,
    /// The source, as it was before NAT.
    Source,
    /// The destination, as it will be after NAT.
    Destination,
    /// The one behind NAT, or else the destination.
    Inbound,
    /// The destination of a packet that is arriving, and the source of any other, whatever NAT does.
    AutoAsSeen,
    /// The source in the packet's header.
    SourceAsSeen,
    /// The destination in the packet's header.
    DestinationAsSeen,
}

/// A packet. Its length and memory do not change while it is queued.
pub trait Packet {
    /// The length that Linux accounts it at. Below 2^31.
    fn length(&self) -> Bytes;
    /// How much of that comes before the network header.
    fn link_header(&self) -> Bytes;
    /// The memory that it holds.
    fn memory(&self) -> Bytes;
    /// Its code point, if it is an IP packet.
    fn dscp(&self) -> Option<u8>;
    /// Its firewall mark.
    fn mark(&self) -> u32;
    /// A hash of its flow, even in all 32 bits.
    fn flow_hash(&mut self) -> u32;
    /// Sets ECN's congestion mark, and says whether the packet can carry one.
    fn set_congested(&mut self) -> bool;
    /// Rewrites its code point, if it has one. Only while it is not queued.
    fn set_dscp(&mut self, dscp: u8);
    /// What was last written on it.
    fn note(&self) -> Note;
    /// Writes on it.
    fn set_note(&mut self, note: Note);

    /// A hash of the host at home that sends or gets it, even in all 32 bits.
    #[inline]
    fn host_hash(&mut self, _home: Home) -> u32 {
        0
    }

    /// The address of that host, as it is at home.
    #[inline]
    fn host_address(&mut self, _home: Home) -> Option<IpAddr> {
        None
    }

    /// Whether it is a TCP acknowledgement that makes an `older` one needless, by
    /// [`Ack::supersedes`](crate::classify::ack::Ack::supersedes).
    #[inline]
    fn supersedes(&self, _older: &Self) -> bool {
        false
    }

    /// How many packets it will be on the link: more than one if it is a super-packet.
    #[inline]
    fn segments(&self) -> u32 {
        1
    }

    /// The length of each segment but the last, if it is a super-packet of TCP or UDP whose
    /// [`length`](Packet::length) is the sum of its segments'. No other is queued whole.
    #[inline]
    fn segment_length(&self) -> Option<Bytes> {
        None
    }

    /// Writes [`Note::order`] alone.
    #[inline]
    fn set_order(&mut self, order: u32) {
        self.set_note(Note {
            order,
            ..self.note()
        });
    }
}

/// A first-in, first-out queue of packets, which is never full.
pub trait List<P>: Default {
    /// Adds a packet at the tail.
    fn push(&mut self, packet: P);
    /// Takes the packet at the head.
    fn pop(&mut self) -> Option<P>;
    /// The packet at the head.
    fn head(&self) -> Option<&P>;

    /// Whether it holds no packet.
    #[inline]
    fn is_empty(&self) -> bool {
        self.head().is_none()
    }
}

/// Takes dropped packets, so that the host can free them once it holds no lock.
pub trait Bin<P> {
    /// Takes one.
    fn discard(&mut self, packet: P, cause: Cause);
}
