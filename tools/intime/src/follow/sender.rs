// SPDX-License-Identifier: GPL-2.0

//! Sends probes. Their answers come through the tap.

use super::{filter, sys};
use intime_follow::{Probe, Question};
use libc::{c_int, AF_INET, AF_INET6, IPPROTO_ICMP, IPPROTO_ICMPV6};
use std::{io, net::UdpSocket};

/// Raw sockets, for which `std`'s datagram socket has the right calls. A kernel may lack IPv6.
pub struct Sender {
    v4: UdpSocket,
    v6: Option<UdpSocket>,
}

fn open(link: u32, family: c_int, protocol: c_int) -> io::Result<UdpSocket> {
    let socket = sys::socket(family, libc::SOCK_RAW | libc::SOCK_NONBLOCK, protocol)?;
    sys::set_filter(&socket, &filter::none())?;
    sys::set_number(
        &socket,
        libc::SOL_SOCKET,
        libc::SO_BINDTOIFINDEX,
        link as c_int,
    )?;
    Ok(socket.into())
}

/// The ICMP message. The kernel fills in ICMPv6's checksum.
fn message(probe: &Probe) -> Vec<u8> {
    let (kind, length) = match probe.question {
        _ if probe.to.is_ipv6() => (128, 8),
        Question::Time => (13, 20),
        Question::Echo | Question::Expiry => (8, 8),
    };
    let mut words = [kind << 8, 0, probe.echo.id, probe.echo.number];
    let add = |sum: u16, &word: &u16| {
        let (sum, carry) = sum.overflowing_add(word);
        sum + u16::from(carry)
    };
    words[1] = !words.iter().fold(0, add);
    let mut bytes = words.map(u16::to_be_bytes).concat();
    bytes.resize(length, 0);
    bytes
}

impl Sender {
    pub fn open(link: u32) -> io::Result<Self> {
        Ok(Self {
            v4: open(link, AF_INET, IPPROTO_ICMP)?,
            v6: open(link, AF_INET6, IPPROTO_ICMPV6).ok(),
        })
    }

    pub fn send(&self, probe: &Probe) -> io::Result<()> {
        let (socket, level, option) = match &self.v6 {
            _ if probe.to.is_ipv4() => (&self.v4, libc::IPPROTO_IP, libc::IP_TTL),
            Some(v6) => (v6, libc::IPPROTO_IPV6, libc::IPV6_UNICAST_HOPS),
            None => return Err(io::ErrorKind::Unsupported.into()),
        };
        // That asks for the default.
        sys::set_number(socket, level, option, probe.hops.map_or(-1, c_int::from))?;
        socket.send_to(&message(probe), (probe.to, 0)).map(drop)
    }
}
