// SPDX-License-Identifier: GPL-2.0

//! One end of a call: str0m, on the simulator's clock.

use super::cleartext;
use crate::Error;
use intime_sched::Nanos;
use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};
use str0m::bwe::Bitrate;
use str0m::media::{KeyframeRequestKind, MediaKind};
use str0m::net::{Protocol, Receive};
use str0m::rtp::ExtensionValues;
use str0m::{Candidate, Event, IceCreds, Input, Output, Rtc, RtcConfig};

/// Chromium's first estimate, in bits per second.
const FIRST_ESTIMATE: u64 = 300_000;
/// How often Chromium tells its encoder the estimate. str0m's own event is a mean over 3 s, so the
/// estimate is read from its statistics instead.
const ESTIMATE_PERIOD: Duration = Duration::from_millis(25);
/// Chromium keeps this many packets to send again, for up to a second.
const HISTORY: (usize, Duration) = (600, Duration::from_secs(1));
/// str0m may ask to be woken at once. It waits for a full packet's time on a gigabit LAN.
const LEAST_SLEEP: Nanos = Nanos::from_micros(12);

/// An RTP stream.
pub(super) struct Track {
    mid: &'static str,
    kind: MediaKind,
    /// str0m's payload type for Opus or VP8, which are also Chromium's.
    payload_type: u8,
    /// Its clock's ticks in a second.
    clock: u64,
    pub(super) ssrc: u32,
    /// The source of what is sent again, and of the padding that probes the path.
    pub(super) repair: Option<u32>,
}

pub(super) const VOICE: Track = Track {
    mid: "0",
    kind: MediaKind::Audio,
    payload_type: 111,
    clock: 48_000,
    ssrc: 0x5eed_0a01,
    repair: None,
};

pub(super) const VIDEO: Track = Track {
    mid: "1",
    kind: MediaKind::Video,
    payload_type: 96,
    clock: 90_000,
    ssrc: 0x71de_0b02,
    repair: Some(0x3e9a_0c03),
};

/// An RTP packet to send.
pub(super) struct Media {
    pub(super) sequence: u64,
    pub(super) captured: Nanos,
    pub(super) marker: bool,
    pub(super) bytes: usize,
}

/// What a peer has to say.
pub(super) enum News {
    /// The payload of a UDP packet for the other.
    Datagram(Vec<u8>),
    /// The path's rate, in bits of RTP payload per second.
    Estimate(u64),
    /// The other wants a key picture.
    KeyWanted,
    /// The video packet of this number has come.
    Video(u64),
}

#[derive(Clone, Copy)]
enum Role {
    Sender,
    Receiver,
}

impl Role {
    /// Only str0m sees it: there is no socket.
    fn address(self) -> SocketAddr {
        SocketAddr::new(IpAddr::V4(Ipv4Addr::new(192, 0, 2, 1 + self as u8)), 5004)
    }

    fn other(self) -> Self {
        match self {
            Role::Sender => Role::Receiver,
            Role::Receiver => Role::Sender,
        }
    }

    fn credentials(self) -> IceCreds {
        IceCreds {
            ufrag: format!("end{}", self as u8),
            pass: String::new(),
        }
    }
}

fn failed(why: impl Display) -> Error {
    Error(format!("call: str0m: {why}"))
}

pub(super) struct Peer {
    rtc: Rtc,
    role: Role,
    /// The simulator's time zero.
    epoch: Instant,
    /// When it is to be woken.
    pub(super) due: Nanos,
}

impl Peer {
    fn new(role: Role, config: RtcConfig) -> Result<Self, Error> {
        let epoch = Instant::now();
        let mut rtc = (config.set_rtp_mode(true))
            .set_crypto_provider(Arc::new(cleartext::provider()))
            .set_local_ice_credentials(role.credentials())
            .build(epoch);
        let candidate = |role: Role| Candidate::host(role.address(), "udp").map_err(failed);
        rtc.add_local_candidate(candidate(role)?);
        rtc.add_remote_candidate(candidate(role.other())?);
        let (mut api, calls) = (rtc.direct_api(), matches!(role, Role::Sender));
        api.set_remote_ice_credentials(role.other().credentials());
        api.set_ice_controlling(calls);
        api.start_dtls(calls).map_err(failed)?;
        for track in [VOICE, VIDEO] {
            api.declare_media(track.mid.into(), track.kind);
        }
        Ok(Self {
            rtc,
            role,
            epoch,
            due: Nanos::ZERO,
        })
    }

