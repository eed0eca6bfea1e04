// SPDX-License-Identifier: GPL-2.0

//! What is known of the flow in a queue.

use super::circle::Links;

const IN_BACKGROUND: u16 = 1 << 15;
/// The flow is new, and has sent nothing yet.
const YOUNG: u16 = 1 << 14;
/// The flow has just sent its first packet.
const KNOWN: u16 = YOUNG >> 1;

/// The circle that a flow with packets is in.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Place {
    /// Ahead of every host's turn.
    #[default]
    Sparse,
    /// Sparse, but its host can borrow no more: first in that host's turn.
    Fresh,
    /// Among its host's flows with a backlog.
    Bulk,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Member {
    pub(super) links: Links,
    /// What it may still send in its turn.
    pub(super) deficit: i32,
    /// The number of its host, below [`IN_BACKGROUND`], [`YOUNG`] and [`KNOWN`].
    owner: u16,
    /// The low bits of its host's round in which it last sent.
    pub(super) served: u8,
    pub(super) place: Place,
}

const _: () = assert!(size_of::<Member>() == 16);

impl Member {
    #[inline]
    pub(super) fn host(&self) -> u16 {
        self.owner & !(IN_BACKGROUND | YOUNG | KNOWN)
    }

    #[inline]
    pub(super) fn is_background(&self) -> bool {
        self.owner & IN_BACKGROUND != 0
    }

    #[inline]
    pub(super) fn set_owner(&mut self, host: u16, background: bool) {
        self.owner = host | if background { IN_BACKGROUND } else { 0 };
    }

    /// Notes that the flow is new.
    #[inline]
    pub(super) fn begin(&mut self) {
        self.owner |= YOUNG;
    }

    /// Notes that it sends a packet.
    #[inline]
    pub(super) fn send(&mut self) {
        self.owner = (self.owner & !YOUNG) | ((self.owner & YOUNG) >> 1);
    }

    /// Says once that its first packet has gone.
    #[inline]
    pub(super) fn take_known(&mut self) -> bool {
        let known = self.owner & KNOWN != 0;
        self.owner &= !KNOWN;
        known
    }
}
