//! `capture`, as a route of the API.

use std::time::Duration;

use axum::Router;
use axum::body::Body;
use axum::extract::rejection::QueryRejection;
use axum::extract::{Path, Query, State};
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::routing::get;
use segscope_controller::api::{Address, Description, Refusal};
use segscope_telemetry::monitor::{Destination, Options};
use tokio::net::unix::pipe;
use tokio::sync::Semaphore;
use tokio_util::io::ReaderStream;

use super::recorder::{Ending, Limits, Recorder};
use super::source::Monitor;
use crate::input::pick;

const PATH: &str = "/v1/monitors/{name}/pcapng";
const MEDIA_TYPE: &str = "application/x-pcapng";
const AT_ONCE: usize = 8;
/// Each has a thread, and a large buffer in the kernel.
static TURNS: Semaphore = Semaphore::const_new(AT_ONCE);

#[derive(serde::Deserialize, schemars::JsonSchema)]
#[serde(deny_unknown_fields)]
struct Wanted {
    /// Leave out the copies of other nodes than this one.
    at: Option<String>,
    /// Also take off the SRv6 header or the labels that the packet had at the tapping node.
    #[serde(default)]
    inner: bool,
    /// Stop after this many seconds.
    for_s: Option<u32>,
}

/// It finds a monitor as the command does, by asking the API at `own`.
pub(crate) fn routes(own: &Address) -> Router {
    Router::new().route(PATH, get(stream)).with_state(own.clone())
}

pub(crate) fn describe(api: &mut Description) {
    api.download::<Wanted>(PATH, MEDIA_TYPE, "A monitor's copies from now on, for as long as the connection lasts");
}

fn refusal<E: Into<anyhow::Error>>(status: StatusCode) -> impl Fn(E) -> Refusal {
    move |error| Refusal(status, format!("{:#}", error.into()))
}

async fn stream(
    State(own): State<Address>,
    Path(name): Path<String>,
    wanted: Result<Query<Wanted>, QueryRejection>,
) -> Result<impl IntoResponse, Refusal> {
    let Query(wanted) = wanted.map_err(|rejection| Refusal(StatusCode::BAD_REQUEST, rejection.body_text()))?;
    let busy = |_| Refusal(StatusCode::TOO_MANY_REQUESTS, format!("{AT_ONCE} captures are running already"));
    let turn = TURNS.try_acquire().map_err(busy)?;
    let monitors = Monitor::all_of(&own).await.map_err(refusal(StatusCode::SERVICE_UNAVAILABLE))?;
    let (site, source) = {
        let names: Vec<_> = monitors.iter().map(|monitor| monitor.name().to_owned()).collect();
        pick("monitor", Some(&name), &names).map_err(refusal(StatusCode::NOT_FOUND))?;
        let monitor = &monitors[names.iter().position(|it| *it == name).unwrap_or_default()];
        monitor.site().and_then(|site| Ok((site, monitor.listen()?))).map_err(refusal(StatusCode::CONFLICT))?
    };
    pick("node", wanted.at.as_deref(), site.tappers.iter().map(|it| &it.node))
        .map_err(refusal(StatusCode::NOT_FOUND))?;

    let mut options = Options::new(site);
    (options.inner, options.tapper) = (wanted.inner, wanted.at);
    let limits = Limits { frames: None, time: wanted.for_s.map(|seconds| Duration::from_secs(seconds.into())) };
    let start = || -> anyhow::Result<_> {
        let (reader, writer) = std::io::pipe()?;
        let recorder = Recorder::start(options, Destination::Pipe(writer.into()), limits)?;
        let name = name.clone();
        std::thread::Builder::new().spawn(move || {
            if let Ending::Failed(error) = recorder.run(source).ending {
                tracing::warn!(event = "capture", "the capture of {name} has ended: {error:#}");
            }
            drop(turn);
        })?;
        Ok(pipe::Receiver::from_owned_fd(reader.into())?)
    };
    let reader = start().map_err(refusal(StatusCode::INTERNAL_SERVER_ERROR))?;
    tracing::info!(event = "capture", "the copies of {name} are being read through the API");
    Ok(([(header::CONTENT_TYPE, MEDIA_TYPE)], Body::from_stream(ReaderStream::new(reader))))
}
