// SPDX-License-Identifier: GPL-2.0

//! Where packets wait and flows are remembered, in memory that is allocated at set-up.

pub(crate) mod boxed;
pub(crate) mod calendar;
pub mod fifo;
pub mod ring;
pub(crate) mod roster;
pub(crate) mod shelves;
pub(crate) mod table;
