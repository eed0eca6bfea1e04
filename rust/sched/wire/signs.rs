// SPDX-License-Identifier: GPL-2.0

//! What one UDP payload shows of being part of a call. These fields are in the clear even when the
//! media is encrypted.
//!
//! The first byte sorts the protocols that share a port (RFC 7983). Zoom's layout is as Michel and
//! others found it, in "Enabling Passive Measurement of Zoom Performance in Production Networks".
//! The sender chooses every byte, so nothing here is trusted beyond the packet's end.

use crate::wire::header::Wire;

/// STUN's magic cookie (RFC 8489).
const COOKIE: [u8; 4] = [0x21, 0x12, 0xa4, 0x42];
const STUN_HEADER: usize = 20;
/// The low bytes of TURN's Send and Data indications (RFC 8656), and their attribute that holds what is relayed.
const SEND: u8 = 0x16;
const RELAYED: u8 = 0x17;
const DATA: u16 = 0x0013;
/// How many attributes are looked at: the RFC has the peer's address and one option before that one.
const MOST_ATTRIBUTES: usize = 4;
const ATTRIBUTE_HEADER: usize = 4;
/// TURN's ChannelData (RFC 8656): a channel and a length. Up to three bytes of padding follow.
const CHANNEL_HEADER: usize = 4;
/// Microsoft's form of it, which adds a session's number.
const MULTIPLEXED_HEADER: usize = 12;
const RTP_HEADER: usize = 12;
/// In RTP's first byte: version 2, and that a header extension follows the contributing sources.
const VERSION: u8 = 0x80;
const EXTENDED: u8 = 0x10;
/// The profile of one-byte header extensions (RFC 8285), which WebRTC puts in nearly every packet.
const ONE_BYTE_EXTENSIONS: u16 = 0xbede;
/// The first byte of what a Zoom server relays. Its header has one byte, or eight.
const ZOOM_RELAYED: u8 = 5;

/// What a payload looks like.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
// With a tag of its own, a match is one comparison.
#[repr(u8)]
pub enum Sign {
    /// Nothing that a call sends.
    #[default]
    None,
    /// A STUN message.
    Stun,
    /// An RTP header (RFC 3550). A fourth of all random payloads pass for one.
    Rtp(Rtp),
    /// An RTCP header, with its sender.
    Report(u32),
    /// One of the numbered packets with which Zoom measures the path.
    Probe {
        /// What stays the same from one to the next.
        stream: u32,
        /// Its number.
        sequence: u16,
    },
}

/// An RTP header.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rtp {
    /// Its synchronization source.
    pub source: u32,
    /// The same in all packets of a picture.
    pub timestamp: u32,
    /// Its sequence number.
    pub sequence: u16,
    /// Its payload type.
    pub format: u8,
    /// Whether it ends a picture.
    pub marker: bool,
    /// Whether it has WebRTC's header extensions, as one random payload in half a million does.
    pub extended: bool,
    /// Its first byte, which says whether it has padding, an extension or contributing sources.
    pub flags: u8,
}

impl Rtp {
    /// Whether its payload type is assigned or dynamic (RFC 3551), and it has no flag but `allowed`.
    #[inline]
    fn is_usual(&self, allowed: u8) -> bool {
        self.flags & !allowed == VERSION && matches!(self.format, 0..=34 | 96..=127)
    }
}

impl Sign {
    /// Whether it is RTP as a SIP phone sends it.
    #[inline]
    pub(crate) fn is_usual_rtp(self) -> bool {
        matches!(self, Sign::Rtp(rtp) if rtp.is_usual(0))
    }

    /// Whether it is RTP of a form that random payloads often have, and calls seldom.
    #[inline]
    pub(crate) fn may_be_chance(self) -> bool {
        matches!(self, Sign::Rtp(rtp) if !rtp.extended && !rtp.is_usual(EXTENDED))
    }

    /// Reads the payload of `length` bytes that starts at `offset`.
    #[inline(always)]
    pub fn read(bytes: &impl Wire, offset: usize, length: usize) -> Self {
        let payload = Payload {
            bytes,
            offset,
            length,
        };
        match payload.get(0) {
            Some([0x80..=0xbf, _, _, _]) => payload.media().unwrap_or_default(),
            Some(start) => payload.outer(start).unwrap_or_default(),
            None => Self::None,
        }
    }
}

struct Payload<'a, W> {
    bytes: &'a W,
    offset: usize,
    length: usize,
}

