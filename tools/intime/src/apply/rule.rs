// SPDX-License-Identifier: GPL-2.0

//! Rules, which pick a packet's class by address, protocol, port or mark.

use super::document::{Checked, Item};
use super::file::Direction;
use super::layout::{Layout, Setting};
use crate::netlink::Handle;
use intime_words::units;
use std::net::IpAddr;

/// Lists multiply, and each combination is a filter.
const MOST_FILTERS: usize = 1000;

pub const TCP: u8 = 6;
pub const UDP: u8 = 17;
pub const SCTP: u8 = 132;
/// ICMP stands for ICMPv6 as well.
pub const ICMP: u8 = 1;
pub const ICMPV6: u8 = 58;

#[rustfmt::skip]
const PROTOCOLS: [(&str, u8); 6] = [
    ("tcp", TCP), ("udp", UDP), ("sctp", SCTP), ("icmp", ICMP), ("gre", 47), ("esp", 50),
];

/// An address, and how many of its bits count.
#[derive(Clone, Copy, Debug)]
pub struct Network(pub IpAddr, pub u32);

impl Network {
    /// The bits that count, from the highest down.
    pub fn mask(self) -> u128 {
        u128::MAX.checked_shl(128 - self.1).unwrap_or(0)
    }

    /// Its lowest address.
    pub fn start(self) -> IpAddr {
        let mask = self.mask();
        match self.0 {
            IpAddr::V4(v4) => IpAddr::V4((v4.to_bits() & (mask >> 96) as u32).into()),
            IpAddr::V6(v6) => IpAddr::V6((v6.to_bits() & mask).into()),
        }
    }
}

impl PartialEq for Network {
    fn eq(&self, other: &Self) -> bool {
        (self.start(), self.1) == (other.start(), other.1)
    }
}

/// Packets by their headers. An empty list matches anything, and no list holds a thing twice. Pairs
/// are the local end and the remote one.
#[derive(Clone, Debug)]
pub struct Headers {
    pub protocols: Vec<u8>,
    pub networks: [Vec<Network>; 2],
    pub ports: [Vec<(u16, u16)>; 2],
}

impl Headers {
    /// The IPv4 or the IPv6 packets among them, if there are any.
    pub fn family(&self, v4: bool) -> Option<Self> {
        let mut family = self.clone();
        for networks in family.networks.iter_mut().filter(|list| !list.is_empty()) {
            networks.retain(|network| network.0.is_ipv4() == v4);
            networks.first()?;
        }
        let own = |&number| match number {
            ICMP if !v4 => ICMPV6,
            _ => number,
        };
        family.protocols = distinct(self.protocols.iter().map(own));
        Some(family)
    }
}

#[derive(Debug)]
pub struct Rule {
    pub line: usize,
    pub headers: Headers,
    /// A firewall mark and its mask, in place of headers.
    pub mark: Option<(u32, u32)>,
    /// The classes that it picks, one for each qdisc that it is a filter of.
    pub targets: Vec<(Direction, Handle)>,
}

fn distinct<T: PartialEq>(all: impl IntoIterator<Item = T>) -> Vec<T> {
    all.into_iter().fold(Vec::new(), |mut kept, one| {
        if !kept.contains(&one) {
            kept.push(one);
        }
        kept
    })
}

fn protocol(text: &str) -> Result<u8, String> {
    let named = PROTOCOLS.iter().find(|p| p.0.eq_ignore_ascii_case(text));
    let number = named.map(|p| p.1).or(text.parse().ok());
    Ok(number.ok_or("tcp, udp, sctp, icmp, gre, esp or a number up to 255")?)
}

fn network(text: &str) -> Result<Network, String> {
    let parse = || {
        let (address, length) = text.split_once('/').unzip();
        let address: IpAddr = address.unwrap_or(text).parse().ok()?;
        let most = if address.is_ipv4() { 32 } else { 128 };
        let length = length.map_or(Some(most), |length| length.parse().ok())?;
        (length <= most).then_some(Network(address, length))
    };
    Ok(parse().ok_or("an address or network, such as 192.0.2.7 or 2001:db8::/32")?)
}

fn ports(text: &str) -> Result<(u16, u16), String> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.trim().parse(), last.trim().parse()) {
        (Ok(first @ 1..), Ok(last)) if first <= last => Ok((first, last)),
        _ => Err("a port from 1 to 65535, or a range such as \"10000-20000\"".into()),
    }
}

