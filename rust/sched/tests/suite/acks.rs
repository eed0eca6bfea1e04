// SPDX-License-Identifier: GPL-2.0

//! `ack-filter` in the flow queues. Which acknowledgement supersedes which is tested beside `Ack`.

use crate::common::for_seeds;
use intime_sched::heap::Frame;
use intime_sched::{adq::Adq, drrpp::Drrpp, Bytes, Cause, Class, Device, Discipline, Host};
use intime_sched::{Nanos, Note, OutOfMemory, Packet, Pipeline, Plan, Poll};
use intime_uapi::{stats::Counter, Attr, Values};
use std::collections::VecDeque;

/// An acknowledgement, tagged with its number and with whether it carries news.
struct Segment(Frame<(usize, bool)>);

impl Packet for Segment {
    fn length(&self) -> Bytes {
        self.0.length()
    }

    fn link_header(&self) -> Bytes {
        self.0.link_header()
    }

    fn memory(&self) -> Bytes {
        self.0.memory()
    }

    fn dscp(&self) -> Option<u8> {
        None
    }

    fn mark(&self) -> u32 {
        0
    }

    fn flow_hash(&mut self) -> u32 {
        self.0.flow_hash()
    }

    fn set_congested(&mut self) -> bool {
        false
    }

    fn set_dscp(&mut self, _: u8) {}

    fn note(&self) -> Note {
        self.0.note
    }

    fn set_note(&mut self, note: Note) {
        self.0.note = note;
    }

    fn supersedes(&self, older: &Self) -> bool {
        self.0.flow == older.0.flow && !older.0.tag.1
    }
}

enum Tcp {}

impl Host for Tcp {
    type Packet = Segment;
    type List = VecDeque<Segment>;
    type Bin = Vec<(Segment, Cause)>;
    type Array<T> = Vec<T>;

    fn array<T>(len: usize, fill: impl FnMut() -> T) -> Result<Vec<T>, OutOfMemory> {
        Ok(std::iter::repeat_with(fill).take(len).collect())
    }
}

/// Queues a burst, and checks that each flow sends its news and its `last` few, and nothing else.
fn keeps<D: Discipline<Tcp>>(random: &mut fastrand::Rng, mode: u64, last: usize) {
    let given = Values::from_iter([(Attr::AckFilter, mode)]);
    let plan = Plan::new(&given, &Device::ETHERNET).unwrap();
    let (mut pipeline, mut bin) = (Pipeline::<Tcp, D>::new(plan).unwrap(), Vec::new());
    let (mut wanted, mut offered) = (Vec::new(), 0);
    for flow in 0..random.u32(1..6) {
        let count = random.usize(1..30);
        for number in 0..count {
            let news = random.u8(..5) == 0;
            let frame = Frame {
                length: 66,
                flow,
                tag: (number, news),
                ..Frame::default()
            };
            assert!(pipeline.enqueue(Segment(frame), Class::BestEffort, Nanos::ZERO, &mut bin));
            wanted.extend((news || count - number <= last).then_some((flow, number)));
        }
        offered += count;
    }
    let mut sent = Vec::new();
    while let Poll::Send(Segment(frame)) = pipeline.dequeue(Nanos::ZERO, false, &mut bin) {
        sent.push((frame.flow, frame.tag.0));
    }
    sent.sort_by_key(|&(flow, _)| flow);
    assert_eq!(sent, wanted);
    let dropped = pipeline.ledger().total(Counter::DropAck);
    assert_eq!([dropped as usize, bin.len()], [offered - sent.len(); 2]);
}

#[test]
fn the_filter_keeps_news_and_the_last_acknowledgements() {
    for_seeds(50, |random| {
        for (mode, last) in [(0, usize::MAX), (1, 2), (2, 1)] {
            keeps::<Adq<Tcp>>(random, mode, last);
            keeps::<Drrpp<Tcp>>(random, mode, last);
        }
    });
}
