// SPDX-License-Identifier: GPL-2.0

//! From rules to the filters of each qdisc.
//!
//! A download is queued before the firewall has seen it, so it has no mark yet. A qdisc that asks
//! for one lends each packet the mark of its connection, and takes it off again once the class is
//! known: a mark that reached the routing rules could send the packet back out.

use super::file::{Direction, Interface};
use super::layout::{digest, Setting};
use super::live::{Live, Slot};
use super::rule::{Headers, Network, Rule, ICMPV6, SCTP, TCP, UDP};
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
    pub protocol: &'static str,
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

#[derive(Debug)]
pub struct Filter {
    /// The words from `handle` on.
    pub words: String,
    /// What tells it from other filters in a dump.
    pub signature: Signature,
}

/// A filter's handle and, for `fw`, its mask and class.
pub type Signature = [u32; 3];

impl Filter {
    /// A filter that is known by its handle alone, which is the [`digest`] of its words.
    fn new(words: &str) -> Self {
        Self::salted(words, "")
    }

    /// The same filter, with another handle for each `salt`.
    pub fn salted(words: &str, salt: &str) -> Self {
        let handle = (digest(&format!("{words}{salt}")) >> 1).max(1);
        Self {
            words: format!("handle {handle:#x} {words}"),
            signature: [handle, 0, 0],
        }
    }

    /// A filter on the firewall mark, whose handle has to be the mark.
    fn mark((mark, mask): (u32, u32), class: Handle, actions: &str) -> Self {
        Self {
            words: format!("handle {mark:#x}/{mask:#x} fw classid {class}{actions}"),
            signature: [mark, mask, class.0],
        }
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

/// Each of `matches`, followed by each of `choices` if there are any.
fn product(matches: Vec<String>, choices: impl Iterator<Item = String>) -> Vec<String> {
    let choices: Vec<String> = choices.collect();
    if choices.is_empty() {
        return matches;
    }
    let extend = |words: String| choices.iter().map(move |more| format!("{words} {more}"));
    matches.into_iter().flat_map(extend).collect()
}

/// A flower filter for each kind of IPv4 or IPv6 packet among `headers`. Its words end in `end`.
fn flowers(headers: &Headers, direction: Direction, v4: bool, end: &str) -> Vec<Filter> {
    let Some(headers) = headers.family(v4) else {
        return Vec::new();
    };
    let protocols = headers.protocols.iter().map(|&number| match number {
        TCP => "ip_proto tcp".into(),
        UDP => "ip_proto udp".into(),
        SCTP => "ip_proto sctp".into(),
        1 => "ip_proto icmp".into(),
        ICMPV6 if !v4 => "ip_proto icmpv6".into(),
        _ => format!("ip_proto {number:#x}"),
    });
    let mut matches = product(vec!["flower".into()], protocols);
    let ends = match direction {
        Direction::Upload => ["src", "dst"],
        Direction::Download => ["dst", "src"],
    };
    for ((end, networks), ports) in ends.iter().zip(&headers.networks).zip(&headers.ports) {
        let networks = networks.iter();
        let networks = networks.map(|Network(address, len)| format!("{end}_ip {address}/{len}"));
        let ports = ports.iter().map(|&(first, last)| match first == last {
            true => format!("{end}_port {first}"),
            false => format!("{end}_port {first}-{last}"),
        });
        matches = product(product(matches, networks), ports);
    }
    matches.sort();

    let mut filters: Vec<Filter> = Vec::new();
    for words in matches.iter().map(|words| format!("{words} {end}")) {
        // Among a thousand digests, two may be the same.
        let mut tries = (0..).map(|count| Filter::salted(&words, &"+".repeat(count)));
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
        let (role, actions) = match lends {
            true => (Role::Tracking, " action skbedit mark 0 pass"),
            false => (Role::Plain, ""),
        };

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
        let every = |action: &str| vec![Filter::new(&format!("matchall action {action} continue"))];
        if lends {
            let action = format!(
                "skbedit mark 0/{:#x}",
                !fwmark | self.interface.nat.reserved
            );
            add(line, TAKE_OFF, "all", every(&action), &role);
        }
        for (index, rule, class) in self.rules() {
            let first = match tracks || lends {
                true => 3 * index as u16 + LEND + 1,
                false => 2 * index as u16 + 1,
            };
            match rule.mark {
                Some(_) if is_download => {}
                Some(mark) => add(
                    rule.line,
                    first,
                    "all",
                    vec![Filter::mark(mark, class, "")],
                    &role,
                ),
                None => {
                    let end = format!("classid {class}{actions}");
                    for (pref, protocol) in [(first, "ip"), (first + 1, "ipv6")] {
                        let members = flowers(&rule.headers, direction, protocol == "ip", &end);
                        add(rule.line, pref, protocol, members, &role);
                    }
                }
            }
            if let Some((mark, mask)) = self.connection(index, rule) {
                let filter = match is_download {
                    true => Filter::mark((mark, mask), class, actions),
                    // A packet that is leaving still carries its connection.
                    false => Filter::new(&format!(
                        "flower ct_mark {mark:#x}/{mask:#x} classid {class}"
                    )),
                };
                add(rule.line, first + 2, "all", vec![filter], &Role::Tracking);
            }
        }
        if lends {
            add(line, LEND, "all", every("connmark"), &role);
        }
        groups
    }
}
