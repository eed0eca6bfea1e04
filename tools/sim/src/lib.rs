// SPDX-License-Identifier: GPL-2.0

//! Runs the kernel's schedulers in user space, on a virtual clock.
//!
//! ```
//! use intime_sched::Class;
//! use intime_sim::{simulate, sources, Settings};
//!
//! let settings = Settings::default();
//! let traffic = ["constant rate 80kbit size 200 dscp EF", "tcp flows 4"];
//! let report = simulate("adq bandwidth 5mbit", sources(&traffic, &settings)?, &settings)?;
//! let voice = report.class(Class::Conformant);
//! assert_eq!((voice.sent.packets, voice.late), (500, 0));
//! # Ok::<(), intime_sim::Error>(())
//! ```
//!
//! [`run`] does the same for any [`Discipline`](intime_sched::Discipline), registered or not.

#![forbid(unsafe_code)]

pub mod baseline;
mod by_hand;
#[cfg(feature = "call")]
mod call;
mod calls;
mod capture;
mod delays;
mod engine;
mod grammar;
mod head;
mod json;
mod line;
pub mod plot;
mod qdiscs;
mod recorder;
mod report;
mod reserved;
mod responsive;
pub mod source;
mod table;
mod timeline;

pub use calls::Call;
pub use capture::Capture;
pub use delays::Delays;
pub use engine::{run, Progress, Settings, Sim, Tag};
pub use grammar::{sources, HELP};
pub use head::Head;
pub use intime_traffic::Error;
pub use line::{Line, LineReport, Trace};
pub use qdiscs::{each_discipline, help, simulate, simulate_on, Visitor};
pub use report::{Count, Pictures, Reception, Report, SourceReport, Tally};
pub use reserved::reserve;
pub use source::Source;