    /// The end that sends, and would like to send `most` bits a second.
    pub(super) fn sender(most: u64) -> Result<Self, Error> {
        let config = RtcConfig::new()
            .enable_bwe(Some(Bitrate::bps(FIRST_ESTIMATE)))
            .set_stats_interval(Some(ESTIMATE_PERIOD));
        let mut peer = Self::new(Role::Sender, config)?;
        peer.rtc.bwe().set_desired_bitrate(Bitrate::bps(most));
        let mut api = peer.rtc.direct_api();
        for track in [VOICE, VIDEO] {
            let repair = track.repair.map(Into::into);
            let stream = api.declare_stream_tx(track.ssrc.into(), repair, track.mid.into(), None);
            stream.set_rtx_cache(HISTORY.0, HISTORY.1, None);
        }
        Ok(peer)
    }

    pub(super) fn receiver() -> Result<Self, Error> {
        let mut peer = Self::new(Role::Receiver, RtcConfig::new())?;
        let mut api = peer.rtc.direct_api();
        api.enable_twcc_feedback();
        for track in [VOICE, VIDEO] {
            let repair = track.repair.map(Into::into);
            let stream = api.expect_stream_rx(track.ssrc.into(), repair, track.mid.into(), None);
            // `Gaps` asks instead.
            stream.suppress_nack(true);
        }
        Ok(peer)
    }

    fn instant(&self, time: Nanos) -> Instant {
        self.epoch + Duration::from_nanos(time.0)
    }

    pub(super) fn is_connected(&self) -> bool {
        self.rtc.is_connected()
    }

    /// Hands a packet to the pacer.
    pub(super) fn write(&mut self, track: &Track, media: Media) -> Result<(), Error> {
        let ticks = u128::from(media.captured.0) * u128::from(track.clock) / 1_000_000_000;
        let captured = self.instant(media.captured);
        self.due = Nanos::ZERO;
        let mut api = self.rtc.direct_api();
        let stream = api.stream_tx(&track.ssrc.into());
        let written = stream.ok_or_else(|| failed("no such stream"))?.write_rtp(
            track.payload_type.into(),
            media.sequence.into(),
            ticks as u32,
            captured,
            media.marker,
            ExtensionValues::default(),
            track.repair.is_some(),
            vec![0; media.bytes],
        );
        written.map_err(failed)
    }

    pub(super) fn ask_for_key(&mut self) {
        if let Some(stream) = self.rtc.direct_api().stream_rx(&VIDEO.ssrc.into()) {
            stream.request_keyframe(KeyframeRequestKind::Pli);
        }
        self.due = Nanos::ZERO;
    }

    /// Tells it the time, and what has come from the other end. Its news must then be heard out.
    pub(super) fn wake(&mut self, now: Nanos, datagram: Option<&[u8]>) -> Result<(), Error> {
        let (from, to) = (self.role.other().address(), self.role.address());
        let input = match datagram.map(|bytes| Receive::new(Protocol::Udp, from, to, bytes)) {
            Some(received) => Input::Receive(self.instant(now), received.map_err(failed)?),
            None => Input::Timeout(self.instant(now)),
        };
        self.rtc.handle_input(input).map_err(failed)
    }

    pub(super) fn news(&mut self, now: Nanos) -> Result<Option<News>, Error> {
        loop {
            let news = match self.rtc.poll_output().map_err(failed)? {
                Output::Timeout(time) => {
                    let time = time.saturating_duration_since(self.epoch).as_nanos();
                    self.due = Nanos(time as u64).max(now + LEAST_SLEEP);
                    return Ok(None);
                }
                Output::Transmit(packet) => Some(News::Datagram(packet.contents.into())),
                Output::Event(Event::PeerStats(stats)) => {
                    stats.bwe_tx.map(|rate| News::Estimate(rate.as_u64()))
                }
                Output::Event(Event::KeyframeRequest(_)) => Some(News::KeyWanted),
                Output::Event(Event::RtpPacket(packet)) => {
                    (*packet.header.ssrc == VIDEO.ssrc).then_some(News::Video(*packet.seq_no))
                }
                Output::Event(_) => None,
            };
            if news.is_some() {
                return Ok(news);
            }
        }
    }
}
