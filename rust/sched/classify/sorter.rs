// SPDX-License-Identifier: GPL-2.0

//! The table of real-time flows, and the classes that only a flow's past can give: an unmarked call
//! is real-time, and bulk TCP is not, however it is marked.

use super::detect::Evidence;
use super::pictures::{Part, Pictures, VIDEO_PACKET};
use super::ports::Ports;
use crate::adq::gate::Pass;
use crate::meter::fair::FlowAccount;
use crate::meter::light::Weight;
use crate::meter::reservation::Index;
use crate::storage::table::{Slot, Table};
use crate::wire::signs::{Rtp, Sign};
use crate::wire::transport::{self, Headers, Transport, TCP};
use crate::{Bytes, Class, Home, Host, Nanos, OutOfMemory, Packet};
use core::net::IpAddr;
use intime_uapi::flows::{Flow as Record, Why};

/// How many flows are remembered. Any more share one entry.
const FLOWS: u16 = 768;
/// A real-time flow that has sent this many packets is running, and keeps its entry until it has
/// been silent for [`SILENCE`]. Each packet short of that makes it seem [`SENIORITY`] more recent.
const RUNNING: u8 = 32;
const SENIORITY: Nanos = Nanos::from_millis(20);
const SILENCE: Nanos = Nanos::from_millis(3_000);
/// How long a flow that may be a call keeps its entry from noise, to show a second packet.
const SECOND_PACKET: Nanos = Nanos::from_millis(100);
/// A TCP packet of this length is no keystroke.
const BULK_PACKET: Bytes = Bytes(600);
/// After a pause of this length, best effort holds no packet of a flow that could be overtaken.
const BULK_PAUSE: Nanos = Nanos::from_millis(1_000);

/// The class that a packet asks for, and who says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Asked {
    /// The class.
    pub class: Class,
    /// Whether a filter, a priority or a firewall mark named it, rather than a code point.
    pub by_rule: bool,
    /// Whether best effort goes to a grafted qdisc.
    pub grafted: bool,
    pub(crate) reservation: Option<Index>,
}

/// An arriving packet's class before metering, and what was learnt on the way to it.
#[derive(Clone, Copy, Debug)]
pub struct Sorted {
    pub(crate) class: Class,
    pub(crate) why: Why,
    pub(crate) slot: Option<Slot>,
    /// Whether [`Sorter::sign`] is this packet's.
    pub(crate) has_sign: bool,
    pub(crate) news: News,
    pub(crate) is_tcp: bool,
    pub(crate) child_waiting: bool,
    pub(crate) reservation: Option<Index>,
}

/// What changed with a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum News {
    None,
    /// Its flow has turned out to be a call, and may still have packets in best effort.
    Found,
    /// Its flow is no call any more.
    Lapsed,
    /// It is marked, but it is bulk TCP.
    Bulk,
}

impl Sorted {
    /// A packet that keeps the class that it asked for.
    #[inline(always)]
    pub fn new(asked: Asked) -> Self {
        Self {
            class: asked.class,
            why: if asked.by_rule { Why::Rule } else { Why::Mark },
            slot: None,
            has_sign: false,
            news: News::None,
            is_tcp: false,
            child_waiting: false,
            reservation: asked.reservation,
        }
    }

    /// Its class.
    #[inline]
    pub fn class(&self) -> Class {
        self.class
    }

    /// Why it is real-time, if it is.
    #[inline]
    pub fn why(&self) -> Option<Why> {
        (self.class != Class::BestEffort).then_some(self.why)
    }

    /// Says that a grafted qdisc holds packets.
    #[inline]
    pub fn set_child_waiting(&mut self, waiting: bool) {
        self.child_waiting = waiting;
    }
}

