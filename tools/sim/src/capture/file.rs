// SPDX-License-Identifier: GPL-2.0

//! Reads the records of a pcap or pcapng file through a buffer of fixed size.

use super::dissect::{self, Seen};
use intime_traffic::packed;
use pcap_parser::traits::PcapReaderIterator;
use pcap_parser::{Block, InterfaceDescriptionBlock, PcapBlockOwned, PcapError};
use std::io::{self, Cursor, ErrorKind, Read};
use std::sync::{Arc, OnceLock};

/// Four times the largest packet that libpcap writes.
const BUFFER: usize = 1 << 20;
/// How much is read to recognise the file. A pipe may deliver less at a time than a header.
const PREFIX: u64 = 1 << 16;
/// A pcapng block's type, and its length at both ends.
const BLOCK_FRAME: u32 = 12;
const MOST_INTERFACES: usize = 1 << 16;
const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// What turns a record's fields into a time and headers.
struct Interface {
    link_type: i32,
    ticks_per_second: i128,
    offset_seconds: i128,
}

impl Interface {
    fn described(block: &InterfaceDescriptionBlock<'_>, big_endian: bool) -> Result<Self, String> {
        let base: u64 = if block.if_tsresol & 0x80 == 0 { 10 } else { 2 };
        let ticks = base.checked_pow((block.if_tsresol & 0x7f).into());
        // The parser takes this field as little-endian in any file.
        let offset = match big_endian {
            true => block.if_tsoffset.swap_bytes(),
            false => block.if_tsoffset,
        };
        Ok(Self {
            link_type: block.linktype.0,
            ticks_per_second: ticks.ok_or("the clock's resolution is impossible")?.into(),
            offset_seconds: offset.into(),
        })
    }
}

/// What the blocks so far have said about the packets that follow.
#[derive(Default)]
struct Section {
    interfaces: Vec<Interface>,
    pcapng: bool,
    big_endian: bool,
}

impl Section {
    /// Whether the block that `data` starts with is shorter than its own frame. The parser does not
    /// check that for every type, and would overflow.
    fn is_runt(&self, data: &[u8]) -> bool {
        let length = data.get(4..).and_then(<[u8]>::first_chunk);
        let length = length.map(|&bytes| match self.big_endian {
            true => u32::from_be_bytes(bytes),
            false => u32::from_le_bytes(bytes),
        });
        self.pcapng && length.is_some_and(|length| length < BLOCK_FRAME)
    }

    fn take(&mut self, block: &PcapBlockOwned<'_>) -> Result<Option<(i128, Seen)>, String> {
        let (index, seconds, ticks, data, length) = match block {
            PcapBlockOwned::Legacy(p) => (0, p.ts_sec, p.ts_usec.into(), p.data, p.origlen),
            PcapBlockOwned::NG(Block::EnhancedPacket(p)) => {
                let ticks = (u64::from(p.ts_high) << 32) | u64::from(p.ts_low);
                let data = p.data.get(..p.caplen as usize).unwrap_or(p.data);
                (p.if_id, 0, ticks, data, p.origlen)
            }
            other => return self.learn(other).map(|()| None),
        };
        let interface = self.interfaces.get(index as usize);
        let interface = interface.ok_or_else(|| format!("interface {index} is not described"))?;
        let time = (i128::from(seconds) + interface.offset_seconds) * NANOS_PER_SECOND
            + i128::from(ticks) * NANOS_PER_SECOND / interface.ticks_per_second;
        let among = (self.interfaces.len() > 1).then_some(index);
        let seen = dissect::packet(interface.link_type, among, data, length)?;
        Ok(Some((time, seen)))
    }

