// SPDX-License-Identifier: GPL-2.0

//! A packet's bytes, and where its IP headers are among them.
//!
//! A packet has one IP header that counts, or two if it is in a tunnel that ends on this machine.
//! The link sees the outer. Flows, hosts and calls are told by the inner.

use crate::{bindings, SkBuff};
use core::marker::PhantomData;
use core::mem::MaybeUninit;
use core::num::NonZeroU8;
use core::ptr;
use intime_sched::wire::header::{Ip, Wire};
use intime_sched::wire::transport::Headers;
use intime_sched::wire::tunnel::Tunnel;
use intime_sched::wire::Parsed;

/// The length of an Ethernet header without tags.
const PLAIN: usize = bindings::ETH_HLEN as usize;

/// Where the IP headers were found when the packet arrived. Any bits are a valid value.
#[derive(Clone, Copy)]
#[repr(C, packed)]
pub(super) struct Offsets {
    /// How far the inner header is beyond the outer.
    inner: Option<NonZeroU8>,
    outer: u16,
}

impl Offsets {
    const NOT_IP: Self = Self {
        inner: None,
        outer: u16::MAX,
    };
}

impl Wire for SkBuff {
    #[inline]
    fn size(&self) -> usize {
        self.0.len() as usize
    }

    #[inline(always)]
    fn word(&self, offset: usize) -> Option<u16> {
        self.bytes(offset).map(u16::from_be_bytes)
    }

    /// They are copied, since a clone's owner may write beside them. As with `skb_header_pointer()`,
    /// both ways end in one pointer, so that only the bytes that are used get loaded.
    #[inline(always)]
    fn bytes<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        let linear = self.0.len().wrapping_sub(self.0.data_len());
        let mut room = MaybeUninit::uninit();
        let bytes = match offset.checked_add(N)? <= linear as usize {
            true => self.0.data().wrapping_add(offset).cast(),
            false => ptr::from_ref(self.0.paged_bytes::<N>(offset, &mut room)?),
        };
        // SAFETY: The bytes are within the linear data, as just checked, or else in `room`.
        Some(unsafe { bytes.read() })
    }
}

/// The bytes before a packet's pages, which are often all. To read them takes half the work.
///
/// # Invariants
///
/// `data` is valid for reads of `len` bytes while the packet is borrowed.
struct Linear<'a> {
    data: *const u8,
    len: usize,
    packet: PhantomData<&'a SkBuff>,
}

impl Wire for Linear<'_> {
    #[inline]
    fn size(&self) -> usize {
        self.len
    }

    #[inline]
    fn word(&self, offset: usize) -> Option<u16> {
        self.bytes(offset).map(u16::from_be_bytes)
    }

    #[inline]
    fn bytes<const N: usize>(&self, offset: usize) -> Option<[u8; N]> {
        let is_within = offset.checked_add(N)? <= self.len;
        // SAFETY: The bytes are within `len`, and so valid by the type invariants.
        is_within.then(|| unsafe { self.data.add(offset).cast::<[u8; N]>().read() })
    }
}

/// An arriving packet's innermost IP header, read once for all stages.
pub(crate) struct Opened(pub(super) Option<Ip>);

impl Headers<SkBuff> for Opened {
    type Bytes = SkBuff;

    #[inline]
    fn open<'a>(&'a self, packet: &'a SkBuff) -> Option<(&'a SkBuff, Ip)> {
        Some((packet, self.0?))
    }

    #[inline(always)]
    fn dscp(&self, packet: &SkBuff) -> Option<u8> {
        match packet.is_tunnelled() {
            true => packet.code_point(),
            false => Some(self.0?.dscp),
        }
    }

    #[inline(always)]
    fn parse(&self, packet: &SkBuff, parsed: &mut Parsed) {
        #[inline(never)]
        fn paged(packet: &SkBuff, ip: Ip, parsed: &mut Parsed) -> Option<()> {
            parsed.read(packet, ip)
        }
        let (Some(mut ip), bytes) = (self.0, packet.linear()) else {
            return;
        };
        // It fits, as `Offsets` has it. Knowing that, the compiler checks no sum for overflow.
        ip.offset &= 0x1_ffff;
        match packet.0.data_len() {
            0 => parsed.read(&bytes, ip),
            _ => paged(packet, ip, parsed),
        };
    }

    #[inline(never)]
    fn table_hash(&self, packet: &mut SkBuff) -> u32 {
        let quick = self.0.and_then(|ip| packet.quick_hash(ip));
        quick.unwrap_or_else(|| packet.hash())
    }
}

