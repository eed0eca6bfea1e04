// SPDX-License-Identifier: GPL-2.0

//! The columns that a user names, where a file does not tell which are the size and the time.

use crate::{Error, SECOND};

/// The way out of a doubt about the sizes.
pub const NAME_SIZE: &str = "name the sizes with 'bytes COLUMN' or 'bits COLUMN'";
/// The way out of a doubt about the times.
pub const NAME_TIME: &str = "name the times with 'seconds COLUMN' or 'milliseconds COLUMN', or \
    leave them out with 'bytes COLUMN' alone";

/// The units of size, in bits.
const SIZES: [(&str, u64); 2] = [("bytes", 8), ("bits", 1)];
/// The units of time, in nanoseconds.
const TIMES: [(&str, u64); 3] = [
    ("seconds", SECOND),
    ("milliseconds", 1_000_000),
    ("microseconds", 1000),
];

/// A column, by its heading or its number from 1, and the unit of its values.
#[derive(Clone, Debug)]
pub(super) struct Named {
    pub(super) column: String,
    pub(super) unit: u64,
}

/// Where a trace has its sizes and times. By default, the file itself must tell. If the sizes are
/// named, it has no times but those that are named too.
#[derive(Clone, Debug, Default)]
pub struct Columns {
    pub(super) size: Option<Named>,
    pub(super) time: Option<Named>,
}

impl Columns {
    pub(crate) fn is_unit(word: &str) -> bool {
        SIZES.iter().chain(&TIMES).any(|unit| unit.0 == word)
    }

    /// Says that `column`, a heading or a number from 1, holds this `unit`: `bytes`, `bits`,
    /// `seconds`, `milliseconds` or `microseconds`.
    pub fn set(&mut self, unit: &str, column: &str) -> Result<(), Error> {
        let among = |units: &[(&str, u64)]| {
            let &(_, unit) = units.iter().find(|known| known.0 == unit)?;
            let column = column.into();
            Some(Named { column, unit })
        };
        match (among(&SIZES), among(&TIMES)) {
            (None, None) => return Err(Error(format!("'{unit}' is not a unit of a column"))),
            (None, time) => self.time = time,
            (size, _) => self.size = size,
        }
        Ok(())
    }
}
