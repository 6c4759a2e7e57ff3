//! How many packets a tap has marked, copied and delivered, from the switches' counters.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use futures::future::join_all;
use segscope_model::TapId;
use segscope_p4src::Feature;
use tokio::sync::OnceCell;

use crate::counters::{cell, of_entries};
use crate::live::{Status, lock};
use crate::plan::{TappedList, delivered_key, tapped_key};
use crate::taps::{CopyCounts, NodeCounts};
use crate::views::tapping::{TapCounts, TapRow};
use crate::{Controller, Managed};

/// A switch that hangs costs its own numbers, and not the list.
pub(super) const PATIENCE: Duration = Duration::from_secs(3);

/// The switches as they were at one moment.
pub(super) struct Counters {
    /// In the order of their names.
    switches: Vec<(Managed, Status)>,
    /// Those that have not answered in time. They are not waited for again.
    silent: Mutex<BTreeSet<String>>,
    /// By monitor, and then by tapping node too. Many taps ask for the same.
    labelled: ReadOnce<String, Option<u64>>,
    of_nodes: ReadOnce<(String, String), NodeCounts>,
}

type ReadOnce<K, T> = Mutex<BTreeMap<K, Arc<OnceCell<T>>>>;

async fn once<K: Ord, T: Copy>(cells: &ReadOnce<K, T>, key: K, read: impl Future<Output = T>) -> T {
    let cell = lock(cells).entry(key).or_default().clone();
    *cell.get_or_init(|| read).await
}

impl Counters {
    pub(super) fn of(controller: &Controller) -> Self {
        let (silent, labelled, of_nodes) = Default::default();
        Self { switches: controller.statuses(), silent, labelled, of_nodes }
    }

    async fn read<T>(&self, switch: &Managed, read: impl Future<Output = Result<T, crate::Error>>) -> Option<T> {
        if lock(&self.silent).contains(&switch.name) {
            return None;
        }
        let answer = tokio::time::timeout(PATIENCE, read).await;
        answer.inspect_err(|_| _ = lock(&self.silent).insert(switch.name.clone())).ok()?.ok()
    }

    fn switch(&self, name: &str) -> Option<&(Managed, Status)> {
        self.switches.binary_search_by(|(switch, _)| switch.name.as_str().cmp(name)).ok().map(|at| &self.switches[at])
    }

    fn lists(&self, headend: &str) -> impl Iterator<Item = &TappedList> {
        self.switch(headend).and_then(|(_, status)| status.plan.as_ref()).into_iter().flat_map(|plan| &plan.tapped)
    }

    pub(super) async fn add_to(&self, row: &mut TapRow, before: CopyCounts) {
        let is_its = |tapped: &&TappedList| match row.id() {
            Some(id) => tapped.orders.contains(&TapId(id)),
            None => tapped.policy == row.policy && tapped.list.makes(&row.at, &row.to),
        };
        let lists: Vec<_> = self.lists(&row.headend).filter(is_its).collect();
        let counts = self.copies(&row.at, &row.to).await.since(before);
        row.counts = Some(TapCounts {
            matched: self.matched(&row.headend, &lists).await,
            copied: counts.own.copied,
            capped: counts.own.capped,
            delivered: counts.delivered(),
            lost: counts.lost(),
        });
    }

    async fn matched(&self, headend: &str, lists: &[&TappedList]) -> Option<u64> {
        let (switch, status) = self.switch(headend)?;
        let mut keys: Vec<_> = lists.iter().map(|tapped| tapped_key(tapped.id)).collect();
        keys.sort();
        keys.dedup();
        self.read(switch, of_entries(status.device.as_ref()?, switch.pipeline.schema(), &keys)).await
    }

    /// Of all that has been copied to one monitor. Downstream is read first, so that no copy arrives before it is made.
    pub(super) async fn copies(&self, at: &str, to: &str) -> CopyCounts {
        let domain = self.switches.iter().find_map(|(_, status)| status.domain.as_ref());
        let there = domain.and_then(|domain| domain.network().monitors.get(to)).map(|monitor| &*monitor.at.node);
        if there == Some(at) {
            let own = self.of_node(at, to).await;
            return CopyCounts {
                own: NodeCounts { by_source: own.sent(), ..own },
                others: NodeCounts::NONE,
                labelled: Some(0),
            };
        }
        let labelled = once(&self.labelled, to.into(), self.arrived(None, to)).await;
        let names =
            self.switches.iter().map(|(switch, _)| &*switch.name).filter(|name| *name != at && Some(*name) != there);
        let others = names.filter(|name| self.index(name, to).is_some()).map(|name| self.of_node(name, to));
        let (own, others) = (self.of_node(at, to).await, join_all(others).await);
        CopyCounts { own, others: others.into_iter().fold(NodeCounts::NONE, NodeCounts::plus), labelled }
    }

    fn index(&self, at: &str, to: &str) -> Option<u8> {
        self.switch(at)?.1.plan.as_ref()?.copy_indexes.get(to).copied()
    }

    async fn of_node(&self, at: &str, to: &str) -> NodeCounts {
        once(&self.of_nodes, (to.into(), at.into()), self.read_node(at, to)).await
    }

    async fn read_node(&self, at: &str, to: &str) -> NodeCounts {
        let read = async |counter| {
            let (switch, status) = self.switch(at)?;
            self.read(switch, cell(status.device.as_ref()?, switch.pipeline.schema(), counter, self.index(at, to)?))
                .await
        };
        let by_source = self.arrived(Some(at), to).await;
        NodeCounts { by_source, capped: read("capped_counter").await, copied: read("copy_counter").await }
    }

    /// At the monitor's node: under one node's source address, or else under labels.
    async fn arrived(&self, from: Option<&str>, to: &str) -> Option<u64> {
        let domain = self.switches.iter().find_map(|(_, status)| status.domain.as_ref())?;
        let there = &domain.network().monitors.get(to)?.at;
        let (switch, status) = self.switch(&there.node)?;
        let has_labels = domain.network().profile.on(switch.pipeline.target()).has(Feature::SrMpls);
        let key = match from {
            Some(node) => {
                domain.source_address_of(node).map(|source| delivered_key(there.port, Some(source), has_labels))
            }
            None => Some(delivered_key(there.port, None, true)),
        };
        let (plan, device) = (status.plan.as_ref()?, status.device.as_ref()?);
        match key {
            Some(key) if plan.entries.contains_key(&key) => {
                self.read(switch, of_entries(device, switch.pipeline.schema(), &[key])).await
            }
            Some(key) if plan.uncounted.contains(&key) => None,
            // No copy can come that way.
            _ => Some(0),
        }
    }
}
