// SPDX-License-Identifier: GPL-2.0

//! The key `follow`, which hands the rates of an interface to `intime follow`.

use super::document::{Checked, Item};
use super::file::{self, Direction, Interface};
use super::layout::{Layout, Setting};
use super::{live, Options};
use crate::follow::{self, Line, Terms};
use crate::{netlink::Netlink, Result};
use intime_sched::Device;
use intime_uapi::Attr;
use std::path::Path;

/// Reads `true`, `false`, or a table of the command's options.
pub fn read(item: Item<'_>) -> Checked<Option<Terms>> {
    if !item.is_table() {
        return Ok(item.boolean()?.then(Terms::default));
    }
    let [min, max, probe] = item.fields(["min", "max", "probe"])?;
    let rate = |item: Option<Item<'_>>| item.map(|item| item.read(follow::rate)).transpose();
    let hosts = probe.iter().flat_map(Item::list);
    let hosts = hosts.map(|host| host.read(follow::address));
    let terms = Terms {
        min: rate(min)?,
        max: rate(max)?,
        probe: hosts.collect::<Checked<_>>()?,
    };
    terms.check().map_err(|cause| item.fault(cause))?;
    Ok(Some(terms))
}

/// Refuses roots whose rate cannot be followed.
pub fn check(item: Item<'_>, layouts: &[(Direction, Layout)]) -> Checked<()> {
    if layouts.is_empty() {
        return Err(item.fault("follow needs an upload or a download, such as upload = \"adq\""));
    }
    for (direction, layout) in layouts {
        let what = match &layout.qdiscs[0].setting {
            Setting::Ours(_, given) if given.get(Attr::Shaped) == Some(0) => "unshaped",
            Setting::Ours(..) => continue,
            Setting::Tree(_) => "a class tree",
            linux if linux.kind() == follow::CAKE => continue,
            linux => linux.kind(),
        };
        return Err(item.fault(format!(
            "follow moves the bandwidth of intime's qdiscs and of cake, and {direction} is {what}"
        )));
    }
    Ok(())
}

/// The lines that the file at `path` wants followed.
pub fn lines(path: &Path) -> Result<Vec<Line>> {
    let options = Options::reading(path);
    let named = |error| format!("{}: {error}", path.display());
    let (_, text) = options.load().map_err(named)?;
    let netlink = Netlink::open()?;
    let device =
        |name: &str| (netlink.link(name)).map_or(Device::ETHERNET, |link| live::device(&link));
    let interfaces = file::read(&text, device).map_err(|f| options.at(&f))?;
    let line = |interface: Interface| {
        let has = |direction| interface.layout(direction).is_some();
        Some(Line {
            upload: has(Direction::Upload),
            download: has(Direction::Download).then(|| interface.ifb()),
            terms: interface.follow?,
            name: interface.name,
        })
    };
    Ok(interfaces.into_iter().filter_map(line).collect())
}
