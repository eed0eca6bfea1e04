// SPDX-License-Identifier: GPL-2.0

//! What it costs to send packets whose protocol or payload pktgen cannot make.
//!
//! The frames are built beforehand, and sent as fast as they can be. Under the instruction clock,
//! the nanoseconds that each takes are its instructions.

use crate::frame::Wrap;
use crate::socket::Sender;
use crate::{sys, Result};
use std::iter::repeat_with;
use std::time::Instant;

/// The packets that let a qdisc get to know the flows, and those that are timed.
const WARM_UP: usize = 4_000;
const TIMED: usize = 20_000;
/// The bytes of a payload that are random.
const NOISE: usize = 128;

/// The nanoseconds for each packet of `tcp`, or of UDP with a `random` payload or with `rtp`. Those
/// are small, and of 64 flows. `video` is one flow of RTP, in pictures of about ten full packets.
pub fn measure(place: &str, kind: &str, dscp: &str) -> Result<u128> {
    let source = match kind {
        "video" => format!("encoder rate 2500kbit size 1200 rtp dscp {dscp}"),
        _ => format!("constant rate 300mbit flows 64 size 200 rtp dscp {dscp}"),
    };
    let source: intime_traffic::Sender = source.parse()?;
    let mut rtp = source.rtp(0, 1).ok_or("the source is not RTP")?;
    let (mut wrap, mut random) = (Wrap::new(0), fastrand::Rng::with_seed(1));
    wrap.tcp = kind == "tcp";
    let mut frames = vec![Vec::new(); WARM_UP + TIMED];
    for (frame, packet) in frames.iter_mut().zip(source.packets(0, 1)) {
        let opening = match kind {
            "tcp" => Vec::new(),
            "random" => repeat_with(|| random.u8(..)).take(NOISE).collect(),
            "rtp" | "video" => rtp.header(&packet).to_vec(),
            _ => return Err(format!("'{kind}' is not tcp, random, rtp or video").into()),
        };
        wrap.build(frame, &packet, &opening, 0);
    }

    let sender = Sender::open(place)?;
    let send = |frames: &[Vec<u8>]| frames.iter().try_for_each(|frame| sender.send(frame));
    sys::be_punctual()?;
    send(&frames[..WARM_UP])?;
    let began = Instant::now();
    send(&frames[WARM_UP..])?;
    Ok(began.elapsed().as_nanos() / TIMED as u128)
}
