// SPDX-License-Identifier: GPL-2.0

//! The far end's decoder and screen. A picture is shown as soon as it is whole, if it is a key
//! picture or the one before it was shown.

use super::camera::Shot;
use crate::Delays;
use intime_sched::Nanos;
use std::collections::VecDeque;
use std::ops::Range;

/// How long Chromium waits for a picture that it can decode, before it asks for a key picture.
const PATIENCE: Nanos = Nanos::from_millis(3000);
/// The age of the picture on the screen is noted this often.
const GLANCE: Nanos = Nanos::from_millis(1);
/// A picture that is this old will not be completed: the sender has long forgotten it.
const FORGOTTEN: Nanos = Nanos::from_millis(30_000);

struct Awaited {
    shot: Shot,
    missing: u64,
}

#[derive(Default)]
pub(super) struct Screen {
    awaited: VecDeque<Awaited>,
    /// The first packet of the picture that follows the one on the screen.
    next_packet: u64,
    /// When the picture on the screen was taken, or else when the call began.
    captured: Nanos,
    waiting_since: Nanos,
    next_glance: Nanos,
    /// What was seen in the measured time.
    pub(super) ages: Delays,
    pub(super) bytes: u64,
}

impl Screen {
    pub(super) fn new(start: Nanos) -> Self {
        Self {
            captured: start,
            waiting_since: start,
            next_glance: start,
            ..Self::default()
        }
    }

    pub(super) fn expect(&mut self, shot: Shot) {
        let stale = |old: &Awaited| shot.captured - old.shot.captured > FORGOTTEN;
        self.awaited.drain(..self.awaited.partition_point(stale));
        let missing = shot.packets.end - shot.packets.start;
        self.awaited.push_back(Awaited { shot, missing });
    }

    /// Notes the picture's age at each glance up to now.
    pub(super) fn watch(&mut self, now: Nanos, measured: &Range<Nanos>) {
        while self.next_glance < now {
            if measured.contains(&self.next_glance) {
                self.ages.record(self.next_glance - self.captured);
            }
            self.next_glance += GLANCE;
        }
    }

    /// Takes a packet that it has not had before.
    pub(super) fn receive(&mut self, packet: u64, now: Nanos, measured: &Range<Nanos>) {
        let index = (self.awaited).partition_point(|each| each.shot.packets.end <= packet);
        let picture = self.awaited.get_mut(index);
        let Some(picture) = picture.filter(|each| each.shot.packets.contains(&packet)) else {
            return;
        };
        picture.missing = picture.missing.saturating_sub(1);
        if picture.missing == 0 && picture.shot.is_key {
            self.next_packet = picture.shot.packets.start;
            self.awaited.drain(..index);
        }
        while let Some(Awaited { shot, missing: 0 }) = self.awaited.front() {
            if shot.packets.start != self.next_packet {
                break;
            }
            (self.next_packet, self.captured) = (shot.packets.end, shot.captured);
            self.waiting_since = now;
            if measured.contains(&now) {
                self.bytes += shot.bytes as u64;
            }
            self.awaited.pop_front();
        }
    }

    /// Whether it is time to ask for a key picture.
    pub(super) fn gives_up(&mut self, now: Nanos) -> bool {
        let gives_up = now - self.waiting_since > PATIENCE;
        if gives_up {
            self.waiting_since = now;
        }
        gives_up
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const ALWAYS: Range<Nanos> = Nanos::ZERO..Nanos(u64::MAX);

    /// Four pictures of two packets and 100 bytes, 10 ms apart. The first and last are keys.
    fn screen() -> Screen {
        let mut screen = Screen::new(Nanos::ZERO);
        for n in 0..4 {
            screen.expect(Shot {
                captured: Nanos::from_millis(10 * n),
                is_key: n % 3 == 0,
                bytes: 100,
                packets: 2 * n..2 * n + 2,
            });
        }
        screen
    }

    fn after(screen: &mut Screen, packets: &[u64]) -> (u64, Nanos) {
        for &packet in packets {
            screen.receive(packet, Nanos::from_millis(50), &ALWAYS);
        }
        (screen.bytes, screen.captured)
    }

    #[test]
    fn a_gap_holds_back_later_pictures_until_it_is_repaired() {
        let mut screen = screen();
        assert_eq!(after(&mut screen, &[0, 1, 3, 4, 5]), (100, Nanos::ZERO));
        assert_eq!(after(&mut screen, &[2]), (300, Nanos::from_millis(20)));
    }

    #[test]
    fn a_key_picture_ends_a_freeze_in_which_the_age_grows() {
        let mut screen = screen();
        after(&mut screen, &[0, 1, 3, 4, 5]);
        assert!(!screen.gives_up(Nanos::from_millis(3000)));
        assert!(screen.gives_up(Nanos::from_millis(3100)));
        screen.watch(Nanos::from_millis(3101), &ALWAYS);
        assert_eq!(screen.ages.largest(), Some(Nanos::from_millis(3100)));
        assert_eq!(
            after(&mut screen, &[6, 7, 2]),
            (200, Nanos::from_millis(30))
        );
    }
}
