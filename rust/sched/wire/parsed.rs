// SPDX-License-Identifier: GPL-2.0

//! What the schedulers want to know of an arriving packet's headers, read once.

use super::header::{Ip, Wire};
use super::signs::Sign;
use super::transport::{Transport, ESP, TCP};

/// The ECN field of a sender that answers each mark in proportion (RFC 9331).
const ECT_1: u16 = 1;
/// TURN's ports, without and with TLS (RFC 8656).
const TURN_PORTS: [u16; 2] = [3478, 5349];

/// A packet's headers. The default is a packet that is not IP.
#[derive(Clone, Copy, Debug, Default)]
pub struct Parsed {
    pub(crate) is_tcp: bool,
    /// Whether a call could hide in it: it is UDP, ESP, or TCP with a TURN server.
    pub(crate) may_hide_call: bool,
    /// Whether it is ECT(1).
    pub(crate) is_scalable: bool,
    /// Its two ports as one number, if it is UDP.
    pub(crate) ports: Option<u32>,
    /// What its payload looks like, if it is UDP.
    pub(crate) sign: Sign,
}

impl Parsed {
    /// Reads what follows the header `ip`.
    #[inline(always)]
    pub fn of(bytes: &impl Wire, ip: Ip) -> Self {
        Self::after(bytes, ip).unwrap_or_default()
    }

    #[inline(always)]
    fn after(bytes: &impl Wire, ip: Ip) -> Option<Self> {
        let (first, transport) = (bytes.word(ip.offset)?, Transport::after(bytes, ip)?);
        let ecn = if ip.v6 { first >> 4 } else { first } & 3;
        let payload = transport.udp_payload(bytes);
        Some(Self {
            is_tcp: transport.protocol == TCP,
            may_hide_call: match transport.protocol {
                TCP => transport.has_port(bytes, TURN_PORTS),
                protocol => payload.is_some() || protocol == ESP,
            },
            is_scalable: ecn == ECT_1,
            ports: payload.and_then(|_| transport.udp_ports(bytes)),
            sign: payload.map_or(Sign::None, |(at, length)| Sign::read(bytes, at, length)),
        })
    }
}
