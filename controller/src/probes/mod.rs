//! Takes the probes that the switches hand over to whoever waits for them: a trace, or the built-in collector.

mod collecting;
mod on_demand;

use std::collections::{BTreeSet, HashMap};
use std::hash::{BuildHasher, RandomState};
use std::net::Ipv6Addr;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::SyncSender;
use std::sync::{Mutex, OnceLock};

pub use collecting::Collecting;
pub use on_demand::TraceOrder;
use segscope_telemetry::collector::Statistics;
use segscope_telemetry::store::Store;
use segscope_wire::path_tracing::Export;

use crate::live::lock;

/// A probe's sink, and its bytes from that sink's SRH on.
type Arrival = (Ipv6Addr, Vec<u8>);

#[derive(Debug)]
pub(crate) struct BuiltIn {
    arrivals: SyncSender<Arrival>,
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
}

impl Probes {
    /// At random, so that nobody can guess it and send probes of their own back.
    fn new_session(&self) -> u16 {
        let (random, mut sessions) = (RandomState::new(), lock(&self.sessions));
        (0u32..).map(|attempt| random.hash_one(attempt) as u16).find(|id| *id != 0 && sessions.insert(*id)).unwrap_or(1)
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
