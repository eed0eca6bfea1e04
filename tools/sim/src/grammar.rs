// SPDX-License-Identifier: GPL-2.0

//! The words that describe sources: the guest's, and those that only the simulator has.

#[cfg(feature = "call")]
use crate::call::source as call;
use crate::source::OpenLoop;
use crate::{reserved, responsive, Capture, Error, Settings, Source};
use intime_sched::{Device, Nanos};
use intime_traffic::{units, SECOND};
use std::{fmt::Display, fs::File, io, iter::Peekable, ops::RangeInclusive, str::FromStr, vec};

/// What the simulator adds to [`intime_traffic::HELP`].
pub const HELP: &str = "\
Sources that respond to loss (they take flows, size N, dscp, start, stop and name too):
  tcp [rtt TIME[-TIME]] [ecn ect0] [transfer SIZE [off TIME]]
                                     Reno with selective acknowledgements (40ms; endless, or
                                     transfers and pauses with Pareto lengths of these means)
  tfrc [rtt TIME[-TIME]] [ecn ect0]  TCP-friendly rate control
  prague [rtt TIME[-TIME]] [rtp]     a paced L4S sender: ECT(1), with DCTCP's answer to marks.
                                     It is TCP, or with 'rtp' a call's video
A call that adapts as a browser's does (it takes dscp, start, stop and name too):
  call [rate RATE] [rtt TIME] [host NAME]
                                     WebRTC, with voice and up to RATE of pictures on one port
                                     (2500kbit, 40ms), from the host of the earlier source NAME
Recorded packets (they take start, stop and name too):
  capture FILE [only MATCH] [dscp DSCP [if MATCH]]...
                                     pcap or pcapng, gzipped or not, or - for standard input;
                                     'only' picks packets, and the first 'dscp' that matches
                                     re-marks them
  MATCH is any of these, which must all hold: tcp, udp, proto N, src NET, dst NET, host NET,
  sport N[-M], dport N[-M], port N[-M]
Any source may end with a reservation of its own in adq, in the words of 'tc class add':
  reserve rate RATE [burst BYTES]
";

const MODELS: [&str; 11] = [
    "constant", "poisson", "onoff", "mpeg", "encoder", "trace", "tcp", "tfrc", "prague", "call",
    "capture",
];

/// The words of a description that are yet to be read.
pub(crate) type Words<'a> = Peekable<vec::IntoIter<&'a str>>;

/// The value that follows an option.
pub(crate) fn value<'a>(words: &mut Words<'a>) -> Result<&'a str, Error> {
    words.next().ok_or(Error("a value is missing".into()))
}

/// A number within `limits`.
pub(crate) fn number<T>(text: &str, limits: RangeInclusive<T>) -> Result<T, Error>
where
    T: FromStr + PartialOrd + Display,
{
    let (least, most) = (limits.start(), limits.end());
    let number = text.parse().ok().filter(|number| limits.contains(number));
    number.ok_or_else(|| Error(format!("'{text}' is not from {least} to {most}")))
}

/// One value, or two with a dash between them.
pub(crate) fn range<T: PartialOrd>(
    text: &str,
    parse: impl Fn(&str) -> Result<T, Error>,
) -> Result<RangeInclusive<T>, Error> {
    let (least, most) = text.split_once('-').unwrap_or((text, text));
    let range = Some(parse(least)?..=parse(most)?).filter(|range| !range.is_empty());
    range.ok_or_else(|| Error(format!("'{text}' must name the lower end first")))
}

/// A path's round trip, in nanoseconds.
pub(crate) fn round_trip(text: &str) -> Result<u64, Error> {
    let rtt = Some(units::time(text)?).filter(|rtt| (10_000..=10 * SECOND).contains(rtt));
    rtt.ok_or_else(|| Error(format!("'{text}' is not from 10us to 10s")))
}

/// The options that every source has.
#[derive(Clone, Debug)]
pub(crate) struct Common {
    pub(crate) name: String,
    pub(crate) start: Nanos,
    pub(crate) stop: Option<Nanos>,
}

