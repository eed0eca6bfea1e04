// SPDX-License-Identifier: GPL-2.0

//! A one-way WebRTC call that adapts to its path.
//!
//! ```text
//! camera -> sender -> qdisc -> half of rtt -> receiver -> screen
//!              ^------------- half of rtt <------'
//! ```
//!
//! Both ends are str0m, which has a port of Chromium's congestion controller and pacer. Voice,
//! video, repair, RTCP and STUN are one flow. The way back loses nothing.

mod camera;
mod cleartext;
mod gaps;
mod peer;
mod screen;

use crate::grammar::{fits, round_trip, value, Common};
use crate::source::{Delivery, End, Offer, Step};
use crate::{Error, Head, Reception, Settings, Source};
use camera::{Camera, LEAST_RATE};
use fastrand::Rng;
use gaps::Gaps;
use intime_sched::Nanos;
use intime_traffic::{units, Picture, HEADERS, SECOND};
use peer::{Media, News, Peer, VIDEO, VOICE};
use screen::Screen;
use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

/// Chromium's highest rate for a large picture, in bits per second.
const DEFAULT_RATE: u64 = 2_500_000;
/// Beyond any call's. It bounds what the pacer can hold.
const MOST_RATE: u64 = 100_000_000;
/// Opus, as browsers send it: 32 kbit/s, in a packet every 20 ms.
const VOICE_RATE: u64 = 32_000;
const VOICE_PERIOD: Nanos = Nanos::from_millis(20);
/// No frame is longer: str0m keeps its datagrams within 1280 bytes.
const LONGEST_FRAME: u32 = 1280 + HEADERS;
/// A packet that has not left the qdisc after this long is taken for lost.
const LONGEST_WAIT: Nanos = Nanos::from_millis(30_000);
const NEVER: Nanos = Nanos(u64::MAX);

/// Datagrams on their way, and when each arrives.
#[derive(Default)]
struct Path(VecDeque<(Nanos, Vec<u8>)>);

impl Path {
    fn due(&self) -> Nanos {
        self.0.front().map_or(NEVER, |&(time, _)| time)
    }

    fn arrival(&mut self, now: Nanos) -> Option<Vec<u8>> {
        let arrived = (self.due() <= now).then(|| self.0.pop_front());
        arrived.flatten().map(|(_, datagram)| datagram)
    }
}

/// The source of an RTP packet. RTCP and STUN have none (RFC 7983, and RFC 5761 section 4).
fn ssrc(datagram: &[u8]) -> Option<u32> {
    match *datagram {
        [128..=191, ..=191 | 224.., _, _, _, _, _, _, a, b, c, d, ..] => {
            Some(u32::from_be_bytes([a, b, c, d]))
        }
        _ => None,
    }
}

fn is_video(datagram: &[u8]) -> bool {
    ssrc(datagram).is_some_and(|ssrc| ssrc == VIDEO.ssrc || Some(ssrc) == VIDEO.repair)
}

struct Call {
    common: Common,
    one_way: Nanos,
    /// What all of its packets have in common.
    template: Offer,
    head: Head,
    camera: Camera,
    /// When the next voice packet is made, and its number.
    voice: (Nanos, u64),
    sender: Peer,
    /// The picture of each video packet that the pacer holds.
    paced: VecDeque<Picture>,
    pictures: u32,
    /// What the sender has sent, and the qdisc is yet to be offered.
    leaving: VecDeque<Vec<u8>>,
    /// What the qdisc was offered, and when, by its [`Offer::sequence`].
    queued: BTreeMap<u64, (Nanos, Vec<u8>)>,
    out: Path,
    back: Path,
    receiver: Peer,
    gaps: Gaps,
    /// The round trip of the last packet to leave the qdisc.
    rtt: Nanos,
    screen: Screen,
    measured: Range<Nanos>,
    /// The video packets that were offered in the measured time, and those of them that got through.
    video_offered: u64,
    video_delivered: u64,
}