/// What the stages remember of one flow.
#[derive(Default)]
pub(crate) struct Flow {
    /// When a packet of it was last sorted, and how long that was after the one before.
    pub(crate) seen: Nanos,
    pub(crate) gap: Nanos,
    pub(crate) evidence: Evidence,
    pub(crate) pictures: Pictures,
    pub(crate) weight: Weight,
    pub(crate) account: FlowAccount,
    /// The hash of its host, once it has been real-time.
    pub(crate) host: u32,
    /// Its packets in the two lanes that a light packet would overtake.
    pub(crate) queued: [u32; 2],
    /// How the picture that it last began was let in.
    pub(crate) pass: Pass,
    /// Its real-time packets, up to [`RUNNING`].
    packets: u8,
    /// Whether its packets go to best effort: it is bulk TCP, or not known to be a call.
    pub(crate) relegated: bool,
    /// Whether a reservation has let it send to the sure lane while it has unsure packets.
    pub(crate) overtakes: bool,
}

// With its record, the table stays within two powers of two: 128 kB and 64 kB.
const _: () = assert!(size_of::<Flow>() <= 168 && size_of::<Record>() <= 84);

impl Flow {
    /// Places its next packet among its pictures.
    #[inline]
    pub(crate) fn place(&mut self, rtp: Option<&Rtp>, wire: Bytes, now: Nanos) -> Part {
        let gap = core::mem::take(&mut self.gap);
        self.pictures
            .place(rtp, self.evidence.is_call(), wire, gap, now)
    }

    #[inline]
    fn is_idle(&self, now: Nanos) -> bool {
        now - self.seen > SECOND_PACKET && self.worth(now).is_some_and(|worth| worth < now)
    }

    #[inline]
    fn worth(&self, now: Nanos) -> Option<Nanos> {
        let running = self.packets >= RUNNING && now - self.seen < SILENCE;
        let pinned = running || self.queued != [0; 2];
        (!pinned).then(|| self.seen + SENIORITY.times(self.packets.into()))
    }
}

/// Which of its jobs the sorter does.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Jobs {
    /// Finding unmarked calls.
    pub(crate) detect: bool,
    /// Following every marked flow, and sending bulk TCP to best effort.
    pub(crate) follow: bool,
    /// Whether a flow's packets can be taken back out of the discipline's own best effort.
    pub(crate) can_recall: bool,
    /// Which address is the host, if hosts count.
    pub(crate) home: Option<Home>,
}

/// The sorter.
pub(crate) struct Sorter<H: Host> {
    pub(crate) jobs: Jobs,
    /// Whether any arrival is its business.
    has_jobs: bool,
    flows: Table<H, Flow>,
    /// For each slot, what an operator is shown. It holds nothing of any payload.
    records: H::Array<Record>,
    ports: Ports<H>,
    /// The sign that was last read. In a [`Sorted`], every packet would pay for copying it.
    pub(crate) sign: Sign,
}

impl<H: Host> Sorter<H> {
    #[inline(never)]
    pub(crate) fn new(jobs: Jobs) -> Result<Self, OutOfMemory> {
        Ok(Self {
            jobs,
            has_jobs: jobs.detect || jobs.follow,
            flows: Table::new(FLOWS)?,
            records: H::array(FLOWS.into(), Record::default)?,
            ports: Ports::new()?,
            sign: Sign::None,
        })
    }

