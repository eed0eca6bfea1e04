// SPDX-License-Identifier: GPL-2.0

//! What is known of Linux's own qdiscs, as far as it keeps a file from cutting a line off. Their
//! options are otherwise for `tc` to read.

use super::document::{Checked, Item};
use intime_sched::Device;
use intime_words::units;

#[rustfmt::skip]
pub const NAMES: &[&str] = &[
    "bfifo", "blackhole", "cake", "cake_mq", "cbs", "choke", "clsact", "codel", "drr", "dualpi2",
    "etf", "ets", "fq", "fq_codel", "fq_pie", "gred", "hfsc", "hhf", "htb", "ingress", "mq",
    "mqprio", "multiq", "netem", "noop", "noqueue", "pfifo", "pfifo_fast", "pfifo_head_drop", "pie",
    "plug", "prio", "qfq", "red", "sfb", "sfq", "skbprio", "taprio", "tbf", "teql0",
];

pub fn is_known(name: &str) -> bool {
    NAMES.contains(&name)
}

/// Whether it drops each packet that is not put in a class of somebody's making.
pub fn needs_classes(name: &str) -> bool {
    ["drr", "hfsc", "qfq"].contains(&name)
}

/// The name among some words, and the options after it. A size table or an estimator may come first.
pub fn split(words: &[String]) -> (&str, &[String]) {
    let is_name = |word: &String| is_known(word) || intime_uapi::Kind::named(word).is_some();
    let start = match &words[0][..] {
        "stab" | "estimator" => words.iter().position(is_name).unwrap_or(0),
        _ => 0,
    };
    (&words[start], &words[start + 1..])
}

/// Whether it may hold packets to a rate.
pub fn may_shape(words: &[String]) -> bool {
    let (name, options) = split(words);
    let has = |option| options.iter().any(|word| word == option);
    match name {
        "cake" | "cake_mq" => has("bandwidth") || has("autorate-ingress"),
        "fq" => has("maxrate"),
        "cbs" | "netem" | "taprio" | "tbf" => true,
        _ => !is_known(name),
    }
}

/// Refuses a qdisc that would pass no packet, and warns of one that would pass only some.
pub fn check(item: Item<'_>, words: &[String], device: &Device) -> Checked<()> {
    let (name, options) = split(words);
    let after = |option: &str| {
        let rest = options.iter().skip_while(|word| *word != option).skip(1);
        rest.map(String::as_str).find(|&word| word != "random")
    };
    // tbf's burst may end in the size of a cell.
    let size = |option| units::size(after(option)?.split('/').next()?).ok();
    let tree = "for classes, write a class tree: bandwidth, default and class";
    let refuse = |cause: &str| Err(item.fault(format!("{name} {cause}")));
    match name {
        _ if needs_classes(name) => {
            return refuse(&format!(
                "drops every packet while it has no classes; {tree}"
            ))
        }
        "blackhole" | "noop" => return refuse("drops every packet"),
        "etf" => return refuse("drops every packet that has no time of departure"),
        "plug" => return refuse("holds every packet until a program releases it"),
        "clsact" | "ingress" => return refuse("holds filters, and cannot queue packets"),
        "htb" => item.warn(format!(
            "htb shapes nothing while it has no classes; {tree}"
        )),
        _ => {}
    }

    // The options that bound the queue: in packets, and in bytes.
    let (packets, bytes): (&[&str], &[&str]) = match name {
        "codel" | "fq_pie" | "hhf" | "pfifo" | "pfifo_head_drop" | "pie" => (&["limit"], &[]),
        "netem" | "skbprio" => (&["limit"], &[]),
        "fq" => (&["limit", "flow_limit"], &[]),
        "fq_codel" => (&["limit"], &["memory_limit"]),
        "cake" | "cake_mq" => (&[], &["memlimit"]),
        "bfifo" | "gred" | "red" => (&[], &["limit"]),
        "tbf" => (
            &[],
            &["limit", "burst", "buffer", "maxburst", "mtu", "minburst"],
        ),
        _ => (&[], &[]),
    };
    if let Some(option) = packets.iter().find(|option| size(option) == Some(0)) {
        return refuse(&format!("drops every packet with a {option} of 0"));
    }
    let frame = device.mtu.0 + device.header.0;
    for option in bytes {
        match size(option) {
            // That asks for cake's default.
            Some(0) if *option == "memlimit" => {}
            Some(size @ ..=SMALLEST_PACKET) => {
                return refuse(&format!("drops every packet with a {option} of {size} bytes"))
            }
            Some(size) if size < frame => item.warn(format!(
                "{name} drops full-sized packets: its {option} is {size} bytes, and they have {frame}"
            )),
            _ => {}
        }
    }
    let loss = after("loss").or(after("drop")).filter(|_| name == "netem");
    match loss.and_then(|loss| loss.trim_end_matches('%').parse::<f64>().ok()) {
        Some(100.0..) => refuse("drops every packet with a loss of 100%"),
        _ => Ok(()),
    }
}

/// The headers of IPv4 and TCP.
const SMALLEST_PACKET: u64 = 40;
