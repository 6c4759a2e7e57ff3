//! State as rows of JSON, for the API and for `show`.

mod sids;

use std::collections::{BTreeMap, BTreeSet};

use segscope_model::link_state::{Adjacency, Router, RouterId};
use segscope_model::{Domain, Outgoing, Route};
use segscope_p4runtime::{Device, Schema};
use segscope_wire::sr::{Affinities, Algorithm, Definition, LinkAttributes, MetricType};
use serde_json::{Value, json};

use crate::{Count, Error, Plan, drop_counts, sid_counts};

/// One of the subjects that follow from a domain: `nodes`, `routes`, `labels`, `sids`, `monitors`, `taps` or
/// `algorithms`. `None` for any other. A node that the domain lacks has no rows.
pub fn of_domain(subject: &str, domain: &Domain, node: &str) -> Option<Vec<Value>> {
    let view = match subject {
        "nodes" => nodes,
        "routes" => routes,
        "labels" => labels,
        "sids" => sids::rows,
        "algorithms" => algorithms,
        "monitors" => monitors,
        "taps" => taps,
        _ => return None,
    };
    Some(domain.link_state().find(node).map(|id| view(domain, id)).unwrap_or_default())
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
            Ok(Some(labelled.chain(locators).map(|it| route(domain, node, &it)).collect()))
        }
        ("routes" | "labels", _) => Ok(of_domain(subject, view, node)),
        ("sids" | "algorithms", _) => {
            Ok(of_domain(subject, domain, node).map(|rows| rows.into_iter().filter(is_its).collect()))
        }
        _ => Err("only routes, labels, sids and algorithms can be shown for one algorithm".into()),
    }
}

pub fn tables(node: &str, plan: &Plan, schema: &Schema) -> Vec<Value> {
    let row = |(table, entries, size)| json!({ "node": node, "table": table, "entries": entries, "size": size });
    plan.usage(schema).map(row).collect()
}

pub async fn counters(node: &str, device: &Device, schema: &Schema) -> Result<Vec<Value>, Error> {
    let row = |kind, name: String, Count { packets, bytes }| json!({ "node": node, "kind": kind, "name": name, "packets": packets, "bytes": bytes });
    let sids = sid_counts(device, schema).await?.into_iter().map(|(sid, count)| row("sid", sid.to_string(), count));
    let drops =
        drop_counts(device, schema).await?.into_iter().map(|(reason, count)| row("drop", reason.name.into(), count));
    Ok(sids.chain(drops).collect())
}

fn neighbor<'a>(domain: &'a Domain, adjacency: &Adjacency) -> &'a str {
    &domain.link_state()[adjacency.neighbor].name
}

fn nodes(domain: &Domain, id: RouterId) -> Vec<Value> {
    let router = &domain.link_state()[id];
    let locators: Vec<_> = router.locators.iter().map(|locator| locator.prefix).collect();
    let ranges = router.srgb.iter().filter(|range| range.size > 0);
    let srgb: Vec<_> = ranges.map(|range| format!("{}-{}", range.first, range.first + range.size - 1)).collect();
    let neighbors: BTreeSet<_> = router.adjacencies.iter().map(|adjacency| neighbor(domain, adjacency)).collect();
    let can_tap = router.locators.iter().any(|locator| locator.can_tap)
        || router.prefixes.iter().any(|p| p.sid.is_some_and(|sid| sid.can_tap));
    vec![json!({
        "name": router.name, "locators": locators, "can_tap": can_tap, "srgb": srgb, "neighbors": neighbors,
        "overloaded": !router.overloaded.is_empty(), "router_id": router.router_id, "source": router.source.to_string(),
        "algorithms": router.algorithms.keys().map(|algorithm| algorithm.0).collect::<Value>(),
    })]
}

fn next_hop(domain: &Domain, hop: &Adjacency) -> Value {
    let mut json = json!({ "via": neighbor(domain, hop) });
    if let Some(port) = hop.port {
        json["port"] = port.0.into();
    }
    json
}

fn route(domain: &Domain, node: &str, route: &Route) -> Value {
    let next_hops: Value = route.next_hops.iter().map(|hop| next_hop(domain, hop)).collect();
    json!({ "node": node, "prefix": route.prefix, "metric": route.metric, "next_hops": next_hops })
}

fn routes(domain: &Domain, id: RouterId) -> Vec<Value> {
    domain.link_state().routes(id).iter().map(|it| route(domain, &domain.link_state()[id].name, it)).collect()
}

fn labels(domain: &Domain, id: RouterId) -> Vec<Value> {
    let node = &domain.link_state()[id].name;
    let rows = domain.link_state().labels(id).into_iter().map(|route| {
        let next_hops = route.next_hops.iter().map(|(hop, outgoing)| {
            let mut json = next_hop(domain, hop);
            json["out"] = match outgoing {
                Outgoing::Pop => "pop".into(),
                Outgoing::Swap(label) => (*label).into(),
            };
            json
        });
        json!({ "node": node, "label": route.label, "prefix": route.prefix, "next_hops": next_hops.collect::<Value>() })
    });
    rows.collect()
}

