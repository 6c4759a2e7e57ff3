//! The domain's monitors, and which of their SIDs cannot be used.

use segscope_p4src::Feature;
use segscope_wire::sr::Algorithm;

use super::Domain;
use crate::Report;
use crate::link_state::{Router, RouterId};
use crate::network::{CopyOptions, Monitor, Peer};
use crate::sid::{Behavior, Sid};

/// A monitor of the network file, or one that only the IGP tells of.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct KnownMonitor {
    /// One that the file does not have goes by its SID, or by `index:` and its index.
    pub name: String,
    pub router: RouterId,
    /// End.TAP, which other nodes send their copies to.
    pub global: Option<Sid>,
    /// End.TAP.X.
    pub local: Option<Sid>,
    /// Why the global TID must not be used.
    pub conflict: Option<String>,
    /// Its MicroTap-SID for SR-MPLS, as a place in each router's SRGB.
    pub index: Option<u32>,
    /// By which its own node taps to it. No IGP can signal one, so it follows from the monitor's port.
    pub local_label: Option<u32>,
    /// Why the index must not be used.
    pub index_conflict: Option<String>,
    /// That of its SRv6 SIDs.
    pub algorithm: Algorithm,
}

impl KnownMonitor {
    fn named(name: String, router: RouterId) -> Self {
        let (global, local, index, local_label, algorithm) = Default::default();
        Self { name, router, global, local, conflict: None, index, local_label, index_conflict: None, algorithm }
    }

    /// With those of its labels that its router has, and no SID yet.
    pub(super) fn of_file(name: &str, given: &Monitor, id: RouterId, router: &Router) -> Self {
        Self {
            index: given.sid_index.filter(|index| router.microtap_indexes.contains(index)),
            local_label: router.label_of_port(given.at.port),
            algorithm: given.algorithm,
            ..Self::named(name.to_owned(), id)
        }
    }

    /// Draft section 2.4.1: a tap SID of algorithm 0 goes with any locator, and any other only with its own.
    pub(super) fn goes_with(&self, algorithm: Algorithm) -> bool {
        [Algorithm::SPF, algorithm].contains(&self.algorithm)
    }

    pub(super) fn has_a_sid(&self) -> bool {
        self.global.or(self.local).is_some() || self.index.or(self.local_label).is_some()
    }
}

impl Domain {
    /// One that only the IGP tells of has the defaults.
    pub fn copy_options(&self, monitor: &KnownMonitor) -> CopyOptions {
        self.network.monitors.get(&monitor.name).map(|given| given.copies).unwrap_or_default()
    }

    /// The least `mtu` on the shortest paths to a monitor's node, if any link there has one.
    pub fn mtu_towards(&self, from: RouterId, monitor: &KnownMonitor) -> Option<u16> {
        let mut ports = self.network.nodes.values().flat_map(|node| node.ports.values());
        ports.find(|port| port.mtu.is_some() && matches!(port.peer, Peer::Node { .. }))?;
        let by_sid = monitor.global.map(|sid| std::net::IpAddr::V6(sid.address).into());
        let by_label = monitor.index.and(self.link_state.node_sid(monitor.router)).map(|(prefix, _)| prefix);
        let ways = by_sid.into_iter().chain(by_label);
        let graphs = [self].into_iter().chain(self.views().filter(|it| it.link_state.algorithm == monitor.algorithm));
        let links = graphs
            .flat_map(|it| ways.clone().flat_map(|to| it.link_state.links_on_the_way(from, to, &[monitor.router])));
        let mtu = |router: RouterId, port| self.network.nodes.get(&self.link_state[router].name)?.ports.get(&port)?.mtu;
        links.filter_map(|(router, hop)| mtu(router, hop.port?)).min()
    }

    /// Adds the monitors that were flooded.
    pub(super) fn learn_monitors(&mut self, report: &mut Report) {
        /// Far more than a switch has clone sessions for.
        const MOST_MONITORS: usize = 1024;
        for (id, router) in self.link_state.iter() {
            if self.monitors.len() >= MOST_MONITORS {
                return report.warn(
                    None,
                    format!("more than {MOST_MONITORS} monitors are advertised, and the rest are left out"),
                );
            }
            let is_tap = |(_, sid): &(_, &Sid)| {
                matches!(sid.behavior, Behavior::Tap | Behavior::TapX) && sid.function().is_some()
            };
            for (algorithm, sid) in router.sids_by_algorithm().filter(is_tap).take(Router::MOST_OF_A_KIND) {
                let if_it_is = |behavior| Some(*sid).filter(|sid| sid.behavior == behavior);
                let (global, local) = (if_it_is(Behavior::Tap), if_it_is(Behavior::TapX));
                let has_it = |monitor: &KnownMonitor| [monitor.global, monitor.local].contains(&Some(*sid));
                if !self.monitors.iter().any(has_it) {
                    self.monitors.push(KnownMonitor {
                        global,
                        local,
                        algorithm,
                        ..KnownMonitor::named(sid.address.to_string(), id)
                    });
                }
            }
            for index in router.microtap_indexes.iter().filter(|_| self.network.profile.has(Feature::SrMpls)) {
                if !self.monitors.iter().any(|monitor| (monitor.router, monitor.index) == (id, Some(*index))) {
                    let monitor = KnownMonitor::named(format!("index:{index}"), id);
                    self.monitors.push(KnownMonitor { index: Some(*index), ..monitor });
                }
            }
        }
    }

    pub(super) fn find_conflicts(&mut self, report: &mut Report) {
        for place in 0..self.monitors.len() {
            let monitor = &self.monitors[place];
            let conflicts = (self.tid_conflict(monitor), self.index_conflict(monitor));
            for conflict in conflicts.0.iter().chain(&conflicts.1) {
                report.warn(None, format!("{conflict}, so no node taps to it"));
            }
            let monitor = &mut self.monitors[place];
            (monitor.conflict, monitor.index_conflict) = conflicts;
        }
    }

    fn tid_conflict(&self, monitor: &KnownMonitor) -> Option<String> {
        let tid = |monitor: &KnownMonitor| monitor.global?.function();
        let (sid, own) = (monitor.global?, tid(monitor)?);
        let node = self.csid_owner(sid.address, own).map(|node| (node, "C-SID"));
        self.conflict(monitor, &format!("the TID {own}"), |other| tid(other) == Some(own), node)
    }

    fn index_conflict(&self, monitor: &KnownMonitor) -> Option<String> {
        let index = monitor.index?;
        let node = self.prefix_sid_owner(index).map(|node| (node, "Prefix-SID"));
        self.conflict(monitor, &format!("the MicroTap-SID index {index}"), |other| other.index == Some(index), node)
    }

    /// With a monitor of another router, or else with a `node`'s own SID.
    fn conflict(
        &self,
        monitor: &KnownMonitor,
        what: &str,
        is_same: impl Fn(&KnownMonitor) -> bool,
        node: Option<(RouterId, &str)>,
    ) -> Option<String> {
        let name = |router: RouterId| &self.link_state[router].name;
        match self.monitors.iter().find(|other| other.router != monitor.router && is_same(other)) {
            Some(rival) => {
                let [first, second] = [monitor.router.min(rival.router), monitor.router.max(rival.router)].map(name);
                Some(format!("{what} is advertised by both {first} and {second}"))
            }
            None => {
                node.map(|(node, sid)| format!("{what} of {} is also {}'s {sid}", name(monitor.router), name(node)))
            }
        }
    }
}
