//! Peers and their paths, as `show` has them.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};

use schemars::JsonSchema;
use serde::Serialize;

use crate::views::routing::NumberOrWord;

/// A BGP peer, a PCEP headend, an IGP neighbour, or a port where a would-be neighbour is refused.
#[derive(Default, Serialize, JsonSchema)]
pub(crate) struct PeerRow {
    pub(crate) protocol: &'static str,
    pub(crate) name: Option<String>,
    pub(crate) address: Option<String>,
    pub(crate) state: &'static str,
    #[serde(flatten)]
    pub(crate) sessions: Option<Sessions>,
    /// The latest few.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) problems: Option<Vec<String>>,
    #[serde(flatten)]
    pub(crate) bgp: Option<OfBgp>,
    #[serde(flatten)]
    pub(crate) pcep: Option<OfPcep>,
    /// The node that has an IGP neighbour, and its port.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) node: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) port: Option<u16>,
}

impl PeerRow {
    pub(crate) fn new(
        protocol: &'static str,
        name: Option<String>,
        address: Option<String>,
        state: &'static str,
    ) -> Self {
        Self { protocol, name, address, state, ..Self::default() }
    }
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct Sessions {
    pub(super) up_since: Option<String>,
    pub(super) times_up: u32,
    /// Why there is no session.
    pub(super) fault: Option<String>,
    /// Routes, or paths.
    pub(super) received: Option<usize>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct OfBgp {
    pub(super) families: Vec<String>,
    pub(super) sent: Option<usize>,
    /// Those that it has told of.
    pub(crate) nodes: BTreeSet<String>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct OfPcep {
    /// A number, or `any`.
    pub(super) label_depth: Option<NumberOrWord>,
    pub(super) segment_depth: Option<NumberOrWord>,
}

/// A path that a headend has reported, or that it should have and cannot.
#[derive(Default, Serialize, JsonSchema)]
pub(crate) struct PcepRow {
    pub(super) headend: String,
    pub(crate) name: String,
    #[serde(flatten)]
    pub(super) reported: Option<Reported>,
    /// `up`, `down` or `missing`.
    pub(super) state: &'static str,
    pub(crate) labels: Vec<u32>,
    pub(crate) segments: Vec<Ipv6Addr>,
    pub(super) fault: Option<String>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Reported {
    pub(super) endpoint: Option<IpAddr>,
    pub(super) delegated: bool,
    pub(super) created_by_pce: bool,
}
