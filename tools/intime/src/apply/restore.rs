// SPDX-License-Identifier: GPL-2.0

//! Puts a device back as it was found, by sending the kernel what it dumped then.
//!
//! That serves for qdiscs and filters whose options we cannot read. Whatever is still as it was is
//! left alone, and keeps its packets and statistics.

use super::linux;
use super::live::{Live, Slot};
use super::replay::{self, request, U32_NODE, U32_OWN_TABLES};
use crate::netlink::{self, Handle, Netlink, Object, Part, TCA_CHAIN};
use crate::Result;
use intime_uapi::{kind::ADQ, Kind};
use intime_words::dump::attributes;
use intime_words::reservation::Terms;
use netlink_packet_core::{NLM_F_CREATE, NLM_F_EXCL};
use std::iter::repeat;

const NEW: u16 = NLM_F_CREATE | NLM_F_EXCL;

/// Whether a step can have changed it in place. The dumps of some others differ by their counters.
fn is_changeable(object: &Object) -> bool {
    object.kind == "hfsc" || Kind::named(&object.kind).is_some()
}

fn is_same(a: &Object, b: &Object) -> bool {
    (a.parent, a.handle, &a.kind) == (b.parent, b.handle, &b.kind)
}

/// The number and parent of each of a qdisc's classes, and which options it has.
fn shape(live: &Live, qdisc: &Object) -> Vec<(Handle, Handle, Vec<u16>)> {
    let classes = live
        .classes
        .iter()
        .filter(|c| c.handle.class(0) == qdisc.handle);
    let numbers = |c: &Object| {
        attributes(c.options().unwrap_or(&[]))
            .map(|a| a.0)
            .collect()
    };
    let mut shape: Vec<_> = classes.map(|c| (c.handle, c.parent, numbers(c))).collect();
    shape.sort();
    shape
}

struct Restorer<'a> {
    netlink: &'a Netlink,
    link: u32,
    before: &'a Live,
    failures: Vec<String>,
    /// Whether something under the root is among them.
    root_is_partial: bool,
}

/// Restores as much as it can, and returns what it could not.
pub fn restore(netlink: &Netlink, link: u32, before: &Live) -> Result<Vec<String>> {
    let mut restorer = Restorer {
        netlink,
        link,
        before,
        failures: Vec::new(),
        root_is_partial: false,
    };
    restorer.prune()?;
    let now = Live::read(netlink, link)?;
    for parent in [Handle::ROOT, Handle::INGRESS] {
        if let Some(qdisc) = before.under(parent) {
            restorer.qdisc(qdisc, &now);
        }
    }
    restorer.filters(&now)?;
    if let (Some(seal), None) = (&before.seal, &now.seal) {
        restorer.put(Part::Chain, NEW, seal);
    }
    restorer.keep_open()?;
    Ok(restorer.failures)
}

