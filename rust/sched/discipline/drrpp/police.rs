// SPDX-License-Identifier: GPL-2.0

//! DRR+'s contract: a latency-critical flow that once sends too much is best effort from then on.

use crate::meter::Bucket;
use crate::storage::roster::Roster;
use crate::{Bytes, Host, Nanos, OutOfMemory};
use core::mem;

/// After this long a silence, packets with the same addresses and ports are a new flow.
const FLOW_TIMEOUT: Nanos = Nanos::from_millis(10_000);

/// Holds each latency-critical flow to `rate` and `burst`.
pub(super) struct Police<H: Host> {
    /// What a new flow starts with.
    contract: Bucket,
    /// A flow that has broken the contract has no bucket.
    flows: Roster<H, Option<Bucket>>,
}

impl<H: Host> Police<H> {
    pub(super) fn new(contract: Bucket) -> Result<Self, OutOfMemory> {
        let flows = Roster::new()?;
        Ok(Self { contract, flows })
    }

    /// Whether a flow has kept its contract, this packet included.
    #[inline]
    pub(super) fn admits(&mut self, hash: u32, wire: Bytes, now: Nanos) -> bool {
        let charged = |mut bucket: Bucket| bucket.take(wire, now).then_some(bucket);
        if let Some(flow) = self.flows.find(hash, now - FLOW_TIMEOUT) {
            (flow.noted, flow.value) = (now, flow.value.and_then(charged));
            return flow.value.is_some();
        }
        let bucket = charged(self.contract);
        self.flows.insert(hash, now, bucket);
        bucket.is_some()
    }

    pub(super) fn take_over(&mut self, old: &mut Self) {
        mem::swap(&mut self.flows, &mut old.flows);
        self.retune(self.contract);
    }

    pub(super) fn retune(&mut self, contract: Bucket) {
        self.contract = contract;
        for flow in self.flows.entries() {
            if let Some(bucket) = &mut flow.value {
                let old = mem::replace(bucket, self.contract);
                bucket.take_over(&old, flow.noted);
            }
        }
    }
}
