// SPDX-License-Identifier: GPL-2.0

//! The disciplines that can be asked for by name.

use crate::baseline::{Priority, Scfq2, Scfq3};
use crate::by_hand::{self, ByHand};
use crate::engine::run_with;
use crate::{Error, Line, Report, Settings, Sim, Source};
use intime_sched::{adq::Adq, drrpp::Drrpp, rio::Rio, ticket::Ticket, Configure, Discipline};
use intime_uapi::{Attr, Kind, Values};

/// Something to be done with each discipline.
pub trait Visitor {
    /// Does it with `D`.
    fn visit<D: Discipline<Sim>>(&mut self);
}

/// Visits the kernel's qdiscs, and then the paper's baselines.
pub fn each_discipline(visitor: &mut impl Visitor) {
    visitor.visit::<Adq<Sim>>();
    visitor.visit::<Ticket<Sim>>();
    visitor.visit::<Drrpp<Sim>>();
    visitor.visit::<Rio<Sim>>();
    visitor.visit::<Priority<Sim>>();
    visitor.visit::<Scfq2<Sim>>();
    visitor.visit::<Scfq3<Sim>>();
}

type Run = fn(&Values, Vec<Box<dyn Source>>, &Settings<'_>, Option<&Line>) -> Result<Report, Error>;

#[derive(Default)]
struct Registry(Vec<(&'static Kind, Run)>);

impl Visitor for Registry {
    fn visit<D: Discipline<Sim>>(&mut self) {
        self.0
            .push((D::Config::KIND, |given, sources, settings, line| {
                run_with::<D>(given, sources, settings, None, line)
            }));
    }
}

fn find(name: &str) -> Result<(&'static Kind, Run), Error> {
    let mut registry = Registry::default();
    each_discipline(&mut registry);
    registry
        .0
        .push((by_hand::Config::KIND, |given, sources, settings, line| {
            run_with::<ByHand>(given, sources, settings, Some(by_hand::TICK), line)
        }));
    let found = registry.0.iter().find(|(kind, _)| kind.name == name);
    found.copied().ok_or_else(|| {
        let names: Vec<_> = registry.0.iter().map(|(kind, _)| kind.name).collect();
        let names = names.join(", ");
        Error(format!("'{name}' is not a qdisc: use one of {names}"))
    })
}

/// The options of the qdisc of this name.
pub fn help(name: &str) -> Result<String, Error> {
    Ok(intime_words::help(find(name)?.0))
}

/// Runs `sources` through a qdisc, which is described as it is to `tc`: `adq bandwidth 20mbit`.
pub fn simulate(
    qdisc: &str,
    sources: Vec<Box<dyn Source>>,
    settings: &Settings<'_>,
) -> Result<Report, Error> {
    simulate_on(None, qdisc, sources, settings)
}

/// The same, on a line with a rate of its own, if one is given.
pub fn simulate_on(
    line: Option<&Line>,
    qdisc: &str,
    sources: Vec<Box<dyn Source>>,
    settings: &Settings<'_>,
) -> Result<Report, Error> {
    let mut words = qdisc.split_whitespace();
    let (kind, run) = find(words.next().unwrap_or_default())?;
    let request = intime_words::parse(kind, words);
    let request = request.map_err(|mistake| Error(format!("{}: {mistake}", kind.name)))?;
    let mut given = Values::default();
    request.apply_to(&mut given);
    if line.is_some_and(|line| line.follow) && given.get(Attr::Bandwidth).is_none() {
        given.set(Attr::Bandwidth, intime_follow::FIRST_RATE);
    }
    run(&given, sources, settings, line)
}
