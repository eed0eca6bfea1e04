// SPDX-License-Identifier: GPL-2.0

//! The words of tc-cake(8) that are not options of ours, and what each stands for.
//!
//! As with cake, a later word overrides what an earlier one implied.

use crate::parse::put;
use crate::{units, Mistake};
use intime_uapi::{dscp, Attr, Kind, Request};

/// The options that cake has too, and that may be repeated as they may there.
pub(crate) const OPTIONS: &[Attr] = &[
    Attr::Isolate,
    Attr::Nat,
    Attr::Rtt,
    Attr::AckFilter,
    Attr::Ingress,
    Attr::Wash,
    Attr::SplitGso,
];

/// The options that act on flow queues, of which `besteffort fifo` has none.
const FOR_FLOWS: &[Attr] = &[Attr::Rtt, Attr::AckFilter, Attr::Background];

const ETHERNET_HEADER: i64 = 14;

#[derive(Clone, Copy)]
enum Meaning {
    Unlimited,
    Raw,
    /// Adds to the overhead, and may set the framing and `mpu`.
    Link(i64, Option<&'static str>, Option<u64>),
    /// So many microseconds.
    Rtt(u64),
    /// The value of `isolate` that has this name.
    Isolate(&'static str),
    /// No code point counts.
    OneClass,
    /// Code points count, in our own classes.
    Diffserv,
    /// For a qdisc that always splits super-packets.
    Splitting,
    Nothing,
}

use Meaning::*;

#[rustfmt::skip]
const WORDS: &[(&str, Meaning)] = &[
    ("unlimited", Unlimited),
    ("raw", Raw),
    ("conservative", Link(48, Some("atm"), None)),
    ("pppoa-vcmux", Link(10, Some("atm"), None)),
    ("pppoa-llc", Link(14, Some("atm"), None)),
    ("pppoe-vcmux", Link(32, Some("atm"), None)),
    ("pppoe-llcsnap", Link(40, Some("atm"), None)),
    ("bridged-vcmux", Link(24, Some("atm"), None)),
    ("bridged-llcsnap", Link(32, Some("atm"), None)),
    ("ipoa-vcmux", Link(8, Some("atm"), None)),
    ("ipoa-llcsnap", Link(16, Some("atm"), None)),
    ("pppoe-ptm", Link(30, Some("ptm"), None)),
    ("bridged-ptm", Link(22, Some("ptm"), None)),
    ("docsis", Link(18, Some("noatm"), Some(64))),
    ("ethernet", Link(38, None, Some(84))),
    ("ether-vlan", Link(4, None, None)),
    ("datacentre", Rtt(100)),
    ("lan", Rtt(1_000)),
    ("metro", Rtt(10_000)),
    ("regional", Rtt(30_000)),
    ("internet", Rtt(100_000)),
    ("oceanic", Rtt(300_000)),
    ("satellite", Rtt(1_000_000)),
    ("interplanetary", Rtt(3_600_000_000)),
    ("flowblind", Isolate("flowblind")),
    ("srchost", Isolate("srchost")),
    ("dsthost", Isolate("dsthost")),
    ("hosts", Isolate("hosts")),
    ("flows", Isolate("flows")),
    ("dual-srchost", Isolate("dual-srchost")),
    ("dual-dsthost", Isolate("dual-dsthost")),
    ("triple-isolate", Isolate("home")),
    ("besteffort", OneClass),
    ("diffserv3", Diffserv),
    ("diffserv4", Diffserv),
    ("diffserv8", Diffserv),
    ("precedence", Diffserv),
    ("split-gso", Splitting),
    ("no-split-gso", Splitting),
    ("autorate-ingress", Nothing),
];

/// What happens instead, if the word does not do quite what it does for cake.
fn caveat(word: &str, meaning: Meaning) -> Option<&'static str> {
    Some(match (word, meaning) {
        (_, Diffserv) => {
            "is approximated: the classes are realtime, excess, best effort and background"
        }
        ("triple-isolate", _) => {
            "is approximated: hosts at home share fairly (isolate home), but remote ones do not"
        }
        ("no-split-gso", _) => "is not honoured: super-packets are always split, to keep deadlines",
        ("autorate-ingress", _) => {
            "is not honoured: the rate stays at bandwidth, unless intime follow moves it"
        }
        _ => return None,
    })
}

/// Every qdisc takes the words for a link. The others are for those with flow queues.
fn known(kind: &Kind) -> impl Iterator<Item = (&'static str, Meaning)> {
    let all = kind.own.contains(&Attr::Isolate);
    let words = WORDS.iter().copied();
    let splits = !kind.own.contains(&Attr::SplitGso);
    words.filter(move |(_, meaning)| match meaning {
        Unlimited | Raw | Link(..) => true,
        Splitting => all && splits,
        _ => all,
    })
}

/// The words that this qdisc takes.
pub(crate) fn words(kind: &Kind) -> impl Iterator<Item = &'static str> {
    known(kind).map(|(word, _)| word)
}

