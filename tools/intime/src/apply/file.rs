// SPDX-License-Identifier: GPL-2.0

//! Reads the whole file, and checks it, before anything is changed.

use super::document::{self, Checked, Fault, Item};
use super::layout::{digest, Layout, Setting};
use super::qdisc::{self, Place};
use super::{following, linux, nat::Nat, reservation, rule::Rule, tree};
use crate::{follow::Terms, netlink::Handle};
use intime_sched::Device;
use intime_uapi::Attr;
use std::fmt;

/// `IFNAMSIZ`, less the terminator.
const LONGEST_NAME: usize = 15;
const MOST_RULES: usize = 1000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Upload,
    Download,
}

impl Direction {
    pub const NAMES: [(&str, Self); 2] = [("upload", Self::Upload), ("download", Self::Download)];
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(Self::NAMES[*self as usize].0)
    }
}

/// What the file says of one interface.
#[derive(Debug)]
pub struct Interface {
    pub line: usize,
    pub name: String,
    layouts: Vec<(Direction, Layout)>,
    pub rules: Vec<Rule>,
    pub nat: Nat,
    pub follow: Option<Terms>,
    pub warnings: Vec<Fault>,
}

impl Interface {
    pub fn layout(&self, direction: Direction) -> Option<&Layout> {
        let found = self.layouts.iter().find(|layout| layout.0 == direction);
        found.map(|layout| &layout.1)
    }

    /// Makes it what an empty table would be.
    pub fn clear(&mut self) {
        self.layouts.clear();
        self.rules.clear();
        self.nat = Nat::default();
        self.warnings.clear();
    }

    /// The name of the IFB device that its downloads pass through.
    pub fn ifb(&self) -> String {
        let whole = format!("ifb-{}", self.name);
        if whole.len() <= LONGEST_NAME {
            return whole;
        }
        let start: String = whole.chars().filter(char::is_ascii).take(9).collect();
        format!("{start}-{:05x}", digest(&self.name) >> 12)
    }
}

/// Reads the file's text. Admission goes by what `device` says of each interface.
pub fn read(text: &str, device: impl Fn(&str) -> Device) -> Checked<Vec<Interface>> {
    document::parse(text, |top| {
        let [interfaces] = top.fields(["interface"])?;
        let items = interfaces.map(|item| item.entries()).transpose()?;
        let items = items.into_iter().flatten();
        let all = items.map(|item| interface(item, &device(item.key)));
        let mut all = all.collect::<Checked<Vec<_>>>()?;
        keep_apart(&all)?;
        Nat::share_bits(&mut all);
        Ok(all)
    })
}

/// Refuses a table for a device that the downloads of another pass through.
fn keep_apart(all: &[Interface]) -> Checked<()> {
    let fed = all
        .iter()
        .filter(|i| i.layout(Direction::Download).is_some());
    for (ifb, feeder) in fed.map(|feeder| (feeder.ifb(), &feeder.name)) {
        if let Some(&Interface { line, .. }) = all.iter().find(|other| other.name == ifb) {
            let cause = format!("{ifb} is set up by the download of {feeder}");
            return Err(Fault { line, cause });
        }
    }
    Ok(())
}

fn interface(item: Item<'_>, device: &Device) -> Checked<Interface> {
    let name = item.key;
    let is_barred = |c: char| c.is_whitespace() || c.is_control() || "/:".contains(c);
    if !(1..=LONGEST_NAME).contains(&name.len()) || name.contains(is_barred) {
        return Err(item.fault(format!("\"{name}\" cannot be the name of an interface")));
    }
    let is_tag = |entry: &&Item<'_>| entry.key.parse::<u16>().is_ok();
    if let Some(tag) = item.entries()?.iter().find(is_tag) {
        let cause = format!("a name with a dot needs quotes: \"{name}.{}\"", tag.key);
        return Err(tag.fault(cause));
    }
    let [upload, download, listed, nat, nat_mask, reserved, follows] = item.fields([
        "upload",
        "download",
        "rule",
        "nat",
        "nat_mask",
        "reservation",
        "follow",
    ])?;
    let follow = follows.map(following::read).transpose()?.flatten();
    let followed = follow.is_some();

    let mut layouts = Vec::new();
    if let Some(item) = upload {
        layouts.push((
            Direction::Upload,
            layout(item, device, Direction::Upload, followed)?,
        ));
    }
    if let Some(item) = download {
        layouts.push((Direction::Download, arriving(item, device, followed)?));
    }
    if let Some(item) = follows.filter(|_| followed) {
        following::check(item, &layouts)?;
    }
    if let Some(item) = reserved {
        reservation::read(item, &mut layouts)?;
    }
    let mut rules = Vec::new();
    for (index, item) in listed.iter().flat_map(Item::list).enumerate() {
        if index == MOST_RULES {
            return Err(item.fault(format!("an interface has at most {MOST_RULES} rules")));
        }
        rules.push(Rule::read(item, &layouts)?);
    }
    Ok(Interface {
        line: item.line(),
        name: name.into(),
        layouts,
        rules,
        nat: Nat::read(nat, nat_mask)?,
        follow,
        warnings: item.take_warnings(),
    })
}

/// Reads `download`. Its queue forms only if it is slower than the line.
fn arriving(item: Item<'_>, device: &Device, followed: bool) -> Checked<Layout> {
    let ifb = Device {
        mtu: device.mtu,
        ..Device::ETHERNET
    };
    let layout = layout(item, &ifb, Direction::Download, followed)?;
    let root = &layout.qdiscs[0].setting;
    let has_rate = match root {
        Setting::Ours(_, given) if given.get(Attr::Bandwidth).is_none() => {
            return Err(item.fault("download needs a bandwidth, a little below the line's"))
        }
        Setting::Ours(_, given) => given.get(Attr::Shaped) != Some(0),
        Setting::Tree(_) => true,
        Setting::Linux(words) => linux::may_shape(words),
    };
    if !has_rate {
        let kind = root.kind();
        item.warn(format!(
            "this {kind} holds downloads to no rate, so their queue stays at the provider's"
        ));
    }
    Ok(layout)
}

/// Reads `upload` or `download`: a qdisc, a table with a qdisc, or a class tree.
fn layout(
    item: Item<'_>,
    device: &Device,
    direction: Direction,
    followed: bool,
) -> Checked<Layout> {
    let fields = match item.is_table() {
        true => item.fields(["qdisc", "graft", "bandwidth", "default", "class"])?,
        false => [Some(item), None, None, None, None],
    };
    match fields {
        [Some(qdisc), graft, None, None, None] => {
            let mut layout = Layout::default();
            let place = Place {
                device,
                direction,
                parent: Handle::ROOT,
                served: None,
                followed,
            };
            qdisc::attach(&mut layout, place, qdisc, graft)?;
            Ok(layout)
        }
        [None, None, Some(bandwidth), Some(default), Some(classes)] => {
            tree::read(device, direction, bandwidth, default, classes)
        }
        [Some(_), _, Some(bandwidth), None, None] => {
            Err(bandwidth.fault("options go with the qdisc: qdisc = \"adq bandwidth 20mbit\""))
        }
        _ => Err(item.fault(format!(
            "{} needs either a qdisc, or a class tree: bandwidth, default and class",
            item.key
        ))),
    }
}
