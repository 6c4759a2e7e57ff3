//! Nodes, routes, labels and flexible algorithms.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use schemars::JsonSchema;
use segscope_model::link_state::{Adjacency, RouterId};
use segscope_model::{Domain, Outgoing, Route};
use segscope_wire::sr::{Affinities, Definition, LinkAttributes, MetricType};
use serde::Serialize;

use super::neighbor;

/// A router of the link state.
#[derive(Serialize, JsonSchema)]
pub(crate) struct NodeRow<'a> {
    name: &'a str,
    locators: Vec<String>,
    can_tap: bool,
    /// Ranges of labels, as `first-last`.
    srgb: Vec<String>,
    neighbors: BTreeSet<&'a str>,
    /// It takes no transit traffic.
    overloaded: bool,
    router_id: Option<Ipv4Addr>,
    /// Where it was learned from.
    source: String,
    /// The flexible ones that it takes part in.
    algorithms: Vec<u8>,
}

pub(super) fn node(domain: &Domain, id: RouterId) -> NodeRow<'_> {
    let router = &domain.link_state()[id];
    let ranges = router.srgb.iter().filter(|range| range.size > 0);
    NodeRow {
        name: &router.name,
        locators: router.locators.iter().map(|locator| locator.prefix.to_string()).collect(),
        can_tap: router.locators.iter().any(|locator| locator.can_tap)
            || router.prefixes.iter().any(|reach| reach.sid.is_some_and(|sid| sid.can_tap)),
        srgb: ranges.map(|range| format!("{}-{}", range.first, range.first + range.size - 1)).collect(),
        neighbors: router.adjacencies.iter().map(|adjacency| neighbor(domain, adjacency)).collect(),
        overloaded: !router.overloaded.is_empty(),
        router_id: router.router_id,
        source: router.source.to_string(),
        algorithms: router.algorithms.keys().map(|algorithm| algorithm.0).collect(),
    }
}

/// A prefix, with every equal-cost next hop. A connected one has none.
#[derive(Serialize, JsonSchema)]
pub(crate) struct RouteRow<'a> {
    node: &'a str,
    prefix: String,
    metric: u64,
    next_hops: Vec<NextHop<'a>>,
}

#[derive(Serialize, JsonSchema)]
struct NextHop<'a> {
    via: &'a str,
    #[serde(skip_serializing_if = "Option::is_none")]
    port: Option<u16>,
}

fn next_hop<'a>(domain: &'a Domain, hop: &Adjacency) -> NextHop<'a> {
    NextHop { via: neighbor(domain, hop), port: hop.port.map(|port| port.0) }
}

pub(super) fn routes<'a>(
    domain: &'a Domain,
    node: &'a str,
    routes: impl IntoIterator<Item = Route<'a>>,
) -> impl Iterator<Item = RouteRow<'a>> {
    routes.into_iter().map(move |route| RouteRow {
        node,
        prefix: route.prefix.to_string(),
        metric: route.metric,
        next_hops: route.next_hops.iter().map(|hop| next_hop(domain, hop)).collect(),
    })
}

/// What becomes of a Prefix-SID's label.
#[derive(Serialize, JsonSchema)]
pub(crate) struct LabelRow<'a> {
    node: &'a str,
    label: u32,
    prefix: String,
    next_hops: Vec<LabelledHop<'a>>,
}

#[derive(Serialize, JsonSchema)]
struct LabelledHop<'a> {
    #[serde(flatten)]
    hop: NextHop<'a>,
    /// A label, or `pop`.
    out: NumberOrWord,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
#[schemars(inline)]
pub(crate) enum NumberOrWord {
    Number(u64),
    Word(String),
}

pub(super) fn labels(domain: &Domain, id: RouterId) -> impl Iterator<Item = LabelRow<'_>> {
    let labelled = |(hop, outgoing): &(&Adjacency, Outgoing)| LabelledHop {
        hop: next_hop(domain, hop),
        out: match outgoing {
            Outgoing::Pop => NumberOrWord::Word("pop".into()),
            Outgoing::Swap(label) => NumberOrWord::Number((*label).into()),
        },
    };
    domain.link_state().labels(id).into_iter().map(move |route| LabelRow {
        node: &domain.link_state()[id].name,
        label: route.label,
        prefix: route.prefix.to_string(),
        next_hops: route.next_hops.iter().map(labelled).collect(),
    })
}

/// A flexible algorithm that a node takes part in or defines, with the definition that was elected.
#[derive(Serialize, JsonSchema)]
pub(crate) struct AlgorithmRow<'a> {
    node: &'a str,
    algorithm: u8,
    takes_part: bool,
    locators: Vec<String>,
    defined_by: Option<&'a str>,
    priority: Option<u8>,
    /// `igp`, `delay`, `te` or `unknown`.
    metric: Option<&'static str>,
    /// These three, and a link's affinities, are numbers of bits.
    exclude: Vec<usize>,
    include_any: Vec<usize>,
    include_all: Vec<usize>,
    /// Why it cannot be used.
    fault: Option<String>,
    links: Vec<LinkMetrics<'a>>,
}

#[derive(Serialize, JsonSchema)]
struct LinkMetrics<'a> {
    to: &'a str,
    te_metric: Option<u32>,
    delay_us: Option<u32>,
    affinities: Vec<usize>,
}

pub(super) fn algorithms(domain: &Domain, id: RouterId) -> impl Iterator<Item = AlgorithmRow<'_>> {
    let (link_state, router) = (domain.link_state(), &domain.link_state()[id]);
    let own: BTreeSet<_> =
        router.algorithms.keys().copied().chain(router.definitions.iter().map(|it| it.algorithm)).collect();
    own.into_iter().map(move |algorithm| {
        let (elected, flex) = (link_state.elected_definition(algorithm), router.algorithms.get(&algorithm));
        let definition = elected.map(|(_, it)| it);
        let bits = |rule: fn(&Definition) -> &Affinities| definition.iter().flat_map(|it| rule(it).bits()).collect();
        let links = router.adjacencies.iter().map(|link| {
            let LinkAttributes { te_metric, delay, affinities, .. } = &link.attributes;
            let (delay_us, affinities) = (delay.map(|it| it.min_us), affinities.bits().collect());
            LinkMetrics { to: neighbor(domain, link), te_metric: *te_metric, delay_us, affinities }
        });
        AlgorithmRow {
            node: &router.name,
            algorithm: algorithm.0,
            takes_part: flex.is_some(),
            locators: flex.iter().flat_map(|it| &it.locators).map(|it| it.prefix.to_string()).collect(),
            defined_by: elected.map(|(id, _)| &*link_state[id].name),
            priority: definition.map(|it| it.priority),
            metric: definition.map(|definition| match definition.metric_type {
                MetricType::Igp => "igp",
                MetricType::Delay => "delay",
                MetricType::Te => "te",
                _ => "unknown",
            }),
            exclude: bits(|it| &it.exclude_any),
            include_any: bits(|it| &it.include_any),
            include_all: bits(|it| &it.include_all),
            fault: link_state.definition(algorithm).err(),
            links: links.collect(),
        }
    })
}
