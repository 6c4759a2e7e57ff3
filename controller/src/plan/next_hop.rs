//! The table `next_hop`, and its groups.

use std::collections::{BTreeMap, BTreeSet};

use segscope_model::Route;
use segscope_model::link_state::{RouterId, Topology};
use segscope_model::network::{Peer, Port};
use segscope_p4runtime::{ActionCall, Value};
use segscope_p4src::contract::{MAX_GROUP_SIZE, NEXT_HOP_CONTROLLER, NEXT_HOP_RECIRCULATE};
use segscope_p4src::{Feature, Target};
use segscope_wire::ethernet::Mac;

use super::{Outcome, Planner, exact, free_id, mac};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct NextHop(u32);

impl NextHop {
    pub(super) const CONTROLLER: Self = Self(NEXT_HOP_CONTROLLER);
    pub(super) const RECIRCULATE: Self = Self(NEXT_HOP_RECIRCULATE);
    /// It never has an entry, so a packet sent there is dropped for want of a route.
    pub(super) const UNREACHABLE: Self = Self(3);

    /// The next hop of one port is this plus the port's number.
    const FIRST_PORT: u32 = 0x1_0000;
    /// Those of routes are hashes of their owners' names, so a change of topology leaves them alone.
    const HASHED: std::ops::RangeInclusive<u32> = 0x1000_0000..=u32::MAX;
}

impl From<NextHop> for Value {
    fn from(next_hop: NextHop) -> Self {
        Self::Hex(next_hop.0.into())
    }
}

/// The next hop of each set of owners.
#[derive(Default)]
pub(super) struct NextHops(BTreeMap<Vec<(RouterId, Topology)>, NextHop>);

impl Planner<'_> {
    pub(super) fn fixed_next_hops(&mut self) {
        let to = |action, port: Port| ActionCall::new(action, [("port", port.0.into())]);
        self.add_group(NextHop::CONTROLLER, [to("to_controller", self.node.cpu_port(self.target))]);
        if self.has(Feature::Srv6) {
            let ports = self.node.recirculation_ports(self.target);
            self.add_group(NextHop::RECIRCULATE, ports.into_iter().map(|port| to("to_recirculation", port)));
        }
    }

    pub(super) fn next_hop_by_port(&mut self, port: Option<Port>) -> NextHop {
        port.map_or(NextHop::UNREACHABLE, |port| {
            self.add_group(NextHop(NextHop::FIRST_PORT + u32::from(port.0)), self.member(port))
        })
    }

    pub(super) fn next_hop_of(&mut self, route: &Route) -> NextHop {
        if let Some(known) = self.next_hops.0.get(&route.owners) {
            return *known;
        }
        let name = |(router, topology): &(RouterId, Topology)| {
            format!("{} {}", self.domain.link_state()[*router].name, topology.id)
        };
        let owners = route.owners.iter().map(name).collect::<Vec<_>>().join(" ");
        let id =
            free_id(&owners, NextHop::HASHED, |id| self.plan.entries.contains_key(&exact("next_hop", "next_hop", id)));
        let members: Vec<_> = route.next_hops.iter().filter_map(|hop| self.member(hop.port?)).collect();
        let next_hop = id.map_or(NextHop::UNREACHABLE, |id| self.add_group(NextHop(id), members));
        self.next_hops.0.insert(route.owners.clone(), next_hop);
        next_hop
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

    fn member(&self, port: Port) -> Option<ActionCall> {
        let action = match &self.node.ports.get(&port)?.peer {
            Peer::Monitor(_) => "to_monitor",
            peer if self.is_outside(peer) => "to_outside",
            _ => "to_inside",
        };
        Some(ActionCall::new(
            action,
            [("port", port.0.into()), ("src_mac", mac(self.node.mac)), ("dst_mac", mac(self.mac_behind(port)?))],
        ))
    }

    pub(super) fn mac_behind(&self, port: Port) -> Option<Mac> {
        let network = self.domain.network();
        match &self.node.ports.get(&port)?.peer {
            Peer::Node { at, .. } => Some(network.nodes[&at.node].mac),
            Peer::Host(name) => Some(network.hosts[name].mac),
            Peer::Monitor(name) => Some(network.monitors[name].mac),
            _ => None,
        }
    }
}
