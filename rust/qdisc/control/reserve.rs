// SPDX-License-Identifier: GPL-2.0

//! The class operations that make, alter and end a reservation.
//!
//! What was asked for is kept under RTNL alone, as a list of [`Booking`]s: the kernel binds filters
//! to classes both with and without the root lock. What is in force is in the pipeline.

use super::netlink::{payload, ExtAck};
use super::settings::Failure;
use crate::instance::{now, Control, Instance, Locked};
use crate::{bindings, kind, Kernel, Operations};
use core::cell::Cell;
use core::fmt;
use intime_sched::reservation::{Fit, Reservations, Room};
use intime_sched::{Host, OutOfMemory};
use intime_uapi::reservation::{Flowspec, FIRST, MOST};
use intime_uapi::{text::Shown, Attr, Request, Type};
use kernel::error::code::{EBUSY, EINVAL, ENOSPC};
use kernel::error::{from_result, Result};
use kernel::ffi::{c_int, c_ulong};

/// The parent that `tc` names with `root`.
const ROOT: u32 = u32::MAX;

/// A reservation, as it was asked for.
#[derive(Clone)]
pub(crate) struct Booking {
    minor: u16,
    pub(crate) flowspec: Flowspec,
    /// How many filters name it.
    pub(crate) filters: Cell<u32>,
}

/// In the order of their minor numbers.
pub(crate) type Bookings = <Kernel as Host>::Array<Booking>;

impl Booking {
    /// The number that the kernel knows it by.
    pub(crate) fn class(&self) -> c_ulong {
        self.minor.into()
    }
}

/// What each of the `bookings` asks for.
pub(super) fn flowspecs(bookings: &[Booking]) -> impl Iterator<Item = Flowspec> + Clone + '_ {
    bookings.iter().map(|booking| booking.flowspec)
}

/// Allocates the meters of the `bookings` that were so fitted.
pub(super) fn meters(fit: &Fit, bookings: &[Booking]) -> Result<Reservations<Kernel>, Failure> {
    let all = bookings.iter().map(|one| (one.minor, one.flowspec));
    Reservations::new(fit, all).map_err(|OutOfMemory| NO_MEMORY)
}

const NO_MEMORY: Failure = Failure::Memory("the reservations");

/// The warning that so much is left of this option of each reservation.
pub(crate) struct Shortfall(pub(crate) (Attr, u64));

impl fmt::Display for Shortfall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (attr, part) = self.0;
        let part = Shown(Type::Percent, part);
        write!(f, "reservations are cut to {part} of their {}", attr.name())
    }
}

impl<T: Operations> Instance<T> {
    /// The reservations.
    ///
    /// # Safety
    ///
    /// RTNL must be held, and the result must not be used once a class has been changed.
    pub(crate) unsafe fn bookings(&self) -> &[Booking] {
        // SAFETY: `init` has written the list, and only holders of RTNL use it.
        unsafe { (*self.private()).bookings.as_deref() }.unwrap_or_default()
    }

    /// The reservation that the kernel knows by this number.
    ///
    /// # Safety
    ///
    /// As for [`Instance::bookings`].
    pub(crate) unsafe fn booking(&self, class: c_ulong) -> Option<&Booking> {
        // SAFETY: As the caller promised.
        let all = unsafe { self.bookings() };
        all.iter().find(|one| one.class() == class)
    }
}

impl<T: Operations> Control<T> {
    /// The reservations.
    pub(crate) fn booked(&self) -> &[Booking] {
        // SAFETY: We hold RTNL by the type invariants, and a change needs `&mut self`.
        unsafe { self.bookings() }
    }

    /// Like [`Control::locked`], and shows `critical` the reservations.
    pub(super) fn locked_with_bookings<R>(
        &mut self,
        critical: impl FnOnce(&mut Locked<T>, &[Booking]) -> R,
    ) -> R {
        let bookings: *const [Booking] = self.booked();
        // SAFETY: We hold RTNL. Only a `Control` changes the list, and this one is borrowed.
        self.locked(|qdisc| critical(qdisc, unsafe { &*bookings }))
    }

    fn room(&mut self) -> Option<Room> {
        self.locked(|qdisc| qdisc.state().as_ref()?.room)
    }

    /// Makes or alters the reservation with this number.
    fn book(&mut self, minor: u16, options: &[u8], extack: &mut ExtAck) -> Result {
        let Some(room) = self.room() else {
            let name = kind::<T>().name;
            return Err(extack.fail(EINVAL, format_args!("{name} takes no reservations")));
        };
        if minor < FIRST {
            let cause = "a reservation needs a classid from :10 up; :1 to :3 are fixed";
            return Err(extack.fail(EINVAL, cause));
        }
        self.with_scratch(|qdisc, scratch| {
            let request = scratch.request.decode::<T>(options, extack)?;
            qdisc.admit(minor, room, request, extack)
        })
        .map_err(|why| Failure::from(why).tell(extack))?
    }

