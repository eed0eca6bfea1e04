// SPDX-License-Identifier: GPL-2.0

//! A qdisc as the file gives it, in `tc`'s words, checked by the kernel's own admission code.

use super::document::{Checked, Item};
use super::file::Direction;
use super::layout::{Layout, Setting};
use super::linux;
use crate::{follow, netlink::Handle};
use intime_sched::reservation::Room;
use intime_sched::{adq, drrpp, rio, ticket, Configure, Device, Plan, Refusal};
use intime_uapi::{kind, text::Shown, Attr, Implied, Kind, Type, Values};

type Admit = fn(&Values, &Device) -> Result<Option<Room>, Refusal>;

const fn admission<C: Configure>() -> (&'static Kind, Admit) {
    (C::KIND, |given, device| {
        Plan::<C>::new(given, device).map(|plan| plan.config.room())
    })
}

const ADMISSION: &[(&Kind, Admit)] = &[
    admission::<adq::Config>(),
    admission::<ticket::Config>(),
    admission::<drrpp::Config>(),
    admission::<rio::Config>(),
];

/// Where a qdisc goes.
#[derive(Clone, Copy)]
pub struct Place<'a> {
    pub device: &'a Device,
    pub direction: Direction,
    pub parent: Handle,
    /// The rate that it is sure to be served at, if its parent paces it.
    pub served: Option<u64>,
    /// Whether `intime follow` finds its bandwidth, so that none need be given.
    pub followed: bool,
}

/// Reads a qdisc's name and options. Returns them, and its room for reservations.
fn read(item: Item<'_>, place: Place<'_>) -> Checked<(Setting, Option<Room>)> {
    let text = item.string()?;
    let mut words: Vec<String> = text.split_whitespace().map(String::from).collect();
    let has = |word: &str| words.iter().any(|other| other == word);
    if place.followed && has(follow::CAKE) && !has("bandwidth") {
        let rate = Shown(Type::Rate, follow::FIRST_RATE);
        words.extend(["bandwidth".into(), rate.to_string()]);
    }
    let Some((name, options)) = words.split_first() else {
        return Err(item.fault("a qdisc is needed, such as \"adq bandwidth 20mbit\""));
    };
    if let Some(cause) = pasted(&words) {
        return Err(item.fault(cause));
    }
    let Some((kind, admit)) = ADMISSION.iter().find(|entry| entry.0.name == name) else {
        return match misnamed(name) {
            Some(advice) => Err(item.fault(format!("\"{name}\" is not a qdisc; {advice}"))),
            None => {
                linux::check(item, &words, place.device).map(|()| (Setting::Linux(words), None))
            }
        };
    };

    let fault = |cause: &dyn std::fmt::Display| item.fault(format!("{name}: {cause}"));
    let mut given = Box::<Values>::default();
    if let Some(served) = place.served {
        given.set(Attr::Bandwidth, served);
        given.set(Attr::Shaped, 0);
    }
    // Whatever `download` queues has crossed the line already.
    if place.direction == Direction::Download && kind.name == kind::ADQ.name {
        given.set(Attr::Ingress, 1);
    }
    let reading = intime_words::read(kind, options).map_err(|mistake| fault(&mistake))?;
    reading.request.apply_to(&mut given);
    if place.followed && given.get(Attr::Bandwidth).is_none() {
        given.set(Attr::Bandwidth, follow::FIRST_RATE);
    }
    for warning in reading.warnings {
        item.warn(format!("{name}: {warning}"));
    }
    if let Some(served) = place.served {
        let rate = Shown(Type::Rate, served);
        if !Attr::Bandwidth.admits(served) {
            return Err(fault(&format!("its class's {rate} is too little")));
        }
        if given.get(Attr::Bandwidth).is_none_or(|rate| rate > served) {
            return Err(fault(&format!("bandwidth is above its class's {rate}")));
        }
    }
    let room = admit(&given, place.device).map_err(|refusal| fault(&refusal))?;
    if let Some(implied) = Implied::by(kind, &given) {
        item.warn(format!("{name}: {implied}"));
    }
    Ok((Setting::Ours(kind, given), room))
}

/// What to say, if the words are those of a whole `tc` command or of its end.
fn pasted(words: &[String]) -> Option<String> {
    let first = words.first()?.rsplit('/').next()?;
    let before = "$ # sudo tc qdisc add replace change dev root parent handle";
    before.split(' ').find(|&word| word == first)?;
    let is_name = |word: &String| Kind::named(word).is_some() || linux::is_known(word);
    let rest = match words.iter().position(is_name) {
        Some(start) => words[start..].join(" "),
        None => "adq bandwidth 20mbit".into(),
    };
    Some(format!(
        "give the qdisc's name and options, not a tc command: \"{rest}\""
    ))
}

/// Advice, if `name` is surely not one of Linux's qdiscs either.
fn misnamed(name: &str) -> Option<String> {
    let is_option = |attr: &Attr| attr.name() == name;
    let near = intime_words::closest(name, kind::ALL.iter().map(|kind| kind.name));
    match near.filter(|_| name != "prio") {
        Some(near) => Some(format!("did you mean \"{near}\"?")),
        None if Attr::ALL.iter().any(is_option) || !name.starts_with(char::is_alphabetic) => {
            Some("begin with its name, as in \"adq bandwidth 20mbit\"".into())
        }
        None => None,
    }
}

/// Adds a qdisc to the layout, and the one grafted on its best effort if there is one.
pub fn attach(
    layout: &mut Layout,
    place: Place<'_>,
    item: Item<'_>,
    graft: Option<Item<'_>>,
) -> Checked<()> {
    let (setting, room) = read(item, place)?;
    let is_adq = setting.kind() == kind::ADQ.name;
    let handle = layout.attach(item.line(), place.parent, setting);
    if let Some(qdisc) = layout.qdiscs.last_mut() {
        qdisc.room = room;
    }
    let Some(graft) = graft else {
        return Ok(());
    };
    if !is_adq {
        return Err(graft.fault("only adq takes a graft"));
    }
    let place = Place {
        parent: handle.class(3),
        served: None,
        followed: false,
        ..place
    };
    layout.attach(graft.line(), place.parent, read(graft, place)?.0);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_qdisc_has_its_admission() {
        for kind in kind::ALL {
            assert!(ADMISSION.iter().any(|e| e.0 == *kind), "{}", kind.name);
        }
    }
}
