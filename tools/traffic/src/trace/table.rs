// SPDX-License-Identifier: GPL-2.0

//! Tables of pictures, one a line, ffprobe's CSV among them.
//!
//! The columns are those that the user names, or else those that a heading names, or else those
//! that the values leave no doubt about.

use super::columns::{Columns, Named, NAME_SIZE, NAME_TIME};
use super::heading::{Heading, Name};
use super::keyed::OTHER_SECTIONS;
use super::pictures::{Clock, Pictures, REORDERED};
use super::row::{self, is_absent, number, SEPARATORS};
use crate::SECOND;

/// Lines of words that may stand above the data: a title, column names and units.
const MAX_HEADER: usize = 3;
/// How many rows are looked at to tell what the columns hold.
const SAMPLE: usize = 100;
/// What ffprobe may begin a row with.
const TAGS: [&str; 3] = ["packet", "frame", "video"];

/// A line that is not empty.
struct Row<'a> {
    place: usize,
    line: &'a str,
    fields: Vec<&'a str>,
}

fn is_value(field: &str) -> bool {
    is_absent(field) || field.split(':').all(|part| number(part).is_some())
}

/// Whether a field is written as ffprobe writes times.
fn has_micros(field: &str) -> bool {
    (field.rsplit_once('.')).is_some_and(|(_, end)| end.len() == 6)
}

impl Row<'_> {
    /// Whether ffprobe wrote it about something else than a picture.
    fn is_other(&self) -> bool {
        let is_other = |field| matches!(field, &"audio" | &"subtitle" | &"data");
        let is_data = self.fields.iter().any(|field| is_value(field));
        OTHER_SECTIONS.contains(&self.fields[0]) || (is_data && self.fields.iter().any(is_other))
    }

    /// Whether it is data, though perhaps damaged. A title may have a number in it too, but is not
    /// laid out as the rows that follow are.
    fn is_data(&self, following: &[Self]) -> bool {
        let marks = |row: &Self| SEPARATORS.map(|mark| row.line.contains(mark));
        let agree = |own: &[&str], other: &[&str]| {
            let mut pairs = own.iter().zip(other);
            let is_both =
                |(own, other): (&&str, &&str)| !own.is_empty() && is_value(own) && is_value(other);
            own.len() == other.len() && pairs.any(is_both)
        };
        // An empty cell, or a word before a number, changes the fields but not the cells.
        let is_like = |row: &Self| {
            let mut used = SEPARATORS.into_iter().filter(|&c| row.line.contains(c));
            let by_cells = |c| agree(&row::cells(self.line, c), &row::cells(row.line, c));
            marks(self) == marks(row) && (agree(&self.fields, &row.fields) || used.any(by_cells))
        };
        let is_typical = !following.is_empty() && following.iter().take(2).all(is_like);
        let is_tagged = TAGS.contains(&self.fields[0]) && self.fields.iter().any(|f| is_value(f));
        let is_numeric = |c: char| c.is_ascii_digit() || "+-.".contains(c);
        let is_rule = self.line.chars().all(|c| !c.is_alphanumeric());
        (self.fields[0].starts_with(is_numeric) && !is_rule) || is_typical || is_tagged
    }
}

fn rows(text: &str) -> impl Iterator<Item = Row<'_>> {
    let rows = text.lines().zip(1..).map(|(line, place)| Row {
        place,
        line,
        fields: row::fields(line),
    });
    rows.filter(|row| !row.fields.is_empty() && !row.is_other())
}

/// Where a table has what. Columns are counted from 0.
struct Layout {
    /// The column of sizes, and the bits in their unit.
    size: (usize, u64),
    times: Vec<(usize, Clock)>,
    /// The column of the stream's number, in ffprobe's whole listings. Their rows differ in length.
    stream: Option<usize>,
}

/// The first rows of a table, and its heading.
struct Top<'a> {
    heading: Heading,
    sample: Vec<Vec<&'a str>>,
}

