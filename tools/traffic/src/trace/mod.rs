// SPDX-License-Identifier: GPL-2.0

//! Recorded video: the size of each picture, and perhaps its time.
//!
//! A file is either [`keyed`], with a name beside each value, or a [`table`]. Both hand their
//! values to [`pictures`], which checks them.

mod columns;
mod heading;
mod keyed;
mod pictures;
mod row;
mod table;

pub use columns::Columns;

use crate::{packed, text, video::Frame, Error};
use std::io::{self, ErrorKind, Read};
use std::{fs::File, path::Path, sync::Arc};

/// The largest file, once it is unpacked: weeks of video.
const MAX_FILE: u64 = 256 << 20;

/// A video trace.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Trace {
    /// The bytes of each picture. Not all are 0.
    sizes: Vec<u32>,
    /// Nanoseconds at each picture, in order and not all equal; or empty.
    times: Vec<u64>,
}

fn load(input: impl Read + Send) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let mut input = packed::unpack(input)?.take(MAX_FILE + 1);
    match input.read_to_end(&mut bytes)? as u64 {
        ..=MAX_FILE => Ok(bytes),
        _ => Err(io::Error::other("too large for a trace: over 256 MiB")),
    }
}

impl Trace {
    /// Reads a trace file. An error names the file and the place.
    pub fn open(path: &Path) -> Result<Trace, Error> {
        Self::open_with(path, &Columns::default())
    }

    pub(crate) fn open_with(path: &Path, columns: &Columns) -> Result<Trace, Error> {
        let file = File::open(path).map_err(|why| Error(why.to_string()));
        (file.and_then(|file| Self::read(file, columns)))
            .map_err(|why| Error(format!("{}: {why}", path.display())))
    }

    /// Reads the contents of a trace file. An error names the place.
    pub fn parse(bytes: &[u8]) -> Result<Trace, Error> {
        Self::read(bytes, &Columns::default())
    }

    /// The same from any input, with the columns that the user has named.
    pub fn read(input: impl Read + Send, columns: &Columns) -> Result<Trace, Error> {
        let text = text::decode(&load(input).map_err(|why| match why.kind() {
            ErrorKind::UnexpectedEof => Error("the compressed file is cut short".into()),
            _ => Error(why.to_string()),
        })?)?;
        let pictures = keyed::read(&text, columns).unwrap_or_else(|| table::read(&text, columns));
        pictures.and_then(pictures::Pictures::finish).map_err(Error)
    }

    /// How many pictures it has.
    pub(crate) fn len(&self) -> usize {
        self.sizes.len()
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
