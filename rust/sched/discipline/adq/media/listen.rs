// SPDX-License-Identifier: GPL-2.0

//! Makes a flow that cannot be read real-time, for as long as its conduct is a call's.

use super::{Media, Params};
use crate::classify::flows::Finding;
use crate::discipline::News;
use crate::storage::table::Slot;
use crate::{Class, Host, Nanos, Sorted};
use intime_uapi::flows::Why;

impl<H: Host> Media<H> {
    /// Hears a packet that has shown no signs of a call, which may change its class. Its flow has this `hash`.
    #[inline]
    pub(super) fn listen(
        &mut self,
        params: &Params,
        packet: &mut H::Packet,
        hash: u32,
        sorted: &mut Sorted,
        now: Nanos,
    ) -> Option<()> {
        let finding = self.rhythms.hear(hash, packet, now);
        if finding == Finding::NoCall {
            return None;
        }
        let (slot, is_new) = self.flows.enter(hash, now)?;
        let flow = self.flows.flow(slot)?;
        flow.seen = now;
        let queued = flow.state.tail.beyond(flow.state.head);
        let overruns =
            flow.state.is_barred(now) || params.rate_pace.time(queued) > params.video_delay;
        if finding == Finding::Lapsed || overruns && self.rhythms.lapses_for_excess(hash) {
            flow.why = Why::Mark;
            self.give_back(params, packet, slot, sorted, now);
            return None;
        }

        (sorted.class, sorted.why) = (Class::Conformant, Why::Conduct);
        (sorted.slot, sorted.only_if_light) = (Some(slot), false);
        if core::mem::take(&mut flow.relegated) || finding == Finding::Found || is_new {
            flow.evidence.dismiss();
            sorted.news = News::Found;
        }
        Some(())
    }

    /// Gives a flow that has lapsed back to best effort, unless its mark makes it excess.
    #[cold]
    fn give_back(
        &mut self,
        params: &Params,
        packet: &mut H::Packet,
        slot: Slot,
        sorted: &mut Sorted,
        now: Nanos,
    ) {
        if sorted.class == Class::BestEffort || sorted.only_if_light {
            sorted.class = Class::BestEffort;
            self.relegate(params, slot);
            self.keep_behind(packet, now);
        }
    }
}
