// SPDX-License-Identifier: GPL-2.0

//! A whole qdisc: classifier, meter, discipline, regulator and statistics.

use crate::classify::sorter::News;
use crate::ledger::Ledger;
use crate::link::ingress::Ingress;
use crate::meter::reservation::{Index, Reservations};
use crate::meter::Colour;
use crate::regulator::Regulator;
use crate::setup::Stages;
use crate::wire::transport::{Headers, Sealed};
use crate::{Arrival, Asked, OutOfMemory, Packet, Plan, Rejected, Sorted};
use crate::{Bin, Bytes, Cause, Class, Context, Discipline, Host, Named, Nanos, Next, Note};
use core::mem;
use intime_uapi::flows::{Flow, Why};
use intime_uapi::stats::Counter;

/// The most packets dropped to find memory for one: enough for the largest to displace the
/// smallest.
const MOST_EVICTIONS: usize = 256;

/// The most packets that one arrival takes back out of best effort: a key picture.
const MOST_RECALLS: usize = 64;

/// A super-packet is split unless `memlimit` holds this many like it.
const WHOLE_PACKETS: u64 = 8;

/// What the link should do now.
#[derive(Debug, PartialEq, Eq)]
pub enum Poll<P> {
    /// Send this packet.
    Send(P),
    /// Send a packet of the grafted qdisc, and report it to [`Pipeline::child_sent`]. If that has
    /// none to give, ask again without it.
    Child,
    /// Ask again at this time.
    Wait(Nanos),
    /// Nothing is queued.
    Empty,
}

/// How the host was asked for a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ask {
    /// To send it now.
    Dequeue,
    /// By a parent that may be one packet early: HFSC and TBF take the next as soon as one has gone.
    Peek,
}

/// A discipline and the stages around it.
///
/// The discipline comes last, so that a `Pipeline<H, ()>` is the start of any other. The kernel puts
/// the two together on the heap, since its stack has no room for the whole.
#[repr(C)]
pub struct Pipeline<H: Host, D> {
    stages: Stages,
    regulator: Regulator,
    ingress: Ingress,
    reservations: Reservations<H>,
    ledger: Ledger<H>,
    discipline: D,
}

impl<H: Host, D> Pipeline<H, D> {
    /// Where in it the discipline is, in bytes.
    pub const DISCIPLINE_OFFSET: usize = mem::offset_of!(Self, discipline);

    /// Allocates the stages around a discipline.
    #[inline(always)]
    pub fn around(stages: Stages, discipline: D) -> Result<Self, OutOfMemory> {
        Ok(Self {
            ledger: Ledger::new()?,
            stages,
            regulator: Regulator::default(),
            ingress: Ingress::default(),
            reservations: Reservations::default(),
            discipline,
        })
    }
}

impl<H: Host, D: Discipline<H>> Pipeline<H, D> {
    /// Allocates an empty qdisc.
    pub fn new(plan: Plan<D::Config>) -> Result<Self, OutOfMemory> {
        Self::around(plan.stages, D::new(plan.config)?)
    }

    /// The class that a packet's firewall mark or code point asks for.
    #[inline(always)]
    pub fn classify(&self, packet: &H::Packet) -> Class {
        self.stages.classifier.classify(packet)
    }

    /// The class or reservation with this minor number.
    #[inline]
    pub fn named(&self, minor: u16) -> Option<Named> {
        Class::from_minor(minor.into())
            .map(Named::from)
            .or_else(|| {
                Some(Named {
                    class: Class::Conformant,
                    reservation: Some(self.reservations.find(minor)?),
                })
            })
    }

    /// How many segments of an arriving super-packet may stay together. If that is not all, the
    /// host must cut it into such runs. `named` is as for [`Pipeline::sort`].
    #[inline]
    pub fn longest_run(&self, packet: &H::Packet, named: Option<Named>) -> u32 {
        let best_effort = match named {
            Some(named) if named.reservation.is_some() => false,
            _ if self.discipline.relegates_bulk() => true,
            Some(named) => named.class == Class::BestEffort,
            None => self.classify(packet) == Class::BestEffort,
        };
        match best_effort && packet.memory().times(WHOLE_PACKETS) <= self.stages.memlimit {
            true => self.stages.link.run(packet),
            false => 1,
        }
    }

