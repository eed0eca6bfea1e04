// SPDX-License-Identifier: GPL-2.0

//! What the lines above a table say of its columns.

use super::row::{self, COMMENT, SEPARATORS};
use crate::SECOND;

/// The names of a table's columns.
#[derive(Debug, Default)]
pub struct Heading {
    pub names: Vec<String>,
    /// What parts both the names and the values, so that an empty cell keeps its place.
    pub separator: Option<char>,
    /// Whether it is a comment of plain words, which may as well be a sentence.
    pub is_prose: bool,
}

/// Words, each with the unit in brackets that follows it.
fn spaced_names(line: &str) -> Vec<String> {
    let mut names: Vec<String> = Vec::new();
    for word in row::split(line, char::is_whitespace).filter(|word| !word.is_empty()) {
        match names.last_mut() {
            Some(name) if word.starts_with(['(', '[']) => *name += &format!(" {word}"),
            _ => names.push(word.into()),
        }
    }
    names
}

impl Heading {
    /// Reads `line` as the heading of the row `first`, if it has a name for each value.
    pub fn of(line: &str, first: &str) -> Option<Self> {
        let is_comment = line.trim_start().starts_with(COMMENT);
        let line = line.trim_start_matches(' ').trim_start_matches(COMMENT);
        let values = row::fields(first).len();
        let heading = |names, separator, is_prose| Self {
            names,
            separator,
            is_prose,
        };
        for separator in SEPARATORS.into_iter().filter(|&c| line.contains(c)) {
            let names = row::split(line, |c| c == separator).map(String::from);
            let mut names: Vec<_> = names.collect();
            if names.len() == row::cells(first, separator).len() {
                return Some(heading(names, Some(separator), false));
            }
            names.retain(|name| !name.is_empty());
            if names.len() == values {
                return Some(heading(names, None, false));
            }
        }
        // Names of several words are set apart by more than one space.
        let wide = line.split("  ").map(|name| name.trim().to_string());
        let wide: Vec<_> = wide.filter(|name| !name.is_empty()).collect();
        if wide.len() == values && (values > 1 || !is_comment) {
            return Some(heading(wide, None, false));
        }
        let names = spaced_names(line);
        (names.len() == values).then(|| heading(names, None, is_comment))
    }

    /// The columns whose names pass `test`.
    pub fn find(&self, test: impl Fn(&Name) -> bool) -> Vec<usize> {
        let columns = 0..self.names.len();
        columns.filter(|&at| test(&self.name(at))).collect()
    }

    /// The column of this name. Its unit in brackets may be left out.
    pub fn position(&self, wanted: &str) -> Option<usize> {
        let is = |name: &str| name.trim().to_lowercase() == wanted.to_lowercase();
        let whole = self.names.iter().position(|name| is(name));
        whole.or_else(|| (self.names.iter()).position(|n| n.split(['(', '[']).take(1).any(is)))
    }

    pub fn name(&self, column: usize) -> Name {
        let name = self.names.get(column).map_or("", String::as_str);
        // "FrameSize" is two words.
        let mut words = String::new();
        for (before, c) in " ".chars().chain(name.chars()).zip(name.chars()) {
            if before.is_lowercase() && c.is_uppercase() && c != 'B' {
                words.push(' ');
            }
            words.extend(c.to_lowercase());
        }
        Name(words.replace("/s", " rate "))
    }
}

/// A column's name, in small letters.
pub struct Name(String);

impl Name {
    fn has(&self, words: &str) -> bool {
        let mut own = self.0.split(|c: char| !c.is_alphabetic());
        own.any(|word| words.split(' ').any(|known| known == word))
    }

    pub fn is_size(&self) -> bool {
        self.has("size sizes framesize length len byte bytes bit bits")
            && !self.has("rate total cumulative depth pos offset gop buffer")
            && !self.is_time()
    }

    /// The bits in its unit of size, unless that is too coarse to count bytes.
    pub fn size_unit(&self) -> Option<u64> {
        let bits = if self.has("bit bits") { 1 } else { 8 };
        let coarse = self.has("kb kib kbit kbits kbyte kbytes kilobytes mb mib mbit");
        (!coarse).then_some(bits)
    }

    pub fn is_time(&self) -> bool {
        (self.has("time times timestamp t ts pts dts") || self.time_unit().is_some())
            && !self.has("duration delta interval gap delay latency")
    }

    /// The nanoseconds in its unit of time, if it names one.
    pub fn time_unit(&self) -> Option<u64> {
        let units = [
            ("ms msec millis milliseconds", 1_000_000),
            ("us µs μs usec micros microseconds", 1000),
            ("ns nsec nanoseconds", 1),
            ("s sec secs second seconds", SECOND),
        ];
        let named = units.into_iter().find(|unit| self.has(unit.0));
        let ffprobes = self.0.ends_with("ts_time").then_some(SECOND);
        named.map(|unit| unit.1).or(ffprobes)
    }

    /// Whether it is one of the time stamps that a coded picture has, which all tell the same.
    pub fn is_stamp(&self) -> bool {
        self.has("pts dts")
    }

    /// Traces of encoded films have a picture's quality where those of calls have its time.
    pub fn is_quality(&self) -> bool {
        self.0.contains("psnr") || self.has("ssim vmaf qp quality")
    }
}
