//! A network file, once it has been read and checked. A `line` is where the item stands in it.

use std::collections::BTreeMap;
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::time::Duration;

use ipnet::{IpNet, Ipv6Net};
use segscope_p4src::{Feature, Profile, Target};
use segscope_wire::TimeFormat;
use segscope_wire::ethernet::Mac;
use segscope_wire::isis::LabelRange;
use segscope_wire::sr::{Affinities, Algorithm};

pub use crate::igp::{Authentication, Circuit, FlexAlgo, Isis, NodeIsis, Ospf, Secret};
pub use crate::peering::{Bgp, BgpPeer, Directions, Pcep, PcepPeer};
pub use crate::probing::{Collector, Probing, Trace};
pub use crate::services::{Assigned, LocalId, Purpose, Service, ServiceKind};

use crate::Report;
use crate::link_state::LastHop;
use crate::measuring::{Measurement, Stamp};
use crate::sid::{Csid, Flavors};
pub use crate::traffic::Sample;

#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Network {
    pub profile: Profile,
    pub block: Option<Ipv6Net>,
    pub oam_limit: RateLimit,
    /// The IPFIX collector of the O-flag's copies.
    pub oam_export: Option<SocketAddr>,
    pub icmp: Icmp,
    pub isis: Isis,
    /// With it, the nodes speak no IS-IS.
    pub ospf: Option<Ospf>,
    pub bgp: Option<Bgp>,
    pub pcep: Option<Pcep>,
    pub algorithms: BTreeMap<Algorithm, FlexAlgo>,
    pub nodes: BTreeMap<String, Node>,
    pub links: Vec<Link>,
    pub hosts: BTreeMap<String, Host>,
    pub monitors: BTreeMap<String, Monitor>,
    pub services: BTreeMap<String, Service>,
    /// The first that matches a packet wins. One with several segment lists has an entry for each.
    pub policies: Vec<Policy>,
    pub collectors: BTreeMap<String, Collector>,
    pub traces: Vec<Trace>,
    pub stamp: Stamp,
    pub measurements: Vec<Measurement>,
}

impl Network {
    /// A file with more is refused.
    pub const MAX_NODES: usize = 50_000;

    /// Reads a network file, in UTF-8 or UTF-16. All that is wrong with it goes into the report,
    /// and any error gives `None`.
    pub fn read(bytes: &[u8], report: &mut Report) -> Option<Self> {
        crate::file::read(bytes, report)
    }

    /// The JSON Schema of a network file. It knows the keys and their types, and [`Self::read`] checks much more.
    pub fn schema() -> serde_json::Value {
        crate::file::schema()
    }

    /// The text of a file in any of the encodings that [`Self::read`] takes.
    pub fn text(bytes: &[u8]) -> Option<String> {
        crate::file::decode(bytes).ok()
    }

    /// Whether every node can be expected to speak IS-IS. A file that never mentions it may have nodes
    /// that nobody runs, and then only the file can give the topology.
    pub fn expects_isis(&self) -> bool {
        self.isis.is_given || self.has_foreign_nodes() || self.nodes.values().all(|node| node.switch.address.is_some())
    }

    /// Between the echoes that watch a link, whichever IGP they tell.
    pub fn echo_interval(&self) -> Option<Duration> {
        self.ospf.as_ref().map_or(self.isis.echo_interval, |ospf| ospf.echo_interval)
    }

    /// That of a trace or a measurement: the one that it names, or else its policy's.
    pub(crate) fn algorithm_of(
        &self,
        named: Option<Algorithm>,
        policy: Option<&str>,
    ) -> Result<Option<Algorithm>, String> {
        match (named, policy) {
            (Some(_), Some(policy)) => Err(format!("the policy {policy} gives the algorithm, so `algorithm` cannot")),
            (_, Some(policy)) => Ok(self.policy_named(policy)?.algorithm),
            (named, None) => Ok(named),
        }
    }

    pub(crate) fn has_foreign_nodes(&self) -> bool {
        self.nodes.values().any(|node| node.kind != NodeKind::Switch)
    }
}

/// The errors that a node sends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Icmp {
    /// For those about a packet's size, and again for all others.
    pub limit: RateLimit,
    /// An address in a locator that is no SID draws a Parameter Problem.
    pub for_unknown_sid: bool,
}

