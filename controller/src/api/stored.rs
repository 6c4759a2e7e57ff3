//! The routes of what the built-in collector has stored.

use std::sync::atomic::Ordering::Relaxed;

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{self, State};
use axum::http::StatusCode;
use segscope_telemetry::store::Query;
use serde_json::{Value, json};

use super::Refusal;
use crate::Controller;
use crate::live::lock;

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct When {
    node: Option<String>,
    at: Option<String>,
}

fn bad(why: String) -> Refusal {
    Refusal(StatusCode::BAD_REQUEST, why)
}

fn no_collector() -> Refusal {
    Refusal(StatusCode::NOT_FOUND, "this controller runs no collector".into())
}

pub(super) async fn stored(
    subject: &'static str,
    State(controller): State<Controller>,
    when: Result<extract::Query<When>, QueryRejection>,
) -> Result<Json<Vec<Value>>, Refusal> {
    let (When { node, at }, mut query) = (when.map_err(|rejection| bad(rejection.body_text()))?.0, Query::default());
    (query.node, query.at) = (node, at.as_deref().map(Query::parse_time).transpose().map_err(bad)?);
    let store = controller.probes().collector.get().ok_or_else(no_collector)?.store.clone();
    let rows = tokio::task::spawn_blocking(move || store.rows(subject, &query).map_err(|error| error.to_string()));
    let rows = rows.await.unwrap_or_else(|error| Err(error.to_string()));
    rows.map(Json).map_err(|why| Refusal(StatusCode::INTERNAL_SERVER_ERROR, why))
}

/// One row.
pub(super) async fn collector(State(controller): State<Controller>) -> Result<Json<[Value; 1]>, Refusal> {
    let probes = controller.probes();
    let built_in = probes.collector.get().ok_or_else(no_collector)?;
    let mut row = json!(*lock(&built_in.statistics));
    row["missed"] = built_in.missed.load(Relaxed).into();
    row["other_collectors"] = controller.configured().network().collectors.keys().map(String::as_str).collect();
    Ok(Json([row]))
}
