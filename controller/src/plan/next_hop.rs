//! The table `next_hop`, and its groups.

use std::collections::{BTreeMap, BTreeSet};

use segscope_model::link_state::{Adjacency, RouterId, Topology};
use segscope_model::network::{Peer, Port};
use segscope_model::{LabelRoute, Outgoing, Route};
use segscope_p4runtime::{ActionCall, Key, Value};
use segscope_p4src::Target;
use segscope_p4src::contract::{MAX_GROUP_SIZE, NEXT_HOP_CONTROLLER, NEXT_HOP_RECIRCULATE};
use segscope_wire::ethernet::Mac;
use segscope_wire::sr::Algorithm;

use super::{Outcome, Planner, exact, free_id, mac};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct NextHop(u32);

impl NextHop {
    pub(super) const CONTROLLER: Self = Self(NEXT_HOP_CONTROLLER);
    pub(super) const RECIRCULATE: Self = Self(NEXT_HOP_RECIRCULATE);
    /// It never has an entry, so a packet sent there is dropped for want of a route.
    pub(super) const UNREACHABLE: Self = Self(3);

    /// Those of routes are hashes of their owners' names, so a change of topology leaves them alone.
    const HASHED: std::ops::RangeInclusive<u32> = 0x1000_0000..=u32::MAX;

    fn of_port(port: Port) -> Self {
        Self(0x1_0000 + u32::from(port.0))
    }
}

/// The entry that leads to whatever is cabled to a port.
pub(crate) fn next_hop_key(port: Port) -> Key {
    exact("next_hop", "next_hop", NextHop::of_port(port))
}

impl From<NextHop> for Value {
    fn from(next_hop: NextHop) -> Self {
        Self::Hex(next_hop.0.into())
    }
}

type Owners = Vec<(RouterId, Topology)>;

/// The next hop of each set of owners, by algorithm.
#[derive(Default)]
pub(super) struct NextHops(BTreeMap<Algorithm, BTreeMap<Owners, NextHop>>);

/// A group's name, which gives it its ID.
fn in_algorithm(name: String, algorithm: Algorithm) -> String {
    if algorithm == Algorithm::SPF { name } else { format!("{name} by {algorithm}") }
}