impl Call {
    fn capture(&mut self, now: Nanos) -> Result<(), Error> {
        if self.voice.0 == NEVER && self.sender.is_connected() {
            self.voice.0 = now;
            self.camera.start(now);
        }
        if self.voice.0 <= now {
            let media = Media {
                sequence: self.voice.1,
                captured: now,
                marker: false,
                bytes: (VOICE_RATE / 8 * VOICE_PERIOD.0 / SECOND) as usize,
            };
            self.sender.write(&VOICE, media)?;
            self.voice = (now + VOICE_PERIOD, self.voice.1 + 1);
        }
        if self.camera.due <= now {
            let shot = self.camera.shoot(now);
            let picture = Picture {
                number: self.pictures,
                packets: shot.packets.clone().count() as u32,
            };
            self.pictures = self.pictures.wrapping_add(1);
            for media in shot.cut() {
                self.sender.write(&VIDEO, media)?;
                self.paced.push_back(picture);
            }
            self.screen.expect(shot);
        }
        Ok(())
    }

    fn send(&mut self, now: Nanos) -> Result<(), Error> {
        while self.sender.due.min(self.back.due()) <= now {
            self.sender.wake(now, self.back.arrival(now).as_deref())?;
            while let Some(news) = self.sender.news(now)? {
                match news {
                    News::Datagram(datagram) => self.leaving.push_back(datagram),
                    News::Estimate(rate) => {
                        self.camera.follow(rate.saturating_sub(VOICE_RATE), now)
                    }
                    News::KeyWanted => self.camera.key_wanted = true,
                    News::Video(_) => {}
                }
            }
        }
        Ok(())
    }

    fn receive(&mut self, now: Nanos) -> Result<(), Error> {
        self.screen.watch(now, &self.measured);
        if self.screen.gives_up(now) {
            self.receiver.ask_for_key();
        }
        while self.receiver.due.min(self.out.due()) <= now {
            self.receiver.wake(now, self.out.arrival(now).as_deref())?;
            while let Some(news) = self.receiver.news(now)? {
                match news {
                    News::Datagram(bytes) => self.back.0.push_back((now + self.one_way, bytes)),
                    News::Video(packet) => {
                        self.gaps.receive(packet, now);
                        self.screen.receive(packet, now, &self.measured);
                    }
                    News::Estimate(_) | News::KeyWanted => {}
                }
            }
        }
        if let Some(request) = self.gaps.request(VIDEO.ssrc, now, self.rtt) {
            self.back.0.push_back((now + self.one_way, request));
        }
        Ok(())
    }

    fn offer(&mut self, datagram: Vec<u8>, now: Nanos) -> Offer {
        let (length, source) = (HEADERS + datagram.len() as u32, ssrc(&datagram));
        self.head.fill(length, &datagram);
        if source == VIDEO.repair {
            self.camera.repaired(now, datagram.len());
        }
        self.video_offered += u64::from(is_video(&datagram) && self.measured.contains(&now));
        while (self.queued.first_key_value()).is_some_and(|(_, old)| now - old.0 > LONGEST_WAIT) {
            self.queued.pop_first();
        }
        self.template.sequence += 1;
        self.queued.insert(self.template.sequence, (now, datagram));
        let picture = (source == Some(VIDEO.ssrc)).then(|| self.paced.pop_front());
        Offer {
            length,
            picture: picture.flatten(),
            ..self.template
        }
    }

    fn before_stop(&self, time: Nanos) -> Option<Nanos> {
        (time < self.common.stop.unwrap_or(NEVER)).then_some(time)
    }
}

impl Source for Call {
    fn name(&self) -> &str {
        &self.common.name
    }

    fn end(&self) -> End {
        self.common.stop.map_or(End::Never, End::At)
    }

