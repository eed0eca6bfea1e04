// SPDX-License-Identifier: GPL-2.0

//! Sources that slow down when their packets are lost or marked.
//!
//! A sender sits beside the qdisc. Each packet that crosses the link is acknowledged one `rtt`
//! later, over a path that loses nothing, and a gap in the acknowledgements is a loss.

mod marks;
mod tcp;
mod tfrc;
mod video;

use crate::grammar::{fits, number, range, round_trip, value, Common};
use crate::source::{Delivery, End, Offer, Step};
use crate::{Error, Head, Settings, Source};
use fastrand::Rng;
use intime_sched::{Device, Nanos};
use intime_traffic::{units, Agenda, MAX_FRAME, MIN_FRAME};
use std::{collections::VecDeque, ops::RangeInclusive};
use tcp::{Tcp, Transfers};
use tfrc::Tfrc;
use video::Video;

/// An acknowledgement is late by up to this part of the round trip. Without that noise, flows lock
/// in phase with a drop-tail queue, and some take all the losses.
const JITTER_PART: u64 = 32;
/// A path's round trip, unless an option gives it.
pub(crate) const DEFAULT_RTT: Nanos = Nanos::from_millis(40);
/// The ECN field's values (RFC 3168, section 5).
const ECT1: u8 = 1;
const ECT0: u8 = 2;
const NEVER: Nanos = Nanos(Agenda::NEVER);

/// An acknowledgement, as its sender sees it.
#[derive(Clone, Copy)]
struct Ack {
    sequence: u64,
    sent: Nanos,
    received: Nanos,
    congested: bool,
}

/// One flow's congestion control.
trait Control {
    fn acknowledged(&mut self, ack: Ack);

    /// The number of the packet to send now, if any.
    fn send(&mut self, now: Nanos) -> Option<u64>;

    /// When to ask again, if the next acknowledgement comes at `next_ack`. One that can change
    /// nothing sooner waits until then.
    fn due(&self, next_ack: Nanos) -> Nanos;

    /// About how many packets it sends in this time: at least one.
    fn packets_in(&self, _time: Nanos) -> u32 {
        1
    }
}

/// Moves a smoothed round-trip time an eighth of the way to what `ack` measured.
fn smooth(rtt: Nanos, ack: &Ack) -> Nanos {
    Nanos((rtt.0 * 7 + (ack.received - ack.sent).0) / 8)
}

struct Flow<C> {
    control: C,
    rtt: Nanos,
    acks: VecDeque<Ack>,
}

impl<C: Control> Flow<C> {
    fn due(&self) -> Nanos {
        let next_ack = self.acks.front().map_or(NEVER, |ack| ack.received);
        self.control.due(next_ack)
    }
}

/// Flows of one kind.
struct Senders<C> {
    common: Common,
    /// The first flow's packets.
    template: Offer,
    head: Head,
    video: Option<Video>,
    flows: Vec<Flow<C>>,
    /// When each is next looked at.
    agenda: Agenda,
    rng: Rng,
}

impl<C> Senders<C> {
    fn before_stop(&self, time: &Nanos) -> bool {
        *time < self.common.stop.unwrap_or(NEVER)
    }
}

impl<C: Control> Senders<C> {
    fn attend(&mut self, index: usize, now: Nanos) -> Option<Offer> {
        let flow = &mut self.flows[index];
        while let Some(&ack) = flow.acks.front().filter(|ack| ack.received <= now) {
            flow.acks.pop_front();
            flow.control.acknowledged(ack);
        }
        let sent = flow.control.send(now);
        self.agenda.set(index, flow.due().0);
        let sequence = sent?;
        let picture = self.video.as_mut().map(|video| {
            let (picture, header) = video.next(index, flow.control.packets_in(video::PERIOD), now);
            self.head.fill(self.template.length, &header);
            picture
        });
        Some(Offer {
            sequence,
            picture,
            flow: self.template.flow + index as u32,
            ..self.template
        })
    }
}

impl<C: Control> Source for Senders<C> {
    fn name(&self) -> &str {
        &self.common.name
    }

    fn end(&self) -> End {
        self.common.stop.map_or(End::Never, End::At)
    }

    fn poll(&mut self, now: Nanos) -> Result<Step, Error> {
        let mut offer = None;
        while let Some((time, index)) = self.agenda.first() {
            if time > now.0 || offer.is_some() || !self.before_stop(&now) {
                break;
            }
            offer = self.attend(index, now);
        }
        let next = self.agenda.first().map(|(time, _)| Nanos(time).max(now));
        let next = next.filter(|time| self.before_stop(time));
        Ok(Step { offer, next })
    }

    fn head(&self) -> Option<&Head> {
        Some(&self.head)
    }

