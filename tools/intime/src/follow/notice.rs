// SPDX-License-Identifier: GPL-2.0

//! What a follower says of each device, in a file under `/var/run`. `top` and `metrics` read it, and so
//! does the next follower if this one is killed.

use crate::Result;
use intime_follow::{Reason, Way};
use rustix::fs::{flock, FlockOperation};
use std::fs::{self, File, OpenOptions};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt};
use std::time::{Duration, SystemTime};
use std::{io, path::PathBuf};

const FOLDER: &str = "/var/run/intime";
/// A follower writes at least this often, in seconds, and is gone when it has missed a few turns.
pub const PERIOD: f64 = 0.5;
const GONE: Duration = Duration::from_secs(3);
/// Every notice has this length, so that one write replaces it.
const LENGTH: usize = 160;

#[derive(Clone, Debug, PartialEq)]
pub struct Notice {
    /// The device that has the qdisc.
    pub device: String,
    pub way: Way,
    /// Its bandwidth now and before it was followed, and the last good one.
    pub rate: u64,
    pub found: u64,
    pub good: u64,
    /// The queue beyond the router in microseconds, if that is known.
    pub delay: Option<u64>,
    /// Why the rate last moved, and how many milliseconds ago.
    pub reason: Reason,
    pub age: u64,
}

/// Network namespaces may share the folder, and each has its own names for devices.
fn folder() -> PathBuf {
    let namespace = fs::metadata("/proc/self/ns/net").map_or(0, |file| file.ino());
    format!("{FOLDER}/{namespace}").into()
}

impl Notice {
    fn text(&self) -> String {
        let Self {
            rate,
            found,
            good,
            age,
            ..
        } = self;
        let delay = self.delay.map_or("-".into(), |delay| delay.to_string());
        let (way, reason) = (self.way.name(), self.reason.words().0);
        let text = format!("{way} {rate} {found} {good} {delay} {reason} {age}");
        format!("{text:LENGTH$}\n")
    }

    fn parse(device: &str, text: &str) -> Option<Self> {
        let words = Vec::from_iter(text.split_whitespace());
        let [way, rate, found, good, delay, reason, age] = *words.first_chunk()?;
        Some(Self {
            device: device.into(),
            way: Way::BOTH.into_iter().find(|one| one.name() == way)?,
            rate: rate.parse().ok()?,
            found: found.parse().ok()?,
            good: good.parse().ok()?,
            delay: delay.parse().ok(),
            reason: Reason::ALL
                .into_iter()
                .find(|one| one.words().0 == reason)?,
            age: age.parse().ok()?,
        })
    }

    /// The last notice of a device, whether or not its follower still runs.
    pub fn last(device: &str) -> Option<Self> {
        let text = fs::read_to_string(folder().join(format!("{device}.status")));
        Self::parse(device, &text.ok()?)
    }

    /// Those of the followers that run: for these devices, or for all if none is named.
    pub fn current(only: &[String]) -> Vec<Self> {
        let read = |entry: fs::DirEntry| {
            let written = entry.metadata().ok()?.modified().ok()?;
            let age = SystemTime::now()
                .duration_since(written)
                .unwrap_or_default();
            let name = entry
                .file_name()
                .into_string()
                .ok()
                .filter(|_| age < GONE)?;
            Self::last(name.strip_suffix(".status")?)
        };
        let entries = fs::read_dir(folder()).into_iter().flatten().flatten();
        let mut all = Vec::from_iter(entries.filter_map(read));
        all.retain(|notice| only.is_empty() || only.contains(&notice.device));
        all.sort_by(|a, b| a.device.cmp(&b.device));
        all
    }
}

/// The sole right to follow a device, and the file for its notices.
pub struct Board {
    path: PathBuf,
    file: Option<File>,
    _lock: File,
}

impl Board {
    pub fn claim(device: &str) -> Result<Self> {
        let folder = folder();
        let mut options = OpenOptions::new();
        // Whoever could open the lock could hold it.
        options.create(true).write(true).mode(0o600);
        let lock = fs::create_dir_all(&folder)
            .and_then(|()| options.open(folder.join(format!("{device}.lock"))));
        let lock = lock.map_err(|error| format!("{FOLDER}: {error}"))?;
        flock(&lock, FlockOperation::NonBlockingLockExclusive)
            .map_err(|_| format!("another \"intime follow\" is following {device}"))?;
        Ok(Self {
            path: folder.join(format!("{device}.status")),
            file: None,
            _lock: lock,
        })
    }

    pub fn post(&mut self, notice: &Notice) -> io::Result<()> {
        let file = match self.file.take() {
            Some(file) => file,
            None => File::create(&self.path)?,
        };
        self.file
            .insert(file)
            .write_all_at(notice.text().as_bytes(), 0)
    }

    pub fn clear(&mut self) {
        self.file = None;
        let _ = fs::remove_file(&self.path);
    }
}
