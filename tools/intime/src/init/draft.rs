// SPDX-License-Identifier: GPL-2.0

//! The file that `init` offers, and how a line for cake becomes a line of it.

use crate::apply::Direction;

/// cake's words that take a value, and that it lets a later one override. `adq` takes each once.
const VALUED: [&str; 4] = ["bandwidth", "overhead", "mpu", "memlimit"];
const FRAMINGS: [&str; 3] = ["noatm", "atm", "ptm"];
const TINS: [&str; 5] = [
    "besteffort",
    "diffserv3",
    "diffserv4",
    "diffserv8",
    "precedence",
];
/// With cake's `besteffort`, marks count for nothing. Calls are still found by their packets.
const MARKS_IGNORED: &str = "realtime none excess none detect";

#[derive(Debug, Default)]
pub struct Draft {
    /// Where its settings come from.
    pub origin: String,
    lines: Vec<(Direction, String)>,
    pub follow: bool,
    /// Settings that it has no place for.
    pub omitted: Vec<String>,
}

impl Draft {
    pub fn new(origin: String) -> Self {
        Self {
            origin,
            ..Self::default()
        }
    }

    pub fn shapes(&self, direction: Direction) -> bool {
        self.lines.iter().any(|line| line.0 == direction)
    }

    pub fn is_empty(&self) -> bool {
        self.lines.is_empty()
    }

    /// Gives a direction a qdisc, by its name and options.
    pub fn set(&mut self, direction: Direction, qdisc: String) {
        self.lines.push((direction, qdisc));
    }

    /// Gives a direction the `adq` that stands for cake with these options. What `adq` does by
    /// itself is left out, and so is what would keep it from protecting calls.
    pub fn set_from_cake(&mut self, direction: Direction, options: &str) {
        let mut phrases: Vec<Vec<&str>> = vec![vec!["adq"]];
        let mut ignores_marks = false;
        let mut words = options.split_whitespace().peekable();
        while let Some(word) = words.next() {
            match word {
                "besteffort" if words.peek() == Some(&"fifo") => phrases.push(vec![word]),
                _ if TINS.contains(&word) => ignores_marks = word == "besteffort",
                "nat" | "triple-isolate" => {}
                "autorate-ingress" => self.follow = true,
                "fwmark" => self.omitted.push(format!(
                    "the {direction}'s fwmark {}, since adq's classes are not cake's tins",
                    words.next().unwrap_or_default()
                )),
                _ if VALUED.contains(&word) => {
                    phrases.retain(|phrase| phrase[0] != word);
                    phrases.push([word].into_iter().chain(words.next()).collect());
                }
                _ if FRAMINGS.contains(&word) => {
                    phrases.retain(|phrase| !FRAMINGS.contains(&phrase[0]));
                    phrases.push(vec![word]);
                }
                _ => phrases.push(vec![word]),
            }
        }
        let names_classes =
            |phrase: &Vec<&str>| ["realtime", "excess", "detect", "nodetect"].contains(&phrase[0]);
        // A provider's marks may mean anything. Those from home are the household's own.
        if ignores_marks && direction == Direction::Download && !phrases.iter().any(names_classes) {
            phrases.push(vec![MARKS_IGNORED]);
        }
        self.set(direction, phrases.concat().join(" "));
    }

    /// The text of the file, for this interface.
    pub fn text(&self, interface: &str) -> String {
        let is_bare = |c: char| c.is_ascii_alphanumeric() || "-_".contains(c);
        let key = match interface.chars().all(is_bare) {
            true => interface.into(),
            false => quoted(interface),
        };
        let mut text = format!("# {}\n", self.origin);
        for setting in &self.omitted {
            text += &format!("# Not carried over: {setting}.\n");
        }
        text += &format!("[interface.{key}]\n");
        for (direction, qdisc) in &self.lines {
            text += &format!("{direction} = {}\n", quoted(qdisc));
        }
        if self.follow {
            text += "follow = true\n";
        }
        text
    }
}

/// A string of TOML's.
fn quoted(text: &str) -> String {
    format!("\"{}\"", text.replace('\\', r"\\").replace('"', "\\\""))
}

#[cfg(test)]
mod tests {
    use super::*;
    use Direction::{Download, Upload};

    #[test]
    #[rustfmt::skip]
    fn a_line_for_cake_keeps_what_describes_the_link() {
        for (direction, cake, adq) in [
            (Upload, "bandwidth 9mbit diffserv4 nat triple-isolate docsis ack-filter",
             "bandwidth 9mbit docsis ack-filter"),
            (Upload, "atm overhead 44 mpu 0 mpu 96 ptm overhead 22 ether-vlan",
             "mpu 96 ptm overhead 22 ether-vlan"),
            (Upload, "wash besteffort", "wash"),
            (Upload, "besteffort fifo", "besteffort fifo"),
            (Download, "diffserv3 besteffort wash", "wash realtime none excess none detect"),
            (Download, "besteffort wash diffserv4", "wash"),
            (Download, "besteffort realtime EF", "realtime EF"),
        ] {
            let mut draft = Draft::default();
            draft.set_from_cake(direction, cake);
            assert_eq!(draft.lines, [(direction, format!("adq {adq}"))]);
        }
    }

    #[test]
    fn what_is_left_out_is_said_and_names_are_quoted() {
        let mut draft = Draft::new("From cake.".into());
        draft.set_from_cake(Download, "bandwidth 9mbit fwmark 0xf autorate-ingress");
        assert_eq!(
            draft.text("eth0.7"),
            "# From cake.\n\
             # Not carried over: the download's fwmark 0xf, since adq's classes are not cake's tins.\n\
             [interface.\"eth0.7\"]\n\
             download = \"adq bandwidth 9mbit\"\n\
             follow = true\n"
        );
    }
}
