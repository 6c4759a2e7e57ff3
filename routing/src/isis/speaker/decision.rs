//! From the database to the link state, and when a start has learned enough to give one (RFC 8706 section 3.4).

use std::collections::BTreeSet;
use std::time::Duration;

use ipnet::IpNet;
use segscope_model::link_state::{LinkState, Reach, RouterId, SidRole, Topology};
use segscope_wire::isis::{Level, Levels, NodeId};

use super::{Event, Speaker, Start, Time};
use crate::isis::{adjacencies, database};
use crate::router::MAX_PATH_METRIC;

/// A start ends after this long without news, if the database is whole.
const QUIET: Duration = Duration::from_millis(300);
/// RFC 8706's T2: it ends after this long in any case.
const LONGEST_START: Duration = Duration::from_secs(30);

/// A start that has not ended.
#[derive(Debug)]
pub(super) struct Starting {
    pub(super) how: Start,
    /// A fresh router takes no transit traffic until it has had the time to install its routes.
    pub(super) is_overloaded: bool,
    gives_up: Time,
    /// The levels that are still being learned, the lower first.
    levels: Vec<Level>,
    pub(super) check_due: Time,
}

impl Starting {
    pub(super) fn new(how: Start, levels: Levels, now: Time) -> Self {
        Self {
            how,
            is_overloaded: how == Start::Fresh,
            gives_up: now + LONGEST_START,
            levels: levels.iter().collect(),
            check_due: now,
        }
    }
}

impl Speaker {
    fn restarting(&self) -> Option<&Starting> {
        self.starting.as_ref().filter(|starting| starting.how == Start::Restart)
    }

    fn awaits_a_circuit(&self) -> bool {
        self.circuits.values().any(|circuit| circuit.awaited_until.is_some())
    }

    /// After a restart, an LSP must not say less than the one that it replaces. So it waits for the
    /// adjacencies, and that of level 2 for the prefixes of level 1.
    pub(super) fn may_originate(&self, level: Level) -> bool {
        self.restarting().is_none_or(|starting| {
            !self.awaits_a_circuit() && (level == Level::L1 || !starting.levels.contains(&Level::L1))
        })
    }

    pub(super) fn is_attached(&self) -> bool {
        let has_level_2 = self.circuits.values().any(|circuit| circuit.up(Level::L2).next().is_some());
        has_level_2 && (self.origin.is_attached || self.restarting().is_some())
    }

    pub(super) fn check_start(&mut self, now: Time) {
        let (awaits, has_neighbor) =
            (self.awaits_a_circuit(), self.circuits.values().any(|circuit| !circuit.flooding.is_empty()));
        let is_quiet =
            !self.origin.pacing.is_pending && self.backoff.due.is_none() && now >= self.backoff.latest_event() + QUIET;
        let Some(starting) = &mut self.starting else { return };
        starting.check_due = now + QUIET / 6;
        let mut is_whole = |level: &Level| {
            let mut floodings = self.circuits.values().filter_map(|circuit| circuit.flooding.get(level));
            if self.backoff.is_known_incomplete || floodings.any(|flooding| !flooding.requested.is_empty()) {
                return false;
            }
            let advertisements =
                database::advertisements(self.lsps.values().map(|stored| &stored.lsp), &mut Vec::new());
            self.backoff.is_known_incomplete = !adjacencies::reach(&advertisements, *level, self.config.system_id).1;
            !self.backoff.is_known_incomplete
        };
        if now >= starting.gives_up {
            self.events.push(Event::Problem("the database is still not whole; going on with what it has".into()));
            starting.levels.clear();
        } else if starting.is_overloaded {
            // A circuit that stays silent need not hold up the others' traffic.
            if !self.circuits.is_empty()
                && !(is_quiet && (has_neighbor || !awaits) && starting.levels.iter().all(&mut is_whole))
            {
                return;
            }
            starting.is_overloaded = false;
        } else if ((is_quiet && !awaits) || self.circuits.is_empty()) && starting.levels.first().is_some_and(is_whole) {
            starting.levels.remove(0);
        } else {
            return;
        }
        self.origin.pacing.schedule(now);
        self.backoff.due = Some(now);
        self.starting.take_if(|starting| starting.levels.is_empty());
    }

