// SPDX-License-Identifier: GPL-2.0

//! Options and statistics for `tc -j`. As in cake, rates are bytes per second and times are
//! microseconds.

use crate::tc::Json;
use intime_uapi::stats::{bucket_start, Counter, BUCKETS};
use intime_uapi::{text::Shown, Attr, Kind, Type, Values};
use intime_words::dump::{ClassStats, Flows};

/// Rounds up, so that a delay is never understated.
fn micros(nanos: u64) -> u64 {
    nanos.div_ceil(1000)
}

/// Writes the members of `options`.
pub fn options(json: &mut Json, kind: &Kind, shown: &Values) {
    for attr in kind.options() {
        match shown.get(attr) {
            Some(0) if attr.can_be_off() => {}
            Some(value) => option(json, attr, value),
            None if attr == Attr::Overhead => json.boolean("raw", true),
            None => {}
        }
    }
}

fn option(json: &mut Json, attr: Attr, value: u64) {
    let (key, of) = (attr.name(), attr.spec().value);
    match of {
        Type::Rate | Type::Time | Type::Size | Type::Count | Type::Mask => {
            json.number(key, Some(value))
        }
        Type::Signed => json.signed(key, value as i64),
        Type::Percent => json.float(key, value as f64 / 100.0),
        Type::Switch([_, _]) => json.boolean(key, value != 0),
        Type::Switch(_) | Type::Choice(_) | Type::Dscp => {
            json.string(Some(key), &Shown(of, value).to_string())
        }
        Type::DscpSet => json.array(key, |json| {
            for point in (0..64).filter(|point| (value >> point) & 1 != 0) {
                json.string(None, &Shown(Type::Dscp, point).to_string());
            }
        }),
    }
}

/// Writes the members of a class's statistics.
pub fn class(json: &mut Json, class: &ClassStats) {
    for &counter in Counter::ALL {
        let value = match counter {
            _ if counter.is_delay() => micros(class.get(counter)),
            _ => class.get(counter),
        };
        json.number(counter.name(), Some(value));
    }
    json.number("drops", Some(class.drops()));
    json.number("median_delay", class.percentile(500).map(micros));
    json.number("p99_delay", class.percentile(990).map(micros));
    json.array("histogram", |json| {
        for (index, &packets) in class.histogram.iter().enumerate() {
            if packets > 0 {
                let end = (index + 1 < BUCKETS).then(|| bucket_start(index + 1));
                json.element(|json| {
                    json.number("from", Some(micros(bucket_start(index))));
                    json.number("to", end.map(micros));
                    json.number("packets", Some(packets));
                });
            }
        }
    });
}

/// Writes the real-time flows, as members of class `:1`'s statistics.
pub fn flows(json: &mut Json, flows: &Flows) {
    json.number("flow_count", Some(flows.count as u64));
    json.array("flows", |json| {
        for flow in &flows.listed {
            json.element(|json| {
                let [from, to] = flow.ends.sockets();
                json.string(Some("from"), &from.to_string());
                json.string(Some("to"), &to.to_string());
                json.string(Some("why"), flow.why.name());
                json.boolean("video", flow.video);
                json.number("bytes", Some(flow.bytes));
                for (key, value) in [
                    ("protocol", flow.ends.protocol.into()),
                    ("packets", flow.packets),
                    ("excess", flow.excess),
                    ("over_share", flow.over_share),
                    ("expired", flow.expired),
                    ("pictures_lost", flow.pictures_lost),
                    ("largest_picture", flow.largest_picture),
                    ("max_delay", flow.max_delay),
                ] {
                    json.number(key, Some(value.into()));
                }
            });
        }
    });
}
