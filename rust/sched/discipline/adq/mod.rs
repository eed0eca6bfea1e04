// SPDX-License-Identifier: GPL-2.0

//! Active Drop Queue, after Huang, Guérin and Gupta, "Supporting Excess Real-time Traffic with
//! Active Drop Queue".
//!
//! Real-time packets are sent within their bound or not at all, and conformant ones are always sent.
//! There are two ways of keeping that, beside one best effort:
//!
//! - By default there are two bounds (`bounds`). A packet passes the `gate`, which shares `rate`
//!   fairly and drops whole pictures, and waits in one of the `lanes`. In a `calm`, light ones skip it.
//! - A line that names its contract has the paper's queues (`single`) behind one bucket, from which
//!   a modest flow has a `rescue`.
//!
//! Both keep room for the bursts of reservations, whose packets pass no other meter (`reserved`).

mod best_effort;
mod bounds;
mod calm;
mod excess;
pub(crate) mod gate;
mod joint;
mod lanes;
mod loans;
mod rescue;
mod reserved;
mod scf;
mod single;

use crate::classify::isolation::Isolation;
use crate::classify::sorter::{Asked, Jobs, News, Sorted, Sorter};
use crate::contract::{Contract, JITTER};
use crate::discipline::Arrival;
use crate::meter::fair::Terms;
use crate::meter::hosts::Hosts;
use crate::meter::reservation::{Grant, Room};
use crate::wire::transport::Headers;
use crate::{Bytes, Cause, Class, Configure, Context, Discipline, Host, Nanos, Next, Note};
use crate::{OutOfMemory, Packet, Rate, Refusal, Rejected, Setup};
use best_effort::BestEffort;
use bounds::Bounds;
use gate::Gate;
use intime_uapi::flows::Flow;
use intime_uapi::{kind, option::WHOLE, Attr, Kind};
use joint::Joint;
use lanes::{Lane, Lanes, Place};
use loans::Loans;
use rescue::{Rescue, Watch};
use scf::Scf;
use single::{Scheduler, Single};

const DEFAULT_SHARE: u64 = WHOLE / 5;
/// A best-effort packet of a sparse flow passes video if it is no larger than this: a query, a
/// keystroke or a move in a game.
const SMALL_PACKET: Bytes = Bytes(300);
/// Under two bounds a super-packet stays whole if it takes no more than a sixteenth of `delay`, or of
/// its default. That is all 64 kB at 1 Gbit/s, and a voice waits little longer than for two packets.
const WHOLE_TIME: Nanos = Nanos::from_micros(625);
const WHOLE_PARTS: u64 = 16;
/// In the `order` of a packet on its way to [`Single`]: it was rescued.
const RESCUED: u32 = 1;

/// The settings of the real-time side.
#[derive(Clone, Debug)]
enum RealTimeConfig {
    Two(Bounds, Loans),
    One(single::Config),
}

/// ADQ's settings.
#[derive(Clone, Debug)]
pub struct Config {
    real_time: RealTimeConfig,
    terms: Terms,
    room: Room,
    jobs: Jobs,
    best_effort: best_effort::Config,
}

impl RealTimeConfig {
    #[inline(never)]
    fn two(setup: &mut Setup<'_>) -> Result<(Self, Terms), Refusal> {
        let contract = Contract::admit_at(setup, 1, bounds::DEFAULT_RATE)?;
        let (bounds, terms) = Bounds::new(setup, &contract)?;
        let share = setup.value(Attr::Share, DEFAULT_SHARE);
        let loans = Loans::new(share, &setup.stages.link, bounds.video_delay);
        Ok((Self::Two(bounds, loans), terms))
    }

    #[inline(never)]
    fn one(setup: &mut Setup<'_>, joint: bool, ordered: bool) -> Result<(Self, Terms), Refusal> {
        let link = setup.stages.link;
        let share = setup.value(Attr::Share, DEFAULT_SHARE);
        let contract = Contract::admit(setup, if joint { 1 } else { scf::BLOCKERS })?;
        let config = single::Config {
            contract,
            scheduler: match joint {
                true => Scheduler::Joint(Joint::new(share, link.longest)),
                false => Scheduler::Scf(Scf::new(&contract, share, &link)),
            },
            ordered,
            largest: link.largest,
            // No more than this could be sent in time.
            excess_limit: link.bandwidth.bytes(contract.budget) + link.largest,
            room: contract.budget - link.blocking,
            load: Bytes(u64::MAX).scaled(contract.rate.0, link.bandwidth.0).0,
        };
        let terms = Terms::new(contract.rate, contract.burst, contract.burst);
        Ok((Self::One(config), terms))
    }
}

