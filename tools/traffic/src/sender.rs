// SPDX-License-Identifier: GPL-2.0

//! A source, together with what its packets carry.

use crate::source::random;
use crate::{encoder::Encoder, video, Rtp, Source, Stream, HEADERS};

/// All that the words in [`HELP`](crate::HELP) can describe: a [`Source`], whose pictures may come
/// from `encoder`, and whose packets may be `rtp`.
///
/// ```
/// let call: intime_traffic::Sender = "encoder rate 2mbit rtp stop 1s".parse()?;
/// let mut rtp = call.rtp(0, 1).unwrap();
/// let markers = call.packets(0, 1).filter(|packet| rtp.header(packet)[1] >= 0x80);
/// assert!((30..=31).contains(&markers.count()));
/// # Ok::<(), intime_traffic::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Sender {
    pub(crate) source: Source,
    /// Makes the pictures, in place of the source's own model of video.
    pub(crate) encoder: Option<Encoder>,
    pub(crate) rtp: bool,
}

impl Sender {
    /// Its name, flows, sizes, marks and times. Its packets are those of [`Sender::packets`].
    pub fn source(&self) -> &Source {
        &self.source
    }

    /// Its packets, as source number `index` of the schedule with this `seed`.
    pub fn packets(&self, index: u16, seed: u64) -> Stream {
        let source = &self.source;
        let headers = HEADERS + if self.rtp { Rtp::HEADER as u32 } else { 0 };
        let Some(encoder) = self.encoder else {
            return source.packets_under(headers, index, seed);
        };
        source.each_flow(index, random(index, seed), |flow, rng| {
            let pictures = encoder.pictures(self.period(), source.flows > 1, rng);
            video::cut(pictures, headers, source.sizes.most, flow)
        })
    }

    /// What gives each of those packets its RTP header, if they are RTP.
    pub fn rtp(&self, index: u16, seed: u64) -> Option<Rtp> {
        (self.rtp).then(|| Rtp::new(self.source.flows, random(index, !seed)))
    }

    /// Nanoseconds between the encoder's pictures.
    pub(crate) fn period(&self) -> f64 {
        video::period(self.source.fps.unwrap_or(30.0))
    }
}

impl From<Source> for Sender {
    fn from(source: Source) -> Self {
        Self {
            source,
            encoder: None,
            rtp: false,
        }
    }
}
