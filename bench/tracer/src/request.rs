// SPDX-License-Identifier: GPL-2.0

//! What the guest asks for: a line for each role, with patterns for the names of its functions, and
//! then `packets SKIP COUNT`.

use std::fs;
use std::path::Path;

/// What it means that some code runs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    None,
    /// This function is entered once for each packet that is offered.
    Packet,
    Enqueue,
    Dequeue,
    /// Any part of a function that calls one of those two: the call has ended.
    Caller,
    /// From a caller, these take the root lock and let go of it.
    Lock,
    Unlock,
    Interrupt,
    Resume,
}

const ROLES: [(&str, Role); 8] = [
    ("packet", Role::Packet),
    ("enqueue", Role::Enqueue),
    ("dequeue", Role::Dequeue),
    ("caller", Role::Caller),
    ("lock", Role::Lock),
    ("unlock", Role::Unlock),
    ("interrupt", Role::Interrupt),
    ("resume", Role::Resume),
];

pub struct Symbol {
    pub start: u64,
    pub name: String,
    role: Role,
}

#[derive(Default)]
pub struct Request {
    pub skip: u64,
    pub count: u64,
    /// The kernel's functions, in order of address.
    symbols: Vec<Symbol>,
}

/// Whether a name fits a pattern in which `*` stands for anything.
fn fits(pattern: &str, name: &str) -> bool {
    let Some((first, rest)) = pattern.split_once('*') else {
        return pattern == name;
    };
    (name.strip_prefix(first)).is_some_and(|name| (0..=name.len()).any(|n| fits(rest, &name[n..])))
}

impl Request {
    /// Takes the request that waits in a directory, if all of it has been written.
    pub fn take(directory: &Path) -> Option<Self> {
        let text = fs::read_to_string(directory.join("request")).ok()?;
        let (roles, packets) = text.strip_suffix('\n')?.split_once("packets ")?;
        let (skip, count) = packets.split_once(' ')?;
        fs::remove_file(directory.join("request")).ok()?;

        let mut patterns = Vec::new();
        for (word, names) in roles.lines().filter_map(|line| line.trim().split_once(' ')) {
            let &(_, role) = ROLES.iter().find(|role| role.0 == word)?;
            patterns.extend(names.split(' ').map(|pattern| (pattern, role)));
        }
        let symbol = |line: &str| {
            let [start, "t" | "T", name, ..] = line.split_whitespace().collect::<Vec<_>>()[..]
            else {
                return None;
            };
            let role = patterns.iter().find(|(pattern, _)| fits(pattern, name));
            // Padding before a function, and ARM's marks between code and data.
            (!name.starts_with("__pfx_") && !name.starts_with('$')).then_some(Symbol {
                start: u64::from_str_radix(start, 16).ok()?,
                name: name.into(),
                role: role.map_or(Role::None, |pattern| pattern.1),
            })
        };
        let symbols = fs::read_to_string(directory.join("symbols")).ok()?;
        let mut symbols: Vec<_> = symbols.lines().filter_map(symbol).collect();
        symbols.sort_by_key(|symbol| (symbol.start, symbol.role != Role::None));
        Some(Self {
            skip: skip.parse().ok()?,
            count: count.parse().ok()?,
            symbols,
        })
    }

    /// The function that an address is in.
    pub fn symbol(&self, address: u64) -> Option<&Symbol> {
        let after = (self.symbols).partition_point(|symbol| symbol.start <= address);
        self.symbols[..after].last()
    }

    pub fn role(&self, address: u64) -> Role {
        let counts = |symbol: &&Symbol| symbol.start == address || symbol.role == Role::Caller;
        (self.symbol(address).filter(counts)).map_or(Role::None, |symbol| symbol.role)
    }
}
