// SPDX-License-Identifier: GPL-2.0

//! The settings of the two bounds, `delay` and `video_delay`, and whether the link can keep both.
//!
//! A light packet waits for the packet on the wire and for the light ones before it. A video packet
//! that is sure to be sent waits for those too, for the video before it, and for the light packets
//! that jump it. A bucket bounds the jumps, and what is left of `video_delay` is the room for video.

use crate::contract::{Contract, ALLOWANCE, JITTER};
use crate::meter::fair::Terms;
use crate::meter::light::Scales;
use crate::meter::reservation::Grant;
use crate::meter::{Bucket, Meter};
use crate::{Bytes, Nanos, Rate, Refusal, Setup};
use intime_uapi::{option::WHOLE, Attr};

const DEFAULT_VIDEO_DELAY: Nanos = Nanos::from_millis(100);
/// `rate`'s default where there are two bounds.
pub(super) const DEFAULT_RATE: u64 = WHOLE * 3 / 4;
/// One part in so many of the link is kept for the packets that jump video.
pub(super) const JUMP_PARTS: u64 = 5;
/// And at most one in so many goes to small best-effort packets while video waits.
const COURTESY_PARTS: u64 = 25;
/// The pool holds this many times `video_delay` of `rate`, and at least so many packets. A lone
/// flow can owe two fifths of it, which must hold the largest picture that could be on time.
const POOL_DELAYS: u64 = 3;
const POOL_PACKETS: u64 = 8;

/// Whether the line names the papers' single contract: its terms, its scheduler or one of its meters.
fn names_contract(setup: &Setup<'_>) -> bool {
    let (terms, choices) = (
        [Attr::Delay, Attr::Burst, Attr::Peakrate],
        [Attr::Scheduler, Attr::Meter],
    );
    terms.iter().any(|&attr| setup.given(attr).is_some())
        || choices.iter().any(|&attr| setup.given(attr) == Some(1))
}

/// Whether the line has two bounds. One that names its contract has not, unless it says so.
pub(super) fn are_two(setup: &Setup<'_>) -> bool {
    let given = setup.given(Attr::VideoDelay);
    given.map_or(!names_contract(setup), |on| on != 0)
}

/// The refusal when no `video_delay` is long enough.
fn too_slow(setup: &Setup<'_>, contract: &Contract) -> Refusal {
    let link = &setup.stages.link;
    let longest = Attr::VideoDelay.spec().range.map_or(0, |(_, most)| most);
    let longest = Nanos::from_micros(longest as u64) - Nanos::from_micros(1);
    let spare = longest.scaled(JUMP_PARTS - 1, JUMP_PARTS) - ALLOWANCE - link.blocking.times(2);
    let room = link.bandwidth.bytes(spare) - contract.rate.bytes(JITTER);
    Contract::too_slow(
        setup,
        room,
        "is too low for this MTU, unless video_delay is off",
    )
}

/// Two bounds that the link can keep. Each room is a backlog, in the link's time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Bounds {
    /// `video_delay`.
    pub(super) video_delay: Nanos,
    /// The time from enqueue to last bit that is planned for video.
    pub(super) budget: Nanos,
    /// The most that the light lane may hold.
    pub(super) light_room: Nanos,
    /// The most that may be ahead of a video packet that is sure to be on time, itself included.
    whole_room: Nanos,
    /// What the bursts of reservations leave of that.
    pub(super) sure_room: Nanos,
    /// The part of that which any flow may fill. The rest is kept for flows within their floors.
    pub(super) open_room: Nanos,
    /// The most that may be ahead of a picture that has no title, on a link that is not contested.
    pub(super) free_room: Nanos,
    /// What could at most be sent within `video_delay`.
    pub(super) largest_picture: Bytes,
    /// The light packets that may jump video which has no time to spare.
    pub(super) jumps: Bucket,
    /// The small best-effort packets that may go before video which has.
    pub(super) courtesy: Bucket,
    /// The light packets that one host may send at once.
    pub(super) host_burst: Nanos,
    pub(super) scales: Scales,
}

impl Bounds {
    /// Reads `video_delay`, after the light packets' `contract`. The fair meter's terms follow.
    pub(super) fn new(
        setup: &mut Setup<'_>,
        contract: &Contract,
    ) -> Result<(Self, Terms), Refusal> {
        let link = setup.stages.link;
        let refuse = |value, fault, nearest| Refusal {
            attr: Attr::VideoDelay,
            value,
            fault,
            nearest: Some(nearest),
        };
        if setup.given(Attr::Scheduler) == Some(1) {
            let value = setup.given(Attr::VideoDelay).unwrap_or(0);
            return Err(Refusal {
                nearest: None,
                ..refuse(value, "does not go with scheduler scf", 0)
            });
        }

        let fixed = ALLOWANCE + link.blocking + link.bandwidth.time(contract.burst);
        let needed = (fixed + link.blocking).scaled(JUMP_PARTS, JUMP_PARTS - 1) + Nanos(2);
        let least = needed.max(setup.stages.deadline).micros();
        if !Attr::VideoDelay.admits(least) {
            return Err(too_slow(setup, contract));
        }
        let video_delay = setup.value(Attr::VideoDelay, DEFAULT_VIDEO_DELAY.micros().max(least));
        if video_delay < least {
            let fault = match Nanos::from_micros(video_delay) < needed {
                true => "is too short for this link",
                false => "is below delay",
            };
            return Err(refuse(video_delay, fault, least));
        }
        let video_delay = Nanos::from_micros(video_delay);

        let sure_room = video_delay.scaled(JUMP_PARTS - 1, JUMP_PARTS) - fixed;
        let pool = contract.rate.bytes(video_delay.times(POOL_DELAYS));
        let pool = pool.max(link.largest.times(POOL_PACKETS));
        setup.stages.meter = Meter::before_fair(setup, contract.rate, pool)?;
        let bounds = Self {
            video_delay,
            budget: video_delay - ALLOWANCE,
            light_room: contract.budget - link.blocking,
            whole_room: sure_room,
            sure_room,
            open_room: sure_room.scaled(3, 4),
            free_room: link.blocking.max(contract.budget.scaled(1, 2)),
            largest_picture: link.bandwidth.bytes(video_delay),
            jumps: Bucket::new(link.bandwidth.scaled(1, JUMP_PARTS), contract.burst),
            courtesy: Bucket::new(link.bandwidth.scaled(1, COURTESY_PARTS), link.largest),
            host_burst: link.bandwidth.time(contract.burst),
            scales: Scales::new(&link),
        };
        let floors = bounds.floors(link.bandwidth);
        Ok((bounds, Terms::new(contract.rate, floors, pool)))
    }

    /// The depth of the fair meter's floors.
    pub(super) fn floors(&self, bandwidth: Rate) -> Bytes {
        bandwidth.bytes(self.sure_room).scaled(1, 4)
    }

    /// What reservations may take. They leave the jumps their part of the link, and a quarter of the
    /// room to other video. A full light lane must fit beside their bursts too.
    pub(super) fn reservable(&self, rate: Rate, bandwidth: Rate) -> Grant {
        let kept = self.light_room.max(self.whole_room.scaled(1, 4));
        let rate = rate.min(bandwidth.scaled(JUMP_PARTS - 1, JUMP_PARTS));
        Grant {
            rate,
            burst: bandwidth.bytes(self.whole_room - kept) - rate.bytes(JITTER),
        }
    }

    /// Keeps room for bursts that take this long to send.
    pub(super) fn reserve(&mut self, bursts: Nanos) {
        self.sure_room = self.whole_room - bursts;
        self.open_room = self.sure_room.scaled(3, 4);
    }
}
