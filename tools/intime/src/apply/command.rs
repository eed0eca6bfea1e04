// SPDX-License-Identifier: GPL-2.0

//! Runs other programs without a shell: `tc` for the options of Linux's qdiscs, `nft`, and those
//! that start and stop services.

use std::process::{Command, Stdio};

pub const NEEDS_ROOT: &str = " (this needs root)";

/// What a command that succeeded printed.
pub struct Said {
    pub out: String,
    pub warnings: Vec<String>,
}

/// An error is what the command said.
pub fn run<'a>(words: impl IntoIterator<Item = &'a str>) -> Result<Said, String> {
    let mut words = words.into_iter();
    let program = words.next().unwrap_or_default();
    // cron's path, and a user's, lack the folders where these are.
    let mut path = std::env::var_os("PATH").unwrap_or("/usr/bin:/bin".into());
    path.push(":/usr/sbin:/sbin");
    let mut command = Command::new(program);
    command.args(words).env("PATH", &path).stdin(Stdio::null());
    let output = command.output().map_err(|error| {
        let package = match program {
            "nft" => " (from nftables)",
            "tc" | "ip" => " (from iproute2)",
            _ => "",
        };
        format!("cannot run {program}{package}: {error}")
    })?;
    let said = String::from_utf8_lossy(&output.stderr);
    let mut lines = said.lines().filter(|line| !line.is_empty());
    if output.status.success() {
        let plain = |line: &str| line.trim_start_matches("Warning: ").into();
        return Ok(Said {
            out: String::from_utf8_lossy(&output.stdout).into(),
            warnings: lines.map(plain).collect(),
        });
    }
    let is_cause = |line: &&str| !line.to_ascii_lowercase().starts_with("warning");
    let said = lines.find(is_cause).unwrap_or("it failed without a word");
    let advice = match advice(said) {
        "" if program == "nft" && said.contains("No such file") => {
            " (does the kernel have nftables and conntrack?)"
        }
        advice => advice,
    };
    Err(format!("{}{advice}", said.trim_start_matches("Error: ")))
}

/// What to add to this refusal of the kernel's or of `tc`'s.
pub fn advice(said: &str) -> &'static str {
    let unknown = [
        "kind is unknown",
        "Unknown device type",
        "TC classifier not found",
        "Failed to load TC action",
    ];
    match said {
        _ if said.contains("not permitted") => NEEDS_ROOT,
        _ if unknown.iter().any(|words| said.contains(words)) => {
            " (is its kernel module installed?)"
        }
        _ if said.contains("Unknown qdisc") => " (is the name right, and does this tc know it?)",
        _ => "",
    }
}

/// A command as a shell would take it.
pub fn quoted<'a>(words: impl Iterator<Item = &'a str>) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "%+,-./:=@_".contains(c);
    let words = words.map(|word| match word.chars().all(is_plain) {
        true => word.into(),
        false => format!("'{}'", word.replace('\'', r"'\''")),
    });
    words.collect::<Vec<String>>().join(" ")
}
