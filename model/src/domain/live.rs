//! A domain that follows a running network. What cannot be done just now is left out with a warning,
//! since the rest must go on.

use std::collections::{BTreeMap, BTreeSet};

use segscope_wire::ethernet::Mac;

use super::{Domain, KnownMonitor, cabling, own_locators_first};
use crate::Report;
use crate::link_state::{LinkState, RouterId};
use crate::network::{Network, Policy};
use crate::sid::{Behavior, Csid, Sid};

/// What one node has found out by itself.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Measured {
    /// By the name of the host.
    pub host_macs: BTreeMap<String, Mac>,
    /// Headends may still use these, so they are passed without a copy.
    pub withdrawn_tids: BTreeSet<Csid>,
    /// The same for SR-MPLS.
    pub withdrawn_tap_indexes: BTreeSet<u32>,
}

impl Domain {
    /// As [`Self::new`], but what would be an error is a warning.
    pub fn lenient(network: Network, flooded: Option<LinkState>, report: &mut Report) -> Self {
        let mut problems = Report::default();
        let mut domain = Self::without_policies(network, flooded, &mut problems);
        for problem in problems.errors.into_iter().chain(problems.warnings) {
            report.warn(problem.line, problem.message);
        }
        domain.compile_leniently(|_| true, report);
        domain
    }

    /// The domain as one node of this one has learned it from the IGP. The file gives only names, cables, hosts
    /// and that node's own policies. `None` until the link state has the node.
    pub fn learned_by(&self, name: &str, mut link_state: LinkState, report: &mut Report) -> Option<Self> {
        cabling::take_names(&self.network, &mut link_state);
        link_state.find(name)?;
        for (name, node) in &self.network.nodes {
            link_state.find(name).map(|id| cabling::attach_node(node, id, &mut link_state));
        }
        cabling::check_heard(&self.network, name, &link_state, report);
        own_locators_first(&mut link_state);

        let monitors = self.network.monitors.keys().filter_map(|name| self.as_flooded(name, &link_state)).collect();
        let mut domain = Self::assemble(self.network.clone(), link_state, monitors);
        domain.configured_blocks = self.sid_blocks();
        domain.complete(report);
        domain.compile_leniently(|policy| policy.at == name, report);
        Some(domain)
    }

    pub fn measured(&self) -> &Measured {
        &self.measured
    }

    pub fn with_measured(mut self, measured: Measured) -> Self {
        self.algorithms.values_mut().flatten().for_each(|view| view.measured.clone_from(&measured));
        Self { measured, ..self }
    }

    /// The TIDs that a router acts on: every global one, and its own local ones.
    pub fn tids(&self, router: RouterId) -> BTreeSet<Csid> {
        let sids = self
            .monitors
            .iter()
            .flat_map(|monitor| [monitor.global, monitor.local.filter(|_| monitor.router == router)]);
        sids.flatten().filter_map(|sid| sid.function()).collect()
    }

    fn compile_leniently(&mut self, is_wanted: impl Fn(&Policy) -> bool, report: &mut Report) {
        self.compile_policies(is_wanted, true).into_iter().for_each(|(line, why)| report.warn(line, why));
    }

    /// A monitor of the file, with those of its SIDs that its node floods.
    fn as_flooded(&self, name: &str, link_state: &LinkState) -> Option<KnownMonitor> {
        let (given, configured) = (&self.network.monitors[name], self.monitors.iter().find(|m| m.name == name));
        let router = link_state.find(&given.at.node)?;
        let flooded = |behavior, tid: Option<Csid>, chosen: Option<Sid>| {
            let tid = tid.or(chosen.and_then(|sid| sid.function()))?;
            let sids = link_state[router].sids_by_algorithm().filter(|(algorithm, _)| *algorithm == given.algorithm);
            sids.map(|(_, sid)| *sid).find(|sid| sid.behavior == behavior && sid.function() == Some(tid))
        };
        let global = flooded(Behavior::Tap, given.tid, configured.and_then(|monitor| monitor.global));
        let local = flooded(Behavior::TapX, given.local_tid, configured.and_then(|monitor| monitor.local));
        Some(KnownMonitor { global, local, ..KnownMonitor::of_file(name, given, router, &link_state[router]) })
            .filter(KnownMonitor::has_a_sid)
    }
}
