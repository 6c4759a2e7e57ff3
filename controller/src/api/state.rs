//! The running controller's state, by subject.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::http::StatusCode;
use segscope_model::{Domain, suggest};
use segscope_telemetry::store::Store;
use segscope_wire::sr::Algorithm;
use serde_json::{Value, json};

use super::{Refusal, igp};
use crate::live::{Status, lock};
use crate::{Controller, Managed, views};

const OF_DOMAINS: [&str; 7] = ["nodes", "routes", "labels", "sids", "monitors", "taps", "algorithms"];
const OF_SWITCHES: [&str; 9] =
    ["switches", "tables", "counters", "adjacencies", "database", "sessions", "segments", "peers", "pcep"];

fn unknown<'a>(kind: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Refusal {
    Refusal(
        StatusCode::NOT_FOUND,
        format!("the controller has no {kind} `{}`; {}", name.escape_debug(), suggest(name, known)),
    )
}

pub(super) async fn rows(
    controller: &Controller,
    subject: &str,
    only: Option<&str>,
    algorithm: Option<Algorithm>,
) -> Result<Vec<Value>, Refusal> {
    let (mut switches, (listener, own_domain)) = (controller.statuses(), controller.own_view());
    if OF_DOMAINS.contains(&subject) {
        let learned =
            switches.iter().filter_map(|(switch, status)| Some((switch.name.as_str(), status.domain.as_ref()?)));
        let rows = of_domains(subject, &learned.collect(), own_domain.as_ref(), only, algorithm)?;
        return Ok(if subject == "taps" { super::taps::rows(controller, rows, only).await } else { rows });
    } else if !OF_SWITCHES.contains(&subject) {
        return Err(unknown("subject", subject, OF_DOMAINS.into_iter().chain(OF_SWITCHES).chain(Store::SUBJECTS)));
    }
    if subject == "pcep" {
        let headends = controller.peers().headends();
        if let Some(name) = only.filter(|name| headends.iter().all(|headend| headend.name != *name)) {
            return Err(unknown("PCEP peer", name, headends.iter().map(|headend| headend.name.as_str())));
        }
        return Ok(headends
            .iter()
            .filter(|it| only.is_none_or(|name| name == it.name))
            .flat_map(|it| it.paths())
            .collect());
    } else if let Some(node) = only.filter(|node| switches.iter().all(|(switch, _)| switch.name != *node)) {
        return Err(unknown("switch", node, switches.iter().map(|(switch, _)| switch.name.as_str())));
    }
    switches.retain(|(switch, _)| only.is_none_or(|node| node == switch.name));
    let igps = || switches.iter().filter_map(|(_, status)| status.igp.as_ref()).chain(&listener);
    let tables = |(switch, status): &(Managed, Status)| {
        Some(views::tables(&switch.name, status.plan.as_ref()?, switch.pipeline.schema()))
    };
    let at_node = |rows: Vec<Value>| {
        rows.into_iter().filter(|row| only.is_none_or(|node| row["from"] == node || row["to"] == node)).collect()
    };
    Ok(match subject {
        "switches" => switches.iter().map(switch).collect(),
        "tables" => switches.iter().filter_map(tables).flatten().collect(),
        "adjacencies" => igps().flat_map(|igp| igp::adjacencies(&lock(igp))).collect(),
        "database" => igps().flat_map(|igp| igp::database(&lock(igp))).collect(),
        "peers" => {
            let mut rows = if only.is_none() { controller.peers().rows() } else { Vec::new() };
            let sources = controller.view().map(|domain| views::sources(&domain)).unwrap_or_default();
            for row in rows.iter_mut().filter(|row| row["protocol"] == "BGP") {
                row["nodes"] =
                    sources.iter().find(|it| it["name"] == row["name"]).map_or(json!([]), |it| it["nodes"].clone());
            }
            rows.into_iter().chain(igps().flat_map(|igp| igp::peers(&lock(igp)))).collect()
        }
        "sessions" => at_node(controller.sessions().await),
        "segments" => {
            controller.probes().join_copies();
            at_node(lock(&controller.probes().copies).joiner.rows())
        }
        _ => futures::future::try_join_all(switches.iter().map(counters)).await?.concat(),
    })
}

/// Each node is shown as it sees itself, or else as the first that knows it does.
fn of_domains(
    subject: &str,
    learned: &BTreeMap<&str, &Arc<Domain>>,
    own: Option<&Arc<Domain>>,
    only: Option<&str>,
    algorithm: Option<Algorithm>,
) -> Result<Vec<Value>, Refusal> {
    let mut nodes: BTreeMap<&str, &Arc<Domain>> = learned.clone();
    for domain in own.into_iter().chain(learned.values().copied()) {
        domain.link_state().routers.iter().for_each(|router| _ = nodes.entry(&router.name).or_insert(domain));
    }
    if nodes.is_empty() {
        let why = "the controller has no link state yet; `segscope show switches` and `segscope show peers` say what it waits for";
        return Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, why.into()));
    } else if let Some(node) = only.filter(|node| !nodes.contains_key(node)) {
        return Err(unknown("node", node, nodes.into_keys()));
    }
    let mut rows = Vec::new();
    for (node, domain) in nodes.iter().filter(|(node, _)| only.is_none_or(|only| only == **node)) {
        if subject == "taps" {
            // Only a policy's headend compiles it.
            let headends =
                learned.iter().map(|(headend, domain)| (Some(*headend), *domain)).chain(own.map(|own| (None, own)));
            for (headend, domain) in headends.filter(|(headend, _)| headend.is_none() || own.is_none()) {
                let taps = views::of_domain(subject, domain, node).into_iter().flatten();
                rows.extend(taps.filter(|tap| headend.is_none_or(|headend| tap["headend"] == headend)));
            }
        } else {
            let found = views::of_algorithm(subject, domain, node, algorithm);
            rows.extend(found.map_err(|why| Refusal(StatusCode::NOT_FOUND, why))?.into_iter().flatten());
        }
    }
    Ok(rows)
}

fn switch((switch, status): &(Managed, Status)) -> Value {
    json!({
        "node": switch.name, "address": switch.address, "state": status.state, "fault": status.fault,
        "entries": status.plan.as_ref().map(|plan| plan.entries.len()), "writes": status.writes,
        "clock_uncertainty_us": status.clock.map(|clock| clock.uncertainty().as_micros() as u64),
    })
}

/// A switch that is not connected has none.
async fn counters((switch, status): &(Managed, Status)) -> Result<Vec<Value>, Refusal> {
    let Some(device) = &status.device else { return Ok(Vec::new()) };
    let rows = views::counters(&switch.name, device, switch.pipeline.schema()).await;
    rows.map_err(|error| Refusal(StatusCode::BAD_GATEWAY, format!("cannot read {}: {error}", switch.name)))
}
