// SPDX-License-Identifier: GPL-2.0

//! Stands in for the `kernel` and `macros` crates, on a kernel that does not have them.
//!
//! It offers only what intime uses, under the same paths and with the same meaning. Its C side is
//! `runtime.c`.

#![no_std]

pub mod alloc;
pub mod error;
mod module;

pub use module::{Module, ThisModule};

#[doc(hidden)]
pub use module::bytes_of;

/// C's types, as the kernel maps them.
#[allow(missing_docs, non_camel_case_types)]
pub mod ffi {
    pub use core::ffi::{c_int, c_longlong, c_schar, c_short, c_void};
    pub use core::ffi::{c_uchar, c_uint, c_ulonglong, c_ushort};

    pub type c_char = u8;
    pub type c_long = isize;
    pub type c_ulong = usize;
}

/// What nearly every file needs.
pub mod prelude {
    pub use crate::alloc::{flags::GFP_KERNEL, KBox, KVVec};
    pub use crate::error::{code::*, Error, Result};
    pub use crate::{module, ThisModule};
}

/// Wrappers for what is shared with C.
pub mod types {
    use core::{cell::UnsafeCell, marker::PhantomPinned, mem::MaybeUninit};

    /// A value that C may change at any time, and that Rust assumes nothing of.
    #[repr(transparent)]
    pub struct Opaque<T>(UnsafeCell<MaybeUninit<T>>, PhantomPinned);

    impl<T> Opaque<T> {
        /// Wraps its first value.
        pub const fn new(value: T) -> Self {
            Self(UnsafeCell::new(MaybeUninit::new(value)), PhantomPinned)
        }

        /// Where it is.
        pub const fn get(&self) -> *mut T {
            self.0.get().cast()
        }
    }
}

/// Link-time optimisation removes this unless something can reach it. Then modpost refuses the
/// module, and names the symbol.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo<'_>) -> ! {
    extern "C" {
        fn rust_code_in_this_module_could_panic() -> !;
    }
    // SAFETY: It is defined nowhere, so a module that calls it cannot be loaded.
    unsafe { rust_code_in_this_module_could_panic() }
}
