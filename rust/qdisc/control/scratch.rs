// SPDX-License-Identifier: GPL-2.0

//! Where a request is worked on. Options and settings are each too large for a kernel's stack, and
//! a script that follows the line's rate changes them many times a second. So a qdisc allocates
//! room for them once.

use super::heap::{self, fill};
use super::netlink::ExtAck;
use crate::instance::Control;
use crate::{kind, Config, Operations};
use core::mem::MaybeUninit;
use intime_sched::{Device, OutOfMemory, Refusal, Setup};
use intime_uapi::{Invalid, Request, Values};
use kernel::prelude::*;

/// Room for each step of a change. It holds nothing between two changes.
///
/// # Invariants
///
/// It is made only of `MaybeUninit`s.
pub(crate) struct Scratch<T: Operations> {
    pub(super) request: RequestPlace,
    /// The options that were given before, and with this request.
    pub(super) before: MaybeUninit<Values>,
    pub(super) given: MaybeUninit<Values>,
    pub(super) steps: Steps<T>,
}

/// Room for what is derived from the options.
pub(super) struct Steps<T: Operations> {
    pub(super) fitted: MaybeUninit<Values>,
    pub(super) setup: SetupPlace,
    pub(super) config: MaybeUninit<Result<Config<T>, Refusal>>,
}

/// Room for a request.
pub(super) struct RequestPlace(MaybeUninit<Result<Request, Invalid>>);

impl RequestPlace {
    /// The request that these attributes hold.
    pub(super) fn decode<T: Operations>(
        &mut self,
        options: &[u8],
        extack: &mut ExtAck,
    ) -> Result<&Request> {
        let decoded = fill(&mut self.0, || Request::decode(kind::<T>(), options));
        decoded.as_ref().map_err(|why| extack.fail(EINVAL, why))
    }
}

/// Room for a [`Setup`] of any lifetime.
pub(super) struct SetupPlace(MaybeUninit<Setup<'static>>);

impl SetupPlace {
    /// [`Setup::new`].
    pub(super) fn start<'a>(&'a mut self, given: &'a Values, on: &'a Device) -> &'a mut Setup<'a> {
        // SAFETY: A lifetime does not change a type's layout, and the place is never taken to hold
        // a `Setup<'static>`.
        let place = unsafe { &mut *self.0.as_mut_ptr().cast::<MaybeUninit<Setup<'a>>>() };
        fill(place, || Setup::new(given, on))
    }
}

impl<T: Operations> Scratch<T> {
    pub(super) fn new() -> Result<KBox<Self>, OutOfMemory> {
        let place = heap::place()?;
        // SAFETY: Any bytes are valid, by the type invariants.
        Ok(unsafe { place.assume_init() })
    }
}

impl<T: Operations> Control<T> {
    /// Lends the qdisc's room to `act`. It is allocated at the first call, which is from `init`.
    pub(super) fn with_scratch<R>(
        &mut self,
        act: impl FnOnce(&mut Self, &mut Scratch<T>) -> R,
    ) -> Result<R, OutOfMemory> {
        // SAFETY: We hold RTNL by the type invariants, and `init` has written the field.
        let kept = unsafe { (*self.private()).scratch.take() };
        let mut scratch = kept.map_or_else(Scratch::new, Ok)?;
        let result = act(self, &mut scratch);
        // SAFETY: As above.
        unsafe { (*self.private()).scratch = Some(scratch) };
        Ok(result)
    }
}
