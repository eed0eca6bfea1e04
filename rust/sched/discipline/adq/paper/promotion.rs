// SPDX-License-Identifier: GPL-2.0

//! Keeps a greedy flow from taking the single contract from the others.
//!
//! The contract's bucket judges first, so traffic that keeps the contract as a whole is never
//! demoted. A packet that it refuses is conformant all the same if its flow keeps to an equal part
//! of the contract. It overdraws the bucket, and the greedy flows wait for that to be paid.
//!
//! Every flow is modest at its first packet. So the first few promotions come out of a spare
//! bucket, and traffic in which all flows are greedy is metered exactly as in the paper.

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

/// The spare bucket holds this many of the largest packets: the first of so many flows. It fills at
/// one part in so many of `rate`, so conformant traffic stays within 1% of the contract.
const SPARE_PACKETS: u64 = 32;
const SPARE_PARTS: u64 = 100;

/// How many hosts have an account. Any more share one.
const HOSTS: u16 = 256;

impl State for FlowAccount {
    fn is_pinned(&self) -> bool {
        false
    }
}

/// Who is sending, and what has been given away.
pub(super) struct Promotion<H: Host> {
    watch_until: Nanos,
    spare: Bucket,
    sending: Census,
    hosts: Table<H, HostAccount>,
}

fn spare(params: &Params) -> Bucket {
    let rate = params.contract.rate.scaled(1, SPARE_PARTS).max(Rate(1));
    Bucket::new(rate, params.largest.times(SPARE_PACKETS))
}

impl<H: Host> Promotion<H> {
    pub(super) fn new(params: &Params) -> Result<Self, OutOfMemory> {
        Ok(Self {
            hosts: Table::new(HOSTS)?,
            watch_until: Nanos::ZERO,
            spare: spare(params),
            sending: Census::default(),
        })
    }

    /// Takes the spare of `params`, and keeps what it knows.
    pub(super) fn retune(&mut self, params: &Params) {
        self.set_spare(spare(params));
    }

    fn set_spare(&mut self, mut spare: Bucket) {
        // That is when it last saw a packet that could have needed it.
        spare.take_over(&self.spare, self.watch_until - WATCH);
        self.spare = spare;
    }

    pub(super) fn take_over(&mut self, old: &mut Self) {
        core::mem::swap(self, old);
        self.set_spare(old.spare);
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
        let slot = (self.hosts.find(flow.host)).or_else(|| self.hosts.insert(flow.host, silent));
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
        let mut spare = self.spare;
        if !spare.take(wire, now) {
            return params.has_time_for(queued + wire, Nanos::ZERO) && meter.overdraw(wire, now);
        }
        // The tokens that are left may be spent at once.
        let given = params.has_time_for(queued + wire, meter.credit(now));
        if given {
            self.spare = spare;
        }
        given
    }
}
