// SPDX-License-Identifier: GPL-2.0

//! Class operations: finding classes, their filters, and a qdisc grafted as `:3`. There are three
//! fixed classes, and the reservations.
//!
//! The kernel knows a class by a number that is not zero, which here is its minor.

use super::netlink::{ExtAck, Message};
use super::{dump, reserve};
use crate::datapath::emptied::child_emptied;
use crate::instance::{private, Control, Instance, MINOR};
use crate::{bindings, kind, Operations};
use core::ptr::{self, NonNull};
use intime_sched::Class;
use intime_uapi::reservation::FIRST;
use intime_uapi::stats::Counter;
use kernel::error::code::EINVAL;
use kernel::error::from_result;
use kernel::ffi::{c_int, c_ulong};

const BEST_EFFORT: c_ulong = Class::BestEffort.minor() as c_ulong;

/// The table of class operations. The kernel calls them under RTNL, since they are not flagged
/// `DOIT_UNLOCKED`. A child that drops packets has only the root lock, for `qlen_notify` and to
/// `find` its own class.
pub(crate) fn operations<T: Operations>() -> bindings::Qdisc_class_ops {
    bindings::Qdisc_class_ops {
        graft: Some(graft::<T>),
        leaf: Some(leaf::<T>),
        qlen_notify: Some(child_emptied::<T>),
        find: Some(find::<T>),
        change: Some(reserve::change::<T>),
        delete: Some(reserve::delete::<T>),
        walk: Some(walk::<T>),
        tcf_block: Some(tcf_block::<T>),
        bind_tcf: Some(bind_tcf::<T>),
        unbind_tcf: Some(unbind_tcf::<T>),
        dump: Some(dump_class::<T>),
        dump_stats: Some(dump::class_stats::<T>),
        ..Default::default()
    }
}

/// # Safety
///
/// Only the kernel may call it, as that class operation of a `Registration` of `T`.
unsafe extern "C" fn find<T: Operations>(sch: *mut bindings::Qdisc, classid: u32) -> c_ulong {
    let minor = classid & MINOR;
    let exists = match minor < FIRST.into() {
        true => Class::from_minor(minor).is_some(),
        // SAFETY: The kernel holds RTNL, since no child is grafted on a reservation.
        false => unsafe {
            Instance::<T>::from_raw(sch)
                .booking(minor as c_ulong)
                .is_some()
        },
    };
    (if exists { minor } else { 0 }) as c_ulong
}

/// # Safety
///
/// Only the kernel may call it, as that class operation of a `Registration` of `T`.
unsafe extern "C" fn bind_tcf<T: Operations>(
    sch: *mut bindings::Qdisc,
    _parent: c_ulong,
    classid: u32,
) -> c_ulong {
    // SAFETY: The kernel holds RTNL.
    unsafe {
        let class = find::<T>(sch, classid);
        count_filters::<T>(sch, class, 1);
        class
    }
}

/// # Safety
///
/// Only the kernel may call it, as that class operation of a `Registration` of `T`.
unsafe extern "C" fn unbind_tcf<T: Operations>(sch: *mut bindings::Qdisc, class: c_ulong) {
    // SAFETY: The kernel holds RTNL.
    unsafe { count_filters::<T>(sch, class, -1) };
}

/// The fixed classes cannot be deleted, so the filters that name them are not counted.
///
/// # Safety
///
/// `sch` must be a qdisc of `T`, and RTNL must be held.
unsafe fn count_filters<T: Operations>(sch: *mut bindings::Qdisc, class: c_ulong, change: i32) {
    // SAFETY: As the caller promised.
    if let Some(booking) = unsafe { Instance::<T>::from_raw(sch).booking(class) } {
        let filters = &booking.filters;
        filters.set(filters.get().saturating_add_signed(change));
    }
}

/// # Safety
///
/// Only the kernel may call it, as that class operation of a `Registration` of `T`.
unsafe extern "C" fn walk<T: Operations>(
    sch: *mut bindings::Qdisc,
    walker: *mut bindings::qdisc_walker,
) {
    // SAFETY: The kernel holds RTNL, and no walker changes a class.
    let qdisc = unsafe { Control::<T>::from_raw(sch) };
    let fixed = Class::ALL.into_iter().map(|class| class.minor().into());
    for class in fixed.chain(qdisc.booked().iter().map(reserve::Booking::class)) {
        // SAFETY: Both pointers are the kernel's, for this call.
        if !unsafe { bindings::intime_qdisc_walk_class(sch, class, walker) } {
            break;
        }
    }
}

