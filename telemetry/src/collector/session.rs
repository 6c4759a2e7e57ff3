//! What is known of the probes that one source sends to one sink under one session ID.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use segscope_model::network::Trace;
use segscope_wire::TimeFormat;
use segscope_wire::path_tracing::Tlv;

use super::sequence::Sequence;
use crate::rebuild::{Doubt, Path, Reading};
use crate::store::{Alarm, Batch, Event, Pair, Series, Span, Summary};

/// A path of a session that the file does not describe is gone once it has not been seen for this long.
const USUAL_HOLD: Duration = Duration::from_secs(60);
const LEAST_HOLD: Duration = Duration::from_secs(3);
/// For a trace's first probe, since the IGP may still be starting.
const FIRST_PROBE: Duration = Duration::from_secs(30);

/// What the file says of it.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct Expectation {
    rate: u32,
    hold: Duration,
    max_delay_us: Option<f64>,
    max_loss: f64,
    /// Its sink sends here, so that it is missed even if it never came.
    is_ours: bool,
}

impl Expectation {
    pub(super) fn of(trace: &Trace, is_ours: bool) -> Self {
        Self {
            is_ours,
            rate: trace.rate,
            // Three sweeps, so that a lost probe does not end a path that only one flow label takes.
            hold: (Duration::from_secs(3 * u64::from(trace.flows)) / trace.rate).max(LEAST_HOLD),
            max_delay_us: trace.max_delay.map(|delay| delay.as_secs_f64() * 1e6),
            max_loss: f64::from(trace.max_loss.per_million) / 1e6,
        }
    }

    /// As long as ten probes take.
    fn silence(&self) -> Duration {
        (Duration::from_secs(10) / self.rate).max(LEAST_HOLD)
    }
}

#[derive(Debug)]
struct Taken {
    path: Arc<Path>,
    first_seen: Duration,
    last_seen: Duration,
    is_stored: bool,
    /// In this interval: from end to end, and each hop's delay and load.
    delay: Summary,
    hops: Vec<[Summary; 2]>,
}

impl Taken {
    fn give_points(&mut self, pair: &Pair, out: &mut Batch) {
        let delay = std::mem::take(&mut self.delay);
        out.add(Series::of_pair("trace_delay_us", pair, None), delay);
        out.add(Series::of_pair("path_delay_us", pair, Some(("path", &self.path.name))), delay);
        for ((stop, next), summaries) in self.path.hops().zip(&mut self.hops) {
            let [delay, load] = std::mem::take(summaries);
            if stop.is_whole {
                out.add(Series::of_hop("hop_delay_us", &stop.node, stop.port, &next.node), delay);
            }
            out.add(
                Series::of_hop("hop_load", &stop.node, stop.port, stop.through.first().unwrap_or(&next.node)),
                load,
            );
        }
    }
}

#[derive(Debug)]
pub(super) struct Session {
    pub(super) pair: Pair,
    pub(super) expectation: Option<Expectation>,
    started: Duration,
    /// The first probe's time and the latest's.
    seen: Option<(Duration, Duration)>,
    sequence: Sequence,
    paths: HashMap<String, Taken>,
    doubts: BTreeMap<Doubt, u64>,
    /// The points of paths that have gone within this interval.
    left_over: Batch,
    slow: Alarm,
    lossy: Alarm,
}

impl Session {
    pub(super) fn new(pair: Pair, now: Duration) -> Self {
        let (sequence, paths, doubts, left_over, slow, lossy) = Default::default();
        Self { pair, expectation: None, started: now, seen: None, sequence, paths, doubts, left_over, slow, lossy }
    }

    /// Forgets all that has a time. Its alarms stay.
    pub(super) fn restart(&mut self, now: Duration) {
        (self.started, self.seen, self.sequence) = (now, None, Sequence::default());
        self.paths.clear();
    }

    pub(super) fn paths(&self) -> usize {
        self.paths.len()
    }

    pub(super) fn has(&self, path: &Path) -> bool {
        self.paths.contains_key(&path.name)
    }

    /// With no reading, the probe only counts as not lost.
    pub(super) fn take(&mut self, now: Duration, source: &Tlv, reading: Option<&Reading>) {
        let rate = self.expectation.map(|it| it.rate);
        self.sequence.take(source.sequence, source.time.to_nanos(TimeFormat::Ptp), now, rate);
        self.seen = Some((self.seen.map_or(now, |(first, _)| first), now));
        let Some(reading @ Reading { path, .. }) = reading else { return };
        for doubt in path.doubts.iter().copied().chain(reading.doubt) {
            *self.doubts.entry(doubt).or_default() += 1;
        }
        let taken = match self.paths.get_mut(&path.name) {
            Some(taken) => taken,
            None => self.paths.entry(path.name.clone()).or_insert(Taken {
                path: path.clone(),
                first_seen: now,
                last_seen: now,
                is_stored: false,
                delay: Summary::default(),
                hops: vec![Default::default(); reading.hops.len()],
            }),
        };
        taken.last_seen = now;
        taken.delay.add_delay(reading.delay);
        for ([delay, load], hop) in taken.hops.iter_mut().zip(&reading.hops) {
            delay.add_delay(hop.delay);
            hop.load.into_iter().for_each(|value| load.add(value.into(), 0.0));
        }
    }

    fn event(&self, time: Duration, kind: &str, state: &str, message: String) -> Event {
        Event { time, kind: kind.into(), state: state.into(), pair: self.pair.clone(), message }
    }

