// SPDX-License-Identifier: GPL-2.0

//! `intime sim`'s command line. What it computes is tested in intime-sim.

use std::{fs, process::Command};

/// Runs it with arguments that are separated by `|`, and gives what it printed or complained of.
fn sim(arguments: &str) -> Result<String, String> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_intime"));
    let output = command
        .arg("sim")
        .args(arguments.split('|'))
        .output()
        .unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    match output.status.success() {
        true => Ok(text(output.stdout)),
        false => Err(text(output.stderr)),
    }
}

#[test]
fn options_may_stand_among_the_words_of_the_qdisc() {
    let plot = concat!(env!("CARGO_TARGET_TMPDIR"), "/sim.svg");
    let rest = format!("-s|mpeg|-d|3s|--warmup=1s|--deadline|7ms|--json|--svg|{plot}");
    let json = sim(&format!("drrpp|overhead|-4|{rest}|bandwidth 1mbit")).unwrap();
    for part in [
        r#""duration": 2000000.0"#,
        r#""deadline": 7000.0"#,
        "bandwidth 1Mbit shaped overhead -4 ",
    ] {
        assert!(json.contains(part), "{part}: {json}");
    }
    assert!(fs::read_to_string(plot).unwrap().ends_with("</svg>\n"));
    fs::remove_file(plot).unwrap();
}

#[test]
fn a_line_is_played_followed_and_plotted() {
    let [trace, plot] =
        ["up", "svg"].map(|end| format!("{}/line.{end}", env!("CARGO_TARGET_TMPDIR")));
    fs::write(&trace, "4\n").unwrap();
    let said = sim(&format!("adq|-s|tcp|--line|{trace}|--follow|--svg|{plot}")).unwrap();
    assert!(said.contains("\nLINE\nused  "), "{said}");
    assert!(fs::read_to_string(&plot).unwrap().contains(">bandwidth<"));
    for (rest, fault) in [
        ("--follow".into(), "--line <FILE>"),
        (format!("--line|{trace}|--buffer|100"), "holds two packets"),
        (format!("--line|{plot}"), "line.svg: line 1: '<svg"),
        (format!("unshaped|--line|{trace}|--follow"), "unshaped"),
    ] {
        let said = sim(&format!("adq|-s|tcp|{rest}")).unwrap_err();
        assert!(said.contains(fault), "{said}");
    }
}

#[test]
fn cakes_words_are_taken_with_their_warnings() {
    let mut command = Command::new(env!("CARGO_BIN_EXE_intime"));
    let line = "adq bandwidth 5mbit docsis diffserv4 nat ack-filter";
    let output = command
        .args(["sim", line, "-s", "mpeg", "-d", "1s"])
        .output()
        .unwrap();
    assert!(String::from_utf8(output.stdout)
        .unwrap()
        .contains("overhead 18 mpu 64b"));
    let said = String::from_utf8(output.stderr).unwrap();
    let words: Vec<_> = said.lines().map(|line| line.split(' ').nth(2)).collect();
    assert_eq!(words, [Some("diffserv4"), Some("ack-filter")], "{said}");
}

#[test]
fn the_seed_alone_decides_the_run() {
    let run = |seed| sim(&format!("rio bandwidth 1mbit|-s|tcp|-s|mpeg|--seed|{seed}")).unwrap();
    assert_eq!(run(1), run(1));
    assert_ne!(run(1), run(2));
}

#[test]
fn help_and_mistakes_get_words() {
    assert!(sim("--help").unwrap().contains("capture FILE"));
    assert!(sim("scfq3|help").unwrap().contains("share"));
    for (arguments, message) in [
        ("-s|mpeg", "needs a qdisc"),
        ("adq", "needs traffic"),
        ("adq|-s|mpeg|-d|5", "--duration: '5' is not a time"),
        ("adq|-s|mpeg|--warmup|10s", "longer than its warm-up"),
        ("adq|-s|mpeg|--mtu|5", "--mtu: '5' is not from 68 to 65535"),
        (
            "adq|-s|mpeg|--svg|/no/such.svg",
            "/no/such.svg: No such file",
        ),
    ] {
        let said = sim(arguments).unwrap_err();
        assert!(said.contains(message), "{arguments}: {said}");
    }
}
