//! Takes the packets that the switches hand over to whoever waits for them: a command, or the built-in collector.

mod collecting;
mod on_demand;

use std::collections::{BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::net::Ipv6Addr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::SyncSender;
use std::sync::{Mutex, OnceLock};
use std::time::{Duration, SystemTime};

pub use collecting::Collecting;
pub use on_demand::TraceOrder;
use segscope_telemetry::collector::{Findings, Settings, Statistics};
use segscope_telemetry::store::{HistoryRow, Store};
use segscope_wire::path_tracing::Export;

use crate::live::lock;
use crate::oam::{Copies, Echoes};
use crate::stamp::Exchange;

/// A probe's sink, and its bytes from that sink's SRH on.
type Arrival = (Ipv6Addr, Vec<u8>);

#[derive(Debug)]
pub(crate) struct BuiltIn {
    arrivals: SyncSender<Arrival>,
    findings: SyncSender<Findings>,
    interval: Duration,
    pub(crate) store: Store,
    pub(crate) statistics: Mutex<Statistics>,
    /// Probes for which its queue had no room.
    pub(crate) missed: AtomicU64,
}

#[derive(Debug, Default)]
pub(crate) struct Probes {
    /// By the probes' source and session.
    traces: Mutex<HashMap<(Ipv6Addr, u16), SyncSender<Arrival>>>,
    sessions: Mutex<BTreeSet<u16>>,
    pub(crate) collector: OnceLock<BuiltIn>,
    pub(crate) stamp: Exchange,
    pub(crate) echoes: Echoes,
    pub(crate) copies: Mutex<Copies>,
}

impl Probes {
    /// At random, so that nobody can guess it and send probes of their own back.
    fn new_session(&self) -> u16 {
        let (random, mut sessions) = (RandomState::new(), lock(&self.sessions));
        (0u32..).map(|attempt| random.hash_one(attempt) as u16).find(|id| *id != 0 && sessions.insert(*id)).unwrap_or(1)
    }

    /// The end of the collector's interval that a time lies in.
    pub(crate) fn end_of_interval(&self, time: Duration) -> Duration {
        let interval = self.collector.get().map_or_else(|| Settings::default().interval, |it| it.interval);
        let seconds = interval.as_secs().max(1);
        Duration::from_secs((time.as_secs() / seconds + 1) * seconds)
    }

    /// The series of this name that have a point in the last three intervals. It reads a file.
    pub(crate) async fn recent(&self, name: &'static str) -> Vec<HistoryRow> {
        let Some(BuiltIn { store, interval, .. }) = self.collector.get() else { return Vec::new() };
        let (store, since) = (store.clone(), SystemTime::now() - 3 * *interval);
        let rows = tokio::task::spawn_blocking(move || store.history(name, None, since)).await;
        rows.ok().and_then(Result::ok).unwrap_or_default()
    }

    pub(crate) fn keep(&self, findings: Findings) {
        if let Some(collector) = self.collector.get().filter(|_| !findings.is_empty())
            && collector.findings.try_send(findings).is_err()
        {
            collector.missed.fetch_add(1, Relaxed);
        }
    }

    /// Joins the O-flag's copies that have waited long enough.
    pub(crate) fn join_copies(&self) {
        let joined = lock(&self.copies).joined(self.end_of_interval(segscope_telemetry::utc_now()));
        self.keep(joined);
    }

    /// False if no trace here waits for it.
    pub(crate) fn give_to_trace(&self, probe: &Export) -> bool {
        let (source, tlv) = probe.source;
        let give = |trace: &SyncSender<_>| trace.try_send((probe.sink.0, probe.headers.to_vec()));
        lock(&self.traces).get(&(source, tlv.session)).map(give).is_some()
    }

    pub(crate) fn give_to_collector(&self, probe: &Export) {
        if let Some(collector) = self.collector.get()
            && collector.arrivals.try_send((probe.sink.0, probe.headers.to_vec())).is_err()
        {
            collector.missed.fetch_add(1, Relaxed);
        }
    }
}
