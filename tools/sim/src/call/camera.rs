// SPDX-License-Identifier: GPL-2.0

//! A call's camera and encoder, which follow the estimate of the path's rate.

use super::peer::Media;
use fastrand::Rng;
use intime_sched::Nanos;
use intime_traffic::{PictureSizes, SECOND};
use std::collections::VecDeque;
use std::ops::Range;

const PICTURES_A_SECOND: u64 = 30;
/// The least that Chromium gives its encoder, in bits per second.
pub(super) const LEAST_RATE: u64 = 30_000;
/// With its headers, a packet then has the 1200 bytes that browsers allow it.
pub(super) const MOST_PAYLOAD: usize = 1152;
/// What Chromium's estimate can grow by in a second, once it has found the path's limit. str0m adds
/// at least 1 kbit/s whenever it is woken, which is for each packet, and so overshoots.
const GROWTH: f64 = 1.08;
/// Repair is measured over this time.
const REPAIR_WINDOW: Nanos = Nanos(SECOND);

/// An encoded picture.
#[derive(Clone)]
pub(super) struct Shot {
    pub(super) captured: Nanos,
    pub(super) is_key: bool,
    pub(super) bytes: usize,
    /// The numbers of its packets.
    pub(super) packets: Range<u64>,
}

impl Shot {
    /// Its packets, which are all about one size, as a browser cuts them.
    pub(super) fn cut(&self) -> impl Iterator<Item = Media> + '_ {
        let count = (self.packets.end - self.packets.start) as usize;
        (self.packets.clone().zip(0..)).map(move |(sequence, index)| Media {
            sequence,
            captured: self.captured,
            marker: index + 1 == count,
            bytes: (self.bytes + index) / count,
        })
    }
}

pub(super) struct Camera {
    /// When the next picture is taken.
    pub(super) due: Nanos,
    pub(super) key_wanted: bool,
    /// The bits a second that the estimate leaves for video.
    allowed: u64,
    /// When that was last set, if it has ever fallen.
    limited: Option<Nanos>,
    most: u64,
    /// When packets were sent again, and their bits.
    repairs: VecDeque<(Nanos, u64)>,
    sizes: PictureSizes,
    next_packet: u64,
    rng: Rng,
}

impl Camera {
    pub(super) fn new(most: u64, rng: Rng) -> Self {
        Self {
            due: Nanos(u64::MAX),
            key_wanted: true,
            allowed: 0,
            limited: None,
            most,
            repairs: VecDeque::new(),
            sizes: PictureSizes::default(),
            next_packet: 0,
            rng,
        }
    }

    /// Takes its first picture within a period from now, so that calls are not in step.
    pub(super) fn start(&mut self, now: Nanos) {
        self.due = now + Nanos(self.rng.u64(..SECOND / PICTURES_A_SECOND));
    }

    pub(super) fn follow(&mut self, estimate: u64, now: Nanos) {
        let most = self.limited.map_or(u64::MAX, |then| {
            let seconds = (now - then).0 as f64 / SECOND as f64;
            (self.allowed.max(LEAST_RATE) as f64 * GROWTH.powf(seconds)) as u64
        });
        if self.limited.is_some() || estimate < self.allowed {
            self.limited = Some(now);
        }
        self.allowed = estimate.min(most);
    }

    pub(super) fn repaired(&mut self, now: Nanos, bytes: usize) {
        self.repairs.push_back((now, 8 * bytes as u64));
    }

    /// As in Chromium, repair comes out of the picture's rate, and takes at most half of it.
    fn rate(&mut self, now: Nanos) -> u64 {
        (self.repairs).retain(|&(time, _)| now - time < REPAIR_WINDOW);
        let repair: u64 = self.repairs.iter().map(|&(_, bits)| bits).sum();
        (self.allowed - repair.min(self.allowed / 2)).clamp(LEAST_RATE, self.most)
    }

    pub(super) fn shoot(&mut self, now: Nanos) -> Shot {
        let is_key = std::mem::take(&mut self.key_wanted);
        let mean = (self.rate(now) / 8 / PICTURES_A_SECOND) as f64;
        let bytes = (mean * self.sizes.draw(is_key, &mut self.rng)).ceil() as usize;
        let first = self.next_packet;
        self.next_packet += bytes.div_ceil(MOST_PAYLOAD) as u64;
        self.due = now + Nanos(SECOND / PICTURES_A_SECOND);
        Shot {
            captured: now,
            is_key,
            bytes,
            packets: first..self.next_packet,
        }
    }
}
