// SPDX-License-Identifier: GPL-2.0

//! A TCP-like sender: slow start, Reno's window, selective acknowledgements, timeouts and pacing.
//! A scalable one answers marks in proportion to how many there are.

use super::{marks::Marks, smooth, Ack, Control};
use fastrand::Rng;
use intime_sched::Nanos;

/// Windows are in packets.
const INITIAL_WINDOW: f64 = 4.0;
const LARGEST_WINDOW: f64 = 65_536.0;
/// The timeout is two round trips and this much, doubled each time that it passes in a row.
const TIMEOUT_MARGIN: Nanos = Nanos::from_millis(200);
const MOST_BACKOFF: u64 = 64;
/// The shape of Pareto's distribution: a finite mean and an infinite variance, as on the web.
const SHAPE: f64 = 1.5;
/// A draw is cut at this many times the mean, so that no single one decides a run.
const LONGEST_DRAW: f64 = 100.0;

/// The means of a flow that sends and pauses in turn.
#[derive(Clone, Copy)]
pub(super) struct Transfers {
    pub(super) packets: f64,
    /// In nanoseconds.
    pub(super) pause: f64,
}

fn pareto(rng: &mut Rng, mean: f64) -> u64 {
    let factor = (SHAPE - 1.0) / SHAPE / (1.0 - rng.f64()).powf(1.0 / SHAPE);
    (mean * factor.min(LONGEST_DRAW)).min(1e18).round() as u64
}

pub(super) struct Tcp {
    window: f64,
    threshold: f64,
    /// The number of the next packet. One that is sent again gets a new number.
    next: u64,
    /// Packets before this one are acknowledged or lost.
    settled: u64,
    /// The window has already been cut for any loss before this packet.
    recovery: u64,
    /// Packets of this transfer that are yet to be sent.
    unsent: u64,
    rtt: Nanos,
    backoff: u64,
    timeout: Nanos,
    paced_until: Nanos,
    transfers: Option<Transfers>,
    /// Only a scalable sender weighs them.
    marks: Option<Marks>,
    rng: Rng,
}

impl Tcp {
    pub(super) fn new(rtt: Nanos, transfers: Option<Transfers>, rng: Rng) -> Self {
        Self {
            window: INITIAL_WINDOW,
            threshold: LARGEST_WINDOW,
            next: 0,
            settled: 0,
            recovery: 0,
            unsent: 0,
            rtt,
            backoff: 1,
            timeout: Nanos::ZERO,
            paced_until: Nanos::ZERO,
            transfers,
            marks: None,
            rng,
        }
    }

    pub(super) fn scalable(rtt: Nanos, rng: Rng) -> Self {
        Self {
            marks: Some(Marks::new()),
            ..Self::new(rtt, None, rng)
        }
    }

    fn restart_timer(&mut self, now: Nanos) {
        self.timeout = now + (self.rtt.times(2) + TIMEOUT_MARGIN).times(self.backoff);
    }

    /// Whether only an acknowledgement or a timeout can let it send.
    fn is_blocked(&self) -> bool {
        self.unsent == 0 || self.next - self.settled >= self.window as u64
    }

    fn shrink(&mut self, kept: f64) {
        self.threshold = (self.window * kept).max(2.0);
        (self.window, self.recovery) = (self.threshold, self.next);
    }

    /// Gives up on the packets in flight before `end`.
    fn lose_before(&mut self, end: u64) {
        self.unsent += end - self.settled;
        self.settled = end;
    }

    fn begin_transfer(&mut self, now: Nanos) {
        (self.window, self.threshold) = (INITIAL_WINDOW, LARGEST_WINDOW);
        self.unsent = u64::MAX / 2;
        if let Some(Transfers { packets, pause }) = self.transfers {
            self.unsent = pareto(&mut self.rng, packets).max(1);
            // The first pause is under way, so that flows do not start together.
            let part = if self.next == 0 { self.rng.f64() } else { 1.0 };
            self.paced_until = now + Nanos(pareto(&mut self.rng, pause * part));
        }
    }
}

impl Control for Tcp {
    fn acknowledged(&mut self, ack: Ack) {
        self.rtt = smooth(self.rtt, &ack);
        if ack.sequence < self.settled {
            return;
        }
        let lost = ack.sequence > self.settled.max(self.recovery);
        self.lose_before(ack.sequence);
        self.settled += 1;
        if let Some(marks) = &mut self.marks {
            marks.count(&ack, self.next);
        }
        let recovered = ack.sequence >= self.recovery;
        if lost {
            self.shrink(0.5);
        } else if ack.congested && recovered {
            self.shrink(self.marks.as_ref().map_or(0.5, Marks::kept));
        } else if recovered || (self.marks.is_some() && !ack.congested) {
            // A scalable sender meets marks in most round trips, so it grows through them.
            let slow_start = self.window < self.threshold;
            self.window += if slow_start { 1.0 } else { 1.0 / self.window };
            self.window = self.window.min(LARGEST_WINDOW);
        }
        self.backoff = 1;
        self.restart_timer(ack.received);
    }

    fn send(&mut self, now: Nanos) -> Option<u64> {
        if self.next != self.settled && now >= self.timeout {
            self.lose_before(self.next);
            self.shrink(0.5);
            (self.window, self.backoff) = (1.0, MOST_BACKOFF.min(self.backoff * 2));
        }
        let in_flight = self.next - self.settled;
        if self.unsent == 0 && in_flight == 0 {
            self.begin_transfer(now);
        }
        if self.is_blocked() || now < self.paced_until {
            return None;
        }
        if in_flight == 0 {
            self.restart_timer(now);
        }
        // Twice the window's rate, as Linux paces slow start. After that, a scalable sender keeps
        // to the window's own, since any burst would be marked.
        let steady = self.marks.is_some() && self.window >= self.threshold;
        let gain = if steady { 1.0 } else { 2.0 };
        self.paced_until = now + Nanos((self.rtt.0 as f64 / (gain * self.window)) as u64);
        self.unsent -= 1;
        self.next += 1;
        Some(self.next - 1)
    }

    fn due(&self, next_ack: Nanos) -> Nanos {
        match self.is_blocked() {
            true => self.timeout.min(next_ack),
            false => self.paced_until,
        }
    }

    fn packets_in(&self, time: Nanos) -> u32 {
        (self.window * time.0 as f64 / self.rtt.0 as f64).ceil() as u32
    }
}
