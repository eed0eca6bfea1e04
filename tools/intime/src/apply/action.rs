// SPDX-License-Identifier: GPL-2.0

//! What a filter does with the packets that it matches, read from its dump.

use super::classifier::{actions_attribute, TCA_ACT_KIND, TCA_ACT_OPTIONS};
use super::classifier::{TCA_EGRESS_REDIR, TC_ACT_UNSPEC};
use crate::netlink::{find, word, Object};
use intime_words::dump::attributes;

const TCA_U32_LINK: u16 = 3;
const TCA_U32_SEL: u16 = 5;

const TC_ACT_SHOT: i32 = 2;
const TC_ACT_PIPE: i32 = 3;
const TCA_INGRESS_REDIR: u32 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// It goes on to the next filter.
    Continues,
    Dropped,
    /// It goes to the link of this index, which is 0 if that has been deleted.
    Redirected(u32),
    /// It may pass no further filter.
    Taken,
}

/// The kind and options of each of a filter's actions, in order.
fn actions(filter: &Object) -> impl Iterator<Item = (&[u8], &[u8])> {
    let number = actions_attribute(&filter.kind);
    let list = filter.options().and_then(|options| find(options, number));
    attributes(list.unwrap_or(&[])).filter_map(|(_, action)| {
        let kind = find(action, TCA_ACT_KIND)?.strip_suffix(b"\0")?;
        Some((kind, find(action, TCA_ACT_OPTIONS)?))
    })
}

/// The fate that an action gives, unless it leaves that to the next one.
fn verdict(kind: &[u8], options: &[u8]) -> Option<Fate> {
    // The attribute that begins with `tc_gen`.
    let number = match kind {
        b"connmark" | b"csum" | b"ct" | b"nat" => 1,
        b"gact" | b"mirred" | b"pedit" | b"sample" | b"skbedit" | b"skbmod" | b"vlan" => 2,
        b"ctinfo" => 3,
        _ => return Some(Fate::Taken),
    };
    let parameters = find(options, number).unwrap_or(&[]);
    if kind == b"mirred" && [TCA_EGRESS_REDIR, TCA_INGRESS_REDIR].contains(&word(parameters, 5)) {
        return Some(Fate::Redirected(word(parameters, 6)));
    }
    match word(parameters, 2) as i32 {
        TC_ACT_PIPE => None,
        TC_ACT_UNSPEC => Some(Fate::Continues),
        TC_ACT_SHOT => Some(Fate::Dropped),
        _ => Some(Fate::Taken),
    }
}

pub fn fate(filter: &Object) -> Fate {
    let has = |number| filter.options().and_then(|o| find(o, number)).is_some();
    // u32 lists its tables, and the links between them, as filters.
    if filter.kind == "u32" && (has(TCA_U32_LINK) || !has(TCA_U32_SEL)) {
        return Fate::Continues;
    }
    let mut verdicts = actions(filter).filter_map(|(kind, options)| verdict(kind, options));
    verdicts.next().unwrap_or(Fate::Taken)
}

/// Whether it sends packets, or copies of them, to the link of this index.
pub fn leads_to(filter: &Object, link: u32) -> bool {
    let mut mirrors = actions(filter).filter(|action| action.0 == b"mirred");
    mirrors.any(|(_, options)| word(find(options, 2).unwrap_or(&[]), 6) == link)
}
