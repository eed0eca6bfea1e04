// SPDX-License-Identifier: GPL-2.0

//! The filters that we make, each in `tc`'s words and as the attributes of `linux/pkt_cls.h`.
//!
//! A filter's handle is the digest of its words, by which a later run knows it. So the words of a
//! filter must stay the same from one release to the next.

use super::layout::digest;
use super::order::{Target, Value};
use super::rule::{Network, ICMP, ICMPV6, SCTP, TCP, UDP};
use crate::netlink::{terminated, Handle};
use std::net::IpAddr;

/// The same for `flower`, `fw` and `matchall`.
pub const TCA_CLASSID: u16 = 1;
pub const TCA_FW_MASK: u16 = 5;

// Of each pair of keys, the destination's follows the source's. A key's mask follows the key.
const TCA_FLOWER_KEY_ETH_TYPE: u16 = 8;
const TCA_FLOWER_KEY_IP_PROTO: u16 = 9;
const TCA_FLOWER_KEY_IPV4_SRC: u16 = 10;
const TCA_FLOWER_KEY_IPV6_SRC: u16 = 14;
const TCA_FLOWER_KEY_TCP_SRC: u16 = 18;
const TCA_FLOWER_KEY_UDP_SRC: u16 = 20;
const TCA_FLOWER_KEY_SCTP_SRC: u16 = 41;
const TCA_FLOWER_KEY_PORT_SRC_MIN: u16 = 87;
const TCA_FLOWER_KEY_CT_MARK: u16 = 95;

pub const TCA_ACT_KIND: u16 = 1;
pub const TCA_ACT_OPTIONS: u16 = 2;
const TCA_CONNMARK_PARMS: u16 = 1;
const TCA_MIRRED_PARMS: u16 = 2;
const TCA_SKBEDIT_PARMS: u16 = 2;
const TCA_SKBEDIT_MARK: u16 = 5;
const TCA_SKBEDIT_MASK: u16 = 8;

pub const TC_ACT_UNSPEC: i32 = -1;
const TC_ACT_OK: i32 = 0;
const TC_ACT_STOLEN: i32 = 4;
pub const TCA_EGRESS_REDIR: u32 = 1;

/// The attribute in which a kind of filter has its actions.
pub fn actions_attribute(kind: &str) -> u16 {
    match kind {
        "bpf" | "cgroup" => 1,
        "matchall" => 2,
        "basic" | "flower" => 3,
        "fw" => 4,
        "route" => 6,
        "u32" => 7,
        "flow" => 9,
        _ => u16::MAX,
    }
}

/// The packets that a filter sees, by their EtherType.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Protocol {
    All = 0x0003,
    Ipv4 = 0x0800,
    Ipv6 = 0x86dd,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Self::All => "all",
            Self::Ipv4 => "ip",
            Self::Ipv6 => "ipv6",
        }
    }
}

#[derive(Clone, Copy)]
pub enum End {
    Source,
    Destination,
}

impl End {
    fn name(self) -> &'static str {
        ["src", "dst"][self as usize]
    }
}

/// What a filter does with a packet that it matches.
#[derive(Clone, Copy)]
pub enum Action<'a> {
    /// Gives it the mark of its connection, and goes on to the next filter.
    LendMark,
    /// Clears these bits of its mark, and goes on to the next filter.
    ClearBits(u32),
    /// Clears its mark, and lets the filter's class stand.
    ClearMark,
    /// Sends it out of the link of this name.
    Redirect(&'a str),
}

impl Action<'_> {
    /// Its kind, its other words, and its options.
    fn parts(self) -> (&'static str, String, Vec<(u16, Value)>) {
        // `tc_gen`, with which each action's parameters begin, and then the action's own.
        let parameters = |verdict: i32, own: &[u32]| -> Vec<u8> {
            let words = [0, 0, verdict as u32, 0, 0].into_iter();
            let words = words.chain(own.iter().copied());
            words.flat_map(u32::to_ne_bytes).collect()
        };
        let edit = |verdict| {
            let parameters = (TCA_SKBEDIT_PARMS, Value::Bytes(parameters(verdict, &[])));
            vec![parameters, (TCA_SKBEDIT_MARK, Value::words(&[0]))]
        };
        match self {
            Self::LendMark => {
                let in_zone_0 = Value::Bytes(parameters(TC_ACT_UNSPEC, &[0]));
                let options = vec![(TCA_CONNMARK_PARMS, in_zone_0)];
                ("connmark", "continue".into(), options)
            }
            Self::ClearBits(bits) => {
                let mut options = edit(TC_ACT_UNSPEC);
                options.push((TCA_SKBEDIT_MASK, Value::words(&[bits])));
                ("skbedit", format!("mark 0/{bits:#x} continue"), options)
            }
            Self::ClearMark => ("skbedit", "mark 0 pass".into(), edit(TC_ACT_OK)),
            Self::Redirect(link) => {
                let start = parameters(TC_ACT_STOLEN, &[TCA_EGRESS_REDIR]);
                let options = vec![(TCA_MIRRED_PARMS, Value::BeforeLink(start, link.into()))];
                ("mirred", format!("egress redirect dev {link}"), options)
            }
        }
    }
}

/// A filter that has no handle yet.
#[derive(Clone, Debug)]
pub struct Classifier {
    kind: &'static str,
    pub words: String,
    options: Vec<(u16, Value)>,
    class: Handle,
    /// The attribute for a source port, which depends on the IP protocol.
    port_key: u16,
}

