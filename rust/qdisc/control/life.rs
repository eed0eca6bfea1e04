// SPDX-License-Identifier: GPL-2.0

//! A qdisc's life: `init`, `change`, `reset` and `destroy`.

use super::device::Follower;
use super::netlink::{payload, ExtAck};
use crate::datapath::emptied::report;
use crate::instance::{Control, Locked};
use crate::packet::list::Chain;
use crate::{bindings, Operations};
use kernel::error::{from_result, to_result};
use kernel::ffi::c_int;

/// `Qdisc_ops::init`. If it fails, the kernel calls `destroy`, and sometimes `reset` before that.
///
/// # Safety
///
/// Only the kernel may call it, as that operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn init<T: Operations>(
    sch: *mut bindings::Qdisc,
    options: *mut bindings::nlattr,
    extack: *mut bindings::netlink_ext_ack,
) -> c_int {
    // SAFETY: The kernel holds RTNL. The state, the watchdog, the work and the follower are set up
    // before any other use, in the private data, where they do not move.
    let qdisc = unsafe {
        let qdisc = Control::<T>::from_raw(sch);
        (&raw mut (*qdisc.private()).state).write(None);
        (&raw mut (*qdisc.private()).bookings).write(None);
        (&raw mut (*qdisc.private()).scratch).write(None);
        bindings::qdisc_watchdog_init(qdisc.watchdog(), sch);
        bindings::intime_init_bh_work(&raw mut (*qdisc.emptied()).work, Some(report::<T>));
        Follower::init(qdisc.follower());
        qdisc
    };
    from_result(|| {
        let private = qdisc.private();
        // SAFETY: Both fields stay where they are until `destroy` has put the block.
        to_result(unsafe {
            bindings::tcf_block_get(
                &raw mut (*private).block,
                &raw mut (*private).filters,
                sch,
                extack,
            )
        })
        .map_err(|error| {
            // SAFETY: `extack` is null or the request's.
            unsafe { ExtAck::from_raw(extack) }.fail(error, "no memory for the filter block")
        })?;
        // SAFETY: This is the kernel's call of `init`, with the qdisc set up as `change` needs.
        to_result(unsafe { change::<T>(sch, options, extack) })?;
        Ok(0)
    })
}

/// `Qdisc_ops::change`.
///
/// # Safety
///
/// Only the kernel and `init` may call it, as that operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn change<T: Operations>(
    sch: *mut bindings::Qdisc,
    options: *mut bindings::nlattr,
    extack: *mut bindings::netlink_ext_ack,
) -> c_int {
    // SAFETY: The kernel holds RTNL. The other two are null or the request's, which outlives us.
    let (mut qdisc, options, mut extack) = unsafe {
        (
            Control::<T>::from_raw(sch),
            payload(options),
            ExtAck::from_raw(extack),
        )
    };
    from_result(|| qdisc.change(options, &mut extack).map(|()| 0))
}

/// `Qdisc_ops::reset`. It must not sleep. The kernel zeroes the counters, and sees to the parents'.
///
/// # Safety
///
/// Only the kernel may call it, as that operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn reset<T: Operations>(sch: *mut bindings::Qdisc) {
    // SAFETY: The kernel holds RTNL, and the root lock too unless no packet can reach the qdisc.
    let mut qdisc = unsafe { Locked::<T>::from_raw(sch) };
    // SAFETY: We hold RTNL, and own the packet. It is freed when RTNL is released.
    let free = |skb| unsafe { bindings::rtnl_kfree_skbs(skb, skb) };
    if let Some(pipeline) = qdisc.pipeline() {
        pipeline.reset(|packet| free(packet.release().into_raw()));
    }
    qdisc.take_owed();
    if let Some(child) = qdisc.child() {
        // SAFETY: The child is valid, and is locked as we are.
        unsafe { bindings::qdisc_reset(child.as_ptr()) };
    }

    // A child that drops packets while its options are changed leaves them here, for a run of the
    // root that may never come.
    // SAFETY: The list is under the root lock, and nobody else owns its packets.
    let stale = unsafe { Chain::from_raw(bindings::intime_qdisc_take_dropped(sch)) };
    stale.for_each(|packet| free(packet.into_raw()));

    // SAFETY: The watchdog has been set up, by the invariants of `Instance`.
    unsafe { bindings::qdisc_watchdog_cancel(qdisc.watchdog()) };
}

/// `Qdisc_ops::destroy`.
///
/// # Safety
///
/// Only the kernel may call it, as that operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn destroy<T: Operations>(sch: *mut bindings::Qdisc) {
    // SAFETY: The kernel holds RTNL, and no packet can reach the qdisc.
    let mut qdisc = unsafe { Locked::<T>::from_raw(sch) };
    // SAFETY: The follower, the work and the watchdog have been set up. The block is ours, or null,
    // which is allowed.
    unsafe {
        Follower::destroy(qdisc.follower());
        bindings::intime_cancel_bh_work(&raw mut (*qdisc.emptied()).work);
        bindings::qdisc_watchdog_cancel(qdisc.watchdog());
        bindings::tcf_block_put((*qdisc.private()).block);
    }
    if let Some(child) = qdisc.child() {
        // SAFETY: We hold a reference to the child, and will not use it again.
        unsafe { bindings::qdisc_put(child.as_ptr()) };
    }
    *qdisc.state() = None;
    // SAFETY: We hold RTNL, and the filters are gone.
    unsafe {
        (*qdisc.private()).bookings = None;
        (*qdisc.private()).scratch = None;
    }
}
