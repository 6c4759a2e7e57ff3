//! The running controller's state, by subject.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::http::StatusCode;
use itertools::Itertools;
use segscope_model::{Domain, suggest};
use segscope_telemetry::store::Store;
use segscope_wire::sr::Algorithm;
use serde_json::Value;

use super::{Refusal, igp, tap_rows};
use crate::live::{State, Status, lock};
use crate::peers::PeerRow;
use crate::views::{self, values};
use crate::{Controller, Managed};

const OF_DOMAINS: [&str; 7] = ["nodes", "routes", "labels", "sids", "monitors", "taps", "algorithms"];
const OF_SWITCHES: [&str; 10] =
    ["switches", "tables", "entries", "counters", "adjacencies", "database", "sessions", "segments", "peers", "pcep"];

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
    if OF_DOMAINS.contains(&subject) {
        return of_domains(controller, subject, only, algorithm).await;
    } else if !OF_SWITCHES.contains(&subject) {
        return Err(unknown("subject", subject, OF_DOMAINS.into_iter().chain(OF_SWITCHES).chain(Store::SUBJECTS)));
    } else if subject == "pcep" {
        let mut headends = controller.peers().headends();
        if let Some(name) = only.filter(|name| headends.iter().all(|headend| headend.name != *name)) {
            return Err(unknown("PCEP peer", name, headends.iter().map(|headend| headend.name.as_str())));
        }
        headends.retain(|it| only.is_none_or(|name| name == it.name));
        return Ok(values(headends.iter().flat_map(|it| it.paths())));
    }
    let (mut switches, (listener, _)) = (controller.statuses(), controller.own_view());
    if let Some(node) = only.filter(|node| switches.iter().all(|(switch, _)| switch.name != *node)) {
        return Err(unknown("switch", node, switches.iter().map(|(switch, _)| switch.name.as_str())));
    }
    switches.retain(|(switch, _)| only.is_none_or(|node| node == switch.name));
    let igps = || switches.iter().filter_map(|(_, status)| status.igp.as_ref()).chain(&listener);
    let plans = switches.iter().filter_map(|(switch, status)| Some((switch, status.plan.as_ref()?)));
    let at_node = |rows: Vec<Value>| {
        rows.into_iter().filter(|row| only.is_none_or(|node| row["from"] == node || row["to"] == node)).collect()
    };
    Ok(match subject {
        "switches" => values(switches.iter().map(SwitchRow::of)),
        "tables" => {
            plans.flat_map(|(switch, plan)| views::tables(&switch.name, plan, switch.pipeline.schema())).collect()
        }
        "entries" => plans.flat_map(|(switch, plan)| views::entries(&switch.name, plan)).collect(),
        "adjacencies" => values(igps().flat_map(|igp| igp::adjacencies(&lock(igp)))),
        "database" => values(igps().flat_map(|igp| igp::database(&lock(igp)))),
        "peers" => {
            let by_tcp = if only.is_none() { tcp_peers(controller) } else { Vec::new() };
            values(by_tcp.into_iter().chain(igps().flat_map(|igp| igp::peers(&lock(igp)))))
        }
        "sessions" => at_node(controller.sessions().await),
        "segments" => {
            controller.probes().join_copies();
            at_node(lock(&controller.probes().copies).joiner.rows())
        }
        _ => futures::future::try_join_all(switches.iter().map(counters)).await?.concat(),
    })
}

fn tcp_peers(controller: &Controller) -> Vec<PeerRow> {
    let mut told = controller.view().map(|domain| views::nodes_by_source(&domain)).unwrap_or_default();
    let mut rows = controller.peers().rows();
    for PeerRow { protocol, name, bgp, .. } in &mut rows {
        if let Some(bgp) = bgp {
            bgp.nodes = told.remove(&((*protocol).into(), name.clone())).unwrap_or_default();
        }
    }
    rows
}

/// Each node is shown as it sees itself, or else as the first that knows it does.
async fn of_domains(
    controller: &Controller,
    subject: &str,
    only: Option<&str>,
    algorithm: Option<Algorithm>,
) -> Result<Vec<Value>, Refusal> {
    // Stored taps can be listed, and so removed, while the network is down.
    if subject == "taps" && only.is_none() && !controller.taps().current.borrow().is_empty() {
        return Ok(values(tap_rows::rows(controller, None).await));
    }
    let (switches, (_, own)) = (controller.statuses(), controller.own_view());
    let learned = switches.iter().filter_map(|(switch, status)| Some((switch.name.as_str(), status.domain.as_ref()?)));
    let mut nodes: BTreeMap<&str, &Arc<Domain>> = learned.clone().collect();
    if only.is_none_or(|node| !nodes.contains_key(node)) {
        for domain in own.iter().chain(learned.map(|(_, domain)| domain)) {
            domain.link_state().routers.iter().for_each(|router| _ = nodes.entry(&router.name).or_insert(domain));
        }
    }
    if nodes.is_empty() {
        let why = "the controller has no link state yet; `segscope show switches` and `segscope show peers` say what it waits for";
        return Err(Refusal(StatusCode::SERVICE_UNAVAILABLE, why.into()));
    } else if let Some(node) = only.filter(|node| !nodes.contains_key(node)) {
        return Err(unknown("node", node, nodes.into_keys()));
    } else if subject == "taps" {
        return Ok(values(tap_rows::rows(controller, only).await));
    }
    let shown = nodes.into_iter().filter(|(node, _)| only.is_none_or(|only| only == *node));
    let (shown, subject): (Vec<_>, _) =
        (shown.map(|(node, it)| (node.to_owned(), it.clone())).collect(), subject.to_owned());
    let rows = crate::apart(move || {
        let found = shown.iter().map(|(node, domain)| views::of_algorithm(&subject, domain, node, algorithm));
        found.flatten_ok().flatten_ok().collect::<Result<_, _>>()
    });
    rows.await.map_err(|why| Refusal(StatusCode::NOT_FOUND, why))
}

/// A switch that this controller runs.
#[derive(serde::Serialize, schemars::JsonSchema)]
pub(super) struct SwitchRow<'a> {
    node: &'a str,
    address: &'a str,
    state: State,
    /// What is wrong, for as long as it is.
    fault: Option<&'a str>,
    entries: Option<usize>,
    /// Since the controller started, and not counting the clock's or the loads'.
    writes: usize,
    clock_uncertainty_us: Option<u64>,
}

impl<'a> SwitchRow<'a> {
    fn of((switch, status): &'a (Managed, Status)) -> Self {
        Self {
            node: &switch.name,
            address: &switch.address,
            state: status.state,
            fault: status.fault.as_deref(),
            entries: status.plan.as_ref().map(|plan| plan.entries.len()),
            writes: status.writes,
            clock_uncertainty_us: status.clock.map(|clock| clock.uncertainty().as_micros() as u64),
        }
    }
}

/// A switch that is not connected has none.
async fn counters((switch, status): &(Managed, Status)) -> Result<Vec<Value>, Refusal> {
    let Some(device) = &status.device else { return Ok(Vec::new()) };
    let rows = views::counters(&switch.name, device, switch.pipeline.schema()).await;
    rows.map_err(|error| Refusal(StatusCode::BAD_GATEWAY, format!("cannot read {}: {error}", switch.name)))
}
