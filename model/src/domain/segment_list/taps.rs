//! Puts taps on a way that is already there.

use std::collections::BTreeSet;

use ipnet::IpNet;
use segscope_p4src::Feature;
use segscope_p4src::contract::ADJACENT_TAPS;

use super::{Compiler, Step, router_named};
use crate::link_state::RouterId;
use crate::network::{DataPlane, Policy, Tap, Traffic};
use crate::{Domain, KnownMonitor};

/// For a tapping node that the packets would not all pass.
#[derive(Clone, Copy)]
pub(super) enum Detour {
    Made,
    /// With whose path it is, and what the user can do.
    Refused(&'static str, &'static str),
}

enum Off {
    SomePaths,
    AllPaths,
}

impl<'a> Compiler<'a> {
    /// The way that a policy's packets take, with the taps that they get.
    pub(in crate::domain) fn like(domain: &'a Domain, policy: &Policy) -> Result<Self, String> {
        Self::following(domain, policy)?.with(domain.segment_list(policy).into_iter().flat_map(|list| &list.taps))
    }

    /// For taps that are known to lie on its way.
    pub(super) fn with<'t>(&self, taps: impl IntoIterator<Item = &'t Tap>) -> Result<Self, String> {
        let mut compiler = self.clone();
        taps.into_iter().try_for_each(|tap| compiler.tap(tap, Detour::Made)).map(|()| compiler)
    }

    /// The way that packets take which the headend only routes.
    pub(in crate::domain) fn as_routed(domain: &'a Domain, headend: &str, traffic: &Traffic) -> Result<Self, String> {
        let mut compiler = Self::new(domain, headend, DataPlane::Srv6, true)?;
        let blocks = domain.sid_blocks();
        if let Some(dst) = traffic.dst.iter().find(|dst| blocks.iter().any(|block| IpNet::V6(*block).contains(*dst))) {
            return Err(format!("{dst} is in the SID block, and no headend steers packets for SIDs"));
        }
        let is_wide = traffic.dst.iter().any(|dst| dst.prefix_len() == 0);
        let owner = compiler.owner_of(&traffic.dst).or_else(|why| if is_wide { Ok(None) } else { Err(why) })?;
        let owner = owner.ok_or("packets that no policy steers need a `dst` that lies behind exactly one node; `host` and `net` name either end")?;
        let has_srv6 = domain.network.profile.has(Feature::Srv6) && compiler.prefix_of(owner).is_some();
        if !has_srv6 && domain.network.profile.has(Feature::SrMpls) && !domain.link_state[owner].srgb.is_empty() {
            compiler.dataplane = DataPlane::Mpls;
        }
        compiler.steps.push(Step::Visit(owner, Vec::new()));
        compiler.check_reach()?;
        traffic.dst.iter().try_for_each(|dst| compiler.check_same_way(compiler.headend, *dst, owner)).map(|()| compiler)
    }

    /// Whether a packet can pass this node on its way.
    pub(in crate::domain) fn may_pass(&self, node: &str) -> bool {
        let legs = self.steps.iter().enumerate().map(|(index, step)| (self.before(index), step.start()));
        legs.flat_map(|(from, to)| self.routers_on_the_way(from, to, None)).any(|router| self.name(router) == node)
    }

    /// Whether a node that got the packets bare on the `earlier` way, and so could steer them, no longer does.
    pub(in crate::domain) fn hides_from(&self, earlier: &Self, node: &str) -> bool {
        let ends_in_tap = |way: &Self| matches!(way.steps.last(), Some(Step::Visit(_, taps)) if !taps.is_empty());
        let (old_end, new_end) = (earlier.end(), self.end());
        if self.name(old_end) == node {
            // Only a penultimate hop's pop leaves them bare at the end.
            self.dataplane == DataPlane::Mpls && !ends_in_tap(earlier) && (ends_in_tap(self) || new_end != old_end)
        } else {
            self.routers_on_the_way(old_end, new_end, None).into_iter().any(|router| self.name(router) == node)
        }
    }

    /// Lengthens the way to a node that it does not pass, if routing would take all its packets there from its end.
    pub(in crate::domain) fn go_on_to(&mut self, node: &str, traffic: &Traffic) {
        let (Ok(node), Ok(Some(owner))) = (router_named(self.domain, node), self.owner_of(&traffic.dst)) else {
            return;
        };
        let is_routed = self.ending.is_none()
            && !matches!(self.steps.last(), Some(Step::Opaque(..)))
            && traffic.dst.iter().all(|dst| self.check_same_way(self.end(), *dst, owner).is_ok());
        let reached = self.routers_on_the_way(self.end(), owner, Some(node));
        let is_passed = reached.contains(&node) && (node == owner || !reached.contains(&owner));
        if is_routed && is_passed && self.clone().visit(node).is_err() {
            self.steps.push(Step::Visit(node, Vec::new()));
        }
    }

    /// With multi-topology, or between levels, the way to a prefix need not be the way to its owner's SID.
    fn check_same_way(&self, from: RouterId, dst: IpNet, owner: RouterId) -> Result<(), String> {
        let links = |destination| -> BTreeSet<_> {
            let links = self.domain.link_state.links_on_the_way(from, destination, &[owner]);
            links.into_iter().map(|(from, hop)| (from, hop.neighbor, hop.port)).collect()
        };
        match self.prefix_of(owner).map(links) == Some(links(dst)) {
            true => Ok(()),
            false => Err(format!("{dst} and the SID of {} are not reached the same way", self.name(owner))),
        }
    }

    /// A monitor gets one copy from a node, however many taps ask for it.
    pub(in crate::domain) fn ordered_tap(&mut self, tap: &Tap, may_steer: bool) -> Result<(), String> {
        if self.taps.iter().any(|made| made.at == tap.at && made.to == tap.to) {
            return Ok(());
        }
        self.tap(
            tap,
            if may_steer { Detour::Made } else { Detour::Refused("flow", "--steer sends the packets through it") },
        )
    }

    pub(super) fn tap(&mut self, tap: &Tap, detour: Detour) -> Result<(), String> {
        let at = router_named(self.domain, &tap.at)?;
        let is_mpls = self.dataplane == DataPlane::Mpls;
        if !(if is_mpls { self.domain.can_tap_labels(at) } else { self.domain.can_tap(at) }) {
            let what = if is_mpls { "Prefix-SID" } else { "locator" };
            return Err(format!("{} cannot tap: it has no {what} with the T flag", tap.at));
        }
        let has_sids = |monitor: &&KnownMonitor| is_mpls || monitor.global.or(monitor.local).is_some();
        let monitor = self.domain.monitors.iter().filter(has_sids).find(|monitor| monitor.name == tap.to);
        let monitor = monitor.ok_or_else(|| self.why_unknown(&tap.to))?;
        let algorithm = self.domain.link_state.algorithm;
        if !is_mpls && !monitor.goes_with(algorithm) {
            let (name, own) = (&monitor.name, monitor.algorithm);
            return Err(format!(
                "{name}'s tap SID is of algorithm {own}, so it cannot go with a locator of {algorithm}"
            ));
        } else if monitor.router != at {
            self.check_from_afar(monitor)?;
        }
        let visit = match (self.visit(at), detour) {
            (Ok(visit), _) => visit,
            (Err(_), Detour::Made) => self.detour(at)?,
            (Err(Off::SomePaths), Detour::Refused(whose, remedy)) => {
                return Err(format!("{} is on only some of the {whose}'s equal-cost paths; {remedy}", tap.at));
            }
            (Err(Off::AllPaths), Detour::Refused(whose, remedy)) => {
                return Err(format!("{} is not on the {whose}'s path; {remedy}", tap.at));
            }
        };
        if let Step::Visit(_, monitors) = &mut self.steps[visit] {
            if monitors.len() == ADJACENT_TAPS {
                return Err(format!("a node makes at most {ADJACENT_TAPS} copies of a packet"));
            }
            monitors.push(monitor);
        }
        self.taps.push(tap.clone());
        Ok(())
    }

    fn check_from_afar(&self, monitor: &KnownMonitor) -> Result<(), String> {
        let (name, node) = (&monitor.name, self.name(monitor.router));
        let fault = match self.dataplane {
            DataPlane::Srv6 if monitor.global.is_none() => {
                Some(format!("{name} has only a local TID, so only {node} can tap to it; give it a `tid`"))
            }
            DataPlane::Mpls if monitor.index.is_none() => {
                Some(format!("{name} has only a local label, so only {node} can tap to it; give it a `sid_index`"))
            }
            // Copies go by algorithm 0, whose SIDs another's view does not have.
            DataPlane::Mpls
                if self.prefix_of(monitor.router).is_none() && !self.domain.link_state.algorithm.is_flexible() =>
            {
                Some(format!("{node} has no Prefix-SID for copies to go by; give it a `sid_index`"))
            }
            DataPlane::Srv6 => monitor.conflict.clone(),
            DataPlane::Mpls => monitor.index_conflict.clone(),
        };
        fault.map_or(Ok(()), Err)
    }

    fn why_unknown(&self, monitor: &str) -> String {
        let node =
            self.domain.network.monitors.get(monitor).and_then(|monitor| self.domain.link_state.find(&monitor.at.node));
        match node {
            Some(node) if self.dataplane == DataPlane::Srv6 && self.prefix_of(node).is_none() => {
                format!("the node of {monitor} has no locator")
            }
            _ => format!("no node within reach advertises {monitor}"),
        }
    }

    /// The step that first visits a router. One is added if the path goes through it anyway.
    fn visit(&mut self, router: RouterId) -> Result<usize, Off> {
        let mut on_some_paths = false;
        for index in 0..=self.steps.len() {
            let (from, step) = (self.before(index), self.steps.get(index));
            let to = step.map_or(from, Step::start);
            if matches!(step, Some(Step::Visit(visited, _)) if *visited == router) {
                return Ok(index);
            }
            let reached = self.routers_on_the_way(from, to, Some(router));
            if from == router || to == router || !reached.contains(&to) {
                self.steps.insert(index, Step::Visit(router, Vec::new()));
                return Ok(index);
            }
            on_some_paths |= reached.contains(&router);
        }
        Err(if on_some_paths { Off::SomePaths } else { Off::AllPaths })
    }

    /// Adds a visit where it lengthens the way least, and as late as that allows.
    fn detour(&mut self, router: RouterId) -> Result<usize, String> {
        let metric = |from: RouterId, to: RouterId| {
            self.domain.link_state.route_to(from, self.prefix_of(to)?).map(|route| route.metric)
        };
        let added = |index: usize| {
            let (from, to) = (self.before(index), self.steps[index].start());
            Some(((metric(from, router)? + metric(router, to)?).saturating_sub(metric(from, to)?), index))
        };
        let best = (0..self.steps.len()).rev().filter_map(added).min_by_key(|(added, _)| *added);
        let (_, index) = best.ok_or_else(|| format!("no way leads through {}", self.name(router)))?;
        self.steps.insert(index, Step::Visit(router, Vec::new()));
        Ok(index)
    }
}