    fn poll(&mut self, now: Nanos) -> Result<Step, Error> {
        if now < self.common.start {
            let next = Some(self.common.start);
            return Ok(Step { offer: None, next });
        }
        self.receive(now)?;
        self.send(now)?;
        self.capture(now)?;
        let offer = (self.leaving.pop_front()).map(|datagram| self.offer(datagram, now));
        let next = [
            if self.leaving.is_empty() { NEVER } else { now },
            self.voice.0,
            self.camera.due,
            self.sender.due,
            self.receiver.due,
            self.gaps.due().unwrap_or(NEVER),
            self.out.due(),
            self.back.due(),
        ];
        let next = self.before_stop(next.into_iter().fold(NEVER, Nanos::min).max(now));
        Ok(Step { offer, next })
    }

    fn head(&self) -> Option<&Head> {
        Some(&self.head)
    }

    fn delivered(&mut self, delivery: Delivery) -> Option<Nanos> {
        let (offered, datagram) = self.queued.remove(&delivery.sequence)?;
        self.video_delivered += u64::from(is_video(&datagram) && self.measured.contains(&offered));
        let arrives = delivery.left + self.one_way;
        self.rtt = arrives + self.one_way - offered;
        self.out.0.push_back((arrives, datagram));
        self.before_stop(arrives)
    }

    fn measure(&mut self, time: Range<Nanos>) {
        self.measured = time;
    }

    fn reception(&self) -> Option<Reception> {
        Some(Reception {
            picture_bytes: self.screen.bytes,
            video_packets: self.video_offered,
            video_lost: self.video_offered - self.video_delivered,
            ages: self.screen.ages.clone(),
        })
    }
}

fn picture_rate(text: &str) -> Result<u64, Error> {
    let rate = Some(units::rate(text)?).filter(|rate| (LEAST_RATE..=MOST_RATE).contains(rate));
    rate.ok_or_else(|| Error(format!("'{text}' is not from 30kbit to 100mbit")))
}

/// Makes a `call` from its options. It is this `flow` of its `host`, which becomes one of `hosts`
/// if the options name one.
pub(crate) fn source(
    words: &[&str],
    host: &mut u32,
    flow: u32,
    hosts: &[(String, u32)],
    settings: &Settings<'_>,
) -> Result<Box<dyn Source>, Error> {
    let (mut rate, mut rtt) = (DEFAULT_RATE, crate::responsive::DEFAULT_RTT.0);
    let mut dscp = 0;
    let find = |name| match hosts.iter().find(|(known, _)| known == name) {
        Some(&(_, host)) => Ok(host),
        None => Err(Error(format!("no model before this one is named '{name}'"))),
    };
    let rng = Rng::with_seed(settings.seed ^ (u64::from(flow) << 32)).fork();
    let common = Common::read("call", words.to_vec(), |option, words| {
        match option {
            "rate" => rate = picture_rate(value(words)?)?,
            "rtt" => rtt = round_trip(value(words)?)?,
            "dscp" => dscp = units::dscp(value(words)?)?,
            "host" => *host = find(value(words)?)?,
            _ => return Ok(false),
        }
        Ok(true)
    })?;
    fits("call", LONGEST_FRAME, settings.mtu)?;
    Ok(Box::new(Call {
        one_way: Nanos(rtt / 2),
        template: Offer {
            dscp: Some(dscp),
            flow: *host + flow,
            ..Offer::default()
        },
        head: Head::udp(),
        camera: Camera::new(rate, rng),
        voice: (NEVER, 0),
        sender: Peer::sender(rate + VOICE_RATE)?,
        paced: VecDeque::new(),
        pictures: 0,
        leaving: VecDeque::new(),
        queued: BTreeMap::new(),
        out: Path::default(),
        back: Path::default(),
        receiver: Peer::receiver()?,
        gaps: Gaps::default(),
        rtt: Nanos(rtt),
        screen: Screen::new(common.start),
        measured: Nanos::ZERO..NEVER,
        video_offered: 0,
        video_delivered: 0,
        common,
    }))
}
