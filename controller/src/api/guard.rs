//! Keeps other sites from using the API through the user's browser, which can reach loopback too.

use std::net::IpAddr;

use axum::extract::Request;
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::Refusal;

fn text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name).map(|value| value.to_str().unwrap_or("?"))
}

/// A site can point a name of its own at loopback.
fn is_local(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host().trim_matches(['[', ']']);
        name == "localhost" || name.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    })
}

/// An image or a frame sends no Origin, so the browser's word on its site counts too. A link may open the page itself.
fn is_from_own_page(request: &Request, host: &str) -> bool {
    let header = |name| text(request.headers(), name);
    let opens_the_page = request.uri().path() == "/" && header("sec-fetch-dest") == Some("document");
    header("origin").is_none_or(|origin| origin.strip_prefix("http://") == Some(host))
        && (opens_the_page || matches!(header("sec-fetch-site"), None | Some("none" | "same-origin")))
}

pub(super) async fn refuse_other_sites(request: Request, next: Next) -> Response {
    let host = text(request.headers(), "host").unwrap_or("localhost");
    if is_local(host) && is_from_own_page(&request, host) {
        next.run(request).await
    } else {
        Refusal(StatusCode::FORBIDDEN, "the Host must be localhost, and any Origin the same".into()).into_response()
    }
}
