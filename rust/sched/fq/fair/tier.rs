// SPDX-License-Identifier: GPL-2.0

//! Deficit round robin among hosts, and within each host's turn among its flows.
//!
//! A sparse flow, one that has not had its quantum in its host's present round, does not wait for
//! its host's turn. The host borrows for it, and repays out of that turn. It can owe only a few
//! packets, so it gains nothing by opening ever more flows.

use super::super::round::signed;
use super::super::{Flow, Flows};
use super::super::{Quantum, Round, Sizes};
use super::circle::Circle;
use super::member::{Member, Place};
use crate::{Bytes, Host, OutOfMemory};
use core::mem;

/// A host may owe this many of the largest packets. The last is left for small ones.
const CREDIT: u64 = 3;

/// What a host has sent ahead of the queues is repaid up to this many: half of the round's calendar.
const MOST_LENT: u64 = 16;

/// A host's part of the tier.
#[derive(Default)]
struct Share {
    fresh: Circle,
    bulk: Circle,
    /// How many flows are in those two. The host is in the round of hosts while there is one.
    flows: u32,
    /// How many more of its flows' turns make up its present round.
    turns_left: u32,
    /// What it has borrowed and not yet been charged for.
    owed: u32,
    /// The low bits of the round of hosts in which `owed` was last settled.
    settled: u16,
    /// The low bits of the number of its own present round.
    round: u8,
}

impl Share {
    #[inline]
    fn next(&self) -> Option<Flow> {
        self.fresh.first().or(self.bulk.first())
    }

    #[inline]
    fn end_turn(&mut self) {
        self.turns_left = self.turns_left.saturating_sub(1);
        if self.turns_left == 0 {
            (self.turns_left, self.round) = (self.flows, self.round.wrapping_add(1));
        }
    }
}

/// Hosts and flows of one rank: ordinary best effort, or the background.
pub(super) struct Tier<H: Host> {
    hosts: Round<H>,
    shares: H::Array<Share>,
    /// The memory that each share holds.
    sizes: Sizes<H>,
    sparse: Circle,
    /// A flow's quantum: the largest packet, so that every visit yields one.
    largest: Bytes,
    /// Turns a host's number into its share's. Hosts may outnumber shares.
    mask: u16,
}

impl<H: Host> Tier<H> {
    #[inline(never)]
    pub(super) fn new(shares: u32, quantum: Quantum, largest: Bytes) -> Result<Self, OutOfMemory> {
        Ok(Self {
            hosts: Round::new(shares, quantum)?,
            shares: H::array(shares as usize, Share::default)?,
            sizes: Sizes::new(shares)?,
            sparse: Circle::default(),
            largest,
            mask: shares
                .checked_next_power_of_two()
                .unwrap_or(0)
                .wrapping_sub(1) as u16,
        })
    }

    #[inline]
    fn seat(&self, host: u16) -> Flow {
        Flow((host & self.mask).into())
    }

    #[inline]
    pub(super) fn is_empty(&self) -> bool {
        self.sparse.first().is_none() && self.hosts.is_empty()
    }

    /// The flow that sends next, if it does so out of its host's turn.
    #[inline]
    pub(super) fn sparse(&self) -> Option<Flow> {
        self.sparse.first()
    }

    /// Has a host that is in the round repay a packet out of its turns, as if it had borrowed for it.
    #[inline]
    pub(super) fn lend(&mut self, host: u16, wire: Bytes) {
        let seat = self.seat(host);
        if let Some(share) = (self.shares.get_mut(seat.0 as usize)).filter(|share| share.flows != 0)
        {
            let owed = Bytes(share.owed.into()) + wire;
            share.owed = owed.min(self.largest.times(MOST_LENT)).0 as u32;
        }
    }

    /// The flow that sends next.
    #[inline]
    pub(super) fn next(&self) -> Option<Flow> {
        let in_turn = || self.shares.get(self.hosts.next()?.0 .0 as usize)?.next();
        self.sparse.first().or_else(in_turn)
    }

    /// About how many packets are sent from one turn of a flow of this host to the next.
    #[inline]
    pub(super) fn crowd(&self, host: u16) -> u32 {
        let share = self.shares.get(self.seat(host).0 as usize);
        (share.map_or(0, |share| share.flows)).saturating_mul(self.hosts.len())
    }

    /// Changes the memory that a host holds, by a difference that wraps.
    #[inline]
    pub(super) fn resize(&mut self, host: u16, change: u32) {
        self.sizes.add(self.seat(host), change);
    }

    /// Forgets what the last host of this number owed.
    #[inline]
    pub(super) fn forgive(&mut self, host: u16) {
        let seat = self.seat(host);
        if let Some(share) = self.shares.get_mut(seat.0 as usize) {
            share.owed = 0;
        }
    }

    /// Adds a flow whose first packet costs `head`. It may be `new` to its queue.
    #[inline]
    pub(super) fn join(&mut self, members: &mut [Member], flow: Flow, head: Bytes, new: bool) {
        let Some(member) = members.get_mut(flow.0 as usize) else {
            return;
        };
        let Some(share) = self.shares.get(self.seat(member.host()).0 as usize) else {
            return;
        };
        let quantum = signed(self.largest);
        if new || share.flows == 0 {
            member.deficit = quantum;
        } else if member.served != share.round {
            member.deficit = member.deficit.min(0).wrapping_add(quantum);
        }
        let sparse = member.deficit > 0;
        self.place(members, flow, head, sparse);
    }

