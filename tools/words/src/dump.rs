// SPDX-License-Identifier: GPL-2.0

//! Reads what the kernel dumps. Whatever a newer module adds is skipped.

use intime_uapi::flows::{self, Flow};
use intime_uapi::option::WHOLE;
use intime_uapi::stats::{self, Counter, Nature, BUCKETS, COUNTERS};
use intime_uapi::{Attr, Kind, Values, ATTR_GIVEN};

/// The bits of an attribute's type that are not flags.
const NLA_TYPE_MASK: u16 = 0x3fff;

/// The type and payload of each netlink attribute in `bytes`, up to the first that is cut short.
pub fn attributes(mut bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let &[l0, l1, t0, t1] = bytes.first_chunk()?;
        let len = usize::from(u16::from_ne_bytes([l0, l1]));
        let payload = bytes.get(4..len)?;
        bytes = bytes.get(len.next_multiple_of(4)..).unwrap_or(&[]);
        Some((u16::from_ne_bytes([t0, t1]) & NLA_TYPE_MASK, payload))
    })
}

pub(crate) fn numbers(bytes: &[u8]) -> impl Iterator<Item = u64> + '_ {
    let chunks = bytes.chunks_exact(8);
    chunks.filter_map(|chunk| Some(u64::from_ne_bytes(chunk.try_into().ok()?)))
}

/// A qdisc's options.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Options {
    /// Every option in force, given or derived.
    pub shown: Values,
    /// The [bits](Attr::bit) of those that were given.
    pub given: u64,
}

impl Options {
    /// Reads the payload of `TCA_OPTIONS`.
    pub fn decode(kind: &Kind, bytes: &[u8]) -> Self {
        let mut options = Self::default();
        for (number, payload) in attributes(bytes) {
            let attr = kind.options().find(|&attr| attr as u16 == number);
            match (attr, numbers(payload).next()) {
                (Some(attr), Some(value)) => options.shown.set(attr, value),
                (None, Some(given)) if number == ATTR_GIVEN => options.given = given,
                _ => {}
            }
        }
        options
    }

    /// The options that were given. A dump shows `rate N%` as a rate, so N is worked out again.
    pub fn given_values(&self) -> Values {
        let was_given = |attr: Attr| self.given & attr.bit() != 0;
        let mut values: Values = self.shown.iter().filter(|o| was_given(o.0)).collect();
        let rates = (self.shown.get(Attr::Rate), self.shown.get(Attr::Bandwidth));
        if let (true, (Some(rate), Some(bandwidth @ 1..))) = (was_given(Attr::RatePercent), rates) {
            let part = rate.saturating_mul(WHOLE).div_ceil(bandwidth);
            values.set(Attr::RatePercent, part);
        }
        values
    }
}

/// A class's statistics.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ClassStats {
    /// Indexed by [`Counter`].
    pub counters: [u64; COUNTERS],
    /// Packets sent, indexed by the [bucket](stats::bucket) of their delay.
    pub histogram: [u64; BUCKETS],
}

impl Default for ClassStats {
    fn default() -> Self {
        Self {
            counters: [0; COUNTERS],
            histogram: [0; BUCKETS],
        }
    }
}

impl ClassStats {
    /// Reads the payload of `TCA_STATS_APP`: each class that is there, after its index from 0.
    pub fn decode(bytes: &[u8]) -> Vec<(usize, Self)> {
        let classes = attributes(bytes).filter(|(minor, _)| (1..=3).contains(minor));
        let classes = classes.map(|(minor, nest)| (usize::from(minor) - 1, Self::class(nest)));
        classes.collect()
    }

    fn class(nest: &[u8]) -> Self {
        let mut class = Self::default();
        for (number, payload) in attributes(nest) {
            let slots = match number {
                stats::ATTR_COUNTERS => &mut class.counters[..],
                stats::ATTR_HISTOGRAM => &mut class.histogram[..],
                _ => continue,
            };
            for (slot, value) in slots.iter_mut().zip(numbers(payload)) {
                *slot = value;
            }
        }
        class
    }

