// SPDX-License-Identifier: GPL-2.0

//! A running cake's options, read back from its dump.

use crate::netlink::{find, word, Object, TCA_STAB};
use intime_uapi::{text::Shown, Type};

const TCA_CAKE_BASE_RATE64: u16 = 2;
const TCA_CAKE_DIFFSERV_MODE: u16 = 3;
const TCA_CAKE_ATM: u16 = 4;
const TCA_CAKE_FLOW_MODE: u16 = 5;
const TCA_CAKE_OVERHEAD: u16 = 6;
const TCA_CAKE_RTT: u16 = 7;
const TCA_CAKE_AUTORATE: u16 = 9;
const TCA_CAKE_MEMORY: u16 = 10;
const TCA_CAKE_RAW: u16 = 12;
const TCA_CAKE_WASH: u16 = 13;
const TCA_CAKE_MPU: u16 = 14;
const TCA_CAKE_ACK_FILTER: u16 = 16;
const TCA_CAKE_SPLIT_GSO: u16 = 17;
const TCA_CAKE_FWMARK: u16 = 18;

/// The word for each value of an option. cake's default has none, so that `adq` keeps its own.
#[rustfmt::skip]
const CHOICES: [(u16, &[&str]); 7] = [
    (TCA_CAKE_ATM, &["", "atm", "ptm"]),
    (TCA_CAKE_DIFFSERV_MODE, &["", "diffserv4", "diffserv8", "besteffort", "precedence"]),
    (TCA_CAKE_FLOW_MODE,
     &["flowblind", "srchost", "dsthost", "hosts", "flows", "dual-srchost", "dual-dsthost", ""]),
    (TCA_CAKE_ACK_FILTER, &["", "ack-filter", "ack-filter-aggressive"]),
    (TCA_CAKE_WASH, &["", "wash"]),
    (TCA_CAKE_SPLIT_GSO, &["no-split-gso", ""]),
    (TCA_CAKE_AUTORATE, &["", "autorate-ingress"]),
];

/// cake's default `rtt`, in microseconds.
const USUAL_RTT: u32 = 100_000;

const TCA_STAB_BASE: u16 = 1;
const LINKLAYER_ATM: u32 = 2;

/// The options of a cake that has a rate, on a link whose `header` has so many bytes.
pub fn options(qdisc: &Object, header: u64) -> Option<String> {
    let is_cake = ["cake", "cake_mq"].contains(&&qdisc.kind[..]);
    let dump = qdisc.options().filter(|_| is_cake)?;
    let rate = u64::from_ne_bytes(*find(dump, TCA_CAKE_BASE_RATE64)?.first_chunk()?);
    if rate == 0 {
        return None;
    }
    let number = |attr| find(dump, attr).map_or(0, |bytes| word(bytes, 0));
    let mut words = vec![format!("bandwidth {}", Shown(Type::Rate, rate))];

    let (mut overhead, mut mpu) = (number(TCA_CAKE_OVERHEAD) as i32, number(TCA_CAKE_MPU));
    if find(dump, TCA_CAKE_RAW).is_none() {
        words.push(format!("overhead {overhead}"));
    } else {
        // A raw cake goes by the length that Linux reports, with the link's header and whatever a
        // `struct tc_sizespec` adds.
        if let Some(sizes) = find(&qdisc.attrs, TCA_STAB).and_then(|t| find(t, TCA_STAB_BASE)) {
            overhead = overhead.saturating_add(word(sizes, 1) as i32);
            mpu = mpu.max(word(sizes, 3));
            words.extend((word(sizes, 2) == LINKLAYER_ATM).then(|| "atm".into()));
        }
        let whole = i64::from(overhead) + header as i64;
        words.extend((overhead != 0).then(|| format!("overhead {whole}")));
    }
    words.extend((mpu != 0).then(|| format!("mpu {mpu}")));

    for (attr, choices) in CHOICES {
        let chosen = choices.get(number(attr) as usize);
        words.extend(
            chosen
                .filter(|word| !word.is_empty())
                .map(|&word| word.into()),
        );
    }
    for (name, attr, unit, usual) in [
        ("rtt", TCA_CAKE_RTT, Type::Time, USUAL_RTT),
        ("memlimit", TCA_CAKE_MEMORY, Type::Size, 0),
        ("fwmark", TCA_CAKE_FWMARK, Type::Mask, 0),
    ] {
        let value = Some(number(attr)).filter(|&value| value != usual);
        words.extend(value.map(|value| format!("{name} {}", Shown(unit, value.into()))));
    }
    Some(words.join(" "))
}
