// SPDX-License-Identifier: GPL-2.0

//! Reservations, for `tc class`.

use crate::tc::{Message, Output};
use intime_uapi::reservation::Size;
use intime_uapi::Kind;
use intime_words::reservation::{self, Terms, HELP};
use intime_words::Mistake;

/// Turns the words after the qdisc's name into `TCA_OPTIONS`. An error is for the user to read.
pub fn parse(kind: &Kind, words: &[String], message: &mut Message) -> Result<(), String> {
    let request = reservation::parse(words).map_err(|mistake| match mistake {
        Mistake::Help => HELP.into(),
        _ => format!("Error: {}: {mistake}.\n", kind.name),
    })?;
    crate::send(kind, &request, message)
}

/// A fixed class has no options.
pub fn print_options(_: &Kind, bytes: &[u8], output: &mut Output) {
    let Some(terms) = Terms::decode(bytes) else {
        return;
    };
    match output {
        Output::Text(text) => text.write(&(terms.show() + " ")),
        Output::Json(json) => {
            json.number("rate", Some(terms.rate));
            json.number("burst", Some(terms.burst));
            json.object("asked", |json| {
                match terms.asked.size {
                    Size::Rate(rate) => json.number("rate", Some(rate)),
                    Size::Percent(part) => json.float("percent", part as f64 / 100.0),
                }
                json.number("burst", terms.asked.burst);
            });
        }
    }
}

pub fn print_use(bytes: &[u8], output: &mut Output) {
    let Some(used) = reservation::used(bytes) else {
        return;
    };
    match output {
        Output::Text(text) => text.write(&format!("  within {} over {}", used.within, used.over())),
        Output::Json(json) => json.object("xstats", |json| {
            json.string(Some("name"), "reservation");
            for (key, value) in [
                ("packets", used.packets),
                ("bytes", used.bytes),
                ("within", used.within),
                ("over", used.over()),
                ("drops", used.drops),
            ] {
                json.number(key, Some(value));
            }
        }),
    }
}