    /// Puts a flow that is in no circle into the foremost that it has a right to.
    #[inline]
    fn place(&mut self, members: &mut [Member], flow: Flow, head: Bytes, sparse: bool) {
        let Some(member) = members.get_mut(flow.0 as usize) else {
            return;
        };
        let seat = self.seat(member.host());
        let Some(share) = self.shares.get_mut(seat.0 as usize) else {
            return;
        };
        let mut owed = Bytes(share.owed.into());
        if share.flows == 0 {
            // A host outside the round repays with the turns that it has not taken.
            let now = self.hosts.number() as u16;
            let missed = now.wrapping_sub(mem::replace(&mut share.settled, now));
            owed -= self.hosts.quantum().bytes().times(missed.into());
        }
        if sparse && owed + head + head <= self.largest.times(CREDIT) {
            share.owed = (owed + head).0 as u32;
            member.place = Place::Sparse;
            return self.sparse.push(members, flow);
        }
        if share.flows == 0 {
            share.owed = 0;
            self.hosts.join_owing(seat, owed, head);
        }
        share.flows = share.flows.wrapping_add(1);
        if sparse {
            member.place = Place::Fresh;
            share.fresh.push(members, flow);
        } else {
            member.place = Place::Bulk;
            member.deficit = member.deficit.wrapping_add(signed(self.largest));
            share.bulk.push(members, flow);
        }
    }

    /// Takes a flow out, out of turn.
    #[inline]
    pub(super) fn leave(&mut self, members: &mut [Member], flow: Flow) {
        let Some(member) = members.get(flow.0 as usize) else {
            return;
        };
        let (seat, place) = (self.seat(member.host()), member.place);
        let Some(share) = self.shares.get_mut(seat.0 as usize) else {
            return;
        };
        match place {
            Place::Sparse => return self.sparse.remove(members, flow),
            Place::Fresh => share.fresh.remove(members, flow),
            Place::Bulk => share.bulk.remove(members, flow),
        }
        share.flows = share.flows.wrapping_sub(1);
        if share.flows == 0 {
            self.hosts.leave(seat);
        }
    }

    /// Charges the flow that [`Tier::next`] gave, and its host, for a packet that it has sent.
    #[inline]
    pub(super) fn charge(
        &mut self,
        flows: &Flows<H>,
        members: &mut [Member],
        flow: Flow,
        wire: Bytes,
    ) {
        let Some(member) = members.get_mut(flow.0 as usize) else {
            return;
        };
        let (seat, quantum) = (self.seat(member.host()), signed(self.largest));
        let Some(share) = self.shares.get_mut(seat.0 as usize) else {
            return;
        };
        // Only a packet above the MTU could leave a greater debt.
        let deficit = member.deficit.wrapping_sub(signed(wire));
        member.deficit = deficit.max(quantum.wrapping_neg());
        member.served = share.round;
        let head = flows.head(flow);
        let goes_on = head.is_some_and(|head| signed(head) <= deficit);

        match (member.place, head) {
            (Place::Sparse, _) => {
                self.sparse.remove(members, flow);
                if let Some(head) = head {
                    self.place(members, flow, head, goes_on);
                }
                // The host has borrowed for this packet.
                return;
            }
            _ if goes_on => {}
            (Place::Fresh, Some(_)) => {
                member.place = Place::Bulk;
                member.deficit = member.deficit.wrapping_add(quantum);
                share.fresh.remove(members, flow);
                share.bulk.push(members, flow);
            }
            (Place::Fresh, None) => {
                share.fresh.remove(members, flow);
                share.flows = share.flows.wrapping_sub(1);
            }
            (Place::Bulk, Some(_)) => {
                member.deficit = member.deficit.wrapping_add(quantum);
                share.bulk.rotate(members);
                share.end_turn();
            }
            (Place::Bulk, None) => {
                share.bulk.remove(members, flow);
                share.flows = share.flows.wrapping_sub(1);
                share.end_turn();
            }
        }

        self.hosts.advance();
        share.settled = self.hosts.number() as u16;
        let head = share.next().and_then(|next| flows.head(next));
        let repaid = head.map_or(0, |_| mem::take(&mut share.owed));
        self.hosts.charge(seat, wire + Bytes(repaid.into()), head);
    }

    /// The memory of a host that holds over two thirds as much as any other.
    pub(super) fn most_held(&self) -> u32 {
        self.sizes.longest().map_or(0, |seat| self.sizes.of(seat))
    }

    /// A flow of that host, unless the flow of `host` will do, or all of its flows are sparse.
    pub(super) fn flow_to_blame(&self, host: Option<u16>) -> Option<Flow> {
        let seat = self.sizes.longest()?;
        let share = self.shares.get(seat.0 as usize)?;
        let other = host.is_none_or(|host| self.seat(host) != seat);
        share.bulk.first().or(share.fresh.first()).filter(|_| other)
    }

    pub(super) fn retune(&mut self, quantum: Quantum, largest: Bytes) {
        self.hosts.retune(quantum);
        self.largest = largest;
    }

    /// Takes the hosts and flows of `old`, and keeps its own quanta.
    pub(super) fn take_over(&mut self, old: &mut Self) {
        self.hosts.take_over(&mut old.hosts);
        mem::swap(&mut self.shares, &mut old.shares);
        mem::swap(&mut self.sizes, &mut old.sizes);
        mem::swap(&mut self.sparse, &mut old.sparse);
    }
}
