// SPDX-License-Identifier: GPL-2.0

//! A safe abstraction over `Qdisc_ops`.
//!
//! A qdisc is a [`Discipline`] run on the [`Kernel`] host. Implement [`Operations`] to name one,
//! and hold a [`Registration`]. All of the module's `unsafe` code is in this crate, and so are the
//! kernel's rules for locking and for accounting between a qdisc and its parents.
//!
//! ```text
//! packet/    an sk_buff as a Packet: its headers, flow and host, and lists of them
//! datapath/  enqueue, dequeue and peek, under the root lock
//! control/   init, change, classes and dumps, under RTNL
//! shim/      C for the kernel's inline functions, and the layout of its structures
//! ```
//!
//! C header: [`include/net/sch_generic.h`](srctree/include/net/sch_generic.h)

#![deny(
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

mod control;
mod datapath;
mod instance;
mod packet;
mod registration;
mod shim;

use control::heap;
use intime_sched::{Configure, Discipline, Host, OutOfMemory};
use intime_uapi::Kind;
use kernel::alloc::KVVec;
use shim::{bindings, layout};

pub use packet::list::{Dropped, SkbList};
pub use packet::SkBuff;
pub use registration::Registration;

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
