// SPDX-License-Identifier: GPL-2.0

//! Each flow's part of `rate`: the speed at which its own queue is served.
//!
//! All real-time traffic has a token bucket that fills at `rate`, and so has each host and each flow.
//! A host's is never faster than its cap: the larger of `call_rate` and its equal part among the
//! hosts that want the link. The first two are a [`Parent`] of those below them.

use super::super::best_effort::Rivals;
use super::call::{Call, Payer};
use super::params::{Params, SPARSE_PARTS};
use super::parent::{charge, priced, Parent};
use crate::classify::flows::Flow;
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
struct Account {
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
    light: Debt,
    floor: HostAccount,
    heavy: Epoch,
}

const _: () = assert!(size_of::<Account>() * HOSTS as usize <= 128 << 10);

/// The accounts of all hosts.
pub(super) struct Parts<H: Host> {
    hosts: Table<H, Account>,
    common: Common,
}

/// What all hosts share.
#[derive(Default)]
struct Common {
    /// For all real-time traffic.
    all: Parent,
    /// For all sparse flows that pass video.
    sparse: Debt,
    sending: Census,
    /// The hosts that have a heavy flow.
    heavy: Census,
}

/// One host's account, and what it shares with the others.
pub(super) struct Part<'a> {
    host: &'a mut Account,
    common: &'a mut Common,
}

/// How a flow could pay for a packet.
#[derive(Clone, Copy)]
pub(super) struct Means {
    /// How long until its part has the tokens.
    pub(super) owed: Nanos,
    /// Whether it may go before that.
    pub(super) can_borrow: bool,
    /// How long its host's delay has been rising.
    rising_for: Nanos,
}

/// One packet of a flow, to be paid for.
#[derive(Clone, Copy)]
pub(super) struct Bill {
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
            common: Common::default(),
        })
    }

    /// The part of the host with this hash. There is always one.
    #[inline(always)]
    pub(super) fn of(&mut self, hash: u32, now: Nanos) -> Option<Part<'_>> {
        let slot = (self.hosts.find(hash)).unwrap_or_else(|| self.open(hash, now));
        Some(Part {
            host: self.hosts.get_mut(slot)?,
            common: &mut self.common,
        })
    }

    #[cold]
    fn open(&mut self, hash: u32, now: Nanos) -> Slot {
        let worth = |host: &Account| (!host.floor.is_sending(now)).then(|| host.sparse.at(now));
        self.hosts.insert(hash, worth).unwrap_or(Slot::COMMON)
    }

    /// Charges for a packet that a reservation has paid for. What that leaves unused serves others.
    #[inline]
    pub(super) fn charge_reserved(&mut self, params: &Params, wire: Bytes, now: Nanos) {
        (self.common.all).charge(params, params.rate_pace.time(wire), false, now);
    }
}

