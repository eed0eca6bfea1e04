// SPDX-License-Identifier: GPL-2.0

//! From values to words, and the help text.

use crate::cake;
use crate::parse::is_off_by_default;
use intime_uapi::{text::Shown, Attr, Kind, Request, Type, Values};

/// The words that give an option this value.
pub fn phrase(attr: Attr, value: u64) -> String {
    let spec = attr.spec();
    match spec.value {
        _ if attr.can_be_off() && value == 0 => format!("{} off", spec.name),
        Type::Switch(_) => Shown(spec.value, value).to_string(),
        _ => format!("{} {}", spec.name, Shown(spec.value, value)),
    }
}

/// The options in force, as `tc qdisc show` prints them and [`parse`](crate::parse) takes them.
pub fn show(kind: &Kind, values: &Values) -> String {
    let phrases = kind.options().filter_map(|attr| match values.get(attr) {
        Some(value) => Some(phrase(attr, value)),
        None => (attr == Attr::Overhead).then(|| "raw".into()),
    });
    phrases.collect::<Vec<_>>().join(" ")
}

/// The words that make this request.
pub fn spell(kind: &Kind, request: &Request) -> String {
    let given = |attr: Attr| request.values.get(attr);
    let auto = |attr: Attr| request.auto & attr.bit() != 0;
    let phrases = kind.options().filter_map(|attr| match given(attr) {
        Some(value) => Some(phrase(attr, value)),
        // Rivals share a name, which may come only once.
        None if attr.rival().is_some_and(|rival| {
            given(rival).is_some() || auto(rival) && (rival as u16) < attr as u16
        }) =>
        {
            None
        }
        None => auto(attr).then(|| format!("{} auto", attr.name())),
    });
    phrases.collect::<Vec<_>>().join(" ")
}

/// How an option is typed.
fn syntax(attr: Attr) -> String {
    let value = match attr.spec().value {
        Type::Switch(words) => return words.join(" | "),
        Type::Choice(words) => &words.join(" | "),
        Type::Rate => "RATE",
        Type::Time => "TIME",
        Type::Size => "BYTES",
        Type::Count => "N",
        Type::Signed => "N | raw",
        Type::Percent => "N%",
        Type::Mask => "MASK",
        Type::Dscp => "DSCP",
        Type::DscpSet => "DSCP,... | none",
    };
    let off = if is_off_by_default(attr) || attr.can_be_off() {
        " | off"
    } else {
        ""
    };
    format!("{} {value}{off}", attr.name())
}

/// What `tc qdisc add KIND help` prints.
pub fn help(kind: &Kind) -> String {
    let mut text = format!("Usage: ... {} [ OPTION ]...\n", kind.name);
    for attr in kind.options() {
        text += &format!("  {}\n        {}\n", syntax(attr), attr.spec().help);
    }
    text += "Words of tc-cake(8) that stand for these options:\n";
    for words in cake::words(kind).collect::<Vec<_>>().chunks(6) {
        text += &format!("  {}\n", words.join(" "));
    }
    text + &format!(
        "Defaults are in brackets; \"OPTION auto\" returns to one. To tc, mbit is megabits\n\
         and mbps is megabytes. See tc-{}(8).\n",
        kind.name
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parse;
    use intime_uapi::kind;

    /// Values at both ends of the option's limits, and odd ones between.
    fn samples(attr: Attr) -> impl Iterator<Item = u64> {
        let (least, most) = attr.spec().range.unwrap_or((0, -1));
        let samples = [least, least + 1, 2, 63, 1001, 123_457, most - 1, most];
        let samples = samples.into_iter().map(|value| value as u64);
        samples.filter(move |&value| attr.admits(value))
    }

    #[test]
    fn what_is_shown_can_be_typed_back_in() {
        for kind in kind::ALL {
            for attr in kind.options().filter(|&attr| attr != Attr::LeastDelay) {
                for value in samples(attr) {
                    let values = Values::from_iter([(Attr::Framing, 1), (attr, value)]);
                    let line = show(kind, &values);
                    assert_eq!(parse(kind, line.split(' ')).unwrap().values, values);
                }
            }
        }
    }

    #[test]
    fn a_request_is_spelled_with_each_name_once() {
        let mut request = Request {
            values: Values::from_iter([(Attr::Delay, 5000)]),
            auto: Attr::Rate.bit() | Attr::RatePercent.bit() | Attr::Ordered.bit(),
        };
        let spelled = |request: &Request| spell(&kind::ADQ, request);
        assert_eq!(spelled(&request), "delay 5ms rate auto ordered auto");
        request.values.set(Attr::RatePercent, 500);
        assert_eq!(spelled(&request), "delay 5ms rate 5% ordered auto");
    }
}
