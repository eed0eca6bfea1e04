// SPDX-License-Identifier: GPL-2.0

//! Memory for set-up, and large values that are made in it with little use of the stack.
//!
//! `KBox::new(make())` has the value in its caller's frame, for as long as that runs. Here the place
//! comes first, and each value is made in a frame of its own.

use crate::Kernel;
use core::mem::MaybeUninit;
use intime_sched::{OutOfMemory, Pipeline, Stages};
use kernel::alloc::{flags, Flags, KBox};

/// How to allocate, if this context may sleep. A discipline could ask from its packet path.
///
/// Anyone with a user namespace can create a qdisc, so its memory is charged to their cgroup, and a
/// failure is theirs to hear of, not the log's.
pub(crate) fn flags() -> Result<Flags, OutOfMemory> {
    // SAFETY: It can be called in any context.
    match unsafe { crate::bindings::intime_in_bottom_half() } {
        true => Err(OutOfMemory),
        false => Ok(flags::GFP_KERNEL_ACCOUNT | flags::__GFP_NOWARN),
    }
}

/// Allocates room for a value.
pub(super) fn place<T>() -> Result<KBox<MaybeUninit<T>>, OutOfMemory> {
    KBox::new_uninit(flags()?).map_err(|_| OutOfMemory)
}

/// Puts what `make` returns in `place`, which will not drop it. Not inlined: only this frame must
/// have room for the value.
#[inline(never)]
pub(super) fn fill<T>(place: &mut MaybeUninit<T>, make: impl FnOnce() -> T) -> &mut T {
    place.write(make())
}

/// Boxes what `make` returns.
pub(super) fn boxed<T>(make: impl FnOnce() -> T) -> Result<KBox<T>, OutOfMemory> {
    let mut place = place()?;
    fill(&mut place, make);
    // SAFETY: It holds a value.
    Ok(unsafe { place.assume_init() })
}

/// Boxes the stages around the discipline that was made, if it was.
#[inline(never)]
pub(super) fn pipeline<D>(
    stages: &Stages,
    discipline: &mut Staged<'_, Result<D, OutOfMemory>>,
) -> Result<KBox<Pipeline<Kernel, D>>, OutOfMemory> {
    type Start = Pipeline<Kernel, ()>;

    #[inline(never)]
    fn begin(place: &mut MaybeUninit<Start>, stages: Stages) -> Result<(), OutOfMemory> {
        place.write(Start::around(stages, ())?);
        Ok(())
    }

    const { assert!(size_of::<Start>() <= Pipeline::<Kernel, D>::DISCIPLINE_OFFSET) };
    let made: *const D = discipline.made().ok_or(OutOfMemory)?;
    let mut place = place::<Pipeline<Kernel, D>>()?;
    let start = place.as_mut_ptr();
    // SAFETY: A pipeline is `repr(C)`, and all of its other fields come before the discipline, as
    // asserted, so it starts with a `Start`. The discipline is moved: its old place forgets it.
    unsafe {
        begin(&mut *start.cast(), stages.clone())?;
        let end = start.byte_add(Pipeline::<Kernel, D>::DISCIPLINE_OFFSET);
        end.cast::<D>().copy_from_nonoverlapping(made, 1);
        discipline.full = false;
        Ok(place.assume_init())
    }
}

/// The result of one step, waiting to be moved into the next.
///
/// # Invariants
///
/// `place` holds a value if `full`.
pub(super) struct Staged<'a, T> {
    place: &'a mut MaybeUninit<T>,
    full: bool,
}

impl<'a, T> Staged<'a, T> {
    /// Keeps what `make` returns in `place`.
    pub(super) fn new(place: &'a mut MaybeUninit<T>, make: impl FnOnce() -> T) -> Self {
        fill(place, make);
        // INVARIANT: It holds a value.
        Self { place, full: true }
    }

    /// The value, unless it was taken.
    pub(super) fn get(&self) -> Option<&T> {
        // SAFETY: There is a value if `full`, by the type invariants.
        self.full.then(|| unsafe { self.place.assume_init_ref() })
    }
}

impl<'a, T, E> Staged<'a, Result<T, E>> {
    /// What the step made, if it succeeded.
    pub(super) fn made(&self) -> Option<&T> {
        self.get()?.as_ref().ok()
    }

    /// If the step succeeded, a function that moves out what it made. The frame that calls it is
    /// the only one to hold the value.
    pub(super) fn taker(&mut self) -> Option<impl FnOnce() -> T + use<'_, 'a, T, E>> {
        let made: *const T = self.made()?;
        let full = &mut self.full;
        Some(move || {
            *full = false;
            // SAFETY: The value is still there, since we have borrowed its owner, and it will be
            // neither used nor dropped again.
            unsafe { made.read() }
        })
    }
}

impl<T> Drop for Staged<'_, T> {
    fn drop(&mut self) {
        if self.full {
            // SAFETY: There is a value, by the type invariants.
            unsafe { self.place.assume_init_drop() };
        }
    }
}
