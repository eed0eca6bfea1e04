// SPDX-License-Identifier: GPL-2.0

//! Checks the sizes and times of pictures, and makes a trace of them.

use super::columns::{NAME_SIZE, NAME_TIME};
use super::row::{is_absent, number};
use super::Trace;
use crate::SECOND;

/// The largest picture.
const MAX_PICTURE: u32 = 64 << 20;
/// The latest time, in nanoseconds. The time since 1970 fits.
const MAX_TIME: f64 = 4e18;
/// How many pictures may be sent before one that is shown earlier. H.264 and H.265 allow 16.
pub const REORDERED: usize = 32;

/// The way out of a listing of several streams.
pub const ONE_STREAM: &str = "give ffprobe '-select_streams v:0'";

/// A column that may hold the pictures' times.
pub struct Clock {
    /// The nanoseconds in its unit. If that is not known, it is taken for seconds within reason.
    unit: Option<u64>,
    /// How many places a time may be from its own.
    reordered: usize,
    /// In order.
    times: Vec<i64>,
    /// The first picture that had no time, counted from 1.
    lacking: Option<usize>,
}

impl Clock {
    pub fn new(unit: Option<u64>, reordered: usize) -> Self {
        Self {
            unit,
            reordered,
            times: Vec::new(),
            lacking: None,
        }
    }

    /// B-pictures are sent after a picture that is shown later. The sizes stay in the order of
    /// sending, and the times are sorted: an encoder still gives a picture at each of them.
    fn push(&mut self, field: &str) -> Result<(), String> {
        let mut parts = field.split(':').map(number);
        let time = parts.try_fold(0.0, |time, part| Some(time * 60.0 + part?));
        let time = (time.map(|time| (time * self.unit.unwrap_or(SECOND) as f64).round()))
            .filter(|time| time.abs() < MAX_TIME)
            .ok_or_else(|| format!("'{field:.40}' is not a time; {NAME_TIME}"))?
            as i64;
        let place = self.times.partition_point(|&other| other <= time);
        let later = self.times.len() - place;
        let repeats = later > 0 && self.times[..place].last() == Some(&time);
        if later > self.reordered || repeats {
            return Err(format!(
                "the time {field} is before the one above, and not as a B-picture's is. If there \
                 are several streams, {ONE_STREAM}; if it is no time, {NAME_TIME}"
            ));
        }
        self.times.insert(place, time);
        Ok(())
    }

    fn finish(self) -> Result<Vec<u64>, String> {
        let since = |time: &i64| time.abs_diff(self.times[0]);
        let times: Vec<u64> = self.times.iter().map(since).collect();
        let gaps = (times.len() as u64).saturating_sub(1);
        match times.last() {
            Some(0) => Err(format!("every picture has the same time; {NAME_TIME}")),
            Some(last) if self.unit.is_none() && last / gaps >= SECOND => Err(format!(
                "the times have no unit, and as seconds the pictures would be {} s apart; \
                 {NAME_TIME}",
                last / gaps / SECOND
            )),
            _ => Ok(times),
        }
    }
}

/// The pictures so far.
pub struct Pictures {
    /// The bits in the unit of size.
    unit: u64,
    sizes: Vec<u32>,
    /// The best first. Containers differ in which times they keep.
    clocks: Vec<Clock>,
    stream: Option<String>,
}

impl Pictures {
    pub fn new(unit: u64, clocks: Vec<Clock>) -> Self {
        Self {
            unit,
            sizes: Vec::new(),
            clocks,
            stream: None,
        }
    }

    fn bytes(&self, field: &str) -> Result<u32, String> {
        // "2.000" may mean two thousand.
        let last = field.rsplit_once(['.', ',']);
        let grouped = last.is_some_and(|(_, end)| end.len() == 3);
        let size = number(field.trim_end_matches(" byte"));
        let size = size.filter(|size| *size >= 0.0 && size.fract() == 0.0 && !grouped);
        match size.map(|size| (size * self.unit as f64 / 8.0).ceil()) {
            Some(bytes) if bytes <= MAX_PICTURE.into() => Ok(bytes as u32),
            Some(bytes) => Err(format!("a picture of {bytes} bytes is over {MAX_PICTURE}")),
            None => Err(format!(
                "'{field:.40}' is not a plain number of bytes: write it whole, with no unit and no \
                 mark between thousands"
            )),
        }
    }

    /// Adds a picture, with its time by each clock.
    pub fn push<'a>(
        &mut self,
        size: &str,
        times: impl IntoIterator<Item = &'a str>,
    ) -> Result<(), String> {
        self.sizes.push(self.bytes(size)?);
        for (clock, time) in self.clocks.iter_mut().zip(times) {
            match is_absent(time) {
                true => clock.lacking = clock.lacking.or(Some(self.sizes.len())),
                false => clock.push(time)?,
            }
        }
        Ok(())
    }

    /// Says which stream the next picture is of.
    pub fn of_stream(&mut self, stream: &str) -> Result<(), String> {
        match self.stream.get_or_insert_with(|| stream.into()) == stream {
            true => Ok(()),
            false => Err(format!("there are several streams: {ONE_STREAM}")),
        }
    }

    pub fn finish(mut self) -> Result<Trace, String> {
        if self.sizes.iter().all(|&size| size == 0) {
            return Err(format!(
                "no pictures: expected ffprobe's output with sizes, or a table; {NAME_SIZE}"
            ));
        }
        self.clocks.retain(|clock| !clock.times.is_empty());
        let lacking = self.clocks.first().and_then(|clock| clock.lacking);
        let whole = (self.clocks.into_iter()).find(|clock| clock.lacking.is_none());
        let times = match (whole, lacking) {
            (Some(clock), _) => clock.finish()?,
            (None, Some(picture)) => {
                return Err(format!("picture {picture} has no time; {NAME_TIME}"))
            }
            (None, None) => Vec::new(),
        };
        let sizes = self.sizes;
        Ok(Trace { sizes, times })
    }
}
