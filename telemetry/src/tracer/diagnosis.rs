//! Finds the link or the node that is to blame.
//!
//! Probes from end to end cannot tell two links in a row apart. So each link is tried by itself, through its End.X
//! SID, which needs no route. If the links are sound, the rest of the way is tried from each node.

use std::collections::{BTreeMap, BTreeSet};

use segscope_model::network::{Attachment, Port, Probing, Waypoint};
use segscope_model::{Crossing, Domain, Leg, ProbeRoute, Recipient};
use segscope_wire::path_tracing::Request;

use super::prediction::{CHANCE, Prediction, leaves_by, links_from};
use super::prober::{Batch, BatchId, Prober};
use crate::rebuild::Doubt;

/// For one link or node: at least, and at most. Between those it gets enough for six to be lost.
const PROBES: (usize, usize) = (32, 1000);
/// For all links together, and again for all nodes.
const MOST_PROBES: usize = 20_000;

/// The first link of a way, the nodes behind it that cannot be asked, and the one at which probes end.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stretch {
    pub(super) first: Crossing,
    pub(super) through: BTreeSet<String>,
    pub(super) to: String,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Fault {
    /// The file has it on the way, and the IGP does not have it.
    LinkDown(Crossing),
    Link {
        stretch: Stretch,
        sent: usize,
        lost: usize,
    },
    /// It lost all of this size, but not of the least.
    TooBig {
        stretch: Stretch,
        size: u16,
    },
    /// The node sent probes by a port that the IGP does not give. With none, it kept them.
    WrongRoute {
        node: String,
        port: Option<Port>,
        after_silence: bool,
    },
    /// Its links are sound, and so is the way on from each of its next hops.
    Node {
        node: String,
        sent: usize,
        lost: usize,
    },
    /// It is sound, but no flow takes it.
    UnusedLink(Crossing),
    /// Probes were lost, and none since.
    NotFound {
        lost: usize,
    },
}

#[derive(Default)]
pub(super) struct Diagnosis {
    pub(super) faults: BTreeSet<Fault>,
    pub(super) tried: Vec<(Stretch, BatchId)>,
}

/// Those of the file's way that the IGP lacks.
pub(super) fn links_down(
    configured: &Domain,
    learned: &Domain,
    from: &str,
    via: &[Waypoint],
    to: &str,
) -> Vec<Crossing> {
    let link_state = learned.link_state();
    let is_up = |link: &Crossing| {
        let adjacencies = link_state.find(&link.from).into_iter().flat_map(|id| &link_state[id].adjacencies);
        adjacencies.into_iter().any(|adjacency| adjacency.port == link.port)
    };
    configured.legs(from, via, to).into_iter().flat_map(|leg| leg.links).filter(|link| !is_up(link)).collect()
}

fn wrong_routes(prediction: &Prediction, batch: &Batch) -> Vec<Fault> {
    let faults = batch.by_path().into_iter().filter_map(|(path, _)| {
        let stop = prediction.departure(path)?;
        let after_silence = path.hops().any(|(before, it)| std::ptr::eq(it, stop) && !before.is_direct());
        Some(Fault::WrongRoute { node: stop.node.clone(), port: stop.port, after_silence })
    });
    faults.collect()
}

