// SPDX-License-Identifier: GPL-2.0

//! The short way past the gate, for a light packet while there is nothing to share out.
//!
//! If no real-time packet waits and the pool is nearly full, the fair meter would entitle it, and
//! the light lane would take it. So only the pool is charged. Each flow still goes the long way
//! twice a second, to be counted among those that are sending.

use super::gate::Gate;
use super::lanes::{Lane, Place};
use crate::classify::sorter::{Sorted, Sorter};
use crate::meter::fair::Fair;
use crate::storage::table::Slot;
use crate::{Class, Context, Host, Note};

impl<H: Host> Gate<'_, H> {
    /// The packet's place, if it can go this way.
    #[inline(always)]
    pub(super) fn in_calm(
        &mut self,
        note: &Note,
        sorted: &Sorted,
        flows: &mut Sorter<H>,
        fair: &mut Fair,
        cx: &Context<'_, H>,
    ) -> Option<Place> {
        let (wire, now) = (note.wire, cx.now);
        if note.class != Class::Conformant || !self.lanes.is_empty() || !fair.is_calm(now) {
            return None;
        }
        let slot = sorted.slot.filter(|&slot| slot != Slot::COMMON)?;
        let flow = flows.flow_mut(slot)?;
        if !flow.account.is_counted(now)
            || flow.weight.is_heavy(now)
            || !(self.lanes.bounds().scales).is_light(&mut flow.weight, wire, now)
        {
            return None;
        }
        fair.charge_pool(wire, now);
        self.loans.entitled(wire, cx.link, now);
        Some(Place {
            lane: Lane::Light,
            slot,
            picture: None,
        })
    }
}
