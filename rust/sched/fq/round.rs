// SPDX-License-Identifier: GPL-2.0

//! Deficit round robin, without the turns in which nothing is sent.
//!
//! A flow whose next packet needs several quanta is given them at once, and is filed that many
//! rounds ahead in a calendar. A bitmap finds the next round in which any flow can send. A flow
//! leaves as soon as it is empty. So every visit yields a packet, whatever the quantum.

use super::{Flow, Flows};
use crate::storage::shelves::Shelves;
use crate::units::fraction_of;
use crate::{Bytes, Context, Host, OutOfMemory, Packet};
use core::mem;

/// The calendar has a shelf for each of this many rounds.
const CALENDAR: u32 = u32::BITS;

/// What a flow may send in a round.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Quantum {
    bytes: i32,
    /// 2^64 / `bytes`, just under.
    inverse: u64,
    /// How many of the quanta that were asked for make up `bytes`.
    turns: u32,
}

impl Quantum {
    /// A tiny quantum is multiplied until the `largest` packet needs half of the calendar.
    pub(crate) fn new(asked: Bytes, largest: Bytes) -> Self {
        let turns = (largest - Bytes(1)).scaled(1, asked.times((CALENDAR / 2).into()).0);
        let turns = turns.0.saturating_add(1);
        let bytes = signed(asked.times(turns));
        Self {
            bytes,
            inverse: u64::MAX.checked_div(bytes as u64).unwrap_or(0),
            turns: turns as u32,
        }
    }

    #[inline]
    pub(super) fn bytes(self) -> Bytes {
        Bytes(self.bytes as u64)
    }

    /// How many turns of plain deficit round robin a flow has in each round.
    pub(crate) fn turns(self) -> u32 {
        self.turns
    }

    /// How many rounds it takes to earn `needed`: at least one.
    #[inline]
    fn rounds(self, needed: i32) -> u32 {
        (fraction_of(needed.max(0) as u64, self.inverse) as u32).wrapping_add(1)
    }
}

/// No packet comes near this limit, which keeps sums of deficits from wrapping.
#[inline]
pub(super) fn signed(bytes: Bytes) -> i32 {
    bytes.0.min(1 << 28) as i32
}

/// A flow's place in the round.
#[derive(Default)]
pub(super) struct Seat {
    /// What it may send in its next turn. Negative if it has sent more than it had.
    deficit: i32,
    /// How many rounds' worth it was given for that turn.
    rounds: u16,
}

/// The flows that take turns. Each of them has a packet.
pub(crate) struct Round<H: Host> {
    seats: Shelves<H, Seat>,
    quantum: Quantum,
    /// The number of the present round. It wraps.
    number: u32,
    len: u32,
    /// The flow whose turn has begun and not ended.
    serving: Option<Flow>,
}

impl<H: Host> Round<H> {
    /// A round that the first `flows` flows can join.
    pub(crate) fn new(flows: u32, quantum: Quantum) -> Result<Self, OutOfMemory> {
        Ok(Self {
            seats: Shelves::new(flows)?,
            quantum,
            // Every run crosses the wrap early.
            number: u32::MAX - 100,
            len: 0,
            serving: None,
        })
    }

    /// How many flows take turns.
    #[inline]
    pub(crate) fn len(&self) -> u32 {
        self.len
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.len == 0
    }

    #[inline]
    pub(crate) fn is_mid_turn(&self) -> bool {
        self.serving.is_some()
    }

    #[inline]
    pub(crate) fn quantum(&self) -> Quantum {
        self.quantum
    }

    /// The number of the present round, which wraps.
    #[inline]
    pub(super) fn number(&self) -> u32 {
        self.number
    }

    /// Adds a flow, whose first packet costs `head`, behind all others.
    #[inline]
    pub(crate) fn join(&mut self, flow: Flow, head: Bytes) {
        self.join_owing(flow, Bytes::ZERO, head);
    }

    /// Adds a flow that must first make up for a `debt`.
    #[inline]
    pub(super) fn join_owing(&mut self, flow: Flow, debt: Bytes, head: Bytes) {
        self.len = self.len.wrapping_add(1);
        self.schedule(flow, signed(debt).wrapping_neg(), head);
    }

