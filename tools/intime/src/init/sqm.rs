// SPDX-License-Identifier: GPL-2.0

//! The configuration of sqm-scripts: UCI's on OpenWrt, and shell variables elsewhere.

use super::draft::Draft;
use super::takeover::{self, Task};
use crate::apply::Direction;
use crate::Result;
use std::fs;
use std::path::{Path, PathBuf};

const UCI: &str = "/etc/config/sqm";
const FOLDER: &str = "/etc/sqm";
/// Where it has a file for each interface that it has started.
const STATE: &str = "/var/run/sqm";

/// The name in UCI of each variable that we read.
const VARIABLES: [(&str, &str); 13] = [
    ("enabled", "ENABLED"),
    ("interface", "IFACE"),
    ("upload", "UPLINK"),
    ("download", "DOWNLINK"),
    ("linklayer", "LINKLAYER"),
    ("overhead", "OVERHEAD"),
    ("tcMPU", "STAB_MPU"),
    ("squash_dscp", "ZERO_DSCP_INGRESS"),
    ("squash_ingress", "IGNORE_DSCP_INGRESS"),
    ("eqdisc_opts", "EQDISC_OPTS"),
    ("iqdisc_opts", "IQDISC_OPTS"),
    ("qdisc", "QDISC"),
    ("script", "SCRIPT"),
];

/// Earlier names that sqm still takes, in the order in which it tries them.
const FORMER: [(&str, [&str; 2]); 2] = [
    ("ZERO_DSCP_INGRESS", ["ZERO_DSCP", "SQUASH_DSCP"]),
    ("IGNORE_DSCP_INGRESS", ["IGNORE_DSCP", "SQUASH_INGRESS"]),
];

/// The settings for one interface.
#[derive(Debug, Default)]
pub struct Queue {
    path: PathBuf,
    /// Its section, in UCI's words.
    section: Option<String>,
    /// Names and values. Of two with one name, the later counts.
    variables: Vec<(String, String)>,
    /// Why its file could not be read. That matters only if its settings are wanted.
    unread: Option<String>,
}

/// The queues in a file of either kind.
fn parse(path: &Path, text: &str) -> Result<Vec<Queue>> {
    let new = |section| Queue {
        path: path.into(),
        section,
        ..Queue::default()
    };
    let (mut sections, mut plain): (Vec<Queue>, _) = (Vec::new(), new(None));
    for (index, line) in text.lines().enumerate() {
        let fault = |cause: &str| format!("{}:{}: {cause}", path.display(), index + 1);
        let words = shlex::split(line).ok_or_else(|| fault("a quote is not closed"))?;
        let words = Vec::from_iter(words.iter().map(String::as_str));
        match (&words[..], sections.last_mut()) {
            (["package", _] | ["list", _, _], _) => {}
            (["config", _, name @ ..], _) => {
                let numbered = format!("@[{}]", sections.len());
                let mut queue = new(Some(name.first().map_or(numbered, |&name| name.into())));
                queue.variables.push(("ENABLED".into(), "0".into()));
                sections.push(queue);
            }
            (["option", option, value @ ..], Some(queue)) if value.len() <= 1 => {
                let known = VARIABLES.iter().find(|known| known.0 == *option);
                let set = known.map(|known| (known.1.into(), value.concat()));
                queue.variables.extend(set);
            }
            (["export", words @ ..] | words, _) => {
                for word in words {
                    let assignment = word.split_once('=');
                    let (name, value) =
                        assignment.ok_or_else(|| fault("this is no plain setting"))?;
                    plain.variables.push((name.into(), value.into()));
                }
            }
        }
    }
    Ok(if sections.is_empty() {
        vec![plain]
    } else {
        sections
    })
}

fn read(path: &Path) -> Result<Vec<Queue>> {
    let named = |error: &dyn std::fmt::Display| format!("{}: {error}", path.display());
    let bytes = fs::read(path).map_err(|error| named(&error))?;
    let text = intime_traffic::text::decode(&bytes).map_err(|error| named(&error.0))?;
    parse(path, &text)
}

/// The queue in this file for an interface: one that names it, or else the only one.
pub fn in_file(path: &Path, interface: &str) -> Result<Queue> {
    let mut queues = read(path)?;
    if queues.len() > 1 {
        queues.retain(|queue| queue.interface() == interface);
        queues.sort_by_key(|queue| !queue.is_enabled());
    }
    let none = || format!("{} has no queue for {interface}", path.display());
    Ok(queues.into_iter().next().ok_or_else(none)?)
}