/// Reads `split-gso`. It is shown only if it was given, since neither word says what the default does.
fn keep_whole(setup: &mut Setup<'_>, by_default: bool) {
    match setup.given(Attr::SplitGso) {
        Some(0) => setup.stages.link.keep_whole(None),
        None if by_default => {
            let part = |delay| Nanos::from_micros(delay).scaled(1, WHOLE_PARTS);
            let time = setup.given(Attr::Delay).map_or(WHOLE_TIME, part);
            setup.stages.link.keep_whole(Some(time.min(WHOLE_TIME)));
        }
        _ => {}
    }
}

impl Configure for Config {
    const KIND: &'static Kind = &kind::ADQ;

    fn configure(setup: &mut Setup<'_>) -> Result<Self, Refusal> {
        let joint = setup.value(Attr::Scheduler, 0) == 0;
        let ordered = setup.value(Attr::Ordered, 1) != 0;
        let two = bounds::are_two(setup);
        keep_whole(setup, two);
        let (real_time, terms) = match two {
            true => RealTimeConfig::two(setup)?,
            false => RealTimeConfig::one(setup, joint, ordered)?,
        };
        let wanted = two && setup.given(Attr::Realtime) != Some(0);
        let isolation = Isolation::new(setup);
        let (bandwidth, packet) = (setup.stages.link.bandwidth, setup.stages.link.largest);
        let most = match &real_time {
            RealTimeConfig::Two(bounds, _) => bounds.reservable(terms.rate, bandwidth),
            RealTimeConfig::One(single) => single.reservable(bandwidth),
        };
        Ok(Self {
            room: Room {
                bandwidth,
                packet,
                most,
            },
            real_time,
            terms,
            jobs: Jobs {
                detect: setup.value(Attr::Detect, wanted.into()) != 0,
                follow: two,
                can_recall: setup.value(Attr::BestEffort, 0) == 0 && isolation.parts_flows(),
                home: isolation.home(),
            },
            best_effort: best_effort::Config::new(setup)?,
        })
    }

    fn room(&self) -> Option<Room> {
        Some(self.room)
    }
}

enum RealTime<H: Host> {
    Two(Lanes<H>, Loans),
    One(Single<H>, Watch),
}

impl<H: Host> RealTime<H> {
    #[inline(never)]
    fn new(config: &RealTimeConfig) -> Result<Self, OutOfMemory> {
        Ok(match config {
            RealTimeConfig::Two(bounds, loans) => Self::Two(Lanes::new(bounds), *loans),
            RealTimeConfig::One(config) => {
                let watch = Watch::new(config.contract.rate, config.largest);
                Self::One(Single::new(config)?, watch)
            }
        })
    }
}

/// Active Drop Queue.
pub struct Adq<H: Host> {
    real_time: RealTime<H>,
    flows: Sorter<H>,
    hosts: Hosts<H>,
    best_effort: BestEffort<H>,
    bandwidth: Rate,
}

impl<H: Host> Adq<H> {
    /// Not inlined, so that its frame is not on the stack while best effort is made.
    #[inline(never)]
    fn beside(best_effort: BestEffort<H>, config: &Config) -> Result<Self, OutOfMemory> {
        let real_time = RealTime::new(&config.real_time);
        let (flows, hosts) = (Sorter::new(config.jobs), Hosts::new(config.terms));
        Self::assemble(real_time, flows, hosts, best_effort, config.room.bandwidth)
    }

    /// `?` copies each part. Here those copies are not on the stack while anything allocates.
    #[inline(never)]
    fn assemble(
        real_time: Result<RealTime<H>, OutOfMemory>,
        flows: Result<Sorter<H>, OutOfMemory>,
        hosts: Result<Hosts<H>, OutOfMemory>,
        best_effort: BestEffort<H>,
        bandwidth: Rate,
    ) -> Result<Self, OutOfMemory> {
        Ok(Self {
            real_time: real_time?,
            flows: flows?,
            hosts: hosts?,
            best_effort,
            bandwidth,
        })
    }

