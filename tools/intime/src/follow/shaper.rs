// SPDX-License-Identifier: GPL-2.0

//! A device's root qdisc, of which only the bandwidth is ever changed.

use super::CAKE;
use crate::netlink::{find, row, word, Handle, Netlink, Object, Part, TCA_KIND, TCA_OPTIONS};
use crate::Result;
use intime_follow::Counters;
use intime_uapi::{stats::Counter, Attr, Kind, ATTR_AUTO};
use intime_words::dump::{ClassStats, Options};

const TCA_STATS2: u16 = 7;
const TCA_STATS_BASIC: u16 = 1;
const TCA_STATS_QUEUE: u16 = 3;
const TCA_CAKE_BASE_RATE64: u16 = 2;
const TCA_CAKE_AUTORATE: u16 = 9;

/// Qdiscs count drops in packets, and those of downloads are nearly all full.
const DROPPED_PACKET: u64 = 1514;

fn long(bytes: Option<&[u8]>) -> u64 {
    let bytes = bytes.and_then(<[u8]>::first_chunk);
    bytes.map_or(0, |bytes| u64::from_ne_bytes(*bytes))
}

/// A root qdisc at one moment.
pub struct Shaper {
    qdisc: Object,
    /// Zero if it was given none.
    pub bandwidth: u64,
}

impl Shaper {
    /// The root qdisc of a device, or why that cannot be followed.
    pub fn read(netlink: &Netlink, name: &str, link: u32) -> Result<Self> {
        let root = netlink
            .root(link)
            .filter(|root| root.handle != Handle::NONE);
        let advice = || {
            format!("add one, as with \"tc qdisc replace dev {name} root adq bandwidth 10mbit\"")
        };
        let qdisc = root.ok_or_else(|| format!("{name} has no qdisc to follow; {}", advice()))?;
        let (kind, options) = (&qdisc.kind, qdisc.options().unwrap_or(&[]));
        let bandwidth = if let Some(ours) = Kind::named(kind) {
            let given = Options::decode(ours, options).given_values();
            if given.get(Attr::Shaped) == Some(0) {
                return Err(format!("the {kind} of {name} is unshaped, so it sets no rate").into());
            }
            given.get(Attr::Bandwidth).unwrap_or(0)
        } else if kind != CAKE {
            return Err(format!(
                "the root qdisc of {name} is {kind}; only intime's qdiscs and cake can be followed"
            )
            .into());
        } else if find(options, TCA_CAKE_AUTORATE).is_some_and(|on| word(on, 0) != 0) {
            return Err(
                format!("the cake of {name} sets its own rate: take autorate-ingress out").into(),
            );
        } else {
            long(find(options, TCA_CAKE_BASE_RATE64))
        };
        Ok(Self { qdisc, bandwidth })
    }

    pub fn counters(&self) -> Counters {
        let statistic = |number| find(find(&self.qdisc.attrs, TCA_STATS2)?, number);
        let queue = |index| u64::from(word(statistic(TCA_STATS_QUEUE).unwrap_or(&[]), index));
        let own = self.qdisc.statistics().filter(|_| self.qdisc.kind != CAKE);
        let classes = ClassStats::decode(own.unwrap_or(&[]));
        let first = classes.iter().find(|(index, _)| *index == 0);
        Counters {
            rate: self.bandwidth as f64,
            sent: long(statistic(TCA_STATS_BASIC)),
            realtime: first.map_or(0, |(_, class)| class.get(Counter::Bytes)),
            dropped: queue(2) * DROPPED_PACKET,
            backlog: queue(1),
        }
    }

    /// Changes the bandwidth. The request names the qdisc's handle and kind and may create nothing,
    /// so it fails if another qdisc has taken its place.
    pub fn set(&mut self, netlink: &Netlink, bandwidth: u64) -> Result<()> {
        let Object {
            link,
            handle,
            parent,
            ref kind,
            ..
        } = self.qdisc;
        let (number, value) = match bandwidth {
            _ if kind == CAKE => (TCA_CAKE_BASE_RATE64, bandwidth),
            0 => (ATTR_AUTO, Attr::Bandwidth.bit()),
            _ => (Attr::Bandwidth as u16, bandwidth),
        };
        let options = row([(number, value.to_ne_bytes().to_vec())])?;
        let attrs = row([
            (TCA_KIND, format!("{kind}\0").into_bytes()),
            (TCA_OPTIONS, options),
        ])?;
        let change = Object {
            link,
            handle,
            parent,
            attrs,
            ..Object::default()
        };
        netlink.put(Part::Qdisc, 0, &change)?;
        self.bandwidth = bandwidth;
        Ok(())
    }
}
