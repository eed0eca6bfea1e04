// SPDX-License-Identifier: GPL-2.0

//! Differentiated-services code points. A set of them is a `u64`, with bit N for code point N.

/// The registered names and their code points.
#[rustfmt::skip]
pub const NAMES: [(&str, u8); 23] = [
    ("CS0", 0), ("LE", 1),
    ("CS1", 8), ("AF11", 10), ("AF12", 12), ("AF13", 14),
    ("CS2", 16), ("AF21", 18), ("AF22", 20), ("AF23", 22),
    ("CS3", 24), ("AF31", 26), ("AF32", 28), ("AF33", 30),
    ("CS4", 32), ("AF41", 34), ("AF42", 36), ("AF43", 38),
    ("CS5", 40), ("VA", 44), ("EF", 46), ("CS6", 48), ("CS7", 56),
];

/// Real-time unless `realtime` says otherwise: CS4, AF41, CS5, VA, EF, CS6 and CS7.
pub const REALTIME: u64 =
    (1 << 32) | (1 << 34) | (1 << 40) | (1 << 44) | (1 << 46) | (1 << 48) | (1 << 56);

/// Excess unless `excess` says otherwise: AF42 and AF43.
pub const EXCESS: u64 = (1 << 36) | (1 << 38);

/// ADQ's background unless `background` says otherwise: LE and CS1.
pub const BACKGROUND: u64 = (1 << 1) | (1 << 8);

/// Of those, the one that providers do not set by mistake: LE.
pub const LOWER_EFFORT: u64 = 1 << 1;

/// The code point of flows that promise to build no queue (RFC 9956).
pub const NQB: u8 = 45;

/// Assured Forwarding's lowest drop precedence: AF11, AF21, AF31 and AF41.
pub const LOW_DROP: u64 = (1 << 10) | (1 << 18) | (1 << 26) | (1 << 34);

/// Its middle one: AF12, AF22, AF32 and AF42.
pub const MEDIUM_DROP: u64 = LOW_DROP << 2;
