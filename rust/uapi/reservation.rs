// SPDX-License-Identifier: GPL-2.0

//! Reservations: the classes of `adq` from `:10` up.
//!
//! A request's `TCA_OPTIONS` is a [`Request`] that names `rate` and perhaps `burst`. A dump's holds
//! those two as they are in force, and [`ATTR_ASKED`]. `TCA_STATS_APP` holds [`ATTR_USE`].

use crate::{Attr, Request};
use core::fmt;

/// The least minor number of a reservation.
pub const FIRST: u16 = 0x10;
/// The most reservations that one qdisc holds.
pub const MOST: usize = 256;
/// The options of a reservation.
pub const OPTIONS: &[Attr] = &[Attr::Rate, Attr::RatePercent, Attr::Burst];

/// In `TCA_OPTIONS` of a dump: the [`Flowspec`] that was asked for.
pub const ATTR_ASKED: u16 = 64;
/// In `TCA_STATS_APP`: a [`Use`].
pub const ATTR_USE: u16 = 5;

/// How much is asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Size {
    /// Bytes per second.
    Rate(u64),
    /// Hundredths of a percent of `bandwidth`.
    Percent(u64),
}

/// What a reservation asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Flowspec {
    /// Its rate.
    pub size: Size,
    /// Its burst in bytes, unless that follows from the rate.
    pub burst: Option<u64>,
}

/// Why a request is no reservation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unfit {
    /// It would be left without a rate.
    NoRate,
    /// It names an option of the qdisc.
    Foreign(Attr),
}

impl fmt::Display for Unfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Unfit::NoRate => f.write_str("a reservation needs a rate"),
            Unfit::Foreign(attr) => {
                write!(f, "a reservation takes rate and burst, not {}", attr.name())
            }
        }
    }
}

impl Flowspec {
    /// What a request makes of the `old` one, whose other options stay.
    pub fn changed(old: Option<Self>, request: &Request) -> Result<Self, Unfit> {
        let named = request.values.present() | request.auto;
        let is_foreign = |attr: &&Attr| named & attr.bit() != 0 && !OPTIONS.contains(attr);
        if let Some(&attr) = Attr::ALL.iter().find(is_foreign) {
            return Err(Unfit::Foreign(attr));
        }
        let given = |attr| request.values.get(attr);
        let kept = |bits: u64| old.filter(|_| request.auto & bits == 0);
        let size = (given(Attr::Rate).map(Size::Rate))
            .or(given(Attr::RatePercent).map(Size::Percent))
            .or(kept(Attr::Rate.bit() | Attr::RatePercent.bit()).map(|old| old.size));
        Ok(Self {
            size: size.ok_or(Unfit::NoRate)?,
            burst: given(Attr::Burst).or(kept(Attr::Burst.bit()).and_then(|old| old.burst)),
        })
    }

    /// The request that makes this of any reservation.
    pub fn request(&self) -> Request {
        let mut request = Request::default();
        match self.size {
            Size::Rate(rate) => request.values.set(Attr::Rate, rate),
            Size::Percent(part) => request.values.set(Attr::RatePercent, part),
        }
        match self.burst {
            Some(burst) => request.values.set(Attr::Burst, burst),
            None => request.auto = Attr::Burst.bit(),
        }
        request
    }

    /// The payload of [`ATTR_ASKED`]: the rate, the percentage and the burst, or zero for each
    /// that was not given.
    pub fn encode(&self) -> [u64; 3] {
        let burst = self.burst.unwrap_or(0);
        match self.size {
            Size::Rate(rate) => [rate, 0, burst],
            Size::Percent(part) => [0, part, burst],
        }
    }

    /// The reverse of [`Flowspec::encode`].
    pub fn decode([rate, part, burst]: [u64; 3]) -> Self {
        Self {
            size: match part {
                0 => Size::Rate(rate),
                _ => Size::Percent(part),
            },
            burst: (burst != 0).then_some(burst),
        }
    }
}

/// What has come to a reservation. Packets are counted as they arrive, and the counters wrap.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Use {
    /// The packets that were queued.
    pub packets: u64,
    /// Their bytes, without link overhead.
    pub bytes: u64,
    /// Those that were within the reservation.
    pub within: u64,
    /// The packets that were dropped instead.
    pub drops: u64,
}

impl Use {
    /// The packets that exceeded the reservation, whether they were queued or dropped.
    pub fn over(&self) -> u64 {
        self.packets
            .wrapping_add(self.drops)
            .wrapping_sub(self.within)
    }

    /// The payload of [`ATTR_USE`], which may grow at its end.
    pub fn encode(&self) -> [u64; 4] {
        [self.packets, self.bytes, self.within, self.drops]
    }

    /// The reverse of [`Use::encode`].
    pub fn decode([packets, bytes, within, drops]: [u64; 4]) -> Self {
        Self {
            packets,
            bytes,
            within,
            drops,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Values;

    #[test]
    fn a_change_keeps_what_it_does_not_name() {
        let old = Flowspec::decode([1000, 0, 3000]);
        for (values, auto, expected) in [
            (&[(Attr::RatePercent, 50)][..], 0, Ok([0, 50, 3000])),
            (&[(Attr::Burst, 2000)], 0, Ok([1000, 0, 2000])),
            (&[], Attr::Burst.bit(), Ok([1000, 0, 0])),
            (&[], Attr::Rate.bit(), Err(Unfit::NoRate)),
            (&[(Attr::Delay, 5)], 0, Err(Unfit::Foreign(Attr::Delay))),
        ] {
            let values = Values::from_iter(values.iter().copied());
            let new = Flowspec::changed(Some(old), &Request { values, auto });
            assert_eq!(new.map(|new| new.encode()), expected);
            if let Ok(new) = new {
                assert_eq!(Flowspec::changed(Some(old), &new.request()), Ok(new));
            }
        }
    }
}
