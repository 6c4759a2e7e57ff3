//! From a probe that a sink exported to its path, and to the delay and the load of each hop.

mod map;
mod times;
mod walk;

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use map::{Map, PlaceId};
use segscope_model::Domain;
use segscope_model::network::Port;
use segscope_wire::TimeFormat;
use segscope_wire::path_tracing::{Export, SLOTS, Tlv};
use times::Stamp;
pub(crate) use times::{Measure, first_tick};
use walk::Footprint;

/// More than this, and the paths that were worked out are forgotten.
const MOST_REMEMBERED: usize = 1 << 15;
/// A probe that took this much longer than its links explain has met two clocks, such as TAI and UTC.
const LONGEST_WAIT_NS: u64 = 5_000_000_000;
/// For a clock that nobody has measured.
pub(crate) const USUAL_CLOCK_ERROR: Duration = Duration::from_micros(250);

/// Why a part of a probe's path, or of its times, is not known.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Doubt {
    Overflow,
    SilentNode,
    AmbiguousPath,
    UnknownInterface,
    UnknownNode,
    PastRange,
    ClockOff,
}

impl Doubt {
    pub(crate) fn name(self) -> &'static str {
        self.words().0
    }

    pub(crate) fn meaning(self) -> &'static str {
        self.words().1
    }

    fn words(self) -> (&'static str, &'static str) {
        match self {
            Self::Overflow => {
                ("overflow", "the path has more than 12 midpoints, and the first were pushed out of the probe")
            }
            Self::SilentNode => {
                ("silent_node", "a node recorded nothing, so one delay spans the links on both its sides")
            }
            Self::AmbiguousPath => ("ambiguous_path", "more than one way fits what was recorded"),
            Self::UnknownInterface => {
                ("unknown_interface", "the interface IDs fit no way through the network file's links")
            }
            Self::UnknownNode => ("unknown_node", "the source's or the sink's address is not in the network file"),
            Self::PastRange => (
                "past_range",
                "the times fit in more than one way: a delay is past its time template's range, or a clock is behind",
            ),
            Self::ClockOff => ("clock_off", "the times contradict each other, so a clock is off or not set"),
        }
    }
}

/// A node whose record was read, and the way on from it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Stop {
    pub(crate) node: String,
    /// That it left by.
    pub(crate) port: Option<Port>,
    /// The nodes that came next and whose records are missing.
    pub(crate) through: Vec<String>,
    /// If not, more may lie between those and the next stop.
    pub(crate) is_whole: bool,
    place: Option<PlaceId>,
    /// Of its MCD. The source and the sink have none.
    slot: Option<usize>,
    shift: u8,
    onward_ns: u64,
    has_load: bool,
}

impl Stop {
    fn at(node: String, place: Option<PlaceId>) -> Self {
        let through = Vec::new();
        Self { node, port: None, through, is_whole: false, place, slot: None, shift: 0, onward_ns: 0, has_load: false }
    }

    /// Whether one link leads to the next stop.
    pub(crate) fn is_direct(&self) -> bool {
        self.is_whole && self.through.is_empty()
    }
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Path {
    /// Such as `r1/2 r2/3 r3`. It tells parallel links apart.
    pub(crate) name: String,
    /// The source, the midpoints and the sink.
    pub(crate) stops: Vec<Stop>,
    pub(crate) doubts: Vec<Doubt>,
}

impl Path {
    fn new(mut stops: Vec<Stop>, mut doubts: Vec<Doubt>) -> Self {
        stops.last_mut().into_iter().for_each(|sink| sink.is_whole = true);
        doubts.dedup();
        let mut path = Self { name: String::new(), stops, doubts };
        let with_port =
            |stop: &Stop| stop.port.map_or_else(|| stop.node.clone(), |port| format!("{}/{port}", stop.node));
        path.name = path.spell(with_port).join(" ");
        path
    }

    /// With `?` where nodes may be missing.
    pub(crate) fn nodes(&self) -> Vec<String> {
        self.spell(|stop| stop.node.clone())
    }

    fn spell(&self, word: impl Fn(&Stop) -> String) -> Vec<String> {
        let words =
            |stop| [vec![word(stop)], stop.through.clone(), Vec::from_iter((!stop.is_whole).then(|| "?".into()))];
        self.stops.iter().flat_map(words).flatten().collect()
    }

    pub(crate) fn source(&self) -> &str {
        &self.stops[0].node
    }

    pub(crate) fn sink(&self) -> &str {
        &self.stops[self.stops.len() - 1].node
    }

    /// Each stop but the sink, with the one after it.
    pub(crate) fn hops(&self) -> impl Iterator<Item = (&Stop, &Stop)> {
        self.stops.iter().zip(&self.stops[1..])
    }
}

/// From leaving one stop to leaving the next, or to reaching the sink.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct HopReading {
    pub(crate) delay: Option<Measure>,
    pub(crate) load: Option<u8>,
}

