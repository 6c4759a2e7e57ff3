//! What the store gives. Times are in RFC 3339.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::Serialize;

use super::Summary;

/// A path that a trace's probes took.
#[derive(Serialize, JsonSchema)]
pub struct PathRow {
    pub(super) trace: String,
    pub(super) from: String,
    pub(super) to: String,
    pub(super) nodes: Vec<String>,
    /// The nodes, with the ports that they were left by.
    pub(super) path: String,
    pub(super) first_seen: String,
    pub(super) last_seen: String,
}

/// A change of a path or of a session's state, or delay or loss past a threshold.
#[derive(Serialize, JsonSchema)]
pub struct EventRow {
    pub(super) time: String,
    /// `path`, `delay`, `loss` or `session`.
    pub(super) kind: String,
    pub(super) state: String,
    /// The name of the trace or the measurement.
    pub(super) trace: String,
    pub(super) from: String,
    pub(super) to: String,
    pub(super) message: String,
}

/// One point of a time series.
#[derive(Serialize, JsonSchema)]
pub struct SeriesRow {
    pub(crate) name: String,
    pub(crate) tags: BTreeMap<String, String>,
    #[serde(flatten)]
    pub(crate) point: Point,
}

/// A time series' points, the oldest first.
#[derive(Serialize, JsonSchema)]
pub struct HistoryRow {
    pub(super) name: String,
    pub(super) tags: BTreeMap<String, String>,
    pub(super) points: Vec<Point>,
}

impl HistoryRow {
    pub fn tag(&self, key: &str) -> Option<&str> {
        self.tags.get(key).map(String::as_str)
    }

    /// The mean of its last point, and that one's error.
    pub fn latest(&self) -> Option<(f64, f64)> {
        self.points.last().and_then(|point| Some((point.mean?, point.error)))
    }
}

/// The values of one interval.
#[derive(Serialize, JsonSchema)]
pub(crate) struct Point {
    count: u64,
    min: f64,
    mean: Option<f64>,
    max: f64,
    sum: f64,
    /// The most by which any of them can be off.
    error: f64,
    #[serde(flatten)]
    pub(super) interval: Option<Interval>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Interval {
    /// Its end.
    pub(super) time: String,
    /// Null if it is the collector's own interval.
    pub(super) step_s: Option<u32>,
}

impl From<&Summary> for Point {
    fn from(summary: &Summary) -> Self {
        let Summary { count, min, max, sum, error } = *summary;
        Self { count, min, mean: summary.mean(), max, sum, error, interval: None }
    }
}
