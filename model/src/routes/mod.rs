//! Shortest paths, with every equal-cost next hop.

mod towards;

use std::cell::OnceCell;
use std::cmp::{Ordering, Reverse};
use std::collections::{BTreeSet, BinaryHeap};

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

impl Preference {
    /// Of another router's prefix.
    fn of(reach: &Reach) -> Self {
        match (reach.route_type, reach.topology.level, reach.down, reach.external_metric) {
            (RouteType::InterArea, ..) => Self::InterArea,
            (RouteType::External, .., false) => Self::External,
            (RouteType::External, .., true) | (_, Level::L2, _, true) => Self::ExternalLevel2(reach.metric),
            (_, Level::L2, _, false) => Self::Level2,
            (_, Level::L1, false, true) => Self::ExternalLevel1(reach.metric),
            (_, Level::L1, true, true) => Self::ExternalLeakedDown(reach.metric),
            (_, Level::L1, false, false) => Self::Level1,
            (_, Level::L1, true, false) => Self::LeakedDown,
        }
    }
}

/// One router's prefix, as the root sees it.
struct Offer<'a> {
    prefix: IpNet,
    preference: Preference,
    metric: u64,
    owner: (RouterId, Topology),
    sid: Option<PrefixSid>,
    way: &'a Way,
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
        self.routes_where(root, |_| true)
    }

    /// The route that a packet for `destination` takes.
    pub(crate) fn route_to(&self, root: RouterId, destination: IpNet) -> Option<Route<'_>> {
        longest(self.routes_where(root, |prefix| prefix.contains(&destination)))
    }

    pub(crate) fn routes_where(&self, root: RouterId, is_wanted: impl Fn(IpNet) -> bool) -> Vec<Route<'_>> {
        let own = &self[root];
        let topologies: BTreeSet<Topology> =
            own.adjacencies.iter().map(|a| a.topology).chain(own.prefixes.iter().map(|p| p.topology)).collect();
        let trees: Vec<_> = topologies.into_iter().map(|topology| (topology, self.ways(root, topology))).collect();
        let reached = trees.iter().flat_map(|(topology, ways)| {
            self.iter().zip(ways).filter_map(|((owner, _), way)| Some(((owner, *topology), way.as_ref()?)))
        });
        self.routes_by(root, reached, is_wanted)
    }

    /// The best of what the routers offer that the root has these ways to.
    fn routes_by<'w>(
        &self,
        root: RouterId,
        reached: impl Iterator<Item = ((RouterId, Topology), &'w Way)>,
        is_wanted: impl Fn(IpNet) -> bool,
    ) -> Vec<Route<'_>> {
        let (own, area, mut offers) = (&self[root], self.area_of(root), Vec::new());
        let in_level_2 = own.adjacencies.iter().any(|adjacency| adjacency.topology.level == Level::L2);
        for ((owner, topology), way) in reached {
            let router = &self[owner];
            let mut offer = |preference, reach: &Reach| {
                let beyond = u64::from(reach.metric) + u64::from(reach.boundary_metric.unwrap_or(0));
                let (prefix, metric) = (reach.prefix, if owner == root { 0 } else { way.metric + beyond });
                offers.push(Offer { prefix, preference, metric, owner: (owner, topology), sid: reach.sid, way });
            };
            // RFC 2328 section 16.2: a border router takes only the backbone's summaries.
            let is_echo =
                |it: &Reach| in_level_2 && topology.level == Level::L1 && it.route_type == RouteType::InterArea;
            let offered = router.prefixes.iter().filter(|it| it.topology == topology && is_wanted(it.prefix));
            for reach in offered.filter(|reach| !is_echo(reach)) {
                if owner != root {
                    offer(Preference::of(reach), reach);
                } else if area.leaves_as_own(reach) {
                    offer(Preference::Own, reach);
                }
            }
            if !in_level_2
                && owner != root
                && router.attached.contains(&topology)
                && !router.overloaded.contains(&topology)
            {
                let defaults = [IpNet::from(Ipv4Net::default()), Ipv6Net::default().into()].into_iter();
                let carried = defaults.filter(|all| own.topology(topology.level, all.addr().is_ipv6()) == topology);
                for all in carried.filter(|all| is_wanted(*all)) {
                    offer(Preference::AttachedDefault, &Reach::new(topology, all, 0));
                }
            }
        }
        offers.sort_by_key(|offer| offer.prefix);
        offers.chunk_by_mut(|one, other| one.prefix == other.prefix).map(|offers| self.best(root, offers)).collect()
    }

    /// Of the offers of one prefix. There is at least one.
    fn best(&self, root: RouterId, offers: &mut [Offer]) -> Route<'_> {
        offers.sort_by_key(|offer| (offer.preference, offer.metric));
        let Offer { prefix, preference, metric, .. } = offers[0];
        let best = offers.iter().take_while(|offer| (offer.preference, offer.metric) == (preference, metric));
        let mut owners: Vec<_> = best.clone().map(|offer| offer.owner).collect();
        owners.dedup();
        let first_hops = best.clone().flat_map(|offer| &offer.way.first_hops);
        let mut next_hops: Vec<_> = first_hops.map(|index| &self[root].adjacencies[*index]).collect();
        next_hops.sort_by_key(|hop| (hop.neighbor, hop.port));
        next_hops.dedup_by_key(|hop| (hop.neighbor, hop.port));
        let sid = best.clone().find_map(|offer| offer.sid);
        Route { prefix, metric, owners, next_hops, sid, algorithm: self.algorithm }
    }

    /// And not one that it only passes on from another level or area.
    pub fn is_own(&self, router: RouterId, reach: &Reach) -> bool {
        self.area_of(router).leaves_as_own(reach)
    }

    /// Those for which [`Self::is_own`] holds.
    pub fn own_prefixes(&self, router: RouterId) -> impl Iterator<Item = &Reach> {
        let area = self.area_of(router);
        self[router].prefixes.iter().filter(move |reach| area.leaves_as_own(reach))
    }

    fn area_of(&self, router: RouterId) -> Area<'_> {
        Area { link_state: self, router, prefixes: OnceCell::new() }
    }
}

