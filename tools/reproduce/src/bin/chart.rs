// SPDX-License-Identifier: GPL-2.0

//! Draws the delays that `scripts/plot` measures, as SVG.
//!
//! Each line of input is a picture: a chart's title, a line's name, seconds and milliseconds, with
//! tabs between. A picture that was lost has no delay.

use intime_sim::plot::{Chart, Figure, Line};
use std::{error::Error, io};

fn pop_if<T>(items: &mut Vec<T>, test: impl Fn(&T) -> bool) -> Option<T> {
    items.last().is_some_and(test).then(|| items.pop())?
}

fn main() -> Result<(), Box<dyn Error>> {
    let mut charts: Vec<Chart> = Vec::new();
    for row in io::stdin().lines() {
        let row = row?;
        let [title, name, time, delay] = Vec::from_iter(row.split('\t'))[..] else {
            return Err(format!("not four columns: {row}").into());
        };
        let known = pop_if(&mut charts, |chart| chart.title == title);
        let mut chart = known.unwrap_or_else(|| Chart {
            title: title.into(),
            x: "seconds into the call",
            y: "a picture's delay, ms",
            ..Chart::default()
        });
        let known = pop_if(&mut chart.lines, |line| line.name == name);
        let mut line = known.unwrap_or_else(|| Line::new(name, Some(chart.lines.len()), []));
        let delay = if delay.is_empty() { "NaN" } else { delay };
        line.points.push((time.parse()?, delay.parse()?));
        chart.lines.push(line);
        charts.push(chart);
    }
    let columns = charts.len();
    print!("{}", Figure { columns, charts });
    Ok(())
}