fn choose(request: &mut Request, attr: Attr, word: &str) {
    put(request, attr, units::value(attr.spec().value, word).ok());
}

/// What a line has said in cake's words so far.
#[derive(Default)]
pub(crate) struct Dialect {
    /// Whether it has a word that only a line for cake would have.
    spoken: bool,
    /// Whether it has `raw`, after which cake adds overhead to the length that Linux reports.
    raw: bool,
    warnings: Vec<String>,
}

impl Dialect {
    /// Adds what `word` stands for to the request, and says whether it is one of cake's.
    pub(crate) fn read(&mut self, kind: &Kind, word: &str, request: &mut Request) -> bool {
        let Some((word, meaning)) = known(kind).find(|w| w.0.eq_ignore_ascii_case(word)) else {
            return false;
        };
        match meaning {
            Unlimited => put(request, Attr::Bandwidth, None),
            Raw => {
                put(request, Attr::Overhead, None);
                choose(request, Attr::Framing, "noatm");
                self.raw = true;
            }
            Link(added, framing, mpu) => {
                let before = request.values.get(Attr::Overhead);
                let before = before.filter(|_| word != "conservative").unwrap_or(0);
                let overhead = before.wrapping_add_signed(added);
                put(request, Attr::Overhead, Some(overhead));
                if let Some(framing) = framing {
                    choose(request, Attr::Framing, framing);
                }
                if mpu.is_some() {
                    put(request, Attr::Mpu, mpu);
                }
            }
            Rtt(micros) => put(request, Attr::Rtt, Some(micros)),
            Isolate(mode) => choose(request, Attr::Isolate, mode),
            OneClass => {
                for attr in [Attr::Realtime, Attr::Excess, Attr::Background] {
                    put(request, attr, Some(0));
                }
            }
            Diffserv => {
                put(request, Attr::Realtime, None);
                put(request, Attr::Excess, None);
                put(request, Attr::Background, Some(dscp::BACKGROUND));
            }
            Splitting | Nothing => {}
        }
        self.spoken |= !matches!(meaning, Raw);
        let warning = caveat(word, meaning).map(|caveat| format!("{word} {caveat}"));
        let warning = warning.filter(|warning| !self.warnings.contains(warning));
        self.warnings.extend(warning);
        true
    }

    /// Settles what depends on the whole line, in which the options with the bits `named` were
    /// named. Returns the warnings.
    pub(crate) fn finish(
        mut self,
        named: u64,
        request: &mut Request,
    ) -> Result<Vec<String>, Mistake> {
        match request.values.get(Attr::Overhead).filter(|_| self.raw) {
            None => {}
            Some(0) => put(request, Attr::Overhead, None),
            Some(added) => {
                let overhead = added.wrapping_add_signed(ETHERNET_HEADER);
                put(request, Attr::Overhead, Some(overhead));
                self.warnings.push(format!(
                    "raw with an overhead of {} is taken as overhead {}, which is the same on Ethernet",
                    added as i64, overhead as i64
                ));
            }
        }
        let given = |attr| request.values.get(attr);
        if let Some(sum) = given(Attr::Overhead).filter(|&sum| !Attr::Overhead.admits(sum)) {
            return Err(Mistake::Range(Attr::Overhead, (sum as i64).to_string()));
        }

        let spoken = self.spoken || OPTIONS.iter().any(|attr| named & attr.bit() != 0);
        // What `show` prints names `realtime`, and is no line for cake.
        let ours = named & Attr::Realtime.bit() != 0;
        if spoken && !ours && given(Attr::Fwmark).is_some_and(|mask| mask != 0) {
            let meaning = "1 is real-time, 2 excess and 3 best effort";
            self.warnings
                .push(format!("fwmark picks a class, not a tin: {meaning}"));
        }
        if given(Attr::BestEffort) == Some(1) {
            let idle = FOR_FLOWS.iter().filter(|&&attr| given(attr) > Some(0));
            self.warnings.extend(
                idle.map(|attr| format!("{} does nothing with besteffort fifo", attr.name())),
            );
        }
        Ok(self.warnings)
    }
}