/// The level 1 routers around one router.
struct Area<'a> {
    link_state: &'a LinkState,
    router: RouterId,
    /// Those that the others offer. Only a border router needs them.
    prefixes: OnceCell<BTreeSet<IpNet>>,
}

impl Area<'_> {
    /// Nothing marks a prefix that was leaked up, but a level 1 router still offers it there.
    fn leaves_as_own(&self, reach: &Reach) -> bool {
        let of_others = || {
            let is_in_one = self.link_state[self.router].adjacencies.iter().any(|it| it.topology.level == Level::L1);
            let others = self.link_state.iter().take_while(|_| is_in_one).filter(|(id, _)| *id != self.router);
            let all = others.flat_map(|(_, router)| &router.prefixes);
            all.filter(|it| it.topology.level == Level::L1 && !it.down).map(|it| it.prefix).collect()
        };
        let is_passed_on = reach.down || reach.route_type == RouteType::InterArea || reach.boundary_metric.is_some();
        !is_passed_on
            && (reach.topology.level == Level::L1 || !self.prefixes.get_or_init(of_others).contains(&reach.prefix))
    }
}

fn longest(routes: Vec<Route<'_>>) -> Option<Route<'_>> {
    routes.into_iter().max_by_key(|route| route.prefix.prefix_len())
}

/// The longest prefix that holds all of `destination`.
pub fn longest_match<'r, 'a>(routes: &'r [Route<'a>], destination: IpNet) -> Option<&'r Route<'a>> {
    routes.iter().filter(|route| route.prefix.contains(&destination)).max_by_key(|route| route.prefix.prefix_len())
}