impl Classifier {
    fn new(kind: &'static str) -> Self {
        Self {
            kind,
            words: kind.into(),
            options: Vec::new(),
            class: Handle::NONE,
            port_key: 0,
        }
    }

    fn and<const N: usize>(mut self, words: &str, options: [(u16, Value); N]) -> Self {
        self.words = format!("{} {words}", self.words);
        self.options.extend(options);
        self
    }

    pub fn matchall() -> Self {
        Self::new("matchall")
    }

    pub fn flower(protocol: Protocol) -> Self {
        let mut flower = Self::new("flower");
        if protocol != Protocol::All {
            let ether_type = Value::Bytes((protocol as u16).to_be_bytes().into());
            flower.options.push((TCA_FLOWER_KEY_ETH_TYPE, ether_type));
        }
        flower
    }

    /// A [`Filter::mark`].
    pub fn fw() -> Self {
        Self::new("fw")
    }

    pub fn ip_protocol(mut self, number: u8, version: Protocol) -> Self {
        let name;
        (name, self.port_key) = match number {
            TCP => ("tcp".into(), TCA_FLOWER_KEY_TCP_SRC),
            UDP => ("udp".into(), TCA_FLOWER_KEY_UDP_SRC),
            SCTP => ("sctp".into(), TCA_FLOWER_KEY_SCTP_SRC),
            ICMP => ("icmp".into(), 0),
            ICMPV6 if version == Protocol::Ipv6 => ("icmpv6".into(), 0),
            _ => (format!("{number:#x}"), 0),
        };
        let key = (TCA_FLOWER_KEY_IP_PROTO, Value::Bytes(vec![number]));
        self.and(&format!("ip_proto {name}"), [key])
    }

    pub fn network(self, end: End, network: Network) -> Self {
        let Network(address, length) = network;
        let (source, octets) = match address {
            IpAddr::V4(v4) => (TCA_FLOWER_KEY_IPV4_SRC, v4.octets().to_vec()),
            IpAddr::V6(v6) => (TCA_FLOWER_KEY_IPV6_SRC, v6.octets().to_vec()),
        };
        let mask = network.mask().to_be_bytes()[..octets.len()].to_vec();
        let key = source + 2 * end as u16;
        let keys = [(key, Value::Bytes(octets)), (key + 1, Value::Bytes(mask))];
        self.and(&format!("{}_ip {address}/{length}", end.name()), keys)
    }

    /// It must already have an [`ip_protocol`](Self::ip_protocol) with ports.
    pub fn ports(self, end: End, (first, last): (u16, u16)) -> Self {
        let port = |key, port: u16| (key, Value::Bytes(port.to_be_bytes().into()));
        let words = format!("{}_port {first}", end.name());
        if first == last {
            let key = self.port_key + end as u16;
            return self.and(&words, [port(key, first)]);
        }
        let key = TCA_FLOWER_KEY_PORT_SRC_MIN + 2 * end as u16;
        let keys = [port(key, first), port(key + 1, last)];
        self.and(&format!("{words}-{last}"), keys)
    }

    pub fn connection_mark(self, mark: u32, mask: u32) -> Self {
        let key = TCA_FLOWER_KEY_CT_MARK;
        let keys = [(key, mark), (key + 1, mask)].map(|(key, bits)| (key, Value::words(&[bits])));
        self.and(&format!("ct_mark {mark:#x}/{mask:#x}"), keys)
    }

    pub fn class(mut self, class: Handle) -> Self {
        self.class = class;
        let option = (TCA_CLASSID, Value::words(&[class.0]));
        self.and(&format!("classid {class}"), [option])
    }

    pub fn action(self, action: Action<'_>) -> Self {
        let (kind, words, options) = action.parts();
        let first = Value::Nest(vec![
            (TCA_ACT_KIND, Value::Bytes(terminated(kind))),
            (TCA_ACT_OPTIONS, Value::Nest(options)),
        ]);
        let list = (actions_attribute(self.kind), Value::Nest(vec![(1, first)]));
        self.and(&format!("action {kind} {words}"), [list])
    }
}

/// A filter's handle and, for `fw`, its mask and class.
pub type Signature = [u32; 3];

#[derive(Debug)]
pub struct Filter {
    classifier: Classifier,
    /// What tells it from other filters in a dump.
    pub signature: Signature,
}

impl Filter {
    /// A filter that is known by its handle alone.
    pub fn new(classifier: Classifier) -> Self {
        Self::salted(classifier, "")
    }

    /// The same filter, with another handle for each `salt`.
    pub fn salted(classifier: Classifier, salt: &str) -> Self {
        let handle = (digest(&format!("{}{salt}", classifier.words)) >> 1).max(1);
        Self {
            classifier,
            signature: [handle, 0, 0],
        }
    }

    /// A filter on the firewall mark, whose handle has to be the mark.
    pub fn mark((mark, mask): (u32, u32), mut fw: Classifier) -> Self {
        fw.options.push((TCA_FW_MASK, Value::words(&[mask])));
        Self {
            signature: [mark, mask, fw.class.0],
            classifier: fw,
        }
    }

    /// Completes the description of its `place`.
    pub fn at(&self, place: Target) -> Target {
        let (Classifier { kind, words, .. }, [handle, mask, _]) =
            (&self.classifier, self.signature);
        let words = match *kind {
            "fw" => format!("handle {handle:#x}/{mask:#x} {words}"),
            _ => format!("handle {handle:#x} {words}"),
        };
        let options = Value::Nest(self.classifier.options.clone());
        place.with(Handle(handle), kind, options, &words)
    }
}
