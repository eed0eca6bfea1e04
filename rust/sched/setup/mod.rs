// SPDX-License-Identifier: GPL-2.0

//! From options to settings: defaults are derived, and what the link cannot keep is refused.
//!
//! Nothing here allocates, so user space can check a setting without building a qdisc.

mod contract;
mod isolation;
mod meter;

pub(crate) use contract::{burst, rate};

use crate::classify::classifier::Classifier;
use crate::link::{Framing, Link, Overhead};
use crate::meter::reservation::Room;
use crate::meter::Meter;
use crate::{Bytes, Class, Device, Nanos, Rate, Refusal};
use intime_uapi::{dscp, Attr, Kind, Values};

/// Taken for a device that does not know its speed: 1 Gbit/s.
const UNKNOWN_SPEED: Rate = Rate(125_000_000);

/// `memlimit` is by default this much of the link's time, within the limits below. Small packets
/// hold ten times their length, so it has to be well above any queue that we mean to keep.
const MEMORY_TIME: Nanos = Nanos::from_millis(400);
const MEMORY_LEAST: Bytes = Bytes(4 << 20);
const MEMORY_MOST: Bytes = Bytes(256 << 20);

/// A discipline's own settings.
pub trait Configure: Sized {
    /// The qdisc's name and options.
    const KIND: &'static Kind;

    /// Reads the discipline's options. It may also set the meter, deadline and classifier.
    fn configure(setup: &mut Setup<'_>) -> Result<Self, Refusal>;

    /// What it can promise to reservations, if it takes any.
    fn room(&self) -> Option<Room> {
        None
    }
}

/// The settings of the stages around a discipline.
#[derive(Clone, Debug)]
pub struct Stages {
    /// The link.
    pub link: Link,
    /// Whether the regulator paces packets to the link's rate.
    pub shaped: bool,
    /// The classifier.
    pub classifier: Classifier,
    /// The meter of class `:1`.
    pub meter: Meter,
    /// The class of red packets. Without one they are dropped.
    pub red: Option<Class>,
    /// The code point to give the packets that the meter demotes.
    pub remark: Option<u8>,
    /// The delay beyond which a real-time packet is counted as late.
    pub deadline: Nanos,
    /// The memory that queued packets may hold.
    pub memlimit: Bytes,
}

/// Options on their way to becoming settings.
pub struct Setup<'a> {
    given: &'a Values,
    shown: Values,
    /// The device.
    pub device: &'a Device,
    /// The settings so far.
    pub stages: Stages,
}

impl<'a> Setup<'a> {
    /// Reads the options that every qdisc has. [`Plan::new`] is this and [`Setup::configure`]; the
    /// steps are for a host whose stack has no room for a whole plan.
    pub fn new(given: &'a Values, device: &'a Device) -> Self {
        let mut shown = given.clone();
        let mut value = |attr, default| settle(given, &mut shown, attr, default);

        let speed = device.speed.unwrap_or(UNKNOWN_SPEED);
        let bandwidth = Rate(value(Attr::Bandwidth, speed.0));
        let shaped = value(Attr::Shaped, given.get(Attr::Bandwidth).is_some().into()) != 0;
        let overhead = Overhead {
            added: given.get(Attr::Overhead).map(|added| added as i64),
            minimum: Bytes(value(Attr::Mpu, 0)),
            framing: match value(Attr::Framing, 0) {
                0 => Framing::Plain,
                1 => Framing::Atm,
                _ => Framing::Ptm,
            },
        };
        let memory = bandwidth
            .bytes(MEMORY_TIME)
            .clamp(MEMORY_LEAST, MEMORY_MOST);
        let mut link = Link::new(bandwidth, overhead, device);
        link.ingress = given.get(Attr::Ingress) == Some(1);
        let stages = Stages {
            link,
            shaped,
            classifier: Classifier::new(0, 0, Class::BestEffort, 0),
            meter: Meter::None,
            red: None,
            remark: given.get(Attr::Remark).map(|dscp| dscp as u8),
            deadline: Nanos(u64::MAX),
            memlimit: Bytes(value(Attr::Memlimit, memory.0)),
        };
        Self {
            given,
            shown,
            device,
            stages,
        }
    }

    /// Reads the rest of the options, as the discipline with the settings `C` takes them.
    pub fn configure<C: Configure>(&mut self) -> Result<C, Refusal> {
        self.classify(dscp::REALTIME, dscp::EXCESS)?;
        C::configure(self)
    }

    /// The options in force so far, given or derived.
    pub fn shown(&self) -> &Values {
        &self.shown
    }

    /// Sets the classifier, with these defaults for `realtime` and `excess`. A code point that was
    /// given to one set is taken out of the other's default.
    pub fn classify(&mut self, realtime: u64, excess: u64) -> Result<(), Refusal> {
        let taken = |attr| self.given(attr).unwrap_or(0);
        let defaults = (
            realtime & !taken(Attr::Excess),
            excess & !taken(Attr::Realtime),
        );
        let realtime = self.value(Attr::Realtime, defaults.0);
        let excess = self.value(Attr::Excess, defaults.1);
        if realtime & excess != 0 {
            return Err(Refusal {
                attr: Attr::Excess,
                value: realtime & excess,
                fault: "is realtime too; a DSCP has one class",
                nearest: None,
            });
        }
        let fwmark = self.given(Attr::Fwmark).unwrap_or(0) as u32;
        self.stages.classifier = Classifier::new(realtime, excess, Class::BestEffort, fwmark);
        self.stages.classifier.wash = self.given(Attr::Wash) == Some(1);
        Ok(())
    }

    /// The option's value, if it was given.
    pub fn given(&self, attr: Attr) -> Option<u64> {
        self.given.get(attr)
    }

    /// The option's value, or `default` brought within its limits. That is what `tc` then shows.
    pub fn value(&mut self, attr: Attr, default: u64) -> u64 {
        settle(self.given, &mut self.shown, attr, default)
    }
}

fn settle(given: &Values, shown: &mut Values, attr: Attr, default: u64) -> u64 {
    let value = given.get(attr).unwrap_or(match attr.spec().range {
        Some((least, most)) => default.min(most as u64).max(least.max(0) as u64),
        None => default,
    });
    shown.set(attr, value);
    value
}

/// Settings that have passed admission, from which a [`Pipeline`](crate::Pipeline) is built.
#[derive(Clone, Debug)]
pub struct Plan<C> {
    /// Every option in force, given or derived.
    pub shown: Values,
    /// The settings of the stages around the discipline.
    pub stages: Stages,
    /// The discipline's own.
    pub config: C,
}

impl<C: Configure> Plan<C> {
    /// Derives what was not `given`, and checks that the link can keep the result. The values must
    /// be within [their limits](Attr::admits).
    pub fn new(given: &Values, device: &Device) -> Result<Self, Refusal> {
        let mut setup = Setup::new(given, device);
        let config = setup.configure()?;
        Ok(Self {
            shown: setup.shown,
            stages: setup.stages,
            config,
        })
    }

    /// Like [`Plan::new`], but puts the nearest value that works in place of each that does not.
    /// This is for when the device has changed, and there is no request to refuse.
    pub fn nearest(given: &Values, device: &Device) -> Result<Self, Refusal> {
        let mut given = given.clone();
        for _ in Attr::ALL {
            match Self::new(&given, device) {
                Err(Refusal {
                    attr,
                    nearest: Some(nearest),
                    ..
                }) => given.set(attr, nearest),
                outcome => return outcome,
            }
        }
        Self::new(&given, device)
    }
}
