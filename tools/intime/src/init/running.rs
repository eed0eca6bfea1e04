// SPDX-License-Identifier: GPL-2.0

//! What shapes an interface now.

use super::cake;
use super::draft::Draft;
use super::takeover::Task;
use crate::apply::action::{self, Fate};
use crate::apply::live::{self, Live, Slot};
use crate::apply::order::{Order, Target, Verb};
use crate::apply::{survey, Direction};
use crate::netlink::{Handle, Link, Netlink, Object, Part};
use crate::Result;
use intime_uapi::{Attr, Kind, Request};
use intime_words::dump::Options;

/// An IFB device, and the filters that send an interface's downloads to it.
struct Detour {
    slot: Slot,
    ifb: Link,
    live: Live,
}

pub struct Running {
    link: Link,
    live: Live,
    detour: Option<Detour>,
}

/// The name and options of one of intime's qdiscs, if it was given a rate.
fn ours(qdisc: &Object) -> Option<String> {
    let kind = Kind::named(&qdisc.kind)?;
    let values = Options::decode(kind, qdisc.options()?).given_values();
    values.get(Attr::Bandwidth)?;
    let words = intime_words::spell(kind, &Request { values, auto: 0 });
    Some(format!("{} {words}", kind.name))
}

/// The other interfaces, IFB devices apart, on which cake has a rate.
pub fn cakes_beside(netlink: &Netlink, links: &[Link], link: &Link) -> Result<Vec<String>> {
    let qdiscs = netlink.list(Part::Qdisc, 0, Handle::NONE)?;
    let shapes = |other: &&Link| {
        let mut own = qdiscs.iter().filter(|qdisc| qdisc.link == other.index);
        own.any(|qdisc| cake::options(qdisc, 0).is_some())
    };
    let others = links.iter().filter(|l| *l != link && l.kind != "ifb");
    Ok(others.filter(shapes).map(|l| l.name.clone()).collect())
}

impl Running {
    pub fn read(netlink: &Netlink, links: &[Link], link: &Link) -> Result<Self> {
        let live = Live::read(netlink, link.index)?;
        let mut slots = live.filters.iter();
        let detour = slots.find_map(|(slot, filters)| {
            let fates = filters.iter().map(action::fate);
            let mut fates = fates.filter(|&fate| fate != Fate::Continues);
            let fate = fates.next().filter(|_| slot.parent == Handle::ARRIVALS)?;
            let is_target = |to: &&Link| to.kind == "ifb" && fate == Fate::Redirected(to.index);
            let ifb = links.iter().find(is_target)?;
            fates.all(|other| other == fate).then_some((*slot, ifb))
        });
        let detour = detour.map(|(slot, ifb)| -> Result<Detour> {
            let (ifb, live) = (ifb.clone(), Live::read(netlink, ifb.index)?);
            Ok(Detour { slot, ifb, live })
        });
        Ok(Self {
            link: link.clone(),
            detour: detour.transpose()?,
            live,
        })
    }

    /// The root qdisc of each direction that somebody has given one.
    fn roots(&self) -> impl Iterator<Item = (Direction, &Link, &Live, &Object)> {
        let upload = (Direction::Upload, &self.link, &self.live);
        let download = self.detour.iter();
        let download = download.map(|way| (Direction::Download, &way.ifb, &way.live));
        let both = [upload].into_iter().chain(download);
        both.filter_map(|(way, link, live)| Some((way, link, live, live.under(Handle::ROOT)?)))
    }

    /// Its settings, if it is cake or one of intime's that shapes it.
    pub fn draft(&self) -> Option<Draft> {
        let (mut draft, mut sources) = (Draft::default(), Vec::new());
        for (direction, link, live, root) in self.roots() {
            let place = format!("{} on {}", root.kind, link.name);
            if let Some(options) = cake::options(root, live::device(link).header.0) {
                draft.set_from_cake(direction, &options);
            } else if let Some(words) = ours(root) {
                draft.set(direction, words);
            } else {
                draft.omitted.push(place);
                continue;
            }
            let has_filters = live.filters.keys().any(|slot| slot.parent == root.handle);
            let has_children = live.qdiscs.iter().any(|q| q.parent.class(0) == root.handle);
            if has_filters
                || Kind::named(&root.kind).is_some() && (has_children || !live.classes.is_empty())
            {
                draft.omitted.push(format!("what is attached to {place}"));
            }
            sources.push(place);
        }
        draft.origin = format!("Carried over from {}.", sources.join(" and "));
        (!draft.is_empty()).then_some(draft)
    }

    /// The qdiscs of Linux's that the draft takes the place of.
    pub fn replaced_by(&self, draft: &Draft) -> Vec<String> {
        let roots = self.roots().filter(|root| draft.shapes(root.0));
        let others = roots.filter(|root| Kind::named(&root.3.kind).is_none());
        let named = others.map(|(_, link, _, root)| format!("{} on {}", root.kind, link.name));
        named.collect()
    }

    /// What ends a detour that would keep downloads from reaching `ifb`.
    pub fn end_detour(&self, netlink: &Netlink, links: &[Link], ifb: &str) -> Result<Vec<Task>> {
        let Some(detour) = self.detour.as_ref().filter(|way| way.ifb.name != ifb) else {
            return Ok(Vec::new());
        };
        let filters = Target::slot(&detour.slot);
        let mut orders = vec![Order::Traffic(
            self.link.name.clone(),
            Verb::Delete,
            filters,
        )];
        let rest = self.live.filters.iter().filter(|s| *s.0 != detour.slot);
        let mut rest = rest.flat_map(|slot| slot.1);
        let others = links.iter().filter(|other| **other != self.link);
        if !rest.any(|filter| action::leads_to(filter, detour.ifb.index))
            && survey::feeder(netlink, others, &detour.ifb)?.is_none()
        {
            orders.push(Order::DeleteLink(detour.ifb.name.clone()));
        }
        Ok(orders.into_iter().map(Task::Order).collect())
    }
}
