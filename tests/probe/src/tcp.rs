// SPDX-License-Identifier: GPL-2.0

//! Real TCP beside the schedule: uploads that never end, and keystrokes.
//!
//! Each end of each connection has a thread, which runs until the process ends. The connections
//! are then reset, so that nothing of them is left for the next run.

use crate::run::{clock, sleep_until};
use crate::{sys, Result};
use intime_traffic::units;
use std::io::{self, Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream};
use std::ops::Range;
use std::sync::{Arc, Mutex, MutexGuard};

/// The bytes that ssh sends for a key.
const KEYSTROKE: usize = 36;
/// Its frame, with the headers of Ethernet, IPv4 and TCP with timestamps.
pub const KEYSTROKE_FRAME: u32 = KEYSTROKE as u32 + 66;
/// The bytes of each write of an upload, and the most that wait unsent in its socket.
const BLOCK: usize = 16 << 10;

/// Connections from one host, all of a kind.
pub struct Tcp {
    pub name: String,
    namespace: String,
    server: IpAddr,
    flows: u16,
    dscp: u8,
    /// Nanoseconds between keystrokes, unless these are uploads.
    pub typing: Option<u64>,
}

/// What the applications did while rates were measured.
#[derive(Clone, Default)]
pub struct Progress {
    /// The bytes of uploads that were read.
    pub bytes: u64,
    /// The keystrokes that were written.
    pub typed: usize,
    /// The nanoseconds that each took to be read.
    pub delays: Vec<u64>,
}

/// Progress, as the threads share it.
#[derive(Clone, Default)]
pub struct Tally(Arc<Mutex<Progress>>);

impl Tally {
    pub fn lock(&self) -> MutexGuard<'_, Progress> {
        self.0.lock().unwrap_or_else(|held| held.into_inner())
    }
}

/// Connections that are open, and still silent.
pub struct Connections {
    /// The server's port.
    pub port: u16,
    typing: Option<u64>,
    ends: Vec<(TcpStream, TcpStream)>,
}

impl Tcp {
    /// Reads the words that follow `tcp`.
    pub fn parse(words: &[&str]) -> Result<Tcp> {
        let [namespace, server, options @ ..] = words else {
            return Err("a namespace and the server's address are needed".into());
        };
        let mut tcp = Tcp {
            name: "tcp".into(),
            namespace: namespace.to_string(),
            server: server.parse()?,
            flows: 1,
            dscp: 0,
            typing: None,
        };
        for option in options.chunks(2) {
            match *option {
                ["name", name] => tcp.name = name.into(),
                ["flows", flows] => tcp.flows = flows.parse()?,
                ["dscp", dscp] => tcp.dscp = units::dscp(dscp)?,
                ["typing", gap] => tcp.typing = Some(units::time(gap)?.max(1)),
                _ => return Err(format!("'{}' is not an option", option.join(" ")).into()),
            }
        }
        Ok(tcp)
    }

    /// Connects to a server of its own in the namespace of `place`, which is `[NETNS/]DEV`.
    pub fn connect(&self, place: &str) -> io::Result<Connections> {
        let listener = sys::at_place(place, |_| TcpListener::bind((self.server, 0)))?;
        let address = listener.local_addr()?;
        let (level, class) = match self.server {
            IpAddr::V4(_) => (libc::IPPROTO_IP, libc::IP_TOS),
            IpAddr::V6(_) => (libc::IPPROTO_IPV6, libc::IPV6_TCLASS),
        };
        let connect = |_| {
            let client = sys::in_namespace(&self.namespace, || TcpStream::connect(address))?;
            let server = listener.accept()?.0;
            client.set_nodelay(self.typing.is_some())?;
            sys::set_option(&client, level, class, i32::from(self.dscp) << 2)?;
            sys::set_option(
                &client,
                libc::IPPROTO_TCP,
                libc::TCP_NOTSENT_LOWAT,
                BLOCK as i32,
            )?;
            sys::reset_on_close(&client)?;
            sys::reset_on_close(&server)?;
            Ok((client, server))
        };
        Ok(Connections {
            port: address.port(),
            typing: self.typing,
            ends: (0..self.flows).map(connect).collect::<io::Result<_>>()?,
        })
    }
}

/// Runs one end of a connection. If that breaks, the run is void.
fn spawn(work: impl FnOnce() -> io::Result<()> + Send + 'static) -> io::Result<()> {
    let thread = std::thread::Builder::new();
    let work = || {
        if let Err(why) = work() {
            eprintln!("intime-probe: tcp: {why}");
            std::process::exit(1);
        }
    };
    thread.spawn(work).map(drop)
}

impl Connections {
    /// Uploads send from `start` on, and keys are typed during `window`, which is what the tally
    /// counts. Times are nanoseconds since 1970.
    pub fn start(self, start: u64, window: Range<u64>) -> io::Result<Tally> {
        let tally = Tally::default();
        for (client, server) in self.ends {
            let (window, tally) = (window.clone(), tally.clone());
            match self.typing {
                None => {
                    spawn(move || upload(client, start))?;
                    spawn(move || download(server, window, tally))?;
                }
                Some(gap) => {
                    let typed = tally.clone();
                    spawn(move || type_keys(client, window.step_by(gap as usize), typed))?;
                    spawn(move || read_keys(server, tally))?;
                }
            }
        }
        Ok(tally)
    }
}

fn upload(mut stream: TcpStream, start: u64) -> io::Result<()> {
    sleep_until(start);
    loop {
        stream.write_all(&[0; BLOCK])?;
    }
}

fn download(mut stream: TcpStream, window: Range<u64>, tally: Tally) -> io::Result<()> {
    let mut block = [0; BLOCK];
    loop {
        match stream.read(&mut block)? {
            0 => return Err(io::ErrorKind::UnexpectedEof.into()),
            bytes if window.contains(&clock()) => tally.lock().bytes += bytes as u64,
            _ => {}
        }
    }
}

/// Each keystroke carries the time at which it was written.
fn type_keys(
    mut stream: TcpStream,
    times: impl Iterator<Item = u64>,
    tally: Tally,
) -> io::Result<()> {
    let mut key = [0; KEYSTROKE];
    for time in times {
        sleep_until(time);
        tally.lock().typed += 1;
        key[..8].copy_from_slice(&clock().to_be_bytes());
        stream.write_all(&key)?;
    }
    // The last key may still be on its way, so the connection stays open.
    loop {
        std::thread::park();
    }
}

fn read_keys(mut stream: TcpStream, tally: Tally) -> io::Result<()> {
    let mut key = [0; KEYSTROKE];
    loop {
        stream.read_exact(&mut key)?;
        let written = u64::from_be_bytes(std::array::from_fn(|at| key[at]));
        tally.lock().delays.push(clock().saturating_sub(written));
    }
}
