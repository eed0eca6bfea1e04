// SPDX-License-Identifier: GPL-2.0

//! The way of arriving packets to the IFB device, among the filters that others have on them.

use super::action::{self, Fate};
use super::classifier::{Action, Classifier, Filter, Protocol};
use super::file::Interface;
use super::filters::Filters;
use super::live::{Live, Slot};
use super::order::{Order, Target, Verb};
use super::steps::{Plan, Role, Site};
use crate::netlink::{Handle, Link, Object};

/// The redirect takes the packet away, so it comes after the preferences that `tc` picks for
/// others' filters.
const FIRST_PREF: u16 = 60_000;

/// The alias of an IFB device that we made.
const ALIAS: &str = "intime";

/// The filter that leads to `ifb`. Its handle tells whether the device is ours or was there before.
fn redirect(ifb: &str, is_ours: bool) -> Filter {
    let every = Classifier::matchall().action(Action::Redirect(ifb));
    Filter::salted(every, if is_ours { "" } else { "borrowed" })
}

pub struct Arrivals<'a> {
    site: &'a Site,
    live: &'a Live,
    name: &'a str,
    ifb: String,
    /// Our redirect, if it is there.
    ours: Option<(Slot, &'a Object)>,
}

impl<'a> Arrivals<'a> {
    pub fn new(interface: &'a Interface, site: &'a Site, live: &'a Live) -> Self {
        let mut arrivals = Self {
            site,
            live,
            name: &interface.name,
            ifb: interface.ifb(),
            ours: None,
        };
        let ours = arrivals.all().find(|(_, filter)| arrivals.is_ours(filter));
        arrivals.ours = ours;
        arrivals
    }

    /// The filters on arriving packets, in any chain.
    fn all(&self) -> impl Iterator<Item = (Slot, &'a Object)> {
        let slots = self.live.filters.iter();
        let slots = slots.filter(|(slot, _)| slot.parent == Handle::ARRIVALS);
        slots.flat_map(|(slot, filters)| filters.iter().map(|filter| (*slot, filter)))
    }