    fn drain_real_time(&mut self) -> Option<H::Packet> {
        match &mut self.real_time {
            RealTime::Two(lanes, _) => lanes.drain(&mut self.flows),
            RealTime::One(single, _) => single.drain(),
        }
    }
}

impl<H: Host> Discipline<H> for Adq<H> {
    type Config = Config;

    fn new(config: Config) -> Result<Self, OutOfMemory> {
        Self::beside(BestEffort::new(config.best_effort)?, &config)
    }

    #[inline(always)]
    fn sort(
        &mut self,
        packet: &mut H::Packet,
        asked: Asked,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
    ) -> Sorted {
        let sorted = self.flows.sort(packet, asked, headers, now);
        // Best effort must not overtake what the flow sent as a call.
        if sorted.news == News::Lapsed {
            match &mut self.real_time {
                RealTime::Two(lanes, _) => lanes.hurry(now),
                RealTime::One(single, _) => single.hurry(),
            }
        }
        sorted
    }

    fn relegates_bulk(&self) -> bool {
        self.flows.jobs.follow
    }

    fn recall(&mut self, packet: &mut H::Packet) -> Option<H::Packet> {
        let can_recall = self.flows.jobs.can_recall;
        can_recall.then(|| self.best_effort.take_flow(packet))?
    }

    fn recall_later(&mut self, sorted: &Sorted) {
        if let Some((flow, _)) = sorted.slot.and_then(|slot| self.flows.get_mut(slot)) {
            flow.relegated = true;
        }
    }

    #[inline(always)]
    fn judge(
        &mut self,
        arrival: Arrival<'_, H::Packet, impl Headers<H::Packet>>,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Cause> {
        let Arrival {
            packet,
            note,
            sorted,
            headers,
            meter,
            reservation,
        } = arrival;
        let (flows, hosts) = (&mut self.flows, &mut self.hosts);
        match &mut self.real_time {
            RealTime::Two(lanes, loans) => {
                let mut gate = Gate {
                    lanes,
                    loans,
                    contested: false,
                };
                if reservation.is_none() {
                    if let Some(place) = gate.in_calm(note, sorted, flows, &mut hosts.fair, cx) {
                        note.order = place.encode();
                        return Ok(());
                    }
                }
                gate.contested = sorted.child_waiting || !self.best_effort.is_empty();
                // With copies, the other ways can keep theirs in registers.
                let (mut copy, cx) = (*note, &mut cx.lend());
                let verdict =
                    { gate }.judge(&mut copy, &{ *sorted }, reservation, flows, hosts, cx);
                *note = copy;
                verdict
            }
            RealTime::One(queues, watch) => {
                if reservation.is_some_and(|own| own.take(note.wire, cx.now)) {
                    meter.charge(note.wire, cx.now);
                } else if sorted.class == Class::Conformant
                    && watch.is_on(note.class, meter, cx.now)
                {
                    let rescue = Rescue {
                        queues,
                        watch,
                        flows,
                        hosts,
                        meter,
                    };
                    if rescue.judge(packet, *note, *sorted, headers, &cx.lend()) == Some(true) {
                        (note.class, note.order) = (Class::Conformant, RESCUED);
                    }
                }
                Ok(())
            }
        }
    }

    #[inline(always)]
    fn enqueue(&mut self, packet: H::Packet, cx: &mut Context<'_, H>) -> Result<(), Rejected<H>> {
        let Note { class, order, .. } = packet.note();
        match (class, &mut self.real_time) {
            (Class::BestEffort, _) => return self.best_effort.enqueue(packet, &mut cx.lend()),
            (_, RealTime::Two(lanes, _)) => lanes.push(packet, &mut self.flows),
            (Class::Excess, RealTime::One(single, _)) => return single.push_excess(packet, cx),
            (Class::Conformant, RealTime::One(single, _)) => {
                single.push_conformant(packet);
                if order == RESCUED {
                    single.hurry();
                }
            }
        }
        Ok(())
    }

