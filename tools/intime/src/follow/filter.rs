// SPDX-License-Identifier: GPL-2.0

//! The classic BPF program that picks a sample of the packets, so that the rest cost next to nothing.
//!
//! A segment is picked by a hash of the number that will acknowledge it, and an acknowledgement by a
//! hash of its own number. So either both are seen, or neither. All of ICMP is seen, and a few other
//! packets, by which to aim probes.

use intime_follow::packet::HEAD;
use libc::*;

/// Where jumps lead.
#[derive(Clone, Copy, PartialEq)]
enum Label {
    Next,
    V6,
    Transport,
    Tcp,
    Empty,
    Hash,
    Keep,
    Drop,
}

enum Step {
    At(Label),
    Do(u32, u32),
    /// A comparison with a constant, and where to go if it holds and if it does not.
    If(u32, u32, Label, Label),
}

/// Slots of the scratch memory.
const LENGTH: u32 = 0;
const SEQUENCE: u32 = 1;
const ACK: u32 = 2;

/// Knuth's multiplier: 2^32 over the golden ratio.
const GOLDEN: u32 = 0x9e37_79b1;
/// Packets that cannot be read are picked this much more seldom.
const OPAQUE: u32 = 8;

/// A program that keeps nothing.
pub fn none() -> Vec<sock_filter> {
    assemble(&[Step::Do(BPF_RET, 0)])
}

/// A program that keeps one TCP packet in `every`.
pub fn sample(every: u32) -> Vec<sock_filter> {
    use {Label::*, Step::*};
    let extra = |what: c_int| Do(BPF_LD | BPF_W | BPF_ABS, (SKF_AD_OFF + what) as u32);
    let bound = u32::MAX / every;
    assemble(&[
        // Each family leaves the packet's length in its slot, the header's in X, and the protocol in A.
        extra(SKF_AD_PROTOCOL),
        If(BPF_JEQ, ETH_P_IPV6 as u32, V6, Next),
        If(BPF_JEQ, ETH_P_IP as u32, Next, Drop),
        Do(BPF_LD | BPF_H | BPF_ABS, 2),
        Do(BPF_ST, LENGTH),
        Do(BPF_LDX | BPF_B | BPF_MSH, 0),
        Do(BPF_LD | BPF_B | BPF_ABS, 9),
        If(BPF_JEQ, 0, Transport, Transport),
        At(V6),
        Do(BPF_LD | BPF_H | BPF_ABS, 4),
        Do(BPF_ALU | BPF_ADD, 40),
        Do(BPF_ST, LENGTH),
        Do(BPF_LDX | BPF_IMM, 40),
        Do(BPF_LD | BPF_B | BPF_ABS, 6),
        At(Transport),
        If(BPF_JEQ, IPPROTO_TCP as u32, Tcp, Next),
        If(BPF_JEQ, IPPROTO_ICMP as u32, Keep, Next),
        If(BPF_JEQ, IPPROTO_ICMPV6 as u32, Keep, Next),
        extra(SKF_AD_PKTTYPE),
        If(BPF_JEQ, PACKET_HOST.into(), Next, Drop),
        extra(SKF_AD_RANDOM),
        If(BPF_JGT, bound / OPAQUE, Drop, Keep),
        At(Tcp),
        Do(BPF_LD | BPF_W | BPF_IND, 4),
        Do(BPF_ST, SEQUENCE),
        Do(BPF_LD | BPF_W | BPF_IND, 8),
        Do(BPF_ST, ACK),
        // The payload is what both headers leave.
        Do(BPF_LD | BPF_B | BPF_IND, 12),
        Do(BPF_ALU | BPF_RSH, 4),
        Do(BPF_ALU | BPF_LSH, 2),
        Do(BPF_ALU | BPF_ADD | BPF_X, 0),
        Do(BPF_MISC | BPF_TAX, 0),
        Do(BPF_LD | BPF_MEM, LENGTH),
        Do(BPF_ALU | BPF_SUB | BPF_X, 0),
        If(BPF_JEQ, 0, Empty, Next),
        Do(BPF_LDX | BPF_MEM, SEQUENCE),
        Do(BPF_ALU | BPF_ADD | BPF_X, 0),
        If(BPF_JEQ, 0, Hash, Hash),
        At(Empty),
        Do(BPF_LD | BPF_MEM, ACK),
        At(Hash),
        Do(BPF_ALU | BPF_MUL, GOLDEN),
        If(BPF_JGT, bound, Drop, Keep),
        At(Keep),
        Do(BPF_RET, HEAD as u32),
        At(Drop),
        Do(BPF_RET, 0),
    ])
}

fn assemble(steps: &[Step]) -> Vec<sock_filter> {
    let emit = |(index, step): (usize, &Step)| {
        let distance = |label: Label| {
            let rest = steps[index + 1..].iter();
            let between = rest.take_while(|step| !matches!(step, Step::At(at) if *at == label));
            let skipped = between.filter(|step| !matches!(step, Step::At(_))).count();
            skipped as u8 * u8::from(label != Label::Next)
        };
        let (code, k, jt, jf) = match *step {
            Step::At(_) => return None,
            Step::Do(code, k) => (code, k, 0, 0),
            Step::If(test, k, yes, no) => (BPF_JMP | test, k, distance(yes), distance(no)),
        };
        let code = code as u16;
        Some(sock_filter { code, jt, jf, k })
    };
    steps.iter().enumerate().filter_map(emit).collect()
}
