// SPDX-License-Identifier: GPL-2.0

//! Reads the real-time contract, and checks that the link can keep it.
//!
//! A conformant packet can be kept waiting by a packet already on the wire, and by the conformant
//! packets before it. The meter lets through at most `burst` more of those than the link carries
//! meanwhile, so the contract can be kept if one largest packet and one burst fit within `delay`.

use super::Setup;
use crate::meter::contract::{Contract, ALLOWANCE, JITTER};
use crate::meter::Meter;
use crate::{Bytes, Nanos, Rate, Refusal};
use intime_uapi::{option::WHOLE, Attr};

/// The bound in the ADQ paper's experiments.
const DEFAULT_DELAY: Nanos = Nanos::from_millis(10);
/// What cake gives its voice tin.
const DEFAULT_RATE: u64 = WHOLE / 4;

impl Contract {
    /// Reads the contract's options, and sets the meter and the deadline by them. `blockers` is how
    /// many packets of other classes the scheduler can put ahead of a conformant one that is due.
    pub fn admit(setup: &mut Setup<'_>, blockers: u64) -> Result<Self, Refusal> {
        Self::admit_at(setup, blockers, DEFAULT_RATE)
    }

    /// The same, where `rate` is by default this part of [`WHOLE`] of the link.
    pub(crate) fn admit_at(
        setup: &mut Setup<'_>,
        blockers: u64,
        default_rate: u64,
    ) -> Result<Self, Refusal> {
        let link = setup.stages.link;
        let rate = rate_or(setup, default_rate)?;
        let jitter = rate.bytes(JITTER);
        let fixed = ALLOWANCE + link.blocking.times(blockers);
        let needed = |burst: Bytes| fixed + link.bandwidth.time(burst + jitter);

        let burst = burst(setup, link.largest)?;
        let least = needed(burst).micros();
        if !Attr::Delay.admits(least) {
            let longest = Nanos::from_micros(setup.value(Attr::Delay, least));
            let room = link.bandwidth.bytes(longest - needed(Bytes(1)));
            let fault = "is too low for any delay bound with this MTU";
            return Err(Self::too_slow(setup, room, fault));
        }
        setup.value(Attr::LeastDelay, needed(link.largest).micros());
        let delay = setup.value(Attr::Delay, DEFAULT_DELAY.micros().max(least));
        if delay < least {
            let fault = match Nanos::from_micros(delay) < needed(link.largest) {
                true => "is too short for this link",
                false => "is too short for this burst",
            };
            return Err(refuse(Attr::Delay, delay, fault, least));
        }
        let delay = Nanos::from_micros(delay);

        // Half of the time to spare is left for excess packets to find a turn in.
        let comfortable = link
            .bandwidth
            .bytes(delay - needed(Bytes::ZERO))
            .scaled(1, 2);
        let burst = Bytes(setup.value(Attr::Burst, comfortable.max(link.largest).0));
        setup.stages.meter = Meter::configure(setup, rate, burst, true)?;
        setup.stages.deadline = delay;
        Ok(Self {
            rate,
            burst: burst + jitter,
            budget: delay - ALLOWANCE,
            hold: delay - needed(burst),
        })
    }

    /// The refusal when no bound is long enough, and at most `room` would fit as a burst. Unless a
    /// smaller burst would do, `bandwidth` has this `fault`.
    pub(crate) fn too_slow(setup: &Setup<'_>, room: Bytes, fault: &'static str) -> Refusal {
        let link = &setup.stages.link;
        match setup.given(Attr::Burst) {
            Some(burst) if room >= link.largest => {
                refuse(Attr::Burst, burst, "takes too long to send", room.0)
            }
            _ => Refusal {
                attr: Attr::Bandwidth,
                value: link.bandwidth.0,
                fault,
                nearest: None,
            },
        }
    }
}

/// Reads `rate`. Left out, it is no more than `peakrate`.
pub(crate) fn rate(setup: &mut Setup<'_>) -> Result<Rate, Refusal> {
    rate_or(setup, DEFAULT_RATE)
}

fn rate_or(setup: &mut Setup<'_>, default: u64) -> Result<Rate, Refusal> {
    let bandwidth = setup.stages.link.bandwidth;
    let part = |part| bandwidth.scaled(part, WHOLE).0;
    let default = part(default).min(setup.given(Attr::Peakrate).unwrap_or(u64::MAX));
    let rate = setup.value(
        Attr::Rate,
        setup.given(Attr::RatePercent).map_or(default, part),
    );
    if rate > bandwidth.0 {
        return Err(refuse(Attr::Rate, rate, "is above bandwidth", bandwidth.0));
    }
    Ok(Rate(rate))
}

/// Reads `burst`, which must hold the largest packet. The default is raised to that.
pub(crate) fn burst(setup: &mut Setup<'_>, default: Bytes) -> Result<Bytes, Refusal> {
    let largest = setup.stages.link.largest.0;
    let burst = setup.value(Attr::Burst, default.0.max(largest));
    if burst < largest {
        return Err(refuse(Attr::Burst, burst, "is below one packet", largest));
    }
    Ok(Bytes(burst))
}

fn refuse(attr: Attr, value: u64, fault: &'static str, nearest: u64) -> Refusal {
    Refusal {
        attr,
        value,
        fault,
        nearest: Some(nearest),
    }
}