    /// Gives an arriving packet its class, before metering. `named` is what a filter or its
    /// priority gives it, and `grafted` says whether best effort goes to another qdisc.
    #[inline(always)]
    pub fn sort(
        &mut self,
        packet: &mut H::Packet,
        named: Option<Named>,
        grafted: bool,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
    ) -> Sorted {
        let classifier = &self.stages.classifier;
        let reservation = named.and_then(|named| named.reservation);
        let named = (named.map(|named| named.class)).or_else(|| classifier.by_mark(packet));
        let asked = Asked {
            class: named.unwrap_or_else(|| classifier.by_code_point(headers.dscp(packet))),
            by_rule: named.is_some(),
            grafted,
            reservation,
        };
        let sorted = self.discipline.sort(packet, asked, headers, now);
        if sorted.news == News::Bulk {
            self.ledger
                .count_segments(Class::BestEffort, Counter::BulkTcp, packet);
        }
        sorted
    }

    /// [`Pipeline::admit`] for a packet of `class` whose headers cannot be read.
    #[inline(always)]
    pub fn enqueue(
        &mut self,
        mut packet: H::Packet,
        class: Class,
        now: Nanos,
        bin: &mut H::Bin,
    ) -> bool {
        let sorted = self.sort(&mut packet, Some(class.into()), false, &Sealed, now);
        self.admit(packet, sorted, &Sealed, now, bin)
    }

    /// Meters and queues a packet that was just sorted, and says whether it was queued. If not, it
    /// is in `bin`; either way, so are the packets that were dropped to make room.
    #[inline(always)]
    pub fn admit(
        &mut self,
        packet: H::Packet,
        sorted: Sorted,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
        bin: &mut H::Bin,
    ) -> bool {
        if sorted.news == News::Found || sorted.reservation.is_some() {
            return self.admit_special(packet, sorted, headers, now, bin);
        }
        self.queue(packet, &sorted, None, headers, now, bin)
    }

    /// [`Pipeline::admit`] for the packet of a reservation, or of a call that was just found.
    #[inline(never)]
    fn admit_special(
        &mut self,
        mut packet: H::Packet,
        mut sorted: Sorted,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
        bin: &mut H::Bin,
    ) -> bool {
        if sorted.news == News::Found && !self.recall(&mut packet, sorted, headers, now, bin) {
            sorted.class = Class::BestEffort;
        }
        let length = packet.length();
        let queued = self.queue(packet, &sorted, sorted.reservation, headers, now, bin);
        if let Some(reservation) = self.reservations.at(sorted.reservation) {
            reservation.count(length, queued);
        }
        queued
    }

    /// Queues again, as real-time, what a call sent before it was found. Says whether that is all.
    #[cold]
    #[inline(never)]
    fn recall(
        &mut self,
        packet: &mut H::Packet,
        mut sorted: Sorted,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
        bin: &mut H::Bin,
    ) -> bool {
        sorted.has_sign = false;
        for _ in 0..MOST_RECALLS {
            let Some(earlier) = self.discipline.recall(packet) else {
                self.ledger.count(Class::Conformant, Counter::CallsFound);
                return true;
            };
            self.ledger.leave(Class::BestEffort, &earlier);
            self.queue(earlier, &sorted, None, headers, now, bin);
        }
        self.discipline.recall_later(&sorted);
        false
    }

    #[inline(always)]
    fn queue(
        &mut self,
        mut packet: H::Packet,
        sorted: &Sorted,
        reservation: Option<Index>,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
        bin: &mut H::Bin,
    ) -> bool {
        let mut note = Note {
            arrived: now,
            wire: self.cost(&packet, sorted.class),
            order: 0,
            class: sorted.class,
        };
        let mut verdict = match note.class {
            Class::BestEffort => Ok(()),
            _ => self.meter(&mut packet, &mut note, sorted, reservation, headers, bin),
        };
        let memory = Bytes(self.ledger.total(Counter::Memory)) + packet.memory();
        if verdict.is_ok()
            && memory > self.stages.memlimit
            && !self.make_room(packet.memory(), note.class, now, bin)
        {
            verdict = Err(Cause::Memory);
        }
        packet.set_note(note);
        if let Err(cause) = verdict {
            self.ledger.dropped(&packet, cause.counter());
            bin.discard(packet, cause);
            return false;
        }

        self.ledger.enter(note.class, &packet);
        let (discipline, mut cx) = self.split(now, false, bin);
        let outcome = discipline.enqueue(packet, &mut cx);
        outcome
            .map_err(|Rejected(packet, cause)| cx.discard(packet, cause))
            .is_ok()
    }

