//! The tables `vrf_route_ipv4`, `vrf_route_ipv6` and `counted_list`, and what local IDs do in the others.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;
use segscope_model::network::{Assigned, DataPlane, Host, LocalId, Purpose, ServiceKind};
use segscope_p4runtime::{ActionCall, Key, Match, Value};
use segscope_p4src::Feature;

use super::next_hop::NextHop;
use super::policy::{Encapsulation, FirstHops, headers};
use super::route::NOT_FORWARDED;
use super::{Planner, exact};

type Param = (&'static str, Value);

fn local_id(id: LocalId) -> Param {
    ("local_id", id.0.into())
}

fn to(next_hop: NextHop) -> ActionCall {
    ActionCall::new("set_next_hop", [("next_hop", next_hop.into())])
}

impl<'a> Planner<'a> {
    /// Those at this node, or those at the others.
    fn hosts_of(&self, service: &'a str, is_here: bool) -> impl Iterator<Item = &'a Host> + use<'a> {
        let (hosts, name) = (self.domain.network().hosts_of(Some(service)), self.name);
        hosts.map(|(_, host)| host).filter(move |host| (host.at.node == name) == is_here)
    }

    fn kind_of(&self, service: &str) -> ServiceKind {
        self.domain.network().services[service].kind
    }

    fn circuit_hop(&mut self, service: &str) -> Param {
        let port = self.domain.network().hosts_of(Some(service)).find(|(_, host)| host.at.node == self.name);
        ("next_hop", self.next_hop_by_port(port.map(|(_, host)| host.at.port)).into())
    }

    pub(super) fn assigned_sid(&mut self, assigned: &Assigned, csids: Param) -> Option<ActionCall> {
        let id = Some(local_id(assigned.id)).filter(|_| self.has(Feature::Services))?;
        Some(match &assigned.purpose {
            Purpose::Service(name) => match self.kind_of(name) {
                ServiceKind::Ipv4 => ActionCall::new("end_dt4_vrf", [id]),
                ServiceKind::Ipv6 => ActionCall::new("end_dt6_vrf", [id]),
                ServiceKind::Ethernet => ActionCall::new("end_dx2", [id, self.circuit_hop(name)]),
                _ => ActionCall::new("end_dt46_vrf", [id]),
            },
            Purpose::Binding(_) => ActionCall::new("end_b6_encaps", [csids, id]),
            _ => ActionCall::new("end_psid", [csids, id]),
        })
    }

    pub(super) fn assigned_label(&mut self, assigned: &Assigned) -> Option<ActionCall> {
        let id = Some(local_id(assigned.id)).filter(|_| self.has(Feature::Services))?;
        Some(match &assigned.purpose {
            Purpose::Service(name) if self.kind_of(name) == ServiceKind::Ethernet => {
                ActionCall::new("circuit_label", [id, self.circuit_hop(name)])
            }
            Purpose::Service(_) => ActionCall::new("vrf_label", [id]),
            Purpose::Binding(_) => ActionCall::new("binding_label", [id]),
            _ => ActionCall::new("path_label", [id]),
        })
    }

    pub(super) fn count_list(&mut self, list: Value, id: LocalId) {
        if self.has(Feature::Services) {
            self.add(exact("counted_list", "segment_list", list), ActionCall::new("count_list", [local_id(id)]));
        }
    }

    pub(super) fn services(&mut self, first_hops: &FirstHops) -> BTreeSet<Encapsulation> {
        let (mut encapsulations, domain, here) = (BTreeSet::new(), self.domain, self.name);
        let has_services = self.has(Feature::Services);
        for assigned in self.node.assigned.iter().filter(|_| has_services) {
            let Purpose::Service(name) = &assigned.purpose else { continue };
            let mut ways = BTreeMap::new();
            for far in domain.network().services[name].nodes.iter().filter(|node| *node != here) {
                let Ok(list) = domain.service_list(name, self.name, far) else { continue };
                let Some(id) = self.segment_list(&list, headers(&list, "push"), "") else { continue };
                self.count_list(id, assigned.id);
                encapsulations.insert(Encapsulation::of(&list));
                ways.insert(far.as_str(), [("segment_list", id), ("next_hop", first_hops.of(&list).into())]);
            }
            let admit = match self.kind_of(name) {
                ServiceKind::Ethernet => self.circuit(assigned, ways.into_values().next()),
                _ => self.vrf(name, assigned.id, &ways),
            };
            self.hosts_of(name, true)
                .for_each(|host| self.add(exact("ingress_port", "port", host.at.port.0), admit.clone()));
        }
        encapsulations
    }

    /// Gives what its port does.
    fn circuit(&self, assigned: &Assigned, way: Option<[Param; 2]>) -> ActionCall {
        let way = way.unwrap_or([("segment_list", Value::Hex(0)), ("next_hop", NextHop::UNREACHABLE.into())]);
        let control_word = ("control_word", (assigned.dataplane == DataPlane::Mpls).into());
        ActionCall::new(
            "from_circuit",
            [self.ecmp_salt()].into_iter().chain(way).chain(self.has(Feature::SrMpls).then_some(control_word)),
        )
    }

    /// Gives what its ports do. Of two routes for one prefix, the later wins.
    fn vrf(&mut self, name: &'a str, id: LocalId, ways: &BTreeMap<&str, [Param; 2]>) -> ActionCall {
        let (network, mut routes) = (self.domain.network(), BTreeMap::<IpNet, ActionCall>::new());
        for host in self.hosts_of(name, false) {
            let action = ways
                .get(host.at.node.as_str())
                .map_or(ActionCall::new("no_route", []), |way| ActionCall::new("to_service", *way));
            let prefixes = host.addresses.iter().flat_map(|net| [net.trunc(), net.addr().into()]);
            let gateways =
                network.nodes[&host.at.node].ports[&host.at.port].addresses.iter().map(|net| net.addr().into());
            routes.extend(prefixes.chain(gateways).map(|prefix| (prefix, action.clone())));
        }
        let subnets = self.hosts_of(name, true).flat_map(|host| &host.addresses);
        routes.extend(subnets.map(|net| (net.trunc(), ActionCall::new("no_neighbor", []))));
        for host in self.hosts_of(name, true) {
            let action = to(self.next_hop_by_port(Some(host.at.port)));
            routes.extend(host.addresses.iter().map(|net| (net.addr().into(), action.clone())));
        }
        let own = network.gateways_of(name, self.name).map(IpNet::from).chain(NOT_FORWARDED);
        routes.extend(own.map(|prefix| (prefix, to(NextHop::CONTROLLER))));
        for (prefix, action) in routes {
            let table = if prefix.addr().is_ipv4() { "vrf_route_ipv4" } else { "vrf_route_ipv6" };
            let dst =
                (prefix.prefix_len() > 0).then(|| ("dst", Match::Lpm(prefix.network().into(), prefix.prefix_len())));
            self.add(Key::new(table, [("local_id", Match::Exact(id.0.into()))].into_iter().chain(dst)), action);
        }
        ActionCall::new("from_vrf", [self.ecmp_salt(), local_id(id)])
    }
}
