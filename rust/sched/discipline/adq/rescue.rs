// SPDX-License-Identifier: GPL-2.0

//! Keeps a greedy flow from taking the single contract from the others.
//!
//! The contract's bucket judges first, so traffic that keeps the contract as a whole is never
//! demoted. A packet that it refuses is conformant all the same if its flow keeps to an equal part
//! of the contract. It overdraws the bucket, and the greedy flows wait for that to be paid.
//!
//! Every flow is modest at its first packet. So the first few rescues are a gift that the bucket
//! does not see, and traffic in which all flows are greedy is metered exactly as in the paper.

use super::single::Single;
use crate::classify::sorter::{Sorted, Sorter};
use crate::meter::hosts::Hosts;
use crate::meter::{Bucket, Meter};
use crate::wire::transport::Headers;
use crate::{Bytes, Class, Context, Host, Nanos, Note, Rate};

/// Flows are followed from when the bucket is half empty, and for this long after. While it is
/// nearly full, a packet costs no look-up.
const WATCH: Nanos = Nanos::from_millis(2_000);

/// The gifts come to this many of the largest packets at once, and to one part in so many of `rate`.
const GIFT_PACKETS: u64 = 32;
const GIFT_PARTS: u64 = 100;

/// Whether flows are being followed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Watch {
    until: Nanos,
    gifts: Bucket,
}

impl Watch {
    pub(super) fn new(rate: Rate, largest: Bytes) -> Self {
        let rate = rate.scaled(1, GIFT_PARTS).max(Rate(1));
        Self {
            until: Nanos::ZERO,
            gifts: Bucket::new(rate, largest.times(GIFT_PACKETS)),
        }
    }

    pub(super) fn take_over(&mut self, old: &Self) {
        self.until = old.until;
        // That is when it last saw a packet that could have needed a gift.
        self.gifts.take_over(&old.gifts, old.until - WATCH);
    }

    /// Whether to follow the flow of a metered packet, which is now of this class.
    #[inline(always)]
    pub(super) fn is_on(&mut self, class: Class, meter: &Meter, now: Nanos) -> bool {
        if class != Class::Conformant || meter.is_low(now) {
            self.until = now + WATCH;
        }
        now < self.until
    }
}

/// The parts of the discipline that a followed packet passes.
pub(super) struct Rescue<'a, H: Host> {
    pub(super) queues: &'a Single<H>,
    pub(super) watch: &'a mut Watch,
    pub(super) flows: &'a mut Sorter<H>,
    pub(super) hosts: &'a mut Hosts<H>,
    pub(super) meter: &'a mut Meter,
}

impl<H: Host> Rescue<'_, H> {
    /// Counts a metered packet against its flow, and says whether that made it conformant.
    #[inline(never)]
    pub(super) fn judge(
        self,
        packet: &mut H::Packet,
        note: Note,
        mut sorted: Sorted,
        headers: &impl Headers<H::Packet>,
        cx: &Context<'_, H>,
    ) -> Option<bool> {
        self.flows.follow(packet, &mut sorted, headers, cx.now);
        let (flow, record) = self.flows.get_mut(sorted.slot?)?;
        let claim = self
            .hosts
            .claim(flow.host, &mut flow.account, note.wire, cx.now);
        let modest = claim.ok()?.0.observe();
        if note.class == Class::Conformant {
            return Some(false);
        }
        let has_time = |more| self.queues.has_time_for(note.wire, more, cx.link);
        let mut gifts = self.watch.gifts;
        let rescued = if !modest {
            false
        } else if !gifts.take(note.wire, cx.now) {
            has_time(Nanos::ZERO) && self.meter.overdraw(note.wire, cx.now)
        } else {
            // The tokens that are left may be spent at once.
            let given = has_time(self.meter.credit(cx.now));
            if given {
                self.watch.gifts = gifts;
            }
            given
        };
        record.excess = record.excess.wrapping_add((!rescued).into());
        Some(rescued)
    }
}
