// SPDX-License-Identifier: GPL-2.0

//! One qdisc's private data, and the two ways of holding it: under RTNL, and under the root lock.

use crate::control::device::Follower;
use crate::control::reserve::Bookings;
use crate::control::scratch::Scratch;
use crate::datapath::emptied::Emptied;
use crate::packet::list::Amount;
use crate::{bindings, layout, Kernel, Operations};
use core::marker::PhantomData;
use core::ptr::NonNull;
use intime_sched::reservation::Room;
use intime_sched::{Device, Nanos, Pipeline};
use intime_uapi::Values;
use kernel::prelude::*;

/// The minor part of a handle.
pub(crate) const MINOR: u32 = 0xffff;

/// What `qdisc_priv()` points to. It starts zeroed, which is valid but for the `Option`s. No
/// reference to the whole is ever made: timers and RCU readers use parts of it at any time.
#[repr(C)]
pub(crate) struct Private<T: Operations> {
    /// Under the root lock. `None` from the start of `init` until it has succeeded.
    pub(crate) state: Option<State<T>>,
    /// Under RTNL.
    pub(crate) bookings: Option<Bookings>,
    /// Under RTNL.
    pub(crate) scratch: Option<KBox<Scratch<T>>>,
    /// The qdisc grafted as class `:3`, of which we hold a reference. Written under RTNL and the
    /// root lock, so either is enough to read it.
    pub(crate) child: *mut bindings::Qdisc,
    /// The filter block's, under RCU.
    pub(crate) filters: *mut bindings::tcf_proto,
    /// Written only by `init`.
    pub(crate) block: *mut bindings::tcf_block,
    /// Set up first of all in `init`.
    pub(crate) watchdog: bindings::qdisc_watchdog,
    pub(crate) emptied: Emptied,
    pub(crate) follower: Follower,
    /// Under the root lock. Only differences in it mean anything.
    pub(crate) accepted: Amount,
}

/// `qdisc_priv()`.
#[inline]
pub(crate) fn private<T: Operations>(sch: *mut bindings::Qdisc) -> *mut Private<T> {
    sch.wrapping_byte_add(layout::QDISC_PRIVATE).cast()
}

/// All that a change of options alters.
pub(crate) struct State<T: Operations> {
    pub(crate) pipeline: KBox<Pipeline<Kernel, T::Discipline>>,
    /// The options that were given.
    pub(crate) given: KBox<Values>,
    /// The options in force.
    pub(crate) shown: KBox<Values>,
    /// The set of given options that do not fit, and for which the nearest value is in force.
    pub(crate) displaced: u64,
    /// The device, as it was when they were derived.
    pub(crate) device: Device,
    /// What these settings leave for reservations, if the discipline takes any.
    pub(crate) room: Option<Room>,
}

/// A qdisc of kind `T`, with what is safe under either lock.
///
/// # Invariants
///
/// `sch` is a valid qdisc made from the `Qdisc_ops` of a `Registration` of `T`, whose watchdog,
/// [`Emptied`] and [`Follower`] have been set up. This thread holds RTNL or the root lock.
pub(crate) struct Instance<T>(NonNull<bindings::Qdisc>, PhantomData<T>);

impl<T: Operations> Instance<T> {
    /// # Safety
    ///
    /// The type invariants must hold for as long as the result lives.
    #[inline]
    pub(crate) unsafe fn from_raw(sch: *mut bindings::Qdisc) -> Self {
        // SAFETY: `sch` is valid, so it is not null.
        Self(unsafe { NonNull::new_unchecked(sch) }, PhantomData)
    }

    #[inline]
    pub(crate) fn as_raw(&self) -> *mut bindings::Qdisc {
        self.0.as_ptr()
    }

    #[inline]
    pub(crate) fn private(&self) -> *mut Private<T> {
        private(self.as_raw())
    }

    #[inline]
    pub(crate) fn watchdog(&self) -> *mut bindings::qdisc_watchdog {
        // SAFETY: The private data is valid by the type invariants.
        unsafe { &raw mut (*self.private()).watchdog }
    }

    #[inline]
    pub(crate) fn emptied(&self) -> *mut Emptied {
        // SAFETY: The private data is valid by the type invariants.
        unsafe { &raw mut (*self.private()).emptied }
    }

    pub(crate) fn follower(&self) -> *mut Follower {
        // SAFETY: The private data is valid by the type invariants.
        unsafe { &raw mut (*self.private()).follower }
    }

    #[inline]
    pub(crate) fn handle(&self) -> u32 {
        // SAFETY: The qdisc is valid by the type invariants. Its handle is set before `init`.
        unsafe { (*self.as_raw()).handle }
    }

    /// The grafted qdisc, which is valid for as long as the lock is held.
    #[inline]
    pub(crate) fn child(&self) -> Option<NonNull<bindings::Qdisc>> {
        // SAFETY: By the type invariants we hold one of the two locks that a writer holds.
        T::TAKES_CHILD.then(|| NonNull::new(unsafe { (*self.private()).child }))?
    }
}

/// A qdisc under RTNL. It may sleep, but cannot touch the queues.
///
/// # Invariants
///
/// This thread holds RTNL, and not the root lock.
pub(crate) struct Control<T>(Instance<T>);

