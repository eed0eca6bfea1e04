// SPDX-License-Identifier: GPL-2.0

//! Making a kind of qdisc known to the kernel.

use crate::control::{classes, device::Watch, dump, life};
use crate::datapath::{dequeue, enqueue};
use crate::instance::Private;
use crate::{bindings, kind, Operations};
use core::mem::ManuallyDrop;
use kernel::error::to_result;
use kernel::ffi::c_int;
use kernel::prelude::*;
use kernel::types::Opaque;

/// How long a module that failed to load waits before it looks again for qdiscs.
const PATIENCE_MS: u32 = 100;

/// What the kernel keeps pointers to, and links into its own lists.
#[repr(C)]
pub(crate) struct Tables {
    /// First, so that a pointer to it is a pointer to the whole.
    pub(crate) ops: bindings::Qdisc_ops,
    class_ops: bindings::Qdisc_class_ops,
    pub(crate) watch: Watch,
}

/// Tables that qdiscs may point to. To drop this frees nothing: that takes an [`Unused`].
struct Published(ManuallyDrop<KBox<Opaque<Tables>>>);

/// Proof that no qdisc has been left of the kinds that were unregistered before it was made. Each
/// would hold a reference to this module, as would `net.core.default_qdisc`.
struct Unused(());

impl Unused {
    /// There is no proof while the module is in service, and at once when it is being unloaded. If
    /// it is still being loaded, that may be about to fail, and the kernel would then free it under
    /// its qdiscs. So this waits for them to be deleted.
    fn prove() -> Option<Self> {
        loop {
            // SAFETY: It can be called at any time.
            match unsafe { bindings::intime_module_use() } {
                bindings::INTIME_MODULE_UNUSED => return Some(Self(())),
                // SAFETY: It may sleep, as unregistering does.
                bindings::INTIME_MODULE_USED_EARLY => unsafe { bindings::msleep(PATIENCE_MS) },
                _ => return None,
            }
        }
    }
}

impl Published {
    fn get(&self) -> *mut Tables {
        self.0.get()
    }

    /// # Safety
    ///
    /// The tables must have been unregistered before the proof was made, and not be used again.
    unsafe fn free(&mut self, _: Unused) {
        // SAFETY: As the caller promised, and no qdisc points to them.
        unsafe { ManuallyDrop::drop(&mut self.0) }
    }
}

/// A kind of qdisc that `tc` can create, until this is dropped.
///
/// Keep it in the module's own value. If it is dropped sooner, the qdiscs that exist go on working,
/// but no longer follow their devices, and the few hundred bytes that they share are never freed.
///
/// # Invariants
///
/// The operations in the tables are registered, and the watch is started.
pub struct Registration(Published);

// SAFETY: It has no methods but `drop`, which any thread may run.
unsafe impl Send for Registration {}
// SAFETY: A shared reference can do nothing.
unsafe impl Sync for Registration {}

impl Registration {
    /// Registers `T`. Each of its qdiscs holds a reference to `module`, which must be the one that
    /// this code is linked into.
    pub fn new<T: Operations>(module: &'static ThisModule) -> Result<Self> {
        // SAFETY: The pointer is only compared.
        if !unsafe { bindings::intime_is_this_module(module.as_ptr().cast()) } {
            return Err(EINVAL);
        }
        // SAFETY: It may sleep, as a module's `init` may.
        unsafe { bindings::intime_make_hash_key() };
        let tables = Tables {
            ops: operations::<T>(module),
            class_ops: classes::operations::<T>(),
            watch: Watch::default(),
        };
        let owner = KBox::new(Opaque::new(tables), GFP_KERNEL)?;
        let tables = owner.get();
        // SAFETY: The tables stay where they are until the watch has been stopped: below if the
        // operations cannot be registered, and otherwise in `drop`.
        unsafe {
            (*tables).ops.cl_ops = &raw const (*tables).class_ops;
            Watch::start::<T>(&raw mut (*tables).watch)?;
            to_result(bindings::register_qdisc(&raw mut (*tables).ops))
                .inspect_err(|_| Watch::stop(&raw mut (*tables).watch))?;
        }
        // INVARIANT: Both were just done.
        Ok(Self(Published(ManuallyDrop::new(owner))))
    }
}

impl Drop for Registration {
    fn drop(&mut self) {
        let tables = self.0.get();
        // SAFETY: The operations are registered and the watch is started, by the type invariants.
        // The proof is made afterwards, and this is the last use of the tables.
        unsafe {
            bindings::unregister_qdisc(&raw mut (*tables).ops);
            Watch::stop(&raw mut (*tables).watch);
            match Unused::prove() {
                Some(unused) => self.0.free(unused),
                None => bindings::intime_kmemleak_ignore(tables.cast()),
            }
        }
    }
}

fn operations<T: Operations>(module: &'static ThisModule) -> bindings::Qdisc_ops {
    let mut ops = bindings::Qdisc_ops {
        priv_size: size_of::<Private<T>>() as c_int,
        // `TCQ_F_WARN_NONWC` says that parents have already warned of our giving them nothing
        // while we held packets. We do that whenever the last packets have expired, and make sure
        // that no stall follows. `TCQ_F_CAN_BYPASS` stays clear: every packet must be metered.
        static_flags: bindings::TCQ_F_DEQUEUE_DROPS | bindings::TCQ_F_WARN_NONWC,
        enqueue: Some(enqueue::enqueue::<T>),
        dequeue: Some(dequeue::dequeue::<T>),
        peek: Some(dequeue::peek::<T>),
        init: Some(life::init::<T>),
        reset: Some(life::reset::<T>),
        destroy: Some(life::destroy::<T>),
        change: Some(life::change::<T>),
        dump: Some(dump::options::<T>),
        dump_stats: Some(dump::stats::<T>),
        owner: module.as_ptr().cast(),
        ..Default::default()
    };
    const { assert!(kind::<T>().name.len() < bindings::IFNAMSIZ as usize) };
    for (place, byte) in ops.id.iter_mut().zip(kind::<T>().name.bytes()) {
        *place = byte;
    }
    ops
}
