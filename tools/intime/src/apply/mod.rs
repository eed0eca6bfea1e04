// SPDX-License-Identifier: GPL-2.0

//! `intime apply`: sets up interfaces from a file.
//!
//! The [`file`] is checked and turned into a [`layout`] and [`filters`] for each device. Those are
//! compared with what is [`live`], which gives [`steps`]. Each is an [`order`] to the kernel, unless
//! it needs `nft`, or `tc` to read the options of one of Linux's qdiscs. They are tried in a
//! [`rehearsal`] as far as they can be, and then [`run`]. If one fails, [`restore`] puts back
//! what was found.

pub mod action;
mod arrivals;
mod classifier;
pub mod command;
mod curve;
mod document;
mod file;
mod filters;
pub mod following;
mod layout;
mod linux;
pub mod live;
mod nat;
pub mod order;
mod owner;
mod qdisc;
mod rehearsal;
mod replay;
mod reservation;
mod restore;
mod rule;
mod run;
mod steps;
pub mod survey;
#[cfg(test)]
mod tests;
mod tree;

pub use file::Direction;

use crate::netlink::{Link, Netlink};
use crate::{cli, print, Result};
use document::Fault;
use file::Interface;
use intime_sched::Device;
use nat::Tracking;
use run::Failure;
use rustix::fs::{flock, FlockOperation};
use std::fs::File;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use steps::{Plan, Site};

pub const USUAL_FILE: &str = "/etc/intime.toml";

/// Far more than any real file, and little enough to read.
const LARGEST_FILE: u64 = 1 << 20;

/// Set up interfaces from a file
///
/// It changes only what differs, and puts everything back if a step fails. See intime(8).
#[derive(clap::Args)]
pub struct Options {
    /// What describes the interfaces
    #[arg(value_name = "FILE", default_value = USUAL_FILE)]
    path: PathBuf,
    /// Check FILE and print the commands, without running them
    #[arg(short = 'n', long)]
    dry_run: bool,
    /// Pass over interfaces that do not exist yet
    #[arg(long)]
    skip_absent: bool,
    /// Remove what FILE sets up
    #[arg(long)]
    clear: bool,
    /// Set up only this interface, if FILE describes it
    #[arg(short = 'i', long = "interface", value_name = "NAME")]
    #[arg(allow_hyphen_values = true, add = cli::interfaces())]
    only: Vec<String>,
}

/// An interface, as it was found, and what is to be done to it.
struct Job<'a> {
    interface: &'a Interface,
    site: Site,
    plan: Plan,
    /// What the rehearsal could not check.
    unchecked: Vec<Fault>,
}

/// Like `eprintln!`, which would panic once the terminal has gone.
fn say(text: &str) {
    let _ = writeln!(io::stderr(), "intime: {text}");
}

/// What came of setting a file up.
pub struct Outcome {
    warnings: Vec<String>,
    report: String,
}

impl Outcome {
    pub fn warn(&self) {
        self.warnings.iter().for_each(|warning| say(warning));
    }
}

pub fn main(options: Options) -> Result<()> {
    let named = |error| format!("{}: {error}", options.path.display());
    let (_lock, text) = options.load().map_err(named)?;
    let outcome = options.set_up(&text)?;
    outcome.warn();
    print(&outcome.report)
}

/// Checks a text that describes only this link. Returns the name for its IFB device.
pub fn check(text: &str, link: &Link) -> Result<String> {
    let interfaces = file::read(text, |_| live::device(link)).map_err(|fault| fault.cause)?;
    Ok(interfaces.iter().map(Interface::ifb).collect())
}

/// The commands that would set up a file's text on a bare NAT router, or the line of its mistake.
pub fn commands(text: &str) -> std::result::Result<Vec<String>, usize> {
    let site = Site {
        tracking: Tracking::Translating,
        ..Site::default()
    };
    let interfaces = file::read(text, |_| Device::ETHERNET).map_err(|fault| fault.line)?;
    let steps = interfaces.iter().flat_map(|i| steps::plan(i, &site).steps);
    Ok(steps.map(|step| step.command).collect())
}

impl Options {
    /// Those of `intime apply PATH`.
    pub fn of(path: &Path) -> Self {
        Self {
            path: path.into(),
            dry_run: false,
            skip_absent: false,
            clear: false,
            only: Vec::new(),
        }
    }

    /// Those of a command that only reads the file.
    fn reading(path: &Path) -> Self {
        Self {
            dry_run: true,
            ..Self::of(path)
        }
    }