    /// Only routers that can be reached are in it, though a dead one's LSPs stay for many minutes.
    /// `None` while it would say too little.
    pub(super) fn decide(&mut self, now: Time) -> Option<LinkState> {
        let own = self.config.system_id;
        let mut advertisements =
            database::advertisements(self.lsps.values().map(|stored| &stored.lsp), &mut Vec::new());
        let [area, backbone] = [Level::L1, Level::L2].map(|level| adjacencies::reach(&advertisements, level, own).0);
        advertisements.retain(|(level, node), _| if *level == Level::L1 { &area } else { &backbone }.contains(node));
        let (mut link_state, ids) =
            database::link_state(&advertisements, Some(own), &self.config.profile.code_points, &mut Vec::new());
        let root = *ids.get(&own.into())?;
        link_state.routers[root.0].adjacencies.retain_mut(|adjacency| {
            let circuit = self.circuits.values().find(|circuit| Some(circuit.port.link_id()) == adjacency.link_id);
            let is_it =
                |neighbor: &super::circuit::Neighbor| ids.get(&neighbor.system.into()) == Some(&adjacency.neighbor);
            let heard =
                circuit.and_then(|circuit| circuit.up(adjacency.topology.level).find(|(_, neighbor)| is_it(neighbor)));
            (adjacency.port, adjacency.mac) = (circuit.map(|circuit| circuit.port), heard.map(|(mac, _)| mac));
            heard.is_some()
        });
        let mut abandoned: BTreeSet<_> = self.config.router.algorithms.keys().copied().collect();
        abandoned.retain(|algorithm| link_state.definition(*algorithm).is_err());
        if abandoned != self.origin.abandoned {
            self.origin.abandoned = abandoned;
            self.origin.pacing.schedule(now);
        }
        if self.config.levels == Levels::Both {
            let leads_out = |node: &NodeId| node.pseudonode == 0 && !area.contains(node);
            let leaked = if self.config.overload { Vec::new() } else { leaked_up(&link_state, root) };
            let news = (backbone.iter().any(leads_out), leaked);
            if (self.origin.is_attached, &self.origin.leaked) != (news.0, &news.1) {
                (self.origin.is_attached, self.origin.leaked) = news;
                self.origin.pacing.schedule(now);
            }
        }
        self.restarting().is_none().then_some(link_state)
    }
}

/// The routes of level 1 to other routers' prefixes, each with whether it is a locator.
fn leaked_up(link_state: &LinkState, root: RouterId) -> Vec<(Reach, bool)> {
    // Our own level 2 LSP has what we leaked before, which must not count as ours.
    let mut area = link_state.clone();
    for router in &mut area.routers {
        router.prefixes.retain(|reach| reach.topology.level == Level::L1 && !reach.down);
        router.attached.clear();
    }
    let locators: BTreeSet<IpNet> =
        area.routers.iter().flat_map(|router| &router.locators).map(|locator| locator.prefix.into()).collect();
    let is_node_sid = |reach: &&Reach| {
        reach.sid.is_some() && matches!(reach.sid_role, SidRole::Node | SidRole::Readvertised { is_node: true })
    };
    let node_sids: BTreeSet<IpNet> =
        area.routers.iter().flat_map(|router| &router.prefixes).filter(is_node_sid).map(|it| it.prefix).collect();
    let topology = Topology { level: Level::L2, id: Topology::STANDARD };
    let routes = area.routes(root).into_iter().filter(|route| !route.next_hops.is_empty());
    let leaked = routes.map(|route| {
        let mut reach = Reach::new(topology, route.prefix, route.metric.min(MAX_PATH_METRIC.into()) as u32);
        reach.sid = route.sid;
        reach.sid_role = if node_sids.contains(&route.prefix) { SidRole::Node } else { SidRole::Prefix };
        (reach, locators.contains(&route.prefix))
    });
    leaked.collect()
}
