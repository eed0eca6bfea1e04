// SPDX-License-Identifier: GPL-2.0

//! Admission control: whether a reservation fits, and what each gets when they no longer do.
//!
//! Nothing here allocates, so user space can ask the same questions.

use crate::{Bytes, Rate, Refusal};
use intime_uapi::option::WHOLE;
use intime_uapi::reservation::{Flowspec, Size};
use intime_uapi::Attr;

/// What a qdisc can promise to all of its reservations together.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Room {
    pub(crate) bandwidth: Rate,
    /// What the largest packet costs.
    pub(crate) packet: Bytes,
    pub(crate) most: Grant,
}

/// A token bucket's rate and depth, or the sum of several.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Grant {
    /// The rate.
    pub rate: Rate,
    /// The depth.
    pub burst: Bytes,
}

impl Grant {
    pub(super) fn plus(self, other: Self) -> Self {
        Self {
            rate: self.rate + other.rate,
            burst: self.burst + other.burst,
        }
    }

    fn holds(self, other: Self) -> bool {
        other.rate <= self.rate && other.burst <= self.burst
    }
}

impl Room {
    /// Default bursts share this out by their rates. The rest is for those that are given, and for
    /// slow reservations, each of which needs a whole packet.
    fn shared_burst(&self) -> Bytes {
        self.most.burst.scaled(3, 4)
    }

    fn rate(&self, flowspec: &Flowspec) -> Rate {
        match flowspec.size {
            Size::Rate(rate) => Rate(rate),
            Size::Percent(part) => self.bandwidth.scaled(part, WHOLE),
        }
    }

    fn at_rate(&self, flowspec: &Flowspec, rate: Rate) -> Grant {
        let whole = self.most.rate.max(rate).0.max(1);
        let default = self.shared_burst().scaled(rate.0, whole).max(self.packet);
        Grant {
            rate,
            burst: flowspec.burst.map_or(default, Bytes),
        }
    }

    /// What a reservation gets if it fits.
    pub fn asked(&self, flowspec: &Flowspec) -> Grant {
        self.at_rate(flowspec, self.rate(flowspec))
    }

    /// What asks for no more than either of two, and is one of them if that will do. A change that
    /// goes by way of it frees all that it can before it takes anything.
    pub fn least(&self, old: &Flowspec, new: &Flowspec) -> Flowspec {
        match (self.asked(old), self.asked(new)) {
            (before, after) if before.holds(after) => *new,
            (before, after) if after.holds(before) => *old,
            (before, after) => Flowspec {
                size: Size::Rate(before.rate.min(after.rate).0),
                burst: Some(before.burst.min(after.burst).0),
            },
        }
    }

    /// Admits a `new` reservation beside the `others`, in place of an `old` one. To ask for less is
    /// always allowed.
    pub fn admit(
        &self,
        others: impl Iterator<Item = Flowspec>,
        old: Option<Flowspec>,
        new: &Flowspec,
    ) -> Result<(), Refusal> {
        let taken = others.fold(Grant::default(), |sum, one| sum.plus(self.asked(&one)));
        let left = Grant {
            rate: self.most.rate - taken.rate,
            burst: self.most.burst - taken.burst,
        };
        let asked = self.asked(new);
        if left.holds(asked) || old.is_some_and(|old| self.asked(&old).holds(asked)) {
            return Ok(());
        }

        let refuse = |attr: Attr, value, fault, most| Refusal {
            attr,
            value,
            fault,
            nearest: Some(most).filter(|&most| attr.admits(most)),
        };
        // The greatest rate whose default burst would fit, if even the least does.
        let carried = (new.burst.is_none() && left.burst >= self.packet)
            .then(|| (self.most.rate).scaled(left.burst.0, self.shared_burst().0));
        let most = carried.map_or(left.rate, |carried| carried.min(left.rate));
        Err(match asked.rate {
            rate if !Attr::Rate.admits(left.rate.0) => refuse(
                Attr::Rate,
                rate.0,
                "does not fit: nothing is left to reserve",
                0,
            ),
            rate if rate > left.rate => refuse(Attr::Rate, rate.0, "is more than is left", most.0),
            rate if rate > most => refuse(Attr::Rate, rate.0, "would break the bound", most.0),
            _ => refuse(
                Attr::Burst,
                asked.burst.0,
                "would break the bound",
                left.burst.0,
            ),
        })
    }

    /// How `all` of the reservations are fitted into it.
    pub fn fit(self, all: impl Iterator<Item = Flowspec> + Clone) -> Fit {
        let mut fit = Fit {
            room: self,
            wanted: Grant::default(),
        };
        fit.wanted.rate = (all.clone()).fold(Rate::ZERO, |sum, one| sum + self.rate(&one));
        fit.wanted.burst = all.fold(Bytes::ZERO, |sum, one| sum + fit.paced(&one).burst);
        fit
    }
}

/// Scales reservations down alike, as far as is needed. Rates come first, as default bursts follow
/// from them.
#[derive(Clone, Copy, Debug)]
pub struct Fit {
    room: Room,
    wanted: Grant,
}

impl Fit {
    fn paced(&self, flowspec: &Flowspec) -> Grant {
        let rate = self.room.rate(flowspec).0;
        let rate = cut(rate, self.room.most.rate.0, self.wanted.rate.0);
        self.room.at_rate(flowspec, Rate(rate))
    }

    /// What one of the reservations gets.
    pub fn grant(&self, flowspec: &Flowspec) -> Grant {
        let Grant { rate, burst } = self.paced(flowspec);
        let burst = Bytes(cut(burst.0, self.room.most.burst.0, self.wanted.burst.0));
        Grant { rate, burst }
    }

    /// The option that is cut, if any, and the hundredths of a percent that are left of it.
    pub fn shortfall(&self) -> Option<(Attr, u64)> {
        let (most, wanted) = (self.room.most, self.wanted);
        [
            (Attr::Rate, cut(WHOLE, most.rate.0, wanted.rate.0)),
            (Attr::Burst, cut(WHOLE, most.burst.0, wanted.burst.0)),
        ]
        .into_iter()
        .find(|&(_, part)| part < WHOLE)
    }
}

/// What is left of `value`, when all together want `wanted` and there is `most`.
fn cut(value: u64, most: u64, wanted: u64) -> u64 {
    match wanted > most {
        true => Bytes(value).scaled(most, wanted).0,
        false => value,
    }
}
