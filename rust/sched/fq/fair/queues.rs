// SPDX-License-Identifier: GPL-2.0

//! The queues of [`Fair`](super::Fair): a [`Directory`] gives each flow one, and a [`Tier`] decides
//! which of them sends.

use super::super::{Flow, Flows, Quantum, Settings, Tag};
use super::directory::{Directory, HOSTS};
use super::member::Member;
use super::tier::Tier;
use crate::classify::isolation::Isolation;
use crate::random::GOLDEN;
use crate::storage::boxed::{Boxed, Vacant};
use crate::{Bytes, Class, Context, Host, OutOfMemory, Packet};
use core::mem;
use intime_uapi::stats::Counter;

/// The background is sure of one byte in this many that the qdisc sends: about cake's one in 16.
const BACKGROUND_PART: u64 = 20;
/// How many equal shares it has. Hosts whose numbers differ by a multiple of this count as one.
const BACKGROUND_SHARES: u32 = 128;
/// While it gives way its turns are far apart, and CoDel waits as if this many flows took turns.
const BACKGROUND_CROWD: u32 = 12;

/// Conntrack has no entry for a flow that comes from outside until a packet of it has passed us. So
/// the host of a flow with a backlog is looked for again after its first, and at one in this many.
const REVIEW_ONE_IN: u32 = 32;

/// The queues, and who sends next.
pub(super) struct Queues<H: Host> {
    flows: Flows<H>,
    members: H::Array<Member>,
    directory: Directory<H>,
    /// Ordinary best effort, and the background.
    tiers: [Tier<H>; 2],
    /// How many queues hold packets.
    busy: u32,
    isolation: Isolation,
    background: u64,
    patient: bool,
    /// How many bytes the qdisc will have sent when the background's next packet is due.
    due: u64,
    /// Packets evicted from the background, and not yet counted as such.
    evicted: u32,
    /// Steps by [`GOLDEN`], and picks the packets whose host is looked for again.
    review: u32,
}

impl<H: Host> Queues<H> {
    #[inline(never)]
    pub(super) fn boxed(
        queues: u32,
        quantum: Bytes,
        largest: Bytes,
        settings: &Settings,
    ) -> Result<Boxed<H, Self>, OutOfMemory> {
        let (room, quantum) = (Vacant::new()?, Quantum::new(quantum, largest));
        let directory = Directory::new(queues);
        let queues = directory.as_ref().map_err(|_| OutOfMemory)?.queues();
        let flows = Flows::new(queues, settings);
        let members = H::array(queues as usize, Member::default);
        let tier = |shares| Tier::new(shares, quantum, largest);
        let tiers = [tier(HOSTS), tier(BACKGROUND_SHARES)];
        Self::assemble(room, directory, flows, members, tiers, settings)
    }

    /// `?` copies each part. Here those copies are not on the stack while anything allocates.
    #[inline(never)]
    fn assemble(
        room: Vacant<H, Self>,
        directory: Result<Directory<H>, OutOfMemory>,
        flows: Result<Flows<H>, OutOfMemory>,
        members: Result<H::Array<Member>, OutOfMemory>,
        [ordinary, background]: [Result<Tier<H>, OutOfMemory>; 2],
        settings: &Settings,
    ) -> Result<Boxed<H, Self>, OutOfMemory> {
        Ok(room.fill(Self {
            flows: flows?,
            members: members?,
            directory: directory?,
            tiers: [ordinary?, background?],
            busy: 0,
            isolation: settings.isolation,
            background: settings.background,
            patient: settings.patient,
            due: 0,
            evicted: 0,
            review: 0,
        }))
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.busy == 0
    }

    /// How many hosts have packets waiting.
    #[inline]
    pub(super) fn hosts(&self) -> u32 {
        self.directory.active()
    }

    #[inline]
    fn member(&self, flow: Flow) -> Member {
        let member = self.members.get(flow.0 as usize);
        member.copied().unwrap_or_default()
    }

    #[inline(always)]
    pub(super) fn is_background(&self, packet: &H::Packet) -> bool {
        let listed = |dscp: u8| self.background.wrapping_shr(dscp.into()) & 1 != 0;
        self.background != 0 && packet.dscp().is_some_and(listed)
    }

