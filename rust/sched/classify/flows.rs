// SPDX-License-Identifier: GPL-2.0

//! The table of real-time flows, and of those that may turn out to be calls.
//!
//! It knows who a flow is, and whether it is a call. Its user keeps a state of its own in each entry.

use super::detect::Evidence;
use super::ports::Ports;
use crate::storage::table::{Slot, Table};
use crate::wire::signs::Sign;
use crate::wire::transport::{self, Headers};
use crate::wire::Parsed;
use crate::{Home, Host, Nanos, OutOfMemory, Packet};
use core::net::IpAddr;
use intime_uapi::flows::{Flow as Record, Why};

/// A real-time flow that has sent this many packets, over half a second of voice, is running. It
/// keeps its entry until it has been silent for [`SILENCE`].
const RUNNING: u8 = 32;
/// Each packet short of that keeps the entry for the time between two packets of voice. More flows than
/// entries then do not keep putting each other out.
const SENIORITY: Nanos = Nanos::from_millis(20);
/// Longer than a muted call goes without a report, and than a census remembers it.
pub(super) const SILENCE: Nanos = Nanos::from_millis(3_000);
/// How long a flow that may be a call keeps its entry from noise, to show a second packet. No codec
/// leaves more between two.
const SECOND_PACKET: Nanos = Nanos::from_millis(100);
/// Conntrack has no entry for a flow from outside until a packet of it has left us. So a flow's
/// host is looked for again each time that its packets have doubled, and then at one in this many.
const REVIEW_PACKETS: u32 = 256;

/// What a table's user keeps for each flow.
pub(crate) trait State: Default {
    /// Whether the entry must stay, as it must while packets point to it.
    fn is_pinned(&self) -> bool;
}

/// What is remembered of one flow.
#[derive(Default)]
pub(crate) struct Flow<S> {
    /// When a packet of it was last sorted.
    pub(crate) seen: Nanos,
    pub(crate) evidence: Evidence,
    /// The hash of its host, once it has been real-time.
    pub(crate) host: u32,
    /// Its real-time packets, up to [`RUNNING`].
    packets: u8,
    /// Whether its packets go to best effort for now, or may still be waiting there.
    pub(crate) relegated: bool,
    /// Why it last was real-time.
    pub(crate) why: Why,
    /// Whether it is sent to a multicast group.
    pub(crate) is_multicast: bool,
    pub(crate) state: S,
}

/// What a packet has shown of its flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Finding {
    NoCall,
    /// It has just turned out to be a call.
    Found,
    Call,
    /// It is no call any more.
    Lapsed,
}

impl Finding {
    /// What it is for a flow to have been a call or not, and now to be one or not.
    #[inline]
    pub(crate) fn between(was_call: bool, is_call: bool) -> Self {
        match (was_call, is_call) {
            (false, false) => Self::NoCall,
            (true, false) => Self::Lapsed,
            (false, true) => Self::Found,
            (true, true) => Self::Call,
        }
    }
}

impl<S: State> Flow<S> {
    /// Whether it is a call, by its signs or by its conduct.
    #[inline]
    pub(crate) fn is_call(&self) -> bool {
        self.evidence.is_call() || self.why == Why::Conduct
    }

    /// Weighs its next packet. If it is to `presume`, plain RTP is a call from its first packet,
    /// which the second could otherwise overtake.
    #[inline]
    pub(crate) fn weigh(&mut self, sign: Sign, presume: bool, now: Nanos) -> Finding {
        let was_call = self.evidence.is_call();
        self.evidence.weigh(sign, now);
        if presume && sign.is_usual_rtp() {
            self.evidence.presume(now);
        }
        Finding::between(was_call, self.evidence.is_call())
    }

    /// Records a real-time packet, and learns the flow's host if `home` says where that is. Says whether it is
    /// time to [`locate`](Flow::locate) that again: see [`REVIEW_PACKETS`].
    #[inline]
    pub(crate) fn record<P: Packet>(
        &mut self,
        record: &mut Record,
        slot: Slot,
        why: Why,
        packet: &mut P,
        headers: &impl Headers<P>,
        home: Option<Home>,
    ) -> bool {
        if self.packets == 0 {
            *record = Record::default();
        }
        if self.packets == 0 || slot == Slot::COMMON {
            self.locate(record, slot, packet, headers, home);
        }
        self.packets = self.packets.saturating_add(1);
        (self.why, record.why) = (why, why);
        record.packets = record.packets.wrapping_add(1);
        record.bytes = record.bytes.wrapping_add(packet.length().0);
        record.packets.is_power_of_two() || record.packets % REVIEW_PACKETS == 0
    }

    /// Looks for the flow's host and its ends, by one of its packets.
    #[cold]
    pub(crate) fn locate<P: Packet>(
        &mut self,
        record: &mut Record,
        slot: Slot,
        packet: &mut P,
        headers: &impl Headers<P>,
        home: Option<Home>,
    ) {
        self.host = home.map_or(0, |home| packet.host_hash(home));
        if slot != Slot::COMMON {
            name(record, packet, headers);
            self.is_multicast = matches!(record.ends.sockets(), [_, to] if to.ip().is_multicast());
        }
    }