impl Default for Icmp {
    fn default() -> Self {
        Self { limit: RateLimit::default(), for_unknown_sid: true }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum NodeKind {
    /// It runs our program.
    Switch,
    /// A lab starts it as an FRR router.
    Frr,
    /// Somebody else runs it.
    External,
}

/// The share of frames that a link loses.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Loss {
    pub per_million: u32,
}

/// In packets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RateLimit {
    pub per_second: u32,
    pub burst: u32,
}

impl Default for RateLimit {
    fn default() -> Self {
        Self { per_second: 100, burst: 100 }
    }
}

/// A port's number on its switch.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Port(pub u16);

impl Port {
    /// What IS-IS calls its link, where 0 means unknown.
    pub fn link_id(self) -> u32 {
        u32::from(self.0) + 1
    }
}

impl fmt::Display for Port {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A port of a node, written `r1/2`.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Attachment {
    pub node: String,
    pub port: Port,
}

impl fmt::Display for Attachment {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}/{}", self.node, self.port)
    }
}

#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Node {
    pub line: u32,
    pub kind: NodeKind,
    pub isis: NodeIsis,
    /// Its first IPv4 address, unless the file gives another.
    pub router_id: Option<Ipv4Addr>,
    /// The highest becomes a LAN's designated router, and 0 never does.
    pub ospf_priority: u8,
    pub locator: Option<Ipv6Net>,
    pub addresses: Vec<IpAddr>,
    pub mac: Mac,
    pub sid_index: Option<u32>,
    pub srgb: LabelRange,
    pub last_hop: LastHop,
    pub flavors: Flavors,
    /// Whether its SIDs have the NEXT-CSID flavour.
    pub csid: bool,
    pub tap: bool,
    /// Whether it takes part in Path Tracing.
    pub trace: bool,
    pub tsf: Option<Tsf>,
    pub switch: Switch,
    /// Every port that has a cable.
    pub ports: BTreeMap<Port, PortUse>,
    pub assigned: Vec<Assigned>,
}

impl Node {
    /// Whether it can be the source or the sink of a trace.
    pub(crate) fn can_end_a_trace(&self) -> bool {
        self.trace && self.kind == NodeKind::Switch
    }

    /// That of all the times that it writes into test packets.
    pub fn time_format(&self) -> TimeFormat {
        self.tsf.map_or(TimeFormat::Ptp, |tsf| tsf.format)
    }

    /// The port that leads to the controller when its switch runs this target's program.
    pub fn cpu_port(&self, target: Target) -> Port {
        let given = self.switch.given_cpu_port.filter(|port| port.0 != 0 || target != Target::Bmv2);
        let usual = target.cpu_ports().iter().copied().chain((1..=255).rev()).map(Port);
        let is_free =
            |port: &Port| !self.ports.contains_key(port) && !self.switch.given_recirculation_ports.contains(port);
        given.or_else(|| usual.into_iter().find(is_free)).unwrap_or(self.switch.cpu_port)
    }

