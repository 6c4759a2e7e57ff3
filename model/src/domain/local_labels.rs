//! The labels that one router acts on itself: its own, and a MicroTap-SID for each monitor of the domain.

use std::collections::{BTreeMap, BTreeSet};

use segscope_p4src::Feature;

use super::{Domain, KnownMonitor};
use crate::labels::{IPV4_EXPLICIT_NULL, IPV6_EXPLICIT_NULL};
use crate::link_state::{Adjacency, Router, RouterId};
use crate::network::{Assigned, DataPlane, Purpose};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum LabelAction<'a> {
    /// Its own Prefix-SID, or an explicit null.
    Pop,
    /// An Adj-SID.
    Cross(&'a Adjacency),
    /// Copy to a monitor, here or elsewhere.
    Tap(&'a KnownMonitor),
    /// Pop a MicroTap-SID that cannot be served, without a copy.
    SkipTap,
    /// Hand another node's copy to the monitor.
    Deliver(&'a KnownMonitor),
    /// A service's label, a binding SID or a Path Segment ID.
    Assigned(&'a Assigned),
}

impl Domain {
    /// Other routers' Prefix-SIDs are in [`crate::link_state::LinkState::labels`].
    pub fn local_labels(&self, id: RouterId) -> BTreeMap<u32, LabelAction<'_>> {
        let (router, profile) = (&self.link_state[id], &self.network.profile);
        if router.srgb.is_empty() || !profile.has(Feature::SrMpls) {
            return BTreeMap::new();
        }
        // Of two for one label, the later wins.
        let mut labels: BTreeMap<_, _> =
            self.assigned_labels(id).map(|(label, it)| (label, LabelAction::Assigned(it))).collect();
        if profile.has(Feature::MicroTap) {
            let is_free = |index: &&u32| self.prefix_sid_owner(**index).is_none();
            let withdrawn = self.measured.withdrawn_tap_indexes.iter().filter(is_free);
            labels.extend(withdrawn.filter_map(|index| Some((router.label(*index)?, LabelAction::SkipTap))));
            let tap = |monitor| if self.can_tap_labels(id) { LabelAction::Tap(monitor) } else { LabelAction::SkipTap };
            for monitor in &self.monitors {
                let action = match monitor.router == id {
                    true => LabelAction::Deliver(monitor),
                    false if monitor.index_conflict.is_some() => LabelAction::SkipTap,
                    false => tap(monitor),
                };
                let label = monitor.index.as_ref().filter(is_free).and_then(|index| router.label(*index));
                labels.extend(label.map(|label| (label, action)));
                labels.extend(monitor.local_label.filter(|_| monitor.router == id).map(|label| (label, tap(monitor))));
            }
        }
        for adjacency in &router.adjacencies {
            labels.extend(adjacency.labels.iter().map(|label| (*label, LabelAction::Cross(adjacency))));
        }
        let own = std::iter::once(self).chain(self.views()).flat_map(|domain| domain.link_state.own_prefix_sids(id));
        let own = own.filter_map(|(_, sid)| router.label(sid.index));
        labels.extend(own.chain([IPV4_EXPLICIT_NULL, IPV6_EXPLICIT_NULL]).map(|label| (label, LabelAction::Pop)));
        labels
    }

    /// Those that lead into a VRF or a circuit, at any node.
    pub fn service_labels(&self) -> BTreeSet<u32> {
        let has_labels = |router: &Router| !router.srgb.is_empty() && self.network.profile.has(Feature::SrMpls);
        let labels = self
            .link_state
            .iter()
            .filter(|(_, router)| has_labels(router))
            .flat_map(|(id, _)| self.assigned_labels(id));
        labels.filter(|(_, it)| matches!(it.purpose, Purpose::Service(_))).map(|(label, _)| label).collect()
    }

    fn assigned_labels(&self, id: RouterId) -> impl Iterator<Item = (u32, &Assigned)> {
        let assigned = self.assigned_sids(id, DataPlane::Mpls);
        assigned.filter_map(move |it| Some((self.link_state[id].srlb()?.first + it.id.label_offset(), it)))
    }

    pub(super) fn can_tap_labels(&self, router: RouterId) -> bool {
        self.link_state.node_sid(router).is_some_and(|(_, sid)| sid.can_tap)
    }

    pub(super) fn prefix_sid_owner(&self, index: u32) -> Option<RouterId> {
        let has_it = |router: &Router| router.prefix_sids().any(|(.., sid)| sid.index == index);
        self.link_state.iter().find(|(_, router)| has_it(router)).map(|(id, _)| id)
    }
}
