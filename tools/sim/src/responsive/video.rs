// SPDX-License-Identifier: GPL-2.0

//! Makes a responsive flow a call's video, from an encoder that fills whatever rate it is allowed.

use fastrand::Rng;
use intime_sched::Nanos;
use intime_traffic::{Packet, Picture, Rtp, SECOND};

/// Each picture is what the flow sends in this time.
pub(super) const PERIOD: Nanos = Nanos(SECOND / 30);

pub(super) struct Video {
    rtp: Rtp,
    /// Each flow's picture, and how many of its packets are still to be sent.
    pictures: Vec<(Picture, u32)>,
}

impl Video {
    pub(super) fn new(flows: u16, rng: Rng) -> Self {
        let none = Picture {
            number: u32::MAX,
            packets: 0,
        };
        Self {
            rtp: Rtp::new(flows, rng),
            pictures: vec![(none, 0); flows.into()],
        }
    }

    /// The picture and the header of a flow's next packet. A new picture has `packets`.
    pub(super) fn next(
        &mut self,
        flow: usize,
        packets: u32,
        now: Nanos,
    ) -> (Picture, [u8; Rtp::HEADER]) {
        let (picture, left) = &mut self.pictures[flow];
        if *left == 0 {
            let number = picture.number.wrapping_add(1);
            (*picture, *left) = (Picture { number, packets }, packets);
        }
        *left -= 1;
        let header = self.rtp.header(&Packet {
            time: now.0,
            flow: flow as u16,
            picture: Some(*picture),
            ..Packet::default()
        });
        (*picture, header)
    }
}
