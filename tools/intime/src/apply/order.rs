// SPDX-License-Identifier: GPL-2.0

//! What a step asks of the kernel over netlink, so that it needs neither `tc` nor `ip`.
//!
//! An order is made together with the words in which those programs would give it. They are what a
//! dry run prints, and what an error quotes.

use super::command::{self, Said};
use super::curve::Curve;
use super::layout::Class;
use super::live::Slot;
use crate::netlink::{row, terminated, Handle, Netlink, Object, Part};
use crate::netlink::{TCA_CHAIN, TCA_KIND, TCA_OPTIONS};
use crate::Result;
use intime_uapi::reservation::Flowspec;
use intime_uapi::{kind::ADQ, Request};
use netlink_packet_core::{ErrorMessage, NLA_F_NESTED, NLM_F_CREATE, NLM_F_EXCL};

/// An attribute's payload.
#[derive(Clone, Debug)]
pub enum Value {
    Bytes(Vec<u8>),
    Nest(Vec<(u16, Value)>),
    /// These bytes, and then the index of a link that an earlier step may have yet to make.
    BeforeLink(Vec<u8>, String),
}

impl Value {
    /// A structure of 32-bit fields.
    pub fn words(words: &[u32]) -> Self {
        Self::Bytes(words.iter().flat_map(|word| word.to_ne_bytes()).collect())
    }

    /// The options of one of intime's qdiscs or classes.
    pub fn of(request: &Request) -> Self {
        let number = |(attr, value): (u16, u64)| (attr, Self::Bytes(value.to_ne_bytes().into()));
        Self::Nest(request.attributes().map(number).collect())
    }
}

