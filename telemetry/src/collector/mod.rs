//! The collector: from the probes that sinks send, to time series, paths and events in a store.

mod intake;
mod sequence;
mod session;

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::path::PathBuf;
use std::time::Duration;

use intake::Intake;
use segscope_model::Domain;
use segscope_wire::ethernet::ETHER_TYPE_IPV6;
use segscope_wire::link::untagged_payload;
use segscope_wire::path_tracing::Export;
use tracing::{error, info, warn};

use crate::ClockWatch;
use crate::rebuild::{Rebuilder, USUAL_CLOCK_ERROR};
use crate::store::{Batch, Error, Exporter, Series, SeriesRow, Store, Summary};
use crate::tracer::ON_DEMAND_TAG;

/// In [`Collector::totals`]. The store has the rest.
const MOST_TOTALS: usize = 10_000;

#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Settings {
    /// It tells this collector's series from others' on a shared server.
    pub name: String,
    /// The SQLite file. With none, all is kept in memory.
    pub store: Option<PathBuf>,
    /// How long the coarsest series, the paths and the events stay.
    pub keep: Duration,
    /// Each point sums up this long.
    pub interval: Duration,
    /// How far off a clock is taken to be, unless it was measured.
    pub clock_error: Duration,
    /// The URL that takes line protocol, and its token.
    pub export: Option<(String, Option<String>)>,
    /// The bytes of it that wait while the server is down.
    pub export_buffer: usize,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            name: "segscope".into(),
            store: None,
            keep: Duration::from_secs(90 * 86400),
            interval: Duration::from_secs(10),
            clock_error: USUAL_CLOCK_ERROR,
            export: None,
            export_buffer: 64 << 20,
        }
    }
}

/// Since it started.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize, schemars::JsonSchema)]
#[non_exhaustive]
pub struct Statistics {
    pub probes: u64,
    /// By their sequence numbers.
    pub lost: u64,
    /// Packets that were no probes, that were cut too short, or that a capture dates in the future.
    pub ignored: u64,
    /// Probes that were left out, since too many paths were being followed.
    pub over_limit: u64,
    pub events: u64,
    /// Points that the SQLite file took, and those that it did not.
    pub stored: u64,
    pub not_stored: u64,
    /// Lines that the server took, that wait for it, and that were given up.
    pub exported: u64,
    pub buffered: u64,
    pub dropped: u64,
    /// What is wrong with the file or the server, for as long as it is.
    pub fault: Option<String>,
}

/// Points and events that were made elsewhere, on their way to a collector's store.
#[derive(Debug, Default)]
pub struct Findings(BTreeMap<Duration, Batch>);

