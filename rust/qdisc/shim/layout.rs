// SPDX-License-Identifier: GPL-2.0

//! Sizes and offsets from the C compiler, and the proof that bindgen agrees with it.
//!
//! Fields of `sk_buff` and of its control block are reached by these offsets. They lie in anonymous
//! unions, to which bindgen gives names that depend on the kernel and its configuration.

// Uses in an unnamed constant do not count.
#![allow(dead_code)]

use crate::bindings::*;
use core::mem::offset_of;

include!(concat!(env!("INTIME_GENERATED"), "/layout_generated.rs"));

const _: () = {
    assert!(offset_of!(Qdisc, ops) == QDISC_OPS);
    assert!(offset_of!(Qdisc, flags) == QDISC_FLAGS);
    assert!(offset_of!(Qdisc, handle) == QDISC_HANDLE);
    assert!(offset_of!(Qdisc, q.qlen) == QDISC_QLEN);
    assert!(offset_of!(Qdisc, qstats) == QDISC_QSTATS);
    assert!(offset_of!(Qdisc, privdata) == QDISC_PRIVATE);
    assert!(offset_of!(gnet_dump, skb) == DUMP_SKB);
    assert!(size_of::<Qdisc_ops>() == OPS_SIZE);
    assert!(size_of::<Qdisc_class_ops>() == CLASS_OPS_SIZE);
    assert!(size_of::<notifier_block>() == NOTIFIER_SIZE);
    assert!(size_of::<qdisc_watchdog>() == WATCHDOG_SIZE);
    assert!(align_of::<qdisc_watchdog>() == WATCHDOG_ALIGN);
    assert!(size_of::<work_struct>() == WORK_SIZE);
    assert!(align_of::<work_struct>() == WORK_ALIGN);
    assert!(size_of::<intime_bh_work>() == BH_WORK_SIZE);
    assert!(align_of::<intime_bh_work>() == BH_WORK_ALIGN);
};
