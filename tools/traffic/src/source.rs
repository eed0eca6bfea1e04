// SPDX-License-Identifier: GPL-2.0

//! A source of traffic, and the packets that it makes.

use crate::{model, video, Merge, Packet, Trace, HEADERS};
use fastrand::Rng;
use std::sync::Arc;

/// The packets of one source, in order of time. It may never end.
pub type Stream = Box<dyn Iterator<Item = Packet> + Send>;

/// How packets come about. Rates are bits per second for all flows together; times are nanoseconds.
#[derive(Clone, Debug)]
pub enum Model {
    /// Evenly paced at this rate.
    Constant(u64),
    /// With exponential gaps, at this mean rate.
    Poisson(u64),
    /// Each flow talks and pauses for exponential times.
    OnOff {
        /// The rate while every flow talks.
        rate: u64,
        /// The mean length of a spell of talk.
        on: u64,
        /// The mean length of a pause.
        off: u64,
    },
    /// Each flow is a video from the DRR++ thesis's model.
    Mpeg,
    /// Each flow is a copy of a recorded video.
    Trace(Arc<Trace>),
}

/// The lengths of frames.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sizes {
    /// The shortest.
    pub least: u32,
    /// The longest.
    pub most: u32,
    /// If set, lengths are exponential above `least` with this mean, and cut at `most`.
    /// Otherwise they are uniform.
    pub mean: Option<u32>,
}

/// A source of traffic. Parse one from the words in [`HELP`](crate::HELP); `encoder` and `rtp`
/// need a [`Sender`](crate::Sender).
#[derive(Clone, Debug)]
pub struct Source {
    /// What to call it in a report.
    pub name: String,
    /// How its packets come about.
    pub model: Model,
    /// The lengths of its frames. Pictures are cut to the longest.
    pub sizes: Sizes,
    /// How many flows it has; at least one.
    pub flows: u16,
    /// Its packets' code point.
    pub dscp: u8,
    /// Its packets' ECN bits.
    pub ecn: u8,
    /// When it starts, in nanoseconds.
    pub start: u64,
    /// No packet arrives at or after this time.
    pub stop: Option<u64>,
    /// The rate, in bits per second, of a link that its packets cross one by one on their way.
    pub access: Option<u64>,
    /// Pictures a second, for video that has no times of its own.
    pub fps: Option<f64>,
    /// Whether a trace ends when it has been played once.
    pub once: bool,
}

/// The random numbers of source number `index`.
pub(crate) fn random(index: u16, seed: u64) -> Rng {
    Rng::with_seed(Rng::with_seed(seed).u64(..) ^ u64::from(index)).fork()
}

impl Source {
    /// Whether its packets carry a [`Picture`](crate::Picture).
    pub fn is_video(&self) -> bool {
        matches!(self.model, Model::Mpeg | Model::Trace(_))
    }

    /// Its packets, as source number `index` of the schedule with this `seed`.
    pub fn packets(&self, index: u16, seed: u64) -> Stream {
        self.packets_under(HEADERS, index, seed)
    }

    /// The same, with each part of a picture under this many bytes of headers.
    pub(crate) fn packets_under(&self, headers: u32, index: u16, seed: u64) -> Stream {
        let rng = random(index, seed);
        let (sizes, flows) = (self.sizes, self.flows);
        let shifted = flows > 1;
        match self.model {
            Model::Constant(rate) => self.deliver(index, model::constant(rate, sizes, flows, rng)),
            Model::Poisson(rate) => self.deliver(index, model::poisson(rate, sizes, flows, rng)),
            Model::OnOff { rate, on, off } => self.each_flow(index, rng, |flow, rng| {
                let byte_time = model::byte_time(rate) * f64::from(flows);
                model::on_off(byte_time, (on as f64, off as f64), sizes, flow, rng)
            }),
            Model::Mpeg => self.each_flow(index, rng, |flow, rng| {
                let period = video::period(self.fps.unwrap_or(30.0));
                video::cut(video::mpeg(period, shifted, rng), headers, sizes.most, flow)
            }),
            Model::Trace(ref trace) => self.each_flow(index, rng, |flow, mut rng| {
                let period = video::period(self.fps.unwrap_or(25.0));
                let offset = if shifted { rng.f64() } else { 0.0 };
                let count = if self.once { trace.len() } else { usize::MAX };
                let pictures = Arc::clone(trace).play(period, offset).take(count);
                video::cut(pictures, headers, sizes.most, flow)
            }),
        }
    }

    pub(crate) fn each_flow<I>(
        &self,
        index: u16,
        mut rng: Rng,
        make: impl Fn(u16, Rng) -> I,
    ) -> Stream
    where
        I: Iterator<Item = Packet> + Send + 'static,
    {
        let flows = (0..self.flows).map(|flow| make(flow, rng.fork()));
        self.deliver(index, flows.collect::<Merge<_>>())
    }

    /// Marks packets, and takes them over the access link between `start` and `stop`.
    fn deliver(&self, index: u16, made: impl Iterator<Item = Packet> + Send + 'static) -> Stream {
        let (start, stop) = (self.start, self.stop.unwrap_or(u64::MAX));
        let (dscp, ecn) = (self.dscp, self.ecn);
        let byte_time = self.access.map(model::byte_time);
        let mut link_free = 0f64;
        Box::new(made.map_while(move |mut packet| {
            if let Some(byte_time) = byte_time {
                link_free = link_free.max(packet.time as f64) + f64::from(packet.len) * byte_time;
                packet.time = link_free as u64;
            }
            packet.time = packet.time.saturating_add(start);
            (packet.source, packet.dscp, packet.ecn) = (index, dscp, ecn);
            (packet.time < stop).then_some(packet)
        }))
    }
}

/// The packets of all `sources`, in order of time.
pub fn schedule(sources: &[Source], seed: u64) -> Merge<Stream> {
    (sources.iter().zip(0..=u16::MAX))
        .map(|(source, index)| source.packets(index, seed))
        .collect()
}