    fn others(&self) -> impl Iterator<Item = (Slot, &'a Object)> + '_ {
        let ours = self.ours.map(|ours| ours.0);
        self.all().filter(move |(slot, _)| Some(*slot) != ours)
    }

    pub fn has_others(&self) -> bool {
        self.others().next().is_some()
    }

    fn link(&self, index: u32) -> Option<&Link> {
        self.site.links.iter().find(|link| link.index == index)
    }

    /// An interface that has been renamed still leads to the device that was named after it.
    fn is_ours(&self, filter: &Object) -> bool {
        let Fate::Redirected(target) = action::fate(filter) else {
            return false;
        };
        let names = [Some(&self.ifb), self.link(target).map(|link| &link.name)];
        let handles = |name: &String| [true, false].map(|own| redirect(name, own).signature[0]);
        let mut handles = names.into_iter().flatten().flat_map(handles);
        filter.kind == "matchall" && handles.any(|handle| handle == filter.handle.0)
    }

    fn leads_to_ifb(&self, filter: &Object) -> bool {
        let ifb = self.site.ifb.as_ref();
        ifb.is_some_and(|ifb| action::leads_to(filter, ifb.link.index))
    }

    /// Whether we made the IFB device, or are about to.
    fn owns_ifb(&self) -> bool {
        let claims = |(_, filter): (Slot, &Object)| {
            self.leads_to_ifb(filter) && filter.handle.0 == redirect(&self.ifb, true).signature[0]
        };
        let ifb = self.site.ifb.as_ref();
        ifb.is_none_or(|ifb| ifb.link.alias == ALIAS) || self.ours.is_some_and(claims)
    }

    /// Whether downloads were set up by a version of ours that left no alias, and so no seal.
    pub fn predates_seals(&self) -> bool {
        let ifb = self.site.ifb.as_ref();
        ifb.is_some_and(|ifb| ifb.link.alias != ALIAS) && self.owns_ifb()
    }

    /// Makes the IFB device ready for packets of this `mtu`, from which its qdisc derives its bound.
    pub fn prepare(&self, plan: &mut Plan, mtu: u32) {
        let mut order = |order| plan.order(Role::Plain, plan.line, order);
        let name = self.ifb.clone();
        match &self.site.ifb {
            None => {
                order(Order::AddIfb(name.clone()));
                order(Order::Raise(name, mtu, Some(ALIAS)));
            }
            Some(ifb) if ifb.link.up && ifb.link.mtu == mtu => {}
            Some(_) => order(Order::Raise(name, mtu, None)),
        }
    }

    /// Sends arriving packets to the IFB device, as `download` on this line asks.
    pub fn redirect(&self, plan: &mut Plan, line: usize) {
        if self.live.under(Handle::INGRESS).is_none() {
            plan.tc(line, Verb::Add, Target::ingress());
        }
        let at = |pref| Slot {
            parent: Handle::ARRIVALS,
            chain: 0,
            pref,
        };
        let mut slots = (FIRST_PREF..=u16::MAX).map(at);
        let free = slots.find(|slot| !self.live.filters.contains_key(slot));
        let slot = self.ours.map(|ours| ours.0).or(free);
        let group = Filters {
            line,
            slot: slot.unwrap_or(at(FIRST_PREF)),
            protocol: Protocol::All,
            members: vec![redirect(&self.ifb, self.owns_ifb())],
            role: Role::Plain,
        };
        // A filter holds on to a device, not a name, so a new IFB device needs a new filter.
        if !self.ours.is_some_and(|ours| self.leads_to_ifb(ours.1)) {
            plan.filters(&group, self.ours.is_some());
        }

        let name = self.name;
        for (slot, filter) in self.others().filter(|(slot, _)| slot.chain == 0) {
            let effect = match action::fate(filter) {
                _ if slot.pref > group.slot.pref => "comes after ours, and sees no packet".into(),
                Fate::Continues | Fate::Dropped => continue,
                Fate::Redirected(_) if self.leads_to_ifb(filter) => continue,
                Fate::Redirected(index) => match self.link(index).filter(|link| link.up) {
                    Some(Link { name, .. }) => {
                        format!("sends them to {name}, so that download does not shape them")
                    }
                    None => DEAD_END.into(),
                },
                Fate::Taken => "can keep them from ours, and those go unshaped; \
                                end its actions with \"continue\""
                    .into(),
            };
            plan.warn(line, of_filter(name, slot, filter, &effect));
        }
    }

    /// Removes the redirect, and the IFB device if it is ours and nothing else leads to it.
    pub fn stop(&self, plan: &mut Plan) {
        let (name, ifb, line) = (self.name, &self.ifb, plan.line);
        match (self.ours, self.live.under(Handle::INGRESS)) {
            (None, _) => {}
            (_, Some(qdisc)) if qdisc.kind == "ingress" && !self.has_others() => {
                plan.tc(line, Verb::Delete, Target::ingress())
            }
            (Some((slot, _)), _) => plan.delete_filters(&slot),
        }
        for (slot, filter) in self.others() {
            let is_dead = |index| !self.link(index).is_some_and(|link| link.up);
            if matches!(action::fate(filter), Fate::Redirected(index) if is_dead(index)) {
                plan.warn(line, of_filter(name, slot, filter, DEAD_END));
            }
        }

        if self.site.ifb.is_none() || !self.owns_ifb() {
            return;
        }
        let mut slots = self.live.filters.iter();
        let is_fed = slots.any(|(slot, filters)| {
            self.ours.is_none_or(|ours| ours.0 != *slot)
                && filters.iter().any(|filter| self.leads_to_ifb(filter))
        });
        match is_fed.then_some(name).or(self.site.feeder.as_deref()) {
            Some(user) => plan.warn(
                line,
                format!("{name} has no download, but {ifb} stays, since {user} still uses it"),
            ),
            None => {
                let role = Role::Last("the IFB device is no longer used, but is still there");
                plan.order(role, line, Order::DeleteLink(ifb.clone()))
            }
        }
    }
}

const DEAD_END: &str = "drops them: it leads to a device that is down or gone";

fn of_filter(device: &str, slot: Slot, filter: &Object, effect: &str) -> String {
    let (kind, pref) = (&filter.kind, slot.pref);
    format!("a {kind} filter on {device}'s arriving packets (pref {pref}) {effect}")
}
