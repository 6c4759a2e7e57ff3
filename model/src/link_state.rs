//! What the IGP says, free of any one protocol's encoding.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use ipnet::{IpNet, Ipv6Net};
use segscope_wire::ethernet::Mac;
use segscope_wire::isis::{LabelRange, Level, SystemId};
use segscope_wire::sr::{Algorithm, Definition, LinkAttributes};

pub use crate::flex_algo::FlexSids;
use crate::network::Port;
pub use crate::provenance::{Advertised, Protocol, ServiceSid, Source, Unused};
use crate::sid::Sid;

/// A router's place in [`LinkState::routers`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouterId(pub usize);

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkState {
    /// In the order of their names.
    pub routers: Vec<Router>,
    /// That of its metrics and its SIDs. See [`Self::of_algorithm`].
    pub algorithm: Algorithm,
}

impl LinkState {
    pub fn find(&self, name: &str) -> Option<RouterId> {
        self.routers.binary_search_by(|router| router.name.as_str().cmp(name)).ok().map(RouterId)
    }

    pub fn iter(&self) -> impl Iterator<Item = (RouterId, &Router)> {
        self.routers.iter().enumerate().map(|(index, router)| (RouterId(index), router))
    }

    /// Puts the routers back in the order of their names, once one was added or renamed.
    pub fn sort(&mut self) {
        let mut routers: Vec<_> = std::mem::take(&mut self.routers).into_iter().enumerate().collect();
        routers.sort_by(|(_, one), (_, other)| one.name.cmp(&other.name));
        let mut places = vec![0; routers.len()];
        routers.iter().enumerate().for_each(|(new, (old, _))| places[*old] = new);
        self.routers = routers.into_iter().map(|(_, router)| router).collect();
        for adjacency in self.routers.iter_mut().flat_map(|router| &mut router.adjacencies) {
            adjacency.neighbor = RouterId(places[adjacency.neighbor.0]);
        }
    }
}

impl std::ops::Index<RouterId> for LinkState {
    type Output = Router;

    fn index(&self, id: RouterId) -> &Router {
        &self.routers[id.0]
    }
}

/// One graph of the IGP. Shortest paths never cross from one to another. In OSPF, level 1 is any area beside a backbone.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Topology {
    pub level: Level,
    /// RFC 5120's multi-topology ID.
    pub id: u16,
}

impl Topology {
    pub const STANDARD: u16 = 0;
    pub const IPV6: u16 = 2;
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Router {
    pub name: String,
    /// Those that both ends report. A LAN is one adjacency to each other router on it.
    pub adjacencies: Vec<Adjacency>,
    pub prefixes: Vec<Reach>,
    /// Its own.
    pub locators: Vec<Locator>,
    /// Those that it leaks, or that belong to another algorithm. They hold SIDs that the edge must protect.
    pub other_locators: Vec<Ipv6Net>,
    /// All but End.X, which belongs to an adjacency.
    pub sids: Vec<Sid>,
    pub srgb: Vec<LabelRange>,
    /// The SRGB indexes of its monitors.
    pub microtap_indexes: Vec<u32>,
    /// Where it takes no transit traffic.
    pub overloaded: BTreeSet<Topology>,
    /// Where it offers a way out of the area.
    pub attached: BTreeSet<Topology>,
    pub router_id: Option<Ipv4Addr>,
    pub system_id: Option<SystemId>,
    /// The flexible algorithms that it takes part in, each with its SIDs.
    pub algorithms: BTreeMap<Algorithm, FlexSids>,
    pub definitions: Vec<Definition>,
    /// These four are only shown. No plan depends on them.
    pub source: Source,
    /// Of the SIDs that came from elsewhere than the router did.
    pub sid_sources: BTreeMap<Advertised, Source>,
    pub unused: Vec<Unused>,
    pub services: Vec<ServiceSid>,
}

impl Router {
    /// Of its locators, of its MicroTap-SIDs, and of the SIDs that it leaves unused. More are not read.
    pub const MOST_OF_A_KIND: usize = 256;