    /// Queues a packet, and keeps the statistics.
    #[inline(never)]
    pub(super) fn enqueue(&mut self, packet: H::Packet, cx: &mut Context<'_, H>) {
        if self.file(packet) {
            cx.count(Class::BestEffort, Counter::Collisions);
        }
        let ledger = &mut *cx.ledger;
        ledger.raise(Class::BestEffort, Counter::MaxHosts, self.hosts().into());
        let evicted = mem::take(&mut self.evicted).into();
        ledger.add(Class::BestEffort, Counter::BackgroundDrops, evicted);
    }

    /// Queues a packet, and says whether its flow has no queue of its own.
    pub(super) fn file(&mut self, mut packet: H::Packet) -> bool {
        let hash = self.isolation.queue_hash(&mut packet);
        let owned = self.directory.owned(&self.flows, hash);
        if let Some(flow) = owned.filter(|&flow| !self.flows.is_free(flow)) {
            self.review = self.review.wrapping_add(GOLDEN);
            let member = self.members.get_mut(flow.0 as usize);
            if member.is_some_and(Member::take_known) || self.review < u32::MAX / REVIEW_ONE_IN {
                self.review_host(flow, &mut packet);
            }
            self.append(flow, packet);
            return false;
        }

        let (host, new_host) = self.directory.enter(self.isolation.share_hash(&mut packet));
        if let Some(tier) = self.tiers.first_mut().filter(|_| new_host) {
            tier.forgive(host);
        }
        let choose = || {
            self.directory
                .choose(&self.flows, &self.members, hash, host)
        };
        let flow = owned.unwrap_or_else(choose);
        let new = self.directory.occupy(&mut self.flows, flow, hash);
        let spare = self.directory.is_spare(flow);
        if spare {
            self.directory.count_stray(hash, 1);
            packet.set_order(Tag::of(&packet.note()).with_hash(hash).encode());
        }
        if !self.flows.is_free(flow) {
            self.append(flow, packet);
            return true;
        }

        let background = self.is_background(&packet);
        if let Some(member) = self.members.get_mut(flow.0 as usize) {
            member.set_owner(host, background);
            member.begin();
        }
        self.busy = self.busy.wrapping_add(1);
        let head = packet.note().wire;
        self.flows.append(flow, packet);
        self.join(flow, (host, background), head, new);
        spare
    }

    /// Gives a queue whose first packet costs `head` to a host, and to its tier.
    #[inline]
    fn join(&mut self, flow: Flow, (host, background): (u16, bool), head: Bytes, new: bool) {
        self.directory.count_held(flow, host, 1);
        if let Some(tier) = self.tiers.get_mut(usize::from(background)) {
            tier.resize(host, self.flows.sizes.of(flow));
            tier.join(&mut self.members, flow, head, new);
        }
    }

    /// Adds a packet to a queue that holds some. To keep a flow in order, it is in the background
    /// only while all of its packets are.
    #[inline(always)]
    fn append(&mut self, flow: Flow, packet: H::Packet) {
        if self.member(flow).is_background() && !self.is_background(&packet) {
            self.reseat(flow, self.member(flow).host(), false);
        }
        let before = self.flows.sizes.of(flow);
        self.flows.append(flow, packet);
        self.resized(flow, before);
    }

    /// Gives a queue that a flow has to itself to the host of this packet, if that is another.
    #[cold]
    fn review_host(&mut self, flow: Flow, packet: &mut H::Packet) {
        let (hash, member) = (self.isolation.share_hash(packet), self.member(flow));
        if self.directory.host(hash) != member.host() && !self.flows.owners.is_shared(flow) {
            let (host, _) = self.directory.enter(hash);
            self.reseat(flow, host, member.is_background());
        }
    }

