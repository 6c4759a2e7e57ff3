//! The form of a ping's and a traceroute's results.

use std::net::{IpAddr, Ipv6Addr};

use schemars::JsonSchema;
use segscope_wire::envelope::{Envelope, Steering};
use serde::Serialize;

/// Where the packets are sent, and by which SRH.
#[derive(Serialize, JsonSchema)]
pub(super) struct Heading {
    from: String,
    source: IpAddr,
    to: IpAddr,
    segments: Vec<Ipv6Addr>,
}

impl Heading {
    pub(super) fn of(node: &str, envelope: &Envelope) -> Self {
        let (address, segments) = match &envelope.steering {
            Steering::Insert(segments) => (segments.last().map(|last| (*last).into()), segments.clone()),
            Steering::Container(address) => (Some((*address).into()), Vec::new()),
            _ => (None, Vec::new()),
        };
        Self { from: node.into(), source: envelope.src, to: address.unwrap_or(envelope.dst), segments }
    }
}

/// What came back for a packet. It has the keys that its result needs.
#[derive(Clone, Default, Serialize, JsonSchema)]
pub(super) struct Outcome {
    /// `reply`, `timeout`, `time_exceeded`, `port_unreachable`, `no_route`, `too_big`, `unreachable`,
    /// `parameter_problem` or `error`.
    pub(super) result: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) from: Option<IpAddr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) node: Option<Option<String>>,
    /// Of an ICMP error, as are the rest.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) r#type: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) code: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) pointer: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) interface: Option<Option<String>>,
    /// Of the packet that the error quotes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) destination: Option<Ipv6Addr>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) srh: Option<Option<QuotedSrh>>,
}

impl Outcome {
    pub(super) fn timeout() -> Self {
        Self { result: "timeout", ..Self::default() }
    }
}

#[derive(Clone, Serialize, JsonSchema)]
pub(super) struct QuotedSrh {
    pub(super) segments: Vec<Ipv6Addr>,
    pub(super) segments_left: u8,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
pub(crate) enum PingResult {
    ToOne(PingToOne),
    EveryLink(PingOfEveryLink),
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct PingToOne {
    #[serde(flatten)]
    pub(super) heading: Heading,
    pub(super) sent: u32,
    pub(super) received: usize,
    pub(super) packets: Vec<Echo>,
    pub(super) round_trip_us: Option<RoundTrips>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct Echo {
    pub(super) sequence: u32,
    #[serde(flatten)]
    pub(super) outcome: Outcome,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) round_trip_us: Option<u64>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct RoundTrips {
    min: u64,
    mean: u64,
    max: u64,
}

impl RoundTrips {
    pub(super) fn of(times: &[u64]) -> Option<Self> {
        let (min, max) = (*times.iter().min()?, *times.iter().max()?);
        Some(Self { min, mean: times.iter().sum::<u64>() / times.len() as u64, max })
    }
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct PingOfEveryLink {
    pub(super) from: String,
    pub(super) sent: usize,
    pub(super) received: usize,
    pub(super) links: Vec<LinkLoop>,
}

/// One direction of a link.
#[derive(Serialize, JsonSchema)]
pub(super) struct LinkLoop {
    pub(super) from: String,
    pub(super) to: String,
    /// `up`, `down`, `unknown` or `skipped`.
    pub(super) result: &'static str,
    pub(super) why: Option<String>,
    pub(super) sent: usize,
    pub(super) received: usize,
    /// The shortest.
    pub(super) round_trip_us: Option<u64>,
}

#[derive(Serialize, JsonSchema)]
pub(crate) struct TracerouteResult {
    #[serde(flatten)]
    pub(super) heading: Heading,
    pub(super) reached: bool,
    pub(super) hops: Vec<TracerouteHop>,
}

#[derive(Serialize, JsonSchema)]
pub(super) struct TracerouteHop {
    pub(super) hop: u8,
    pub(super) sent: u32,
    /// Of the first answer.
    #[serde(flatten)]
    pub(super) outcome: Outcome,
    pub(super) round_trip_us: Vec<u64>,
}