    #[inline]
    fn is_idle(&self, now: Nanos) -> bool {
        now - self.seen > SECOND_PACKET && self.worth(now).is_some()
    }

    /// Since when its entry could give way to a new flow's, if it can.
    #[inline]
    fn worth(&self, now: Nanos) -> Option<Nanos> {
        let running = self.packets >= RUNNING && now - self.seen < SILENCE;
        let pinned = running || self.state.is_pinned();
        Some(self.seen + SENIORITY.times(self.packets.into()))
            .filter(|&until| !pinned && until < now)
    }
}

/// Gives a record its flow's ends, with the host at home under its own address.
fn name<P: Packet>(record: &mut Record, packet: &mut P, headers: &impl Headers<P>) -> Option<()> {
    let (bytes, ip) = headers.open(packet)?;
    record.ends = transport::ends(bytes, ip)?;
    for (address, side) in (record.ends.addresses.iter_mut()).zip([Home::Source, Home::Destination])
    {
        match packet.host_address(side)? {
            IpAddr::V4(own) => *address = own.to_ipv6_mapped().octets(),
            IpAddr::V6(own) => *address = own.octets(),
        }
    }
    Some(())
}

/// The table.
pub(crate) struct FlowTable<H: Host, S> {
    flows: Table<H, Flow<S>>,
    /// For each slot, what an operator is shown. It holds nothing of any payload.
    records: H::Array<Record>,
    ports: Ports<H>,
}

impl<H: Host, S: State> FlowTable<H, S> {
    /// A table of `len` entries, a multiple of eight.
    pub(crate) fn new(len: u16) -> Result<Self, OutOfMemory> {
        Ok(Self {
            flows: Table::new(len)?,
            records: H::array(len.into(), Record::default)?,
            ports: Ports::new()?,
        })
    }

    /// The entry that a flow has.
    #[inline]
    pub(crate) fn find(&self, hash: u32) -> Option<Slot> {
        self.flows.find(hash)
    }

    /// Whether the flow with this hash is a call.
    pub(crate) fn is_call(&self, hash: u32) -> bool {
        (self.find(hash).and_then(|slot| self.flows.get(slot))).is_some_and(Flow::is_call)
    }

    /// The entry of a real-time packet's flow, and whether that is new. There is none if running
    /// flows hold all that it could have.
    #[inline]
    pub(crate) fn enter(&mut self, hash: u32, now: Nanos) -> Option<(Slot, bool)> {
        match self.flows.find(hash) {
            Some(slot) => Some((slot, false)),
            None => Some((self.insert(hash, now)?, true)),
        }
    }

    /// The same for a packet that is real-time only if its flow is a call. One that looks like
    /// nothing makes no entry, and one that may be noise displaces no flow that is sending.
    #[inline]
    pub(crate) fn suspect(
        &mut self,
        parsed: &Parsed,
        hash: impl FnOnce() -> u32,
        now: Nanos,
    ) -> Option<(Slot, bool)> {
        let ports = parsed.ports?;
        if parsed.sign == Sign::None && !self.ports.may_be_call(ports, now) {
            return None;
        }
        let hash = hash();
        let slot = match (self.flows.find(hash), parsed.sign) {
            (Some(slot), _) => return Some((slot, false)),
            (None, Sign::None) => None,
            (None, sign) if sign.may_be_chance() => {
                self.flows.try_insert(hash, |flow| flow.is_idle(now))
            }
            (None, _) => self.insert(hash, now),
        };
        Some((slot?, true))
    }

    #[cold]
    fn insert(&mut self, hash: u32, now: Nanos) -> Option<Slot> {
        self.flows.insert(hash, |flow| flow.worth(now))
    }

    /// Notes that a packet is of a call, so that [`FlowTable::suspect`] looks up the others too.
    #[inline]
    pub(crate) fn note_call(&mut self, parsed: &Parsed, now: Nanos) {
        if let Some(ports) = parsed.ports {
            self.ports.note(ports, now);
        }
    }

    /// A flow's entry, and its record.
    #[inline]
    pub(crate) fn get_mut(&mut self, slot: Slot) -> Option<(&mut Flow<S>, &mut Record)> {
        Some((
            self.flows.get_mut(slot)?,
            self.records.get_mut(slot.index())?,
        ))
    }

    /// A flow's entry.
    #[inline]
    pub(crate) fn flow(&mut self, slot: Slot) -> Option<&mut Flow<S>> {
        self.flows.get_mut(slot)
    }

    /// The records of the flows that have lately been real-time.
    pub(crate) fn records(&self, now: Nanos) -> impl Iterator<Item = &Record> {
        let flows = self.flows.entries().iter().zip(self.records.iter());
        let live = move |(flow, record): &(&Flow<S>, &Record)| {
            let is_so = record.why != Why::Signs || flow.evidence.is_call();
            flow.packets != 0 && !flow.relegated && is_so && now - flow.seen < SILENCE
        };
        flows.filter(live).map(|(_, record)| record)
    }
}
