//! The JSON API over HTTP. Whoever can reach it sees the whole network and can tap it, so beyond this machine it needs a token and TLS.

mod access;
mod client;
mod description;
mod foreign_taps;
mod guard;
mod igp;
mod map;
mod measuring;
mod metrics;
mod place;
mod server;
mod state;
mod stored;
mod tap_counts;
mod tap_rows;
mod taps;

pub use access::Access;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{delete as on_delete, get, post as on_post};
use axum::{Json, Router};
pub use client::{delete, get_with, post, post_and_wait, request, trace};
pub use description::Description;
pub use place::{Address, Bound, running};
use segscope_telemetry::store::Store;
use segscope_wire::sr::Algorithm;

use crate::Controller;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("{0} is not a loopback address, so the API needs --token-file, --tls-cert and --tls-key there")]
    NotLocal(std::net::SocketAddr),
    #[error("{0}")]
    Access(String),
    #[error("the API cannot listen on {address}: {cause}")]
    Listen { address: Address, cause: std::io::Error },
    #[error("no controller answers at {address}: {cause}")]
    NoAnswer { address: Address, cause: String },
    /// In the controller's own words.
    #[error("{0}")]
    Refused(String),
}

type Failed = Box<dyn std::error::Error + Send + Sync>;

/// An answer that is not a result. Its body is `{"error": …}`.
#[derive(Debug)]
pub struct Refusal(pub StatusCode, pub String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(Failure { error: self.1 })).into_response()
    }
}

#[derive(serde::Serialize, schemars::JsonSchema)]
struct Failure {
    /// A sentence for the user.
    error: String,
}

fn bad(why: impl Into<String>) -> Refusal {
    Refusal(StatusCode::BAD_REQUEST, why.into())
}

fn failed(why: String) -> Refusal {
    Refusal(StatusCode::INTERNAL_SERVER_ERROR, why)
}

#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
struct Only {
    /// Only this node's rows.
    node: Option<String>,
    /// For routes, labels, SIDs and algorithms: those of this flexible algorithm.
    algorithm: Option<u8>,
}

/// Serves until the future is dropped. `more` has the routes of whatever runs the controller.
pub async fn serve(bound: Bound, controller: Controller, more: Router) -> std::io::Result<()> {
    type Asked = Result<Query<Only>, axum::extract::rejection::QueryRejection>;
    let show = async |State(controller): State<Controller>, Path(subject): Path<String>, only: Asked| {
        let Query(only) = only.map_err(|rejection| bad(rejection.body_text()))?;
        state::rows(&controller, &subject, only.node.as_deref(), only.algorithm.map(Algorithm)).await.map(Json)
    };
    let list_taps = async move |controller, only: Asked| show(controller, Path("taps".into()), only).await;
    let unknown = async || Refusal(StatusCode::NOT_FOUND, "there is no such route; try /v1/switches".into());
    let wrong_method = async || Refusal(StatusCode::METHOD_NOT_ALLOWED, "this route does not take that method".into());
    let with_stored = |routes: Router<_>, subject| {
        routes.route(&format!("/v1/{subject}"), get(move |controller, when| stored::stored(subject, controller, when)))
    };
    let routes = (Store::SUBJECTS.into_iter().fold(Router::new(), with_stored))
        .route("/v1/trace", on_post(measuring::trace))
        .route("/v1/measure", on_post(measuring::measure))
        .route("/v1/ping", on_post(measuring::ping))
        .route("/v1/traceroute", on_post(measuring::traceroute))
        .route("/v1/collector", get(stored::collector))
        .route("/v1/history", get(stored::history))
        .route("/v1/map", get(async |State(controller)| Json(map::Map::of(&controller).await)))
        .route("/metrics", get(metrics::scrape))
        .route("/v1/{subject}", get(show))
        .route("/v1/taps", get(list_taps).post(taps::add))
        .route("/v1/taps/{id}", on_delete(taps::remove))
        .route("/v1/tap-log", get(taps::log))
        .with_state(controller)
        .merge(more)
        .fallback(unknown)
        .method_not_allowed_fallback(wrong_method);
    bound.serve(routes).await
}