    /// Sets up what the file's `text` describes.
    pub fn set_up(&self, text: &str) -> Result<Outcome> {
        let netlink = Netlink::open()?;
        let links = netlink.links()?;
        let device = |name: &str| {
            let link = links.iter().find(|link| link.name == name);
            link.map_or(Device::ETHERNET, live::device)
        };
        let mut interfaces = file::read(text, device).map_err(|fault| self.at(&fault))?;
        if self.clear {
            interfaces.iter_mut().for_each(Interface::clear);
        }
        if interfaces.is_empty() {
            say(&format!("{} describes no interface", self.path.display()));
        }
        let chosen = self.choose(&interfaces, &links)?;

        let (mut tracking, mut lost) = (survey::tracking(), Vec::new());
        let (jobs, mut warnings) = loop {
            let jobs = self.plan(&netlink, &interfaces, &chosen, tracking)?;
            if self.dry_run {
                break (jobs, Vec::new());
            }
            match run::execute(&netlink, &jobs) {
                Ok(warnings) => break (jobs, warnings),
                Err(failure) if failure.is_tracking => {
                    (tracking, lost) = (Tracking::Lacking, failure.lost)
                }
                Err(mut failure) => {
                    failure.lost.append(&mut lost);
                    return Err(self.at(&failure.fault()).into());
                }
            }
        };
        let foreseen = Vec::from_iter(jobs.iter().flat_map(|job| job.plan.warnings.clone()));
        // The kernel repeats some of them.
        warnings.retain(|said| {
            let said = said.cause.trim_end_matches('.');
            !foreseen.iter().any(|known| known.cause.ends_with(said))
        });
        warnings.extend(foreseen);
        warnings.sort_by_key(|warning| warning.line);
        warnings.dedup();
        let worded = |Fault { line, cause }| {
            let cause = format!("warning: {cause}");
            self.at(&Fault { line, cause })
        };
        Ok(Outcome {
            warnings: warnings.into_iter().map(worded).collect(),
            report: jobs.iter().map(|job| self.report(job)).collect(),
        })
    }

    /// Reads the file and keeps it locked: at boot, udev and systemd may both start us.
    fn load(&self) -> Result<(File, String)> {
        let file = File::open(&self.path)?;
        if !self.dry_run {
            // Where files cannot be locked, going on without is better than not at all.
            let _ = flock(&file, FlockOperation::LockExclusive);
        }
        let mut bytes = Vec::new();
        if (&file).take(LARGEST_FILE + 1).read_to_end(&mut bytes)? as u64 > LARGEST_FILE {
            return Err("larger than 1 MiB, which no description of interfaces is".into());
        }
        let text = intime_traffic::text::decode(&bytes).map_err(|error| error.0)?;
        Ok((file, text))
    }

    fn at(&self, Fault { line, cause }: &Fault) -> String {
        format!("{}:{line}: {cause}", self.path.display())
    }

    /// The interfaces to set up.
    fn choose<'a>(&self, all: &'a [Interface], links: &[Link]) -> Result<Vec<&'a Interface>> {
        let exists = |name: &str| links.iter().any(|link| link.name == name);
        let described = || all.iter().map(|interface| &interface.name[..]);
        for name in &self.only {
            if described().any(|other| other == name) {
                continue;
            }
            let path = self.path.display();
            let cause = format!("{path} does not describe \"{name}\"");
            // udev names each interface that appears, and one may have been renamed since.
            if exists(name) || self.skip_absent {
                say(&format!("{cause}; it is left as it is"));
            } else {
                let advice = advice(name, described());
                return Err(format!("{cause}, and there is no such interface{advice}").into());
            }
        }

        let mut chosen = Vec::new();
        for interface in all {
            let (name, line) = (&interface.name, interface.line);
            if !self.only.is_empty() && !self.only.contains(name) {
                continue;
            }
            let advice = advice(name, links.iter().map(|link| &link.name[..]));
            match exists(name) {
                // It may have left an IFB device and a table behind.
                false if self.clear => chosen.push(interface),
                false if self.skip_absent => {
                    say(&format!("there is no interface \"{name}\" yet; skipped"))
                }
                false if !self.dry_run => {
                    let cause = format!(
                        "there is no interface \"{name}\" (--skip-absent passes over it){advice}"
                    );
                    return Err(self.at(&Fault { line, cause }).into());
                }
                _ => chosen.push(interface),
            }
        }
        Ok(chosen)
    }

    fn plan<'a>(
        &self,
        netlink: &Netlink,
        all: &[Interface],
        chosen: &[&'a Interface],
        tracking: Tracking,
    ) -> Result<Vec<Job<'a>>> {
        let links = netlink.links()?;
        let plan = |&interface: &&'a Interface| {
            if let Some(fault) = survey::obstacle(interface, &links) {
                return Err(self.at(&fault).into());
            }
            let site = survey::site(netlink, &links, all, interface, tracking)?;
            let mut plan = steps::plan(interface, &site);
            let unchecked = rehearsal::rehearse(&mut plan, self.dry_run);
            let unchecked = unchecked.map_err(|failure: Failure| self.at(&failure.fault()))?;
            Ok(Job {
                interface,
                site,
                plan,
                unchecked,
            })
        };
        chosen.iter().map(plan).collect()
    }

    fn report(&self, job: &Job<'_>) -> String {
        let name = &job.interface.name;
        let summary = match job.plan.steps.len() {
            _ if job.site.found.is_none() && !self.clear => {
                "does not exist; taken to be Ethernet".into()
            }
            0 => "nothing to change".into(),
            1 => "1 change".into(),
            count => format!("{count} changes"),
        };
        if !self.dry_run {
            return format!("{name}: {summary}\n");
        }
        let notes = job.unchecked.iter();
        let notes = notes.map(|note| format!("# line {}: {}\n", note.line, note.cause));
        let steps = run::in_order([&job.plan]).map(|step| command::quoted(step.words()) + "\n");
        format!("# {name}: {summary}\n") + &notes.chain(steps).collect::<String>()
    }
}

/// The end of a sentence, if `name` may be a misspelling of one of `names`.
pub fn advice<'a>(name: &str, names: impl IntoIterator<Item = &'a str>) -> String {
    let near = intime_words::closest(name, names);
    near.map_or(String::new(), |near| format!("; did you mean \"{near}\"?"))
}
