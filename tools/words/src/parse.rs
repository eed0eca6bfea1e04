// SPDX-License-Identifier: GPL-2.0

//! From words to a request.

use crate::cake::{self, Dialect};
use crate::units;
use intime_uapi::{kind, Attr, Invalid, Kind, Request, Type};
use std::fmt;

/// Why some words are not a request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Mistake {
    /// The user asked for [`help`](crate::help).
    Help,
    /// A word that is no option of this qdisc, and what to say about it.
    Unknown(String, String),
    /// The words end before this option's value.
    Missing(Attr),
    /// The option, the word given as its value, and what was expected.
    Value(Attr, String, String),
    /// The option, and a word that is outside its limits.
    Range(Attr, String),
    /// The option is set twice.
    Repeated(Attr),
}

impl fmt::Display for Mistake {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Mistake::Help => f.write_str("\"help\" is not an option here"),
            Mistake::Unknown(word, advice) => write!(f, "unknown option \"{word}\"{advice}"),
            Mistake::Missing(attr) => {
                let expected = units::value(attr.spec().value, "").err();
                let expected = expected.unwrap_or_default();
                write!(f, "{} needs a value: {expected}", attr.name())
            }
            Mistake::Value(attr, word, expected) => {
                write!(f, "bad {} \"{word}\": expected {expected}", attr.name())
            }
            Mistake::Range(attr, word) => write!(f, "{}, not {word}", Invalid::Range(*attr)),
            Mistake::Repeated(attr) => {
                Invalid::Repeated(*attr).fmt(f)?;
                match attr.spec().value {
                    Type::Switch(words) => write!(f, " ({})", words.join(", ")),
                    _ => Ok(()),
                }
            }
        }
    }
}

impl std::error::Error for Mistake {}

/// What some words ask for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Reading {
    /// The request.
    pub request: Request,
    /// A line for each word that is only approximated, or has no effect, saying what happens instead.
    pub warnings: Vec<String>,
}

/// Like [`read`], for a caller that has nobody to warn.
pub fn parse<W: AsRef<str>>(
    kind: &Kind,
    words: impl IntoIterator<Item = W>,
) -> Result<Request, Mistake> {
    read(kind, words).map(|reading| reading.request)
}

/// Reads the words that follow a qdisc's name on a `tc` command line.
pub fn read<W: AsRef<str>>(
    kind: &Kind,
    words: impl IntoIterator<Item = W>,
) -> Result<Reading, Mistake> {
    let words: Vec<W> = words.into_iter().collect();
    let mut words = words.iter().map(W::as_ref).peekable();
    let mut request = Request::default();
    let mut dialect = Dialect::default();
    let mut seen = 0;
    while let Some(word) = words.next() {
        let is = |name: &str| word.eq_ignore_ascii_case(name);
        let named = kind.options().find(|attr| is(attr.name()));
        // `besteffort` and `flows` are cake's words too, when no value follows.
        let alone = named.is_none_or(|attr| !has_value(kind, attr, words.peek().copied()));
        // This is how cake shows it.
        let unlimited = |next: &&str| is("bandwidth") && next.eq_ignore_ascii_case("unlimited");
        let word = words.next_if(unlimited).unwrap_or(word);
        let (attr, value) = if is("help") {
            return Err(Mistake::Help);
        } else if alone && dialect.read(kind, word, &mut request) {
            continue;
        } else if let Some((attr, value)) = switch(kind, word) {
            let auto = named.is_some() && words.next_if(|next| is_auto(next)).is_some();
            (attr, (!auto).then_some(value))
        } else if let Some(attr) = named {
            setting(attr, words.next().ok_or(Mistake::Missing(attr))?)?
        } else {
            return Err(Mistake::Unknown(word.into(), advice(kind, word)));
        };

        if seen & attr.bit() != 0 && !cake::OPTIONS.contains(&attr) {
            return Err(Mistake::Repeated(attr));
        }
        seen |= attr.bit() | attr.rival().map_or(0, Attr::bit);
        if attr != Attr::LeastDelay {
            put(&mut request, attr, value);
        }
    }
    let warnings = dialect.finish(seen, &mut request)?;
    Ok(Reading { request, warnings })
}

/// Gives an option a value, or asks for its default, whatever was said of it before.
pub(crate) fn put(request: &mut Request, attr: Attr, value: Option<u64>) {
    request.values.remove(attr);
    request.auto &= !attr.bit();
    match value {
        Some(value) => request.values.set(attr, value),
        None => request.auto |= attr.bit(),
    }
}

/// Whether the `next` word is meant as the option's value, rather than as another option.
fn has_value(kind: &Kind, attr: Attr, next: Option<&str>) -> bool {
    next.is_some_and(|next| {
        units::value(attr.spec().value, next).is_ok()
            || !keywords(kind).any(|keyword| keyword.eq_ignore_ascii_case(next))
    })
}

fn is_auto(word: &str) -> bool {
    word.eq_ignore_ascii_case("auto")
}

/// Whether the option does nothing unless it is given.
pub(crate) fn is_off_by_default(attr: Attr) -> bool {
    attr.spec().help.ends_with("(off)")
}

/// The option that `word` sets by standing alone, and its value.
fn switch(kind: &Kind, word: &str) -> Option<(Attr, u64)> {
    kind.options().find_map(|attr| match attr.spec().value {
        Type::Switch(words) => Some((attr, units::position(words, word)?)),
        _ => None,
    })
}

