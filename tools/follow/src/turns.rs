// SPDX-License-Identifier: GPL-2.0

//! Tells the directions apart when both are full and only round trips can be measured.
//!
//! They then take turns to rise. A small queue is laid to the one whose turn it is, and a large one to
//! both. One that was cut for the other's queue meets none in its next turns, and so gets its rate back.

use crate::control::Control;
use crate::panel::Reading;

/// The seconds that a turn lasts if it meets no queue: enough to climb back after a cut.
const LONGEST: f64 = 2.0;

#[derive(Default)]
pub(crate) struct Turns {
    /// The index of the direction that may rise, since when, and whether it has met a queue.
    rising: usize,
    since: f64,
    has_queued: bool,
}

impl Turns {
    /// The index of the direction that must wait.
    pub(crate) fn waiting(
        &mut self,
        now: f64,
        controls: &[Option<Control>; 2],
        readings: &[Option<Reading>; 2],
    ) -> Option<usize> {
        let [Some(up), Some(down)] = controls else {
            return None;
        };
        if !(up.is_held() && down.is_held()) || readings.iter().flatten().any(|r| r.is_one_way) {
            return None;
        }
        if [up, down][self.rising].is_queued() {
            self.has_queued = true;
        } else if self.has_queued || now - self.since > LONGEST {
            *self = Self {
                rising: 1 - self.rising,
                since: now,
                has_queued: false,
            };
        }
        Some(1 - self.rising)
    }
}