impl Prober<'_> {
    /// Probes that are shaped like the sweep's.
    fn route_like(&self, sweep: &ProbeRoute, from: &str, via: &[Waypoint], to: &str) -> Option<ProbeRoute> {
        let mut probing = Probing::default();
        (probing.from, probing.to, probing.via, probing.dscp) =
            (from.into(), Some(to.into()), via.into(), Some(sweep.dscp));
        let mut route = self.domain.probe_route(&probing, Recipient::Controller, self.switches.target(from)?).ok()?;
        route.size = route.size.max(sweep.size);
        Some(route)
    }

    fn can_send_from(&self, node: &str) -> bool {
        self.switches.target(node).is_some() && self.domain.network().nodes.get(node).is_some_and(|node| node.trace)
    }

    /// From one link of a leg on, to the next nodes that can send probes or to the sink. Each has the leg that it ends in.
    fn stretches_from(&self, legs: &[Leg], place: usize, first: &Crossing) -> Vec<(Stretch, usize)> {
        let (mut passed, mut ends, mut pending) = (BTreeSet::new(), BTreeSet::new(), vec![(&first.to, place)]);
        while let Some((node, place)) = pending.pop() {
            let onward = place + usize::from(*node == legs[place].to);
            if onward == legs.len() || self.can_send_from(node) {
                ends.insert((node, place));
            } else if passed.insert((node, onward)) {
                pending.extend(links_from(&legs[onward], node).map(|link| (&link.to, onward)));
            }
        }
        let through: BTreeSet<_> = passed.into_iter().map(|(node, _)| node.clone()).collect();
        ends.into_iter()
            .map(|(to, end)| (Stretch { first: first.clone(), through: through.clone(), to: to.clone() }, end))
            .collect()
    }

    fn try_links(&mut self, sweep: &ProbeRoute, legs: &[Leg], count: usize) -> Result<Vec<(Stretch, BatchId)>, String> {
        // Each with the waypoints that lie within it.
        let mut stretches = BTreeMap::new();
        let used_by = |leg: &Leg| leg.passed + usize::from(leg.is_pinned);
        for (place, leg) in legs.iter().enumerate() {
            for (stretch, end) in leg.links.iter().flat_map(|link| self.stretches_from(legs, place, link)) {
                stretches.insert(stretch, &sweep.via[used_by(leg)..used_by(&legs[end])]);
            }
        }
        let (count, mut tried) = (count.min(MOST_PROBES / stretches.len().max(1)), Vec::new());
        for (stretch, within) in stretches {
            let Crossing { from, port: Some(port), .. } = &stretch.first else { continue };
            let link = Waypoint::Link(Attachment { node: from.clone(), port: *port });
            if let Some(route) = self.route_like(sweep, from, &[&[link], within].concat(), &stretch.to) {
                tried.push((stretch, self.start(route, count)?));
            }
        }
        self.settle();
        Ok(tried)
    }

    fn try_nodes(&mut self, sweep: &ProbeRoute, legs: &[Leg], count: usize) -> Result<Vec<Fault>, String> {
        let starts =
            legs.iter().enumerate().flat_map(|(place, leg)| leg.links.iter().map(move |link| (place, &link.from)));
        let starts: BTreeSet<_> = starts.collect();
        let (count, mut tried) = (count.min(MOST_PROBES / starts.len().max(1)), BTreeMap::new());
        for (place, node) in starts {
            if let Some(route) = self.route_like(sweep, node, &sweep.via[legs[place].passed..], &sweep.to) {
                tried.insert((place, node.as_str()), self.start(route, count)?);
            }
        }
        self.settle();

        let mut faults = Vec::new();
        for (&(place, node), id) in &tried {
            let (batch, leg) = (self.batch(*id), &legs[place]);
            let prediction = Prediction::new(self.domain.legs(node, &batch.route.via, &sweep.to));
            faults.extend(wrong_routes(&prediction, batch));
            let loses = |(next, end): (Stretch, usize)| {
                let there = tried.get(&(end + usize::from(next.to == legs[end].to), next.to.as_str()));
                there.is_some_and(|id| self.batch(*id).lost() > 0)
            };
            let mut onward = links_from(leg, node).flat_map(|link| self.stretches_from(legs, place, link));
            if batch.lost() > 0 && !onward.any(loses) {
                faults.push(Fault::Node { node: node.to_owned(), sent: batch.sent(), lost: batch.lost() });
            }
        }
        // Probes that are sent the wrong way may well be lost.
        let misroutes = |node: &String, faults: &[Fault]| {
            faults.iter().any(|fault| matches!(fault, Fault::WrongRoute { node: other, .. } if other == node))
        };
        let is_explained = |fault: &&Fault| matches!(fault, Fault::Node { node, .. } if misroutes(node, &faults));
        Ok(faults.iter().filter(|fault| !is_explained(fault)).cloned().collect())
    }

    fn takes_only_small(&mut self, id: BatchId) -> Result<bool, String> {
        let mut route = self.batch(id).route.clone();
        let least = Request::least_size(route.segments.len()) as u16;
        if std::mem::replace(&mut route.size, least) == least || self.batch(id).arrived().next().is_some() {
            return Ok(false);
        }
        let small = self.start(route, PROBES.0)?;
        self.settle();
        Ok(self.batch(small).lost() == 0)
    }

    pub(super) fn diagnose(&mut self, sweep: BatchId, prediction: &Prediction) -> Result<Diagnosis, String> {
        let batch = self.batch(sweep);
        let (route, mut diagnosis) = (batch.route.clone(), Diagnosis::default());
        let count = (6 * batch.sent()).checked_div(batch.lost()).unwrap_or(0).clamp(PROBES.0, PROBES.1);
        if batch.lost() > 0 || batch.arrived().any(|reading| reading.doubt == Some(Doubt::PastRange)) {
            diagnosis.tried = self.try_links(&route, &prediction.legs, count)?;
        }
        let lossy = |this: &Self, (stretch, id): &(Stretch, BatchId)| {
            let (sent, lost) = (this.batch(*id).sent(), this.batch(*id).lost());
            (lost > 0).then(|| Fault::Link { stretch: stretch.clone(), sent, lost })
        };
        let share_lost = |id| self.batch(id).lost() as f64 / self.batch(id).sent().max(1) as f64;
        let (in_all, on_links) =
            (share_lost(sweep), diagnosis.tried.iter().map(|(_, id)| share_lost(*id)).sum::<f64>());
        // Probes in a loop crowd its links, so a stray loss there must not hide the node that loses the rest.
        if (in_all > 0.0 && on_links == 0.0) || (in_all > 0.5 && on_links < in_all / 8.0) {
            diagnosis.faults.extend(self.try_nodes(&route, &prediction.legs, count)?);
        }
        let is_explained = !diagnosis.faults.is_empty();
        for tried @ (stretch, id) in diagnosis.tried.iter().filter(|_| !is_explained) {
            let size = self.batch(*id).route.size;
            match self.takes_only_small(*id)? {
                true => _ = diagnosis.faults.insert(Fault::TooBig { stretch: stretch.clone(), size }),
                false => diagnosis.faults.extend(lossy(self, tried)),
            }
        }

        let batch = self.batch(sweep);
        if batch.lost() > 0 && diagnosis.faults.is_empty() {
            diagnosis.faults.insert(Fault::NotFound { lost: batch.lost() });
        }
        diagnosis.faults.extend(wrong_routes(prediction, batch));
        if diagnosis.faults.is_empty() {
            diagnosis.faults.extend(unused_links(&prediction.legs, batch).map(Fault::UnusedLink));
        }
        Ok(diagnosis)
    }
}

/// Those that no flow took, of so many that left their node by an equal one that chance does not explain it.
fn unused_links(legs: &[Leg], sweep: &Batch) -> impl Iterator<Item = Crossing> {
    let flows_by =
        |link: &Crossing| sweep.flows().filter(|(path, _)| path.stops.iter().any(|stop| leaves_by(stop, link))).count();
    legs.iter().flat_map(move |leg| {
        let is_unused = move |link: &&Crossing| {
            let equals = links_from(leg, &link.from);
            let (choices, flows) = (equals.clone().count() as f64, equals.map(flows_by).sum::<usize>());
            flows_by(link) == 0
                && flows > 0
                && (1.0 - 1.0 / choices).powi(flows as i32) < CHANCE / leg.links.len() as f64
        };
        leg.links.iter().filter(is_unused).cloned()
    })
}
