// SPDX-License-Identifier: GPL-2.0

//! Lets best-effort flows that build no queue pass video: games, Wi-Fi calls, DNS and ARP.
//!
//! Without video there is no need, since the flow queues let such a flow go first by themselves.
//! What passes is still best effort, and its host repays it out of its turns there.

use super::super::best_effort::BestEffort;
use super::{Media, Params};
use crate::{Bytes, Context, Host, List, Nanos, Packet};

/// How many of a flow's packets, oldest first, each arrival lets pass. A flow that has once fallen back
/// then gets out again, however slowly best effort is served.
const AT_ONCE: usize = 2;

impl<H: Host> Media<H> {
    /// Finds a place in the light lane for a best-effort packet, if its flow builds no queue.
    #[inline(never)]
    pub(super) fn lets_pass(
        &mut self,
        params: &Params,
        packet: &mut H::Packet,
        best_effort: &mut BestEffort<H>,
        cx: &Context<'_, H>,
    ) -> bool {
        let (wire, hash) = (packet.note().wire, packet.flow_hash());
        let is_light = self
            .sparse
            .enter(hash, cx.now)
            .is_some_and(|flow| params.light.judge(flow, wire, cx.now));
        if !is_light || best_effort.is_background(packet) {
            return false;
        }
        let host = params.home.map_or(0, |home| packet.host_hash(home));
        for _ in 0..AT_ONCE {
            let older = best_effort.oldest_of_flow(packet);
            if !self.take_place(params, host, older.unwrap_or(wire), cx) {
                break;
            }
            best_effort.charge(host, older.unwrap_or(wire));
            match older.and_then(|_| best_effort.take_oldest_of_flow(packet)) {
                Some(older) => self.lanes.light.push(older),
                None => return true,
            }
        }
        false
    }

    /// Keeps a packet's flow from passing, since its own video may still be waiting.
    pub(super) fn keep_behind(&mut self, packet: &mut H::Packet, now: Nanos) {
        if let Some(flow) = self.sparse.enter(packet.flow_hash(), now) {
            flow.blame(now);
        }
    }

    /// On a slow link the lane holds only a packet or two. If it is full, best effort is promised a
    /// turn right after it, in which the flow queues send their sparse flows first.
    #[inline]
    fn take_place(&mut self, params: &Params, host: u32, wire: Bytes, cx: &Context<'_, H>) -> bool {
        let (link, now) = (cx.link, cx.now);
        let Some(mut part) = self.parts.of(host, now) else {
            return false;
        };
        if !part.take_sparse(params, link.time(wire), now) {
            return false;
        }
        let placed = self.lanes.is_roomy(params, link)
            && (self.lanes).take_light(params, part.light(), wire, link, now);
        if !placed {
            self.split.promise_turn();
        }
        placed
    }
}
