// SPDX-License-Identifier: GPL-2.0

//! The state of each of our qdiscs at one moment.

use crate::netlink::{Handle, Netlink, Object, Part};
use crate::Result;
use intime_uapi::{kind::ADQ, reservation::Use, Kind};
use intime_words::dump::{ClassStats, Flows, Options};
use intime_words::reservation::{self, Terms};

/// One qdisc's options and statistics.
#[derive(Clone, Debug)]
pub struct Reading {
    pub interface: String,
    pub kind: &'static Kind,
    pub handle: Handle,
    pub parent: Handle,
    pub options: Options,
    pub classes: [ClassStats; 3],
    pub flows: Flows,
    pub reservations: Vec<Reservation>,
}

/// One reservation's options and statistics.
#[derive(Clone, Debug)]
pub struct Reservation {
    pub handle: Handle,
    pub terms: Terms,
    pub used: Use,
}

impl Reservation {
    fn of(class: &Object) -> Option<Self> {
        Some(Self {
            handle: class.handle,
            terms: Terms::decode(class.options()?)?,
            used: reservation::used(class.statistics()?)?,
        })
    }
}

/// Reads our qdiscs on these interfaces, or on all if none is named.
pub fn read(netlink: &Netlink, only: &[String]) -> Result<Vec<Reading>> {
    let mut links = netlink.links()?;
    links.retain(|link| only.is_empty() || only.contains(&link.name));
    let qdiscs = netlink.list(Part::Qdisc, 0, Handle::NONE)?;
    let mut all_classes = Vec::new();
    for link in &links {
        if qdiscs
            .iter()
            .any(|qdisc| qdisc.link == link.index && qdisc.kind == ADQ.name)
        {
            all_classes.extend(netlink.list(Part::Class, link.index, Handle::NONE)?);
        }
    }
    let readings = qdiscs.iter().filter_map(|qdisc| {
        let kind = Kind::named(&qdisc.kind)?;
        let link = links.iter().find(|link| link.index == qdisc.link)?;
        let mut classes: [ClassStats; 3] = Default::default();
        for (index, class) in ClassStats::decode(qdisc.statistics().unwrap_or(&[])) {
            classes[index] = class;
        }
        let own = all_classes.iter().filter(|class| {
            (class.link, class.handle.class(0), &class.kind)
                == (qdisc.link, qdisc.handle, &qdisc.kind)
        });
        let first = own.clone().find(|class| class.handle.minor() == 1);
        Some(Reading {
            interface: link.name.clone(),
            kind,
            handle: qdisc.handle,
            parent: qdisc.parent,
            options: Options::decode(kind, qdisc.options().unwrap_or(&[])),
            classes,
            flows: Flows::decode(first.and_then(Object::statistics).unwrap_or(&[])),
            reservations: own.filter_map(Reservation::of).collect(),
        })
    });
    let mut readings: Vec<Reading> = readings.collect();
    readings.sort_by_key(|reading| (reading.interface.clone(), reading.handle, reading.parent));
    Ok(readings)
}

/// Fails unless each of these interfaces exists.
pub fn require(netlink: &Netlink, names: &[String]) -> Result<()> {
    let links = netlink.links()?;
    match names.iter().find(|&n| !links.iter().any(|l| l.name == *n)) {
        Some(name) => Err(format!("there is no interface \"{name}\"").into()),
        None => Ok(()),
    }
}

#[cfg(test)]
impl Reading {
    /// An idle `adq` with these options.
    pub fn idle(interface: &str, words: &str) -> Self {
        let kind = &ADQ;
        let shown = intime_words::parse(kind, words.split(' ')).unwrap().values;
        let given = shown.present();
        Self {
            interface: interface.into(),
            kind,
            handle: Handle::new(1, 0),
            parent: Handle::ROOT,
            options: Options { shown, given },
            classes: Default::default(),
            flows: Flows::default(),
            reservations: Vec::new(),
        }
    }
}
