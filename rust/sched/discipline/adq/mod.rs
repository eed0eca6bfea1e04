// SPDX-License-Identifier: GPL-2.0

//! Active Drop Queue, after Huang, Guérin and Gupta, "Supporting Excess Real-time Traffic with
//! Active Drop Queue".
//!
//! Real-time packets are sent within their bound or not at all, and conformant ones are always sent.
//! Two schedulers keep that, each beside the same best effort. This file only chooses between them.
//!
//! - `media` is the default. It has a bound for voice and one for video, and a queue for each call.
//! - `paper` has the paper's one bound and two queues, for a line that names its contract.

mod best_effort;
mod config;
mod media;
mod paper;
mod share;

pub use config::Config;

use crate::discipline::{Arrival, Asked};
use crate::meter::reservation::Grant;
use crate::storage::boxed::Boxed;
use crate::wire::{transport::Headers, Parsed};
use crate::{Bytes, Cause, Class, Context, Discipline, Host, Nanos, Next, Note};
use crate::{OutOfMemory, Rejected, Sorted};
use best_effort::BestEffort;
use config::{Choice, Detection};
use core::mem;
use intime_uapi::flows::Flow;
use media::Media;
use paper::Paper;

/// The scheduler in use, and its settings.
enum Scheduler<H: Host> {
    Media(Boxed<H, Media<H>>, media::Params),
    Paper(Boxed<H, Paper<H>>, paper::Params),
}

/// Active Drop Queue.
pub struct Adq<H: Host> {
    detection: Detection,
    scheduler: Scheduler<H>,
    best_effort: BestEffort<H>,
}

/// Evaluates an expression for the scheduler in use, with its settings. A box is never `$empty`.
macro_rules! chosen {
    ($adq:ident, |$scheduler:ident, $params:pat_param| $each:expr, $empty:expr) => {
        match &mut $adq.scheduler {
            Scheduler::Media(media, $params) => match media.get_mut() {
                Some($scheduler) => $each,
                None => $empty,
            },
            Scheduler::Paper(paper, $params) => match paper.get_mut() {
                Some($scheduler) => $each,
                None => $empty,
            },
        }
    };
}

impl<H: Host> Discipline<H> for Adq<H> {
    type Config = Config;

    fn new(config: Config) -> Result<Self, OutOfMemory> {
        let best_effort = BestEffort::new(config.best_effort)?;
        let scheduler = match config.choice {
            Choice::Media(params) => Scheduler::Media(Media::new(&params)?, params),
            Choice::Paper(params) => Scheduler::Paper(Paper::new(&params)?, params),
        };
        Ok(Self {
            detection: config.detection,
            scheduler,
            best_effort,
        })
    }

    #[inline(always)]
    fn sort_in_place(
        &mut self,
        packet: &mut H::Packet,
        sorted: &mut Sorted,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
    ) {
        let search = self.detection.search(sorted);
        chosen!(
            self,
            |scheduler, params| scheduler.sort(params, search, packet, sorted, headers, now),
            ()
        );
    }

    fn sort(
        &mut self,
        packet: &mut H::Packet,
        asked: Asked,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
    ) -> Sorted {
        let mut sorted = Sorted::new(asked);
        self.sort_in_place(packet, &mut sorted, headers, now);
        sorted
    }

    fn relegates_bulk(&self) -> bool {
        matches!(self.scheduler, Scheduler::Media(..))
    }

    fn could_be_real_time(
        &self,
        packet: &mut H::Packet,
        is_marked: bool,
        headers: &impl Headers<H::Packet>,
    ) -> bool {
        match &self.scheduler {
            Scheduler::Media(media, _) => (media.get())
                .is_none_or(|media| media.could_be_real_time(packet, is_marked, headers)),
            Scheduler::Paper(..) => !Parsed::of(packet, headers).is_tcp,
        }
    }

    fn recall(&mut self, packet: &mut H::Packet) -> Option<H::Packet> {
        (self.detection.can_recall).then(|| self.best_effort.take_oldest_of_flow(packet))?
    }

    fn recall_later(&mut self, sorted: &Sorted) {
        if let Some(slot) = sorted.slot {
            chosen!(
                self,
                |scheduler, params| scheduler.relegate(params, slot),
                ()
            );
        }
    }

