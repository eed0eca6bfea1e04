// SPDX-License-Identifier: GPL-2.0

//! The words that describe a source.

use crate::encoder::Encoder;
use crate::{units, Columns, Error, Model, Rtp, Sender, Sizes, Source, Trace};
use crate::{HEADERS, MAX_FRAME, MIN_FRAME};
use std::{path::Path, str::FromStr, sync::Arc};

/// The grammar, for a command's help.
pub const HELP: &str = "\
A source is a model followed by options, in tc's units:
  constant rate RATE                 evenly paced packets
  poisson rate RATE                  packets with exponential gaps
  onoff rate RATE [on TIME] [off TIME]
                                     flows that talk and pause (means: 352ms, 650ms)
  mpeg [fps N]                       a model of video, 615kbit a flow (30 pictures a second)
  encoder rate RATE [fps N] [key TIME] [keysize N]
                                     a model of a video call: RATE of pictures a flow (30 a
                                     second), with a key picture of N mean ones (4.5)
                                     every TIME (4s)
  trace FILE [fps N] [once] [bytes|bits COLUMN] [seconds|milliseconds|microseconds COLUMN]
                                     recorded video, looped: ffprobe's output, or a table of
                                     the pictures' sizes and perhaps times (else 25 a second).
                                     COLUMN is a number or a heading, and is seldom needed
Options:
  flows N        flows that share RATE, or copies of a video at random offsets (1)
  size N[-M]     frame length, or a uniform range; pictures are cut to it (1514)
  rtp            the packets are RTP; pictures are cut to 1200 bytes of payload (size 1254)
  mean N         makes the range of lengths exponential, with this mean
  dscp DSCP      a name or a number (0)
  ecn WORD       none, ect0, ect1 or ce (none)
  start TIME, stop TIME
  access RATE    a link that the packets cross one by one before they arrive
  name WORD      what to call the source in the report
";

const MODELS: &str = "constant, poisson, onoff, mpeg, encoder or trace";
/// The longest frame on Ethernet, and the longest that a call's pictures are usually cut to.
const FULL_FRAME: u32 = 1514;
const RTP_FRAME: u32 = HEADERS + Rtp::HEADER as u32 + 1200;
/// Talk spurts and pauses in telephone speech, in nanoseconds.
const SPEECH: (u64, u64) = (352_000_000, 650_000_000);

/// Splits a description at white space. Quotes keep a file name with spaces together.
pub fn words(text: &str) -> Result<Vec<&str>, Error> {
    let mut words = Vec::new();
    let mut rest = text.trim_start();
    while let Some(first) = rest.chars().next() {
        let (word, after) = match first {
            '"' | '\'' => rest[1..]
                .split_once(first)
                .ok_or_else(|| Error(format!("the quote in {rest} is not closed")))?,
            _ => rest.split_once(char::is_whitespace).unwrap_or((rest, "")),
        };
        words.push(word);
        rest = after.trim_start();
    }
    Ok(words)
}

fn within<T>(text: &str, least: T, most: T) -> Result<T, Error>
where
    T: FromStr + PartialOrd + std::fmt::Display,
{
    match text.parse() {
        Ok(value) if least <= value && value <= most => Ok(value),
        _ => Err(Error(format!("'{text}' is not from {least} to {most}"))),
    }
}

fn length(text: &str) -> Result<u32, Error> {
    within(&units::size(text)?.to_string(), MIN_FRAME, MAX_FRAME)
}

fn spell(text: &str) -> Result<u64, Error> {
    match units::time(text)? {
        ..1000 => Err(Error(format!("'{text}' is less than 1us"))),
        time => Ok(time),
    }
}

fn ecn(text: &str) -> Result<u8, Error> {
    (["none", "ect1", "ect0", "ce"].into_iter().zip(0..))
        .find_map(|(word, bits)| word.eq_ignore_ascii_case(text).then_some(bits))
        .ok_or_else(|| Error(format!("'{text}' is not none, ect0, ect1 or ce")))
}

impl Sender {
    /// Reads a description that is already split into words, and the trace that it names.
    pub fn from_words(words: &[&str]) -> Result<Sender, Error> {
        let mut words = words.iter().copied();
        let name = words.next().unwrap_or_default();
        let model = match name {
            "constant" => Model::Constant(0),
            "poisson" => Model::Poisson(0),
            "onoff" => Model::OnOff {
                rate: 0,
                on: SPEECH.0,
                off: SPEECH.1,
            },
            // A trace is read when its options are known.
            "mpeg" | "encoder" | "trace" => Model::Mpeg,
            _ => return Err(Error(format!("'{name}' is not a model: use {MODELS}"))),
        };
        let source = Source {
            name: name.into(),
            model,
            sizes: Sizes {
                least: FULL_FRAME,
                most: FULL_FRAME,
                mean: None,
            },
            flows: 1,
            dscp: 0,
            ecn: 0,
            start: 0,
            stop: None,
            access: None,
            fps: None,
            once: false,
        };
        let mut sender = Sender::from(source);
        sender.encoder = (name == "encoder").then(Encoder::default);
        let path = (name == "trace").then(|| words.next().ok_or("trace needs a file"));
        let path = path.transpose().map_err(|why| Error(why.into()))?;
        let (mut sized, mut columns) = (false, Columns::default());
        while let Some(option) = words.next() {
            sized |= option == "size";
            let mut value = || words.next().ok_or(Error("a value is missing".into()));
            match (option, path) {
                ("once", Some(_)) => {
                    sender.source.once = true;
                    Ok(())
                }
                (_, Some(_)) if Columns::is_unit(option) => {
                    value().and_then(|column| columns.set(option, column))
                }
                _ => sender.set(option, value),
            }
            .map_err(|why| Error(format!("{name}: {option}: {why}")))?;
        }
        if let Some(path) = path {
            let trace = Trace::open_with(Path::new(path), &columns)?;
            if trace.is_timed() && sender.source.fps.is_some() {
                let why = "this trace has its own times; 'bytes COLUMN' reads only its sizes";
                return Err(Error(format!("trace: fps: {why}")));
            }
            sender.source.model = Model::Trace(Arc::new(trace));
        }
        if sender.rtp && sender.source.is_video() && !sized {
            let sizes = &mut sender.source.sizes;
            (sizes.least, sizes.most) = (RTP_FRAME, RTP_FRAME);
        }
        match sender.fault() {
            Some(why) => Err(Error(format!("{name}: {why}"))),
            None => Ok(sender),
        }
    }

