// SPDX-License-Identifier: GPL-2.0

//! The fixed header of RTP (RFC 3550, section 5.1), for the packets of a schedule.

use crate::{Packet, SECOND};
use fastrand::Rng;

/// Version 2, with no padding, extension or contributing source.
const VERSION: u8 = 0x80;
const MARKER: u8 = 0x80;
/// A dynamic payload type and its clock's ticks in a second, as browsers use them.
const VIDEO: (u8, u64) = (96, 90_000);
const AUDIO: (u8, u64) = (111, 48_000);

#[derive(Clone, Debug)]
struct Flow {
    ssrc: u32,
    sequence: u16,
    /// The timestamp at time zero.
    origin: u32,
    /// The clock at the last packet.
    ticks: u64,
    /// The packets of the present picture that are still to come.
    left: u32,
}

/// The RTP state of each flow of a source. [`Sender::rtp`](crate::Sender::rtp) makes one.
#[derive(Clone, Debug)]
pub struct Rtp(Vec<Flow>);

impl Rtp {
    /// The bytes of a header.
    pub const HEADER: usize = 12;

    #[doc(hidden)]
    pub fn new(flows: u16, mut rng: Rng) -> Self {
        let flow = |_| Flow {
            ssrc: rng.u32(..),
            sequence: rng.u16(..),
            origin: rng.u32(..),
            ticks: 0,
            left: 0,
        };
        Self((0..flows).map(flow).collect())
    }

    /// The first bytes of a packet's UDP payload. Give it each of the source's packets once, in
    /// order.
    ///
    /// A picture's packets share a timestamp, and its last has the marker. Any other packet has a
    /// timestamp of its own, and no marker.
    ///
    /// # Panics
    ///
    /// If the source has no such flow.
    pub fn header(&mut self, packet: &Packet) -> [u8; Self::HEADER] {
        let flow = &mut self.0[usize::from(packet.flow)];
        let (kind, clock) = packet.picture.map_or(AUDIO, |_| VIDEO);
        if flow.left == 0 {
            let now = u128::from(packet.time) * u128::from(clock) / u128::from(SECOND);
            flow.ticks = (now as u64).max(flow.ticks + 1);
            flow.left = packet.picture.map_or(1, |picture| picture.packets);
        }
        flow.left = flow.left.saturating_sub(1);
        flow.sequence = flow.sequence.wrapping_add(1);
        let last = packet.picture.is_some() && flow.left == 0;

        let mut header = [0; Self::HEADER];
        header[..2].copy_from_slice(&[VERSION, if last { MARKER | kind } else { kind }]);
        header[2..4].copy_from_slice(&flow.sequence.to_be_bytes());
        header[4..8].copy_from_slice(&flow.origin.wrapping_add(flow.ticks as u32).to_be_bytes());
        header[8..].copy_from_slice(&flow.ssrc.to_be_bytes());
        header
    }
}