    /// The ports that lead back to ingress when its switch runs this target's program. There is at least one.
    pub fn recirculation_ports(&self, target: Target) -> Vec<Port> {
        const PIPES_OF_EVERY_CHIP: usize = 2;
        if target != Target::Bmv2 && !self.switch.given_recirculation_ports.is_empty() {
            return self.switch.given_recirculation_ports.clone();
        }
        let is_free = |port: &Port| !self.ports.contains_key(port) && *port != self.cpu_port(target);
        let usual = target.recirculation_ports().iter().copied().map(Port);
        let free: Vec<Port> = usual.take(PIPES_OF_EVERY_CHIP).filter(is_free).collect();
        // No cable can be at BMv2's.
        if free.is_empty() { vec![Port(Target::Bmv2.recirculation_port())] } else { free }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortUse {
    pub peer: Peer,
    /// `None` if the port records nothing for Path Tracing.
    pub interface_id: Option<u16>,
    /// The lowest of the eight bits of the nanoseconds that it records.
    pub time_shift: u8,
    /// In bits a second, out of the node. Its load is a share of this.
    pub speed: u64,
    /// The largest IP packet that may leave by it. `None` if nothing is checked.
    pub mtu: Option<u16>,
    /// Of what leaves by it.
    pub loss: Loss,
    pub circuit: Circuit,
    /// With none, it is the link's metric.
    pub te_metric: Option<u32>,
    pub affinities: Affinities,
    /// The node's own on this cable: its hosts' gateways, or its end of a link.
    pub addresses: Vec<IpNet>,
}

/// What is at the other end of a cable.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Peer {
    /// `metric` and `delay` are those of the way there.
    Node {
        at: Attachment,
        metric: u32,
        delay: Duration,
    },
    Host(String),
    Monitor(String),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tsf {
    pub function: Option<Csid>,
    pub format: TimeFormat,
    /// Of T2, from the start of the UDP payload.
    pub offset: u8,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Switch {
    pub kind: SwitchKind,
    /// The program that it runs.
    pub target: Target,
    /// Of its P4Runtime server, as `host:port`.
    pub address: Option<String>,
    pub device_id: u64,
    /// With its own target. [`Node::cpu_port`] gives it for any.
    pub cpu_port: Port,
    pub tls: Option<Tls>,
    pub(crate) given_cpu_port: Option<Port>,
    pub(crate) given_recirculation_ports: Vec<Port>,
}

/// The names of PEM files, as the network file has them.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tls {
    /// It signed the server's certificate.
    pub ca: String,
    /// Our certificate, and its key.
    pub identity: Option<(String, String)>,
    /// The name in the server's certificate, if it is not that of the address.
    pub server_name: Option<String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum SwitchKind {
    Bmv2,
    Embedded,
    Stratum,
    BfSwitchd,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    pub between: [Attachment; 2],
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Host {
    pub line: u32,
    pub at: Attachment,
    /// Each with the length of its subnet.
    pub addresses: Vec<IpNet>,
    pub mac: Mac,
    /// If not, `mac` holds only until ARP or Neighbor Discovery gives another.
    pub is_mac_given: bool,
    /// It is inside the SR domain.
    pub trusted: bool,
    /// With one, the global table knows nothing of it.
    pub service: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Monitor {
    pub line: u32,
    pub at: Attachment,
    pub tid: Option<Csid>,
    pub local_tid: Option<Csid>,
    pub sid_index: Option<u32>,
    pub mac: Mac,
    pub copies: CopyOptions,
    /// The host's interface that it is cabled to, for `capture`.
    pub interface: Option<String>,
    /// That of its SRv6 SIDs, by which its copies travel.
    pub algorithm: Algorithm,
}

/// How each tapping node makes a monitor's copies.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct CopyOptions {
    /// Each has a sequence number and its time of arrival.
    pub ioam: bool,
    /// The most bytes of the packet that it keeps.
    pub snap: Option<u16>,
    /// The packet's own labels are left out.
    pub strip: bool,
    /// A labelled copy has the tapping node's label on top as it reaches the monitor.
    pub tapper_label: bool,
    pub rate: RateLimit,
}

impl Default for CopyOptions {
    fn default() -> Self {
        let rate = RateLimit { per_second: 100_000, burst: 100_000 };
        Self { ioam: false, snap: None, strip: false, tapper_label: false, rate }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DataPlane {
    Srv6,
    Mpls,
}

impl DataPlane {
    pub fn feature(self) -> Feature {
        if self == Self::Srv6 { Feature::Srv6 } else { Feature::SrMpls }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Policy {
    pub line: u32,
    pub name: String,
    /// The headend.
    pub at: String,
    pub traffic: Traffic,
    pub via: Vec<Waypoint>,
    pub dataplane: DataPlane,
    /// H.Encaps.Red, and not H.Encaps.
    pub reduced: bool,
    pub taps: Vec<Tap>,
    /// Which of the policy's segment lists this is, from 0, and its weight. `traffic` has its share of the flows.
    pub list: usize,
    pub weight: u32,
    /// The packets that get the O-flag.
    pub o_flag: Option<Sample>,
    /// That of its SIDs.
    pub algorithm: Option<Algorithm>,
    /// By which a headend that is told of it over PCEP steers traffic into it.
    pub color: Option<u32>,
    /// The node at which it ends, where `via` alone says that.
    pub(crate) end: Option<String>,
}

/// What a policy matches. An empty list or `None` matches anything.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Traffic {
    pub src: Vec<IpNet>,
    pub dst: Vec<IpNet>,
    pub protocols: Vec<u8>,
    pub src_port: Option<RangeInclusive<u16>>,
    pub dst_port: Option<RangeInclusive<u16>>,
    pub dscp: Option<u8>,
    pub sample: Option<Sample>,
    /// Values of the low byte of the flow's hash.
    pub flows: Option<RangeInclusive<u16>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Waypoint {
    Node(String),
    /// The link that leaves by this port.
    Link(Attachment),
    Sid(Ipv6Addr),
    /// The binding SID of the policy of this name.
    Binding(String),
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Tap {
    pub line: u32,
    pub at: String,
    /// A monitor's name.
    pub to: String,
    pub sample: Option<Sample>,
}
