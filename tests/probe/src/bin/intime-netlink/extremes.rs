// SPDX-License-Identifier: GPL-2.0

//! Changes to random options, at and beyond their limits.

use crate::root::{attribute, Root, Verb};
use crate::Result;
use fastrand::Rng;
use intime_uapi::{Attr, ATTR_AUTO};
use serde_json::{json, Value};
use std::time::Duration;

/// Long enough for a few packets to meet each setting.
const PAUSE: Duration = Duration::from_millis(2);

fn value(attr: Attr, random: &mut Rng) -> u64 {
    let (least, most) = attr.spec().range.unwrap_or((0, 1));
    let choice = match random.u8(..16) {
        0 => [least - 1, most + 1, i64::MAX, i64::MIN, -1][random.usize(..5)],
        1 => random.i64(..),
        2..7 => least,
        7..12 => most,
        _ => least + (random.i64(0..=most - least) >> random.u32(..32)),
    };
    choice as u64
}

/// Each request must be accepted, or else be refused with a cause and change nothing.
pub fn run(root: &Root, count: u32, seed: u64) -> Result<Value> {
    let mut random = Rng::with_seed(seed);
    let mut refused = 0;
    for _ in 0..count {
        let mut options = attribute(ATTR_AUTO, &(random.u64(..) & random.u64(..)).to_ne_bytes());
        for attr in intime_uapi::Kind::named(&root.kind)
            .ok_or("no such qdisc")?
            .options()
        {
            if random.u8(..5) == 0 {
                options.extend(attribute(
                    attr as u16,
                    &value(attr, &mut random).to_ne_bytes(),
                ));
            }
        }
        let before = root.settings()?;
        root.send(&root.request(Verb::Change, Some(&options)))?;
        match root.answer()? {
            Ok(()) => std::thread::sleep(PAUSE),
            Err(error) if error.message.is_empty() || root.settings()? != before => {
                return Err(
                    format!("{options:02x?} gave no cause, or changed it: {error:?}").into(),
                );
            }
            Err(_) => refused += 1,
        }
    }
    Ok(json!({ "accepted": count - refused, "refused": refused }))
}
