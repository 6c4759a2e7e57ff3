//! The labels of Prefix-SIDs (RFC 8660).

use ipnet::IpNet;
use segscope_wire::sr::Algorithm;

use crate::Route;
use crate::link_state::{Adjacency, LastHop, LinkState, PrefixSid, RouterId};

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

impl LinkState {
    /// Those that it does not merely pass on from the other level.
    pub(crate) fn own_prefix_sids(&self, router: RouterId) -> impl Iterator<Item = (IpNet, PrefixSid)> {
        let own = self[router].prefixes.iter().filter(move |reach| self.is_own(router, reach));
        own.filter_map(|reach| Some((reach.prefix, reach.sid?)))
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
        let label_routes = routes.iter().filter(|route| route.algorithm == self.algorithm).filter_map(|route| {
            let label = self[root].label(route.sid?.index)?;
            let next_hops: Vec<_> =
                route.next_hops.iter().filter_map(|hop| Some((*hop, self.outgoing(route, hop)?))).collect();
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

    /// Each next hop is judged by itself: one may own the SID while another only leads there.
    fn outgoing(&self, route: &Route, hop: &Adjacency) -> Option<Outgoing> {
        let neighbor = &self[hop.neighbor];
        let is_owner = route.owners.contains(&(hop.neighbor, hop.topology));
        let own = neighbor
            .prefixes
            .iter()
            .find(|reach| is_owner && reach.prefix == route.prefix && reach.topology == hop.topology);
        match own.and_then(|reach| reach.sid).map_or(LastHop::Keep, |sid| sid.last_hop) {
            LastHop::Pop => Some(Outgoing::Pop),
            LastHop::ExplicitNull if route.prefix.addr().is_ipv4() => Some(Outgoing::Swap(IPV4_EXPLICIT_NULL)),
            LastHop::ExplicitNull => Some(Outgoing::Swap(IPV6_EXPLICIT_NULL)),
            LastHop::Keep => neighbor.label(route.sid?.index).map(Outgoing::Swap),
        }
    }
}
