// SPDX-License-Identifier: GPL-2.0

//! One direction of a line: a rate that moves, and a buffer before it.

use fastrand::Rng;

pub const MBIT: f64 = 125_000.0;
/// A line keeps each rate for this long.
const STEP: f64 = 0.25;

#[derive(Clone)]
pub struct Line {
    /// A rate for each step. The last goes on.
    pub rates: Vec<f64>,
    pub buffer: f64,
    /// Packets wait up to this long for their turn, as on cable and radio.
    pub turn: f64,
    /// From each time on, the way is longer by so much.
    pub detours: Vec<(f64, f64)>,
    free: f64,
    next_turn: f64,
    last: f64,
}

impl Line {
    fn new(rates: Vec<f64>) -> Self {
        Self {
            buffer: (rates[0] / 2.0).max(750e3),
            rates,
            turn: 0.0,
            detours: Vec::new(),
            free: 0.0,
            next_turn: 0.0,
            last: 0.0,
        }
    }

    pub fn steady(mbit: f64) -> Self {
        Self::new(vec![mbit * MBIT])
    }

    /// Pairs of Mbit/s and seconds.
    pub fn steps(steps: &[(f64, f64)]) -> Self {
        let each = |&(mbit, time): &(f64, f64)| vec![mbit * MBIT; (time / STEP) as usize];
        Self::new(steps.iter().flat_map(each).collect())
    }

    /// A radio whose rate wanders about `mbit`, by a ratio of up to `unrest` in each step.
    pub fn radio(mbit: f64, unrest: f64, seed: u64) -> Self {
        let (mut rng, mut level) = (Rng::with_seed(seed), 0.0);
        let next = |_| {
            level = 0.9 * level + unrest.ln() * (2.0 * rng.f64() - 1.0);
            mbit * MBIT * f64::exp(level)
        };
        Self::new((0..400).map(next).collect())
    }

    pub fn with(mut self, change: impl FnOnce(&mut Self)) -> Self {
        change(&mut self);
        self
    }

    pub fn rate(&self, time: f64) -> f64 {
        self.rates[((time / STEP) as usize).min(self.rates.len() - 1)]
    }

    /// How long a packet that comes now would queue.
    pub fn wait(&self, now: f64) -> f64 {
        (self.free - now).max(0.0)
    }

    /// When a packet that comes now is through, unless the buffer is full.
    pub fn carry(&mut self, now: f64, bytes: f64, rng: &mut Rng) -> Option<f64> {
        if self.wait(now) * self.rate(now) > self.buffer {
            return None;
        }
        let start = self.free.max(now);
        self.free = start + bytes / self.rate(start);
        while self.turn > 0.0 && self.next_turn < self.free {
            self.next_turn += self.turn * rng.f64();
        }
        let detour = self.detours.iter().rfind(|detour| detour.0 <= now);
        let through = self.free.max(self.next_turn) + detour.map_or(0.0, |detour| detour.1);
        self.last = self.last.max(through);
        Some(self.last)
    }
}
