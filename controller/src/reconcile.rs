//! The difference between a switch and its plan, in an order that never leaves a reference dangling.

use std::collections::{BTreeMap, BTreeSet};

use itertools::{EitherOrBoth, Itertools};
use segscope_p4runtime::{ActionCall, Key, Match, Value};

use crate::installed::{Change, CloneSession, Held, Installed, MemberId};
use crate::{Outcome, Plan};

/// A server may reorder a batch, so nothing in one depends on anything else in it.
#[derive(Debug, Default)]
pub(crate) struct Batches {
    pub(crate) make: Vec<Vec<Change>>,
    /// For after `make`.
    pub(crate) then_break: Vec<Vec<Change>>,
}

/// Each stage refers only to earlier ones.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Members,
    Groups,
    /// Where a packet ends up, and the edge's filter.
    Exits,
    Sessions,
    Decisions,
    /// Packets are let in when all else is ready.
    Entrances,
}

fn stage(key: &Key) -> Stage {
    match &*key.table {
        "next_hop" | "tap_copy" | "trace_interface" | "sid_block" | "collector" | "sink_interface" => Stage::Exits,
        "label_stack" | "tapped_list" | "tap_labels" | "copy_options" | "delivered" => Stage::Exits,
        table if table.starts_with("segment_") => Stage::Exits,
        "ingress_port" => Stage::Entrances,
        _ => Stage::Decisions,
    }
}

/// Something that others refer to, by its kind and its ID. A kind is named as the parameters that hold it are.
pub(crate) type Referent = (&'static str, u128);

impl Change {
    /// What it makes or deletes, if others can refer to that.
    pub(crate) fn referent(&self) -> Option<Referent> {
        match self {
            Self::Entry(key, _) if stage(key) == Stage::Exits => match key.fields.first()? {
                (name, Match::Exact(id)) => by_parameter(name, *id),
                _ => None,
            },
            Self::Member(id, _) => Some(("member", (*id).into())),
            Self::Group(id, _) => Some(("group", (*id).into())),
            Self::Session(id, _) => Some(("monitor", (*id).into())),
            Self::Entry(..) | Self::Meter(..) => None,
        }
    }

    pub(crate) fn references(&self) -> Vec<Referent> {
        match self {
            Self::Entry(_, Some(held)) => references(held),
            Self::Group(_, Some(members)) => members.iter().map(|id| ("member", (*id).into())).collect(),
            _ => Vec::new(),
        }
    }
}

impl Installed {
    pub(crate) fn references(&self) -> BTreeSet<Referent> {
        let members = self.groups.values().flatten().map(|id| ("member", (*id).into()));
        self.entries.values().flat_map(references).chain(members).collect()
    }
}

fn by_parameter(name: &str, id: Value) -> Option<Referent> {
    ["next_hop", "segment_list", "monitor"].into_iter().find(|kind| *kind == name).map(|kind| (kind, id.number()))
}

fn references(held: &Held) -> Vec<Referent> {
    match held {
        Held::Action(call) => call.params.iter().filter_map(|(name, id)| by_parameter(name, *id)).collect(),
        Held::Member(id) => vec![("member", (*id).into())],
        Held::Group(id) => vec![("group", (*id).into())],
    }
}

/// The numbers from 1 up that are not in use.
fn free_ids<V>(used: &BTreeMap<u32, V>) -> impl FnMut() -> u32 {
    let mut free = (1..=u32::MAX).filter(|id| !used.contains_key(id));
    move || free.next().unwrap_or(u32::MAX)
}

/// Members are known by what they do, and groups by their members, so whatever IDs the switch already has are kept.
///
/// No group is ever changed. A server would do that a member at a time, and BMv2 can crash while a group is empty.
pub(crate) fn difference(installed: &Installed, plan: &Plan) -> Batches {
    let (mut make, mut unmake) = (BTreeMap::<Stage, Vec<Change>>::new(), BTreeMap::<Stage, Vec<Change>>::new());
    let mut add = |stage, change| make.entry(stage).or_default().push(change);

    let mut member_ids: BTreeMap<&ActionCall, MemberId> =
        installed.members.iter().map(|(id, call)| (call, *id)).collect();
    let mut group_ids: BTreeMap<_, _> = installed.groups.iter().map(|(id, members)| (members.clone(), *id)).collect();
    let (mut free_member, mut free_group) = (free_ids(&installed.members), free_ids(&installed.groups));
    let (mut used_members, mut used_groups) = (BTreeSet::<MemberId>::new(), BTreeSet::new());
    let mut unplanned = Vec::new();
    for pair in plan.entries.iter().merge_join_by(&installed.entries, |(planned, _), (held, _)| planned.cmp(held)) {
        let ((key, outcome), now) = match pair {
            EitherOrBoth::Both(planned, (_, held)) => (planned, Some(held)),
            EitherOrBoth::Left(planned) => (planned, None),
            EitherOrBoth::Right((key, _)) => {
                unplanned.extend(Plan::covers(&key.table).then_some(key));
                continue;
            }
        };
        let wanted = match outcome {
            Outcome::Action(call) if matches!(now, Some(Held::Action(held)) if held == call) => continue,
            Outcome::Action(call) => Held::Action(call.clone()),
            Outcome::Group(calls) => {
                let member = |call| {
                    *member_ids.entry(call).or_insert_with(|| {
                        let id = free_member();
                        add(Stage::Members, Change::Member(id, Some(call.clone())));
                        id
                    })
                };
                let members: BTreeSet<MemberId> = calls.iter().map(member).collect();
                used_members.extend(&members);
                let group = match now {
                    Some(Held::Group(id)) if installed.groups.get(id) == Some(&members) => *id,
                    _ => *group_ids.entry(members).or_insert_with_key(|members| {
                        let id = free_group();
                        add(Stage::Groups, Change::Group(id, Some(members.clone())));
                        id
                    }),
                };
                used_groups.insert(group);
                Held::Group(group)
            }
        };
        if now != Some(&wanted) {
            add(stage(key), Change::Entry(key.clone(), Some(wanted)));
        }
    }
    let session = |id, port: u16| CloneSession {
        ports: vec![port.into()],
        length: plan.session_lengths.get(id).copied().unwrap_or(0),
    };
    let sessions: BTreeMap<u32, _> =
        plan.clone_sessions.iter().map(|(id, port)| ((*id).into(), session(id, port.0))).collect();
    for (id, session) in sessions.iter().filter(|(id, session)| installed.sessions.get(id) != Some(session)) {
        add(Stage::Sessions, Change::Session(*id, Some(session.clone())));
    }
    for (id, limit) in plan.meters.iter().filter(|(id, limit)| installed.meters.get(id) != Some(limit)) {
        add(Stage::Sessions, Change::Meter(*id, *limit));
    }

    let mut remove = |stage, change| unmake.entry(stage).or_default().push(change);
    for key in unplanned {
        remove(stage(key), Change::Entry(key.clone(), None));
    }
    for id in installed.sessions.keys().filter(|id| !sessions.contains_key(id)) {
        remove(Stage::Sessions, Change::Session(*id, None));
    }
    for id in installed.groups.keys().filter(|id| !used_groups.contains(id)) {
        remove(Stage::Groups, Change::Group(*id, None));
    }
    for id in installed.members.keys().filter(|id| !used_members.contains(*id)) {
        remove(Stage::Members, Change::Member(*id, None));
    }
    Batches { make: make.into_values().collect(), then_break: unmake.into_values().rev().collect() }
}

#[cfg(test)]
mod tests;
