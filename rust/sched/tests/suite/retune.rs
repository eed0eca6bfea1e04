// SPDX-License-Identifier: GPL-2.0

//! A change of `bandwidth` is made in place, and forgets nothing that still applies.

use crate::common::flows::{carried, paced};
use crate::common::{for_seeds, promises, random, Numbered, Rig, DSCP, SECOND};
use fastrand::Rng;
use intime_sched::{adq::Adq, drrpp::Drrpp, rio::Rio, ticket::Ticket, Discipline, Nanos, Rate};
use intime_uapi::{Attr, Values};

fn line(bandwidth: u64, more: &[(Attr, u64)]) -> Values {
    Values::from_iter([(Attr::Bandwidth, bandwidth)].iter().chain(more).copied())
}

/// The model is a new pipeline that takes over. The link never gets faster than it began, so no
/// table has to grow.
fn agrees_with_taking_over<D: Discipline<Numbered>>(random: &mut Rng, options: &[(Attr, u64)]) {
    let fastest = random::spread(random, 500_000, 100_000_000);
    let [mut retuned, mut model] = [(); 2].map(|()| Rig::<D>::new(&line(fastest, options)));
    for arrival in random::traffic(random, Rate(fastest / 2), 2000) {
        retuned.offer(&arrival);
        model.offer(&arrival);
        if random.u8(..64) == 0 {
            let given = line(random.u64(fastest / 2..=fastest), options);
            assert!(retuned.change(&given), "it was not done in place");
            model.replace(&given);
        }
    }
    let [retuned, model] = [retuned, model].map(|mut rig| {
        rig.finish();
        Vec::from_iter(rig.fates.iter().map(|fate| (fate.packet.tag, fate.end)))
    });
    assert!(retuned == model);
}

#[test]
fn retuning_gives_each_packet_the_fate_that_a_new_pipeline_would() {
    for_seeds(10, |random| {
        agrees_with_taking_over::<Adq<_>>(random, &[]);
        agrees_with_taking_over::<Adq<_>>(random, &[(Attr::VideoDelay, 0)]);
        agrees_with_taking_over::<Drrpp<_>>(random, &[]);
        agrees_with_taking_over::<Drrpp<_>>(random, &[(Attr::DrrVariant, 2), (Attr::Isolate, 1)]);
        agrees_with_taking_over::<Ticket<_>>(random, &[]);
        agrees_with_taking_over::<Ticket<_>>(random, &[(Attr::Order, 1)]);
        agrees_with_taking_over::<Rio<_>>(random, &[(Attr::Valve, 1)]);
    });
}

#[test]
fn a_flood_gains_nothing_by_twenty_changes_a_second() {
    for in_place in [true, false] {
        let (bandwidth, end) = (Rate(1_250_000), SECOND.times(5));
        let mut arrivals = paced(0, DSCP[0], 1200, bandwidth.times(2), Nanos::ZERO, end);
        arrivals.extend(paced(1 << 16, 0, 1514, bandwidth, Nanos::ZERO, end));
        arrivals.sort_by_key(|arrival| arrival.time);
        let (mut rig, mut changes) = (Rig::<Adq<_>>::new(&line(bandwidth.0, &[])), 0);
        for arrival in &arrivals {
            rig.offer(arrival);
            if arrival.time > Nanos::from_millis(50 * changes) {
                changes += 1;
                let given = line(1_243_750 + changes % 2 * 12_500, &[]);
                match in_place {
                    true => assert!(rig.change(&given)),
                    false => rig.replace(&given),
                }
            }
        }
        rig.finish();
        promises::flows_in_order(&rig.fates);
        let flood = carried(
            rig.fates.iter().filter(|fate| fate.packet.flow == 0),
            SECOND,
            end,
        );
        assert!((flood / bandwidth.0 as f64 - 0.5).abs() < 0.01, "{flood}");
    }
}
