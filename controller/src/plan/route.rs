//! The tables `route_ipv4` and `route_ipv6`.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;
use segscope_model::network::Peer;
use segscope_model::{LocalSid, Route};
use segscope_p4runtime::ActionCall;
use segscope_p4src::Feature;

use super::next_hop::NextHop;
use super::{Outcome, Planner, lpm};

/// Never forwarded, even under a default route: link-local and multicast addresses.
pub(super) const NOT_FORWARDED: [IpNet; 4] = [
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(169, 254, 0, 0)), 16),
    IpNet::new_assert(IpAddr::V4(Ipv4Addr::new(224, 0, 0, 0)), 3),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::new(0xfe80, 0, 0, 0, 0, 0, 0, 0)), 10),
    IpNet::new_assert(IpAddr::V6(Ipv6Addr::new(0xff00, 0, 0, 0, 0, 0, 0, 0)), 8),
];

pub(crate) fn is_forwarded(prefix: IpNet) -> bool {
    NOT_FORWARDED.iter().all(|scope| !scope.contains(&prefix))
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    To(NextHop),
    NoNeighbor,
    NoRoute,
}

pub(super) struct Routes(BTreeMap<IpNet, Action>);

impl Routes {
    pub(super) fn next_hop(&self, address: Ipv6Addr) -> NextHop {
        let mut covering = std::iter::successors(Some(IpNet::V6(address.into())), IpNet::supernet);
        match covering.find_map(|prefix| self.0.get(&prefix)) {
            Some(Action::To(next_hop)) => *next_hop,
            _ => NextHop::UNREACHABLE,
        }
    }

    /// The prefixes that end at this node's controller.
    pub(super) fn local(&self) -> impl Iterator<Item = IpNet> {
        self.0.iter().filter(|(_, action)| **action == Action::To(NextHop::CONTROLLER)).map(|(prefix, _)| *prefix)
    }
}

impl Planner<'_> {
    /// Those of [`Self::routes`] that OSPF needs on a LAN, where it sends to a neighbour's own address.
    pub(super) fn routes_to_link_addresses(&mut self) {
        let links = self.node.ports.values().filter(|used| matches!(used.peer, Peer::Node { .. }));
        for own in links.flat_map(|used| &used.addresses).map(IpNet::addr).filter(IpAddr::is_ipv4).map(IpNet::from) {
            let prefix = NOT_FORWARDED.into_iter().find(|scope| scope.contains(&own)).unwrap_or(own);
            self.add(
                lpm("route_ipv4", "dst", prefix),
                ActionCall::new("set_next_hop", [("next_hop", NextHop::CONTROLLER.into())]),
            );
        }
    }

    /// Of two for one prefix, the later wins.
    pub(super) fn routes(&mut self, sids: &[LocalSid], routes: &[Route]) -> Routes {
        let forwarded = routes.iter().filter(|route| is_forwarded(route.prefix)).map(|route| {
            let action = match route.next_hops[..] {
                [] if route.prefix.prefix_len() == route.prefix.max_prefix_len() => Action::To(NextHop::CONTROLLER),
                [] => Action::NoNeighbor,
                _ => Action::To(self.next_hop_of(route)),
            };
            (route.prefix, action)
        });
        let mut table: BTreeMap<_, _> = forwarded.collect();
        table.extend(NOT_FORWARDED.map(|prefix| (prefix, Action::To(NextHop::CONTROLLER))));

        // A packet is routed to a SID of this node when an earlier one, or a policy, sends it there.
        let to_self = if self.has(Feature::Srv6) { Action::To(NextHop::RECIRCULATE) } else { Action::NoRoute };
        let locators = self.domain.link_state()[self.router].all_locators().map(|locator| locator.prefix);
        let short_sids = sids.iter().filter(|sid| sid.is_short).map(|sid| sid.prefix);
        table.extend(locators.chain(short_sids).map(|prefix| (prefix.into(), to_self)));

        let ports: Vec<_> =
            self.node.ports.iter().filter(|(_, used)| !self.domain.network().is_in_service(&used.peer)).collect();
        for (port, used) in ports {
            let forwarded = |addresses: &[IpNet]| -> Vec<IpNet> {
                addresses.iter().map(|net| net.addr().into()).filter(|address| is_forwarded(*address)).collect()
            };
            table.extend(forwarded(&used.addresses).into_iter().map(|own| (own, Action::To(NextHop::CONTROLLER))));
            // Other routers advertise a link's subnet, but not their own address in it.
            if let Peer::Node { at, .. } = &used.peer {
                let far_end = self.domain.network().nodes[&at.node].ports.get(&at.port);
                for address in far_end.into_iter().flat_map(|far_end| forwarded(&far_end.addresses)) {
                    table.entry(address).or_insert_with(|| Action::To(self.next_hop_by_port(Some(*port))));
                }
            }
        }
        let name = self.name;
        for (_, host) in self.domain.network().hosts_of(None).filter(|(_, host)| host.at.node == name) {
            let action = Action::To(self.next_hop_by_port(Some(host.at.port)));
            table.extend(host.addresses.iter().map(|address| (address.addr().into(), action)));
        }

        // They are in order, so a map is made of them without a search for each.
        let entries = table.iter().map(|(prefix, action)| {
            let action = match *action {
                Action::To(NextHop::UNREACHABLE) | Action::NoRoute => ActionCall::new("no_route", []),
                Action::To(next_hop) => ActionCall::new("set_next_hop", [("next_hop", next_hop.into())]),
                Action::NoNeighbor => ActionCall::new("no_neighbor", []),
            };
            (
                lpm(if prefix.addr().is_ipv4() { "route_ipv4" } else { "route_ipv6" }, "dst", *prefix),
                Outcome::Action(action),
            )
        });
        self.plan.entries.append(&mut entries.collect());
        Routes(table)
    }
}