    /// One counter.
    pub fn get(&self, counter: Counter) -> u64 {
        self.counters[counter as usize]
    }

    /// Packets dropped, for any cause.
    pub fn drops(&self) -> u64 {
        let causes = Counter::ALL.iter().filter(|c| c.nature() == Nature::Drops);
        causes.fold(0, |sum, &cause| sum.saturating_add(self.get(cause)))
    }

    /// The delay in nanoseconds that this many thousandths of the packets sent stayed within.
    pub fn percentile(&self, per_mille: u64) -> Option<u64> {
        stats::percentile(&self.histogram, per_mille, self.get(Counter::MaxDelay))
    }

    /// What has happened since an `earlier` reading. Gauges keep their present values.
    pub fn since(&self, earlier: &Self) -> Self {
        let mut change = self.clone();
        for &counter in Counter::ALL.iter().filter(|c| c.nature() != Nature::Gauge) {
            change.counters[counter as usize] =
                self.get(counter).saturating_sub(earlier.get(counter));
        }
        for (now, before) in change.histogram.iter_mut().zip(earlier.histogram) {
            *now = now.saturating_sub(before);
        }
        change
    }
}

/// The real-time flows that a qdisc knows of.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Flows {
    /// How many there are.
    pub count: usize,
    /// As many of them as the kernel lists.
    pub listed: Vec<Flow>,
}

impl Flows {
    /// Reads the payload of `TCA_STATS_APP` of class `:1`.
    pub fn decode(bytes: &[u8]) -> Self {
        let mut found = Self::default();
        let lists = attributes(bytes).filter(|&(number, _)| number == flows::ATTR_FLOWS);
        for (number, payload) in lists.flat_map(|(_, list)| attributes(list)) {
            let mut words = numbers(payload);
            let mut word = || words.next().unwrap_or(0);
            match number {
                flows::ATTR_COUNT => found.count = word() as usize,
                flows::ATTR_FLOW => found
                    .listed
                    .push(Flow::decode([(); flows::WORDS].map(|()| word()))),
                _ => {}
            }
        }
        found
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use intime_uapi::kind::ADQ;

    fn nest(number: u16, payload: &[u8]) -> Vec<u8> {
        let len = 4 + payload.len() as u16;
        [&len.to_ne_bytes(), &number.to_ne_bytes(), payload].concat()
    }

    fn array(number: u16, values: &[u64]) -> Vec<u8> {
        let bytes: Vec<u8> = values.iter().flat_map(|v| v.to_ne_bytes()).collect();
        nest(number, &bytes)
    }

    #[test]
    fn a_percentage_is_recovered_and_unknown_options_are_skipped() {
        let bytes = [
            array(1, &[]),
            array(ATTR_GIVEN, &[Attr::RatePercent.bit()]),
            array(60, &[1]),
            array(Attr::Bandwidth as u16, &[100_001]),
            array(Attr::Rate as u16, &[12_500]),
        ];
        let options = Options::decode(&ADQ, &bytes.concat());
        assert_eq!(options.shown.iter().count(), 2);
        let given = Values::from_iter([(Attr::RatePercent, 1250)]);
        assert_eq!(options.given_values(), given);
    }

    #[test]
    fn arrays_may_be_shorter_or_longer_than_ours() {
        let class = [array(1, &[7; COUNTERS + 2]), array(2, &[0, 5])].concat();
        let bytes = [
            nest(2 | 0x8000, &class),
            nest(4, &class),
            vec![200, 0, 1, 0],
        ]
        .concat();
        let [(1, stats)] = &ClassStats::decode(&bytes)[..] else {
            panic!("expected the second class alone");
        };
        assert_eq!(stats.histogram[..3], [0, 5, 0]);
        let change = stats.since(stats);
        assert_eq!(stats.get(Counter::Packets), 7);
        assert_eq!((change.drops(), change.get(Counter::Queued)), (0, 7));
    }
}