/// # Safety
///
/// Only the kernel may call it, as that class operation of a `Registration` of `T`.
unsafe extern "C" fn tcf_block<T: Operations>(
    sch: *mut bindings::Qdisc,
    class: c_ulong,
    extack: *mut bindings::netlink_ext_ack,
) -> *mut bindings::tcf_block {
    if class != 0 {
        // SAFETY: `extack` is null or the request's.
        unsafe { ExtAck::from_raw(extack) }
            .fail(EINVAL, "attach filters to the qdisc, not to a class");
        return ptr::null_mut();
    }
    // SAFETY: The qdisc is valid, and only `init` writes `block`.
    unsafe { (*private::<T>(sch)).block }
}

/// # Safety
///
/// Only the kernel may call it, as that class operation of a `Registration` of `T`.
unsafe extern "C" fn leaf<T: Operations>(
    sch: *mut bindings::Qdisc,
    class: c_ulong,
) -> *mut bindings::Qdisc {
    // SAFETY: The kernel holds RTNL.
    let child = unsafe { Control::<T>::from_raw(sch) }.child();
    child
        .filter(|_| class == BEST_EFFORT)
        .map_or(ptr::null_mut(), NonNull::as_ptr)
}

/// # Safety
///
/// Only the kernel may call it, as that class operation of a `Registration` of `T`.
unsafe extern "C" fn dump_class<T: Operations>(
    sch: *mut bindings::Qdisc,
    class: c_ulong,
    skb: *mut bindings::sk_buff,
    header: *mut bindings::tcmsg,
) -> c_int {
    // SAFETY: The kernel holds RTNL, under which the child stays, and lends us the header.
    unsafe {
        (*header).tcm_handle |= class as u32;
        let child = leaf::<T>(sch, class);
        if !child.is_null() {
            (*header).tcm_info = (*child).handle;
        }
    }
    // SAFETY: It lends us the message too.
    let (mut qdisc, mut message) = unsafe { (Control::<T>::from_raw(sch), Message::from_raw(skb)) };
    from_result(|| qdisc.put_reservation(class, &mut message).map(|()| 0))
}

/// Puts `new` in place of the child. Without one, best effort uses the discipline's own queues.
///
/// # Safety
///
/// Only the kernel may call it, as that class operation of a `Registration` of `T`.
unsafe extern "C" fn graft<T: Operations>(
    sch: *mut bindings::Qdisc,
    class: c_ulong,
    new: *mut bindings::Qdisc,
    old: *mut *mut bindings::Qdisc,
    extack: *mut bindings::netlink_ext_ack,
) -> c_int {
    // SAFETY: The kernel holds RTNL, and `extack` is null or the request's.
    let (mut qdisc, mut extack) =
        unsafe { (Control::<T>::from_raw(sch), ExtAck::from_raw(extack)) };
    if !T::TAKES_CHILD {
        let name = kind::<T>().name;
        return extack
            .fail(EINVAL, format_args!("{name} takes no child qdisc"))
            .to_errno();
    }
    if class != BEST_EFFORT {
        return extack
            .fail(EINVAL, "only class :3, best effort, takes a child qdisc")
            .to_errno();
    }
    qdisc.locked(|qdisc| {
        let drops = qdisc
            .child_drops()
            .wrapping_add(qdisc.child_backlog().packets.into());
        if let Some(pipeline) = qdisc.pipeline() {
            pipeline
                .ledger_mut()
                .add(Class::BestEffort, Counter::DropChild, drops);
        }
        // SAFETY: We hold RTNL and the root lock. The kernel gives us its reference to `new`, and
        // takes ours to the old child, whose packets are first taken off our accounts.
        unsafe {
            let child = (&raw mut (*qdisc.private()).child).replace(new);
            if !child.is_null() {
                bindings::intime_qdisc_purge_queue(child);
            }
            old.write(child);
        }
    });
    0
}
