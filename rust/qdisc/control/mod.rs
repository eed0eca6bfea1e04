// SPDX-License-Identifier: GPL-2.0

//! The operations that make, change and show a qdisc, under RTNL.

pub(crate) mod classes;
pub(crate) mod device;
pub(crate) mod dump;
pub(crate) mod heap;
pub(crate) mod life;
mod netlink;
pub(crate) mod reserve;
pub(crate) mod scratch;
mod settings;
