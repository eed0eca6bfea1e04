// SPDX-License-Identifier: GPL-2.0

//! Keeps a greedy flow from taking the single contract from the others.
//!
//! The contract's bucket judges first, so traffic that keeps the contract as a whole is never
//! demoted. A packet that it refuses is conformant all the same if its flow keeps to an equal part
//! of the contract. It overdraws the bucket, and the greedy flows wait for that to be paid.

use super::single::Single;
use crate::classify::sorter::{Sorted, Sorter};
use crate::classify::transport::Headers;
use crate::meter::hosts::Hosts;
use crate::meter::Meter;
use crate::{Class, Context, Host, Nanos, Note};

/// Flows are followed from when the bucket is half empty, and for this long after. While it is
/// nearly full, a packet costs no look-up.
const WATCH: Nanos = Nanos::from_millis(2_000);

/// Whether flows are being followed.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Watch {
    until: Nanos,
}

impl Watch {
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
        let rescued = modest
            && self.queues.has_time_for(note.wire, cx.link)
            && self.meter.overdraw(note.wire, cx.now);
        record.excess = record.excess.wrapping_add((!rescued).into());
        Some(rescued)
    }
}
