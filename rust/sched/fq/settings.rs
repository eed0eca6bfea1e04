// SPDX-License-Identifier: GPL-2.0

//! The options of flow queues, which `adq` and `drrpp` share.

use super::acks::AckFilter;
use super::codel::{Law, RTT};
use crate::classify::isolation::Isolation;
use crate::{Nanos, Refusal, Setup};
use intime_uapi::Attr;

/// What a discipline's flow queues do unless options say otherwise.
#[derive(Clone, Copy)]
pub(crate) struct Defaults {
    /// Whether hosts share the link before flows do.
    pub(crate) hosts: bool,
    /// The background's code points.
    pub(crate) background: u64,
    /// Whether CoDel's target grows with the number of flows even without `ingress`.
    pub(crate) patient: bool,
}

/// The settings of flow queues.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Settings {
    pub(super) law: Law,
    pub(super) acks: AckFilter,
    pub(super) isolation: Isolation,
    /// A set of code points.
    pub(super) background: u64,
    /// Whether each flow may keep two packets waiting, however many flows there are. Beyond the
    /// link, a packet that is dropped has used it for nothing, and will use it again.
    pub(super) patient: bool,
}

impl Settings {
    /// Reads the options, once the classifier's are settled.
    pub(crate) fn new(setup: &mut Setup<'_>, defaults: Defaults) -> Result<Self, Refusal> {
        let given = |attr| setup.given(attr).unwrap_or(0);
        let real_time = given(Attr::Realtime) | given(Attr::Excess);
        let background = setup.value(Attr::Background, defaults.background & !real_time);
        if background & real_time != 0 {
            return Err(Refusal {
                attr: Attr::Background,
                value: background & real_time,
                fault: "is realtime or excess too; a DSCP has one class",
                nearest: None,
            });
        }
        let rtt = Nanos::from_micros(setup.value(Attr::Rtt, RTT.micros()));
        setup.value(Attr::Wash, 0);
        Ok(Self {
            law: Law::new(&setup.stages.link, rtt),
            acks: match setup.value(Attr::AckFilter, 0) {
                0 => AckFilter::Off,
                1 => AckFilter::Careful,
                _ => AckFilter::Aggressive,
            },
            isolation: Isolation::with_default(setup, defaults.hosts),
            background,
            patient: defaults.patient || setup.stages.link.ingress,
        })
    }

    /// Whether all flows are equal, so that one [`Round`](super::Round) can serve them.
    pub(crate) fn is_flat(&self) -> bool {
        self.isolation == Isolation::Flows && self.background == 0
    }
}
