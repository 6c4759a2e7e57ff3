//! Finds the path that fits a probe's interface IDs. An ID means something only at one node, so they are followed
//! through the cabling from both ends, and a stop counts as known only if every walk that fits has it.

use std::collections::BTreeMap;
use std::net::Ipv6Addr;

use segscope_wire::path_tracing::SLOTS;

use super::map::{ExitId, Map, PlaceId};
use super::{Doubt, Path, Stop};

/// The most nodes of one path that may have recorded nothing, though the file says that they do.
const MOST_SURPRISES: u32 = 2;

/// All that decides a probe's path.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct Footprint {
    /// Each with the interface ID in its TLV.
    pub(super) source: (Ipv6Addr, u16),
    pub(super) sink: (Ipv6Addr, u16),
    /// The oldest first, and then 0s.
    pub(super) ids: [u16; SLOTS],
}

/// The exits that one stamp can be, each with the fewest surprises on the way to it.
type Candidates = BTreeMap<ExitId, u32>;

struct Walk<'a> {
    map: &'a Map,
    sink: Option<PlaceId>,
    arrival_id: u16,
    surprises: u32,
}

impl Walk<'_> {
    /// The places to which a probe can get from one without a record, and with how many surprises.
    fn reach(&self, from: PlaceId) -> BTreeMap<PlaceId, u32> {
        let (mut reached, mut pending) = (BTreeMap::from([(from, 0)]), vec![(from, 0)]);
        while let Some((here, so_far)) = pending.pop() {
            for exit in self.onward(here).map(|id| &self.map.exits[id]) {
                let surprises = so_far + u32::from(exit.id.is_some());
                if surprises <= self.surprises && reached.get(&exit.to).is_none_or(|known| surprises < *known) {
                    reached.insert(exit.to, surprises);
                    pending.push((exit.to, surprises));
                }
            }
        }
        reached
    }

    /// A host forwards nothing.
    fn onward(&self, place: PlaceId) -> impl Iterator<Item = ExitId> {
        let place = &self.map.places[place];
        place.exits.iter().copied().filter(|_| !place.is_host)
    }

    /// The exits with an ID that can be the next to record after this one.
    fn after(&self, exit: ExitId, id: u16) -> Vec<(ExitId, u32)> {
        let has_it = |next: &ExitId| self.map.exits[*next].id == Some(id);
        let reached = self.reach(self.map.exits[exit].to).into_iter();
        reached.filter_map(|(place, surprises)| Some((self.onward(place).find(has_it)?, surprises))).collect()
    }

    fn is_arrival(&self, exit: ExitId) -> bool {
        let exit = &self.map.exits[exit];
        Some(exit.to) == self.sink && exit.arrival_id.is_none_or(|id| id == self.arrival_id || self.arrival_id == 0)
    }

    /// The fewest surprises with which the sink can be the next to record after this exit.
    fn to_the_sink(&self, exit: ExitId) -> Option<u32> {
        let Some(sink) = self.sink.filter(|_| !self.is_arrival(exit)) else { return Some(0) };
        let reached = self.reach(self.map.exits[exit].to);
        let arrivals = self.map.places[sink].entrances.iter().filter(|id| self.is_arrival(**id));
        let arrivals = arrivals.map(|id| &self.map.exits[*id]).filter(|last| last.port.is_some());
        arrivals.filter_map(|last| Some(reached.get(&last.from)? + u32::from(last.id.is_some()))).min()
    }

    /// What each stamp can be, in the walks that fit. `None` if none does.
    fn fitting(&self, first: impl Iterator<Item = ExitId>, later_ids: &[u16]) -> Option<Vec<Candidates>> {
        let mut steps: Vec<Candidates> = vec![first.map(|exit| (exit, 0)).collect()];
        for id in later_ids {
            let mut next = Candidates::new();
            for (exit, so_far) in steps.last()? {
                for (exit, more) in self.after(*exit, *id) {
                    next.entry(exit).and_modify(|known| *known = (so_far + more).min(*known)).or_insert(so_far + more);
                }
            }
            next.retain(|_, surprises| *surprises <= self.surprises);
            steps.push(next);
        }
        let ends = |exit, so_far: u32| self.to_the_sink(exit).is_some_and(|more| so_far + more <= self.surprises);
        steps.last_mut()?.retain(|exit, so_far| ends(*exit, *so_far));
        for (place, id) in later_ids.iter().enumerate().rev() {
            let [earlier, later] = steps.get_disjoint_mut([place, place + 1]).ok()?;
            earlier.retain(|exit, so_far| {
                self.after(*exit, *id).iter().any(|(next, more)| later.get(next) == Some(&(*so_far + more)))
            });
        }
        Some(steps).filter(|steps| !steps[0].is_empty())
    }

    /// The exits by which silent nodes took a probe from one place to another, as far as only one way leads there.
    fn silent_way(&self, mut here: PlaceId, to: PlaceId) -> Vec<ExitId> {
        let (mut way, mut left) = (Vec::<ExitId>::new(), self.reach(here).get(&to).copied().unwrap_or(0));
        while here != to {
            let rest = |id: ExitId| {
                let exit = &self.map.exits[id];
                let left = left.checked_sub(exit.id.is_some().into())?;
                let is_new = way.iter().all(|passed| self.map.exits[*passed].from != exit.to);
                (is_new && *self.reach(exit.to).get(&to)? <= left).then_some((id, left))
            };
            let choices: Vec<_> = self.onward(here).filter_map(rest).collect();
            let leads_to = |id: ExitId| self.map.exits[id].to;
            match choices.first().filter(|(first, _)| choices.iter().all(|(id, _)| leads_to(*id) == leads_to(*first))) {
                Some(&(id, still_left)) => (here, left) = (leads_to(*way.push_mut(id)), still_left),
                None => break,
            }
        }
        way
    }

    /// `next` is where the following record was made, if that is known.
    fn stop(&self, exit: ExitId, slot: Option<usize>, next: Option<PlaceId>) -> Stop {
        let (exit, name) = (&self.map.exits[exit], |place: PlaceId| self.map.places[place].name.clone());
        let way = next.map(|next| self.silent_way(exit.to, next)).unwrap_or_default();
        let way = || way.iter().map(|id| &self.map.exits[*id]);
        let mut through: Vec<_> = std::iter::once(exit.to).chain(way().map(|exit| exit.to)).collect();
        let is_whole = through.pop_if(|last| Some(*last) == next).is_some();
        Stop {
            port: exit.port,
            slot,
            shift: exit.shift,
            onward_ns: exit.delay_ns + way().map(|exit| exit.delay_ns).sum::<u64>(),
            has_load: exit.id.is_some(),
            through: through.into_iter().map(name).collect(),
            is_whole,
            ..Stop::at(name(exit.from), Some(exit.from))
        }
    }
}

