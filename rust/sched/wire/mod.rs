// SPDX-License-Identifier: GPL-2.0

//! Checked views of a packet's bytes. The sender chooses every one of them, so each read can fail.

pub mod ack;
pub mod header;
mod parsed;
pub mod signs;
pub mod transport;
pub mod tunnel;

pub use parsed::Parsed;
