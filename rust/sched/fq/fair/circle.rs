// SPDX-License-Identifier: GPL-2.0

//! Lists of flows that cost one word each, so that every host can have some.

use super::super::Flow;
use super::member::Member;

/// A flow's neighbours in the circle that it is in.
#[derive(Clone, Copy, Default)]
pub(super) struct Links {
    previous: u32,
    next: u32,
}

/// A circular list: its first flow. A flow is in at most one.
#[derive(Clone, Copy)]
pub(super) struct Circle(u32);

const EMPTY: u32 = u32::MAX;

impl Default for Circle {
    fn default() -> Self {
        Self(EMPTY)
    }
}

#[inline]
fn links(members: &[Member], flow: u32) -> Option<Links> {
    Some(members.get(flow as usize)?.links)
}

#[inline]
fn link(members: &mut [Member], first: u32, second: u32) {
    if let Some(member) = members.get_mut(first as usize) {
        member.links.next = second;
    }
    if let Some(member) = members.get_mut(second as usize) {
        member.links.previous = first;
    }
}

impl Circle {
    #[inline]
    pub(super) fn first(self) -> Option<Flow> {
        (self.0 != EMPTY).then_some(Flow(self.0))
    }

    /// Puts a flow last.
    #[inline]
    pub(super) fn push(&mut self, members: &mut [Member], Flow(flow): Flow) {
        match links(members, self.0) {
            Some(first) => link(members, first.previous, flow),
            None => self.0 = flow,
        }
        link(members, flow, self.0);
    }

    /// Takes out a flow that is in it.
    #[inline]
    pub(super) fn remove(&mut self, members: &mut [Member], Flow(flow): Flow) {
        if let Some(Links { previous, next }) = links(members, flow) {
            link(members, previous, next);
            if self.0 == flow {
                self.0 = if next == flow { EMPTY } else { next };
            }
        }
    }

    /// Makes the first flow the last.
    #[inline]
    pub(super) fn rotate(&mut self, members: &[Member]) {
        if let Some(first) = links(members, self.0) {
            self.0 = first.next;
        }
    }
}