impl Common {
    /// Reads all options. `own` takes those of the model, and says whether it knew the option.
    pub(crate) fn read<'a>(
        model: &str,
        words: Vec<&'a str>,
        mut own: impl FnMut(&str, &mut Words<'a>) -> Result<bool, Error>,
    ) -> Result<Self, Error> {
        let mut common = Self {
            name: model.into(),
            start: Nanos::ZERO,
            stop: None,
        };
        let words = &mut words.into_iter().peekable();
        while let Some(option) = words.next() {
            let mut set = || {
                match option {
                    "name" => common.name = value(words)?.into(),
                    "start" => common.start = Nanos(units::time(value(words)?)?),
                    "stop" => common.stop = Some(Nanos(units::time(value(words)?)?)),
                    _ if own(option, words)? => {}
                    _ => return Err(Error("not an option of this model".into())),
                }
                Ok(())
            };
            set().map_err(|why| Error(format!("{model}: {option}: {why}")))?;
        }
        match common.stop {
            Some(stop) if stop <= common.start => {
                Err(Error(format!("{model}: stop must be later than start")))
            }
            _ => Ok(common),
        }
    }
}

/// Refuses frames that the device would not take.
pub(crate) fn fits(model: &str, size: u32, mtu: u32) -> Result<(), Error> {
    let most = u64::from(mtu) + Device::ETHERNET.header.0;
    if u64::from(size) > most {
        let fault = format!("size {size} is over the {most} that an MTU of {mtu} allows");
        return Err(Error(format!("{model}: {fault}")));
    }
    Ok(())
}

#[cfg(not(feature = "call"))]
fn call(
    _: &[&str],
    _: &mut u32,
    _: u32,
    _: &[(String, u32)],
    _: &Settings<'_>,
) -> Result<Box<dyn Source>, Error> {
    Err(Error(
        "call: this program was built without the feature 'call'".into(),
    ))
}

/// Makes the sources that `descriptions` describe, and opens their files. The models that the guest
/// has too give the packets that they give there, in the same order and with the same seed.
pub fn sources(
    descriptions: &[impl AsRef<str>],
    settings: &Settings<'_>,
) -> Result<Vec<Box<dyn Source>>, Error> {
    let mut sources: Vec<Box<dyn Source>> = Vec::new();
    let mut flows_before = 0u32;
    // The name of each model so far, and the first flow of its host.
    let mut hosts: Vec<(String, u32)> = Vec::new();
    for (index, description) in descriptions.iter().enumerate() {
        let index = u16::try_from(index).map_err(|_| Error("too many sources".into()))?;
        // Each model is a host of its own, unless it names another's.
        let mut first_flow = u32::from(index) << 16;
        let words = intime_traffic::words(description.as_ref())?;
        let (words, reservation) = reserved::split(&words);
        let source: Box<dyn Source> = match *words {
            ["capture"] => return Err(Error("capture needs a file".into())),
            ["capture", "-", ref options @ ..] => Box::new(Capture::new(
                "standard input",
                io::stdin(),
                options,
                settings.mtu,
            )?),
            ["capture", path, ref options @ ..] => {
                let file = File::open(path).map_err(|why| Error(format!("{path}: {why}")))?;
                Box::new(Capture::new(path, file, options, settings.mtu)?)
            }
            [model @ ("tcp" | "tfrc" | "prague"), ref options @ ..] => {
                let (source, flows) =
                    responsive::source(model, options, first_flow, flows_before, settings)?;
                flows_before += u32::from(flows);
                source
            }
            ["call", ref options @ ..] => {
                // Models number their flows upwards, and so a host's calls are numbered downwards.
                let flow = u32::from(u16::MAX - index);
                call(options, &mut first_flow, flow, &hosts, settings)?
            }
            [model, ..] if MODELS.contains(&model) => {
                let sender = intime_traffic::Sender::from_words(words)?;
                fits(model, sender.source().sizes.most, settings.mtu)?;
                flows_before += u32::from(sender.source().flows);
                let packets = sender.packets(index, settings.seed);
                let source = OpenLoop::new(sender.source(), packets, first_flow);
                Box::new(source.with_rtp(sender.rtp(index, settings.seed)))
            }
            _ => {
                let (word, models) = (words.first().unwrap_or(&""), MODELS.join(", "));
                return Err(Error(format!(
                    "'{word}' is not a source: use one of {models}"
                )));
            }
        };
        if words.first() != Some(&"capture") {
            hosts.push((source.name().into(), first_flow));
        }
        sources.push(match reservation {
            Some(words) => reserved::reserve(source, &words.join(" "))?,
            None => source,
        });
    }
    Ok(sources)
}