    /// Books what a request asks for, if it fits the `room` that the other reservations leave.
    fn admit(&mut self, minor: u16, room: Room, request: &Request, extack: &mut ExtAck) -> Result {
        let old = self.booked().iter().find(|one| one.minor == minor);
        let asked = old.map(|old| old.flowspec);
        let flowspec = Flowspec::changed(asked, request).map_err(|why| extack.fail(EINVAL, why))?;
        if old.is_none() && self.booked().len() >= MOST {
            return Err(extack.fail(
                ENOSPC,
                format_args!(
                    "a qdisc holds at most {} reservations",
                    Shown(Type::Count, MOST as u64)
                ),
            ));
        }
        let others = self.booked().iter().filter(|one| one.minor != minor);
        room.admit(others.map(|one| one.flowspec), asked, &flowspec)
            .map_err(|why| extack.fail(EINVAL, why))?;
        let new = Booking {
            minor,
            flowspec,
            filters: old.map(|old| old.filters.clone()).unwrap_or_default(),
        };
        self.replace(room, minor, Some(new), extack)
    }

    /// Ends a reservation. Its packets wait in the qdisc's own queues, and stay there.
    fn cancel(&mut self, class: c_ulong, extack: &mut ExtAck) -> Result {
        let room = self.room();
        let booking = self.booked().iter().find(|one| one.class() == class);
        let Some((room, booking)) = room.zip(booking) else {
            return Err(extack.fail(EINVAL, "classes :1 to :3 are fixed"));
        };
        if booking.filters.get() != 0 {
            return Err(extack.fail(EBUSY, "a filter still names this reservation"));
        }
        self.replace(room, booking.minor, None, extack)
    }

    /// Puts `new`, or nothing, in the place of the reservation with this number.
    #[inline(never)]
    fn replace(
        &mut self,
        room: Room,
        minor: u16,
        new: Option<Booking>,
        extack: &mut ExtAck,
    ) -> Result {
        let before = self.booked().iter().filter(|one| one.minor < minor);
        let after = self.booked().iter().filter(|one| one.minor > minor);
        let mut all = before.chain(&new).chain(after);
        let count = all.clone().fold(0, |count: usize, _| count.wrapping_add(1));
        let spare = all.clone().next();
        let bookings =
            spare.map(|spare| Kernel::array(count, || all.next().unwrap_or(spare).clone()));
        let bookings = bookings
            .transpose()
            .map_err(|OutOfMemory| NO_MEMORY.tell(extack))?;
        let booked = bookings.as_deref().unwrap_or_default();
        let fit = room.fit(flowspecs(booked));
        let mut table = meters(&fit, booked).map_err(|why| why.tell(extack))?;

        if let Some(shortfall) = fit.shortfall() {
            extack.warn(Shortfall(shortfall));
        }
        self.locked(|qdisc| {
            if let Some(pipeline) = qdisc.pipeline() {
                pipeline.reserve(&mut table, now());
            }
        });
        // SAFETY: We hold RTNL, and no reference to the old list is left.
        unsafe { (*self.private()).bookings = bookings };
        Ok(())
    }
}

/// `Qdisc_class_ops::change`.
///
/// # Safety
///
/// Only the kernel may call it, as that operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn change<T: Operations>(
    sch: *mut bindings::Qdisc,
    classid: u32,
    parent: u32,
    attributes: *mut *mut bindings::nlattr,
    class: *mut c_ulong,
    extack: *mut bindings::netlink_ext_ack,
) -> c_int {
    // SAFETY: The kernel holds RTNL. It lends us the request's attributes, indexed by their types.
    let (mut qdisc, options, mut extack) = unsafe {
        (
            Control::<T>::from_raw(sch),
            payload(*attributes.add(bindings::TCA_OPTIONS as usize)),
            ExtAck::from_raw(extack),
        )
    };
    from_result(|| {
        if parent != ROOT && parent as u16 != 0 {
            return Err(extack.fail(EINVAL, "a reservation's parent is the qdisc, not a class"));
        }
        qdisc.book(classid as u16, options, &mut extack)?;
        // SAFETY: The kernel lends us this too.
        unsafe { class.write((classid as u16).into()) };
        Ok(0)
    })
}

/// `Qdisc_class_ops::delete`.
///
/// # Safety
///
/// Only the kernel may call it, as that operation of a `Registration` of `T`.
pub(crate) unsafe extern "C" fn delete<T: Operations>(
    sch: *mut bindings::Qdisc,
    class: c_ulong,
    extack: *mut bindings::netlink_ext_ack,
) -> c_int {
    // SAFETY: The kernel holds RTNL, and `extack` is null or the request's.
    let (mut qdisc, mut extack) =
        unsafe { (Control::<T>::from_raw(sch), ExtAck::from_raw(extack)) };
    from_result(|| qdisc.cancel(class, &mut extack).map(|()| 0))
}
