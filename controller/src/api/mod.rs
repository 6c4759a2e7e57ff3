//! The JSON API over HTTP. Whoever can reach it sees the whole network and can tap it, so it listens only on this machine.

mod client;
mod foreign_taps;
mod igp;
mod measuring;
mod place;
mod state;
mod stored;
mod tap_counts;
mod taps;

use axum::extract::{Path, Query, Request, State};
use axum::http::{StatusCode, header};
use axum::middleware::{self, Next};
use axum::response::{IntoResponse, Response};
use axum::routing::{delete as on_delete, get, post as on_post};
use axum::{Json, Router};
pub use client::{delete, get_with, post, post_and_wait, request, trace};
pub use place::{Address, Bound, running};
use segscope_telemetry::store::Store;
use segscope_wire::sr::Algorithm;
use serde_json::json;

use crate::Controller;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error(
        "{0} is not a loopback address. The API has no authentication, so it listens only on loopback or a Unix socket"
    )]
    NotLocal(std::net::SocketAddr),
    #[error("the API cannot listen on {address}: {cause}")]
    Listen { address: Address, cause: std::io::Error },
    #[error("no controller answers at {address}: {cause}")]
    NoAnswer { address: Address, cause: String },
    /// In the controller's own words.
    #[error("{0}")]
    Refused(String),
}

/// An answer that is not a result. Its body is `{"error": …}`.
#[derive(Debug)]
pub struct Refusal(pub StatusCode, pub String);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        (self.0, Json(json!({ "error": self.1 }))).into_response()
    }
}

#[derive(serde::Deserialize)]
#[serde(deny_unknown_fields)]
struct Only {
    node: Option<String>,
    algorithm: Option<u8>,
}

/// Serves until the future is dropped. `more` has the routes of whatever runs the controller.
pub async fn serve(bound: Bound, controller: Controller, more: Router) -> std::io::Result<()> {
    type Asked = Result<Query<Only>, axum::extract::rejection::QueryRejection>;
    let show = async |State(controller): State<Controller>, Path(subject): Path<String>, only: Asked| {
        let Query(only) = only.map_err(|rejection| Refusal(StatusCode::BAD_REQUEST, rejection.body_text()))?;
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
        .route("/v1/{subject}", get(show))
        .route("/v1/taps", get(list_taps).post(taps::add))
        .route("/v1/taps/{id}", on_delete(taps::remove))
        .route("/v1/tap-log", get(taps::log))
        .with_state(controller)
        .merge(more)
        .fallback(unknown)
        .method_not_allowed_fallback(wrong_method);
    bound.serve(routes.layer(middleware::from_fn(refuse_other_sites))).await
}

/// A page in the user's browser can reach loopback too, under a name of its own or from its own origin.
async fn refuse_other_sites(request: Request, next: Next) -> Response {
    let headers = request.headers().clone();
    let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or("?"));
    let host = text(header::HOST).unwrap_or("localhost");
    let name = host
        .parse::<axum::http::uri::Authority>()
        .map(|authority| authority.host().trim_matches(['[', ']']).to_owned());
    let is_local =
        name.is_ok_and(|name| name == "localhost" || name.parse().is_ok_and(|ip: std::net::IpAddr| ip.is_loopback()));
    if is_local && text(header::ORIGIN).is_none_or(|origin| origin.strip_prefix("http://") == Some(host)) {
        next.run(request).await
    } else {
        Refusal(StatusCode::FORBIDDEN, "the Host must be localhost, and any Origin the same".into()).into_response()
    }
}
