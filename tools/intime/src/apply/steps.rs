// SPDX-License-Identifier: GPL-2.0

//! The fewest steps that lead from what is on an interface to what the file wants.

use super::arrivals;
use super::curve::Curve;
use super::document::Fault;
use super::file::{Direction, Interface};
use super::filters::{self, Filters};
use super::layout::{Class, Layout, Qdisc, Setting, TOP};
use super::live::{Found, Live, Slot, SEAL};
use super::nat::{self, Tracking};
use super::order::{self, Order, Target, Value, Verb};
use super::owner::{self, Owner};
use super::{reservation, tree};
use crate::follow::Notice;
use crate::netlink::{find, word, Handle, Link, Object, Part};
use intime_sched::Device;
use intime_uapi::{Attr, Request};
use intime_words::dump::Options;

/// A change, and the line of the file that calls for it.
#[derive(Debug)]
pub struct Step {
    pub line: usize,
    /// The command that would make it.
    pub command: String,
    /// What is sent to the kernel in its place. Without this, the command is run.
    pub order: Option<Order>,
    pub role: Role,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    Plain,
    /// It sets one of intime's qdiscs, of this kind.
    Ours(&'static str),
    /// It has `tc` set a qdisc of this kind. The words are those after the handle.
    Linux(String, String),
    /// It needs a kernel that tracks connections. In any other, the file is set up without.
    Tracking,
    /// It is never undone, and so waits until all others have succeeded. Its failure is a warning
    /// that begins with these words.
    Last(&'static str),
}

impl Step {
    /// The program and its arguments. `nft` takes a whole script as one; no other holds a space.
    pub fn words(&self) -> impl Iterator<Item = &str> {
        let is_script = self.command.starts_with("nft ");
        let most = if is_script { 2 } else { usize::MAX };
        self.command.splitn(most, ' ')
    }
}

/// All that was found of an interface and around it.
#[derive(Debug, Default)]
pub struct Site {
    pub found: Option<Found>,
    pub ifb: Option<Found>,
    pub links: Vec<Link>,
    /// Another interface that has a filter leading to the IFB device.
    pub feeder: Option<String>,
    pub tracking: Tracking,
    /// The devices that `intime follow` is following.
    pub followed: Vec<Notice>,
    /// The interface's table in nftables, as it is listed.
    pub table: Option<String>,
}

/// The steps for one interface, and what they will leave undone.
#[derive(Debug, Default)]
pub struct Plan {
    pub steps: Vec<Step>,
    pub warnings: Vec<Fault>,
    /// The device whose qdiscs, classes and filters are being planned.
    device: String,
    followed: Vec<Notice>,
    /// The interface's line, for steps that remove what the file no longer has.
    pub line: usize,
}

/// Plans an interface and its IFB device.
pub fn plan(interface: &Interface, site: &Site) -> Plan {
    let mut plan = Plan {
        steps: Vec::new(),
        warnings: interface.warnings.clone(),
        device: interface.name.clone(),
        followed: site.followed.clone(),
        line: interface.line,
    };
    let bare = Live::default();
    let live = site.found.as_ref().map_or(&bare, |found| &found.live);
    let arrivals = arrivals::Arrivals::new(interface, site, live);
    let tagged = nat::plan(&mut plan, interface, site);
    let means = filters::Means {
        tagged,
        connmark: site.tracking != Tracking::Lacking,
        premarked: arrivals.has_others(),
    };
    let filters = |direction| filters::of(interface, direction, means);

    match interface.layout(Direction::Upload) {
        Some(layout) => {
            let before = plan.steps.len();
            let is_kept = plan.egress(layout, &filters(Direction::Upload), live);
            let is_sealed = is_kept && live.seal.is_some();
            if layout.qdiscs[0].handle == TOP && plan.steps.len() > before && !is_sealed {
                let role = Role::Last("the root qdisc could not be marked as intime apply's");
                let seal = Target::under(Part::Chain, TOP).in_chain(SEAL);
                plan.tc_as(role, plan.line, Verb::Add, seal);
            }
        }
        None => {
            let is_empty = interface.layout(Direction::Download).is_none();
            plan.no_upload(live, is_empty, arrivals.predates_seals())
        }
    }

    let Some(layout) = interface.layout(Direction::Download) else {
        arrivals.stop(&mut plan);
        return plan;
    };
    let ethernet = Device::ETHERNET.mtu.0 as u32;
    let mtu = site.found.as_ref().map_or(ethernet, |found| found.link.mtu);
    arrivals.prepare(&mut plan, mtu);
    plan.device = interface.ifb();
    let behind = site.ifb.as_ref().map_or(&bare, |ifb| &ifb.live);
    plan.egress(layout, &filters(Direction::Download), behind);
    plan.device = interface.name.clone();
    arrivals.redirect(&mut plan, layout.qdiscs[0].line);
    plan
}

fn curves(class: &Object) -> [Option<Curve>; 3] {
    [1, 2, 3].map(|number| {
        let curve = find(class.options()?, number)?;
        let [m1, d, m2] = [0, 1, 2].map(|index| word(curve, index));
        Some(Curve { m1, d, m2 })
    })
}

/// Whether hfsc can make `live`'s classes into the layout's: it changes curves, but neither moves a
/// class nor takes a curve away.
fn same_shape(layout: &Layout, live: &Live) -> bool {
    let fits = |wanted: &Class| {
        live.class(wanted.handle).is_some_and(|class| {
            let mut pairs = curves(class).into_iter().zip(wanted.curves);
            class.parent == wanted.parent && pairs.all(|(is, will)| is.is_some() == will.is_some())
        })
    };
    let present = live.classes.iter().filter(|c| c.handle.class(0) == TOP);
    present.count() == layout.classes.len() && layout.classes.iter().all(fits)
}

impl Plan {
    /// Adds a step that only a program can take.
    pub fn run(&mut self, role: Role, line: usize, command: String) {
        self.steps.push(Step {
            line,
            command,
            order: None,
            role,
        });
    }

    pub fn order(&mut self, role: Role, line: usize, order: Order) {
        self.steps.push(Step {
            line,
            command: order.command(),
            order: Some(order),
            role,
        });
    }

    pub fn warn(&mut self, line: usize, cause: String) {
        self.warnings.push(Fault { line, cause });
    }

    pub fn tc(&mut self, line: usize, verb: Verb, target: Target) {
        self.tc_as(Role::Plain, line, verb, target);
    }

    fn tc_as(&mut self, role: Role, line: usize, verb: Verb, target: Target) {
        let order = Order::Traffic(self.device.clone(), verb, target);
        self.order(role, line, order);
    }

    fn delete_qdisc(&mut self, parent: Handle) {
        self.tc(self.line, Verb::Delete, Target::under(Part::Qdisc, parent));
    }

    /// Removes the root if we made it. A table that `is_empty` asks for that in so many words.
    fn no_upload(&mut self, live: &Live, is_empty: bool, predates_seals: bool) {
        let Some(root) = live.under(Handle::ROOT) else {
            return;
        };
        match owner::of_root(live) {
            Owner::Us => self.clear(live),
            Owner::Likely if is_empty || predates_seals => self.clear(live),
            Owner::Other if !is_empty => {}
            _ => {
                let (device, kind) = (&self.device, &root.kind);
                let cause = format!(
                    "{device} has no upload, but its {kind} stays, as it may have been set up by \
                     hand; \"tc qdisc del dev {device} root\" removes it"
                );
                self.warn(self.line, cause);
            }
        }
    }

    fn clear(&mut self, live: &Live) {
        if live.under(Handle::ROOT).is_some() {
            self.delete_qdisc(Handle::ROOT);
        }
    }

    /// Returns whether the root is kept.
    fn egress(&mut self, layout: &Layout, filters: &[Filters], live: &Live) -> bool {
        // Parents come first, so a qdisc is kept only if all above it are.
        let mut kept: Vec<&Object> = Vec::new();
        let is_kept = |kept: &[&Object], h: Handle| kept.iter().any(|q| q.handle == h.class(0));
        for wanted in &layout.qdiscs {
            let has_place = match wanted.parent {
                Handle::ROOT => layout.classes.is_empty() || same_shape(layout, live),
                parent => is_kept(&kept, parent),
            };
            kept.extend(live.under(wanted.parent).filter(|qdisc| {
                has_place && qdisc.handle == wanted.handle && qdisc.kind == wanted.setting.kind()
            }));
        }
        if kept.is_empty() {
            self.clear(live);
        }
        for qdisc in &live.qdiscs {
            if is_kept(&kept, qdisc.parent) && !is_kept(&kept, qdisc.handle) {
                self.delete_qdisc(qdisc.parent);
            }
        }

        for wanted in &layout.qdiscs {
            self.qdisc(
                wanted,
                kept.iter().copied().find(|q| q.handle == wanted.handle),
            );
            if wanted.parent == Handle::ROOT {
                for class in &layout.classes {
                    self.class(class, live.class(class.handle).filter(|_| !kept.is_empty()));
                }
            }
        }

        let slots = live.filters.keys().filter(|s| is_kept(&kept, s.parent));
        let slots: Vec<&Slot> = slots.collect();
        let unwanted = reservation::stale(layout, live, &kept);
        // A filter that is about to change may still name a reservation that has to go.
        let stays = |slot: &Slot| {
            let group = filters.iter().find(|group| group.slot == *slot);
            group.is_some_and(|group| unwanted.is_empty() || group.is_in(live))
        };
        for &stale in slots.iter().filter(|slot| !stays(slot)) {
            self.delete_filters(stale);
        }
        reservation::plan(self, layout, &unwanted, live, &kept);
        for group in filters {
            let present = slots.contains(&&group.slot) && stays(&group.slot);
            if !(present && group.is_in(live)) {
                self.filters(group, present);
            }
        }
        !kept.is_empty()
    }

    fn qdisc(&mut self, wanted: &Qdisc, present: Option<&Object>) {
        let dump = present.map(|qdisc| qdisc.options().unwrap_or(&[]));
        let (kind, handle) = (wanted.setting.kind(), wanted.handle);
        let (is_same, role, options, words) = match &wanted.setting {
            Setting::Ours(kind, given) => {
                let options = Options::decode(kind, dump.unwrap_or(&[]));
                let request = Request {
                    values: (**given).clone(),
                    auto: options.given & !given.present(),
                };
                let mut present = options.given_values();
                // What counts is the bandwidth that a follower will put back.
                let followed = self.followed.iter().find(|one| one.device == self.device);
                if let Some(notice) = followed.filter(|_| wanted.parent == Handle::ROOT) {
                    present.set(Attr::Bandwidth, notice.found);
                }
                let is_same = present == **given;
                let words = intime_words::spell(kind, &request);
                (is_same, Role::Ours(kind.name), Value::of(&request), words)
            }
            Setting::Tree(default) => {
                let options = default.minor().to_ne_bytes();
                let is_same = dump.is_some_and(|dump| dump.starts_with(&options));
                let words = format!("default {:x}", default.minor());
                (is_same, Role::Plain, Value::Bytes(options.into()), words)
            }
            Setting::Linux(_) if present.is_some() => return,
            // It has no options for `tc` to read.
            Setting::Linux(words) if words == &[tree::USUAL_LEAF] => {
                (true, Role::Plain, Value::Nest(Vec::new()), String::new())
            }
            Setting::Linux(words) => {
                let (place, words) = (order::position(wanted.parent), words.join(" "));
                let device = &self.device;
                let command = format!("tc qdisc add dev {device} {place} handle {handle} {words}");
                return self.run(Role::Linux(kind.into(), words), wanted.line, command);
            }
        };
        let verb = match present {
            Some(_) if is_same => return,
            Some(_) => Verb::Change,
            None => Verb::Add,
        };
        let words = format!("handle {handle} {kind} {words}");
        let target = Target::under(Part::Qdisc, wanted.parent).with(handle, kind, options, &words);
        self.tc_as(role, wanted.line, verb, target);
    }

    fn class(&mut self, wanted: &Class, present: Option<&Object>) {
        let verb = match present {
            Some(class) if curves(class) == wanted.curves => return,
            Some(_) => Verb::Change,
            None => Verb::Add,
        };
        self.tc(wanted.line, verb, Target::hfsc_class(wanted));
    }

    pub fn delete_filters(&mut self, slot: &Slot) {
        self.tc(self.line, Verb::Delete, Target::slot(slot));
    }

    /// Adds a group of filters, in place of those that are `present` at its preference.
    pub fn filters(&mut self, group: &Filters, present: bool) {
        if present {
            self.delete_filters(&group.slot);
        }
        for filter in &group.members {
            let protocol = group.protocol;
            let place = Target::slot(&group.slot).protocol(protocol as u16, protocol.name());
            self.tc_as(group.role.clone(), group.line, Verb::Add, filter.at(place));
        }
    }
}
