// SPDX-License-Identifier: GPL-2.0

//! The reservations: how much of each is used, and what exceeds it.

use crate::reading::{Reading, Reservation};
use intime_uapi::reservation::Size;
use intime_uapi::{text::Shown, Type};
use intime_words::table;

/// A line for each reservation of `now`, with rates over the `seconds` since `before`.
pub fn lines(before: Option<&Reading>, now: &Reading, seconds: f64) -> Vec<String> {
    let earlier = before.map_or(&[][..], |before| &before.reservations);
    let line = |one: &Reservation| {
        let same =
            |old: &&Reservation| old.handle == one.handle && old.used.bytes <= one.used.bytes;
        let (new, old) = (one.used, earlier.iter().find(same).map(|old| old.used));
        let old = old.unwrap_or_default();
        let per_second = |new: u64, old: u64| new.saturating_sub(old) as f64 / seconds;
        let is_cut = matches!(one.terms.asked.size, Size::Rate(asked) if asked > one.terms.rate);
        format!(
            "  {:<10} {} uses {} of {}{}, {:.0} packets/s over, {:.0} drops/s",
            "reserved",
            one.handle,
            table::rate(per_second(new.bytes, old.bytes)),
            Shown(Type::Rate, one.terms.rate),
            if is_cut { " (cut)" } else { "" },
            per_second(new.over(), old.over()),
            per_second(new.drops, old.drops),
        )
    };
    now.reservations.iter().map(line).collect()
}
