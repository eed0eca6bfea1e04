// SPDX-License-Identifier: GPL-2.0

//! What the file wants on a device: qdiscs and classes, each after its parent.

use super::curve::Curve;
use super::linux;
use super::reservation::Reservation;
use crate::netlink::Handle;
use intime_sched::reservation::Room;
use intime_uapi::{Kind, Values};
use std::ops::Range;

/// The handle of the root qdisc, unless that is [`Setting::Linux`].
pub const TOP: Handle = Handle::new(1, 0);

/// The major numbers of Linux's qdiscs: between ours and those that the kernel hands out.
pub const LINUX_MAJORS: Range<u32> = 0x2000..0x8000;

/// Everything that a device sends through.
#[derive(Debug, Default)]
pub struct Layout {
    pub qdiscs: Vec<Qdisc>,
    pub classes: Vec<Class>,
    pub reservations: Vec<Reservation>,
}

#[derive(Debug)]
pub struct Qdisc {
    pub line: usize,
    pub parent: Handle,
    pub handle: Handle,
    pub setting: Setting,
    /// What it leaves for reservations, if it takes any.
    pub room: Option<Room>,
}

#[derive(Debug)]
pub enum Setting {
    /// One of intime's, with the options that are given.
    Ours(&'static Kind, Box<Values>),
    /// The root of a class tree, with the class of packets that no rule matches.
    Tree(Handle),
    /// One of Linux's, by its name and options. Only `tc` can read those, so the qdisc's handle is
    /// their [`digest`], and other words make another qdisc.
    Linux(Vec<String>),
}

impl Setting {
    pub fn kind(&self) -> &str {
        match self {
            Setting::Ours(kind, _) => kind.name,
            Setting::Tree(_) => "hfsc",
            Setting::Linux(words) => linux::split(words).0,
        }
    }
}

/// A class of hfsc.
#[derive(Debug)]
pub struct Class {
    pub line: usize,
    /// Its path in the file, such as `office.video`.
    pub name: String,
    pub parent: Handle,
    pub handle: Handle,
    /// The real-time, link-sharing and upper-limit curves, in the order of their attributes.
    pub curves: [Option<Curve>; 3],
}

/// FNV-1a. Digests outlive the process, in the kernel, so `std`'s unspecified hash will not do.
pub fn digest(text: &str) -> u32 {
    let step = |hash: u32, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193);
    text.bytes().fold(0x811c_9dc5, step)
}

/// The handle of one of intime's qdiscs under this class of the root's.
pub fn leaf_handle(class: Handle) -> Handle {
    Handle::new(class.minor().wrapping_add(0x100), 0)
}

impl Layout {
    /// Adds a qdisc, and gives it a handle.
    pub fn attach(&mut self, line: usize, parent: Handle, setting: Setting) -> Handle {
        let handle = match &setting {
            Setting::Linux(words) => {
                let (first, count) = (LINUX_MAJORS.start, LINUX_MAJORS.len() as u32);
                let start = digest(&format!("{parent} {}", words.join(" "))) % count;
                let majors = (0..count).map(|step| first + (start + step) % count);
                let mut handles = majors.map(|major| Handle::new(major as u16, 0));
                let free = handles.find(|&h| self.qdiscs.iter().all(|qdisc| qdisc.handle != h));
                free.unwrap_or(Handle::NONE)
            }
            _ if parent == Handle::ROOT => TOP,
            // Under class 1:4 it is 104:. Grafted on that qdisc, it is 1104:.
            _ if parent.class(0) == TOP => leaf_handle(parent),
            _ => Handle(parent.class(0).0 + Handle::new(0x1000, 0).0),
        };
        self.qdiscs.push(Qdisc {
            line,
            parent,
            handle,
            setting,
            room: None,
        });
        handle
    }

    /// The classes that hold a qdisc.
    pub fn leaves(&self) -> impl Iterator<Item = &Class> {
        let is_leaf = |class: &&Class| self.qdiscs.iter().any(|q| q.parent == class.handle);
        self.classes.iter().filter(is_leaf)
    }

    /// The leaf that has this name, or what was expected in its place.
    pub fn leaf(&self, name: &str) -> Result<Handle, String> {
        let leaf = self.leaves().find(|class| class.name == name);
        leaf.map(|class| class.handle).ok_or_else(|| {
            let names: Vec<&str> = self.leaves().map(|class| &class.name[..]).collect();
            format!("one of the leaves: {}", names.join(" "))
        })
    }
}
