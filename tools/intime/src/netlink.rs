// SPDX-License-Identifier: GPL-2.0

//! Links, qdiscs, classes and filters over rtnetlink. Their options are kept as the bytes they came
//! in, so that any of them can be sent back.

use crate::Result;
use intime_words::dump::attributes;
use netlink_packet_core::{DefaultMessage, DefaultNla, Emitable, NetlinkMessage, NetlinkPayload};
use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_DUMP_INTR};
use netlink_packet_core::{NLM_F_ECHO, NLM_F_EXCL, NLM_F_REQUEST};
use netlink_sys::{protocols::NETLINK_ROUTE, Socket, SocketAddr};
use std::{fmt, io};

const RTM_NEWLINK: u16 = 16;
const RTM_DELLINK: u16 = 17;
const RTM_GETLINK: u16 = 18;

const IFLA_IFNAME: u16 = 3;
const IFLA_MTU: u16 = 4;
const IFLA_LINKINFO: u16 = 18;
const IFLA_IFALIAS: u16 = 20;
const IFLA_INFO_KIND: u16 = 1;
const IFF_UP: u32 = 1;

pub const TCA_KIND: u16 = 1;
pub const TCA_OPTIONS: u16 = 2;
const TCA_STATS2: u16 = 7;
pub const TCA_STAB: u16 = 8;
pub const TCA_CHAIN: u16 = 11;
const TCA_STATS_APP: u16 = 4;

/// The sizes of `struct ifinfomsg` and `struct tcmsg`.
const LINK_HEADER: usize = 16;
const TC_HEADER: usize = 20;

/// How often a dump is started again because its subject changed meanwhile.
const DUMP_TRIES: usize = 10;

/// The payload of the attribute of this type.
pub fn find(bytes: &[u8], wanted: u16) -> Option<&[u8]> {
    attributes(bytes).find_map(|(number, payload)| (number == wanted).then_some(payload))
}

/// The `u32` at this index, or zero if the bytes end before it.
pub fn word(bytes: &[u8], index: usize) -> u32 {
    let bytes = bytes.get(index * 4..).and_then(<[u8]>::first_chunk);
    bytes.map_or(0, |bytes| u32::from_ne_bytes(*bytes))
}

/// A row of attributes.
pub fn row(attributes: impl IntoIterator<Item = (u16, Vec<u8>)>) -> Result<Vec<u8>> {
    let mut bytes = Vec::new();
    for (number, payload) in attributes {
        vec![DefaultNla::new(number, payload)].emit(&mut bytes)?;
    }
    Ok(bytes)
}

/// Text as a C string.
pub fn terminated(text: &str) -> Vec<u8> {
    [text.as_bytes(), &[0]].concat()
}

/// A C string. Bytes that are not UTF-8 are spelled out, so that different names stay different.
fn string(bytes: Option<&[u8]>) -> String {
    let bytes = bytes.unwrap_or(&[]).split(|&byte| byte == 0).next();
    let chunks = bytes.unwrap_or(&[]).utf8_chunks();
    chunks.fold(String::new(), |text, chunk| {
        format!("{text}{}{}", chunk.valid(), chunk.invalid().escape_ascii())
    })
}

/// The number of a qdisc or class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Handle(pub u32);

impl Handle {
    /// The handle of a qdisc that the kernel attached by default.
    pub const NONE: Self = Self(0);
    /// The parent of a device's root qdisc.
    pub const ROOT: Self = Self(0xffff_ffff);
    /// The parent of its `ingress` or `clsact` qdisc.
    pub const INGRESS: Self = Self(0xffff_fff1);
    /// The parent of the filters that see arriving packets.
    pub const ARRIVALS: Self = Self(0xffff_fff2);
    /// The parent of `clsact`'s filters on leaving packets.
    pub const DEPARTURES: Self = Self(0xffff_fff3);

    pub const fn new(major: u16, minor: u16) -> Self {
        Self(((major as u32) << 16) | minor as u32)
    }

    pub const fn minor(self) -> u16 {
        self.0 as u16
    }

    /// The class of the same qdisc with this number. Number 0 is the qdisc itself.
    pub const fn class(self, minor: u16) -> Self {
        Self::new((self.0 >> 16) as u16, minor)
    }
}

impl fmt::Display for Handle {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.0 >> 16, self.minor()) {
            _ if *self == Self::ROOT => f.write_str("root"),
            (major, 0) => write!(f, "{major:x}:"),
            (major, minor) => write!(f, "{major:x}:{minor:x}"),
        }
    }
}

/// A network interface.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub index: u32,
    pub name: String,
    /// Its `ARPHRD_` type.
    pub hardware: u16,
    /// Its driver, if it is virtual.
    pub kind: String,
    pub alias: String,
    pub mtu: u32,
    pub up: bool,
}

