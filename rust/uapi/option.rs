// SPDX-License-Identifier: GPL-2.0

//! Every option: its attribute number, name, type, limits and help.

/// 100%, in the unit of [`Type::Percent`].
pub const WHOLE: u64 = 10_000;

/// What an option's `u64` means, and how it is typed after `tc`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    /// Bytes per second.
    Rate,
    /// Microseconds.
    Time,
    /// Bytes.
    Size,
    /// A plain number.
    Count,
    /// A number in two's complement.
    Signed,
    /// Hundredths of a percent.
    Percent,
    /// A 32-bit mask.
    Mask,
    /// One code point.
    Dscp,
    /// A set of code points.
    DscpSet,
    /// An index into these words, one of which follows the option's name.
    Choice(&'static [&'static str]),
    /// An index into these words, one of which stands alone.
    Switch(&'static [&'static str]),
}

/// The description of an option.
#[derive(Debug)]
pub struct Spec {
    /// The word that `tc` takes, and the JSON key.
    pub name: &'static str,
    /// What the value means.
    pub value: Type,
    /// The least and greatest value. `None` if the type alone limits it.
    pub range: Option<(i64, i64)>,
    /// One line of help, ending with the default.
    pub help: &'static str,
}

const RATES: Option<(i64, i64)> = Some((125, 500_000_000_000));
const BANDWIDTHS: Option<(i64, i64)> = Some((1_000, 500_000_000_000));
const QUANTA: Option<(i64, i64)> = Some((1, 1 << 20));

/// The values of `isolate`. All but `home` are cake's words.
#[rustfmt::skip]
const ISOLATIONS: &[&str] = &[
    "flows", "home", "dual-srchost", "dual-dsthost", "srchost", "dsthost", "hosts", "flowblind",
];
const ACK_FILTERS: &[&str] = &["no-ack-filter", "ack-filter", "ack-filter-aggressive"];

macro_rules! options {
    ($($number:literal $attr:ident $name:literal, $value:expr, $range:expr, $help:literal;)*) => {
        /// An option, by its attribute number.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[repr(u16)]
        pub enum Attr {
            $(#[doc = $help] $attr = $number,)*
        }

        impl Attr {
            /// Every option, in the order of their numbers.
            pub const ALL: &'static [Attr] = &[$(Attr::$attr,)*];

            /// The option's description.
            pub const fn spec(self) -> &'static Spec {
                use Type::*;
                match self {
                    $(Attr::$attr => &Spec {
                        name: $name,
                        value: $value,
                        range: $range,
                        help: $help,
                    },)*
                }
            }
        }
    };
}

