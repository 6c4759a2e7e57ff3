//! Sorts probes into sessions and intervals. It does no I/O, and is told the time.

use std::collections::HashMap;
use std::time::Duration;

use segscope_model::Domain;
use segscope_wire::TimeFormat;
use segscope_wire::path_tracing::Export;

use super::session::{Expectation, Session};
use crate::rebuild::Rebuilder;
use crate::store::{Batch, Pair};

/// Over all sessions. A probe that would need one more is counted, and left out.
const MOST_PATHS: usize = 100_000;
/// How soon a new path or a silence is noticed.
const LOOK: Duration = Duration::from_secs(1);
/// A probe that was sent before the cabling changed cannot come later than this.
const IN_FLIGHT: Duration = Duration::from_secs(60);

/// By session ID, source and sink.
type Sessions = HashMap<u16, HashMap<String, HashMap<String, Session>>>;

fn all(sessions: &mut Sessions) -> impl Iterator<Item = &mut Session> {
    sessions.values_mut().flat_map(HashMap::values_mut).flat_map(HashMap::values_mut)
}

pub(super) struct Intake {
    pub(super) rebuilder: Rebuilder,
    /// The one before it, with when it was replaced: by PTP's time, and by the collector's.
    earlier: Option<(Rebuilder, u64, Duration)>,
    sessions: Sessions,
    paths: usize,
    interval: Duration,
    /// The end of this interval, and the time of the next look.
    due: Option<(Duration, Duration)>,
    pub(super) out: Vec<Batch>,
    pub(super) over_limit: u64,
    pub(super) lost: u64,
}

impl Intake {
    pub(super) fn new(rebuilder: Rebuilder, interval: Duration) -> Self {
        let (sessions, out) = Default::default();
        Self { rebuilder, earlier: None, sessions, paths: 0, interval, due: None, out, over_limit: 0, lost: 0 }
    }

    pub(super) fn recable(&mut self, rebuilder: Rebuilder, now: Duration, tai_ns: u64) {
        if !rebuilder.has_the_cabling_of(&self.rebuilder) {
            self.earlier = Some((std::mem::replace(&mut self.rebuilder, rebuilder), tai_ns, now));
        }
    }

    /// Takes the names and thresholds of the file's traces. `is_ours` says which sinks send here.
    pub(super) fn expect(&mut self, domain: &Domain, is_ours: &dyn Fn(&str) -> bool, now: Duration) {
        all(&mut self.sessions).for_each(|session| session.expectation = None);
        for trace in domain.network().traces.iter().filter(|_| domain.network().profile.has_probes()) {
            for probing in &trace.probings {
                let Some(sink) = domain.sink_of(probing) else { continue };
                let expectation = Expectation::of(trace, is_ours(&sink));
                let pair = Pair { trace: trace.name.clone(), from: probing.from.clone(), to: sink.clone() };
                let known =
                    self.sessions.entry(trace.session).or_default().entry(pair.from.clone()).or_default().entry(sink);
                let session = known.or_insert_with(|| Session::new(pair.clone(), now));
                (session.pair, session.expectation) = (pair, Some(expectation));
            }
        }
    }

    pub(super) fn take(&mut self, now: Duration, probe: &Export) {
        let tlv = &probe.source.1;
        let reading = match &mut self.earlier {
            Some((earlier, until, _)) if tlv.time.to_nanos(TimeFormat::Ptp) < *until => earlier.read(probe),
            _ => self.rebuilder.read(probe),
        };
        let (from, to) = (reading.path.source(), reading.path.sink());
        let known = self.sessions.get_mut(&tlv.session).and_then(|sources| sources.get_mut(from)?.get_mut(to));
        let is_new = !known.as_ref().is_some_and(|session| session.has(&reading.path));
        if is_new && self.paths >= MOST_PATHS {
            known.into_iter().for_each(|session| session.take(now, tlv, None));
            return self.over_limit += 1;
        }
        self.paths += usize::from(is_new);
        if let Some(session) = known {
            return session.take(now, tlv, Some(&reading));
        }
        let pair = Pair { trace: format!("session {}", tlv.session), from: from.into(), to: to.into() };
        let sinks = self.sessions.entry(tlv.session).or_default().entry(from.into()).or_default();
        sinks.entry(to.into()).or_insert(Session::new(pair, now)).take(now, tlv, Some(&reading));
    }

    fn end_of_interval(&self, now: Duration) -> Duration {
        let interval = self.interval.as_millis();
        Duration::from_millis(((now.as_millis() / interval + 1) * interval) as u64)
    }

    pub(super) fn advance(&mut self, now: Duration) {
        let next_end = || self.end_of_interval(now);
        let (end, look) = self.due.unwrap_or_else(|| (next_end(), now + LOOK));
        // The clock may have been set back, or a capture be out of order.
        let is_over = now >= end || now + 2 * self.interval < end;
        self.due = Some((end, look));
        if is_over || now >= look {
            let next_end = if is_over { self.end_of_interval(now) } else { end };
            self.due = Some((next_end, now + LOOK));
            let (time, valid_until) = if is_over { (end, end + self.interval + LOOK) } else { (now, end + LOOK) };
            self.tick(time, Some(valid_until), is_over);
            // After a gap in a capture, so that no path counts as taken all through it.
            if now > end + self.interval {
                self.tick(now, Some(next_end + LOOK), true);
            }
            self.earlier.take_if(|(.., replaced)| *replaced + IN_FLIGHT < now);
        }
    }

    pub(super) fn finish(&mut self, now: Duration) {
        self.tick(now, None, true);
    }

    /// Ends the interval by one clock, and goes on by another.
    pub(super) fn restart(&mut self, ended: Duration, now: Duration) {
        self.finish(ended);
        all(&mut self.sessions).for_each(|session| session.restart(now));
        (self.earlier, self.due, self.paths) = (None, None, 0);
    }

    fn tick(&mut self, now: Duration, valid_until: Option<Duration>, closes: bool) {
        let mut batch = Batch::at(now);
        for session in all(&mut self.sessions) {
            session.look(now, valid_until.unwrap_or(now), &mut batch);
            if closes {
                self.lost += session.close(now, valid_until, &mut batch);
            }
        }
        if closes {
            for sources in self.sessions.values_mut() {
                sources.values_mut().for_each(|sinks| sinks.retain(|_, it| it.expectation.is_some() || it.paths() > 0));
                sources.retain(|_, sinks| !sinks.is_empty());
            }
            self.sessions.retain(|_, sources| !sources.is_empty());
            self.paths = all(&mut self.sessions).map(|session| session.paths()).sum();
        }
        batch.events.sort_by(|one, other| (one.time, &one.message).cmp(&(other.time, &other.message)));
        self.out.extend(Some(batch).filter(|batch| !batch.is_empty()));
    }
}
