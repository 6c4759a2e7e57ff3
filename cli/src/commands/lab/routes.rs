//! What a lab adds to the controller's API.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::http::StatusCode;
use axum::routing::{get, put};
use axum::{Json, Router};
use schemars::JsonSchema;
use segscope_controller::api::{Description, Refusal};
use segscope_lab::{End, Stations};
use segscope_model::network::{Attachment, Peer, Port};
use serde::{Deserialize, Serialize};

use super::Lab;

/// A lab's hosts and cables.
#[derive(Serialize, JsonSchema)]
#[schemars(rename = "Lab")]
struct Parts {
    /// The flags by which `nsenter` enters each host, monitor and FRR router.
    stations: BTreeMap<String, Vec<String>>,
    cables: Vec<Cable>,
    /// The folder of FRR's daemons.
    frr: Option<String>,
    /// The socket at which each monitor of the demo offers its frames.
    feeds: BTreeMap<String, String>,
}

#[derive(Serialize, JsonSchema)]
struct Cable {
    at: String,
    to: Option<String>,
    up: bool,
}

#[derive(Deserialize, JsonSchema)]
struct CableChange {
    /// A node and a port, such as `r2/3`.
    at: String,
    up: bool,
}

/// They hold the lab weakly, so that no open connection keeps it from ending.
pub(crate) fn of(lab: &Arc<Lab>) -> Router {
    Router::new().route("/v1/lab", get(parts)).route("/v1/lab/cables", put(set_cable)).with_state(Arc::downgrade(lab))
}

pub(crate) fn describe(api: &mut Description) {
    api.get::<(), Parts>("/v1/lab", "The hosts and cables of a lab or of the demo");
    api.change::<(), CableChange, Cable>(
        "put",
        "/v1/lab/cables",
        200,
        "Take a cable of a lab or of the demo down or up",
    );
}

type Held = State<std::sync::Weak<Lab>>;

fn running(State(lab): Held) -> Result<Arc<Lab>, Refusal> {
    lab.upgrade().ok_or_else(|| Refusal(StatusCode::SERVICE_UNAVAILABLE, "the lab is ending".into()))
}

fn cable(lab: &Lab, at: &Attachment) -> Cable {
    let to =
        lab.network.nodes.get(&at.node).and_then(|node| node.ports.get(&at.port)).and_then(|used| match &used.peer {
            Peer::Node { at, .. } => Some(at.to_string()),
            Peer::Host(name) | Peer::Monitor(name) => Some(name.clone()),
            _ => None,
        });
    Cable { at: at.to_string(), to, up: lab.fabric.is_up(at) }
}

async fn parts(lab: Held) -> Result<Json<Parts>, Refusal> {
    let lab = running(lab)?;
    let ports = (lab.network.nodes.iter())
        .flat_map(|(name, node)| node.ports.keys().map(|port| Attachment { node: name.clone(), port: *port }));
    let entrances = lab.stations.iter().flat_map(Stations::entrances);
    Ok(Json(Parts {
        stations: entrances.map(|(name, entrance)| (name.to_owned(), entrance)).collect(),
        cables: ports.map(|at| cable(&lab, &at)).collect(),
        frr: lab.stations.as_ref().and_then(Stations::frr).map(|dir| dir.display().to_string()),
        feeds: lab.feeds.iter().map(|(name, feed)| (name.clone(), feed.path().display().to_string())).collect(),
    }))
}

async fn set_cable(lab: Held, change: Result<Json<CableChange>, JsonRejection>) -> Result<Json<Cable>, Refusal> {
    let bad = |why: String| Refusal(StatusCode::BAD_REQUEST, why);
    let (lab, Json(CableChange { at, up })) = (running(lab)?, change.map_err(|rejection| bad(rejection.body_text()))?);
    let port = at
        .split_once('/')
        .and_then(|(node, port)| Some(Attachment { node: node.into(), port: Port(port.parse().ok()?) }));
    let at = port.ok_or_else(|| bad(format!("`{}` is not a node and a port, such as r2/3", at.escape_debug())))?;
    let far = lab.fabric.set_link(&at, up).map_err(|error| Refusal(StatusCode::NOT_FOUND, error.to_string()))?;
    for end in [far, &End::Port(at.clone())] {
        (lab.stations.iter().try_for_each(|stations| stations.set_carrier(end, up)))
            .map_err(|error| Refusal(StatusCode::INTERNAL_SERVER_ERROR, error.to_string()))?;
    }
    tracing::info!(
        event = "cable",
        node = at.node,
        port = at.port.0,
        up,
        "the cable at {at} is {}",
        if up { "up" } else { "down" }
    );
    Ok(Json(cable(&lab, &at)))
}
