// SPDX-License-Identifier: GPL-2.0

//! Paths that earlier releases had, for items whose home is elsewhere.

pub use crate::classify::classifier;
pub use crate::discipline::{Arrival, Asked};
pub use crate::link::regulator;
pub use crate::meter::{contract, reservation};
pub use crate::storage::{fifo, ring};
pub use crate::wire::header;