/// The queues that are turned on, on this machine.
pub fn enabled() -> Result<Vec<Queue>> {
    let mut queues = Vec::new();
    if Path::new(UCI).exists() {
        queues = read(Path::new(UCI))?;
    }
    // A unit of systemd's can start an interface that has no file of its own.
    for (folder, ending) in [(FOLDER, ".iface.conf"), (STATE, ".state")] {
        for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
            let name = entry.file_name().to_string_lossy().into_owned();
            let is_new = |name: &&str| queues.iter().all(|queue| queue.interface() != *name);
            let Some(interface) = name.strip_suffix(ending).filter(is_new) else {
                continue;
            };
            let mut queue = Queue::default();
            let defaults = Some(Path::new(FOLDER).join("default.conf")).filter(|p| p.exists());
            for path in defaults.into_iter().chain([entry.path()]) {
                match in_file(&path, interface) {
                    Ok(file) => queue.variables.extend(file.variables),
                    Err(error) => queue.unread = Some(error.to_string()),
                }
                queue.path = path;
            }
            queue.variables.push(("IFACE".into(), interface.into()));
            queues.push(queue);
        }
    }
    queues.retain(Queue::is_enabled);
    Ok(queues)
}

impl Queue {
    /// A variable, or what sqm takes if it is empty.
    fn get<'a>(&'a self, name: &str, usual: &'a str) -> &'a str {
        let value = |name: &str| {
            let variable = self.variables.iter().rfind(|variable| variable.0 == name)?;
            Some(variable.1.trim()).filter(|value| !value.is_empty())
        };
        let former = FORMER.iter().filter(|names| names.0 == name);
        let mut former = former.flat_map(|names| names.1);
        value(name)
            .or_else(|| former.find_map(value))
            .unwrap_or(usual)
    }

    pub fn interface(&self) -> &str {
        self.get("IFACE", "")
    }

    fn is_enabled(&self) -> bool {
        self.unread.is_some() || self.get("ENABLED", "1") == "1"
    }

    fn fault(&self, variable: &str, expected: &str) -> String {
        let known = VARIABLES.iter().find(|known| known.1 == variable);
        let name = known.filter(|_| self.section.is_some());
        let name = name.map_or(variable, |known| known.0);
        let (path, value) = (self.path.display(), self.get(variable, ""));
        format!("{path}: bad {name} \"{value}\": expected {expected}")
    }

    fn number(&self, variable: &str, usual: &str, expected: &str) -> Result<i64> {
        let number = self.get(variable, usual).parse().ok();
        Ok(number.ok_or_else(|| self.fault(variable, expected))?)
    }

    /// cake's words for the link layer.
    fn link_layer(&self) -> Result<String> {
        let framing = match self.get("LINKLAYER", "none") {
            "none" => return Ok(String::new()),
            "ethernet" => "",
            "atm" | "adsl" => "atm",
            _ => return Err(self.fault("LINKLAYER", "none, ethernet or atm").into()),
        };
        let overhead = self.number("OVERHEAD", "0", "a number of bytes")?;
        Ok(match self.number("STAB_MPU", "0", "a number of bytes")? {
            0 => format!("overhead {overhead} {framing}"),
            mpu => format!("overhead {overhead} mpu {mpu} {framing}"),
        })
    }

    pub fn draft(&self) -> Result<Draft> {
        if let Some(cause) = &self.unread {
            return Err(cause.clone().into());
        }
        let mut draft = Draft::new(format!("Carried over from {}.", self.path.display()));
        let script = self.get("SCRIPT", "");
        let speaks_cake = self.get("QDISC", "") == "cake"
            || ["cake", "intime"].iter().any(|name| script.contains(name));
        let squashed = [
            ("ZERO_DSCP_INGRESS", "wash"),
            ("IGNORE_DSCP_INGRESS", "besteffort"),
        ];
        for (direction, rate, extra, switches) in [
            (Direction::Upload, "UPLINK", "EQDISC_OPTS", &[][..]),
            (Direction::Download, "DOWNLINK", "IQDISC_OPTS", &squashed),
        ] {
            let rate = self.number(rate, "", "a whole number of kbit/s, or 0 for no shaping")?;
            if rate == 0 {
                continue;
            }
            let mut options = format!("bandwidth {rate}kbit {}", self.link_layer()?);
            for (_, word) in switches.iter().filter(|on| self.get(on.0, "1") == "1") {
                options += &format!(" {word}");
            }
            match self.get(extra, "") {
                "" => {}
                extra if speaks_cake => options += &format!(" {extra}"),
                extra => {
                    let qdisc = self.get("QDISC", "fq_codel");
                    draft
                        .omitted
                        .push(format!("{qdisc}'s \"{extra}\" for the {direction}"))
                }
            }
            draft.set_from_cake(direction, &options);
        }
        Ok(draft)
    }

