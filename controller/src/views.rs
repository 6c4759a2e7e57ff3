//! State as rows of JSON, for the API and for `show`.

use segscope_model::link_state::{Adjacency, Router, RouterId};
use segscope_model::network::{Assigned, Purpose, ServiceKind};
use segscope_model::sid::Behavior;
use segscope_model::{Domain, LabelAction, LocalAction, Outgoing, Recipient};
use segscope_p4runtime::{Device, Schema};
use serde_json::{Value, json};

use crate::{Count, Error, Plan, drop_counts, sid_counts};

/// One of the subjects that follow from a domain: `nodes`, `routes`, `labels`, `sids`, `monitors` or `taps`.
/// `None` for any other. A node that the domain lacks has no rows.
pub fn of_domain(subject: &str, domain: &Domain, node: &str) -> Option<Vec<Value>> {
    let view = match subject {
        "nodes" => nodes,
        "routes" => routes,
        "labels" => labels,
        "sids" => sids,
        "monitors" => monitors,
        "taps" => taps,
        _ => return None,
    };
    Some(domain.link_state().find(node).map(|id| view(domain, id)).unwrap_or_default())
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
    let neighbors: std::collections::BTreeSet<_> =
        router.adjacencies.iter().map(|adjacency| neighbor(domain, adjacency)).collect();
    let can_tap = router.locators.iter().any(|locator| locator.can_tap)
        || router.prefixes.iter().any(|p| p.sid.is_some_and(|sid| sid.can_tap));
    vec![json!({
        "name": router.name, "locators": locators, "can_tap": can_tap, "srgb": srgb, "neighbors": neighbors,
        "overloaded": !router.overloaded.is_empty(),
    })]
}

fn next_hop(domain: &Domain, hop: &Adjacency) -> Value {
    let mut json = json!({ "via": neighbor(domain, hop) });
    if let Some(port) = hop.port {
        json["port"] = port.0.into();
    }
    json
}

fn routes(domain: &Domain, id: RouterId) -> Vec<Value> {
    let node = &domain.link_state()[id].name;
    let rows = domain.link_state().routes(id).into_iter().map(|route| {
        let next_hops: Value = route.next_hops.iter().map(|hop| next_hop(domain, hop)).collect();
        json!({ "node": node, "prefix": route.prefix, "metric": route.metric, "next_hops": next_hops })
    });
    rows.collect()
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

/// Its behaviour as an SRv6 SID, its kind as a label, and what it is for.
fn purpose(domain: &Domain, assigned: &Assigned) -> (&'static str, &'static str, String) {
    match &assigned.purpose {
        Purpose::Service(name) => match domain.network().services[name].kind {
            ServiceKind::Ipv4 => ("End.DT4", "VPN label", format!("VRF {name}")),
            ServiceKind::Ipv6 => ("End.DT6", "VPN label", format!("VRF {name}")),
            ServiceKind::Ethernet => ("End.DX2", "L2VPN label", format!("circuit {name}")),
            _ => ("End.DT46", "VPN label", format!("VRF {name}")),
        },
        Purpose::Binding(name) => ("End.B6.Encaps", "Binding SID", format!("policy {name}")),
        Purpose::PathEnd(name, list) => ("End.PSID", "Path Segment ID", format!("policy {name}, list {}", list + 1)),
        _ => ("", "", String::new()),
    }
}

fn sids(domain: &Domain, id: RouterId) -> Vec<Value> {
    let router = &domain.link_state()[id];
    let row = |sid: Value, behavior: String, to: Option<String>, length: Option<u8>| json!({ "node": router.name, "sid": sid, "prefix_length": length, "behavior": behavior, "to": to });
    let mut rows = Vec::new();
    for sid in domain.local_sids(id).into_iter().filter(|sid| !sid.is_short) {
        let (behavior, to) = match sid.action {
            LocalAction::Assigned(assigned) => {
                let (behavior, _, to) = purpose(domain, assigned);
                let shifts = sid.csids > 0 && !matches!(assigned.purpose, Purpose::Service(_));
                let behavior = format!("{behavior}{}", if shifts { " NEXT-CSID" } else { "" });
                rows.push(row(json!(sid.prefix.addr()), behavior, Some(to), Some(sid.prefix.prefix_len())));
                continue;
            }
            LocalAction::End(flavors) => (Behavior::End(flavors), None),
            LocalAction::EndX(flavors, adjacency) => {
                (Behavior::EndX(flavors), Some(neighbor(domain, adjacency).to_owned()))
            }
            LocalAction::Dt4 => (Behavior::Dt4, None),
            LocalAction::Dt6 => (Behavior::Dt6, None),
            LocalAction::Dt46 => (Behavior::Dt46, None),
            LocalAction::Tsf => (Behavior::Tsf, None),
            LocalAction::Tef(recipient) => {
                let collector =
                    domain.network().collector_of(&router.name).filter(|_| recipient == Recipient::Collector);
                (Behavior::Tef, Some(collector.map_or("its controller", |(name, _)| name).to_owned()))
            }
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
    let acted_on = domain.local_labels(id);
    let own_taps = router.microtap_indexes.iter().filter_map(|index| router.label(*index));
    labels.extend(own_taps.filter(|label| !acted_on.contains_key(label)).map(|label| (label, "MicroTap-SID", None)));
    for (label, action) in acted_on {
        let to = match action {
            LabelAction::Tap(monitor) => format!("copy to {}", monitor.name),
            LabelAction::Deliver(monitor) => format!("deliver to {}", monitor.name),
            LabelAction::SkipTap => "no copy".to_owned(),
            LabelAction::Assigned(assigned) => {
                let (_, kind, to) = purpose(domain, assigned);
                labels.push((label, kind, Some(to)));
                continue;
            }
            _ => continue,
        };
        labels.push((label, "MicroTap-SID", Some(to)));
    }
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

/// Those at this node, each with how it can tell which node made a copy.
fn monitors(domain: &Domain, id: RouterId) -> Vec<Value> {
    let link_state = domain.link_state();
    let tapper = |(other, router): (RouterId, &Router)| {
        let locators: Vec<_> = router.locators.iter().map(|locator| locator.prefix).collect();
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
