// SPDX-License-Identifier: GPL-2.0

//! Class trees: nested shares and service curves, laid out on hfsc.

use super::curve::Curve;
use super::document::{self, Checked, Item};
use super::file::Direction;
use super::layout::{Class, Layout, Setting, TOP};
use super::qdisc::{self, Place};
use crate::netlink::Handle;
use intime_sched::Device;
use intime_uapi::Kind;

/// So that the handles made from a class's number stay below those of Linux's qdiscs.
const MOST_CLASSES: usize = 1000;

/// The qdisc of a leaf that names none.
pub const USUAL_LEAF: &str = "fq_codel";

struct Tree<'a> {
    device: &'a Device,
    direction: Direction,
    link: Curve,
    layout: Layout,
}

/// Lays out the tree of `classes` on a link of `bandwidth`.
pub fn read(
    device: &Device,
    direction: Direction,
    bandwidth: Item<'_>,
    default: Item<'_>,
    classes: Item<'_>,
) -> Checked<Layout> {
    let link = bandwidth.read(|text| Curve::parse(text, None))?;
    let layout = Layout::default();
    let mut tree = Tree {
        device,
        direction,
        link,
        layout,
    };
    tree.layout.classes.push(Class {
        line: bandwidth.line(),
        name: String::new(),
        parent: TOP,
        handle: TOP.class(1),
        curves: [None, Some(link), Some(link)],
    });
    tree.children(0, link, classes.entries()?)?;

    let mut layout = tree.layout;
    let leaf = default.read(|name| layout.leaf(name))?;
    layout.attach(default.line(), Handle::ROOT, Setting::Tree(leaf));
    layout.qdiscs.rotate_right(1);
    Ok(layout)
}

impl Tree<'_> {
    /// Adds the children of the class at this index, which is sure of `share`.
    fn children(&mut self, index: usize, share: Curve, items: Vec<Item<'_>>) -> Checked<()> {
        let parent = &self.layout.classes[index];
        let (handle, path) = (parent.handle, parent.name.clone());
        let mut shares = Vec::new();
        for item in items {
            let name = match index {
                0 => item.key.into(),
                _ => format!("{path}.{}", item.key),
            };
            self.class(item, name, handle, share, &mut shares)?;
        }
        Ok(())
    }

    /// Adds a class and what is under it. `taken` are the shares of the siblings before it.
    fn class(
        &mut self,
        item: Item<'_>,
        name: String,
        parent: Handle,
        whole: Curve,
        taken: &mut Vec<Curve>,
    ) -> Checked<()> {
        let fault = |at: Item<'_>, cause: &str| at.fault(format!("class {name} {cause}"));
        let index = self.layout.classes.len();
        if index > MOST_CLASSES {
            let cause = format!("is one too many: a tree holds {MOST_CLASSES}");
            return Err(fault(item, &cause));
        }
        if item.key.contains('.') {
            return Err(fault(item, "has a dot in its name: leave out the quotes"));
        }
        let (children, fields): (Vec<_>, _) = item.entries()?.into_iter().partition(Item::is_table);
        let [share_at, realtime_at, limit_at, qdisc, graft] =
            document::pick(fields, ["share", "realtime", "limit", "qdisc", "graft"])?;
        let curve = |at: Item<'_>| at.read(|text| Curve::parse(text, Some(whole.m2)));

        let share_at = share_at.ok_or_else(|| fault(item, "needs a share, such as \"30%\""))?;
        let share = curve(share_at)?;
        taken.push(share);
        if let Some(excess) = whole.overdrawn_by(taken) {
            let cause = format!("and its siblings ask for more than their parent has: {excess}");
            return Err(fault(share_at, &cause));
        }
        let limit = limit_at.map(curve).transpose()?;
        if limit.is_some_and(|limit| limit.overdrawn_by(&[share]).is_some()) {
            return Err(fault(
                limit_at.unwrap_or(item),
                "has a limit below its share",
            ));
        }
        if let (Some(at), false) = (realtime_at.or(qdisc).or(graft), children.is_empty()) {
            let cause = format!("has children, and only a leaf takes \"{}\"", at.key);
            return Err(fault(at, &cause));
        }
        if let (Some(at), None) = (graft, qdisc) {
            return Err(fault(at, "has a graft but no qdisc"));
        }

        // Link sharing alone bounds no delay, so our qdiscs get their share as a guarantee.
        let words = qdisc.map(|at| at.string()).transpose()?.unwrap_or_default();
        let ours = words.split_whitespace().next().and_then(Kind::named);
        let realtime = realtime_at.map(curve).transpose()?.or(ours.map(|_| share));
        if let Some(cause) = realtime.and_then(|rt| self.refuse(rt, share, ours.is_some())) {
            return Err(fault(realtime_at.unwrap_or(share_at), &cause));
        }

        let handle = TOP.class(index as u16 + 1);
        self.layout.classes.push(Class {
            line: item.line(),
            name,
            parent,
            handle,
            curves: [realtime, Some(share), limit],
        });
        let place = Place {
            device: self.device,
            direction: self.direction,
            parent: handle,
            served: realtime.map(|curve| curve.m2.into()),
            followed: false,
        };
        match qdisc {
            Some(qdisc) => qdisc::attach(&mut self.layout, place, qdisc, graft),
            None if children.is_empty() => {
                let setting = Setting::Linux(vec![USUAL_LEAF.into()]);
                self.layout.attach(item.line(), handle, setting);
                Ok(())
            }
            None => self.children(index, share, children),
        }
    }

    /// Why a leaf cannot have this guarantee. hfsc serves guarantees before it looks at the tree,
    /// so together they must fit the link.
    fn refuse(&self, realtime: Curve, share: Curve, ours: bool) -> Option<String> {
        if realtime.m2 > share.m2 {
            return Some("has a realtime rate above its share".into());
        }
        if ours && realtime.is_convex() {
            return Some(
                "starts more slowly than it goes on, which its qdisc cannot plan for".into(),
            );
        }
        let earlier = self
            .layout
            .classes
            .iter()
            .filter_map(|class| class.curves[0]);
        let all: Vec<Curve> = earlier.chain([realtime]).collect();
        let excess = self.link.overdrawn_by(&all)?;
        Some(format!(
            "and the leaves before it are guaranteed more than the link has: {excess}"
        ))
    }
}