    /// Gives a packet its class.
    #[inline(always)]
    pub(crate) fn sort(
        &mut self,
        packet: &mut H::Packet,
        asked: Asked,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
    ) -> Sorted {
        let mut sorted = Sorted::new(asked);
        if !self.has_jobs {
            return sorted;
        }
        let detect = self.jobs.detect && !asked.by_rule && asked.class != Class::Conformant;
        let follow = self.jobs.follow && asked.class != Class::BestEffort;
        if !detect && !follow {
            return sorted;
        }
        let transport = (headers.open(packet)).and_then(|(bytes, ip)| Transport::after(bytes, ip));
        sorted.is_tcp = transport.is_some_and(|transport| transport.protocol == TCP);
        if let Some(transport) = transport.filter(|_| detect && !sorted.is_tcp) {
            if let Some((sign, ports)) = Self::read(packet, transport, headers) {
                if sign != Sign::None || self.ports.may_be_call(ports, now) {
                    (self.sign, sorted.has_sign) = (sign, true);
                    self.detect(headers.table_hash(packet), &mut sorted, asked.grafted, now);
                    if sorted.why == Why::Signs {
                        self.ports.note(ports, now);
                    }
                }
            }
        }
        if self.jobs.follow && sorted.class != Class::BestEffort {
            // With a copy, the other packets can keep theirs in registers.
            let mut copy = sorted;
            self.follow(packet, &mut copy, headers, now);
            return copy;
        }
        sorted
    }

    /// A UDP packet's sign, and its ports.
    #[inline(always)]
    fn read(
        packet: &H::Packet,
        transport: Transport,
        headers: &impl Headers<H::Packet>,
    ) -> Option<(Sign, u32)> {
        let (bytes, _) = headers.open(packet)?;
        let (offset, length) = transport.udp_payload(bytes)?;
        Some((
            Sign::read(bytes, offset, length),
            transport.udp_ports(bytes)?,
        ))
    }

    /// The sign of a packet that `detect` has not looked at.
    #[inline(never)]
    fn sign_of(packet: &H::Packet, headers: &impl Headers<H::Packet>) -> Option<Sign> {
        let (bytes, ip) = headers.open(packet)?;
        Some(Self::read(packet, Transport::after(bytes, ip)?, headers)?.0)
    }

    /// A packet that looks like nothing makes no entry, and one that may be noise displaces no
    /// flow that is sending.
    #[inline(always)]
    fn detect(&mut self, hash: u32, sorted: &mut Sorted, grafted: bool, now: Nanos) {
        let known = self.flows.find(hash);
        let slot = match (known, self.sign) {
            (Some(slot), _) => slot,
            (None, Sign::None) => return,
            (None, sign) if sign.may_be_chance() => {
                match self.flows.try_claim(hash, |flow| flow.is_idle(now)) {
                    Some(slot) => slot,
                    None => return,
                }
            }
            (None, _) => match self.claim(hash, now) {
                Slot::COMMON => return,
                slot => slot,
            },
        };
        let Some(flow) = self.flows.get_mut(slot) else {
            return;
        };
        (flow.gap, flow.seen) = (now - flow.seen, now);
        let was_call = flow.evidence.is_call();
        flow.evidence.weigh(self.sign, now);
        // Plain RTP is known by its second packet, which must not overtake the first.
        if known.is_none() && (grafted || !self.jobs.can_recall) && self.sign.is_usual_rtp() {
            flow.evidence.presume(now);
        }
        sorted.slot = Some(slot);
        if flow.evidence.is_call() {
            (sorted.class, sorted.why) = (Class::Conformant, Why::Signs);
            if flow.relegated || !was_call {
                (sorted.news, flow.relegated) = (News::Found, false);
            }
        } else if was_call {
            sorted.news = News::Lapsed;
        }
    }

    #[inline(never)]
    fn claim(&mut self, hash: u32, now: Nanos) -> Slot {
        let slot = self.flows.claim(hash, |flow| flow.worth(now));
        slot.unwrap_or(Slot::COMMON)
    }

