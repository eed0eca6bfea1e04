// SPDX-License-Identifier: GPL-2.0

//! The first stage: what a packet is, and which class it asks for.

pub mod ack;
pub(crate) mod class;
pub mod classifier;
pub mod detect;
pub mod header;
pub mod isolation;
pub(crate) mod pictures;
mod ports;
pub mod signs;
pub(crate) mod sorter;
pub mod transport;
