//! The cabling, in the form that following interface IDs needs.

use std::collections::{BTreeMap, HashMap};
use std::net::{IpAddr, Ipv6Addr};

use ipnet::Ipv6Net;
use segscope_model::Domain;
use segscope_model::network::{Peer, Port};

/// A node or a host, by its place in [`Map::places`].
pub(super) type PlaceId = usize;
/// By its place in [`Map::exits`].
pub(super) type ExitId = usize;

/// One direction of a cable.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Exit {
    pub(super) from: PlaceId,
    pub(super) to: PlaceId,
    /// A host has none.
    pub(super) port: Option<Port>,
    /// `None` if it records nothing.
    pub(super) id: Option<u16>,
    /// That of the far end.
    pub(super) arrival_id: Option<u16>,
    pub(super) shift: u8,
    pub(super) delay_ns: u64,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Place {
    pub(super) name: String,
    pub(super) is_host: bool,
    pub(super) exits: Vec<ExitId>,
    pub(super) entrances: Vec<ExitId>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) struct Map {
    pub(super) places: Vec<Place>,
    pub(super) exits: Vec<Exit>,
    addresses: HashMap<Ipv6Net, PlaceId>,
}

impl Map {
    pub(super) fn new(domain: &Domain) -> Self {
        let network = domain.network();
        let names = network.nodes.keys().map(|name| (name, false)).chain(network.hosts.keys().map(|name| (name, true)));
        let place = |(name, is_host): (&String, _)| Place {
            name: name.clone(),
            is_host,
            exits: Vec::new(),
            entrances: Vec::new(),
        };
        let ids: BTreeMap<&String, PlaceId> = names.clone().map(|(name, _)| name).zip(0..).collect();
        let mut map = Self { places: names.map(place).collect(), exits: Vec::new(), addresses: HashMap::new() };
        for (name, node) in &network.nodes {
            let from = ids[name];
            for (port, used) in &node.ports {
                let (id, shift) = (used.interface_id, used.time_shift);
                let exit = Exit { from, to: from, port: Some(*port), id, arrival_id: None, shift, delay_ns: 0 };
                match &used.peer {
                    Peer::Node { at, delay, .. } => {
                        let arrival_id = network.nodes[&at.node].ports[&at.port].interface_id;
                        map.add(Exit { to: ids[&at.node], arrival_id, delay_ns: delay.as_nanos() as u64, ..exit });
                    }
                    // Its addresses may be another host's, and no probe is in a service.
                    peer if network.is_in_service(peer) => continue,
                    Peer::Host(host) => {
                        map.add(Exit { from: ids[host], port: None, id: None, arrival_id: id, ..exit });
                        map.add(Exit { to: ids[host], ..exit });
                        map.name(ids[host], network.hosts[host].addresses.iter().map(|net| net.addr()));
                    }
                    _ => {}
                }
                map.name(from, used.addresses.iter().map(|net| net.addr()));
            }
            map.name(from, node.addresses.iter().copied().chain(domain.source_address_of(name).map(IpAddr::V6)));
            let flooded = domain.link_state().find(name).and_then(|id| domain.link_state()[id].locators.first());
            map.addresses.extend(node.locator.or(flooded.map(|locator| locator.prefix)).map(|locator| (locator, from)));
            let flex =
                domain.link_state().find(name).into_iter().flat_map(|id| domain.link_state()[id].algorithms.values());
            map.addresses.extend(flex.flat_map(|flex| &flex.locators).map(|locator| (locator.prefix, from)));
        }
        map
    }

    fn add(&mut self, exit: Exit) {
        self.places[exit.from].exits.push(self.exits.len());
        self.places[exit.to].entrances.push(self.exits.len());
        self.exits.push(exit);
    }

    fn name(&mut self, place: PlaceId, addresses: impl Iterator<Item = IpAddr>) {
        let ipv6 = |address| if let IpAddr::V6(address) = address { Some((address.into(), place)) } else { None };
        self.addresses.extend(addresses.filter_map(ipv6));
    }

    pub(super) fn owner(&self, address: Ipv6Addr) -> Option<PlaceId> {
        let mut covering = std::iter::successors(Some(Ipv6Net::from(address)), Ipv6Net::supernet);
        covering.find_map(|prefix| self.addresses.get(&prefix).copied())
    }
}
