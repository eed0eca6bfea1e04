// SPDX-License-Identifier: GPL-2.0

//! Sources that have a reservation.

use crate::source::{Delivery, End, Step};
use crate::{Error, Head, Reception, Sim, Source};
use intime_sched::reservation::{Reservation, Reservations, Room};
use intime_sched::Nanos;
use intime_uapi::reservation::{Flowspec, FIRST, MOST};
use intime_uapi::{text::Shown, Type};
use std::ops::Range;

struct Reserved(Box<dyn Source>, Flowspec);

/// The words of a source, and those after its `reserve`.
pub(crate) fn split<'a, 'b>(words: &'a [&'b str]) -> (&'a [&'b str], Option<&'a [&'b str]>) {
    let is_value = |before: &str| ["name", "host", "trace", "capture"].contains(&before);
    match words
        .windows(2)
        .position(|pair| pair[1] == "reserve" && !is_value(pair[0]))
    {
        Some(before) => (&words[..=before], Some(&words[before + 2..])),
        None => (words, None),
    }
}

/// Gives a source a reservation of its own, in the words of `tc class add`: `rate 4mbit`.
pub fn reserve(source: Box<dyn Source>, words: &str) -> Result<Box<dyn Source>, Error> {
    let flowspec = intime_words::reservation::flowspec(words);
    let flowspec = flowspec.map_err(|why| Error(format!("{}: {why}", source.name())))?;
    Ok(Box::new(Reserved(source, flowspec)))
}

impl Source for Reserved {
    fn name(&self) -> &str {
        self.0.name()
    }

    fn end(&self) -> End {
        self.0.end()
    }

    fn poll(&mut self, now: Nanos) -> Result<Step, Error> {
        self.0.poll(now)
    }

    fn head(&self) -> Option<&Head> {
        self.0.head()
    }

    fn delivered(&mut self, delivery: Delivery) -> Option<Nanos> {
        self.0.delivered(delivery)
    }

    fn notes(&self) -> Vec<String> {
        self.0.notes()
    }

    fn reservation(&self) -> Option<Flowspec> {
        Some(self.1)
    }

    fn measure(&mut self, time: Range<Nanos>) {
        self.0.measure(time);
    }

    fn reception(&self) -> Option<Reception> {
        self.0.reception()
    }
}

/// The minor number of the reservation that the source of this index would have.
pub(crate) fn minor(source: usize) -> u16 {
    FIRST.saturating_add(source.try_into().unwrap_or(u16::MAX))
}

/// Admits the sources' reservations one by one, as the kernel would.
pub(crate) fn admit(
    qdisc: &str,
    room: Option<Room>,
    sources: &[Box<dyn Source>],
) -> Result<Reservations<Sim>, Error> {
    let mut all: Vec<(u16, Flowspec)> = Vec::new();
    for (index, source) in sources.iter().enumerate() {
        let Some(flowspec) = source.reservation() else {
            continue;
        };
        let refuse = |why: String| Error(format!("the reservation of {}: {why}", source.name()));
        let room = room.ok_or_else(|| refuse(format!("{qdisc} takes no reservations")))?;
        if all.len() == MOST {
            return Err(refuse(format!("a qdisc holds at most {MOST}")));
        }
        let admitted = room.admit(all.iter().map(|one| one.1), None, &flowspec);
        admitted.map_err(|refusal| refuse(refusal.to_string()))?;
        all.push((minor(index), flowspec));
    }
    fitted(room, sources)
}

/// The sources' reservations, each cut to what there is room for.
pub(crate) fn fitted(
    room: Option<Room>,
    sources: &[Box<dyn Source>],
) -> Result<Reservations<Sim>, Error> {
    let all = sources.iter().enumerate();
    let all =
        Vec::from_iter(all.filter_map(|(index, one)| Some((minor(index), one.reservation()?))));
    let Some(fit) = room.map(|room| room.fit(all.iter().map(|one| one.1))) else {
        return Ok(Reservations::default());
    };
    Reservations::new(&fit, all.into_iter()).map_err(|_| Error("out of memory".into()))
}

/// What the report says of the reservation of the source with this name.
pub(crate) fn note(name: &str, reservation: &Reservation) -> String {
    let (grant, used) = (reservation.grant(), reservation.used());
    format!(
        "{name} has a reservation of rate {} burst {}: {} packets were within it, and {} over it",
        Shown(Type::Rate, grant.rate.0),
        Shown(Type::Size, grant.burst.0),
        used.within,
        used.over()
    )
}
