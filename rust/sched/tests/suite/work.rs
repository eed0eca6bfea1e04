// SPDX-License-Identifier: GPL-2.0

//! How much a qdisc asks of the machine: its timers, and what one dequeue drops.

use crate::common::{bytes, Arrival, Numbered, Rig, DSCP, SECOND};
use intime_sched::{adq::Adq, ticket::Ticket, Discipline, Nanos};
use intime_uapi::{Attr, Values};

fn line<D: Discipline<Numbered>>(mbit: u64, options: &[(Attr, u64)]) -> Rig<D> {
    let bandwidth = [(Attr::Bandwidth, mbit * 125_000)];
    Rig::new(&Values::from_iter(bandwidth.iter().chain(options).copied()))
}

/// 625 us of 100 Mbit/s is five full packets. The rig checks that no train is longer than the bounds allow for.
#[test]
fn one_timer_serves_as_many_packets_as_a_super_packet_may_have() {
    for (mbit, options, packets) in [
        (100, &[][..], 5),
        (40, &[], 2),
        (38, &[], 1),
        (100, &[(Attr::SplitGso, 0)], 5),
        (10, &[(Attr::SplitGso, 0)], 1),
        (100, &[(Attr::SplitGso, 1)], 1),
        (100, &[(Attr::Delay, 5000), (Attr::VideoDelay, 50_000)], 2),
        (100, &[(Attr::VideoDelay, 0)], 1),
    ] {
        let mut rig = line::<Adq<_>>(mbit, options);
        rig.run(&[Arrival::plain(SECOND, 1514, DSCP[2], 0); 30]);
        assert_eq!(rig.timers + 1, 30 / packets, "{mbit} {options:?}");
        let last = rig.sent().last().and_then(|fate| fate.delay()).unwrap();
        assert!(last.0.abs_diff(30 * 1514 * 8000 / mbit) <= 2, "{last:?}");
    }
}

/// The rig's clock moves on between two dequeues that drop, so drops of one time are of one call.
fn stalls<D: Discipline<Numbered>>(options: &[(Attr, u64)]) {
    let stall = Nanos::from_millis(300);
    let mut rig = line::<D>(100, options);
    rig.lateness = stall;
    for number in 0..1000 {
        let arrival = Arrival::plain(SECOND, 1200, DSCP[0], (number % 20) << 16);
        rig.offer_bytes(&arrival, &bytes::udp(false, &[0xff; 20]));
    }
    let bulk = Arrival::plain(SECOND, 1514, DSCP[2], 1);
    (0..3).for_each(|_| rig.offer_bytes(&bulk, &bytes::tcp()));
    rig.lateness = Nanos::ZERO;
    rig.finish();

    let dropped = Vec::from_iter(rig.fates.iter().filter(|fate| fate.delay().is_none()));
    assert!(dropped.len() > 600, "{}", dropped.len());
    let calls = dropped.chunk_by(|a, b| a.time == b.time);
    assert!(calls.map(<[_]>::len).all(|drops| drops <= 6));
    assert!(dropped.iter().all(|fate| fate.time > SECOND + stall));
}

#[test]
fn what_a_stall_leaves_is_dropped_a_little_at_a_time() {
    let [delay, burst] = [(Attr::Delay, 100_000), (Attr::Burst, 10_000)];
    stalls::<Adq<_>>(&[]);
    stalls::<Adq<_>>(&[delay, burst]);
    stalls::<Ticket<_>>(&[delay, burst, (Attr::Limit, 2000)]);
}