    /// Moves a queue that holds packets to another host or tier.
    #[cold]
    fn reseat(&mut self, flow: Flow, host: u16, background: bool) {
        let (old, size) = (self.member(flow), self.flows.sizes.of(flow));
        if let Some(tier) = self.tiers.get_mut(usize::from(old.is_background())) {
            tier.resize(old.host(), size.wrapping_neg());
            tier.leave(&mut self.members, flow);
        }
        self.directory.count_held(flow, old.host(), -1);
        if let Some(member) = self.members.get_mut(flow.0 as usize) {
            member.set_owner(host, background);
        }
        let head = self.flows.head(flow).unwrap_or_default();
        self.join(flow, (host, background), head, true);
    }

    /// Keeps the accounts of a queue's host, after the queue has changed from the size `before`.
    #[inline(always)]
    fn resized(&mut self, flow: Flow, before: u32) {
        let member = self.member(flow);
        let (host, background) = (member.host(), member.is_background());
        let size = self.flows.sizes.of(flow);
        if let Some(tier) = self.tiers.get_mut(usize::from(background)) {
            tier.resize(host, size.wrapping_sub(before));
        }
        if size == 0 {
            self.busy = self.busy.wrapping_sub(1);
            self.directory.count_held(flow, host, -1);
        }
    }

    /// The cost of the next packet, if that is a sparse flow's.
    #[inline]
    pub(super) fn sparse_head(&self) -> Option<Bytes> {
        self.flows.head(self.tiers.first()?.sparse()?)
    }

    /// The cost of the next packet, unless the background's turn comes first.
    #[inline]
    pub(super) fn head(&self) -> Option<Bytes> {
        self.flows.head(self.tiers.iter().find_map(Tier::next)?)
    }

    /// Gives a packet unless it is empty: whatever it drops, it keeps one to send.
    #[inline(never)]
    pub(super) fn dequeue(&mut self, cx: &mut Context<'_, H>) -> Option<H::Packet> {
        let [ordinary, behind] = &mut self.tiers;
        let contested = !ordinary.is_empty();
        let sent = || cx.ledger.total(Counter::Bytes);
        let background =
            !behind.is_empty() && (!contested || ordinary.sparse().is_none() && sent() >= self.due);
        let tier = if background { behind } else { ordinary };

        let flow = tier.next()?;
        let member = self.members.get_mut(flow.0 as usize)?;
        let host = member.host();
        member.send();
        let crowd = if self.patient { tier.crowd(host) } else { 0 };
        let crowd = match background && contested {
            true => crowd.max(1).saturating_mul(BACKGROUND_CROWD),
            false => crowd,
        };
        let (before, spare) = (self.flows.sizes.of(flow), self.directory.is_spare(flow));
        let mut taken = 0u64;
        let packet = self.flows.dequeue(flow, crowd, cx, |packet| {
            taken = taken.wrapping_add(packet.segments().into());
            if spare {
                self.directory
                    .count_stray(Tag::of(&packet.note()).hash(), -1);
            }
        })?;
        tier.charge(&self.flows, &mut self.members, flow, packet.note().wire);
        self.resized(flow, before);
        if background {
            self.charge_background(&packet, taken, contested, cx);
        }
        Some(packet)
    }

    /// The background pays nothing for what nobody else wanted, and saves up for one packet at most.
    fn charge_background(
        &mut self,
        packet: &H::Packet,
        taken: u64,
        contested: bool,
        cx: &mut Context<'_, H>,
    ) {
        let (length, segments) = (packet.length(), packet.segments().into());
        let sent = Bytes(cx.ledger.total(Counter::Bytes));
        let start = match contested {
            true => Bytes(self.due).max(sent - cx.link.longest.times(BACKGROUND_PART)),
            false => sent,
        };
        self.due = (start + length.times(BACKGROUND_PART)).0;
        for (counter, amount) in [
            (Counter::BackgroundPackets, segments),
            (Counter::BackgroundBytes, length.0),
            (Counter::BackgroundDrops, taken.wrapping_sub(segments)),
        ] {
            cx.ledger.add(Class::BestEffort, counter, amount);
        }
    }

