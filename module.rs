// SPDX-License-Identifier: GPL-2.0

//! intime: queueing disciplines that give real-time packets a hard delay bound.

use intime_qdisc::Registration;
use kernel::prelude::*;

mod sch_adq;
mod sch_drrpp;
mod sch_rio;
mod sch_ticket;

module! {
    type: Intime,
    name: "sch_intime",
    authors: ["The intime developers"],
    description: "Queueing disciplines with a delay bound for real-time packets",
    license: "GPL",
    // Before Linux 6.9, the kernel asks for a qdisc by the second kind of name.
    alias: [
        "net-sch-adq", "net-sch-ticket", "net-sch-drrpp", "net-sch-rio",
        "sch_adq", "sch_ticket", "sch_drrpp", "sch_rio",
    ],
}

struct Intime {
    _adq: Registration,
    _ticket: Registration,
    _drrpp: Registration,
    _rio: Registration,
}

impl kernel::Module for Intime {
    fn init(module: &'static ThisModule) -> Result<Self> {
        Ok(Self {
            _adq: Registration::new::<sch_adq::Adq>(module)?,
            _ticket: Registration::new::<sch_ticket::Ticket>(module)?,
            _drrpp: Registration::new::<sch_drrpp::Drrpp>(module)?,
            _rio: Registration::new::<sch_rio::Rio>(module)?,
        })
    }
}
