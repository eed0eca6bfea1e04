// SPDX-License-Identifier: GPL-2.0

//! Each flow's part of `rate`: the speed at which its own queue is served.
//!
//! All real-time traffic has a token bucket that fills at `rate`, and so has each host and each flow.
//! A host's is never faster than its cap: the larger of `call_rate` and its equal part among the
//! hosts that want the link. The first two are a [`Parent`] of those below them.

use super::super::best_effort::Rivals;
use super::call::{Entry, Payer};
use super::params::{Params, SPARSE_PARTS};
use super::parent::{charge, priced, Parent};
use crate::link::Link;
use crate::meter::census::{Census, Epoch};
use crate::meter::floor::HostAccount;
use crate::meter::Debt;
use crate::storage::table::{Slot, Table};
use crate::{Bytes, Host, Nanos, OutOfMemory};
use intime_uapi::flows::Why;

/// How many hosts have an account: as many as fit in 128 kB. Any more share one.
const HOSTS: u16 = 1488;
/// While it may borrow, a flow's delay rises by at most one part in so many of the time that passes.
/// That is well above the 2.5 to 5% that a browser's controller notices, and leaves the controller
/// the 0.8 s that it takes to act before `video_delay` is used up.
const RISE_PARTS: u64 = 12;

/// A host's token buckets.
#[derive(Default)]
pub(super) struct Account {
    /// For its part of `rate`.
    part: Parent,
    /// For an equal part of it. That says how much of the common debt is this host's doing.
    equal: Debt,
    /// When its flows' delay last began to rise: when it owed nothing, or a packet was almost late.
    rising_since: Nanos,
    /// For its cap. This also counts what `share` has paid for.
    cap: Debt,
    /// The same for all that it has offered.
    offered: Debt,
    /// For its part of what sparse flows may take.
    sparse: Debt,
    /// For its bursts in the light lane.
    pub(super) light: Debt,
    floor: HostAccount,
    heavy: Epoch,
}

const _: () = assert!(size_of::<Account>() * HOSTS as usize <= 128 << 10);

/// The accounts of all hosts.
pub(super) struct Parts<H: Host> {
    hosts: Table<H, Account>,
    /// For all real-time traffic.
    all: Parent,
    /// For all sparse flows that pass video.
    sparse: Debt,
    sending: Census,
    /// The hosts that have a heavy flow.
    heavy: Census,
}

/// How a flow could pay for a packet.
#[derive(Clone, Copy)]
pub(super) struct Means {
    /// How long until its part has the tokens.
    pub(super) owed: Nanos,
    /// Whether it may go before that.
    pub(super) can_borrow: bool,
    /// How long the packet waits for its part before it borrows, if its deadline allows.
    pub(super) patience: Nanos,
    /// Who else would pay, if its part cannot.
    pub(super) spare: Option<Payer>,
}

/// One packet of a flow, to be paid for.
#[derive(Clone, Copy)]
pub(super) struct Bill {
    host: Slot,
    /// What it costs at `rate`, and at its host's floor.
    base: Nanos,
    floor: Nanos,
    /// What it costs at its host's cap, or nothing without one.
    cap: Nanos,
    /// The same if the host's own best effort had no claim on that.
    whole_cap: Nanos,
}

impl<H: Host> Parts<H> {
    pub(super) fn new() -> Result<Self, OutOfMemory> {
        Ok(Self {
            hosts: Table::new(HOSTS)?,
            all: Parent::default(),
            sparse: Debt::default(),
            sending: Census::default(),
            heavy: Census::default(),
        })
    }

    /// The place of a host's account.
    #[inline]
    pub(super) fn host(&mut self, hash: u32, now: Nanos) -> Slot {
        let worth = |host: &Account| (!host.floor.is_sending(now)).then(|| host.sparse.at(now));
        let slot = self.hosts.find(hash);
        (slot.or_else(|| self.hosts.insert(hash, worth))).unwrap_or(Slot::COMMON)
    }

    #[inline]
    pub(super) fn account(&mut self, host: Slot) -> Option<&mut Account> {
        self.hosts.get_mut(host)
    }

