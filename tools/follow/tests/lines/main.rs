// SPDX-License-Identifier: GPL-2.0

//! The follower on many kinds of line. `--nocapture` prints what each run measured.

mod home;
mod line;
mod tcp;

use home::{flows, Home, Kind, Outcome};
use intime_follow::{Question, Reason, Way};
use line::{Line, MBIT};
use std::ops::Range;

/// Four transfers on a line, whose other direction is wide. Routers answer as Linux's do, but give
/// no timestamps.
fn home(way: Way, kind: Kind, line: Line, start: f64, measured: Range<f64>) -> Home {
    let mut home = Home {
        lines: [Line::steady(100.0), Line::steady(100.0)],
        start: [90.0; 2],
        flows: flows(4, way, kind),
        round_trip: 0.04,
        answers: (Question::Echo, f64::MAX),
        ration: 0.9,
        named: Vec::new(),
        is_monitored: false,
        measured,
        seed: std::env::var("SEED").map_or(1, |seed| seed.parse().unwrap()),
    };
    (home.lines[way as usize], home.start[way as usize]) = (line, start);
    home
}

fn steps() -> Line {
    Line::steps(&[(12.0, 14.0), (3.0, 8.0), (6.0, 6.0), (12.0, 10.0)])
}

/// Plays a scene in each direction with each kind of traffic. It must use this percentage of the
/// line, and add at most so many milliseconds to uploads and to downloads.
fn each(
    name: &str,
    used: f64,
    delays: [f64; 2],
    scene: impl Fn(Way, Kind) -> Home,
) -> Vec<(Way, [Outcome; 2])> {
    let mut all = Vec::new();
    for way in Way::BOTH {
        for kind in [Kind::Tcp, Kind::Plain, Kind::Opaque] {
            let outcomes = scene(way, kind).run();
            let got = &outcomes[way as usize];
            let said = format!(
                "{name}, {way:?}, {kind:?}: {:.0}%, {:.0} ms",
                got.used, got.delay
            );
            println!("{said}");
            assert!(
                got.used >= used && got.delay <= delays[way as usize],
                "{said}"
            );
            all.push((way, outcomes));
        }
    }
    all
}

/// The rates of a time, in Mbit/s.
fn rates(outcome: &Outcome, time: Range<f64>) -> impl Iterator<Item = f64> + '_ {
    let within = outcome
        .course
        .iter()
        .filter(move |tick| time.contains(&tick.0));
    within.map(|tick| tick.1.rate / MBIT)
}

#[test]
fn a_steady_line_is_found_within_ten_seconds_from_above_and_from_below() {
    // A download's bursts queue at the provider, and take longer on a slow line.
    for (mbit, start, download) in [(3.0, 50.0, 70.0), (10.0, 2.0, 20.0), (50.0, 5.0, 15.0)] {
        each(
            &format!("{mbit} Mbit/s"),
            90.0,
            [15.0, download],
            |way, kind| home(way, kind, Line::steady(mbit), start, 10.0..20.0),
        );
    }
}

/// A packet takes 12 ms here, and each transfer's are so far apart that their acknowledgements wait.
#[test]
fn a_slow_line_keeps_less_than_two_packets_waiting() {
    each("1 Mbit/s", 90.0, [24.0, 120.0], |way, kind| {
        home(way, kind, Line::steady(1.0), 10.0, 10.0..30.0)
    });
}

#[test]
fn so_it_is_with_any_round_trip_or_one_transfer_or_a_cable_modem() {
    let steady = |way, kind| home(way, kind, Line::steady(20.0), 10.0, 10.0..20.0);
    for round_trip in [0.01, 0.15] {
        each(&format!("{round_trip} s"), 88.0, [15.0; 2], |way, kind| {
            Home {
                round_trip,
                ..steady(way, kind)
            }
        });
    }
    each("one transfer", 90.0, [15.0; 2], |way, kind| Home {
        flows: flows(1, way, kind),
        ..steady(way, kind)
    });
    each("cable", 90.0, [15.0; 2], |way, kind| {
        home(
            way,
            kind,
            Line::steady(20.0).with(|line| line.turn = 0.01),
            10.0,
            10.0..20.0,
        )
    });
}

#[test]
fn steps_and_radios_are_followed() {
    each("steps", 82.0, [75.0; 2], |way, kind| {
        home(way, kind, steps(), 8.0, 8.0..38.0)
    });
    each("a short buffer", 82.0, [80.0; 2], |way, kind| {
        home(
            way,
            kind,
            steps().with(|line| line.buffer = 30e3),
            8.0,
            8.0..38.0,
        )
    });
    for (mbit, unrest, turn, delay) in [
        (15.0, 1.3, 0.015, 75.0),
        (5.0, 2.0, 0.01, 500.0),
        (20.0, 1.0, 0.04, 40.0),
    ] {
        let line = Line::radio(mbit, unrest, 1).with(|line| line.turn = turn);
        each(
            &format!("radio of {mbit} Mbit/s"),
            70.0,
            [delay; 2],
            |way, kind| home(way, kind, line.clone(), 10.0, 8.0..38.0),
        );
    }
}

#[test]
fn a_modem_that_always_answers_at_once_hides_no_queue() {
    each("monitored", 82.0, [75.0; 2], |way, kind| Home {
        is_monitored: true,
        ..home(way, kind, steps(), 8.0, 8.0..38.0)
    });
}

