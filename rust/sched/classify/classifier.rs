// SPDX-License-Identifier: GPL-2.0

//! Picks a packet's class from its firewall mark or its code point.

use crate::{Class, Packet};

/// The classifier. Filters and `skb->priority`, which come first, are the host's.
#[derive(Clone, Debug)]
pub struct Classifier {
    by_dscp: [Class; 64],
    unmarked: Class,
    fwmark: u32,
    /// Whether the code point is cleared once it has served.
    pub(crate) wash: bool,
}

impl Classifier {
    /// `realtime` and `excess` are sets of code points, and the other packets are of class `rest`.
    /// The bits of the firewall mark under `fwmark` hold a class's minor number.
    pub fn new(realtime: u64, excess: u64, rest: Class, fwmark: u32) -> Self {
        let by_dscp = core::array::from_fn(|dscp| match 1u64.wrapping_shl(dscp as u32) {
            bit if excess & bit != 0 => Class::Excess,
            bit if realtime & bit != 0 => Class::Conformant,
            _ => rest,
        });
        Self {
            by_dscp,
            unmarked: rest,
            fwmark,
            wash: false,
        }
    }

    /// The packet's class, before metering.
    #[inline]
    pub fn classify(&self, packet: &impl Packet) -> Class {
        self.by_mark(packet)
            .unwrap_or_else(|| self.by_code_point(packet.dscp()))
    }

    /// The class that its firewall mark names.
    #[inline]
    pub(crate) fn by_mark(&self, packet: &impl Packet) -> Option<Class> {
        if self.fwmark == 0 {
            return None;
        }
        Class::from_minor((packet.mark() & self.fwmark).wrapping_shr(self.fwmark.trailing_zeros()))
    }

    #[inline]
    pub(crate) fn by_code_point(&self, dscp: Option<u8>) -> Class {
        let class = dscp.and_then(|dscp| self.by_dscp.get(usize::from(dscp & 63)));
        class.copied().unwrap_or(self.unmarked)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::heap::Frame;
    use intime_uapi::dscp;

    #[test]
    fn a_mark_that_names_a_class_comes_before_the_code_point() {
        let classifier = Classifier::new(dscp::REALTIME, dscp::EXCESS, Class::BestEffort, 0xf0);
        for (dscp, mark, class) in [
            (Some(46), 0, Class::Conformant),
            (Some(36), 0, Class::Excess),
            (Some(0), 0x01, Class::BestEffort),
            (None, 0, Class::BestEffort),
            (None, 0x11f, Class::Conformant),
            (Some(46), 0x30, Class::BestEffort),
            (Some(46), 0x40, Class::Conformant),
        ] {
            let frame = Frame::<()> {
                dscp,
                mark,
                ..Frame::default()
            };
            assert_eq!(classifier.classify(&frame), class, "{dscp:?} {mark:#x}");
        }
    }
}
