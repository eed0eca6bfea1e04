// SPDX-License-Identifier: GPL-2.0

//! Replays a packet capture.

mod copies;
mod dissect;
mod file;
mod filter;

use crate::grammar::{value, Common};
use crate::source::{End, Offer, Step};
use crate::{Error, Head, Source};
use copies::Copies;
use dissect::{Flow, Seen};
use file::Records;
use filter::Filter;
use intime_sched::Nanos;
use intime_traffic::{units, SECOND};
use intime_uapi::{text::Shown, Type};
use std::collections::HashMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::{io::Read, ops::RangeInclusive};

/// The steps of a file's clock that are taken at their word, in nanoseconds. Packets from different
/// CPUs are often written slightly out of order. A step beyond these means that the clock was set
/// or that files were joined, and other sources would have to fill what may be months.
const STEPS: RangeInclusive<i128> = -(SECOND as i128)..=60 * SECOND as i128;

/// A code point for the packets that a filter picks.
struct Rule {
    dscp: u8,
    filter: Filter,
    used: bool,
}

/// The packet that is being played.
struct Pending {
    time: Nanos,
    offer: Offer,
    /// The longest frame of its kind that the device takes.
    most: u32,
    /// The headers that each segment repeats.
    headers: u32,
    head: Option<Head>,
}

/// A pcap or pcapng file, perhaps packed by gzip, as a source. It is read as it is played.
pub struct Capture {
    path: String,
    common: Common,
    mtu: u32,
    only: Filter,
    rules: Vec<Rule>,
    records: Records,
    copies: Copies,
    pending: Option<Pending>,
    /// The head of the packet that was played last.
    head: Option<Head>,
    /// The numbers of the flows so far. It is emptied when the numbers run out.
    flows: HashMap<Option<Flow>, u32>,
    /// The latest time in the file so far, and how far into the replay that is.
    clock: Option<(i128, Nanos)>,
    picked: u64,
    split: u64,
    jumps: u64,
}

impl Capture {
    /// Reads the header of `input`, and the [words](crate::HELP) that follow the file's name.
    /// `path` is for messages.
    pub fn new(
        path: &str,
        input: impl Read + Send + 'static,
        options: &[&str],
        mtu: u32,
    ) -> Result<Self, Error> {
        let (mut only, mut rules) = (Filter::default(), Vec::new());
        let common = Common::read("capture", options.to_vec(), |option, words| {
            match option {
                "only" => only.read(words)?,
                "dscp" => {
                    let (dscp, mut filter) = (units::dscp(value(words)?)?, Filter::default());
                    if words.next_if_eq(&"if").is_some() {
                        filter.read(words)?;
                    }
                    let used = false;
                    rules.push(Rule { dscp, filter, used });
                }
                _ => return Ok(false),
            }
            Ok(true)
        })?;
        let mut capture = Self {
            path: path.into(),
            common,
            mtu,
            only,
            rules,
            records: Records::new(input).map_err(|why| Error(format!("{path}: {why}")))?,
            copies: Copies::default(),
            pending: None,
            head: None,
            flows: HashMap::new(),
            clock: None,
            picked: 0,
            split: 0,
            jumps: 0,
        };
        capture.advance()?;
        Ok(capture)
    }

    /// Makes the next packet that is to be played the pending one.
    fn advance(&mut self) -> Result<(), Error> {
        let next = self.read();
        self.pending = next.map_err(|why| Error(format!("{}: {why}", self.path)))?;
        Ok(())
    }

    fn read(&mut self) -> Result<Option<Pending>, String> {
        while let Some((stamp, seen)) = self.records.next()? {
            let time = self.common.start + self.elapsed(stamp);
            if self.common.stop.is_some_and(|stop| time >= stop) {
                break;
            }
            // Copies differ by NAT, so the first that is picked is the one to play.
            if self.only.picks(seen.flow.as_ref()) && !self.copies.has(time, &seen) {
                return Ok(Some(self.prepare(time, &seen)));
            }
        }
        Ok(None)
    }

