// SPDX-License-Identifier: GPL-2.0

//! Keeps a greedy flow from taking the single contract from the others.
//!
//! The contract's bucket judges first, so traffic that keeps the contract as a whole is never
//! demoted. A packet that it refuses is conformant all the same if its flow keeps to an equal part
//! of the contract. It overdraws the bucket, and the greedy flows wait for that to be paid.
//!
//! Every flow is modest at its first packet. So the first few rescues are a gift that the bucket
//! does not see, and traffic in which all flows are greedy is metered exactly as in the paper.

use super::Params;
use crate::classify::flows::{Flow, State};
use crate::meter::census::Census;
use crate::meter::contract::JITTER;
use crate::meter::floor::{FlowAccount, HostAccount};
use crate::meter::{Bucket, Meter};
use crate::storage::table::{Slot, Table};
use crate::{Bytes, Class, Host, Nanos, OutOfMemory, Rate};

/// Flows are followed from when the bucket is half empty, and for this long after: longer than a
/// census remembers them. While it is nearly full, a packet costs no look-up.
const WATCH: Nanos = Nanos::from_millis(2_000);

/// The gifts come to this many of the largest packets at once, and to one part in so many of `rate`.
/// That keeps the paper's experiments within 1% of its figures.
const GIFT_PACKETS: u64 = 32;
const GIFT_PARTS: u64 = 100;

/// How many hosts have an account. Any more share one.
const HOSTS: u16 = 256;

impl State for FlowAccount {
    fn is_pinned(&self) -> bool {
        false
    }
}

/// Who is sending, and what has been given away.
pub(super) struct Rescue<H: Host> {
    watch_until: Nanos,
    gifts: Bucket,
    sending: Census,
    hosts: Table<H, HostAccount>,
}

fn gifts(params: &Params) -> Bucket {
    let rate = params.contract.rate.scaled(1, GIFT_PARTS).max(Rate(1));
    Bucket::new(rate, params.largest.times(GIFT_PACKETS))
}

impl<H: Host> Rescue<H> {
    pub(super) fn new(params: &Params) -> Result<Self, OutOfMemory> {
        Ok(Self {
            hosts: Table::new(HOSTS)?,
            watch_until: Nanos::ZERO,
            gifts: gifts(params),
            sending: Census::default(),
        })
    }

    /// Takes the gifts of `params`, and keeps what it knows.
    pub(super) fn retune(&mut self, params: &Params) {
        self.regift(gifts(params));
    }

    fn regift(&mut self, mut gifts: Bucket) {
        // That is when it last saw a packet that could have needed a gift.
        gifts.take_over(&self.gifts, self.watch_until - WATCH);
        self.gifts = gifts;
    }

    pub(super) fn take_over(&mut self, old: &mut Self) {
        core::mem::swap(self, old);
        self.regift(old.gifts);
    }

    /// Whether to follow the flow of a metered packet, which is now of this class.
    #[inline]
    pub(super) fn is_watching(&mut self, class: Class, meter: &Meter, now: Nanos) -> bool {
        if class != Class::Conformant || meter.is_low(now) {
            self.watch_until = now + WATCH;
        }
        now < self.watch_until
    }

    /// Counts a packet against its flow's floor, and says whether the flow keeps to that and has
    /// rivals.
    pub(super) fn is_modest(
        &mut self,
        params: &Params,
        flow: &mut Flow<FlowAccount>,
        wire: Bytes,
        now: Nanos,
    ) -> bool {
        let silent = |host: &HostAccount| (!host.is_sending(now)).then_some(());
        let slot = (self.hosts.find(flow.host)).or_else(|| self.hosts.claim(flow.host, silent));
        let Some(host) = self.hosts.get_mut(slot.unwrap_or(Slot::COMMON)) else {
            return false;
        };
        let (floors, crowd) = (
            &params.floors,
            host.count(&mut self.sending, &mut flow.state, now),
        );
        let cost = floors.pace.time(wire).times(crowd.parts());
        let owed = floors.charge(&mut flow.state, crowd, cost, now);
        crowd.parts() > 1 && owed <= floors.depth - cost + JITTER
    }

    /// Whether a modest flow's packet can be conformant, behind so many bytes that are.
    pub(super) fn admits(
        &mut self,
        params: &Params,
        meter: &mut Meter,
        queued: Bytes,
        wire: Bytes,
        now: Nanos,
    ) -> bool {
        let mut gifts = self.gifts;
        if !gifts.take(wire, now) {
            return params.has_time_for(queued + wire, Nanos::ZERO) && meter.overdraw(wire, now);
        }
        // The tokens that are left may be spent at once.
        let given = params.has_time_for(queued + wire, meter.credit(now));
        if given {
            self.gifts = gifts;
        }
        given
    }
}
