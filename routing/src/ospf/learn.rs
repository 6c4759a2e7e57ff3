//! From LSAs to a graph.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::Ipv4Addr;

use ipnet::IpNet;
use segscope_model::link_state::{Protocol, Reach, RouteType, SidRole, Source, Topology};
use segscope_p4src::CodePoints;
use segscope_wire::isis::Level;
use segscope_wire::ospf::{self, Capabilities, FarEnd, Link, Lsa, LsaKey, Prefix, Statement, Version};

use crate::graph::{Claim, Graph, LinkSid, Vertex};
use crate::printable;
use crate::router::{Draft, Flags, advertised, from_wire};

/// Each border router has a copy of each, so a few LSAs could make very many.
const MOST_FAR_EXTERNALS: usize = 1_000_000;
/// Of one prefix, which has one for each algorithm.
const MOST_SIDS: usize = 8;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Id(pub(super) FarEnd);

impl Id {
    pub(super) fn of_router(router: Ipv4Addr) -> Self {
        Self(FarEnd::Router(router))
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.0 {
            FarEnd::Router(router) => router.fmt(f),
            FarEnd::Lan(address, None) => write!(f, "the LAN at {address}"),
            FarEnd::Lan(interface, Some(router)) => {
                write!(f, "the LAN at interface {} of {router}", interface.to_bits())
            }
        }
    }
}

impl Vertex for Id {
    const ADVERTISEMENTS: &str = "LSAs";

    fn is_lan(&self) -> bool {
        matches!(self.0, FarEnd::Lan(..))
    }
}

/// An area by itself stands where IS-IS has level 2, whatever its number.
pub(crate) fn level_of(area: Ipv4Addr, has_backbone: bool) -> Level {
    if has_backbone && !area.is_unspecified() { Level::L1 } else { Level::L2 }
}

pub(crate) fn reach(topology: Topology, prefix: IpNet, route_type: ospf::RouteType, metric: u32) -> Reach {
    let mut reach = Reach::new(topology, prefix, metric);
    reach.external_metric = route_type == ospf::RouteType::External2;
    reach.route_type = match route_type {
        ospf::RouteType::IntraArea => RouteType::IntraArea,
        ospf::RouteType::InterArea => RouteType::InterArea,
        ospf::RouteType::External1 | ospf::RouteType::External2 => RouteType::External,
    };
    reach
}

/// What is in the LSAs of one router, in one area.
#[derive(Default)]
struct Said {
    /// `None` without a router LSA, and then the rest does not count.
    is_transit: Option<bool>,
    links: Vec<Link>,
    link_sids: Vec<Link>,
    prefixes: Vec<Prefix>,
    prefix_sids: Vec<Prefix>,
    shared: BTreeSet<IpNet>,
    boundary_routers: Vec<(Ipv4Addr, u32)>,
    capabilities: Vec<Capabilities>,
    locators: Vec<ospf::Locator>,
}

