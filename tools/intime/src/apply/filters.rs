// SPDX-License-Identifier: GPL-2.0

//! From rules to the filters of each qdisc.
//!
//! A download is queued before the firewall has seen it, so it has no mark yet. A qdisc that asks
//! for one lends each packet the mark of its connection, and takes it off again once the class is
//! known: a mark that reached the routing rules could send the packet back out.

use super::classifier::{Action, Classifier, End, Filter, Protocol};
use super::file::{Direction, Interface};
use super::layout::Setting;
use super::live::{Live, Slot};
use super::rule::{Headers, Rule};
use super::steps::Role;
use crate::netlink::Handle;
use intime_uapi::Attr;

/// The preferences of the filters that lend the mark and take it off. Rules lie between them.
const LEND: u16 = 1;
const TAKE_OFF: u16 = 4000;

/// The filters of one preference.
#[derive(Debug)]
pub struct Filters {
    pub line: usize,
    pub slot: Slot,
    pub protocol: Protocol,
    pub members: Vec<Filter>,
    pub role: Role,
}

impl Filters {
    /// Whether these filters, and no others, are at their preference.
    pub fn is_in(&self, live: &Live) -> bool {
        let mut wanted: Vec<_> = self.members.iter().map(|f| f.signature).collect();
        wanted.sort_unstable();
        live.signatures(&self.slot) == Some(wanted)
    }
}

/// What filters can go by, besides the packet itself.
#[derive(Clone, Copy)]
pub struct Means {
    /// Connections carry the tags of [`nat`](super::nat).
    pub tagged: bool,
    /// The kernel can find a download's connection.
    pub connmark: bool,
    /// Others' filters see downloads first, and may have marked them.
    pub premarked: bool,
}

/// Each of `matches`, narrowed to each of `choices` if there are any.
fn product<T: Copy>(
    matches: Vec<Classifier>,
    choices: &[T],
    narrow: impl Fn(Classifier, T) -> Classifier,
) -> Vec<Classifier> {
    if choices.is_empty() {
        return matches;
    }
    let pairs = matches
        .iter()
        .flat_map(|one| choices.iter().map(move |&choice| (one.clone(), choice)));
    pairs.map(|(one, choice)| narrow(one, choice)).collect()
}

/// A flower filter for each kind of packet among `headers` in this IP version. `pick` gives each
/// its class.
fn flowers(
    headers: &Headers,
    direction: Direction,
    version: Protocol,
    pick: impl Fn(Classifier) -> Classifier,
) -> Vec<Filter> {
    let Some(headers) = headers.family(version == Protocol::Ipv4) else {
        return Vec::new();
    };
    let mut matches = vec![Classifier::flower(version)];
    matches = product(matches, &headers.protocols, |one, number| {
        one.ip_protocol(number, version)
    });
    let ends = match direction {
        Direction::Upload => [End::Source, End::Destination],
        Direction::Download => [End::Destination, End::Source],
    };
    for ((&end, networks), ports) in ends.iter().zip(&headers.networks).zip(&headers.ports) {
        matches = product(matches, networks, |one, network| one.network(end, network));
        matches = product(matches, ports, |one, ports| one.ports(end, ports));
    }
    matches.sort_by(|a, b| a.words.cmp(&b.words));

    let mut filters: Vec<Filter> = Vec::new();
    for flower in matches.into_iter().map(pick) {
        // Among a thousand digests, two may be the same.
        let mut tries = (0..).map(|count| Filter::salted(flower.clone(), &"+".repeat(count)));
        let free = tries.find(|new| filters.iter().all(|old| old.signature != new.signature));
        filters.extend(free);
    }
    filters
}

/// The filters of all qdiscs in this direction, in an order in which they are safe to add.
pub fn of(interface: &Interface, direction: Direction, means: Means) -> Vec<Filters> {
    let qdiscs = interface.layout(direction).into_iter();
    let qdiscs = qdiscs.flat_map(|layout| &layout.qdiscs);
    let filters = qdiscs.flat_map(|qdisc| {
        let fwmark = match &qdisc.setting {
            Setting::Ours(_, given) => given.get(Attr::Fwmark).unwrap_or(0) as u32,
            _ => 0,
        };
        let block = Block {
            interface,
            direction,
            means,
            qdisc: qdisc.handle,
        };
        block.filters(qdisc.line, fwmark)
    });
    filters.collect()
}

