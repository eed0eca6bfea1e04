// SPDX-License-Identifier: GPL-2.0

//! What is on a device now.

use super::classifier::{Signature, TCA_CLASSID, TCA_FW_MASK};
use crate::netlink::{find, word, Handle, Link, Netlink, Object, Part, TCA_CHAIN};
use crate::Result;
use intime_sched::{Bytes, Device, Rate};
use std::collections::BTreeMap;
use std::fs;

const ARPHRD_ETHER: u16 = 1;
const ARPHRD_PPP: u16 = 512;
const ARPHRD_LOOPBACK: u16 = 772;

/// The link as the module will see it, for admission. The kernel has the last word.
pub fn device(link: &Link) -> Device {
    let attribute = |name: &str| -> Option<u64> {
        let text = fs::read_to_string(format!("/sys/class/net/{}/{name}", link.name));
        text.ok()?.trim().parse().ok()
    };
    // /sys may be that of another network namespace.
    let is_same = attribute("ifindex") == Some(link.index.into());
    let megabits = attribute("speed").filter(|&speed| is_same && speed > 0);
    Device {
        mtu: Bytes(link.mtu.into()),
        header: Bytes(match link.hardware {
            ARPHRD_ETHER | ARPHRD_LOOPBACK => 14,
            ARPHRD_PPP => 4,
            _ => 0,
        }),
        speed: megabits.map(|megabits| Rate(megabits * 125_000)),
    }
}

/// The number of the empty chain of filters with which we sign a root qdisc. No packet visits it.
pub const SEAL: u32 = 26_990;

/// Where the filters of one preference are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot {
    pub parent: Handle,
    pub chain: u32,
    pub pref: u16,
}

/// What somebody has set up on a device. What the kernel makes by itself is left out: default
/// qdiscs, and classes that have no options.
#[derive(Clone, Debug, Default)]
pub struct Live {
    pub qdiscs: Vec<Object>,
    pub classes: Vec<Object>,
    pub filters: BTreeMap<Slot, Vec<Object>>,
    /// The root's chain [`SEAL`].
    pub seal: Option<Object>,
}

/// A device as it was found.
#[derive(Clone, Debug, Default)]
pub struct Found {
    pub link: Link,
    pub live: Live,
}

fn chain(object: &Object) -> u32 {
    find(&object.attrs, TCA_CHAIN).map_or(0, |chain| word(chain, 0))
}

impl Live {
    pub fn read(netlink: &Netlink, link: u32) -> Result<Self> {
        let mut qdiscs = netlink.list(Part::Qdisc, link, Handle::NONE)?;
        qdiscs.retain(|qdisc| qdisc.handle != Handle::NONE);
        let mut classes = netlink.list(Part::Class, link, Handle::NONE)?;
        classes.retain(|class| class.options().is_some() && class.handle.minor() != 0);

        let mut filters = BTreeMap::<Slot, Vec<Object>>::new();
        let parents = qdiscs.iter().chain(&classes).flat_map(|o| match o.parent {
            Handle::INGRESS if o.kind == "clsact" => vec![Handle::ARRIVALS, Handle::DEPARTURES],
            Handle::INGRESS => vec![Handle::ARRIVALS],
            _ => vec![o.handle],
        });
        for parent in parents {
            for filter in netlink.list(Part::Filter, link, parent)? {
                let slot = Slot {
                    parent,
                    chain: chain(&filter),
                    pref: (filter.info >> 16) as u16,
                };
                // Each preference is announced by a filter without a handle.
                let members = filters.entry(slot).or_default();
                members.extend((filter.handle != Handle::NONE).then_some(filter));
            }
        }
        let root = qdiscs.iter().find(|qdisc| qdisc.parent == Handle::ROOT);
        let chains = root.map(|root| netlink.list(Part::Chain, link, root.handle));
        let mut chains = chains.transpose()?.into_iter().flatten();
        Ok(Self {
            qdiscs,
            classes,
            filters,
            seal: chains.find(|object| chain(object) == SEAL),
        })
    }

    /// The qdisc that has this parent.
    pub fn under(&self, parent: Handle) -> Option<&Object> {
        self.qdiscs.iter().find(|qdisc| qdisc.parent == parent)
    }

    pub fn class(&self, handle: Handle) -> Option<&Object> {
        self.classes.iter().find(|class| class.handle == handle)
    }

    /// The signatures of the filters in a slot, in order.
    pub fn signatures(&self, slot: &Slot) -> Option<Vec<Signature>> {
        let mut signatures: Vec<_> = self.filters.get(slot)?.iter().map(signature).collect();
        signatures.sort_unstable();
        Some(signatures)
    }
}

fn signature(filter: &Object) -> Signature {
    let option = |number| Some(word(find(filter.options()?, number)?, 0));
    match &filter.kind[..] {
        "fw" => [
            filter.handle.0,
            option(TCA_FW_MASK).unwrap_or(u32::MAX),
            option(TCA_CLASSID).unwrap_or(0),
        ],
        _ => [filter.handle.0, 0, 0],
    }
}
