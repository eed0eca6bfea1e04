// SPDX-License-Identifier: GPL-2.0

//! An arriving packet's class: the one that it asks for, and the one that it gets.

use crate::meter::reservation::Index;
use crate::storage::table::Slot;
use crate::wire::Parsed;
use crate::Class;
use intime_uapi::flows::Why;

/// What a filter or a packet's priority names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Named {
    pub(crate) class: Class,
    pub(crate) reservation: Option<Index>,
}

impl From<Class> for Named {
    #[inline]
    fn from(class: Class) -> Self {
        Self {
            class,
            reservation: None,
        }
    }
}

/// The class that a packet asks for, and who says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Asked {
    /// The class.
    pub class: Class,
    /// Whether a filter, a priority or a firewall mark named it, rather than a code point.
    pub by_rule: bool,
    /// Whether best effort goes to a grafted qdisc.
    pub grafted: bool,
    pub(crate) reservation: Option<Index>,
}

/// What the pipeline has to do for a packet, besides queueing it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum News {
    None,
    /// Its flow has become real-time, and may still have packets in best effort.
    Found,
    /// It is marked, but it is bulk TCP.
    Bulk,
    /// It is of a call that sends video, and will slow down if that is delayed.
    VideoCall,
}

/// An arriving packet's class before metering, and what was learnt on the way to it.
#[derive(Clone, Copy, Debug)]
pub struct Sorted {
    pub(crate) class: Class,
    pub(crate) why: Why,
    pub(crate) news: News,
    pub(crate) parsed: Parsed,
    /// Its flow's entry.
    pub(crate) slot: Option<Slot>,
    /// What its [`Note::order`](crate::Note::order) starts as.
    pub(crate) order: u32,
    /// Whether it is real-time only for as long as its flow builds no queue.
    pub(crate) only_if_light: bool,
    /// Whether best effort goes to a grafted qdisc, and whether that holds packets.
    pub(crate) grafted: bool,
    pub(crate) child_waiting: bool,
    pub(crate) reservation: Option<Index>,
}

impl Sorted {
    /// A packet that keeps the class that it asked for.
    #[inline]
    pub fn new(asked: Asked) -> Self {
        Self::asking(asked.class, asked.by_rule, asked.grafted, asked.reservation)
    }

    /// The same from the fields of an [`Asked`], which the compiler would first pack into a word.
    #[inline(always)]
    pub(crate) fn asking(
        class: Class,
        by_rule: bool,
        grafted: bool,
        reservation: Option<Index>,
    ) -> Self {
        Self {
            class,
            why: if by_rule { Why::Rule } else { Why::Mark },
            news: News::None,
            parsed: Parsed::default(),
            slot: None,
            order: 0,
            only_if_light: false,
            grafted,
            child_waiting: false,
            reservation,
        }
    }

    /// What it asks for, until it has been sorted.
    #[inline]
    pub(super) fn asked(&self) -> Asked {
        Asked {
            class: self.class,
            by_rule: self.why == Why::Rule,
            grafted: self.grafted,
            reservation: self.reservation,
        }
    }

    /// Its class.
    #[inline]
    pub fn class(&self) -> Class {
        self.class
    }

    /// Why it is real-time, if it is.
    #[inline]
    pub fn why(&self) -> Option<Why> {
        (self.class != Class::BestEffort).then_some(self.why)
    }

    /// Says that a grafted qdisc holds packets.
    #[inline]
    pub fn set_child_waiting(&mut self, waiting: bool) {
        self.child_waiting = waiting;
    }
}
