//! The SIDs that one router acts on: its own, and a tap SID for each monitor of the domain.

use std::collections::BTreeMap;

use ipnet::Ipv6Net;
use segscope_p4src::Feature;
use segscope_wire::sr::Algorithm;

use super::{Domain, KnownMonitor, Recipient};
use crate::link_state::{Adjacency, RouterId};
use crate::network::{Assigned, DataPlane, Purpose};
use crate::sid::{Behavior, Csid, Flavors, Sid, block_of};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct LocalSid<'a> {
    pub prefix: Ipv6Net,
    /// How many C-SIDs it takes up in a container, or 0 if it does not shift.
    pub csids: u8,
    pub action: LocalAction<'a>,
    /// It is a function alone behind the block, as it stands once an earlier SID was shifted out.
    pub is_short: bool,
    pub algorithm: Algorithm,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum LocalAction<'a> {
    End(Flavors),
    EndX(Flavors, &'a Adjacency),
    Dt4,
    Dt6,
    Dt46,
    Tsf,
    /// End.B6.TEF.
    Tef(Recipient),
    /// Copy to a monitor, here or elsewhere.
    Tap(&'a KnownMonitor),
    /// Go past a TID that cannot be served, without a copy.
    SkipTap,
    /// Hand another node's copy to the monitor.
    Deliver(&'a KnownMonitor),
    /// A service's SID, a binding SID or a Path Segment ID.
    Assigned(&'a Assigned),
}

impl LocalAction<'_> {
    /// `None` for a tap's or a service's, which depend on more.
    pub fn behavior(self) -> Option<Behavior> {
        match self {
            Self::End(flavors) => Some(Behavior::End(flavors)),
            Self::EndX(flavors, _) => Some(Behavior::EndX(flavors)),
            Self::Dt4 => Some(Behavior::Dt4),
            Self::Dt6 => Some(Behavior::Dt6),
            Self::Dt46 => Some(Behavior::Dt46),
            Self::Tsf => Some(Behavior::Tsf),
            Self::Tef(_) => Some(Behavior::Tef),
            Self::Tap(_) | Self::SkipTap | Self::Deliver(_) | Self::Assigned(_) => None,
        }
    }
}

impl Domain {
    /// Those of this domain's algorithm, in the order of their prefixes.
    pub fn local_sids(&self, id: RouterId) -> Vec<LocalSid<'_>> {
        let (router, algorithm) = (&self.link_state[id], self.link_state.algorithm);
        let mut sids: Vec<(Sid, LocalAction)> = Vec::new();
        for (sid, adjacency) in router.all_sids() {
            sids.extend(self.own_action(id, sid, adjacency).map(|action| (*sid, action)));
        }
        for locator in router.locators.iter().filter(|locator| locator.prefix.prefix_len() <= 112) {
            let end = router
                .sids
                .iter()
                .find(|sid| matches!(sid.behavior, Behavior::End(_)) && locator.prefix.contains(&sid.address));
            let has_taps = self.network.profile.has(Feature::MicroTap);
            let usable = self.monitors.iter().filter(|monitor| has_taps && monitor.goes_with(algorithm));
            let remote = usable.clone().filter(|monitor| monitor.router != id);
            for (monitor, tid) in remote.filter_map(|monitor| Some((monitor, monitor.global?.function()?))) {
                // A TID that is a node's C-SID must not hide that node.
                if self.csid_owner(locator.prefix.addr(), tid).is_none() {
                    let action = if locator.can_tap && monitor.conflict.is_none() {
                        LocalAction::Tap(monitor)
                    } else {
                        LocalAction::SkipTap
                    };
                    sids.push((sid_like_end(locator.prefix, tid, end), action));
                }
            }
            for monitor in usable.filter(|monitor| monitor.router == id && monitor.algorithm != algorithm) {
                let action = if locator.can_tap { LocalAction::Tap(monitor) } else { LocalAction::SkipTap };
                let tid = monitor.local.and_then(|sid| sid.function());
                sids.extend(tid.map(|tid| (sid_like_end(locator.prefix, tid, end), action)));
            }
            let withdrawn = self.measured.withdrawn_tids.iter().filter(|_| has_taps);
            let withdrawn = withdrawn.filter(|tid| self.csid_owner(locator.prefix.addr(), **tid).is_none());
            sids.extend(withdrawn.map(|tid| (sid_like_end(locator.prefix, *tid, end), LocalAction::SkipTap)));
        }
        if let Some(locator) = router.locators.first().map(|it| it.prefix).filter(|it| it.prefix_len() <= 112) {
            let end = router.sids.iter().find(|sid| matches!(sid.behavior, Behavior::End(_)));
            let assigned = self.assigned_sids(id, DataPlane::Srv6);
            sids.extend(assigned.map(|it| (sid_like_end(locator, it.id.function(), end), LocalAction::Assigned(it))));
        }

        // Where two would share a prefix, the router's own comes first and stays.
        let mut table = BTreeMap::new();
        for (sid, action) in sids {
            let csids = sid.csids().filter(|_| sid.next_csid).unwrap_or_default();
            let mut add = |prefix, csids: usize, is_short| {
                table.entry(prefix).or_insert(LocalSid { prefix, csids: csids as u8, action, is_short, algorithm });
            };
            add(sid.prefix(), csids.len(), false);
            if let [_, function] = csids[..]
                && !self.hides_a_locator(function.under(block_of(sid.address)))
            {
                add(function.under(block_of(sid.address)), 1, true);
            }
        }
        table.into_values().collect()
    }

    /// The file alone gives these, so they are not flooded.
    pub(super) fn assigned_sids(&self, id: RouterId, dataplane: DataPlane) -> impl Iterator<Item = &Assigned> {
        let all = self.network.nodes.get(&self.link_state[id].name).into_iter().flat_map(|node| &node.assigned);
        all.filter(move |it| it.dataplane == dataplane && !matches!(it.purpose, Purpose::PathStart(..)))
    }

    fn own_action<'a>(&'a self, id: RouterId, sid: &Sid, adjacency: Option<&'a Adjacency>) -> Option<LocalAction<'a>> {
        let mut monitors = self.monitors.iter().filter(|monitor| monitor.router == id);
        let profile = &self.network.profile;
        match sid.behavior {
            _ if !profile.has(Feature::Srv6) => None,
            Behavior::End(flavors) => Some(LocalAction::End(flavors)),
            Behavior::EndX(flavors) => Some(LocalAction::EndX(flavors, adjacency?)),
            Behavior::Dt4 => Some(LocalAction::Dt4),
            Behavior::Dt6 => Some(LocalAction::Dt6),
            Behavior::Dt46 => Some(LocalAction::Dt46),
            Behavior::Tsf => profile.has(Feature::Tsf).then_some(LocalAction::Tsf),
            Behavior::Tef => {
                let is_lower = |other: &Sid| other.behavior == Behavior::Tef && other.address < sid.address;
                let has_lower = self.link_state[id].sids.iter().any(is_lower);
                let recipient = if has_lower { Recipient::Collector } else { Recipient::Controller };
                profile.has_probes().then_some(LocalAction::Tef(recipient))
            }
            Behavior::Tap | Behavior::TapX if !profile.has(Feature::MicroTap) => None,
            Behavior::Tap => monitors.find(|monitor| monitor.global == Some(*sid)).map(LocalAction::Deliver),
            Behavior::TapX => {
                let monitor = monitors.find(|monitor| monitor.local == Some(*sid)).filter(|_| self.can_tap(id));
                Some(monitor.map_or(LocalAction::SkipTap, LocalAction::Tap))
            }
            Behavior::Other(_) => None,
        }
    }

    pub(super) fn can_tap(&self, router: RouterId) -> bool {
        self.link_state[router].locators.iter().any(|locator| locator.can_tap)
    }
}

/// `locator:function`, compressed if the locator's End SID is.
fn sid_like_end(locator: Ipv6Net, function: Csid, end: Option<&Sid>) -> Sid {
    let next_csid = end.is_some_and(|end| end.next_csid && end.csids().is_some());
    let block = locator.prefix_len().min(32);
    let structure =
        segscope_wire::isis::Structure { block, node: locator.prefix_len() - block, function: 16, argument: 0 };
    Sid { address: function.under(locator).addr(), behavior: Behavior::Tap, next_csid, structure: Some(structure) }
}
