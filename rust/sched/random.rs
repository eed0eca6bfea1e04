// SPDX-License-Identifier: GPL-2.0

//! Random numbers for RED and the time-sliding window, which need them even but not secret.

/// 2^32 over the golden ratio. Its multiples keep step with no pattern of flows.
pub(crate) const GOLDEN: u32 = 0x9e37_79b9;

/// Steele, Lea and Flood's SplitMix64. It always starts alike, so that a run can be repeated.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Random(u64);

impl Random {
    /// A number from zero up to, but not including, `bound`.
    #[inline]
    pub(crate) fn below(&mut self, bound: u64) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ (self.0 >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ (mixed >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        crate::units::fraction_of(bound, mixed)
    }
}
