// SPDX-License-Identifier: GPL-2.0

//! The settings of the media scheduler, and whether the link can keep its two bounds.
//!
//! A light packet waits for the packet on the wire and for the light ones before it. An assured
//! packet waits for those too, for the assured ones before it, and for the light packets that
//! overtake it. A token bucket bounds those, and what is left of `video_delay` is the assured room.

use super::super::config::DEFAULT_SHARE;
use super::super::share::Share;
use super::tag::{Lane, Tag};
use crate::classify::isolation::Isolation;
use crate::fq::scalable_step;
use crate::meter::conduct::Light;
use crate::meter::contract::{Contract, ALLOWANCE, JITTER};
use crate::meter::floor::Floors;
use crate::meter::reservation::{Grant, Room};
use crate::meter::Meter;
use crate::storage::calendar::Tick;
use crate::units::Pace;
use crate::{Bytes, Home, Nanos, Note, Rate, Refusal, Setup};
use intime_uapi::{dscp, option::WHOLE, Attr};

/// With a path of 50 ms, this keeps a call within the 150 ms of ITU-T G.114.
const DEFAULT_VIDEO_DELAY: Nanos = Nanos::from_millis(100);
/// `rate`'s default. It leaves TCP over a fifth of the link.
const DEFAULT_RATE: u64 = WHOLE * 3 / 4;
/// `call_rate`'s default, 3 Mbit/s: Chromium's 2.5 for video, with voice, repair and headers.
const DEFAULT_CALL_RATE: Rate = Rate(375_000);
/// Unless `share` is raised, it adds nothing beyond this part of the link. TCP then has a fifth even
/// after its headers, and after the bursts that `rate` allows.
const CEILING: u64 = WHOLE * 76 / 100;
/// One part in so many of the link is kept for the light packets that overtake assured ones.
pub(super) const OVERTAKING_PARTS: u64 = 5;
/// Light flows that have no floor to go by may together take one part in so many of the link ahead
/// of video: what the default `rate` leaves.
pub(super) const SPARSE_PARTS: u64 = 4;
/// With `ingress`, a call has the headroom in which this many packets drain within `video_delay`: the
/// most with which TCP restarts after a pause (RFC 5681).
const RESTART_WINDOW: u64 = 4;
/// The loan is this many times `video_delay`. A sender that is a third over its part, as one that
/// had the whole link is, then has the second that it needs to slow down.
const LOAN_DELAYS: u64 = 3;
/// `peakrate` and `meter tsw` pass bursts of this many times `video_delay` of `rate`, and of at least
/// so many packets. That holds the largest picture that could be on time, if `rate` is a third of the link.
const METER_DELAYS: u64 = 3;
const METER_PACKETS: u64 = 8;

/// The refusal when no `video_delay` is long enough.
fn too_slow(setup: &Setup<'_>, contract: &Contract) -> Refusal {
    let link = &setup.stages.link;
    let longest = Attr::VideoDelay.spec().range.map_or(0, |(_, most)| most);
    let longest = Nanos::from_micros(longest as u64) - Nanos::from_micros(1);
    let spare =
        longest.scaled(OVERTAKING_PARTS - 1, OVERTAKING_PARTS) - ALLOWANCE - link.blocking.times(2);
    let room = link.bandwidth.bytes(spare) - contract.rate.bytes(JITTER);
    Contract::too_slow(
        setup,
        room,
        "is too low for this MTU, unless video_delay is off",
    )
}

