// SPDX-License-Identifier: GPL-2.0

//! A packet's way in: its class, the meter, the memory that it needs, and the discipline.

use super::Pipeline;
use crate::discipline::{Arrival, News};
use crate::meter::reservation::Index;
use crate::meter::Colour;
use crate::wire::signs::Sign;
use crate::wire::transport::{Headers, Sealed};
use crate::{Bin, Bytes, Cause, Class, Context, Discipline, Host, Named, Nanos, Note};
use crate::{Packet, Rejected, Sorted};
use intime_uapi::stats::Counter;

/// The most packets dropped to find memory for one: enough for the largest to displace the
/// smallest.
const MOST_EVICTIONS: usize = 256;

/// The most packets that one arrival takes back out of best effort: a key picture.
const MOST_RECALLS: usize = 64;

/// A super-packet is split unless `memlimit` holds this many like it.
const WHOLE_PACKETS: u64 = 8;

impl<H: Host, D: Discipline<H>> Pipeline<H, D> {
    /// The class that a packet's firewall mark or code point asks for.
    #[inline]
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
    pub fn longest_run_of(
        &self,
        packet: &mut H::Packet,
        named: Option<Named>,
        headers: &impl Headers<H::Packet>,
    ) -> u32 {
        let run = self.longest_run(packet, named);
        let class = named.map_or_else(|| self.classify(packet), |named| named.class);
        let is_marked = class != Class::BestEffort;
        match run > 1 && (self.discipline).could_be_real_time(packet, is_marked, headers) {
            true => 1,
            false => run,
        }
    }

    /// The same for a super-packet that is known to be bulk TCP.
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

    /// [`Pipeline::sort`] and [`Pipeline::admit`] at once, which spares copies. With a `child`, which
    /// holds packets or not, one of best effort is handed back for that.
    #[inline(always)]
    pub fn offer(
        &mut self,
        mut packet: H::Packet,
        named: Option<Named>,
        child: Option<bool>,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
        bin: &mut H::Bin,
    ) -> Result<bool, H::Packet> {
        let sorted = &mut self.ask(&packet, named, child.is_some(), headers);
        self.sort_in_place(&mut packet, sorted, headers, now);
        match child {
            Some(_) if sorted.class == Class::BestEffort => return Err(packet),
            waiting => sorted.child_waiting = waiting == Some(true),
        }
        Ok(self.admit_in_place(packet, sorted, headers, now, bin))
    }

    /// Gives an arriving packet its class, before metering. `named` is what a filter or its
    /// priority gives it, and `grafted` says whether best effort goes to another qdisc.
    #[inline]
    pub fn sort(
        &mut self,
        packet: &mut H::Packet,
        named: Option<Named>,
        grafted: bool,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
    ) -> Sorted {
        let mut sorted = self.ask(packet, named, grafted, headers);
        self.sort_in_place(packet, &mut sorted, headers, now);
        sorted
    }

    #[inline(always)]
    fn ask(
        &self,
        packet: &H::Packet,
        named: Option<Named>,
        grafted: bool,
        headers: &impl Headers<H::Packet>,
    ) -> Sorted {
        let classifier = &self.stages.classifier;
        let reservation = named.and_then(|named| named.reservation);
        let named = (named.map(|named| named.class)).or_else(|| classifier.by_mark(packet));
        let class = named.unwrap_or_else(|| classifier.by_code_point(headers.dscp(packet)));
        Sorted::asking(class, named.is_some(), grafted, reservation)
    }

    #[inline(always)]
    fn sort_in_place(
        &mut self,
        packet: &mut H::Packet,
        sorted: &mut Sorted,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
    ) {
        (self.discipline).sort_in_place(packet, sorted, headers, now);
        match sorted.news {
            News::Bulk => (self.ledger).count_segments(Class::BestEffort, Counter::BulkTcp, packet),
            News::VideoCall => self.ingress.note_call(now),
            News::None | News::Found => {}
        }
    }

    /// [`Pipeline::admit`] for a packet of `class` whose headers cannot be read.
    #[inline]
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
    #[inline]
    pub fn admit(
        &mut self,
        packet: H::Packet,
        mut sorted: Sorted,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
        bin: &mut H::Bin,
    ) -> bool {
        self.admit_in_place(packet, &mut sorted, headers, now, bin)
    }

    #[inline(always)]
    fn admit_in_place(
        &mut self,
        mut packet: H::Packet,
        sorted: &mut Sorted,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
        bin: &mut H::Bin,
    ) -> bool {
        if sorted.news == News::Found && !self.recall(&mut packet, *sorted, headers, now, bin) {
            sorted.class = Class::BestEffort;
        }
        let length = packet.length();
        let queued = self.queue(packet, sorted, sorted.reservation, headers, now, bin);
        if let Some(reservation) = self.reservations.at(sorted.reservation) {
            reservation.count(length, queued);
        }
        queued
    }

    /// Queues again, as real-time, what a call sent before it was found. Says whether that is all.
    #[cold]
    fn recall(
        &mut self,
        packet: &mut H::Packet,
        mut sorted: Sorted,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
        bin: &mut H::Bin,
    ) -> bool {
        sorted.parsed.sign = Sign::None;
        for _ in 0..MOST_RECALLS {
            let Some(earlier) = self.discipline.recall(packet) else {
                if sorted.why.is_detected() {
                    self.ledger.count(Class::Conformant, Counter::CallsFound);
                }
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
            order: sorted.order,
            class: sorted.class,
        };
        let mut verdict = match note.class {
            Class::BestEffort => Ok(()),
            _ => self.meter(&mut packet, &mut note, sorted, reservation, headers, bin),
        };
        let memory = self.ledger.memory() + packet.memory();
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
        if sorted.why.is_detected() {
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
        let (link, ledger) = (&self.stages.link, &mut self.ledger);
        let mut cx = Context::new(note.arrived, link, sorted.child_waiting, ledger, bin);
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
        if needed > self.stages.memlimit {
            return false;
        }
        let goal = self.stages.memlimit.max(self.ledger.memory()) - needed;
        let (discipline, mut cx) = self.split(now, false, bin);
        for _ in 0..MOST_EVICTIONS {
            let Some(mut victim) = discipline.evict(class, &cx) else {
                break;
            };
            // Video is conformant or not by how it leaves its queue.
            if discipline.video_delay(&victim.note()).is_some() {
                cx.demote(&mut victim);
            }
            cx.discard(victim, Cause::Memory);
            if cx.ledger.memory() <= goal {
                return true;
            }
        }
        false
    }
}
