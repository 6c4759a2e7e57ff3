//! What a speaker is told.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use ipnet::{IpNet, Ipv4Net};
use segscope_model::Domain;
use segscope_model::link_state::Router;
use segscope_model::network::{Circuit, Network, Ospf, Peer, Port};
use segscope_p4src::Profile;
use segscope_wire::ethernet::Mac;
use segscope_wire::ospf::{Key, NO_TRANSIT};

#[derive(Debug, Clone, PartialEq)]
pub struct Config {
    pub(super) router_id: Ipv4Addr,
    pub(super) priority: u8,
    pub(super) is_listener: bool,
    pub(super) common: Ospf,
    pub(super) key: Option<Key>,
    pub(super) profile: Profile,
    /// What it advertises, but for its adjacencies.
    pub(super) router: Router,
    pub(super) interfaces: BTreeMap<Port, InterfaceConfig>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(super) struct InterfaceConfig {
    pub(super) kind: Circuit,
    pub(super) mac: Mac,
    pub(super) address: Ipv4Net,
    pub(super) cost: u16,
    pub(super) mtu: Option<u16>,
}

impl Config {
    /// For a node of a domain that was made from the network file alone. `None` unless that has `ospf`.
    pub fn of_node(domain: &Domain, name: &str, key: Option<Key>) -> Option<Self> {
        let (network, link_state) = (domain.network(), domain.link_state());
        let (node, mut router) = (network.nodes.get(name)?, link_state[link_state.find(name)?].clone());
        router.adjacencies.clear();
        let interfaces = node.ports.iter().filter_map(|(port, used)| {
            let Peer::Node { metric, .. } = used.peer else { return None };
            let address =
                used.addresses.iter().find_map(|net| if let IpNet::V4(net) = net { Some(*net) } else { None })?;
            let cost = metric.try_into().unwrap_or(NO_TRANSIT);
            Some((*port, InterfaceConfig { kind: used.circuit, mac: node.mac, address, cost, mtu: used.mtu }))
        });
        Some(Self {
            router_id: node.router_id?,
            priority: node.ospf_priority,
            is_listener: false,
            common: network.ospf.clone()?,
            key,
            profile: network.profile.clone(),
            router,
            interfaces: interfaces.collect(),
        })
    }

    /// For one that only listens, on port 0. It offers no prefix, has the highest cost, and is never designated.
    pub fn listener(network: &Network, kind: Circuit, mac: Mac, address: Ipv4Net, mtu: u16, key: Option<Key>) -> Self {
        Self {
            router_id: address.addr(),
            priority: 0,
            is_listener: true,
            common: network.ospf.clone().unwrap_or_default(),
            key,
            profile: network.profile.clone(),
            router: Router::new(format!("segscope-{:012x}", u64::from(mac))),
            interfaces: [(Port(0), InterfaceConfig { kind, mac, address, cost: NO_TRANSIT, mtu: Some(mtu) })].into(),
        }
    }
}

impl InterfaceConfig {
    /// Of what it sends. A neighbour refuses a larger one than its own.
    pub(super) fn sent_mtu(&self) -> u16 {
        const ETHERNET_MTU: u16 = 1500;
        self.mtu.unwrap_or(ETHERNET_MTU)
    }
}
