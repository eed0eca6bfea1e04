// SPDX-License-Identifier: GPL-2.0

//! Draws the rates that `scripts/plot` picks, as SVG.
//!
//! Each line of input is a point: a chart's title, a line's name, seconds and kbit/s, with tabs
//! between.

use intime_sim::plot::{Chart, Figure, Line};
use std::{error::Error, io};

fn pop_if<T>(items: &mut Vec<T>, test: impl Fn(&T) -> bool) -> Option<T> {
    items.last().is_some_and(test).then(|| items.pop())?
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut charts: Vec<Chart> = Vec::new();
    for row in io::stdin().lines() {
        let row = row?;
        let [title, name, time, rate] = Vec::from_iter(row.split('\t'))[..] else {
            return Err(format!("not four columns: {row}").into());
        };
        let known = pop_if(&mut charts, |chart| chart.title == title);
        let mut chart = known.unwrap_or_else(|| Chart {
            title: title.into(),
            x: "seconds into the call",
            y: "the picture's rate, kbit/s",
            ..Chart::default()
        });
        let known = pop_if(&mut chart.lines, |line| line.name == name);
        let mut line = known.unwrap_or_else(|| Line::new(name, Some(chart.lines.len()), []));
        line.points.push((time.parse()?, rate.parse()?));
        chart.lines.push(line);
        charts.push(chart);
    }
    let columns = charts.len();
    print!("{}", Figure { columns, charts });
    Ok(())
}
