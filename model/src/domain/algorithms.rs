//! A domain as each flexible algorithm sees it. The compiler and the tracer then need not know of algorithms.

use std::collections::BTreeMap;

use ipnet::IpNet;
use segscope_wire::sr::Algorithm;

use super::{Domain, LocalSid};
use crate::link_state::RouterId;
use crate::{LabelRoute, Report, Route};

impl Domain {
    pub(super) fn add_algorithms(&mut self, report: &mut Report) {
        for algorithm in self.link_state.flexible_algorithms() {
            let view = self.link_state.of_algorithm(algorithm).map(|link_state| Self {
                locators: self.locators.clone(),
                ..Self::assemble(self.network.clone(), link_state, self.monitors.clone())
            });
            view.as_ref()
                .err()
                .into_iter()
                .for_each(|why| report.warn(None, format!("{why}, so its SIDs are not used")));
            self.algorithms.insert(algorithm, view);
        }
    }

    /// Itself, for `None`. An error is a sentence for the user.
    pub fn of_algorithm(&self, algorithm: Option<Algorithm>) -> Result<&Self, String> {
        let Some(algorithm) = algorithm.filter(|wanted| *wanted != self.link_state.algorithm) else { return Ok(self) };
        let view = self.algorithms.get(&algorithm).ok_or_else(|| format!("no router defines algorithm {algorithm}"))?;
        view.as_ref().map_err(String::clone)
    }

    pub(super) fn views(&self) -> impl Iterator<Item = &Self> {
        self.algorithms.values().flatten()
    }

    /// What a router forwards by: its routes, and then those to the locators of flexible algorithms.
    pub fn all_routes(&self, router: RouterId) -> Vec<Route<'_>> {
        let flex = self.views().flat_map(|view| {
            let of_algorithm = |owner: RouterId| self.link_state[owner].algorithms.get(&view.link_state.algorithm);
            let is_locator = |prefix: IpNet, owner| {
                of_algorithm(owner).is_some_and(|flex| flex.prefixes.iter().any(|reach| reach.prefix == prefix))
            };
            let mut routes = view.link_state.routes(router);
            routes.retain(|route| route.owners.iter().any(|(owner, _)| is_locator(route.prefix, *owner)));
            routes
        });
        self.link_state.routes(router).into_iter().chain(flex).collect()
    }

    /// Those of every algorithm, in the order of the labels. Of two for one label, the lower algorithm wins.
    pub fn all_labels<'a>(&'a self, router: RouterId, routes: &[Route<'a>]) -> Vec<LabelRoute<'a>> {
        let mut labels = self.link_state.labels_of(router, routes);
        labels.extend(self.views().flat_map(|view| view.link_state.labels(router)));
        labels.sort_by_key(|route| route.label);
        labels.dedup_by_key(|route| route.label);
        labels
    }

    /// Those of every algorithm, in the order of their prefixes.
    pub fn all_local_sids(&self, router: RouterId) -> Vec<LocalSid<'_>> {
        let mut table = BTreeMap::new();
        for sid in std::iter::once(self).chain(self.views()).flat_map(|domain| domain.local_sids(router)) {
            table.entry(sid.prefix).or_insert(sid);
        }
        table.into_values().collect()
    }
}