impl SkBuff {
    #[inline]
    fn linear(&self) -> Linear<'_> {
        // INVARIANT: That is `skb_headlen()`, and only a `&mut SkBuff` can move the data.
        Linear {
            data: self.0.data(),
            len: self.0.len().wrapping_sub(self.0.data_len()) as usize,
            packet: PhantomData,
        }
    }

    /// `skb_network_offset()`, or 0 if the network header is before the data.
    #[inline]
    pub(super) fn network_offset(&self) -> usize {
        let header = self.0.head().wrapping_add(self.0.network_header().into());
        header.addr().saturating_sub(self.0.data().addr())
    }

    #[inline]
    pub(super) fn ethertype(&self) -> u16 {
        u16::from_be(self.0.protocol())
    }

    /// Whether its data starts with an Ethernet header. IFB is an Ethernet device, but what it gets
    /// from tun or PPP has no link header, and what it gets from a tunnel may have the outer IP
    /// header for one. So a longer header is Ethernet's only if it is not said to lead to plain IP.
    #[inline]
    fn is_ethernet(&self, device_type: u16) -> bool {
        use bindings::{ARPHRD_ETHER, ARPHRD_LOOPBACK, ETH_P_IP, ETH_P_IPV6};
        matches!(device_type.into(), ARPHRD_ETHER | ARPHRD_LOOPBACK)
            && match self.network_offset() {
                PLAIN => true,
                ..PLAIN => false,
                _ => !matches!(self.ethertype().into(), ETH_P_IP | ETH_P_IPV6),
            }
    }

    /// On Ethernet the frame itself is read, because a packet socket leaves `skb->protocol` and the
    /// network header disagreeing about VLAN tags.
    #[inline(always)]
    pub(super) fn find_headers(&mut self, device_type: u16) -> Opened {
        let (is_ethernet, bytes) = (self.is_ethernet(device_type), self.linear());
        let plain = is_ethernet.then(|| Ip::in_plain_ethernet(&bytes)).flatten();
        match plain.filter(|&ip| Tunnel::is_ruled_out(&bytes, ip)) {
            Some(ip) => {
                self.stored_mut().offsets = Offsets {
                    inner: None,
                    outer: ip.offset as u16,
                };
                Opened(Some(ip))
            }
            None => {
                self.stored_mut().offsets = self.unwrap_headers(is_ethernet);
                Opened(self.ip())
            }
        }
    }

    /// The same under tags, PPPoE or another link's header, in pages, and in a tunnel that ends here.
    #[inline(never)]
    fn unwrap_headers(&self, is_ethernet: bool) -> Offsets {
        let outer = match is_ethernet {
            true => Ip::in_ethernet(self),
            false => Ip::in_payload(self, self.ethertype(), self.network_offset()),
        };
        let found = outer.and_then(|outer| {
            let tunnel = Tunnel::after(self, outer).filter(|_| self.ends_here(outer));
            let distance = tunnel.map(|tunnel| tunnel.inner.offset.wrapping_sub(outer.offset));
            Some(Offsets {
                inner: distance.and_then(|bytes| NonZeroU8::new(bytes.try_into().ok()?)),
                outer: outer.offset.try_into().ok()?,
            })
        });
        found.unwrap_or(Offsets::NOT_IP)
    }

    #[inline]
    pub(super) fn is_tunnelled(&self) -> bool {
        self.stored().offsets.inner.is_some()
    }

    /// The IP header that is so many bytes beyond the outermost.
    #[inline(always)]
    fn ip_at(&self, distance: u8) -> Option<Ip> {
        let outer = self.stored().offsets.outer;
        if outer == Offsets::NOT_IP.outer {
            return None;
        }
        Ip::again(self, usize::from(outer).wrapping_add(distance.into()))
    }

    /// The IP header that the link sees.
    #[inline(always)]
    pub(super) fn outer_ip(&self) -> Option<Ip> {
        self.ip_at(0)
    }

    /// The innermost IP header that counts.
    #[inline(always)]
    pub(super) fn ip(&self) -> Option<Ip> {
        self.ip_at(self.stored().offsets.inner.map_or(0, NonZeroU8::get))
    }

    /// Most tunnels leave the outer code point at zero. One that was set there is the operator's.
    #[inline]
    pub(super) fn code_point(&self) -> Option<u8> {
        match self.outer_ip()?.dscp {
            0 if self.is_tunnelled() => Some(self.ip()?.dscp),
            dscp => Some(dscp),
        }
    }

    /// Writes the inner header too, which is all that is left beyond the tunnel.
    pub(super) fn set_code_point(&mut self, dscp: u8) {
        let outer = self.outer_ip();
        let tunnel = (outer.filter(|_| self.is_tunnelled())).and_then(|ip| Tunnel::after(self, ip));
        let inner = tunnel.and_then(Tunnel::rewritable);
        for ip in outer.into_iter().chain(inner) {
            // SAFETY: The `sk_buff` is valid and ours, and the helper checks the offset. It may
            // move the data, to which we hold no pointer.
            unsafe { bindings::intime_skb_set_dscp(self.as_raw(), ip.offset as u32, ip.v6, dscp) }
        }
    }
}
