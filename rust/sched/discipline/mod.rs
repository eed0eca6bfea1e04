// SPDX-License-Identifier: GPL-2.0

//! What a queueing discipline is: queues, and the choice of which packet goes next.

pub mod adq;
pub mod drrpp;
pub mod rio;
pub mod ticket;

#[macro_use]
mod hooks;
mod sorted;

pub use hooks::Arrival;
pub(crate) use sorted::News;
pub use sorted::{Asked, Named, Sorted};

use crate::{Bytes, Cause, Class, Configure, Context, Host, OutOfMemory};

/// A queueing discipline.
///
/// The [`Pipeline`](crate::Pipeline) around it classifies, meters, paces, bounds memory and keeps
/// the statistics. A packet that a discipline has accepted must leave it in one of four ways: from
/// `dequeue`, `evict` or `drain`, or through [`Context::discard`].
pub trait Discipline<H: Host>: Sized {
    /// Its settings.
    type Config: Configure;

    /// Allocates all the storage that it will need.
    fn new(config: Self::Config) -> Result<Self, OutOfMemory>;

    /// Queues a packet, whose [`Note`](crate::Note) is filled in, or hands it back.
    fn enqueue(&mut self, packet: H::Packet, cx: &mut Context<'_, H>) -> Result<(), Rejected<H>>;

    /// Picks the packet to send now, with the link free. It answers [`Next::Nothing`] only if it
    /// is left empty.
    fn dequeue(&mut self, cx: &mut Context<'_, H>) -> Next<H::Packet>;

    /// Gives up a queued packet, so that one of class `arriving` fits within `memlimit`. If it
    /// gives up none, the arriving packet is dropped.
    fn evict(&mut self, arriving: Class, cx: &Context<'_, H>) -> Option<H::Packet>;

    /// Gives up any queued packet. It is called until there is none, to empty the qdisc.
    fn drain(&mut self) -> Option<H::Packet>;

    /// Takes every packet, and whatever state still applies, from the discipline that it replaces
    /// when options change. It must not allocate, but may swap storage with `old`.
    fn take_over(&mut self, old: &mut Self);

    /// Takes new settings in place, in a bounded time and without allocating. If it answers that it
    /// cannot, nothing has changed: a new discipline is then made, and takes over.
    fn retune(&mut self, _config: &Self::Config) -> bool {
        false
    }

    /// Learns the cost of the packet that was sent after it answered [`Next::Child`].
    fn child_sent(&mut self, _wire: Bytes) {}

    flow_hooks!();
}

/// A packet that a discipline would not queue, and why.
pub struct Rejected<H: Host>(pub H::Packet, pub Cause);

/// A discipline's choice.
#[derive(Debug)]
pub enum Next<P> {
    /// Send this packet.
    Packet(P),
    /// Send a packet of the grafted qdisc. Only if [`Context::child_waiting`].
    Child,
    /// There is nothing to send.
    Nothing,
}

impl<P> From<Option<P>> for Next<P> {
    #[inline]
    fn from(packet: Option<P>) -> Self {
        packet.map_or(Next::Nothing, Next::Packet)
    }
}
