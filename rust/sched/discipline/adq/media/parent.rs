// SPDX-License-Identifier: GPL-2.0

//! A token bucket that several flows or hosts share, in one of two ways.
//!
//! *By delay.* When it runs out, the flows that are above their floors wait for it. Calls that adapt
//! then slow down by just as much as is needed, and none finds its part cut at a stroke.
//!
//! *By price*, once a flow has not slowed down and has lost a picture. Each then waits only for its
//! own bucket, and the parent's debt sets how many tokens a byte costs. That price doubles at even
//! steps of the debt, until every child has just an equal part. So it settles where the greedy
//! together take what the modest leave, which is max-min fairness.
//!
//! A packet that goes before the bucket has the tokens *borrows* them. Later packets do not wait
//! for a loan: their delay would stand at the deadline, and a sender hears only a delay that grows.
//! A loan is repaid out of what the children leave unused.

use super::params::Params;
use crate::meter::conduct::SPELL;
use crate::meter::Debt;
use crate::Nanos;

/// A price doubles for each 2^N ticks of debt: about a third of `video_delay`, so that one
/// picture cannot more than double it.
const DOUBLING_TICKS: u32 = 3;
/// Prices have this many bits of fraction.
const FRACTION: u32 = 8;
/// No price doubles more often than it takes to outnumber the flows.
const MOST_DOUBLINGS: u64 = 12;

/// A token bucket that several children share.
#[derive(Default)]
pub(super) struct Parent {
    /// All that has been taken from it.
    pub(super) debt: Debt,
    /// The same without the loan. This is what holds its children back.
    pub(super) due: Debt,
    /// It is shared by price until then.
    priced_until: Nanos,
}

impl Parent {
    /// Has it shared by price for a while. The loan has then been in vain, so all but `video_delay` of
    /// the most that can be lent falls due.
    #[inline]
    pub(super) fn price(&mut self, params: &Params, now: Nanos) {
        if !self.is_priced(now) {
            let called = self.debt.at(now).min(params.loan - params.video_delay);
            self.due.add(called - self.due.at(now), now);
        }
        self.priced_until = now + SPELL;
    }

    #[inline]
    pub(super) fn is_priced(&self, now: Nanos) -> bool {
        now < self.priced_until
    }

    /// What a packet that costs it `cost` costs a child.
    #[inline(always)]
    pub(super) fn price_of(&self, params: &Params, cost: Nanos, now: Nanos) -> Nanos {
        match self.is_priced(now) {
            true => priced(params, cost, self.due.at(now)),
            false => cost,
        }
    }

    /// The debt that a child waits for as if it were its own. Prices alone cannot hold back a crowd
    /// in which each flow sends one packet, so that always includes what is beyond all reason.
    #[inline]
    pub(super) fn shared_debt(&self, params: &Params, is_above_floor: bool, now: Nanos) -> Nanos {
        match is_above_floor && !self.is_priced(now) {
            true => self.due.at(now),
            false => self.due.at(now) - params.most_owed,
        }
    }

    #[inline(always)]
    pub(super) fn charge(&mut self, params: &Params, cost: Nanos, is_loan: bool, now: Nanos) {
        charge(params, &mut self.debt, cost, now);
        if !is_loan {
            charge(params, &mut self.due, cost, now);
        }
    }
}

/// What a packet that costs its parent `cost` costs a child, while the parent owes `debt`.
#[inline(never)]
pub(super) fn priced(params: &Params, cost: Nanos, debt: Nanos) -> Nanos {
    let over = (debt - params.tolerance).times(1 << FRACTION);
    let steps = params.tick.count(over) >> DOUBLING_TICKS;
    let doublings = (steps >> FRACTION).min(MOST_DOUBLINGS) as u32;
    let factor = ((1 << FRACTION) | (steps % (1 << FRACTION))).wrapping_shl(doublings);
    Nanos(cost.times(factor).0 >> FRACTION)
}

/// Adds to a debt. What is far beyond any limit is forgiven, so that it is soon paid.
#[inline(always)]
pub(super) fn charge(params: &Params, debt: &mut Debt, cost: Nanos, now: Nanos) {
    debt.limit(params.most_owed + params.most_owed, now);
    debt.add(cost, now);
}
