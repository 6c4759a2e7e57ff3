//! Takes the API's connections, so many at a time.

use std::io;
use std::time::Duration;

use axum::extract::ConnectInfo;
use axum::http::StatusCode;
use axum::serve::Listener;
use axum::{Extension, Router};
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::task::JoinSet;
use tokio::time::timeout;
use tokio_rustls::TlsAcceptor;

use super::Refusal;

const MOST_CLIENTS: usize = 256;
/// So many more are told why they are not served. The rest are hung up on.
const MOST_REFUSED: usize = 16;
/// For a handshake, and for each request's headers.
const PATIENCE: Duration = Duration::from_secs(10);

/// What the kernel says of the other end of a connection.
#[derive(Debug, Clone)]
pub(super) struct Caller(pub(super) String);

async fn converse(stream: impl AsyncRead + AsyncWrite + Unpin, routes: Router) {
    let mut server = http1::Builder::new();
    server.timer(TokioTimer::new()).header_read_timeout(PATIENCE);
    let _ = server.serve_connection(TokioIo::new(stream), TowerToHyperService::new(routes)).await;
}

pub(super) async fn serve<L: Listener>(
    mut listener: L,
    tls: Option<TlsAcceptor>,
    routes: Router,
    caller: impl Fn(&L::Io, L::Addr) -> String,
) -> io::Result<()> {
    let why =
        async || Refusal(StatusCode::SERVICE_UNAVAILABLE, format!("{MOST_CLIENTS} clients are connected already"));
    let (refusing, mut clients) = (Router::new().fallback(why), JoinSet::new());
    loop {
        let (stream, address) = listener.accept().await;
        while clients.try_join_next().is_some() {}
        let routes = match clients.len().checked_sub(MOST_CLIENTS) {
            None => routes.clone().layer(Extension(ConnectInfo(Caller(caller(&stream, address))))),
            Some(..MOST_REFUSED) => refusing.clone(),
            Some(_) => continue,
        };
        let tls = tls.clone();
        clients.spawn(async move {
            let Some(tls) = tls else { return converse(stream, routes).await };
            if let Ok(Ok(stream)) = timeout(PATIENCE, tls.accept(stream)).await {
                converse(stream, routes).await;
            }
        });
    }
}
