// SPDX-License-Identifier: GPL-2.0

//! TICKET's conformant queue, which knows how long it can be kept waiting.

use crate::link::Link;
use crate::meter::contract::Contract;
use crate::units::Pace;
use crate::{Host, List, Nanos, Note, Packet};

/// The conformant queue. The meter bounds it.
pub(super) struct Conformant<H: Host> {
    packets: H::List,
    pace: Pace,
    budget: Nanos,
    /// How long the oldest packet may have waited when another class's packet is started.
    ///
    /// The paper looks only at the packets that are queued, but a whole burst may arrive just after
    /// the decision. It then waits for all that the meter has passed since the oldest packet came,
    /// and the contract leaves `hold` for sending that.
    patience: Nanos,
    /// The paper's time offset: the sum of the queued packets' overlaps.
    offset: Nanos,
    last_arrival: Nanos,
}

impl<H: Host> Conformant<H> {
    pub(super) fn new(contract: &Contract, link: &Link) -> Self {
        let patience = contract.hold.scaled(link.bandwidth.0, contract.rate.0);
        Self {
            packets: H::List::default(),
            pace: link.pace(),
            budget: contract.budget,
            patience,
            offset: Nanos::ZERO,
            last_arrival: Nanos::ZERO,
        }
    }

    /// How much sooner the packet that arrived at `previous` must leave, for the sake of the next.
    #[inline]
    fn overlap(&self, previous: Nanos, next: &Note) -> Nanos {
        self.pace.time(next.wire) - (next.arrived - previous)
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    #[inline]
    pub(super) fn push(&mut self, packet: H::Packet) {
        let note = packet.note();
        if !self.is_empty() {
            self.offset += self.overlap(self.last_arrival, &note);
        }
        self.last_arrival = note.arrived;
        self.packets.push(packet);
    }

    #[inline]
    pub(super) fn pop(&mut self) -> Option<H::Packet> {
        let packet = self.packets.pop()?;
        if let Some(next) = self.packets.head() {
            self.offset -= self.overlap(packet.note().arrived, &next.note());
        }
        Some(packet)
    }

    /// Whether every conformant packet, queued or to come, is on time if the link is given to
    /// another from `now` until `end`.
    #[inline]
    pub(super) fn can_wait(&self, now: Nanos, end: Nanos) -> bool {
        self.packets.head().map(Packet::note).is_none_or(|oldest| {
            end + self.offset + self.pace.time(oldest.wire) <= oldest.arrived + self.budget
                && now - oldest.arrived <= self.patience
        })
    }

    /// Overlaps depend on the link's rate, so they are worked out afresh.
    pub(super) fn take_over(&mut self, old: &mut Self) {
        while let Some(packet) = old.pop() {
            self.push(packet);
        }
    }
}
