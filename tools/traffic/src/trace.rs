// SPDX-License-Identifier: GPL-2.0

//! Recorded video: the size of each picture, and perhaps its time.

use crate::{text, video::Frame, Error, SECOND};
use std::{fs::File, io::Read, path::Path, sync::Arc};

/// The largest file: weeks of video.
const MAX_FILE: u64 = 256 << 20;
/// The largest picture.
const MAX_PICTURE: u32 = 64 << 20;
/// The latest time, in seconds. Seconds since 1970 fit.
const MAX_SECONDS: f64 = 4e9;
/// Lines of words that may stand above the data: a title, column names and units.
const MAX_HEADER: usize = 3;
const FORMATS: &str = "bytes per picture, or number, type, unused, seconds and bytes";

/// A video trace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    /// The bytes of each picture. Not all are 0.
    sizes: Vec<u32>,
    /// Nanoseconds at each picture, in order and not all equal; or empty.
    times: Vec<u64>,
}

/// The fields of a line, without its comment.
fn fields(line: &str) -> Vec<&str> {
    let line = line.split(['#', '%']).next().unwrap_or_default().trim();
    // Beside any other separator, a comma is a decimal comma.
    let spaced = line.contains(' ') && !line.contains(", ") && !line.contains(" ,");
    let commas = !spaced && !line.contains([';', '\t']);
    line.split(|c: char| c.is_whitespace() || c == ';' || c == '|' || (commas && c == ','))
        .map(|field| field.trim_matches(['"', '\'']))
        .filter(|field| !field.is_empty())
        .collect()
}

/// Whether a line above the data names the columns, and calls the fourth a PSNR. Traces of
/// encoded films have the picture's quality where those of calls have its time.
fn names_quality(line: &str) -> bool {
    let line = line.trim_start_matches(['#', '%', ' ', '\t']);
    let fourth = match line.contains('|') {
        true => line.split('|').nth(3),
        false => fields(line).get(3).copied(),
    };
    fourth.is_some_and(|name| name.to_ascii_lowercase().contains("psnr"))
}

fn number(field: &str) -> Option<f64> {
    let number: f64 = field.replace(',', ".").parse().ok()?;
    number.is_finite().then_some(number)
}

fn picture_size(field: &str) -> Result<u32, String> {
    // "2.000" may mean two thousand.
    let grouped = field
        .rsplit_once(['.', ','])
        .is_some_and(|(_, end)| end.len() == 3);
    match number(field) {
        Some(size) if size > MAX_PICTURE.into() => {
            Err(format!("a picture of {field} bytes is over {MAX_PICTURE}"))
        }
        Some(size) if size >= 0.0 && size.fract() == 0.0 && !grouped => Ok(size as u32),
        _ => Err(format!("'{field:.40}' is not a plain number of bytes")),
    }
}

impl Trace {
    /// Reads a trace file. An error names the file and the place.
    pub fn open(path: &Path) -> Result<Trace, Error> {
        let mut bytes = Vec::new();
        match File::open(path).and_then(|file| file.take(MAX_FILE + 1).read_to_end(&mut bytes)) {
            Err(why) => Err(Error(why.to_string())),
            Ok(read) if read as u64 > MAX_FILE => Err(Error("too large for a trace".into())),
            Ok(_) => Trace::parse(&bytes),
        }
        .map_err(|why| Error(format!("{}: {why}", path.display())))
    }

    /// Reads the contents of a trace file. An error names the place.
    pub fn parse(bytes: &[u8]) -> Result<Trace, Error> {
        let mut trace = Trace {
            sizes: Vec::new(),
            times: Vec::new(),
        };
        let (mut headers, mut quality) = (0, false);
        for (line, place) in text::decode(bytes)?.lines().zip(1u64..) {
            quality |= trace.is_empty() && names_quality(line);
            let fields = fields(line);
            let Some(first) = fields.first() else {
                continue;
            };
            let words = !first.starts_with(|c: char| c.is_ascii_digit() || "+-.".contains(c));
            if words && trace.is_empty() && headers < MAX_HEADER {
                headers += 1;
                continue;
            }
            quality &= !trace.is_empty() || fields.len() == 5;
            (trace.push(&fields, quality)).map_err(|why| Error(format!("line {place}: {why}")))?;
        }
        if trace.sizes.iter().all(|&size| size == 0) {
            return Err(Error(format!("no pictures: expected lines of {FORMATS}")));
        }
        if trace.is_timed() && trace.times.first() == trace.times.last() {
            return Err(Error("every picture has the same time".into()));
        }
        Ok(trace)
    }

    /// Adds a line. With `quality`, the fourth of five columns is not a time.
    fn push(&mut self, fields: &[&str], quality: bool) -> Result<(), String> {
        let (first, timed, found) = (self.is_empty(), self.is_timed(), fields.len());
        match *fields {
            [_, _, _, _, size] if quality => self.sizes.push(picture_size(size)?),
            [size] if !timed && !quality => self.sizes.push(picture_size(size)?),
            [_, _, _, seconds, size] if first || timed => {
                let time = number(seconds)
                    .filter(|seconds| (0.0..MAX_SECONDS).contains(seconds))
                    .map(|seconds| (seconds * SECOND as f64).round() as u64)
                    .ok_or_else(|| format!("'{seconds:.40}' is not a time in seconds"))?;
                if self.times.last().is_some_and(|&last| time < last) {
                    return Err(format!("the time {seconds} is before the one above"));
                }
                self.times.push(time);
                self.sizes.push(picture_size(size)?);
            }
            _ if first => return Err(format!("{found} columns: expected {FORMATS}")),
            _ if (timed || quality) && found < 5 => {
                return Err(format!("cut short: {found} of 5 columns"))
            }
            _ => return Err(format!("{found} columns, unlike the lines above")),
        }
        Ok(())
    }

    /// How many pictures it has.
    pub(crate) fn len(&self) -> usize {
        self.sizes.len()
    }

    fn is_empty(&self) -> bool {
        self.sizes.is_empty()
    }

    /// Whether the file gave each picture's time.
    pub fn is_timed(&self) -> bool {
        !self.times.is_empty()
    }

    /// The pictures in an endless loop, from `offset` (0 to 1) of the way in. `period` is the
    /// nanoseconds between pictures that have no times.
    pub(crate) fn play(self: Arc<Self>, period: f64, offset: f64) -> impl Iterator<Item = Frame> {
        let count = self.len();
        let (origin, lap) = match self.times[..] {
            // The seam of the loop is a gap of the mean length.
            [first, .., last] => (first, (last - first) as f64 / (1.0 - 1.0 / count as f64)),
            _ => (0, period * count as f64),
        };
        let skipped = offset * lap;
        let first = match self.is_timed() {
            true => (self.times).partition_point(|&time| ((time - origin) as f64) < skipped),
            false => (skipped / period).ceil() as usize,
        };
        (first..).map(move |n| {
            let index = n % count;
            let time = self.times.get(index).map(|time| (time - origin) as f64);
            let time = (n / count) as f64 * lap + time.unwrap_or(index as f64 * period);
            ((time - skipped).round() as u64, self.sizes[index])
        })
    }
}
