// SPDX-License-Identifier: GPL-2.0

//! Packet schedulers, written once and run in two places: the kernel and the simulator.
//!
//! ```text
//! packet -> classifier -> meter -> discipline (queues, scheduler) -> regulator -> device
//!           classify/     meter/   discipline/, fq/                   link/
//! ```
//!
//! A [`Pipeline`] is all of those stages around one [`Discipline`]. Its [`Host`] supplies packets
//! and storage. Time is an argument and storage is allocated at set-up, so the packet path neither
//! reads a clock nor allocates. Nor does it panic: the lints below keep out indexing and unchecked
//! arithmetic.

#![no_std]
#![forbid(unsafe_code)]
#![cfg_attr(
    not(test),
    deny(
        clippy::arithmetic_side_effects,
        clippy::expect_used,
        clippy::indexing_slicing,
        clippy::panic,
        clippy::unwrap_used
    )
)]

#[cfg(feature = "heap")]
extern crate alloc;

// Each group imports only from those below it: see tests/suite/layers.rs.
mod pipeline;
mod released;

mod discipline;

mod fq;

mod context;
mod setup;

pub mod classify;
pub mod meter;

pub mod link;

pub mod ledger;
pub mod wire;

mod storage;

mod host;
mod refusal;

mod random;

pub mod units;

pub use context::Context;
pub use discipline::{adq, drrpp, rio, ticket};
pub use discipline::{Discipline, Named, Next, Rejected, Sorted};
pub use host::class::{Cause, Class, PerClass};
#[cfg(feature = "heap")]
pub use host::heap;
pub use host::{Bin, Home, Host, List, Note, OutOfMemory, Packet};
pub use link::Device;
pub use pipeline::{Ask, Pipeline, Poll};
pub use refusal::Refusal;
pub use released::*;
pub use setup::{Configure, Plan, Setup, Stages};
pub use units::{Bytes, Nanos, Rate};
