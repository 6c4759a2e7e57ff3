//! The labels of Prefix-SIDs (RFC 8660).

use std::collections::{BTreeMap, BTreeSet};

use ipnet::IpNet;
use segscope_wire::sr::Algorithm;

use crate::Route;
use crate::link_state::{Adjacency, LastHop, LinkState, PrefixSid, RouterId, SidRole, Topology};

pub(crate) const IPV4_EXPLICIT_NULL: u32 = 0;
pub(crate) const IPV6_EXPLICIT_NULL: u32 = 2;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LabelRoute<'a> {
    pub label: u32,
    pub prefix: IpNet,
    pub next_hops: Vec<(&'a Adjacency, Outgoing)>,
    pub algorithm: Algorithm,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outgoing {
    Pop,
    Swap(u32),
}

/// What each neighbour asks for its prefixes.
type LastHops = BTreeMap<(RouterId, Topology, IpNet), LastHop>;

impl LinkState {
    /// Those that it does not merely pass on from the other level. One that it may share with others comes last.
    pub(crate) fn own_prefix_sids(&self, router: RouterId) -> impl Iterator<Item = (IpNet, PrefixSid)> {
        let of_role = move |role| self.own_prefixes(router).filter(move |reach| reach.sid_role == role);
        of_role(SidRole::Node).chain(of_role(SidRole::Prefix)).filter_map(|reach| Some((reach.prefix, reach.sid?)))
    }

    /// The Prefix-SID that stands for a router.
    pub fn node_sid(&self, router: RouterId) -> Option<(IpNet, PrefixSid)> {
        self.own_prefix_sids(router).next()
    }

    /// What one router does with the labels of other routers' prefixes, in the order of the labels.
    pub fn labels(&self, root: RouterId) -> Vec<LabelRoute<'_>> {
        self.labels_of(root, &self.routes(root))
    }

    /// The same, from the router's routes.
    pub fn labels_of<'a>(&'a self, root: RouterId, routes: &[Route<'a>]) -> Vec<LabelRoute<'a>> {
        let mut last_hops = LastHops::new();
        for id in self[root].adjacencies.iter().map(|hop| hop.neighbor).collect::<BTreeSet<_>>() {
            for reach in self[id].prefixes.iter().rev() {
                last_hops.extend(reach.sid.map(|sid| ((id, reach.topology, reach.prefix), sid.last_hop)));
            }
        }
        let label_routes = routes.iter().filter(|route| route.algorithm == self.algorithm).filter_map(|route| {
            let label = self[root].label(route.sid?.index)?;
            let next_hops: Vec<_> =
                route.next_hops.iter().filter_map(|hop| Some((*hop, self.outgoing(route, hop, &last_hops)?))).collect();
            (!next_hops.is_empty()).then_some(LabelRoute {
                label,
                prefix: route.prefix,
                next_hops,
                algorithm: self.algorithm,
            })
        });
        let mut label_routes: Vec<_> = label_routes.collect();
        // Of two prefixes with one index, RFC 8660 section 2.5.1 lets IPv4, then the shorter, then the lower win.
        label_routes.sort_by_key(|r| (r.label, r.prefix.addr().is_ipv6(), r.prefix.prefix_len(), r.prefix.addr()));
        label_routes.dedup_by_key(|route| route.label);
        label_routes
    }

    /// Each next hop is judged by what it advertises itself, even if it is not the nearest owner (RFC 8665 section 5).
    fn outgoing(&self, route: &Route, hop: &Adjacency, last_hops: &LastHops) -> Option<Outgoing> {
        match last_hops.get(&(hop.neighbor, hop.topology, route.prefix)).unwrap_or(&LastHop::Keep) {
            LastHop::Pop => Some(Outgoing::Pop),
            LastHop::ExplicitNull if route.prefix.addr().is_ipv4() => Some(Outgoing::Swap(IPV4_EXPLICIT_NULL)),
            LastHop::ExplicitNull => Some(Outgoing::Swap(IPV6_EXPLICIT_NULL)),
            LastHop::Keep => self[hop.neighbor].label(route.sid?.index).map(Outgoing::Swap),
        }
    }
}
