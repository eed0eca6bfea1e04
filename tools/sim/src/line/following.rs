// SPDX-License-Identifier: GPL-2.0

//! Shows the follower what a router would see.
//!
//! TCP has timestamps, and all else cannot be read. The provider's routers answer every probe. The
//! other direction never queues.

use super::Modem;
use crate::responsive::DEFAULT_RTT;
use intime_follow::packet::{Body, Segment};
use intime_follow::{Counters, Follower, Limits, Packet, Probe, Question, Way};
use intime_sched::Nanos;
use std::{collections::BTreeMap, net::IpAddr};

/// Addresses that are set aside for examples (RFC 5737).
const HOME: [u8; 4] = [192, 0, 2, 1];
const SERVER: [u8; 4] = [203, 0, 113, 1];
const ROUTERS: [u8; 3] = [198, 51, 100];
/// A server's packets have passed ten routers.
const HOPS: u8 = 54;
const PROBE: u32 = 54;

pub(super) struct Following {
    way: Way,
    follower: Follower,
    /// What is yet to be seen, by its time and its number.
    coming: BTreeMap<(Nanos, u32), (Way, Packet)>,
    serial: u32,
    next_tick: f64,
}

fn seconds(time: Nanos) -> f64 {
    time.0 as f64 / 1e9
}

impl Following {
    pub(super) fn new(way: Way, bandwidth: u64) -> Self {
        let mut follower = Follower::new(&[], 0);
        follower.start(way, bandwidth as f64, Limits::new(None, None));
        Self {
            way,
            follower,
            coming: BTreeMap::new(),
            serial: 0,
            next_tick: 0.0,
        }
    }

    fn show(&mut self, time: Nanos, way: Way, far: IpAddr, body: Body) {
        let (source, destination) = match way {
            Way::Up => (HOME.into(), far),
            Way::Down => (far, HOME.into()),
        };
        self.serial = self.serial.wrapping_add(1);
        let packet = Packet {
            source,
            destination,
            hops: HOPS,
            body,
        };
        self.coming.insert((time, self.serial), (way, packet));
    }

    /// When the far end sent what shows a packet's delay, by its clock, and when that arrives.
    fn answer(&self, now: Nanos, through: Nanos) -> (u32, Nanos) {
        let millis = |time: Nanos| (time.0 / 1_000_000) as u32;
        match self.way {
            Way::Up => (millis(through), through + DEFAULT_RTT),
            Way::Down => (millis(now), through),
        }
    }

    /// Takes a packet that reached the modem, and is through at a time unless it was dropped.
    pub(super) fn packet(&mut self, now: Nanos, through: Option<Nanos>, flow: u32, is_tcp: bool) {
        let (port, number) = ((flow ^ (flow >> 8)) as u16, Some(self.serial));
        let segment = |end, ack, clock| match is_tcp {
            true => Body::Tcp(Segment {
                ports: [port; 2],
                end,
                ack,
                clock,
            }),
            false => Body::Opaque,
        };
        if self.way == Way::Up {
            self.show(now, Way::Up, SERVER.into(), segment(number, None, None));
        }
        if let Some((clock, time)) = through.map(|through| self.answer(now, through)) {
            self.show(
                time,
                Way::Down,
                SERVER.into(),
                segment(None, number, Some(clock)),
            );
        }
    }

    fn probe(&mut self, now: Nanos, probe: Probe, modem: &mut Modem) -> Option<()> {
        let Probe {
            to,
            hops,
            question,
            echo,
        } = probe;
        let sent = if self.way == Way::Up {
            now
        } else {
            now - DEFAULT_RTT
        };
        self.show(sent, Way::Up, to, Body::Ping(echo));
        let (clock, time) = self.answer(now, modem.carry(now, PROBE)?);
        let body = match question {
            Question::Expiry => Body::Expired(echo),
            Question::Echo => Body::Pong(echo, None),
            Question::Time => Body::Pong(echo, Some(clock)),
        };
        let [a, b, c] = ROUTERS;
        self.show(time, Way::Down, [a, b, c, hops?].into(), body);
        Some(())
    }

    pub(super) fn tick(
        &mut self,
        now: Nanos,
        counters: Counters,
        modem: &mut Modem,
    ) -> Option<u64> {
        if seconds(now) + intime_follow::TICK / 2.0 < self.next_tick {
            return None;
        }
        while let Some(first) = self
            .coming
            .first_entry()
            .filter(|first| first.key().0 <= now)
        {
            let ((time, _), (way, packet)) = first.remove_entry();
            self.follower.packet(seconds(time), way, &packet);
        }
        let counters = Way::BOTH.map(|way| Some(counters).filter(|_| way == self.way));
        for probe in self.follower.tick(seconds(now), counters) {
            self.probe(now, probe, modem);
        }
        self.next_tick = seconds(now) + self.follower.pause();
        let bandwidth = counters[self.way as usize]?.rate as u64;
        self.follower.status(self.way)?.change_from(bandwidth)
    }
}
