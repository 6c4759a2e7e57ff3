//! What follows from the network file and the link state.

use anyhow::Result;
use segscope_controller::plan;
use segscope_model::link_state::{Adjacency, RouterId};
use segscope_model::sid::Behavior;
use segscope_model::{Domain, LocalAction, Outgoing};
use serde_json::{Value, json};

use super::{Row, cells};
use crate::commands::plan::{schema, usage};
use crate::input::{PerTarget, TargetOption};

fn joined(items: &[String], if_none: &str) -> String {
    if items.is_empty() { if_none.to_owned() } else { items.join(", ") }
}

fn neighbor<'a>(domain: &'a Domain, adjacency: &Adjacency) -> &'a str {
    &domain.link_state()[adjacency.neighbor].name
}

pub(super) fn node(domain: &Domain, id: RouterId) -> Row {
    let router = &domain.link_state()[id];
    let locators: Vec<_> = router.locators.iter().map(|locator| locator.prefix.to_string()).collect();
    let ranges = router.srgb.iter().filter(|range| range.size > 0);
    let srgb: Vec<_> = ranges.map(|range| format!("{}-{}", range.first, range.first + range.size - 1)).collect();
    let mut neighbors: Vec<_> =
        router.adjacencies.iter().map(|adjacency| neighbor(domain, adjacency).to_owned()).collect();
    neighbors.sort();
    neighbors.dedup();
    let can_tap = router.locators.iter().any(|locator| locator.can_tap)
        || router.prefixes.iter().any(|p| p.sid.is_some_and(|sid| sid.can_tap));
    let overloaded = !router.overloaded.is_empty();
    Row {
        cells: cells![
            router.name,
            joined(&locators, "-"),
            if can_tap { "yes" } else { "no" },
            joined(&srgb, "-"),
            joined(&neighbors, "-") + if overloaded { " (overloaded: no transit)" } else { "" },
        ],
        json: json!({
            "name": router.name, "locators": locators, "can_tap": can_tap, "srgb": srgb, "neighbors": neighbors, "overloaded": overloaded,
        }),
    }
}

fn next_hop(domain: &Domain, hop: &Adjacency) -> Value {
    let mut json = json!({ "via": neighbor(domain, hop) });
    if let Some(port) = hop.port {
        json["port"] = port.0.into();
    }
    json
}

pub(super) fn routes(domain: &Domain, id: RouterId) -> Vec<Row> {
    let node = &domain.link_state()[id].name;
    let rows = domain.link_state().routes(id).into_iter().map(|route| {
        let via: Vec<_> = route.next_hops.iter().map(|hop| neighbor(domain, hop).to_owned()).collect();
        let next_hops: Value = route.next_hops.iter().map(|hop| next_hop(domain, hop)).collect();
        Row {
            json: json!({ "node": node, "prefix": route.prefix, "metric": route.metric, "next_hops": next_hops }),
            cells: cells![node, route.prefix, route.metric, joined(&via, "connected")],
        }
    });
    rows.collect()
}

pub(super) fn labels(domain: &Domain, id: RouterId) -> Vec<Row> {
    let node = &domain.link_state()[id].name;
    let rows = domain.link_state().labels(id).into_iter().map(|route| {
        let hops = route.next_hops.iter().map(|(hop, outgoing)| {
            let mut json = next_hop(domain, hop);
            let out;
            (json["out"], out) = match outgoing {
                Outgoing::Pop => ("pop".into(), "pop".to_owned()),
                Outgoing::Swap(label) => ((*label).into(), label.to_string()),
            };
            (json, format!("{out} via {}", neighbor(domain, hop)))
        });
        let (next_hops, out): (Vec<_>, Vec<_>) = hops.unzip();
        Row {
            json: json!({ "node": node, "label": route.label, "prefix": route.prefix, "next_hops": next_hops }),
            cells: cells![node, route.label, route.prefix, out.join(", ")],
        }
    });
    rows.collect()
}