impl Link {
    fn parse(message: &[u8]) -> Option<Self> {
        let (header, attrs) = message.split_at_checked(LINK_HEADER)?;
        Some(Self {
            index: word(header, 1),
            name: string(find(attrs, IFLA_IFNAME)),
            hardware: u16::from_ne_bytes([header[2], header[3]]),
            kind: string(find(attrs, IFLA_LINKINFO).and_then(|info| find(info, IFLA_INFO_KIND))),
            alias: string(find(attrs, IFLA_IFALIAS)),
            mtu: word(find(attrs, IFLA_MTU)?, 0),
            up: word(header, 2) & IFF_UP != 0,
        })
    }

    fn header(&self) -> Vec<u8> {
        let words = [0, self.index, u32::from(self.up) * IFF_UP, IFF_UP];
        words.map(u32::to_ne_bytes).concat()
    }
}

/// What traffic control is made of, by its `RTM_NEW` message. `RTM_DEL` and `RTM_GET` follow that.
#[derive(Clone, Copy, Debug)]
pub enum Part {
    Qdisc = 36,
    Class = 40,
    Filter = 44,
    Chain = 100,
}

impl fmt::Display for Part {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&format!("{self:?}").to_lowercase())
    }
}

/// A qdisc, class, filter or chain of filters.
#[derive(Clone, Debug, Default)]
pub struct Object {
    pub link: u32,
    pub handle: Handle,
    pub parent: Handle,
    /// For a filter, its preference and protocol.
    pub info: u32,
    pub kind: String,
    pub attrs: Vec<u8>,
}

impl Object {
    fn parse(message: &[u8]) -> Option<Self> {
        let (header, attrs) = message.split_at_checked(TC_HEADER)?;
        Some(Self {
            link: word(header, 1),
            handle: Handle(word(header, 2)),
            parent: Handle(word(header, 3)),
            info: word(header, 4),
            kind: string(find(attrs, TCA_KIND)),
            attrs: attrs.to_vec(),
        })
    }

    fn emit(&self) -> Vec<u8> {
        let header = [0, self.link, self.handle.0, self.parent.0, self.info];
        [&header.map(u32::to_ne_bytes).concat()[..], &self.attrs].concat()
    }

    pub fn options(&self) -> Option<&[u8]> {
        find(&self.attrs, TCA_OPTIONS)
    }

    /// The statistics that are its kind's own.
    pub fn statistics(&self) -> Option<&[u8]> {
        find(find(&self.attrs, TCA_STATS2)?, TCA_STATS_APP)
    }
}

/// What the kernel said to a request that it granted.
#[derive(Default)]
struct Reply {
    answers: Vec<Vec<u8>>,
    /// They are of a dump whose subject changed meanwhile.
    is_disturbed: bool,
    warning: Option<String>,
}

/// A connection to the kernel.
pub struct Netlink(Socket);

impl Netlink {
    pub fn open() -> Result<Self> {
        let open = || -> io::Result<Socket> {
            let socket = Socket::new(NETLINK_ROUTE)?;
            socket.connect(&SocketAddr::new(0, 0))?;
            socket.set_cap_ack(true)?;
            socket.set_ext_ack(true)?;
            Ok(socket)
        };
        let socket = open().map_err(|error| format!("cannot open netlink: {error}"))?;
        Ok(Self(socket))
    }

    /// Sends a request and collects the answers. A refusal is an `ErrorMessage`.
    fn ask(&self, what: u16, flags: u16, payload: &[u8]) -> Result<Reply> {
        let mut request = NetlinkMessage::from(DefaultMessage::new(what, payload.to_vec()));
        request.header.flags = NLM_F_REQUEST | flags;
        let mut buffer = Vec::new();
        request.emit(&mut buffer)?;
        self.0.send(&buffer, 0)?;

        // The kernel sizes a dump's messages by the buffer that it is offered, up to 32 kB.
        buffer.reserve(1 << 16);
        let mut reply = Reply::default();
        loop {
            buffer.clear();
            self.0.recv(&mut buffer, 0)?;
            let mut rest = &buffer[..];
            while !rest.is_empty() {
                let message = NetlinkMessage::<DefaultMessage>::deserialize(rest)?;
                let length = (message.header.length as usize).next_multiple_of(4);
                rest = rest.get(length..).unwrap_or(&[]);
                reply.is_disturbed |= message.header.flags & NLM_F_DUMP_INTR != 0;
                match message.payload {
                    NetlinkPayload::InnerMessage(inner) => {
                        reply.answers.push(inner.payload().to_vec())
                    }
                    NetlinkPayload::Error(error) if !error.is_ack() => return Err(error.into()),
                    NetlinkPayload::Error(ack) => {
                        reply.warning = ack.extended_ack_message().map(String::from);
                        return Ok(reply);
                    }
                    NetlinkPayload::Done(done) if done.code.is_some_and(|code| code < 0) => {
                        let code = done.code.unwrap_or(0).saturating_neg();
                        return Err(io::Error::from_raw_os_error(code).into());
                    }
                    _ => return Ok(reply),
                }
            }
        }
    }

