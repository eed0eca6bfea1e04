// SPDX-License-Identifier: GPL-2.0

//! The qdiscs, and the options that each takes.

use crate::Attr::{self, *};

/// A kind of qdisc.
#[derive(Debug, PartialEq, Eq)]
pub struct Kind {
    /// The name that `tc` knows it by.
    pub name: &'static str,
    /// Its options, besides the [`COMMON`] ones.
    pub own: &'static [Attr],
    /// The names of classes `:1` to `:3`, in statistics.
    pub classes: [&'static str; 3],
}

/// The options of every qdisc.
pub const COMMON: &[Attr] = &[
    Bandwidth, Shaped, Overhead, Mpu, Framing, Realtime, Excess, Fwmark, Memlimit,
];

/// The usual names of the classes.
pub const CLASSES: [&str; 3] = ["conformant", "excess", "besteffort"];

/// Active Drop Queue.
#[rustfmt::skip]
pub const ADQ: Kind = Kind {
    name: "adq",
    own: &[
        Delay, LeastDelay, Rate, RatePercent, Burst, Share, Scheduler, Ordered, BestEffort,
        Peakrate, Meter, Remark, VideoDelay, Detect,
        Isolate, Nat, Background, Rtt, AckFilter, Ingress, Wash, SplitGso, CallRate,
    ],
    classes: CLASSES,
};

/// TICKET.
#[rustfmt::skip]
pub const TICKET: Kind = Kind {
    name: "ticket",
    own: &[
        Delay, LeastDelay, Rate, RatePercent, Burst, Limit, TicketVariant, Peakrate, Meter, Remark,
        Order,
    ],
    classes: CLASSES,
};

/// DRR++. `rate` and `burst` are each flow's contract under `variant drr+`.
#[rustfmt::skip]
pub const DRRPP: Kind = Kind {
    name: "drrpp",
    own: &[
        Quantum, LcQuantum, Flows, DrrVariant, Rate, RatePercent, Burst,
        Isolate, Nat, Background, Rtt, AckFilter, Ingress, Wash,
    ],
    classes: CLASSES,
};

/// RED with three drop precedences.
pub const RIO: Kind = Kind {
    name: "rio",
    own: &[Valve, Rate, RatePercent, Burst, Peakrate, Meter, Remark],
    classes: ["green", "yellow", "red"],
};

/// Every qdisc that the module registers.
pub const ALL: &[&Kind] = &[&ADQ, &TICKET, &DRRPP, &RIO];

impl Kind {
    /// The registered qdisc of this name.
    pub fn named(name: &str) -> Option<&'static Kind> {
        ALL.iter().copied().find(|kind| kind.name == name)
    }

    /// All of its options, in the order they are shown.
    pub fn options(&self) -> impl Iterator<Item = Attr> {
        COMMON.iter().chain(self.own).copied()
    }
}
