// SPDX-License-Identifier: GPL-2.0

//! What a queueing discipline is: queues, and the choice of which packet goes next.

pub mod adq;
pub mod drrpp;
pub mod rio;
pub mod ticket;

use crate::ledger::Ledger;
use crate::link::Link;
use crate::meter::reservation::{Grant, Reservation};
use crate::meter::Meter;
use crate::wire::transport::Headers;
use crate::{Asked, Note, Sorted};
use crate::{Bin, Bytes, Cause, Class, Configure, Host, Nanos, OutOfMemory, Packet};
use intime_uapi::flows::Flow;
use intime_uapi::stats::Counter;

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

    /// Learns the cost of the packet that was sent after it answered [`Next::Child`].
    fn child_sent(&mut self, _wire: Bytes) {}

    /// Gives an arriving packet its class, before metering. One that follows flows may know better
    /// than the packet does.
    #[inline(always)]
    fn sort(
        &mut self,
        _packet: &mut H::Packet,
        asked: Asked,
        _headers: &impl Headers<H::Packet>,
        _now: Nanos,
    ) -> Sorted {
        Sorted::new(asked)
    }

    /// Whether `sort` makes bulk TCP best effort, whatever it asks for.
    fn relegates_bulk(&self) -> bool {
        false
    }

    /// Gives up the oldest best-effort packet of the flow of `packet`, which `sort` has just found
    /// to be a call. It is queued again as real-time, so that the flow keeps its order.
    fn recall(&mut self, _packet: &mut H::Packet) -> Option<H::Packet> {
        None
    }

    /// Learns that the flow has more to recall than one arrival has time for.
    fn recall_later(&mut self, _sorted: &Sorted) {}

    /// Has the last word on a real-time packet that the meter has seen: it may change the note's
    /// class and order, or name a cause to drop the packet for.
    #[inline(always)]
    fn judge(
        &mut self,
        _arrival: Arrival<'_, H::Packet, impl Headers<H::Packet>>,
        _cx: &mut Context<'_, H>,
    ) -> Result<(), Cause> {
        Ok(())
    }

    /// The bound of the real-time packet with this note, if that is not `delay`.
    #[inline(always)]
    fn video_delay(&self, _note: &Note) -> Option<Nanos> {
        None
    }

    /// Keeps this much for all reservations together, of the [`Configure::room`] that it offered.
    fn reserve(&mut self, _total: Grant) {}

    /// Shows each real-time flow that it knows of.
    fn flows(&self, _now: Nanos, _each: &mut dyn FnMut(&Flow)) {}
}

/// A real-time packet on its way in.
#[non_exhaustive]
pub struct Arrival<'a, P, R> {
    /// The packet.
    pub packet: &'a mut P,
    /// What will be written on it.
    pub note: &'a mut Note,
    /// What [`Discipline::sort`] made of it.
    pub sorted: &'a Sorted,
    /// The way to its bytes.
    pub headers: &'a R,
    /// The meter that it has passed.
    pub meter: &'a mut Meter,
    /// Its reservation. If that has the tokens, the meter was not asked.
    pub(crate) reservation: Option<&'a mut Reservation>,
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

/// What a discipline can see and do during one call.
pub struct Context<'a, H: Host> {
    /// The time.
    pub now: Nanos,
    /// The link.
    pub link: &'a Link,
    /// Whether a qdisc grafted as best effort has a packet.
    pub child_waiting: bool,
    pub(crate) ledger: &'a mut Ledger<H>,
    pub(crate) bin: &'a mut H::Bin,
}

impl<H: Host> Context<'_, H> {
    /// A copy, for a call that is not inlined. The context itself can then stay in registers.
    #[inline(always)]
    pub(crate) fn lend(&mut self) -> Context<'_, H> {
        Context {
            ledger: self.ledger,
            bin: self.bin,
            ..*self
        }
    }

    /// Drops a packet that was queued.
    #[inline]
    pub fn discard(&mut self, packet: H::Packet, cause: Cause) {
        self.discard_as(packet, cause, cause.counter());
    }

    /// The same, under a counter that is more exact than its cause's.
    #[inline]
    pub(crate) fn discard_as(&mut self, packet: H::Packet, cause: Cause, counter: Counter) {
        self.ledger.leave(packet.note().class, &packet);
        self.ledger.dropped(&packet, counter);
        self.bin.discard(packet, cause);
    }

    /// Sets a packet's congestion mark, and says whether it could carry one.
    #[inline]
    pub fn mark_congested(&mut self, packet: &mut H::Packet) -> bool {
        let marked = packet.set_congested();
        if marked {
            self.ledger
                .count_segments(packet.note().class, Counter::Marked, packet);
        }
        marked
    }

    /// Adds one to a class's counter.
    #[inline]
    pub fn count(&mut self, class: Class, counter: Counter) {
        self.ledger.count(class, counter);
    }

    /// The statistics. During `enqueue`, the backlog includes the arriving packet.
    #[inline]
    pub fn ledger(&self) -> &Ledger<H> {
        self.ledger
    }

    /// The memory that a class's packets hold.
    #[inline]
    pub fn memory(&self, class: Class) -> Bytes {
        Bytes(self.ledger.counters(class).get(Counter::Memory))
    }

    /// When the last bit of a packet of this cost would leave, if it were sent now.
    #[inline]
    pub fn end_of(&self, wire: Bytes) -> Nanos {
        self.now + self.link.time(wire)
    }
}
