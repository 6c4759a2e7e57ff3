//! The tables `policy_ipv4`, `policy_ipv6`, `binding`, `segment_list`, `segment_1` onwards, `label_stack`,
//! `o_flag_list` and `tapped_list`.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use segscope_model::network::{Policy, Purpose, Traffic};
use segscope_model::{SegmentList, TapId, TappedPart};
use segscope_p4runtime::{ActionCall, Key, Match, Value};

use segscope_p4src::Feature;

use super::label::FirstLabels;
use super::next_hop::NextHop;
use super::route::Routes;
use super::{Outcome, Planner, exact, free_id};

/// Policies count down from here in the order of the file, so that one more at the end moves no other.
const BYPASS_PRIORITY: i32 = 16_000_000;
/// Each leaves room above it for its tapped parts, so that a tap moves none either.
const PRIORITY_STEP: i32 = TappedPart::MOST_ORDERS as i32 + 1;

/// Which headers a segment list adds: none, the IPv6 header, that and an SRH of some length, or labels. It is the top
/// of the list's ID, so that one entry of an MTU table serves all lists of one size.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Encapsulation(u16);

impl Encapsulation {
    pub(super) const NONE: Self = Self(0);
    /// An SRH of one entry and a PT-TLV.
    pub(super) const OF_A_SINK: Self = Self(3);
    const FREE_BITS: u32 = u32::MAX >> 6;
    const LABELS: u16 = 32;

    pub(super) fn of(list: &SegmentList) -> Self {
        Self(if list.labels.is_empty() { list.srh().len() as u16 + 1 } else { Self::LABELS + list.labels.len() as u16 })
    }

    /// In bytes.
    pub(super) fn size(self) -> u16 {
        match self.0 {
            0 => 0,
            1 => 40,
            labels @ Self::LABELS.. => 4 * (labels - Self::LABELS),
            more => 40 + 8 + 16 * (more - 1),
        }
    }

    fn ids(self) -> RangeInclusive<u32> {
        let first = u32::from(self.0) * (Self::FREE_BITS + 1);
        first..=first | Self::FREE_BITS
    }

    /// For a list that is never hashed, and has no entry among those that are.
    pub(super) fn reserved_id(self, place: u32) -> u32 {
        self.ids().start() + place
    }

    pub(super) fn of_its_lists(self) -> Match {
        Match::Ternary { value: Value::Hex((*self.ids().start()).into()), mask: Value::Hex((!Self::FREE_BITS).into()) }
    }
}

/// A list that makes taps, and whose packets those are.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct TappedList {
    pub(crate) id: Value,
    pub(crate) policy: Option<String>,
    pub(crate) orders: Vec<TapId>,
    pub(crate) list: SegmentList,
}

/// The entry that counts its packets.
pub(crate) fn tapped_key(list: Value) -> Key {
    exact("tapped_list", "segment_list", list)
}

/// Where a list's first SID or label leads.
pub(super) struct FirstHops<'a> {
    pub(super) routes: &'a Routes,
    pub(super) labels: &'a FirstLabels,
}

impl FirstHops<'_> {
    pub(super) fn of(&self, list: &SegmentList) -> NextHop {
        match list.labels.first() {
            Some(label) => self.labels.get(label).copied().unwrap_or(NextHop::UNREACHABLE),
            None => self.routes.next_hop(list.segments[0]),
        }
    }
}

