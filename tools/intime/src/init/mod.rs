// SPDX-License-Identifier: GPL-2.0

//! `intime init`: from nothing to a shaped line.
//!
//! It makes a [`draft`] of the file from what is [`running`], or from [`sqm`]'s configuration, and
//! shows it. Once the user agrees, the draft is applied, which either succeeds or changes nothing.
//! Only then come the [`saving`] of the file and the [`takeover`] from the shaper that was there.

mod cake;
mod draft;
mod route;
mod running;
mod saving;
mod sqm;
mod takeover;

use crate::apply::{self, Direction};
use crate::netlink::{Link, Netlink};
use crate::{cli, print, Result};
use draft::Draft;
use running::Running;
use saving::Place;
use std::io;
use std::path::{Path, PathBuf};
use takeover::Task;

/// Write a first file for "intime apply", and shape the line
///
/// It carries over the settings of a running cake or of sqm-scripts, or else has the line's rates
/// found by "intime follow". It shows what it would do, and asks. See intime(8).
#[derive(clap::Args)]
pub struct Options {
    /// The file to write
    #[arg(value_name = "FILE", default_value = apply::USUAL_FILE)]
    path: PathBuf,
    /// Shape this interface, in place of the one with the default route
    #[arg(short = 'i', long, value_name = "NAME")]
    #[arg(allow_hyphen_values = true, add = cli::interfaces())]
    interface: Option<String>,
    /// Carry over this configuration of sqm-scripts, whatever is running
    #[arg(long, value_name = "CONFIG")]
    sqm: Option<PathBuf>,
    /// Only print the file
    #[arg(short = 'n', long, conflicts_with = "yes")]
    dry_run: bool,
    /// Do not ask. FILE must not be one that you have edited
    #[arg(short = 'y', long)]
    yes: bool,
}

pub fn main(options: Options) -> Result<()> {
    let netlink = Netlink::open()?;
    let links = netlink.links()?;
    let link = options.link(&netlink, &links)?;
    let name = &link.name[..];
    let running = Running::read(&netlink, &links, link)?;
    // With a configuration of its own to print, it has no need to know this machine's.
    let is_wanted = options.sqm.is_none() || !options.dry_run;
    let queues = is_wanted.then(sqm::enabled).transpose()?.into_iter();
    let (queues, elsewhere): (Vec<_>, _) = queues.flatten().partition(|q| q.interface() == name);

    let draft = match (&options.sqm, running.draft(), queues.first()) {
        (Some(path), _, _) => sqm::in_file(path, name)?.draft()?,
        (None, Some(draft), _) => draft,
        (None, None, Some(queue)) => queue.draft()?,
        (None, None, None) => followed(),
    };
    let text = draft.text(name);
    let ifb = apply::check(&text, link).map_err(|cause| {
        let source = draft.origin.trim_end_matches('.');
        format!("{cause}\n  {source}, and nothing was changed.")
    })?;
    if options.dry_run {
        return print(&text);
    }
    if draft.is_empty() {
        return Err(format!("sqm's settings for {name} shape neither direction").into());
    }

    let place = Place::look(&options.path)?;
    let mut retiring = match draft.shapes(Direction::Download) {
        true => running.end_detour(&netlink, &links, &ifb)?,
        false => Vec::new(),
    };
    retiring.extend(queues.iter().flat_map(sqm::Queue::retire));
    let starting = match options.path == Path::new(apply::USUAL_FILE) {
        true => takeover::start_service(),
        false => Vec::new(),
    };

    let path = options.path.display();
    let mut offer = format!("{path} would say:\n\n{text}\nIt would be applied at once");
    let replaced = running.replaced_by(&draft);
    if !replaced.is_empty() {
        offer += &format!(", in place of {}", replaced.join(" and "));
    }
    offer += ".\n";
    for (index, task) in retiring.iter().chain(&starting).enumerate() {
        offer += if index == 0 { "Then:\n" } else { "" };
        offer += &format!("  {task}\n");
    }
    if !replaced.is_empty() && queues.is_empty() {
        offer += "If something of yours sets the old shaper up at boot, turn that off.\n";
    }
    let mut others = running::cakes_beside(&netlink, &links, link)?;
    others.extend(elsewhere.iter().map(|queue| queue.interface().into()));
    others.sort();
    others.dedup();
    for other in others {
        offer += &format!(
            "{other} has a shaper too, which stays. If that is the same line, \
             use \"intime init --interface {other}\".\n"
        );
    }
    print(&offer)?;
    options.agree(&place)?;

    let applying = apply::Options::of(&options.path);
    let staged = place.stage(&text)?;
    let mut outcome = applying.set_up(&text)?;
    staged.commit()?;
    let mut failures = perform(&retiring, &netlink);
    if !retiring.is_empty() {
        // sqm takes our qdiscs with it as it stops, and what was in the way is no longer.
        outcome = applying.set_up(&text)?;
    }
    outcome.warn();
    failures.extend(perform(&starting, &netlink));
    if !failures.is_empty() {
        let failures = failures.join("\n  ");
        return Err(
            format!("{path} is written and applied, but this failed:\n  {failures}").into(),
        );
    }
    print(&format!("{name} is shaped. \"intime top\" shows how.\n"))?;
    match (starting.is_empty(), draft.follow) {
        (false, _) => Ok(()),
        (true, false) => print(&format!("Have \"intime apply {path}\" run at boot.\n")),
        (true, true) => print(&format!(
            "Start \"intime follow --file {path}\", and have it and \"intime apply {path}\" run at boot.\n"
        )),
    }
}

