// SPDX-License-Identifier: GPL-2.0

//! What the simulator asks of a source of traffic.

use crate::{Error, Head, Reception};
use intime_sched::Nanos;
use intime_traffic::{Packet, Picture, Rtp};
use intime_uapi::reservation::Flowspec;
use std::{iter::Peekable, ops::Range};

/// A packet that arrives at the qdisc.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Offer {
    /// The length of its Ethernet frame.
    pub length: u32,
    /// Its code point, if it is IP.
    pub dscp: Option<u8>,
    /// Whether it can carry ECN's congestion mark.
    pub ecn_capable: bool,
    /// Its flow, by a number that no other source uses. The flows of one host share its upper half.
    pub flow: u32,
    /// The picture that it is a part of.
    pub picture: Option<Picture>,
    /// The source's own number for it, which comes back in a [`Delivery`].
    pub sequence: u64,
}

/// News of a packet that crossed the link.
#[derive(Clone, Copy, Debug)]
pub struct Delivery {
    /// Its [`Offer::flow`].
    pub flow: u32,
    /// Its [`Offer::sequence`].
    pub sequence: u64,
    /// When it arrived at the qdisc.
    pub arrived: Nanos,
    /// When its last bit leaves.
    pub left: Nanos,
    /// Whether it was marked as having met congestion.
    pub congested: bool,
}

/// A source's answer to a poll.
#[derive(Clone, Copy, Debug)]
pub struct Step {
    /// The packet that arrives now.
    pub offer: Option<Offer>,
    /// When to poll again, which may be now. `None` if the source has ended.
    pub next: Option<Nanos>,
}

/// When a source ends.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum End {
    /// It goes on as long as the run does.
    Never,
    /// By this time.
    At(Nanos),
    /// When its file does.
    Unknown,
}

/// A source of traffic. It is first polled at time zero.
pub trait Source {
    /// What to call it in the report.
    fn name(&self) -> &str;

    /// When it ends.
    fn end(&self) -> End;

    /// Gives the packet that is due now, if there is one.
    fn poll(&mut self, now: Nanos) -> Result<Step, Error>;

    /// The first bytes of the packet that it last gave, if they matter.
    fn head(&self) -> Option<&Head> {
        None
    }

    /// Learns that a packet got through, and may ask to be polled at some time after it has left.
    /// Of a dropped packet it learns nothing, as on a real network.
    fn delivered(&mut self, _delivery: Delivery) -> Option<Nanos> {
        None
    }

    /// What the user should know about how it was played.
    fn notes(&self) -> Vec<String> {
        Vec::new()
    }

    /// The reservation that all of its packets are sent to.
    fn reservation(&self) -> Option<Flowspec> {
        None
    }

    /// Learns which time is measured, before it is first polled.
    fn measure(&mut self, _time: Range<Nanos>) {}

    /// What its far end saw in that time, if it is a call that has one.
    fn reception(&self) -> Option<Reception> {
        None
    }
}

/// A source that keeps to its schedule, whatever becomes of its packets.
pub struct OpenLoop<I: Iterator> {
    name: String,
    end: End,
    first_flow: u32,
    packets: Peekable<I>,
    rtp: Option<Rtp>,
    head: Head,
    has_ecn: bool,
}

impl<I: Iterator<Item = Packet>> OpenLoop<I> {
    /// Plays `packets`, which are those of `source` or some of them. Its flows are numbered from
    /// `first_flow`.
    pub fn new(source: &intime_traffic::Source, packets: I, first_flow: u32) -> Self {
        Self {
            name: source.name.clone(),
            end: match source.stop {
                _ if source.once => End::Unknown,
                Some(stop) => End::At(Nanos(stop)),
                None => End::Never,
            },
            first_flow,
            packets: packets.peekable(),
            rtp: None,
            head: Head::udp(),
            has_ecn: false,
        }
    }

    /// Makes its packets RTP, with these headers.
    pub fn with_rtp(mut self, rtp: Option<Rtp>) -> Self {
        self.rtp = rtp;
        self
    }
}

impl<I: Iterator<Item = Packet>> Source for OpenLoop<I> {
    fn name(&self) -> &str {
        &self.name
    }

    fn end(&self) -> End {
        self.end
    }

    fn head(&self) -> Option<&Head> {
        (self.rtp.is_some() || self.has_ecn).then_some(&self.head)
    }

    fn poll(&mut self, now: Nanos) -> Result<Step, Error> {
        let due = self.packets.next_if(|packet| packet.time <= now.0);
        if let Some(packet) = &due {
            self.has_ecn = packet.ecn != 0;
            self.head.set_ecn(packet.ecn);
            if let Some(rtp) = &mut self.rtp {
                self.head.fill(packet.len, &rtp.header(packet));
            }
        }
        Ok(Step {
            offer: due.map(|packet| Offer {
                length: packet.len,
                dscp: Some(packet.dscp),
                ecn_capable: packet.ecn != 0,
                flow: self.first_flow.wrapping_add(packet.flow.into()),
                picture: packet.picture,
                sequence: 0,
            }),
            next: self.packets.peek().map(|packet| Nanos(packet.time)),
        })
    }
}
