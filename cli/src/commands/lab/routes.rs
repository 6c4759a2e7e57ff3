//! What a lab adds to the controller's API.

use std::sync::Arc;

use axum::extract::State;
use axum::extract::rejection::JsonRejection;
use axum::http::StatusCode;
use axum::routing::{get, put};
use axum::{Json, Router};
use segscope_controller::api::Refusal;
use segscope_lab::End;
use segscope_model::network::{Attachment, Peer, Port};
use serde_json::{Map, Value, json};

use super::Lab;

#[derive(serde::Deserialize)]
struct CableChange {
    at: String,
    up: bool,
}

/// They hold the lab weakly, so that no open connection keeps it from ending.
pub(super) fn of(lab: &Arc<Lab>) -> Router {
    Router::new()
        .route("/v1/lab", get(describe))
        .route("/v1/lab/cables", put(set_cable))
        .with_state(Arc::downgrade(lab))
}

type Held = State<std::sync::Weak<Lab>>;

fn running(State(lab): Held) -> Result<Arc<Lab>, Refusal> {
    lab.upgrade().ok_or_else(|| Refusal(StatusCode::SERVICE_UNAVAILABLE, "the lab is ending".into()))
}

fn cable(lab: &Lab, at: &Attachment) -> Value {
    let to =
        lab.network.nodes.get(&at.node).and_then(|node| node.ports.get(&at.port)).and_then(|used| match &used.peer {
            Peer::Node { at, .. } => Some(at.to_string()),
            Peer::Host(name) | Peer::Monitor(name) => Some(name.clone()),
            _ => None,
        });
    json!({ "at": at.to_string(), "to": to, "up": lab.fabric.is_up(at) })
}

async fn describe(lab: Held) -> Result<Json<Value>, Refusal> {
    let lab = running(lab)?;
    let stations: Map<_, _> =
        lab.stations.entrances().map(|(name, entrance)| (name.to_owned(), entrance.into())).collect();
    let ports = (lab.network.nodes.iter())
        .flat_map(|(name, node)| node.ports.keys().map(|port| Attachment { node: name.clone(), port: *port }));
    let cables: Value = ports.map(|at| cable(&lab, &at)).collect();
    Ok(Json(
        json!({ "stations": stations, "cables": cables, "frr": lab.stations.frr().map(|dir| dir.to_string_lossy()) }),
    ))
}

async fn set_cable(lab: Held, change: Result<Json<CableChange>, JsonRejection>) -> Result<Json<Value>, Refusal> {
    let bad = |why: String| Refusal(StatusCode::BAD_REQUEST, why);
    let (lab, Json(CableChange { at, up })) = (running(lab)?, change.map_err(|rejection| bad(rejection.body_text()))?);
    let port = at
        .split_once('/')
        .and_then(|(node, port)| Some(Attachment { node: node.into(), port: Port(port.parse().ok()?) }));
    let at = port.ok_or_else(|| bad(format!("`{}` is not a node and a port, such as r2/3", at.escape_debug())))?;
    let far = lab.fabric.set_link(&at, up).map_err(|error| Refusal(StatusCode::NOT_FOUND, error.to_string()))?;
    for end in [far, &End::Port(at.clone())] {
        lab.stations
            .set_carrier(end, up)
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
