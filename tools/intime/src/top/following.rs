// SPDX-License-Identifier: GPL-2.0

//! What `intime follow` is doing. Its qdisc may be cake, so this stands apart from the readings.

use super::view::{Line, Style};
use crate::follow::Notice;
use intime_words::table;

pub fn lines(notices: &[Notice]) -> Vec<Line> {
    let mut lines = Vec::new();
    for notice in notices {
        let mut add = |style, text| lines.push(Line { style, text });
        let name = notice.device.replace(char::is_control, "?");
        let [rate, good] = [notice.rate, notice.good].map(|rate| table::rate(rate as f64));
        let delay = notice.delay.map(|micros| table::delay(Some(micros * 1000)));
        let delay = delay.as_deref().unwrap_or("not known");
        let (age, why) = (notice.age / 1000, notice.reason.words().1);
        add(
            Style::Title,
            format!("{name}  following the {}", notice.way.name()),
        );
        add(
            Style::Plain,
            format!("  rate       {rate}, and usually {good}"),
        );
        add(
            Style::Plain,
            format!("  delay      {delay} beyond the router"),
        );
        add(Style::Plain, format!("  moved      {age}s ago: {why}"));
        add(Style::Plain, String::new());
    }
    lines
}
