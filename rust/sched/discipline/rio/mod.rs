// SPDX-License-Identifier: GPL-2.0

//! RIO: RED with three drop precedences, as in ALTQ, with ECN and the flow-valve.
//!
//! There is one queue. Classes `:1`, `:2` and `:3` are the precedences green, yellow and red. Each
//! is judged by the average backlog of its own and the better ones, so a flood of red packets does
//! not count against green.

mod red;
mod valve;

use crate::meter::Meter;
use crate::random::Random;
use crate::{setup, Bytes, Cause, Class, Configure, Context, Discipline, Host, List, Nanos};
use crate::{Next, OutOfMemory, Packet, PerClass, Refusal, Rejected, Setup};
use core::mem;
use intime_uapi::{dscp, kind, Attr, Kind};
use red::{Red, Verdict};
use valve::Valve;

/// Thresholds are in *units* of the largest packet, or of this much of the link's time if that is
/// more.
const UNIT_TIME: Nanos = Nanos::from_millis(1);
/// Each class's lower and upper threshold. They are ALTQ's.
const THRESHOLDS: PerClass<(u64, u64)> = PerClass([(35, 45), (20, 30), (5, 15)]);
/// The whole queue's length at which each class overflows. A surge outruns the average, and must
/// leave room for the better classes.
const LIMITS: PerClass<u64> = PerClass([120, 90, 60]);
/// The average follows the queue with about the time that these take to send.
const AVERAGED_UNITS: u64 = 64;

/// Giving any of these turns the meter on.
const METER_OPTIONS: [Attr; 6] = [
    Attr::Rate,
    Attr::RatePercent,
    Attr::Burst,
    Attr::Peakrate,
    Attr::Meter,
    Attr::Remark,
];
/// `burst` is by default this long at `rate`: TCP sends in bursts of a round trip.
const BURST_TIME: Nanos = Nanos::from_millis(100);

/// RIO's settings.
#[derive(Clone, Debug)]
pub struct Config {
    unit: Bytes,
    /// The weight in the average of one nanosecond, in parts of 2^64.
    weight: u64,
    valve: bool,
}

impl Configure for Config {
    const KIND: &'static Kind = &kind::RIO;

    fn configure(setup: &mut Setup<'_>) -> Result<Self, Refusal> {
        let link = setup.stages.link;
        let metered = METER_OPTIONS
            .iter()
            .any(|&attr| setup.given(attr).is_some());
        if metered {
            let rate = setup::rate(setup)?;
            let burst = setup::burst(setup, rate.bytes(BURST_TIME))?;
            setup.stages.meter = Meter::configure(setup, rate, burst, false)?;
            setup.stages.red = Some(Class::BestEffort);
        }
        // Unmarked packets, of code point 0, are red unless there is a meter to judge them.
        let green = dscp::LOW_DROP | dscp::REALTIME | u64::from(metered);
        setup.classify(green, dscp::MEDIUM_DROP)?;

        let unit = link.bandwidth.bytes(UNIT_TIME).max(link.largest);
        let averaged = link.bandwidth.time(unit.times(AVERAGED_UNITS));
        Ok(Self {
            unit,
            weight: u64::MAX.checked_div(averaged.0).unwrap_or(u64::MAX),
            valve: setup.value(Attr::Valve, 0) != 0,
        })
    }
}

impl Config {
    fn limits(&self) -> PerClass<Bytes> {
        PerClass(LIMITS.0.map(|count| self.unit.times(count)))
    }

    fn red(&self) -> PerClass<Red> {
        let red = |(lower, upper)| Red::new(self.unit.times(lower), self.unit.times(upper));
        PerClass(THRESHOLDS.0.map(red))
    }
}

/// RED with In and Out.
pub struct Rio<H: Host> {
    packets: H::List,
    queued: PerClass<Bytes>,
    limits: PerClass<Bytes>,
    red: PerClass<Red>,
    weight: u64,
    last_arrival: Nanos,
    random: Random,
    valve: Option<Valve<H>>,
}

