// SPDX-License-Identifier: GPL-2.0

//! The schedulers that follow a paper give each packet the fate that they gave it in release
//! e8df5d4. A digest stands for the order, time, class, marks and end of every packet.
//!
//! If one is changed on purpose, the failure prints its new digest.

use crate::common::{bytes, random, End, Numbered, Rig};
use fastrand::Rng;
use intime_sched::{adq::Adq, drrpp::Drrpp, rio::Rio, ticket::Ticket, Discipline};
use intime_uapi::{Attr, Values};

/// Options that are each given half of the time, with their least and greatest values.
type Options = &'static [(Attr, u64, u64)];

const METERS: Options = &[(Attr::Meter, 0, 1), (Attr::Remark, 0, 63)];
const FLOW_QUEUES: Options = &[
    (Attr::Isolate, 0, 7),
    (Attr::Background, 0, 1),
    (Attr::Ingress, 0, 1),
    (Attr::Wash, 0, 1),
];

fn settings(random: &mut Rng, options: &[Options]) -> Values {
    let mut given = random::link(random);
    random::contract(random, &mut given);
    given.set(Attr::VideoDelay, 0);
    let memory: Options = &[(Attr::Memlimit, 1 << 14, 1 << 20)];
    for &(attr, least, most) in options.iter().chain([&memory]).copied().flatten() {
        random::maybe(random, &mut given, attr, |random| random.u64(least..=most));
    }
    given
}

/// FNV-1a over 100 runs. Every third changes its options as it goes, and a fifth of flows are RTP.
fn digest<D: Discipline<Numbered>>(options: &[Options]) -> u64 {
    let mut digest = 0xcbf2_9ce4_8422_2325_u64;
    for seed in 0..100 {
        let random = &mut Rng::with_seed(seed);
        let mut rig = Rig::<D>::new(&settings(random, options));
        let mut sequences = [0; 200];
        for mut arrival in random::traffic(random, rig.stages().link.bandwidth, 2000) {
            let sequence = &mut sequences[arrival.flow as usize];
            *sequence += 1;
            let rtp = bytes::udp(false, &bytes::rtp(1, *sequence, 0, false));
            let bytes = if arrival.flow % 5 == 0 { &rtp[..] } else { &[] };
            arrival.flow |= (arrival.flow % 7) << 16;
            rig.offer_bytes(&arrival, bytes);
            if seed % 3 == 0 && random.u8(..) == 0 {
                rig.replace(&settings(random, options));
            }
        }
        rig.finish();
        for fate in &rig.fates {
            let end = match fate.end {
                End::Sent(_) => 0,
                End::Dropped(cause) => cause.counter() as u64,
            };
            let (tag, class) = (fate.packet.tag as u64, fate.class() as u64);
            let (dscp, congested) = (fate.packet.dscp.unwrap(), fate.packet.congested);
            for word in [tag, fate.time.0, class, end, dscp.into(), congested.into()] {
                digest = (digest ^ word).wrapping_mul(0x100_0000_01b3);
            }
        }
    }
    digest
}

#[test]
fn the_papers_contract() {
    let own: Options = &[
        (Attr::Share, 0, 10_000),
        (Attr::Scheduler, 0, 1),
        (Attr::Ordered, 0, 1),
        (Attr::BestEffort, 0, 1),
        (Attr::Detect, 0, 1),
    ];
    let digest = digest::<Adq<_>>(&[own, METERS, FLOW_QUEUES]);
    assert_eq!(digest, 0xbfeb_6e93_7bee_f749);
}

#[test]
fn ticket() {
    let own: Options = &[
        (Attr::Limit, 1, 300),
        (Attr::TicketVariant, 0, 1),
        (Attr::Order, 0, 1),
    ];
    let digest = digest::<Ticket<_>>(&[own, METERS]);
    assert_eq!(digest, 0x1d06_3560_43e2_a8a2);
}

#[test]
fn drrpp() {
    let own: Options = &[
        (Attr::Flows, 1, 300),
        (Attr::Quantum, 1, 4000),
        (Attr::LcQuantum, 1, 4000),
        (Attr::DrrVariant, 0, 3),
    ];
    let digest = digest::<Drrpp<_>>(&[own, FLOW_QUEUES]);
    assert_eq!(digest, 0x4199_35a4_94e4_8b50);
}

#[test]
fn rio() {
    let digest = digest::<Rio<_>>(&[&[(Attr::Valve, 0, 1)], METERS]);
    assert_eq!(digest, 0xffd7_b4d9_46d1_b160);
}
