// SPDX-License-Identifier: GPL-2.0

//! The classes that only a flow's past can give: a call is real-time by its signs or its conduct, and
//! neither bulk TCP nor a file on a call's data channel is, however it is marked.

use super::super::config::Search;
use super::call::Entry;
use super::tag::{Lane, Tag};
use super::{Media, Params};
use crate::classify::flows::{Finding, State};
use crate::discipline::News;
use crate::storage::table::Slot;
use crate::wire::signs::Sign;
use crate::wire::transport::{Headers, Transport};
use crate::wire::Parsed;
use crate::{Bytes, Class, Host, Nanos, Packet, Sorted};
use intime_uapi::dscp;
use intime_uapi::flows::Why;

/// A TCP packet of this length is no keystroke: it is above the least MSS (RFC 9293).
const BULK_PACKET: Bytes = Bytes(600);
/// After a pause of ten of CoDel's intervals, best effort holds no packet of a flow.
const BULK_PAUSE: Nanos = Nanos::from_millis(1_000);

impl<H: Host> Media<H> {
    /// Gives a packet its class. If that is best effort, its tag says whether it could be light.
    #[inline(never)]
    pub(in super::super) fn sort(
        &mut self,
        params: &Params,
        search: Search,
        packet: &mut H::Packet,
        sorted: &mut Sorted,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
    ) {
        headers.parse(packet, &mut sorted.parsed);
        let (length, detect) = (packet.length(), search.is_on);
        let is_bulk = sorted.parsed.is_tcp && length >= BULK_PACKET;
        let lane = if is_bulk { Lane::Own } else { Lane::Light };
        sorted.order = Tag::plain(lane, sorted.parsed.is_scalable).encode();
        sorted.only_if_light = sorted.parsed.is_tcp && sorted.reservation.is_none();
        let finds = detect && sorted.class != Class::Conformant;
        if sorted.class == Class::BestEffort
            && sorted.why != Why::Rule
            && params.honours_nqb
            && headers.dscp(packet) == Some(dscp::NQB)
        {
            (sorted.class, sorted.only_if_light) = (Class::Conformant, true);
        }

        let mut known = None;
        let mut hash = || *known.get_or_insert_with(|| headers.table_hash(packet));
        let entry = match sorted.class {
            Class::BestEffort if !detect => return,
            Class::BestEffort => self.flows.suspect(&sorted.parsed, &mut hash, now),
            _ => self.enter(hash(), sorted, now),
        };
        match entry {
            Some((slot, is_new)) => {
                let presume = detect && is_new && search.presumes;
                sorted.slot = Some(slot);
                self.follow(params, length, sorted, finds, presume, now);
            }
            None => sorted.class = Class::BestEffort,
        }
        let is_open = finds && sorted.why != Why::Signs || detect && sorted.only_if_light;
        if sorted.parsed.may_hide_call && is_open {
            let hash = hash();
            self.listen(params, packet, hash, sorted, now);
        }
        let Some((slot, (flow, record))) = sorted
            .slot
            .and_then(|slot| Some((slot, self.flows.get_mut(slot)?)))
        else {
            return;
        };
        Self::conclude(flow, sorted);
        if sorted.class != Class::BestEffort
            && flow.record(record, slot, sorted.why, packet, headers, params.home)
        {
            flow.locate(record, slot, packet, headers, params.home);
        }
    }

    /// Whether a super-packet's segments could be real-time, and so must be judged and paced one by one.
    /// A mark makes no bulk TCP so.
    pub(in super::super) fn could_be_real_time(
        &self,
        packet: &mut H::Packet,
        is_marked: bool,
        headers: &impl Headers<H::Packet>,
    ) -> bool {
        let first_sign = || {
            let (bytes, ip) = headers.open(packet)?;
            let (offset, _) = Transport::after(bytes, ip)?.udp_payload(bytes)?;
            let length = (packet.segment_length()?.0 as usize).checked_sub(offset)?;
            Some(Sign::read(bytes, offset, length))
        };
        let parsed = Parsed::of(packet, headers);
        !parsed.is_tcp && (is_marked || first_sign() != Some(Sign::None))
            || parsed.may_hide_call && self.flows.is_call(headers.table_hash(packet))
    }

