// SPDX-License-Identifier: GPL-2.0

//! The system calls that the standard library lacks.

use libc::c_int;
use std::ffi::CString;
use std::fs::File;
use std::io::{Error, Result};
use std::os::fd::{AsRawFd, FromRawFd, OwnedFd};

/// The result of a call that sets `errno` and returns a negative number when it fails.
pub fn checked<T: Default + PartialOrd>(result: T) -> Result<T> {
    match result < T::default() {
        true => Err(Error::last_os_error()),
        false => Ok(result),
    }
}

pub fn socket(family: c_int, kind: c_int) -> Result<OwnedFd> {
    // SAFETY: The call takes no pointer, and nothing else owns the descriptor that it returns.
    unsafe {
        Ok(OwnedFd::from_raw_fd(checked(libc::socket(
            family, kind, 0,
        ))?))
    }
}

pub fn set_option<T>(socket: &impl AsRawFd, level: c_int, name: c_int, value: T) -> Result<()> {
    let (fd, size) = (socket.as_raw_fd(), size_of::<T>() as u32);
    // SAFETY: The pointer and the size are those of `value`.
    checked(unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), size) }).map(drop)
}

/// Makes closing a TCP socket reset its connection, whatever is still unsent.
pub fn reset_on_close(socket: &impl AsRawFd) -> Result<()> {
    let linger = libc::linger {
        l_onoff: 1,
        l_linger: 0,
    };
    set_option(socket, libc::SOL_SOCKET, libc::SO_LINGER, linger)
}

pub fn device_index(name: &str) -> Result<c_int> {
    let name = CString::new(name)?;
    // SAFETY: `name` ends in a NUL.
    match unsafe { libc::if_nametoindex(name.as_ptr()) } {
        0 => Err(Error::last_os_error()),
        index => Ok(index as c_int),
    }
}

/// Runs `action` in the network namespace that `ip netns` knows by this name.
pub fn in_namespace<T>(name: &str, action: impl FnOnce() -> Result<T>) -> Result<T> {
    // SAFETY: The call takes no pointer.
    let enter = |file: &File| checked(unsafe { libc::setns(file.as_raw_fd(), libc::CLONE_NEWNET) });
    let home = File::open("/proc/self/ns/net")?;
    enter(&File::open(format!("/run/netns/{name}"))?)?;
    let outcome = action();
    enter(&home)?;
    outcome
}

/// Runs `action` on the device of `[NETNS/]DEV`, in its namespace.
pub fn at_place<T>(place: &str, action: impl FnOnce(&str) -> Result<T>) -> Result<T> {
    match place.split_once('/') {
        Some((namespace, device)) => in_namespace(namespace, || action(device)),
        None => action(place),
    }
    .map_err(|why| Error::other(format!("{place}: {why}")))
}

/// Puts this thread ahead of the others, which also takes the slack out of its timers, and reads
/// all of its code in: the guest's clock jumps while it waits for a file.
pub fn be_punctual() -> Result<()> {
    // SAFETY: The call takes no pointer.
    checked(unsafe { libc::mlockall(libc::MCL_CURRENT) })?;
    // Threads that it starts later stay ordinary.
    let policy = libc::SCHED_FIFO | libc::SCHED_RESET_ON_FORK;
    // The kernel's `sched_param` is this one number. musl's is longer, and its function only fails.
    let priority: libc::c_int = 1;
    // SAFETY: The pointer is to a `sched_param` that outlives the call.
    checked(unsafe { libc::syscall(libc::SYS_sched_setscheduler, 0, policy, &priority) }).map(drop)
}
