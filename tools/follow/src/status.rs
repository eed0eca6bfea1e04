// SPDX-License-Identifier: GPL-2.0

//! What a follower is told about a rate, and what it tells.

/// The bounds of a rate.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Limits {
    /// The least.
    pub min: f64,
    /// The greatest.
    pub max: f64,
}

impl Limits {
    /// The bounds that a user gave. With none, the least is 128 kbit/s, which carries a voice call.
    pub fn new(min: Option<u64>, max: Option<u64>) -> Self {
        let max = max.map_or(500e9, |max| max as f64);
        let min = min.map_or(16_000.0, |min| min as f64).min(max);
        Self { min, max }
    }
}

/// Why a rate last moved.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// It has not.
    Start,
    /// A queue formed beyond the router.
    Queue,
    /// The queue has gone.
    Drained,
    /// Traffic was held back, and the line had room.
    Room,
    /// The delay did not answer to the rate, which was given back.
    Path,
    /// Nothing can be heard, so it went to the last good rate.
    Silence,
    /// The line is not in full use, so it goes back up to the last good rate.
    Idle,
}

impl Reason {
    /// Every reason.
    pub const ALL: [Reason; 7] = {
        use Reason::*;
        [Start, Queue, Drained, Room, Path, Silence, Idle]
    };

    /// One word for it, and a phrase.
    pub fn words(self) -> (&'static str, &'static str) {
        match self {
            Reason::Start => ("start", "it is where it started"),
            Reason::Queue => ("queue", "a queue formed beyond the router"),
            Reason::Drained => ("drained", "the queue beyond the router drained"),
            Reason::Room => ("room", "the line had room for more"),
            Reason::Path => ("path", "the delay was the path's own, not a queue"),
            Reason::Silence => ("silence", "no delay can be measured"),
            Reason::Idle => ("idle", "the line is not in full use"),
        }
    }
}

/// The state of one direction.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Status {
    /// The rate that its shaper should have.
    pub rate: f64,
    /// The rate to come back to, and to remember.
    pub good: f64,
    /// The queue beyond the router, if that is known.
    pub delay: Option<f64>,
    /// Why the rate last moved.
    pub reason: Reason,
}

impl Status {
    /// The rate in whole kbit/s, if it is far enough from a shaper's to be worth a change.
    pub fn change_from(&self, bandwidth: u64) -> Option<u64> {
        let rate = (self.rate / 125.0).round() as u64 * 125;
        (rate.abs_diff(bandwidth) > bandwidth / 200).then_some(rate)
    }
}
