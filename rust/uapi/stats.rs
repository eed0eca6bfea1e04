// SPDX-License-Identifier: GPL-2.0

//! Statistics, as they are nested in `TCA_STATS_APP`.
//!
//! A qdisc's holds attributes 1 to 3, one for each class; a class's holds its own alone. Each of
//! those nests [`ATTR_COUNTERS`] and [`ATTR_HISTOGRAM`], both arrays of native-endian `u64`. A
//! reader takes missing elements as zero, and ignores those it does not know.

/// The class's counters, indexed by [`Counter`].
pub const ATTR_COUNTERS: u16 = 1;
/// How many packets were sent with each delay, indexed by [`bucket`].
pub const ATTR_HISTOGRAM: u16 = 2;

/// How a counter moves.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Nature {
    /// It only grows.
    Total,
    /// It only grows, and counts packets dropped for one cause.
    Drops,
    /// It is the present state.
    Gauge,
}

macro_rules! counters {
    ($($counter:ident $name:literal, $nature:ident, $help:literal;)*) => {
        /// A counter that each class has, by its index.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum Counter {
            $(#[doc = $help] $counter,)*
        }

        impl Counter {
            /// Every counter, in the order of their indices.
            pub const ALL: &'static [Counter] = &[$(Counter::$counter,)*];

            /// The JSON key.
            pub const fn name(self) -> &'static str {
                match self {
                    $(Counter::$counter => $name,)*
                }
            }

            /// How it moves.
            pub const fn nature(self) -> Nature {
                match self {
                    $(Counter::$counter => Nature::$nature,)*
                }
            }

            /// One line of help.
            pub const fn help(self) -> &'static str {
                match self {
                    $(Counter::$counter => $help,)*
                }
            }
        }
    };
}

counters! {
    Packets "packets", Total, "Packets sent";
    Bytes "bytes", Total, "Bytes sent, without link overhead";
    Queued "qlen", Gauge, "Packets waiting";
    Backlog "backlog", Gauge, "Bytes waiting";
    Memory "memory", Gauge, "Bytes of memory that waiting packets hold";
    Demoted "demoted", Total, "Packets that broke the contract and were moved to a lower class";
    Late "late", Total, "Packets whose last bit left after the deadline";
    MaxDelay "max_delay", Gauge, "The largest delay: nanoseconds in netlink, microseconds in JSON";
    Marked "ecn_marked", Total, "Packets marked as having met congestion";
    DropOverflow "drop_overflow", Drops, "Packets dropped because a queue was full";
    DropMemory "drop_memory", Drops, "Packets dropped to stay within memlimit";
    DropExpired "drop_expired", Drops, "Packets dropped because they could not leave in time";
    DropOrder "drop_order", Drops, "Packets dropped because a later conformant packet had to leave";
    DropCongestion "drop_congestion", Drops, "Packets dropped by CoDel or RED";
    DropPeak "drop_peakrate", Drops, "Packets dropped for exceeding peakrate";
    DropValve "drop_valve", Drops, "Packets dropped by the flow-valve";
    DropChild "drop_child", Drops, "Packets dropped by the grafted qdisc";
    Video "video", Total, "Packets sent whose bound was video_delay";
    MaxLightDelay "max_light_delay", Gauge, "The largest delay of a packet whose bound was delay";
    OverShare "over_share", Total, "Packets dropped for being beyond their flow's part of rate";
    PicturesLost "pictures_lost", Total, "Pictures, bursts and lone packets of which any part was dropped";
    BulkTcp "bulk_tcp", Total, "Packets of TCP that asked to be real-time, and were made best effort";
    Detected "detected", Total, "Packets that were real-time by the signs or the conduct of a call";
    CallsFound "calls_found", Total, "Flows that were found to be calls";
    DropAck "drop_ack", Drops, "TCP acknowledgements dropped by ack-filter";
    MaxHosts "max_hosts", Gauge, "The most hosts that have had packets waiting at once";
    Collisions "collisions", Total, "Packets of flows that found no queue of their own";
    BackgroundPackets "background_packets", Total, "Of the packets sent, those of the background";
    BackgroundBytes "background_bytes", Total, "Of the bytes sent, those of the background";
    BackgroundDrops "background_drops", Total, "Of the packets dropped, those of the background";
    IngressBytes "ingress_bytes", Total, "Bytes of dropped packets that ingress made up for";
    Washed "washed", Total, "Packets whose code point was cleared by wash";
    Oversize "oversize", Total, "Packets above the device's MTU, on which the delay bound counts";
}