impl<W: Wire> Payload<'_, W> {
    #[inline(always)]
    fn get<const N: usize>(&self, at: usize) -> Option<[u8; N]> {
        match at.checked_add(N)? <= self.length {
            true => self.bytes.bytes(self.offset.checked_add(at)?),
            false => None,
        }
    }

    #[inline]
    fn skip(&self, header: usize) -> Option<Self> {
        Some(Self {
            bytes: self.bytes,
            offset: self.offset.checked_add(header)?,
            length: self.length.checked_sub(header)?,
        })
    }

    /// Takes one wrapper off a payload that begins with these bytes, and so is no bare media.
    #[inline(always)]
    fn outer(&self, [first, second, high, low]: [u8; 4]) -> Option<Sign> {
        match (first, second) {
            (0x40..=0x7f, _) => {
                let inner = self.skip(CHANNEL_HEADER)?;
                let length = usize::from(u16::from_be_bytes([high, low]));
                if inner.length.checked_sub(length)? > 3 {
                    return None;
                }
                Self { length, ..inner }.bare()
            }
            (0xff, 0x10) => self.skip(MULTIPLEXED_HEADER)?.bare(),
            (0x00, SEND | RELAYED) => {
                let stun = self.stun()?;
                self.relayed().map_or(Some(stun), |inner| inner.bare())
            }
            // WhatsApp's STUN has methods of its own, beyond RFC 7983's range.
            (0x00..=0x3f, _) => self.stun().or_else(|| self.zoom_outer(first)),
            _ => None,
        }
    }

    /// What a TURN indication carries.
    fn relayed(&self) -> Option<Self> {
        let mut rest = self.skip(STUN_HEADER)?;
        for _ in 0..MOST_ATTRIBUTES {
            let [a, b, high, low] = rest.get(0)?;
            let length = usize::from(u16::from_be_bytes([high, low]));
            let value = rest.skip(ATTRIBUTE_HEADER)?;
            if u16::from_be_bytes([a, b]) == DATA {
                return (length <= value.length).then_some(Self { length, ..value });
            }
            rest = value.skip(length.checked_next_multiple_of(4)?)?;
        }
        None
    }

    #[inline(never)]
    fn bare(&self) -> Option<Sign> {
        self.stun().or_else(|| self.media())
    }

    #[inline]
    fn stun(&self) -> Option<Sign> {
        let [..0x40, _, high, low, cookie @ ..] = self.get::<8>(0)? else {
            return None;
        };
        let length = usize::from(u16::from_be_bytes([high, low]));
        (cookie == COOKIE && self.length.checked_sub(STUN_HEADER)? >= length).then_some(Sign::Stun)
    }

    /// RTP or RTCP, which the second byte tells apart (RFC 5761).
    #[inline(always)]
    fn media(&self) -> Option<Sign> {
        let header = self.get::<RTP_HEADER>(0)?;
        let [first @ 0x80..=0xbf, second, sequence @ .., _, _, _, _, _, _, _, _] = header else {
            return None;
        };
        let [_, _, _, _, timestamp @ .., _, _, _, _] = header;
        let [_, _, _, _, _, _, _, _, source @ ..] = header;
        if matches!(second, 192..=223) {
            // Here the two fields are a length in words, less one, and the sender.
            let fits = usize::from(u16::from_be_bytes(sequence)) < self.length >> 2;
            return fits.then_some(Sign::Report(u32::from_be_bytes(timestamp)));
        }
        let header = RTP_HEADER.wrapping_add(usize::from(first & 15) << 2);
        if header > self.length {
            return None;
        }
        Some(Sign::Rtp(Rtp {
            source: u32::from_be_bytes(source),
            timestamp: u32::from_be_bytes(timestamp),
            sequence: u16::from_be_bytes(sequence),
            format: second & 0x7f,
            flags: first,
            marker: second & 0x80 != 0,
            extended: first & EXTENDED != 0
                && self.get(header) == Some(ONE_BYTE_EXTENSIONS.to_be_bytes()),
        }))
    }

    #[inline]
    fn zoom_outer(&self, first: u8) -> Option<Sign> {
        match first {
            ZOOM_RELAYED => self.skip(8)?.zoom().or_else(|| self.skip(1)?.zoom()),
            13.. => self.zoom(),
            _ => None,
        }
    }

    /// Zoom's own header starts with the kind of media, on which its length depends.
    fn zoom(&self) -> Option<Sign> {
        let header = match self.get(0)? {
            // Video, which may number its pictures.
            [16, _] if self.get(20)? == [2] => 24,
            [16, _] => 20,
            // Audio.
            [15, _] => 19,
            // A shared screen: through a server, and between peers.
            [13, _] => 27,
            [30, _] => 20,
            // Reports.
            [33..=35, _] => 16,
            [21, 1] => {
                let [a, b, c, d, _, _, high, low] = self.get(7)?;
                return Some(Sign::Probe {
                    stream: u32::from_be_bytes([a, b, c, d]),
                    sequence: u16::from_be_bytes([high, low]),
                });
            }
            _ => return None,
        };
        self.skip(header)?.media()
    }
}
