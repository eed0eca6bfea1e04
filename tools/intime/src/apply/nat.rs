// SPDX-License-Identifier: GPL-2.0

//! Rules for hosts behind a NAT.
//!
//! Outside a NAT no packet bears the host's address, and no filter of `tc`'s can ask for it. So a
//! table in nftables, which sees the packet between the two translations, tags its connection with
//! the number of the first rule that matches. The tag is a few bits of the connection's mark, which
//! [`filters`](super::filters) can read in both directions.

use super::document::{Checked, Item};
use super::file::{Direction, Interface};
use super::layout::{digest, Setting};
use super::rule::{Headers, Rule};
use super::steps::{Plan, Role, Site};
use intime_uapi::Attr;
use intime_words::units;

/// Tags take their bits from the low end of this, which common tools leave alone.
const USUAL_MASK: u32 = 0x0ff0_0000;

/// An ICMP error counts as part of the connection that it is about, but has other headers. It could
/// not be given the tag again, so it leaves the tag alone.
const ERRORS: &str = "ct state related meta l4proto { 1, 58 } accept;";

/// What the kernel does about connections.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Tracking {
    /// It translates no address, and forwards no packet.
    #[default]
    Host,
    /// It translates no address so far.
    Router,
    Translating,
    /// It has refused a filter that needs a packet's connection.
    Lacking,
}

/// A number in some bits of the mark.
#[derive(Debug)]
struct Field {
    /// The direction whose filters read it, unless both do.
    only: Option<Direction>,
    bits: u32,
    /// The indexes of the rules that are numbers 1, 2 and so on.
    rules: Vec<usize>,
}

impl Field {
    /// The bits for the rule at this position, if there are enough.
    fn value(&self, position: usize) -> Option<u32> {
        let (mut number, mut value) = (position + 1, 0);
        for bit in each_bit(self.bits) {
            value |= bit * (number % 2) as u32;
            number /= 2;
        }
        (number == 0).then_some(value)
    }
}

fn each_bit(mask: u32) -> impl Iterator<Item = u32> {
    let bits = (0..32).map(|place| 1 << place);
    bits.filter(move |bit| mask & bit != 0)
}

/// An interface's tags.
#[derive(Debug, Default)]
pub struct Nat {
    /// Whether the file says that there is a NAT, or that there is none.
    stated: Option<bool>,
    mask: u32,
    fields: Vec<Field>,
    /// The bits that the tags of all interfaces take.
    pub reserved: u32,
}

fn is_by_host(rule: &Rule) -> bool {
    !rule.headers.networks[0].is_empty()
}

impl Nat {
    pub fn read(stated: Option<Item<'_>>, mask: Option<Item<'_>>) -> Checked<Self> {
        let bits = |text: &str| {
            let mask = units::number(text).ok().and_then(|n| u32::try_from(n).ok());
            let expected = "some of 32 bits, such as 0xff00".into();
            mask.filter(|&mask| mask != 0).ok_or(expected)
        };
        Ok(Self {
            stated: stated.map(|item| item.boolean()).transpose()?,
            mask: mask.map_or(Ok(USUAL_MASK), |item| item.read(bits))?,
            fields: Vec::new(),
            reserved: 0,
        })
    }

    /// Gives each interface bits of its own, since a connection passes two. None is in a mark that
    /// the file names.
    pub fn share_bits(all: &mut [Interface]) {
        let named = all.iter().fold(0, |bits, one| bits | named_bits(one));
        let mut reserved = 0;
        for Interface { nat, rules, .. } in all.iter_mut().filter(|i| i.nat.stated != Some(false)) {
            let serving = |direction| -> Vec<usize> {
                let serves = |&i: &usize| is_by_host(&rules[i]) && rules[i].serves(direction);
                (0..rules.len()).filter(serves).collect()
            };
            let lists = match [Direction::Upload, Direction::Download].map(|d| (d, serving(d))) {
                [(_, up), (_, down)] if up == down => vec![(None, up)],
                both => both.map(|(only, list)| (Some(only), list)).into(),
            };
            for (only, rules) in lists.into_iter().filter(|list| !list.1.is_empty()) {
                let free = each_bit(nat.mask & !named & !reserved);
                let bits = free.take(rules.len().ilog2() as usize + 1).sum();
                reserved |= bits;
                nat.fields.push(Field { only, bits, rules });
            }
        }
        all.iter_mut().for_each(|one| one.nat.reserved = reserved);
    }

    /// The tag of the rule with this index, and its mask.
    pub fn tag(&self, index: usize, direction: Direction) -> Option<(u32, u32)> {
        let mut fields = self.fields.iter();
        let field = fields.find(|field| field.only.is_none_or(|only| only == direction))?;
        let position = field.rules.iter().position(|&rule| rule == index)?;
        Some((field.value(position)?, field.bits))
    }
}

/// The line and the mask of each qdisc that has `fwmark`.
fn fwmarks(interface: &Interface, direction: Direction) -> impl Iterator<Item = (usize, u32)> + '_ {
    let qdiscs = interface.layout(direction).into_iter();
    let qdiscs = qdiscs.flat_map(|layout| &layout.qdiscs);
    qdiscs.filter_map(|qdisc| match &qdisc.setting {
        Setting::Ours(_, given) => Some((qdisc.line, given.get(Attr::Fwmark)? as u32)),
        _ => None,
    })
}

fn named_bits(interface: &Interface) -> u32 {
    let marks = interface.rules.iter().filter_map(|rule| Some(rule.mark?.0));
    // Only a class's number is ever put in a mask, at its low end.
    let masks = fwmarks(interface, Direction::Download);
    let masks = masks.map(|(_, mask)| each_bit(mask).take(4).sum());
    marks.chain(masks).fold(0, |all, bits| all | bits)
}

