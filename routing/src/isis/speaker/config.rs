//! What a speaker is told.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use segscope_model::Domain;
use segscope_model::link_state::Router;
use segscope_model::measuring::Subject;
use segscope_model::network::{Circuit, Isis, Network, Peer, Port};
use segscope_model::sid::Sid;
use segscope_p4src::Profile;
use segscope_wire::ethernet::Mac;
use segscope_wire::isis::{Area, Key, Levels, SystemId};
use segscope_wire::sr::{Algorithm, LinkAttributes};

use crate::isis::advertise::end_x_sids;
use crate::isis::fragments::LSP_SIZE;

const ETHERNET_MTU: u16 = 1500;
const LLC_HEADER: u16 = 3;
/// One more would take the link out of use, and with it our view of the network.
const HIGHEST_METRIC: u32 = 0xff_fffe;

#[derive(Debug, Clone, PartialEq)]
pub struct Config {
    pub(super) system_id: SystemId,
    pub(super) area: Area,
    pub(super) levels: Levels,
    pub(super) priority: u8,
    pub(super) overload: bool,
    pub(super) is_listener: bool,
    /// Of its LSPs, which must cross every link.
    pub(super) lsp_size: usize,
    /// For its timers and topologies.
    pub(super) common: Isis,
    pub(super) key: Option<Key>,
    pub(super) profile: Profile,
    /// What it advertises, but for its adjacencies.
    pub(super) router: Router,
    pub(super) addresses: Vec<IpAddr>,
    pub(super) circuits: BTreeMap<Port, CircuitConfig>,
}

#[derive(Debug, Clone, PartialEq)]
pub(super) struct CircuitConfig {
    pub(super) kind: Circuit,
    pub(super) mac: Mac,
    pub(super) metric: u32,
    /// Of the largest PDU that it sends.
    pub(super) pdu_size: u16,
    pub(super) ipv4: Vec<Ipv4Addr>,
    pub(super) end_x: Vec<(Algorithm, Sid)>,
    pub(super) attributes: LinkAttributes,
    /// Its delay is what STAMP finds, and it has none until then.
    pub(super) is_measured: bool,
}

impl Config {
    /// For a node of a domain that was made from the network file alone.
    pub fn of_node(domain: &Domain, name: &str, key: Option<Key>) -> Option<Self> {
        let (network, link_state) = (domain.network(), domain.link_state());
        let (node, mut router) = (network.nodes.get(name)?, link_state[link_state.find(name)?].clone());
        let adjacencies = std::mem::take(&mut router.adjacencies);
        let circuits = node.ports.iter().filter_map(|(port, used)| {
            let Peer::Node { metric, .. } = used.peer else { return None };
            let ipv4 =
                used.addresses.iter().filter_map(|net| if let IpAddr::V4(own) = net.addr() { Some(own) } else { None });
            let adjacency = adjacencies.iter().find(|adjacency| adjacency.port == Some(*port));
            let circuit = CircuitConfig {
                kind: used.circuit,
                mac: node.mac,
                metric,
                pdu_size: used.mtu.unwrap_or(ETHERNET_MTU).min(ETHERNET_MTU) - LLC_HEADER,
                ipv4: ipv4.collect(),
                end_x: adjacency.into_iter().flat_map(end_x_sids).collect(),
                attributes: adjacency.map(|adjacency| adjacency.attributes.clone()).unwrap_or_default(),
                is_measured: network.measurements.iter().any(|it| {
                    it.is_advertised
                        && matches!(&it.measuring.subject, Subject::Link(at) if (&*at.node, at.port) == (name, *port))
                }),
            };
            Some((*port, circuit))
        });
        let all_ports = network.nodes.values().flat_map(|node| node.ports.values());
        let between_nodes = all_ports.filter(|used| matches!(used.peer, Peer::Node { .. }));
        Some(Self {
            system_id: node.isis.system_id,
            area: node.isis.area.clone(),
            levels: node.isis.levels,
            priority: node.isis.priority,
            overload: node.isis.overload,
            is_listener: false,
            lsp_size: between_nodes
                .filter_map(|used| used.mtu)
                .map(|mtu| usize::from(mtu - LLC_HEADER))
                .fold(LSP_SIZE, usize::min),
            common: network.isis.clone(),
            key,
            profile: network.profile.clone(),
            addresses: node.addresses.clone(),
            circuits: circuits.collect(),
            router,
        })
    }

    /// For one that only listens, on port 0. It offers no prefix, is overloaded, and has the highest metric
    /// and the lowest priority.
    pub fn listener(network: &Network, kind: Circuit, mac: Mac, ipv4: Option<Ipv4Addr>, key: Option<Key>) -> Self {
        let (pdu_size, ipv4) = (ETHERNET_MTU - LLC_HEADER, ipv4.into_iter().collect());
        let (metric, (end_x, attributes, is_measured)) = (HIGHEST_METRIC, Default::default());
        let circuit = CircuitConfig { kind, mac, metric, pdu_size, ipv4, end_x, attributes, is_measured };
        Self {
            system_id: SystemId(mac.0),
            area: network.isis.area.clone(),
            levels: network.isis.levels,
            priority: 0,
            overload: true,
            is_listener: true,
            lsp_size: LSP_SIZE,
            common: network.isis.clone(),
            key,
            profile: network.profile.clone(),
            router: Router::new(format!("segscope-{:012x}", u64::from(mac))),
            addresses: Vec::new(),
            circuits: [(Port(0), circuit)].into(),
        }
    }

    pub(super) fn ipv6_topology(&self) -> Option<u16> {
        self.common.multi_topology.then_some(segscope_model::link_state::Topology::IPV6)
    }

    /// What is left of a PDU of this size once it is signed.
    pub(super) fn room(&self, size: usize) -> usize {
        size - self.key.as_ref().map_or(0, Key::overhead)
    }

    pub(super) fn signed(&self, mut pdu: Vec<u8>) -> Vec<u8> {
        self.key.iter().for_each(|key| key.sign(&mut pdu));
        pdu
    }
}
