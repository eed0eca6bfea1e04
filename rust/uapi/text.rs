// SPDX-License-Identifier: GPL-2.0

//! Values in `tc`'s units. Nothing is rounded, so what is shown can be typed back in.

use crate::{dscp, Type};
use core::fmt::{self, Write};
use core::iter::successors;

/// A value of this type, to be displayed.
#[derive(Clone, Copy, Debug)]
pub struct Shown(pub Type, pub u64);

/// A number in this base. `core`'s own formatting has checks that could panic, and only some compilers
/// remove them, so nothing in the module uses that.
struct Digits<const BASE: u32>(u64);

impl<const BASE: u32> fmt::Display for Digits<BASE> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let base = u64::from(BASE);
        let higher = |&place: &u64| place.checked_mul(base).filter(|&place| place <= self.0);
        let highest = successors(Some(1), higher).last();
        successors(highest, |place| place.checked_div(base))
            .map_while(|place| self.0.checked_div(place)?.checked_rem(base))
            .filter_map(|digit| b"0123456789abcdef".get(digit as usize))
            .try_for_each(|&digit| f.write_char(digit.into()))
    }
}

/// Writes `value` in the largest of `units` that divides it, each `step` times the one before.
fn whole(f: &mut fmt::Formatter<'_>, mut value: u64, step: u64, units: &[&str]) -> fmt::Result {
    let mut units = units.iter();
    let mut unit = units.next().unwrap_or(&"");
    for larger in units {
        if value == 0 || value.checked_rem(step) != Some(0) {
            break;
        }
        (value, unit) = (value.checked_div(step).unwrap_or(0), larger);
    }
    write!(f, "{}{unit}", Digits::<10>(value))
}

/// Writes a number of thousandths as a decimal without trailing zeros.
fn decimal(f: &mut fmt::Formatter<'_>, thousandths: u64, unit: &str) -> fmt::Result {
    write!(f, "{}", Digits::<10>(thousandths / 1000))?;
    let (mut part, mut point) = (thousandths % 1000, ".");
    while part != 0 {
        write!(f, "{point}{}", Digits::<10>(part / 100))?;
        (part, point) = ((part % 100).wrapping_mul(10), "");
    }
    f.write_str(unit)
}

fn code_points(f: &mut fmt::Formatter<'_>, set: u64) -> fmt::Result {
    let mut separator = "";
    for point in (0..64).filter(|&point| set.wrapping_shr(point) & 1 != 0) {
        write!(f, "{separator}{}", Shown(Type::Dscp, point.into()))?;
        separator = ",";
    }
    Ok(())
}

impl fmt::Display for Shown {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const RATES: &[&str] = &["bit", "Kbit", "Mbit", "Gbit", "Tbit"];
        let (value, number) = (self.1, Digits::<10>(self.1));
        match self.0 {
            Type::Rate => whole(f, value.saturating_mul(8), 1000, RATES),
            Type::Time if value < 1000 => write!(f, "{number}us"),
            Type::Time if value % 1_000_000 == 0 => {
                write!(f, "{}s", Digits::<10>(value / 1_000_000))
            }
            Type::Time => decimal(f, value, "ms"),
            Type::Size => whole(f, value, 1024, &["b", "Kb", "Mb", "Gb"]),
            Type::Signed if (value as i64) < 0 => {
                write!(f, "-{}", Digits::<10>(value.wrapping_neg()))
            }
            Type::Count | Type::Signed => write!(f, "{number}"),
            Type::Percent => decimal(f, value.saturating_mul(10), "%"),
            Type::Mask => write!(f, "0x{}", Digits::<16>(value)),
            Type::Dscp => match dscp::NAMES.iter().find(|name| u64::from(name.1) == value) {
                Some((name, _)) => f.write_str(name),
                None => write!(f, "{number}"),
            },
            Type::DscpSet if value == 0 => f.write_str("none"),
            Type::DscpSet => code_points(f, value),
            Type::Choice(words) | Type::Switch(words) => match words.get(value as usize) {
                Some(word) => f.write_str(word),
                None => write!(f, "{number}"),
            },
        }
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use super::*;
    use std::string::ToString;

    #[test]
    fn numbers_are_written_as_core_writes_them() {
        let edges = (0..64).flat_map(|power| [1 << power, 10u64.saturating_pow(power)]);
        for value in edges.flat_map(|edge| [edge - 1, edge, edge.wrapping_add(1)]) {
            let shown = |kind| Shown(kind, value).to_string();
            assert_eq!(shown(Type::Count), value.to_string());
            assert_eq!(shown(Type::Signed), (value as i64).to_string());
            assert_eq!(shown(Type::Mask), std::format!("{value:#x}"));
        }
    }

    #[test]
    fn values_are_shown_exactly() {
        for (shown, text) in [
            (Shown(Type::Rate, 2_500_000), "20Mbit"),
            (Shown(Type::Rate, 900_000), "7200Kbit"),
            (Shown(Type::Rate, 1001), "8008bit"),
            (Shown(Type::Time, 24_050), "24.05ms"),
            (Shown(Type::Time, 1_001), "1.001ms"),
            (Shown(Type::Time, 200), "200us"),
            (Shown(Type::Size, 3000), "3000b"),
            (Shown(Type::Size, 4 << 20), "4Mb"),
            (Shown(Type::Percent, 1250), "12.5%"),
            (Shown(Type::Signed, -4i64 as u64), "-4"),
            (Shown(Type::DscpSet, dscp::EXCESS | (1 << 5)), "5,AF42,AF43"),
            (
                Shown(Type::DscpSet, dscp::REALTIME),
                "CS4,AF41,CS5,VA,EF,CS6,CS7",
            ),
        ] {
            assert_eq!(shown.to_string(), text);
        }
    }
}
