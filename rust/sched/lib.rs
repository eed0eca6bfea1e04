// SPDX-License-Identifier: GPL-2.0

//! Packet schedulers, written once and run in two places: the kernel and the simulator.
//!
//! ```text
//! packet -> classifier -> meter -> discipline (queues, scheduler) -> regulator -> device
//!           classify/     meter/   discipline/, storage/              link/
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

pub mod classify;
mod discipline;
mod fq;
mod host;
pub mod ledger;
pub mod link;
pub mod meter;
mod pipeline;
mod random;
mod setup;
mod storage;
pub mod units;
pub mod wire;

pub use classify::classifier;
pub use discipline::{adq, drrpp, rio, ticket};
#[cfg(feature = "heap")]
pub use host::heap;
pub use link::regulator;
pub use meter::{contract, reservation};
pub use storage::{fifo, ring};
pub use wire::header;

pub use classify::sorter::{Asked, Sorted};
pub use discipline::{Arrival, Context, Discipline, Next, Rejected};
pub use host::class::{Cause, Class, Named, PerClass};
pub use host::{Bin, Home, Host, List, Note, OutOfMemory, Packet};
pub use link::Device;
pub use pipeline::{Ask, Pipeline, Poll};
pub use setup::{Configure, Plan, Refusal, Setup, Stages};
pub use units::{Bytes, Nanos, Rate};
