//! The routes of what the built-in collector has stored.

use std::sync::atomic::Ordering::Relaxed;

use axum::Json;
use axum::extract::rejection::QueryRejection;
use axum::extract::{self, State};
use axum::http::StatusCode;
use schemars::JsonSchema;
use segscope_telemetry::collector::Statistics;
use segscope_telemetry::store::{self, HistoryRow, Query, Store};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::{Refusal, bad, failed};
use crate::Controller;
use crate::live::lock;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct When {
    /// Only what begins or ends at this node.
    node: Option<String>,
    /// Such as `2026-03-01T14:05:00Z` or `10m ago`. The default is the latest that was measured.
    at: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Since {
    /// Of the series, such as `stamp_round_trip_us`.
    name: String,
    /// Only those of this trace or measurement.
    of: Option<String>,
    /// Such as `2026-03-01T14:05:00Z`. The default is `15m ago`.
    since: Option<String>,
}

/// The built-in collector's counts, since it started.
#[derive(Serialize, JsonSchema)]
pub(super) struct CollectorRow {
    #[serde(flatten)]
    pub(super) statistics: Statistics,
    /// Probes that came faster than it took them.
    pub(super) missed: u64,
    /// Those of the network file, which get some sinks' probes.
    other_collectors: Vec<String>,
}

type Asked<T> = Result<extract::Query<T>, QueryRejection>;

fn no_collector() -> Refusal {
    Refusal(StatusCode::NOT_FOUND, "this controller runs no collector".into())
}

async fn read<T: Send + 'static>(
    controller: &Controller,
    query: impl FnOnce(Store) -> Result<T, store::Error> + Send + 'static,
) -> Result<Json<T>, Refusal> {
    let store = controller.probes().collector.get().ok_or_else(no_collector)?.store.clone();
    let rows = tokio::task::spawn_blocking(move || query(store).map_err(|error| error.to_string()));
    rows.await.unwrap_or_else(|error| Err(error.to_string())).map(Json).map_err(failed)
}

pub(super) async fn stored(
    subject: &'static str,
    State(controller): State<Controller>,
    when: Asked<When>,
) -> Result<Json<Vec<Value>>, Refusal> {
    let (When { node, at }, mut query) = (when.map_err(|rejection| bad(rejection.body_text()))?.0, Query::default());
    (query.node, query.at) = (node, at.as_deref().map(Query::parse_time).transpose().map_err(bad)?);
    read(&controller, move |store| store.rows(subject, &query)).await
}

pub(super) async fn history(
    State(controller): State<Controller>,
    since: Asked<Since>,
) -> Result<Json<Vec<HistoryRow>>, Refusal> {
    let Since { name, of, since } = since.map_err(|rejection| bad(rejection.body_text()))?.0;
    let since = Query::parse_time(since.as_deref().unwrap_or("15m ago")).map_err(bad)?;
    read(&controller, move |store| store.history(&name, of.as_deref(), since)).await
}

impl CollectorRow {
    pub(super) fn of(controller: &Controller) -> Option<Self> {
        let probes = controller.probes();
        let built_in = probes.collector.get()?;
        let (statistics, missed) = (lock(&built_in.statistics).clone(), built_in.missed.load(Relaxed));
        let other_collectors = controller.configured().network().collectors.keys().cloned().collect();
        Some(Self { statistics, missed, other_collectors })
    }
}

pub(super) async fn collector(State(controller): State<Controller>) -> Result<Json<[CollectorRow; 1]>, Refusal> {
    Ok(Json([CollectorRow::of(&controller).ok_or_else(no_collector)?]))
}
