//! Flexible algorithms (RFC 9350): which definition holds, and the graph that follows from it.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;
use segscope_wire::sr::{Algorithm, Definition, MetricType};

use crate::link_state::{Adjacency, LinkState, Locator, PrefixSid, Reach, RouteType, Router, RouterId};
use crate::sid::Sid;

/// What a router advertises for one algorithm.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FlexSids {
    /// Its own.
    pub locators: Vec<Locator>,
    /// Its locators as prefixes, with those that it leaks.
    pub prefixes: Vec<Reach>,
    /// All but End.X.
    pub sids: Vec<Sid>,
    pub prefix_sids: BTreeMap<IpNet, PrefixSid>,
}

impl LinkState {
    /// Those that any router defines or takes part in.
    pub fn flexible_algorithms(&self) -> BTreeSet<Algorithm> {
        let of_router = |router: &'_ Router| {
            let defined = router.definitions.iter().map(|definition| definition.algorithm);
            defined.chain(router.algorithms.keys().copied()).collect::<Vec<_>>()
        };
        self.routers.iter().flat_map(of_router).collect()
    }

    /// The highest priority wins, and then the highest system ID or router ID (section 5.3).
    pub fn elected_definition(&self, algorithm: Algorithm) -> Option<(RouterId, &Definition)> {
        let first = |(id, _): (RouterId, &Router)| {
            Some((id, self[id].definitions.iter().find(|definition| definition.algorithm == algorithm)?))
        };
        let rank = |(id, definition): &(RouterId, &Definition)| {
            (definition.priority, self[*id].system_id, self[*id].router_id)
        };
        self.iter().filter_map(first).max_by_key(rank)
    }

    /// The elected definition, or why nobody can compute by it here.
    pub fn definition(&self, algorithm: Algorithm) -> Result<&Definition, String> {
        let elected = self.elected_definition(algorithm);
        let (router, definition) = elected.ok_or_else(|| format!("no router defines algorithm {algorithm}"))?;
        let beyond_us = match definition {
            Definition { metric_type: MetricType::Other(code), .. } => format!("the metric type {code}"),
            Definition { calculation_type: code @ 1.., .. } => format!("the calculation type {code}"),
            Definition { has_more: true, .. } => "a constraint other than affinities".to_owned(),
            _ => return Ok(definition),
        };
        Err(format!(
            "{}'s definition of algorithm {algorithm} has {beyond_us}, which is not supported",
            self[router].name
        ))
    }

    /// The same routers, with the links, metrics and SIDs of one algorithm (section 13). A prefix without such a
    /// SID stays in it, to show whose it is, though no packet goes there by this algorithm.
    pub fn of_algorithm(&self, algorithm: Algorithm) -> Result<Self, String> {
        let definition = self.definition(algorithm)?;
        let takes_part = |id: RouterId| self[id].algorithms.contains_key(&algorithm);
        let project = |(id, router): (RouterId, &Router)| {
            let flex = router.algorithms.get(&algorithm).cloned().unwrap_or_default();
            let with_sid = |reach: &Reach| Reach { sid: flex.prefix_sids.get(&reach.prefix).copied(), ..reach.clone() };
            // The metric that the M flag asks for is not read. The flag is not for locators (section 13.1).
            let is_usable = |reach: &&Reach| {
                !definition.has_prefix_metric || (!reach.down && reach.route_type == RouteType::IntraArea)
            };
            let links = router.adjacencies.iter().filter(|link| takes_part(id) && takes_part(link.neighbor));
            Router {
                adjacencies: links.filter_map(|link| as_defined(link, definition)).collect(),
                prefixes: router.prefixes.iter().filter(is_usable).chain(&flex.prefixes).map(with_sid).collect(),
                srgb: router.srgb.clone(),
                microtap_indexes: router.microtap_indexes.clone(),
                overloaded: router.overloaded.clone(),
                locators: flex.locators,
                sids: flex.sids,
                ..Router::new(&router.name)
            }
        };
        Ok(Self { routers: self.iter().map(project).collect(), algorithm })
    }
}

/// `None` if the definition prunes it.
fn as_defined(link: &Adjacency, definition: &Definition) -> Option<Adjacency> {
    let colours = &link.attributes.affinities;
    let is_allowed = !colours.intersects(&definition.exclude_any)
        && (definition.include_any.is_empty() || colours.intersects(&definition.include_any))
        && colours.contains(&definition.include_all);
    let metric = match definition.metric_type {
        MetricType::Delay => link.attributes.delay?.min_us,
        MetricType::Te => link.attributes.te_metric?,
        _ => link.metric,
    };
    let end_x = link.flex_end_x.iter().filter(|(of, _)| *of == definition.algorithm).map(|(_, sid)| *sid).collect();
    is_allowed.then(|| Adjacency { metric, end_x, flex_end_x: Vec::new(), ..link.clone() })
}
