// SPDX-License-Identifier: GPL-2.0

//! `enqueue`: filters, splitting of super-packets, and the accounts that parents keep of us.
//!
//! A parent counts an arrival, as one packet of the length it saw, only if we answer
//! `NET_XMIT_SUCCESS`. Any other change in our backlog has to be reported to it before we return,
//! and in one piece: an ancestor that is left with a length of zero, even for a moment, has its
//! class taken out of service, and HFSC does not take it back.

use crate::instance::{now, Locked, MINOR};
use crate::packet::list::{Amount, Chain, ToFree};
use crate::packet::RawSkb;
use crate::{bindings, Dropped, Operations, SkBuff};
use intime_sched::{Named, Packet};
use kernel::ffi::c_int;

const SUCCESS: c_int = bindings::NET_XMIT_SUCCESS as c_int;
const DROP: c_int = bindings::NET_XMIT_DROP as c_int;
const CONGESTED: c_int = bindings::NET_XMIT_CN as c_int;
const STOLEN: c_int = bindings::__NET_XMIT_STOLEN as c_int;
const BYPASS: c_int = bindings::__NET_XMIT_BYPASS as c_int;

/// What became of a packet that was offered to the queues.
struct Outcome {
    /// `NET_XMIT_*`.
    answer: c_int,
    /// The change in our backlog that parents have not heard of.
    change: Amount,
}

/// `Qdisc_ops::enqueue`.
///
/// # Safety
///
/// Only the kernel may call it, as that operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn enqueue<T: Operations>(
    skb: *mut bindings::sk_buff,
    sch: *mut bindings::Qdisc,
    to_free: *mut *mut bindings::sk_buff,
) -> c_int {
    // SAFETY: The kernel holds the root lock and gives us the packet. If this call is nested in
    // another of ours, that one has not lent out the state: see `Locked`.
    let (mut qdisc, packet, mut to_free) = unsafe {
        (
            Locked::<T>::from_raw(sch),
            RawSkb::from_raw(skb),
            ToFree::from_raw(to_free),
        )
    };
    packet.map_or(DROP, |packet| qdisc.enqueue(packet, &mut to_free))
}

impl<T: Operations> Locked<T> {
    fn enqueue(&mut self, skb: RawSkb, to_free: &mut ToFree) -> c_int {
        let arrival = Amount::of(&skb);
        let (skb, class) = match self.classify(skb, to_free) {
            Ok(classified) => classified,
            Err(answer) => return answer,
        };
        // SAFETY: This is `enqueue`, and the filters have left the packet to us.
        let outcome = unsafe {
            match skb.is_super() {
                true => self.offer_super(skb, class, to_free),
                false => self.offer(skb, class, to_free),
            }
        };
        let answer = match outcome.answer == SUCCESS && outcome.change == arrival {
            true => SUCCESS,
            false => self.settle(outcome, arrival),
        };
        if answer == SUCCESS && self.child().is_some() {
            *self.accepted() = self.accepted().plus(arrival);
        }
        answer
    }

    /// The sum of the arrivals that our parents have counted while we had a child.
    #[inline]
    fn accepted(&mut self) -> &mut Amount {
        // SAFETY: We hold the root lock, and nothing can re-enter while `self` is borrowed.
        unsafe { &mut (*self.private()).accepted }
    }

    /// A filter decides first, then `skb->priority`, and otherwise the pipeline will. If a filter
    /// drops or steals the packet, the error is our answer.
    fn classify(
        &mut self,
        skb: RawSkb,
        to_free: &mut ToFree,
    ) -> Result<(RawSkb, Option<Named>), c_int> {
        let (skb, filtered) = self.run_filters(skb, to_free)?;
        // A default qdisc has handle 0, where the priorities of ordinary sockets would match.
        let priority = skb.priority();
        let is_ours = priority > MINOR && priority & !MINOR == self.handle();
        let class = filtered.or_else(|| is_ours.then(|| self.named(priority))?);
        Ok((skb, class))
    }

    /// The class or reservation that has the minor number of this handle.
    #[inline]
    fn named(&mut self, handle: u32) -> Option<Named> {
        self.pipeline()?.named(handle as u16)
    }

    fn run_filters(
        &mut self,
        skb: RawSkb,
        to_free: &mut ToFree,
    ) -> Result<(RawSkb, Option<Named>), c_int> {
        // SAFETY: The private data is valid. This is `rcu_access_pointer()`.
        let filters = unsafe { &raw mut (*self.private()).filters };
        // SAFETY: As above.
        if unsafe { filters.read_volatile() }.is_null() {
            return Ok((skb, None));
        }
        let (mut skb, mut classid) = (skb.into_raw(), 0);
        // SAFETY: The packet is ours to lend, and `enqueue` runs under `rcu_read_lock_bh()`. The
        // helper leaves the pointer null unless the packet is ours again.
        let (verdict, skb) = unsafe {
            let verdict = bindings::intime_classify(&mut skb, filters, &mut classid);
            (verdict, RawSkb::from_raw(skb))
        };
        match (verdict, skb) {
            (bindings::INTIME_PASS, Some(skb)) => Ok((skb, self.named(classid))),
            (bindings::INTIME_SHOT, Some(skb)) => {
                self.count_drops(1);
                to_free.push(skb);
                Err(SUCCESS | BYPASS)
            }
            (_, stolen) => {
                stolen.into_iter().for_each(|skb| to_free.push(skb));
                Err(SUCCESS | STOLEN)
            }
        }
    }

