// SPDX-License-Identifier: GPL-2.0

//! Devices without a MAC header, which carry packets only while a process holds them open.

use crate::frame::NEXT_HOP;
use crate::sys::{self, checked};
use std::fs::File;
use std::io::{copy, sink, Error, Result};
use std::os::fd::AsRawFd;

// From <linux/ppp-ioctl.h>.
const PPPIOCGCHAN: u32 = 0x8004_7437;
const PPPIOCATTCHAN: u32 = 0x4004_7438;
const PPPIOCCONNECT: u32 = 0x4004_743a;
const PPPIOCNEWUNIT: u32 = 0xc004_743e;

fn open(path: &str) -> Result<File> {
    let file = File::options().read(true).write(true).open(path);
    file.map_err(|why| Error::other(format!("{path}: {why}")))
}

fn padded(name: &str) -> Result<Vec<u8>> {
    if name.len() >= libc::IFNAMSIZ {
        return Err(Error::other(format!("'{name}' is too long for a device")));
    }
    let mut bytes = name.as_bytes().to_vec();
    bytes.resize(libc::IFNAMSIZ, 0);
    Ok(bytes)
}

/// Makes a tun device, and discards what it sends until the process is ended.
pub fn hold_tun(name: &str) -> Result<()> {
    let mut request = padded(name)?;
    request.extend(((libc::IFF_TUN | libc::IFF_NO_PI) as u16).to_ne_bytes());
    request.resize(size_of::<libc::ifreq>(), 0);
    let mut tun = open("/dev/net/tun")?;
    // SAFETY: `request` is as long as the `ifreq` that the call reads and writes.
    checked(unsafe { libc::ioctl(tun.as_raw_fd(), libc::TUNSETIFF, request.as_mut_ptr()) })?;
    copy(&mut tun, &mut sink()).map(drop)
}

/// Makes `ppp0`, a PPPoE session on the device, until the process is ended. There is no discovery
/// or negotiation: the far end only captures.
pub fn hold_pppoe(device: &str) -> Result<()> {
    let session = sys::socket(libc::AF_PPPOX, libc::SOCK_STREAM)?;
    // A packed `sockaddr_pppox`: family, protocol, session, peer and device.
    let family = (libc::AF_PPPOX as u16).to_ne_bytes();
    let address = [&family[..], &[0; 4], &[0, 1], &NEXT_HOP, &padded(device)?].concat();
    let (fd, size) = (session.as_raw_fd(), address.len() as u32);
    // SAFETY: The pointer and the size are those of `address`.
    checked(unsafe { libc::connect(fd, address.as_ptr().cast(), size) })?;

    let (channel, mut unit) = (open("/dev/ppp")?, open("/dev/ppp")?);
    let control = |fd, request, mut number: libc::c_int| {
        // SAFETY: Each of the requests below reads or writes one `int`.
        checked(unsafe { libc::ioctl(fd, request as _, &mut number) }).map(|_| number)
    };
    control(
        channel.as_raw_fd(),
        PPPIOCATTCHAN,
        control(fd, PPPIOCGCHAN, 0)?,
    )?;
    control(unit.as_raw_fd(), PPPIOCNEWUNIT, 0)?;
    control(channel.as_raw_fd(), PPPIOCCONNECT, 0)?;
    copy(&mut unit, &mut sink()).map(drop)
}
