// SPDX-License-Identifier: GPL-2.0

//! The three classes of traffic, and the causes for which a packet is dropped.

use core::ops::{Index, IndexMut};
use intime_uapi::stats::Counter;

/// A class of traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(u8)]
pub enum Class {
    /// `:1`. Before the meter, real-time traffic; after it, the part within the contract.
    Conformant,
    /// `:2`. Real-time traffic beyond the contract.
    Excess,
    /// `:3`. Everything else.
    #[default]
    BestEffort,
}

impl Class {
    /// Every class, in the order of their numbers.
    pub const ALL: [Class; 3] = [Class::Conformant, Class::Excess, Class::BestEffort];

    /// The class with this minor number.
    #[inline]
    pub const fn from_minor(minor: u32) -> Option<Self> {
        match minor {
            1 => Some(Class::Conformant),
            2 => Some(Class::Excess),
            3 => Some(Class::BestEffort),
            _ => None,
        }
    }

    /// The class's minor number.
    pub const fn minor(self) -> u16 {
        (self as u16).wrapping_add(1)
    }
}

/// One value for each class.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PerClass<T>(pub [T; 3]);

#[expect(clippy::indexing_slicing, reason = "a class is 0, 1 or 2")]
impl<T> Index<Class> for PerClass<T> {
    type Output = T;

    #[inline]
    fn index(&self, class: Class) -> &T {
        &self.0[class as usize]
    }
}

#[expect(clippy::indexing_slicing, reason = "a class is 0, 1 or 2")]
impl<T> IndexMut<Class> for PerClass<T> {
    #[inline]
    fn index_mut(&mut self, class: Class) -> &mut T {
        &mut self.0[class as usize]
    }
}

/// Why a packet was dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cause {
    /// A queue was full.
    Overflow,
    /// Queued packets would have held more than `memlimit`.
    Memory,
    /// It could no longer leave in time.
    Expired,
    /// A conformant packet that came after it had to leave.
    Order,
    /// CoDel or RED chose it.
    Congestion,
    /// It exceeded `peakrate`.
    Peak,
    /// The flow-valve has shut its flow out.
    Valve,
}

impl Cause {
    /// The counter of packets dropped for this cause.
    #[inline]
    pub const fn counter(self) -> Counter {
        match self {
            Cause::Overflow => Counter::DropOverflow,
            Cause::Memory => Counter::DropMemory,
            Cause::Expired => Counter::DropExpired,
            Cause::Order => Counter::DropOrder,
            Cause::Congestion => Counter::DropCongestion,
            Cause::Peak => Counter::DropPeak,
            Cause::Valve => Counter::DropValve,
        }
    }
}
