// SPDX-License-Identifier: GPL-2.0

//! The three-colour meters follow their RFCs, and leave the promises standing.

use crate::common::{for_seeds, promises, random, Arrival, End, Numbered, Rig, DSCP};
use fastrand::Rng;
use intime_sched::meter::{Bucket, Colour, Meter};
use intime_sched::{adq, rio, ticket, Bytes, Cause, Class, Device, Discipline, Nanos, Plan, Rate};
use intime_uapi::{stats::Counter, Attr, Values};

const TSW: (Attr, u64) = (Attr::Meter, 1);

/// Section 3 of the RFC, in colour-blind mode. Each bucket gains a whole token in whole microseconds.
#[test]
fn two_rates_colour_as_rfc_2698_says() {
    for_seeds(200, |random| {
        let rates = [random.u64(1..=3), random.u64(3..=6)].map(|power| 1 << power);
        let sizes = [(); 2].map(|()| random.u64(1500..20_000));
        let [committed, peak] =
            [0, 1].map(|n| Bucket::new(Rate(rates[n] * 1_000_000), Bytes(sizes[n])));
        let mut meter = Meter::TwoRate(committed, peak);
        let (mut tokens, mut now) = (sizes, 0);
        for _ in 0..2000 {
            let (gap, size) = (random::spread(random, 1, 3000) - 1, random.u64(60..1500));
            now += gap;
            tokens = [0, 1].map(|n| (tokens[n] + gap * rates[n]).min(sizes[n]));
            let (colour, charged) = match tokens.map(|held| held >= size) {
                [_, false] => (Colour::Red, [0, 0]),
                [false, true] => (Colour::Yellow, [0, size]),
                [true, true] => (Colour::Green, [size, size]),
            };
            tokens = [0, 1].map(|n| tokens[n] - charged[n]);
            assert_eq!(meter.colour(Bytes(size), Nanos::from_micros(now)), colour);
        }
    });
}

/// Section 4 of the RFC: each colour's part is that of the rate which lies in its band.
#[test]
fn the_sliding_window_colours_as_rfc_2859_says() {
    let given = Values::from_iter([(Attr::Rate, 200_000), (Attr::Peakrate, 500_000), TSW]);
    let plan = Plan::<rio::Config>::new(&given, &Device::ETHERNET).unwrap();
    for (rate, parts) in [
        (190_000, [1.0, 0.0, 0.0]),
        (400_000, [0.5, 0.5, 0.0]),
        (1_000_000, [0.2, 0.3, 0.5]),
    ] {
        let (mut meter, mut seen) = (plan.stages.meter, [0.0f64; 3]);
        for n in 0..110_000 {
            let colour = meter.colour(Bytes(1000), Rate(rate).time(Bytes(n * 1000)));
            seen[colour as usize] += f64::from(n >= 10_000) / 100_000.0;
        }
        for (seen, part) in seen.into_iter().zip(parts) {
            assert!(
                (seen - part).abs() <= part * 0.02,
                "{rate}: {seen} for {part}"
            );
        }
    }
}

fn settings(random: &mut Rng) -> Values {
    let mut given = random::link(random);
    random::contract(random, &mut given);
    let bandwidth = given.get(Attr::Bandwidth).unwrap();
    random::maybe(random, &mut given, Attr::Peakrate, |random| {
        random::spread(random, bandwidth / 20, bandwidth * 2)
    });
    random::maybe(random, &mut given, Attr::Remark, |random| random.u64(1..30));
    given.set(Attr::Meter, random.u64(..2));
    given
}

fn promises_stand<D: Discipline<Numbered>>(random: &mut Rng) {
    let mut given = settings(random);
    given.set(Attr::VideoDelay, 0);
    let mut rig = Rig::<D>::new(&given);
    let arrivals = random::traffic(random, rig.stages().link.bandwidth, 2000);
    rig.run(&arrivals);
    promises::in_time(&rig.fates, &rig.shown);
    promises::in_order(&rig.fates);
    for fate in &rig.fates {
        let asked = arrivals[fate.packet.tag].dscp;
        let demoted = asked == DSCP[0] && fate.class() != Class::Conformant;
        if fate.end == End::Dropped(Cause::Peak) {
            assert!(demoted && rig.shown.get(Attr::Peakrate).is_some());
        } else {
            let remark = rig.shown.get(Attr::Remark).filter(|_| demoted);
            assert_eq!(
                fate.packet.dscp,
                Some(remark.map_or(asked, |dscp| dscp as u8))
            );
        }
    }

    // Of the same traffic, the part that keeps the contract is all conformant.
    let mut offered: Vec<_> = rig.fates.iter().map(|fate| &fate.packet).collect();
    offered.sort_by_key(|packet| packet.tag);
    let wires = offered
        .iter()
        .map(|packet| (packet.note.arrived, packet.note.wire));
    let within = promises::within_contract(&rig.shown, wires);
    let mut again = Rig::<D>::new(&rig.shown);
    for (arrival, _) in arrivals.iter().zip(within).filter(|pair| pair.1) {
        again.offer(&Arrival {
            dscp: DSCP[0],
            ..*arrival
        });
    }
    assert_eq!(again.pipeline.ledger().total(Counter::Demoted), 0);
}

#[test]
fn no_meter_weakens_the_promises() {
    for_seeds(200, promises_stand::<adq::Adq<Numbered>>);
    for_seeds(200, promises_stand::<ticket::Ticket<Numbered>>);
}

#[test]
fn a_change_of_meter_grants_no_fresh_burst() {
    let kinds = [(Attr::Meter, 0), TSW, (Attr::Peakrate, 1 << 20)]
        .map(|kind| Values::from_iter([(Attr::Bandwidth, 1 << 20), (Attr::Burst, 3000), kind]));
    for (old, new) in kinds
        .iter()
        .flat_map(|old| kinds.iter().map(move |new| (old, new)))
    {
        let mut rig = Rig::<adq::Adq<Numbered>>::new(old);
        let packet = Arrival::plain(Nanos::ZERO, 1400, DSCP[0], 0);
        (0..2).for_each(|_| rig.offer(&packet));
        rig.change(new);
        rig.offer(&packet);
        assert_eq!(rig.pipeline.ledger().total(Counter::Demoted), 1);
    }
}

#[test]
fn rate_follows_peakrate_down_unless_it_was_given() {
    let mut given = Values::from_iter([(Attr::Bandwidth, 1_250_000), (Attr::Peakrate, 125_000)]);
    let plan = |given: &Values| Plan::<adq::Config>::new(given, &Device::ETHERNET);
    assert_eq!(plan(&given).unwrap().shown.get(Attr::Rate), Some(125_000));
    given.set(Attr::Rate, 250_000);
    assert_eq!(
        plan(&given).unwrap_err().to_string(),
        "peakrate 1Mbit is below rate; the least allowed is 2Mbit"
    );
}
