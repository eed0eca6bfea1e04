// SPDX-License-Identifier: GPL-2.0

//! `dequeue` and `peek`, and the accounts of packets that are dropped on the way.

use crate::instance::{now, Locked};
use crate::packet::list::Amount;
use crate::packet::RawSkb;
use crate::{bindings, Dropped, Operations, SkBuff};
use core::ptr;
use intime_sched::{contract::ALLOWANCE, Ask, Class, Nanos, Poll};

/// A timer costs more than a packet does, so on a fast link one timer serves several packets. The
/// regulator makes up the time, and deadlines allow for it.
const SHORTEST_SLEEP: Nanos = Nanos(ALLOWANCE.0 / 4);

/// `Qdisc_ops::dequeue`.
///
/// # Safety
///
/// Only the kernel may call it, as that operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn dequeue<T: Operations>(
    sch: *mut bindings::Qdisc,
) -> *mut bindings::sk_buff {
    // SAFETY: The kernel holds the root lock, and the state is not lent out: see `Locked`.
    let qdisc = unsafe { Locked::<T>::from_raw(sch) };
    match qdisc.backlog().packets {
        0 => ptr::null_mut(),
        _ => qdisc.dequeue().map_or(ptr::null_mut(), RawSkb::into_raw),
    }
}

/// `Qdisc_ops::peek`. The packet is committed: it counts as sent, waits in `gso_skb` for the
/// parent's `qdisc_dequeue_peeked()`, and may outlive its deadline if that is slow to come.
///
/// # Safety
///
/// Only the kernel may call it, as that operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn peek<T: Operations>(
    sch: *mut bindings::Qdisc,
) -> *mut bindings::sk_buff {
    // SAFETY: The kernel holds the root lock, and the state is not lent out: see `Locked`.
    let (mut qdisc, peeked) = unsafe {
        (
            Locked::<T>::from_raw(sch),
            bindings::intime_qdisc_peeked(sch),
        )
    };
    if !peeked.is_null() || qdisc.backlog().packets == 0 {
        return peeked;
    }
    let Some(packet) = qdisc.next(Ask::Peek).map(RawSkb::into_raw) else {
        return ptr::null_mut();
    };
    // SAFETY: We hold the root lock, and own the packet.
    unsafe { bindings::intime_qdisc_keep_peeked(sch, packet) };
    packet
}

impl<T: Operations> Locked<T> {
    fn dequeue(mut self) -> Option<RawSkb> {
        let sch = self.as_raw();
        // SAFETY: The qdisc is valid, and we hold the root lock. The packet is then ours.
        unsafe {
            // Linux 6.1's multiq and taprio come here for the packet that they have peeked at.
            if (*sch).gso_skb.qlen != 0 {
                return RawSkb::from_raw(bindings::intime_qdisc_dequeue_peeked(sch));
            }
        }
        let packet = self.next(Ask::Dequeue)?;
        self.count(Amount::NONE.minus(Amount::of(&packet)));
        Some(packet)
    }

    /// Takes the packet to send. It is still part of our backlog, so that whatever is dropped on the
    /// way, no parent is told that we are empty in the middle of taking a packet from us.
    #[inline(never)]
    fn next(&mut self, ask: Ask) -> Option<RawSkb> {
        let now = now();
        let start = self.pipeline()?.next_start(now);
        let mut child_waiting = self.child_backlog().packets != 0;
        // It goes round once more if the child has no packet to give after all.
        let packet = loop {
            match self.poll(ask, start, child_waiting) {
                Poll::Send(packet) => break packet,
                // It has more to drop, and only lets go of the lock.
                Poll::Wait(time) if time == start + Nanos(1) => return self.wait_until(now),
                Poll::Wait(time) => return self.wait_until(time.max(now + SHORTEST_SLEEP)),
                Poll::Child if child_waiting => match self.take_from_child(start) {
                    Some(packet) => break packet,
                    None => child_waiting = false,
                },
                Poll::Child | Poll::Empty => {
                    self.report_soon();
                    return None;
                }
            }
        };
        // SAFETY: The qdisc and the packet are valid, and we hold the root lock.
        unsafe { bindings::intime_qdisc_bstats_update(self.as_raw(), packet.as_raw()) };
        Some(packet.release())
    }

    /// Asks the pipeline, and accounts for what it drops.
    #[inline(always)]
    fn poll(&mut self, ask: Ask, now: Nanos, child_waiting: bool) -> Poll<SkBuff> {
        let Some(pipeline) = self.pipeline() else {
            return Poll::Empty;
        };
        let mut dropped = Dropped::default();
        let poll = pipeline.poll(ask, now, child_waiting, &mut dropped);
        if !dropped.is_empty() {
            self.hand_back(dropped);
        }
        poll
    }

    #[inline(never)]
    fn hand_back(&mut self, dropped: Dropped) {
        let sch = self.as_raw();
        let (lost, segments) = dropped.empty_into(|packet| {
            // SAFETY: We hold the root lock and own the packet. Our flags allow dequeue drops.
            unsafe { bindings::intime_qdisc_dequeue_drop(sch, packet.into_raw()) }
        });
        self.count_drops(segments);
        self.lose(lost);
    }

    /// A child that holds packets back has a watchdog of its own.
    #[inline(never)]
    fn take_from_child(&mut self, now: Nanos) -> Option<SkBuff> {
        let child = self.child()?.as_ptr();
        let skb = self.ask_child(|| {
            // SAFETY: The child is valid and shares the root lock that we hold. The packet that it
            // gives is ours.
            unsafe { RawSkb::from_raw(bindings::intime_qdisc_dequeue_peeked(child)) }
        })?;
        // SAFETY: This is `dequeue`, and a qdisc gives each packet back with its device.
        let (mut packet, _) = unsafe { SkBuff::new(skb) };
        let more = self.child_backlog().packets != 0;
        if let Some(pipeline) = self.pipeline() {
            pipeline.child_sent(&packet, now, more);
            pipeline.wash(&mut packet, Class::BestEffort);
        }
        Some(packet)
    }

    #[inline]
    fn wait_until(&mut self, time: Nanos) -> Option<RawSkb> {
        // SAFETY: The qdisc is valid, and we hold the root lock, as every writer does.
        unsafe {
            let overlimits = &raw mut (*self.as_raw()).qstats.overlimits;
            overlimits.write_volatile(overlimits.read().wrapping_add(1));
        }
        self.wake_at(time);
        None
    }

    /// Has the root dequeue again no later than `time`.
    #[inline]
    pub(crate) fn wake_at(&mut self, time: Nanos) {
        // SAFETY: The watchdog has been set up, by the invariants of `Instance`.
        unsafe { bindings::intime_watchdog_by(self.watchdog(), time.0) }
    }
}
