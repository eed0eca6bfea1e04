// SPDX-License-Identifier: GPL-2.0

//! `ingress`: packets have crossed the link before they get here, so those that are dropped have
//! used it too.
//!
//! Their time is taken from best effort, which pauses after each packet until the debt is paid.
//! Real-time packets never wait for that, so their deadlines hold as they do without `ingress`.
//!
//! Best effort also pauses to leave headroom while a video call runs. A download's bursts queue at
//! the provider, before us, and on a full link they drain so slowly that the call backs off.

use super::regulator::Regulator;
use super::Link;
use crate::ledger::Ledger;
use crate::{Bytes, Class, Host, Nanos};
use intime_uapi::stats::Counter;

/// A debt of more of the largest packets than this is forgiven. It comes of a flood, and pausing
/// will not slow that down.
const MOST_OWED: u64 = 64;

/// A call runs for this long after its last packet: longer than one with a still picture is silent.
const CALL_SILENCE: Nanos = Nanos::from_millis(1_000);

/// The link as those who send to us have used it.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Ingress {
    line: Regulator,
    owed: Bytes,
    call_until: Nanos,
    /// When the headroom that has been left is used up.
    headroom_until: Nanos,
}

impl Ingress {
    /// Notes that a video call is running.
    #[inline]
    pub(crate) fn note_call(&mut self, now: Nanos) {
        self.call_until = now + CALL_SILENCE;
    }

    /// When to ask again, if all that waits is best effort and it has to pause.
    pub(crate) fn paused_until<H: Host>(
        &mut self,
        ledger: &Ledger<H>,
        now: Nanos,
    ) -> Option<Nanos> {
        let best_effort = ledger.counters(Class::BestEffort).get(Counter::Queued);
        let only = best_effort == ledger.total(Counter::Queued);
        self.line.busy_until(now).filter(|_| only)
    }

    /// Charges for a packet that goes now, with or without `more` behind it, and for drops and
    /// headroom. Those add at most half to its cost, so that two thirds of the rate is always delivered.
    pub(crate) fn charge<H: Host>(
        &mut self,
        ledger: &mut Ledger<H>,
        link: &Link,
        (class, wire): (Class, Bytes),
        now: Nanos,
        more: bool,
    ) {
        self.owed = (self.owed + ledger.take_wasted()).min(link.longest.times(MOST_OWED));
        // What goes during a pause does not lengthen it.
        let most = match self.line.busy_until(now) {
            Some(_) => Bytes::ZERO,
            None => Bytes(wire.0 / 2),
        };
        let paid = self.owed.min(most);
        let is_due =
            class == Class::BestEffort && (self.headroom_until..self.call_until).contains(&now);
        let mut unused = Bytes::ZERO;
        if let Some(pace) = link.headroom.filter(|_| is_due) {
            unused = most - paid;
            let earliest = now - pace.time(link.longest);
            self.headroom_until = self.headroom_until.max(earliest) + pace.time(unused);
        }
        // With nothing waiting, the link has been idle or soon will be.
        self.owed = if more { self.owed - paid } else { Bytes::ZERO };
        self.line.charge(link, wire + paid + unused, now, more);
        ledger.add(Class::BestEffort, Counter::IngressBytes, paid.0);
    }
}