impl Planner<'_> {
    pub(super) fn policies(&mut self, first_hops: &FirstHops) -> BTreeSet<Encapsulation> {
        let (name, domain, routes) = (self.name, self.domain, first_hops.routes);
        let own: Vec<_> = domain.network().policies.iter().filter(|policy| policy.at == name).collect();
        let firsts = own.iter().filter(|policy| policy.list == 0).map(|policy| &policy.name);
        let priorities: BTreeMap<_, _> =
            firsts.zip((1..BYPASS_PRIORITY / PRIORITY_STEP).rev().map(|place| place * PRIORITY_STEP)).collect();
        let mut rules = Vec::new();
        for policy in &own {
            rules.extend(domain.segment_list(policy).map(|list| (&policy.traffic, list, Some(*policy), &[][..])));
        }
        for part in domain.tapped_parts(name) {
            rules.push((
                &part.traffic,
                &part.list,
                own.iter().copied().find(|policy| part.is_of(policy)),
                &part.orders,
            ));
        }

        rules.retain(|(_, list, ..)| list.labels.is_empty() || self.has(Feature::SrMpls));
        // Without the key `flow`, a policy's first list takes all of its flows.
        let has_weights = self.has(Feature::Services);
        rules.retain(|(.., policy, _)| has_weights || policy.is_none_or(|policy| policy.list == 0));
        let (mut steered, mut encapsulations) = (Vec::new(), BTreeSet::new());
        for (traffic, list, policy, orders) in rules {
            let Some(id) = self.list_of_policy(list, headers(list, "push"), policy, orders) else { continue };
            encapsulations.insert(Encapsulation::of(list));
            let action = ActionCall::new("steer", [("segment_list", id), ("next_hop", first_hops.of(list).into())]);
            let priority = policy.and_then(|policy| priorities.get(&policy.name)).unwrap_or(&0) + orders.len() as i32;
            for (key, dst) in keys(traffic, if has_weights { flow_runs(traffic) } else { vec![(0, 0)] }) {
                self.add(Key { priority, ..key }, action.clone());
                steered.push(dst);
            }
            if let Some(policy) = policy.filter(|_| orders.is_empty()) {
                self.binding(policy, list, id, first_hops);
            }
        }
        for local in routes.local().filter(|local| steered.iter().any(|dst| dst.contains(local))) {
            let key = Key::new(table(local), prefix("dst", local));
            self.add(Key { priority: BYPASS_PRIORITY, ..key }, ActionCall::new("bypass", []));
        }
        encapsulations
    }

    /// Gives its ID. A list that is counted or sets the O-flag is not shared.
    fn list_of_policy(
        &mut self,
        list: &SegmentList,
        headers: Headers,
        policy: Option<&Policy>,
        orders: &[TapId],
    ) -> Option<Value> {
        let name = policy.map(|policy| &policy.name);
        let counter = policy.and_then(|it| self.node.assigned_to(&Purpose::PathStart(it.name.clone(), it.list)));
        let o_flag = policy.and_then(|policy| policy.o_flag).filter(|_| self.has(Feature::OFlag));
        let owner = match policy.map_or(0, |policy| policy.list) {
            _ if list.taps.is_empty() && counter.is_none() && o_flag.is_none() => String::new(),
            0 => format!(" for {name:?} {orders:?}"),
            place => format!(" for {name:?} {place} {orders:?}"),
        };
        let id = self.segment_list(list, headers, &owner)?;
        if !list.taps.is_empty() {
            self.add(tapped_key(id), ActionCall::new("count_tapped", []));
            self.plan.tapped.push(TappedList { id, policy: name.cloned(), orders: orders.into(), list: list.clone() });
        }
        counter.into_iter().for_each(|counter| self.count_list(id, counter.id));
        for lots in o_flag.into_iter().flat_map(|share| share.lots()) {
            let fields = [("segment_list", Match::Exact(id))].into_iter().chain(masked("lot", lots));
            self.add(Key { priority: 1, ..Key::new("o_flag_list", fields) }, ActionCall::new("set_o_flag", []));
        }
        Some(id)
    }

    /// Labels take the place of a binding SID by another action than pushes them, and then need another pass.
    fn binding(&mut self, policy: &Policy, list: &SegmentList, id: Value, first_hops: &FirstHops) {
        let binding = self.node.assigned_to(&Purpose::Binding(policy.name.clone()));
        let Some(binding) = binding.filter(|_| self.has(Feature::Services)) else { return };
        let (id, next_hop) = match list.labels[..] {
            [] => (Some(id), first_hops.of(list)),
            _ => (self.list_of_policy(list, headers(list, "bind"), Some(policy), &[]), NextHop::RECIRCULATE),
        };
        let Some(id) = id else { return };
        for flows in flow_runs(&policy.traffic) {
            let fields = [("local_id", Match::Exact(binding.id.0.into()))].into_iter().chain(masked("flow", flows));
            let action = ActionCall::new("bind", [("segment_list", id), ("next_hop", next_hop.into())]);
            self.add(Key { priority: 1, ..Key::new("binding", fields) }, action);
        }
    }

    /// A list's ID is a hash of its headers, so a changed list is made before the old one is broken.
    pub(super) fn segment_list(&mut self, list: &SegmentList, (table, action): Headers, owner: &str) -> Option<Value> {
        let srh = list.srh();
        let key = |id: u32| exact(table, "segment_list", Value::Hex(id.into()));
        let outcome = Outcome::Action(action.clone());
        let id = free_id(&format!("{action}{owner}"), Encapsulation::of(list).ids(), |id| {
            self.plan.entries.get(&key(id)).is_some_and(|other| *other != outcome)
        })?;
        self.add(key(id), action);
        let id = Value::Hex(id.into());
        for (index, segment) in srh.iter().enumerate().skip(1) {
            let action = ActionCall::new(format!("set_segment_{index}"), [("sid", (*segment).into())]);
            self.add(exact(format!("segment_{index}"), "segment_list", id), action);
        }
        Some(id)
    }
}

