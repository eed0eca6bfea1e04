// SPDX-License-Identifier: GPL-2.0

//! The two lanes that flows share. A packet gets into one only if it will be on time, so none is
//! ever dropped from them.
//!
//! The *light* lane is for flows that build no queue, and goes before everything. The *assured* lane
//! is for packets within their flow's floor or reservation, and is bounded by `video_delay`.

use super::params::{Params, OVERTAKING_PARTS};
use crate::link::Link;
use crate::meter::Debt;
use crate::storage::fifo::Fifo;
use crate::{Bytes, Host, List, Nanos, Packet};

/// A host's light packets may take one part in so many of the link, in bursts of `burst`, so that
/// they leave room for another's voice.
const HOST_PARTS: u64 = 2;

/// The lanes.
pub(super) struct Lanes<H: Host> {
    pub(super) light: Fifo<H>,
    pub(super) assured: Fifo<H>,
    /// For the light packets that overtake assured ones which have no time to spare.
    overtaking: Debt,
}

impl<H: Host> Default for Lanes<H> {
    fn default() -> Self {
        Self {
            light: Fifo::default(),
            assured: Fifo::default(),
            overtaking: Debt::default(),
        }
    }
}

impl<H: Host> Lanes<H> {
    /// How long both lanes would take to leave, with one more packet.
    #[inline]
    fn wait(&self, wire: Bytes, link: &Link) -> Nanos {
        link.time(self.light.wire() + self.assured.wire() + wire)
    }

    /// Whether the assured lane has room for a packet that is within its floor.
    #[inline]
    pub(super) fn can_assure(&self, params: &Params, wire: Bytes, link: &Link) -> bool {
        self.wait(wire, link) <= params.assured_room
    }

    /// Whether the assured packets leave within `room` if one more packet goes first. All of them are
    /// held to the deadline of the oldest, so that no other need be looked at.
    #[inline]
    fn can_spare(&self, room: Nanos, wire: Bytes, link: &Link, now: Nanos) -> bool {
        (self.assured.head())
            .is_none_or(|head| now + self.wait(wire, link) <= head.note().arrived + room)
    }

    /// Whether the assured lane may wait for other video, or for best effort. It keeps half of its
    /// time for light packets.
    #[inline]
    pub(super) fn can_yield(&self, params: &Params, wire: Bytes, link: &Link, now: Nanos) -> bool {
        self.can_spare(Nanos(params.assured_room.0 / 2), wire, link, now)
    }

    /// Whether the light lane is less than half full. The rest is for flows within their floors.
    #[inline]
    pub(super) fn is_roomy(&self, params: &Params, link: &Link) -> bool {
        link.time(self.light.wire()).times(2) <= params.light_room
    }

    /// Takes a place in the light lane, if there is one, for a packet of the host with this bucket.
    #[inline(always)]
    pub(super) fn take_light(
        &mut self,
        params: &Params,
        host: &mut Debt,
        wire: Bytes,
        link: &Link,
        now: Nanos,
    ) -> bool {
        let time = link.time(wire);
        let dearer = |time: Nanos| time.times(OVERTAKING_PARTS);
        let admitted = link.time(self.light.wire() + wire) <= params.light_room
            && host.at(now) <= params.burst.times(HOST_PARTS)
            && (self.can_spare(params.assured_room, wire, link, now)
                || (self.overtaking).take(dearer(time), dearer(params.burst), now));
        if admitted {
            host.add(time.times(HOST_PARTS), now);
        }
        admitted
    }
}
