// SPDX-License-Identifier: GPL-2.0

//! From a request, or a change in the device, to a new pipeline in place of the old.
//!
//! Everything that can fail is done before anything is changed. Options, settings and pipelines are
//! each too large for a kernel's stack, so every step leaves its result in a box: see `heap`.

use crate::heap::{self, boxed, Staged};
use crate::instance::{now, Control, State};
use crate::netlink::ExtAck;
use crate::reserve::{self, Shortfall};
use crate::{kind, Config, Kernel, Operations};
use core::fmt;
use intime_sched::{Configure, Device, Discipline, OutOfMemory, Refusal, Setup};
use intime_uapi::{text::Shown, Attr, Request, Values};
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

/// Calls `act` with the request that `options` hold. That is too large for the stack.
pub(crate) fn with_request<T: Operations>(
    options: &[u8],
    extack: &mut ExtAck,
    act: impl FnOnce(&Request, &mut ExtAck) -> Result,
) -> Result {
    let decoded = boxed(|| Request::decode(kind::<T>(), options));
    match &*decoded.map_err(|why| Failure::from(why).tell(extack))? {
        Ok(request) => act(request, extack),
        Err(why) => Err(extack.fail(EINVAL, why)),
    }
}

impl<T: Operations> Control<T> {
    /// Sets the options that a request names, and keeps the rest.
    pub(crate) fn change(&mut self, options: &[u8], extack: &mut ExtAck) -> Result {
        with_request::<T>(options, extack, |request, extack| {
            self.apply(request, extack).map_err(|why| why.tell(extack))
        })
    }

    fn apply(&mut self, request: &Request, extack: &mut ExtAck) -> Result<(), Failure> {
        let mut before = boxed(Values::default)?;
        let old = self.settings(&mut before);
        let mut given = boxed(|| (*before).clone())?;
        request.apply_to(&mut given);
        // Only a request comes with an `extack`. A default qdisc may be made inside a notifier.
        let device = match extack.is_request() {
            true => self.device(&given),
            false => self.device_for_now(),
        };
        let yielding = match old {
            None => 0,
            Some(_) if given.get(Attr::Bandwidth) != before.get(Attr::Bandwidth) => ALL,
            Some((old, _)) if old != device => !insisted(request, &before),
            Some((_, displaced)) => displaced & !insisted(request, &before),
        };
        let state = build(given, device, yielding)?;
        self.adopt(state, Some(extack))
    }

    /// Derives the options again, if the device's MTU or speed has changed.
    pub(crate) fn follow_device(&mut self) -> Result<(), Failure> {
        let mut given = boxed(Values::default)?;
        let old = self.settings(&mut given);
        let device = self.device(&given);
        if old.is_some_and(|(old, _)| old != device) {
            self.adopt(build(given, device, ALL)?, None)?;
        }
        Ok(())
    }

    /// Puts new settings in force, and warns a request of what did not fit. It is not inlined, so
    /// that its frame and those of `build` are not on the stack together.
    #[inline(never)]
    fn adopt(&mut self, mut state: State<T>, extack: Option<&mut ExtAck>) -> Result<(), Failure> {
        let shortfall = self.keep_reservations(&mut state)?;
        let displaced = (state.displaced != 0).then_some(Displaced(&state.shown, state.displaced));
        match (extack, shortfall, displaced) {
            (Some(to), Some(cut), Some(displaced)) => to.warn(format_args!("{cut}; {displaced}")),
            (Some(to), Some(cut), None) => to.warn(format_args!("{cut} until they fit again")),
            (Some(to), None, Some(displaced)) => to.warn(displaced),
            _ => {}
        }
        self.install(state);
        Ok(())
    }

    /// Gives a new pipeline the reservations, and says if they had to be scaled down.
    #[inline(never)]
    fn keep_reservations(&self, state: &mut State<T>) -> Result<Option<Shortfall>, Failure> {
        let Some(room) = state.room else {
            return Ok(None);
        };
        let (mut table, fit) = reserve::fitted(room, self.booked())?;
        state.pipeline.reserve(&mut table, now());
        Ok(fit.shortfall().map(Shortfall))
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

    /// Has the new pipeline take over the old one's packets. None is dropped, so the parents'
    /// accounts stand.
    #[inline(never)]
    fn install(&mut self, mut state: State<T>) {
        let old = self.locked(|qdisc| {
            let now = now();
            if let Some(old) = qdisc.pipeline() {
                state.pipeline.take_over(old, now);
            }
            qdisc.state().replace(state)
        });
        // Freeing may sleep.
        drop(old);
    }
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

/// Makes an empty pipeline. Each option in the set `yielding` that does not fit is displaced by the
/// nearest value that does, as in [`intime_sched::Plan::nearest`].
#[inline(never)]
fn build<T: Operations>(
    given: KBox<Values>,
    device: Device,
    yielding: u64,
) -> Result<State<T>, Failure> {
    let mut fitted = boxed(|| (*given).clone())?;
    let (mut displaced, mut tries) = (0, Attr::ALL.iter());
    loop {
        let mut setup = boxed(|| Setup::new(&fitted, &device))?;
        let mut config = Staged::new(|| setup.configure::<Config<T>>())?;
        let Some(&Err(refusal)) = config.get() else {
            let shown = boxed(|| setup.shown().clone())?;
            let room = config.made().and_then(Configure::room);
            let config = config.taker().ok_or(OutOfMemory)?;
            let mut discipline = Staged::new(|| new_discipline::<T>(config))?;
            let pipeline = heap::pipeline(&setup.stages, &mut discipline)
                .map_err(|OutOfMemory| Failure::Memory("the queues"))?;
            return Ok(State {
                pipeline,
                given,
                shown,
                displaced,
                device,
                room,
            });
        };
        drop(setup);
        match refusal.nearest {
            Some(nearest) if yielding & refusal.attr.bit() != 0 && tries.next().is_some() => {
                fitted.set(refusal.attr, nearest);
                displaced |= refusal.attr.bit();
            }
            _ => return Err(Failure::Refused(refusal)),
        }
    }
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
