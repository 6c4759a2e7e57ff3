//! The form of a trace's result.

use std::net::Ipv6Addr;

use schemars::JsonSchema;
use serde::Serialize;

/// Every path that the probes took, and what is wrong with them.
#[derive(Serialize, JsonSchema)]
pub struct TraceResult {
    pub(super) from: String,
    pub(super) to: String,
    pub(super) segments: Vec<Ipv6Addr>,
    pub(super) dscp: u8,
    pub(super) size: u16,
    /// How many paths the IGP gives, unless they are too many to list.
    pub(super) predicted: Option<usize>,
    pub(super) paths: Vec<TracedPath>,
    /// Those that the IGP gives, and that no probe took.
    pub(super) missing: Vec<MissingPath>,
    /// Those that probes took, and that the IGP does not give.
    pub(super) unexpected: Vec<UnexpectedPath>,
    pub(super) slow_hops: Vec<HopDelay>,
    pub(super) faults: Vec<TraceFault>,
    #[serde(flatten)]
    pub(super) totals: Totals,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Totals {
    pub(super) sent: usize,
    pub(super) received: usize,
    pub(super) lost: usize,
    pub(super) delay_us: Option<TraceDelay>,
    pub(super) delay_ns: Option<TraceDelay>,
    pub(super) doubts: Vec<TraceDoubt>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct TraceDelay {
    pub(super) min: u64,
    pub(super) median: u64,
    pub(super) p99: u64,
    /// The most by which any of them can be off.
    pub(super) error: u64,
}

/// Why some probes' paths or times cannot be trusted.
#[derive(Serialize, JsonSchema)]
pub(super) struct TraceDoubt {
    pub(super) kind: &'static str,
    pub(super) probes: usize,
    pub(super) message: &'static str,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct TracedPath {
    pub(super) nodes: Vec<String>,
    pub(super) hops: Vec<TracedHop>,
    /// Whether the IGP gives it, if that can be told.
    pub(super) expected: Option<bool>,
    #[serde(flatten)]
    pub(super) totals: Totals,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct HopDelay {
    pub(super) from: String,
    pub(super) to: String,
    pub(super) port: Option<u16>,
    /// The median over the probes.
    pub(super) delay_us: Option<u64>,
    pub(super) delay_ns: Option<u64>,
    pub(super) error_us: Option<u64>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct TracedHop {
    #[serde(flatten)]
    pub(super) delay: HopDelay,
    /// The highest that a probe recorded, from 0 to 15.
    pub(super) load: Option<u8>,
    pub(super) slow: bool,
    /// Its delay is that of probes that crossed nothing else.
    pub(super) tried_alone: bool,
    /// The nodes on it that record nothing. `?` stands for unknown ones.
    pub(super) through: Vec<String>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct MissingPath {
    pub(super) nodes: Vec<String>,
    pub(super) ports: Vec<Option<u16>>,
    /// Too few probes were sent to be sure.
    pub(super) maybe_by_chance: bool,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct UnexpectedPath {
    pub(super) nodes: Vec<String>,
}

/// It has the keys that its kind needs.
#[derive(Default, Serialize, JsonSchema)]
pub(super) struct TraceFault {
    /// `link_down`, `unused_link`, `dead_link`, `lossy_link`, `too_big`, `wrong_route`, `lost_at_node` or `loss_not_found`.
    pub(super) kind: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) node: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) from: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) port: Option<Option<u16>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) to: Option<String>,
    pub(super) message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) sent: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) lost: Option<usize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) through: Option<Vec<String>>,
}
