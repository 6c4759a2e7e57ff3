//! From BGP-LS routes to a graph.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use segscope_model::link_state::{Advertised, LinkState, Protocol, Source, Topology};
use segscope_p4src::CodePoints;
use segscope_wire::bgp::ls::{Attribute, Descriptor, Nlri, NlriType, ProtocolId};
use segscope_wire::bgp::{self, ls};
use segscope_wire::isis::{self, Level, NodeId, SystemId};
use segscope_wire::ospf::RouteType;
use segscope_wire::sr::Srv6Sid;

use super::rib::{Rib, merged};
use crate::graph::{Claim, Graph, LinkSid, Vertex};
use crate::isis::{MAX_LINK_METRIC, READVERTISED, TOPOLOGY_ATTACHED, TOPOLOGY_OVERLOAD};
use crate::router::{Draft, Flags, MAX_PATH_METRIC, from_wire};
use crate::{ospf, printable, some_of};

pub(super) const NODE_OVERLOAD: u8 = 0x80;
pub(super) const NODE_ATTACHED: u8 = 0x40;
/// IS-IS's up/down bit, among the IGP flags of a prefix.
pub(super) const PREFIX_DOWN: u8 = 0x80;

const RANGE: u16 = 1159;

/// An IGP's instance and version. Links never lead from one to another.
type Instance = (u64, ProtocolId);

/// A system ID or a router ID, or a LAN's.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Id(Instance, Vec<u8>);

impl Id {
    fn new(nlri: &Nlri, bytes: &[u8]) -> Self {
        let protocol = if nlri.protocol == ProtocolId::ISIS_LEVEL_1 { ProtocolId::ISIS_LEVEL_2 } else { nlri.protocol };
        // Some give a router's system ID a pseudonode number of 0.
        Self(
            (nlri.identifier, protocol),
            if let [system @ .., 0] = bytes
                && bytes.len() == 7
            {
                system
            } else {
                bytes
            }
            .into(),
        )
    }
}

impl fmt::Display for Id {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self.1[..] {
            [a, b, c, d] => Ipv4Addr::new(a, b, c, d).fmt(f),
            [a, b, c, d, e, g] => SystemId([a, b, c, d, e, g]).fmt(f),
            [a, b, c, d, e, g, pseudonode] => NodeId { system: SystemId([a, b, c, d, e, g]), pseudonode }.fmt(f),
            [a, b, c, d, e, g, h, i] => {
                write!(f, "the LAN at {} of {}", Ipv4Addr::new(e, g, h, i), Ipv4Addr::new(a, b, c, d))
            }
            _ => self.1.iter().try_for_each(|byte| write!(f, "{byte:02x}")),
        }
    }
}

impl Vertex for Id {
    const ADVERTISEMENTS: &str = "routes";

    fn is_lan(&self) -> bool {
        matches!(self.1.len(), 7 | 8)
    }
}

/// One route, and where it belongs.
struct Route<'a> {
    nlri: &'a Nlri,
    attributes: &'a [Attribute],
    topology: Topology,
    protocol: Protocol,
}

