//! The running controller's state, by subject.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::http::StatusCode;
use segscope_model::{Domain, suggest};
use segscope_telemetry::store::Store;
use serde_json::{Value, json};

use super::Refusal;
use crate::live::{Igp, Status, lock, number_of};
use crate::{Controller, Managed, views};

const OF_DOMAINS: [&str; 6] = ["nodes", "routes", "labels", "sids", "monitors", "taps"];
const OF_SWITCHES: [&str; 7] = ["switches", "tables", "counters", "adjacencies", "database", "sessions", "segments"];

fn unknown<'a>(kind: &str, name: &str, known: impl IntoIterator<Item = &'a str>) -> Refusal {
    Refusal(
        StatusCode::NOT_FOUND,
        format!("the controller has no {kind} `{}`; {}", name.escape_debug(), suggest(name, known)),
    )
}

pub(super) async fn rows(controller: &Controller, subject: &str, only: Option<&str>) -> Result<Vec<Value>, Refusal> {
    let (mut switches, (listener, own_domain)) = (controller.statuses(), controller.own_view());
    if OF_DOMAINS.contains(&subject) {
        let learned =
            switches.iter().filter_map(|(switch, status)| Some((switch.name.as_str(), status.domain.as_ref()?)));
        let rows = of_domains(subject, &learned.collect(), own_domain.as_ref(), only)?;
        return Ok(if subject == "taps" { super::taps::rows(controller, rows, only).await } else { rows });
    } else if !OF_SWITCHES.contains(&subject) {
        return Err(unknown("subject", subject, OF_DOMAINS.into_iter().chain(OF_SWITCHES).chain(Store::SUBJECTS)));
    }
    if let Some(node) = only.filter(|node| switches.iter().all(|(switch, _)| switch.name != *node)) {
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
        "adjacencies" => igps().flat_map(|igp| adjacencies(&lock(igp))).collect(),
        "database" => igps().flat_map(|igp| database(&lock(igp))).collect(),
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
) -> Result<Vec<Value>, Refusal> {
    let mut nodes: BTreeMap<&str, &Arc<Domain>> = learned.clone();
    for domain in own.into_iter().chain(learned.values().copied()) {
        domain.link_state().routers.iter().for_each(|router| _ = nodes.entry(&router.name).or_insert(domain));
    }
    if nodes.is_empty() {
        let why = "the controller has no link state yet; `segscope show switches` says what it waits for";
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
            rows.extend(views::of_domain(subject, domain, node).into_iter().flatten());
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

fn adjacencies(igp: &Igp) -> Vec<Value> {
    let rows = igp.speaker.neighbors(igp.now()).into_iter().map(|neighbor| {
        json!({
            "node": igp.node, "port": neighbor.port.0, "level": number_of(neighbor.level),
            "neighbor": igp.speaker.name_of(neighbor.system), "system_id": neighbor.system.to_string(),
            "mac": neighbor.mac.to_string(), "state": if neighbor.is_up { "up" } else { "initializing" },
            "hold_s": neighbor.holds_for.as_secs(),
        })
    });
    rows.collect()
}

fn database(igp: &Igp) -> Vec<Value> {
    let rows = igp.speaker.database(igp.now()).into_iter().map(|lsp| {
        json!({
            "node": igp.node, "level": number_of(lsp.level), "lsp_id": lsp.entry.id.to_string(),
            "origin": igp.speaker.name_of(lsp.entry.id.node.system), "sequence": lsp.entry.sequence,
            "checksum": lsp.entry.checksum, "lifetime_s": lsp.entry.remaining_lifetime,
        })
    });
    rows.collect()
}
