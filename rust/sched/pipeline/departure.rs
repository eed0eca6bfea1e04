// SPDX-License-Identifier: GPL-2.0

//! A packet's way out: the regulator, the discipline's choice, and the statistics.

use super::{Ask, Pipeline, Poll};
use crate::context::{Pause, STEPS_AT_ONCE};
use crate::{Bytes, Class, Discipline, Host, Nanos, Next, Note, Packet};
use intime_uapi::stats::Counter;

impl<H: Host, D: Discipline<H>> Pipeline<H, D> {
    /// Says what the link should do now. Packets dropped on the way go to `bin`.
    #[inline]
    pub fn dequeue(
        &mut self,
        now: Nanos,
        child_waiting: bool,
        bin: &mut H::Bin,
    ) -> Poll<H::Packet> {
        self.poll(Ask::Dequeue, now, child_waiting, bin)
    }

    /// The time to [poll](Pipeline::poll) for, if the device can hold a few packets. That is `now`, or when
    /// the link will be free, if the next packet may [go together](crate::link::regulator) with the last.
    #[inline]
    pub fn next_start(&mut self, now: Nanos) -> Nanos {
        // A train has room for a packet of the MTU, and which packet is next is not known.
        let may_join = !self.ledger.holds_super();
        self.regulator.next_start(&self.stages.link, may_join, now)
    }

    /// Like [`Pipeline::dequeue`]. If a parent paces the link and peeks, the discipline plans for
    /// a packet that starts when one more has gone.
    #[inline(always)]
    pub fn poll(
        &mut self,
        ask: Ask,
        now: Nanos,
        child_waiting: bool,
        bin: &mut H::Bin,
    ) -> Poll<H::Packet> {
        if !child_waiting && self.is_empty() {
            self.regulator.rest();
            return Poll::Empty;
        }
        if let Some(time) = self.regulator.busy_until(now) {
            return Poll::Wait(time);
        }
        if self.stages.link.ingress {
            if let Some(time) = self.ingress.paused_until(&self.ledger, now) {
                return Poll::Wait(time);
            }
        }
        let start = match ask == Ask::Peek && !self.stages.shaped {
            true => now + self.stages.link.blocking,
            false => now,
        };
        let (is_shaped, free) = (self.stages.shaped, self.regulator.free());
        let (discipline, mut cx) = self.split(start, child_waiting, bin);
        if is_shaped {
            (cx.pause, cx.free_since) = (Pause::After(STEPS_AT_ONCE), free);
        }
        let mut packet = match discipline.dequeue(&mut cx) {
            Next::Packet(packet) => packet,
            Next::Child => return Poll::Child,
            Next::Nothing if cx.unfinished && !self.is_empty() => {
                return Poll::Wait(now + Nanos(1))
            }
            Next::Nothing => {
                self.regulator.rest();
                return Poll::Empty;
            }
        };

        let note = packet.note();
        let Note { wire, class, .. } = note;
        let delay = now + self.stages.link.time(wire) - note.arrived;
        self.ledger.leave(class, &packet);
        let segments = packet.segments();
        self.ledger.sent(class, segments, packet.length());
        self.ledger.delayed(class, segments, delay);
        if class != Class::BestEffort {
            let video_delay = self.discipline.video_delay(&note);
            match video_delay {
                Some(_) => self.ledger.count(class, Counter::Video),
                None => self.ledger.raise(class, Counter::MaxLightDelay, delay.0),
            }
            if delay > video_delay.unwrap_or(self.stages.deadline) {
                self.ledger.count(class, Counter::Late);
            }
        }
        self.charge(class, wire, now, child_waiting);
        self.wash(&mut packet, class);
        Poll::Send(packet)
    }

    /// Clears the code point of a packet of `class` that is leaving, if `wash` was given. The host
    /// calls this for a packet of the grafted qdisc.
    #[inline]
    pub fn wash(&mut self, packet: &mut H::Packet, class: Class) {
        if self.stages.classifier.wash {
            self.clear_code_point(packet, class);
        }
    }

    #[inline(never)]
    fn clear_code_point(&mut self, packet: &mut H::Packet, class: Class) {
        if packet.dscp().is_some_and(|dscp| dscp != 0) {
            packet.set_dscp(0);
            self.ledger.count_segments(class, Counter::Washed, packet);
        }
    }

    /// Accounts for the packet that the grafted qdisc gave after [`Poll::Child`].
    pub fn child_sent(&mut self, packet: &H::Packet, now: Nanos, child_waiting: bool) {
        let wire = self.cost(packet, Class::BestEffort);
        self.discipline.child_sent(wire);
        self.ledger.sent(Class::BestEffort, 1, packet.length());
        self.charge(Class::BestEffort, wire, now, child_waiting);
    }

    #[inline(always)]
    fn charge(&mut self, class: Class, wire: Bytes, now: Nanos, child_waiting: bool) {
        if self.stages.shaped {
            let more = child_waiting || !self.is_empty();
            self.regulator.charge(&self.stages.link, wire, now, more);
            if self.stages.link.ingress {
                let (ledger, link) = (&mut self.ledger, &self.stages.link);
                self.ingress.charge(ledger, link, (class, wire), now, more);
            }
        }
    }
}
