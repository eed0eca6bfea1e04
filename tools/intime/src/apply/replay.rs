// SPDX-License-Identifier: GPL-2.0

//! From what the kernel dumped of a qdisc, class or filter to the requests that make it again.
//!
//! Most dumps will do as they are. Some hold reports that a request may not, and some lack a table
//! that a request must have.

use crate::netlink::{find, row, word, Object, Part};
use crate::netlink::{TCA_CHAIN, TCA_KIND, TCA_OPTIONS, TCA_STAB};
use crate::Result;
use intime_uapi::{Kind, Request};
use intime_words::dump::{attributes, Options};
use intime_words::reservation::Terms;
use netlink_packet_core::NLA_F_NESTED;

const TCA_CAKE_NAT: u16 = 11;
const TCA_HTB_INIT: u16 = 2;
const TCA_TAPRIO_ADMIN_SCHED: u16 = 7;
const TCA_U32_HASH: u16 = 2;

/// red, choke and gred number the first two alike.
const TCA_RED_PARMS: u16 = 1;
const TCA_RED_STAB: u16 = 2;
const TCA_RED_FLAGS: u16 = 4;
const TCA_GRED_DPS: u16 = 3;
const TCA_GRED_MAX_P: u16 = 4;
const TCA_GRED_LIMIT: u16 = 5;
const TCA_GRED_VQ_LIST: u16 = 6;
const TCA_GRED_VQ_DP: u16 = 2;
const TCA_GRED_VQ_FLAGS: u16 = 12;
/// Where `struct tc_red_qopt` has its flags, and the size of `struct tc_gred_qopt`.
const RED_FLAGS_AT: usize = 15;
const GRED_QUEUE: usize = 52;

/// Where `struct tc_mqprio_qopt` says whether it is offloaded, and its size with padding.
const MQPRIO_HW_AT: usize = 17;
const MQPRIO_SIZE: usize = 84;
/// Words of `struct tc_sfq_qopt`.
const SFQ_LIMIT: usize = 2;
const SFQ_FLOWS: usize = 4;

const TCA_STAB_BASE: u16 = 1;
const TCA_STAB_DATA: u16 = 2;
const LINKLAYER_ATM: u32 = 2;
const PLUG_RELEASE_INDEFINITE: u32 = 2;

/// `skip_hw` and `skip_sw`. A filter's other flags are reports, which it refuses as requests.
const REQUEST_FLAGS: u32 = 3;
/// u32 numbers the table that it makes for each preference from here up.
pub const U32_OWN_TABLES: u32 = 0x8000_0000;
pub const U32_NODE: u32 = 0xfff;

/// The request that makes `object`, and then any that change it into what it was.
pub fn requests(part: Part, object: &Object) -> Result<Vec<Object>> {
    let options = match (part, &object.kind[..], object.options()) {
        (Part::Qdisc, "plug", _) => {
            let release = [PLUG_RELEASE_INDEFINITE, 0].map(u32::to_ne_bytes);
            vec![None, Some(release.concat())]
        }
        (_, _, None) => vec![None],
        (Part::Qdisc, "gred", Some(dump)) => gred(dump)?.into_iter().map(Some).collect(),
        (Part::Class, "adq", Some(dump)) => {
            let terms = Terms::decode(dump).ok_or("its dump is not that of a reservation")?;
            vec![Some(numbers(&terms.asked.request())?)]
        }
        (_, kind, Some(dump)) => vec![Some(options(kind, dump)?)],
    };
    options.into_iter().map(|o| request(object, o)).collect()
}

/// What of `object` no request can bring back, because it is in no dump.
pub fn loss(object: &Object) -> Option<&'static str> {
    // The jitter in `struct tc_netem_qopt`.
    let has_jitter = || object.options().is_some_and(|dump| word(dump, 5) != 0);
    match &object.kind[..] {
        "plug" => Some("its limit, and whether it was holding packets; it now lets them pass"),
        "netem" if has_jitter() => Some("the distribution of its jitter, if it had one"),
        _ => None,
    }
}

/// The object with these options, and without what only a dump holds.
pub fn request(object: &Object, options: Option<Vec<u8>>) -> Result<Object> {
    let kept = [TCA_KIND, TCA_CHAIN].into_iter();
    let kept = kept.filter_map(|number| Some((number, find(&object.attrs, number)?.to_vec())));
    let sizes = find(&object.attrs, TCA_STAB).and_then(|stab| find(stab, TCA_STAB_BASE));
    let sizes = sizes.map(size_table).transpose()?;
    // The newer qdiscs insist on the flag, and the older ones ignore it.
    let nested = [(TCA_STAB, sizes), (TCA_OPTIONS, options)].into_iter();
    let nested = nested.filter_map(|(number, bytes)| Some((number | NLA_F_NESTED, bytes?)));
    Ok(Object {
        attrs: row(kept.chain(nested))?,
        ..object.clone()
    })
}

fn numbers(request: &Request) -> Result<Vec<u8>> {
    let attrs = request.attributes();
    row(attrs.map(|(number, value)| (number, value.to_ne_bytes().to_vec())))
}