fn mark(text: &str) -> Result<(u32, u32), String> {
    let number = |text| u32::try_from(units::number(text).ok()?).ok();
    let (mark, mask) = text.split_once('/').unwrap_or((text, "0xffffffff"));
    match (number(mark), number(mask)) {
        (Some(mark @ 1..), Some(mask)) if mark & !mask == 0 => Ok((mark, mask)),
        _ => Err("a mark other than 0, or one within a mask, such as \"0x10/0xf0\"".into()),
    }
}

fn each<T: PartialEq>(
    item: Option<Item<'_>>,
    parse: fn(&str) -> Result<T, String>,
) -> Checked<Vec<T>> {
    let Some(item) = item else {
        return Ok(Vec::new());
    };
    let list = item.list();
    match list.len() {
        0 => Err(item.fault(format!("{} is an empty list", item.key))),
        1..=MOST_FILTERS => {
            let all: Checked<Vec<T>> = list.iter().map(|item| item.read(parse)).collect();
            all.map(distinct)
        }
        count => Err(item.fault(too_many(count))),
    }
}

fn too_many(count: usize) -> String {
    format!("the rule's lists make {count} filters; the most is {MOST_FILTERS}")
}

/// Reads the keys of the rule `item` that speak of headers.
fn headers(item: Item<'_>, keys: [Option<Item<'_>>; 5]) -> Checked<Headers> {
    let [protocols, local, remote, local_port, remote_port] = keys;
    let mut headers = Headers {
        protocols: each(protocols, protocol)?,
        networks: [each(local, network)?, each(remote, network)?],
        ports: [each(local_port, ports)?, each(remote_port, ports)?],
    };
    if let Some(port) = local_port.or(remote_port) {
        let has_ports = |number| [TCP, UDP, SCTP].contains(number);
        if headers.protocols.is_empty() {
            headers.protocols = vec![TCP, UDP];
        } else if !headers.protocols.iter().all(has_ports) {
            return Err(port.fault("only tcp, udp and sctp have ports"));
        }
    }
    let lists = headers.networks.iter().map(Vec::len);
    let lists = lists.chain(headers.ports.iter().map(Vec::len));
    let count = lists.fold(headers.protocols.len().max(1), |n, len| {
        n.saturating_mul(len.max(1))
    });
    if count > MOST_FILTERS {
        return Err(item.fault(too_many(count)));
    }
    if headers.family(true).or(headers.family(false)).is_none() {
        return Err(item.fault("no packet has both an IPv4 and an IPv6 address"));
    }
    let mut networks = headers.networks.iter().flatten();
    if let Some(Network(odd, _)) = networks.find(|net| headers.family(net.0.is_ipv4()).is_none()) {
        item.warn(format!(
            "{odd} matches nothing: the rule's other end has no address of that IP version"
        ));
    }
    Ok(headers)
}

/// The name of a reservation, or what was expected in its place.
fn known(name: &str, layouts: &[(Direction, Layout)]) -> Result<String, String> {
    let all = layouts.iter().flat_map(|layout| &layout.1.reservations);
    match &distinct(all.map(|one| &one.name[..]))[..] {
        names if names.contains(&name) => Ok(name.into()),
        [] => Err("the name of a reservation, and this interface has none".into()),
        names => Err(format!("one of the reservations: {}", names.join(" "))),
    }
}

/// Where a rule sends its packets.
struct Aim<'a> {
    item: Item<'a>,
    /// The minor number of the class to pick in one of our qdiscs.
    class: Option<u16>,
    /// The leaf to pick in a class tree.
    leaf: Option<Item<'a>>,
    /// The name of a reservation, in place of both. Where there is none of that name, the rule
    /// picks `class`.
    reservation: Option<String>,
}

