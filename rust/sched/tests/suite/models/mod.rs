// SPDX-License-Identifier: GPL-2.0

//! Slow and obvious disciplines, against which the real ones are checked packet by packet.

pub mod drrpp;
pub mod fair;
pub mod ticket;

use crate::common::{Arrival, Numbered, Rig};
use intime_sched::heap::Frame;
use intime_sched::{Class, Configure, Context, Discipline, Next, OutOfMemory, Rejected};

pub type Packet = Frame<usize>;

/// A discipline that is run with memory to spare, and is never changed.
pub trait Model: Configure {
    fn enqueue(
        &mut self,
        packet: Packet,
        cx: &mut Context<'_, Numbered>,
    ) -> Result<(), Rejected<Numbered>>;
    fn dequeue(&mut self, cx: &mut Context<'_, Numbered>) -> Option<Packet>;
}

struct Modelled<M>(M);

impl<M: Model> Discipline<Numbered> for Modelled<M> {
    type Config = M;

    fn new(model: M) -> Result<Self, OutOfMemory> {
        Ok(Self(model))
    }

    fn enqueue(
        &mut self,
        packet: Packet,
        cx: &mut Context<'_, Numbered>,
    ) -> Result<(), Rejected<Numbered>> {
        self.0.enqueue(packet, cx)
    }

    fn dequeue(&mut self, cx: &mut Context<'_, Numbered>) -> Next<Packet> {
        self.0.dequeue(cx).into()
    }

    fn evict(&mut self, _: Class, _: &Context<'_, Numbered>) -> Option<Packet> {
        unreachable!()
    }

    fn drain(&mut self) -> Option<Packet> {
        unreachable!()
    }

    fn take_over(&mut self, _: &mut Self) {
        unreachable!()
    }
}

/// Runs `arrivals` through `rig` and through the model. Every packet must end alike in both.
pub fn agree<M: Model>(rig: &mut Rig<impl Discipline<Numbered>>, arrivals: &[Arrival]) {
    let mut model = Rig::<Modelled<M>>::new(&rig.shown);
    model.run(arrivals);
    rig.run(arrivals);
    for (real, model) in rig.fates.iter().zip(&model.fates) {
        assert!(
            (real.packet.tag, real.end) == (model.packet.tag, model.end),
            "{real:?}\nbut the model has\n{model:?}"
        );
    }
}