/// The table that adds a list's headers, and its action.
type Headers = (&'static str, ActionCall);

/// Labels are to `push`, or to `bind`.
pub(super) fn headers(list: &SegmentList, verb: &str) -> Headers {
    let Some(first) = list.segments.first() else {
        let mut action = ActionCall::new(format!("{verb}_labels_{}", list.labels.len()), []);
        let labels = list.labels.iter().zip(1..);
        action.params.extend(labels.map(|(label, place)| (format!("label_{place}").into(), (*label).into())));
        return ("label_stack", action);
    };
    let (srh, mut action) =
        (list.srh(), ActionCall::new("encaps", [("src", list.source.into()), ("dst", (*first).into())]));
    if !srh.is_empty() {
        action.name = format!("encaps_srh_{}", srh.len()).into();
        action.params.push(("segments_left".into(), (list.segments.len() as u32 - 1).into()));
        let segments = srh.iter().zip(0..);
        action.params.extend(segments.map(|(segment, index)| (format!("segment_{index}").into(), (*segment).into())));
    }
    ("segment_list", action)
}

fn table(prefix: IpNet) -> &'static str {
    if prefix.addr().is_ipv4() { "policy_ipv4" } else { "policy_ipv6" }
}

fn prefix(field: &'static str, prefix: IpNet) -> Option<(&'static str, Match)> {
    (prefix.prefix_len() > 0)
        .then(|| (field, Match::Ternary { value: prefix.network().into(), mask: prefix.netmask().into() }))
}

fn number(field: &'static str, value: Option<u8>, mask: u128) -> Option<(&'static str, Match)> {
    value.map(|value| (field, Match::Ternary { value: value.into(), mask: Value::Hex(mask) }))
}

fn ports(field: &'static str, ports: Option<&RangeInclusive<u16>>) -> Option<(&'static str, Match)> {
    let ports = ports.filter(|ports| **ports != (0..=u16::MAX))?;
    Some((field, Match::Range { low: (*ports.start()).into(), high: (*ports.end()).into() }))
}

/// A value and its mask. With a mask of 0 it matches all.
fn masked(field: &'static str, (value, mask): (u16, u16)) -> Option<(&'static str, Match)> {
    (mask != 0).then(|| (field, Match::Ternary { value: value.into(), mask: Value::Hex(mask.into()) }))
}

/// A list's share of the flows, as values and masks of 8 bits that do not overlap.
fn flow_runs(traffic: &Traffic) -> Vec<(u16, u16)> {
    let (mut start, end) = traffic.flows.clone().map_or((0, 255), RangeInclusive::into_inner);
    let mut runs = Vec::new();
    while start <= end {
        let size = 1 << start.trailing_zeros().min((end - start + 1).ilog2());
        runs.push((start, 256 - size));
        start += size;
    }
    runs
}

/// One for each mix of source, destination, protocol, run of lots and run of flows, each with its destination.
fn keys(traffic: &Traffic, flows: Vec<(u16, u16)>) -> Vec<(Key, IpNet)> {
    let or_any = |prefixes: &[IpNet]| match prefixes {
        [] => vec![Ipv4Net::default().into(), Ipv6Net::default().into()],
        _ => prefixes.to_vec(),
    };
    let protocols: Vec<_> =
        traffic.protocols.iter().copied().map(Some).chain(traffic.protocols.is_empty().then_some(None)).collect();
    let lots: Vec<_> = traffic.sample.map_or_else(|| vec![(0, 0)], |sample| sample.lots().collect());
    let runs: Vec<_> = flows.into_iter().flat_map(|flows| lots.iter().map(move |lots| (*lots, flows))).collect();
    let mixes: Vec<_> = protocols.iter().flat_map(|protocol| runs.iter().map(move |runs| (protocol, *runs))).collect();
    let mut keys = Vec::new();
    for src in or_any(&traffic.src) {
        for dst in or_any(&traffic.dst).into_iter().filter(|dst| table(*dst) == table(src)) {
            keys.extend(mixes.iter().map(|&(protocol, (lots, flows))| {
                let fields = [
                    prefix("src", src),
                    prefix("dst", dst),
                    number("protocol", *protocol, 0xff),
                    ports("src_port", traffic.src_port.as_ref()),
                    ports("dst_port", traffic.dst_port.as_ref()),
                    number("dscp", traffic.dscp, 0x3f),
                    masked("lot", lots),
                    masked("flow", flows),
                ];
                (Key::new(table(dst), fields.into_iter().flatten()), dst)
            }));
        }
    }
    keys
}
