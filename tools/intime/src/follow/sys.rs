// SPDX-License-Identifier: GPL-2.0

//! The system calls that neither `std` nor rustix wraps. All of the command's `unsafe` code is here.

#![allow(unsafe_code)]

use libc::{c_int, sock_filter};
use std::ffi::CString;
use std::os::fd::{AsFd, AsRawFd, FromRawFd, OwnedFd};
use std::sync::atomic::{AtomicU32, Ordering};
use std::{io, mem, ptr};

/// A frame of the ring holds the kernel's header, the link's address and the start of a packet.
pub const FRAME: usize = 256;
const FRAMES: usize = 1024;
/// A block must be whole pages, and the largest pages have this size.
const BLOCK: usize = 1 << 16;

fn checked(result: c_int) -> io::Result<c_int> {
    match result {
        ..0 => Err(io::Error::last_os_error()),
        _ => Ok(result),
    }
}

/// The index of the interface of this name.
pub fn index_of(name: &str) -> Option<u32> {
    let name = CString::new(name).ok()?;
    // SAFETY: `name` is a C string that outlives the call.
    Some(unsafe { libc::if_nametoindex(name.as_ptr()) }).filter(|&index| index != 0)
}

pub fn socket(family: c_int, kind: c_int, protocol: c_int) -> io::Result<OwnedFd> {
    // SAFETY: it takes no pointer.
    let fd = checked(unsafe { libc::socket(family, kind | libc::SOCK_CLOEXEC, protocol) })?;
    // SAFETY: the descriptor is new, and nothing else owns it.
    Ok(unsafe { OwnedFd::from_raw_fd(fd) })
}

/// Any pointer in `value` must be valid for the kernel to read.
fn set<T>(socket: impl AsFd, level: c_int, name: c_int, value: &T) -> io::Result<()> {
    let (fd, size) = (socket.as_fd().as_raw_fd(), mem::size_of::<T>() as _);
    // SAFETY: the kernel only reads `value`, which has this size.
    checked(unsafe { libc::setsockopt(fd, level, name, ptr::from_ref(value).cast(), size) })?;
    Ok(())
}

pub fn set_number(socket: impl AsFd, level: c_int, name: c_int, value: c_int) -> io::Result<()> {
    set(socket, level, name, &value)
}

pub fn set_filter(socket: impl AsFd, program: &[sock_filter]) -> io::Result<()> {
    let program = libc::sock_fprog {
        len: program.len() as u16,
        filter: program.as_ptr().cast_mut(),
    };
    set(socket, libc::SOL_SOCKET, libc::SO_ATTACH_FILTER, &program)
}

/// A packet socket's ring, which is read without system calls: see the kernel's `packet_mmap.rst`.
pub struct Ring {
    pub socket: OwnedFd,
    /// A shared mapping of [`FRAMES`] frames, each of which starts with its status.
    start: *mut [u8; FRAME],
    next: usize,
}

impl Ring {
    /// Receives what `filter` keeps of all that crosses a link, from the network header on.
    pub fn open(link: u32, filter: &[sock_filter]) -> io::Result<Self> {
        let socket = socket(libc::AF_PACKET, libc::SOCK_DGRAM, 0)?;
        set_filter(&socket, filter)?;
        let version = libc::tpacket_versions::TPACKET_V2 as c_int;
        set(&socket, libc::SOL_PACKET, libc::PACKET_VERSION, &version)?;
        let shape = [BLOCK, FRAME * FRAMES / BLOCK, FRAME, FRAMES].map(|size| size as u32);
        set(&socket, libc::SOL_PACKET, libc::PACKET_RX_RING, &shape)?;

        let (fd, access) = (socket.as_raw_fd(), libc::PROT_READ | libc::PROT_WRITE);
        // SAFETY: the kernel picks the address, so nothing is mapped over.
        let start = unsafe {
            libc::mmap(
                ptr::null_mut(),
                FRAME * FRAMES,
                access,
                libc::MAP_SHARED,
                fd,
                0,
            )
        };
        if start == libc::MAP_FAILED {
            return Err(io::Error::last_os_error());
        }
        let ring = Self {
            socket,
            start: start.cast(),
            next: 0,
        };
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
            sll_ifindex: link as c_int,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        let size = mem::size_of_val(&address) as _;
        // SAFETY: the kernel only reads `address`, which has this size.
        checked(unsafe { libc::bind(fd, ptr::from_ref(&address).cast(), size) })?;
        Ok(ring)
    }

    /// Shows each frame that the kernel has filled, up to a ringful, and hands it back.
    pub fn drain(&mut self, mut each: impl FnMut(&[u8; FRAME])) {
        for _ in 0..FRAMES {
            let frame = self.start.wrapping_add(self.next);
            // SAFETY: the frame is within the mapping and aligned, and the kernel writes its status
            // atomically.
            let status = unsafe { AtomicU32::from_ptr(frame.cast()) };
            if status.load(Ordering::Acquire) & libc::TP_STATUS_USER == 0 {
                return;
            }
            // SAFETY: the kernel leaves the frame alone until its status is stored below.
            each(unsafe { &*frame });
            status.store(libc::TP_STATUS_KERNEL, Ordering::Release);
            self.next = (self.next + 1) % FRAMES;
        }
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `open` made, and no reference into it outlives `drain`.
        unsafe { libc::munmap(self.start.cast(), FRAME * FRAMES) };
    }
}