fn encode(attrs: &[(u16, Value)], netlink: &Netlink) -> Result<Vec<u8>> {
    let encoded = attrs.iter().map(|(number, value)| {
        Ok(match value {
            Value::Bytes(bytes) => (*number, bytes.clone()),
            Value::Nest(inner) => (number | NLA_F_NESTED, encode(inner, netlink)?),
            Value::BeforeLink(bytes, name) => {
                let index = netlink.link(name)?.index.to_ne_bytes();
                (*number, [&bytes[..], &index].concat())
            }
        })
    });
    row(encoded.collect::<Result<Vec<_>>>()?)
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verb {
    Add,
    Change,
    Delete,
}

/// A qdisc, class, filter or chain, as far as an order must describe it.
#[derive(Debug)]
pub struct Target {
    part: Part,
    parent: Handle,
    handle: Handle,
    info: u32,
    attrs: Vec<(u16, Value)>,
    /// `tc`'s words after the device.
    words: String,
}

/// `tc`'s words for what is under `parent`.
pub fn position(parent: Handle) -> String {
    match parent {
        Handle::ROOT => "root".into(),
        Handle::INGRESS | Handle::ARRIVALS => "ingress".into(),
        _ => format!("parent {parent}"),
    }
}

impl Target {
    /// Whatever is under `parent`.
    pub fn under(part: Part, parent: Handle) -> Self {
        Self {
            part,
            parent,
            handle: Handle::NONE,
            info: 0,
            attrs: Vec::new(),
            words: position(parent),
        }
    }

    /// Gives it a handle, a kind and options, for which `tc` has these words.
    pub fn with(mut self, handle: Handle, kind: &str, options: Value, words: &str) -> Self {
        self.handle = handle;
        let kind = Value::Bytes(terminated(kind));
        self.attrs
            .extend([(TCA_KIND, kind), (TCA_OPTIONS, options)]);
        self.words = format!("{} {words}", self.words).trim_end().into();
        self
    }

    /// The qdisc that holds the filters on arriving packets.
    pub fn ingress() -> Self {
        let handle = Handle::INGRESS.class(0);
        Self::under(Part::Qdisc, Handle::INGRESS).with(handle, "ingress", Value::Nest(vec![]), "")
    }

    pub fn hfsc_class(class: &Class) -> Self {
        let mut words = format!("classid {} hfsc", class.handle);
        let mut curves = Vec::new();
        for ((number, name), curve) in (1..).zip(["rt", "ls", "ul"]).zip(class.curves) {
            if let Some(curve @ Curve { m1, d, m2 }) = curve {
                words += &format!(" {name} {curve}");
                curves.push((number, Value::words(&[m1, d, m2])));
            }
        }
        let place = Self::under(Part::Class, class.parent);
        place.with(class.handle, "hfsc", Value::Nest(curves), &words)
    }

    /// A reservation. One that is changed forgets a burst that it is not given.
    pub fn reservation(handle: Handle, flowspec: &Flowspec, verb: Verb) -> Self {
        let spelled = intime_words::reservation::spell(flowspec);
        let forgets = verb == Verb::Change && flowspec.burst.is_none();
        let auto = if forgets { " burst auto" } else { "" };
        let words = format!("classid {handle} {} {spelled}{auto}", ADQ.name);
        let options = Value::of(&flowspec.request());
        Self::under(Part::Class, handle.class(0)).with(handle, ADQ.name, options, &words)
    }

    /// The class that has this handle.
    pub fn class(handle: Handle) -> Self {
        Self {
            handle,
            words: format!("classid {handle}"),
            ..Self::under(Part::Class, Handle::NONE)
        }
    }

    /// All filters of one preference.
    pub fn slot(slot: &Slot) -> Self {
        let mut target = Self::under(Part::Filter, slot.parent);
        target.info = u32::from(slot.pref) << 16;
        target.words += &format!(" pref {}", slot.pref);
        match slot.chain {
            0 => target,
            chain => target.in_chain(chain),
        }
    }

    /// Only the filters for this EtherType, which `tc` knows by this name.
    pub fn protocol(mut self, number: u16, name: &str) -> Self {
        self.info |= u32::from(number.to_be());
        self.words += &format!(" protocol {name}");
        self
    }

    pub fn in_chain(mut self, chain: u32) -> Self {
        self.attrs.push((TCA_CHAIN, Value::words(&[chain])));
        self.words += &format!(" chain {chain}");
        self
    }
}

/// Each names the link that it is for.
#[derive(Debug)]
pub enum Order {
    AddIfb(String),
    /// Brings the link up with this MTU, and perhaps an alias.
    Raise(String, u32, Option<&'static str>),
    DeleteLink(String),
    Traffic(String, Verb, Target),
}

impl Order {
    /// The command that does the same.
    pub fn command(&self) -> String {
        match self {
            Self::AddIfb(name) => format!("ip link add name {name} type ifb"),
            Self::Raise(name, mtu, alias) => {
                let alias = alias.map_or(String::new(), |alias| format!(" alias {alias}"));
                format!("ip link set dev {name}{alias} mtu {mtu} up")
            }
            Self::DeleteLink(name) => format!("ip link del dev {name}"),
            Self::Traffic(name, verb, target) => {
                let verb = ["add", "change", "del"][*verb as usize];
                format!("tc {} {verb} dev {name} {}", target.part, target.words)
            }
        }
    }

    /// Carries it out, and reports as [`command::run`] does.
    pub fn give(&self, netlink: &Netlink) -> std::result::Result<Said, String> {
        let sentence = |text: &str| format!("{}.", text.trim_end_matches('.'));
        let warning = self.send(netlink).map_err(|error| {
            let refusal = error.downcast_ref::<ErrorMessage>();
            let cause = refusal.and_then(ErrorMessage::extended_ack_message);
            let cause = cause.map_or_else(|| error.to_string(), sentence);
            format!("{cause}{}", command::advice(&cause))
        })?;
        Ok(Said {
            out: String::new(),
            warnings: Vec::from_iter(warning.as_deref().map(sentence)),
        })
    }

    /// Returns the kernel's warning, if it has one.
    fn send(&self, netlink: &Netlink) -> Result<Option<String>> {
        match self {
            Self::AddIfb(name) => netlink.add_link(name, "ifb")?,
            Self::Raise(name, mtu, alias) => {
                let mut link = netlink.link(name)?;
                if let Some(alias) = alias {
                    netlink.set_alias(&link, alias)?;
                }
                (link.mtu, link.up) = (*mtu, true);
                netlink.set_link(&link)?
            }
            Self::DeleteLink(name) => netlink.delete_link(&netlink.link(name)?)?,
            Self::Traffic(name, verb, target) => {
                let object = Object {
                    link: netlink.link(name)?.index,
                    handle: target.handle,
                    parent: target.parent,
                    info: target.info,
                    attrs: encode(&target.attrs, netlink)?,
                    ..Object::default()
                };
                match verb {
                    Verb::Add => {
                        return netlink.put_warned(target.part, NLM_F_CREATE | NLM_F_EXCL, &object)
                    }
                    Verb::Change => return netlink.put_warned(target.part, 0, &object),
                    Verb::Delete => netlink.delete(target.part, &object)?,
                }
            }
        }
        Ok(None)
    }
}
