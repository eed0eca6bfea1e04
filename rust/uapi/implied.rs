// SPDX-License-Identifier: GPL-2.0

//! The warning that an option of `adq` has chosen the paper's scheduler, which has no bound for
//! video. The kernel, `intime apply`, `intime top` and `intime sim` all give it.

use crate::{kind::ADQ, text::Shown, Attr, Kind, Values};
use core::fmt;

/// An option that chooses the paper's scheduler, on a line that does not say `video_delay`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Implied(Attr);

/// The value of `scheduler scf`, and of `meter tsw`.
const PAPERS: u64 = 1;

impl Implied {
    /// Looks among the `values` of the set of options that were `given`.
    pub fn among(kind: &Kind, values: &Values, given: u64) -> Option<Self> {
        use Attr::*;
        let value = |attr: Attr| values.get(attr).filter(|_| given & attr.bit() != 0);
        if kind.name != ADQ.name || given & VideoDelay.bit() != 0 {
            return None;
        }
        let chooses = |&attr: &Attr| match attr {
            Scheduler | Meter => value(attr) == Some(PAPERS),
            _ => value(attr).is_some(),
        };
        // `scheduler scf` comes first, since `video_delay` is no way out of it.
        let options = [Scheduler, Delay, Burst, Peakrate, Meter];
        options.into_iter().find(chooses).map(Self)
    }

    /// The same, when all of the values were `given`.
    pub fn by(kind: &Kind, given: &Values) -> Option<Self> {
        Self::among(kind, given, given.present())
    }

    /// The option.
    pub fn attr(self) -> Attr {
        self.0
    }
}

/// It fits the 79 characters that the kernel passes on.
impl fmt::Display for Implied {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.0.name())?;
        if matches!(self.0, Attr::Scheduler | Attr::Meter) {
            write!(f, " {}", Shown(self.0.spec().value, PAPERS))?;
        }
        f.write_str(match self.0 {
            Attr::Scheduler => " is the paper's: leave it out for video, or add video_delay off",
            _ => " picks the paper's scheduler: add video_delay 100ms for video, or off",
        })
    }
}