impl Planner<'_> {
    pub(super) fn fixed_next_hops(&mut self) {
        let to = |action, port: Port| ActionCall::new(action, [("port", port.0.into())]);
        self.add_group(NextHop::CONTROLLER, [to("to_controller", self.node.cpu_port(self.target))]);
        if self.has_segments() {
            let ports = self.node.recirculation_ports(self.target);
            self.add_group(NextHop::RECIRCULATE, ports.into_iter().map(|port| to("to_recirculation", port)));
        }
    }

    pub(super) fn next_hop_by_port(&mut self, port: Option<Port>) -> NextHop {
        port.map_or(NextHop::UNREACHABLE, |port| self.add_group(NextHop::of_port(port), self.member(port, None)))
    }

    /// On a LAN, one port leads to several neighbours.
    pub(super) fn next_hop_to(&mut self, adjacency: &Adjacency) -> NextHop {
        match adjacency.port {
            Some(port) if adjacency.mac.is_some_and(|mac| Some(mac) != self.mac_behind(port)) => {
                let name = format!("{} at {port}", self.domain.link_state()[adjacency.neighbor].name);
                self.add_named_group(&name, self.member(port, adjacency.mac))
            }
            port => self.next_hop_by_port(port),
        }
    }

    pub(super) fn next_hop_of(&mut self, route: &Route) -> NextHop {
        if let Some(known) = self.next_hops.0.get(&route.algorithm).and_then(|known| known.get(&route.owners)) {
            return *known;
        }
        let name = |(router, topology): &(RouterId, Topology)| {
            format!("{} {}", self.domain.link_state()[*router].name, topology.id)
        };
        let owners = route.owners.iter().map(name).collect::<Vec<_>>().join(" ");
        let members: Vec<_> = route.next_hops.iter().filter_map(|hop| self.member(hop.port?, hop.mac)).collect();
        let next_hop = self.add_named_group(&in_algorithm(owners, route.algorithm), members);
        self.next_hops.0.entry(route.algorithm).or_default().insert(route.owners.clone(), next_hop);
        next_hop
    }

    pub(super) fn next_hop_of_label(&mut self, route: &LabelRoute) -> NextHop {
        let members: Vec<_> = route.next_hops.iter().filter_map(|(hop, out)| self.label_member(hop, *out)).collect();
        self.add_named_group(&in_algorithm(format!("label {}", route.prefix), route.algorithm), members)
    }

    pub(super) fn next_hop_popping_to(&mut self, adjacency: &Adjacency) -> NextHop {
        self.add_named_group(&format!("label {:?}", adjacency.labels), self.label_member(adjacency, Outgoing::Pop))
    }

    fn label_member(&self, hop: &Adjacency, outgoing: Outgoing) -> Option<ActionCall> {
        const IMPLICIT_NULL: u32 = 3;
        let mut member = ActionCall { name: "to_label".into(), ..self.member(hop.port?, hop.mac)? };
        let label = if let Outgoing::Swap(label) = outgoing { label } else { IMPLICIT_NULL };
        member.params.push(("label".into(), label.into()));
        Some(member)
    }

    fn add_named_group(&mut self, name: &str, members: impl IntoIterator<Item = ActionCall>) -> NextHop {
        let is_taken = |id| self.plan.entries.contains_key(&exact("next_hop", "next_hop", id));
        free_id(name, NextHop::HASHED, is_taken).map_or(NextHop::UNREACHABLE, |id| self.add_group(NextHop(id), members))
    }

    /// No group is ever empty: what a switch does with one is not defined.
    fn add_group(&mut self, next_hop: NextHop, members: impl IntoIterator<Item = ActionCall>) -> NextHop {
        let most = if self.target == Target::Bmv2 { usize::MAX } else { MAX_GROUP_SIZE };
        let members: BTreeSet<_> = members.into_iter().take(most).collect();
        if members.is_empty() {
            return NextHop::UNREACHABLE;
        }
        self.plan.entries.insert(exact("next_hop", "next_hop", next_hop), Outcome::Group(members));
        next_hop
    }

    fn member(&self, port: Port, heard: Option<Mac>) -> Option<ActionCall> {
        let action = match &self.node.ports.get(&port)?.peer {
            Peer::Monitor(_) => "to_monitor",
            peer if self.is_outside(peer) => "to_outside",
            _ => "to_inside",
        };
        Some(ActionCall::new(
            action,
            [
                ("port", port.0.into()),
                ("src_mac", mac(self.node.mac)),
                ("dst_mac", mac(heard.or_else(|| self.mac_behind(port))?)),
            ],
        ))
    }

    /// What was heard on the wire counts for more than what follows from a name.
    pub(super) fn mac_behind(&self, port: Port) -> Option<Mac> {
        let network = self.domain.network();
        match &self.node.ports.get(&port)?.peer {
            Peer::Node { at, .. } => {
                let link_state = self.domain.link_state();
                let here = link_state[self.router].adjacencies.iter().filter(|adjacency| adjacency.port == Some(port));
                let neighbor = here.min_by_key(|adjacency| link_state[adjacency.neighbor].name != at.node);
                Some(neighbor.and_then(|adjacency| adjacency.mac).unwrap_or(network.nodes[&at.node].mac))
            }
            Peer::Host(name) => {
                let (host, heard) = (&network.hosts[name], self.domain.measured().host_macs.get(name));
                Some(heard.copied().filter(|_| !host.is_mac_given).unwrap_or(host.mac))
            }
            Peer::Monitor(name) => Some(network.monitors[name].mac),
            _ => None,
        }
    }
}