    pub fn dump<T>(
        &self,
        what: u16,
        header: &[u8],
        parse: fn(&[u8]) -> Option<T>,
    ) -> Result<Vec<T>> {
        for _ in 0..DUMP_TRIES {
            let reply = self.ask(what, NLM_F_DUMP, header)?;
            if !reply.is_disturbed {
                return Ok(reply
                    .answers
                    .iter()
                    .filter_map(|bytes| parse(bytes))
                    .collect());
            }
        }
        Err("the interfaces keep changing while they are read".into())
    }

    fn order(&self, what: u16, flags: u16, payload: &[u8]) -> Result<()> {
        self.ask(what, NLM_F_ACK | flags, payload).map(drop)
    }

    pub fn links(&self) -> Result<Vec<Link>> {
        self.dump(RTM_GETLINK, &[0; LINK_HEADER], Link::parse)
    }

    /// The link that has this name.
    pub fn link(&self, name: &str) -> Result<Link> {
        let request = [
            vec![0; LINK_HEADER],
            row([(IFLA_IFNAME, terminated(name))])?,
        ];
        let reply = self.ask(RTM_GETLINK, NLM_F_ACK, &request.concat());
        let reply = reply.map_err(|error| format!("{name}: {error}"))?;
        let link = reply.answers.first().and_then(|bytes| Link::parse(bytes));
        Ok(link.ok_or_else(|| format!("{name}: the kernel did not describe it"))?)
    }

    /// Makes a virtual link of this kind.
    pub fn add_link(&self, name: &str, kind: &str) -> Result<()> {
        let info = row([(IFLA_INFO_KIND, terminated(kind))])?;
        let attrs = row([(IFLA_IFNAME, terminated(name)), (IFLA_LINKINFO, info)])?;
        let request = [vec![0; LINK_HEADER], attrs].concat();
        self.order(RTM_NEWLINK, NLM_F_CREATE | NLM_F_EXCL, &request)
    }

    /// Sets the link's MTU, and whether it is up.
    pub fn set_link(&self, link: &Link) -> Result<()> {
        let mtu = row([(IFLA_MTU, link.mtu.to_ne_bytes().to_vec())])?;
        self.order(RTM_NEWLINK, 0, &[link.header(), mtu].concat())
    }

    pub fn set_alias(&self, link: &Link, alias: &str) -> Result<()> {
        let alias = row([(IFLA_IFALIAS, alias.as_bytes().to_vec())])?;
        self.order(RTM_NEWLINK, 0, &[link.header(), alias].concat())
    }

    pub fn delete_link(&self, link: &Link) -> Result<()> {
        self.order(RTM_DELLINK, 0, &link.header())
    }

    /// The objects on a link, or the qdiscs of all for link 0. Filters are listed by `parent`.
    pub fn list(&self, part: Part, link: u32, parent: Handle) -> Result<Vec<Object>> {
        let header = Object {
            link,
            parent,
            ..Object::default()
        };
        let mut objects = self.dump(part as u16 + 2, &header.emit(), Object::parse)?;
        // The kernel sorts out all but qdiscs, and names no link for filters that several share.
        objects.retain(|object| link == 0 || object.link == link || !matches!(part, Part::Qdisc));
        Ok(objects)
    }

    /// A link's root qdisc. This costs less than a list, but needs `CAP_NET_ADMIN`.
    pub fn root(&self, link: u32) -> Option<Object> {
        let header = Object {
            link,
            parent: Handle::ROOT,
            ..Object::default()
        };
        let flags = NLM_F_ACK | NLM_F_ECHO;
        let reply = self.ask(Part::Qdisc as u16 + 2, flags, &header.emit());
        Object::parse(reply.ok()?.answers.first()?)
    }

    /// Creates or changes an object, as `flags` say.
    pub fn put(&self, part: Part, flags: u16, object: &Object) -> Result<()> {
        self.put_warned(part, flags, object).map(drop)
    }

    /// The same, for a caller that passes the kernel's warning on.
    pub fn put_warned(&self, part: Part, flags: u16, object: &Object) -> Result<Option<String>> {
        let reply = self.ask(part as u16, NLM_F_ACK | flags, &object.emit())?;
        Ok(reply.warning)
    }

    pub fn delete(&self, part: Part, object: &Object) -> Result<()> {
        self.order(part as u16 + 1, 0, &object.emit())
    }
}
