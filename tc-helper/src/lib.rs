// SPDX-License-Identifier: GPL-2.0

//! The plugin for `tc`, which opens it as `q_NAME.so` and looks up `NAME_qdisc_util`.

mod json;
mod reservation;
mod tc;

use intime_uapi::{Kind, Request};
use intime_words::dump::{ClassStats, Flows, Options};
use intime_words::{table, Mistake};
use std::io::{self, Write};
use tc::{Message, Output, QdiscUtil};

macro_rules! export {
    ($($symbol:ident = $name:literal, $reservations:literal;)*) => {$(
        /// `tc` links this into its list of qdiscs, so it must be writable.
        #[no_mangle]
        #[allow(non_upper_case_globals)]
        pub static mut $symbol: QdiscUtil = QdiscUtil::new($name, $reservations);
    )*};
}

// Each qdisc's name, and whether it takes reservations.
export! {
    adq_qdisc_util = c"adq", true;
    ticket_qdisc_util = c"ticket", false;
    drrpp_qdisc_util = c"drrpp", false;
    rio_qdisc_util = c"rio", false;
}

/// Turns the words after the qdisc's name into `TCA_OPTIONS`. An error is for the user to read.
fn parse(kind: &Kind, words: &[String], message: &mut Message) -> Result<(), String> {
    let name = kind.name;
    let reading = intime_words::read(kind, words).map_err(|mistake| match mistake {
        Mistake::Help => intime_words::help(kind),
        Mistake::Unknown(..) => format!("Error: {name}: {mistake}\n{}", intime_words::help(kind)),
        _ => format!("Error: {name}: {mistake}.\n"),
    })?;
    for warning in &reading.warnings {
        // If standard error is closed, there is nobody to warn.
        drop(writeln!(io::stderr(), "Warning: {name}: {warning}."));
    }
    send(kind, &reading.request, message)
}

fn send(kind: &Kind, request: &Request, message: &mut Message) -> Result<(), String> {
    match message.put_options(request.attributes()) {
        true => Ok(()),
        false => Err(format!("Error: {}: the request is too long.\n", kind.name)),
    }
}

fn print_options(kind: &Kind, bytes: &[u8], output: &mut Output) {
    let shown = Options::decode(kind, bytes).shown;
    match output {
        Output::Json(json) => json::options(json, kind, &shown),
        Output::Text(text) => text.write(&(intime_words::show(kind, &shown) + " ")),
    }
}

/// Prints a qdisc's statistics, which hold every class, or one class's.
fn print_stats(kind: &Kind, bytes: &[u8], output: &mut Output) {
    let classes = ClassStats::decode(bytes);
    match (output, &classes[..]) {
        (output, []) => reservation::print_use(bytes, output),
        (Output::Json(json), [(index, class)]) => json.object("xstats", |json| {
            json.string(Some("name"), kind.classes[*index]);
            json::class(json, class);
            if *index == 0 {
                json::flows(json, &Flows::decode(bytes));
            }
        }),
        (Output::Json(json), _) => json.object("classes", |json| {
            for (index, class) in &classes {
                json.object(kind.classes[*index], |json| json::class(json, class));
            }
        }),
        (Output::Text(text), _) => {
            for (number, line) in table::lines(kind, &classes).iter().enumerate() {
                if number > 0 {
                    text.new_line();
                }
                text.write(line);
            }
        }
    }
}
