//! The collector that is built into a controller. It has a thread of its own, since it writes a file.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, sync_channel};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use segscope_model::Domain;
use segscope_telemetry::collector::{Collector, Findings, Settings};
use segscope_telemetry::{store, utc_now};

use super::{Arrival, BuiltIn};
use crate::live::lock;
use crate::{Controller, tai_now};

/// Probes that can wait while the store is being written.
const QUEUE: usize = 1 << 16;
/// How soon it learns of a new file, of a clock that was measured, and that it is to stop.
const LOOK: Duration = Duration::from_millis(100);

/// When it is dropped, the collector writes what it holds and stops.
pub struct Collecting {
    is_stopped: Arc<AtomicBool>,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Collecting {
    fn drop(&mut self) {
        self.is_stopped.store(true, Relaxed);
        self.thread.take().map(JoinHandle::join);
    }
}

impl Controller {
    /// Collects the probes of those of its sinks that have no other collector. Only the first call gets any.
    pub fn collect(&self, settings: &Settings) -> Result<Collecting, store::Error> {
        let (collector, (arrivals, queue)) = (Collector::new(&self.configured(), settings)?, sync_channel(QUEUE));
        let ((findings, found), interval) = (sync_channel(QUEUE), settings.interval);
        let built_in = BuiltIn {
            arrivals,
            findings,
            interval,
            store: collector.store(),
            statistics: Default::default(),
            missed: 0.into(),
        };
        let _ = self.probes().collector.set(built_in);
        let (is_stopped, controller) = (Arc::<AtomicBool>::default(), self.clone());
        let flag = is_stopped.clone();
        let thread = std::thread::spawn(move || controller.feed(collector, &queue, &found, &flag));
        Ok(Collecting { is_stopped, thread: Some(thread) })
    }

    fn feed(
        &self,
        mut collector: Collector,
        queue: &Receiver<Arrival>,
        found: &Receiver<Findings>,
        is_stopped: &AtomicBool,
    ) {
        let mut followed: Option<Arc<Domain>> = None;
        while !is_stopped.load(Relaxed) {
            let (errors, domain): (BTreeMap<_, _>, _) =
                (self.clock_errors(), self.own_view().1.unwrap_or_else(|| self.configured()));
            if !followed.as_ref().is_some_and(|followed| Arc::ptr_eq(followed, &domain)) {
                let is_ours = |sink: &str| errors.contains_key(sink) && domain.network().collector_of(sink).is_none();
                let now = collector.host_time();
                collector.follow(&domain, &is_ours, now, tai_now());
                followed = Some(domain.clone());
            }
            collector.set_clock_errors(|node| *errors.get(node)?);
            let started = Instant::now();
            while let Some((sink, bytes)) =
                LOOK.checked_sub(started.elapsed()).and_then(|left| queue.recv_timeout(left).ok())
            {
                let now = collector.host_time();
                collector.take_from_srh(now, sink, &bytes);
            }
            let now = collector.host_time();
            collector.advance(now);
            self.probes().join_copies();
            found.try_iter().for_each(|findings| collector.keep(findings));
            self.probes().collector.get().inspect(|built_in| *lock(&built_in.statistics) = collector.statistics());
        }
        found.try_iter().for_each(|findings| collector.keep(findings));
        collector.finish(utc_now());
    }
}
