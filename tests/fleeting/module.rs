// SPDX-License-Identifier: GPL-2.0

//! For `tests/registration.sh`: safe code that drops a `Registration` as soon as a qdisc of its
//! kind exists, once while the module is being loaded and once afterwards.

use core::sync::atomic::{AtomicBool, Ordering};
use intime_qdisc::{Kernel, Operations, Registration, SkBuff, SkbList};
use intime_sched::{Class, Configure, Context, Discipline, List, Next};
use intime_sched::{OutOfMemory, Refusal, Rejected, Setup};
use intime_uapi::{kind::CLASSES, Kind};
use kernel::prelude::*;
use kernel::time::{delay::fsleep, Delta};

module! {
    type: Fleeting,
    name: "sch_fleeting",
    authors: ["The intime developers"],
    description: "A test of a qdisc that outlives its registration",
    license: "GPL",
}

/// Whether a qdisc has been made.
static MADE: AtomicBool = AtomicBool::new(false);

fn drop_once_used(registration: Registration) {
    while !MADE.swap(false, Ordering::Relaxed) {
        fsleep(Delta::from_millis(20));
    }
    drop(registration);
}

struct Fleeting;

impl kernel::Module for Fleeting {
    fn init(module: &'static ThisModule) -> Result<Self> {
        drop_once_used(Registration::new::<Self>(module)?);
        let again = Registration::new::<Self>(module)?;
        kernel::workqueue::system_long().try_spawn(GFP_KERNEL, || drop_once_used(again))?;
        Ok(Self)
    }
}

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
