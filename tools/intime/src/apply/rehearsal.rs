// SPDX-License-Identifier: GPL-2.0

//! Checks what only `tc` can, without changing anything and without root.
//!
//! `tc` reads a qdisc's options before it looks for the device. So if it is given a device that
//! cannot exist, and that is all that it complains of, it has taken the options.

use super::document::Fault;
use super::run::Failure;
use super::steps::{Plan, Role};
use super::{command, linux};
use std::path::Path;

const NOWHERE: &str = "no/device";

/// Whether the kernel has a module of this qdisc, loaded or not.
fn has_module(kind: &str) -> bool {
    let module = format!("sch_{kind}");
    Path::new("/sys/module").join(&module).exists()
        || command::run(["modprobe", "--dry-run", "--quiet", &module]).is_ok()
}

/// What `tc` has against these words.
fn objection(words: &str) -> Option<String> {
    let start = ["tc", "qdisc", "add", "dev", NOWHERE, "root"];
    let said = command::run(start.into_iter().chain(words.split(' ')));
    said.err().filter(|said| !said.contains(NOWHERE))
}

/// Whether a rate among the words is a part of the device's speed.
fn needs_speed(words: &str) -> bool {
    let mut pairs = words.split(' ').zip(words.split(' ').skip(1));
    pairs.any(|(name, value)| {
        (name.ends_with("rate") || name == "bandwidth") && value.ends_with('%')
    })
}

/// Tries the words of each of Linux's qdiscs in the plan. Returns what could not be checked.
pub fn rehearse(plan: &mut Plan, dry_run: bool) -> Result<Vec<Fault>, Failure> {
    let (mut unchecked, mut seen) = (Vec::new(), Vec::new());
    let mut is_new = |words: &str| {
        let is_new = !seen.iter().any(|old| old == words);
        seen.extend(is_new.then(|| words.to_string()));
        is_new
    };
    let mut tracks = false;
    for step in &plan.steps {
        let line = step.line;
        let mut note = |what: &str| {
            let cause = format!("not checked: {what}");
            unchecked.push(Fault { line, cause });
        };
        let (kind, words) = match &step.role {
            Role::Linux(kind, words) if is_new(words) => (kind, words),
            Role::Ours(kind) if dry_run && is_new(kind) && !has_module("intime") => {
                note(&format!(
                    "whether the kernel has {kind}; its module is not found here"
                ));
                continue;
            }
            Role::Tracking if !std::mem::replace(&mut tracks, true) => {
                note("whether the kernel can give filters a connection's mark");
                continue;
            }
            Role::Last(_) if step.command.starts_with("nft add") => {
                note("whether nft is installed, and the kernel takes its table");
                continue;
            }
            _ => continue,
        };
        if !linux::is_known(kind) && !has_module(kind) {
            let cause = format!("\"{kind}\" is not a qdisc of intime's or of Linux's");
            // Without a module it may still be built in, or be a BPF program.
            match intime_words::closest(kind, linux::NAMES.iter().copied()) {
                Some(near) => {
                    return Err(Failure::of(
                        step,
                        format!("{cause}; did you mean \"{near}\"?"),
                    ))
                }
                None => plan.warnings.push(Fault { line, cause }),
            }
        }
        match objection(words) {
            // A file may be checked on a machine other than its own.
            Some(said) if dry_run && said.starts_with("cannot run") => {
                note(&format!("whether tc takes {kind}; here: {said}"))
            }
            Some(_) if needs_speed(words) => note(&format!("the options of {kind}")),
            Some(said) => return Err(Failure::of(step, said)),
            None => note(&format!(
                "whether the kernel has {kind}, and takes its values"
            )),
        }
    }
    Ok(unchecked)
}
