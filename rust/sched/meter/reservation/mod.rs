// SPDX-License-Identifier: GPL-2.0

//! Reservations, after section 6.4 of Cho's thesis on ALTQ: each has a token bucket of its own, and
//! what passes that is conformant whatever else is sent.
//!
//! A reservation has no queue. The discipline keeps room in its own for all of their bursts, so one
//! can be deleted while its packets wait, and what it leaves unused serves the others.

mod admission;

pub use admission::{Fit, Grant, Room};

use super::{Bucket, Debt};
use crate::meter::contract::JITTER;
use crate::{Bytes, Host, Nanos, OutOfMemory, Rate};
use intime_uapi::reservation::{Flowspec, Use, MOST};

const _: () = assert!(MOST <= 256);

/// To finish a picture, a reservation may owe this much of its time: a key picture of fifteen times
/// the usual size, at 30 a second.
const OVERDRAFT: Nanos = Nanos::from_millis(500);
/// No picture lasts longer.
const PICTURE: Nanos = Nanos::from_millis(250);

/// A reservation's place in the table. It is good until the table is replaced.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Index(u16);

/// One reservation.
pub struct Reservation {
    minor: u16,
    grant: Grant,
    bucket: Bucket,
    /// Until then, it may be in the middle of a picture that began beyond it.
    exceeded_until: Nanos,
    /// It stands for a host among the light packets: this bounds their bursts.
    pub(crate) light: Debt,
    used: Use,
}

impl Reservation {
    fn new(minor: u16, grant: Grant) -> Self {
        Self {
            minor,
            grant,
            bucket: Bucket::new(
                grant.rate.max(Rate(1)),
                grant.burst + grant.rate.bytes(JITTER),
            ),
            exceeded_until: Nanos::ZERO,
            light: Debt::default(),
            used: Use::default(),
        }
    }

    /// Carries on from where `old` left off.
    fn carry_on(&mut self, old: &Self, now: Nanos) {
        self.bucket.take_over(&old.bucket, now);
        (self.used, self.exceeded_until, self.light) = (old.used, old.exceeded_until, old.light);
    }

    /// What is in force.
    pub fn grant(&self) -> Grant {
        self.grant
    }

    /// What has come to it.
    pub fn used(&self) -> Use {
        self.used
    }

    /// Whether it has the tokens for a packet.
    #[inline]
    pub(crate) fn covers(&self, wire: Bytes, now: Nanos) -> bool {
        self.grant.rate.0 != 0 && { self.bucket }.take(wire, now)
    }

    /// Takes the tokens for a packet, if it has them.
    #[inline]
    pub(crate) fn take(&mut self, wire: Bytes, now: Nanos) -> bool {
        let within = self.grant.rate.0 != 0 && self.bucket.take(wire, now);
        match within {
            true => self.used.within = self.used.within.wrapping_add(1),
            false => self.exceeded_until = now + PICTURE,
        }
        within
    }

    /// Takes tokens that it has yet to earn, for the rest of a picture that it began.
    #[inline]
    pub(crate) fn overdraw(&mut self, wire: Bytes, now: Nanos) -> bool {
        self.bucket.borrow(OVERDRAFT, wire, now)
    }

    /// Whether its traffic has lately kept to it.
    #[inline]
    pub(crate) fn is_kept(&self, now: Nanos) -> bool {
        now >= self.exceeded_until
    }

    /// Counts a packet of this length that was `queued`, or else dropped.
    #[inline]
    pub(crate) fn count(&mut self, length: Bytes, queued: bool) {
        let used = &mut self.used;
        if queued {
            used.packets = used.packets.wrapping_add(1);
            used.bytes = used.bytes.wrapping_add(length.0);
        } else {
            used.drops = used.drops.wrapping_add(1);
        }
    }
}

/// A qdisc's reservations, in the order of their minor numbers.
pub struct Reservations<H: Host>(Option<H::Array<Reservation>>);

impl<H: Host> Default for Reservations<H> {
    #[inline]
    fn default() -> Self {
        Self(None)
    }
}

impl<H: Host> Reservations<H> {
    /// Allocates `all` of them, each after its minor number. The numbers must be ascending.
    pub fn new(
        fit: &Fit,
        mut all: impl ExactSizeIterator<Item = (u16, Flowspec)>,
    ) -> Result<Self, OutOfMemory> {
        let count = all.len();
        let next = || match all.next() {
            Some((minor, flowspec)) => Reservation::new(minor, fit.grant(&flowspec)),
            None => Reservation::new(u16::MAX, Grant::default()),
        };
        (count != 0)
            .then(|| H::array(count, next))
            .transpose()
            .map(Self)
    }

    #[inline]
    fn all(&self) -> &[Reservation] {
        self.0.as_deref().unwrap_or_default()
    }

    /// The place of the one with this minor number. That takes eight steps, however many there are.
    #[inline]
    pub fn find(&self, minor: u16) -> Option<Index> {
        // `binary_search` has checks for overflow, which the kernel keeps.
        let (all, mut index) = (self.all(), 0u16);
        for step in const { [128, 64, 32, 16, 8, 4, 2, 1] } {
            if (all.get(usize::from(index | step))).is_some_and(|one| one.minor <= minor) {
                index |= step;
            }
        }
        (all.get(usize::from(index))?.minor == minor).then_some(Index(index))
    }

    /// The one with this minor number.
    pub fn get(&self, minor: u16) -> Option<&Reservation> {
        self.all().get(usize::from(self.find(minor)?.0))
    }

    #[inline]
    pub(crate) fn at(&mut self, index: Option<Index>) -> Option<&mut Reservation> {
        let index = usize::from(index?.0);
        self.0.as_mut()?.get_mut(index)
    }

    /// The sum of what is in force.
    pub(crate) fn total(&self) -> Grant {
        (self.all().iter()).fold(Grant::default(), |sum, one| sum.plus(one.grant))
    }

    /// Gives each what `fit` grants it. Their `flowspecs` come in the order of their minor numbers.
    pub(crate) fn refit(
        &mut self,
        fit: &Fit,
        flowspecs: impl Iterator<Item = Flowspec>,
        now: Nanos,
    ) {
        for (one, flowspec) in (self.0.iter_mut().flat_map(|all| all.iter_mut())).zip(flowspecs) {
            let old = core::mem::replace(one, Reservation::new(one.minor, fit.grant(&flowspec)));
            one.carry_on(&old, now);
        }
    }

    /// Carries on from those that it replaces. While the queues are `busy` they may have no room yet
    /// for the burst of a new reservation, which then has to earn it.
    pub(crate) fn take_over(&mut self, old: &Self, busy: bool, now: Nanos) {
        for new in self.0.iter_mut().flat_map(|all| all.iter_mut()) {
            match old.get(new.minor) {
                Some(old) => new.carry_on(old, now),
                None if busy => new.bucket.drain(now),
                None => {}
            }
        }
    }
}