    /// What a packet costs on the link. One that is above the MTU is counted.
    #[inline(always)]
    fn cost(&mut self, packet: &H::Packet, class: Class) -> Bytes {
        let wire = self.stages.link.cost(packet);
        match self.stages.link.is_oversize(wire) {
            false => wire,
            true => self.cost_of_large(packet, class).unwrap_or(wire),
        }
    }

    #[cold]
    #[inline(never)]
    fn cost_of_large(&mut self, packet: &H::Packet, class: Class) -> Option<Bytes> {
        let wire = self.stages.link.cost_of_segments(packet);
        if wire.is_none() {
            self.ledger.count(class, Counter::Oversize);
        }
        wire
    }

    /// Takes a real-time packet through the meter and the discipline's judgement.
    #[inline(always)]
    fn meter(
        &mut self,
        packet: &mut H::Packet,
        note: &mut Note,
        sorted: &Sorted,
        reservation: Option<Index>,
        headers: &impl Headers<H::Packet>,
        bin: &mut H::Bin,
    ) -> Result<(), Cause> {
        let metered = note.class == Class::Conformant;
        if sorted.why == Why::Signs {
            self.ledger.count(Class::Conformant, Counter::Detected);
        }
        let reservation = self.reservations.at(reservation);
        let covered = (reservation.as_ref()).is_some_and(|own| own.covers(note.wire, note.arrived));
        let colour = match metered && !covered {
            true => self.stages.meter.colour(note.wire, note.arrived),
            false => Colour::Green,
        };
        match (colour, self.stages.red) {
            (Colour::Green, _) => {}
            (Colour::Yellow, _) => note.class = Class::Excess,
            (Colour::Red, Some(class)) => note.class = class,
            (Colour::Red, None) => {
                self.ledger.count(Class::Conformant, Counter::Demoted);
                note.class = Class::Excess;
                return Err(Cause::Peak);
            }
        }
        let mut cx = Context {
            now: note.arrived,
            link: &self.stages.link,
            child_waiting: sorted.child_waiting,
            ledger: &mut self.ledger,
            bin,
        };
        let arrival = Arrival {
            packet,
            note,
            sorted,
            headers,
            meter: &mut self.stages.meter,
            reservation,
        };
        let verdict = self.discipline.judge(arrival, &mut cx);
        if metered && (note.class == Class::Excess || colour == Colour::Red) {
            self.ledger.count(Class::Conformant, Counter::Demoted);
            if let Some(dscp) = self.stages.remark.filter(|_| verdict.is_ok()) {
                packet.set_dscp(dscp);
            }
        }
        verdict
    }

    /// Evicts packets until `needed` more bytes fit within `memlimit`. Just after the limit was
    /// lowered it is enough that memory does not grow, so that the change itself drops nothing.
    #[cold]
    fn make_room(&mut self, needed: Bytes, class: Class, now: Nanos, bin: &mut H::Bin) -> bool {
        let used = |ledger: &Ledger<H>| Bytes(ledger.total(Counter::Memory));
        if needed > self.stages.memlimit {
            return false;
        }
        let goal = self.stages.memlimit.max(used(&self.ledger)) - needed;
        let (discipline, mut cx) = self.split(now, false, bin);
        for _ in 0..MOST_EVICTIONS {
            let Some(victim) = discipline.evict(class, &cx) else {
                break;
            };
            cx.discard(victim, Cause::Memory);
            if used(cx.ledger) <= goal {
                return true;
            }
        }
        false
    }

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
        let (discipline, mut cx) = self.split(start, child_waiting, bin);
        let mut packet = match discipline.dequeue(&mut cx) {
            Next::Packet(packet) => packet,
            Next::Child => return Poll::Child,
            Next::Nothing => {
                self.regulator.rest();
                return Poll::Empty;
            }
        };