/// Each LSA comes with its area, in the order of the keys.
pub(super) fn graph<'a>(
    version: Version,
    lsas: impl Iterator<Item = (Ipv4Addr, &'a Lsa)>,
    code_points: &CodePoints,
) -> Graph<Id> {
    let lsas: Vec<_> = lsas.filter(|(_, lsa)| !lsa.header.is_withdrawn()).collect();
    let has_backbone = lsas.iter().any(|(area, _)| area.is_unspecified());
    let (mut graph, mut all) = (Graph::default(), BTreeMap::<(Topology, Ipv4Addr), Said>::new());
    // The router ID of each LAN's designated router, by its address.
    let mut designated = BTreeMap::new();
    let mut externals = BTreeMap::<Ipv4Addr, Vec<Prefix>>::new();
    for (area, lsa) in lsas {
        let (topology, LsaKey { router, .. }) =
            (Topology { level: level_of(area, has_backbone), id: Topology::STANDARD }, lsa.header.key);
        let said = all.entry((topology, router)).or_default();
        for statement in lsa.statements(version, code_points.ospf_microtap_sid, &mut Vec::new()) {
            let mut of_lan = |lan, prefix: IpNet, metric| {
                graph
                    .lan_prefixes
                    .entry(Id(lan))
                    .or_default()
                    .extend(is_routed(prefix).then(|| Reach::new(topology, prefix, metric)));
            };
            match statement {
                Statement::Router { is_transit } => _ = said.is_transit.get_or_insert(is_transit),
                Statement::Link(link) => said.links.push(link),
                Statement::LinkSids(link) => said.link_sids.push(link),
                Statement::Network { lan, prefix, routers } => {
                    designated.insert(lsa.header.key.id, router);
                    prefix.into_iter().for_each(|prefix| of_lan(lan, prefix, 0));
                    let members =
                        routers.into_iter().map(|router| Claim::new(topology, Id::of_router(router), Some(0)));
                    let claims: &mut Vec<Claim<Id>> = graph.claims.entry((topology.level, Id(lan))).or_default();
                    let mut known: BTreeSet<Id> = claims.iter().map(|claim| claim.neighbor).collect();
                    claims.extend(members.filter(|member| known.insert(member.neighbor)));
                }
                Statement::Prefix(Prefix { metric: Prefix::LS_INFINITY, .. }) => {}
                Statement::Prefix(Prefix { lan: Some(lan), prefix, metric, .. }) => of_lan(lan, prefix, metric),
                Statement::Prefix(
                    it @ Prefix { route_type: ospf::RouteType::External1 | ospf::RouteType::External2, .. },
                ) => {
                    externals.entry(router).or_default().push(it);
                }
                Statement::Prefix(prefix) => said.prefixes.push(prefix),
                Statement::PrefixSids(prefix) => said.prefix_sids.push(prefix),
                Statement::SharedPrefix(prefix) => _ = said.shared.insert(prefix),
                Statement::BoundaryRouter { router, metric } if metric < Prefix::LS_INFINITY => {
                    said.boundary_routers.push((router, metric))
                }
                Statement::Capabilities(capabilities) => said.capabilities.push(capabilities),
                Statement::Locator(locator) => said.locators.push(locator),
                _ => {}
            }
        }
    }
    // A router of another area has no router LSA here, but its external routes' SIDs reach us.
    for ((_, router), said) in &all {
        let sids: BTreeMap<_, _> = said.prefix_sids.iter().rev().map(|it| (it.prefix, &it.sids)).collect();
        for external in externals.get_mut(router).into_iter().flatten().filter(|it| it.sids.is_empty()) {
            external.sids.extend(sids.get(&external.prefix).copied().into_iter().flatten().take(MOST_SIDS));
        }
    }
    let mut room = MOST_FAR_EXTERNALS;
    let protocol = if version == Version::V2 { Protocol::OspfV2 } else { Protocol::OspfV3 };
    for ((topology, router), mut said) in all.into_iter().filter(|(_, said)| said.is_transit.is_some()) {
        said.prefixes.extend(externals.get(&router).into_iter().flatten().cloned());
        let claims = said.claims(version, topology, &designated);
        graph.claims.insert((topology.level, Id::of_router(router)), claims);
        let draft =
            graph.routers.entry(Id::of_router(router)).or_insert_with(|| Draft::new(Source::new(protocol, None)));
        draft.router.router_id = Some(router);
        for (boundary, way) in &said.boundary_routers {
            for given in externals.get(boundary).into_iter().flatten().take(room) {
                room -= 1;
                lead_to(draft, topology, given, *way);
            }
        }
        said.describe(draft, topology, code_points);
    }
    graph
}

/// An external route of another area, by way of a border router. That is not its last hop, so the label stays on.
fn lead_to(draft: &mut Draft, topology: Topology, given: &Prefix, way: u32) {
    let mut reach = reach(topology, given.prefix, given.route_type, given.metric);
    reach.boundary_metric = Some(way);
    let sids: Vec<_> = given.sids.iter().take(MOST_SIDS).map(|sid| Flags::OSPF.passed_on(*sid)).collect();
    draft.prefix(reach, &sids, &[]);
}