/// What one probe says. A delay that it does not prove is `None`.
#[derive(Debug, Clone)]
pub(crate) struct Reading {
    pub(crate) path: Arc<Path>,
    pub(crate) delay: Option<Measure>,
    pub(crate) hops: Vec<HopReading>,
    /// About its times. Its path has its own.
    pub(crate) doubt: Option<Doubt>,
}

#[derive(Debug)]
pub(crate) struct Rebuilder {
    map: Map,
    /// By place.
    clock_errors_ns: Vec<u64>,
    usual_error_ns: u64,
    paths: HashMap<Footprint, Arc<Path>>,
    stamps: Vec<Stamp>,
    times: Vec<Option<Measure>>,
}

impl Rebuilder {
    pub(crate) fn new(domain: &Domain, clock_error: Duration) -> Self {
        let (map, usual_error_ns) = (Map::new(domain), clock_error.as_nanos() as u64);
        let clock_errors_ns = vec![usual_error_ns; map.places.len()];
        Self { map, clock_errors_ns, usual_error_ns, paths: HashMap::new(), stamps: Vec::new(), times: Vec::new() }
    }

    pub(crate) fn has_the_cabling_of(&self, other: &Self) -> bool {
        self.map == other.map
    }

    /// For the nodes whose clocks somebody has measured.
    pub(crate) fn set_clock_errors(&mut self, measured: impl Fn(&str) -> Option<Duration>) {
        for (place, error) in self.map.places.iter().zip(&mut self.clock_errors_ns) {
            *error = measured(&place.name).map_or(self.usual_error_ns, |error| error.as_nanos() as u64);
        }
    }

    pub(crate) fn read(&mut self, probe: &Export) -> Reading {
        let ((source, first), (sink, last)) = (probe.source, probe.sink);
        let (mut ids, mut records) = ([0; SLOTS], [(0, 0); SLOTS]);
        for (slot, mcd) in probe.mcds().enumerate() {
            (ids[slot], records[slot]) = (mcd.interface_id, (mcd.load, mcd.tts));
        }
        let path = self.path(Footprint { source: (source, first.interface_id), sink: (sink, last.interface_id), ids });

        let error_of = |stop: &Stop| stop.place.map_or(self.usual_error_ns, |place| self.clock_errors_ns[place]);
        let stamp = |stop: &Stop| {
            let (tts, clock_error_ns) = (records[stop.slot?].1, error_of(stop));
            Some(Stamp { tts, shift: stop.shift, clock_error_ns, onward_ns: stop.onward_ns })
        };
        self.stamps.clear();
        self.stamps.extend(path.stops.iter().filter_map(stamp));
        let ends = whole_time(&first, error_of(&path.stops[0]))
            .zip(whole_time(&last, error_of(&path.stops[path.stops.len() - 1])));
        let longest = LONGEST_WAIT_NS + path.stops.iter().map(|stop| stop.onward_ns).sum::<u64>();
        let ends = ends.filter(|(sent, arrived)| {
            arrived.since(*sent).ns < longest
                && times::solve((*sent, path.stops[0].onward_ns), &self.stamps, *arrived, &mut self.times)
        });

        let time_at = |place: usize| match (ends?, place.checked_sub(1)) {
            ((sent, _), None) => Some(sent),
            ((_, arrived), Some(midpoint)) => self.times.get(midpoint).copied().unwrap_or(Some(arrived)),
        };
        let hop = |(place, (stop, _)): (usize, (&Stop, _))| HopReading {
            delay: time_at(place).zip(time_at(place + 1)).map(|(left, next)| next.since(left)),
            load: stop.has_load.then(|| stop.slot.map_or(first.load, |slot| records[slot].0)),
        };
        let doubt = match ends {
            None => Some(Doubt::ClockOff),
            Some(_) => self.times.contains(&None).then_some(Doubt::PastRange),
        };
        let hops = path.hops().enumerate().map(hop).collect();
        Reading { path, delay: ends.map(|(sent, arrived)| arrived.since(sent)), hops, doubt }
    }

    fn path(&mut self, footprint: Footprint) -> Arc<Path> {
        if self.paths.len() >= MOST_REMEMBERED {
            self.paths.clear();
        }
        self.paths.entry(footprint).or_insert_with(|| walk::path_of(&self.map, &footprint).into()).clone()
    }
}

/// A switch whose clock tables have run out writes the first or the second second of 1970.
fn whole_time(tlv: &Tlv, error_ns: u64) -> Option<Measure> {
    let is_set = tlv.time.seconds > 1 && tlv.time.fraction < 1_000_000_000;
    is_set.then(|| Measure { ns: tlv.time.to_nanos(TimeFormat::Ptp), error_ns })
}

#[cfg(test)]
pub(crate) mod tests;