    fn learn(&mut self, block: &PcapBlockOwned<'_>) -> Result<(), String> {
        match block {
            PcapBlockOwned::LegacyHeader(header) => self.interfaces.push(Interface {
                // The upper bits describe the frame check sequence.
                link_type: header.network.0 & 0xffff,
                ticks_per_second: match header.is_nanosecond_precision() {
                    true => NANOS_PER_SECOND,
                    false => 1_000_000,
                },
                offset_seconds: 0,
            }),
            PcapBlockOwned::NG(Block::SectionHeader(header)) => {
                self.interfaces.clear();
                (self.pcapng, self.big_endian) = (true, header.big_endian());
            }
            PcapBlockOwned::NG(Block::InterfaceDescription(block)) => {
                if self.interfaces.len() == MOST_INTERFACES {
                    return Err(format!("there are over {MOST_INTERFACES} interfaces"));
                }
                let interface = Interface::described(block, self.big_endian)?;
                self.interfaces.push(interface);
            }
            PcapBlockOwned::NG(Block::SimplePacket(_)) => {
                return Err("a simple packet block has no time, so it cannot be replayed".into());
            }
            _ => {}
        }
        Ok(())
    }
}

/// Input that ends at its first error, and keeps that. The parser would not say what it was, nor
/// give the packets that came before it.
struct Input {
    bytes: Box<dyn Read + Send>,
    error: Arc<OnceLock<io::Error>>,
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.error.get().is_none() {
            match self.bytes.read(buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => drop(self.error.set(error)),
                read => return read,
            }
        }
        Ok(0)
    }
}

/// A capture being read.
pub(super) struct Records {
    reader: Box<dyn PcapReaderIterator + Send>,
    section: Section,
    packets: u64,
    error: Arc<OnceLock<io::Error>>,
    is_cut: bool,
}

impl Records {
    pub(super) fn new(input: impl Read + Send + 'static) -> Result<Self, String> {
        let bytes = packed::unpack(input).map_err(|error| format!("byte 0: {error}"))?;
        let error = Arc::default();
        let mut input = Input {
            bytes,
            error: Arc::clone(&error),
        };
        let mut prefix = Vec::new();
        let read = input.by_ref().take(PREFIX).read_to_end(&mut prefix);
        read.map_err(|error| error.to_string())?;
        let fault = match prefix[..] {
            [] => "the file is empty",
            [0x0a, 0x0d, 0x0d, 0x0a, ..] | [0xa1, 0xb2, ..] | [_, _, 0xb2, 0xa1, ..] => {
                "its header is damaged or cut short"
            }
            _ => "it is not a pcap or pcapng file",
        };
        let reader = pcap_parser::create_reader(BUFFER, Cursor::new(prefix).chain(input));
        Ok(Self {
            reader: reader.map_err(|_| match error.get() {
                Some(error) => format!("byte 0: the file cannot be read: {error}"),
                None => format!("byte 0: {fault}"),
            })?,
            section: Section::default(),
            packets: 0,
            error,
            is_cut: false,
        })
    }

    /// The next packet, and when it was captured in nanoseconds since 1970.
    pub(super) fn next(&mut self) -> Result<Option<(i128, Seen)>, String> {
        let fault = loop {
            if self.section.is_runt(self.reader.data()) {
                break "the record is damaged: it is shorter than any can be".into();
            }
            let fault = match self.reader.next() {
                Ok((size, block)) => match self.section.take(&block) {
                    Ok(packet) => {
                        self.reader.consume_noshift(size);
                        if packet.is_none() {
                            continue;
                        }
                        self.packets += 1;
                        return Ok(packet);
                    }
                    Err(fault) => break fault,
                },
                Err(end @ (PcapError::Eof | PcapError::UnexpectedEof)) => match self.error.get() {
                    Some(error) if error.kind() != ErrorKind::UnexpectedEof => {
                        break format!("the file cannot be read: {error}");
                    }
                    error => {
                        self.is_cut = error.is_some() || end != PcapError::Eof;
                        return Ok(None);
                    }
                },
                Err(PcapError::Incomplete(_)) => match self.reader.refill() {
                    Ok(()) => continue,
                    Err(_) => "the file cannot be read",
                },
                Err(PcapError::BufferTooSmall) => "the record is damaged: it claims over 1 MiB",
                Err(_) => "the record is damaged",
            };
            break fault.into();
        };
        let (packet, byte) = (self.packets + 1, self.reader.consumed());
        Err(format!("packet {packet}, byte {byte}: {fault}"))
    }

    /// Whether the file has ended where it should not, as after a full disk or a kill.
    pub(super) fn is_cut(&self) -> bool {
        self.is_cut
    }

    /// How many packets have been read.
    pub(super) fn packets(&self) -> u64 {
        self.packets
    }
}
