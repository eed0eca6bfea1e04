// SPDX-License-Identifier: GPL-2.0

//! Repeats the papers' experiments in the simulator, and writes the manual's page about them.
//!
//! usage: reproduce DIRECTORY [TRACE < TRACE]
//!
//! A video trace comes on standard input, since the build root sees no file outside the checkout.

mod adq;
mod drrpp;
mod page;
mod sweep;
mod ticket;
mod traffic;

use intime_sim::Error;
use page::Page;
use std::{env, path::Path, process::ExitCode};
use traffic::Video;

const INTRODUCTION: &str = "\
`make reproduce` writes this page. It repeats the papers' experiments in the
[simulator](../reference/simulator.md), which runs the kernel's own scheduler code, and puts each claim beside
a test and its result. The program works out each verdict from the numbers. Runs are seeded and the
clock is virtual, so the speed of the machine plays no part.

`make reproduce TRACE=FILE` takes ADQ's video from a trace in place of the MPEG model.";

const RESERVATIONS: &str = "\
Section 6.4 of Cho's thesis lets an RSVP daemon make a class of each flowspec that passes admission
control, and add filters that lead to it. These are its calls as [reservations](../reference/reservations.md).
intime brings no RSVP daemon: an operator, `intime apply` or any program that speaks netlink makes them.";

#[rustfmt::skip]
const CALLS: [[&str; 2]; 5] = [
    ["`TC_AddFlowspec`", "`tc class add ... classid 1:10 adq rate RATE burst BYTES`"],
    ["`TC_ModFlowspec`", "`tc class change`, with the same admission control"],
    ["`TC_DelFlowspec`", "`tc class del`, once its filters are gone"],
    ["`TC_AddFilter`", "`tc filter add ... classid 1:10`"],
    ["`TC_DelFilter`", "`tc filter del`"],
];

fn reproduce(directory: &Path, trace: Option<&str>) -> Result<(), Error> {
    let video = Video::new(trace)?;
    let mut page = Page::default();
    page.heading("# The papers' claims, repeated");
    page.text(INTRODUCTION);
    adq::write(&mut page, &video)?;
    sweep::write(&mut page, &video)?;
    ticket::write(&mut page)?;
    ticket::write_order(&mut page)?;
    drrpp::write(&mut page)?;
    page.heading("## ALTQ's interface for reservations");
    page.text(RESERVATIONS);
    page.table(
        ["The thesis", "Here"],
        CALLS.map(|row| row.map(String::from)),
    );
    page.save(directory)
}

fn main() -> ExitCode {
    let arguments: Vec<String> = env::args().skip(1).collect();
    let outcome = match &arguments[..] {
        [directory] => reproduce(directory.as_ref(), None),
        [directory, trace] => reproduce(directory.as_ref(), Some(trace)),
        _ => Err(Error("usage: reproduce DIRECTORY [TRACE < TRACE]".into())),
    };
    if let Err(error) = outcome {
        eprintln!("reproduce: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
