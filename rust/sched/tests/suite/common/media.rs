// SPDX-License-Identifier: GPL-2.0

//! Calls as their programs send them, and what becomes of their pictures.

use super::flows::paced;
use super::{bytes, Arrival, Fate, Numbered, Rig, DSCP};
use fastrand::Rng;
use intime_sched::{adq::Adq, Nanos, Rate};
use std::collections::HashMap;

/// A packet with its bytes.
#[derive(Clone)]
pub struct Sent {
    pub arrival: Arrival,
    /// Its flow, source and number, if it is a part of a picture.
    pub picture: Option<(u32, u32, u32)>,
    pub bytes: Vec<u8>,
}

/// Packets that all have these bytes.
pub fn dressed(arrivals: Vec<Arrival>, bytes: &[u8]) -> Vec<Sent> {
    let dress = |arrival| Sent {
        arrival,
        picture: None,
        bytes: bytes.to_vec(),
    };
    Vec::from_iter(arrivals.into_iter().map(dress))
}

/// Makes a UDP payload of an RTP packet.
pub type Wrapper = fn(&[u8]) -> Vec<u8>;

/// Video of 30 pictures a second, with a key picture every two seconds.
#[derive(Clone, Copy)]
pub struct Video {
    pub flow: u32,
    pub source: u32,
    pub rate: Rate,
    pub dscp: u8,
    /// A key picture is this many times the mean.
    pub key: u64,
    /// The time from one packet of a picture to the next.
    pub gap: Nanos,
    /// When its first picture is sent, if not at random.
    pub start: Option<Nanos>,
    pub end: Nanos,
    pub wrap: Wrapper,
}

impl Video {
    /// Marked RTP, sent over a LAN of 100 Mbit/s.
    pub fn new(flow: u32, rate: Rate, end: Nanos) -> Self {
        Self {
            flow,
            source: 1,
            rate,
            dscp: DSCP[0],
            key: 3,
            gap: Nanos(100_000),
            start: None,
            end,
            wrap: <[u8]>::to_vec,
        }
    }

    pub fn packets(&self, random: &mut Rng) -> Vec<Sent> {
        let (mut all, mut sequence, period) = (Vec::new(), random.u16(..), Nanos(33_333_333));
        let start = self.start.unwrap_or(Nanos(random.u64(..period.0)));
        let mean = self.rate.bytes(period).0;
        for number in (0..).take_while(|&number| start + period.times(number.into()) < self.end) {
            let size = match (number + self.flow + self.source * 7) % 60 {
                0 => mean * self.key,
                _ => random.u64(mean * 7 / 10..mean * 12 / 10),
            };
            let packets = size.div_ceil(1254);
            for index in 0..packets {
                let time = start + period.times(number.into()) + self.gap.times(index);
                sequence = sequence.wrapping_add(1);
                let rtp = bytes::rtp(
                    self.source << 8,
                    sequence,
                    number * 3000,
                    index + 1 == packets,
                );
                all.push(Sent {
                    arrival: Arrival::plain(time, (size / packets) as u32, self.dscp, self.flow),
                    picture: Some((self.flow, self.source, number)),
                    bytes: bytes::udp(false, &(self.wrap)(&rtp)),
                });
            }
        }
        all
    }

    /// The voice in the same flow.
    pub fn voice(&self) -> Vec<Sent> {
        let start = self.start.unwrap_or_default();
        let arrivals = paced(self.flow, self.dscp, 150, Rate(7500), start, self.end);
        let numbered = arrivals.into_iter().zip(0..).map(|(arrival, number)| {
            let rtp = bytes::rtp(9, number, u32::from(number) * 960, false);
            dressed(vec![arrival], &bytes::udp(false, &(self.wrap)(&rtp)))
        });
        numbered.flatten().collect()
    }
}

/// Offers the packets in order of time, and leaves them so: a fate's tag is its packet's place.
pub fn play(rig: &mut Rig<Adq<Numbered>>, all: &mut [Sent]) {
    all.sort_by_key(|sent| sent.arrival.time);
    (all.iter()).for_each(|sent| rig.offer_bytes(&sent.arrival, &sent.bytes));
    rig.finish();
}

/// The parts of the pictures that came whole, and of which some but not all came.
pub fn whole_and_cut(fates: &[Fate], all: &[Sent]) -> (f64, f64) {
    let mut pictures = HashMap::new();
    for fate in fates {
        if let Some(picture) = all[fate.packet.tag].picture {
            pictures.entry(picture).or_insert([0, 0])[usize::from(fate.delay().is_none())] += 1;
        }
    }
    let part = |kind: fn(&[i32; 2]) -> bool| {
        pictures.values().filter(|&fates| kind(fates)).count() as f64 / pictures.len() as f64
    };
    (part(|f| f[1] == 0), part(|f| f[0] != 0 && f[1] != 0))
}
