// SPDX-License-Identifier: GPL-2.0

//! The figures of a run, in bytes per second and microseconds as in `tc -j`.

use crate::options::Options;
use crate::run::{Arrival, Class, Log, Record, Transfer};
use crate::tcp::{Tcp, KEYSTROKE_FRAME};
use intime_traffic::{Picture, SECOND};
use serde_json::{json, Value};
use std::collections::BTreeMap;

/// A picture that takes longer, in nanoseconds, is of no use in a call.
const USABLE: u64 = 100_000_000;

/// Among which packets the order of arrival matters.
#[derive(Clone, Copy)]
enum Order {
    All,
    InFlow,
}

fn micros(time: u64) -> f64 {
    time as f64 / 1000.0
}

fn delays(mut delays: Vec<u64>) -> Value {
    delays.sort_unstable();
    let Some(&max) = delays.last() else {
        return Value::Null;
    };
    let percentile = |percent: usize| micros(delays[(delays.len() * percent).div_ceil(100) - 1]);
    json!({
        "min": micros(delays[0]),
        "mean": micros(delays.iter().sum::<u64>() / delays.len() as u64),
        "p50": percentile(50),
        "p90": percentile(90),
        "p99": percentile(99),
        "max": micros(max),
    })
}

struct Judge<'a> {
    options: &'a Options,
    log: &'a Log,
}