    /// Files a flow under the first round in which it can afford `head`.
    #[inline]
    fn schedule(&mut self, flow: Flow, deficit: i32, head: Bytes) {
        let rounds = self.quantum.rounds(signed(head).wrapping_sub(deficit));
        if let Some(seat) = self.seats.get_mut(flow) {
            seat.deficit = deficit.wrapping_add(self.quantum.bytes.wrapping_mul(rounds as i32));
            seat.rounds = rounds.min(u16::MAX.into()) as u16;
        }
        let due = self.number.wrapping_add(rounds.min(CALENDAR - 1));
        self.seats.push(due % CALENDAR, flow);
    }

    /// Takes a flow out, and says whether it was in.
    #[inline]
    pub(crate) fn leave(&mut self, flow: Flow) -> bool {
        let held = self.seats.holds(flow);
        if held {
            self.seats.remove(flow);
            self.len = self.len.wrapping_sub(1);
            self.serving = self.serving.filter(|&serving| serving != flow);
        }
        held
    }

    /// The flow that sends next, and how many rounds begin before it does.
    #[inline]
    pub(crate) fn next(&self) -> Option<(Flow, u32)> {
        let occupied = self.seats.occupied();
        if occupied == 0 {
            return None;
        }
        let ahead = (occupied as u32).rotate_right(self.number).trailing_zeros();
        let shelf = self.number.wrapping_add(ahead) % CALENDAR;
        Some((self.seats.first(shelf)?, ahead))
    }

    /// How many turns of plain deficit round robin the next turn stands for.
    #[inline]
    pub(crate) fn next_turns(&self) -> Option<u32> {
        let seat = self.seats.get(self.next()?.0)?;
        Some(self.quantum.turns.saturating_mul(seat.rounds.into()))
    }

    /// Moves on to the round in which a flow sends next. Returns what [`Round::next`] would have.
    #[inline]
    pub(crate) fn advance(&mut self) -> Option<(Flow, u32)> {
        let (flow, ahead) = self.next()?;
        self.number = self.number.wrapping_add(ahead);
        Some((flow, ahead))
    }

    /// Takes the next packet. There is one unless the round is empty.
    #[inline]
    pub(crate) fn dequeue(
        &mut self,
        flows: &mut Flows<H>,
        cx: &mut Context<'_, H>,
    ) -> Option<H::Packet> {
        let (flow, _) = self.advance()?;
        let packet = flows.dequeue(flow, self.len, cx, |_| ())?;
        self.charge(flow, packet.note().wire, flows.head(flow));
        Some(packet)
    }

    /// Charges the flow whose turn it is for what it has sent. `head` is the cost of its next
    /// packet; without one, it leaves.
    #[inline]
    pub(crate) fn charge(&mut self, flow: Flow, cost: Bytes, head: Option<Bytes>) {
        let Some(seat) = self.seats.get_mut(flow) else {
            return;
        };
        let deficit = seat.deficit.wrapping_sub(signed(cost));
        seat.deficit = deficit;
        self.serving = None;
        match head {
            Some(head) if signed(head) <= deficit => self.serving = Some(flow),
            Some(head) => {
                self.seats.remove(flow);
                self.schedule(flow, deficit, head);
            }
            None => {
                self.seats.remove(flow);
                self.len = self.len.wrapping_sub(1);
            }
        }
    }

    pub(crate) fn retune(&mut self, quantum: Quantum) {
        self.quantum = quantum;
    }

    /// Takes the flows of `old`, which has as many seats, and keeps its own quantum.
    pub(crate) fn take_over(&mut self, old: &mut Self) {
        mem::swap(self, old);
        mem::swap(&mut self.quantum, &mut old.quantum);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rounds_are_the_quotient_rounded_up() {
        for bytes in [1, 2, 3, 64, 1514, 1 << 20] {
            let quantum = Quantum::new(Bytes(bytes), Bytes(1));
            for needed in (0..5000).chain([(1 << 20) - 1, 1 << 20, (1 << 20) + 1, 1 << 29]) {
                let exact = u64::div_ceil(needed, bytes).max(1);
                assert_eq!(u64::from(quantum.rounds(needed as i32)), exact);
            }
        }
    }
}
