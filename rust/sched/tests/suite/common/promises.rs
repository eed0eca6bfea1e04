// SPDX-License-Identifier: GPL-2.0

//! The five promises, checked against the record of a run.

use super::{End, Fate};
use intime_sched::contract::ALLOWANCE;
use intime_sched::{Bytes, Cause, Class, Nanos, Rate};
use intime_uapi::{Attr, Values};

fn real_time(fates: &[Fate]) -> impl Iterator<Item = &Fate> {
    fates
        .iter()
        .filter(|fate| fate.class() != Class::BestEffort)
}

/// Promise 1, first half: traffic that keeps the contract is conformant. An exact token bucket of
/// `rate` and `burst` picks such traffic out of `wires`, each a time and a cost.
pub fn within_contract(shown: &Values, wires: impl Iterator<Item = (Nanos, Bytes)>) -> Vec<bool> {
    const SECOND: u128 = 1_000_000_000;
    let option = |attr| u128::from(shown.get(attr).unwrap());
    let full = option(Attr::Burst) * SECOND;
    let (mut tokens, mut last) = (full, Nanos::ZERO);
    let judge = |(time, wire): (Nanos, Bytes)| {
        tokens = full.min(tokens + u128::from((time - last).0) * option(Attr::Rate));
        last = time;
        let left = tokens.checked_sub(u128::from(wire.0) * SECOND);
        tokens = left.unwrap_or(tokens);
        left.is_some()
    };
    wires.map(judge).collect()
}

/// Promises 1 and 2: no conformant packet is dropped, and no real-time packet is beyond the longest
/// bound that the options give. A test that knows a flow to be light holds it to `delay` itself.
pub fn in_time(fates: &[Fate], shown: &Values) {
    let bound = shown.get(Attr::Delay).max(shown.get(Attr::VideoDelay));
    let bound = Nanos::from_micros(bound.unwrap());
    for fate in real_time(fates) {
        match fate.delay() {
            Some(delay) => assert!(delay <= bound, "{delay:?} is over {bound:?}: {fate:?}"),
            None => assert_eq!(fate.class(), Class::Excess, "dropped: {fate:?}"),
        }
    }
}

/// Promise 3: real-time packets leave in the order they came.
pub fn in_order(fates: &[Fate]) {
    let sent = real_time(fates).filter(|fate| fate.delay().is_some());
    assert!(sent.map(|fate| fate.packet.tag).is_sorted(), "reordered");
}

/// Each flow's real-time packets leave in the order they came, and so do its others.
pub fn flows_in_order(fates: &[Fate]) {
    let mut last = std::collections::HashMap::new();
    for fate in fates.iter().filter(|fate| fate.delay().is_some()) {
        let flow = (fate.packet.flow, fate.class() == Class::BestEffort);
        let before = last.insert(flow, fate.packet.tag);
        assert!(before < Some(fate.packet.tag), "reordered: {fate:?}");
    }
}

/// Promise 4: over any time in which best effort waits throughout, excess gets no more than its
/// `share`, in hundredths of a percent, and `slack` bytes.
pub fn within_share(fates: &[Fate], share: u64, slack: u64) {
    let (mut ahead, mut contested) = (0, false);
    for fate in fates {
        match (fate.class(), fate.end) {
            (Class::Excess, End::Sent(_)) if contested => ahead += fate.wire() * (10_000 - share),
            (Class::BestEffort, End::Sent(_)) => ahead = ahead.saturating_sub(fate.wire() * share),
            _ => {}
        }
        assert!(
            ahead <= slack * 10_000,
            "excess is {} bytes ahead: {fate:?}",
            ahead / 10_000
        );
        contested = fate.waiting[2] != 0;
        ahead *= u64::from(contested);
    }
}

/// Promise 5, and the regulator's: with timers on time, no packet starts before the link is free,
/// none that waits starts later, and the link does not rest after a packet was dropped as expired
/// that could have been sent.
pub fn work_conserving(fates: &[Fate], shown: &Values) {
    let bandwidth = Rate(shown.get(Attr::Bandwidth).unwrap());
    let budget = shown
        .get(Attr::Delay)
        .map(|delay| Nanos::from_micros(delay) - ALLOWANCE);
    // Fractions of a nanosecond are carried from packet to packet, and a dequeue that has more
    // than 6 packets to drop asks to be called again a nanosecond later.
    let rounding = Nanos(if shown.get(Attr::VideoDelay) > Some(0) {
        260
    } else {
        2
    });
    let mut free = Nanos::ZERO;
    for (index, fate) in fates.iter().enumerate() {
        let arrived = fate.packet.note.arrived;
        match fate.end {
            End::Sent(last_bit) => {
                assert!(fate.time + rounding >= free, "the link was busy: {fate:?}");
                assert!(
                    fate.time <= free.max(arrived) + rounding,
                    "the link was idle: {fate:?}"
                );
                free = last_bit;
            }
            End::Dropped(Cause::Expired) => {
                let mut together = fates[index..]
                    .iter()
                    .take_while(|next| next.time == fate.time);
                let end = fate.time + bandwidth.time(fate.packet.note.wire);
                let live = end + rounding < arrived + budget.unwrap();
                assert!(
                    !live || together.any(|next| next.delay().is_some()),
                    "wasted: {fate:?}"
                );
            }
            End::Dropped(_) => {}
        }
    }
}