        let note = packet.note();
        let Note { wire, class, .. } = note;
        let delay = now + self.stages.link.time(wire) - note.arrived;
        self.ledger.leave(class, &packet);
        let segments = match class {
            Class::BestEffort => packet.segments(),
            _ => 1,
        };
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
        self.charge(wire, now, child_waiting);
        self.wash(&mut packet, class);
        Poll::Send(packet)
    }

    /// Clears the code point of a packet of `class` that is leaving, if `wash` was given. The host
    /// calls this for a packet of the grafted qdisc.
    #[inline(always)]
    pub fn wash(&mut self, packet: &mut H::Packet, class: Class) {
        if self.stages.classifier.wash && packet.dscp().is_some_and(|dscp| dscp != 0) {
            packet.set_dscp(0);
            self.ledger.count_segments(class, Counter::Washed, packet);
        }
    }

    /// Accounts for the packet that the grafted qdisc gave after [`Poll::Child`].
    pub fn child_sent(&mut self, packet: &H::Packet, now: Nanos, child_waiting: bool) {
        let wire = self.cost(packet, Class::BestEffort);
        self.discipline.child_sent(wire);
        self.ledger.sent(Class::BestEffort, 1, packet.length());
        self.charge(wire, now, child_waiting);
    }

    #[inline]
    fn charge(&mut self, wire: Bytes, now: Nanos, child_waiting: bool) {
        if self.stages.shaped {
            let more = child_waiting || !self.is_empty();
            self.regulator.charge(&self.stages.link, wire, now, more);
            if self.stages.link.ingress {
                let (ledger, link) = (&mut self.ledger, &self.stages.link);
                self.ingress.charge(ledger, link, wire, now, more);
            }
        }
    }

    #[inline]
    fn split<'a>(
        &'a mut self,
        now: Nanos,
        child_waiting: bool,
        bin: &'a mut H::Bin,
    ) -> (&'a mut D, Context<'a, H>) {
        let cx = Context {
            now,
            link: &self.stages.link,
            child_waiting,
            ledger: &mut self.ledger,
            bin,
        };
        (&mut self.discipline, cx)
    }

    /// Hands every queued packet to `each`, and leaves the link free. They do not count as dropped.
    pub fn reset(&mut self, mut each: impl FnMut(H::Packet)) {
        while let Some(packet) = self.discipline.drain() {
            self.ledger.leave(packet.note().class, &packet);
            each(packet);
        }
        self.regulator = Regulator::default();
        self.ingress = Ingress::default();
    }

    /// Takes the packets and statistics of the qdisc that it replaces when options change. No
    /// packet is dropped, and nothing is allocated or freed.
    pub fn take_over(&mut self, old: &mut Self, now: Nanos) {
        self.stages.meter.take_over(&old.stages.meter, now);
        self.discipline.take_over(&mut old.discipline);
        self.reservations.take_over(&old.reservations, false, now);
        mem::swap(&mut self.ledger, &mut old.ledger);
        if self.stages.shaped {
            self.regulator = old.regulator;
            self.ingress = old.ingress;
        }
    }

    /// Puts a `table` of reservations in force, and leaves the old one in its place. They must have
    /// been fitted to the [room](crate::Configure::room) of these settings.
    pub fn reserve(&mut self, table: &mut Reservations<H>, now: Nanos) {
        let busy = self.ledger.counters(Class::Conformant).get(Counter::Queued) != 0;
        table.take_over(&self.reservations, busy, now);
        mem::swap(&mut self.reservations, table);
        self.discipline.reserve(self.reservations.total());
    }

    /// The reservations.
    pub fn reservations(&self) -> &Reservations<H> {
        &self.reservations
    }

    /// Whether no packet is queued.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.ledger.total(Counter::Queued) == 0
    }

    /// The bound of a real-time packet with this note, if that is `video_delay`.
    pub fn video_delay(&self, note: &Note) -> Option<Nanos> {
        self.discipline.video_delay(note)
    }

    /// Shows each real-time flow that the discipline knows of.
    pub fn flows(&self, now: Nanos, mut each: impl FnMut(&Flow)) {
        self.discipline.flows(now, &mut each);
    }

    /// The statistics.
    pub fn ledger(&self) -> &Ledger<H> {
        &self.ledger
    }

    /// The statistics, for adding what happened outside the pipeline.
    pub fn ledger_mut(&mut self) -> &mut Ledger<H> {
        &mut self.ledger
    }

    /// The settings of the stages around the discipline.
    pub fn stages(&self) -> &Stages {
        &self.stages
    }
}
