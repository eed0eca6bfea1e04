// SPDX-License-Identifier: GPL-2.0

//! Reads the meter's options.

use super::Setup;
use crate::meter::contract::JITTER;
use crate::meter::{Bucket, Meter, Window};
use crate::{Bytes, Rate, Refusal};
use intime_uapi::Attr;

impl Meter {
    /// Reads `meter` and `peakrate`. If `strict`, green packets never exceed `rate` and `burst`,
    /// which a delay bound depends on.
    pub fn configure(
        setup: &mut Setup<'_>,
        rate: Rate,
        burst: Bytes,
        strict: bool,
    ) -> Result<Self, Refusal> {
        let peak = setup.given(Attr::Peakrate).map(Rate);
        if let Some(peak) = peak.filter(|&peak| peak < rate) {
            return Err(Refusal {
                attr: Attr::Peakrate,
                value: peak.0,
                fault: "is below rate",
                nearest: Some(rate.0),
            });
        }
        let depth = |rate: Rate| burst + rate.bytes(JITTER);
        let committed = Bucket::new(rate, depth(rate));
        Ok(match (setup.value(Attr::Meter, 0), peak) {
            (0, None) => Meter::Bucket(committed),
            (0, Some(peak)) => Meter::TwoRate(committed, Bucket::new(peak, depth(peak))),
            _ => Meter::Window(
                Window::new(rate, depth(rate), peak),
                strict.then_some(committed),
            ),
        })
    }

    /// For a scheduler that holds traffic to `rate` by itself: a meter that does only what `peakrate`
    /// and `meter tsw` ask for, and passes bursts of this size.
    pub(crate) fn without_bucket(
        setup: &mut Setup<'_>,
        rate: Rate,
        burst: Bytes,
    ) -> Result<Self, Refusal> {
        Ok(match Self::configure(setup, rate, burst, false)? {
            Meter::Bucket(_) => Meter::None,
            Meter::TwoRate(_, peak) => Meter::TwoRate(peak, peak),
            other => other,
        })
    }
}
