//! The labels of Prefix-SIDs (RFC 8660).

use ipnet::IpNet;

use crate::Route;
use crate::link_state::{Adjacency, LastHop, LinkState, RouterId};

const IPV4_EXPLICIT_NULL: u32 = 0;
const IPV6_EXPLICIT_NULL: u32 = 2;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LabelRoute<'a> {
    pub label: u32,
    pub prefix: IpNet,
    pub next_hops: Vec<(&'a Adjacency, Outgoing)>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Outgoing {
    Pop,
    Swap(u32),
}

impl LinkState {
    /// What one router does with the labels of other routers' prefixes, in the order of the labels.
    pub fn labels(&self, root: RouterId) -> Vec<LabelRoute<'_>> {
        let routes = self.routes(root);
        let label_routes = routes.iter().filter_map(|route| {
            let label = self[root].label(route.sid?.index)?;
            let next_hops: Vec<_> =
                route.next_hops.iter().filter_map(|hop| Some((*hop, self.outgoing(route, hop)?))).collect();
            (!next_hops.is_empty()).then_some(LabelRoute { label, prefix: route.prefix, next_hops })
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
