// SPDX-License-Identifier: GPL-2.0

//! Best effort that is fair among hosts and then among each host's flows, with a background that
//! gives way to it.
//!
//! A packet is looked at only as far as is needed. One that waits alone is not hashed at all, and
//! its host is seldom looked for while its flow has packets waiting.

mod circle;
mod directory;
mod member;
mod queues;
mod tier;

use super::Settings;
use crate::storage::boxed::Boxed;
use crate::{Bytes, Context, Host, OutOfMemory, Packet};
use queues::Queues;

/// The packets of best effort, and who sends next.
pub(crate) struct Fair<H: Host> {
    /// A packet that found the queues empty, and has had no company yet.
    lone: Option<H::Packet>,
    queues: Boxed<H, Queues<H>>,
}

impl<H: Host> Fair<H> {
    /// Flows are hashed to this many `queues`, and a host sends a `quantum` in its turn.
    pub(crate) fn new(
        queues: u32,
        quantum: Bytes,
        largest: Bytes,
        settings: &Settings,
    ) -> Result<Self, OutOfMemory> {
        Ok(Self {
            lone: None,
            queues: Queues::boxed(queues, quantum, largest, settings)?,
        })
    }

    #[inline(always)]
    pub(crate) fn is_empty(&self) -> bool {
        self.lone.is_none() && self.queues.get().is_none_or(Queues::is_empty)
    }

    /// How many hosts have packets waiting, if there is more than one packet.
    #[inline]
    pub(crate) fn hosts(&self) -> u32 {
        self.queues.get().map_or(0, Queues::hosts)
    }

    /// Whether the host with this hash is one of them.
    #[inline(always)]
    pub(crate) fn holds_host(&self, host: u32) -> bool {
        (self.queues.get()).is_some_and(|queues| queues.holds_host(host))
    }

    #[inline(always)]
    pub(crate) fn is_background(&self, packet: &H::Packet) -> bool {
        self.queues
            .get()
            .is_some_and(|queues| queues.is_background(packet))
    }

    /// The cost of the oldest packet in the queue that this one's flow uses.
    #[inline]
    pub(crate) fn oldest_of_flow(&mut self, packet: &mut H::Packet) -> Option<Bytes> {
        let queues = self.filed().filter(|queues| !queues.is_empty())?;
        queues.oldest_of_flow(packet)
    }

    /// Counts a packet that has gone ahead of the queues against the turns of the host with this hash.
    #[inline]
    pub(crate) fn charge(&mut self, host: u32, wire: Bytes) {
        if let Some(queues) = self.queues.get_mut() {
            queues.charge(host, wire);
        }
    }

    /// The queues, with every packet in them.
    #[inline]
    fn filed(&mut self) -> Option<&mut Queues<H>> {
        let queues = self.queues.get_mut()?;
        if let Some(lone) = self.lone.take() {
            queues.file(lone);
        }
        Some(queues)
    }

    #[inline(always)]
    pub(crate) fn enqueue(&mut self, packet: H::Packet, cx: &mut Context<'_, H>) {
        if self.is_empty() && !self.is_background(&packet) {
            self.lone = Some(packet);
        } else if let Some(queues) = self.filed() {
            queues.enqueue(packet, cx);
        }
    }

    /// Queues a packet that has been counted before.
    pub(crate) fn push(&mut self, packet: H::Packet) {
        if let Some(queues) = self.filed() {
            queues.file(packet);
        }
    }

    /// The cost of the next packet, if that is a sparse flow's.
    #[inline]
    fn sparse_head(&self) -> Option<Bytes> {
        let lone = self.lone.as_ref().map(|lone| lone.note().wire);
        lone.or_else(|| self.queues.get()?.sparse_head())
    }

    /// The cost of the next packet, unless the background's turn comes first.
    #[inline]
    pub(crate) fn head(&self) -> Option<Bytes> {
        self.sparse_head().or_else(|| self.queues.get()?.head())
    }

    /// Gives a packet unless it is empty: whatever it drops, it keeps one to send.
    #[inline(always)]
    pub(crate) fn dequeue(&mut self, cx: &mut Context<'_, H>) -> Option<H::Packet> {
        match self.lone.take() {
            None => self.queues.get_mut()?.dequeue(cx),
            lone => lone,
        }
    }

    /// Takes the oldest packet of the queue that this one's flow uses.
    pub(crate) fn take_flow(&mut self, packet: &mut H::Packet) -> Option<H::Packet> {
        let queues = self.filed().filter(|queues| !queues.is_empty())?;
        queues.take_flow(packet)
    }

    /// Takes a packet from a host that holds the most memory.
    pub(crate) fn evict(&mut self) -> Option<H::Packet> {
        self.lone.take().or_else(|| self.queues.get_mut()?.evict())
    }

    /// Takes any packet. Those of each flow come in order.
    pub(crate) fn drain(&mut self) -> Option<H::Packet> {
        self.lone.take().or_else(|| self.queues.get_mut()?.drain())
    }

    /// Whether flows would have the queues that they have now, with so many and these settings.
    pub(crate) fn can_retune(&self, queues: u32, settings: &Settings) -> bool {
        (self.queues.get()).is_some_and(|own| own.can_retune(queues, settings))
    }

    /// Takes new settings, which [`Fair::can_retune`] has allowed.
    pub(crate) fn retune(&mut self, quantum: Bytes, largest: Bytes, settings: &Settings) {
        if let Some(queues) = self.queues.get_mut() {
            queues.retune(quantum, largest, settings);
        }
    }

    /// Takes the packets of `old`, and keeps its own settings.
    pub(crate) fn take_over(&mut self, old: &mut Self) {
        self.lone = old.lone.take();
        if let (Some(queues), Some(old)) = (self.queues.get_mut(), old.queues.get_mut()) {
            queues.take_over(old);
        }
    }
}
