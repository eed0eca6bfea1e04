// SPDX-License-Identifier: GPL-2.0

//! One direction of a line: it keeps a qdisc at the follower's rate, while the qdisc comes and goes
//! and others change it.

use super::memory::Memory;
use super::notice::{self, Board, Notice};
use super::shaper::Shaper;
use super::{say, sys, Complaints, FIRST_RATE};
use crate::netlink::Netlink;
use crate::Result;
use intime_follow::{Counters, Follower, Limits, Way};
use intime_uapi::{text::Shown, Type};
use std::path::Path;

/// A qdisc that is being followed.
struct Held {
    shaper: Shaper,
    /// Its bandwidth before that.
    found: u64,
    /// When its rate last moved, and was last posted.
    moved: f64,
    posted: f64,
}

pub struct Side {
    way: Way,
    device: String,
    link: Option<u32>,
    limits: Limits,
    held: Option<Held>,
    board: Board,
    memory: Memory,
    complaints: Complaints,
}

impl Side {
    pub fn new(way: Way, device: &str, limits: Limits, state: &Path) -> Result<Self> {
        Ok(Self {
            way,
            device: device.into(),
            link: None,
            limits,
            held: None,
            board: Board::claim(device)?,
            memory: Memory::open(state, device),
            complaints: Complaints::default(),
        })
    }

    /// Finds the device again by its name.
    pub fn look(&mut self) {
        self.link = sys::index_of(&self.device);
    }

    /// Reads the qdisc, and starts or stops the follower as that has come or gone.
    pub fn read(
        &mut self,
        netlink: &Netlink,
        follower: &mut Follower,
        now: f64,
    ) -> Option<Counters> {
        let shaper = match Shaper::read(netlink, &self.device, self.link?) {
            Ok(shaper) => shaper,
            Err(_) => {
                self.complaints.make(
                    now,
                    format!(
                        "{} has no qdisc that can be followed; waiting for one",
                        self.device
                    ),
                );
                self.link = None;
                self.held = None;
                follower.stop(self.way);
                return None;
            }
        };
        let (bandwidth, counters) = (shaper.bandwidth, shaper.counters());
        match &mut self.held {
            // Any other bandwidth is somebody's new choice.
            Some(held) if [held.shaper.bandwidth, held.found].contains(&bandwidth) => {
                held.shaper = shaper
            }
            _ => self.take(shaper, now),
        }
        if follower.status(self.way).is_none() || self.held.as_ref()?.posted == f64::MIN {
            self.start(follower);
        }
        Some(counters)
    }

    fn take(&mut self, shaper: Shaper, now: f64) {
        // A follower that was killed has left its own rate there.
        let left = Notice::last(&self.device).filter(|last| last.rate == shaper.bandwidth);
        if let Some(left) = &left {
            let _ = self.memory.note(0.0, left.found, left.good);
        }
        self.held = Some(Held {
            found: left.map_or(shaper.bandwidth, |left| left.found),
            shaper,
            moved: now,
            posted: f64::MIN,
        });
    }

    fn start(&mut self, follower: &mut Follower) {
        let Some(Held { found, .. }) = self.held else {
            return;
        };
        let (rate, whence) = match self.memory.recall(found) {
            Some(good) => (good, "its last good rate"),
            None if found == 0 => (FIRST_RATE, "for want of a bandwidth"),
            None => (found, "its bandwidth"),
        };
        follower.start(self.way, rate as f64, self.limits);
        let (device, rate) = (&self.device, Shown(Type::Rate, rate));
        say(&format!(
            "{device}: following the {} from {rate}, {whence}",
            self.way.name()
        ));
    }

    /// Gives the qdisc the follower's rate.
    pub fn steer(&mut self, netlink: &Netlink, follower: &mut Follower, now: f64) {
        let (Some(held), Some(status)) = (&mut self.held, follower.status(self.way)) else {
            return;
        };
        let before = held.shaper.bandwidth;
        if let Some(rate) = status.change_from(before) {
            let rate = rate.clamp(self.limits.min as u64, self.limits.max as u64);
            if let Err(error) = held.shaper.set(netlink, rate) {
                let (device, rate) = (&self.device, Shown(Type::Rate, rate));
                self.complaints
                    .make(now, format!("{device} cannot have {rate}: {error}"));
            }
        }
        if held.shaper.bandwidth != before {
            held.moved = now;
        } else if now - held.posted < notice::PERIOD {
            return;
        }
        held.posted = now;
        let notice = Notice {
            device: self.device.clone(),
            way: self.way,
            rate: held.shaper.bandwidth,
            found: held.found,
            good: (status.good / 125.0).round() as u64 * 125,
            delay: status.delay.map(|delay| (delay * 1e6) as u64),
            reason: status.reason,
            age: ((now - held.moved) * 1e3) as u64,
        };
        let noted = self.memory.note(now, notice.found, notice.good);
        if let Err(error) = self.board.post(&notice).and(noted) {
            self.complaints
                .make(now, format!("cannot keep the rate: {error}"));
        }
    }

    /// Puts back the bandwidth that was found, unless somebody has set another since.
    pub fn restore(&mut self, netlink: &Netlink) -> Result<()> {
        self.board.clear();
        if let Err(error) = self.memory.write() {
            say(&format!("cannot keep the rate: {error}"));
        }
        let (Some(held), Some(link)) = (self.held.take(), self.link) else {
            return Ok(());
        };
        let ours = Shaper::read(netlink, &self.device, link).ok();
        let ours = ours.filter(|now| now.bandwidth == held.shaper.bandwidth);
        let restored = ours.map_or(Ok(()), |mut shaper| shaper.set(netlink, held.found));
        Ok(restored
            .map_err(|e| format!("cannot put back the bandwidth of {}: {e}", self.device))?)
    }
}
