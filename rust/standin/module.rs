// SPDX-License-Identifier: GPL-2.0

//! Declaring a loadable module.

use crate::{error::Result, ffi::c_void};

/// A module's own value, which lives from its loading to its unloading.
pub trait Module: Sized + Sync + Send {
    /// Runs when the module is loaded. An error fails the loading.
    fn init(module: &'static ThisModule) -> Result<Self>;
}

/// `THIS_MODULE`. The only one is in `runtime.c`.
#[repr(transparent)]
pub struct ThisModule(*mut c_void);

// SAFETY: It only hands out a pointer, which never changes.
unsafe impl Sync for ThisModule {}

impl ThisModule {
    /// The `struct module`.
    pub const fn as_ptr(&self) -> *mut c_void {
        self.0
    }
}

/// For [`module!`](crate::module!): a text of `N` bytes, as an array.
pub const fn bytes_of<const N: usize>(text: &str) -> [u8; N] {
    *text.as_bytes().first_chunk().unwrap()
}

/// Makes `type`, which is a [`Module`], the module of this crate. Kbuild gives it its name.
#[macro_export]
macro_rules! module {
    (
        type: $type:ty,
        name: $name:literal,
        authors: [$($author:literal),* $(,)?],
        description: $description:literal,
        license: $license:literal,
        $(alias: [$($alias:literal),* $(,)?],)?
    ) => {
        const _: () = {
            const INFO: &str = concat!(
                $("author=", $author, "\0",)*
                "description=", $description, "\0",
                "license=", $license, "\0",
                $($("alias=", $alias, "\0",)*)?
            );

            // It is kept by being exported. `#[used]` would give its section other flags than C's
            // has, and the kernel loads no module with two of that name.
            #[no_mangle]
            #[link_section = ".modinfo"]
            static STANDIN_MODINFO: [u8; INFO.len()] = $crate::bytes_of(INFO);

            static mut VALUE: Option<$type> = None;

            /// # Safety
            ///
            /// Only the module's `init` may call it.
            #[no_mangle]
            unsafe extern "C" fn standin_init(this: &'static $crate::ThisModule) -> i32 {
                $crate::error::from_result(|| {
                    let value = <$type as $crate::Module>::init(this)?;
                    // SAFETY: Only `standin_exit` also uses it, and that runs later.
                    unsafe { (&raw mut VALUE).write(Some(value)) };
                    Ok(0)
                })
            }

            /// # Safety
            ///
            /// Only the module's `exit` may call it.
            #[no_mangle]
            unsafe extern "C" fn standin_exit() {
                // SAFETY: Only `standin_init` also uses it, and that has returned.
                unsafe { VALUE = None };
            }
        };
    };
}