/// Reads `video_delay`, after the light packets' `contract`. Returns it, and the assured room.
fn video_delay(setup: &mut Setup<'_>, contract: &Contract) -> Result<(Nanos, Nanos), Refusal> {
    let refuse = |value, fault, nearest| Refusal {
        attr: Attr::VideoDelay,
        value,
        fault,
        nearest,
    };
    if setup.given(Attr::Scheduler) == Some(1) {
        let value = setup.given(Attr::VideoDelay).unwrap_or(0);
        return Err(refuse(value, "does not go with scheduler scf", None));
    }
    let link = &setup.stages.link;
    let fixed = ALLOWANCE + link.blocking + link.bandwidth.time(contract.burst);
    let needed = (fixed + link.blocking).scaled(OVERTAKING_PARTS, OVERTAKING_PARTS - 1) + Nanos(2);
    let least = needed.max(setup.stages.deadline).micros();
    if !Attr::VideoDelay.admits(least) {
        return Err(too_slow(setup, contract));
    }
    let value = setup.value(Attr::VideoDelay, DEFAULT_VIDEO_DELAY.micros().max(least));
    let bound = Nanos::from_micros(value);
    if value < least {
        let fault = match bound < needed {
            true => "is too short for this link",
            false => "is below delay",
        };
        return Err(refuse(value, fault, Some(least)));
    }
    let room = bound.scaled(OVERTAKING_PARTS - 1, OVERTAKING_PARTS) - fixed;
    Ok((bound, room))
}

/// Sets the meter, and the headroom that `ingress` leaves. Not inlined, for the stack's sake.
#[inline(never)]
fn set_stages(setup: &mut Setup<'_>, rate: Rate, video_delay: Nanos) -> Result<(), Refusal> {
    let largest = setup.stages.link.largest;
    let burst = rate.bytes(video_delay.times(METER_DELAYS));
    setup.stages.meter =
        Meter::without_bucket(setup, rate, burst.max(largest.times(METER_PACKETS)))?;
    let headroom = Rate::of(largest.times(RESTART_WINDOW), video_delay);
    setup.stages.link.headroom = Some(headroom.pace());
    Ok(())
}

/// Whether DSCP 45 is honoured: unless marks are ignored, or it was given another meaning.
fn honours_nqb(setup: &Setup<'_>) -> bool {
    let has = |attr| {
        setup
            .given(attr)
            .is_some_and(|set| set & (1 << dscp::NQB) != 0)
    };
    setup.given(Attr::Realtime) != Some(0) && !has(Attr::Excess) && !has(Attr::Background)
}

/// The settings. A room is a backlog, in the link's time.
#[derive(Clone, Debug)]
pub(in super::super) struct Params {
    pub(super) video_delay: Nanos,
    pub(super) tick: Tick,
    /// What could at most be sent within `video_delay`.
    pub(super) largest_picture: Bytes,
    /// The wait beyond which ECT(1) is marked.
    pub(super) step: Nanos,
    /// Which address is the host, if hosts count.
    pub(super) home: Option<Home>,
    pub(super) remark: Option<u8>,
    pub(super) honours_nqb: bool,

    pub(super) light: Light,
    /// The most that the light lane may hold.
    pub(super) light_room: Nanos,
    /// The time that `burst` takes.
    pub(super) burst: Nanos,
    /// The most that may be ahead of an assured packet, itself included.
    whole_room: Nanos,
    /// What the bursts of reservations leave of that.
    pub(super) assured_room: Nanos,

    pub(super) floors: Floors,
    /// The paces of `rate`, and of `call_rate` if that can hold a host back.
    pub(super) rate_pace: Pace,
    pub(super) call_pace: Option<Pace>,
    /// A debt of up to this much is no sign of wanting too much: half of `video_delay`, which is more
    /// than a picture of the usual size leaves.
    pub(super) tolerance: Nanos,
    /// How far real-time traffic may get ahead of its parts by borrowing.
    pub(super) loan: Nanos,
    /// What a picture that waits for its part keeps in hand for late timers. All the rest of
    /// `video_delay` is needed for its sender to hear the delay grow.
    pub(super) slack: Nanos,
    /// The most that anyone has reason to owe: the tolerance, and what the largest picture costs a
    /// host with a sixth of the link.
    pub(super) most_owed: Nanos,

    pub(super) share: Share,
    /// The pace beyond which `share` adds nothing.
    pub(super) ceiling: Pace,
    /// The pace that real-time traffic keeps to while best effort waits, after a burst of this depth.
    pub(super) peak: Pace,
    pub(super) peak_depth: Nanos,

    rate: Rate,
    bandwidth: Rate,
    largest: Bytes,
}

