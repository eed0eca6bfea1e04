// SPDX-License-Identifier: GPL-2.0

//! Reads `isolate`, `nat` and `ingress`.

use super::Setup;
use crate::classify::isolation::Isolation;
use crate::Home;
use intime_uapi::Attr;

impl Isolation {
    /// Reads the options, with hosts first by default. It may be called more than once.
    pub fn new(setup: &mut Setup<'_>) -> Self {
        Self::with_default(setup, true)
    }

    /// Reads the options. By default `hosts` count, or only flows.
    pub(crate) fn with_default(setup: &mut Setup<'_>, hosts: bool) -> Self {
        let nat = setup.value(Attr::Nat, 1) != 0;
        let ingress = setup.value(Attr::Ingress, 0) != 0;
        let (source, destination) = match nat {
            true => (Home::Source, Home::Destination),
            false => (Home::SourceAsSeen, Home::DestinationAsSeen),
        };
        match setup.value(Attr::Isolate, hosts.into()) {
            0 => Self::Flows,
            1 => Self::HostsThenFlows(match (nat, ingress) {
                (true, false) => Home::Auto,
                (true, true) => Home::Inbound,
                (false, false) => Home::AutoAsSeen,
                (false, true) => destination,
            }),
            2 => Self::HostsThenFlows(source),
            3 => Self::HostsThenFlows(destination),
            4 => Self::Hosts(source),
            5 => Self::Hosts(destination),
            6 => Self::Pairs(source, destination),
            _ => Self::Blind,
        }
    }
}
