// SPDX-License-Identifier: GPL-2.0

//! Sees a sample of the packets on an interface. Those that leave have passed its qdisc, and those
//! that arrive have yet to reach the IFB device, so neither shaper's queue is in their times.

use super::filter;
use super::sys::{self, Ring, FRAME};
use intime_follow::{Packet, Way};
use libc::{sockaddr_ll, tpacket2_hdr as Header};
use std::io;
use std::mem::{offset_of, size_of};
use std::time::{SystemTime, UNIX_EPOCH};

/// The packets a second that are wanted: a dozen round trips for each reading.
const WANTED: f64 = 1000.0;
/// The sample is thinned or thickened at most this often, in seconds.
const REVIEW: f64 = 0.25;
const THINNEST: f64 = 4096.0;

pub struct Tap {
    ring: Ring,
    every: u32,
    /// The packets seen since a time.
    seen: (u32, f64),
    drained: f64,
}

fn field<const N: usize>(frame: &[u8; FRAME], offset: usize) -> [u8; N] {
    std::array::from_fn(|index| frame[offset + index])
}

/// A frame's packet, and when it passed by the wall clock, whose seconds wrap at 32 bits.
fn read(frame: &[u8; FRAME]) -> Option<((u32, u32), Way, Packet)> {
    let word = |offset| u32::from_ne_bytes(field(frame, offset));
    let address = size_of::<Header>().next_multiple_of(libc::TPACKET_ALIGNMENT);
    let way = match frame[address + offset_of!(sockaddr_ll, sll_pkttype)] {
        libc::PACKET_OUTGOING => Way::Up,
        // A bridge's port receives for others.
        libc::PACKET_HOST | libc::PACKET_OTHERHOST => Way::Down,
        _ => return None,
    };
    let start = u16::from_ne_bytes(field(frame, offset_of!(Header, tp_net)));
    let length = word(offset_of!(Header, tp_snaplen)) as usize;
    let packet = Packet::parse(frame.get(start.into()..)?.get(..length)?)?;
    let time = (
        word(offset_of!(Header, tp_sec)),
        word(offset_of!(Header, tp_nsec)),
    );
    Some((time, way, packet))
}

impl Tap {
    pub fn open(link: u32, now: f64) -> io::Result<Self> {
        Ok(Self {
            ring: Ring::open(link, &filter::sample(1))?,
            every: 1,
            seen: (0, now),
            drained: now,
        })
    }

    /// Shows the packets that have passed since the last call, with their times by `clock`.
    pub fn drain(&mut self, clock: impl Fn() -> f64, mut each: impl FnMut(f64, Way, &Packet)) {
        let (now, wall) = (
            clock(),
            SystemTime::now()
                .duration_since(UNIX_EPOCH)
                .unwrap_or_default(),
        );
        let is_exact = clock() - now < 1e-3;
        // A time outside these shows that the wall clock was set.
        let times = self.drained - REVIEW..now + REVIEW;
        self.ring.drain(|frame| {
            self.seen.0 += 1;
            if let Some(((seconds, nanos), way, packet)) = read(frame) {
                let seconds = f64::from(seconds.wrapping_sub(wall.as_secs() as u32) as i32);
                let time =
                    now + seconds + (f64::from(nanos) - f64::from(wall.subsec_nanos())) / 1e9;
                if is_exact && times.contains(&time) {
                    each(time, way, &packet);
                }
            }
        });
        self.drained = now;
        self.review(now);
    }

    fn review(&mut self, now: f64) {
        let (count, since) = self.seen;
        if now - since < REVIEW {
            return;
        }
        self.seen = (0, now);
        let surplus = f64::from(count) / (now - since) / WANTED;
        let every = (f64::from(self.every) * surplus)
            .clamp(1.0, THINNEST)
            .round() as u32;
        let is_off = !(0.5..2.0).contains(&surplus) && every != self.every;
        if is_off && sys::set_filter(&self.ring.socket, &filter::sample(every)).is_ok() {
            self.every = every;
        }
    }
}
