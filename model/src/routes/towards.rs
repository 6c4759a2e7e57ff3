//! The routes of many routers to one destination. A search back from each router that offers it serves them all.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use ipnet::IpNet;

use super::{Route, Way, longest};
use crate::link_state::{Adjacency, LinkState, Router, RouterId, Topology};

/// With more, a search from each router on the way is likely to cost less.
const MOST_OWNERS: usize = 16;

/// Each router's metric to one owner.
struct Tree {
    owner: RouterId,
    topology: Topology,
    metrics: Vec<Option<u64>>,
}

struct Towards<'a> {
    link_state: &'a LinkState,
    destination: IpNet,
    /// `None` if each router must search for itself.
    trees: Option<Vec<Tree>>,
}

impl<'a> Towards<'a> {
    fn new(link_state: &'a LinkState, destination: IpNet) -> Self {
        let offers = |(owner, router): (RouterId, &'a Router)| {
            let covering = router.prefixes.iter().filter(move |reach| reach.prefix.contains(&destination));
            covering.map(|reach| reach.topology).chain(router.attached.iter().copied()).map(move |it| (it, owner))
        };
        let owners: BTreeSet<_> = link_state.iter().flat_map(offers).collect();
        let mut arriving = vec![Vec::new(); link_state.routers.len()];
        for (from, router) in link_state.iter() {
            router.adjacencies.iter().for_each(|adjacency| arriving[adjacency.neighbor.0].push((from, adjacency)));
        }
        // Over a link of metric 0, a neighbour's shortest path can lead back through the router that asks.
        let is_usable = owners.len() <= MOST_OWNERS && arriving.iter().flatten().all(|(_, it)| it.metric > 0);
        let tree = |(topology, owner)| Tree::new(link_state, &arriving, owner, topology);
        Self { link_state, destination, trees: is_usable.then(|| owners.into_iter().map(tree).collect()) }
    }

    fn route(&self, root: RouterId) -> Option<Route<'a>> {
        let Self { link_state, destination, trees } = self;
        let Some(trees) = trees else { return link_state.route_to(root, *destination) };
        let way = |tree: &Tree| Some(((tree.owner, tree.topology), tree.way(link_state, root)?));
        let ways: Vec<_> = trees.iter().filter_map(way).collect();
        let reached = ways.iter().map(|(owner, way)| (*owner, way));
        longest(link_state.routes_by(root, reached, |prefix| prefix.contains(destination)))
    }
}

impl Tree {
    /// Dijkstra's algorithm, against the direction of the links.
    fn new(
        link_state: &LinkState,
        arriving: &[Vec<(RouterId, &Adjacency)>],
        owner: RouterId,
        topology: Topology,
    ) -> Self {
        let mut tree = Self { owner, topology, metrics: vec![None; arriving.len()] };
        let mut queue = BinaryHeap::from([Reverse((0, owner))]);
        while let Some(Reverse((metric, here))) = queue.pop() {
            if tree.metrics[here.0].is_some() {
                continue;
            }
            tree.metrics[here.0] = Some(metric);
            let usable = arriving[here.0].iter().filter(|(_, adjacency)| tree.may_use(link_state, adjacency));
            queue.extend(usable.map(|(from, adjacency)| Reverse((metric + u64::from(adjacency.metric), *from))));
        }
        tree
    }

    fn may_use(&self, link_state: &LinkState, adjacency: &Adjacency) -> bool {
        let Adjacency { topology, neighbor, .. } = *adjacency;
        topology == self.topology && (neighbor == self.owner || !link_state[neighbor].overloaded.contains(&topology))
    }

