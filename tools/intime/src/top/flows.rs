// SPDX-License-Identifier: GPL-2.0

//! The real-time flows: what each sends and loses, and why.

use crate::reading::Reading;
use intime_sched::{Bytes, Rate};
use intime_uapi::flows::Flow;
use intime_uapi::Attr;
use intime_words::table;

/// One flow over an interval.
pub struct Recent<'a> {
    total: &'a Flow,
    bytes: u64,
    packets: u32,
    excess: u32,
    over_share: u32,
    expired: u32,
    pictures_lost: u32,
}

impl<'a> Recent<'a> {
    /// The flows of `now`, the busiest first, each since `before` or since it began.
    pub fn all(before: Option<&Reading>, now: &'a Reading) -> Vec<Self> {
        let earlier = before.map_or(&[][..], |before| &before.flows.listed);
        // A flow that is new in a full list may have been running for long, at an unknown rate.
        let was_cut = before.is_some_and(|before| before.flows.count > earlier.len());
        let flows = now.flows.listed.iter().filter_map(|flow| {
            let same = |old: &&Flow| old.ends == flow.ends && old.bytes <= flow.bytes;
            let old = earlier.iter().find(same).copied();
            let old = old.or((!was_cut).then(Flow::default))?;
            Some(Self {
                total: flow,
                bytes: flow.bytes - old.bytes,
                packets: flow.packets.wrapping_sub(old.packets),
                excess: flow.excess.wrapping_sub(old.excess),
                over_share: flow.over_share.wrapping_sub(old.over_share),
                expired: flow.expired.wrapping_sub(old.expired),
                pictures_lost: flow.pictures_lost.wrapping_sub(old.pictures_lost),
            })
        });
        let mut flows: Vec<_> = flows.collect();
        flows.sort_by_key(|flow| !flow.bytes);
        flows
    }

    fn part(&self, count: u32) -> String {
        format!(
            "{:.0}%",
            100.0 * f64::from(count) / f64::from(self.packets.max(1))
        )
    }

    /// The main cause of its losses.
    fn cause(&self) -> &'static str {
        match (self.over_share, self.expired) {
            (0, 0) if self.excess != 0 && !self.total.video => "over its part",
            (0, 0) => "",
            (over, expired) if over >= expired => "over its part",
            _ => "out of time",
        }
    }
}

fn row(cells: [&str; 8]) -> String {
    let [why, bound, rate, excess, lost, pictures, max, cause] = cells;
    let figures = format!("{rate:>8} {excess:>7} {lost:>6} {pictures:>13} {max:>8}");
    format!("    {why:<7} {bound:<5} {figures}  {cause}")
        .trim_end()
        .into()
}

/// A heading, and two lines for each flow: IPv6's addresses leave no room beside them.
pub fn lines(flows: &[Recent<'_>], count: usize, seconds: f64) -> Vec<String> {
    if count == 0 {
        return Vec::new();
    }
    let headings = [
        "why",
        "kind",
        "offered",
        "excess",
        "lost",
        "pictures lost",
        "max",
        "cause",
    ];
    let mut lines = vec![format!("  real-time flows: {count}"), row(headings)];
    for flow in flows {
        let total = flow.total;
        let max = (total.max_delay != 0).then(|| u64::from(total.max_delay) * 1000);
        lines.push(format!("  {}", table::flow(&total.ends)));
        lines.push(row([
            total.why.name(),
            if total.video { "video" } else { "light" },
            &table::rate(flow.bytes as f64 / seconds),
            &flow.part(flow.excess),
            &flow.part(flow.over_share.saturating_add(flow.expired)),
            &flow.pictures_lost.to_string(),
            &table::delay(max),
            flow.cause(),
        ]));
    }
    if count > flows.len() {
        lines.push(format!("  and {} more", count - flows.len()));
    }
    lines
}

/// What to show in place of flows that the kernel has counted, but would not list.
pub fn withheld(reading: &Reading) -> Option<Vec<String>> {
    let count = reading.flows.count;
    (count != 0 && reading.flows.listed.is_empty()).then(|| {
        vec![format!(
            "  real-time flows: {count} (listing them takes CAP_NET_ADMIN: run as root)"
        )]
    })
}

/// Advice for a flow whose largest picture this link cannot carry within `video_delay`.
pub fn hint(reading: &Reading) -> Option<String> {
    let option = |attr| reading.options.shown.get(attr).filter(|&value| value != 0);
    let (bandwidth, bound) = (Rate(option(Attr::Bandwidth)?), option(Attr::VideoDelay)?);
    let cut = reading.flows.listed.iter();
    let cut = cut.filter(|flow| flow.expired > flow.over_share);
    let flow = cut.max_by_key(|flow| flow.largest_picture)?;
    let needed = bandwidth.time(Bytes(flow.largest_picture.into())).micros();
    // The pictures that follow a large one queue behind it.
    let advised = (needed * 3 / 2).div_ceil(50_000) * 50;
    (needed * 5 / 4 > bound).then(|| {
        format!(
            "A picture of {} takes {} on this link, and video was cut for being late. \
             Lower the sender's quality, or give video_delay {advised}ms.",
            table::flow(&flow.ends),
            table::delay(Some(needed * 1000)),
        )
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use intime_uapi::flows::Why;

    fn reading(packets: u32, expired: u32) -> Reading {
        let mut reading = Reading::idle("eth0", "bandwidth 4mbit video_delay 100ms");
        let mut flow = Flow::default();
        flow.ends.protocol = 17;
        flow.ends.ports = [5004, 3478];
        flow.ends.addresses = [[192, 0, 2, 2], [203, 0, 113, 1]]
            .map(|address| std::net::Ipv4Addr::from(address).to_ipv6_mapped().octets());
        (flow.why, flow.video, flow.max_delay) = (Why::Signs, true, 98_000);
        (flow.packets, flow.bytes) = (packets, u64::from(packets) * 1000);
        (flow.excess, flow.expired, flow.pictures_lost) = (expired * 2, expired, expired / 10);
        flow.largest_picture = 60_000;
        (reading.flows.listed, reading.flows.count) = (vec![flow], 3);
        reading
    }

    #[test]
    fn a_flow_shows_its_rate_and_its_losses_over_the_interval() {
        let (before, now) = (reading(1000, 20), reading(1500, 70));
        assert_eq!(
            lines(&Recent::all(Some(&before), &now), 3, 2.0),
            [
                "  real-time flows: 3",
                "    why     kind   offered  excess   lost pictures lost      max  cause",
                "  udp 192.0.2.2:5004 > 203.0.113.1:3478",
                "    signs   video 2.00Mbit     20%    10%             5   98.0ms  out of time",
                "  and 2 more",
            ]
        );
    }

    #[test]
    fn a_picture_that_cannot_be_on_time_gets_a_bound_that_would_do() {
        assert_eq!(hint(&reading(1000, 0)), None);
        let hint = hint(&reading(1000, 20)).unwrap();
        assert!(hint.contains("takes 120ms") && hint.ends_with("video_delay 200ms."));
    }
}
