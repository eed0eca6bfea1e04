// SPDX-License-Identifier: GPL-2.0

//! Asks for lost video again, once a round trip, as Chromium does.
//!
//! str0m would ask five times, 33 ms apart, and send a copy for each. Behind a long queue, that
//! multiplies the repair, and then gives up on a packet that is lost twice.

use intime_sched::Nanos;
use std::collections::BTreeMap;

/// How often Chromium looks for packets to ask for again, and how many it remembers.
const PERIOD: Nanos = Nanos::from_millis(20);
const MOST_MISSING: usize = 1000;
/// A packet is asked for until the sender has surely forgotten it.
const GIVEN_UP: Nanos = Nanos::from_millis(3000);
/// With its headers, a request for this many fits a datagram.
const MOST_ASKED: usize = 256;
/// SRTCP's index, which also says that the packet is not encrypted, and its tag (RFC 3711, 3.4).
const TRAILER: usize = 4 + 10;

#[derive(Default)]
pub(super) struct Gaps {
    /// The packet after the latest that has come.
    next: u64,
    /// When each missing packet was missed, and when it is next asked for.
    missing: BTreeMap<u64, (Nanos, Nanos)>,
    /// When to call [`Gaps::request`].
    due: Nanos,
}

impl Gaps {
    pub(super) fn receive(&mut self, packet: u64, now: Nanos) {
        self.missing.remove(&packet);
        for missed in (self.next..packet).rev().take(MOST_MISSING) {
            self.missing.insert(missed, (now, now));
            self.due = now;
        }
        self.next = self.next.max(packet + 1);
        while self.missing.len() > MOST_MISSING {
            self.missing.pop_first();
        }
    }

    pub(super) fn due(&self) -> Option<Nanos> {
        (!self.missing.is_empty()).then_some(self.due)
    }

    /// A generic NACK (RFC 4585, section 6.2.1) for the packets of `ssrc` that are due, if any are.
    pub(super) fn request(&mut self, ssrc: u32, now: Nanos, rtt: Nanos) -> Option<Vec<u8>> {
        self.due().filter(|&due| due <= now)?;
        self.due = now + PERIOD;
        (self.missing).retain(|_, &mut (missed, _)| now - missed < GIVEN_UP);
        let mut entries = Vec::new();
        let due = self.missing.iter_mut().filter(|(_, times)| times.1 <= now);
        for (&packet, (_, again)) in due.take(MOST_ASKED) {
            *again = now + rtt;
            entries.extend((packet as u16).to_be_bytes().into_iter().chain([0, 0]));
        }
        let [high, low] = (2 + entries.len() as u16 / 4).to_be_bytes();
        let header = [0x81, 205, high, low, 0, 0, 0, 1];
        (!entries.is_empty())
            .then(|| [&header[..], &ssrc.to_be_bytes(), &entries, &[0; TRAILER]].concat())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_is_asked_for_once_a_round_trip_until_it_comes() {
        let (mut gaps, ms) = (Gaps::default(), Nanos::from_millis);
        let asked = |gaps: &mut Gaps, now| {
            let request = gaps.request(7, ms(now), ms(100))?;
            let entries = request[12..request.len() - TRAILER].chunks(4);
            Some(Vec::from_iter(entries.map(|entry| entry[1])))
        };
        gaps.receive(0, ms(0));
        gaps.receive(3, ms(0));
        assert_eq!(asked(&mut gaps, 0), Some(vec![1, 2]));
        assert_eq!(asked(&mut gaps, 80), None);
        gaps.receive(1, ms(90));
        assert_eq!(asked(&mut gaps, 100), Some(vec![2]));
        assert_eq!((asked(&mut gaps, 3000), gaps.due()), (None, None));
    }
}