impl Aim<'_> {
    /// The classes that it picks in this layout.
    fn targets(&self, direction: Direction, layout: &Layout) -> Checked<Vec<Handle>> {
        let mut reservations = layout.reservations.iter();
        if let Some(own) = reservations.find(|one| Some(&one.name) == self.reservation.as_ref()) {
            let leaf = Some(own.place).filter(|&place| place != Handle::ROOT);
            return Ok(leaf.into_iter().chain([own.handle]).collect());
        }
        let leaf = self.leaf.filter(|_| !layout.classes.is_empty());
        let leaf = leaf
            .map(|at| at.read(|name| layout.leaf(name)))
            .transpose()?;
        let mut places: Vec<Handle> = layout.leaves().map(|class| class.handle).collect();
        places.retain(|&place| leaf.is_none_or(|leaf| leaf == place));
        places.push(Handle::ROOT);

        let ours = layout.qdiscs.iter().filter(|qdisc| {
            matches!(qdisc.setting, Setting::Ours(..)) && places.contains(&qdisc.parent)
        });
        let classes: Vec<Handle> = ours
            .clone()
            .filter_map(|q| Some(q.handle.class(self.class?)))
            .collect();
        if leaf.is_some() && self.class.is_some() && classes.is_empty() {
            let cause = "class needs one of intime's qdiscs, and this leaf has another";
            return Err(self.item.fault(cause));
        }
        if let (None, Setting::Tree(default)) = (leaf, &layout.qdiscs[0].setting) {
            let is_ours = |leaf: Handle| ours.clone().any(|qdisc| qdisc.parent == leaf);
            if !classes.is_empty() && !is_ours(*default) {
                let leaves = layout.leaves().filter(|leaf| is_ours(leaf.handle));
                let names: Vec<String> = leaves.map(|l| format!("\"{}\"", l.name)).collect();
                self.item.warn(format!(
                    "the rule has no leaf, so its {direction}s go to the default one, where its \
                     class has no effect; add leaf = {}",
                    names.join(" or ")
                ));
            }
        }
        Ok(leaf.into_iter().chain(classes).collect())
    }
}

impl Rule {
    /// Reads a rule of the interface that has these layouts.
    pub fn read(item: Item<'_>, layouts: &[(Direction, Layout)]) -> Checked<Self> {
        let [class, leaf, reserved, direction, keys @ .., marked] = item.fields([
            "class",
            "leaf",
            "reservation",
            "direction",
            "protocol",
            "local",
            "remote",
            "local_port",
            "remote_port",
            "mark",
        ])?;
        if let Some(other) = reserved.and(class.or(leaf)) {
            let cause = format!("{} cannot be in one rule with reservation", other.key);
            return Err(other.fault(cause));
        }
        let reservation = reserved.map(|item| item.read(|name| known(name, layouts)));
        let classes = [("realtime", 1), ("excess", 2), ("besteffort", 3)];
        let class = class.map(|class| class.choose(&classes)).transpose()?;
        let class = class.or(leaf.is_none().then_some(1));
        let only = direction.map(|d| d.choose(&Direction::NAMES)).transpose()?;
        let mut rule = Self {
            line: item.line(),
            headers: headers(item, keys)?,
            mark: marked.map(|item| item.read(mark)).transpose()?,
            targets: Vec::new(),
        };
        match (marked, keys.iter().flatten().next()) {
            (None, None) => {
                return Err(item.fault("a rule needs an address, a protocol, a port or a mark"))
            }
            (Some(_), Some(other)) => {
                let cause = format!("{} cannot be in one rule with mark", other.key);
                return Err(other.fault(cause));
            }
            _ => {}
        }

        let aim = Aim {
            item,
            class,
            leaf,
            reservation: reservation.transpose()?,
        };
        let mut has_tree = false;
        let applies = |layout: &&(Direction, Layout)| only.is_none_or(|only| only == layout.0);
        for (direction, layout) in layouts.iter().filter(applies) {
            has_tree |= !layout.classes.is_empty();
            match aim.targets(*direction, layout) {
                Ok(classes) => rule
                    .targets
                    .extend(classes.iter().map(|&c| (*direction, c))),
                // A firewall may well mark uploads alone, for a leaf that only their tree has.
                Err(fault) if marked.is_some() && !rule.targets.is_empty() => {
                    item.warn(format!("the rule passes over downloads: {}", fault.cause))
                }
                Err(fault) => return Err(fault),
            }
        }
        match leaf {
            Some(leaf) if !has_tree => Err(leaf.fault("leaf needs a class tree")),
            _ if rule.targets.is_empty() => {
                Err(item.fault("the rule has none of intime's qdiscs to apply to"))
            }
            _ => Ok(rule),
        }
    }

    pub fn serves(&self, direction: Direction) -> bool {
        self.targets.iter().any(|target| target.0 == direction)
    }
}
