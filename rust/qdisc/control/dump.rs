// SPDX-License-Identifier: GPL-2.0

//! Options and statistics, for `tc qdisc show` and `tc class show`.
//!
//! The kernel does not hold the root lock for these, so each takes it. Writing to the message
//! neither allocates nor sleeps.

use super::netlink::Message;
use crate::instance::{now, Control, Locked};
use crate::{bindings, Operations};
use core::ptr;
use intime_sched::ledger::Counters;
use intime_sched::Class;
use intime_uapi::reservation::{ATTR_ASKED, ATTR_USE};
use intime_uapi::stats::{Counter, ATTR_COUNTERS, ATTR_HISTOGRAM};
use intime_uapi::{flows, Attr, ATTR_GIVEN};
use kernel::error::{from_result, to_result};
use kernel::ffi::{c_int, c_ulong};
use kernel::prelude::*;

/// `Qdisc_ops::dump`.
///
/// # Safety
///
/// Only the kernel may call it, as that operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn options<T: Operations>(
    sch: *mut bindings::Qdisc,
    skb: *mut bindings::sk_buff,
) -> c_int {
    // SAFETY: The kernel holds RTNL, and lends us the message.
    let (mut qdisc, mut message) = unsafe { (Control::<T>::from_raw(sch), Message::from_raw(skb)) };
    from_result(|| {
        qdisc
            .locked(|qdisc| qdisc.put_options(&mut message))
            .map(|()| 0)
    })
}

/// `Qdisc_ops::dump_stats`.
///
/// # Safety
///
/// Only the kernel may call it, as that operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn stats<T: Operations>(
    sch: *mut bindings::Qdisc,
    dump: *mut bindings::gnet_dump,
) -> c_int {
    // SAFETY: The kernel holds RTNL, and lends us the dump and its message.
    let (mut qdisc, mut message) =
        unsafe { (Control::<T>::from_raw(sch), Message::from_raw((*dump).skb)) };
    from_result(|| {
        qdisc
            .locked(|qdisc| qdisc.put_stats(&Class::ALL, None, &mut message))
            .map(|()| 0)
    })
}

/// `Qdisc_class_ops::dump_stats`.
///
/// # Safety
///
/// Only the kernel may call it, as that operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn class_stats<T: Operations>(
    sch: *mut bindings::Qdisc,
    class: c_ulong,
    dump: *mut bindings::gnet_dump,
) -> c_int {
    // SAFETY: The kernel holds RTNL, and lends us the dump and its message.
    let (mut qdisc, mut message) =
        unsafe { (Control::<T>::from_raw(sch), Message::from_raw((*dump).skb)) };
    let fixed = Class::from_minor(class as u32);
    // Any user may ask, and a flow's addresses tell who is calling whom.
    let flows = (fixed == Some(Class::Conformant)).then(|| match message.is_for_admin(&qdisc) {
        true => flows::MOST,
        false => 0,
    });
    from_result(|| {
        let counters = qdisc.locked(|qdisc| match fixed {
            Some(class) => {
                qdisc.put_stats(&[class], flows, &mut message)?;
                qdisc.counters(class)
            }
            None => qdisc.put_use(class as u16, &mut message),
        })?;
        let (bytes, packets) = (counters.get(Counter::Bytes), counters.get(Counter::Packets));
        let qlen = counters.get(Counter::Queued) as u32;
        let queue = bindings::gnet_stats_queue {
            backlog: counters.get(Counter::Backlog) as u32,
            drops: counters.drops() as u32,
            overlimits: counters.get(Counter::Demoted) as u32,
            ..Default::default()
        };
        // SAFETY: The dump is ours for this call, and the figures are copied.
        unsafe {
            to_result(bindings::intime_stats_copy_basic(dump, bytes, packets))?;
            to_result(bindings::gnet_stats_copy_queue(
                dump,
                ptr::null_mut(),
                (&raw const queue).cast_mut(),
                qlen,
            ))?;
        }
        Ok(0)
    })
}

