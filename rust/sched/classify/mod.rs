// SPDX-License-Identifier: GPL-2.0

//! The first stage: what a packet is, and which class it asks for.

pub mod classifier;
pub mod detect;
pub mod isolation;
pub(crate) mod pictures;
mod ports;
pub(crate) mod sorter;

pub use crate::wire::{ack, header, signs, transport};
