// SPDX-License-Identifier: GPL-2.0

//! A safe abstraction over `Qdisc_ops`.
//!
//! A qdisc is a [`Discipline`] run on the [`Kernel`] host. Implement [`Operations`] to name one,
//! and hold a [`Registration`]. All of the module's `unsafe` code is in this crate, and so are the
//! kernel's rules for locking and for accounting between a qdisc and its parents.
//!
//! C header: [`include/net/sch_generic.h`](srctree/include/net/sch_generic.h)

#![deny(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

mod classes;
mod control;
mod dequeue;
mod device;
mod dump;
mod emptied;
mod enqueue;
mod frame;
mod heap;
mod home;
mod instance;
mod layout;
mod list;
mod netlink;
mod registration;
mod reserve;
mod settings;
mod skb;

#[allow(clippy::all, clippy::pedantic, clippy::restriction)]
#[allow(non_camel_case_types, non_snake_case, non_upper_case_globals)]
#[allow(dead_code, improper_ctypes, unreachable_pub, unsafe_op_in_unsafe_fn)]
mod bindings {
    include!(concat!(env!("INTIME_GENERATED"), "/bindings_generated.rs"));
}

use intime_sched::{Configure, Discipline, Host, OutOfMemory};
use intime_uapi::Kind;
use kernel::alloc::KVVec;

pub use list::{Dropped, SkbList};
pub use registration::Registration;
pub use skb::SkBuff;

/// The prefix of the `pr_*` macros.
const __LOG_PREFIX: &[u8] = b"sch_intime\0";

/// A kind of qdisc.
pub trait Operations: 'static {
    /// Its queues and scheduler. Their settings give it its name and its options.
    type Discipline: Discipline<Kernel> + Send;

    /// Whether another qdisc can be grafted as class `:3`. If so, the discipline must give that
    /// one its turns: see [`intime_sched::Next::Child`].
    const TAKES_CHILD: bool = false;
}

type Config<T> = <<T as Operations>::Discipline as Discipline<Kernel>>::Config;

const fn kind<T: Operations>() -> &'static Kind {
    <Config<T> as Configure>::KIND
}

/// The kernel, as the host of a discipline.
pub enum Kernel {}

impl Host for Kernel {
    type Packet = SkBuff;
    type List = SkbList;
    type Bin = Dropped;
    type Array<T> = KVVec<T>;

    fn array<T>(len: usize, mut fill: impl FnMut() -> T) -> Result<KVVec<T>, OutOfMemory> {
        let mut array = KVVec::with_capacity(len, heap::flags()?).map_err(|_| OutOfMemory)?;
        for _ in 0..len {
            array
                .push_within_capacity(fill())
                .map_err(|_| OutOfMemory)?;
        }
        Ok(array)
    }

    #[inline]
    fn head_hash(list: &mut SkbList) -> Option<u32> {
        list.head_hash()
    }
}
