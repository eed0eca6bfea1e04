// SPDX-License-Identifier: GPL-2.0

//! What the schedulers want to know of an arriving packet's headers, read once.

use super::header::{Ip, Wire};
use super::signs::Sign;
use super::transport::{Headers, Transport, ESP, TCP};
use crate::Packet;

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
    /// The headers of an arriving packet.
    #[inline]
    pub(crate) fn of<P: Packet>(packet: &P, headers: &impl Headers<P>) -> Self {
        let mut parsed = Self::default();
        headers.parse(packet, &mut parsed);
        parsed
    }

    /// Reads what follows the header `ip`, in place of the default.
    #[inline(always)]
    pub fn read(&mut self, bytes: &impl Wire, ip: Ip) -> Option<()> {
        let (first, transport) = (bytes.word(ip.offset)?, Transport::after(bytes, ip)?);
        let ecn = if ip.v6 { first >> 4 } else { first } & 3;
        self.is_scalable = ecn == ECT_1;
        if transport.protocol == TCP {
            (self.is_tcp, self.may_hide_call) = (true, transport.has_port(bytes, TURN_PORTS));
        } else if let Some((offset, length)) = transport.udp_payload(bytes) {
            (self.may_hide_call, self.ports) = (true, transport.udp_ports(bytes));
            self.sign = Sign::read(bytes, offset, length);
        } else {
            self.may_hide_call = transport.protocol == ESP;
        }
        Some(())
    }
}
