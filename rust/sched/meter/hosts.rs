// SPDX-License-Identifier: GPL-2.0

//! The fair meter, with the accounts of the hosts that send real-time packets.

use super::fair::{Claim, Fair, FlowAccount, HostAccount, Terms};
use crate::storage::table::{Slot, Table};
use crate::{Bytes, Cause, Host, Nanos, OutOfMemory};
use core::mem;

/// How many hosts have an account. Any more share one.
const HOSTS: u16 = 256;
/// A host that has been silent for this long is out of every census, and owes next to nothing.
const SILENCE: Nanos = Nanos::from_millis(2_000);

#[derive(Default)]
struct Entry {
    account: HostAccount,
    marks: Marks,
}

/// The buckets that bound a host's light packets, each as the time at which it is full again.
#[derive(Default)]
pub(crate) struct Marks {
    /// For all of them.
    pub(crate) light: Nanos,
    /// For those that jump video which has no time to spare.
    pub(crate) jumps: Nanos,
}

/// The meter and its hosts.
pub(crate) struct Hosts<H: Host> {
    pub(crate) fair: Fair,
    table: Table<H, Entry>,
}

impl<H: Host> Hosts<H> {
    #[inline(never)]
    pub(crate) fn new(terms: Terms) -> Result<Self, OutOfMemory> {
        Ok(Self {
            fair: Fair::new(terms),
            table: Table::new(HOSTS)?,
        })
    }

    /// Brings a packet of this host and flow before the meter. It does not fail: every slot that a
    /// table gives is in it.
    #[inline(always)]
    pub(crate) fn claim<'a>(
        &'a mut self,
        host: u32,
        flow: &'a mut FlowAccount,
        wire: Bytes,
        now: Nanos,
    ) -> Result<(Claim<'a>, &'a mut Marks), Cause> {
        let slot = self.table.find(host);
        let slot = slot.unwrap_or_else(|| self.open(host, now));
        let Entry { account, marks } = self.table.get_mut(slot).ok_or(Cause::Overflow)?;
        Ok((self.fair.claim(account, flow, wire, now), marks))
    }

    #[cold]
    fn open(&mut self, host: u32, now: Nanos) -> Slot {
        let worth = |entry: &Entry| Some(entry.account.seen()).filter(|&seen| now - seen > SILENCE);
        self.table.claim(host, worth).unwrap_or(Slot::COMMON)
    }

    pub(crate) fn take_over(&mut self, old: &mut Self) {
        self.fair.take_over(&old.fair);
        mem::swap(&mut self.table, &mut old.table);
    }
}