pub(super) fn sids(domain: &Domain, id: RouterId) -> Vec<Row> {
    let router = &domain.link_state()[id];
    let row = |sid: Value, behavior: String, to: Option<String>, length: Option<u8>| Row {
        cells: cells![
            router.name,
            sid.as_str().map_or_else(|| sid.to_string(), String::from),
            behavior,
            to.as_deref().unwrap_or("")
        ],
        json: json!({ "node": router.name, "sid": sid, "prefix_length": length, "behavior": behavior, "to": to }),
    };

    let mut rows = Vec::new();
    for sid in domain.local_sids(id).into_iter().filter(|sid| !sid.is_short) {
        let (behavior, to) = match sid.action {
            LocalAction::End(flavors) => (Behavior::End(flavors), None),
            LocalAction::EndX(flavors, adjacency) => {
                (Behavior::EndX(flavors), Some(neighbor(domain, adjacency).to_owned()))
            }
            LocalAction::Dt4 => (Behavior::Dt4, None),
            LocalAction::Dt6 => (Behavior::Dt6, None),
            LocalAction::Dt46 => (Behavior::Dt46, None),
            LocalAction::Tsf => (Behavior::Tsf, None),
            LocalAction::Tap(monitor) if monitor.router == id => {
                (Behavior::TapX, Some(format!("copy to {}", monitor.name)))
            }
            LocalAction::Tap(monitor) => (Behavior::Tap, Some(format!("copy to {}", monitor.name))),
            LocalAction::Deliver(monitor) => (Behavior::Tap, Some(format!("deliver to {}", monitor.name))),
            _ => (Behavior::Tap, Some("no copy".to_owned())),
        };
        let shifts = sid.csids > 0 && !matches!(behavior, Behavior::Dt4 | Behavior::Dt6 | Behavior::Dt46);
        let behavior = format!("{behavior}{}", if shifts { " NEXT-CSID" } else { "" });
        rows.push(row(json!(sid.prefix.addr()), behavior, to, Some(sid.prefix.prefix_len())));
    }
    let others = router.sids.iter().filter(|sid| matches!(sid.behavior, Behavior::Other(_)));
    rows.extend(others.map(|sid| row(json!(sid.address), format!("{}, not supported", sid.behavior), None, None)));

    let mut labels: Vec<(u32, &str, Option<String>)> = Vec::new();
    let own_prefixes = router.prefixes.iter().filter(|reach| !reach.down);
    labels.extend(
        own_prefixes
            .filter_map(|reach| Some((router.label(reach.sid?.index)?, "Prefix-SID", Some(reach.prefix.to_string())))),
    );
    labels
        .extend(router.microtap_indexes.iter().filter_map(|index| Some((router.label(*index)?, "MicroTap-SID", None))));
    for adjacency in &router.adjacencies {
        labels.extend(
            adjacency.labels.iter().map(|label| (*label, "Adj-SID", Some(neighbor(domain, adjacency).to_owned()))),
        );
    }
    labels.sort();
    labels.dedup();
    rows.extend(labels.into_iter().map(|(label, kind, to)| row(label.into(), kind.to_owned(), to, None)));
    rows
}

pub(super) fn tables(domain: &Domain, target: TargetOption, nodes: &[&str]) -> Result<Vec<Row>> {
    let (mut rows, mut schemas) = (Vec::new(), PerTarget::new());
    for node in nodes {
        let target = target.of(domain, node);
        let Some(plan) = plan(domain, target, node) else { continue };
        rows.extend(usage(&plan, schemas.get(target, || schema(domain, target))?).map(|(table, entries, size)| Row {
            json: json!({ "node": node, "table": table, "entries": entries, "size": size }),
            cells: cells![node, table, entries, size],
        }));
    }
    Ok(rows)
}

pub(super) fn taps(domain: &Domain, nodes: &[&str]) -> Vec<Row> {
    let mut rows = Vec::new();
    for policy in &domain.network().policies {
        let segments: Vec<_> =
            domain.segment_list(policy).iter().flat_map(|list| &list.segments).map(ToString::to_string).collect();
        rows.extend(policy.taps.iter().filter(|tap| nodes.contains(&&*tap.at)).map(|tap| Row {
            json: json!({ "policy": policy.name, "at": tap.at, "to": tap.to, "headend": policy.at, "segments": segments }),
            cells: cells![tap.at, policy.name, tap.to, policy.at, joined(&segments, "-")],
        }));
    }
    rows
}