fn options(kind: &str, dump: &[u8]) -> Result<Vec<u8>> {
    if let Some(kind) = Kind::named(kind) {
        let values = Options::decode(kind, dump).given_values();
        let all = kind.options().fold(0, |bits, attr| bits | attr.bit());
        let auto = all & !values.present();
        return numbers(&Request { values, auto });
    }
    match kind {
        "cake" | "cake_mq" | "htb" | "flower" | "matchall" | "u32" => without_reports(kind, dump),
        "choke" | "red" => {
            let mut parameters = find(dump, TCA_RED_PARMS).unwrap_or(&[]).to_vec();
            // red dumps its flags in two places, and takes them in only one.
            if let (Some(flags), Some(_)) =
                (parameters.get_mut(RED_FLAGS_AT), find(dump, TCA_RED_FLAGS))
            {
                *flags = 0;
            }
            let rest = attributes(dump).filter(|attr| attr.0 != TCA_RED_PARMS);
            let rest = rest.map(|(number, payload)| (number, payload.to_vec()));
            row(rest.chain([(TCA_RED_PARMS, parameters), idle_damping()]))
        }
        // A limit that is given lowers the number of flows to itself, so this one was not given.
        "sfq" if word(dump, SFQ_FLOWS) > word(dump, SFQ_LIMIT) => {
            let (before, after) = (&dump[..4 * SFQ_LIMIT], &dump[4 * SFQ_LIMIT + 4..]);
            Ok([before, &[0; 4], after].concat())
        }
        // In software it takes none of the attributes that it dumps.
        "mqprio" if dump.get(MQPRIO_HW_AT) == Some(&0) => {
            Ok(dump.iter().copied().take(MQPRIO_SIZE).collect())
        }
        // A schedule that has yet to begin is dumped apart. Of two like attributes, the last counts.
        "taprio" => Ok([dump, find(dump, TCA_TAPRIO_ADMIN_SCHED).unwrap_or(&[])].concat()),
        _ => Ok(dump.to_vec()),
    }
}

fn without_reports(kind: &str, dump: &[u8]) -> Result<Vec<u8>> {
    let with_first = |payload: &[u8], first: u32| {
        [&first.to_ne_bytes(), payload.get(4..).unwrap_or(&[])].concat()
    };
    row(attributes(dump).filter_map(|(number, payload)| {
        let first = word(payload, 0);
        let payload = match (kind, number) {
            // Without conntrack, cake refuses even `nonat`, which is its default.
            ("cake" | "cake_mq", TCA_CAKE_NAT) if first == 0 => return None,
            // htb reports its major and minor version, and asks for the major one.
            ("htb", TCA_HTB_INIT) => with_first(payload, first >> 16),
            ("flower", 22) | ("matchall", 3) | ("u32", 11) => {
                with_first(payload, first & REQUEST_FLAGS)
            }
            ("u32", TCA_U32_HASH) if first >= U32_OWN_TABLES => return None,
            _ => payload.to_vec(),
        };
        Some((number, payload))
    }))
}

/// RED's table of how often its average is halved in each length of idle time. `tc` makes it a line
/// that reaches 31 between entries 256 and 512, and the time of an entry is dumped. So the middle
/// slope is within a factor of 1.42 of the one that was there.
fn idle_damping() -> (u16, Vec<u8>) {
    let line = (0..255u32).map(|entry| (entry * 31 / 362) as u8);
    (TCA_RED_STAB, line.chain([31]).collect())
}

/// gred takes its table first, and then one virtual queue at a time.
fn gred(dump: &[u8]) -> Result<Vec<Vec<u8>>> {
    let get = |number| find(dump, number).unwrap_or(&[]);
    let copy = |number| (number, get(number).to_vec());
    let mut requests = vec![row([TCA_GRED_DPS, TCA_GRED_LIMIT].map(copy))?];
    for (number, entry) in attributes(get(TCA_GRED_VQ_LIST)) {
        let field = |number| (number, find(entry, number).unwrap_or(&[]).to_vec());
        let index = word(&field(TCA_GRED_VQ_DP).1, 0) as usize;
        let parameters = get(TCA_RED_PARMS).chunks(GRED_QUEUE).nth(index);
        let probability = word(get(TCA_GRED_MAX_P), index).to_ne_bytes();
        let flags = row([TCA_GRED_VQ_DP, TCA_GRED_VQ_FLAGS].map(field))?;
        requests.push(row([
            (TCA_RED_PARMS, parameters.unwrap_or(&[]).to_vec()),
            idle_damping(),
            (TCA_GRED_MAX_P, probability.to_vec()),
            (TCA_GRED_VQ_LIST, row([(number, flags)])?),
        ])?);
    }
    Ok(requests)
}

/// A size table, from the `struct tc_sizespec` that says how it was made.
fn size_table(base: &[u8]) -> Result<Vec<u8>> {
    let [cell_log, size_log] = [0, 1].map(|at| base.get(at).map_or(0, |&log| log.min(31)));
    let [linklayer, mpu, entries] = [2, 3, 5].map(|index| word(base, index));
    let sizes = (1..=u64::from(entries)).flat_map(|cells| {
        let size = match (cells << cell_log).max(mpu.into()) {
            size if linklayer == LINKLAYER_ATM => size.div_ceil(48) * 53,
            size => size,
        };
        ((size >> size_log) as u16).to_ne_bytes()
    });
    let data = (entries > 0).then(|| (TCA_STAB_DATA, sizes.collect()));
    row([(TCA_STAB_BASE, base.to_vec())].into_iter().chain(data))
}