    /// Offers one packet to the discipline or the child, and keeps our own counters.
    ///
    /// # Safety
    ///
    /// The packet's device must be valid, as it is during `enqueue`.
    #[inline(never)]
    unsafe fn offer(&mut self, skb: RawSkb, class: Option<Named>, to_free: &mut ToFree) -> Outcome {
        let (now, arrival) = (now(), Amount::of(&skb));
        // SAFETY: As the caller promised.
        let (packet, headers) = unsafe { SkBuff::open(skb) };
        let child_waiting = self.child().map(|_| self.child_backlog().packets != 0);
        let Some(pipeline) = self.pipeline() else {
            return self.refuse(packet.release(), to_free);
        };
        let mut dropped = Dropped::default();
        let queued = match pipeline.offer(packet, class, child_waiting, &headers, now, &mut dropped)
        {
            Ok(queued) => queued,
            Err(packet) => return self.offer_to_child(packet.release(), to_free),
        };
        if queued && dropped.is_empty() {
            self.count(arrival);
            return Outcome {
                answer: SUCCESS,
                change: arrival,
            };
        }
        let (lost, segments) = dropped.empty_into(|packet| to_free.push(packet));
        if lost.packets != 0 {
            self.count_drops(segments);
        }
        let change = arrival.minus(lost);
        self.count(change);
        let answer = if queued { SUCCESS } else { DROP };
        Outcome { answer, change }
    }

    /// The child's reports of what it evicts end at us. They may be of packets that our parents have
    /// yet to hear of, such as the earlier segments of this super-packet.
    #[inline(never)]
    fn offer_to_child(&mut self, packet: RawSkb, to_free: &mut ToFree) -> Outcome {
        let Some(child) = self.child() else {
            return self.refuse(packet, to_free);
        };
        let arrival = Amount::of(&packet);
        // If netem's duplicate comes back to us meanwhile, our parents count that themselves.
        let unheard = |qdisc: &mut Self| qdisc.backlog().minus(*qdisc.accepted());
        let before = unheard(self);
        let stopped = self.stop_reports(true);
        self.count(arrival);
        // SAFETY: The child is valid and shares the root lock that we hold. The packet is ours.
        let answer = unsafe {
            bindings::intime_qdisc_enqueue(packet.into_raw(), child.as_ptr(), to_free.as_raw())
        };
        if answer != SUCCESS {
            self.count(Amount::NONE.minus(arrival));
            self.count_drops((answer & STOLEN == 0).into());
        }
        self.stop_reports(stopped);
        let change = unheard(self).minus(before);
        Outcome { answer, change }
    }

    /// Offers a super-packet whole, or in pieces if it is longer than the deadlines allow for. It counts
    /// as queued if any piece is.
    ///
    /// # Safety
    ///
    /// As for [`Locked::offer`].
    #[inline(never)]
    unsafe fn offer_super(
        &mut self,
        skb: RawSkb,
        class: Option<Named>,
        to_free: &mut ToFree,
    ) -> Outcome {
        // SAFETY: As the caller promised.
        let (mut packet, headers) = unsafe { SkBuff::new(skb) };
        let grafted = self.child().is_some();
        let pipeline = self.pipeline().filter(|_| !grafted);
        let run = pipeline.map_or(1, |pipeline| {
            pipeline.longest_run_of(&mut packet, class, &headers)
        });
        if run > 1 && run >= packet.segments() {
            // SAFETY: As the caller promised.
            return unsafe { self.offer(packet.release(), class, to_free) };
        }
        // SAFETY: The packet is ours and its device is valid. The pieces are ours too.
        let pieces = unsafe { Chain::from_raw(bindings::intime_skb_segment(packet.as_raw(), run)) };
        if pieces.is_empty() {
            return self.refuse(packet.release(), to_free);
        }
        packet.release().consume();
        let mut all = Outcome {
            answer: DROP,
            change: Amount::NONE,
        };
        for piece in pieces {
            // SAFETY: This is still `enqueue`, and a piece has the device of the whole.
            let one = unsafe { self.offer(piece, class, to_free) };
            all.change = all.change.plus(one.change);
            if all.answer != SUCCESS {
                all.answer = one.answer;
            }
        }
        all
    }

    #[cold]
    fn refuse(&mut self, mut packet: RawSkb, to_free: &mut ToFree) -> Outcome {
        packet.set_drop_reason(None);
        to_free.push(packet);
        self.count_drops(1);
        Outcome {
            answer: DROP,
            change: Amount::NONE,
        }
    }

    /// Tells our parents whatever they would not conclude from our answer, and returns that.
    #[inline(never)]
    fn settle(&mut self, outcome: Outcome, arrival: Amount) -> c_int {
        let Outcome { mut answer, change } = outcome;
        let held = self.backlog().packets;
        // If the arrival displaced all that we held, to report that before the parent has counted
        // the arrival would leave the parent empty for a moment, and HFSC above it would stop
        // serving it for good. So report the net change, as `pfifo_head_drop` does. And if a later
        // segment displaced everything, the parent must not take an empty class into service.
        if answer == SUCCESS && (held == 0 || held == 1 && change.packets != 1) {
            answer = CONGESTED;
        }
        let counted = if answer == SUCCESS {
            arrival
        } else {
            Amount::NONE
        };
        let lost = counted.minus(change);
        if lost != Amount::NONE || held == 0 {
            self.reduce_parents(lost);
        }
        answer
    }
}
