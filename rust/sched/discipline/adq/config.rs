// SPDX-License-Identifier: GPL-2.0

//! Reads `adq`'s options, and chooses its scheduler by them.

use super::{best_effort, media, paper};
use crate::classify::isolation::Isolation;
use crate::meter::reservation::Room;
use crate::{Configure, Nanos, Refusal, Setup, Sorted};
use intime_uapi::{flows::Why, kind, option::WHOLE, Attr, Kind};

/// The share in the paper's experiments.
pub(super) const DEFAULT_SHARE: u64 = WHOLE / 5;
/// Under two bounds a super-packet stays whole if it takes no more than a sixteenth of `delay`, or of
/// its default. That is all 64 kB at 1 Gbit/s, and a voice waits little longer than for two packets.
const WHOLE_TIME: Nanos = Nanos::from_micros(625);
const WHOLE_PARTS: u64 = 16;

/// A scheduler's settings.
#[derive(Clone, Debug)]
pub(super) enum Choice {
    Media(media::Params),
    Paper(paper::Params),
}

/// How unmarked calls are found.
#[derive(Clone, Copy, Debug)]
pub(super) struct Detection {
    pub(super) is_on: bool,
    /// Whether a flow's packets can be taken back out of our own best effort.
    pub(super) can_recall: bool,
}

/// ADQ's settings.
#[derive(Clone, Debug)]
pub struct Config {
    pub(super) choice: Choice,
    pub(super) detection: Detection,
    pub(super) best_effort: best_effort::Config,
}

/// Whether the line names the paper's single contract: its terms, its scheduler or one of its meters.
fn names_contract(setup: &Setup<'_>) -> bool {
    let (terms, choices) = (
        [Attr::Delay, Attr::Burst, Attr::Peakrate],
        [Attr::Scheduler, Attr::Meter],
    );
    terms.iter().any(|&attr| setup.given(attr).is_some())
        || choices.iter().any(|&attr| setup.given(attr) == Some(1))
}

/// Whether the line has two bounds. One that names its contract has not, unless it says so.
fn has_two_bounds(setup: &Setup<'_>) -> bool {
    let given = setup.given(Attr::VideoDelay);
    given.map_or(!names_contract(setup), |on| on != 0)
}

/// Reads `split-gso`. It is shown only if it was given, since neither word says what the default does.
fn keep_whole(setup: &mut Setup<'_>, by_default: bool) {
    match setup.given(Attr::SplitGso) {
        Some(0) => setup.stages.link.keep_whole(None),
        None if by_default => {
            let part = |delay| Nanos::from_micros(delay).scaled(1, WHOLE_PARTS);
            let time = setup.given(Attr::Delay).map_or(WHOLE_TIME, part);
            setup.stages.link.keep_whole(Some(time.min(WHOLE_TIME)));
        }
        _ => return,
    }
    setup.stages.link.allow_trains(WHOLE_TIME);
}

impl Choice {
    /// Not inlined, for the stack's sake.
    #[inline(never)]
    fn new(setup: &mut Setup<'_>, two_bounds: bool) -> Result<Self, Refusal> {
        let joint = setup.value(Attr::Scheduler, 0) == 0;
        let ordered = setup.value(Attr::Ordered, 1) != 0;
        let share = setup.value(Attr::Share, DEFAULT_SHARE);
        match two_bounds {
            true => media::Params::new(setup, share).map(Self::Media),
            false => paper::Params::new(setup, share, joint, ordered).map(Self::Paper),
        }
    }
}

impl Configure for Config {
    const KIND: &'static Kind = &kind::ADQ;

    fn configure(setup: &mut Setup<'_>) -> Result<Self, Refusal> {
        let two_bounds = has_two_bounds(setup);
        keep_whole(setup, two_bounds);
        let detect = two_bounds && setup.given(Attr::Realtime) != Some(0);
        let has_flows = setup.value(Attr::BestEffort, 0) == 0;
        Ok(Self {
            choice: Choice::new(setup, two_bounds)?,
            detection: Detection {
                is_on: setup.value(Attr::Detect, detect.into()) != 0,
                can_recall: has_flows && Isolation::new(setup).parts_flows(),
            },
            best_effort: best_effort::Config::new(setup, two_bounds)?,
        })
    }

    fn room(&self) -> Option<Room> {
        Some(match &self.choice {
            Choice::Media(params) => params.room(),
            Choice::Paper(params) => params.room(),
        })
    }
}

/// What [`Detection`] means for one packet.
#[derive(Clone, Copy)]
pub(super) struct Search {
    /// Whether its flow is judged at all. What a rule says is final.
    pub(super) is_on: bool,
    /// Whether a new flow is presumed to be a call, since its packets could not be recalled later.
    pub(super) presumes: bool,
}

impl Detection {
    #[inline]
    pub(super) fn search(self, sorted: &Sorted) -> Search {
        Search {
            is_on: self.is_on && sorted.why != Why::Rule,
            presumes: sorted.grafted || !self.can_recall,
        }
    }
}