    fn delivered(&mut self, delivery: Delivery) -> Option<Nanos> {
        let index = (delivery.flow - self.template.flow) as usize;
        let flow = &mut self.flows[index];
        let jitter = Nanos(self.rng.u64(..=flow.rtt.0 / JITTER_PART));
        let previous = flow.acks.back().map_or(Nanos::ZERO, |ack| ack.received);
        let received = (delivery.left + flow.rtt + jitter).max(previous);
        flow.acks.push_back(Ack {
            sequence: delivery.sequence,
            sent: delivery.arrived,
            received,
            congested: delivery.congested,
        });
        let due = (flow.acks.len() == 1).then(|| flow.due())?;
        self.agenda.set(index, due.0);
        Some(due).filter(|time| self.before_stop(time))
    }
}

/// The options of a responsive source.
struct Options {
    flows: u16,
    rtts: RangeInclusive<u64>,
    head: Head,
    ecn: u8,
    rtp: bool,
    template: Offer,
    transfer: Option<u64>,
    off: Option<u64>,
}

impl Options {
    fn read(&mut self, model: &str, words: &[&str]) -> Result<Common, Error> {
        Common::read(model, words.to_vec(), |option, words| {
            let mut value = || value(words);
            match option {
                "flows" => self.flows = number(value()?, 1..=u16::MAX)?,
                "rtt" => self.rtts = range(value()?, round_trip)?,
                "dscp" => self.template.dscp = Some(units::dscp(value()?)?),
                "size" => {
                    let size = units::size(value()?)?.to_string();
                    self.template.length = number(&size, MIN_FRAME..=MAX_FRAME)?;
                }
                "rtp" if model == "prague" => (self.rtp, self.head) = (true, Head::udp()),
                "ecn" if model != "prague" => {
                    self.ecn = match &*value()?.to_ascii_lowercase() {
                        "none" => 0,
                        "ect0" => ECT0,
                        "ect1" => ECT1,
                        word => return Err(Error(format!("'{word}' is not none, ect0 or ect1"))),
                    }
                }
                "transfer" if model == "tcp" => self.transfer = Some(units::size(value()?)?),
                "off" if model == "tcp" => self.off = Some(units::time(value()?)?),
                _ => return Ok(false),
            }
            Ok(true)
        })
    }

    /// Flows whose round trips are spread evenly over the range, each starting within its first.
    fn senders<C: Control + 'static>(
        &self,
        common: Common,
        mut rng: Rng,
        control: impl Fn(Nanos, Rng) -> C,
    ) -> Box<dyn Source> {
        let (least, spread) = (self.rtts.start(), self.rtts.end() - self.rtts.start());
        let flows = (0..u64::from(self.flows)).map(|index| {
            let rtt = Nanos(least + spread * (2 * index + 1) / (2 * u64::from(self.flows)));
            let flow = Flow {
                control: control(rtt, rng.fork()),
                rtt,
                acks: VecDeque::new(),
            };
            (flow, common.start.0 + rng.u64(..rtt.0))
        });
        let (flows, starts): (_, Vec<_>) = flows.unzip();
        Box::new(Senders {
            agenda: starts.into_iter().collect(),
            common,
            template: self.template,
            head: self.head,
            video: self.rtp.then(|| Video::new(self.flows, rng.fork())),
            flows,
            rng,
        })
    }
}

/// Makes a `tcp`, `tfrc` or `prague` source from its options, and says how many flows it has. Its
/// random numbers depend on how many the sources before it have.
pub(crate) fn source(
    model: &str,
    words: &[&str],
    first_flow: u32,
    flows_before: u32,
    settings: &Settings<'_>,
) -> Result<(Box<dyn Source>, u16), Error> {
    let rtt = DEFAULT_RTT.0;
    let mut options = Options {
        flows: 1,
        rtts: rtt..=rtt,
        template: Offer {
            length: settings.mtu + Device::ETHERNET.header.0 as u32,
            dscp: Some(0),
            flow: first_flow,
            ..Offer::default()
        },
        head: match model {
            "tfrc" => Head::udp(),
            _ => Head::tcp(),
        },
        ecn: if model == "prague" { ECT1 } else { 0 },
        rtp: false,
        transfer: None,
        off: None,
    };
    let common = options.read(model, words)?;
    options.head.set_ecn(options.ecn);
    options.template.ecn_capable = options.ecn != 0;
    let size = options.template.length;
    fits(model, size, settings.mtu)?;
    if options.off.is_some() && options.transfer.is_none() {
        return Err(Error("tcp: off needs a transfer size".into()));
    }
    let transfers = options.transfer.map(|bytes| Transfers {
        packets: bytes as f64 / f64::from(size),
        pause: options.off.unwrap_or(0) as f64,
    });
    let rng = Rng::with_seed(settings.seed ^ (u64::from(flows_before) << 32)).fork();
    let source = match model {
        "tcp" => options.senders(common, rng, |rtt, rng| Tcp::new(rtt, transfers, rng)),
        "prague" => options.senders(common, rng, Tcp::scalable),
        _ => options.senders(common, rng, |rtt, _| Tfrc::new(rtt)),
    };
    Ok((source, options.flows))
}