/// For a line of which nothing is known.
fn followed() -> Draft {
    let mut draft = Draft::new("No rate is known, so \"intime follow\" finds them.".into());
    draft.set(Direction::Upload, "adq".into());
    draft.set(Direction::Download, "adq".into());
    draft.follow = true;
    draft
}

/// Performs them all, and returns what went wrong.
fn perform(tasks: &[Task], netlink: &Netlink) -> Vec<String> {
    let failure = |task: &Task| Some(format!("{task}: {}", task.perform(netlink).err()?));
    tasks.iter().filter_map(failure).collect()
}

impl Options {
    /// The interface that faces the modem.
    fn link<'a>(&self, netlink: &Netlink, links: &'a [Link]) -> Result<&'a Link> {
        if let Some(name) = &self.interface {
            let advice = apply::advice(name, links.iter().map(|link| &link.name[..]));
            let link = links.iter().find(|link| link.name == *name);
            return Ok(link.ok_or(format!("there is no interface \"{name}\"{advice}"))?);
        }
        let ways = route::default_links(netlink)?;
        let ways = Vec::from_iter(links.iter().filter(|link| ways.contains(&link.index)));
        let cause = match ways[..] {
            [only] => return Ok(only),
            [] => "there is no default route".into(),
            _ => {
                let names = Vec::from_iter(ways.iter().map(|link| &link.name[..]));
                format!("the default route leads through {}", names.join(" and "))
            }
        };
        Err(format!("{cause}: name the interface that faces the modem, with --interface").into())
    }

    /// Fails unless the user agrees.
    fn agree(&self, place: &Place) -> Result<()> {
        let path = self.path.display();
        let question = match &place.copy {
            Some(_) if self.yes => {
                let cause = "has been edited, and is replaced only if you answer yourself";
                return Err(format!("{path} {cause}; nothing was changed").into());
            }
            _ if self.yes => return Ok(()),
            Some(copy) => format!("Replace your {path}, keeping it as {}?", copy.display()),
            None if place.exists() => format!("Replace {path}, which sets nothing up?"),
            None => format!("Write {path}?"),
        };
        print(&format!("\n{question} [y/N] "))?;
        let mut answer = String::new();
        io::stdin().read_line(&mut answer)?;
        match &answer.trim().to_ascii_lowercase()[..] {
            "y" | "yes" => Ok(()),
            _ if answer.is_empty() => {
                print("\n")?;
                Err("there was no answer, and nothing was changed (--yes gives one)".into())
            }
            _ => Err("nothing was changed".into()),
        }
    }
}
