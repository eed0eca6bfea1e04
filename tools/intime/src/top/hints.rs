// SPDX-License-Identifier: GPL-2.0

//! Mistakes that show in the counters or the options.

use crate::netlink::Handle;
use crate::reading::Reading;
use intime_uapi::{stats::Counter, Attr, Implied};
use intime_words::dump::ClassStats;

/// Fewer packets than this prove nothing.
const EVIDENCE: u64 = 100;

/// A counter, over all classes.
pub fn sum(classes: &[ClassStats], counter: Counter) -> u64 {
    classes.iter().map(|class| class.get(counter)).sum()
}

fn offered(classes: &[ClassStats]) -> u64 {
    sum(classes, Counter::Packets) + classes.iter().map(ClassStats::drops).sum::<u64>()
}

/// Advice on a qdisc. It goes by `recent` traffic if there was enough, so that a hint ends when
/// its cause is mended.
pub fn hints(reading: &Reading, recent: &[ClassStats; 3]) -> Vec<String> {
    let total = &reading.classes;
    let sample = if offered(recent) >= EVIDENCE {
        recent
    } else {
        total
    };
    let mut hints = Vec::new();

    // rio's classes are drop precedences, and need not all be in use.
    let has_real_time = reading.kind.name != "rio";
    if has_real_time && offered(&total[..2]) == 0 && offered(total) >= EVIDENCE {
        let unseen = match reading.options.shown.get(Attr::Detect) {
            Some(1) => "Calls are found by themselves, but not games, nor every call in a VPN",
            _ => "Most calls and games arrive unmarked",
        };
        hints.push(format!(
            "Nothing is classified real-time. {unseen}: add a rule (intime(8)), a tc filter \
             or a firewall mark."
        ));
    }
    // These are demoted, and make others late, whatever the settings.
    let oversize = sum(sample, Counter::Oversize) > 0;
    if oversize {
        hints.push(format!(
            "Packets are above the MTU of {}, on which the delay bound counts. \
             Raise it to the largest that the device is fed.",
            reading.interface
        ));
    }
    let demoted = sum(sample, Counter::Demoted);
    let metered = demoted + offered(&sample[..1]);
    if has_real_time && !oversize && metered >= EVIDENCE && demoted > metered / 2 {
        let advice = match reading.options.shown.get(Attr::VideoDelay) {
            Some(1..) => "Its senders want more than rate: the list of flows shows which.",
            _ => "Raise rate or burst, or classify less as real-time.",
        };
        hints.push(format!(
            "Most real-time traffic ({}%) is over the contract. {advice}",
            demoted * 100 / metered
        ));
    }
    if !oversize && sum(sample, Counter::Late) > 0 {
        hints.push(
            "Packets left late: the machine stalled, or the device or a parent qdisc \
             is slower than bandwidth."
                .into(),
        );
    }
    if sum(sample, Counter::DropMemory) > 0 {
        hints.push("Packets were dropped for want of memory: raise memlimit.".into());
    }
    if reading.parent == Handle::ROOT && reading.options.given & Attr::Bandwidth.bit() == 0 {
        hints.push(
            "No bandwidth was given. If a slower link follows, packets queue there instead.".into(),
        );
    }
    let options = &reading.options;
    let implied = Implied::among(reading.kind, &options.shown, options.given);
    hints.extend(implied.map(|implied| format!("{implied}.")));
    hints
}

#[cfg(test)]
mod tests {
    use super::*;

    fn starts(words: &str, counts: &[(usize, Counter, u64)]) -> Vec<String> {
        let mut reading = Reading::idle("eth0", words);
        for &(class, counter, count) in counts {
            reading.classes[class].counters[counter as usize] = count;
        }
        let hints = hints(&reading, &Default::default());
        hints.iter().map(|hint| hint[..12].into()).collect()
    }

    #[test]
    fn each_mistake_has_its_hint_and_sound_use_has_none() {
        use Counter::*;
        for (counts, expected) in [
            (&[(2, Packets, 99)][..], &[][..]),
            (&[(2, Packets, 100)], &["Nothing is c"]),
            (&[(2, Packets, 900), (1, DropExpired, 1)], &[]),
            (&[(0, Packets, 100), (0, Demoted, 100)], &[]),
            (&[(0, Packets, 100), (0, Demoted, 102)], &["Most real-ti"]),
            (&[(0, Late, 1)], &["Packets left"]),
            (&[(0, Late, 1), (2, Oversize, 1)], &["Packets are "]),
            (&[(2, DropMemory, 1)], &["Packets were"]),
        ] {
            assert_eq!(starts("bandwidth 1mbit", counts), expected, "{counts:?}");
        }
        assert_eq!(starts("rate 50%", &[]), ["No bandwidth"]);
    }

    #[test]
    fn only_a_delay_that_was_given_picks_the_papers_scheduler() {
        let line = "bandwidth 9mbit delay 10ms";
        assert_eq!(starts(line, &[]), ["delay picks "]);
        assert_eq!(starts(&format!("{line} video_delay off"), &[]), [""; 0]);
        let mut derived = Reading::idle("eth0", line);
        derived.options.given = Attr::Bandwidth.bit();
        assert_eq!(hints(&derived, &Default::default()), [""; 0]);
    }
}