#[test]
fn a_longer_route_and_a_satellites_steps_do_not_cost_the_line() {
    let longer = Line::steady(20.0).with(|line| line.detours = vec![(12.0, 0.06)]);
    // TCP itself needs some seconds to fill the longer path.
    for (way, outcomes) in each("route", 75.0, [15.0; 2], |way, kind| {
        home(way, kind, longer.clone(), 10.0, 10.0..25.0)
    }) {
        assert!(rates(&outcomes[way as usize], 13.0..25.0).all(|rate| rate > 11.0));
    }
    let satellite = Line::steady(20.0).with(|line| {
        line.turn = 0.008;
        line.detours = vec![(12.0, 0.015), (27.0, 0.04), (42.0, 0.005), (57.0, 0.025)];
    });
    each("satellite", 88.0, [20.0; 2], |way, kind| {
        home(way, kind, satellite.clone(), 10.0, 10.0..65.0)
    });
}

#[test]
fn a_shorter_route_does_not_bring_back_an_old_rate() {
    let line = Line::steps(&[(2.0, 10.0), (40.0, 1.0)])
        .with(|line| line.detours = vec![(0.0, 0.04), (14.0, 0.0)]);
    let [outcome, _] = home(Way::Up, Kind::Tcp, line, 2.0, 0.0..16.0).run();
    let before = rates(&outcome, 13.9..14.0).fold(0.0, f64::max);
    assert!(before > 6.0 && rates(&outcome, 14.0..16.0).all(|rate| rate > before / 2.0));
}

#[test]
fn a_far_and_slow_server_does_not_cost_the_line() {
    let with_slow = |way, kind| {
        let mut home = home(way, kind, Line::steady(20.0), 18.0, 10.0..20.0);
        let slow = &mut home.flows[0];
        (slow.server, slow.farther, slow.slow) = (9, 0.2, Some(Line::steady(2.0)));
        home
    };
    each("slow server", 90.0, [15.0; 2], with_slow);
    let alone = each("slow server alone", 5.0, [15.0; 2], |way, kind| {
        let mut home = with_slow(way, kind);
        home.flows.truncate(1);
        home
    });
    for (way, outcomes) in alone {
        assert!(rates(&outcomes[way as usize], 3.0..20.0).all(|rate| rate >= 18.0));
    }
}

#[test]
fn one_direction_falls_and_the_other_keeps_its_rate() {
    // With no timestamps at all, the directions can only take turns.
    for (question, kept) in [(Question::Time, 85.0), (Question::Echo, 65.0)] {
        let both = each(
            &format!("both, {question:?}"),
            kept,
            [100.0; 2],
            |way, kind| {
                let (mut home, other) =
                    (home(way, kind, steps(), 8.0, 8.0..38.0), 1 - way as usize);
                (home.lines[other], home.start[other]) = (Line::steady(20.0), 15.0);
                home.flows.extend(flows(4, Way::BOTH[other], kind));
                home.answers.0 = question;
                home
            },
        );
        for (way, outcomes) in both {
            let Outcome { used, delay, .. } = outcomes[1 - way as usize];
            assert!(
                used >= kept && delay < 30.0,
                "beside {way:?}: {used}%, {delay} ms"
            );
        }
    }
}

#[test]
fn a_call_keeps_its_rate_when_the_line_falls() {
    let fall = Line::steps(&[(10.0, 12.0), (6.0, 1.0)]);
    let all = each("fall", 88.0, [25.0, 45.0], |way, kind| {
        let mut home = home(way, kind, fall.clone(), 10.0, 14.0..20.0);
        home.flows.extend(flows(1, way, Kind::Call(2.5)));
        home
    });
    for (way, outcomes) in all {
        let outcome = &outcomes[way as usize];
        assert!(outcome.call < 80.0, "{way:?}: {} ms", outcome.call);
        assert!(
            rates(outcome, 0.0..20.0).all(|rate| 0.75 * rate > 2.4),
            "{way:?}"
        );
    }
}

#[test]
fn a_call_alone_is_not_cut_for_a_delay_that_is_not_its_own() {
    let line =
        Line::steady(20.0).with(|line| line.detours = vec![(5.0, 0.08), (5.3, 0.0), (9.0, 0.05)]);
    let mut home = home(Way::Up, Kind::Tcp, line, 18.0, 0.0..15.0);
    home.flows = flows(1, Way::Up, Kind::Call(2.0));
    assert!(rates(&home.run()[0], 0.0..15.0).all(|rate| rate == 18.0));
}

#[test]
fn probes_stop_short_of_the_server_and_with_the_traffic() {
    let mut home = home(Way::Up, Kind::Opaque, Line::steady(10.0), 8.0, 0.0..30.0);
    home.flows.iter_mut().for_each(|flow| flow.time = 5.0..15.0);
    let [outcome, _] = home.run();
    assert!((100..400).contains(&outcome.probes.len()));
    for (time, probe) in outcome.probes {
        assert!((5.0..17.0).contains(&time) && (Some(1)..=Some(3)).contains(&probe.hops));
    }

    home.named = vec![[203, 0, 113, 77].into()];
    (home.answers.1, home.measured) = (0.0, 10.0..15.0);
    let [outcome, _] = home.run();
    assert!(outcome.used > 90.0 && outcome.delay < 15.0);
    assert!(outcome
        .probes
        .iter()
        .all(|(_, probe)| probe.to == home.named[0]));
}

#[test]
fn with_no_signal_the_rate_is_the_last_good_one() {
    let mut home = home(Way::Up, Kind::Opaque, Line::steady(5.0), 20.0, 20.0..30.0);
    home.answers.1 = 15.0;
    let [outcome, _] = home.run();
    assert!(
        outcome.used > 85.0 && outcome.delay < 15.0,
        "{} {}",
        outcome.used,
        outcome.delay
    );
    assert_eq!(outcome.course.last().unwrap().1.reason, Reason::Silence);

    home.answers.1 = 0.0;
    assert!(rates(&home.run()[0], 0.0..30.0).all(|rate| rate == 20.0));
}