impl Part<'_> {
    /// The host's bucket for its bursts in the light lane.
    #[inline]
    pub(super) fn light(&mut self) -> &mut Debt {
        &mut self.host.light
    }

    /// The bill for a packet of `flow`. A host that floods, by offering more than its cap although it
    /// loses packets for that, shares its equal part with its own best effort.
    #[inline(always)]
    pub(super) fn bill<L>(
        &self,
        params: &Params,
        flow: &Flow<Call<L>>,
        wire: Bytes,
        rivals: impl FnOnce() -> Rivals,
        link: &Link,
        now: Nanos,
    ) -> Bill {
        let (mut cap, mut whole_cap) = (Nanos::ZERO, Nanos::ZERO);
        // What the operator has named has no cap, and a router forwards multicast only if told to.
        let is_capped = flow.why != Why::Rule && !flow.is_multicast;
        if let Some(pace) = params.call_pace.filter(|_| is_capped) {
            let (rivals, least, host) = (rivals(), pace.time(wire), &self.host);
            let wanting = (self.common.heavy.recent(now).max(1)).wrapping_add(rivals.others);
            let equal = link.time(wire).times(wanting);
            let floods = || host.part.is_priced(now) && host.offered.at(now) > params.loan;
            whole_cap = least.min(equal);
            cap = match rivals.own && floods() {
                true => least.min(equal.times(2)),
                false => whole_cap,
            };
        }
        Bill {
            base: params.rate_pace.time(wire),
            floor: params.floors.pace.time(wire),
            cap,
            whole_cap,
        }
    }

    /// Counts an arriving packet, and says whether its flow keeps to its floor.
    #[inline(always)]
    pub(super) fn offer<L>(
        &mut self,
        params: &Params,
        call: &mut Call<L>,
        bill: Bill,
        now: Nanos,
    ) -> bool {
        let (host, common) = (&mut *self.host, &mut *self.common);
        if call.conduct.is_heavy(now) {
            common.heavy.count(&mut host.heavy, now);
        }
        // A host that is within its cap again must soon be seen to be.
        host.offered.limit(params.loan + params.tolerance, now);
        host.offered.add(bill.whole_cap, now);
        let crowd = host.floor.count(&mut common.sending, &mut call.floor, now);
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
    #[inline(always)]
    fn prices(&self, params: &Params, bill: Bill, is_barred: bool, now: Nanos) -> (Nanos, Nanos) {
        let (all, part) = (&self.common.all, &self.host.part);
        // `rate` is never below the floors' rate, so a cost that has no price is within an equal part.
        if !all.is_priced(now) && !part.is_priced(now) {
            let cost = bill.base.max(bill.cap);
            return (cost, cost);
        }
        let within =
            |price: Nanos, equal: Nanos| match is_barred && price > equal + Nanos(equal.0 / 2) {
                true => equal + Nanos(equal.0 / 4),
                false => price.min(equal),
            };
        let crowd = self.host.floor.crowd(&self.common.sending);
        let of_host = all.price_of(params, bill.base, now);
        let of_host = within(of_host, bill.floor.times(crowd.hosts)).max(bill.cap);
        let of_flow = part.price_of(params, of_host, now);
        (of_host, within(of_flow, of_host.times(crowd.flows)))
    }

    /// How long until a flow's part has the tokens for a packet. Its host answers for the common debt
    /// only as far as it is over an equal part.
    #[inline(always)]
    pub(super) fn owed<L>(&self, params: &Params, call: &Call<L>, now: Nanos) -> Nanos {
        let (all, host) = (&self.common.all, &self.host);
        let is_above_floor = call.floor.owed(now) > params.floors.depth;
        let shared = |parent: &Parent| parent.shared_debt(params, is_above_floor, now);
        let inherited = shared(&host.part).max(shared(all).min(host.equal.at(now)));
        (call.part.at(now).max(inherited)).max(all.due.at(now) - params.most_owed)
    }

    /// How a flow could pay for a packet.
    #[inline(always)]
    pub(super) fn means<L>(&self, params: &Params, call: &Call<L>, now: Nanos) -> Means {
        let (common, host) = (self.common.all.debt.at(now), &self.host);
        let own = call.part.at(now).max(host.part.debt.at(now));
        let borrowed = own.max(common.min(host.equal.at(now)));
        Means {
            owed: self.owed(params, call, now),
            can_borrow: borrowed <= params.loan && common <= params.most_owed,
            rising_for: now - host.rising_since,
        }
    }

    /// Learns that a flow of this host has lost a packet for being beyond its part.
    #[inline]
    pub(super) fn enforce(&mut self, params: &Params, now: Nanos) {
        self.common.all.price(params, now);
        self.host.part.price(params, now);
    }

    /// Charges a packet that `arrived` then to its flow's part. What the buckets have earned while
    /// it waited for the link is not lost.
    #[inline(always)]
    pub(super) fn charge<L>(
        &mut self,
        params: &Params,
        call: &mut Call<L>,
        bill: Bill,
        payer: Payer,
        arrived: Nanos,
        now: Nanos,
    ) {
        let (of_host, of_flow) = self.prices(params, bill, call.is_barred(now), now);
        let (host, all) = (&mut *self.host, &mut self.common.all);
        let since = now - (now - arrived).min(params.tolerance);
        // Prices share out what is really taken, so under them a loan is due at once.
        let is_loan = payer != Payer::Part && !all.is_priced(now);
        if !is_loan {
            charge(params, &mut call.part, of_flow, since);
        }
        let paid = (host.part.debt.paid()).max(all.debt.paid().min(host.equal.paid()));
        if payer == Payer::Overdraft {
            host.rising_since = now;
        } else if paid <= since {
            host.rising_since = since;
        }
        all.charge(params, bill.base, is_loan, since);
        host.part.charge(params, of_host, is_loan, since);
        let hosts = self.common.sending.members();
        charge(params, &mut host.equal, bill.floor.times(hosts), since);
        charge(params, &mut host.cap, bill.cap, since);
    }

    /// Whether `share` may pay for a packet: whether the host is within its cap.
    #[inline]
    pub(super) fn is_within_cap(&self, params: &Params, bill: Bill, now: Nanos) -> bool {
        bill.cap == Nanos::ZERO || self.host.cap.at(now) <= params.tolerance
    }

    /// Counts a packet that `share` has paid for against the host's cap.
    #[inline]
    pub(super) fn charge_cap(&mut self, bill: Bill, now: Nanos) {
        self.host.cap.add(bill.cap, now);
    }

    /// Takes a packet, which is `time` long on the link, out of the host's part of what sparse flows
    /// may have. Hosts share that by price too.
    #[inline(always)]
    pub(super) fn take_sparse(&mut self, params: &Params, time: Nanos, now: Nanos) -> bool {
        let (own, all) = (&mut self.host.sparse, &mut self.common.sparse);
        let (cost, owed) = (time.times(SPARSE_PARTS), all.at(now));
        let admitted =
            own.at(now) <= params.tolerance && all.take(cost, params.most_owed.max(cost), now);
        if admitted {
            own.add(priced(params, cost, owed), now);
        }
        admitted
    }
}

impl Means {
    /// How long the packet waits for its part before it borrows, if its deadline allows.
    #[inline]
    pub(super) fn patience(self) -> Nanos {
        Nanos(self.rising_for.0 / RISE_PARTS)
    }
}