impl<H: Host> Rio<H> {
    /// Brings the averages up to date, and returns the backlog that counts against each class.
    ///
    /// A sample weighs as much as the time since the last one. An idle link then needs no special
    /// case, and a flood of arrivals does not hurry the average.
    #[inline]
    fn observe(&mut self, now: Nanos) -> PerClass<Bytes> {
        let elapsed = now - mem::replace(&mut self.last_arrival, now);
        let weight = elapsed.0.saturating_mul(self.weight);
        let mut sum = Bytes::ZERO;
        PerClass(Class::ALL.map(|class| {
            sum += self.queued[class];
            self.red[class].observe(sum, weight);
            sum
        }))
    }

    /// Why an arriving packet must be dropped, if it must. It may be marked instead.
    #[inline]
    fn judge(&mut self, packet: &mut H::Packet, cx: &mut Context<'_, H>) -> Option<Cause> {
        let class = packet.note().class;
        let backlog = self.observe(cx.now);
        if backlog[Class::BestEffort] >= self.limits[class] {
            return Some(Cause::Overflow);
        }
        match self.red[class].judge(backlog[class], &mut self.random) {
            Verdict::Pass => None,
            Verdict::Signal if cx.mark_congested(packet) => None,
            Verdict::Signal | Verdict::Drop => Some(Cause::Congestion),
        }
    }

    #[inline]
    fn pop(&mut self) -> Option<H::Packet> {
        let packet = self.packets.pop()?;
        self.queued[packet.note().class] -= packet.note().wire;
        Some(packet)
    }
}

impl<H: Host> Discipline<H> for Rio<H> {
    type Config = Config;

    fn new(config: Config) -> Result<Self, OutOfMemory> {
        Ok(Self {
            packets: H::List::default(),
            queued: PerClass::default(),
            limits: config.limits(),
            red: config.red(),
            weight: config.weight,
            last_arrival: Nanos::ZERO,
            random: Random::default(),
            valve: config.valve.then(Valve::new).transpose()?,
        })
    }

    #[inline]
    fn enqueue(
        &mut self,
        mut packet: H::Packet,
        cx: &mut Context<'_, H>,
    ) -> Result<(), Rejected<H>> {
        let note = packet.note();
        let hash = self.valve.as_ref().map_or(0, |_| packet.flow_hash());
        if (self.valve.as_mut()).is_some_and(|valve| !valve.is_open(hash, cx.now)) {
            return Err(Rejected(packet, Cause::Valve));
        }
        let cause = self.judge(&mut packet, cx);
        if let Some(valve) = &mut self.valve {
            if valve.record(hash, note.wire, cause.is_some(), cx.now) {
                // What drove the average up is gone. The other flows need not pay for it.
                self.red.0.iter_mut().for_each(Red::restart);
            }
        }
        if let Some(cause) = cause {
            return Err(Rejected(packet, cause));
        }
        self.queued[note.class] += note.wire;
        self.packets.push(packet);
        Ok(())
    }

    #[inline]
    fn dequeue(&mut self, _: &mut Context<'_, H>) -> Next<H::Packet> {
        self.pop().into()
    }

    /// The oldest packet gives way to one of a better class.
    fn evict(&mut self, arriving: Class, _: &Context<'_, H>) -> Option<H::Packet> {
        let oldest = self.packets.head()?.note().class;
        (arriving.minor() < oldest.minor()).then(|| self.pop())?
    }

    fn drain(&mut self) -> Option<H::Packet> {
        self.pop()
    }

    fn retune(&mut self, config: &Config) -> bool {
        if config.valve != self.valve.is_some() {
            return false;
        }
        let mut red = config.red();
        for class in Class::ALL {
            red[class].take_over(&self.red[class]);
        }
        (self.red, self.limits, self.weight) = (red, config.limits(), config.weight);
        true
    }

    fn take_over(&mut self, old: &mut Self) {
        mem::swap(&mut self.packets, &mut old.packets);
        mem::swap(&mut self.queued, &mut old.queued);
        (self.last_arrival, self.random) = (old.last_arrival, old.random);
        for class in Class::ALL {
            self.red[class].take_over(&old.red[class]);
        }
        if let (Some(valve), Some(old)) = (&mut self.valve, &mut old.valve) {
            mem::swap(valve, old);
        }
    }
}
