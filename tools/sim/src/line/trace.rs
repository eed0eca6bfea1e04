// SPDX-License-Identifier: GPL-2.0

//! Mahimahi's traces of a link (Netravali et al., USENIX ATC 2015). Each line is a millisecond at
//! which 1500 bytes can leave, and the trace repeats after the last.

use crate::Error;
use intime_sched::Nanos;

/// The bytes that one line lets through.
const CHANCE: u64 = 1500;
const MILLISECOND: u64 = 1_000_000;

/// When a line can carry how much.
#[derive(Clone, Debug)]
pub struct Trace {
    /// In order. The last is the period, and is not 0.
    times: Vec<u32>,
}

impl Trace {
    /// Reads a trace's file.
    pub fn read(bytes: &[u8]) -> Result<Self, Error> {
        let mut times = Vec::new();
        for (number, line) in (1..).zip(intime_traffic::text::decode(bytes)?.lines()) {
            let word = line.split('#').next().unwrap_or_default().trim();
            let fault = |cause| Error(format!("line {number}: '{:.40}' {cause}", word));
            match word.parse() {
                _ if word.is_empty() => {}
                Ok(time) if times.last() <= Some(&time) => times.push(time),
                Ok(_) => return Err(fault("is earlier than the line before")),
                Err(_) => return Err(fault(
                    "is not a whole number of milliseconds, as each line of a Mahimahi trace is",
                )),
            }
        }
        match times.last() {
            Some(1..) => Ok(Self { times }),
            _ => Err(Error("a trace needs a time later than 0".into())),
        }
    }

    /// The time after which it repeats.
    pub fn period(&self) -> Nanos {
        Nanos(u64::from(self.times[self.times.len() - 1]) * MILLISECOND)
    }

    /// The bytes that could have left before a time.
    pub(super) fn bytes_before(&self, time: Nanos) -> u64 {
        let Some(last) = time.0.checked_sub(1) else {
            return 0;
        };
        let (rounds, rest) = (last / self.period().0, last % self.period().0);
        let is_past = |&time: &u32| u64::from(time) * MILLISECOND <= rest;
        (rounds * self.times.len() as u64 + self.times.partition_point(is_past) as u64) * CHANCE
    }

    /// When the byte leaves that has so many before it.
    pub(super) fn time_of(&self, byte: u64) -> Nanos {
        let (chance, count) = (byte / CHANCE, self.times.len() as u64);
        let within = u64::from(self.times[(chance % count) as usize]) * MILLISECOND;
        self.period().times(chance / count) + Nanos(within)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_trace_repeats_and_its_mistakes_are_named() {
        let trace = Trace::read(b"\xef\xbb\xbf0\r\n2\r\n\r\n 2 \r\n5 # ms\r\n").unwrap();
        let times =
            [0, 1499, 1500, 4500, 6000, 7500].map(|byte| trace.time_of(byte).0 / MILLISECOND);
        assert_eq!(times, [0, 0, 2, 5, 5, 7]);
        let before =
            [0, 1, 2, 3, 5, 6].map(|ms| trace.bytes_before(Nanos::from_millis(ms)) / CHANCE);
        assert_eq!(before, [0, 1, 1, 3, 3, 5]);
        for (text, fault) in [
            ("", "later than 0"),
            ("0\n0\n", "later than 0"),
            ("5\n4\n", "line 2: '4' is earlier"),
            ("1\n1.5\n", "line 2: '1.5' is not a whole"),
            ("-1\n", "line 1"),
        ] {
            assert!(
                Trace::read(text.as_bytes()).unwrap_err().0.contains(fault),
                "{text}"
            );
        }
    }
}
