// SPDX-License-Identifier: GPL-2.0

//! A plugin for QEMU that watches a qdisc's calls from outside the guest, so that no probe is counted.
//!
//! It is given a directory that the guest can write to. The guest leaves its `symbols` there, then a
//! `request`, and sleeps. When the packets that it asked for have passed, it finds an `answer` and a
//! `profile`. Between requests the guest runs at full speed. `bench/trace.sh` is the guest's side.

mod cache;
mod qemu;
mod request;
mod tally;

use request::{Request, Role};
use std::ffi::{c_char, c_int, c_uint, c_void, CStr};
use std::path::PathBuf;
use std::sync::{Mutex, MutexGuard};
use std::{fs, ptr};
use tally::{Block, Tally};

/// The version of QEMU's interface for plugins that this is written for.
#[no_mangle]
#[allow(non_upper_case_globals)]
pub static qemu_plugin_version: c_int = 4;

enum Phase {
    Idle,
    /// Only packets are counted: so many are still to be skipped.
    Warming(Request, u64),
    Counting(Request, Box<Tally>),
}

struct Tracer {
    id: qemu::Id,
    directory: PathBuf,
    phase: Phase,
    /// Whether QEMU has yet to forget the code that it translated for the last phase.
    is_changing: bool,
}

static TRACER: Mutex<Option<Tracer>> = Mutex::new(None);

fn tracer() -> MutexGuard<'static, Option<Tracer>> {
    TRACER.lock().expect("a panic ends QEMU")
}

/// The phase, unless it has only just begun.
fn settled(tracer: &mut Option<Tracer>) -> Option<&mut Tracer> {
    tracer.as_mut().filter(|tracer| !tracer.is_changing)
}

/// Begins a phase, for which all code is translated again.
fn begin(mut guard: MutexGuard<'_, Option<Tracer>>, phase: Phase) {
    let Some(tracer) = guard.as_mut() else { return };
    (tracer.phase, tracer.is_changing) = (phase, true);
    let id = tracer.id;
    drop(guard);
    qemu::qemu_plugin_reset(id, listen);
}

extern "C" fn listen(id: qemu::Id) {
    if let Some(tracer) = tracer().as_mut() {
        tracer.is_changing = false;
    }
    qemu::qemu_plugin_register_vcpu_tb_trans_cb(id, translated);
}

extern "C" fn idle(_: c_uint, _: *mut c_void) {
    let mut guard = tracer();
    let tracer = settled(&mut guard).filter(|tracer| matches!(tracer.phase, Phase::Idle));
    if let Some(request) = tracer.and_then(|tracer| Request::take(&tracer.directory)) {
        let phase = match request.skip {
            0 => Phase::Counting(request, Box::default()),
            skip => Phase::Warming(request, skip),
        };
        begin(guard, phase);
    }
}

extern "C" fn translated(_: qemu::Id, code: qemu::Code<'_>) {
    let mut guard = tracer();
    let start = code.start();
    match settled(&mut guard).map(|tracer| &mut tracer.phase) {
        Some(Phase::Idle) if code.halts() => code.on_entry(idle, ptr::null_mut()),
        Some(Phase::Warming(request, _)) if request.role(start) == Role::Packet => {
            code.on_entry(entered, ptr::null_mut());
        }
        // The kernel has the upper half of the addresses.
        Some(Phase::Counting(request, tally)) if start >> 63 == 1 => {
            let index = tally.add(Block::new(code.instructions(), request.role(start)));
            code.on_entry(entered, ptr::without_provenance_mut(index));
            code.on_access(accessed);
        }
        _ => {}
    }
}

extern "C" fn entered(_: c_uint, index: *mut c_void) {
    let mut guard = tracer();
    let Some(tracer) = settled(&mut guard) else {
        return;
    };
    match &mut tracer.phase {
        Phase::Idle => {}
        Phase::Warming(_, left @ 1..) => *left -= 1,
        Phase::Warming(request, _) => {
            let phase = Phase::Counting(std::mem::take(request), Box::default());
            begin(guard, phase);
        }
        Phase::Counting(request, tally) => {
            tally.enter(index.addr());
            if tally.packets() >= request.count {
                let write = |name, text| fs::write(tracer.directory.join(name), text);
                write("profile", tally.profile(request))
                    .and_then(|()| write("answer", tally.answer()))
                    .expect("the directory is writable");
                begin(guard, Phase::Idle);
            }
        }
    }
}

extern "C" fn accessed(_: c_uint, _: u32, address: u64, _: *mut c_void) {
    if let Some(Phase::Counting(_, tally)) = settled(&mut tracer()).map(|tracer| &mut tracer.phase)
    {
        tally.access(address);
    }
}

/// QEMU calls this once. The only argument is `directory=PATH`.
///
/// # Safety
///
/// `arguments` must point to `count` C strings.
#[no_mangle]
pub unsafe extern "C" fn qemu_plugin_install(
    id: qemu::Id,
    _: *const c_void,
    count: c_int,
    arguments: *const *const c_char,
) -> c_int {
    // SAFETY: As the caller promised.
    let argument = (count == 1).then(|| unsafe { CStr::from_ptr(*arguments) });
    let Some(directory) = argument.and_then(|text| text.to_str().ok()?.strip_prefix("directory="))
    else {
        eprintln!("intime-tracer: the only argument is directory=PATH");
        return 1;
    };
    *tracer() = Some(Tracer {
        id,
        directory: directory.into(),
        phase: Phase::Idle,
        is_changing: true,
    });
    listen(id);
    0
}
