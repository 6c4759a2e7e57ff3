//! The routes that tell a peer of a link state, and of our nodes' Prefix-SIDs.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use ipnet::IpNet;
use segscope_model::link_state::{
    Adjacency, Advertised, LastHop, PrefixSid, Protocol, Reach, RouteType, Router, RouterId, Topology,
};
use segscope_model::network::NodeKind;
use segscope_model::{Domain, stable_hash};
use segscope_p4src::{CodePoints, Feature};
use segscope_wire::bgp::ls::{self, Attribute, Descriptor, NlriType, ProtocolId};
use segscope_wire::bgp::{Attributes, Nlri, PrefixSidAttribute, Srgb};
use segscope_wire::isis::{self, Level};
use segscope_wire::sr::{Algorithm, Sid};

use super::learn::{NODE_ATTACHED, NODE_OVERLOAD, PREFIX_DOWN};
use crate::isis::{READVERTISED, TOPOLOGY_ATTACHED, TOPOLOGY_OVERLOAD};
use crate::router::{Flags, microtap_sid, to_wire};

/// Each route has its label, if its family has such, and its attributes.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Advertisement(pub(super) BTreeMap<Nlri, (u32, Attributes)>);

impl Advertisement {
    /// What came from a BGP peer is left out, or it could keep itself alive. A LAN goes as links between its routers.
    pub fn of(domain: &Domain) -> Self {
        let mut all = Self::default();
        for (id, router) in domain.link_state().iter().filter(|(_, router)| router.source.peer.is_none()) {
            let (router, node_sid) = (&without_peers_sids(router), domain.link_state().node_sid(id));
            let topologies =
                router.adjacencies.iter().map(|it| it.topology).chain(router.prefixes.iter().map(|it| it.topology));
            for level in topologies.map(|topology| topology.level).collect::<BTreeSet<_>>() {
                Exporter { domain, id, router, node_sid: node_sid.map(|(prefix, _)| prefix), level, routes: &mut all }
                    .all();
            }
            if is_ours(domain, router) {
                all.add_prefix_sid(router, node_sid.filter(|(_, sid)| !is_a_peers(router, sid.index)));
            }
        }
        all
    }

    /// The node is its own next hop, so the label is the one that it wants to get.
    fn add_prefix_sid(&mut self, router: &Router, node_sid: Option<(IpNet, PrefixSid)>) {
        const IMPLICIT_NULL: u32 = 3;
        let Some((prefix, sid)) = node_sid else {
            return;
        };
        let Some(own) = router.label(sid.index) else { return };
        let label = match sid.last_hop {
            LastHop::Pop => IMPLICIT_NULL,
            LastHop::ExplicitNull => 2 * u32::from(prefix.addr().is_ipv6()),
            LastHop::Keep => own,
        };
        let (mut attribute, mut attributes) = (PrefixSidAttribute::default(), Attributes::default());
        (attribute.label_index, attribute.microtap_indexes) = (Some(sid.index), router.microtap_indexes.clone());
        attribute.srgb = Some(Srgb { can_tap: sid.can_tap, ranges: router.srgb.clone() });
        (attributes.next_hop, attributes.prefix_sid) = (Some(prefix.addr()), Some(attribute));
        self.0.insert(Nlri::Labelled(prefix), (label, attributes));
    }
}

fn is_ours(domain: &Domain, router: &Router) -> bool {
    domain.network().nodes.get(&router.name).is_some_and(|node| node.kind == NodeKind::Switch)
}

fn is_a_peers(router: &Router, index: u32) -> bool {
    router.source_of(Advertised::Index(index)).peer.is_some()
}

fn without_peers_sids(router: &Router) -> Router {
    let mut rest = router.clone();
    rest.prefixes.iter_mut().for_each(|reach| _ = reach.sid.take_if(|sid| is_a_peers(router, sid.index)));
    rest.microtap_indexes.retain(|index| !is_a_peers(router, *index));
    rest
}

/// Of one router at one level.
struct Exporter<'a> {
    domain: &'a Domain,
    id: RouterId,
    router: &'a Router,
    /// The prefix that its MicroTap-SIDs go with.
    node_sid: Option<IpNet>,
    level: Level,
    routes: &'a mut Advertisement,
}

