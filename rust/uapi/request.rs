// SPDX-License-Identifier: GPL-2.0

//! A request to set options, and how it is read from netlink.

use crate::text::Shown;
use crate::{Attr, Kind, Type, Values};
use core::fmt;

/// Padding, which aligns the `u64` after it. Ignored.
pub const ATTR_PAD: u16 = 1;
/// In a request: the [bits](Attr::bit) of options that go back to their defaults.
pub const ATTR_AUTO: u16 = 2;
/// In a dump: the [bits](Attr::bit) of options that were given; the rest are derived. Ignored in
/// a request, so that a dump can be sent back.
pub const ATTR_GIVEN: u16 = 3;

/// The size of `struct nlattr`, and the alignment of attributes.
const HEADER: usize = 4;

/// What `tc qdisc add` or `change` asks for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Request {
    /// The options named with a value.
    pub values: Values,
    /// The [bits](Attr::bit) of options that go back to their defaults.
    pub auto: u64,
}

/// Why a request makes no sense, whatever the link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Invalid {
    /// The bytes are not a row of attributes.
    Malformed,
    /// This qdisc has no attribute of this number.
    Unknown(u16),
    /// The attribute of this number does not hold a `u64`.
    Length(u16),
    /// The option, or its rival, comes twice.
    Repeated(Attr),
    /// The value is outside the option's limits.
    Range(Attr),
}

impl Request {
    /// Reads the payload of `TCA_OPTIONS`.
    pub fn decode(kind: &Kind, mut bytes: &[u8]) -> Result<Self, Invalid> {
        let mut request = Self::default();
        while !bytes.is_empty() {
            let &[l0, l1, t0, t1] = bytes.first_chunk().ok_or(Invalid::Malformed)?;
            let len = usize::from(u16::from_ne_bytes([l0, l1]));
            let payload = bytes.get(HEADER..len).ok_or(Invalid::Malformed)?;
            request.take(kind, u16::from_ne_bytes([t0, t1]), payload)?;
            let next = len.checked_next_multiple_of(HEADER);
            bytes = next.and_then(|next| bytes.get(next..)).unwrap_or(&[]);
        }
        Ok(request)
    }

    fn take(&mut self, kind: &Kind, number: u16, payload: &[u8]) -> Result<(), Invalid> {
        let value = payload.try_into().map(u64::from_ne_bytes);
        let value = value.map_err(|_| Invalid::Length(number));
        match number {
            ATTR_PAD | ATTR_GIVEN => {}
            ATTR_AUTO => self.auto |= value?,
            _ => {
                let attr = kind.options().find(|&attr| attr as u16 == number);
                let (attr, value) = (attr.ok_or(Invalid::Unknown(number))?, value?);
                if self.values.present() & Self::with_rival(attr) != 0 {
                    return Err(Invalid::Repeated(attr));
                }
                if !attr.admits(value) {
                    return Err(Invalid::Range(attr));
                }
                self.values.set(attr, value);
            }
        }
        Ok(())
    }

    fn with_rival(attr: Attr) -> u64 {
        attr.bit() | attr.rival().map_or(0, Attr::bit)
    }

    /// The attributes to nest in `TCA_OPTIONS`: each one's number and value.
    pub fn attributes(&self) -> impl Iterator<Item = (u16, u64)> + '_ {
        let auto = (self.auto != 0).then_some((ATTR_AUTO, self.auto));
        let values = self.values.iter().map(|(attr, value)| (attr as u16, value));
        auto.into_iter().chain(values)
    }

    /// Changes the options that this request names, and keeps the rest.
    pub fn apply_to(&self, given: &mut Values) {
        for &attr in Attr::ALL {
            if self.auto & Self::with_rival(attr) != 0 {
                given.remove(attr);
            }
        }
        for (attr, value) in self.values.iter() {
            if attr != Attr::LeastDelay {
                given.set(attr, value);
            }
        }
    }
}