// Numbers 1 to 3 are not options: see `request`.
options! {
    4 Bandwidth "bandwidth", Rate, BANDWIDTHS,
        "the link's rate (the device's speed, unshaped)";
    5 Shaped "shaped", Switch(&["unshaped", "shaped"]), None,
        "pace to bandwidth, or use it for deadlines only (shaped)";
    6 Overhead "overhead", Signed, Some((-64, 256)),
        "bytes that the link adds to an IP packet (raw: the length that Linux reports)";
    7 Mpu "mpu", Size, Some((0, 256)),
        "the least that a packet costs on the link (0)";
    8 Framing "framing", Switch(&["noatm", "atm", "ptm"]), None,
        "count ATM cells or PTM's 64b/65b coding (noatm)";
    9 Realtime "realtime", DscpSet, None,
        "code points that are real-time (CS4,AF41,CS5,VA,EF,CS6,CS7)";
    10 Excess "excess", DscpSet, None,
        "code points that are excess without asking the meter (AF42,AF43)";
    11 Fwmark "fwmark", Mask, None,
        "bits of the firewall mark that hold the class, 1 to 3 (off)";
    12 Memlimit "memlimit", Size, Some((1 << 14, 1 << 30)),
        "memory that queued packets may hold (sized from bandwidth)";
    13 Delay "delay", Time, Some((1, 60_000_000)),
        "the bound on real-time delay (10ms, or the least that the link allows)";
    14 LeastDelay "least_delay", Time, None,
        "the least delay that the link allows; reported, and ignored if given";
    15 Rate "rate", Rate, RATES,
        "the real-time contract's rate (75% if video_delay is on, and otherwise 25%)";
    16 RatePercent "rate", Percent, Some((1, WHOLE as i64)),
        "the same, as a part of bandwidth";
    17 Burst "burst", Size, Some((1, 1 << 30)),
        "the real-time contract's burst (what delay comfortably allows)";
    18 Share "share", Percent, Some((0, WHOLE as i64)),
        "excess traffic's part of what conformant traffic leaves (20%)";
    19 Scheduler "scheduler", Choice(&["joint", "scf"]), None,
        "JointQueue or ScfQueue (joint)";
    20 Ordered "ordered", Switch(&["unordered", "ordered"]), None,
        "keep conformant and excess packets in order of arrival (ordered)";
    21 BestEffort "besteffort", Choice(&["flows", "fifo"]), None,
        "flow queues with CoDel, or one queue (flows)";
    22 Limit "limit", Count, Some((1, 1 << 18)),
        "packets that may wait, conformant ones aside (sized from bandwidth)";
    23 TicketVariant "variant", Choice(&["ticket", "naive"]), None,
        "with or without queue tickets (ticket)";
    24 Quantum "quantum", Size, QUANTA,
        "bytes that a best-effort flow may send in a turn (one MTU)";
    25 LcQuantum "lc_quantum", Size, QUANTA,
        "bytes that a latency-critical flow may send in a turn (one MTU)";
    26 Flows "flows", Count, Some((1, 65_535)),
        "queues that flows are hashed to (1024)";
    27 DrrVariant "variant", Choice(&["drr++", "original", "drr+", "drr"]), None,
        "the order in which flows take turns (drr++)";
    28 Peakrate "peakrate", Rate, RATES,
        "the rate above which metered packets are red (off)";
    29 Meter "meter", Choice(&["bucket", "tsw"]), None,
        "token buckets or a time-sliding window (bucket)";
    30 Remark "remark", Dscp, None,
        "the code point to give demoted packets (off)";
    31 Valve "valve", Switch(&["novalve", "valve"]), None,
        "shut out flows that do not respond to loss (novalve)";
    32 VideoDelay "video_delay", Time, Some((0, 60_000_000)),
        "the bound for heavy real-time flows, or off (100ms; off with delay, burst, peakrate, scf or tsw)";
    33 Detect "detect", Switch(&["nodetect", "detect"]), None,
        "treat unmarked calls as real-time (detect, if video_delay is on)";
    34 Isolate "isolate", Choice(ISOLATIONS), None,
        "what shares best effort fairly: hosts at home and then their flows (home; drrpp: flows)";
    35 Nat "nat", Switch(&["nonat", "nat"]), None,
        "ask conntrack which host is behind a translated address (nat)";
    36 Background "background", DscpSet, None,
        "code points that give way to other best effort (LE,CS1; with ingress LE; drrpp: none)";
    37 Rtt "rtt", Time, Some((1, 3_600_000_000)),
        "the round trip that CoDel allows for (100ms)";
    38 AckFilter "ack-filter", Switch(ACK_FILTERS), None,
        "drop TCP acknowledgements that the next one makes needless (no-ack-filter)";
    39 Ingress "ingress", Switch(&["egress", "ingress"]), None,
        "packets have crossed the link already, so dropped ones count too (egress)";
    40 Wash "wash", Switch(&["nowash", "wash"]), None,
        "clear the code point of each packet that leaves (nowash)";
    41 SplitGso "split-gso", Switch(&["no-split-gso", "split-gso"]), None,
        "split best effort's super-packets always or never (those that take over 625us)";
    42 Order "order", Choice(&["all", "flows"]), None,
        "keep all real-time packets in order of arrival, or only each flow's (all)";
    43 CallRate "call_rate", Rate, Some((0, 500_000_000_000)),
        "what a host's calls may take first, if that is more than its equal part, or off (3mbit)";
}

impl Attr {
    /// The option's bit in a set of options.
    pub const fn bit(self) -> u64 {
        1u64.wrapping_shl(self as u32)
    }

    /// The option's name.
    pub const fn name(self) -> &'static str {
        self.spec().name
    }

    /// The other way of giving the same setting, which giving this one withdraws.
    pub const fn rival(self) -> Option<Attr> {
        match self {
            Attr::Rate => Some(Attr::RatePercent),
            Attr::RatePercent => Some(Attr::Rate),
            _ => None,
        }
    }

    /// Whether the word `off` stands for a value of zero, rather than for the default.
    pub const fn can_be_off(self) -> bool {
        matches!(self, Attr::VideoDelay | Attr::CallRate)
    }

    /// Whether `value` is within the option's limits.
    pub fn admits(self, value: u64) -> bool {
        let spec = self.spec();
        match (spec.range, spec.value) {
            (Some((least, most)), _) => (least..=most).contains(&(value as i64)),
            (None, Type::Choice(words) | Type::Switch(words)) => value < words.len() as u64,
            (None, Type::Mask) => value <= u32::MAX.into(),
            (None, Type::Dscp) => value < 64,
            (None, _) => true,
        }
    }
}
