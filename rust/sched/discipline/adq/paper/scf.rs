// SPDX-License-Identifier: GPL-2.0

//! ScfQueue's scheduler: self-clocked fair queueing among all three classes.
//!
//! SCFQ sends the packet whose finish tag is least, and takes that tag as the virtual time. Tags are
//! kept relative to the virtual time, so there is nothing to wrap.

use crate::link::Link;
use crate::meter::contract::Contract;
use crate::units::Pace;
use crate::{Bytes, Class, Nanos, PerClass, Rate};
use intime_uapi::option::WHOLE;

/// SCFQ can put one packet of each other class ahead of a conformant one, beyond what the classes'
/// rates account for.
pub(super) const BLOCKERS: u64 = 2;

/// The sum of the classes' weights. Virtual time runs as if the link had this rate, so that tags are
/// equally precise on any link.
const WEIGHTS: Rate = Rate(10_000_000);

/// The three classes' weights and tags.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scf {
    paces: PerClass<Pace>,
    /// How far the virtual time has moved past the start tag of each class's oldest packet.
    waited: PerClass<Nanos>,
}

impl Scf {
    /// Gives conformant traffic the least rate at which SCFQ's delay bound, `burst / rate` and the
    /// [`BLOCKERS`], is within the contract's. Excess gets `share` of the rest.
    pub(super) fn new(contract: &Contract, share: u64, link: &Link) -> Self {
        let time = contract.budget - link.blocking.times(BLOCKERS);
        let needed = Rate::of(contract.burst, time) + Rate(1);
        let spare = link.bandwidth - needed.max(contract.rate);
        let (conformant, rest) = match WEIGHTS.scaled(spare.0, link.bandwidth.0) {
            rest if rest >= Rate(WHOLE) => (WEIGHTS - rest, rest),
            // Too little is left to divide by `share`, so conformant traffic simply goes first.
            _ => (Rate(u64::MAX), WEIGHTS),
        };
        let excess = rest.scaled(share, WHOLE);
        Self {
            paces: PerClass([conformant, excess, rest - excess].map(Rate::pace)),
            waited: PerClass::default(),
        }
    }

    /// Picks a class, given the cost of each one's oldest packet, and moves the virtual time on.
    /// A cost that is not known may be overstated.
    #[inline]
    pub(super) fn pick(&mut self, heads: PerClass<Option<Bytes>>) -> Option<Class> {
        let finish = |class| {
            Some((
                self.paces[class].time(heads[class]?) - self.waited[class],
                class,
            ))
        };
        let (step, class) = Class::ALL
            .into_iter()
            .filter_map(finish)
            .min_by_key(|pair| pair.0)?;
        for class in Class::ALL {
            self.waited[class] = heads[class].map_or(Nanos::ZERO, |_| self.waited[class] + step);
        }
        Some(class)
    }

    /// Charges for a packet. One sent out of turn, to keep the order, leaves no debt.
    #[inline]
    pub(super) fn sent(&mut self, class: Class, wire: Bytes) {
        self.waited[class] -= self.paces[class].time(wire);
    }

    /// Takes the weights of `new`, and keeps the part of a packet that each class has earned.
    pub(super) fn retune(&mut self, new: &Self) {
        // Large enough to time precisely at any pace.
        const SAMPLE: Bytes = Bytes(1 << 20);
        for class in Class::ALL {
            let [new_time, old_time] = [new, &*self].map(|scf| scf.paces[class].time(SAMPLE));
            self.waited[class] = self.waited[class].scaled(new_time.0, old_time.0);
        }
        self.paces = new.paces;
    }
}