    fn span(&self, taken: &Taken, valid_until: Duration) -> Span {
        let Taken { path, first_seen, last_seen, .. } = taken;
        let (pair, nodes) = (self.pair.clone(), path.nodes().join(" "));
        Span { pair, path: path.name.clone(), nodes, first_seen: *first_seen, last_seen: *last_seen, valid_until }
    }

    fn hold(&self) -> Duration {
        self.expectation.map_or(USUAL_HOLD, |it| it.hold)
    }

    /// Notices new paths and silence. The paths that it has count as taken until `valid_until`.
    pub(super) fn look(&mut self, now: Duration, valid_until: Duration, out: &mut Batch) {
        // Until then, a new path is only being discovered.
        let known_by = self.seen.map_or(now, |(first, _)| first) + self.hold();
        for taken in self.paths.values().filter(|taken| !taken.is_stored) {
            out.spans.push(self.span(taken, valid_until));
            if taken.first_seen > known_by {
                out.events.push(self.event(
                    taken.first_seen,
                    "path",
                    "appeared",
                    format!("probes take {}", taken.path.name),
                ));
            }
        }
        self.paths.values_mut().for_each(|taken| taken.is_stored = true);

        if let Some(patience) = self.silence(now) {
            self.forget_paths(now, out);
            if self.lossy.observe(true).is_some() {
                out.events.push(self.event(
                    now,
                    "loss",
                    "raised",
                    format!("no probe has arrived for {} s", patience.as_secs()),
                ));
            }
        }
    }

    /// How long it was waited for, if it has fallen silent.
    fn silence(&self, now: Duration) -> Option<Duration> {
        let (expectation, last) = (self.expectation?, self.seen.map(|(_, last)| last));
        let (since, patience) = last
            .map(|last| (last, expectation.silence()))
            .or(expectation.is_ours.then_some((self.started, FIRST_PROBE)))?;
        (now > since + patience).then_some(patience)
    }

    /// Those that were last seen before this time.
    fn forget_paths(&mut self, before: Duration, out: &mut Batch) {
        let gone: Vec<_> = self.paths.extract_if(|_, taken| taken.last_seen < before).map(|(_, taken)| taken).collect();
        for mut taken in gone {
            taken.give_points(&self.pair, &mut self.left_over);
            out.spans.push(self.span(&taken, taken.last_seen));
            // Somebody else's session may simply have ended.
            if self.expectation.is_some() || !self.paths.is_empty() {
                out.events.push(self.event(
                    taken.last_seen,
                    "path",
                    "vanished",
                    format!("probes no longer take {}", taken.path.name),
                ));
            }
        }
    }

    /// Ends an interval, and gives the probes that were lost in it. With no `valid_until` it is the last.
    pub(super) fn close(&mut self, now: Duration, valid_until: Option<Duration>, out: &mut Batch) -> u64 {
        let (arrived, lost) = self.sequence.settle(valid_until.and(Some(now)));
        let loss = Summary::of_flags(lost, arrived + lost);
        out.add(Series::of_pair("trace_loss", &self.pair, None), loss);
        self.check_thresholds(now, loss, out);
        for (doubt, count) in std::mem::take(&mut self.doubts) {
            out.add(
                Series::of_pair("trace_doubts", &self.pair, Some(("doubt", doubt.name()))),
                Summary::of_flags(count, count),
            );
        }
        if self.expectation.is_some_and(|it| it.is_ours || self.seen.is_some()) {
            let is_up = self.seen.is_some() && self.silence(now).is_none();
            let is_known = is_up || self.silence(now).is_some();
            out.add(Series::of_pair("trace_up", &self.pair, None), Summary::of_flags(is_up.into(), is_known.into()));
        }
        self.forget_paths(now.saturating_sub(self.hold()), out);
        self.paths.values_mut().for_each(|taken| taken.give_points(&self.pair, out));
        std::mem::take(&mut self.left_over).points.into_iter().for_each(|(series, summary)| out.add(series, summary));
        out.spans.extend(self.paths.values().map(|taken| self.span(taken, valid_until.unwrap_or(now))));
        lost
    }

    fn check_thresholds(&mut self, now: Duration, loss: Summary, out: &mut Batch) {
        let Some(Expectation { max_delay_us, max_loss, .. }) = self.expectation else { return };
        if let Some(state) = loss.mean().and_then(|share| self.lossy.observe(share > max_loss)) {
            let message =
                format!("{} of {} probes were lost; the threshold is {}%", loss.sum, loss.count, max_loss * 100.0);
            out.events.push(self.event(now, "loss", state, message));
        }
        let means = self.paths.values().filter_map(|taken| Some((taken.delay.mean()?, taken)));
        let Some(((mean, taken), most)) = means.max_by(|one, other| one.0.total_cmp(&other.0)).zip(max_delay_us) else {
            return;
        };
        // Only what is over by more than its error is known to be over.
        if let Some(state) = self.slow.observe(mean - taken.delay.error > most) {
            let hops = taken.path.hops().zip(&taken.hops).filter_map(|(hop, [delay, _])| Some((delay.mean()?, hop)));
            let slowest = hops.max_by(|one, other| one.0.total_cmp(&other.0)).filter(|_| state == "raised");
            let blame = slowest.map(|(us, (from, to))| format!(", {us:.0} of them from {} to {}", from.node, to.node));
            let message = format!(
                "{} takes {mean:.0} µs{}; the threshold is {most} µs",
                taken.path.name,
                blame.unwrap_or_default()
            );
            out.events.push(self.event(now, "delay", state, message));
        }
    }
}
