//! What a collector hands to its store.

use std::collections::BTreeMap;
use std::time::Duration;

use segscope_model::network::Port;

use crate::rebuild::Measure;

/// Of some values. Two can be joined without loss, which is how series are rolled up.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct Summary {
    pub(crate) count: u64,
    pub(crate) min: f64,
    pub(crate) max: f64,
    pub(crate) sum: f64,
    /// The most by which any of them can be off.
    pub(crate) error: f64,
}

impl Summary {
    /// Of values that are each 1 or 0.
    pub(crate) fn of_flags(ones: u64, count: u64) -> Self {
        Self { count, min: f64::from(ones == count), max: f64::from(ones > 0), sum: ones as f64, error: 0.0 }
    }

    pub(crate) fn add(&mut self, value: f64, error: f64) {
        self.join(Self { count: 1, min: value, max: value, sum: value, error });
    }

    /// In microseconds. One that is not known is left out.
    pub(crate) fn add_delay(&mut self, delay: Option<Measure>) {
        delay.into_iter().for_each(|delay| self.add(delay.ns as f64 / 1e3, delay.error_ns as f64 / 1e3));
    }

    fn join(&mut self, other: Self) {
        let (min, max) =
            if self.count == 0 { (other.min, other.max) } else { (self.min.min(other.min), self.max.max(other.max)) };
        *self = Self {
            count: self.count + other.count,
            min,
            max,
            sum: self.sum + other.sum,
            error: self.error.max(other.error),
        };
    }

    pub(crate) fn mean(&self) -> Option<f64> {
        (self.count > 0).then(|| self.sum / self.count as f64)
    }
}

/// A trace's name, and its two ends.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Pair {
    pub(crate) trace: String,
    pub(crate) from: String,
    pub(crate) to: String,
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Series {
    pub(crate) name: &'static str,
    pub(crate) tags: BTreeMap<&'static str, String>,
}

impl Series {
    pub(crate) fn of_pair(name: &'static str, pair: &Pair, more: Option<(&'static str, &str)>) -> Self {
        let tags = [("trace", &*pair.trace), ("from", &pair.from), ("to", &pair.to)].into_iter().chain(more);
        Self { name, tags: tags.map(|(key, value)| (key, value.to_owned())).collect() }
    }

    pub(crate) fn of_hop(name: &'static str, from: &str, port: Option<Port>, to: &str) -> Self {
        let port = port.map(|port| ("port", port.to_string()));
        Self { name, tags: [("from", from.to_owned()), ("to", to.to_owned())].into_iter().chain(port).collect() }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Event {
    pub(crate) time: Duration,
    pub(crate) kind: String,
    pub(crate) state: String,
    pub(crate) pair: Pair,
    pub(crate) message: String,
}

/// A time in which probes kept taking one path. It is written again as it grows.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Span {
    pub(crate) pair: Pair,
    pub(crate) path: String,
    pub(crate) nodes: String,
    pub(crate) first_seen: Duration,
    pub(crate) last_seen: Duration,
    /// Until it is known to have ended, this lies a little past its next writing.
    pub(crate) valid_until: Duration,
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Batch {
    /// The end of the interval that its points sum up.
    pub(crate) time: Duration,
    pub(crate) points: BTreeMap<Series, Summary>,
    pub(crate) events: Vec<Event>,
    pub(crate) spans: Vec<Span>,
}

impl Batch {
    pub(crate) fn at(time: Duration) -> Self {
        Self { time, ..Self::default() }
    }

    pub(crate) fn add(&mut self, series: Series, summary: Summary) {
        if summary.count > 0 {
            self.points.entry(series).or_default().join(summary);
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.points.is_empty() && self.events.is_empty() && self.spans.is_empty()
    }
}
