// SPDX-License-Identifier: GPL-2.0

//! Reservations in `tc`'s words, and their dumps read back.

use crate::dump::{attributes, numbers};
use crate::parse::{put, setting};
use crate::{phrase, Mistake};
use intime_uapi::reservation::{Flowspec, Size, Use, ATTR_ASKED, ATTR_USE, OPTIONS};
use intime_uapi::{Attr, Request};

/// What `tc class add ... adq help` prints.
pub const HELP: &str = "\
Usage: ... classid MAJOR:MINOR adq rate RATE | N% [ burst BYTES ]
  MINOR        from 10 up, in hexadecimal
  rate         what is reserved, out of the qdisc's rate; N% is a part of bandwidth
  burst        how far the traffic may be ahead of that (in proportion to the rate)
Traffic within a reservation is conformant whatever else is sent. See tc-adq(8).
";

/// Reads the words that follow `adq` on a `tc class` command line.
pub fn parse<W: AsRef<str>>(words: impl IntoIterator<Item = W>) -> Result<Request, Mistake> {
    let (mut words, mut request, mut seen) = (words.into_iter(), Request::default(), 0);
    while let Some(word) = words.next() {
        let is = |name: &str| word.as_ref().eq_ignore_ascii_case(name);
        let Some(&named) = OPTIONS.iter().find(|attr| is(attr.name())) else {
            let advice = ": a reservation takes rate and burst";
            return Err(match is("help") {
                true => Mistake::Help,
                false => Mistake::Unknown(word.as_ref().into(), advice.into()),
            });
        };
        if seen & named.bit() != 0 {
            return Err(Mistake::Repeated(named));
        }
        seen |= named.bit();
        let value = words.next().ok_or(Mistake::Missing(named))?;
        let (attr, value) = setting(named, value.as_ref())?;
        put(&mut request, attr, value);
    }
    Ok(request)
}

/// Reads all that a new reservation asks for.
pub fn flowspec(words: &str) -> Result<Flowspec, String> {
    let request = parse(words.split_whitespace()).map_err(|mistake| mistake.to_string())?;
    Flowspec::changed(None, &request).map_err(|unfit| unfit.to_string())
}

/// The words that ask for it.
pub fn spell(flowspec: &Flowspec) -> String {
    let rate = match flowspec.size {
        Size::Rate(rate) => phrase(Attr::Rate, rate),
        Size::Percent(part) => phrase(Attr::RatePercent, part),
    };
    match flowspec.burst {
        Some(burst) => format!("{rate} {}", phrase(Attr::Burst, burst)),
        None => rate,
    }
}

fn array<const N: usize>(bytes: &[u8], wanted: u16) -> Option<[u64; N]> {
    let (_, payload) = attributes(bytes).find(|&(number, _)| number == wanted)?;
    let mut words = numbers(payload);
    Some([(); N].map(|()| words.next().unwrap_or(0)))
}

/// A reservation's options.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Terms {
    /// The rate in force.
    pub rate: u64,
    /// The burst in force.
    pub burst: u64,
    /// What was asked for.
    pub asked: Flowspec,
}

impl Terms {
    /// Reads the payload of a class's `TCA_OPTIONS`, if it is a reservation.
    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let number = |attr: Attr| array(bytes, attr as u16).map(|[value]| value);
        Some(Self {
            rate: number(Attr::Rate)?,
            burst: number(Attr::Burst)?,
            asked: Flowspec::decode(array(bytes, ATTR_ASKED)?),
        })
    }

    /// As `tc class show` prints them: what is in force, and what was asked for if that differs.
    pub fn show(&self) -> String {
        let in_force = Flowspec {
            size: Size::Rate(self.rate),
            burst: Some(self.burst),
        };
        let is_plain = self.asked.size == in_force.size
            && self.asked.burst.is_none_or(|burst| burst == self.burst);
        match is_plain {
            true => spell(&in_force),
            false => format!("{} (asked: {})", spell(&in_force), spell(&self.asked)),
        }
    }
}

/// Reads the payload of a class's `TCA_STATS_APP`, if it is a reservation.
pub fn used(bytes: &[u8]) -> Option<Use> {
    array(bytes, ATTR_USE).map(Use::decode)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_asked_can_be_spelled_and_mistakes_get_words() {
        for words in ["rate 4Mbit", "rate 12.5% burst 3000b"] {
            assert_eq!(spell(&flowspec(words).unwrap()), words);
        }
        for (words, message) in [
            ("", "a reservation needs a rate"),
            ("burst 3000", "a reservation needs a rate"),
            ("rate", "rate needs a value"),
            ("rate 1mbit rate 5%", "rate is given twice"),
            ("rate 1mbit delay 5ms", "a reservation takes rate and burst"),
            ("rate 101%", "rate must be from 0.01% to 100%"),
        ] {
            let said = flowspec(words).unwrap_err();
            assert!(said.contains(message), "{words}: {said}");
        }
    }
}
