// SPDX-License-Identifier: GPL-2.0

//! The schedulers' tests on a virtual clock. They are one program, so that each is compiled once.

mod common;
mod models;

mod acks;
mod adq;
mod bounds;
mod calls;
mod conduct;
mod detect;
mod drrpp;
mod fates;
mod flows;
mod hosts;
mod households;
mod layers;
mod meters;
mod reservations;
mod retune;
mod rio;
mod ticket;
mod work;