#[cfg(test)]
mod tests {
    use crate::{parse, read};
    use intime_uapi::kind::{ADQ, DRRPP, RIO};

    #[test]
    fn each_word_stands_for_ours() {
        for (cakes, ours) in [
            ("docsis", "overhead 18 mpu 64 noatm"),
            ("ethernet ether-vlan ether-vlan", "overhead 46 mpu 84"),
            ("overhead 34 ether-vlan", "overhead 38"),
            ("ether-vlan pppoe-ptm", "overhead 34 ptm"),
            ("ethernet overhead 44 mpu 96 atm", "overhead 44 mpu 96 atm"),
            ("overhead 3 conservative", "overhead 48 atm"),
            ("raw overhead 0", "raw"),
            ("docsis raw", "raw mpu 64"),
            ("bandwidth unlimited", "bandwidth auto"),
            ("unlimited bandwidth 1mbit", "bandwidth 1mbit"),
            ("rtt 5ms satellite", "rtt 1s"),
            ("flows nat nonat split-gso", "isolate flows nonat split-gso"),
            ("besteffort", "realtime none excess none background none"),
            (
                "besteffort dual-dsthost realtime EF",
                "realtime EF excess none background none isolate dual-dsthost",
            ),
        ] {
            let reading = read(&ADQ, cakes.split(' ')).expect(cakes);
            assert_eq!(Ok(reading.request), parse(&ADQ, ours.split(' ')), "{cakes}");
            assert_eq!(reading.warnings, [""; 0], "{cakes}");
        }
    }

    #[test]
    fn a_value_keeps_our_meaning() {
        let values = |kind, line: &str| parse(kind, line.split(' ')).unwrap().values;
        let spelled = |kind, line| crate::show(kind, &values(kind, line));
        assert_eq!(spelled(&ADQ, "besteffort flows"), "raw besteffort flows");
        assert_eq!(spelled(&DRRPP, "flows 8"), "raw flows 8");
        assert_eq!(spelled(&DRRPP, "flows nat"), "raw isolate flows nat");
    }

    #[test]
    fn what_is_not_kept_to_the_letter_gets_one_line() {
        for (line, start) in [
            ("diffserv3", "diffserv3 is approximated"),
            ("diffserv4", "diffserv4 is approximated"),
            ("diffserv8 diffserv8", "diffserv8 is approximated"),
            ("precedence", "precedence is approximated"),
            ("triple-isolate", "triple-isolate is approximated"),
            ("autorate-ingress", "autorate-ingress is not honoured"),
            (
                "raw overhead 8",
                "raw with an overhead of 8 is taken as overhead 22",
            ),
            ("nat fwmark 0xf", "fwmark picks a class"),
            ("besteffort fifo ack-filter", "ack-filter does nothing"),
        ] {
            let warnings = read(&ADQ, line.split(' ')).expect(line).warnings;
            assert!(
                matches!(&warnings[..], [only] if only.starts_with(start) && !only.contains('\n')),
                "{line}: {warnings:?}"
            );
        }
    }

    #[test]
    fn only_adq_keeps_super_packets_whole() {
        let warnings = |kind| read(kind, ["no-split-gso"]).unwrap().warnings;
        assert_eq!(warnings(&ADQ), [""; 0]);
        assert!(warnings(&DRRPP)[0].starts_with("no-split-gso is not honoured"));
    }

    #[test]
    fn a_qdisc_without_flow_queues_takes_only_the_words_for_a_link() {
        assert!(parse(&RIO, ["docsis"]).is_ok());
        let said = parse(&RIO, ["satellite"]).unwrap_err().to_string();
        assert!(said.contains("it belongs to adq, drrpp"), "{said}");
    }
}
