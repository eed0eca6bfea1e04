// SPDX-License-Identifier: GPL-2.0

//! What `init` does besides writing the file: it turns off the shaper that was there, and turns on
//! the service. Each task is shown before the user agrees to it.

use crate::apply::{command, order::Order};
use crate::netlink::Netlink;
use std::path::{Path, PathBuf};
use std::{fmt, fs};

const PROCD_SERVICE: &str = "/etc/init.d/intime";

pub enum Task {
    Order(Order),
    Run(Vec<String>),
    Rename(PathBuf, PathBuf),
}

/// A name beside `path` that no file has.
pub fn unused_name(path: &Path, ending: &str) -> PathBuf {
    let with = |ending: String| {
        let mut name = path.as_os_str().to_owned();
        name.push(ending);
        PathBuf::from(name)
    };
    let (mut name, mut count) = (with(format!(".{ending}")), 1);
    while name.symlink_metadata().is_ok() {
        count += 1;
        name = with(format!(".{ending}{count}"));
    }
    name
}

impl Task {
    pub fn run(words: &[&str]) -> Self {
        Self::Run(words.iter().map(|&word| word.into()).collect())
    }

    /// Puts a file out of its reader's sight.
    pub fn rename(path: &Path) -> Self {
        Self::Rename(path.into(), unused_name(path, "off"))
    }

    /// An error is the cause.
    pub fn perform(&self, netlink: &Netlink) -> Result<(), String> {
        match self {
            Self::Order(order) => order.give(netlink).map(drop),
            Self::Run(words) => command::run(words.iter().map(String::as_str)).map(drop),
            Self::Rename(from, to) => fs::rename(from, to).map_err(|error| error.to_string()),
        }
    }
}

impl fmt::Display for Task {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Order(order) => f.write_str(&order.command()),
            Self::Run(words) => f.write_str(&command::quoted(words.iter().map(String::as_str))),
            Self::Rename(from, to) => write!(f, "mv {} {}", from.display(), to.display()),
        }
    }
}

fn has_systemd() -> bool {
    Path::new("/run/systemd/system").is_dir()
}

/// Whether this unit of systemd's runs, or will at the next boot.
pub fn is_in_use(unit: &str) -> bool {
    let is = |state| command::run(["systemctl", state, "--quiet", unit]).is_ok();
    has_systemd() && (is("is-enabled") || is("is-active"))
}

/// What has the service read the file now, and at each boot. None, if there is no such service.
pub fn start_service() -> Vec<Task> {
    if has_systemd() {
        let verbs = ["enable", "reload-or-restart"];
        verbs
            .map(|verb| Task::run(&["systemctl", verb, "intime"]))
            .into()
    } else if Path::new(PROCD_SERVICE).exists() {
        ["enable", "reload"]
            .map(|verb| Task::run(&[PROCD_SERVICE, verb]))
            .into()
    } else {
        Vec::new()
    }
}