    /// The bill for a packet of `flow`. A host that floods, by offering more than its cap although it
    /// loses packets for that, shares its equal part with its own best effort.
    #[inline]
    pub(super) fn bill(
        &mut self,
        params: &Params,
        flow: &Entry<H>,
        wire: Bytes,
        rivals: impl FnOnce() -> Rivals,
        link: &Link,
        now: Nanos,
    ) -> Bill {
        let mut bill = Bill {
            host: self.host(flow.host, now),
            base: params.rate_pace.time(wire),
            floor: params.floors.pace.time(wire),
            cap: Nanos::ZERO,
            whole_cap: Nanos::ZERO,
        };
        // What the operator has named has no cap, and a router forwards multicast only if told to.
        let is_capped = flow.why != Why::Rule && !flow.is_multicast;
        if let Some(pace) = params.call_pace.filter(|_| is_capped) {
            let (rivals, least) = (rivals(), pace.time(wire));
            let wanting = self.heavy.recent(now).max(1).saturating_add(rivals.others);
            let equal = link.time(wire).times(wanting);
            let floods =
                |host: &Account| host.part.is_priced(now) && host.offered.at(now) > params.loan;
            let shares = rivals.own && self.hosts.get(bill.host).is_some_and(floods);
            bill.whole_cap = least.min(equal);
            bill.cap = least.min(equal.times(if shares { 2 } else { 1 }));
        }
        bill
    }

    /// Counts an arriving packet, and says whether its flow keeps to its floor.
    #[inline]
    pub(super) fn offer(
        &mut self,
        params: &Params,
        flow: &mut Entry<H>,
        bill: Bill,
        now: Nanos,
    ) -> bool {
        let (Some(host), call) = (self.hosts.get_mut(bill.host), &mut flow.state) else {
            return false;
        };
        if call.conduct.is_heavy(now) {
            self.heavy.count(&mut host.heavy, now);
        }
        // A host that is within its cap again must soon be seen to be.
        host.offered.limit(params.loan + params.tolerance, now);
        host.offered.add(bill.whole_cap, now);
        let crowd = host.floor.count(&mut self.sending, &mut call.floor, now);
        let cost = (bill.floor.times(crowd.hosts).max(bill.cap)).times(crowd.flows);
        let owed = params.floors.charge(&mut call.floor, crowd, cost, now);
        if crowd.is_latecomer {
            // It pays in advance, or a sender would gain a packet with each new flow.
            let (_, price) = self.prices(params, bill, false, now);
            call.part.add(price, now);
        }
        owed <= params.floors.depth
    }

    /// What a packet costs its host, and its flow. While a debt is well beyond what equal parts need,
    /// a flow that `is_barred` from borrowing pays a quarter more, and so makes good what it took.
    #[inline]
    fn prices(&self, params: &Params, bill: Bill, is_barred: bool, now: Nanos) -> (Nanos, Nanos) {
        let Some(host) = self.hosts.get(bill.host) else {
            return (bill.base, bill.base);
        };
        let within =
            |price: Nanos, equal: Nanos| match is_barred && price > equal + Nanos(equal.0 / 2) {
                true => equal + Nanos(equal.0 / 4),
                false => price.min(equal),
            };
        let crowd = host.floor.crowd(&self.sending);
        let of_host = priced(params, bill.base, self.all.priced_debt(now));
        let of_host = within(of_host, bill.floor.times(crowd.hosts)).max(bill.cap);
        let of_flow = priced(params, of_host, host.part.priced_debt(now));
        (of_host, within(of_flow, of_host.times(crowd.flows)))
    }

    /// How a flow could pay for a packet. Its host answers for the common debt only as far as it is
    /// over an equal part.
    #[inline]
    pub(super) fn means(&self, params: &Params, flow: &Entry<H>, bill: Bill, now: Nanos) -> Means {
        let is_above_floor = flow.state.floor.owed(now) > params.floors.depth;
        let shared = |parent: &Parent| parent.shared_debt(params, is_above_floor, now);
        let own = flow.state.part.at(now);
        let Some(host) = self.hosts.get(bill.host) else {
            return Means {
                owed: own.max(shared(&self.all)),
                can_borrow: false,
                patience: Nanos::ZERO,
                spare: None,
            };
        };
        let (equal, common) = (host.equal.at(now), self.all.debt.at(now));
        let inherited = shared(&host.part).max(shared(&self.all).min(equal));
        let borrowed = own.max(host.part.debt.at(now)).max(common.min(equal));
        Means {
            owed: (own.max(inherited)).max(self.all.due.at(now) - params.most_owed()),
            can_borrow: borrowed <= params.loan && common <= params.most_owed(),
            patience: Nanos((now - host.rising_since).0 / RISE_PARTS),
            spare: None,
        }
    }

