// SPDX-License-Identifier: GPL-2.0

//! Each flow's floor: `rate`, divided by the hosts that are sending, and by its host's flows.
//!
//! The floor is a token bucket of the flow's own, so nothing that others send can empty it. It is
//! charged for all that the flow offers. Reservations take their rates out of the floors.

use super::census::{Census, Epoch};
use super::Debt;
use crate::units::Pace;
use crate::{Bytes, Nanos, Rate};

/// A flow that begins among no more than this many gets its floor at once. Among more it must earn
/// it, or a sender could open a flow for each packet. This many first packets of voice take about
/// `delay` on 10 Mbit/s.
const FEW_FLOWS: u64 = 64;
/// The most that a flow owes beyond its floor's depth: about one epoch of the census.
const MEMORY: Nanos = Nanos::from_millis(500);
/// The floors keep at least one part in so many of `rate`, so that none takes long to fill again.
const LEAST_PART: u64 = 64;

/// A flow's account.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct FlowAccount {
    debt: Debt,
    counted: Epoch,
}

/// A host's account.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct HostAccount {
    flows: Census,
    counted: Epoch,
}

/// Whom a flow shares `rate` with, itself included.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Crowd {
    /// The hosts that are sending.
    pub(crate) hosts: u64,
    /// The flows of its own host.
    pub(crate) flows: u64,
    /// Whether it has just begun among so many that it has to earn its floor.
    pub(crate) is_latecomer: bool,
}

impl FlowAccount {
    /// How far the flow is ahead of its floor.
    #[inline]
    pub(crate) fn owed(&self, now: Nanos) -> Nanos {
        self.debt.at(now)
    }
}

impl HostAccount {
    /// Whether it is among the hosts that are sending.
    #[inline]
    pub(crate) fn is_sending(&self, now: Nanos) -> bool {
        self.counted.is_recent(now)
    }

    /// Counts this host among `hosts`, and a flow among its own, for a packet that arrives now.
    #[inline]
    pub(crate) fn count(
        &mut self,
        hosts: &mut Census,
        flow: &mut FlowAccount,
        now: Nanos,
    ) -> Crowd {
        hosts.count(&mut self.counted, now);
        let is_new = self.flows.count(&mut flow.counted, now);
        let crowd = self.crowd(hosts);
        Crowd {
            is_latecomer: is_new && crowd.parts() > FEW_FLOWS,
            ..crowd
        }
    }

    /// The crowd that its flows were last counted in.
    #[inline]
    pub(crate) fn crowd(&self, hosts: &Census) -> Crowd {
        Crowd {
            hosts: hosts.members(),
            flows: self.flows.members(),
            is_latecomer: false,
        }
    }
}

impl Crowd {
    /// How many floors like the flow's make up all of them.
    #[inline]
    pub(crate) fn parts(self) -> u64 {
        self.hosts.wrapping_mul(self.flows)
    }
}

/// The rate and the depth of all floors together.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Floors {
    pub(crate) pace: Pace,
    pub(crate) depth: Nanos,
}

impl Floors {
    /// The floors that share `burst`, and what is not `reserved` of `rate`.
    pub(crate) fn new(rate: Rate, reserved: Rate, burst: Bytes) -> Self {
        let rate = (rate - reserved).max(rate.scaled(1, LEAST_PART));
        Self {
            pace: rate.pace(),
            depth: rate.time(burst),
        }
    }

    /// Charges a flow the time that its floor takes to earn a packet. Returns what it owed before.
    #[inline]
    pub(crate) fn charge(
        &self,
        flow: &mut FlowAccount,
        crowd: Crowd,
        cost: Nanos,
        now: Nanos,
    ) -> Nanos {
        if crowd.is_latecomer {
            flow.debt.add(self.depth + cost - flow.debt.at(now), now);
        }
        let owed = flow.debt.at(now);
        flow.debt.add(cost, now);
        flow.debt.limit(self.depth.max(cost) + MEMORY, now);
        owed
    }
}
