//! A switch's session: its state (draft-ietf-spring-stamp-srpm section 11), and its results interval by interval.

use std::collections::VecDeque;
use std::time::Duration;

use segscope_model::measuring::{Measurement, Mode};
use segscope_wire::stamp::Packet;
use serde_json::{Value, json};

use super::results::delays;
use super::{Clock, Known, Report, Sender, SenderSettings};
use crate::collector::Findings;
use crate::store::{Alarm, Event, Pair, Series, Summary};
use crate::tracer::flow_label;

/// No interval is longer, so what ends later than this was begun before the clock was set back.
const AHEAD: Duration = Duration::from_secs(61);

#[derive(Debug, Clone, Copy, PartialEq, Eq, serde::Serialize, schemars::JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum SessionState {
    /// It sends nothing, or has only just begun.
    Idle,
    Active,
    Failed,
}

/// What its series and events are filed under.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Identity {
    pub name: String,
    pub from: String,
    pub to: String,
    /// Which of a policy's several lists, from 1.
    pub list: Option<usize>,
}

/// The packets of one interval, which stays open for their replies.
struct Period {
    end: Duration,
    sender: Sender,
}

pub struct Session {
    pub identity: Identity,
    pub known: Known,
    settings: SenderSettings,
    /// What the file asks of it. One that a command started has none, and all its packets are of one period.
    watch: Option<Measurement>,
    periods: VecDeque<Period>,
    next_sequence: u32,
    /// The sequence numbers and deadlines of the first few since the last that was answered.
    unanswered: VecDeque<(u32, Duration)>,
    state: SessionState,
    is_slow: Alarm,
    is_lossy: Alarm,
    latest: Value,
}

impl Session {
    pub fn new(identity: Identity, settings: SenderSettings, watch: Option<Measurement>) -> Self {
        Self {
            identity,
            known: Known::default(),
            settings,
            watch,
            periods: VecDeque::new(),
            next_sequence: 0,
            unanswered: VecDeque::new(),
            state: SessionState::Idle,
            is_slow: Alarm::default(),
            is_lossy: Alarm::default(),
            latest: Value::Null,
        }
    }

    /// For the packets from now on. Its state and its numbers go on.
    pub fn configure(&mut self, settings: SenderSettings, watch: Option<Measurement>) {
        (self.settings, self.watch) = (settings, watch);
    }

    pub fn state(&self) -> SessionState {
        self.state
    }

    /// The report of the last interval that is over.
    pub fn latest(&self) -> &Value {
        &self.latest
    }

    /// The next packet's UDP payload, and its flow label. Its results go into the interval that ends at `end`.
    pub fn send(&mut self, now: Duration, end: Duration, clock: Clock) -> (Vec<u8>, u32) {
        let sequence = self.next_sequence;
        let period = match self.periods.back_mut() {
            Some(period) if self.watch.is_none() || (end..end + AHEAD).contains(&period.end) => period,
            _ => {
                let sender = Sender::starting_at(self.settings.clone(), sequence);
                // A reflector remembers a session of the file from before this controller started.
                self.periods.push_back_mut(Period {
                    end,
                    sender: if self.watch.is_some() { sender.continued() } else { sender },
                })
            }
        };
        period.sender.known = self.known;
        let payload = period.sender.send(now, clock);
        self.next_sequence = sequence.wrapping_add(1);
        if self.watch.is_some() && self.state != SessionState::Failed {
            self.unanswered.push_back((sequence, now + self.settings.timeout));
        }
        (payload, flow_label(sequence % self.settings.flows.max(1)))
    }

    /// A reply, or the packet itself at the far node or back at its sender. `far_count` is the far node's of data.
    pub fn receive(
        &mut self,
        packet: &Packet,
        time: Duration,
        clock: Clock,
        far_count: Option<u32>,
        out: &mut Findings,
    ) {
        let Some(period) = self.periods.iter_mut().rfind(|period| period.sender.has_sent(&packet.base)) else {
            return self.periods.iter_mut().next_back().into_iter().for_each(|period| period.sender.reject());
        };
        period.sender.known = self.known;
        if let Some(sequence) = period.sender.take(packet, time, clock, far_count) {
            self.unanswered.retain(|(other, _)| other.wrapping_sub(sequence) as i32 > 0);
            self.enter(SessionState::Active, time, || "its test packets arrive".into(), out);
        }
    }

    pub fn is_waiting(&self) -> bool {
        self.periods.iter().any(|period| period.sender.is_waiting())
    }

    /// While its switch cannot send, nothing counts as lost.
    pub fn pause(&mut self, now: Duration, why: &str, out: &mut Findings) {
        self.unanswered.clear();
        self.enter(SessionState::Idle, now, || why.into(), out);
    }

    /// Fails it if that is due, and hands over the intervals whose replies have had their time. `obstacle` is why its
    /// packets cannot be sent, if that is known.
    pub fn advance(&mut self, now: Duration, obstacle: Option<&str>, out: &mut Findings) {
        let Some(fail_after) = self.watch.as_ref().map(|watch| watch.fail_after as usize) else { return };
        let timeout = self.settings.timeout;
        while self.unanswered.pop_front_if(|(_, deadline)| *deadline > now + timeout + AHEAD).is_some() {}
        if self.unanswered.get(fail_after - 1).is_some_and(|(_, deadline)| *deadline < now) {
            self.unanswered.clear();
            let why = || obstacle.map_or_else(|| format!("{fail_after} test packets in a row were lost"), String::from);
            self.enter(SessionState::Failed, now, why, out);
        }
        let is_over = |period: &mut Period| period.end + timeout < now || period.end > now + AHEAD;
        while let Some(period) = self.periods.pop_front_if(is_over) {
            self.latest = self.store(&period.sender, period.end, out);
            self.judge(period.end, out);
        }
    }

