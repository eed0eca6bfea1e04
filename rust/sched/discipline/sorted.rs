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
    pub(crate) child_waiting: bool,
    pub(crate) reservation: Option<Index>,
}

impl Sorted {
    /// A packet that keeps the class that it asked for.
    #[inline]
    pub fn new(asked: Asked) -> Self {
        Self {
            class: asked.class,
            why: if asked.by_rule { Why::Rule } else { Why::Mark },
            news: News::None,
            parsed: Parsed::default(),
            slot: None,
            order: 0,
            only_if_light: false,
            child_waiting: false,
            reservation: asked.reservation,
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
