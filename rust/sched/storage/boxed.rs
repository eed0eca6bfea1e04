// SPDX-License-Identifier: GPL-2.0

//! One value in the host's storage, for what is too large to carry about on a kernel stack.

use crate::{Host, OutOfMemory};

/// It always holds its value. The host can only make arrays, and fills them without fail.
pub(crate) struct Boxed<H: Host, T>(H::Array<Option<T>>);

impl<H: Host, T> Boxed<H, T> {
    /// `make` gives nothing if it runs out of memory. To convert a `Result` would copy the value.
    #[inline(never)]
    pub(crate) fn new(make: impl FnOnce() -> Option<T>) -> Result<Self, OutOfMemory> {
        let mut array = Self::room()?;
        if let Some(slot) = array.first_mut() {
            *slot = make();
        }
        let boxed = Self(array);
        boxed.get().ok_or(OutOfMemory)?;
        Ok(boxed)
    }

    #[inline(never)]
    fn room() -> Result<H::Array<Option<T>>, OutOfMemory> {
        H::array(1, || None)
    }

    #[inline(always)]
    pub(crate) fn get(&self) -> Option<&T> {
        self.0.first()?.as_ref()
    }

    #[inline(always)]
    pub(crate) fn get_mut(&mut self) -> Option<&mut T> {
        self.0.first_mut()?.as_mut()
    }
}
