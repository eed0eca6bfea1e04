// SPDX-License-Identifier: GPL-2.0

//! Tells a packet from its copies, in a capture of several interfaces.
//!
//! A router's `tcpdump -i any` records a forwarded packet as it arrives and again as it leaves, and
//! once more for each bridge, VLAN or PPPoE device on its way. A copy is known by what forwarding
//! and NAT leave alone. A sender's own repeats are told from copies by where they are seen: a
//! packet counts as often as it passed any one place.

use super::dissect::{Place, Seen, TCP, UDP};
use intime_sched::header::Wire;
use intime_sched::Nanos;
use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher, Hash};
use std::{mem, net::IpAddr};

/// The longest that a packet is taken to wait in the router.
const LONGEST_WAIT: Nanos = Nanos(2_000_000_000);
/// At least this many packets are remembered, and at most twice as many.
const REMEMBERED: usize = 14_000;
/// The most places at which one packet is counted.
const PLACES: usize = 8;
/// How much of a payload is compared: RTP's header, and what a short snapshot still has.
const COMPARED: usize = 16;

fn hash(value: impl Hash) -> u64 {
    BuildHasherDefault::<DefaultHasher>::default().hash_one(value)
}

/// What forwarding leaves alone.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Print {
    hash: u64,
    /// TCP's sequence number.
    sequence: u32,
}

impl Print {
    /// A packet's print, and for TCP the length of its payload.
    fn of(seen: &Seen) -> Option<(Self, u32)> {
        let (head, flow, at) = (seen.head.as_ref()?, seen.flow?, seen.transport as usize);
        // The length in IP's header leaves out Ethernet's padding. A super-packet's may be 0.
        let (stated, fixed, label) = match flow.addresses[0] {
            IpAddr::V4(_) => (head.word(2)?, 0, head.word(4)?),
            IpAddr::V6(_) => (head.word(4)?, 40, head.word(2)?),
        };
        let length = match stated {
            0 => seen.length.saturating_sub(seen.link_header),
            _ => u32::from(stated) + fixed,
        };
        if flow.protocol == TCP && flow.ports.is_some() {
            // A super-packet may leave as segments, which differ in length, identifier and PSH.
            let payload = length.saturating_sub(seen.headers);
            let (acknowledged, window) = (head.bytes::<4>(at + 8)?, head.word(at + 14)?);
            let hash = hash((acknowledged, window, payload == 0));
            let sequence = u32::from_be_bytes(head.bytes(at + 4)?);
            return Some((Self { hash, sequence }, payload));
        }
        // NAT rewrites ports, checksums and an echo's identifier, and all that an error quotes.
        let start = at + if flow.protocol == UDP { 8 } else { 6 };
        let compared = if flow.protocol == UDP { COMPARED } else { 2 };
        let end = (start + compared).min(length as usize);
        let bytes: [_; COMPARED] =
            std::array::from_fn(|n| head.bytes::<1>(start + n).filter(|_| start + n < end));
        let hash = hash((flow.protocol, label, length, bytes));
        Some((Self { hash, sequence: 0 }, 0))
    }
}

/// What is known of the packets with one print.
#[derive(Clone, Copy)]
struct Sightings {
    /// When one was last played, and its addresses and TCP payload.
    time: Nanos,
    addresses: [IpAddr; 2],
    payload: u32,
    /// How many were seen at each place. The highest count is how many were played.
    counts: [(u32, u32); PLACES],
}

impl Sightings {
    /// Counts one more, and says whether it is a copy.
    fn count(&mut self, place: Place) -> bool {
        let (place, played) = (hash(place) as u32, self.counts.map(|at| at.1));
        let mut counts = self.counts.iter_mut();
        let Some(slot) = counts.find(|at| at.0 == place || at.1 == 0) else {
            return true;
        };
        *slot = (place, slot.1.saturating_add(1));
        played.iter().any(|&count| count >= slot.1)
    }
}

/// The packets that were played lately.
#[derive(Default)]
pub(super) struct Copies {
    newer: HashMap<Print, Sightings>,
    older: HashMap<Print, Sightings>,
    /// How many copies there were.
    pub(super) found: u64,
}

impl Copies {
    /// Whether this packet was already played, as it was seen at another place.
    pub(super) fn has(&mut self, time: Nanos, seen: &Seen) -> bool {
        let Some(place) = seen.place else {
            return false;
        };
        let Some(((print, payload), flow)) = Print::of(seen).zip(seen.flow) else {
            return false;
        };
        let fresh = Sightings {
            time,
            addresses: flow.addresses,
            payload,
            counts: [(0, 0); PLACES],
        };
        let known = self.newer.get(&print).or_else(|| self.older.get(&print));
        // NAT changes one of the two addresses.
        let known = known.filter(|known| {
            let shares = |end: usize| known.addresses[end] == flow.addresses[end];
            time <= known.time + LONGEST_WAIT && (shares(0) || shares(1))
        });
        let before = *known.unwrap_or(&fresh);
        let mut after = before;
        let is_copy = after.count(place);
        if !is_copy {
            (after.time, after.payload) = (time, payload);
        } else if payload < before.payload {
            // This is the first segment of a super-packet. Its rest was played too.
            let sequence = print.sequence.wrapping_add(payload);
            let (rest, payload) = (Print { sequence, ..print }, before.payload - payload);
            (self.newer.entry(rest)).or_insert(Sightings { payload, ..before });
        }
        self.newer.insert(print, after);
        if self.newer.len() >= REMEMBERED {
            mem::swap(&mut self.newer, &mut self.older);
            self.newer.clear();
        }
        self.found += u64::from(is_copy);
        is_copy
    }
}
