// SPDX-License-Identifier: GPL-2.0

//! Sends the schedule, and notes what becomes of each packet.
//!
//! The kernel timestamps each frame as it arrives, so frames can wait in the socket until there is
//! a gap in the schedule. One thread does both jobs, and sleeps whenever it can.

use crate::options::Options;
use crate::socket::{Receiver, Sender};
use crate::tcp::{Progress, Tally};
use crate::{frame, sys, Result};
use intime_traffic::{Merge, Packet};
use intime_uapi::dscp;
use std::time::{Duration, SystemTime};

const MILLISECOND: u64 = 1_000_000;
/// The kernel turns timestamps on in the background.
const SETTLE: u64 = 30 * MILLISECOND;
/// How often the socket is emptied.
const COLLECT_EVERY: u64 = 20 * MILLISECOND;
/// The most frames left in the socket for the sake of the schedule.
const MOST_WAITING: usize = 4096;
/// What is still missing after so much silence, besides the link's own time, is lost.
const SILENCE: u64 = 250 * MILLISECOND;
const AF42: u8 = 36;

/// What the sender takes a packet for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Class {
    /// Real-time, and within the contract if there is one.
    Conformant,
    /// Marked as real-time, but beyond the contract.
    Beyond,
    /// Marked as excess.
    Excess,
    BestEffort,
}

/// A packet that was sent. Its time is when that happened.
pub struct Record {
    pub packet: Packet,
    pub class: Class,
    pub arrival: Option<Arrival>,
}

#[derive(Clone, Copy)]
pub struct Arrival {
    /// When its last bit would have left the link.
    pub end: u64,
    /// Its place among all arrivals.
    pub order: usize,
    pub traffic_class: Option<u8>,
}

/// What became of a TCP source while rates were measured.
#[derive(Default)]
pub struct Transfer {
    /// The bytes that its packets took on the link.
    pub carried: u64,
    pub progress: Progress,
}

/// The outcome of a run. Times are nanoseconds from its start.
#[derive(Default)]
pub struct Log {
    pub records: Vec<Record>,
    /// One for each TCP source.
    pub transfers: Vec<Transfer>,
    pub received: usize,
    pub duplicates: usize,
    /// The longest frame that arrived.
    pub longest: usize,
    /// The furthest that sending fell behind the schedule.
    pub lag: u64,
}

struct Run<'a> {
    options: &'a Options,
    receiver: Receiver,
    /// Nanoseconds since 1970 at the start.
    start: u64,
    /// The stamp of the first packet, which differs between runs.
    first_stamp: u64,
    /// The port and the tally of each TCP source.
    tcp: Vec<(u16, Tally)>,
    log: Log,
}

/// Nanoseconds since 1970.
pub fn clock() -> u64 {
    (SystemTime::UNIX_EPOCH.elapsed()).map_or(0, |time| time.as_nanos() as u64)
}

pub fn sleep_until(time: u64) {
    if let Some(left) = time.checked_sub(clock()) {
        std::thread::sleep(Duration::from_nanos(left));
    }
}