    /// The time since the file's first packet, which never goes back.
    fn elapsed(&mut self, stamp: i128) -> Nanos {
        let (latest, elapsed) = self.clock.get_or_insert((stamp, Nanos::ZERO));
        let step = stamp - *latest;
        if !STEPS.contains(&step) {
            *latest = stamp;
            self.jumps += 1;
        } else if step > 0 {
            *latest = stamp;
            *elapsed += Nanos(step as u64);
        }
        *elapsed
    }

    fn prepare(&mut self, time: Nanos, seen: &Seen) -> Pending {
        let mut dscp = seen.dscp;
        let picks = |rule: &&mut Rule| seen.dscp.is_some() && rule.filter.picks(seen.flow.as_ref());
        if let Some(rule) = self.rules.iter_mut().find(picks) {
            (dscp, rule.used) = (Some(rule.dscp), true);
        }
        let flow = self.number(seen.flow);
        let most = seen.link_header + self.mtu;
        self.picked += 1;
        self.split += u64::from(seen.length > most);
        Pending {
            time,
            offer: Offer {
                length: seen.length,
                dscp,
                ecn_capable: seen.ecn_capable,
                flow,
                ..Offer::default()
            },
            most,
            headers: seen.link_header + seen.headers.min(self.mtu / 2),
            head: seen.head,
        }
    }

    /// A flow's number. Its upper half stands for its sender, and is above those of the models.
    fn number(&mut self, flow: Option<Flow>) -> u32 {
        if self.flows.len() > usize::from(u16::MAX) {
            self.flows.clear();
        }
        let count = self.flows.len() as u32;
        *self.flows.entry(flow).or_insert_with(|| {
            // Two captures of one call are two flows.
            let sender = flow.map(|flow| flow.addresses[0]);
            let hasher = BuildHasherDefault::<DefaultHasher>::default();
            let hash = hasher.hash_one((sender, &self.common.name, self.common.start.0));
            (hash as u32 | (1 << 31)) ^ count
        })
    }
}

impl Source for Capture {
    fn name(&self) -> &str {
        &self.common.name
    }

    fn end(&self) -> End {
        End::Unknown
    }

    /// A packet above the MTU was captured before segmentation or after GRO, and is split.
    fn poll(&mut self, now: Nanos) -> Result<Step, Error> {
        let mut offer = None;
        if let Some(pending) = self.pending.as_mut().filter(|pending| pending.time <= now) {
            self.head = pending.head;
            let length = pending.offer.length.min(pending.most);
            offer = Some(Offer {
                length,
                ..pending.offer
            });
            match pending.offer.length - length {
                0 => self.advance()?,
                rest => pending.offer.length = pending.headers + rest,
            }
        }
        let next = self.pending.as_ref().map(|pending| pending.time);
        Ok(Step { offer, next })
    }

    fn head(&self) -> Option<&Head> {
        self.head.as_ref()
    }

    fn notes(&self) -> Vec<String> {
        let mut notes = Vec::new();
        let (packets, copies) = (self.records.packets(), self.copies.found);
        if self.records.is_cut() {
            notes.push(format!(
                "warning: the file is cut off after packet {packets}, and was played up to there"
            ));
        }
        if copies != 0 {
            notes.push(format!(
                "packets seen on several interfaces were played once; copies left out: {copies}"
            ));
        }
        if self.picked == 0 {
            notes.push(format!("none of its {packets} packets was picked"));
        }
        for rule in self.rules.iter().filter(|rule| !rule.used) {
            let dscp = Shown(Type::Dscp, rule.dscp.into());
            notes.push(format!("no packet was given {dscp}"));
        }
        if self.split != 0 {
            notes.push(format!("packets split to fit the MTU: {}", self.split));
        }
        if self.jumps != 0 {
            let jumps = self.jumps;
            notes.push(format!("jumps of its clock, played as no gap: {jumps}"));
        }
        let named = notes.iter().map(|note| format!("{}: {note}", self.path));
        named.collect()
    }
}