impl<'a> Top<'a> {
    fn new(text: &str, rows: &[Row<'a>], columns: &Columns) -> Self {
        let above = text.lines().take(rows[0].place - 1);
        let headings = above.filter_map(|line| Heading::of(line, rows[0].line));
        let tops = headings.map(|heading| Self::under(heading, rows));
        let named = [&columns.size, &columns.time].map(Option::as_ref);
        // The last line that tells most: a title stands above the names, and units below them.
        let best = tops.filter(Self::is_credible).max_by_key(|top| {
            let known = |named: &&Named| top.heading.position(&named.column).is_some();
            let has = |test: fn(&Name) -> bool| !top.heading.find(test).is_empty();
            let named = named.into_iter().flatten().filter(known).count();
            (named, has(Name::is_size), has(Name::is_time))
        });
        best.unwrap_or_else(|| Self::under(Heading::default(), rows))
    }

    fn under(heading: Heading, rows: &[Row<'a>]) -> Self {
        let sample = rows.iter().map(|row| values(&heading, row)).collect();
        Self { heading, sample }
    }

    /// A sentence about sizes may happen to have a word for each column. It is believed only if it
    /// puts the size at a column of whole numbers which do not merely count.
    fn is_credible(&self) -> bool {
        let sizes = self.heading.find(Name::is_size);
        !self.heading.is_prose || sizes.iter().all(|&at| self.may_be_sizes(at))
    }

    fn column(&self, at: usize) -> impl Iterator<Item = &'a str> + '_ {
        self.sample
            .iter()
            .filter_map(move |row| row.get(at).copied())
    }

    /// A damaged cell must not hide what its column is: it is refused when its turn comes.
    fn is_mostly(&self, at: usize, test: impl Fn(&str) -> bool) -> bool {
        2 * self.column(at).filter(|field| test(field)).count() >= self.sample.len()
    }

    fn may_be_sizes(&self, at: usize) -> bool {
        let whole = |field: &str| number(field).filter(|n| n.fract() == 0.0 && !has_micros(field));
        let values: Vec<_> = self.column(at).filter_map(whole).collect();
        let counts = values.len() > 1 && values.windows(2).all(|pair| pair[1] == pair[0] + 1.0);
        !self
            .column(at)
            .any(|field| number(field).is_some() && whole(field).is_none())
            && self.is_mostly(at, |field| whole(field).is_some())
            && values.iter().any(|&value| value != 0.0)
            && !(counts && values[0] <= 1.0)
    }

    fn may_be_times(&self, at: usize) -> bool {
        let is_fine = |field: &str| is_absent(field) || field.contains(['.', ',']);
        self.is_mostly(at, is_value) && self.column(at).any(is_fine)
    }

    fn find(&self, named: &Named) -> Result<usize, String> {
        let (column, width) = (&named.column, self.sample[0].len());
        let number = column.parse().ok().filter(|n| (1..=width).contains(n));
        let found = number.map(|n| n - 1).or(self.heading.position(column));
        found.ok_or_else(|| {
            let names = self.heading.names.iter().map(|name| format!(", '{name}'"));
            let names: String = names.collect();
            format!("there is no column '{column}': there are 1 to {width}{names}")
        })
    }

    /// The layout of all that `-show_packets` or `-show_frames` gives. Versions differ in what lies
    /// between the times and the size, which is found from the first word after it.
    fn listing(&self) -> Option<Layout> {
        let row = &self.sample[0];
        let kind = row.iter().take(2).position(|&field| field == "video")?;
        let numbers = row[kind + 1..].iter().position(|field| !is_value(field));
        let word = kind + 1 + numbers.filter(|&count| count >= 9)?;
        let is_packet = row[word].chars().all(|flag| "KDC_".contains(flag));
        let (size, time) = match is_packet {
            true => (word - 2, kind + 3),
            false => (word - 3, kind + 4),
        };
        let clock = |at| (at, Clock::new(Some(SECOND), REORDERED));
        Some(Layout {
            size: (size, 8),
            times: vec![clock(time), clock(time + 2)],
            stream: Some(kind + 1),
        })
    }

    /// Whether the rows may be number, type, an unused value, seconds and bytes.
    fn is_classic(&self) -> bool {
        let row = &self.sample[0];
        row.len() == 5 && !TAGS.contains(&row[0]) && is_value(row[4]) && !has_micros(row[0])
    }

    fn size(&self) -> Result<(usize, u64), String> {
        let width = self.sample[0].len();
        let mut found = self.heading.find(Name::is_size);
        if found.is_empty() {
            let fits = |&at: &usize| self.may_be_sizes(at) && !self.heading.name(at).is_time();
            found = match width == 1 || self.is_classic() {
                true => vec![width - 1],
                false => (0..width).filter(fits).collect(),
            };
        }
        match found[..] {
            [at] => match self.heading.name(at).size_unit() {
                Some(unit) => Ok((at, unit)),
                None => Err(format!("column {} is not in bytes; {NAME_SIZE}", at + 1)),
            },
            [] => Err(format!(
                "no column has whole numbers, with no mark between thousands; {NAME_SIZE}"
            )),
            _ => Err(format!("{} may be sizes; {NAME_SIZE}", listed(&found))),
        }
    }

    fn times(&self, size: usize) -> Result<Vec<(usize, Clock)>, String> {
        let name = |at| self.heading.name(at);
        let is_classic = self.is_classic() && size == 4;
        let mut found = self.heading.find(Name::is_time);
        // A column "t" may as well hold the picture's type.
        let is_type = |at| self.heading.names[at] == "t" && !self.is_mostly(at, is_value);
        found.retain(|&at| at != size && !is_type(at));
        if found.len() > 1 && !found.iter().all(|&at| name(at).is_stamp()) {
            return Err(format!("{} may be times; {NAME_TIME}", listed(&found)));
        } else if found.is_empty() && is_classic {
            // With nothing to say that they are times, their order is the only check.
            let clock = (3, Clock::new(Some(SECOND), 0));
            return Ok(Vec::from_iter((!name(3).is_quality()).then_some(clock)));
        } else if found.is_empty() && !name(size).is_size() {
            let fits = |&at: &usize| at != size && self.may_be_times(at) && !name(at).is_quality();
            // ffprobe's first two are the times of showing and of decoding.
            found = (0..self.sample[0].len()).filter(fits).take(2).collect();
            let is_stamp = |&at: &usize| self.column(at).all(|f| is_absent(f) || has_micros(f));
            if found.len() > 1 && !found.iter().all(is_stamp) {
                return Err(format!("{} may be times; {NAME_TIME}", listed(&found)));
            }
        }
        found.sort_by_key(|&at| name(at).time_unit().is_none());
        let clock = |at| (at, Clock::new(name(at).time_unit(), REORDERED));
        Ok(found.into_iter().map(clock).collect())
    }

    fn layout(&self, columns: &Columns) -> Result<Layout, String> {
        let listing = self.listing();
        let stream = listing.as_ref().and_then(|listing| listing.stream);
        let size = match (&columns.size, &listing) {
            (Some(named), _) => (self.find(named)?, named.unit),
            (None, Some(listing)) => listing.size,
            (None, None) => self.size()?,
        };
        let times = match (&columns.time, listing) {
            (Some(time), _) => vec![(self.find(time)?, Clock::new(Some(time.unit), REORDERED))],
            (None, _) if columns.size.is_some() => Vec::new(),
            (None, Some(listing)) => listing.times,
            (None, None) => self.times(size.0)?,
        };
        Ok(Layout {
            size,
            times,
            stream,
        })
    }
}

fn listed(columns: &[usize]) -> String {
    let numbers: Vec<_> = columns.iter().map(|at| (at + 1).to_string()).collect();
    format!("columns {}", numbers.join(" and "))
}

fn values<'a>(heading: &Heading, row: &Row<'a>) -> Vec<&'a str> {
    match heading.separator {
        Some(separator) => row::cells(row.line, separator),
        None => row.fields.clone(),
    }
}

