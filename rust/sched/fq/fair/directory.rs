// SPDX-License-Identifier: GPL-2.0

//! Which queue a flow uses. Flows of different hosts never share one, however many there are.
//!
//! A flow takes a free queue among those that its hash picks. If a flood holds them all, a host with
//! few queues takes one from a reserve. Failing that, the flow shares the first that its hash picks
//! if that is its own host's, and otherwise a spare queue that each host has.

use super::super::owners::{Owners, Span};
use super::super::{Flow, Flows};
use super::member::Member;
use crate::{Host, OutOfMemory};

/// How many hosts can have packets waiting before some count as one. With the reserve, their spare
/// queues make the default 1024 up to a power of two.
pub(super) const HOSTS: u32 = 896;
const ALL_HOSTS: Span = Span {
    first: 0,
    len: HOSTS,
};

/// How many queues are in the reserve, which is for hosts that hold fewer than [`FEW`].
const RESERVE: u32 = 128;
const FEW: u32 = 16;

pub(super) struct Directory<H: Host> {
    common: Span,
    hosts: Owners<H>,
    /// How many queues each host holds.
    held: H::Array<u32>,
    /// For each common queue, how many packets whose home it is are in spare queues.
    strays: H::Array<u32>,
    /// For each common queue, how many others are owned by flows whose home it is. While there are
    /// none, a flow that does not own its home need look no further.
    away: H::Array<u16>,
    /// How many hosts hold a queue.
    active: u32,
    /// How many queues of the reserve are held.
    reserved: u32,
}

impl<H: Host> Directory<H> {
    #[inline(never)]
    pub(super) fn new(common: u32) -> Result<Self, OutOfMemory> {
        let mut away = H::array(common as usize, || 0)?;
        // A hash of zero owns every queue at first.
        if let Some(first) = away.first_mut() {
            *first = common.wrapping_sub(1) as u16;
        }
        Ok(Self {
            common: Span {
                first: 0,
                len: common,
            },
            hosts: Owners::new(HOSTS)?,
            held: H::array(HOSTS as usize, || 0)?,
            strays: H::array(common as usize, || 0)?,
            away,
            active: 0,
            reserved: 0,
        })
    }

    #[inline]
    fn reserve(&self) -> Span {
        Span {
            first: self.common.len,
            len: RESERVE,
        }
    }

    #[inline]
    fn spare(&self, host: u16) -> Flow {
        Flow(
            self.common
                .len
                .wrapping_add(RESERVE)
                .wrapping_add(host.into()),
        )
    }

    /// How many queues there are, of all three kinds.
    pub(super) fn queues(&self) -> u32 {
        self.spare(HOSTS as u16).0
    }

    /// How many common queues there are.
    pub(super) fn common(&self) -> u32 {
        self.common.len
    }

    #[inline]
    pub(super) fn active(&self) -> u32 {
        self.active
    }

    #[inline]
    fn held(&self, host: Flow) -> u32 {
        self.held.get(host.0 as usize).copied().unwrap_or(0)
    }

    /// The queue that the flow with this hash owns. It may be empty.
    #[inline(always)]
    pub(super) fn owned(&self, flows: &Flows<H>, hash: u32) -> Option<Flow> {
        let home = self.common.home(hash);
        if flows.owners.owns(hash, home) {
            return Some(home);
        }
        let any_away = self.away.get(home.0 as usize) != Some(&0);
        let elsewhere = any_away.then(|| flows.owners.owned(self.common, hash));
        elsewhere.flatten().or_else(|| {
            let mut reserve = (self.reserved != 0).then(|| self.reserve().candidates(hash))?;
            reserve.find(|&flow| flows.owners.owns(hash, flow) && !flows.is_free(flow))
        })
    }

    /// Notes that the flow with this hash uses a queue, and says whether that changed hands.
    #[inline]
    pub(super) fn occupy(&mut self, flows: &mut Flows<H>, flow: Flow, hash: u32) -> bool {
        let last = flows.owners.get(flow);
        let taken = flows.occupy(flow, hash);
        if taken && self.common.contains(flow) {
            for (owner, change) in [(last, -1), (hash, 1)] {
                let home = Some(self.common.home(owner)).filter(|&home| home != flow);
                if let Some(away) = home.and_then(|home| self.away.get_mut(home.0 as usize)) {
                    *away = away.wrapping_add_signed(change);
                }
            }
        }
        taken
    }

