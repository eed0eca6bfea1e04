// SPDX-License-Identifier: GPL-2.0

//! One value in the host's storage, for what is too large to carry about on a kernel stack.

use crate::{Host, OutOfMemory};

/// It always holds its value. The host can only make arrays, and fills them without fail.
pub(crate) struct Boxed<H: Host, T>(H::Array<Option<T>>);

/// Room for a [`Boxed`]. It is taken first, so that nothing allocates while the value is on the stack.
pub(crate) struct Vacant<H: Host, T>(H::Array<Option<T>>);

impl<H: Host, T> Vacant<H, T> {
    #[inline(never)]
    pub(crate) fn new() -> Result<Self, OutOfMemory> {
        H::array(1, || None).map(Self)
    }

    #[inline]
    pub(crate) fn fill(mut self, value: T) -> Boxed<H, T> {
        if let Some(slot) = self.0.first_mut() {
            *slot = Some(value);
        }
        Boxed(self.0)
    }
}

impl<H: Host, T> Boxed<H, T> {
    #[inline]
    pub(crate) fn get(&self) -> Option<&T> {
        self.0.first()?.as_ref()
    }

    #[inline]
    pub(crate) fn get_mut(&mut self) -> Option<&mut T> {
        self.0.first_mut()?.as_mut()
    }
}
