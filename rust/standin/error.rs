// SPDX-License-Identifier: GPL-2.0

//! Error numbers.

use crate::{alloc::AllocError, ffi::c_int};
use core::num::{NonZeroI32, TryFromIntError};

/// A negated error number.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Error(NonZeroI32);

/// A value, or else by default an [`Error`].
pub type Result<T = (), E = Error> = core::result::Result<T, E>;

/// The errors that are named in Rust. `runtime.c` checks their numbers.
pub mod code {
    use super::{Error, NonZeroI32};

    const fn numbered(errno: i32) -> Error {
        Error(NonZeroI32::new(-errno).unwrap())
    }

    /// No such entry.
    pub const ENOENT: Error = numbered(2);
    /// Out of memory.
    pub const ENOMEM: Error = numbered(12);
    /// In use.
    pub const EBUSY: Error = numbered(16);
    /// It exists already.
    pub const EEXIST: Error = numbered(17);
    /// Invalid argument.
    pub const EINVAL: Error = numbered(22);
    /// No room left.
    pub const ENOSPC: Error = numbered(28);
    /// Message too long.
    pub const EMSGSIZE: Error = numbered(if cfg!(target_arch = "mips") { 97 } else { 90 });
}

impl Error {
    /// What a C function returns for it.
    #[inline]
    pub fn to_errno(self) -> c_int {
        self.0.get()
    }
}

impl From<AllocError> for Error {
    #[inline]
    fn from(_: AllocError) -> Self {
        code::ENOMEM
    }
}

impl From<TryFromIntError> for Error {
    #[inline]
    fn from(_: TryFromIntError) -> Self {
        code::EINVAL
    }
}

/// Reads what a C function returned: it failed if that is negative.
#[inline]
pub fn to_result(returned: c_int) -> Result {
    match NonZeroI32::new(returned) {
        Some(errno) if errno.is_negative() => Err(Error(errno)),
        _ => Ok(()),
    }
}

/// Runs the body of a callback, and gives what C expects of that.
#[inline]
pub fn from_result(body: impl FnOnce() -> Result<c_int>) -> c_int {
    body().unwrap_or_else(Error::to_errno)
}