    fn set<'a>(
        &mut self,
        option: &str,
        value: impl FnOnce() -> Result<&'a str, Error>,
    ) -> Result<(), Error> {
        match (option, &mut self.encoder) {
            ("rtp", _) => self.rtp = true,
            ("rate", Some(encoder)) => encoder.rate = units::rate(value()?)?,
            ("key", Some(encoder)) => encoder.key = units::time(value()?)?,
            ("keysize", Some(encoder)) => encoder.key_size = within(value()?, 1.0, 100.0)?,
            _ => self.source.set(option, value)?,
        }
        Ok(())
    }

    /// What is wrong with the options when taken together.
    fn fault(&self) -> Option<String> {
        match self.encoder {
            Some(Encoder { rate: 0, .. }) => Some("a rate is needed, such as 'rate 2mbit'".into()),
            Some(encoder) if encoder.group(self.period()) < encoder.shortest_group() => {
                Some(format!(
                    "key must be the time of {} pictures or more",
                    encoder.shortest_group()
                ))
            }
            _ => self.source.fault().map(String::from),
        }
    }
}

impl Source {
    /// Reads a description that is already split into words, and the trace that it names.
    pub fn from_words(words: &[&str]) -> Result<Source, Error> {
        match Sender::from_words(words)? {
            Sender {
                source,
                encoder: None,
                rtp: false,
            } => Ok(source),
            _ => Err(Error(
                "encoder and rtp describe a Sender, not a Source".into(),
            )),
        }
    }

    fn set<'a>(
        &mut self,
        option: &str,
        value: impl FnOnce() -> Result<&'a str, Error>,
    ) -> Result<(), Error> {
        use Model::*;
        let video = self.is_video();
        match (option, &mut self.model) {
            ("rate", Constant(rate) | Poisson(rate) | OnOff { rate, .. }) => {
                *rate = units::rate(value()?)?;
            }
            ("on", OnOff { on, .. }) => *on = spell(value()?)?,
            ("off", OnOff { off, .. }) => *off = spell(value()?)?,
            ("fps", _) if video => self.fps = Some(within(value()?, 0.01, 10_000.0)?),
            ("mean", _) if !video => self.sizes.mean = Some(length(value()?)?),
            ("size", _) => {
                let text = value()?;
                let (least, most) = text.split_once('-').unwrap_or((text, text));
                (self.sizes.least, self.sizes.most) = (length(least)?, length(most)?);
            }
            ("flows" | "copies", _) => self.flows = within(value()?, 1, u16::MAX)?,
            ("dscp", _) => self.dscp = units::dscp(value()?)?,
            ("ecn", _) => self.ecn = ecn(value()?)?,
            ("start", _) => self.start = units::time(value()?)?,
            ("stop", _) => self.stop = Some(units::time(value()?)?),
            ("access", _) => self.access = Some(units::rate(value()?)?),
            ("name", _) => self.name = value()?.into(),
            _ => return Err(Error("not an option of this model".into())),
        }
        Ok(())
    }

    /// What is wrong with the options when taken together.
    fn fault(&self) -> Option<&'static str> {
        use Model::*;
        let Sizes { least, most, mean } = self.sizes;
        if matches!(self.model, Constant(0) | Poisson(0) | OnOff { rate: 0, .. }) {
            Some("a rate is needed, such as 'rate 10mbit'")
        } else if least > most {
            Some("size must name the shorter length first")
        } else if self.is_video() && least != most {
            Some("pictures are cut to one size, not to a range")
        } else if mean.is_some_and(|mean| mean <= least || mean >= most) {
            Some("mean must lie inside a range of sizes, as in 'size 64-1514 mean 370'")
        } else if self.stop.is_some_and(|stop| stop <= self.start) {
            Some("stop must be later than start")
        } else {
            None
        }
    }
}

impl FromStr for Sender {
    type Err = Error;

    fn from_str(text: &str) -> Result<Sender, Error> {
        Sender::from_words(&words(text)?)
    }
}

impl FromStr for Source {
    type Err = Error;

    fn from_str(text: &str) -> Result<Source, Error> {
        Source::from_words(&words(text)?)
    }
}
