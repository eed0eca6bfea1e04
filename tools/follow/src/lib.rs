// SPDX-License-Identifier: GPL-2.0

//! Finds the rate of a line that moves. `intime follow` and `intime sim` both run this code.
//!
//! It does no I/O and reads no clock. The caller shows a [`Follower`] some of the packets that cross
//! the line, and at each tick the shapers' counters. It answers with a rate for each, and now and
//! then with a probe to send. Times are in seconds, and rates in bytes a second.
//!
//! ```text
//! packet --> delays, probes --> panel -----------> control -----------> rate
//!            how long it took   how much of that   what the line carries,
//!                               is the line's      given the shaper's load
//! ```

#![forbid(unsafe_code)]

mod clock;
mod control;
mod delays;
mod load;
pub mod packet;
mod panel;
mod probes;
mod status;
mod turns;
mod witness;

pub use load::Counters;
pub use packet::Packet;
pub use probes::{Probe, Question};
pub use status::{Limits, Reason, Status};

use control::Control;
use delays::Delays;
use panel::Panel;
use probes::Probes;
use std::net::IpAddr;
use turns::Turns;

/// The rate to start from if none is known: 10 Mbit/s. It is midway, by ratio, between a poor mobile
/// uplink and a good cable one, and either is found from it in a few seconds.
pub const FIRST_RATE: u64 = 1_250_000;

/// The time between ticks on a line in use: about half of a short round trip, so that it adds
/// little to the time that news takes anyway.
pub const TICK: f64 = 0.02;
/// The time between ticks on an idle line.
const IDLE_TICK: f64 = 0.2;

/// A direction of the line. It is also an index into pairs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Way {
    /// From the router to the provider.
    Up,
    /// From the provider to the router.
    Down,
}

impl Way {
    /// Both, in the order of a pair.
    pub const BOTH: [Way; 2] = [Way::Up, Way::Down];

    /// `upload` or `download`.
    pub fn name(self) -> &'static str {
        ["upload", "download"][self as usize]
    }
}

/// The follower of one line.
pub struct Follower {
    delays: Delays,
    probes: Probes,
    panels: [Panel; 2],
    turns: Turns,
    controls: [Option<Control>; 2],
}

impl Follower {
    /// A follower that may ping these hosts, and marks its probes with `id`. It follows no
    /// direction until it is [started](Follower::start).
    pub fn new(named: &[IpAddr], id: u16) -> Self {
        Self {
            delays: Delays::default(),
            probes: Probes::new(named, id),
            panels: Default::default(),
            turns: Turns::default(),
            controls: [None, None],
        }
    }

    /// Follows one direction afresh, from a rate that is thought to be good.
    pub fn start(&mut self, way: Way, rate: f64, limits: Limits) {
        self.controls[way as usize] = Some(Control::new(way, rate, limits));
    }

    /// Stops following one direction.
    pub fn stop(&mut self, way: Way) {
        self.controls[way as usize] = None;
    }

    /// Takes a packet that crossed the interface at `time`, on the line's side of both shapers.
    pub fn packet(&mut self, time: f64, way: Way, packet: &Packet) {
        let panels = &mut self.panels;
        let mut testify = |way: Way, sample| panels[way as usize].add(sample);
        if !self.probes.packet(time, way, packet, &mut testify) {
            self.delays.packet(time, way, packet, &mut testify);
        }
    }

    /// Moves the rates, given the counters of each direction's shaper. Returns the probes to send.
    pub fn tick(&mut self, now: f64, counters: [Option<Counters>; 2]) -> Vec<Probe> {
        self.delays.expire(now);
        let readings = self.panels.each_mut().map(|panel| panel.read(now));
        let waiting = self.turns.waiting(now, &self.controls, &readings);
        let mut is_unsure = false;
        for (index, control) in self.controls.iter_mut().enumerate() {
            let (Some(control), Some(counters)) = (control, counters[index]) else {
                continue;
            };
            let panel = &mut self.panels[index];
            let reading = readings[index].map(|own| own.without(readings[1 - index]));
            let round_trip = self.delays.round_trip().or(self.probes.round_trip());
            if control.tick(now, counters, reading, round_trip, waiting == Some(index)) {
                panel.acquit();
            }
            is_unsure |= control.is_loaded() && panel.wants_probes(now);
        }
        let is_in_use = self.controls.iter().flatten().any(Control::is_in_use);
        self.probes.due(now, is_in_use, is_unsure)
    }

    /// How long to wait for the next tick.
    pub fn pause(&self) -> f64 {
        match self.controls.iter().flatten().any(Control::is_in_use) {
            true => TICK,
            false => IDLE_TICK,
        }
    }

    /// The state of one direction, if it is followed.
    pub fn status(&self, way: Way) -> Option<Status> {
        self.controls[way as usize].as_ref().map(Control::status)
    }
}
