//! Shortest paths, with every equal-cost next hop.

use std::cmp::{Ordering, Reverse};
use std::collections::{BTreeMap, BTreeSet, BinaryHeap};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use segscope_wire::isis::Level;
use segscope_wire::sr::Algorithm;

use crate::link_state::{Adjacency, LinkState, PrefixSid, Reach, RouteType, RouterId, Topology};

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Route<'a> {
    pub prefix: IpNet,
    pub metric: u64,
    /// The nearest routers that offer the prefix. Routes with the same owners have the same next hops.
    pub owners: Vec<(RouterId, Topology)>,
    /// None if the prefix is the router's own.
    pub next_hops: Vec<&'a Adjacency>,
    pub sid: Option<PrefixSid>,
    pub algorithm: Algorithm,
}

/// The way from the root to one router.
#[derive(Clone)]
struct Way {
    metric: u64,
    /// Places in the root's adjacencies.
    first_hops: BTreeSet<usize>,
}

/// RFC 5302 section 3.3: any route of an earlier kind beats any of a later one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Preference {
    Own,
    Level1,
    Level2,
    LeakedDown,
    InterArea,
    /// OSPF's type 1, whose metric is comparable with those of links.
    External,
    /// Among these the external metric counts first, and the way to the owner only breaks ties.
    ExternalLevel1(u32),
    ExternalLevel2(u32),
    ExternalLeakedDown(u32),
    AttachedDefault,
}

impl LinkState {
    /// Dijkstra's algorithm.
    fn ways(&self, root: RouterId, topology: Topology) -> Vec<Option<Way>> {
        let mut ways = vec![None; self.routers.len()];
        ways[root.0] = Some(Way { metric: 0, first_hops: BTreeSet::new() });
        let mut queue = BinaryHeap::from([Reverse((0, root))]);
        while let Some(Reverse((metric, here))) = queue.pop() {
            let Some(way) = ways[here.0].clone().filter(|way: &Way| way.metric == metric) else { continue };
            if here != root && self[here].overloaded.contains(&topology) {
                continue;
            }
            for (index, adjacency) in self[here].adjacencies.iter().enumerate() {
                if adjacency.topology != topology || adjacency.neighbor == root {
                    continue;
                }
                let metric = metric + u64::from(adjacency.metric);
                let known = ways[adjacency.neighbor.0].get_or_insert(Way { metric, first_hops: BTreeSet::new() });
                match metric.cmp(&known.metric) {
                    Ordering::Greater => continue,
                    Ordering::Less => *known = Way { metric, first_hops: BTreeSet::new() },
                    Ordering::Equal => {}
                }
                let before = known.first_hops.len();
                known.first_hops.extend(way.first_hops.iter().chain((here == root).then_some(&index)));
                // Over a link of metric 0, a router can gain a first hop after it was visited.
                if before == 0 || (adjacency.metric == 0 && known.first_hops.len() > before) {
                    queue.push(Reverse((metric, adjacency.neighbor)));
                }
            }
        }
        ways
    }

    /// One router's routing table, in the order of its prefixes.
    pub fn routes(&self, root: RouterId) -> Vec<Route<'_>> {
        let own = &self[root];
        let topologies: BTreeSet<Topology> =
            own.adjacencies.iter().map(|a| a.topology).chain(own.prefixes.iter().map(|p| p.topology)).collect();
        let in_level_2 = own.adjacencies.iter().any(|adjacency| adjacency.topology.level == Level::L2);

