// SPDX-License-Identifier: GPL-2.0

//! Asks the machine for all that a plan goes by.

use super::document::Fault;
use super::file::{Direction, Interface};
use super::live::{Found, Live};
use super::nat::{self, Tracking};
use super::steps::Site;
use super::{action, command};
use crate::follow::Notice;
use crate::netlink::{Link, Netlink};
use crate::Result;
use std::fs;
use std::path::Path;

fn has_conntrack() -> bool {
    Path::new("/proc/sys/net/netfilter/nf_conntrack_count").exists()
}

pub fn tracking() -> Tracking {
    let is_module = |name| Path::new(&format!("/sys/module/{name}/initstate")).exists();
    let forwards = |setting: &&str| {
        fs::read(format!("/proc/sys/net/{setting}")).is_ok_and(|value| value != b"0\n")
    };
    let settings = ["ipv4/ip_forward", "ipv6/conf/all/forwarding"];
    // Where conntrack is built in, so may NAT be, and that leaves no sign.
    if is_module("nf_nat") || has_conntrack() && !is_module("nf_conntrack") {
        Tracking::Translating
    } else if settings.iter().any(forwards) {
        Tracking::Router
    } else {
        Tracking::Host
    }
}

/// Why the interface cannot have its `download`.
pub fn obstacle(interface: &Interface, links: &[Link]) -> Option<Fault> {
    let line = interface.layout(Direction::Download)?.qdiscs[0].line;
    let (name, ifb) = (&interface.name, interface.ifb());
    let cause = links.iter().find_map(|link| match link.kind == "ifb" {
        false if link.name == ifb => Some(format!("download needs the name {ifb}, which is taken")),
        true if link.name == *name => Some(format!(
            "nothing arrives at an IFB device: what passes through {name} is its upload"
        )),
        _ => None,
    })?;
    Some(Fault { line, cause })
}

/// Looks at `interface`, which is one of `all` in the file.
pub fn site(
    netlink: &Netlink,
    links: &[Link],
    all: &[Interface],
    interface: &Interface,
    tracking: Tracking,
) -> Result<Site> {
    let look = |link: &Link| -> Result<Found> {
        let (link, live) = (link.clone(), Live::read(netlink, link.index)?);
        Ok(Found { link, live })
    };
    let (name, ifb) = (&interface.name, interface.ifb());
    let found = links.iter().find(|link| link.name == *name);
    // One that has a table of its own is not this interface's.
    let is_free = all.iter().all(|other| other.name != ifb);
    let mut ifbs = links.iter().filter(|link| is_free && link.kind == "ifb");
    let ifb = ifbs.find(|link| link.name == ifb);
    let feeder = match (ifb, interface.layout(Direction::Download)) {
        (Some(ifb), None) => feeder(netlink, links.iter().filter(|l| l.name != *name), ifb)?,
        _ => None,
    };
    let list = || command::run(["nft", "list", "table", "inet", &nat::table(interface)]).ok();
    Ok(Site {
        found: found.map(look).transpose()?,
        ifb: ifb.map(look).transpose()?,
        links: links.to_vec(),
        feeder,
        tracking,
        followed: Notice::current(&[]),
        table: has_conntrack().then(list).flatten().map(|said| said.out),
    })
}

/// The name of the first of `links` that has a filter leading to `ifb`.
pub fn feeder<'a>(
    netlink: &Netlink,
    links: impl IntoIterator<Item = &'a Link>,
    ifb: &Link,
) -> Result<Option<String>> {
    for link in links {
        let live = match Live::read(netlink, link.index) {
            Ok(live) => live,
            Err(_) if netlink.links()?.iter().all(|now| now.index != link.index) => continue,
            Err(error) => return Err(error),
        };
        let mut filters = live.filters.values().flatten();
        if filters.any(|filter| action::leads_to(filter, ifb.index)) {
            return Ok(Some(link.name.clone()));
        }
    }
    Ok(None)
}
