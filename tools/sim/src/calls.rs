// SPDX-License-Identifier: GPL-2.0

//! Which flows of a capture were real-time, and why: "would it find my call?"

use crate::Head;
use intime_sched::classify::transport;
use intime_sched::Nanos;
use intime_uapi::flows::{Ends, Why};
use std::collections::HashMap;

/// When this many flows are known, those that have not been real-time are forgotten.
const MOST_FLOWS: usize = 1 << 16;

/// A captured flow that was real-time.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Call {
    /// The index of its source.
    pub source: usize,
    /// Its addresses and ports.
    pub ends: Ends,
    /// Why it first was.
    pub why: Why,
    /// Which of its packets that was, counted from 1.
    pub found_at: u64,
    /// How long after its first packet that came.
    pub found_after: Nanos,
    /// All of its packets.
    pub packets: u64,
    /// Their bytes.
    pub bytes: u64,
    /// The bytes that were real-time as they arrived.
    pub realtime_bytes: u64,
}

/// The flows of all captures, and when each began. One whose `found_at` is zero has not been real-time.
#[derive(Default)]
pub(crate) struct Calls(HashMap<(usize, Ends), (Nanos, Call)>);

impl Calls {
    pub(crate) fn note(
        &mut self,
        source: usize,
        head: &Head,
        length: u32,
        why: Option<Why>,
        now: Nanos,
    ) {
        let Some(ends) = transport::ends(head, head.ip()) else {
            return;
        };
        if self.0.len() >= MOST_FLOWS {
            let mut room = 0..MOST_FLOWS / 2;
            self.0
                .retain(|_, (_, call)| call.found_at != 0 && room.next().is_some());
        }
        let new = Call {
            source,
            ends,
            why: Why::Mark,
            found_at: 0,
            found_after: Nanos::ZERO,
            packets: 0,
            bytes: 0,
            realtime_bytes: 0,
        };
        let (began, call) = self.0.entry((source, ends)).or_insert((now, new));
        call.packets += 1;
        call.bytes += u64::from(length);
        if let Some(why) = why {
            call.realtime_bytes += u64::from(length);
            if call.found_at == 0 {
                (call.why, call.found_at, call.found_after) = (why, call.packets, now - *began);
            }
        }
    }

    /// The largest come first.
    pub(crate) fn finish(self) -> Vec<Call> {
        let all = self.0.into_values().map(|(_, call)| call);
        let mut calls = Vec::from_iter(all.filter(|call| call.found_at != 0));
        calls.sort_by_key(|call| (!call.realtime_bytes, call.source, call.ends.sockets()));
        calls
    }
}
