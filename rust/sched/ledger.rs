// SPDX-License-Identifier: GPL-2.0

//! The statistics of each class. Every packet is counted in once, and out once.

use crate::{Bytes, Class, Host, Nanos, OutOfMemory, Packet};
use intime_uapi::stats::{self, Counter, BUCKETS, COUNTERS};

/// One class's counters. They wrap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Counters(pub [u64; COUNTERS]);

impl Default for Counters {
    #[inline]
    fn default() -> Self {
        Self([0; COUNTERS])
    }
}

#[expect(clippy::indexing_slicing, reason = "there is a place for each counter")]
impl Counters {
    /// A counter's value.
    #[inline]
    pub fn get(&self, counter: Counter) -> u64 {
        self.0[counter as usize]
    }

    /// Sets a counter.
    #[inline]
    pub fn set(&mut self, counter: Counter, value: u64) {
        self.0[counter as usize] = value;
    }

    /// Adds to a counter.
    #[inline]
    pub fn add(&mut self, counter: Counter, amount: u64) {
        self.set(counter, self.get(counter).wrapping_add(amount));
    }

    /// Keeps the larger of a gauge and `value`.
    #[inline]
    fn raise(&mut self, counter: Counter, value: u64) {
        if value > self.get(counter) {
            self.set(counter, value);
        }
    }

    /// The packets dropped for any cause.
    pub fn drops(&self) -> u64 {
        let causes = Counter::ALL
            .iter()
            .filter(|counter| counter.nature() == stats::Nature::Drops);
        causes.fold(0, |sum, &counter| sum.wrapping_add(self.get(counter)))
    }
}

/// The statistics of a qdisc.
pub struct Ledger<H: Host> {
    /// Each class's counters, and their histograms end to end. Either is too large for a kernel stack.
    counters: H::Array<Counters>,
    histograms: H::Array<u64>,
    /// What dropped packets would have cost on the link, since it was last taken.
    wasted: Bytes,
    /// Two sums over the classes that every packet needs. They would be in three cache lines.
    queued: u64,
    memory: u64,
    /// How many of the packets that wait are super-packets.
    supers: u64,
}

impl<H: Host> Ledger<H> {
    pub(crate) fn new() -> Result<Self, OutOfMemory> {
        Ok(Self {
            counters: H::array(Class::ALL.len(), Counters::default)?,
            histograms: H::array(Class::ALL.len().wrapping_mul(BUCKETS), || 0)?,
            wasted: Bytes::ZERO,
            queued: 0,
            memory: 0,
            supers: 0,
        })
    }

    /// A class's counters.
    #[inline]
    pub fn counters(&self, class: Class) -> &Counters {
        (self.counters.get(class as usize)).unwrap_or(&Counters([0; COUNTERS]))
    }

    #[inline(always)]
    fn update(&mut self, class: Class, change: impl FnOnce(&mut Counters)) {
        if let Some(counters) = self.counters.get_mut(class as usize) {
            change(counters);
        }
    }

    /// How many of a class's packets were sent with each delay, by [`stats::bucket`].
    pub fn histogram(&self, class: Class) -> &[u64] {
        let histogram = self.histograms.chunks_exact(BUCKETS).nth(class as usize);
        histogram.unwrap_or_default()
    }

    /// A counter's sum over the classes.
    #[inline]
    pub fn total(&self, counter: Counter) -> u64 {
        let [a, b, c] = Class::ALL.map(|class| self.counters(class).get(counter));
        a.wrapping_add(b).wrapping_add(c)
    }

    /// How many packets wait.
    #[inline]
    pub(crate) fn queued(&self) -> u64 {
        self.queued
    }

    /// The memory that they hold.
    #[inline]
    pub(crate) fn memory(&self) -> Bytes {
        Bytes(self.memory)
    }

    /// Whether any of them is a super-packet.
    #[inline]
    pub(crate) fn holds_super(&self) -> bool {
        self.supers != 0
    }

    /// Adds one to a counter.
    #[inline]
    pub(crate) fn count(&mut self, class: Class, counter: Counter) {
        self.add(class, counter, 1);
    }

    /// Adds a packet to a counter, as so many as it will be on the link.
    #[inline]
    pub(crate) fn count_segments(&mut self, class: Class, counter: Counter, packet: &H::Packet) {
        self.add(class, counter, packet.segments().into());
    }

    /// Keeps the larger of a gauge and `value`.
    #[inline]
    pub(crate) fn raise(&mut self, class: Class, counter: Counter, value: u64) {
        self.update(class, |counters| counters.raise(counter, value));
    }

    /// Counts a packet as dropped.
    #[inline]
    pub(crate) fn dropped(&mut self, packet: &H::Packet, counter: Counter) {
        let note = packet.note();
        self.count_segments(note.class, counter, packet);
        self.wasted += note.wire;
    }

    /// The cost of the packets dropped since the last call.
    #[inline]
    pub(crate) fn take_wasted(&mut self) -> Bytes {
        core::mem::take(&mut self.wasted)
    }

    /// Counts a packet into the backlog.
    #[inline]
    pub(crate) fn enter(&mut self, class: Class, packet: &H::Packet) {
        self.count_backlog(class, packet, u64::wrapping_add);
    }

    /// Counts a packet out of the backlog.
    #[inline]
    pub(crate) fn leave(&mut self, class: Class, packet: &H::Packet) {
        self.count_backlog(class, packet, u64::wrapping_sub);
    }

    #[inline(always)]
    fn count_backlog(&mut self, class: Class, packet: &H::Packet, step: impl Fn(u64, u64) -> u64) {
        let (length, memory) = (packet.length().0, packet.memory().0);
        if packet.segments() != 1 {
            self.supers = step(self.supers, 1);
        }
        self.queued = step(self.queued, 1);
        self.memory = step(self.memory, memory);
        self.update(class, |counters| {
            let mut count =
                |counter, amount| counters.set(counter, step(counters.get(counter), amount));
            count(Counter::Queued, 1);
            count(Counter::Backlog, length);
            count(Counter::Memory, memory);
        });
    }

    /// Counts a packet of so many `segments` as sent.
    #[inline]
    pub(crate) fn sent(&mut self, class: Class, segments: u32, length: Bytes) {
        self.update(class, |counters| {
            counters.add(Counter::Packets, segments.into());
            counters.add(Counter::Bytes, length.0);
        });
    }

    /// Records the time from a packet's enqueue until its last bit left.
    #[inline]
    pub(crate) fn delayed(&mut self, class: Class, segments: u32, delay: Nanos) {
        self.raise(class, Counter::MaxDelay, delay.0);
        let first = (class as usize).wrapping_mul(BUCKETS);
        if let Some(count) = self
            .histograms
            .get_mut(first.wrapping_add(stats::bucket(delay.0)))
        {
            *count = count.wrapping_add(segments.into());
        }
    }

    /// Adds to a counter, for what happened outside the pipeline.
    #[inline]
    pub fn add(&mut self, class: Class, counter: Counter, amount: u64) {
        self.update(class, |counters| counters.add(counter, amount));
    }
}
