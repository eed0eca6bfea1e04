// SPDX-License-Identifier: GPL-2.0

//! The warning that an option picks the paper's scheduler agrees with the scheduler, and its ways
//! out work.

use intime_sched::{adq, Device, Plan};
use intime_uapi::{kind::ADQ, Attr, Implied};

/// The warning, and whether video has a bound of its own.
fn read(words: &str) -> (Option<String>, bool) {
    let line = format!("bandwidth 20mbit {words}");
    let given = intime_words::parse(&ADQ, line.split_whitespace())
        .unwrap()
        .values;
    let shown = Plan::<adq::Config>::new(&given, &Device::ETHERNET)
        .unwrap()
        .shown;
    let implied = Implied::by(&ADQ, &given);
    assert_eq!(implied, Implied::among(&ADQ, &shown, given.present()));
    let warning = implied.map(|implied| implied.to_string());
    (warning, shown.get(Attr::VideoDelay) > Some(0))
}

#[test]
fn each_option_is_named_with_a_way_out() {
    for (words, named) in [
        ("delay 10ms", "delay picks"),
        ("burst 5000", "burst picks"),
        ("peakrate 18mbit", "peakrate picks"),
        ("meter tsw", "meter tsw picks"),
        ("delay 10ms scheduler scf", "scheduler scf is"),
    ] {
        let (warning, bounds_video) = read(words);
        let warning = warning.unwrap();
        assert!(
            warning.starts_with(named) && warning.len() < 80 && !bounds_video,
            "{warning}"
        );
        assert_eq!(read(&format!("{words} video_delay off")), (None, false));
        if warning.contains("video_delay 100ms") {
            assert_eq!(read(&format!("{words} video_delay 100ms")), (None, true));
        }
    }
}

#[test]
fn other_options_leave_video_its_bound() {
    for words in ["", "rate 50%", "share 30%", "scheduler joint", "delay auto"] {
        assert_eq!(read(words), (None, true), "{words}");
    }
}