    /// Finds or makes the entry of a real-time packet's flow.
    #[inline(never)]
    pub(crate) fn follow(
        &mut self,
        packet: &mut H::Packet,
        sorted: &mut Sorted,
        headers: &impl Headers<H::Packet>,
        now: Nanos,
    ) {
        let slot = sorted.slot.unwrap_or_else(|| {
            let hash = headers.table_hash(packet);
            let found = self.flows.find(hash);
            found.unwrap_or_else(|| self.claim(hash, now))
        });
        let (home, can_relegate) = (self.jobs.home, self.jobs.follow);
        let Some((flow, record)) =
            (self.flows.get_mut(slot)).zip(self.records.get_mut(slot.index()))
        else {
            return;
        };
        if sorted.slot.replace(slot).is_none() {
            (flow.gap, flow.seen) = (now - flow.seen, now);
            // Signs tell pictures apart, and the small packets of a light flow have none.
            if can_relegate && (flow.weight.is_heavy(now) || packet.length() >= VIDEO_PACKET) {
                self.sign = Self::sign_of(packet, headers).unwrap_or(Sign::None);
                sorted.has_sign = true;
                flow.evidence.weigh(self.sign, now);
            }
        }
        if sorted.reservation.is_some() {
            flow.relegated = false;
        } else if sorted.is_tcp && can_relegate {
            flow.relegated &= flow.gap < BULK_PAUSE;
            flow.relegated |= packet.length() >= BULK_PACKET;
            if flow.relegated || slot == Slot::COMMON {
                (sorted.class, sorted.news) = (Class::BestEffort, News::Bulk);
                return;
            }
        }
        if flow.packets == 0 || slot == Slot::COMMON {
            flow.host = home.map_or(0, |home| packet.host_hash(home));
        }
        if flow.packets == 0 {
            *record = Record::default();
            if slot != Slot::COMMON {
                Self::name(record, packet, headers);
            }
        }
        flow.packets = flow.packets.saturating_add(1);
        record.why = sorted.why;
        record.packets = record.packets.wrapping_add(1);
        record.bytes = record.bytes.wrapping_add(packet.length().0);
    }

    /// Gives a record its flow's ends, with the host at home under its own address.
    #[cold]
    fn name(
        record: &mut Record,
        packet: &mut H::Packet,
        headers: &impl Headers<H::Packet>,
    ) -> Option<()> {
        let (bytes, ip) = headers.open(packet)?;
        record.ends = transport::ends(bytes, ip)?;
        for (address, side) in
            (record.ends.addresses.iter_mut()).zip([Home::Source, Home::Destination])
        {
            match packet.host_address(side)? {
                IpAddr::V4(own) => *address = own.to_ipv6_mapped().octets(),
                IpAddr::V6(own) => *address = own.octets(),
            }
        }
        Some(())
    }

    /// A flow's entry, and its record.
    #[inline]
    pub(crate) fn get_mut(&mut self, slot: Slot) -> Option<(&mut Flow, &mut Record)> {
        Some((
            self.flows.get_mut(slot)?,
            self.records.get_mut(slot.index())?,
        ))
    }

    /// A flow's entry.
    #[inline]
    pub(crate) fn flow_mut(&mut self, slot: Slot) -> Option<&mut Flow> {
        self.flows.get_mut(slot)
    }

    /// Whether the flows without an entry have packets that a new flow's might overtake: it may
    /// have been one of them.
    #[inline]
    pub(crate) fn common_queued(&self) -> [u32; 2] {
        let common = self.flows.get(Slot::COMMON);
        common.map_or([0; 2], |flow| flow.queued)
    }

    /// The records of the flows that have lately been real-time.
    pub(crate) fn records(&self, now: Nanos) -> impl Iterator<Item = &Record> {
        let flows = self.flows.entries().iter().zip(self.records.iter());
        let live = move |(flow, record): &(&Flow, &Record)| {
            let is_so = record.why != Why::Signs || flow.evidence.is_call();
            flow.packets != 0 && !flow.relegated && is_so && now - flow.seen < SILENCE
        };
        flows.filter(live).map(|(_, record)| record)
    }

    /// Takes the flows of the sorter that it replaces.
    pub(crate) fn take_over(&mut self, old: &mut Self) {
        core::mem::swap(&mut self.flows, &mut old.flows);
        core::mem::swap(&mut self.records, &mut old.records);
        core::mem::swap(&mut self.ports, &mut old.ports);
    }
}