/// Each peer has its name. `None` if none of them has a route of BGP-LS.
pub fn link_state(ribs: &[(&str, &Rib)], code_points: &CodePoints, warnings: &mut Vec<String>) -> Option<LinkState> {
    let routes = merged(ribs).into_iter().filter_map(|(nlri, (peer, route))| match nlri {
        bgp::Nlri::LinkState(nlri) if !nlri.local.router_id.is_empty() => {
            Some((&**nlri, peer, &route.attributes.link_state[..]))
        }
        _ => None,
    });
    let routes: Vec<_> = routes.collect();
    let in_backbone = routes.iter().filter(|(nlri, ..)| nlri.local.area.is_some_and(|area| area.is_unspecified()));
    let backbones: BTreeSet<Instance> = in_backbone.map(|(nlri, ..)| (nlri.identifier, nlri.protocol)).collect();
    let (mut graph, mut unmeasured, mut with_ipv6_topology) = (Graph::default(), BTreeSet::new(), BTreeSet::new());
    // Nodes come first, then links, prefixes and SIDs.
    for (nlri, peer, attributes) in routes {
        let of_area = || {
            ospf::level_of(
                nlri.local.area.unwrap_or(Ipv4Addr::UNSPECIFIED),
                backbones.contains(&(nlri.identifier, nlri.protocol)),
            )
        };
        let (protocol, level) = match nlri.protocol {
            ProtocolId::ISIS_LEVEL_1 => (Protocol::Isis, Level::L1),
            ProtocolId::ISIS_LEVEL_2 => (Protocol::Isis, Level::L2),
            ProtocolId::OSPFV2 => (Protocol::OspfV2, of_area()),
            ProtocolId::OSPFV3 => (Protocol::OspfV3, of_area()),
            _ => (Protocol::File, Level::L2),
        };
        let id =
            nlri.descriptors.iter().find_map(|it| if let Descriptor::Topology(id) = it { Some(*id) } else { None });
        let topology = Topology { level, id: id.unwrap_or(Topology::STANDARD) };
        let (vertex, route) = (Id::new(nlri, &nlri.local.router_id), Route { nlri, attributes, topology, protocol });
        let claims = graph.claims.entry((level, vertex.clone())).or_default();
        if let (NlriType::LINK, Some(remote)) = (nlri.kind, &nlri.remote) {
            unmeasured.extend((route.igp_metric().is_none() && !vertex.is_lan()).then(|| vertex.clone()));
            with_ipv6_topology.extend((topology.id == Topology::IPV6).then(|| vertex.clone()));
            claims.push(route.claim(remote));
        }
        if vertex.is_lan() {
            graph.lan_prefixes.entry(vertex).or_default().extend(route.reach(route.prefix_metric().unwrap_or(0)));
            continue;
        }
        let has_ipv6_topology = with_ipv6_topology.contains(&vertex);
        let draft = graph.routers.entry(vertex).or_insert_with_key(|Id(_, bytes)| {
            let mut draft = Draft::new(Source::new(protocol, Some(peer)));
            draft.router.system_id = bytes[..].try_into().ok().map(SystemId);
            draft.router.router_id = <[u8; 4]>::try_from(&bytes[..]).ok().map(Ipv4Addr::from);
            draft
        });
        match nlri.kind {
            NlriType::NODE => route.node(draft),
            NlriType::IPV4_PREFIX | NlriType::IPV6_PREFIX => route.prefix(draft, has_ipv6_topology),
            NlriType::SRV6_SID => route.sid(draft, code_points),
            _ => {}
        }
    }
    if !unmeasured.is_empty() {
        warnings.push(format!("links of {} have no IGP metric, and are not used", some_of(unmeasured)));
    }
    (!graph.claims.is_empty()).then(|| graph.link_state(None, code_points, warnings).0)
}

/// The first of a route's attributes or descriptors that has a form.
macro_rules! first {
    ($all:expr, $form:pat => $value:expr) => {
        $all.iter().find_map(|it| if let $form = it { Some($value) } else { None })
    };
}

