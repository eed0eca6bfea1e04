// SPDX-License-Identifier: GPL-2.0

//! Memory for set-up, and large values that are made in it with little use of the stack.
//!
//! `KBox::new(make())` has the value in its caller's frame, for as long as that runs. Here the box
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

/// Boxes what `make` returns.
#[inline]
pub(crate) fn boxed<T>(make: impl FnOnce() -> T) -> Result<KBox<T>, OutOfMemory> {
    let place = filled(make)?;
    // SAFETY: It holds a value.
    Ok(unsafe { place.assume_init() })
}

/// A box that holds what `make` returns.
#[inline]
fn filled<T>(make: impl FnOnce() -> T) -> Result<KBox<MaybeUninit<T>>, OutOfMemory> {
    #[inline(never)]
    fn fill<T>(place: &mut MaybeUninit<T>, make: impl FnOnce() -> T) {
        place.write(make());
    }

    let mut place = KBox::new_uninit(flags()?).map_err(|_| OutOfMemory)?;
    fill(&mut place, make);
    Ok(place)
}

/// Boxes the stages around the discipline that was made, if it was.
#[inline(never)]
pub(crate) fn pipeline<D>(
    stages: &Stages,
    discipline: &mut Staged<Result<D, OutOfMemory>>,
) -> Result<KBox<Pipeline<Kernel, D>>, OutOfMemory> {
    type Start = Pipeline<Kernel, ()>;

    #[inline(never)]
    fn fill(place: &mut MaybeUninit<Start>, stages: Stages) -> Result<(), OutOfMemory> {
        place.write(Start::around(stages, ())?);
        Ok(())
    }

    const { assert!(size_of::<Start>() <= Pipeline::<Kernel, D>::DISCIPLINE_OFFSET) };
    let made: *const D = discipline.made().ok_or(OutOfMemory)?;
    let mut place = KBox::<Pipeline<Kernel, D>>::new_uninit(flags()?).map_err(|_| OutOfMemory)?;
    let start = place.as_mut_ptr();
    // SAFETY: A pipeline is `repr(C)`, and all of its other fields come before the discipline, as
    // asserted, so it starts with a `Start`. The discipline is moved: its old place forgets it.
    unsafe {
        fill(&mut *start.cast(), stages.clone())?;
        let end = start.byte_add(Pipeline::<Kernel, D>::DISCIPLINE_OFFSET);
        end.cast::<D>().copy_from_nonoverlapping(made, 1);
        discipline.full = false;
        Ok(place.assume_init())
    }
}

/// The result of one step, waiting in a box to be moved into the next.
///
/// # Invariants
///
/// `place` holds a value if `full`.
pub(crate) struct Staged<T> {
    place: KBox<MaybeUninit<T>>,
    full: bool,
}

impl<T> Staged<T> {
    /// Keeps what `make` returns.
    #[inline]
    pub(crate) fn new(make: impl FnOnce() -> T) -> Result<Self, OutOfMemory> {
        let place = filled(make)?;
        // INVARIANT: It holds a value.
        Ok(Self { place, full: true })
    }

    /// The value, unless it was taken.
    #[inline]
    pub(crate) fn get(&self) -> Option<&T> {
        // SAFETY: There is a value if `full`, by the type invariants.
        self.full.then(|| unsafe { self.place.assume_init_ref() })
    }
}

impl<T, E> Staged<Result<T, E>> {
    /// What the step made, if it succeeded.
    pub(crate) fn made(&self) -> Option<&T> {
        self.get()?.as_ref().ok()
    }

    /// If the step succeeded, a function that moves out what it made. The box stays, because to
    /// free it there would take a copy on the stack.
    #[inline(always)]
    pub(crate) fn taker(&mut self) -> Option<impl FnOnce() -> T + '_> {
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

impl<T> Drop for Staged<T> {
    fn drop(&mut self) {
        if self.full {
            // SAFETY: There is a value, by the type invariants.
            unsafe { self.place.assume_init_drop() };
        }
    }
}
