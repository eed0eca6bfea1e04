// SPDX-License-Identifier: GPL-2.0

//! The operations that packets pass through, under the root lock, and the accounts that a qdisc and
//! its parents keep of them.

pub(crate) mod dequeue;
pub(crate) mod emptied;
pub(crate) mod enqueue;
