// SPDX-License-Identifier: GPL-2.0

//! `ingress`: packets have crossed the link before they get here, so those that are dropped have
//! used it too.
//!
//! Their time is taken from best effort, which pauses after each packet until the debt is paid.
//! Real-time packets never wait for that, so their deadlines hold as they do without `ingress`.

use super::regulator::Regulator;
use super::Link;
use crate::ledger::Ledger;
use crate::{Bytes, Class, Host, Nanos};
use intime_uapi::stats::Counter;

/// A debt of more of the largest packets than this is forgiven. It comes of a flood, and pausing
/// will not slow that down.
const MOST_OWED: u64 = 64;

/// The link as those who send to us have used it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Ingress {
    line: Regulator,
    owed: Bytes,
}

impl Ingress {
    /// When to ask again, if all that waits is best effort and it has to pause.
    #[inline(never)]
    pub(crate) fn paused_until<H: Host>(
        &mut self,
        ledger: &Ledger<H>,
        now: Nanos,
    ) -> Option<Nanos> {
        let best_effort = ledger.counters(Class::BestEffort).get(Counter::Queued);
        let only = best_effort == ledger.total(Counter::Queued);
        self.line.busy_until(now).filter(|_| only)
    }

    /// Charges for a packet that goes now, with or without `more` behind it, and for drops. Those
    /// add at most half to its cost, so that two thirds of the rate is always delivered.
    #[inline(never)]
    pub(crate) fn charge<H: Host>(
        &mut self,
        ledger: &mut Ledger<H>,
        link: &Link,
        wire: Bytes,
        now: Nanos,
        more: bool,
    ) {
        self.owed = (self.owed + ledger.take_wasted()).min(link.longest.times(MOST_OWED));
        // What goes during a pause does not lengthen it.
        let paid = match self.line.busy_until(now) {
            Some(_) => Bytes::ZERO,
            None => self.owed.min(Bytes(wire.0 / 2)),
        };
        // With nothing waiting, the link has been idle or soon will be.
        self.owed = if more { self.owed - paid } else { Bytes::ZERO };
        self.line.charge(link, wire + paid, now, more);
        ledger.add(Class::BestEffort, Counter::IngressBytes, paid.0);
    }
}