/// The name of the interface's table, in the family `inet`.
pub fn table(interface: &Interface) -> String {
    let is_plain = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
    match interface.name.chars().all(is_plain) {
        true => format!("intime-{}", interface.name),
        false => format!("intime-{:08x}", digest(&interface.name)),
    }
}

/// nftables' words for the IPv4 or IPv6 packets among `headers` that go in this direction.
fn matching(headers: &Headers, direction: Direction, v4: bool) -> Option<String> {
    let headers = headers.family(v4)?;
    let mut words = String::new();
    let mut one_of = |what: String, list: Vec<String>| {
        if !list.is_empty() {
            words += &format!(" {what} {{ {} }}", list.join(", "));
        }
    };
    let protocols = headers.protocols.iter().map(u8::to_string);
    one_of("meta l4proto".into(), protocols.collect());
    let ip = if v4 { "ip" } else { "ip6" };
    let ends = match direction {
        Direction::Upload => ["s", "d"],
        Direction::Download => ["d", "s"],
    };
    for ((end, networks), ports) in ends.iter().zip(&headers.networks).zip(&headers.ports) {
        let networks = networks.iter().map(|n| format!("{}/{}", n.start(), n.1));
        one_of(format!("{ip} {end}addr"), networks.collect());
        let ports = ports.iter().map(|&(first, last)| match first == last {
            true => first.to_string(),
            false => format!("{first}-{last}"),
        });
        one_of(format!("th {end}port"), ports.collect());
    }
    Some(words)
}

/// The chains of the interface's table.
fn chains(interface: &Interface) -> String {
    let (nat, name) = (&interface.nat, &interface.name);
    // A firewall that marks a connection may compare the whole mark, or route by it. So such a
    // connection has no tag from just after it is looked up until just before it is translated.
    let (ours, theirs) = (nat.reserved, !nat.reserved);
    let mut text = format!(
        "chain hide {{ type filter hook prerouting priority -199; {ERRORS} \
         ct mark & {ours:#x} != 0 ct mark & {theirs:#x} != 0 ct mark set ct mark & {theirs:#x}; }};"
    );
    for (number, field) in nat.fields.iter().enumerate() {
        text += &format!(" chain tag{number} {{ type filter hook postrouting priority 99;");
        text += &format!(" {ERRORS}");
        let untag = format!("ct mark set ct mark & {:#x}", !field.bits);
        for (direction, side) in [
            (Direction::Upload, "oifname"),
            (Direction::Download, "iifname"),
        ] {
            for (position, &index) in field.rules.iter().enumerate() {
                let Some(tag) = field.value(position) else {
                    break;
                };
                let words = |v4| matching(&interface.rules[index].headers, direction, v4);
                for words in [true, false].into_iter().filter_map(words) {
                    text += &format!(" {side} \"{name}\"{words} {untag} | {tag:#x} accept;");
                }
            }
            text += &format!(" {side} \"{name}\" {untag};");
        }
        text += " };";
    }
    text
}

/// Plans the interface's table, and warns of what the kernel cannot do for its rules. Returns
/// whether its connections will be tagged.
pub fn plan(plan: &mut Plan, interface: &Interface, site: &Site) -> bool {
    let (nat, rules) = (&interface.nat, &interface.rules);
    if site.tracking == Tracking::Lacking {
        let marks = rules.iter().filter(|rule| rule.mark.is_some());
        let marks = marks.filter(|rule| rule.serves(Direction::Download));
        let fwmarks = fwmarks(interface, Direction::Download).map(|fwmark| fwmark.0);
        for line in marks.map(|rule| rule.line).chain(fwmarks) {
            plan.warn(
                line,
                format!("no download is matched by its mark: {LACKING}"),
            );
        }
    }

    let first = nat.fields.iter().flat_map(|field| &field.rules).min();
    let line = first.map(|&index| rules[index].line);
    let mut decline = |line, cause: &str| {
        plan.warn(line, format!("{MISSES}: {cause}"));
        None
    };
    let line = line.and_then(|line| match (site.tracking, nat.stated) {
        (Tracking::Lacking, _) => decline(line, LACKING),
        // Tags would turn connection tracking on, which has its cost.
        (Tracking::Host, None) => None,
        (Tracking::Router, None) => decline(
            line,
            "there is none now. If the firewall starts later, give the interface nat = true; \
             if there never is one, nat = false",
        ),
        _ if interface.name.contains(['"', '*', '\\']) => {
            decline(line, "nftables cannot name this interface")
        }
        _ => Some(line),
    });

    let table = format!("table inet {}", table(interface));
    let Some(line) = line else {
        if site.table.is_some() {
            let role = Role::Last("a table in nftables is no longer used, but is still there");
            plan.run(role, interface.line, format!("nft delete {table}"));
        }
        return false;
    };
    for field in &nat.fields {
        if let Some(position) = (0..field.rules.len()).find(|&p| field.value(p).is_none()) {
            let cause = format!("from this rule on, {MISSES}: nat_mask has too few free bits");
            plan.warn(rules[field.rules[position]].line, cause);
        }
    }
    let chains = chains(interface);
    let comment = format!("comment \"{:08x}\"", digest(&chains));
    if !site.table.as_ref().is_some_and(|t| t.contains(&comment)) {
        let script = format!("add {table}; delete {table}; {table} {{ {comment}; {chains} }}");
        plan.run(Role::Last(MISSES), line, format!("nft {script}"));
    }
    true
}

const MISSES: &str = "local matches no host behind a NAT";
const LACKING: &str = "this kernel lacks conntrack's marks, act_connmark or act_skbedit";