impl<T: Operations> Control<T> {
    /// # Safety
    ///
    /// The invariants of [`Instance`] and [`Control`] must hold for as long as the result lives.
    pub(crate) unsafe fn from_raw(sch: *mut bindings::Qdisc) -> Self {
        // SAFETY: As the caller promised.
        Self(unsafe { Instance::from_raw(sch) })
    }

    /// Runs `critical` under the root lock, where it must not sleep.
    pub(crate) fn locked<R>(&mut self, critical: impl FnOnce(&mut Locked<T>) -> R) -> R {
        let sch = self.as_raw();
        // SAFETY: We hold RTNL and not the lock, by the type invariants.
        unsafe { bindings::intime_sch_tree_lock(sch) };
        // SAFETY: The root lock is held until the `Locked` is gone.
        let result = critical(&mut unsafe { Locked::from_raw(sch) });
        // SAFETY: We took it above.
        unsafe { bindings::intime_sch_tree_unlock(sch) };
        result
    }
}

/// A qdisc under the root lock.
///
/// A filter, a child or a parent can call back into the same qdisc: netem's duplicates re-enter the
/// root. So whatever calls one of those takes `&mut self`, as [`Locked::state`] does, and no
/// reference to the queues can live across such a call.
///
/// # Invariants
///
/// This thread holds the root lock, or no packet can reach the qdisc and it holds RTNL. No other
/// `Locked` for the qdisc has lent out its state.
pub(crate) struct Locked<T>(Instance<T>);

impl<T: Operations> Locked<T> {
    /// # Safety
    ///
    /// The invariants of [`Instance`] and [`Locked`] must hold for as long as the result lives.
    #[inline]
    pub(crate) unsafe fn from_raw(sch: *mut bindings::Qdisc) -> Self {
        // SAFETY: As the caller promised.
        Self(unsafe { Instance::from_raw(sch) })
    }

    #[inline]
    pub(crate) fn state(&mut self) -> &mut Option<State<T>> {
        // SAFETY: The root lock guards it, and it is not lent out, by the type invariants.
        unsafe { &mut (*self.private()).state }
    }

    #[inline]
    pub(crate) fn pipeline(&mut self) -> Option<&mut Pipeline<Kernel, T::Discipline>> {
        self.state().as_mut().map(|state| &mut *state.pipeline)
    }

    /// What the qdisc holds, including its child's packets and one that was peeked at.
    #[inline]
    pub(crate) fn backlog(&self) -> Amount {
        // SAFETY: The qdisc is valid, and we hold the root lock.
        unsafe { backlog_of(self.as_raw()) }
    }

    /// What the grafted qdisc holds.
    #[inline]
    pub(crate) fn child_backlog(&self) -> Amount {
        self.child().map_or(Amount::NONE, |child| {
            // SAFETY: The child is valid, and shares the root lock that we hold.
            unsafe { backlog_of(child.as_ptr()) }
        })
    }

    /// Changes our own `qlen` and `backlog`. Dumps read them without the lock.
    #[inline]
    pub(crate) fn count(&mut self, change: Amount) {
        let (sch, sum) = (self.as_raw(), self.backlog().plus(change));
        // SAFETY: The qdisc is valid, and we hold the root lock, as every writer does.
        unsafe {
            (&raw mut (*sch).q.qlen).write_volatile(sum.packets);
            (&raw mut (*sch).qstats.backlog).write_volatile(sum.bytes);
        }
    }

    /// Adds to our own count of dropped packets.
    #[inline]
    pub(crate) fn count_drops(&mut self, packets: u32) {
        // SAFETY: As in `count`.
        unsafe {
            let drops = &raw mut (*self.as_raw()).qstats.drops;
            drops.write_volatile(drops.read().wrapping_add(packets));
        }
    }

    /// Takes `lost` off the backlog of every qdisc above this one. Our own must be right already:
    /// if it is zero, the parent takes our class out of service.
    pub(crate) fn reduce_parents(&mut self, lost: Amount) {
        let (packets, bytes) = (lost.packets as i32, lost.bytes as i32);
        // SAFETY: The qdisc is valid, and we hold the root lock.
        unsafe { bindings::qdisc_tree_reduce_backlog(self.as_raw(), packets, bytes) }
    }
}

/// # Safety
///
/// `sch` must be a valid qdisc, and its root lock must be held.
#[inline]
unsafe fn backlog_of(sch: *const bindings::Qdisc) -> Amount {
    // SAFETY: As the caller promised.
    unsafe {
        Amount {
            packets: (*sch).q.qlen,
            bytes: (*sch).qstats.backlog,
        }
    }
}

impl<T> core::ops::Deref for Control<T> {
    type Target = Instance<T>;

    fn deref(&self) -> &Instance<T> {
        &self.0
    }
}

impl<T> core::ops::Deref for Locked<T> {
    type Target = Instance<T>;

    #[inline]
    fn deref(&self) -> &Instance<T> {
        &self.0
    }
}

/// The time on the watchdog's clock.
#[inline]
pub(crate) fn now() -> Nanos {
    // SAFETY: It can be called in any context but NMI.
    Nanos(unsafe { bindings::ktime_get() } as u64)
}
