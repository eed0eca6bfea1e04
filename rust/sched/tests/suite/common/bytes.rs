// SPDX-License-Identifier: GPL-2.0

//! Packets with headers, from the IP header on.

use intime_sched::classify::transport::{Headers, ESP, TCP, UDP};
use intime_sched::{header::Ip, Packet};

/// The bytes of the packet that is arriving. Empty ones are not IP.
pub struct Raw<'a>(pub &'a [u8]);

impl<'b, P: Packet> Headers<P> for Raw<'b> {
    type Bytes = &'b [u8];

    fn open<'a>(&'a self, _: &'a P) -> Option<(&'a &'b [u8], Ip)> {
        let ethertype = if self.0.first()? >> 4 == 6 {
            0x86dd
        } else {
            0x0800
        };
        Some((&self.0, Ip::in_payload(self.0, ethertype, 0)?))
    }
}

fn ip(v6: bool, protocol: u8) -> Vec<u8> {
    let mut header = vec![0; if v6 { 40 } else { 20 }];
    header[0] = if v6 { 0x60 } else { 0x45 };
    header[if v6 { 6 } else { 9 }] = protocol;
    header
}

pub fn tcp() -> Vec<u8> {
    [ip(false, TCP), vec![0; 20]].concat()
}

/// TCP to this port.
pub fn tcp_to(port: u16) -> Vec<u8> {
    [
        &ip(false, TCP)[..],
        &[192, 0],
        &port.to_be_bytes(),
        &[0; 16],
    ]
    .concat()
}

pub fn esp(v6: bool) -> Vec<u8> {
    [ip(v6, ESP), vec![7; 24]].concat()
}

pub fn udp(v6: bool, payload: &[u8]) -> Vec<u8> {
    let [high, low] = (payload.len() as u16 + 8).to_be_bytes();
    [
        &ip(v6, UDP)[..],
        &[19, 140, 13, 150, high, low, 0, 0],
        payload,
    ]
    .concat()
}

/// RTP's fixed header, and a little payload.
pub fn rtp(source: u32, sequence: u16, timestamp: u32, marker: bool) -> Vec<u8> {
    let start = [0x80, 96 | (u8::from(marker) << 7)];
    let (sequence, timestamp) = (sequence.to_be_bytes(), timestamp.to_be_bytes());
    [
        &start[..],
        &sequence,
        &timestamp,
        &source.to_be_bytes(),
        &[7; 20],
    ]
    .concat()
}
