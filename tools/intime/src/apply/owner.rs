// SPDX-License-Identifier: GPL-2.0

//! Whose a root qdisc is. We remove only what we made.

use super::layout::{leaf_handle, LINUX_MAJORS, TOP};
use super::live::Live;
use crate::netlink::{Handle, Object};
use intime_uapi::Kind;

/// `tc` counts the preferences that it picks down from 49152. Those of rules are far below.
const FIRST_FOREIGN_PREF: u16 = 10_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Owner {
    Us,
    /// One of intime's qdiscs as we would make it, without our seal. So would a person.
    Likely,
    /// One of Linux's, with a handle that we might have given it.
    Unknown,
    Other,
}

pub fn of_root(live: &Live) -> Owner {
    let Some(root) = live.under(Handle::ROOT) else {
        return Owner::Other;
    };
    let has_digest = |qdisc: &Object| LINUX_MAJORS.contains(&(qdisc.handle.0 >> 16));
    let is_leaf = |qdisc: &&Object| qdisc.parent.class(0) == TOP;
    let is_numbered = |leaf: &Object| has_digest(leaf) || leaf.handle == leaf_handle(leaf.parent);
    let mut leaves = live.qdiscs.iter().filter(is_leaf).peekable();
    let mut filters = live.filters.iter().filter(|(slot, _)| slot.parent == TOP);
    // The kernel counts flower's handles up from 1. Ours are digests.
    let is_rule = |filter: &Object| filter.kind == "flower" && filter.handle.0 > 0xffff;

    if live.seal.is_some() {
        Owner::Us
    } else if has_digest(root) {
        Owner::Unknown
    } else if root.handle != TOP {
        Owner::Other
    } else if root.kind == "hfsc" && leaves.peek().is_some() && leaves.all(is_numbered) {
        Owner::Us
    } else if Kind::named(&root.kind).is_none() {
        Owner::Other
    } else if filters.clone().flat_map(|slot| slot.1).any(is_rule) {
        Owner::Us
    } else if filters.any(|(slot, _)| slot.pref >= FIRST_FOREIGN_PREF) {
        Owner::Other
    } else {
        Owner::Likely
    }
}
