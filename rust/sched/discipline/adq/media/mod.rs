// SPDX-License-Identifier: GPL-2.0

//! The media scheduler, which is `adq`'s default. In order of service:
//!
//! 1. The *light* lane: flows that build no queue, marked or not, within `delay`.
//! 2. Video within its flow's part, by age, within `video_delay`. What keeps to its floor or its
//!    reservation is in the *assured* lane, and the rest waits in its call's own queue.
//! 3. Best effort, and by `share` video beyond its part. Neither leaves the link idle.
//!
//! A packet passes `sort` and `listen` for its class, `admit` or `sparse` for its lane, and `serve` to leave. They
//! work on the `lanes`, the calls' `queues`, the `parts` of hosts and flows, and the `split` with best effort.

mod admit;
mod call;
mod lanes;
mod listen;
mod params;
mod parent;
mod parts;
mod queues;
mod serve;
mod sort;
mod sparse;
mod split;
mod tag;
mod verdict;

pub(super) use params::Params;

use crate::classify::flows::{FlowTable, State};
use crate::classify::pictures::Sources;
use crate::classify::rhythm::Rhythms;
use crate::meter::conduct::Conduct;
use crate::storage::boxed::{Boxed, Vacant};
use crate::storage::roster::Roster;
use crate::storage::table::Slot;
use crate::{Bytes, Context, Host, List, Nanos, OutOfMemory, Packet};
use call::Calls;
use lanes::Lanes;
use parts::Parts;
use queues::Queues;
use split::Split;
use tag::{Lane, Tag};

/// How many flows are remembered: one for each of 1000 hosts, and half as many again.
const FLOWS: u16 = 1536;
const _: () = assert!(FLOWS as u32 <= tag::SLOTS);

/// The scheduler's state. Its settings are the [`Params`] that each call is given.
pub(super) struct Media<H: Host> {
    pub(super) flows: Calls<H>,
    sources: Sources<H>,
    rhythms: Rhythms<H>,
    /// The conduct of best-effort flows, which is followed while there is video for them to pass.
    sparse: Roster<H, Conduct>,
    parts: Parts<H>,
    lanes: Lanes<H>,
    queues: Queues<H>,
    split: Split,
    /// Until then, there may be video.
    video_until: Nanos,
    /// Until then, best effort may hold packets of flows that found no entry.
    full_until: Nanos,
    /// The steps that dequeues have taken, and then paused.
    steps: u16,
}

impl<H: Host> Media<H> {
    /// Not inlined, for the stack's sake.
    #[inline(never)]
    pub(super) fn new(params: &Params) -> Result<Boxed<H, Self>, OutOfMemory> {
        let room = Vacant::new()?;
        let (flows, parts) = (FlowTable::new(FLOWS)?, Parts::new()?);
        let rosters = (Sources::new()?, Rhythms::new()?, Roster::new()?);
        let queues = Queues::new(FLOWS, params)?;
        Ok(Self::assemble(room, flows, rosters, parts, queues, params))
    }

    /// Not inlined, so that the whole is not on the stack while anything allocates.
    #[inline(never)]
    fn assemble(
        room: Vacant<H, Self>,
        flows: Calls<H>,
        (sources, rhythms, sparse): (Sources<H>, Rhythms<H>, Roster<H, Conduct>),
        parts: Parts<H>,
        queues: Queues<H>,
        params: &Params,
    ) -> Boxed<H, Self> {
        room.fill(Self {
            flows,
            sources,
            rhythms,
            sparse,
            parts,
            lanes: Lanes::default(),
            queues,
            split: Split::new(params),
            video_until: Nanos::ZERO,
            full_until: Nanos::ZERO,
            steps: 0,
        })
    }

    /// Takes new settings. Every debt stands, and every packet stays where it is.
    pub(super) fn retune(&mut self, params: &Params) {
        self.queues.retune(params);
        self.split.share.retune(&params.share);
    }

    /// Notes that a flow has packets in best effort, which must not overtake its others.
    pub(super) fn relegate(&mut self, params: &Params, slot: Slot) {
        if let Some(flow) = self.flows.flow(slot) {
            flow.relegated = true;
            self.make_way(params, slot);
        }
    }

    /// Sends what a flow has queued before what it now sends as best effort.
    #[cold]
    fn make_way(&mut self, params: &Params, slot: Slot) {
        if let Some(flow) = self.flows.flow(slot).filter(|flow| flow.state.is_pinned()) {
            self.split.hold(flow.seen + params.video_delay);
            self.queues.hurry(slot, flow, flow.seen);
        }
    }

    #[inline]
    pub(super) fn best_effort_sent(&mut self, wire: Bytes) {
        self.split.best_effort_sent(wire);
    }

    /// Queues a packet of another scheduler's, ahead of all that comes later.
    pub(super) fn adopt(&mut self, mut packet: H::Packet) {
        packet.set_order(Tag::plain(Lane::Light, false).encode());
        self.lanes.light.push(packet);
    }

    /// Gives up a packet if the calls' queues hold more memory than their `rival`. It is of the flow
    /// that has the longest to wait for its part.
    pub(super) fn evict(&mut self, rival: Bytes, _: &Context<'_, H>) -> Option<H::Packet> {
        (self.queues.memory > rival).then(|| self.pop_last())?
    }

    fn pop_last(&mut self) -> Option<H::Packet> {
        let slot = self.queues.last()?;
        let call = &mut self.flows.flow(slot)?.state;
        let packet = self.queues.pop(slot, call)?;
        call.pictures.spoil(Tag::of(&packet.note()).picture());
        Some(packet)
    }

    /// Gives up the packets in an order that keeps each flow's.
    pub(super) fn drain(&mut self) -> Option<H::Packet> {
        let packet = self.lanes.light.pop().or_else(|| self.pop_assured());
        packet.or_else(|| self.pop_last())
    }
}
