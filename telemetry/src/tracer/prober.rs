//! Sends batches of probes no faster than the network takes them, and keeps what comes back.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use segscope_model::{Domain, ProbeRoute};
use segscope_wire::path_tracing::Export;

use super::{ON_DEMAND_TAG, Switches, flow_label};
use crate::rebuild::{Path, Reading, Rebuilder, USUAL_CLOCK_ERROR};

/// Probes for each flow label. One that is lost is put down to the path that the others took.
pub(super) const PER_FLOW: usize = 4;
const LEAST_GAP: Duration = Duration::from_millis(1);
/// For a probe to return before the next is sent: at least, and at most.
const WAIT: (Duration, Duration) = (Duration::from_millis(3), Duration::from_millis(200));
/// With no probe for this long, beyond what the links' delays explain, the rest are lost.
const QUIET: Duration = Duration::from_secs(1);

#[derive(Debug, Clone, Copy)]
pub(super) struct BatchId(usize);

pub(super) struct Batch {
    pub(super) route: ProbeRoute,
    /// One for each that was sent.
    pub(super) readings: Vec<Option<Reading>>,
    /// From sending to receiving: the least, and of late.
    round_trip: Option<(Duration, Duration)>,
}

impl Batch {
    pub(super) fn sent(&self) -> usize {
        self.readings.len()
    }

    pub(super) fn arrived(&self) -> impl Iterator<Item = &Reading> + Clone {
        self.readings.iter().flatten()
    }

    pub(super) fn lost(&self) -> usize {
        self.sent() - self.arrived().count()
    }

    /// Each path that was taken, in the order of their names, with the probes that took it.
    pub(super) fn by_path(&self) -> Vec<(&Path, Vec<&Reading>)> {
        let mut paths = BTreeMap::new();
        for reading in self.arrived() {
            paths.entry(&reading.path.name).or_insert_with(|| (&*reading.path, Vec::new())).1.push(reading);
        }
        paths.into_values().collect()
    }

    /// For each flow label of which a probe arrived: its path, and how many others were lost.
    pub(super) fn flows(&self) -> impl Iterator<Item = (&Path, usize)> {
        let lost = |flow: &[Option<Reading>]| flow.iter().filter(|reading| reading.is_none()).count();
        self.readings.chunks(PER_FLOW).filter_map(move |flow| Some((&*flow.iter().flatten().next()?.path, lost(flow))))
    }

    /// It grows as queues do, so that the probes do not measure each other.
    fn patience(&self) -> Duration {
        self.round_trip.map_or(Duration::ZERO, |(least, lately)| 2 * lately.saturating_sub(least)).clamp(WAIT.0, WAIT.1)
    }
}

pub(super) struct Prober<'a> {
    pub(super) domain: &'a Domain,
    pub(super) switches: &'a dyn Switches,
    session: u16,
    rebuilder: Rebuilder,
    batches: Vec<Batch>,
    /// By sequence number, less one: its batch, its place there, and when it was sent.
    sent: Vec<(usize, usize, Instant)>,
    /// Those of them that are given up, or have returned.
    settled: usize,
    slowest: Duration,
}

impl<'a> Prober<'a> {
    pub(super) fn new(domain: &'a Domain, switches: &'a dyn Switches, session: u16, longest_way: Duration) -> Self {
        let mut rebuilder = Rebuilder::new(domain, USUAL_CLOCK_ERROR);
        rebuilder.set_clock_errors(|node| switches.clock_error(node));
        Self {
            domain,
            switches,
            session,
            rebuilder,
            batches: Vec::new(),
            sent: Vec::new(),
            settled: 0,
            slowest: longest_way,
        }
    }

    pub(super) fn batch(&self, id: BatchId) -> &Batch {
        &self.batches[id.0]
    }

    pub(super) fn start(&mut self, route: ProbeRoute, count: usize) -> Result<BatchId, String> {
        self.batches.push(Batch { route, readings: Vec::new(), round_trip: None });
        let id = BatchId(self.batches.len() - 1);
        self.send(id, count).map(|()| id)
    }

    /// It sends fewer if the sequence numbers run out.
    pub(super) fn send(&mut self, BatchId(id): BatchId, count: usize) -> Result<(), String> {
        for sequence in (1..=u16::MAX).skip(self.sent.len()).take(count) {
            let (batch, started) = (&mut self.batches[id], Instant::now());
            let (place, patience) = (batch.sent(), batch.patience());
            let packet =
                batch.route.request(ON_DEMAND_TAG, self.session, sequence, flow_label((place / PER_FLOW) as u32));
            self.switches.send(&batch.route.from, batch.route.source, packet)?;
            batch.readings.push(None);
            self.sent.push((id, place, started));
            let wait = |this: &Self| if this.batches[id].readings[place].is_some() { LEAST_GAP } else { patience };
            while let Some(left) = wait(self).checked_sub(started.elapsed()) {
                self.receive(left);
            }
        }
        Ok(())
    }

    /// Waits for those that are still on their way. One that comes later yet is counted all the same.
    pub(super) fn settle(&mut self) {
        let is_out = |this: &Self| {
            this.sent[this.settled..].iter().any(|(id, place, _)| this.batches[*id].readings[*place].is_none())
        };
        while is_out(self) && self.receive(QUIET + 2 * self.slowest) {}
        self.settled = self.sent.len();
    }

    fn receive(&mut self, patience: Duration) -> bool {
        let Some((sink, headers)) = self.switches.receive(patience) else { return false };
        let (option, tlv) = self.domain.network().profile.code_points.probe_types();
        let probe = Export::decode_from_srh(sink, &headers, option, tlv);
        let sent = probe.and_then(|probe| self.sent.get(usize::from(probe.source.1.sequence).checked_sub(1)?));
        if let Some((probe, &(id, place, started))) = probe.zip(sent) {
            let (batch, took) = (&mut self.batches[id], started.elapsed());
            let (least, lately) = batch.round_trip.unwrap_or((took, took));
            (batch.round_trip, self.slowest) =
                (Some((least.min(took), (3 * lately + took) / 4)), self.slowest.max(took));
            batch.readings[place].get_or_insert_with(|| self.rebuilder.read(&probe));
        }
        true
    }
}
