// SPDX-License-Identifier: GPL-2.0

//! A report as JSON. As in `tc -j`, rates are bytes per second and times are microseconds.

use crate::{Report, Tally};
use intime_sched::{Class, Nanos};
use serde_json::{json, Map, Value};

fn micros(time: Option<Nanos>) -> Option<f64> {
    time.map(|time| time.0 as f64 / 1e3)
}

impl Report {
    fn tally_json(&self, name: &str, tally: &Tally) -> Value {
        let rate = |bytes| self.rate(bytes).round() as u64;
        let percentile = |percent| micros(tally.delays.percentile(percent));
        let mut object = json!({
            "name": name,
            "offered_packets": tally.offered.packets,
            "offered_bytes": tally.offered.bytes,
            "packets": tally.sent.packets,
            "bytes": tally.sent.bytes,
            "offered_rate": rate(tally.offered.bytes),
            "throughput": rate(tally.carried),
            "timely_throughput": rate(tally.timely),
            "drops": tally.dropped(),
            "demoted": tally.demoted,
            "detected": tally.detected,
            "ecn_marked": tally.marked,
            "late": tally.late,
            "reordered": tally.reordered,
            "delay": {
                "mean": micros(tally.delays.mean()),
                "p50": percentile(50.0),
                "p90": percentile(90.0),
                "p99": percentile(99.0),
                "p999": percentile(99.9),
                "max": micros(tally.delays.largest()),
            },
        });
        for (cause, count) in tally.drops() {
            object[cause.name()] = count.into();
        }
        object
    }

    /// The report as one JSON object.
    pub fn json(&self) -> Value {
        let classes = Class::ALL.map(|class| {
            let name = self.kind.classes[class as usize];
            (name.to_string(), self.tally_json(name, &self.class(class)))
        });
        let sources = self.sources.iter().enumerate().map(|(index, source)| {
            let mut object = self.tally_json(&source.name, &source.total());
            if source.pictures.total != 0 {
                object["pictures"] = json!({
                    "total": source.pictures.total,
                    "whole": source.pictures.whole,
                    "on_time": source.pictures.on_time,
                });
            }
            if let Some(seen) = self.reception(index) {
                object["call"] = json!({
                    "picture_rate": self.rate(seen.picture_bytes).round() as u64,
                    "video_packets": seen.video_packets,
                    "video_drops": seen.video_lost,
                    "picture_age": {
                        "p50": micros(seen.ages.percentile(50.0)),
                        "p99": micros(seen.ages.percentile(99.0)),
                        "max": micros(seen.ages.largest()),
                    },
                });
            }
            object
        });
        let flows = self.calls.iter().map(|call| {
            let [from, to] = call.ends.sockets().map(|end| end.to_string());
            json!({
                "source": self.sources[call.source].name,
                "from": from,
                "to": to,
                "protocol": call.ends.protocol,
                "why": call.why.name(),
                "found_at": call.found_at,
                "found_after": call.found_after.micros(),
                "packets": call.packets,
                "bytes": call.bytes,
                "realtime_bytes": call.realtime_bytes,
            })
        });
        let line = self.line.as_ref().map(|line| {
            json!({
                "room": self.rate(line.room).round() as u64,
                "rate": self.rate(line.carried).round() as u64,
                "drops": line.dropped,
                "queue": {
                    "p50": micros(line.queue.percentile(50.0)),
                    "p95": micros(line.queue.percentile(95.0)),
                    "max": micros(line.queue.largest()),
                },
            })
        });
        json!({
            "kind": self.kind.name,
            "options": intime_words::show(self.kind, &self.options),
            "duration": micros(Some(self.measured.end - self.measured.start)),
            "deadline": micros(self.deadline),
            "video_deadline": micros(self.video_deadline),
            "flows": Vec::from_iter(flows),
            "classes": Map::from_iter(classes),
            "sources": Vec::from_iter(sources),
            "line": line,
            "notes": self.notes,
        })
    }
}
