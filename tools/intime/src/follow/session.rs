// SPDX-License-Identifier: GPL-2.0

//! One line: its follower, between the packets of the interface and the qdiscs of both directions.

use super::side::Side;
use super::{sender::Sender, sys, tap::Tap, Complaints, Line};
use crate::netlink::Netlink;
use crate::Result;
use intime_follow::{Follower, Limits, Way};
use std::hash::{BuildHasher, RandomState};
use std::path::Path;

/// The seconds between looks for devices that have come or gone.
const LOOK: f64 = 0.5;

/// What lasts as long as the interface does. A new one may lead another way.
struct Attached {
    link: u32,
    tap: Tap,
    sender: Sender,
    follower: Follower,
}

pub struct Session {
    line: Line,
    sides: [Option<Side>; 2],
    attached: Option<Attached>,
    looked: f64,
    complaints: Complaints,
}

impl Session {
    pub fn new(line: Line, state: &Path) -> Result<Self> {
        let limits = Limits::new(line.terms.min, line.terms.max);
        let side = |way, device: Option<&String>| {
            let side = device.map(|device| Side::new(way, device, limits, state));
            side.transpose()
        };
        let upload = side(Way::Up, line.upload.then_some(&line.name))?;
        Ok(Self {
            sides: [upload, side(Way::Down, line.download.as_ref())?],
            line,
            attached: None,
            looked: f64::MIN,
            complaints: Complaints::default(),
        })
    }

    fn look(&mut self, now: f64) -> Result<()> {
        self.looked = now;
        self.sides.iter_mut().flatten().for_each(Side::look);
        let name = &self.line.name;
        let Some(link) = sys::index_of(name) else {
            self.attached = None;
            let complaint = format!("there is no interface \"{name}\"; waiting");
            self.complaints.make(now, complaint);
            return Ok(());
        };
        if self.attached.as_ref().is_some_and(|old| old.link == link) {
            return Ok(());
        }
        self.attached = match Tap::open(link, now).and_then(|tap| Ok((tap, Sender::open(link)?))) {
            Ok((tap, sender)) => {
                let id = RandomState::new().hash_one(link) as u16;
                let follower = Follower::new(&self.line.terms.probe, id);
                Some(Attached {
                    link,
                    tap,
                    sender,
                    follower,
                })
            }
            Err(_) if sys::index_of(name) != Some(link) => None,
            Err(error) => return Err(format!("cannot watch the packets of {name}: {error}").into()),
        };
        Ok(())
    }

    /// Takes one turn, and returns the seconds until the next.
    pub fn turn(&mut self, netlink: &Netlink, clock: impl Fn() -> f64) -> Result<f64> {
        if clock() - self.looked >= LOOK {
            self.look(clock())?;
        }
        let Some(Attached {
            tap,
            sender,
            follower,
            ..
        }) = &mut self.attached
        else {
            return Ok(LOOK);
        };
        tap.drain(&clock, |time, way, packet| {
            follower.packet(time, way, packet)
        });
        let now = clock();
        let counters =
            (self.sides.each_mut()).map(|side| side.as_mut()?.read(netlink, follower, now));
        let probes = follower.tick(now, counters);
        for side in self.sides.iter_mut().flatten() {
            side.steer(netlink, follower, now);
        }
        for probe in probes {
            // A router that cannot be reached is one that does not answer.
            if let (Err(error), None) = (sender.send(&probe), probe.hops) {
                self.complaints
                    .make(now, format!("cannot probe {}: {error}", probe.to));
            }
        }
        Ok(follower.pause())
    }

    /// Leaves every qdisc as it was found.
    pub fn end(&mut self, netlink: &Netlink) -> Result<()> {
        let each = self
            .sides
            .iter_mut()
            .flatten()
            .map(|side| side.restore(netlink));
        Vec::from_iter(each).into_iter().collect()
    }
}
