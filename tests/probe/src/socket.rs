// SPDX-License-Identifier: GPL-2.0

//! Packet sockets: one that sends frames, and one that receives them with the kernel's timestamps.

use crate::sys::{self, checked, set_option};
use intime_traffic::SECOND;
use libc::{c_int, sockaddr_ll, SOL_PACKET, SOL_SOCKET};
use std::io::{Error, ErrorKind, Result};
use std::mem::zeroed;
use std::os::fd::{AsRawFd, OwnedFd};

/// Socket buffers are never what limits a test.
const BUFFER: c_int = 256 << 20;

/// Opens a socket on `[NETNS/]DEV`, to receive frames of `protocol`.
fn open(place: &str, protocol: u16, options: &[(c_int, c_int, c_int)]) -> Result<OwnedFd> {
    sys::at_place(place, |device| {
        let socket = sys::socket(libc::AF_PACKET, libc::SOCK_RAW | libc::SOCK_NONBLOCK)?;
        for &(level, name, value) in options {
            set_option(&socket, level, name, value)?;
        }
        // SAFETY: The structure is plain numbers.
        let mut address: sockaddr_ll = unsafe { zeroed() };
        address.sll_family = libc::AF_PACKET as u16;
        address.sll_protocol = protocol.to_be();
        address.sll_ifindex = sys::device_index(device)?;
        let size = size_of_val(&address) as u32;
        // SAFETY: The pointer and the size are those of `address`.
        checked(unsafe { libc::bind(socket.as_raw_fd(), (&raw const address).cast(), size) })?;
        Ok(socket)
    })
}

pub struct Sender(OwnedFd);

impl Sender {
    pub fn open(place: &str) -> Result<Sender> {
        let options = [
            (SOL_SOCKET, libc::SO_SNDBUFFORCE, BUFFER),
            (SOL_PACKET, libc::PACKET_VNET_HDR, 1),
        ];
        open(place, 0, &options).map(Sender)
    }

    /// Sends a frame that follows its `virtio_net_hdr`. It is no error if a qdisc drops it.
    pub fn send(&self, frame: &[u8]) -> Result<()> {
        // SAFETY: The pointer and the size are those of `frame`.
        let sent = unsafe { libc::send(self.0.as_raw_fd(), frame.as_ptr().cast(), frame.len(), 0) };
        match checked(sent) {
            Err(why) if why.raw_os_error() != Some(libc::ENOBUFS) => Err(why),
            _ => Ok(()),
        }
    }
}

/// A frame, as it was captured.
pub struct Capture<'a> {
    pub frame: &'a [u8],
    /// Nanoseconds since 1970.
    pub time: u64,
    pub ethernet: bool,
    pub leaving: bool,
}

pub struct Receiver {
    socket: OwnedFd,
    buffer: Vec<u8>,
}

/// The only control message that the receiver asks for.
#[repr(C)]
struct Timestamp {
    header: libc::cmsghdr,
    time: libc::timespec,
}

impl Receiver {
    pub fn open(place: &str) -> Result<Receiver> {
        let options = [
            (SOL_SOCKET, libc::SO_RCVBUFFORCE, BUFFER),
            (SOL_SOCKET, libc::SO_TIMESTAMPNS, 1),
        ];
        Ok(Receiver {
            socket: open(place, libc::ETH_P_ALL as u16, &options)?,
            buffer: vec![0; 1 << 17],
        })
    }

    /// The next frame, if one is waiting.
    pub fn receive(&mut self) -> Result<Option<Capture<'_>>> {
        // SAFETY: The structures are plain numbers, and pointers that may be null.
        let (mut message, mut address, mut control): (libc::msghdr, sockaddr_ll, Timestamp) =
            unsafe { zeroed() };
        let mut data = libc::iovec {
            iov_base: self.buffer.as_mut_ptr().cast(),
            iov_len: self.buffer.len(),
        };
        (message.msg_iov, message.msg_iovlen) = (&mut data, 1);
        message.msg_name = (&raw mut address).cast();
        message.msg_namelen = size_of_val(&address) as u32;
        message.msg_control = (&raw mut control).cast();
        message.msg_controllen = size_of_val(&control) as _;
        // SAFETY: Each pointer in `message` goes with the size of what it points to.
        match checked(unsafe { libc::recvmsg(self.socket.as_raw_fd(), &mut message, 0) }) {
            Err(why) if why.kind() == ErrorKind::WouldBlock => Ok(None),
            Err(why) => Err(why),
            Ok(_) if control.header.cmsg_type != libc::SCM_TIMESTAMPNS => {
                Err(Error::other("a frame came without its timestamp"))
            }
            Ok(len) => Ok(Some(Capture {
                frame: &self.buffer[..len as usize],
                time: control.time.tv_sec as u64 * SECOND + control.time.tv_nsec as u64,
                ethernet: address.sll_hatype == libc::ARPHRD_ETHER,
                leaving: address.sll_pkttype == libc::PACKET_OUTGOING,
            })),
        }
    }

    /// How many frames found the socket's buffer full.
    pub fn overflows(&self) -> Result<u32> {
        let mut counts = [0u32; 2];
        let (fd, name) = (self.socket.as_raw_fd(), libc::PACKET_STATISTICS);
        let (to, mut size) = (counts.as_mut_ptr().cast(), size_of_val(&counts) as u32);
        // SAFETY: The pointer and the size are those of `counts`.
        checked(unsafe { libc::getsockopt(fd, SOL_PACKET, name, to, &mut size) })?;
        Ok(counts[1])
    }
}
