//! The form of sessions and of a measurement's result.

use std::net::Ipv6Addr;

use schemars::JsonSchema;
use segscope_model::TestRoute;
use segscope_model::measuring::{Encapsulation, Mode};
use segscope_telemetry::stamp::{Report, SessionState};
use segscope_wire::envelope::Steering;
use serde::Serialize;
use serde_json::Value;

/// A session of the network file. A policy has one for each segment list.
#[derive(Serialize, JsonSchema)]
pub(crate) struct SessionRow {
    pub(crate) name: String,
    pub(crate) from: String,
    pub(crate) to: String,
    pub(crate) list: Option<usize>,
    /// The one that it leaves by, if it measures a link.
    pub(crate) port: Option<u16>,
    pub(super) ssid: u16,
    pub(crate) mode: Mode,
    pub(super) encapsulation: Option<Encapsulation>,
    pub(crate) state: SessionState,
    /// Why it cannot send.
    pub(super) fault: Option<String>,
    /// Of its last interval.
    #[schemars(with = "Option<Report>")]
    pub(crate) latest: Value,
}

/// A statistic of the way there, in µs. Half the round trip needs no two clocks to agree, so it is taken where there
/// is one.
pub(super) fn one_way_us(report: &Value, mode: Mode, statistic: &str) -> Option<f64> {
    let (key, ways) = if mode == Mode::OneWay { ("near_end_us", 1.0) } else { ("round_trip_us", 2.0) };
    Some(report[key][statistic].as_f64()? / ways)
}

impl SessionRow {
    pub(crate) fn median_one_way_us(&self) -> Option<f64> {
        one_way_us(&self.latest, self.mode, "median")
    }

    /// From 0 to 1.
    pub(crate) fn loss(&self) -> Option<f64> {
        Some(self.latest["lost"].as_f64()? / self.latest["sent"].as_f64().filter(|sent| *sent > 0.0)?)
    }
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct MeasureResult {
    /// Of all segment lists together.
    #[serde(flatten)]
    #[schemars(with = "Report")]
    pub(super) report: Value,
    pub(super) from: String,
    pub(super) to: String,
    pub(super) mode: Mode,
    pub(super) encapsulation: Encapsulation,
    pub(super) segment_lists: Vec<MeasuredList>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct MeasuredList {
    #[serde(flatten)]
    #[schemars(with = "Report")]
    report: Value,
    weight: u32,
    #[serde(skip_serializing_if = "Option::is_none")]
    segments: Option<Vec<Ipv6Addr>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    labels: Option<Vec<u32>>,
}

impl MeasuredList {
    pub(super) fn new((route, report): (&TestRoute, Value)) -> Self {
        let (segments, labels) = match &route.envelope.steering {
            Steering::Insert(segments) | Steering::Encaps { segments, .. } => (Some(segments.clone()), None),
            Steering::Labels(entries) => (None, Some(entries.iter().map(|entry| entry.label).collect())),
            _ => (None, None),
        };
        Self { report, weight: route.weight, segments, labels }
    }
}