    /// The number of the host with this hash.
    #[inline]
    pub(super) fn host(&self, hash: u32) -> u16 {
        let free = |host| self.held(host) == 0;
        self.hosts.find(ALL_HOSTS, hash, free).0 as u16
    }

    /// The same, if that host has packets waiting.
    #[inline(always)]
    pub(super) fn waiting_host(&self, hash: u32) -> Option<u16> {
        let host = (self.active != 0).then(|| self.hosts.owned(ALL_HOSTS, hash))??;
        (self.held(host) != 0).then_some(host.0 as u16)
    }

    /// The number of a host that is about to queue a packet. Says too whether the number was
    /// another's until now.
    #[inline]
    pub(super) fn enter(&mut self, hash: u32) -> (u16, bool) {
        let home = ALL_HOSTS.home(hash);
        if self.hosts.owns_alone(hash, home) {
            return (home.0 as u16, false);
        }
        let host = self.host(hash);
        let place = Flow(host.into());
        (host, self.hosts.occupy(place, hash, self.held(place) == 0))
    }

    /// The queue in which a flow that owns none may have packets. It must stay there, to keep them
    /// in order.
    #[inline]
    pub(super) fn lodging(
        &self,
        flows: &Flows<H>,
        members: &[Member],
        hash: u32,
        host: u16,
    ) -> Option<Flow> {
        let (home, spare) = (self.common.home(hash), self.spare(host));
        if flows.owners.is_shared(home) && is_held_by(flows, members, home, host) {
            return Some(home);
        }
        let strays = self.strays.get(home.0 as usize).is_some_and(|&n| n != 0);
        (strays && !flows.is_free(spare)).then_some(spare)
    }

    /// The queue for a flow that owns none.
    #[inline]
    pub(super) fn choose(
        &self,
        flows: &Flows<H>,
        members: &[Member],
        hash: u32,
        host: u16,
    ) -> Flow {
        let home = self.common.home(hash);
        if flows.is_free(home) && self.strays.get(home.0 as usize) == Some(&0) {
            return home;
        }
        let free_in = |span: Span| span.candidates(hash).find(|&flow| flows.is_free(flow));
        (self.lodging(flows, members, hash, host))
            .or_else(|| free_in(self.common))
            .or_else(|| (self.held(Flow(host.into())) < FEW).then(|| free_in(self.reserve()))?)
            .or_else(|| is_held_by(flows, members, home, host).then_some(home))
            .unwrap_or(self.spare(host))
    }

    /// Whether this is a host's spare queue.
    #[inline]
    pub(super) fn is_spare(&self, flow: Flow) -> bool {
        flow.0 >= self.spare(0).0
    }

    /// Counts a packet of the flow with this hash into a spare queue, or with -1 out of one.
    #[cold]
    pub(super) fn count_stray(&mut self, hash: u32, change: i32) {
        if let Some(strays) = self.strays.get_mut(self.common.home(hash).0 as usize) {
            *strays = strays.wrapping_add_signed(change);
        }
    }

    /// Counts a queue as held by a host, or with -1 as free again.
    #[inline]
    pub(super) fn count_held(&mut self, flow: Flow, host: u16, change: i32) {
        if self.reserve().contains(flow) {
            self.reserved = self.reserved.wrapping_add_signed(change);
        }
        if let Some(held) = self.held.get_mut(usize::from(host)) {
            let before = *held;
            *held = before.wrapping_add_signed(change);
            if before == 0 || *held == 0 {
                self.active = self.active.wrapping_add_signed(change);
            }
        }
    }
}

#[inline]
fn is_held_by<H: Host>(flows: &Flows<H>, members: &[Member], flow: Flow, host: u16) -> bool {
    let member = members.get(flow.0 as usize);
    !flows.is_free(flow) && member.is_some_and(|member| member.host() == host)
}