    pub fn new(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// The topology that carries one family at a level: IPv6 has its own, if the router uses it.
    pub fn topology(&self, level: Level, ipv6: bool) -> Topology {
        let own = Topology { level, id: Topology::IPV6 };
        let is_used = ipv6 && self.adjacencies.iter().any(|adjacency| adjacency.topology == own);
        if is_used { own } else { Topology { level, id: Topology::STANDARD } }
    }

    /// Its SIDs, each End.X with its adjacency.
    pub fn all_sids(&self) -> impl Iterator<Item = (&Sid, Option<&Adjacency>)> {
        let end_x =
            self.adjacencies.iter().flat_map(|adjacency| adjacency.end_x.iter().map(move |sid| (sid, Some(adjacency))));
        self.sids.iter().map(|sid| (sid, None)).chain(end_x)
    }

    /// Its own, of every algorithm.
    pub fn all_locators(&self) -> impl Iterator<Item = &Locator> {
        self.locators.iter().chain(self.algorithms.values().flat_map(|flex| &flex.locators))
    }

    /// All but End.X, of every algorithm.
    pub fn sids_by_algorithm(&self) -> impl Iterator<Item = (Algorithm, &Sid)> {
        let flex = self.algorithms.iter().flat_map(|(algorithm, flex)| flex.sids.iter().map(|sid| (*algorithm, sid)));
        self.sids.iter().map(|sid| (Algorithm::SPF, sid)).chain(flex)
    }

    /// Those of every algorithm, each with its prefix.
    pub fn prefix_sids(&self) -> impl Iterator<Item = (Algorithm, IpNet, PrefixSid)> {
        let flex = self
            .algorithms
            .iter()
            .flat_map(|(algorithm, flex)| flex.prefix_sids.iter().map(|(prefix, sid)| (*algorithm, *prefix, *sid)));
        self.prefixes.iter().filter_map(|reach| Some((Algorithm::SPF, reach.prefix, reach.sid?))).chain(flex)
    }

    /// Where our nodes' local labels come from: the usual block, unless the SRGB has taken it.
    pub fn srlb(&self) -> Option<LabelRange> {
        const SIZE: u32 = 1000;
        let srgb = self.srgb.first()?;
        let is_free =
            |first: &u32| first + SIZE <= srgb.first || (srgb.first + srgb.size..=(1 << 20) - SIZE).contains(first);
        [15000, srgb.first + srgb.size, 16].into_iter().find(is_free).map(|first| LabelRange { first, size: SIZE })
    }

    /// The Adj-SID of the link at a port, or the local MicroTap-SID of the monitor there.
    pub(crate) fn label_of_port(&self, port: Port) -> Option<u32> {
        self.srlb().map(|srlb| srlb.first + u32::from(port.0))
    }

    /// The label that an index stands for at this router.
    pub fn label(&self, mut index: u32) -> Option<u32> {
        let label = self.srgb.iter().find_map(|range| match index.checked_sub(range.size) {
            None => Some(range.first + index),
            Some(beyond) => {
                index = beyond;
                None
            }
        });
        // The lower are reserved, and the higher do not fit.
        label.filter(|label| (16..1 << 20).contains(label))
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Adjacency {
    pub topology: Topology,
    pub neighbor: RouterId,
    pub metric: u32,
    pub end_x: Vec<Sid>,
    /// Its Adj-SIDs.
    pub labels: Vec<u32>,
    /// From the network file's cabling, or from the circuit that it came up on.
    pub port: Option<Port>,
    /// The neighbour's, if its hellos were heard.
    pub mac: Option<Mac>,
    /// Its router's own number for the link (RFC 5307). Our nodes give one more than the port.
    pub link_id: Option<u32>,
    /// Its router's own on the link.
    pub address: Option<Ipv4Addr>,
    pub attributes: LinkAttributes,
    pub flex_end_x: Vec<(Algorithm, Sid)>,
}

impl Adjacency {
    pub fn new(topology: Topology, neighbor: RouterId, metric: u32) -> Self {
        let (end_x, labels, port, mac, link_id, address, attributes, flex_end_x) = Default::default();
        Self { topology, neighbor, metric, end_x, labels, port, mac, link_id, address, attributes, flex_end_x }
    }
}

/// A prefix that a router offers.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reach {
    pub topology: Topology,
    pub prefix: IpNet,
    pub metric: u32,
    /// It was leaked down from level 2.
    pub down: bool,
    /// Its metric is not comparable with those of links.
    pub external_metric: bool,
    pub route_type: RouteType,
    /// For OSPF's external route from another area: the cost from this border router to the one that has it.
    pub boundary_metric: Option<u32>,
    pub sid: Option<PrefixSid>,
    pub sid_role: SidRole,
}

/// What a Prefix-SID's N and R flags say (RFC 8667 section 2.1.1.2).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum SidRole {
    /// It stands for the router that offers it.
    #[default]
    Node,
    /// It may be an anycast one.
    Prefix,
    /// It is another router's.
    Readvertised { is_node: bool },
}

/// RFC 2328 section 11: in OSPF, any route of an earlier type beats any of a later one.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum RouteType {
    #[default]
    IntraArea,
    InterArea,
    External,
}

impl Reach {
    pub fn new(topology: Topology, prefix: IpNet, metric: u32) -> Self {
        let (prefix, route_type) = (prefix.trunc(), RouteType::IntraArea);
        Self {
            topology,
            prefix,
            metric,
            down: false,
            external_metric: false,
            route_type,
            boundary_metric: None,
            sid: None,
            sid_role: SidRole::Node,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PrefixSid {
    pub index: u32,
    pub last_hop: LastHop,
    /// MicroTap's T flag.
    pub can_tap: bool,
}

/// What the router before a Prefix-SID's owner does with the label.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LastHop {
    Pop,
    Keep,
    ExplicitNull,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Locator {
    pub prefix: Ipv6Net,
    /// MicroTap's T flag.
    pub can_tap: bool,
}
