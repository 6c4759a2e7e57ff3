//! Asks a running controller. For a port, the token comes from `SEGSCOPE_TOKEN`, and the authority from `SEGSCOPE_CA`.

use std::net::SocketAddr;
use std::time::Duration;

use axum::body::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::{Method, Request, StatusCode, header};
use hyper_util::rt::TokioIo;
use serde_json::Value;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};

use super::{Address, Error, Failed, access};
use crate::TraceOrder;

/// Longer than the controller itself waits for a switch.
const DEADLINE: Duration = Duration::from_secs(70);
/// A slow switch can take minutes over many probes.
const TRACE_DEADLINE: Duration = Duration::from_secs(1800);

/// A GET of `path`, for one node or for all. With a body it is a PUT.
pub async fn request(address: &Address, path: &str, node: Option<&str>, body: Option<&Value>) -> Result<Value, Error> {
    let method = if body.is_some() { Method::PUT } else { Method::GET };
    send(address, method, with_query(path, &[("node", node)]), body, DEADLINE).await
}

/// A GET with those of these parameters that have a value.
pub async fn get_with(address: &Address, path: &str, query: &[(&str, Option<&str>)]) -> Result<Value, Error> {
    send(address, Method::GET, with_query(path, query), None, DEADLINE).await
}

pub async fn post(address: &Address, path: &str, body: &Value) -> Result<Value, Error> {
    send(address, Method::POST, path.to_owned(), Some(body), DEADLINE).await
}

pub async fn trace(address: &Address, order: &TraceOrder) -> Result<Value, Error> {
    post_and_wait(address, "/v1/trace", &serde_json::json!(order)).await
}

/// For a route that sends packets, and answers when they are back.
pub async fn post_and_wait(address: &Address, path: &str, order: &Value) -> Result<Value, Error> {
    send(address, Method::POST, path.into(), Some(order), TRACE_DEADLINE).await
}

/// `by` is the user's name, for the log.
pub async fn delete(address: &Address, path: &str, by: Option<&str>) -> Result<Value, Error> {
    send(address, Method::DELETE, with_query(path, &[("by", by)]), None, DEADLINE).await
}

fn with_query(path: &str, query: &[(&str, Option<&str>)]) -> String {
    let escaped = |value: &str| value.bytes().map(|byte| format!("%{byte:02x}")).collect::<String>();
    let given: Vec<_> = query.iter().filter_map(|(key, value)| Some(format!("{key}={}", escaped((*value)?)))).collect();
    if given.is_empty() { path.to_owned() } else { format!("{path}?{}", given.join("&")) }
}

async fn send(
    address: &Address,
    method: Method,
    uri: String,
    body: Option<&Value>,
    deadline: Duration,
) -> Result<Value, Error> {
    let request = Request::builder()
        .method(method)
        .uri(uri)
        .header(header::HOST, "localhost")
        .header(header::CONTENT_TYPE, "application/json")
        .body(Full::from(body.map(Value::to_string).unwrap_or_default()));
    let answer = tokio::time::timeout(deadline, async {
        match address {
            Address::Socket(path) => exchange(UnixStream::connect(path).await?, request?).await,
            Address::Tcp(address) => through_port(*address, request?).await,
        }
    });
    match answer.await.unwrap_or_else(|elapsed| Err(elapsed.into())) {
        Ok((status, body)) if status.is_success() => Ok(body),
        Ok((status, body)) => {
            Err(Error::Refused(body["error"].as_str().map_or_else(|| status.to_string(), String::from)))
        }
        Err(cause) => Err(Error::NoAnswer { address: address.clone(), cause: cause.to_string() }),
    }
}

async fn through_port(address: SocketAddr, mut request: Request<Full<Bytes>>) -> Result<(StatusCode, Value), Failed> {
    let tls = access::connector()?;
    if let Ok(token) = std::env::var("SEGSCOPE_TOKEN") {
        if tls.is_none() && !address.ip().is_loopback() {
            return Err("the token is not sent without TLS; set SEGSCOPE_CA".into());
        }
        request.headers_mut().insert(header::AUTHORIZATION, format!("Bearer {}", token.trim()).parse()?);
    }
    let stream = TcpStream::connect(address).await?;
    match tls {
        Some(tls) => exchange(tls.connect(address.ip().into(), stream).await?, request).await,
        None => exchange(stream, request).await.map_err(|why| format!("{why}; for TLS, set SEGSCOPE_CA").into()),
    }
}

async fn exchange(
    stream: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    request: Request<Full<Bytes>>,
) -> Result<(StatusCode, Value), Failed> {
    let (mut sender, connection) = hyper::client::conn::http1::handshake(TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    let (head, body) = sender.send_request(request).await?.into_parts();
    let body = body.collect().await?.to_bytes();
    Ok((head.status, serde_json::from_slice(&body).map_err(|_| "its answer is not JSON")?))
}
