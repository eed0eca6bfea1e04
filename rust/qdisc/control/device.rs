// SPDX-License-Identifier: GPL-2.0

//! Following the device's MTU and speed.
//!
//! A change in a lower device reaches those stacked on it through nested notifiers. Ours then runs
//! deep in the stack and under the lower device's lock, which a bridge, bond or VLAN takes again if
//! it is asked for its speed. So the notifier only lists the qdiscs concerned, and a worker that
//! holds nothing else sees to them as soon as RTNL is free.

use crate::instance::{Control, Instance, Private};
use crate::registration::Tables;
use crate::{bindings, layout, Operations};
use core::mem::offset_of;
use intime_sched::{Bytes, Device, Rate};
use intime_uapi::{Attr, Values};
use kernel::error::to_result;
use kernel::ffi::{c_int, c_ulong, c_void};
use kernel::prelude::*;

/// One Mbit/s.
const MEGABIT: Rate = Rate(125_000);

/// The notifier and the worker of one kind of qdisc. The worker takes RTNL, under which a qdisc is
/// destroyed, so a qdisc could not wait for a worker of its own.
#[derive(Default)]
#[repr(C)]
pub(crate) struct Watch {
    notifier: bindings::notifier_block,
    work: bindings::work_struct,
    /// Under RTNL: the [`Follower`]s whose device may have changed.
    stale: bindings::list_head,
    /// Under RTNL: whether the worker must not be woken again.
    stopped: bool,
}

/// A qdisc's side of the [`Watch`]. Set up first of all in `init`.
#[repr(C)]
pub(crate) struct Follower {
    /// Under RTNL: its place among the stale, or else an empty list.
    link: bindings::list_head,
    /// The cgroup of whoever made the qdisc, which pays for what the worker allocates. We hold a
    /// reference, unless it is null.
    payer: *mut bindings::mem_cgroup,
}

impl Watch {
    /// # Safety
    ///
    /// `watch` must be the one in the [`Tables`] of `T`. If this succeeds, they must stay where
    /// they are until [`Watch::stop`].
    pub(crate) unsafe fn start<T: Operations>(watch: *mut Self) -> Result {
        // SAFETY: As the caller promised. Nobody else knows of it before the last step.
        unsafe {
            bindings::intime_list_init(&raw mut (*watch).stale);
            bindings::intime_init_work(&raw mut (*watch).work, Some(follow::<T>));
            (*watch).notifier.notifier_call = Some(device_event::<T>);
            to_result(bindings::register_netdevice_notifier(
                &raw mut (*watch).notifier,
            ))
        }
    }

    /// Afterwards the worker never runs, even for a qdisc that is still there.
    ///
    /// # Safety
    ///
    /// `watch` must have been started, and not stopped. This thread must not hold RTNL.
    pub(crate) unsafe fn stop(watch: *mut Self) {
        // SAFETY: As the caller promised.
        unsafe {
            bindings::unregister_netdevice_notifier(&raw mut (*watch).notifier);
            bindings::rtnl_lock();
            (*watch).stopped = true;
            bindings::rtnl_unlock();
            bindings::cancel_work_sync(&raw mut (*watch).work);
        }
    }
}

impl Follower {
    /// # Safety
    ///
    /// `follower` must be valid, and stay where it is until [`Follower::destroy`].
    pub(crate) unsafe fn init(follower: *mut Self) {
        // SAFETY: As the caller promised.
        unsafe {
            bindings::intime_list_init(&raw mut (*follower).link);
            (*follower).payer = bindings::intime_memcg_get();
        }
    }

    /// # Safety
    ///
    /// `follower` must have been set up, and not be used again. This thread must hold RTNL.
    pub(crate) unsafe fn destroy(follower: *mut Self) {
        // SAFETY: As the caller promised.
        unsafe {
            bindings::intime_list_del_init(&raw mut (*follower).link);
            bindings::intime_memcg_put((*follower).payer);
        }
    }
}

impl<T: Operations> Instance<T> {
    /// The device, short of its speed.
    fn bare_device(&self) -> Device {
        let sch = self.as_raw();
        // SAFETY: The qdisc is valid, and holds a reference to its device.
        let (mtu, header) = unsafe {
            (
                bindings::intime_qdisc_mtu(sch),
                bindings::intime_qdisc_header_len(sch),
            )
        };
        Device {
            mtu: Bytes(mtu.into()),
            header: Bytes(header.into()),
            speed: None,
        }
    }
}