impl Run<'_> {
    /// Empties the socket, unless the clock reaches `until` first, and says whether it did.
    fn collect(&mut self, until: u64) -> Result<bool> {
        while clock() < until {
            let Some(capture) = self.receiver.receive()? else {
                return Ok(true);
            };
            let log = &mut self.log;
            if capture.leaving != self.options.leaving {
                continue;
            }
            let port = frame::tcp_port(capture.frame);
            if let Some(index) = self.tcp.iter().position(|tcp| Some(tcp.0) == port) {
                let (options, len) = (self.options, capture.frame.len() as u32);
                let end = capture.time.saturating_sub(self.start) + options.link.time(len);
                if (options.warmup..options.duration).contains(&end) {
                    log.transfers[index].carried += options.link.cost(len);
                }
                continue;
            }
            let record = frame::stamp(capture.frame).and_then(|stamp| {
                log.records
                    .get_mut(stamp.wrapping_sub(self.first_stamp) as usize)
            });
            match record {
                None => {}
                Some(record) if record.arrival.is_some() => log.duplicates += 1,
                Some(record) => {
                    let time = (capture.time.checked_sub(self.start))
                        .filter(|&time| time >= record.packet.time)
                        .ok_or("a packet arrived before it was sent: the clock was set")?;
                    record.arrival = Some(Arrival {
                        end: time + self.options.link.time(record.packet.len),
                        order: log.received,
                        traffic_class: frame::traffic_class(capture.frame, capture.ethernet),
                    });
                    log.received += 1;
                    log.longest = log.longest.max(capture.frame.len());
                }
            }
        }
        Ok(false)
    }

    fn send_all(&mut self, sender: &Sender) -> Result<()> {
        let options = self.options;
        let mut bucket = options.contract.map(|contract| contract.bucket());
        let mut counts = vec![0usize; options.sources.len()];
        let (mut frame, mut wraps) = (Vec::new(), options.wraps.clone());
        let (mut collected_at, mut collected) = (0, 0);
        let sources = || options.sources.iter().zip(0..);
        let packets: Merge<_> = sources()
            .map(|(source, index)| source.packets(index, options.seed))
            .collect();
        let mut rtp: Vec<_> = sources()
            .map(|(source, index)| source.rtp(index, options.seed))
            .collect();
        for mut packet in packets.take_while(|packet| packet.time < options.duration) {
            let source = usize::from(packet.source);
            let segments = usize::from(options.wraps[source].segments);
            counts[source] += 1;
            if counts[source] % segments != 0 {
                continue;
            }
            let (due, sent) = (self.start + packet.time, self.log.records.len());
            let full = sent - collected > MOST_WAITING;
            if (full || packet.time > collected_at + COLLECT_EVERY)
                && self.collect(if full { u64::MAX } else { due })?
            {
                (collected_at, collected) = (packet.time, sent);
            }
            let header = rtp[source].as_mut().map(|rtp| rtp.header(&packet));
            sleep_until(due);

            // The contract is about when packets are sent, not when they were meant to be.
            let now = clock().saturating_sub(self.start);
            self.log.lag = self.log.lag.max(now.saturating_sub(packet.time));
            packet.time = now;
            let mut conforms = || {
                let cost = options.link.cost(packet.len) * segments as u64;
                bucket.as_mut().is_none_or(|bucket| bucket(now, cost))
            };
            let class = match 1 << packet.dscp {
                bit if dscp::EXCESS & bit != 0 => Class::Excess,
                bit if dscp::REALTIME & bit == 0 => Class::BestEffort,
                _ if conforms() => Class::Conformant,
                _ => Class::Beyond,
            };
            if class == Class::Beyond && options.premark {
                packet.dscp = AF42;
            }
            let stamp = self.first_stamp + sent as u64;
            let opening = header.as_ref().map_or(&[][..], |header| header);
            let wrap = &mut wraps[source];
            packet.len = wrap.build(&mut frame, &packet, opening, stamp);
            let mut outcome = sender.send(&frame);
            // Linux 6.1 takes a super-packet from a packet socket only if it is TCP.
            if outcome.is_err() && segments > 1 && !wrap.tcp {
                wrap.tcp = true;
                packet.len = wrap.build(&mut frame, &packet, opening, stamp);
                outcome = sender.send(&frame);
            }
            outcome
                .map_err(|why| format!("{}: sending {} bytes: {why}", options.from, packet.len))?;
            self.log.records.extend((0..segments).map(|_| Record {
                packet,
                class,
                arrival: None,
            }));
        }
        Ok(())
    }

    /// Lets TCP run to the end, and waits for the last keystrokes.
    fn finish_tcp(&mut self) -> Result<()> {
        let end = self.start + self.options.duration;
        let typing = |(_, tally): &(u16, Tally)| {
            let progress = tally.lock();
            progress.delays.len() < progress.typed
        };
        while clock() < end || (clock() < end + SILENCE && self.tcp.iter().any(typing)) {
            sleep_until(clock() + COLLECT_EVERY);
            self.collect(u64::MAX)?;
        }
        self.collect(u64::MAX)?;
        for (transfer, (_, tally)) in self.log.transfers.iter_mut().zip(&self.tcp) {
            transfer.progress = tally.lock().clone();
        }
        Ok(())
    }

    /// Waits for the queues to empty.
    fn linger(&mut self) -> Result<()> {
        let longest = self
            .log
            .records
            .iter()
            .map(|record| record.packet.len)
            .max();
        let usual = SILENCE + 2 * longest.map_or(0, |len| self.options.link.time(len));
        let patience = self.options.linger.unwrap_or(usual);
        let mut heard = clock();
        while self.log.received < self.log.records.len() && clock() < heard + patience {
            sleep_until(clock() + COLLECT_EVERY);
            let before = self.log.received;
            self.collect(u64::MAX)?;
            if self.log.received > before {
                heard = clock();
            }
        }
        Ok(())
    }
}

pub fn run(options: &Options) -> Result<Log> {
    let (sender, receiver) = (Sender::open(&options.from)?, Receiver::open(&options.to)?);
    let connections = (options.tcp.iter())
        .map(|tcp| (tcp.connect(&options.to)).map_err(|why| format!("{}: {why}", tcp.name).into()))
        .collect::<Result<Vec<_>>>()?;
    sys::be_punctual().map_err(|why| format!("real-time priority: {why}"))?;
    let mut run = Run {
        options,
        receiver,
        start: clock() + SETTLE,
        first_stamp: u64::from(std::process::id() | (0xa5 << 24)) << 32,
        tcp: Vec::new(),
        log: Log::default(),
    };
    for connections in connections {
        let (port, start) = (connections.port, run.start);
        let window = start + options.warmup..start + options.duration;
        run.tcp.push((port, connections.start(start, window)?));
        run.log.transfers.push(Transfer::default());
    }
    run.send_all(&sender)?;
    if !run.tcp.is_empty() {
        run.finish_tcp()?;
    }
    run.linger()?;
    match run.receiver.overflows()? {
        0 => Ok(run.log),
        lost => Err(format!("{}: {lost} frames overflowed our own socket", options.to).into()),
    }
}
