// SPDX-License-Identifier: GPL-2.0

//! The regulator, which lets a packet go once the one before it has left the link.
//!
//! A timer costs as much as all else that a packet needs. So where super-packets may stay whole, single
//! packets may go together as a *train*, which keeps the link busy for no longer than one of those.

use crate::link::Link;
use crate::units::Mark;
use crate::{Bytes, Nanos};

/// How much lost time is made up. Timers fire late, and without making up for it the rate would
/// fall short; but all that is made up after a stall queues in the modem, out of our reach.
pub const CATCH_UP: Nanos = Nanos::from_millis(1);

/// The regulator.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Regulator {
    /// When the last bit sent so far leaves the link.
    free: Mark,
    /// Whether a packet has been waiting for that moment. An idle link earns no credit.
    wanted: bool,
    /// When the last train began.
    train_began: Nanos,
}

impl Regulator {
    /// When the last bit sent so far leaves the link.
    #[inline]
    pub(crate) fn free(&self) -> Nanos {
        self.free.time()
    }

    /// When to ask again, if a packet may not go now.
    #[inline]
    pub(crate) fn busy_until(&mut self, now: Nanos) -> Option<Nanos> {
        let busy = now < self.free.time();
        self.wanted |= busy;
        busy.then_some(self.free.time())
    }

    /// When a packet that is handed over now would start, if it `may_join` a train that has room for it.
    /// Otherwise `now`.
    #[inline]
    pub(crate) fn next_start(&mut self, link: &Link, may_join: bool, now: Nanos) -> Nanos {
        let free = self.free.time();
        if free <= now {
            self.train_began = now;
        } else if free <= self.train_began + link.train && may_join {
            return free;
        }
        now
    }

    /// Charges for a packet that goes now, with or without `more` behind it.
    #[inline]
    pub(crate) fn charge(&mut self, link: &Link, wire: Bytes, now: Nanos, more: bool) {
        let earliest = if self.wanted { now - CATCH_UP } else { now };
        self.free = self.free.not_before(earliest).after(link.pace(), wire);
        self.wanted = more;
    }

    /// Notes that the link was free and nothing could be sent.
    #[inline]
    pub(crate) fn rest(&mut self) {
        self.wanted = false;
    }
}
