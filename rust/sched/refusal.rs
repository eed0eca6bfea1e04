// SPDX-License-Identifier: GPL-2.0

//! Why a setting is refused, in words for the user.

use core::fmt;
use intime_uapi::{text::Shown, Attr};

/// An option whose value cannot be kept, on this link or with the other options.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// The option.
    pub attr: Attr,
    /// Its value.
    pub value: u64,
    /// What is wrong with it: words that follow the value. With the rest, at most 79 characters
    /// reach the user.
    pub fault: &'static str,
    /// The nearest value that would work, if one would.
    pub nearest: Option<u64>,
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let spec = self.attr.spec();
        write!(
            f,
            "{} {} {}",
            spec.name,
            Shown(spec.value, self.value),
            self.fault
        )?;
        let Some(nearest) = self.nearest else {
            return Ok(());
        };
        let end = if nearest > self.value {
            "least"
        } else {
            "most"
        };
        write!(f, "; the {end} allowed is {}", Shown(spec.value, nearest))
    }
}
