// SPDX-License-Identifier: GPL-2.0

//! Counts the flows or hosts that are sending, without a list of them.

use crate::Nanos;

/// An epoch lasts 2^29 ns, about half a second.
const EPOCH_SHIFT: u32 = 29;

/// When a member was last counted. The default is never.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Epoch(u32);

impl Epoch {
    #[inline]
    fn of(now: Nanos) -> Self {
        Self(((now.0 >> EPOCH_SHIFT) as u32).wrapping_add(2))
    }

    /// Whether a member that was last counted then is still among those that are sending.
    #[inline]
    pub(crate) fn is_recent(self, now: Nanos) -> bool {
        Self::of(now).0.wrapping_sub(self.0) <= 1
    }

    #[inline]
    fn follows(self, other: Self) -> bool {
        self.0.wrapping_sub(other.0) == 1
    }
}

/// How many members have sent in this epoch or the one before.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Census {
    epoch: Epoch,
    in_this: u16,
    in_either: u16,
}

impl Census {
    /// Counts a member that sends now, and says whether it had dropped out.
    #[inline]
    pub(crate) fn count(&mut self, member: &mut Epoch, now: Nanos) -> bool {
        let epoch = Epoch::of(now);
        if *member == epoch {
            return false;
        }
        if self.epoch != epoch {
            let kept = u16::from(epoch.follows(self.epoch));
            self.in_either = self.in_this.wrapping_mul(kept);
            (self.epoch, self.in_this) = (epoch, 0);
        }
        let new = !epoch.follows(*member);
        self.in_this = self.in_this.saturating_add(1);
        self.in_either = self.in_either.saturating_add(new.into());
        *member = epoch;
        new
    }

    /// How many have sent lately, although perhaps none has counted since.
    #[inline]
    pub(crate) fn recent(&self, now: Nanos) -> u64 {
        match self.epoch.is_recent(now) {
            true => self.in_either.into(),
            false => 0,
        }
    }

    /// The count, just after a member was counted: at least one.
    #[inline]
    pub(crate) fn members(&self) -> u64 {
        self.in_either.max(1).into()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_a_list_of_when_each_sent() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut census, mut members) = (Census::default(), [(Epoch::default(), None); 20]);
        let mut now = Nanos::ZERO;
        for _ in 0..20_000 {
            now += Nanos(random.u64(..1 << 31) >> random.u32(..12));
            let (member, sent) = &mut members[random.usize(..20)];
            census.count(member, now);
            let epoch = now.0 >> EPOCH_SHIFT;
            *sent = Some(epoch);
            let recent = members.iter().filter_map(|m| m.1).filter(|e| epoch - e < 2);
            assert_eq!(census.members(), recent.count() as u64);
        }
    }
}