    #[inline(always)]
    fn dequeue(&mut self, cx: &mut Context<'_, H>) -> Next<H::Packet> {
        let real_time = match &mut self.real_time {
            RealTime::Two(lanes, _) if lanes.is_empty() => None,
            RealTime::Two(lanes, _) if lanes.has_only_light() => lanes.light(&mut self.flows, cx),
            RealTime::Two(lanes, _) => {
                let small = self
                    .best_effort
                    .sparse_head()
                    .filter(|&wire| wire <= SMALL_PACKET);
                match small.is_some_and(|wire| lanes.yields_to(wire, cx)) {
                    true => None,
                    false => lanes.dequeue(&mut self.flows, &mut cx.lend()),
                }
            }
            RealTime::One(single, _) => match single.uncontested() {
                None if single.is_idle() => None,
                None => {
                    let contested = cx.child_waiting || !self.best_effort.is_empty();
                    single.dequeue(contested, &mut cx.lend())
                }
                packet => packet,
            },
        };
        if let Some(packet) = real_time {
            return Next::Packet(packet);
        }
        match self.best_effort.dequeue(&mut cx.lend()) {
            Some(packet) => {
                self.child_sent(packet.note().wire);
                Next::Packet(packet)
            }
            None if cx.child_waiting => Next::Child,
            None => Next::Nothing,
        }
    }

    #[inline(always)]
    fn video_delay(&self, note: &Note) -> Option<Nanos> {
        match &self.real_time {
            RealTime::Two(lanes, _) if Place::of(note).lane != Lane::Light => {
                Some(lanes.bounds().video_delay)
            }
            _ => None,
        }
    }

    /// Conformant packets stay. Of the other classes, the one that holds more memory gives way.
    fn evict(&mut self, arriving: Class, cx: &Context<'_, H>) -> Option<H::Packet> {
        if cx.memory(Class::Excess) <= cx.memory(Class::BestEffort) {
            return self.best_effort.evict(arriving);
        }
        match &mut self.real_time {
            RealTime::Two(lanes, _) => lanes.evict(&mut self.flows),
            RealTime::One(single, _) => single.evict(),
        }
        .or_else(|| self.best_effort.evict(arriving))
    }

    fn drain(&mut self) -> Option<H::Packet> {
        self.drain_real_time().or_else(|| self.best_effort.drain())
    }

    fn take_over(&mut self, old: &mut Self) {
        match (&mut self.real_time, &mut old.real_time) {
            (RealTime::Two(lanes, loans), RealTime::Two(old_lanes, old_loans)) => {
                lanes.take_over(old_lanes);
                loans.take_over(old_loans);
            }
            (RealTime::One(single, watch), RealTime::One(old_single, old_watch)) => {
                single.take_over(old_single);
                watch.take_over(old_watch);
            }
            // They go first, in the order that they would have gone.
            (new, _) => {
                while let Some(mut packet) = old.drain_real_time() {
                    match new {
                        RealTime::Two(lanes, _) => {
                            packet.set_order(Place::NOWHERE.encode());
                            lanes.push(packet, &mut old.flows);
                        }
                        RealTime::One(single, _) => {
                            single.push_conformant(packet);
                            single.hurry();
                        }
                    }
                }
            }
        }
        self.flows.take_over(&mut old.flows);
        self.hosts.take_over(&mut old.hosts);
        self.best_effort.take_over(&mut old.best_effort);
    }

    #[inline(always)]
    fn child_sent(&mut self, wire: Bytes) {
        if let RealTime::One(single, _) = &mut self.real_time {
            single.charge(Class::BestEffort, wire, true);
        }
    }

    fn reserve(&mut self, total: Grant) {
        let bursts = self.bandwidth.time(total.burst + total.rate.bytes(JITTER));
        let floors = match &mut self.real_time {
            RealTime::Two(lanes, _) => {
                lanes.bounds_mut().reserve(bursts);
                lanes.bounds().floors(self.bandwidth)
            }
            RealTime::One(single, _) => {
                single.reserved = bursts;
                single.contract().burst
            }
        };
        self.hosts.fair.reserve(total.rate, floors);
    }

    fn flows(&self, now: Nanos, each: &mut dyn FnMut(&Flow)) {
        self.flows.records(now).for_each(each);
    }
}
