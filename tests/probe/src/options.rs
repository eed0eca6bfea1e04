// SPDX-License-Identifier: GPL-2.0

//! The command line.

use crate::contract::Contract;
use crate::frame::Wrap;
use crate::link::{Framing, Link};
use crate::tcp::Tcp;
use crate::Result;
use intime_traffic::{units, words, Sender, SECOND};

pub const HELP: &str = "\
usage: intime-probe --from [NETNS/]DEV --to [NETNS/]DEV [OPTION...] SOURCE...
       intime-probe tun NAME     holds a tun device open, and empties it
       intime-probe pppoe DEV    holds a PPPoE session on DEV open, as ppp0
       intime-probe cost DEV tcp|random|rtp|video DSCP
                                 prints the nanoseconds that sending such a packet takes
       intime-probe datagrams quic|rtp|tunnel NETNS/ADDRESS SEGMENTS COUNT
                                 sends super-packets from a UDP socket to one in NETNS, checks
                                 what arrives, and prints the nanoseconds that a kB takes

Sends each SOURCE (one argument each) and prints what arrived as JSON, with rates
in bytes per second and times in microseconds. A picture of a video is usable if
the last bit of its last packet arrives within 100 ms of the sending of its first.

  --leaving           measure packets as they leave the --to device
  --duration TIME     how long to send (1s)
  --warmup TIME       how long to wait before rates are measured (0)
  --measure TIME      how long to send after that, in place of --duration
  --linger TIME       how long a silence ends the wait for the last packets (250ms)
  --seed N            (1)
  --bandwidth RATE    a delay ends when the last bit would have left at this rate
  --overhead N, --mpu N, --atm, --ptm
                      what the link adds to an IP packet (14)
  --delay TIME        a packet that takes longer is late
  --rate RATE, --burst BYTES
                      the contract by which real-time packets are judged
  --premark           send real-time packets beyond the contract as AF42

Besides the options below, a source takes:
  wrap WORD,...  vlan (802.1Q), svlan (802.1ad), pppoe, ipv6, cut (an IP header one byte
                 short), notip (another EtherType), paged (non-linear; needs size 4096 or more),
                 tcp (its header alone: nothing is sent again)
  gso N          sends N packets at a time, as one super-packet: of TCP, if the kernel refuses UDP
  src ADDRESS, dst ADDRESS, sport PORT (the first flow's), dport PORT

A source may also be the kernel's own TCP, from NETNS to an ADDRESS of the --to side:
  tcp NETNS ADDRESS [flows N] [dscp DSCP] [name WORD]    uploads
  tcp NETNS ADDRESS typing TIME ...                      a keystroke every TIME

";

/// What to send, where, and how to judge it.
#[derive(Default)]
pub struct Options {
    pub from: String,
    pub to: String,
    pub leaving: bool,
    pub duration: u64,
    pub warmup: u64,
    pub linger: Option<u64>,
    pub seed: u64,
    pub link: Link,
    pub delay: Option<u64>,
    pub contract: Option<Contract>,
    pub premark: bool,
    pub sources: Vec<Sender>,
    /// One for each source.
    pub wraps: Vec<Wrap>,
    pub tcp: Vec<Tcp>,
}

impl Options {
    pub fn parse(arguments: &[&str]) -> Result<Options> {
        let mut options = Options {
            duration: SECOND,
            seed: 1,
            ..Options::default()
        };
        let (mut rate, mut burst, mut measure) = (None, None, None);
        let mut arguments = arguments.iter().copied();
        while let Some(argument) = arguments.next() {
            let mut value = || arguments.next().ok_or("a value is missing");
            let mut take = || -> Result<()> {
                match argument {
                    "--from" => options.from = value()?.into(),
                    "--to" => options.to = value()?.into(),
                    "--leaving" => options.leaving = true,
                    "--duration" => options.duration = units::time(value()?)?,
                    "--warmup" => options.warmup = units::time(value()?)?,
                    "--measure" => measure = Some(units::time(value()?)?),
                    "--linger" => options.linger = Some(units::time(value()?)?),
                    "--seed" => options.seed = value()?.parse()?,
                    "--bandwidth" => options.link.bandwidth = Some(units::rate(value()?)?),
                    "--overhead" => options.link.overhead = value()?.parse()?,
                    "--mpu" => options.link.mpu = value()?.parse()?,
                    "--atm" => options.link.framing = Framing::Atm,
                    "--ptm" => options.link.framing = Framing::Ptm,
                    "--delay" => options.delay = Some(units::time(value()?)?),
                    "--rate" => rate = Some(units::rate(value()?)?),
                    "--burst" => burst = Some(units::size(value()?)?),
                    "--premark" => options.premark = true,
                    _ if argument.starts_with('-') => return Err("unknown option".into()),
                    _ => options.add_source(argument)?,
                }
                Ok(())
            };
            take().map_err(|why| match argument.starts_with('-') {
                true => format!("{argument}: {why}").into(),
                false => why,
            })?;
        }
        options.contract = match (rate, burst) {
            (Some(rate), Some(burst)) => Some(Contract { rate, burst }),
            (None, None) if !options.premark => None,
            _ => return Err("a contract needs both --rate and --burst".into()),
        };
        options.duration = measure.map_or(options.duration, |time| options.warmup + time);
        let silent = options.sources.is_empty() && options.tcp.is_empty();
        if options.from.is_empty() || options.to.is_empty() || silent {
            return Err("--from, --to and a source are needed: see --help".into());
        }
        if options.warmup >= options.duration {
            return Err("--duration must be longer than --warmup".into());
        }
        Ok(options)
    }

    fn add_source(&mut self, text: &str) -> Result<()> {
        let words = words(text)?;
        if let ["tcp", rest @ ..] = &words[..] {
            self.tcp
                .push(Tcp::parse(rest).map_err(|why| format!("tcp: {why}"))?);
            return Ok(());
        }
        let mut wrap = Wrap::new(self.sources.len() as u16);
        let mut rest = Vec::new();
        let mut words = words.into_iter();
        while let Some(word) = words.next() {
            if Wrap::OPTIONS.contains(&word) && !matches!(rest[..], [.., "name"] | ["trace"]) {
                let value = words.next().unwrap_or_default();
                (wrap.set(word, value)).map_err(|why| format!("{word} '{value}': {why}"))?;
            } else {
                rest.push(word);
            }
        }
        let source = Sender::from_words(&rest)?;
        wrap.check(&source)?;
        self.sources.push(source);
        self.wraps.push(wrap);
        Ok(())
    }
}