    /// The entry of a marked packet's flow. Without a place, the flows that the operator has named
    /// share one, and the others are best effort. Each keeps its order when it does find a place.
    #[inline]
    fn enter(&mut self, hash: u32, sorted: &mut Sorted, now: Nanos) -> Option<(Slot, bool)> {
        let is_named = sorted.why == Why::Rule;
        let shared = Some((Slot::COMMON, false)).filter(|_| is_named);
        if is_named && self.flows.flow(Slot::COMMON)?.state.is_pinned() {
            return self.flows.find(hash).map(|slot| (slot, false)).or(shared);
        }
        let entry = self.flows.enter(hash, now);
        match entry {
            None => self.full_until = now + BULK_PAUSE,
            Some((_, true)) if now < self.full_until => sorted.news = News::Found,
            Some(_) => {}
        }
        entry.or(shared)
    }

    /// Weighs a packet of this `length` for its flow, which may change its class. Only if it `finds`
    /// calls does being one make a flow real-time.
    #[inline]
    fn follow(
        &mut self,
        params: &Params,
        length: Bytes,
        sorted: &mut Sorted,
        finds: bool,
        presume: bool,
        now: Nanos,
    ) -> Option<()> {
        let (slot, parsed) = (sorted.slot?, &sorted.parsed);
        let flow = self.flows.flow(slot)?;
        let pause = now - core::mem::replace(&mut flow.seen, now);
        let (mut finding, mut leaves) = (Finding::NoCall, false);
        if parsed.sign == Sign::None && flow.evidence.is_call() && sorted.why != Why::Rule {
            // Data in a call's flow says nothing against the call once it is best effort.
            let was_light = !flow.state.data.is_heavy(now);
            if !params.light.judge(&mut flow.state.data, length, now) {
                (sorted.class, leaves) = (Class::BestEffort, was_light);
                finding = Finding::Lapsed;
            }
        }
        if finding == Finding::NoCall && parsed.ports.is_some() {
            finding = flow.weigh(parsed.sign, presume, now);
            leaves = finds && finding == Finding::Lapsed;
        }

        if finds && matches!(finding, Finding::Found | Finding::Call) {
            (sorted.class, sorted.why) = (Class::Conformant, Why::Signs);
            sorted.only_if_light = false;
            if core::mem::take(&mut flow.relegated) || finding == Finding::Found {
                sorted.news = News::Found;
            }
        } else if sorted.only_if_light {
            flow.relegated &= pause < BULK_PAUSE;
            flow.relegated |= parsed.is_tcp && length >= BULK_PACKET && !flow.is_call();
            if flow.relegated || slot == Slot::COMMON {
                sorted.class = Class::BestEffort;
                sorted.news = if parsed.is_tcp {
                    News::Bulk
                } else {
                    News::None
                };
            }
        } else if sorted.class != Class::BestEffort && core::mem::take(&mut flow.relegated) {
            sorted.news = News::Found;
        }

        if leaves {
            self.make_way(params, slot);
        }
        if sorted.why == Why::Signs {
            self.flows.note_call(parsed, now);
        }
        Some(())
    }

    /// Draws what follows from the class of a packet whose flow has an entry.
    #[inline]
    fn conclude(flow: &Entry<H>, sorted: &mut Sorted) {
        let adapts = flow.state.pictures.any && flow.is_call() && !flow.is_multicast;
        if adapts && sorted.news == News::None && sorted.class != Class::BestEffort {
            sorted.news = News::VideoCall;
        }
        // Best effort must not overtake what the flow has sent so far.
        if flow.state.is_pinned() || sorted.news == News::Found {
            sorted.order = Tag::plain(Lane::Own, sorted.parsed.is_scalable).encode();
        }
    }
}
