// SPDX-License-Identifier: GPL-2.0

//! What a scheduler is lent for the length of one call.

use crate::ledger::Ledger;
use crate::link::{regulator::CATCH_UP, Link};
use crate::{Bin, Bytes, Cause, Class, Host, Nanos, Note, Packet};
use intime_uapi::stats::Counter;

/// The most drops, or steps like them, in one dequeue that may pause. It bounds the time under the lock,
/// where older kernels and some parents also have each drop freed.
pub(crate) const STEPS_AT_ONCE: u8 = 6;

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
    /// Set by a dequeue that may have packets left although it gives none, since it had much to drop.
    pub(crate) unfinished: bool,
    pub(crate) pause: Pause,
    /// In a dequeue, since when the regulator would have let a packet go.
    pub(crate) free_since: Nanos,
}

/// Whether an unfinished dequeue may send nothing at all, and go on in the next call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Pause {
    /// A parent that paces the link expects a packet whenever we hold one.
    Barred,
    /// It may, after so many more steps.
    After(u8),
    Taken,
}

impl<'a, H: Host> Context<'a, H> {
    /// For a call that may not pause.
    #[inline]
    pub(crate) fn new(
        now: Nanos,
        link: &'a Link,
        child_waiting: bool,
        ledger: &'a mut Ledger<H>,
        bin: &'a mut H::Bin,
    ) -> Self {
        Self {
            now,
            link,
            child_waiting,
            ledger,
            bin,
            unfinished: false,
            pause: Pause::Barred,
            free_since: now,
        }
    }

    /// Whether the link has been free, while the packet with this note waited, for longer than it can make up.
    #[inline]
    pub(crate) fn has_stalled(&self, note: &Note) -> bool {
        self.free_since.max(note.arrived) + CATCH_UP < self.now
    }

    /// Whether a dequeue may take one more step. If not, it must send nothing, and is soon called again.
    #[inline]
    pub(crate) fn take_step(&mut self) -> bool {
        match self.pause {
            Pause::Barred => {}
            Pause::After(steps @ 1..) => self.pause = Pause::After(steps.wrapping_sub(1)),
            Pause::After(0) | Pause::Taken => (self.pause, self.unfinished) = (Pause::Taken, true),
        }
        !self.is_paused()
    }

    /// Whether this dequeue has stopped, to go on in the next.
    #[inline]
    pub(crate) fn is_paused(&self) -> bool {
        self.pause == Pause::Taken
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

    /// Makes a queued packet excess, if it was conformant.
    #[inline]
    pub(crate) fn demote(&mut self, packet: &mut H::Packet) {
        let note = packet.note();
        if note.class == Class::Conformant {
            self.ledger.count(Class::Conformant, Counter::Demoted);
            self.ledger.leave(Class::Conformant, packet);
            self.ledger.enter(Class::Excess, packet);
            let class = Class::Excess;
            packet.set_note(Note { class, ..note });
        }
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
