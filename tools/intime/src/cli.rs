// SPDX-License-Identifier: GPL-2.0

//! The command line, from which clap also makes the help and the shells' completions.

use crate::{apply, follow, metrics, top};
use clap::error::{ContextKind, ErrorKind};
use clap::{CommandFactory, Parser};
use clap_complete::{ArgValueCandidates, CompleteEnv, CompletionCandidate};
use std::{fs, process};

/// Sets up, watches and simulates intime's queueing disciplines
#[derive(Parser)]
#[command(
    name = "intime",
    version,
    args_override_self = true,
    after_help = "See \"intime COMMAND --help\" and intime(8)."
)]
pub enum Command {
    Init(crate::init::Options),
    Apply(apply::Options),
    Follow(follow::Options),
    Top(top::Options),
    Metrics(metrics::Options),
    #[cfg(feature = "sim")]
    Sim(crate::sim::Options),
}

/// Completes the name of an interface.
pub fn interfaces() -> ArgValueCandidates {
    ArgValueCandidates::new(|| {
        let entries = fs::read_dir("/sys/class/net").into_iter().flatten();
        let devices = entries.flatten().filter(|entry| entry.path().is_dir());
        Vec::from_iter(devices.map(|device| CompletionCandidate::new(device.file_name())))
    })
}

/// Reads the command line. For help, a completion or a mistake, it answers and exits.
pub fn read() -> Command {
    if !cfg!(feature = "no-completions") {
        let shells = CompleteEnv::with_factory(Command::command);
        shells.var("INTIME_COMPLETE").complete();
    }
    Command::try_parse().unwrap_or_else(|error| {
        let text = error.to_string();
        let rest = text.split_once('\n').unwrap_or_default().1;
        let said = match (error.kind(), error.get(ContextKind::InvalidSubcommand)) {
            _ if !error.use_stderr() => error.exit(),
            (ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand, _) => {
                format!("a command is needed\n{rest}")
            }
            (_, Some(name)) if name.to_string() == "sim" => {
                "it was built without the feature \"sim\"\n".into()
            }
            (_, Some(name)) => format!("unknown command \"{name}\"\n{rest}"),
            _ => text.trim_start_matches("error: ").into(),
        };
        eprint!("intime: {said}");
        process::exit(2)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_manual_page_has_every_option() {
        let page = include_str!("../../../man/intime.8").replace("\\-", "-");
        for command in Command::command().get_subcommands() {
            let heading = format!(".SH {}\n", command.get_name().to_uppercase());
            let section = page.split_once(&heading).unwrap().1.split(".SH").next();
            for option in command.get_arguments() {
                let short = option.get_short().map(|short| format!(" -{short} "));
                let long = option.get_long().map(|long| format!(" --{long}"));
                for name in short.into_iter().chain(long) {
                    assert!(section.unwrap().contains(&name), "{heading}{name}");
                }
            }
        }
    }
}
