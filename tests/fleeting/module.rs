// SPDX-License-Identifier: GPL-2.0

//! For `tests/module/registration.sh`: a module that drops a `Registration` as soon as a qdisc of its
//! kind exists, once while the module is being loaded and once afterwards.

use core::sync::atomic::{AtomicBool, Ordering};
use intime_qdisc::{Kernel, Operations, Registration, SkBuff, SkbList};
use intime_sched::{Class, Configure, Context, Discipline, List, Next};
use intime_sched::{OutOfMemory, Refusal, Rejected, Setup};
use intime_uapi::{kind::CLASSES, Kind};
use kernel::prelude::*;

module! {
    type: Loaded,
    name: "sch_fleeting",
    authors: ["The intime developers"],
    description: "A test of a qdisc that outlives its registration",
    license: "GPL",
}

extern "C" {
    fn msleep(milliseconds: u32);
    fn fleeting_queue();
    fn fleeting_flush();
}

/// The second registration, on its way from `init` to the worker.
static mut AGAIN: Option<Registration> = None;

/// Whether a qdisc has been made.
static MADE: AtomicBool = AtomicBool::new(false);

fn drop_once_used(registration: Registration) {
    while !MADE.swap(false, Ordering::Relaxed) {
        // SAFETY: Both callers may sleep.
        unsafe { msleep(20) };
    }
    drop(registration);
}

/// # Safety
///
/// Only the worker of `later.c` may call it.
#[no_mangle]
unsafe extern "C" fn fleeting_work() {
    // SAFETY: `init` wrote it before it queued the work, which runs once.
    if let Some(again) = unsafe { (&raw mut AGAIN).replace(None) } {
        drop_once_used(again);
    }
}

struct Loaded;

impl Drop for Loaded {
    fn drop(&mut self) {
        // SAFETY: Unloading may sleep.
        unsafe { fleeting_flush() };
    }
}

impl kernel::Module for Loaded {
    fn init(module: &'static ThisModule) -> Result<Self> {
        drop_once_used(Registration::new::<Fleeting>(module)?);
        let again = Registration::new::<Fleeting>(module)?;
        // SAFETY: The worker, which alone reads it, has not been queued before.
        unsafe {
            AGAIN = Some(again);
            fleeting_queue();
        }
        Ok(Self)
    }
}

struct Fleeting;

impl Operations for Fleeting {
    type Discipline = Fifo;
}

impl Configure for Fleeting {
    const KIND: &'static Kind = &Kind {
        name: "fleeting",
        own: &[],
        classes: CLASSES,
    };

    fn configure(_: &mut Setup<'_>) -> Result<Self, Refusal> {
        Ok(Self)
    }
}

struct Fifo(SkbList);

impl Discipline<Kernel> for Fifo {
    type Config = Fleeting;

    fn new(_: Fleeting) -> Result<Self, OutOfMemory> {
        MADE.store(true, Ordering::Relaxed);
        Ok(Self(SkbList::default()))
    }

    fn enqueue(
        &mut self,
        skb: SkBuff,
        _: &mut Context<'_, Kernel>,
    ) -> Result<(), Rejected<Kernel>> {
        self.0.push(skb);
        Ok(())
    }

    fn dequeue(&mut self, _: &mut Context<'_, Kernel>) -> Next<SkBuff> {
        self.0.pop().into()
    }

    fn evict(&mut self, _: Class, _: &Context<'_, Kernel>) -> Option<SkBuff> {
        None
    }

    fn drain(&mut self) -> Option<SkBuff> {
        self.0.pop()
    }

    fn take_over(&mut self, old: &mut Self) {
        core::mem::swap(self, old);
    }
}
