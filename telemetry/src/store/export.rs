//! Sends points and events to VictoriaMetrics or InfluxDB, in line protocol, from a thread of its own.

use std::collections::VecDeque;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tracing::{info, warn};
use ureq::Agent;
use ureq::http::{StatusCode, Uri};

use super::{Batch, Error, Series, Summary};

/// In one request.
const MOST_LINES: usize = 5000;
const DEADLINE: Duration = Duration::from_secs(10);
const RETRY: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Default)]
pub(crate) struct Progress {
    pub(crate) exported: u64,
    pub(crate) buffered: u64,
    pub(crate) dropped: u64,
    pub(crate) fault: Option<String>,
}

#[derive(Default)]
struct Queue {
    lines: VecDeque<String>,
    bytes: usize,
    most_bytes: usize,
    /// The lines of the request that is under way.
    in_flight: usize,
    progress: Progress,
    is_closed: bool,
}

impl Queue {
    /// The oldest go.
    fn trim(&mut self) {
        while self.bytes > self.most_bytes
            && let Some(line) = self.lines.pop_front()
        {
            (self.bytes, self.progress.dropped) = (self.bytes - line.len(), self.progress.dropped + 1);
        }
    }
}

#[derive(Default)]
struct Shared {
    queue: Mutex<Queue>,
    changed: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Queue> {
        self.queue.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

pub(crate) struct Exporter {
    shared: Arc<Shared>,
    collector: String,
    thread: Option<std::thread::JoinHandle<()>>,
}

struct Server {
    agent: Agent,
    url: String,
    token: Option<String>,
    /// Without the user and the query, which may hold a password.
    shown: String,
}

/// A line cannot hold a line end, and the two servers differ on backslashes.
fn escaped(tag: &str) -> String {
    let escape = |c: char| match c {
        ',' | '=' | ' ' => format!("\\{c}"),
        '\\' => "_".into(),
        _ if c.is_control() => "_".into(),
        _ => c.into(),
    };
    tag.chars().map(escape).collect()
}

impl Exporter {
    pub(crate) fn start(url: &str, token: Option<String>, collector: &str, most_bytes: usize) -> Result<Self, Error> {
        let uri = url.parse::<Uri>().ok().filter(|uri| matches!(uri.scheme_str(), Some("http" | "https")));
        let Some((host, uri)) =
            uri.and_then(|uri| Some((uri.authority()?.as_str().rsplit('@').next()?.to_owned(), uri)))
        else {
            return Err(Error::Export("the URL must be like http://localhost:8428/write".into()));
        };
        let url = if uri.path() == "/" && uri.query().is_none() {
            format!("{}/write", url.trim_end_matches('/'))
        } else {
            url.into()
        };
        let config = Agent::config_builder()
            .timeout_global(Some(DEADLINE))
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(None);
        let server = Server { agent: config.build().into(), url, token, shown: host };
        let shared = Arc::new(Shared { queue: Queue { most_bytes, ..Queue::default() }.into(), ..Shared::default() });
        let theirs = shared.clone();
        let thread = std::thread::Builder::new().name("export".into()).spawn(move || server.serve(&theirs));
        Ok(Self {
            shared,
            collector: escaped(collector),
            thread: Some(thread.map_err(|error| Error::Export(error.to_string()))?),
        })
    }

    fn line(&self, series: &Series, fields: String, time: Duration) -> String {
        let tags: String = series.tags.iter().map(|(key, value)| format!(",{key}={}", escaped(value))).collect();
        format!("segscope_{},collector={}{tags} {fields} {}\n", series.name, self.collector, time.as_nanos())
    }

    pub(crate) fn queue(&self, batch: &Batch) {
        let points = batch.points.iter().map(|(series, summary)| {
            let (Summary { count, min, max, sum, error }, mean) = (summary, summary.mean().unwrap_or(0.0));
            self.line(
                series,
                format!("count={count}i,min={min},mean={mean},max={max},sum={sum},error={error}"),
                batch.time,
            )
        });
        // Events of one kind in one millisecond would overwrite each other.
        let mut events = std::collections::BTreeMap::<_, u32>::new();
        for event in &batch.events {
            let mut series = Series::of_pair("event", &event.pair, Some(("kind", &event.kind)));
            series.tags.insert("state", event.state.clone());
            *events.entry((series, event.time.as_millis() as u64)).or_default() += 1;
        }
        let events = events
            .iter()
            .map(|((series, ms), count)| self.line(series, format!("count={count}i"), Duration::from_millis(*ms)));
        let mut queue = self.shared.lock();
        for line in points.chain(events) {
            queue.bytes += line.len();
            queue.lines.push_back(line);
        }
        queue.trim();
        self.shared.changed.notify_all();
    }

    pub(crate) fn progress(&self) -> Progress {
        let queue = self.shared.lock();
        Progress { buffered: (queue.lines.len() + queue.in_flight) as u64, ..queue.progress.clone() }
    }

    /// Sends what waits, until a request fails. The rest counts as dropped.
    pub(crate) fn finish(&mut self) {
        self.close();
        self.thread.take().map(std::thread::JoinHandle::join);
    }

    fn close(&self) {
        self.shared.lock().is_closed = true;
        self.shared.changed.notify_all();
    }
}

impl Drop for Exporter {
    fn drop(&mut self) {
        self.close();
    }
}

impl Server {
    /// With a fault comes whether the same lines can ever be taken.
    fn post(&self, lines: &[String]) -> Result<(), (String, bool)> {
        let mut request = self.agent.post(&self.url).content_type("text/plain; charset=utf-8");
        if let Some(token) = &self.token {
            request = request.header("Authorization", format!("Token {token}"));
        }
        let mut response = request.send(lines.concat()).map_err(|error| (error.to_string(), true))?;
        let (status, body) = (response.status(), response.body_mut().with_config().limit(4096).read_to_string());
        let said: String = body.unwrap_or_default().chars().filter(|c| !c.is_control()).take(200).collect();
        let is_hopeless = [StatusCode::BAD_REQUEST, StatusCode::PAYLOAD_TOO_LARGE, StatusCode::UNPROCESSABLE_ENTITY]
            .contains(&status);
        if status.is_success() { Ok(()) } else { Err((format!("{status} {said}").trim_end().to_owned(), !is_hopeless)) }
    }

    fn serve(&self, shared: &Shared) {
        loop {
            let idle = |queue: &mut Queue| queue.lines.is_empty() && !queue.is_closed;
            let mut queue = shared.changed.wait_while(shared.lock(), idle).unwrap_or_else(PoisonError::into_inner);
            let (count, is_last_try) = (queue.lines.len().min(MOST_LINES), queue.is_closed);
            if count == 0 {
                return;
            }
            let lines: Vec<_> = queue.lines.drain(..count).collect();
            let bytes = lines.iter().map(String::len).sum::<usize>();
            (queue.bytes, queue.in_flight) = (queue.bytes - bytes, count);
            drop(queue);

            let outcome = self.post(&lines);
            let mut queue = shared.lock();
            queue.in_flight = 0;
            let Err((why, may_retry)) = outcome else {
                queue.progress.exported += count as u64;
                if queue.progress.fault.take().is_some() {
                    info!(
                        event = "export",
                        "{} takes lines again; {} were dropped so far", self.shown, queue.progress.dropped
                    );
                }
                continue;
            };
            let fault = format!("cannot export to {}: {why}", self.shown);
            if queue.progress.fault.replace(fault.clone()).is_none() {
                warn!(event = "fault", "{fault}");
            }
            if !may_retry {
                queue.progress.dropped += count as u64;
                continue;
            }
            queue.bytes += bytes;
            lines.into_iter().rev().for_each(|line| queue.lines.push_front(line));
            if is_last_try {
                queue.most_bytes = 0;
            }
            queue.trim();
            drop(shared.changed.wait_timeout_while(queue, RETRY, |queue| !queue.is_closed));
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_tag_stays_one_tag() {
        assert_eq!(super::escaped("a b,c=d\ne\\"), r"a\ b\,c\=d_e_");
    }
}