    /// The report of sessions that a command started, one for each segment list. Each is stored as of `end`.
    pub fn finish(all: &[&Self], end: Duration, out: &mut Findings) -> (Value, Vec<Value>) {
        let senders: Vec<_> =
            all.iter().filter_map(|session| Some((session, &session.periods.front()?.sender))).collect();
        let each = senders.iter().map(|(session, sender)| {
            session.store(sender, end, out);
            json!(Report::with_flows(sender.results()))
        });
        let (each, results): (Vec<_>, Vec<_>) =
            (each.collect(), senders.iter().map(|(_, sender)| sender.results()).collect());
        (if each.len() > 1 { json!(Report::of(&results)) } else { each.first().cloned().unwrap_or_default() }, each)
    }

    fn pair(&self) -> Pair {
        let Identity { name, from, to, .. } = self.identity.clone();
        Pair { trace: name, from, to }
    }

    fn event(&self, time: Duration, kind: &str, state: &str, message: String, out: &mut Findings) {
        let message = self.identity.list.map_or_else(|| message.clone(), |list| format!("list {list}: {message}"));
        out.at(time).events.push(Event { time, kind: kind.into(), state: state.into(), pair: self.pair(), message });
    }

    fn enter(&mut self, state: SessionState, now: Duration, why: impl FnOnce() -> String, out: &mut Findings) {
        if std::mem::replace(&mut self.state, state) != state && self.watch.is_some() {
            self.event(now, "session", &format!("{state:?}").to_lowercase(), why(), out);
        }
    }

    fn store(&self, sender: &Sender, end: Duration, out: &mut Findings) -> Value {
        let (report, batch, Identity { name, from, to, list }) = (sender.report(), out.at(end), &self.identity);
        let tags = [("measurement", name.clone()), ("from", from.clone()), ("to", to.clone())].into_iter();
        let series = |name, more: Option<(&'static str, &str)>| Series {
            name,
            tags: (tags.clone().chain(list.map(|list| ("list", list.to_string()))))
                .chain(more.map(|(key, value)| (key, value.to_owned())))
                .collect(),
        };
        let clock_error = report["clock_error_us"].as_f64().unwrap_or(0.0);
        for (key, delay) in delays(self.settings.mode) {
            let (name, error) = match *key {
                "round_trip_us" => ("stamp_round_trip_us", 0.0),
                "near_end_us" => ("stamp_near_end_us", clock_error),
                _ => ("stamp_far_end_us", clock_error),
            };
            let mut all = Summary::default();
            sender.results().exchanges().iter().filter_map(delay).for_each(|ns| all.add(ns as f64 / 1e3, error));
            batch.add(series(name, None), all);
            for statistic in ["median", "p99", "variation"] {
                let mut one = Summary::default();
                let error = if statistic == "variation" { 0.0 } else { error };
                report[key][statistic].as_f64().into_iter().for_each(|us| one.add(us, error));
                batch.add(series(name, Some(("statistic", statistic))), one);
            }
        }
        let count = |key: &str| report[key].as_u64().unwrap_or(0);
        batch.add(series("stamp_loss", None), Summary::of_flags(count("lost"), count("sent")));
        for (name, key) in [("stamp_reordered", "reordered"), ("stamp_duplicates", "duplicates")] {
            batch.add(series(name, None), Summary::of_flags(count(key), count("received").max(count(key))));
        }
        for way in ["near_end", "far_end"] {
            let (tag, mut direct) = (Some(("direction", way)), Summary::default());
            if self.settings.mode == Mode::TwoWay {
                batch.add(series("stamp_loss", tag), Summary::of_flags(count(&format!("lost_{way}")), count("sent")));
            }
            report["direct_loss"][way]["lost"].as_f64().into_iter().for_each(|lost| direct.add(lost, 0.0));
            batch.add(series("stamp_direct_lost", tag), direct);
        }
        report
    }

    /// Holds the latest interval against the thresholds.
    fn judge(&mut self, end: Duration, out: &mut Findings) {
        let Some(Measurement { max_delay, max_loss, .. }) = self.watch else { return };
        let number = |value: &Value| value.as_f64().unwrap_or(0.0);
        let (lost, sent) = (number(&self.latest["lost"]), number(&self.latest["sent"]));
        let most = f64::from(max_loss.per_million) / 1e6;
        if let Some(state) = self.is_lossy.observe(lost > most * sent) {
            let message = format!("{lost} of {sent} test packets were lost; the threshold is {}%", most * 100.0);
            self.event(end, "loss", state, message, out);
        }
        // Only what is over by more than its error is known to be over.
        let (key, what, error) = match self.settings.mode {
            Mode::OneWay => ("near_end_us", "way there", number(&self.latest["clock_error_us"])),
            _ => ("round_trip_us", "round trip", 0.0),
        };
        if let Some((median, most)) =
            self.latest[key]["median"].as_f64().zip(max_delay.map(|most| most.as_secs_f64() * 1e6))
            && let Some(state) = self.is_slow.observe(median - error > most)
        {
            self.event(
                end,
                "delay",
                state,
                format!("the {what} takes {median:.0} µs; the threshold is {most} µs"),
                out,
            );
        }
    }
}
