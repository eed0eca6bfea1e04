// SPDX-License-Identifier: GPL-2.0

//! What the kernel does, within the qdisc's calls and in all.

use crate::cache::{Cache, LINE};
use crate::request::{Request, Role};
use std::ops::Range;

/// A run of instructions without a branch.
pub struct Block {
    instructions: Vec<Range<u64>>,
    role: Role,
    /// How often it has run within a call.
    runs: u64,
}

impl Block {
    pub fn new(instructions: Vec<Range<u64>>, role: Role) -> Self {
        Self {
            instructions,
            role,
            runs: 0,
        }
    }

    fn lines(&self) -> Range<u64> {
        let ends = self.instructions.first().zip(self.instructions.last());
        ends.map_or(0..0, |(first, last)| {
            first.start / LINE..last.end.div_ceil(LINE)
        })
    }
}

/// The instructions of all enqueues, or of all dequeues.
#[derive(Default)]
struct Calls {
    sum: u64,
    longest: u64,
}

#[derive(Default)]
pub struct Tally {
    blocks: Vec<Block>,
    packets: u64,
    instructions: u64,
    enqueues: Calls,
    dequeues: Calls,
    /// The call that is running, and its instructions so far.
    call: Option<(Role, u64)>,
    is_interrupted: bool,
    is_in_caller: bool,
    is_locked: bool,
    /// The instructions under the root lock.
    locked: u64,
    data: Cache,
    code: Cache,
}

impl Tally {
    /// Returns the number to [`Tally::enter`] it by.
    pub fn add(&mut self, block: Block) -> usize {
        self.blocks.push(block);
        self.blocks.len() - 1
    }

    /// How many packets have begun.
    pub fn packets(&self) -> u64 {
        self.packets
    }

    pub fn enter(&mut self, index: usize) {
        let block = &mut self.blocks[index];
        match (block.role, self.call) {
            (Role::Packet, _) => {
                self.packets += 1;
                self.data.next_packet();
                self.code.next_packet();
            }
            (Role::Enqueue | Role::Dequeue, None) => self.call = Some((block.role, 0)),
            (Role::Caller, Some((role, length))) => {
                let calls = match role {
                    Role::Enqueue => &mut self.enqueues,
                    _ => &mut self.dequeues,
                };
                (calls.sum, calls.longest) = (calls.sum + length, calls.longest.max(length));
                self.call = None;
            }
            (Role::Interrupt, _) => self.is_interrupted = true,
            (Role::Resume, _) => self.is_interrupted = false,
            (Role::Lock, _) if self.is_in_caller => self.is_locked = true,
            (Role::Unlock, _) if self.is_in_caller => self.is_locked = false,
            _ => {}
        }
        self.is_in_caller = block.role == Role::Caller;
        if self.is_locked && !self.is_interrupted {
            self.locked += block.instructions.len() as u64;
        }
        self.instructions += block.instructions.len() as u64;
        let call = self.call.as_mut().filter(|_| !self.is_interrupted);
        (block.lines()).for_each(|line| self.code.touch(line, call.is_some()));
        if let Some((_, length)) = call {
            *length += block.instructions.len() as u64;
            block.runs += 1;
        }
    }

    pub fn access(&mut self, address: u64) {
        let by_qdisc = self.call.is_some() && !self.is_interrupted;
        self.data.touch(address / LINE, by_qdisc);
    }

    fn each(&self, sum: u64) -> f64 {
        sum as f64 / self.packets as f64
    }

    /// Names and numbers. All but the longest calls are means for each packet.
    pub fn answer(&self) -> String {
        let longest = [
            ("longest_enqueue", self.enqueues.longest as f64),
            ("longest_dequeue", self.dequeues.longest as f64),
        ];
        let means = [
            ("kernel", self.instructions),
            ("locked", self.locked),
            ("enqueue", self.enqueues.sum),
            ("dequeue", self.dequeues.sum),
            ("data_lines", self.data.lines),
            ("code_lines", self.code.lines),
            ("data_misses", self.data.misses),
            ("code_misses", self.code.misses),
        ];
        let all = (longest.into_iter()).chain(means.map(|(name, sum)| (name, self.each(sum))));
        let lines: Vec<_> = all.map(|(name, n)| format!("{name} {n:.0}\n")).collect();
        lines.concat()
    }

    /// For each instruction within the calls: how often it runs for a packet, its function, and its
    /// offset in that.
    pub fn profile(&self, request: &Request) -> String {
        let mut lines = Vec::new();
        for block in self.blocks.iter().filter(|block| block.runs != 0) {
            for address in block.instructions.iter().map(|bytes| bytes.start) {
                lines.extend(request.symbol(address).map(|symbol| {
                    let (runs, offset) = (self.each(block.runs), address - symbol.start);
                    format!("{runs:.5} {} {offset}\n", symbol.name)
                }));
            }
        }
        lines.concat()
    }
}