    #[inline(always)]
    fn judge(
        &mut self,
        arrival: Arrival<'_, H::Packet, impl Headers<H::Packet>>,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Cause> {
        chosen!(
            self,
            |scheduler, params| scheduler.judge(params, arrival, &self.best_effort, cx),
            Ok(())
        )
    }

    #[inline(always)]
    fn enqueue(&mut self, packet: H::Packet, cx: &mut Context<'_, H>) -> Result<(), Rejected<H>> {
        chosen!(
            self,
            |scheduler, params| scheduler.enqueue(params, packet, &mut self.best_effort, cx),
            Err(Rejected(packet, Cause::Overflow))
        )
    }

    #[inline(always)]
    fn dequeue(&mut self, cx: &mut Context<'_, H>) -> Next<H::Packet> {
        let real_time = chosen!(
            self,
            |scheduler, params| scheduler.dequeue(params, &self.best_effort, cx),
            None
        );
        if real_time.is_some() || cx.is_paused() {
            return real_time.into();
        }
        match self.best_effort.dequeue(cx) {
            Some((packet, wire)) => {
                self.child_sent(wire);
                Next::Packet(packet)
            }
            None if cx.child_waiting => Next::Child,
            None => Next::Nothing,
        }
    }

    #[inline]
    fn child_sent(&mut self, wire: Bytes) {
        chosen!(self, |scheduler, _| scheduler.best_effort_sent(wire), ());
    }

    #[inline]
    fn video_delay(&self, note: &Note) -> Option<Nanos> {
        match &self.scheduler {
            Scheduler::Media(_, params) => params.video_delay_of(note),
            Scheduler::Paper(..) => None,
        }
    }

    /// Packets that are sure to be sent stay. Of the others, real-time or best effort, the kind that
    /// holds more memory gives way.
    fn evict(&mut self, arriving: Class, cx: &Context<'_, H>) -> Option<H::Packet> {
        let rival = cx.memory(Class::BestEffort);
        chosen!(self, |scheduler, _| scheduler.evict(rival, cx), None)
            .or_else(|| self.best_effort.evict(arriving))
    }

    fn drain(&mut self) -> Option<H::Packet> {
        chosen!(self, |scheduler, _| scheduler.drain(), None).or_else(|| self.best_effort.drain())
    }

    fn retune(&mut self, config: &Config) -> bool {
        let done = self.best_effort.can_retune(&config.best_effort)
            && match (&mut self.scheduler, &config.choice) {
                (Scheduler::Media(media, params), Choice::Media(new)) => {
                    let done = media.get_mut().map(|media| media.retune(new));
                    done.map(|()| params.clone_from(new)).is_some()
                }
                (Scheduler::Paper(paper, params), Choice::Paper(new)) => {
                    let done = paper.get_mut().is_some_and(|paper| paper.retune(new));
                    done.then(|| params.clone_from(new)).is_some()
                }
                _ => false,
            };
        if done {
            self.best_effort.retune(&config.best_effort);
            self.detection = config.detection;
        }
        done
    }

    fn take_over(&mut self, old: &mut Self) {
        self.best_effort.take_over(&mut old.best_effort);
        match (&mut self.scheduler, &mut old.scheduler) {
            (Scheduler::Media(media, params), Scheduler::Media(old, _)) => {
                mem::swap(media, old);
                if let Some(media) = media.get_mut() {
                    media.retune(params);
                }
            }
            (Scheduler::Paper(paper, _), Scheduler::Paper(old, _)) => {
                if let Some((paper, old)) = paper.get_mut().zip(old.get_mut()) {
                    paper.take_over(old);
                }
            }
            // They go first, in the order that they would have gone.
            _ => {
                while let Some(packet) = chosen!(old, |scheduler, _| scheduler.drain(), None) {
                    chosen!(self, |scheduler, _| scheduler.adopt(packet), ());
                }
            }
        }
    }

    fn reserve(&mut self, total: Grant) {
        match &mut self.scheduler {
            Scheduler::Media(_, params) => params.reserve(total),
            Scheduler::Paper(_, params) => params.reserve(total),
        }
    }

    fn flows(&self, now: Nanos, each: &mut dyn FnMut(&Flow)) {
        match &self.scheduler {
            Scheduler::Media(media, _) => (media.get().into_iter())
                .for_each(|media| media.flows.records(now).for_each(&mut *each)),
            Scheduler::Paper(paper, _) => (paper.get().into_iter())
                .for_each(|paper| paper.flows.records(now).for_each(&mut *each)),
        }
    }
}