/// Our links have link-local addresses unless they are given others.
fn is_routed(prefix: IpNet) -> bool {
    !matches!(prefix, IpNet::V4(prefix) if prefix.addr().is_link_local())
}

impl Said {
    fn claims(
        &self,
        version: Version,
        topology: Topology,
        designated: &BTreeMap<Ipv4Addr, Ipv4Addr>,
    ) -> Vec<Claim<Id>> {
        // In OSPFv3, a link may stand both in a plain LSA and in an extended one.
        let (ends, mut seen) = (|link: &Link| (link.far_end, link.near_end), BTreeSet::new());
        let with_sids =
            self.link_sids.iter().chain(&self.links).filter(|it| !it.sids.is_empty() || !it.end_x.is_empty());
        let with_sids: BTreeMap<_, _> = with_sids.rev().map(|link| (ends(link), link)).collect();
        let claim = |link: &Link| {
            let mut claim = Claim::new(topology, Id(link.far_end), Some(link.metric.into()));
            claim.address = (version == Version::V2).then_some(link.near_end);
            let designated = match link.far_end {
                FarEnd::Lan(address, router) => {
                    Some(router.or_else(|| designated.get(&address).copied()).unwrap_or(address))
                }
                FarEnd::Router(_) => None,
            };
            if let Some(it) = with_sids.get(&ends(link)) {
                let to = |named: Option<Ipv4Addr>| named.or(designated).map(Id::of_router);
                let label =
                    |it: &ospf::AdjSid| LinkSid::Adjacency { sid: it.sid, is_backup: Flags::OSPF.is_backup(it.flags) };
                claim.sids.extend(it.sids.iter().map(|it| (to(it.lan_neighbor), label(it))));
                claim.sids.extend(it.end_x.iter().map(|it| (to(it.lan_neighbor), LinkSid::EndX(it.algorithm, it.sid))));
            }
            claim
        };
        self.links.iter().filter(|link| seen.insert(ends(link))).map(claim).collect()
    }

    fn describe(self, draft: &mut Draft, topology: Topology, code_points: &CodePoints) {
        draft.router.overloaded.extend((self.is_transit == Some(false)).then_some(topology));
        // Of several instances, the lowest that has a TLV counts (RFC 8665 section 3.2).
        for capabilities in self.capabilities {
            if draft.router.srgb.is_empty() {
                draft.router.srgb = capabilities.srgb;
            }
            if draft.router.name.is_empty() {
                draft.router.name = printable(&capabilities.hostname.unwrap_or_default());
            }
        }
        let mut extended = BTreeMap::new();
        let with_sids = self.prefix_sids.iter().chain(self.prefixes.iter().filter(|it| !it.sids.is_empty()));
        with_sids.for_each(|it| _ = extended.entry(it.prefix).or_insert(it));
        let mut seen = BTreeSet::new();
        for given in
            self.prefixes.iter().filter(|it| is_routed(it.prefix) && seen.insert((it.prefix, it.route_type, it.metric)))
        {
            let with_sids = extended.get(&given.prefix).copied().unwrap_or(given);
            let mut reach = reach(topology, given.prefix, given.route_type, given.metric);
            reach.sid_role = if self.shared.contains(&given.prefix) { SidRole::Prefix } else { SidRole::Node };
            draft.prefix(reach, &with_sids.sids[..with_sids.sids.len().min(MOST_SIDS)], &with_sids.microtap_sids);
        }
        self.prefixes.iter().for_each(|it| _ = extended.remove(&it.prefix));
        for (prefix, sid) in extended.values().flat_map(|it| it.sids.iter().map(|sid| (it.prefix, sid))) {
            draft.router.leave_unused(advertised(sid.sid), "Prefix-SID", format!("its router does not offer {prefix}"));
        }
        for given in self.locators {
            // An OSPFv3 locator has no place for the T flag, so the network file says whether its node taps.
            if draft.locator(
                reach(topology, given.prefix.into(), given.route_type, given.metric),
                given.algorithm,
                false,
                false,
            ) {
                given.sids.into_iter().for_each(|sid| draft.sid(from_wire(sid, code_points), Some(given.prefix)));
            }
        }
    }
}
