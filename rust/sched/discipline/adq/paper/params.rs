// SPDX-License-Identifier: GPL-2.0

//! The settings of the paper's scheduler.

use super::super::share::Share;
use super::queues::Scheduler;
use super::scf::{self, Scf};
use crate::classify::isolation::Isolation;
use crate::meter::contract::{Contract, JITTER};
use crate::meter::floor::Floors;
use crate::meter::reservation::{Grant, Room};
use crate::units::{fraction_of, Pace};
use crate::{Bytes, Home, Nanos, Rate, Refusal, Setup};

/// The settings.
#[derive(Clone, Debug)]
pub(in super::super) struct Params {
    pub(super) contract: Contract,
    pub(super) scheduler: Scheduler,
    pub(super) ordered: bool,
    /// Which address is the host, if hosts count.
    pub(super) home: Option<Home>,
    pub(super) largest: Bytes,
    /// The most that the excess queue holds. No more could be sent in time.
    pub(super) excess_limit: Bytes,
    pub(super) floors: Floors,
    /// How long the bursts of all reservations take to send.
    pub(super) reserved: Nanos,
    bandwidth: Rate,
    pace: Pace,
    /// The longest queue that a promoted packet may end.
    longest_queue: Nanos,
    /// `rate`, in parts of 2^64 of the link.
    load: u64,
}

impl Params {
    pub(in super::super) fn new(
        setup: &mut Setup<'_>,
        share: u64,
        joint: bool,
        ordered: bool,
    ) -> Result<Self, Refusal> {
        let contract = Contract::admit(setup, if joint { 1 } else { scf::BLOCKERS })?;
        let home = Isolation::new(setup).home();
        let link = &setup.stages.link;
        Ok(Self {
            contract,
            scheduler: match joint {
                true => Scheduler::Joint(Share::new(share, link.longest)),
                false => Scheduler::Scf(Scf::new(&contract, share, link)),
            },
            ordered,
            home,
            largest: link.largest,
            excess_limit: link.bandwidth.bytes(contract.budget) + link.largest,
            floors: Floors::new(contract.rate, Rate::ZERO, contract.burst),
            reserved: Nanos::ZERO,
            bandwidth: link.bandwidth,
            pace: link.pace(),
            longest_queue: contract.budget - link.blocking,
            load: Bytes(u64::MAX).scaled(contract.rate.0, link.bandwidth.0).0,
        })
    }

    /// What reservations may take: their bursts come out of the time for which packets are held back.
    /// ScfQueue has no such time to give.
    pub(in super::super) fn room(&self) -> Room {
        let rate = self.contract.rate;
        Room {
            bandwidth: self.bandwidth,
            packet: self.largest,
            most: match self.scheduler {
                Scheduler::Joint(_) => Grant {
                    rate,
                    burst: self.bandwidth.bytes(self.contract.hold) - rate.bytes(JITTER),
                },
                Scheduler::Scf(_) => Grant::default(),
            },
        }
    }

    /// Keeps this much for all reservations together.
    pub(in super::super) fn reserve(&mut self, total: Grant) {
        self.reserved = self.bandwidth.time(total.burst + total.rate.bytes(JITTER));
        self.floors = Floors::new(self.contract.rate, total.rate, self.contract.burst);
    }

    /// Whether so many conformant bytes would be on time if none were held back, and so would those
    /// for which the contract has earned tokens in the time `saved`.
    #[inline]
    pub(super) fn has_time_for(&self, queued: Bytes, saved: Nanos) -> bool {
        let saved = Nanos(fraction_of(saved.0, self.load));
        self.pace.time(queued) + saved + self.reserved <= self.longest_queue
    }
}
