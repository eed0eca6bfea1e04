// SPDX-License-Identifier: GPL-2.0

//! A device's last good rate, in a file that outlives a reboot.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

/// The seconds between writes double from the first to the second, to spare a router's flash.
const PAUSES: (f64, f64) = (5.0, 3600.0);
/// A rate is written again once it has moved by this ratio.
const MOVED: f64 = 1.1;

pub struct Memory {
    path: PathBuf,
    /// The qdisc's own bandwidth, and the good rate. One that the user has changed voids the other.
    rates: Option<(u64, u64)>,
    written: Option<(u64, u64)>,
    pause: f64,
    due: f64,
}

impl Memory {
    pub fn open(folder: &Path, device: &str) -> Self {
        let path = folder.join(format!("{device}.rate"));
        let text = fs::read_to_string(&path).unwrap_or_default();
        let mut numbers = text.split_whitespace().map(|word| word.parse().ok());
        let rates = numbers.next().flatten().zip(numbers.next().flatten());
        Self {
            path,
            rates,
            written: rates,
            pause: PAUSES.0,
            due: PAUSES.0,
        }
    }

    /// The good rate of a qdisc that has this bandwidth of its own.
    pub fn recall(&self, found: u64) -> Option<u64> {
        self.rates
            .filter(|rates| rates.0 == found && rates.1 != 0)
            .map(|rates| rates.1)
    }

    /// Takes note of a good rate, and writes it if that is due.
    pub fn note(&mut self, now: f64, found: u64, good: u64) -> io::Result<()> {
        self.rates = Some((found, good));
        let is_near = |old: u64| (1.0 / MOVED..MOVED).contains(&(good as f64 / old as f64));
        if now < self.due
            || self
                .written
                .is_some_and(|old| old.0 == found && is_near(old.1))
        {
            return Ok(());
        }
        self.pause = (2.0 * self.pause).min(PAUSES.1);
        self.due = now + self.pause;
        self.write()
    }

    pub fn write(&mut self) -> io::Result<()> {
        let Some((found, good)) = self.rates.filter(|_| self.rates != self.written) else {
            return Ok(());
        };
        let draft = self.path.with_extension("new");
        let write = || {
            fs::create_dir_all(self.path.parent().unwrap_or(Path::new(".")))?;
            File::create(&draft)?.write_all(format!("{found} {good}\n").as_bytes())?;
            fs::rename(&draft, &self.path)
        };
        let named = |error| io::Error::other(format!("{}: {error}", self.path.display()));
        write().map_err(named)?;
        self.written = self.rates;
        Ok(())
    }
}
