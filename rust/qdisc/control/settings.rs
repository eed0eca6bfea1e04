// SPDX-License-Identifier: GPL-2.0

//! From a request, or a change in the device, to new settings in force.
//!
//! Everything that can fail is done before anything is changed. Each step leaves its result in the
//! qdisc's [`Scratch`], and the pipeline is retuned in place. So a change allocates nothing, unless
//! a table must grow or change its shape.

use super::heap::{self, boxed, fill, Staged};
use super::netlink::ExtAck;
use super::reserve::{self, Shortfall};
use super::scratch::{Scratch, Steps};
use crate::instance::{now, Control, State};
use crate::{bindings, kind, Config, Kernel, Operations};
use core::fmt;
use intime_sched::reservation::{Fit, Room};
use intime_sched::{Configure, Device, Discipline, OutOfMemory, Refusal, Setup};
use intime_uapi::{text::Shown, Attr, Implied, Request, Values};
use kernel::prelude::*;

/// The set of all options.
const ALL: u64 = u64::MAX;

/// Why a qdisc keeps its old settings.
pub(crate) enum Failure {
    Refused(Refusal),
    /// There was no memory for this.
    Memory(&'static str),
}

impl From<OutOfMemory> for Failure {
    fn from(_: OutOfMemory) -> Self {
        Self::Memory("the settings")
    }
}

impl Failure {
    pub(crate) fn tell(self, extack: &mut ExtAck) -> Error {
        match self {
            Self::Refused(why) => extack.fail(EINVAL, why),
            Self::Memory(what) => extack.fail(ENOMEM, format_args!("no memory for {what}")),
        }
    }
}

/// Settings that have passed admission, but for the discipline's own.
struct Admitted<'a> {
    given: &'a Values,
    setup: &'a Setup<'a>,
    /// The set of given options for which the nearest value that fits is in force.
    displaced: u64,
}

/// The discipline's own settings.
type Configured<'a, T> = Staged<'a, Result<Config<T>, Refusal>>;

impl<T: Operations> Control<T> {
    /// Sets the options that a request names, and keeps the rest.
    pub(super) fn change(&mut self, options: &[u8], extack: &mut ExtAck) -> Result {
        self.with_scratch(|qdisc, scratch| qdisc.apply(options, scratch, extack))
            .map_err(|why| Failure::from(why).tell(extack))?
    }

    fn apply(&mut self, options: &[u8], scratch: &mut Scratch<T>, extack: &mut ExtAck) -> Result {
        let request = scratch.request.decode::<T>(options, extack)?;
        let before = fill(&mut scratch.before, Values::default);
        let old = self.settings(before);
        let given = fill(&mut scratch.given, || before.clone());
        request.apply_to(given);
        // Only a request comes with an `extack`. A default qdisc may be made inside a notifier.
        let device = match extack.is_request() {
            true => self.device(given),
            false => self.device_for_now(),
        };
        let yielding = match old {
            None => 0,
            Some(_) if given.get(Attr::Bandwidth) != before.get(Attr::Bandwidth) => ALL,
            Some((old, _)) if old != device => !insisted(request, before),
            Some((_, displaced)) => displaced & !insisted(request, before),
        };
        // There is one message, so a refusal or a warning of what did not fit takes its place.
        if let Some(implied) = Implied::by(kind::<T>(), given) {
            let was_so = Implied::by(kind::<T>(), before).is_some();
            if !was_so || insisted(request, before) & implied.attr().bit() != 0 {
                extack.warn(implied);
            }
        }
        self.derive(given, &device, yielding, &mut scratch.steps, Some(extack))
            .map_err(|why| why.tell(extack))
    }

    /// Derives the options again, if the device's MTU or speed has changed.
    pub(super) fn follow_device(&mut self) -> Result<(), Failure> {
        self.with_scratch(|qdisc, scratch| {
            let given = fill(&mut scratch.given, Values::default);
            let old = qdisc.settings(given);
            let device = qdisc.device(given);
            match old.is_some_and(|(old, _)| old != device) {
                true => qdisc.derive(given, &device, ALL, &mut scratch.steps, None),
                false => Ok(()),
            }
        })?
    }

    /// Derives settings and puts them in force. Each option in the set `yielding` that does not fit
    /// is displaced by the nearest value that does, as in [`intime_sched::Plan::nearest`].
    fn derive(
        &mut self,
        given: &Values,
        device: &Device,
        yielding: u64,
        steps: &mut Steps<T>,
        extack: Option<&mut ExtAck>,
    ) -> Result<(), Failure> {
        let fitted = fill(&mut steps.fitted, || given.clone());
        let (mut displaced, mut tries) = (0, Attr::ALL.iter());
        let affordable = affordable_memlimit();
        loop {
            let setup = steps.setup.start(fitted, device);
            if fitted.get(Attr::Memlimit).is_none() && setup.stages.memlimit.0 > affordable {
                fitted.set(Attr::Memlimit, affordable);
                continue;
            }
            let mut config = Staged::new(&mut steps.config, || setup.configure());
            let Some(&Err(refusal)) = config.get() else {
                let new = Admitted {
                    given,
                    setup,
                    displaced,
                };
                return self.adopt(&new, &mut config, extack);
            };
            match refusal.nearest {
                Some(nearest) if yielding & refusal.attr.bit() != 0 && tries.next().is_some() => {
                    fitted.set(refusal.attr, nearest);
                    displaced |= refusal.attr.bit();
                }
                _ => return Err(Failure::Refused(refusal)),
            }
        }
    }