impl Counter {
    /// Whether it is a time: nanoseconds in netlink, and microseconds in JSON.
    pub const fn is_delay(self) -> bool {
        matches!(self, Counter::MaxDelay | Counter::MaxLightDelay)
    }
}

/// The number of counters.
pub const COUNTERS: usize = Counter::ALL.len();

/// The number of buckets in a delay histogram. The last takes all delays from 1.9 s up.
pub const BUCKETS: usize = 80;

/// Delays are counted in units of 2^10 ns, about a microsecond.
const UNIT_SHIFT: u32 = 10;

/// The bucket for a delay in nanoseconds. There are four buckets to each doubling.
#[inline]
pub fn bucket(delay: u64) -> usize {
    let units = delay >> UNIT_SHIFT;
    // Keep the top three bits; `shift` counts those that were cut off.
    let shift = 61u32.wrapping_sub((units | 4).leading_zeros());
    let index = u64::from(shift << 2).wrapping_add(units.wrapping_shr(shift));
    (index as usize).min(BUCKETS - 1)
}

/// The least delay, in nanoseconds, that falls in a bucket. The next bucket's is its upper bound.
pub fn bucket_start(index: usize) -> u64 {
    let index = index.min(BUCKETS) as u64;
    match (index / 4).checked_sub(1) {
        None => index << UNIT_SHIFT,
        Some(shift) => ((4 | (index % 4)) << UNIT_SHIFT).wrapping_shl(shift as u32),
    }
}

/// The delay, in nanoseconds, that `per_mille` thousandths of a histogram's packets stayed within:
/// the upper bound of their bucket, but no more than the `largest` delay seen.
pub fn percentile(histogram: &[u64], per_mille: u64, largest: u64) -> Option<u64> {
    let total = histogram.iter().fold(0u64, |sum, &n| sum.saturating_add(n));
    let wanted = (total / 1000)
        .saturating_mul(per_mille)
        .saturating_add((total % 1000).saturating_mul(per_mille).div_ceil(1000));
    let mut seen = 0u64;
    let index = histogram.iter().position(|&n| {
        seen = seen.saturating_add(n);
        seen >= wanted.max(1)
    })?;
    Some(match index.saturating_add(1) {
        next @ ..BUCKETS => bucket_start(next).min(largest),
        _ => largest,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn buckets_tile_the_delays() {
        for index in 0..BUCKETS {
            assert_eq!(bucket(bucket_start(index)), index);
            assert_eq!(bucket(bucket_start(index + 1) - 1), index);
        }
        assert_eq!(bucket(u64::MAX), BUCKETS - 1);
        assert_eq!(bucket_start(BUCKETS - 1) / 100_000_000, 18);
    }

    #[test]
    fn percentiles_err_upwards_but_not_past_the_largest_delay() {
        let mut histogram = [0; BUCKETS];
        assert_eq!(percentile(&histogram, 500, 0), None);
        histogram[bucket(1_000_000)] = 98;
        histogram[bucket(9_000_000)] = 2;
        assert_eq!(percentile(&histogram, 500, 9_000_000), Some(1 << 20));
        assert_eq!(percentile(&histogram, 990, 9_000_000), Some(9_000_000));
    }
}