impl fmt::Display for Invalid {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let count = |number: u16| Shown(Type::Count, number.into());
        match *self {
            Invalid::Malformed => f.write_str("options are not a row of netlink attributes"),
            Invalid::Unknown(number) => {
                write!(f, "attribute {} is unknown to this qdisc", count(number))
            }
            Invalid::Length(number) => write!(f, "attribute {} must hold 8 bytes", count(number)),
            Invalid::Repeated(attr) => write!(f, "{} is given twice", attr.name()),
            Invalid::Range(attr) => {
                let spec = attr.spec();
                write!(f, "{} must be ", spec.name)?;
                match (spec.range, spec.value) {
                    (Some((least, most)), value) => {
                        let (least, most) = (Shown(value, least as u64), Shown(value, most as u64));
                        write!(f, "from {least} to {most}")
                    }
                    (None, Type::Choice(words) | Type::Switch(words)) => {
                        f.write_str("one of:")?;
                        words.iter().try_for_each(|word| write!(f, " {word}"))
                    }
                    (None, Type::Dscp) => f.write_str("a DSCP from 0 to 63"),
                    (None, _) => f.write_str("at most 32 bits wide"),
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    extern crate std;
    use super::*;
    use crate::kind::ADQ;
    use std::{string::ToString, vec::Vec};

    fn attribute(number: u16, payload: &[u8]) -> Vec<u8> {
        let len = (HEADER + payload.len()) as u16;
        let mut bytes = [&len.to_ne_bytes(), &number.to_ne_bytes(), payload].concat();
        bytes.resize(bytes.len().next_multiple_of(HEADER), 0);
        bytes
    }

    fn option(attr: Attr, value: u64) -> Vec<u8> {
        attribute(attr as u16, &value.to_ne_bytes())
    }

    #[test]
    fn a_request_survives_netlink() {
        let request = Request {
            values: Values::from_iter([(Attr::Delay, 5000), (Attr::Overhead, -4i64 as u64)]),
            auto: Attr::Burst.bit(),
        };
        let bytes: Vec<u8> = request
            .attributes()
            .flat_map(|(number, value)| attribute(number, &value.to_ne_bytes()))
            .collect();
        assert_eq!(Request::decode(&ADQ, &bytes), Ok(request));
    }

    #[test]
    fn each_fault_is_named() {
        let both = [option(Attr::Rate, 1000), option(Attr::RatePercent, 1)].concat();
        for (bytes, message) in [
            (&[1, 0][..], "options are not a row of netlink attributes"),
            (&[0; 4], "options are not a row of netlink attributes"),
            (
                &option(Attr::Delay, 1)[..9],
                "options are not a row of netlink attributes",
            ),
            (
                &option(Attr::Quantum, 1),
                "attribute 24 is unknown to this qdisc",
            ),
            (&attribute(13, &[0; 4]), "attribute 13 must hold 8 bytes"),
            (&both, "rate is given twice"),
            (
                &option(Attr::Share, 15_000),
                "share must be from 0% to 100%",
            ),
            (
                &option(Attr::Bandwidth, u64::MAX),
                "bandwidth must be from 8Kbit to 4Tbit",
            ),
            (
                &option(Attr::Scheduler, 2),
                "scheduler must be one of: joint scf",
            ),
        ] {
            assert_eq!(
                Request::decode(&ADQ, bytes).unwrap_err().to_string(),
                message
            );
        }
    }

    #[test]
    fn a_change_keeps_what_it_does_not_name() {
        let mut given =
            Values::from_iter([(Attr::RatePercent, 10), (Attr::Delay, 7), (Attr::Mpu, 64)]);
        let request = Request {
            values: Values::from_iter([(Attr::Rate, 500), (Attr::LeastDelay, 3)]),
            auto: Attr::Mpu.bit(),
        };
        request.apply_to(&mut given);
        assert_eq!(
            given,
            Values::from_iter([(Attr::Rate, 500), (Attr::Delay, 7)])
        );
    }
}