    /// Puts new settings in force, and warns a request of what did not fit. It is not inlined, so
    /// that its frame is not on the stack while they are derived.
    #[inline(never)]
    fn adopt(
        &mut self,
        new: &Admitted<'_>,
        config: &mut Configured<'_, T>,
        extack: Option<&mut ExtAck>,
    ) -> Result<(), Failure> {
        let room = config.made().and_then(Configure::room);
        let fit = room.map(|room| room.fit(reserve::flowspecs(self.booked())));
        let retuned = (config.made()).is_some_and(|config| self.retune(new, config, fit.as_ref()));
        if !retuned {
            self.rebuild(new, config, fit.as_ref())?;
        }

        let shortfall = fit.and_then(|fit| fit.shortfall()).map(Shortfall);
        let displaced = (new.displaced != 0).then(|| Displaced(new.setup.shown(), new.displaced));
        match (extack, shortfall, displaced) {
            (Some(to), Some(cut), Some(displaced)) => to.warn(format_args!("{cut}; {displaced}")),
            (Some(to), Some(cut), None) => to.warn(format_args!("{cut} until they fit again")),
            (Some(to), None, Some(displaced)) => to.warn(displaced),
            _ => {}
        }
        Ok(())
    }

    /// Copies out the options that were given. Returns the device that they were last derived for,
    /// and those of them that did not fit.
    fn settings(&mut self, given: &mut Values) -> Option<(Device, u64)> {
        self.locked(|qdisc| {
            let state = qdisc.state().as_ref()?;
            given.clone_from(&state.given);
            Some((state.device, state.displaced))
        })
    }

    /// Gives the running pipeline the new settings, and says whether it could take them. Not
    /// inlined, for the size of its frame.
    #[inline(never)]
    fn retune(&mut self, new: &Admitted<'_>, config: &Config<T>, fit: Option<&Fit>) -> bool {
        self.locked_with_bookings(|qdisc, bookings| {
            let (Some(state), now) = (qdisc.state(), now()) else {
                return false;
            };
            if !state.pipeline.retune(&new.setup.stages, config, now) {
                return false;
            }
            if let Some(fit) = fit {
                state.pipeline.refit(fit, reserve::flowspecs(bookings), now);
            }
            Values::clone_from(&mut state.given, new.given);
            Values::clone_from(&mut state.shown, new.setup.shown());
            state.displaced = new.displaced;
            state.device = *new.setup.device;
            state.room = config.room();
            true
        })
    }

    /// Allocates a new pipeline, which takes over the old one's packets. None is dropped, so the
    /// parents' accounts stand. Not inlined, for the size of its frame.
    #[inline(never)]
    fn rebuild(
        &mut self,
        new: &Admitted<'_>,
        config: &mut Configured<'_, T>,
        fit: Option<&Fit>,
    ) -> Result<(), Failure> {
        let room = config.made().and_then(Configure::room);
        let (config, mut place) = (config.taker().ok_or(OutOfMemory)?, heap::place()?);
        let mut discipline = Staged::new(&mut place, || new_discipline::<T>(config));
        self.install(new, &mut discipline, room, fit)
    }

    /// The rest of that. Not inlined, so that its frame is not under the discipline's allocations.
    #[inline(never)]
    fn install(
        &mut self,
        new: &Admitted<'_>,
        discipline: &mut Staged<'_, Result<T::Discipline, OutOfMemory>>,
        room: Option<Room>,
        fit: Option<&Fit>,
    ) -> Result<(), Failure> {
        let mut state = State {
            pipeline: heap::pipeline(&new.setup.stages, discipline)
                .map_err(|OutOfMemory| Failure::Memory("the queues"))?,
            given: boxed(|| new.given.clone())?,
            shown: boxed(|| new.setup.shown().clone())?,
            displaced: new.displaced,
            device: *new.setup.device,
            room,
        };
        if let Some(fit) = fit {
            let mut meters = reserve::meters(fit, self.booked())?;
            state.pipeline.reserve(&mut meters, now());
        }
        let old = self.locked(|qdisc| {
            if let Some(old) = qdisc.pipeline() {
                state.pipeline.take_over(old, now());
            }
            qdisc.state().replace(state)
        });
        // Freeing may sleep.
        drop(old);
        Ok(())
    }
}

/// The most that `memlimit` is by default: an eighth of the machine's memory, in whole megabytes, so that
/// a line's two qdiscs leave three quarters of it.
fn affordable_memlimit() -> u64 {
    const MEGABYTE: u64 = 1 << 20;
    // SAFETY: It has no requirements.
    let counted = unsafe { bindings::intime_total_ram() };
    (counted / 8).max(MEGABYTE) & !(MEGABYTE - 1)
}

/// The options that a request must get as it names them, or be refused. A script that follows the
/// line's rate may repeat its other options beside `bandwidth`, and that asks for nothing new.
fn insisted(request: &Request, before: &Values) -> u64 {
    let follows = request.values.get(Attr::Bandwidth).is_some();
    request
        .values
        .iter()
        .filter(|&(attr, value)| !follows || before.get(attr) != Some(value))
        .fold(0, |set, (attr, _)| set | attr.bit())
}

/// Not inlined, so that the discipline and what it is made of are not in one frame.
#[inline(never)]
fn new_discipline<T: Operations>(
    config: impl FnOnce() -> Config<T>,
) -> Result<T::Discipline, OutOfMemory> {
    <T::Discipline as Discipline<Kernel>>::new(config())
}

/// The warning that, of the options in force, this set is not as it was given.
struct Displaced<'a>(&'a Values, u64);

impl fmt::Display for Displaced<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("until the given values fit, using")?;
        let mut displaced = self.0.iter().filter(|(attr, _)| self.1 & attr.bit() != 0);
        displaced.try_for_each(|(attr, value)| {
            write!(f, " {} {}", attr.name(), Shown(attr.spec().value, value))
        })
    }
}
