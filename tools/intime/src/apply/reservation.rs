// SPDX-License-Identifier: GPL-2.0

//! Named reservations: reading them, admitting them as the kernel will, and changing them in place.

use super::document::{Checked, Item};
use super::file::Direction;
use super::layout::{digest, Layout, Qdisc, Setting};
use super::live::Live;
use super::order::{Target, Verb};
use super::steps::Plan;
use crate::netlink::{Handle, Object};
use intime_sched::reservation::Room;
use intime_uapi::reservation::{Flowspec, FIRST, MOST};
use intime_words::reservation::{flowspec, Terms};

/// A reservation in one direction.
#[derive(Debug)]
pub struct Reservation {
    pub line: usize,
    pub name: String,
    /// Its minor number is the digest of its name, so that it stays when others come and go.
    pub handle: Handle,
    /// Where its qdisc is: the root, or a leaf of a class tree.
    pub place: Handle,
    flowspec: Flowspec,
    room: Room,
}

/// Reads the tables under `reservation`, and adds each to the layouts that it names.
pub fn read(all: Item<'_>, layouts: &mut [(Direction, Layout)]) -> Checked<()> {
    for item in all.entries()? {
        if !item.is_table() {
            let cause = "needs a direction, as in { upload = \"rate 4mbit\" }";
            return Err(item.fault(format!("reservation {} {cause}", item.key)));
        }
        let [upload, download, leaf] = item.fields(["upload", "download", "leaf"])?;
        if upload.or(download).is_none() {
            return Err(item.fault("a reservation needs an upload or a download"));
        }
        let mut has_tree = false;
        for (direction, words) in [(Direction::Upload, upload), (Direction::Download, download)] {
            let Some(words) = words else {
                continue;
            };
            let Some((_, layout)) = layouts.iter_mut().find(|one| one.0 == direction) else {
                return Err(words.fault(format!("the interface has no {direction} to reserve")));
            };
            has_tree |= !layout.classes.is_empty();
            add(layout, item.key, words, leaf)?;
        }
        if let (Some(leaf), false) = (leaf, has_tree) {
            return Err(leaf.fault("leaf needs a class tree"));
        }
    }
    Ok(())
}

fn add(layout: &mut Layout, name: &str, words: Item<'_>, leaf: Option<Item<'_>>) -> Checked<()> {
    let fault = |cause: &dyn std::fmt::Display| words.fault(format!("reservation {name}: {cause}"));
    let place = match leaf {
        _ if layout.classes.is_empty() => Handle::ROOT,
        Some(leaf) => leaf.read(|name| layout.leaf(name))?,
        None => return Err(fault(&"in a class tree it needs a leaf")),
    };
    let qdisc = layout.qdiscs.iter().find(|qdisc| qdisc.parent == place);
    let Some((qdisc, room)) = qdisc.and_then(|qdisc| Some((qdisc.handle, qdisc.room?))) else {
        return Err(fault(&"only adq takes reservations"));
    };
    let flowspec = flowspec(&words.string()?).map_err(|why| fault(&why))?;

    let others = || layout.reservations.iter().filter(|one| one.place == place);
    let admitted = room.admit(others().map(|one| one.flowspec), None, &flowspec);
    admitted.map_err(|refusal| fault(&refusal))?;
    let count = u32::from(u16::MAX - FIRST);
    let start = digest(name) % count;
    let mut handles = (0..count).map(|step| qdisc.class(FIRST + ((start + step) % count) as u16));
    let handle = handles.find(|&handle| others().all(|one| one.handle != handle));
    let handle = handle.filter(|_| others().count() < MOST);
    layout.reservations.push(Reservation {
        line: words.line(),
        name: name.into(),
        handle: handle.ok_or_else(|| fault(&format!("a qdisc holds at most {MOST}")))?,
        place,
        flowspec,
        room,
    });
    Ok(())
}

fn asked(class: &Object) -> Option<Flowspec> {
    Some(Terms::decode(class.options()?)?.asked)
}

/// The reservations of the qdiscs that are `kept`, which the layout does not have.
pub fn stale<'a>(layout: &Layout, live: &'a Live, kept: &[&Object]) -> Vec<&'a Object> {
    let is_ours = |qdisc: &Qdisc| matches!(qdisc.setting, Setting::Ours(..));
    let classes = live.classes.iter().filter(|class| {
        let qdisc = class.handle.class(0);
        kept.iter().any(|one| one.handle == qdisc)
            && (layout.qdiscs.iter()).any(|one| one.handle == qdisc && is_ours(one))
            && (layout.reservations.iter()).all(|one| one.handle != class.handle)
    });
    classes.collect()
}

/// Deletes the `stale` reservations, which no filter may name by now, and makes the layout's. Those
/// that shrink go first, so that each step is admitted.
pub fn plan(plan: &mut Plan, layout: &Layout, stale: &[&Object], live: &Live, kept: &[&Object]) {
    for class in stale {
        plan.tc(plan.line, Verb::Delete, Target::class(class.handle));
    }
    let present = |wanted: &Reservation| {
        let is_kept = kept.iter().any(|one| one.handle == wanted.handle.class(0));
        live.class(wanted.handle)
            .filter(|_| is_kept)
            .and_then(asked)
    };
    let mut step = |wanted: &Reservation, verb, flowspec: &Flowspec| {
        let target = Target::reservation(wanted.handle, flowspec, verb);
        plan.tc(wanted.line, verb, target);
    };
    let mut later = Vec::new();
    for wanted in &layout.reservations {
        match present(wanted) {
            None => later.push((wanted, Verb::Add)),
            Some(old) if old == wanted.flowspec => {}
            Some(old) => {
                let least = wanted.room.least(&old, &wanted.flowspec);
                if least != old {
                    step(wanted, Verb::Change, &least);
                }
                later.extend((least != wanted.flowspec).then_some((wanted, Verb::Change)));
            }
        }
    }
    for (wanted, verb) in later {
        step(wanted, verb, &wanted.flowspec);
    }
}
