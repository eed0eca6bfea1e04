// SPDX-License-Identifier: GPL-2.0

//! A flow's packets, as `detect` reads and weighs them in the kernel. Each starts with its length.

#![no_main]

use intime_sched::classify::detect::Evidence;
use intime_sched::classify::signs::Sign;
use intime_sched::classify::transport::{ends, Transport};
use intime_sched::{header::Ip, Nanos};

fn sign(packet: &[u8]) -> Option<Sign> {
    let ip = [0x0800, 0x86dd].map(|ethertype| Ip::in_payload(packet, ethertype, 0));
    let ip = ip[0].or(ip[1])?;
    let transport = Transport::after(&packet, ip)?;
    assert_eq!(ends(&packet, ip)?.protocol, transport.protocol);
    let (offset, length) = transport.udp_payload(&packet)?;
    let sign = Sign::read(&packet, offset, length);
    // Nothing beyond the payload's end has a say.
    let own = &packet[..packet.len().min(offset + length)];
    assert_eq!(Sign::read(&own, offset, length), sign);
    Some(sign)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let (mut evidence, mut now, mut rest) = (Evidence::default(), Nanos::ZERO, input);
    while let [length, after @ ..] = rest {
        let packet;
        (packet, rest) = after.split_at(after.len().min((*length).into()));
        let (sign, was_call) = (sign(packet).unwrap_or_default(), evidence.is_call());
        now += Nanos::from_millis(u64::from(*length) * 20);
        evidence.weigh(sign, now);
        assert!(was_call || sign != Sign::None || !evidence.is_call());
    }
});
