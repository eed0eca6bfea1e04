// SPDX-License-Identifier: GPL-2.0

//! Telling parents that the last packets were dropped, once their own `dequeue` is over.
//!
//! A parent takes a class out of service when it hears that the class is empty, and not every
//! parent can do that in the middle of asking the class for a packet: QFQ loses track of the next
//! class and follows a null pointer, and HFSC stops serving its whole tree. So those packets stay
//! in every backlog for a moment longer. Parents see a child that holds packets back, and then one
//! that was emptied from outside. They all cope with both.
//!
//! The packets may be our own, or those of a grafted qdisc, whose report would pass through us.

use crate::instance::{now, private, Locked, Private};
use crate::packet::list::Amount;
use crate::{bindings, layout, Operations};
use core::mem::offset_of;
use kernel::ffi::c_ulong;

/// The report that is due, if any.
#[repr(C)]
pub(crate) struct Emptied {
    /// Runs [`report`] as soon as bottom halves can. Set up first of all in `init`.
    pub(crate) work: bindings::intime_bh_work,
    /// Under the root lock: the packets that are gone, but still counted.
    owed: Amount,
    /// Under the root lock: the root that they are counted in. It is only ever compared.
    root: *mut bindings::Qdisc,
    /// Under the root lock: whether we are inside [`Locked::ask_child`].
    asking: bool,
    /// Under the root lock: our backlog when [`child_emptied`] stopped a report, or else none.
    stopped_at: Amount,
}

impl<T: Operations> Locked<T> {
    /// Takes packets that were dropped during a `dequeue` or `peek` off every backlog.
    pub(crate) fn lose(&mut self, lost: Amount) {
        if lost.packets != self.backlog().packets {
            return self.forget(lost);
        }
        // SAFETY: We hold the root lock. Nothing is owed yet, or the backlog would be larger.
        unsafe { (*self.emptied()).owed = lost };
        self.report_soon();
    }

    /// Sees that what is owed will be reported. No report is made while the device's queue is
    /// stopped for a graft, so this is also for whenever a parent asks in vain.
    #[cold]
    pub(crate) fn report_soon(&mut self) {
        let emptied = self.emptied();
        // SAFETY: We hold the root lock, and the work has been set up, by the type invariants.
        unsafe {
            if (*emptied).owed != Amount::NONE {
                let root = bindings::intime_qdisc_root(self.as_raw());
                (&raw mut (*emptied).root).write_volatile(root);
                bindings::intime_queue_bh_work(&raw mut (*emptied).work);
            }
        }
    }

    /// Runs `dequeue`, which is the child's. If that drops the child's last packets, our parents
    /// hear of them as they would of our own.
    #[inline]
    pub(crate) fn ask_child<R>(&mut self, dequeue: impl FnOnce() -> R) -> R {
        let emptied = self.emptied();
        // SAFETY: We hold the root lock.
        unsafe { (*emptied).asking = true };
        let answer = dequeue();
        // SAFETY: As above.
        let before = unsafe {
            (*emptied).asking = false;
            (&raw mut (*emptied).stopped_at).replace(Amount::NONE)
        };
        if before != Amount::NONE {
            self.stop_reports(false);
            let lost = before.minus(self.backlog());
            self.count(lost);
            self.lose(lost);
        }
        answer
    }

    /// Sets whether `qdisc_tree_reduce_backlog()` ends at us, and returns whether it did before.
    #[inline]
    pub(crate) fn stop_reports(&mut self, stop: bool) -> bool {
        // SAFETY: The qdisc is valid. Once it is in a tree, its flags are written only under the
        // root lock, which we hold.
        unsafe {
            let flags = &raw mut (*self.as_raw()).flags;
            let (old, bit) = (flags.read(), bindings::TCQ_F_NOPARENT);
            flags.write_volatile(if stop { old | bit } else { old & !bit });
            old & bit != 0
        }
    }

    /// Takes what is owed, so that it will not be reported.
    pub(crate) fn take_owed(&mut self) -> Amount {
        // SAFETY: We hold the root lock.
        unsafe { (&raw mut (*self.emptied()).owed).replace(Amount::NONE) }
    }

    fn forget(&mut self, lost: Amount) {
        self.count(Amount::NONE.minus(lost));
        self.reduce_parents(lost);
    }
}

/// `Qdisc_class_ops::qlen_notify`. The kernel calls it before it takes the child's loss off our
/// backlog and goes on to our parent.
///
/// # Safety
///
/// Only the kernel may call it, as that class operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn child_emptied<T: Operations>(
    sch: *mut bindings::Qdisc,
    _class: c_ulong,
) {
    // SAFETY: The kernel holds the root lock, and the state is not lent out: see `Locked`.
    unsafe {
        let mut qdisc = Locked::<T>::from_raw(sch);
        // Reports end here already under `mq`, or if the child has made one before in this call.
        if (*qdisc.emptied()).asking && !qdisc.stop_reports(true) {
            (*qdisc.emptied()).stopped_at = qdisc.backlog();
        }
    }
}

/// Makes the report, and has the root look for a packet again.
///
/// # Safety
///
/// `work` must be the one in the [`Emptied`] of a qdisc of kind `T`, run as a bottom half.
pub(crate) unsafe extern "C" fn report<T: Operations>(work: *mut bindings::intime_bh_work) {
    let offset = layout::QDISC_PRIVATE + offset_of!(Private<T>, emptied.work);
    let sch = work.wrapping_byte_sub(offset).cast::<bindings::Qdisc>();
    // SAFETY: `destroy` waits for us, so the qdisc is valid. A whole tree leaves its device before
    // it is reset, but only once it is out of service, and that waits for the helper's RCU section.
    // A part of a tree is reset as it leaves. So if anything is owed to a root that is in service,
    // we are in its tree.
    unsafe {
        let emptied = &raw mut (*private::<T>(sch)).emptied;
        let root = (&raw const (*emptied).root).read_volatile();
        if !bindings::intime_lock_root_in_service(sch, root) {
            return;
        }
        if (&raw const (*emptied).owed).read_volatile() != Amount::NONE {
            let mut qdisc = Locked::<T>::from_raw(sch);
            let owed = qdisc.take_owed();
            qdisc.forget(owed);
            qdisc.wake_at(now());
        }
        bindings::intime_unlock_root(root);
    }
}