impl Exporter<'_> {
    fn protocol(&self) -> ProtocolId {
        match (self.router.source.protocol, self.level) {
            (Protocol::OspfV2, _) => ProtocolId::OSPFV2,
            (Protocol::OspfV3, _) => ProtocolId::OSPFV3,
            (_, Level::L1) => ProtocolId::ISIS_LEVEL_1,
            (_, Level::L2) => ProtocolId::ISIS_LEVEL_2,
        }
    }

    fn is_ospf(&self) -> bool {
        self.protocol() > ProtocolId::ISIS_LEVEL_2
    }

    fn code_points(&self) -> &CodePoints {
        &self.domain.network().profile.code_points
    }

    fn node(&self, router: &Router) -> ls::Node {
        let network = self.domain.network();
        let given = if self.is_ospf() {
            router.router_id.map(|id| id.octets().into())
        } else {
            router.system_id.map(|id| id.0.into())
        };
        let router_id = given.unwrap_or_else(|| stable_hash(&router.name).to_be_bytes()[..6].into());
        // The link state keeps only whether an area lies beside a backbone.
        let area = match self.level {
            Level::L1 => Ipv4Addr::new(0, 0, 0, 1),
            Level::L2 => network.ospf.as_ref().map_or(Ipv4Addr::UNSPECIFIED, |ospf| ospf.area),
        };
        ls::Node {
            asn: network.bgp.as_ref().map(|bgp| bgp.asn),
            area: self.is_ospf().then_some(area),
            router_id,
            ..ls::Node::default()
        }
    }

    /// What is said twice of one thing is joined.
    fn add(
        &mut self,
        kind: NlriType,
        remote: Option<ls::Node>,
        mut descriptors: Vec<Descriptor>,
        more: Vec<Attribute>,
    ) {
        descriptors.retain(|it| *it != Descriptor::Topology(Topology::STANDARD));
        descriptors.sort();
        let nlri = ls::Nlri {
            kind,
            protocol: self.protocol(),
            identifier: 0,
            local: self.node(self.router),
            remote,
            descriptors,
        };
        let known = &mut self.routes.0.entry(Nlri::LinkState(nlri.into())).or_default().1.link_state;
        let is_said = |it: &Attribute, known: &[Attribute]| {
            let is_metric = |it: &Attribute| matches!(it, Attribute::PrefixMetric(_));
            known.contains(it) || (is_metric(it) && known.iter().any(is_metric))
        };
        more.into_iter().for_each(|it| known.extend((!is_said(&it, known)).then_some(it)));
    }

    fn all(mut self) {
        let (router, level) = (self.router, self.level);
        self.add(NlriType::NODE, None, Vec::new(), self.node_attributes());
        for (link, place) in router.adjacencies.iter().zip(1..).filter(|(link, _)| link.topology.level == level) {
            self.link(link, place);
        }
        let mut prefixes: Vec<_> = router.prefixes.iter().map(|reach| (Algorithm::SPF, reach)).collect();
        prefixes.extend(
            router.algorithms.iter().flat_map(|(algorithm, flex)| flex.prefixes.iter().map(|it| (*algorithm, it))),
        );
        // Of two for one prefix, the lower metric is the one that counts.
        prefixes.sort_by_key(|(_, reach)| reach.metric);
        prefixes
            .into_iter()
            .filter(|(_, reach)| reach.topology.level == level)
            .for_each(|(algorithm, it)| self.prefix(algorithm, it));
        for (algorithm, sid) in router.sids_by_algorithm() {
            let behavior = Attribute::Behavior { behavior: to_wire(sid, self.code_points()).behavior, algorithm };
            let descriptors = vec![Descriptor::Topology(router.topology(level, true).id), Descriptor::Sid(sid.address)];
            self.add(
                NlriType::SRV6_SID,
                None,
                descriptors,
                [behavior].into_iter().chain(sid.structure.map(Attribute::Structure)).collect(),
            );
        }
    }

    fn node_attributes(&self) -> Vec<Attribute> {
        const MPLS_IPV4_AND_IPV6: u8 = 0xc0;
        const SRV6_CAPABILITIES: u16 = 1038;
        let (router, level) = (self.router, self.level);
        let flags = |id, [overload, attached]: [u16; 2]| {
            let topology = Topology { level, id };
            (u16::from(router.overloaded.contains(&topology)) * overload)
                | (u16::from(router.attached.contains(&topology)) * attached)
        };
        let (has_labels, has_sids) = (!router.srgb.is_empty(), !router.sids.is_empty());
        let ipv6 = Some(router.topology(level, true).id).filter(|id| *id != Topology::STANDARD);
        // The link state does not keep whether another maker's router has it.
        let has_o_flag = is_ours(self.domain, router) && self.domain.network().profile.has(Feature::OFlag);
        let all = [
            ipv6.map(|id| {
                Attribute::Topologies(vec![Topology::STANDARD, id | flags(id, [TOPOLOGY_OVERLOAD, TOPOLOGY_ATTACHED])])
            }),
            Some(Attribute::NodeFlags(flags(Topology::STANDARD, [NODE_OVERLOAD, NODE_ATTACHED].map(u16::from)) as u8)),
            Some(Attribute::NodeName(router.name[..router.name.floor_char_boundary(255)].into())),
            router.router_id.map(|id| Attribute::RouterId(id.into())),
            has_labels.then(|| Attribute::Srgb {
                flags: if self.is_ospf() { 0 } else { MPLS_IPV4_AND_IPV6 },
                ranges: router.srgb.clone(),
            }),
            (has_labels || has_sids).then(|| {
                Attribute::Algorithms([Algorithm::SPF].into_iter().chain(router.algorithms.keys().copied()).collect())
            }),
            has_sids.then(|| Attribute::Other(SRV6_CAPABILITIES, vec![u8::from(has_o_flag) << 6, 0, 0, 0])),
        ];
        all.into_iter().flatten().chain(router.definitions.iter().cloned().map(Attribute::Definition)).collect()
    }

    fn link(&mut self, link: &Adjacency, place: u32) {
        let (flags, lan_neighbor) = (Flags::of(self.router.source.protocol).adj_sid(self.router), None);
        let label = |label: &u32| {
            Attribute::AdjSid(ls::AdjSid { flags, weight: 0, lan_neighbor: None, sid: Sid::Label(*label) })
        };
        let end_x = link
            .end_x
            .iter()
            .map(|sid| (Algorithm::SPF, sid))
            .chain(link.flex_end_x.iter().map(|(of, sid)| (*of, sid)));
        let end_x = end_x.map(|(algorithm, sid)| {
            let sid = to_wire(sid, self.code_points());
            Attribute::EndXSid(ls::EndXSid { flags: 0, algorithm, weight: 0, lan_neighbor: lan_neighbor.clone(), sid })
        });
        let mut attributes = vec![Attribute::IgpMetric(link.metric, if self.is_ospf() { 2 } else { 3 })];
        attributes
            .extend(link.labels.iter().map(label).chain(end_x).chain(Attribute::of_link_attributes(&link.attributes)));
        // Parallel links must differ in something.
        let id = link.link_id.or(link.port.map(|port| port.link_id())).unwrap_or(place << 16);
        let mut descriptors = vec![Descriptor::Topology(link.topology.id)];
        // RFC 9552 section 5.2.2.
        match link.address.filter(|address| !address.is_link_local()) {
            Some(own) => {
                descriptors.push(Descriptor::InterfaceAddress(own.into()));
                descriptors.extend(self.far_address(link, own).map(|far| Descriptor::NeighborAddress(far.into())));
            }
            None => descriptors.push(Descriptor::LinkIds(id, 0)),
        }
        let remote = self.node(&self.domain.link_state()[link.neighbor]);
        self.add(NlriType::LINK, Some(remote), descriptors, attributes);
    }

    /// Of parallel links, the same link is that whose address has the longest prefix in common with ours.
    /// While one of them has no address, it could be that one.
    fn far_address(&self, link: &Adjacency, own: Ipv4Addr) -> Option<Ipv4Addr> {
        let all = self.domain.link_state()[link.neighbor].adjacencies.iter();
        let back = all.filter(|it| it.neighbor == self.id && it.topology == link.topology);
        let addresses = back.map(|it| it.address).collect::<Option<Vec<_>>>()?;
        addresses.into_iter().filter(|far| !far.is_link_local()).min_by_key(|far| far.to_bits() ^ own.to_bits())
    }

    fn prefix(&mut self, algorithm: Algorithm, reach: &Reach) {
        let (router, flags, mut attributes) = (self.router, Flags::of(self.router.source.protocol), Vec::new());
        let metric = reach.metric + reach.boundary_metric.filter(|_| !reach.external_metric).unwrap_or(0);
        attributes.extend((algorithm == Algorithm::SPF).then_some(Attribute::PrefixMetric(metric)));
        attributes.extend(reach.down.then_some(Attribute::IgpFlags(PREFIX_DOWN)));
        let flex = router.algorithms.iter().filter_map(|(of, flex)| Some((*of, *flex.prefix_sids.get(&reach.prefix)?)));
        let sids = reach.sid.map(|sid| (Algorithm::SPF, sid)).into_iter().chain(flex);
        attributes.extend(
            sids.map(|(algorithm, sid)| Attribute::PrefixSid(flags.prefix_sid(algorithm, sid, reach.sid_role))),
        );
        if self.node_sid == Some(reach.prefix) {
            attributes.extend(router.microtap_indexes.iter().map(|index| Attribute::MicroTapSid(microtap_sid(*index))));
        }
        let own = router.all_locators().find(|locator| reach.prefix == locator.prefix.into());
        if own.is_some() || router.other_locators.iter().any(|locator| reach.prefix == (*locator).into()) {
            let flags =
                if own.is_some_and(|locator| locator.can_tap) && !self.is_ospf() { isis::Locator::TAP } else { 0 };
            attributes.push(Attribute::Locator { flags, algorithm, metric: reach.metric });
            attributes.extend((own.is_none() && !self.is_ospf()).then(|| Attribute::PrefixFlags(vec![READVERTISED])));
        }
        let route_type = match reach.route_type {
            RouteType::InterArea => 2,
            RouteType::External => 3 + u8::from(reach.external_metric),
            _ => 1,
        };
        let mut descriptors = vec![Descriptor::Topology(reach.topology.id), Descriptor::Prefix(reach.prefix)];
        descriptors.extend(self.is_ospf().then_some(Descriptor::OspfRouteType(route_type)));
        let kind = if reach.prefix.addr().is_ipv4() { NlriType::IPV4_PREFIX } else { NlriType::IPV6_PREFIX };
        self.add(kind, None, descriptors, attributes);
    }
}
