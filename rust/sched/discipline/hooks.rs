// SPDX-License-Identifier: GPL-2.0

//! The calls by which the pipeline lets a discipline follow flows and keep reservations.
//!
//! Only `adq` needs them. They are methods of [`Discipline`](super::Discipline), each with a default
//! that does nothing, and are kept out of its source and its documentation.

use super::Sorted;
use crate::meter::reservation::Reservation;
use crate::meter::Meter;
use crate::Note;

/// A real-time packet on its way in.
#[non_exhaustive]
pub struct Arrival<'a, P, R> {
    /// The packet.
    pub packet: &'a mut P,
    /// What will be written on it.
    pub note: &'a mut Note,
    /// What sorting made of it.
    pub sorted: &'a Sorted,
    /// The way to its bytes.
    pub headers: &'a R,
    /// The meter that it has passed.
    pub meter: &'a mut Meter,
    /// Its reservation. If that has the tokens, the meter was not asked.
    pub(crate) reservation: Option<&'a mut Reservation>,
}

macro_rules! flow_hooks {
    () => {
        /// Gives an arriving packet its class, before metering. One that follows flows may know
        /// better than the packet does.
        #[doc(hidden)]
        #[inline]
        fn sort(
            &mut self,
            _packet: &mut H::Packet,
            asked: Asked,
            _headers: &impl $crate::wire::transport::Headers<H::Packet>,
            _now: $crate::Nanos,
        ) -> Sorted {
            Sorted::new(asked)
        }

        /// The same in place. `sorted` starts as what the packet has asked for.
        #[doc(hidden)]
        #[inline]
        fn sort_in_place(
            &mut self,
            packet: &mut H::Packet,
            sorted: &mut Sorted,
            headers: &impl $crate::wire::transport::Headers<H::Packet>,
            now: $crate::Nanos,
        ) {
            *sorted = self.sort(packet, sorted.asked(), headers, now);
        }

        /// Whether `sort` makes bulk TCP best effort, whatever it asks for.
        #[doc(hidden)]
        fn relegates_bulk(&self) -> bool {
            false
        }

        /// Whether `sort` could make the segments of this super-packet real-time, although those of
        /// bulk TCP would not be. It `is_marked` if it asks for that.
        #[doc(hidden)]
        fn could_be_real_time(
            &self,
            packet: &mut H::Packet,
            _is_marked: bool,
            headers: &impl $crate::wire::transport::Headers<H::Packet>,
        ) -> bool {
            !$crate::wire::Parsed::of(packet, headers).is_tcp
        }

        /// Gives up the oldest best-effort packet of the flow of `packet`, which `sort` has just
        /// found to be a call. It is queued again as real-time, so that the flow keeps its order.
        #[doc(hidden)]
        fn recall(&mut self, _packet: &mut H::Packet) -> Option<H::Packet> {
            None
        }

        /// Learns that the flow has more to recall than one arrival has time for.
        #[doc(hidden)]
        fn recall_later(&mut self, _sorted: &Sorted) {}

        /// Has the last word on a real-time packet that the meter has seen: it may change the
        /// note's class and order, or name a cause to drop the packet for.
        #[doc(hidden)]
        #[inline]
        fn judge(
            &mut self,
            _arrival: Arrival<'_, H::Packet, impl $crate::wire::transport::Headers<H::Packet>>,
            _cx: &mut Context<'_, H>,
        ) -> Result<(), Cause> {
            Ok(())
        }

        /// The bound of the real-time packet with this note, if that is not `delay`.
        #[doc(hidden)]
        #[inline]
        fn video_delay(&self, _note: &$crate::Note) -> Option<$crate::Nanos> {
            None
        }

        /// Keeps this much for all reservations together, of the room that its settings offered.
        #[doc(hidden)]
        fn reserve(&mut self, _total: $crate::meter::reservation::Grant) {}

        /// Shows each real-time flow that it knows of.
        #[doc(hidden)]
        fn flows(&self, _now: $crate::Nanos, _each: &mut dyn FnMut(&intime_uapi::flows::Flow)) {}
    };
}
