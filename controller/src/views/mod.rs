//! State as rows of JSON, for the API and for `show`.

pub(crate) mod routing;
pub(crate) mod sids;
pub(crate) mod switch;
pub(crate) mod tapping;

use std::collections::{BTreeMap, BTreeSet};

use segscope_model::Domain;
use segscope_model::link_state::Adjacency;
use segscope_p4runtime::{Device, Schema};
use segscope_wire::sr::Algorithm;
use serde::Serialize;
use serde_json::{Value, json};

use crate::{Error, Plan};

pub(crate) fn values(rows: impl IntoIterator<Item = impl Serialize>) -> Vec<Value> {
    rows.into_iter().map(|row| json!(row)).collect()
}

fn neighbor<'a>(domain: &'a Domain, adjacency: &Adjacency) -> &'a str {
    &domain.link_state()[adjacency.neighbor].name
}

/// One of the subjects that follow from a domain: `nodes`, `routes`, `labels`, `sids`, `monitors`, `taps` or
/// `algorithms`. `None` for any other. A node that the domain lacks has no rows.
pub fn of_domain(subject: &str, domain: &Domain, node: &str) -> Option<Vec<Value>> {
    let id = domain.link_state().find(node).into_iter();
    Some(match subject {
        "nodes" => values(id.map(|id| routing::node(domain, id))),
        "routes" => values(id.flat_map(|id| routing::routes(domain, node, domain.link_state().routes(id)))),
        "labels" => values(id.flat_map(|id| routing::labels(domain, id))),
        "algorithms" => values(id.flat_map(|id| routing::algorithms(domain, id))),
        "sids" => values(id.flat_map(|id| sids::rows(domain, id))),
        "monitors" => values(id.flat_map(|id| tapping::monitors(domain, id))),
        "taps" => values(id.flat_map(|_| tapping::taps(domain, |_, tap| tap.at == node))),
        _ => return None,
    })
}

/// The same for the routes, the labels or the SIDs of one algorithm. An error is a sentence for the user.
pub fn of_algorithm(
    subject: &str,
    domain: &Domain,
    node: &str,
    algorithm: Option<Algorithm>,
) -> Result<Option<Vec<Value>>, String> {
    let (Some(algorithm), view) = (algorithm, domain.of_algorithm(algorithm)?) else {
        return Ok(of_domain(subject, domain, node));
    };
    let is_its = |row: &Value| row["algorithm"] == algorithm.0;
    match (subject, domain.link_state().find(node)) {
        ("routes", Some(id)) if algorithm.is_flexible() => {
            let labelled = view.link_state().routes(id).into_iter().filter(|route| route.sid.is_some());
            let locators = domain.all_routes(id).into_iter().filter(|route| route.algorithm == algorithm);
            Ok(Some(values(routing::routes(domain, node, labelled.chain(locators)))))
        }
        ("routes" | "labels", _) => Ok(of_domain(subject, view, node)),
        ("sids" | "algorithms", _) => {
            Ok(of_domain(subject, domain, node).map(|rows| rows.into_iter().filter(is_its).collect()))
        }
        _ => Err("only routes, labels, sids and algorithms can be shown for one algorithm".into()),
    }
}

pub fn tables(node: &str, plan: &Plan, schema: &Schema) -> Vec<Value> {
    values(switch::tables(node, plan, schema))
}

pub fn entries(node: &str, plan: &Plan) -> Vec<Value> {
    values(switch::entries(node, plan))
}

pub async fn counters(node: &str, device: &Device, schema: &Schema) -> Result<Vec<Value>, Error> {
    switch::counters(node, device, schema).await.map(values)
}

/// Each protocol or BGP peer that the domain has something from, with the nodes that it told of.
pub fn sources(domain: &Domain) -> Vec<Value> {
    let row = |((protocol, peer), nodes)| json!({ "protocol": protocol, "name": peer, "nodes": nodes });
    nodes_by_source(domain).into_iter().map(row).collect()
}

/// By the protocol, and the BGP peer's name.
pub(crate) fn nodes_by_source(domain: &Domain) -> BTreeMap<(String, Option<String>), BTreeSet<String>> {
    let mut all = BTreeMap::<_, BTreeSet<_>>::new();
    for router in &domain.link_state().routers {
        for source in [&router.source].into_iter().chain(router.sid_sources.values()) {
            let protocol = if source.peer.is_some() { "BGP".into() } else { source.to_string() };
            all.entry((protocol, source.peer.clone())).or_default().insert(router.name.clone());
        }
    }
    all
}