pub(super) fn path_of(map: &Map, footprint: &Footprint) -> Path {
    let source = map.owner(footprint.source.0);
    let path = path_from(map, source, footprint);
    // VPP and Linux are the source for whatever a generator sends them, under that host's own address.
    let host = source.map(|place| &map.places[place]).filter(|place| place.is_host && !path.doubts.is_empty());
    let from_its_node =
        host.and_then(|host| host.exits.first()).map(|exit| path_from(map, Some(map.exits[*exit].to), footprint));
    from_its_node.filter(|path| path.doubts.is_empty()).unwrap_or(path)
}

fn path_from(map: &Map, source: Option<PlaceId>, footprint: &Footprint) -> Path {
    let [source, sink] =
        [(footprint.source.0, source), (footprint.sink.0, map.owner(footprint.sink.0))].map(|(address, place)| {
            Stop::at(place.map_or_else(|| address.to_string(), |place| map.places[place].name.clone()), place)
        });
    let ids = &footprint.ids[..footprint.ids.iter().position(|id| *id == 0).unwrap_or(SLOTS)];
    let is_first = |exit: &ExitId| {
        let exit = &map.exits[*exit];
        exit.port.is_none() || exit.id.unwrap_or(0) == footprint.source.1
    };
    let first: Vec<_> =
        source.place.iter().flat_map(|place| &map.places[*place].exits).copied().filter(is_first).collect();

    let walk = |surprises| Walk { map, sink: sink.place, arrival_id: footprint.sink.1, surprises };
    let from_the_source =
        |surprises| Some((walk(surprises), walk(surprises).fitting(first.iter().copied(), ids)?, None));
    let from_the_sink = || {
        let why = if source.place.is_none() { Doubt::UnknownNode } else { Doubt::Overflow };
        let (oldest, later) = ids.split_first().filter(|_| ids.len() == SLOTS || why == Doubt::UnknownNode)?;
        let anywhere = (0..map.exits.len()).filter(|exit| map.exits[*exit].id == Some(*oldest));
        let steps =
            std::iter::once(first.iter().map(|exit| (*exit, 0)).collect()).chain(walk(0).fitting(anywhere, later)?);
        Some((walk(0), steps.collect::<Vec<_>>(), Some(why)))
    };
    let found = from_the_source(0).or_else(from_the_sink).or_else(|| (1..=MOST_SURPRISES).find_map(from_the_source));
    let Some((walk, steps, broken)) = found else {
        let is_named = source.place.and(sink.place).is_some();
        return Path::new(
            vec![source, sink],
            vec![if is_named { Doubt::UnknownInterface } else { Doubt::UnknownNode }],
        );
    };

    let known = |step: &Candidates| step.keys().next().copied().filter(|_| step.len() == 1);
    let (mut stops, mut has_silent_nodes) = (Vec::from_iter(known(&steps[0]).is_none().then_some(source)), false);
    for (place, exit) in steps.iter().enumerate().filter_map(|(place, step)| Some((place, known(step)?))) {
        let next = steps.get(place + 1).map_or(sink.place, |step| Some(map.exits[known(step)?].from));
        let next = next.filter(|_| place > 0 || broken.is_none());
        has_silent_nodes |= next.is_some_and(|next| next != map.exits[exit].to);
        stops.push(walk.stop(exit, place.checked_sub(1), next));
    }
    let doubts = [
        broken,
        sink.place.is_none().then_some(Doubt::UnknownNode),
        has_silent_nodes.then_some(Doubt::SilentNode),
        (broken.is_none() && sink.place.is_some() && stops.iter().any(|stop| !stop.is_whole))
            .then_some(Doubt::AmbiguousPath),
    ];
    stops.push(sink);
    Path::new(stops, doubts.into_iter().flatten().collect())
}
