//! The SIDs that BGP's Prefix-SID attribute brings. They give no topology, so they are added to one.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use itertools::Itertools;
use segscope_model::link_state::{
    Advertised, LastHop, LinkState, PrefixSid, Protocol, Reach, Router, ServiceSid, Source, Topology,
};
use segscope_p4src::CodePoints;
use segscope_wire::bgp::{Attributes, Nlri, PrefixSidAttribute};
use segscope_wire::isis::Level;

use super::rib::{Rib, merged};
use crate::router::{add_microtap_index, from_wire};

#[derive(Debug, Clone, PartialEq, Eq)]
struct Labelled {
    prefix: IpNet,
    last_hop: LastHop,
    attributes: Arc<Attributes>,
    source: Source,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct PrefixSids {
    labelled: Vec<Labelled>,
    /// Each with its next hop.
    services: Vec<(IpAddr, ServiceSid, Source)>,
}

impl PrefixSids {
    /// Each peer has its name.
    pub fn of(ribs: &[(&str, &Rib)], code_points: &CodePoints) -> Self {
        let (mut all, mut places) = (Self::default(), BTreeMap::new());
        for (nlri, (peer, route)) in merged(ribs) {
            let (Some(attribute), next_hop) = (&route.attributes.prefix_sid, route.attributes.next_hop) else {
                continue;
            };
            let source = Source::new(Protocol::Bgp, Some(peer));
            let (distinguisher, prefix) = match nlri {
                Nlri::Vpn(distinguisher, prefix) => (Some(*distinguisher), *prefix),
                Nlri::Unicast(prefix) | Nlri::Labelled(prefix) => (None, *prefix),
                _ => continue,
            };
            // RFC 8669 section 3.1: without a label index, the rest says nothing.
            if matches!(nlri, Nlri::Labelled(_)) && attribute.label_index.is_some() {
                // Only the owner's own label says what it wants of the last hop. It takes its SID's label in any case.
                let last_hop = match (next_hop == Some(prefix.addr()), route.label_field >> 4) {
                    (_, 3) => LastHop::Pop,
                    (true, 0 | 2) => LastHop::ExplicitNull,
                    _ => LastHop::Keep,
                };
                all.labelled.push(Labelled { prefix, last_hop, attributes: route.attributes.clone(), source });
            } else if let Some((service, next_hop)) = attribute.service.zip(next_hop) {
                let sid = from_wire(service.of_route(route.label_field), code_points);
                let place = *places.entry((peer, route.update, sid.address, distinguisher)).or_insert_with(|| {
                    let route_distinguisher = distinguisher.map(|it| it.to_string());
                    all.services.push((
                        next_hop,
                        ServiceSid { sid, route_distinguisher, prefixes: Vec::new() },
                        source,
                    ));
                    all.services.len() - 1
                });
                all.services[place].1.prefixes.push(prefix);
            }
        }
        all
    }

    pub fn is_empty(&self) -> bool {
        self.labelled.is_empty() && self.services.is_empty()
    }

    /// Each goes to the router that has its prefix or its next hop. For any other, a router without links is added.
    pub fn add_to(&self, link_state: &mut LinkState) {
        if self.is_empty() {
            return;
        }
        let before = &*link_state;
        let own = before.iter().flat_map(|(id, _)| before.own_prefixes(id).map(move |it| (it.prefix, id.0)));
        let (mut owners, known): (BTreeMap<IpNet, usize>, _) = (own.collect(), link_state.routers.len());
        let mut owner_of = |routers: &mut Vec<Router>, prefix: IpNet, source: &Source| {
            *owners.entry(prefix).or_insert_with(|| {
                let name = if prefix.prefix_len() == prefix.max_prefix_len() {
                    prefix.addr().to_string()
                } else {
                    prefix.to_string()
                };
                routers[..known].binary_search_by(|router| router.name.cmp(&name)).unwrap_or_else(|_| {
                    let router = routers.push_mut(Router::new(name));
                    router.prefixes.push(Reach::new(Topology { level: Level::L2, id: Topology::STANDARD }, prefix, 0));
                    router.source = source.clone();
                    routers.len() - 1
                })
            })
        };
        let mut places = BTreeMap::new();
        for labelled in &self.labelled {
            let owner = owner_of(&mut link_state.routers, labelled.prefix, &labelled.source);
            let router = &mut link_state.routers[owner];
            let places = places
                .entry(owner)
                .or_insert_with(|| router.prefixes.iter().map(|reach| reach.prefix).zip(0..).into_group_map());
            labelled.add_to(router, places.get(&labelled.prefix).map_or(&[], Vec::as_slice));
        }
        for (next_hop, service, source) in &self.services {
            let owner = owner_of(&mut link_state.routers, (*next_hop).into(), source);
            let router = &mut link_state.routers[owner];
            router.sid_sources.entry(Advertised::Address(service.sid.address)).or_insert_with(|| source.clone());
            router.services.push(service.clone());
        }
        if link_state.routers.len() > known {
            link_state.sort();
        }
    }
}

impl Labelled {
    /// What an IGP says stands. What only the network file says gives way. The router has the prefix at `places`.
    fn add_to(&self, router: &mut Router, places: &[usize]) {
        const A_FEW: usize = 16;
        let Some(PrefixSidAttribute { label_index: Some(index), srgb, microtap_indexes, .. }) =
            &self.attributes.prefix_sid
        else {
            return;
        };
        let is_flooded = matches!(router.source.protocol, Protocol::Isis | Protocol::OspfV2 | Protocol::OspfV3);
        let of_igp = places.iter().find_map(|place| router.prefixes[*place].sid).filter(|_| is_flooded);
        let sid = PrefixSid {
            index: *index,
            last_hop: self.last_hop,
            can_tap: srgb.as_ref().is_some_and(|srgb| srgb.can_tap),
        };
        let mut added = Vec::new();
        match of_igp {
            Some(known) if known.index == sid.index => {}
            Some(known) => {
                let why = format!("the IGP gives {} the index {}", self.prefix, known.index);
                router.leave_unused(Advertised::Index(*index), "Prefix-SID", why);
                router.sid_sources.insert(Advertised::Index(*index), self.source.clone());
                return;
            }
            None => {
                places.iter().for_each(|place| router.prefixes[*place].sid = Some(sid));
                added.push(*index);
            }
        }
        if let Some(srgb) = srgb.as_ref().filter(|_| router.srgb.is_empty() || !is_flooded) {
            router.srgb = srgb.ranges.iter().take(A_FEW).copied().collect();
        }
        // Those of a router that nothing leads to are only shown, and one update could give them to hundreds.
        let most = if router.adjacencies.is_empty() { A_FEW } else { Router::MOST_OF_A_KIND };
        added.extend(microtap_indexes.iter().take(most).filter(|index| add_microtap_index(router, **index)));
        router.sid_sources.extend(added.into_iter().map(|index| (Advertised::Index(index), self.source.clone())));
    }
}
