// SPDX-License-Identifier: GPL-2.0

//! The kernel's declarations, and the C beside this file that calls its inline functions.

pub(crate) mod layout;

// A new bindgen names lints that an old rustc does not have.
#[allow(unknown_lints)]
#[allow(clippy::all, clippy::pedantic, clippy::restriction)]
#[allow(non_camel_case_types, non_snake_case, non_upper_case_globals)]
#[allow(unnecessary_transmutes)]
#[allow(dead_code, improper_ctypes, unreachable_pub, unsafe_op_in_unsafe_fn)]
pub(crate) mod bindings {
    include!(concat!(env!("INTIME_GENERATED"), "/bindings_generated.rs"));
}
