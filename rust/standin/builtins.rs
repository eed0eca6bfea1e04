// SPDX-License-Identifier: GPL-2.0

//! `compiler_builtins`, which rustc insists on. The kernel and `divide.c` have its functions.

#![allow(internal_features)]
#![feature(compiler_builtins)]
#![compiler_builtins]
#![no_builtins]
#![no_std]
