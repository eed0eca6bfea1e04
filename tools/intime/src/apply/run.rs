// SPDX-License-Identifier: GPL-2.0

//! Carries the plans out: all of them, or none.

use super::document::Fault;
use super::live::Found;
use super::steps::{Plan, Role, Step};
use super::{command, restore, survey, Job};
use crate::netlink::Netlink;
use crate::Result;
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::Arc;

/// A step that failed, and what could not be put back after it.
pub struct Failure {
    line: usize,
    command: String,
    cause: String,
    /// The file can be set up without this step, and those like it.
    pub is_tracking: bool,
    pub lost: Vec<String>,
}

impl Failure {
    pub fn of(step: &Step, cause: String) -> Self {
        Self {
            line: step.line,
            command: command::quoted(step.words()),
            is_tracking: step.role == Role::Tracking && !cause.contains(command::NEEDS_ROOT),
            cause,
            lost: Vec::new(),
        }
    }

    pub fn fault(&self) -> Fault {
        let outcome = match &self.lost[..] {
            [] => "Everything is as it was before.".into(),
            lost => format!("This could not be put back:\n  {}", lost.join("\n  ")),
        };
        Fault {
            line: self.line,
            cause: format!("{}\n  from: {}\n{outcome}", self.cause, self.command),
        }
    }
}

/// The steps of these plans, in the order in which they are run.
pub fn in_order<'a>(plans: impl IntoIterator<Item = &'a Plan>) -> impl Iterator<Item = &'a Step> {
    let mut steps: Vec<&Step> = plans.into_iter().flat_map(|plan| &plan.steps).collect();
    steps.sort_by_key(|step| matches!(step.role, Role::Last(_)));
    steps.into_iter()
}

/// Runs the steps, and returns their warnings.
pub fn execute(netlink: &Netlink, jobs: &[Job<'_>]) -> std::result::Result<Vec<Fault>, Failure> {
    // Half a class tree passes no packet, and that may be what ends the user's session.
    let stopped = Arc::new(AtomicBool::new(false));
    for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM] {
        let _ = signal_hook::flag::register(signal, Arc::clone(&stopped));
    }

    let mut warnings = Vec::new();
    for step in in_order(jobs.iter().map(|job| &job.plan)) {
        let mut warn = |cause| {
            let line = step.line;
            warnings.push(Fault { line, cause })
        };
        let outcome = match &step.order {
            Some(order) => order.give(netlink),
            None => command::run(step.words()),
        };
        let mut failure = match (outcome, &step.role) {
            (Err(error), Role::Last(effect)) if !error.contains(command::NEEDS_ROOT) => {
                warn(format!("{effect}: {error}"));
                continue;
            }
            (Ok(_), Role::Last(_)) => continue,
            _ if stopped.load(Ordering::Relaxed) => Failure {
                is_tracking: false,
                ..Failure::of(step, "stopped by a signal".into())
            },
            (Ok(said), _) => {
                said.warnings.into_iter().for_each(warn);
                continue;
            }
            (Err(error), _) => Failure::of(step, error),
        };
        let undo = |job| undo(netlink, job).unwrap_or_else(|error| vec![error.to_string()]);
        failure.lost = jobs.iter().flat_map(undo).collect();
        return Err(failure);
    }
    Ok(warnings)
}

/// Puts an interface and its IFB device back. Returns what could not be.
fn undo(netlink: &Netlink, job: &Job<'_>) -> Result<Vec<String>> {
    let (links, name) = (netlink.links()?, job.interface.ifb());
    let now = links.iter().find(|l| l.name == name && l.kind == "ifb");
    let mut lost = Vec::new();
    // Its qdisc was admitted at the MTU that it had.
    if let Some(before) = job.site.ifb.as_ref().filter(|ifb| now != Some(&ifb.link)) {
        let error = netlink.set_link(&before.link).err();
        lost.extend(error.map(|error| format!("{name}: {error}")));
    }
    for Found { link, live } in job.site.found.iter().chain(&job.site.ifb) {
        let failures = restore::restore(netlink, link.index, live);
        let failures = failures.unwrap_or_else(|error| vec![error.to_string()]);
        lost.extend(failures.iter().map(|what| format!("{}: {what}", link.name)));
    }
    if let Some(new) = now.filter(|now| job.site.links.iter().all(|old| old.index != now.index)) {
        match survey::feeder(netlink, &links, new)? {
            Some(feeder) => lost.push(format!("{name} stays, since {feeder} still leads to it")),
            None => netlink.delete_link(new)?,
        }
    }
    Ok(lost)
}
