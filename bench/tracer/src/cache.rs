// SPDX-License-Identifier: GPL-2.0

//! The cache of a small router: 32 kB in four ways, of which the least recently used gives way.

/// The bytes of a line.
pub const LINE: u64 = 64;
const WAYS: usize = 4;
const SETS: usize = (32 << 10) / LINE as usize / WAYS;

/// A cache for data or for code, and what the qdisc has done with it.
pub struct Cache {
    /// The lines of each set, the latest first.
    sets: [[u64; WAYS]; SETS],
    /// The lines that the qdisc has touched since the last packet was offered.
    touched: Vec<u64>,
    /// The sum of those, over the packets before.
    pub lines: u64,
    pub misses: u64,
}

impl Default for Cache {
    fn default() -> Self {
        Self {
            sets: [[0; WAYS]; SETS],
            touched: Vec::new(),
            lines: 0,
            misses: 0,
        }
    }
}

impl Cache {
    pub fn touch(&mut self, line: u64, by_qdisc: bool) {
        let set = &mut self.sets[line as usize % SETS];
        let way = set.iter().position(|&held| held == line);
        set.copy_within(..way.unwrap_or(WAYS - 1), 1);
        set[0] = line;
        if by_qdisc {
            self.misses += u64::from(way.is_none());
            if self.touched.last() != Some(&line) {
                self.touched.push(line);
            }
        }
    }

    pub fn next_packet(&mut self) {
        self.touched.sort_unstable();
        self.touched.dedup();
        self.lines += self.touched.drain(..).len() as u64;
    }
}