impl Restorer<'_> {
    fn put(&mut self, part: Part, flags: u16, object: &Object) {
        let send = |requests: Vec<Object>| {
            let mut requests = requests.iter().zip([flags].into_iter().chain(repeat(0)));
            requests.try_for_each(|(request, flags)| self.netlink.put(part, flags, request))
        };
        let Object { kind, parent, .. } = object;
        let name = format!("{kind} {part} at {parent}");
        if let Err(error) = replay::requests(part, object).and_then(send) {
            self.failures.push(format!("{name}: {error}"));
            self.root_is_partial |=
                parent.class(0) != Handle::INGRESS.class(0) || *parent == Handle::ROOT;
        } else if let Some(loss) = replay::loss(object) {
            self.failures.push(format!("{name}: {loss}"));
        }
    }

    /// Removes the root if it lacks a part, and has a qdisc that drops what it cannot classify.
    fn keep_open(&mut self) -> Result<()> {
        let now = Live::read(self.netlink, self.link)?;
        let strict = now.qdiscs.iter().find(|q| linux::needs_classes(&q.kind));
        if let (true, Some(strict), Some(root)) =
            (self.root_is_partial, strict, now.under(Handle::ROOT))
        {
            self.netlink.delete(Part::Qdisc, &request(root, None)?)?;
            self.failures.push(format!(
                "the root qdisc: without that, {} would drop packets, so the default is in its place",
                strict.kind
            ));
        }
        Ok(())
    }

    /// Deletes the qdiscs that were not there before, or whose classes were others.
    fn prune(&self) -> Result<()> {
        loop {
            let now = Live::read(self.netlink, self.link)?;
            let is_new = |qdisc: &&Object| {
                !self.before.qdiscs.iter().any(|old| is_same(old, qdisc))
                    || shape(&now, qdisc) != shape(self.before, qdisc)
            };
            // The root takes the rest with it.
            let mut qdiscs = now.under(Handle::ROOT).into_iter().chain(&now.qdiscs);
            match qdiscs.find(is_new) {
                Some(qdisc) => self.netlink.delete(Part::Qdisc, &request(qdisc, None)?)?,
                None => return Ok(()),
            }
        }
    }

    /// Restores a qdisc, its classes and the qdiscs under them.
    fn qdisc(&mut self, qdisc: &Object, now: &Live) {
        let before = self.before;
        match now.under(qdisc.parent) {
            None => self.put(Part::Qdisc, NEW, qdisc),
            Some(present) if is_changeable(qdisc) && present.options() != qdisc.options() => {
                self.put(Part::Qdisc, 0, qdisc)
            }
            Some(_) => {}
        }
        let classes = before
            .classes
            .iter()
            .filter(|c| c.handle.class(0) == qdisc.handle);
        let mut classes: Vec<&Object> = classes.collect();
        classes.sort_by_key(|&class| {
            std::iter::successors(Some(class), |class| before.class(class.parent)).count()
        });
        // Reservations shrink before any grows, so that each is admitted.
        let rate = |class: &Object| Some(Terms::decode(class.options()?)?.rate);
        if qdisc.kind == ADQ.name {
            classes.sort_by_key(|&class| rate(class) > now.class(class.handle).and_then(rate));
        }
        for class in classes {
            let differs = |now: &Object| is_changeable(class) && now.options() != class.options();
            if now.class(class.handle).is_none_or(differs) {
                self.put(Part::Class, NLM_F_CREATE, class);
            }
        }
        for child in &before.qdiscs {
            let is_top = [Handle::ROOT, Handle::INGRESS].contains(&child.parent);
            if !is_top && child.parent.class(0) == qdisc.handle {
                self.qdisc(child, now);
            }
        }
    }

    fn filters(&mut self, now: &Live) -> Result<()> {
        let before = self.before;
        let differs = |slot: &Slot| now.signatures(slot) != before.signatures(slot);
        for slot in now.filters.keys().filter(|slot| differs(slot)) {
            let preference = Object {
                link: self.link,
                parent: slot.parent,
                info: u32::from(slot.pref) << 16,
                attrs: netlink::row([(TCA_CHAIN, slot.chain.to_ne_bytes().to_vec())])?,
                ..Object::default()
            };
            self.netlink.delete(Part::Filter, &preference)?;
        }
        let groups = before.filters.iter().filter(|(slot, _)| differs(slot));
        let mut filters: Vec<Object> = groups.flat_map(|(_, group)| group.clone()).collect();
        for filter in &mut filters {
            if filter.kind == "u32" && filter.handle.0 >= U32_OWN_TABLES {
                filter.handle.0 &= U32_NODE;
            }
        }
        // u32's tables come before the nodes that lead to them.
        filters.sort_by_key(|filter| filter.kind != "u32" || filter.handle.0 & U32_NODE != 0);
        for filter in filters.iter().filter(|f| f.handle != Handle::NONE) {
            self.put(Part::Filter, NEW, filter);
        }
        Ok(())
    }
}