impl Judge<'_> {
    fn cost(&self, record: &Record) -> u64 {
        self.options.link.cost(record.packet.len)
    }

    fn on_time(&self, record: &Record) -> bool {
        let deadline = (record.packet.time).saturating_add(self.options.delay.unwrap_or(u64::MAX));
        record
            .arrival
            .is_some_and(|arrival| arrival.end <= deadline)
    }

    /// The record's cost if `time` lies in the window over which rates are measured.
    fn counted(&self, record: &Record, time: u64) -> u64 {
        let window = self.options.warmup..self.options.duration;
        u64::from(window.contains(&time)) * self.cost(record)
    }

    fn rate(&self, bytes: u64) -> f64 {
        let window = self.options.duration - self.options.warmup;
        (bytes as f64 * SECOND as f64 / window as f64).round()
    }

    /// The figures of the packets that `chosen` picks.
    fn tally(&self, order: Order, chosen: impl Fn(&Record) -> bool) -> Value {
        let (mut sent, mut late, mut reordered) = (0, 0, 0);
        let (mut offered, mut carried, mut timely, mut bytes) = (0, 0, 0, 0);
        let (mut waits, mut classes) = (Vec::new(), [0usize; 256]);
        // Going backwards, the earliest arrival of any packet that was sent later.
        let mut earliest = BTreeMap::new();
        for record in self
            .log
            .records
            .iter()
            .rev()
            .filter(|record| chosen(record))
        {
            let packet = &record.packet;
            sent += 1;
            offered += self.counted(record, packet.time);
            let Some(arrival) = record.arrival else {
                continue;
            };
            let group = matches!(order, Order::InFlow).then_some((packet.source, packet.flow));
            let earliest = earliest.entry(group).or_insert(usize::MAX);
            let (overtaken, on_time) = (*earliest < arrival.order, self.on_time(record));
            *earliest = arrival.order.min(*earliest);
            reordered += usize::from(overtaken);
            late += usize::from(!on_time);
            bytes += u64::from(packet.len);
            carried += self.counted(record, arrival.end);
            if on_time && !overtaken {
                timely += self.counted(record, arrival.end);
            }
            waits.push(arrival.end - packet.time);
            if let Some(class) = arrival.traffic_class {
                classes[usize::from(class)] += 1;
            }
        }
        let dscp: BTreeMap<_, usize> = (classes.chunks(4).map(|ecn| ecn.iter().sum()).enumerate())
            .filter(|&(_, count)| count > 0)
            .collect();
        let ecn = |bits: usize| classes[bits..].iter().step_by(4).sum::<usize>();
        json!({
            "sent": sent,
            "received": waits.len(),
            "lost": sent - waits.len(),
            "loss": (sent > 0).then(|| 1.0 - waits.len() as f64 / sent as f64),
            "late": late,
            "reordered": reordered,
            "bytes": bytes,
            "offered": self.rate(offered),
            "rate": self.rate(carried),
            "timely_rate": self.rate(timely),
            "dscp": dscp,
            "ecn": { "none": ecn(0), "ect1": ecn(1), "ect0": ecn(2), "ce": ecn(3) },
            "delay": delays(waits),
        })
    }

    fn arrivals(&self) -> impl Iterator<Item = (&Record, Arrival)> {
        (self.log.records.iter()).filter_map(|record| Some((record, record.arrival?)))
    }

    fn source(&self, index: usize) -> Value {
        let source = self.options.sources[index].source();
        let own = |record: &Record| usize::from(record.packet.source) == index;
        let mut flows = vec![0; source.flows.into()];
        for (record, arrival) in self.arrivals().filter(|(record, _)| own(record)) {
            flows[usize::from(record.packet.flow)] += self.counted(record, arrival.end);
        }
        let mut figures = self.tally(Order::InFlow, own);
        figures["name"] = source.name.as_str().into();
        figures["flow_rates"] = flows.into_iter().map(|bytes| self.rate(bytes)).collect();
        if source.is_video() {
            figures["pictures"] = self.pictures(own);
        }
        figures
    }

    /// How the pictures fared that were begun after the warm-up, and sent to their end. A
    /// picture's delay runs from the sending of its first packet to the arrival of its last bit.
    fn pictures(&self, chosen: impl Fn(&Record) -> bool) -> Value {
        let mut pictures = BTreeMap::<_, Vec<&Record>>::new();
        for record in self.log.records.iter().filter(|record| chosen(record)) {
            if let Some(Picture { number, packets }) = record.packet.picture {
                let key = (record.packet.flow, number, packets as usize);
                pictures.entry(key).or_default().push(record);
            }
        }
        pictures.retain(|&(.., packets), sent| {
            sent.len() == packets && sent[0].packet.time >= self.options.warmup
        });
        let delay = |sent: &Vec<&Record>| {
            let end = (sent.iter()).try_fold(0, |end, record| Some(record.arrival?.end.max(end)));
            Some(end? - sent[0].packet.time)
        };
        let whole: Vec<u64> = pictures.values().filter_map(delay).collect();
        let usable = whole.iter().filter(|&&delay| delay <= USABLE).count();
        let absent = |sent: &&Vec<&Record>| sent.iter().all(|record| record.arrival.is_none());
        let absent = pictures.values().filter(absent).count();
        json!({
            "sent": pictures.len(),
            "whole": whole.len(),
            "broken": pictures.len() - whole.len() - absent,
            "absent": absent,
            "usable": (!pictures.is_empty()).then(|| usable as f64 / pictures.len() as f64),
            "delay": delays(whole),
        })
    }

    /// A TCP source: what it took of the link, and what its applications saw.
    fn transfer(&self, tcp: &Tcp, transfer: &Transfer) -> Value {
        let progress = &transfer.progress;
        let mut figures = json!({ "name": tcp.name, "rate": self.rate(transfer.carried) });
        if tcp.typing.is_none() {
            figures["goodput"] = self.rate(progress.bytes).into();
            return figures;
        }
        let last_bit = self.options.link.time(KEYSTROKE_FRAME);
        figures["sent"] = progress.typed.into();
        figures["received"] = progress.delays.len().into();
        figures["delay"] = delays(
            progress
                .delays
                .iter()
                .map(|delay| delay + last_bit)
                .collect(),
        );
        figures
    }

    /// How the packets within the contract fared.
    fn contract(&self) -> Option<Value> {
        let contract = self.options.contract?;
        let of = |classes: &'static [Class]| {
            (self.log.records.iter()).filter(move |record| classes.contains(&record.class))
        };
        let conformant = || of(&[Class::Conformant]);
        let missed = match self.options.premark {
            true => conformant().filter(|record| !self.on_time(record)).count(),
            false => contract.missed(
                of(&[Class::Conformant, Class::Beyond])
                    .map(|record| (record.packet.time, self.cost(record), self.on_time(record))),
            ),
        };
        let bytes = conformant().map(|record| self.counted(record, record.packet.time));
        Some(json!({
            "packets": conformant().count(),
            "rate": self.rate(bytes.sum()),
            "missed": missed,
        }))
    }

    /// The rate from one last bit to another, which a short window does not round.
    fn pace(&self) -> Option<f64> {
        let within = || (self.arrivals()).filter(|(record, at)| self.counted(record, at.end) > 0);
        let (first, begin) = within().min_by_key(|(_, at)| at.end)?;
        let span = within().map(|(_, at)| at.end - begin.end).max()?;
        let bytes = within().map(|(record, _)| self.cost(record)).sum::<u64>() - self.cost(first);
        (span > 0).then(|| bytes as f64 * SECOND as f64 / span as f64)
    }
}

