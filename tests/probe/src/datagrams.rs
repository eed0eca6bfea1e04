// SPDX-License-Identifier: GPL-2.0

//! UDP in super-packets, from one of the kernel's sockets to another.
//!
//! Each super-packet has arrived before the next is sent, so none is lost to a full queue.

use crate::sys::{self, set_option};
use crate::Result;
use std::net::{IpAddr, UdpSocket};
use std::thread::sleep;
use std::time::{Duration, Instant};

/// The payload of a full datagram, and of one that is voice.
const SIZE: usize = 1350;
const VOICE: usize = 120;
const HEADER: usize = 12;
/// The super-packets that go before any is timed.
const WARM_UP: u32 = 10;
const PICTURE_TIME: Duration = Duration::from_millis(33);
// From <linux/udp.h>.
const UDP_SEGMENT: libc::c_int = 103;
const UDP_GRO: libc::c_int = 104;

/// What the datagrams look like.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// Bulk, with a short header (RFC 9000).
    Quic,
    /// A call's pictures.
    Rtp,
    /// A call's pictures and voice, inside WireGuard.
    Tunnel,
}

struct Path {
    kind: Kind,
    sender: UdpSocket,
    receiver: UdpSocket,
    bytes: Vec<u8>,
    buffer: Vec<u8>,
    /// How many datagrams have arrived.
    number: u32,
}

fn header(kind: Kind, number: u32, picture: u32) -> [u8; HEADER] {
    let ([a, b, c, d], [e, f, g, h]) = (number.to_be_bytes(), picture.to_be_bytes());
    match kind {
        Kind::Quic => [0x40, 1, 2, 3, 4, 5, 6, 7, a, b, c, d],
        Kind::Rtp => [0x80, 96, c, d, e, f, g, h, 1, 2, 3, 4],
        Kind::Tunnel => [4, 0, 0, 0, 1, 2, 3, 4, d, c, b, a],
    }
}

impl Path {
    /// Sends so many bytes at once. Every datagram must arrive, and in order.
    fn carry(&mut self, length: usize, picture: u32) -> Result<()> {
        for (datagram, number) in self.bytes[..length].chunks_mut(SIZE).zip(self.number..) {
            datagram[..HEADER].copy_from_slice(&header(self.kind, number, picture));
        }
        let mut left = self.sender.send(&self.bytes[..length])?;
        while left > 0 {
            let arrived = (self.receiver.recv(&mut self.buffer))
                .map_err(|why| format!("datagram {} did not arrive: {why}", self.number))?;
            for datagram in self.buffer[..arrived].chunks(SIZE) {
                let header = header(self.kind, self.number, picture);
                if !datagram.starts_with(&header) || datagram.len() != left.min(SIZE) {
                    return Err(format!("datagram {} is not as it was sent", self.number).into());
                }
                (left, self.number) = (left - datagram.len(), self.number + 1);
            }
        }
        Ok(())
    }
}

/// The nanoseconds for each kB, of `count` super-packets. The last of their `segments` is a short one.
pub fn measure(kind: &str, place: &str, segments: usize, count: u32) -> Result<u128> {
    let kind = match kind {
        "quic" => Kind::Quic,
        "rtp" => Kind::Rtp,
        "tunnel" => Kind::Tunnel,
        _ => return Err(format!("'{kind}' is not quic, rtp or tunnel").into()),
    };
    if !(2..=usize::from(u16::MAX) / SIZE).contains(&segments) || count == 0 {
        return Err("at least one super-packet is needed, of 2 to 48 segments".into());
    }
    let (namespace, address) = place.split_once('/').ok_or("NETNS/ADDRESS is needed")?;
    let address: IpAddr = address.parse()?;
    let any = if address.is_ipv6() { "::" } else { "0.0.0.0" };
    let mut random = fastrand::Rng::with_seed(1);
    let mut path = Path {
        kind,
        sender: UdpSocket::bind((any, 0))?,
        receiver: sys::in_namespace(namespace, || UdpSocket::bind((address, 0)))?,
        bytes: (0..segments * SIZE).map(|_| random.u8(..)).collect(),
        buffer: vec![0; 1 << 16],
        number: 0,
    };
    path.sender.connect(path.receiver.local_addr()?)?;
    (path.receiver).set_read_timeout(Some(Duration::from_secs(5)))?;
    set_option(&path.receiver, libc::IPPROTO_UDP, UDP_GRO, 1)?;
    set_option(
        &path.sender,
        libc::IPPROTO_UDP,
        UDP_SEGMENT,
        SIZE as libc::c_int,
    )?;
    sys::be_punctual()?;

    let (mut began, mut bytes) = (Instant::now(), 0);
    for round in 0..WARM_UP + count {
        if round == WARM_UP {
            (began, bytes) = (Instant::now(), 0);
        }
        let short = match kind {
            Kind::Quic => 1,
            _ => random.usize(1..SIZE / 2),
        };
        path.carry(segments * SIZE - short, round)?;
        bytes += segments * SIZE - short;
        if kind != Kind::Quic {
            sleep(PICTURE_TIME / 2);
            path.carry(VOICE, round)?;
            sleep(PICTURE_TIME / 2);
        }
    }
    Ok(began.elapsed().as_nanos() * 1000 / bytes as u128)
}
