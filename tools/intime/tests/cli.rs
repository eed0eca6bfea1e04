// SPDX-License-Identifier: GPL-2.0

//! Help, mistakes and completions, which are alike for all commands.

use std::{path::Path, process::Command};

const INTIME: &str = env!("CARGO_BIN_EXE_intime");

#[test]
fn help_is_printed_and_a_mistake_exits_with_2() {
    for (arguments, status, start) in [
        ("help", 0, "Sets up"),
        ("-V", 0, concat!("intime ", env!("CARGO_PKG_VERSION"))),
        ("apply -h", 0, "Set up interfaces"),
        ("", 2, "intime: a command is needed"),
        ("tpo", 2, "intime: unknown command \"tpo\""),
        ("top --often", 2, "intime: unexpected argument '--often'"),
        ("top -1 -i 0", 2, "intime: invalid value '0'"),
        ("apply -n a b", 2, "intime: unexpected argument 'b'"),
        ("apply -nn -i -x /no/file", 1, "intime: /no/file: No such"),
    ] {
        let words = arguments.split_whitespace();
        let output = Command::new(INTIME).args(words).output().unwrap();
        assert_eq!(output.status.code(), Some(status), "{arguments}");
        let said = [output.stderr, output.stdout];
        let said = String::from_utf8_lossy(&said[usize::from(status == 0)]);
        assert!(said.starts_with(start), "{arguments}: {said}");
    }
}

#[test]
fn bash_completes_commands_options_and_files() {
    let script = r#"PATH=$1:$PATH; . ../../dist/completions/intime.bash; shift
        COMP_WORDS=(intime "$@") COMP_CWORD=$#
        [[ $(complete -p intime) =~ -F\ ([^ ]+) ]] && "${BASH_REMATCH[1]}" intime "${!#}"
        echo "${COMPREPLY[*]}""#;
    for (typed, expected) in [
        ("me", "metrics\n"),
        ("apply --s", "--skip-absent\n"),
        ("apply Car", "Cargo.toml\n"),
    ] {
        let mut bash = Command::new("bash");
        bash.args(["-c", script, "bash"]);
        bash.arg(Path::new(INTIME).parent().unwrap());
        let output = bash.args(typed.split(' ')).output().unwrap();
        assert_eq!(String::from_utf8_lossy(&output.stdout), expected);
    }
}