impl Findings {
    /// A store's times are whole seconds, rounded up.
    pub(crate) fn at(&mut self, time: Duration) -> &mut Batch {
        let time = Duration::from_secs(time.as_secs() + u64::from(time.subsec_nanos() > 0));
        self.0.entry(time).or_insert_with(|| Batch::at(time))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Its times count from 1970 in UTC, by the host's clock or by a capture's.
pub struct Collector {
    intake: Intake,
    /// The types of the option and of the TLV.
    code_points: (u8, u8),
    clock_error: Duration,
    store: Store,
    exporter: Option<Exporter>,
    statistics: Statistics,
    totals: Batch,
    now: Duration,
    host: ClockWatch,
}

impl Collector {
    pub fn new(domain: &Domain, settings: &Settings) -> Result<Self, Error> {
        let start = |(url, token): &(String, _)| {
            Exporter::start(url, Clone::clone(token), &settings.name, settings.export_buffer)
        };
        Ok(Self {
            intake: Intake::new(
                Rebuilder::new(domain, settings.clock_error),
                settings.interval.max(Duration::from_secs(1)),
            ),
            code_points: domain.network().profile.code_points.probe_types(),
            clock_error: settings.clock_error,
            store: Store::for_writing(settings.store.as_deref(), settings.keep)?,
            exporter: settings.export.as_ref().map(start).transpose()?,
            statistics: Statistics::default(),
            totals: Batch::default(),
            now: Duration::ZERO,
            host: ClockWatch::default(),
        })
    }

    /// Follows a file, and awaits its traces to the sinks of which `is_ours` holds. Probes that were sent before
    /// `tai_ns` are still read by the cabling that they crossed.
    pub fn follow(&mut self, domain: &Domain, is_ours: &dyn Fn(&str) -> bool, now: Duration, tai_ns: u64) {
        self.code_points = domain.network().profile.code_points.probe_types();
        let now = self.believe(now);
        self.intake.recable(Rebuilder::new(domain, self.clock_error), now, tai_ns);
        self.intake.expect(domain, is_ours, now);
    }

    /// The time for a collector that listens. If the host's clock was set, the interval ends by the old time and
    /// each trace begins anew by the new one, so that none is taken for silent or for up.
    pub fn host_time(&mut self) -> Duration {
        let (now, unset) = self.host.read();
        if let Some(unset) = unset {
            let step = now.as_secs_f64() - unset.as_secs_f64();
            warn!(event = "clock", "this host's clock was set by {step:+.0} s; measurements go on by the new time");
            self.intake.restart(unset, now);
        }
        now
    }

    /// For the nodes whose clocks somebody has measured.
    pub fn set_clock_errors(&mut self, measured: impl Fn(&str) -> Option<Duration>) {
        self.intake.rebuilder.set_clock_errors(measured);
    }

    /// A frame of one of pcap's link types.
    pub fn take_frame(&mut self, now: Duration, link_type: u32, frame: &[u8]) {
        let (option, tlv) = self.code_points;
        let packet = untagged_payload(link_type, frame).filter(|(ether_type, _)| *ether_type == ETHER_TYPE_IPV6);
        self.take(now, packet.and_then(|(_, packet)| Export::decode(packet, option, tlv)));
    }

    /// A packet without its outer IPv6 header, and that header's source.
    pub fn take_from_srh(&mut self, now: Duration, sink: Ipv6Addr, bytes: &[u8]) {
        let (option, tlv) = self.code_points;
        self.take(now, Export::decode_from_srh(sink, bytes, option, tlv));
    }

    fn take(&mut self, now: Duration, probe: Option<Export>) {
        self.advance(now);
        match probe.filter(|probe| probe.tag != ON_DEMAND_TAG && self.now == now) {
            Some(probe) => {
                self.statistics.probes += 1;
                self.intake.take(now, &probe);
            }
            None => self.statistics.ignored += 1,
        }
    }

    pub fn keep(&mut self, findings: Findings) {
        self.intake.out.extend(findings.0.into_values());
        self.write();
    }

    /// Ends the intervals that are over. It is to be called a few times a second while no probe comes.
    pub fn advance(&mut self, now: Duration) {
        let now = self.believe(now);
        self.intake.advance(now);
        self.write();
    }

    /// Writes all that it holds, and gives the server a few seconds to take it.
    pub fn finish(&mut self, now: Duration) {
        let now = self.believe(now);
        self.intake.finish(now);
        self.write();
        self.exporter.iter_mut().for_each(Exporter::finish);
    }

    /// A damaged capture can have any time, and one in the future would hide all that is stored later.
    fn believe(&mut self, now: Duration) -> Duration {
        const AHEAD: Duration = Duration::from_secs(86400);
        if now <= self.now || now <= crate::utc_now() + AHEAD {
            self.now = now;
        }
        self.now
    }

    /// For reading, from any thread.
    pub fn store(&self) -> Store {
        self.store.reader()
    }

    pub fn statistics(&self) -> Statistics {
        let mut statistics =
            Statistics { lost: self.intake.lost, over_limit: self.intake.over_limit, ..self.statistics.clone() };
        if let Some(progress) = self.exporter.as_ref().map(Exporter::progress) {
            (statistics.exported, statistics.buffered, statistics.dropped) =
                (progress.exported, progress.buffered, progress.dropped);
            statistics.fault = statistics.fault.or(progress.fault);
        }
        statistics
    }

    /// Each series over all the intervals that have ended, as rows like those of `show series`.
    pub fn totals(&self) -> Vec<serde_json::Value> {
        let row = |(series, summary): (&Series, &Summary)| {
            let tags = series.tags.iter().map(|(key, value)| ((*key).to_owned(), value.clone())).collect();
            serde_json::json!(SeriesRow { name: series.name.into(), tags, point: summary.into() })
        };
        self.totals.points.iter().map(row).collect()
    }

    /// A store that fails stops neither the collector nor the export.
    fn write(&mut self) {
        for batch in self.intake.out.drain(..) {
            for event in &batch.events {
                let (trace, kind, state) = (&event.pair.trace, &event.kind, &event.state);
                let text =
                    format!("{trace}, {} to {}: {kind} {state}: {}", event.pair.from, event.pair.to, event.message);
                match state.as_str() {
                    "raised" | "failed" => warn!(event = "trace", trace, kind, state, "{text}"),
                    _ => info!(event = "trace", trace, kind, state, "{text}"),
                }
            }
            self.statistics.events += batch.events.len() as u64;
            self.exporter.iter().for_each(|exporter| exporter.queue(&batch));
            let fault = self.store.write(&batch).err().map(|error| error.to_string());
            match &fault {
                None => self.statistics.stored += batch.points.len() as u64,
                Some(_) => self.statistics.not_stored += batch.points.len() as u64,
            }
            if let Some(fault) = fault.as_ref().filter(|_| fault != self.statistics.fault) {
                error!(event = "fault", "{fault}");
            }
            self.statistics.fault = fault;
            for (series, summary) in batch.points {
                if self.totals.points.len() < MOST_TOTALS || self.totals.points.contains_key(&series) {
                    self.totals.add(series, summary);
                }
            }
        }
    }
}

#[cfg(test)]
mod tests;