impl Route<'_> {
    fn igp_metric(&self) -> Option<u32> {
        first!(self.attributes, Attribute::IgpMetric(metric, _) => *metric)
    }

    fn prefix_metric(&self) -> Option<u32> {
        first!(self.attributes, Attribute::PrefixMetric(metric) => *metric)
    }

    fn node(&self, draft: &mut Draft) {
        let (router, level) = (&mut draft.router, self.topology.level);
        let (mut flags, mut definitions) = (BTreeMap::new(), Vec::new());
        for attribute in self.attributes {
            match attribute {
                Attribute::NodeName(name) => router.name = printable(name),
                Attribute::RouterId(IpAddr::V4(id)) => _ = router.router_id.get_or_insert(*id),
                Attribute::Srgb { ranges, .. } if router.srgb.is_empty() => router.srgb.clone_from(ranges),
                Attribute::Algorithms(algorithms) => draft.algorithms.extend(algorithms),
                Attribute::Definition(definition) => definitions.push(definition.clone()),
                Attribute::NodeFlags(bits) => {
                    _ = flags.insert(Topology::STANDARD, [NODE_OVERLOAD, NODE_ATTACHED].map(|bit| bits & bit != 0))
                }
                Attribute::Topologies(fields) => {
                    let others = fields.iter().filter(|field| *field & 0xfff != Topology::STANDARD);
                    flags.extend(
                        others.map(|it| (it & 0xfff, [TOPOLOGY_OVERLOAD, TOPOLOGY_ATTACHED].map(|bit| it & bit != 0))),
                    );
                }
                _ => {}
            }
        }
        for (id, [is_overloaded, is_attached]) in flags {
            router.overloaded.extend(is_overloaded.then_some(Topology { level, id }));
            router.attached.extend((is_attached && level == Level::L1).then_some(Topology { level, id }));
        }
        definitions.into_iter().for_each(|definition| draft.definition(definition));
    }

    fn claim(&self, remote: &ls::Node) -> Claim<Id> {
        let (nlri, far_end) = (self.nlri, Id::new(self.nlri, &remote.router_id));
        let mut claim =
            Claim::new(self.topology, far_end.clone(), self.igp_metric().filter(|metric| *metric < MAX_LINK_METRIC));
        claim.link_id = first!(nlri.descriptors, Descriptor::LinkIds(id, _) => *id)
            .or(first!(self.attributes, Attribute::LinkIds(id, _) => *id));
        claim.address = first!(nlri.descriptors, Descriptor::InterfaceAddress(IpAddr::V4(address)) => *address);
        claim.attributes = Attribute::link_attributes(self.attributes);
        // In OSPF, a LAN's SID that names no neighbour leads to the designated router.
        let designated = Some(&far_end.1[..]).filter(|id| id.len() == 8).map(|id| &id[..4]);
        let to = |named: &Option<Vec<u8>>| named.as_deref().or(designated).map(|id| Id::new(nlri, id));
        claim.sids.extend(self.attributes.iter().filter_map(|attribute| match attribute {
            Attribute::AdjSid(it) => Some((
                to(&it.lan_neighbor),
                LinkSid::Adjacency { sid: it.sid, is_backup: Flags::of(self.protocol).is_backup(it.flags) },
            )),
            Attribute::EndXSid(it) => Some((to(&it.lan_neighbor), LinkSid::EndX(it.algorithm, it.sid))),
            _ => None,
        }));
        claim
    }

    fn reach(&self, metric: u32) -> Option<segscope_model::link_state::Reach> {
        let prefix = first!(self.nlri.descriptors, Descriptor::Prefix(prefix) => *prefix)?;
        let route_type =
            first!(self.nlri.descriptors, Descriptor::OspfRouteType(code) => RouteType::from_code(*code)).flatten();
        let mut reach = ospf::reach(self.topology, prefix, route_type.unwrap_or(RouteType::IntraArea), metric);
        reach.down = first!(self.attributes, Attribute::IgpFlags(flags) => flags & PREFIX_DOWN != 0).unwrap_or(false);
        let is_unicast =
            self.topology.id == Topology::STANDARD || (self.topology.id == Topology::IPV6 && prefix.addr().is_ipv6());
        is_unicast.then_some(reach)
    }

    fn prefix(&self, draft: &mut Draft, has_ipv6_topology: bool) {
        let (is_isis, mut is_locator) = (self.protocol == Protocol::Isis, false);
        for attribute in self.attributes {
            let Attribute::Locator { flags, algorithm, metric } = *attribute else { continue };
            let Some(mut reach) = self.reach(metric) else { continue };
            // FRR puts its locators in topology 0 even when IPv6 has topology 2.
            reach.topology.id = if has_ipv6_topology { Topology::IPV6 } else { reach.topology.id };
            reach.down |= is_isis && flags & isis::Locator::DOWN != 0;
            let more = first!(self.attributes, Attribute::PrefixFlags(flags) => flags.first().copied()).flatten();
            let is_leaked = is_isis && more.is_some_and(|flags| flags & READVERTISED != 0);
            draft.locator(reach, algorithm, is_isis && flags & isis::Locator::TAP != 0, is_leaked);
            is_locator = true;
        }
        // A locator, or a mapping server's range, is a plain prefix too only if it has a plain metric (RFC 9514 section 5.1,
        // RFC 9085 section 2.3.5). Any other may have lost that TLV in GoBGP.
        let is_range = self.attributes.iter().any(|attribute| matches!(attribute, Attribute::Other(RANGE, _)));
        let metric = self
            .prefix_metric()
            .or((!is_locator && !is_range).then_some(0))
            .filter(|metric| *metric <= MAX_PATH_METRIC);
        let (mut sids, mut microtap_sids) = (Vec::new(), Vec::new());
        for attribute in self.attributes {
            match attribute {
                Attribute::PrefixSid(sid) => sids.push(*sid),
                Attribute::MicroTapSid(sid) => microtap_sids.push(*sid),
                _ => {}
            }
        }
        metric
            .and_then(|metric| self.reach(metric))
            .into_iter()
            .for_each(|reach| draft.prefix(reach, &sids, &microtap_sids));
    }

    fn sid(&self, draft: &mut Draft, code_points: &CodePoints) {
        let Some(address) = first!(self.nlri.descriptors, Descriptor::Sid(address) => *address) else { return };
        let structure = first!(self.attributes, Attribute::Structure(structure) => *structure);
        match first!(self.attributes, Attribute::Behavior { behavior, .. } => *behavior) {
            Some(behavior) => draft.sid(from_wire(Srv6Sid { address, behavior, structure }, code_points), None),
            None => {
                draft.router.leave_unused(Advertised::Address(address), "SRv6 SID", "it came without its behaviour")
            }
        }
    }
}