/// The filters of one qdisc.
struct Block<'a> {
    interface: &'a Interface,
    direction: Direction,
    means: Means,
    qdisc: Handle,
}

impl Block<'_> {
    /// The rules that pick a class here, with their index and that class.
    fn rules(&self) -> impl Iterator<Item = (usize, &Rule, Handle)> {
        let rules = self.interface.rules.iter().enumerate();
        rules.filter_map(|(index, rule)| {
            let mut targets = rule.targets.iter();
            let target = targets.find(|t| (t.0, t.1.class(0)) == (self.direction, self.qdisc))?;
            Some((index, rule, target.1))
        })
    }

    /// The connection mark, and its mask, by which the rule of this index is matched.
    fn connection(&self, index: usize, rule: &Rule) -> Option<(u32, u32)> {
        let (nat, means) = (&self.interface.nat, self.means);
        match rule.mark {
            Some((mark, mask)) if self.direction == Direction::Download && means.connmark => {
                Some((mark, mask & !nat.reserved))
            }
            None if means.tagged => nat.tag(index, self.direction),
            _ => None,
        }
    }

    /// The qdisc is on this `line`, and itself reads these bits of the mark.
    fn filters(&self, line: usize, fwmark: u32) -> Vec<Filters> {
        let (direction, means) = (self.direction, self.means);
        let is_download = direction == Direction::Download;
        let tracks = self.rules().any(|r| self.connection(r.0, r.1).is_some());
        let lends = is_download && (tracks || fwmark != 0 && means.connmark && !means.premarked);
        let role = if lends { Role::Tracking } else { Role::Plain };

        let mut groups = Vec::new();
        let mut add = |line, pref, protocol, members: Vec<Filter>, role: &Role| {
            let slot = Slot {
                parent: self.qdisc,
                chain: 0,
                pref,
            };
            groups.extend((!members.is_empty()).then(|| Filters {
                line,
                slot,
                protocol,
                members,
                role: role.clone(),
            }));
        };
        let every = |action| vec![Filter::new(Classifier::matchall().action(action))];
        if lends {
            let action = Action::ClearBits(!fwmark | self.interface.nat.reserved);
            add(line, TAKE_OFF, Protocol::All, every(action), &role);
        }
        for (index, rule, class) in self.rules() {
            let first = match tracks || lends {
                true => 3 * index as u16 + LEND + 1,
                false => 2 * index as u16 + 1,
            };
            let pick = |classifier: Classifier| match lends {
                true => classifier.class(class).action(Action::ClearMark),
                false => classifier.class(class),
            };
            let by_mark = |mark| vec![Filter::mark(mark, pick(Classifier::fw()))];
            match rule.mark {
                Some(_) if is_download => {}
                Some(mark) => add(rule.line, first, Protocol::All, by_mark(mark), &role),
                None => {
                    for (pref, version) in [(first, Protocol::Ipv4), (first + 1, Protocol::Ipv6)] {
                        let members = flowers(&rule.headers, direction, version, pick);
                        add(rule.line, pref, version, members, &role);
                    }
                }
            }
            if let Some((mark, mask)) = self.connection(index, rule) {
                let members = match is_download {
                    true => by_mark((mark, mask)),
                    // A packet that is leaving still carries its connection.
                    false => {
                        let flower = Classifier::flower(Protocol::All);
                        vec![Filter::new(pick(flower.connection_mark(mark, mask)))]
                    }
                };
                add(
                    rule.line,
                    first + 2,
                    Protocol::All,
                    members,
                    &Role::Tracking,
                );
            }
        }
        if lends {
            add(line, LEND, Protocol::All, every(Action::LendMark), &role);
        }
        groups
    }
}