    fn way(&self, link_state: &LinkState, root: RouterId) -> Option<Way> {
        let metric = self.metrics[root.0]?;
        let is_shortest = |adjacency: &Adjacency| {
            let beyond = self.metrics[adjacency.neighbor.0].filter(|_| self.may_use(link_state, adjacency));
            beyond.is_some_and(|beyond| u64::from(adjacency.metric) + beyond == metric)
        };
        let adjacencies = link_state[root].adjacencies.iter().enumerate();
        Some(Way {
            metric,
            first_hops: adjacencies.filter(|(_, it)| is_shortest(it)).map(|(index, _)| index).collect(),
        })
    }
}

impl LinkState {
    /// Every link that a packet for `destination` can take, each with the router that it leaves.
    pub(crate) fn links_on_the_way(
        &self,
        from: RouterId,
        destination: IpNet,
        stops_at: &[RouterId],
    ) -> Vec<(RouterId, &Adjacency)> {
        let (mut seen, mut pending, mut links, mut towards) = (BTreeSet::new(), vec![from], Vec::new(), None);
        while let Some(here) = pending.pop() {
            if seen.insert(here) && !stops_at.contains(&here) {
                let route = towards.get_or_insert_with(|| Towards::new(self, destination)).route(here);
                for hop in route.iter().flat_map(|route| &route.next_hops) {
                    pending.push(hop.neighbor);
                    links.push((here, *hop));
                }
            }
        }
        links
    }

    /// Whether a packet for `destination` can get to `to`. The first way that is tried nearly always does.
    pub(crate) fn leads_to(&self, from: RouterId, destination: IpNet, to: RouterId) -> bool {
        let (towards, mut seen) = (Towards::new(self, destination), BTreeSet::new());
        let next = |here: &RouterId| Some(towards.route(*here)?.next_hops.first()?.neighbor);
        std::iter::successors(Some(from), next).take_while(|here| seen.insert(*here)).any(|here| here == to)
            || self.links_on_the_way(from, destination, &[to]).iter().any(|(_, hop)| hop.neighbor == to)
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;
    use segscope_wire::isis::Level;

    use super::*;
    use crate::link_state::Reach;

    const ROUTERS: usize = 8;
    const PREFIXES: [&str; 4] = ["10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24", "10.2.0.0/16"];

    fn topology(is_level_1: bool) -> Topology {
        Topology { level: if is_level_1 { Level::L1 } else { Level::L2 }, id: Topology::STANDARD }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..ProptestConfig::default() })]

        /// The search from the root is held against Floyd-Warshall and against FRR.
        #[test]
        fn searching_back_gives_each_router_the_route_of_its_own_search(
            links in vec((0..ROUTERS, 0..ROUTERS, any::<bool>(), 1..4u32), 0..40),
            prefixes in vec((0..ROUTERS, 0..PREFIXES.len(), any::<[bool; 2]>(), 0..3u32), 0..6),
            flags in vec((0..ROUTERS, any::<[bool; 2]>()), 0..5),
        ) {
            let routers = (0..ROUTERS).map(|number| Router::new(number.to_string())).collect();
            let mut link_state = LinkState { routers, ..LinkState::default() };
            for (from, to, is_level_1, metric) in links.into_iter().filter(|(from, to, ..)| from != to) {
                link_state.routers[from].adjacencies.push(Adjacency::new(topology(is_level_1), RouterId(to), metric));
            }
            for (owner, prefix, [is_level_1, down], metric) in prefixes {
                let reach = Reach::new(topology(is_level_1), PREFIXES[prefix].parse().unwrap(), metric);
                link_state.routers[owner].prefixes.push(Reach { down, ..reach });
            }
            for (router, [is_level_1, is_attached]) in flags {
                let Router { attached, overloaded, .. } = &mut link_state.routers[router];
                if is_attached { attached } else { overloaded }.insert(topology(is_level_1));
            }
            let towards = Towards::new(&link_state, "10.1.1.1/32".parse().unwrap());
            prop_assert!(towards.trees.is_some());
            for (root, _) in link_state.iter() {
                prop_assert_eq!(towards.route(root), link_state.route_to(root, towards.destination));
            }
        }
    }
}
