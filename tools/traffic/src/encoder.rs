// SPDX-License-Identifier: GPL-2.0

//! A model of the encoder in a video call.
//!
//! The constants are fitted to the H.264 calls that Cisco publishes with syncodecs: pictures are
//! close to one size, but for a rare key picture that the next few make up for.

use crate::{video::Frame, SECOND};
use fastrand::Rng;

/// The most by which a key picture is off its usual size, as a part of that.
const KEY_SPREAD: f64 = 0.11;
/// The standard deviation of the other pictures, in mean pictures.
const SIZE_SPREAD: f64 = 0.16;
/// The standard deviation of a picture's time, in periods.
const TIME_SPREAD: f64 = 0.14;
/// Each picture makes up for this part of what the earlier ones spent beyond the rate.
const REPAID: f64 = 1.0 / 12.0;
/// The least to which that shrinks a picture, in mean pictures.
const LEANEST: f64 = 0.3;

/// An encoder's settings.
#[derive(Clone, Copy, Debug)]
pub struct Encoder {
    /// Bits of picture per second, without any header.
    pub rate: u64,
    /// Nanoseconds from one key picture to the next.
    pub key: u64,
    /// A key picture's usual size, in mean pictures.
    pub key_size: f64,
}

impl Default for Encoder {
    fn default() -> Self {
        Self {
            rate: 0,
            key: 4 * SECOND,
            key_size: 4.5,
        }
    }
}

/// A draw that is nearly normal, with a standard deviation of 1, but never beyond 3.
fn bell(rng: &mut Rng) -> f64 {
    2.0 * (rng.f64() + rng.f64() + rng.f64()) - 3.0
}

/// The sizes of an encoder's pictures, for the simulator's call, whose rate changes.
#[doc(hidden)]
#[derive(Clone, Copy, Debug)]
pub struct PictureSizes {
    key_size: f64,
    /// What has been spent beyond the rate, in mean pictures.
    debt: f64,
}

impl Default for PictureSizes {
    fn default() -> Self {
        Encoder::default().sizes()
    }
}

impl PictureSizes {
    /// The next picture's size, in mean pictures.
    pub fn draw(&mut self, is_key: bool, rng: &mut Rng) -> f64 {
        let size = match is_key {
            true => self.key_size * (1.0 + KEY_SPREAD * (2.0 * rng.f64() - 1.0)),
            false => (1.0 - REPAID * self.debt).max(LEANEST) * (1.0 + SIZE_SPREAD * bell(rng)),
        };
        self.debt += size - 1.0;
        size
    }
}

impl Encoder {
    fn sizes(&self) -> PictureSizes {
        PictureSizes {
            key_size: self.key_size,
            debt: 0.0,
        }
    }

    /// The pictures from one key picture to the next.
    pub fn group(&self, period: f64) -> u64 {
        (self.key as f64 / period).round() as u64
    }

    /// The fewest pictures from key to key that can make up for one.
    pub fn shortest_group(&self) -> u64 {
        (2.0 * self.key_size).ceil() as u64
    }

    /// Its pictures, `period` nanoseconds apart on average. The first is a key picture, unless
    /// `shifted` starts it at a random point between two.
    pub fn pictures(self, period: f64, shifted: bool, mut rng: Rng) -> impl Iterator<Item = Frame> {
        let (mean, group) = (self.rate as f64 / 8.0 * period / 1e9, self.group(period));
        let (first, phase) = match shifted {
            true => (rng.u64(..group), rng.f64()),
            false => (0, 0.0),
        };
        let mut sizes = self.sizes();
        (0u64..).map(move |n| {
            let size = sizes.draw((first + n) % group == 0, &mut rng);
            let time = (n as f64 + phase + TIME_SPREAD * bell(&mut rng)) * period;
            (time as u64, ((size * mean).round() as u32).max(1))
        })
    }
}
