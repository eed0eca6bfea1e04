// SPDX-License-Identifier: GPL-2.0

//! Video: sequences of pictures, and the packets that they are cut into.

use crate::{Packet, Picture, Sizes, MIN_FRAME, SECOND};
use fastrand::Rng;

/// A picture's time in nanoseconds, and its size in bytes.
pub type Frame = (u64, u32);

const fn bytes(least: u32, mean: Option<u32>) -> Sizes {
    Sizes {
        least,
        most: 17_000,
        mean,
    }
}

const I: Sizes = bytes(15_000, None);
const P: Sizes = bytes(512, Some(2100));
const B: Sizes = bytes(256, Some(550));
const GROUP: [Sizes; 10] = [I, P, B, B, P, B, B, P, B, B];

/// The MPEG model of the DRR++ thesis, section 4.4.3: 615 kbit/s at 30 pictures a second.
/// If `shifted`, it starts at a random point of the group of pictures.
pub fn mpeg(period: f64, shifted: bool, mut rng: Rng) -> impl Iterator<Item = Frame> {
    let (first, phase) = match shifted {
        true => (rng.usize(..GROUP.len()), rng.f64()),
        false => (0, 0.0),
    };
    let sizes = GROUP.iter().cycle().skip(first);
    (0u64..)
        .zip(sizes)
        .map(move |(n, sizes)| (((n as f64 + phase) * period) as u64, sizes.draw(&mut rng)))
}

/// Nanoseconds between pictures.
pub fn period(per_second: f64) -> f64 {
    SECOND as f64 / per_second
}

/// Cuts pictures into frames of at most `most` bytes, of which `headers` are not picture. A
/// picture's packets all have its time.
pub fn cut(
    pictures: impl Iterator<Item = Frame>,
    headers: u32,
    most: u32,
    flow: u16,
) -> impl Iterator<Item = Packet> {
    let room = most - headers;
    pictures
        .enumerate()
        .flat_map(move |(number, (time, size))| {
            let (number, packets) = (number as u32, size.div_ceil(room));
            (0..packets).map(move |index| Packet {
                time,
                len: ((size - index * room).min(room) + headers).max(MIN_FRAME),
                flow,
                picture: Some(Picture { number, packets }),
                ..Packet::default()
            })
        })
}