/// Reads the word after an option's name. No value stands for the default.
pub(crate) fn setting(attr: Attr, word: &str) -> Result<(Attr, Option<u64>), Mistake> {
    if attr.can_be_off() && word.eq_ignore_ascii_case("off") {
        return Ok((attr, Some(0)));
    }
    if is_auto(word) || is_off_by_default(attr) && word.eq_ignore_ascii_case("off") {
        return Ok((attr, None));
    }
    let as_percent = |rival: &Attr| rival.spec().value == Type::Percent && word.ends_with('%');
    let attr = attr.rival().filter(as_percent).unwrap_or(attr);
    match units::value(attr.spec().value, word) {
        Ok(value) if attr.admits(value) => Ok((attr, Some(value))),
        Ok(_) => Err(Mistake::Range(attr, word.into())),
        Err(expected) => Err(Mistake::Value(attr, word.into(), expected)),
    }
}

/// The words with which an option of this qdisc can begin.
fn keywords(kind: &Kind) -> impl Iterator<Item = &'static str> + '_ {
    let words = kind.options().flat_map(|attr| match attr.spec().value {
        Type::Switch(words) => words,
        _ => std::slice::from_ref(&attr.spec().name),
    });
    words.copied().chain(cake::words(kind))
}

/// What the user may have meant by an unknown word.
fn advice(kind: &Kind, word: &str) -> String {
    let owners = kind::ALL.iter().filter(|k| keywords(k).any(|w| w == word));
    let owners: Vec<&str> = owners.map(|kind| kind.name).collect();
    let chooser = kind.options().find(|attr| match attr.spec().value {
        Type::Choice(words) => units::position(words, word).is_some(),
        _ => false,
    });
    if !owners.is_empty() {
        format!(": it belongs to {}, not {}", owners.join(", "), kind.name)
    } else if let Some(attr) = chooser {
        format!("; did you mean \"{} {word}\"?", attr.name())
    } else if let Some(near) = closest(word, keywords(kind)) {
        format!("; did you mean \"{near}\"?")
    } else {
        String::new()
    }
}

/// The candidate of which `word` is likeliest to be a misspelling, if any is likely.
pub fn closest<'a>(word: &str, candidates: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let word = word.to_ascii_lowercase();
    let scored = candidates.into_iter().map(|c| (distance(&word, c), c));
    let (edits, candidate) = scored.min()?;
    (edits <= 2 && edits * 2 < word.len()).then_some(candidate)
}

/// Levenshtein's distance, in bytes.
fn distance(from: &str, to: &str) -> usize {
    let mut row: Vec<usize> = (0..=to.len()).collect();
    for (i, a) in from.bytes().enumerate() {
        let mut diagonal = std::mem::replace(&mut row[0], i + 1);
        for (j, b) in to.bytes().enumerate() {
            let edits = (diagonal + usize::from(a != b)).min(row[j].min(row[j + 1]) + 1);
            diagonal = std::mem::replace(&mut row[j + 1], edits);
        }
    }
    row[to.len()]
}

#[cfg(test)]
mod tests {
    use super::*;
    use intime_uapi::{kind::ADQ, Values};

    fn adq(line: &str) -> Result<Request, Mistake> {
        parse(&ADQ, line.split_whitespace())
    }

    #[test]
    fn words_become_values_or_ask_for_defaults() {
        use Attr::*;
        for (line, values, auto) in [
            ("", &[][..], &[][..]),
            (
                "rate 10% unordered",
                &[(RatePercent, 1000), (Ordered, 0)],
                &[],
            ),
            ("rate 8kbit shaped", &[(Rate, 1000), (Shaped, 1)], &[]),
            (
                "rate auto shaped auto fwmark off",
                &[],
                &[Rate, Shaped, Fwmark],
            ),
            ("raw", &[(Framing, 0)], &[Overhead]),
            ("raw atm", &[(Framing, 1)], &[Overhead]),
            ("atm raw", &[(Framing, 0)], &[Overhead]),
            ("raw framing auto", &[], &[Overhead, Framing]),
            ("least_delay 3ms scheduler scf", &[(Scheduler, 1)], &[]),
        ] {
            let expected = Request {
                values: Values::from_iter(values.iter().copied()),
                auto: auto.iter().map(|attr| attr.bit()).sum(),
            };
            assert_eq!(adq(line), Ok(expected), "{line}");
        }
    }

    #[test]
    fn mistakes_get_words() {
        for (line, message) in [
            ("share 150%", "share must be from 0% to 100%, not 150%"),
            ("rate 101%", "rate must be from 0.01% to 100%, not 101%"),
            ("memlimit 2gb", "memlimit must be from 16Kb to 1Gb, not 2gb"),
            (
                "delay",
                "delay needs a value: a time, such as 500us or 10ms",
            ),
            ("delay rate 1mbit", "bad delay \"rate\": expected a time"),
            ("delay off", "bad delay \"off\""),
            ("realtime 64", "bad realtime \"64\": expected a DSCP from 0"),
            ("realtime EF,64", "or AF41, in place of \"64\""),
            ("scheduler x", "expected one of: joint scf"),
            (
                "bandwith 1mbit",
                "\"bandwith\"; did you mean \"bandwidth\"?",
            ),
            ("fifo", "did you mean \"besteffort fifo\"?"),
            ("frobnicate", "unknown option \"frobnicate\""),
            ("rate 1mbit rate 5%", "rate is given twice"),
            ("atm ptm", "framing is given twice (noatm, atm, ptm)"),
            ("overhead 4 overhead 8", "overhead is given twice"),
            ("besteffort red", "expected one of: flows fifo"),
            ("doscis", "did you mean \"docsis\"?"),
            ("overhead 255 ether-vlan", "from -64 to 256, not 259"),
        ] {
            let said = adq(line).unwrap_err().to_string();
            assert!(said.contains(message), "{line}: {said}");
        }
        assert_eq!(adq("delay 1ms help"), Err(Mistake::Help));
    }
}
