//! The paths that the IGP predicts, and how a path that was seen compares with them.

use segscope_model::{Crossing, Leg};

use super::prober::Batch;
use crate::rebuild::{Path, Stop};

/// With more paths than this, only their links are compared.
pub(super) const MOST_PATHS: usize = 4096;
/// A path or a link is called missing only if chance explains that less often than this.
pub(super) const CHANCE: f64 = 1e-3;

pub(super) struct Predicted {
    pub(super) links: Vec<Crossing>,
    /// Of the flows, if each node splits them evenly.
    share: f64,
}

pub(super) struct Prediction {
    pub(super) legs: Vec<Leg>,
    /// None if there are too many.
    pub(super) paths: Vec<Predicted>,
}

pub(super) fn links_from<'a>(leg: &'a Leg, node: &'a str) -> impl Iterator<Item = &'a Crossing> + Clone {
    leg.links.iter().filter(move |link| link.from == node)
}

pub(super) fn leaves_by(stop: &Stop, link: &Crossing) -> bool {
    stop.node == link.from && stop.port.is_some() && stop.port == link.port
}

/// How many of the stops, from the first, lie on these links. The sink counts as one.
fn agreement(stops: &[Stop], links: &[Crossing]) -> usize {
    match (stops, links) {
        ([_sink], []) => 1,
        ([stop, _, ..], [link, rest @ ..]) if leaves_by(stop, link) => {
            let passed = rest.iter().zip(&stop.through).take_while(|(link, node)| link.from == **node).count();
            let most = if stop.is_whole { passed } else { rest.len() };
            let fitting = (passed..=most).filter(|_| passed == stop.through.len() || !stop.is_whole);
            1 + fitting.map(|skipped| agreement(&stops[1..], &rest[skipped..])).max().unwrap_or(0)
        }
        _ => 0,
    }
}

impl Predicted {
    fn fits(&self, path: &Path) -> bool {
        agreement(&path.stops, &self.links) == path.stops.len()
    }

    pub(super) fn nodes(&self) -> Vec<&str> {
        self.links.iter().map(|link| &*link.from).chain(self.links.last().map(|link| &*link.to)).collect()
    }
}

impl Prediction {
    pub(super) fn new(legs: Vec<Leg>) -> Self {
        let mut paths = vec![Predicted { links: Vec::new(), share: 1.0 }];
        for leg in &legs {
            let mut pending: Vec<_> = paths.drain(..).map(|path| (path, &leg.from, 0)).collect();
            while let Some((path, here, steps)) = pending.pop() {
                if *here == leg.to {
                    paths.push(path);
                } else if steps < leg.links.len() {
                    // Links of metric 0 can make a loop, and no path has a link twice.
                    let share = path.share / links_from(leg, here).count() as f64;
                    let longer = |link: &Crossing| Predicted {
                        links: [&path.links[..], std::slice::from_ref(link)].concat(),
                        share,
                    };
                    pending.extend(links_from(leg, here).map(|link| (longer(link), &link.to, steps + 1)));
                }
                if paths.len() > MOST_PATHS {
                    return Self { legs, paths: Vec::new() };
                }
            }
        }
        paths.sort_by(|one, other| one.links.cmp(&other.links));
        Self { legs, paths }
    }

    /// The stop at which it first goes where it should not. `None` if it is one of the predicted paths, or is not known.
    pub(super) fn departure<'a>(&self, path: &'a Path) -> Option<&'a Stop> {
        path.stops[0].port?;
        let Some(agreed) = self.paths.iter().map(|predicted| agreement(&path.stops, &predicted.links)).max() else {
            let is_predicted =
                |stop: &&Stop| self.legs.iter().flat_map(|leg| &leg.links).any(|link| leaves_by(stop, link));
            return path.hops().map(|(stop, _)| stop).find(|stop| !is_predicted(stop));
        };
        path.stops.get(agreed)
    }

    pub(super) fn unseen<'a>(&'a self, batch: &Batch) -> Vec<&'a Predicted> {
        let seen = batch.by_path();
        self.paths.iter().filter(|predicted| !seen.iter().any(|(path, _)| predicted.fits(path))).collect()
    }

    /// The flow labels after which chance no longer explains that a path was not seen.
    pub(super) fn flows_needed(&self, path: &Predicted) -> usize {
        ((self.paths.len() as f64 / CHANCE).ln() / path.share).ceil() as usize
    }
}