    /// What stops it, and keeps it from starting again.
    pub fn retire(&self) -> Vec<Task> {
        let name = self.interface();
        let is_running = Path::new(STATE).join(format!("{name}.state")).exists();
        let stop = |program| is_running.then(|| Task::run(&[program, "stop", name]));
        if let Some(section) = &self.section {
            let set = Task::run(&["uci", "set", &format!("sqm.{section}.enabled=0")]);
            let tasks = [set, Task::run(&["uci", "commit", "sqm"])].into_iter();
            return tasks.chain(stop("/usr/lib/sqm/run.sh")).collect();
        }
        let (unit, mut tasks) = (format!("sqm@{name}.service"), Vec::new());
        if takeover::is_in_use(&unit) {
            tasks.push(Task::run(&["systemctl", "disable", "--now", &unit]));
        }
        if self.path.starts_with(FOLDER) {
            tasks.extend(stop("sqm"));
            tasks.push(Task::rename(&self.path));
        }
        tasks
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The lines for the last queue in a file.
    fn carried(text: &str) -> Result<String> {
        let queues = parse(Path::new("sqm"), text)?;
        let text = queues.last().unwrap().draft()?.text("wan");
        Ok(text.split_once("]\n").unwrap().1.into())
    }

    #[test]
    fn both_kinds_of_file_mean_the_same() {
        let uci = "config queue 'eth0'\n\toption upload '1'\n\nconfig queue # DSL\r\n\
                   \toption upload \"900\"\n\toption download 16000\n\toption linklayer 'atm'\n\
                   \toption overhead '44'\n\toption tcMPU '96'\n\toption qdisc 'cake'\n\
                   \toption iqdisc_opts ''\n\toption eqdisc_opts 'nat ack-filter'\n";
        let shell = "# DSL\nUPLINK=900 DOWNLINK=16000 # kbit/s\nexport LINKLAYER=atm\n\
                     OVERHEAD='44'\nSTAB_MPU=96\nSCRIPT=layer_cake.qos\nEQDISC_OPTS=\"nat ack-filter\"";
        for text in [uci, shell] {
            assert_eq!(
                carried(text).unwrap(),
                "upload = \"adq bandwidth 900kbit overhead 44 mpu 96 atm ack-filter\"\n\
                 download = \"adq bandwidth 16000kbit overhead 44 mpu 96 atm wash \
                 realtime none excess none detect\"\n"
            );
        }
    }

    #[test]
    #[rustfmt::skip]
    fn a_setting_counts_only_where_sqm_would_use_it() {
        for (text, lines) in [
            ("UPLINK=9 DOWNLINK=0 OVERHEAD=44", "upload = \"adq bandwidth 9kbit\"\n"),
            ("UPLINK=9 DOWNLINK=0 EQDISC_OPTS='quantum 300'", "upload = \"adq bandwidth 9kbit\"\n"),
            ("UPLINK=0 DOWNLINK=9 ZERO_DSCP_INGRESS=0 IGNORE_DSCP_INGRESS=0",
             "download = \"adq bandwidth 9kbit\"\n"),
            ("UPLINK=0 DOWNLINK=9 SQUASH_DSCP=0 IGNORE_DSCP=0 SQUASH_INGRESS=1",
             "download = \"adq bandwidth 9kbit\"\n"),
            ("UPLINK=0 DOWNLINK=9 ZERO_DSCP_INGRESS=1 ZERO_DSCP=0 SQUASH_INGRESS=0",
             "download = \"adq bandwidth 9kbit wash\"\n"),
        ] {
            assert_eq!(carried(text).unwrap(), lines);
        }
    }

    #[test]
    #[rustfmt::skip]
    fn what_cannot_be_read_is_named() {
        for (text, cause) in [
            ("config queue\noption upload 9.5", "sqm: bad upload \"9.5\""),
            ("UPLINK=$RATE", "sqm: bad UPLINK \"$RATE\""),
            ("UPLINK=9", "bad DOWNLINK \"\""),
            ("UPLINK=9 LINKLAYER=dsl", "none, ethernet or atm"),
            ("\nif true; then", "sqm:2: this is no plain setting"),
            ("config queue 'x", "sqm:1: a quote is not closed"),
        ] {
            let said = carried(text).unwrap_err().to_string();
            assert!(said.contains(cause), "{text}: {said}");
        }
    }
}
