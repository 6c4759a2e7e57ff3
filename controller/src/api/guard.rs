//! Keeps out those without the token, and other sites, which can reach loopback through the user's browser.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

use super::{Access, Refusal};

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
fn is_from_own_page(request: &Request, own: &str) -> bool {
    let header = |name| text(request.headers(), name);
    let opens_the_page = request.uri().path() == "/" && header("sec-fetch-dest") == Some("document");
    header("origin").is_none_or(|origin| origin == own)
        && (opens_the_page || matches!(header("sec-fetch-site"), None | Some("none" | "same-origin")))
}

pub(super) async fn admit(State(access): State<Access>, request: Request, next: Next) -> Response {
    let host = text(request.headers(), "host").unwrap_or("localhost");
    // One who is refused does not keep one of the few connections.
    let refuse = |status, why: &str| ([(header::CONNECTION, "close")], Refusal(status, why.into()));
    // A browser gives the token to no name but the one that it was typed for.
    if !(is_local(host) || access.has_token()) {
        refuse(StatusCode::FORBIDDEN, "without a token, the Host must be localhost").into_response()
    } else if !is_from_own_page(&request, &format!("{}://{host}", access.scheme())) {
        refuse(StatusCode::FORBIDDEN, "the request comes from another site's page").into_response()
    } else if !access.admits(request.headers()) {
        let why = "the token is missing or wrong; a command takes it from SEGSCOPE_TOKEN";
        let challenge = [(header::WWW_AUTHENTICATE, r#"Basic realm="segscope""#)];
        (challenge, refuse(StatusCode::UNAUTHORIZED, why)).into_response()
    } else {
        next.run(request).await
    }
}
