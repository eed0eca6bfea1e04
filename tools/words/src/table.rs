// SPDX-License-Identifier: GPL-2.0

//! Statistics as a table with a column for each class, rounded for reading.

use crate::dump::ClassStats;
use intime_uapi::flows::Ends;
use intime_uapi::stats::{Counter, Nature};
use intime_uapi::Kind;

/// `value` to three figures, in the first of `units` that keeps it under a thousand.
fn figures(mut value: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value >= 999.5 && unit + 1 < units.len() {
        (value, unit) = (value / 1000.0, unit + 1);
    }
    let decimals = match value {
        _ if unit == 0 => 0,
        ..9.995 => 2,
        ..99.95 => 1,
        _ => 0,
    };
    format!("{value:.decimals$}{}", units[unit])
}

/// A delay in nanoseconds, or a dash if there was none to measure.
pub fn delay(nanos: Option<u64>) -> String {
    nanos.map_or("-".into(), |n| figures(n as f64 / 1e3, &["us", "ms", "s"]))
}

/// A rate in bytes per second.
pub fn rate(bytes: f64) -> String {
    figures(bytes * 8.0, &["bit", "Kbit", "Mbit", "Gbit", "Tbit"])
}

/// A flow's protocol and ends.
pub fn flow(ends: &Ends) -> String {
    let [from, to] = ends.sockets();
    match ends.protocol {
        _ if *ends == Ends::default() => "others".into(),
        6 => format!("tcp {from} > {to}"),
        17 => format!("udp {from} > {to}"),
        other => format!("proto {other} {} > {}", from.ip(), to.ip()),
    }
}

/// One line of a table.
pub fn row(label: &str, cells: impl IntoIterator<Item = String>) -> String {
    let mut cells = cells.into_iter();
    // A long label takes its room from the first cell.
    let width = 13usize.saturating_sub(label.len().saturating_sub(16));
    let first = cells.next().map(|cell| format!(" {cell:>width$}"));
    let start = format!("  {label:<16}{}", first.unwrap_or_default());
    cells.fold(start, |line, cell| line + &format!(" {cell:>13}"))
}

/// The lines of the table for these classes, each after its index. A cause of drops, and each
/// counter from `video` on, has a line once it has counted a packet.
pub fn lines(kind: &Kind, classes: &[(usize, ClassStats)]) -> Vec<String> {
    let line = |label: &str, cell: &dyn Fn(&ClassStats) -> String| {
        row(label, classes.iter().map(|(_, class)| cell(class)))
    };
    let count = |counter: Counter| line(counter.name(), &|class| class.get(counter).to_string());
    let (causes, others): (Vec<Counter>, Vec<Counter>) = Counter::ALL
        .iter()
        .filter(|&&counter| !counter.is_delay())
        .partition(|counter| counter.nature() == Nature::Drops);
    let is_used = |&counter: &Counter| classes.iter().any(|(_, class)| class.get(counter) > 0);

    let names = classes.iter().map(|&(index, _)| kind.classes[index].into());
    let mut lines = vec![row("", names)];
    let applies =
        |counter: &Counter| (*counter as usize) < Counter::Video as usize || is_used(counter);
    lines.extend(others.into_iter().filter(applies).map(count));
    lines.extend([
        line("median_delay", &|class| delay(class.percentile(500))),
        line("p99_delay", &|class| delay(class.percentile(990))),
        line("max_delay", &|class| delay(class.percentile(1000))),
    ]);
    if is_used(&Counter::Video) {
        let light =
            |class: &ClassStats| Some(class.get(Counter::MaxLightDelay)).filter(|&n| n != 0);
        lines.push(line(Counter::MaxLightDelay.name(), &|class| {
            delay(light(class))
        }));
    }
    lines.push(line("drops", &|class| class.drops().to_string()));
    lines.extend(causes.into_iter().filter(is_used).map(count));
    lines
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn figures_are_rounded_to_three() {
        assert_eq!(delay(Some(999_400)), "999us");
        assert_eq!(delay(Some(999_600)), "1.00ms");
        assert_eq!(delay(Some(12_340_000)), "12.3ms");
        assert_eq!(rate(2_500_000.0), "20.0Mbit");
        assert_eq!(rate(0.0), "0bit");
    }
}