    /// Learns that a flow of this host has lost a packet for being beyond its part.
    #[inline]
    pub(super) fn enforce(&mut self, params: &Params, bill: Bill, now: Nanos) {
        self.all.price(params, now);
        if let Some(host) = self.hosts.get_mut(bill.host) {
            host.part.price(params, now);
        }
    }

    /// Charges a packet that `arrived` then to its flow's part. What the buckets have earned while
    /// it waited for the link is not lost.
    #[inline]
    pub(super) fn charge(
        &mut self,
        params: &Params,
        flow: &mut Entry<H>,
        bill: Bill,
        payer: Payer,
        arrived: Nanos,
        now: Nanos,
    ) {
        let (of_host, of_flow) = self.prices(params, bill, flow.state.is_barred(now), now);
        let since = arrived.max(now - params.tolerance);
        // Prices share out what is really taken, so under them a loan is due at once.
        let is_loan = payer != Payer::Part && !self.all.is_priced(now);
        if !is_loan {
            charge(params, &mut flow.state.part, of_flow, since);
        }
        let common = self.all.debt.at(since);
        self.all.charge(params, bill.base, is_loan, since);
        if let Some(host) = self.hosts.get_mut(bill.host) {
            let owed = (host.part.debt.at(since)).max(common.min(host.equal.at(since)));
            if payer == Payer::Overdraft {
                host.rising_since = now;
            } else if owed == Nanos::ZERO {
                host.rising_since = since;
            }
            host.part.charge(params, of_host, is_loan, since);
            let hosts = host.floor.crowd(&self.sending).hosts;
            charge(params, &mut host.equal, bill.floor.times(hosts), since);
            charge(params, &mut host.cap, bill.cap, since);
        }
    }

    /// Charges for a packet that a reservation has paid for. What that leaves unused serves others.
    #[inline]
    pub(super) fn charge_reserved(&mut self, params: &Params, wire: Bytes, now: Nanos) {
        self.all
            .charge(params, params.rate_pace.time(wire), false, now);
    }

    /// Whether `share` may pay for a packet: whether its host is within its cap.
    #[inline]
    pub(super) fn is_within_cap(&self, params: &Params, bill: Bill, now: Nanos) -> bool {
        let within = |host: &Account| host.cap.at(now) <= params.tolerance;
        bill.cap == Nanos::ZERO || self.hosts.get(bill.host).is_some_and(within)
    }

    /// Counts a packet that `share` has paid for against its host's cap.
    #[inline]
    pub(super) fn charge_cap(&mut self, bill: Bill, now: Nanos) {
        if let Some(host) = self.hosts.get_mut(bill.host) {
            host.cap.add(bill.cap, now);
        }
    }

    /// Takes a packet, which is `time` long on the link, out of its host's part of what sparse flows
    /// may have. Hosts share that by price too.
    #[inline]
    pub(super) fn take_sparse(
        &mut self,
        params: &Params,
        host: Slot,
        time: Nanos,
        now: Nanos,
    ) -> bool {
        let (cost, owed) = (time.times(SPARSE_PARTS), self.sparse.at(now));
        let host = self.hosts.get_mut(host);
        let Some(host) = host.filter(|host| host.sparse.at(now) <= params.tolerance) else {
            return false;
        };
        let admitted = self.sparse.take(cost, params.most_owed().max(cost), now);
        if admitted {
            host.sparse.add(priced(params, cost, owed), now);
        }
        admitted
    }
}

impl Bill {
    #[inline]
    pub(super) fn host(self) -> Slot {
        self.host
    }
}