    /// Takes a queue's oldest packet, out of turn.
    fn pop(&mut self, flow: Flow) -> Option<H::Packet> {
        let (background, before) = (self.member(flow).is_background(), self.flows.sizes.of(flow));
        let packet = self.flows.pop(flow)?;
        if self.directory.is_spare(flow) {
            self.directory
                .count_stray(Tag::of(&packet.note()).hash(), -1);
        }
        let tier = self.tiers.get_mut(usize::from(background));
        if let Some(tier) = tier.filter(|_| self.flows.is_free(flow)) {
            tier.leave(&mut self.members, flow);
        }
        self.resized(flow, before);
        Some(packet)
    }

    /// The queue that a packet's flow uses, if it has one. It may be empty.
    #[inline]
    fn queue_of(&self, packet: &mut H::Packet) -> Option<Flow> {
        let hash = self.isolation.queue_hash(packet);
        self.directory.owned(&self.flows, hash).or_else(|| {
            let host = self.directory.host(self.isolation.share_hash(packet));
            self.directory
                .lodging(&self.flows, &self.members, hash, host)
        })
    }

    /// The cost of the oldest packet in the queue that this one's flow uses.
    #[inline]
    pub(super) fn oldest_of_flow(&self, packet: &mut H::Packet) -> Option<Bytes> {
        self.flows.head(self.queue_of(packet)?)
    }

    /// Takes the oldest packet of the queue that this one's flow uses.
    pub(super) fn take_flow(&mut self, packet: &mut H::Packet) -> Option<H::Packet> {
        self.pop(self.queue_of(packet)?)
    }

    /// Whether the host with this hash has packets waiting.
    #[inline(always)]
    pub(super) fn holds_host(&self, hash: u32) -> bool {
        self.directory.waiting_host(hash).is_some()
    }

    /// Counts a packet that has gone ahead of the queues against the turns of its host.
    #[inline]
    pub(super) fn charge(&mut self, hash: u32, wire: Bytes) {
        if let Some((host, tier)) = self
            .directory
            .waiting_host(hash)
            .zip(self.tiers.first_mut())
        {
            tier.lend(host, wire);
        }
    }

    /// Takes a packet from a host that holds the most memory: from the longest queue of all if that
    /// is the host's, and otherwise from its next.
    pub(super) fn evict(&mut self) -> Option<H::Packet> {
        let (longest, [ordinary, behind]) = (self.flows.sizes.longest()?, &self.tiers);
        let background = behind.most_held() > ordinary.most_held();
        let tier = if background { behind } else { ordinary };
        let member = self.member(longest);
        let host = (member.is_background() == background).then_some(member.host());
        let flow = tier.flow_to_blame(host).unwrap_or(longest);
        let (background, packet) = (self.member(flow).is_background(), self.pop(flow)?);
        if background {
            self.evicted = self.evicted.wrapping_add(packet.segments());
        }
        Some(packet)
    }

    /// Takes any packet. Those of each flow come in order.
    pub(super) fn drain(&mut self) -> Option<H::Packet> {
        self.pop(self.flows.sizes.longest()?)
    }

    /// Whether flows would have the queues that they have now, with so many and these settings.
    pub(super) fn can_retune(&self, queues: u32, settings: &Settings) -> bool {
        (self.isolation, self.directory.common()) == (settings.isolation, queues)
    }

    pub(super) fn retune(&mut self, quantum: Bytes, largest: Bytes, settings: &Settings) {
        self.flows.retune(settings);
        for tier in &mut self.tiers {
            tier.retune(Quantum::new(quantum, largest), largest);
        }
        (self.background, self.patient) = (settings.background, settings.patient);
    }

    /// Takes the packets of `old`, and keeps its own settings.
    pub(super) fn take_over(&mut self, old: &mut Self) {
        if (self.isolation, self.members.len()) != (old.isolation, old.members.len()) {
            while let Some(packet) = old.drain() {
                self.file(packet);
            }
            return;
        }
        self.flows.take_over(&mut old.flows);
        mem::swap(&mut self.members, &mut old.members);
        mem::swap(&mut self.directory, &mut old.directory);
        for (tier, old) in self.tiers.iter_mut().zip(old.tiers.iter_mut()) {
            tier.take_over(old);
        }
        (self.busy, self.due) = (mem::take(&mut old.busy), old.due);
    }
}
