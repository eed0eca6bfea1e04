// SPDX-License-Identifier: GPL-2.0

//! The first stage: what a packet is, and which class it asks for.

pub mod classifier;
pub mod detect;
pub(crate) mod flows;
pub mod isolation;
pub(crate) mod pictures;
mod ports;
pub(crate) mod rhythm;

// Earlier releases had these here.
pub use crate::wire::{ack, header, signs, transport};
