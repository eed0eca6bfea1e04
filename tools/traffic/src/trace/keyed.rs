// SPDX-License-Identifier: GPL-2.0

//! ffprobe's outputs that name each value: `default`, `compact`, `flat`, `ini`, `xml` and `json`.

use super::columns::Columns;
use super::pictures::{Clock, Pictures, REORDERED};
use crate::SECOND;
use serde_json::{value::RawValue, Value};
use std::collections::{BTreeMap, HashMap};

/// The keys of a packet's size, and of a frame's.
const SIZES: [&str; 2] = ["size", "pkt_size"];
/// The keys of its time, the best first, and their units.
const TIMES: [(&str, Option<u64>); 7] = [
    ("pts_time", Some(SECOND)),
    ("pkt_pts_time", Some(SECOND)),
    ("best_effort_timestamp_time", Some(SECOND)),
    ("dts_time", Some(SECOND)),
    ("pkt_dts_time", Some(SECOND)),
    ("time", None),
    ("timestamp", None),
];
/// What ffprobe lists beside packets and frames. A file, too, has a `size`.
pub const OTHER_SECTIONS: [&str; 4] = ["format", "stream", "program", "chapter"];

/// Takes the pictures out of records.
struct Reader<'a> {
    /// The keys that a size may have. A listing of both packets and frames has each picture twice,
    /// so only the first that is found counts.
    sizes: Vec<&'a str>,
    times: Vec<&'a str>,
    pictures: Pictures,
}

impl<'a> Reader<'a> {
    fn new(columns: &'a Columns) -> Self {
        let times = match (&columns.time, &columns.size) {
            (Some(time), _) => vec![(&time.column[..], Some(time.unit))],
            (None, Some(_)) => Vec::new(),
            (None, None) => TIMES.into(),
        };
        let clocks = times.iter().map(|time| Clock::new(time.1, REORDERED));
        let size = columns.size.as_ref();
        Self {
            sizes: size.map_or(SIZES.into(), |size| vec![&size.column]),
            pictures: Pictures::new(size.map_or(8, |size| size.unit), clocks.collect()),
            times: times.into_iter().map(|time| time.0).collect(),
        }
    }

    fn take(&mut self, record: &HashMap<&str, &str>) -> Result<(), String> {
        let kind = record.get("codec_type").or(record.get("media_type"));
        let key = self.sizes.iter().find(|&key| record.contains_key(key));
        let (None | Some(&"video"), Some(&key)) = (kind, key) else {
            return Ok(());
        };
        self.sizes = vec![key];
        if let Some(stream) = record.get("stream_index") {
            self.pictures.of_stream(stream)?;
        }
        if let [time] = self.times[..] {
            (record.get(time)).ok_or_else(|| format!("there is no key '{time}'"))?;
        }
        let times = self.times.iter().map(|key| *record.get(key).unwrap_or(&""));
        self.pictures.push(record[key], times)
    }

    /// The records stay text until their turn, so that a long listing takes little memory.
    fn json(&mut self, text: &str) -> Result<(), String> {
        let invalid = |why| format!("not valid JSON: {why}");
        let mut list = text;
        if text.trim_start().starts_with('{') {
            let top: BTreeMap<String, &RawValue> = serde_json::from_str(text).map_err(invalid)?;
            let lists = ["packets", "frames", "packets_and_frames"];
            let found = lists.into_iter().find_map(|name| top.get(name));
            list = found.ok_or("there are no \"packets\" or \"frames\"")?.get();
        }
        let records: Vec<&RawValue> = serde_json::from_str(list).map_err(invalid)?;
        for (record, place) in records.into_iter().zip(1u64..) {
            let plain = |value: Value| value.as_str().map_or(value.to_string(), String::from);
            let values: Vec<_> = match serde_json::from_str(record.get()).map_err(invalid)? {
                Value::Object(values) => values.into_iter().map(|v| (v.0, plain(v.1))).collect(),
                size => vec![("size".into(), plain(size))],
            };
            let record = values.iter().map(|(key, value)| (&key[..], &value[..]));
            (self.take(&record.collect())).map_err(|why| format!("record {place}: {why}"))?;
        }
        Ok(())
    }

    /// Not every format marks where a record ends, but ffprobe writes the size after all else that
    /// is needed.
    fn lines(&mut self, text: &str) -> Result<(), String> {
        let (mut record, mut is_other) = (HashMap::new(), false);
        for (line, place) in text.lines().zip(1u64..) {
            for (path, value) in entries(line) {
                let mut names = path.split('.').map(str::to_ascii_lowercase);
                let section = names.find_map(|name| match &name[..] {
                    "packet" | "frame" => Some(false),
                    // Without wrappers, a file and a stream are known by their first keys.
                    "filename" | "index" => Some(true),
                    name => OTHER_SECTIONS.contains(&name).then_some(true),
                });
                is_other = section.unwrap_or(is_other);
                let (false, Some(value)) = (is_other, value) else {
                    continue;
                };
                record.insert(key(path), value);
                if SIZES.contains(&key(path)) || self.sizes.contains(&key(path)) {
                    (self.take(&record)).map_err(|why| format!("line {place}: {why}"))?;
                    record.clear();
                }
            }
        }
        Ok(())
    }
}

/// The names of sections and the `path=value` pairs in a line.
fn entries(line: &str) -> impl Iterator<Item = (&str, Option<&str>)> {
    let line = line.trim();
    let separator = if line.starts_with('<') { ' ' } else { '|' };
    let entries = line.trim_matches(['[', ']', '<', '>']).split(separator);
    entries.map(|entry| match entry.split_once('=') {
        Some((path, value)) => (path, Some(value.trim_end_matches('/').trim_matches('"'))),
        None => (entry, None),
    })
}

fn key(path: &str) -> &str {
    path.rsplit('.').next().unwrap_or(path)
}

/// Reads `text`, if it is in one of these formats.
pub fn read(text: &str, columns: &Columns) -> Option<Result<Pictures, String>> {
    let is_size = |(path, value): (&str, Option<&str>)| {
        value.is_some() && !path.contains(' ') && SIZES.contains(&key(path))
    };
    let mut pairs =
        (text.lines()).filter(|line| line.contains('=') && !line.starts_with(['#', '%']));
    let mut reader = Reader::new(columns);
    let outcome = match is_json(text) {
        true => reader.json(text),
        false if pairs.any(|line| entries(line).any(is_size)) => reader.lines(text),
        false => return None,
    };
    Some(outcome.map(|()| reader.pictures))
}

/// Whether `text` is meant as JSON. A title in brackets, such as "[720p]", is not.
fn is_json(text: &str) -> bool {
    let text = text.trim();
    let lists = ["\"packets\":", "\"frames\":"];
    (text.starts_with('{') && text.contains("\":"))
        || (text.starts_with('[') && text.ends_with(']') && !text.contains('='))
        || lists.iter().any(|list| text.contains(list))
}