impl Params {
    /// Not inlined, for the stack's sake.
    #[inline(never)]
    pub(in super::super) fn new(setup: &mut Setup<'_>, share: u64) -> Result<Self, Refusal> {
        let contract = Contract::admit_at(setup, 1, DEFAULT_RATE)?;
        let (video_delay, whole_room) = video_delay(setup, &contract)?;
        let (rate, largest) = (contract.rate, setup.stages.link.largest);
        set_stages(setup, rate, video_delay)?;
        let call_rate = Rate(setup.value(Attr::CallRate, DEFAULT_CALL_RATE.0));
        let home = Isolation::new(setup).home();

        let link = &setup.stages.link;
        let bandwidth = link.bandwidth;
        let ceiling = match share > DEFAULT_SHARE {
            true => bandwidth,
            false => bandwidth.scaled(CEILING, WHOLE),
        };
        let shared = rate + (bandwidth - rate).scaled(share, WHOLE);
        let most = shared.min(ceiling).max(rate);
        // In the worst of bursts, best effort keeps a quarter of what it usually has.
        let peak = bandwidth - (bandwidth - most).scaled(1, 4);
        let largest_picture = bandwidth.bytes(video_delay);
        // The largest picture goes without a break.
        let unbroken = largest_picture + largest;
        let tolerance = video_delay.scaled(1, 2);
        let mut params = Self {
            video_delay,
            tick: Tick::reaching(video_delay),
            largest_picture,
            step: scalable_step(link),
            home,
            remark: setup.stages.remark,
            honours_nqb: honours_nqb(setup),
            light: Light::new(link, bandwidth.scaled(1, SPARSE_PARTS)),
            light_room: contract.budget - link.blocking,
            burst: bandwidth.time(contract.burst),
            whole_room,
            assured_room: whole_room,
            floors: Floors::new(rate, Rate::ZERO, Bytes::ZERO),
            rate_pace: rate.pace(),
            call_pace: (call_rate != Rate::ZERO && call_rate < shared).then(|| call_rate.pace()),
            tolerance,
            most_owed: tolerance + video_delay.times(6),
            loan: video_delay.times(LOAN_DELAYS),
            slack: video_delay.scaled(1, 20),
            share: Share::new(share, link.longest),
            ceiling: ceiling.pace(),
            peak: peak.pace(),
            peak_depth: peak.time(unbroken) - bandwidth.time(unbroken),
            rate,
            bandwidth,
            largest,
        };
        params.reserve(Grant::default());
        Ok(params)
    }

    /// What reservations may take. They leave light packets their part of the link, and a quarter of
    /// the room to the floors. A full light lane must fit beside their bursts too.
    pub(in super::super) fn room(&self) -> Room {
        let kept = self.light_room.max(self.whole_room.scaled(1, 4));
        let most = (self.bandwidth).scaled(OVERTAKING_PARTS - 1, OVERTAKING_PARTS);
        let rate = self.rate.min(most);
        Room {
            bandwidth: self.bandwidth,
            packet: self.largest,
            most: Grant {
                rate,
                burst: self.bandwidth.bytes(self.whole_room - kept) - rate.bytes(JITTER),
            },
        }
    }

    /// Keeps this much for all reservations together. The floors get a quarter of the room that is
    /// left, so that their bursts fit beside a packet of each flow, and beside the light lane.
    pub(in super::super) fn reserve(&mut self, total: Grant) {
        let bursts = self.bandwidth.time(total.burst + total.rate.bytes(JITTER));
        self.assured_room = self.whole_room - bursts;
        let burst = self.bandwidth.bytes(self.assured_room).scaled(1, 4);
        self.floors = Floors::new(self.rate, total.rate, burst);
    }

    /// The time from enqueue to last bit that is planned for video.
    #[inline]
    pub(super) fn budget(&self) -> Nanos {
        self.video_delay - ALLOWANCE
    }

    /// The bound of the packet with this note, if that is `video_delay`.
    #[inline]
    pub(in super::super) fn video_delay_of(&self, note: &Note) -> Option<Nanos> {
        (Tag::of(note).lane != Lane::Light).then_some(self.video_delay)
    }
}