        let mut best: BTreeMap<IpNet, (Preference, Route)> = BTreeMap::new();
        for topology in topologies {
            for ((owner, router), way) in self.iter().zip(self.ways(root, topology)) {
                let Some(way) = way else { continue };
                // RFC 2328 section 16.2: a border router takes only the backbone's summaries.
                let is_echo =
                    |it: &Reach| in_level_2 && topology.level == Level::L1 && it.route_type == RouteType::InterArea;
                let offered = router.prefixes.iter().filter(|reach| reach.topology == topology && !is_echo(reach));
                let mut offers: Vec<_> =
                    offered.filter_map(|r| Some((self.preference(root, owner, r)?, r.clone()))).collect();
                if !in_level_2
                    && owner != root
                    && router.attached.contains(&topology)
                    && !router.overloaded.contains(&topology)
                {
                    let defaults = [IpNet::from(Ipv4Net::default()), Ipv6Net::default().into()].into_iter();
                    let carried = defaults.filter(|all| own.topology(topology.level, all.addr().is_ipv6()) == topology);
                    offers.extend(carried.map(|all| (Preference::AttachedDefault, Reach::new(topology, all, 0))));
                }
                for (preference, reach) in offers {
                    let beyond = u64::from(reach.metric) + u64::from(reach.boundary_metric.unwrap_or(0));
                    let metric = if owner == root { 0 } else { way.metric + beyond };
                    let (prefix, algorithm) = (reach.prefix, self.algorithm);
                    let empty =
                        || Route { prefix, metric, owners: Vec::new(), next_hops: Vec::new(), sid: None, algorithm };
                    let known = best.entry(reach.prefix).or_insert_with(|| (preference, empty()));
                    match (preference, metric).cmp(&(known.0, known.1.metric)) {
                        Ordering::Greater => continue,
                        Ordering::Less => *known = (preference, empty()),
                        Ordering::Equal => {}
                    }
                    known.1.add(owner, &reach, way.first_hops.iter().map(|index| &own.adjacencies[*index]));
                }
            }
        }
        best.into_values().map(|(_, route)| route).collect()
    }

    /// Every link that a packet for `destination` can take, each with the router that it leaves.
    pub(crate) fn links_on_the_way(
        &self,
        from: RouterId,
        destination: IpNet,
        stops_at: &[RouterId],
    ) -> Vec<(RouterId, &Adjacency)> {
        let (mut seen, mut pending, mut links) = (BTreeSet::new(), vec![from], Vec::new());
        while let Some(here) = pending.pop() {
            if seen.insert(here) && !stops_at.contains(&here) {
                for hop in longest_match(&self.routes(here), destination).iter().flat_map(|route| &route.next_hops) {
                    pending.push(hop.neighbor);
                    links.push((here, *hop));
                }
            }
        }
        links
    }

    /// And not one that it only passes on from another level or area.
    pub fn is_own(&self, router: RouterId, reach: &Reach) -> bool {
        self.preference(router, router, reach).is_some()
    }

    /// `None` for a prefix that the root only passes on from the other level: that is no route to it.
    fn preference(&self, root: RouterId, owner: RouterId, reach: &Reach) -> Option<Preference> {
        match (owner == root, reach.topology.level, reach.down) {
            (true, _, true) => None,
            (true, ..) if reach.route_type == RouteType::InterArea || reach.boundary_metric.is_some() => None,
            (true, Level::L2, _) if self.is_leaked_up(root, reach.prefix) => None,
            (true, ..) => Some(Preference::Own),
            (false, ..) if reach.route_type == RouteType::InterArea => Some(Preference::InterArea),
            (false, ..) if reach.route_type == RouteType::External => Some(if reach.external_metric {
                Preference::ExternalLevel2(reach.metric)
            } else {
                Preference::External
            }),
            (false, Level::L1, false) if reach.external_metric => Some(Preference::ExternalLevel1(reach.metric)),
            (false, Level::L1, true) if reach.external_metric => Some(Preference::ExternalLeakedDown(reach.metric)),
            (false, Level::L2, _) if reach.external_metric => Some(Preference::ExternalLevel2(reach.metric)),
            (false, Level::L1, false) => Some(Preference::Level1),
            (false, Level::L1, true) => Some(Preference::LeakedDown),
            (false, Level::L2, _) => Some(Preference::Level2),
        }
    }

    /// Nothing marks a prefix that was leaked up, but a level 1 router still offers it there.
    fn is_leaked_up(&self, root: RouterId, prefix: IpNet) -> bool {
        let offers = |reach: &Reach| reach.prefix == prefix && reach.topology.level == Level::L1 && !reach.down;
        self[root].adjacencies.iter().any(|adjacency| adjacency.topology.level == Level::L1)
            && self.iter().any(|(id, router)| id != root && router.prefixes.iter().any(offers))
    }
}

impl<'a> Route<'a> {
    fn add(&mut self, owner: RouterId, reach: &Reach, first_hops: impl Iterator<Item = &'a Adjacency>) {
        if !self.owners.contains(&(owner, reach.topology)) {
            self.owners.push((owner, reach.topology));
        }
        self.sid = self.sid.or(reach.sid);
        self.next_hops.extend(first_hops);
        self.next_hops.sort_by_key(|hop| (hop.neighbor, hop.port));
        self.next_hops.dedup_by_key(|hop| (hop.neighbor, hop.port));
    }
}

/// The longest prefix that holds all of `destination`.
pub fn longest_match<'r, 'a>(routes: &'r [Route<'a>], destination: IpNet) -> Option<&'r Route<'a>> {
    routes.iter().filter(|route| route.prefix.contains(&destination)).max_by_key(|route| route.prefix.prefix_len())
}