/// Those that it takes part in or defines, each with the definition that was elected.
fn algorithms(domain: &Domain, id: RouterId) -> Vec<Value> {
    let (link_state, router) = (domain.link_state(), &domain.link_state()[id]);
    let own: BTreeSet<_> =
        router.algorithms.keys().copied().chain(router.definitions.iter().map(|it| it.algorithm)).collect();
    let rows = own.into_iter().map(|algorithm| {
        let (elected, flex) = (link_state.elected_definition(algorithm), router.algorithms.get(&algorithm));
        let (definition, locators) = (elected.map(|(_, it)| it), flex.iter().flat_map(|it| &it.locators).map(|it| it.prefix).collect::<Vec<_>>());
        let bits = |rule: fn(&Definition) -> &Affinities| definition.into_iter().flat_map(|it| rule(it).bits()).collect::<Vec<_>>();
        let metric = definition.map(|definition| match definition.metric_type {
            MetricType::Igp => "igp",
            MetricType::Delay => "delay",
            MetricType::Te => "te",
            _ => "unknown",
        });
        let links = router.adjacencies.iter().map(|link| {
            let LinkAttributes { te_metric, delay, affinities, .. } = &link.attributes;
            let affinities: Vec<_> = affinities.bits().collect();
            json!({ "to": neighbor(domain, link), "te_metric": te_metric, "delay_us": delay.map(|it| it.min_us), "affinities": affinities })
        });
        json!({
            "node": router.name, "algorithm": algorithm.0, "takes_part": flex.is_some(), "locators": locators,
            "defined_by": elected.map(|(id, _)| &link_state[id].name), "priority": definition.map(|it| it.priority), "metric": metric,
            "exclude": bits(|it| &it.exclude_any), "include_any": bits(|it| &it.include_any), "include_all": bits(|it| &it.include_all),
            "fault": link_state.definition(algorithm).err(), "links": links.collect::<Value>(),
        })
    });
    rows.collect()
}

/// Each protocol or BGP peer that the domain has something from, with the nodes that it told of.
pub fn sources(domain: &Domain) -> Vec<Value> {
    let mut all = BTreeMap::<_, BTreeSet<&str>>::new();
    for router in &domain.link_state().routers {
        for source in [&router.source].into_iter().chain(router.sid_sources.values()) {
            let protocol = if source.peer.is_some() { "BGP".into() } else { source.to_string() };
            all.entry((protocol, &source.peer)).or_default().insert(&router.name);
        }
    }
    all.into_iter()
        .map(|((protocol, peer), nodes)| json!({ "protocol": protocol, "name": peer, "nodes": nodes }))
        .collect()
}

/// Those at this node, each with how it can tell which node made a copy.
fn monitors(domain: &Domain, id: RouterId) -> Vec<Value> {
    let link_state = domain.link_state();
    let tapper = |(other, router): (RouterId, &Router)| {
        let locators: Vec<_> = router.all_locators().map(|locator| locator.prefix).collect();
        let label = link_state.node_sid(other).and_then(|(_, sid)| link_state[id].label(sid.index));
        json!({ "node": router.name, "address": domain.source_address(other), "locators": locators, "label": label })
    };
    let rows = domain.monitors().iter().filter(|monitor| monitor.router == id).map(|monitor| {
        let (given, copies) = (domain.network().monitors.get(&monitor.name), domain.copy_options(monitor));
        json!({
            "monitor": monitor.name, "node": link_state[id].name, "port": given.map(|given| given.at.port.0),
            "interface": given.and_then(|given| given.interface.as_ref()),
            "sid": monitor.global.map(|sid| sid.address), "sid_index": monitor.index,
            "ioam": copies.ioam, "snap": copies.snap, "strip": copies.strip, "tapper_label": copies.tapper_label,
            "rate": copies.rate.per_second, "tappers": link_state.iter().map(tapper).collect::<Value>(),
        })
    });
    rows.collect()
}

/// Those at this node. `segments` and `labels` are empty where the policy goes without the tap, or is not used at all.
fn taps(domain: &Domain, id: RouterId) -> Vec<Value> {
    let mut rows = Vec::new();
    for policy in &domain.network().policies {
        for tap in policy.taps.iter().filter(|tap| tap.at == domain.link_state()[id].name) {
            let parts = domain.tapped_parts(&policy.at).iter().filter(|part| {
                part.policy.as_ref() == Some(&policy.name) && part.traffic.flows == policy.traffic.flows
            });
            let sampled = parts.filter(|_| tap.sample.is_some()).map(|part| &part.list);
            let list = domain.segment_list(policy).into_iter().chain(sampled).find(|list| list.makes(&tap.at, &tap.to));
            let (segments, labels) = list.map_or((&[][..], &[][..]), |list| (&list.segments, &list.labels));
            rows.push(json!({
                "policy": policy.name, "at": tap.at, "to": tap.to, "headend": policy.at, "segments": segments,
                "labels": labels, "sample": tap.sample.map(|sample| sample.to_string()),
            }));
        }
    }
    rows
}
