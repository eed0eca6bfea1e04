// SPDX-License-Identifier: GPL-2.0

//! A CUBIC sender (RFC 9438), and a flow queue with CoDel (RFC 8289). Both count in packets.

use std::collections::VecDeque;

pub struct Cubic {
    window: f64,
    threshold: f64,
    peak: f64,
    epoch: f64,
    next: u32,
    settled: u32,
    recovery: u32,
    progress: f64,
}

impl Cubic {
    pub fn new() -> Self {
        Self {
            window: 10.0,
            threshold: f64::MAX,
            peak: 0.0,
            epoch: 0.0,
            next: 0,
            settled: 0,
            recovery: 0,
            progress: 0.0,
        }
    }

    fn shrink(&mut self, now: f64) {
        (self.peak, self.epoch, self.recovery) = (self.window, now, self.next);
        self.window = (0.7 * self.window).max(2.0);
        self.threshold = self.window;
    }

    /// Hears that `count` more packets have come, of which the last was `number`.
    pub fn acknowledged(&mut self, now: f64, number: u32, count: u32, round_trip: f64) {
        if number < self.settled {
            return;
        }
        let count = f64::from(count);
        if f64::from(number + 1 - self.settled) > count && number > self.recovery {
            self.shrink(now);
        } else if self.window < self.threshold {
            self.window += count;
            // HyStart.
            if round_trip > 0.3 {
                (self.threshold, self.peak, self.epoch) = (self.window, self.window, now - 9.0);
            }
        } else if number >= self.recovery {
            let knee = (self.peak * 0.3 / 0.4).cbrt();
            let cubic = 0.4 * (now - self.epoch - knee).powi(3) + self.peak;
            self.window +=
                count * (cubic - self.window).clamp(0.53, self.window / 2.0 + 1.0) / self.window;
        }
        (self.settled, self.progress) = (number + 1, now);
    }

    /// The number of a packet that may be sent.
    pub fn send(&mut self, now: f64) -> Option<u32> {
        if self.next != self.settled && now - self.progress > 1.0 {
            self.shrink(now);
            (self.settled, self.window) = (self.next, 1.0);
        }
        if self.next == self.settled {
            self.progress = now;
        }
        (f64::from(self.next - self.settled + 1) <= self.window).then(|| {
            self.next += 1;
            self.next - 1
        })
    }
}

pub struct Codel<T> {
    pub packets: VecDeque<(f64, T)>,
    /// When the next drop is due, if the delay stays high.
    due: Option<f64>,
    drops: f64,
}

impl<T> Codel<T> {
    pub fn new() -> Self {
        Self {
            packets: VecDeque::new(),
            due: None,
            drops: 0.0,
        }
    }

    /// The first packet, and whether it is to be dropped.
    pub fn pop(&mut self, now: f64) -> Option<(T, bool)> {
        let (arrived, packet) = self.packets.pop_front()?;
        if now - arrived < 0.005 || self.packets.is_empty() {
            (self.due, self.drops) = (None, self.drops / 2.0);
            return Some((packet, false));
        }
        let due = self.due.get_or_insert(now + 0.1);
        let is_dropped = now >= *due;
        if is_dropped {
            self.drops += 1.0;
            *due = now + 0.1 / self.drops.sqrt();
        }
        Some((packet, is_dropped))
    }
}
