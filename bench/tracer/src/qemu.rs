// SPDX-License-Identifier: GPL-2.0

//! What is used of QEMU's interface for plugins.

use std::ffi::{c_int, c_uint, c_void};
use std::ops::Range;

pub type Id = u64;
type OnEntry = extern "C" fn(cpu: c_uint, data: *mut c_void);
type OnAccess = extern "C" fn(cpu: c_uint, kind: u32, address: u64, data: *mut c_void);

const NO_REGISTERS: c_int = 0;
const LOADS_AND_STORES: c_int = 3;
/// x86's `hlt`, and arm64's `wfi`.
const HALTS: [&[u8]; 2] = [&[0xf4], &[0x7f, 0x20, 0x03, 0xd5]];

#[repr(C)]
struct Opaque([u8; 0]);

/// A run of instructions without a branch, while it is being translated.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Code<'a>(&'a Opaque);

#[derive(Clone, Copy)]
#[repr(transparent)]
struct Instruction<'a>(&'a Opaque);

// Only QEMU can make a `Code` or an `Instruction`, and it checks the index of one.
unsafe extern "C" {
    pub safe fn qemu_plugin_reset(id: Id, then: extern "C" fn(Id));
    pub safe fn qemu_plugin_register_vcpu_tb_trans_cb(id: Id, each: extern "C" fn(Id, Code<'_>));
    safe fn qemu_plugin_tb_vaddr(code: Code<'_>) -> u64;
    safe fn qemu_plugin_tb_n_insns(code: Code<'_>) -> usize;
    safe fn qemu_plugin_tb_get_insn(code: Code<'_>, index: usize) -> Option<Instruction<'_>>;
    safe fn qemu_plugin_insn_vaddr(instruction: Instruction<'_>) -> u64;
    safe fn qemu_plugin_insn_size(instruction: Instruction<'_>) -> usize;
    fn qemu_plugin_insn_data(instruction: Instruction<'_>, to: *mut u8, most: usize) -> usize;
    safe fn qemu_plugin_register_vcpu_tb_exec_cb(
        code: Code<'_>,
        call: OnEntry,
        flags: c_int,
        data: *mut c_void,
    );
    safe fn qemu_plugin_register_vcpu_mem_cb(
        instruction: Instruction<'_>,
        call: OnAccess,
        flags: c_int,
        kinds: c_int,
        data: *mut c_void,
    );
}

impl<'a> Code<'a> {
    fn each(self) -> impl Iterator<Item = Instruction<'a>> {
        (0..qemu_plugin_tb_n_insns(self)).filter_map(move |n| qemu_plugin_tb_get_insn(self, n))
    }

    pub fn start(self) -> u64 {
        qemu_plugin_tb_vaddr(self)
    }

    /// The addresses of each instruction.
    pub fn instructions(self) -> Vec<Range<u64>> {
        let addresses = |instruction| {
            let start = qemu_plugin_insn_vaddr(instruction);
            start..start + qemu_plugin_insn_size(instruction) as u64
        };
        self.each().map(addresses).collect()
    }

    /// Whether it ends by waiting for an interrupt. Under the instruction clock QEMU does not tell.
    pub fn halts(self) -> bool {
        self.each().last().is_some_and(|last| {
            let mut bytes = [0; 4];
            // SAFETY: The pointer and the length are those of `bytes`.
            let length = unsafe { qemu_plugin_insn_data(last, bytes.as_mut_ptr(), bytes.len()) };
            HALTS.contains(&&bytes[..length])
        })
    }

    pub fn on_entry(self, call: OnEntry, data: *mut c_void) {
        qemu_plugin_register_vcpu_tb_exec_cb(self, call, NO_REGISTERS, data);
    }

    pub fn on_access(self, call: OnAccess) {
        for each in self.each() {
            let data = std::ptr::null_mut();
            qemu_plugin_register_vcpu_mem_cb(each, call, NO_REGISTERS, LOADS_AND_STORES, data);
        }
    }
}