impl<T: Operations> Control<T> {
    /// The device. Its driver is asked for the speed only if that matters: some take long to
    /// answer. Only for a request and for the worker, which hold no other device's lock.
    pub(crate) fn device(&self, given: &Values) -> Device {
        let megabits = match given.get(Attr::Bandwidth) {
            Some(_) => 0,
            // SAFETY: The qdisc is valid. Both callers hold RTNL and the device's own lock.
            None => unsafe { bindings::intime_qdisc_speed(self.as_raw()) },
        };
        Device {
            speed: (megabits != 0).then(|| MEGABIT.times(megabits.into())),
            ..self.bare_device()
        }
    }

    /// The device, as far as it is known without its driver. The worker will ask that.
    pub(crate) fn device_for_now(&self) -> Device {
        // SAFETY: It is a qdisc of `T` and we hold RTNL, by the type invariants.
        unsafe { list_as_stale::<T>(self.as_raw()) };
        self.bare_device()
    }
}

/// # Safety
///
/// Only the kernel may call it, as the notifier in the [`Tables`] of `T`.
unsafe extern "C" fn device_event<T: Operations>(
    notifier: *mut bindings::notifier_block,
    event: c_ulong,
    info: *mut c_void,
) -> c_int {
    use bindings::{NETDEV_CHANGE, NETDEV_CHANGEMTU, NETDEV_UP};
    if matches!(
        event as bindings::netdev_cmd,
        NETDEV_UP | NETDEV_CHANGE | NETDEV_CHANGEMTU
    ) {
        let offset = offset_of!(Tables, watch.notifier);
        let tables = notifier.wrapping_byte_sub(offset).cast::<Tables>();
        // SAFETY: The tables are valid while their notifier runs, which is under RTNL. The helper
        // calls back only with qdiscs made from these operations.
        unsafe {
            let ops = &raw const (*tables).ops;
            bindings::intime_for_each_qdisc(info, ops, Some(list_as_stale::<T>));
        }
    }
    bindings::NOTIFY_DONE as c_int
}

/// # Safety
///
/// `sch` must be a qdisc of `T` whose [`Follower`] is set up, and this thread must hold RTNL.
unsafe extern "C" fn list_as_stale<T: Operations>(sch: *mut bindings::Qdisc) {
    // SAFETY: As the caller promised. The operations of a qdisc are the start of its tables, which
    // outlive it.
    unsafe {
        let watch = &raw mut (*(*sch).ops.cast::<Tables>().cast_mut()).watch;
        if (*watch).stopped {
            return;
        }
        let follower = Control::<T>::from_raw(sch).follower();
        bindings::intime_list_move_tail(&raw mut (*follower).link, &raw mut (*watch).stale);
        bindings::intime_schedule_work(&raw mut (*watch).work);
    }
}

/// The worker.
///
/// # Safety
///
/// `work` must be the one in the [`Watch`] of `T`, run by a workqueue that may sleep.
unsafe extern "C" fn follow<T: Operations>(work: *mut bindings::work_struct) {
    let watch = work
        .wrapping_byte_sub(offset_of!(Watch, work))
        .cast::<Watch>();
    let offset = layout::QDISC_PRIVATE + offset_of!(Private<T>, follower.link);
    // SAFETY: `Watch::stop` waits for us, so the watch is valid. A qdisc leaves the list before it
    // is destroyed, under RTNL, so each that we find there is valid while we hold that.
    unsafe {
        let stale = &raw mut (*watch).stale;
        bindings::rtnl_lock();
        loop {
            let link = (*stale).next;
            if link == stale {
                break;
            }
            bindings::intime_list_del_init(link);
            let sch = link.wrapping_byte_sub(offset).cast::<bindings::Qdisc>();
            let mut qdisc = Control::<T>::from_raw(sch);
            let payer = bindings::intime_set_active_memcg((*qdisc.follower()).payer);
            bindings::intime_qdisc_lock_device(sch);
            if qdisc.follow_device().is_err() {
                bindings::intime_qdisc_warn_stale(sch);
            }
            bindings::intime_qdisc_unlock_device(sch);
            bindings::intime_set_active_memcg(payer);
        }
        bindings::rtnl_unlock();
    }
}
