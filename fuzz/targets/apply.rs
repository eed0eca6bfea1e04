// SPDX-License-Identifier: GPL-2.0

//! `intime apply`'s file, from its bytes to the commands that it would run.

#![no_main]

use apply::{file, nat::Tracking, steps};
use intime_sched::Device;

// The command is not a library, so its modules are compiled in.
#[allow(dead_code)]
#[path = "../../tools/intime/src/apply"]
mod apply {
    mod action;
    mod arrivals;
    mod classifier;
    mod command;
    mod curve;
    mod document;
    pub mod file;
    mod filters;
    mod layout;
    mod linux;
    mod live;
    pub mod nat;
    mod order;
    mod owner;
    mod qdisc;
    mod reservation;
    mod rule;
    pub mod steps;
    mod tree;
}
#[allow(dead_code)]
#[path = "../../tools/intime/src/netlink.rs"]
mod netlink;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let Ok(text) = intime_traffic::text::decode(bytes) else {
        return;
    };
    let site = steps::Site {
        tracking: Tracking::Translating,
        ..Default::default()
    };
    match file::read(&text, |_| Device::ETHERNET) {
        Ok(interfaces) => {
            for interface in &interfaces {
                for step in steps::plan(interface, &site).steps {
                    assert!(!step.command.contains('\n'), "{}", step.command);
                }
            }
        }
        Err(fault) => assert!((1..=text.split('\n').count()).contains(&fault.line)),
    }
});
