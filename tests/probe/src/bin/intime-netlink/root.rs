// SPDX-License-Identifier: GPL-2.0

//! Requests about a device's root qdisc. They are put together by hand, so that they can be wrong.

use crate::Result;
use intime_uapi::{Attr, ATTR_AUTO};
use intime_words::dump::attributes;
use netlink_sys::{protocols::NETLINK_ROUTE, Socket, SocketAddr};

/// The sizes of `struct nlmsghdr`, `struct tcmsg` and `struct nlmsgerr`.
const HEADER: usize = 16;
const TC_HEADER: usize = 20;
const ERROR: usize = 20;

const TC_H_ROOT: u32 = u32::MAX;
const RESERVATION: u32 = 0x1_0010;
const NLMSGERR_ATTR_MSG: u16 = 1;

#[derive(Clone, Copy)]
pub enum Verb {
    Add,
    Change,
}

/// A refusal.
#[derive(Debug)]
pub struct Error {
    pub number: i32,
    /// Empty if the kernel named no cause.
    pub message: String,
}

pub fn attribute(number: u16, payload: &[u8]) -> Vec<u8> {
    let length = (4 + payload.len()) as u16;
    let mut bytes = [&length.to_ne_bytes(), &number.to_ne_bytes(), payload].concat();
    bytes.resize(bytes.len().next_multiple_of(4), 0);
    bytes
}

fn find(bytes: &[u8], wanted: u16) -> &[u8] {
    let found = attributes(bytes).find(|&(number, _)| number == wanted);
    found.map_or(&[], |(_, payload)| payload)
}

/// The options of the root, if it is of our kind.
pub type Settings = Option<Vec<u8>>;

pub struct Root {
    socket: Socket,
    device: u32,
    pub kind: String,
    /// Whether the requests are about a reservation of the root's, in place of the root.
    is_class: bool,
}

impl Root {
    pub fn open(device: &str, kind: &str) -> Result<Self> {
        let is_class = kind == "class";
        let kind = if is_class { "adq" } else { kind };
        let socket = Socket::new(NETLINK_ROUTE)?;
        socket.connect(&SocketAddr::new(0, 0))?;
        socket.set_cap_ack(true)?;
        socket.set_ext_ack(true)?;
        let index = std::fs::read_to_string(format!("/sys/class/net/{device}/ifindex"));
        Ok(Self {
            socket,
            device: index
                .map_err(|why| format!("{device}: {why}"))?
                .trim()
                .parse()?,
            kind: kind.into(),
            is_class,
        })
    }

    fn message(&self, what: u16, flags: i32, handle: u32, attributes: &[u8]) -> Vec<u8> {
        let length = (HEADER + TC_HEADER + attributes.len()) as u32;
        let flags = (libc::NLM_F_REQUEST | flags) as u16;
        let (what, handle, parent) = match self.is_class {
            true => (
                what - libc::RTM_NEWQDISC + libc::RTM_NEWTCLASS,
                RESERVATION,
                1 << 16,
            ),
            false => (what, handle, TC_H_ROOT),
        };
        let rest = [0, 0, 0, self.device, handle, parent, 0].map(u32::to_ne_bytes);
        let (what, flags) = (what.to_ne_bytes(), flags.to_ne_bytes());
        [
            &length.to_ne_bytes()[..],
            &what,
            &flags,
            &rest.concat(),
            attributes,
        ]
        .concat()
    }

    pub fn request(&self, verb: Verb, options: Option<&[u8]>) -> Vec<u8> {
        let flags = match verb {
            Verb::Add => libc::NLM_F_ACK | libc::NLM_F_CREATE | libc::NLM_F_EXCL,
            Verb::Change => libc::NLM_F_ACK,
        };
        let mut attributes = attribute(libc::TCA_KIND, format!("{}\0", self.kind).as_bytes());
        attributes.extend(options.map_or(Vec::new(), |bytes| attribute(libc::TCA_OPTIONS, bytes)));
        self.message(libc::RTM_NEWQDISC, flags, 1 << 16, &attributes)
    }

    /// The kernel has done what was asked by the time that this returns.
    pub fn send(&self, request: &[u8]) -> std::io::Result<()> {
        self.socket.send(request, 0).map(drop)
    }

    fn receive(&self) -> std::io::Result<Vec<u8>> {
        let mut buffer = Vec::with_capacity(1 << 15);
        self.socket.recv(&mut buffer, libc::MSG_DONTWAIT)?;
        Ok(buffer)
    }

    /// The answer to the last request. The outer error is for an answer that was lost.
    pub fn answer(&self) -> std::io::Result<std::result::Result<(), Error>> {
        let answer = self.receive()?;
        let code = answer[HEADER..].first_chunk().copied().unwrap_or_default();
        let message = find(&answer[HEADER + ERROR..], NLMSGERR_ATTR_MSG);
        Ok(match -i32::from_ne_bytes(code) {
            0 => Ok(()),
            number => Err(Error {
                number,
                message: String::from_utf8_lossy(message)
                    .trim_end_matches('\0')
                    .into(),
            }),
        })
    }

    /// What the root is now.
    pub fn settings(&self) -> Result<Settings> {
        self.send(&self.message(libc::RTM_GETQDISC, libc::NLM_F_ECHO, 0, &[]))?;
        let answer = self.receive()?;
        if self.is_class && answer[4..6] == (libc::NLMSG_ERROR as u16).to_ne_bytes() {
            return Ok(None);
        }
        let attributes = &answer[HEADER + TC_HEADER..];
        let ours = find(attributes, libc::TCA_KIND).starts_with(self.kind.as_bytes());
        Ok(ours.then(|| find(attributes, libc::TCA_OPTIONS).to_vec()))
    }

    /// Undoes a request. Options that were derived come back as given.
    pub fn restore(&self, settings: &Settings) -> Result<()> {
        self.send(&match settings {
            None => self.message(libc::RTM_DELQDISC, libc::NLM_F_ACK, 0, &[]),
            Some(options) if self.is_class => {
                let rate = Attr::Rate as u16;
                self.request(Verb::Change, Some(&attribute(rate, find(options, rate))))
            }
            Some(options) => {
                let fresh = attribute(ATTR_AUTO, &u64::MAX.to_ne_bytes());
                self.request(Verb::Change, Some(&[&fresh[..], options].concat()))
            }
        })?;
        (self.answer()?).map_err(|error| format!("undoing a request: {error:?}").into())
    }
}
