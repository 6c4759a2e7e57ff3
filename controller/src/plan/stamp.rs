//! What a switch needs to send and to reflect STAMP test packets. But for its clock, none of it is in a table.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use segscope_model::TestRoute;
use segscope_model::measuring::{Encapsulation, Measurement, Order};
use segscope_model::network::{DataPlane, LocalId, Peer, Port, Purpose};
use segscope_p4runtime::Value;
use segscope_p4src::Feature;
use segscope_telemetry::stamp::Route;
use segscope_wire::TimeFormat;
use segscope_wire::envelope::Envelope;
use segscope_wire::ethernet::Mac;

use super::Planner;

/// One segment list of one of the file's measurements.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct PlannedSession {
    pub(crate) measurement: Measurement,
    pub(crate) list: usize,
    /// Or why its packets cannot be sent just now.
    pub(crate) route: Result<TestRoute, String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Stamping {
    pub(crate) format: TimeFormat,
    pub(crate) mac: Mac,
    /// The file names a key.
    pub(crate) needs_key: bool,
    pub(crate) is_stateless: bool,
    pub(crate) has_transmit_times: bool,
    /// The SRH entries and the labels that it reads, and so can send a stamped packet with.
    pub(crate) most_segments: usize,
    pub(crate) most_labels: usize,
    pub(crate) own_addresses: Vec<IpAddr>,
    /// Those of every node. Their Return Paths are obeyed, as are those of the file's prefixes.
    pub(crate) node_addresses: BTreeSet<IpAddr>,
    pub(crate) return_path_from: Vec<IpNet>,
    /// The ports that lead to other routers, and their Ethernet addresses.
    pub(crate) links: BTreeMap<Port, Mac>,
    /// Every ID that has counters, and the name of its service, if it is one's.
    pub(crate) counted: BTreeMap<LocalId, Option<String>>,
    /// Those that lead into a service at any node.
    pub(crate) service_labels: BTreeSet<u32>,
    pub(crate) sid_blocks: Vec<IpNet>,
    /// The way back in a service: by its ID, the request's source, and whether that came in insert mode.
    pub(crate) replies: BTreeMap<(LocalId, IpAddr, bool), Envelope>,
    pub(crate) sessions: Vec<PlannedSession>,
}

impl Stamping {
    /// A node's address is believed only on a link. Since a host further away can forge it, see [`Self::may_take`].
    pub(crate) fn may_steer(&self, source: IpAddr, port: Port) -> bool {
        (self.node_addresses.contains(&source) && self.links.contains_key(&port)) || self.is_allowed(source)
    }

    /// A node's Return Path may only lead back to that node, and into no service.
    pub(crate) fn may_take(&self, route: &Route, source: IpAddr) -> bool {
        let enters_a_service = route.labels.iter().any(|label| self.service_labels.contains(label));
        self.is_allowed(source) || (route.destination.ip() == source && !enters_a_service)
    }

    fn is_allowed(&self, source: IpAddr) -> bool {
        self.return_path_from.iter().any(|prefix| prefix.contains(&source))
    }

    /// The service in which a packet with this ID came.
    pub(crate) fn service(&self, id: Option<LocalId>) -> Option<&str> {
        self.counted.get(&id?)?.as_deref()
    }
}

fn service_name(purpose: &Purpose) -> Option<String> {
    if let Purpose::Service(name) = purpose { Some(name.clone()) } else { None }
}

impl Planner<'_> {
    /// Where T2 goes, and in which format. `otherwise` is the offset of a node without `tsf`.
    pub(super) fn tsf_params(&self, otherwise: u8) -> [(&'static str, Value); 2] {
        [
            ("offset", self.node.tsf.map_or(otherwise, |tsf| tsf.offset).into()),
            ("ntp", (self.node.time_format() == TimeFormat::Ntp).into()),
        ]
    }

    pub(super) fn stamp(&mut self) {
        if !self.profile.has_stamps() {
            return;
        }
        let (domain, network, format) = (self.domain, self.domain.network(), self.node.time_format());
        self.plan.clocks.push(("rx", format));
        let routers = domain.link_state().routers.iter().map(|router| &router.name);
        let link_local = network.nodes.values().map(|node| IpAddr::from(node.mac.link_local()));
        let links = self.node.ports.iter().filter(|(_, used)| matches!(used.peer, Peer::Node { .. }));
        let own = network.measurements.iter().filter(|measurement| measurement.measuring.from == self.name);
        let sessions = own.flat_map(|measurement| {
            let routes = domain.test_routes(&measurement.measuring, self.target).into_iter().enumerate();
            routes.map(|(list, route)| PlannedSession { measurement: measurement.clone(), list, route })
        });
        let counted = self
            .node
            .assigned
            .iter()
            .filter(|it| self.has(Feature::Services) && !matches!(it.purpose, Purpose::Binding(_)));
        self.plan.stamping = Some(Stamping {
            format,
            mac: self.node.mac,
            needs_key: network.stamp.key.is_some(),
            is_stateless: network.stamp.is_stateless,
            has_transmit_times: self.profile.has_transmit_times(self.target),
            most_segments: if self.has(Feature::Srv6) { self.profile.max_segments.into() } else { 0 },
            most_labels: if self.has(Feature::Mna) { self.profile.max_labels.into() } else { 0 },
            own_addresses: domain.addresses_of(self.name),
            node_addresses: routers.flat_map(|name| domain.addresses_of(name)).chain(link_local).collect(),
            return_path_from: network.stamp.return_path_from.clone(),
            links: links.filter_map(|(port, _)| Some((*port, self.mac_behind(*port)?))).collect(),
            counted: counted.map(|it| (it.id, service_name(&it.purpose))).collect(),
            service_labels: domain.service_labels(),
            sid_blocks: domain.sid_blocks().iter().map(|block| IpNet::V6(*block)).collect(),
            replies: self.replies(),
            sessions: sessions.collect(),
        });
    }

    /// A reply travels as a request of this node's own would.
    fn replies(&self) -> BTreeMap<(LocalId, IpAddr, bool), Envelope> {
        let (mut replies, network) = (BTreeMap::new(), self.domain.network());
        for assigned in &self.node.assigned {
            let Purpose::Service(name) = &assigned.purpose else { continue };
            let encapsulations: &[_] = match assigned.dataplane {
                DataPlane::Mpls => &[Encapsulation::Mpls],
                _ => &[Encapsulation::Encaps, Encapsulation::Insert],
            };
            for (far, encapsulation) in
                network.services[name].nodes.iter().flat_map(|far| encapsulations.iter().map(move |it| (far, *it)))
            {
                let mut order = Order::default();
                (order.from, order.to, order.service) = (Some(self.name.into()), Some(far.clone()), Some(name.clone()));
                order.encapsulation = Some(encapsulation);
                let routes = order.resolve(network).map(|measuring| self.domain.test_routes(&measuring, self.target));
                let Some(Ok(route)) = routes.ok().and_then(|mut routes| routes.pop()) else { continue };
                let sources = network.gateways_of(name, far).chain(self.domain.addresses_of(far));
                replies.extend(sources.map(|source| {
                    ((assigned.id, source, encapsulation == Encapsulation::Insert), route.envelope.clone())
                }));
            }
        }
        replies
    }
}