/// With neither keys nor wrappers, ffprobe writes a picture's times and its size on a line each.
/// Tells how many lines a picture then has.
fn stacked(rows: &[Row<'_>]) -> Option<usize> {
    let is_time = |row: &Row<'_>| is_absent(row.fields[0]) || has_micros(row.fields[0]);
    let times = rows.iter().position(|row| !is_time(row))?;
    let fits = |(at, row): (usize, &Row<'_>)| {
        row.fields.len() == 1 && is_time(row) == (at % (times + 1) < times)
    };
    (times > 0 && rows.iter().enumerate().all(fits)).then_some(times + 1)
}

pub fn read(text: &str, columns: &Columns) -> Result<Pictures, String> {
    let start: Vec<_> = rows(text).take(MAX_HEADER + 3).collect();
    let is_data = |&at: &usize| at == MAX_HEADER || start[at].is_data(&start[at + 1..]);
    let Some(header) = (0..start.len()).find(is_data) else {
        return Ok(Pictures::new(8, Vec::new()));
    };
    let height = stacked(&Vec::from_iter(rows(text).take(SAMPLE)));
    let (header, height) = height.map_or((header, 1), |height| (0, height));
    let mut lines = rows(text).skip(header);
    let mut rows = std::iter::from_fn(|| {
        let mut row = lines.next()?;
        (row.fields).extend(lines.by_ref().take(height - 1).flat_map(|row| row.fields));
        Some(row)
    });

    let sample: Vec<_> = rows.by_ref().take(SAMPLE).collect();
    let top = Top::new(text, &sample, columns);
    if let [first, second, third, ..] = &top.sample[..] {
        let (found, width) = (first.len(), second.len());
        if found != width && width == third.len() && top.listing().is_none() {
            let place = sample[0].place;
            return Err(format!(
                "line {place}: {found} columns, where the lines below have {width}"
            ));
        }
    }
    let layout = top.layout(columns);
    let layout = layout.map_err(|why| format!("line {}: {why}", sample[0].place))?;
    let (times, clocks): (Vec<_>, Vec<_>) = layout.times.into_iter().unzip();
    let mut pictures = Pictures::new(layout.size.1, clocks);
    let (width, tag) = (top.sample[0].len(), sample[0].fields[0]);
    let needed = times.iter().fold(layout.size.0, |last, &at| last.max(at)) + 1;
    let mut take = |row: &Row<'_>| {
        let values = values(&top.heading, row);
        // Without tags, ffprobe's rows about streams and the file are known only by their kind.
        let is_other = |stream: usize| values.get(stream - 1) != Some(&"video");
        match values.len() {
            _ if layout.stream.is_some_and(is_other) => return Ok(()),
            // A listing of both packets and frames has each picture twice.
            _ if matches!(
                (tag, row.fields[0]),
                ("packet", "frame") | ("frame", "packet")
            ) =>
            {
                return Ok(())
            }
            found if found == width || (layout.stream.is_some() && found >= needed) => {}
            found if found < width => return Err(format!("cut short: {found} of {width} columns")),
            found => return Err(format!("{found} columns, unlike the lines above")),
        }
        if let Some(stream) = layout.stream.and_then(|at| values.get(at)) {
            pictures.of_stream(stream)?;
        }
        pictures.push(values[layout.size.0], times.iter().map(|&at| values[at]))
    };
    let advice = match width {
        1 => ". If ffprobe wrote several values of each picture, give it '-of csv'",
        _ => "",
    };
    for row in sample.into_iter().chain(rows) {
        take(&row).map_err(|why| format!("line {}: {why}{advice}", row.place))?;
    }
    Ok(pictures)
}