impl<T: Operations> Control<T> {
    /// Adds the options of the class with this number. A fixed class has none.
    pub(crate) fn put_reservation(&mut self, class: c_ulong, message: &mut Message) -> Result {
        // SAFETY: We hold RTNL by the type invariants, and the flowspec is copied.
        let Some(asked) = unsafe { self.booking(class) }.map(|booking| booking.flowspec) else {
            return Ok(());
        };
        let grant =
            self.locked(|qdisc| Some(qdisc.pipeline()?.reservations().get(class as u16)?.grant()));
        let grant = grant.ok_or(ENOENT)?;
        message.nest(bindings::TCA_OPTIONS as u16, |message| {
            message.put(Attr::Rate as u16, &[grant.rate.0])?;
            message.put(Attr::Burst as u16, &[grant.burst.0])?;
            message.put(ATTR_ASKED, &asked.encode())
        })
    }
}

impl<T: Operations> Locked<T> {
    /// Adds a reservation's statistics, and returns those that every class of Linux's has.
    fn put_use(&mut self, minor: u16, message: &mut Message) -> Result<Counters> {
        let reservations = self.pipeline().ok_or(ENOENT)?.reservations();
        let used = reservations.get(minor).ok_or(ENOENT)?.used();
        message.nest(bindings::TCA_STATS_APP as u16, |message| {
            message.put(ATTR_USE, &used.encode())
        })?;
        let mut counters = Counters::default();
        counters.set(Counter::Packets, used.packets);
        counters.set(Counter::Bytes, used.bytes);
        counters.set(Counter::Demoted, used.over());
        counters.set(Counter::DropOverflow, used.drops);
        Ok(counters)
    }

    fn put_options(&mut self, message: &mut Message) -> Result {
        let state = self.state().as_ref().ok_or(ENOENT)?;
        message.nest(bindings::TCA_OPTIONS as u16, |message| {
            message.put(ATTR_GIVEN, &[state.given.present()])?;
            state
                .shown
                .iter()
                .try_for_each(|(attr, value)| message.put(attr as u16, &[value]))
        })
    }

    /// The packets that the grafted qdisc has dropped.
    pub(crate) fn child_drops(&self) -> u64 {
        self.child().map_or(0, |child| {
            // SAFETY: The child is valid while we hold the lock.
            unsafe { bindings::intime_qdisc_drops(child.as_ptr()) }.into()
        })
    }

    /// A class's counters, with what the grafted qdisc holds and has dropped.
    fn counters(&mut self, class: Class) -> Result<Counters> {
        let mut counters = *self.pipeline().ok_or(ENOENT)?.ledger().counters(class);
        if class == Class::BestEffort {
            let held = self.child_backlog();
            counters.add(Counter::Queued, held.packets.into());
            counters.add(Counter::Backlog, held.bytes.into());
            counters.add(Counter::DropChild, self.child_drops());
        }
        Ok(counters)
    }

    /// A qdisc's message has no room for the flows, so they are in that of class `:1`.
    fn put_stats(
        &mut self,
        classes: &[Class],
        flows: Option<usize>,
        message: &mut Message,
    ) -> Result {
        message.nest(bindings::TCA_STATS_APP as u16, |message| {
            classes.iter().try_for_each(|&class| {
                message.nest(class.minor(), |message| self.put_class(class, message))
            })?;
            flows.map_or(Ok(()), |most| {
                message.nest(flows::ATTR_FLOWS, |message| self.put_flows(most, message))
            })
        })
    }

    /// Counts the flows, and lists at `most` so many: those that have lost packets, then other
    /// video, then the rest.
    fn put_flows(&mut self, most: usize, message: &mut Message) -> Result {
        let (pipeline, now) = (self.pipeline().ok_or(ENOENT)?, now());
        let rank = |flow: &flows::Flow| match flow.video {
            _ if flow.drops() != 0 || flow.excess != 0 => 0,
            true => 1,
            false => 2,
        };
        let (mut count, mut outcome) = (0usize, Ok(()));
        for wanted in 0..3 {
            pipeline.flows(now, |flow| {
                if rank(flow) == wanted {
                    if count < most && outcome.is_ok() {
                        outcome = message.put(flows::ATTR_FLOW, &flow.encode());
                    }
                    count = count.saturating_add(1);
                }
            });
        }
        outcome.and_then(|()| message.put(flows::ATTR_COUNT, &[count as u64]))
    }

    fn put_class(&mut self, class: Class, message: &mut Message) -> Result {
        message.put(ATTR_COUNTERS, &self.counters(class)?.0)?;
        let mut histogram = self.pipeline().ok_or(ENOENT)?.ledger().histogram(class);
        while let [used @ .., 0] = histogram {
            histogram = used;
        }
        message.put(ATTR_HISTOGRAM, histogram)
    }
}