pub fn report(options: &Options, log: &Log) -> Value {
    let judge = Judge { options, log };
    let class = |order, classes: &[Class]| judge.tally(order, |r| classes.contains(&r.class));
    // Unless we marked them, only the qdisc knows which packets its meter passed.
    let split = options.premark || options.contract.is_none();
    let sources = (0..options.sources.len()).map(|index| judge.source(index));
    let transfers =
        (options.tcp.iter().zip(&log.transfers)).map(|(tcp, got)| judge.transfer(tcp, got));
    json!({
        "total": judge.tally(Order::InFlow, |_| true),
        "realtime": judge.tally(Order::All, |record| record.class != Class::BestEffort),
        "conformant": split.then(|| class(Order::All, &[Class::Conformant])),
        "excess": split.then(|| class(Order::All, &[Class::Beyond, Class::Excess])),
        "besteffort": class(Order::InFlow, &[Class::BestEffort]),
        "contract": judge.contract(),
        "sources": sources.chain(transfers).collect::<Value>(),
        "pace": judge.pace(),
        "longest": log.longest,
        "duplicates": log.duplicates,
        "lag": micros(log.lag),
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use intime_traffic::Packet;

    #[test]
    fn a_picture_is_usable_only_if_all_of_it_is_in_time() {
        let options = Options::parse(&["--from", "a", "--to", "b", "mpeg"]).unwrap();
        // Just in time; late from its first packet's sending; broken; absent; cut off by the end.
        let fates: [&[Option<u64>]; 5] = [
            &[Some(100), Some(9)],
            &[Some(9), Some(101)],
            &[None, Some(9)],
            &[None, None],
            &[Some(9)],
        ];
        let records = fates.iter().zip(0..).flat_map(|(ends, number)| {
            ends.iter().zip(0..).map(move |(end, millis)| Record {
                packet: Packet {
                    time: millis * 1_000_000,
                    len: 1000,
                    picture: Some(Picture { number, packets: 2 }),
                    ..Packet::default()
                },
                class: Class::BestEffort,
                arrival: end.map(|millis| Arrival {
                    end: millis * 1_000_000,
                    order: 0,
                    traffic_class: None,
                }),
            })
        });
        let log = Log {
            records: records.collect(),
            ..Log::default()
        };
        let pictures = &report(&options, &log)["sources"][0]["pictures"];
        let counts = ["sent", "whole", "broken", "absent"].map(|key| pictures[key].as_u64());
        assert_eq!(counts, [4, 2, 1, 1].map(Some));
        assert_eq!(pictures["usable"], 0.25);
        assert_eq!(pictures["delay"]["max"], 101_000.0);
    }

    #[test]
    fn loss_lateness_and_reordering_are_each_seen() {
        let words = "--from a --to b --delay 10ms --rate 1mbit --burst 3000 --premark mpeg";
        let options = Options::parse(&words.split(' ').collect::<Vec<_>>()).unwrap();
        // On time to the nanosecond; overtaken; on time; lost; late.
        let fates = [
            Some((10, 0)),
            Some((3, 2)),
            Some((2, 1)),
            None,
            Some((11, 3)),
        ];
        let records = fates.map(|fate| Record {
            packet: Packet {
                len: 1000,
                ..Packet::default()
            },
            class: Class::Conformant,
            arrival: fate.map(|(millis, order)| Arrival {
                end: millis * 1_000_000,
                order,
                traffic_class: Some(0xbb),
            }),
        });
        let log = Log {
            records: records.into(),
            ..Log::default()
        };
        let report = report(&options, &log);
        for (path, value) in [
            ("/realtime/lost", 1.0),
            ("/realtime/late", 1.0),
            ("/realtime/reordered", 1.0),
            ("/realtime/rate", 4000.0),
            ("/realtime/timely_rate", 2000.0),
            ("/realtime/delay/p50", 3000.0),
            ("/realtime/dscp/46", 4.0),
            ("/realtime/ecn/ce", 4.0),
            ("/contract/missed", 2.0),
        ] {
            assert_eq!(
                report.pointer(path).and_then(Value::as_f64),
                Some(value),
                "{path}"
            );
        }
    }
}
