//! What a network file says of the IGP.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use ipnet::Ipv6Net;
use segscope_wire::isis::{Algorithm, Area, Levels, SystemId};
use segscope_wire::ospf::Scheme;
use segscope_wire::sr::Definition;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Isis {
    /// Those of a node that has none of its own.
    pub area: Area,
    pub levels: Levels,
    /// IPv6 has a topology of its own.
    pub multi_topology: bool,
    pub hold_time: Duration,
    pub lsp_lifetime: Duration,
    /// RFC 8405's initial, short and long delay.
    pub spf_delays: [Duration; 3],
    /// Between the echoes that watch a link. `None` leaves that to the hold time.
    pub echo_interval: Option<Duration>,
    pub authentication: Option<Authentication>,
    /// The file mentions IS-IS.
    pub(crate) is_given: bool,
}

impl Default for Isis {
    fn default() -> Self {
        Self {
            area: Area::default(),
            levels: Levels::L2,
            multi_topology: false,
            hold_time: Duration::from_secs(30),
            lsp_lifetime: Duration::from_secs(1200),
            spf_delays: [10, 50, 200].map(Duration::from_millis),
            echo_interval: Some(Duration::from_millis(200)),
            authentication: None,
            is_given: false,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Authentication {
    pub algorithm: Algorithm,
    pub secret: Secret,
}

/// Where a key is kept. A network file never holds one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Secret {
    File(String),
    Environment(String),
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct NodeIsis {
    pub system_id: SystemId,
    pub area: Area,
    pub levels: Levels,
    /// The highest becomes a LAN's designated router.
    pub priority: u8,
    /// It asks for no transit traffic.
    pub overload: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Circuit {
    #[default]
    PointToPoint,
    Lan,
}

/// OSPFv2, in place of IS-IS.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Ospf {
    pub area: Ipv4Addr,
    pub hello_interval: Duration,
    pub dead_interval: Duration,
    /// As those of [`Isis`].
    pub spf_delays: [Duration; 3],
    pub echo_interval: Option<Duration>,
    pub authentication: Option<(Scheme, Secret)>,
}

impl Default for Ospf {
    fn default() -> Self {
        let Isis { spf_delays, echo_interval, .. } = Isis::default();
        let [hello_interval, dead_interval] = [10, 40].map(Duration::from_secs);
        Self {
            area: Ipv4Addr::UNSPECIFIED,
            hello_interval,
            dead_interval,
            spf_delays,
            echo_interval,
            authentication: None,
        }
    }
}

/// A flexible algorithm. Each of its nodes advertises the definition.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct FlexAlgo {
    pub definition: Definition,
    pub nodes: BTreeSet<String>,
    /// A node's locator in it is its own, with these first bits.
    pub block: Option<Ipv6Net>,
    /// A node's Prefix-SID in it is its own index, and this much more.
    pub sid_offset: Option<u32>,
}
