//! The tables `policy_ipv4`, `policy_ipv6`, `segment_list`, `segment_1` onwards, `label_stack` and `tapped_list`.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use segscope_model::network::Traffic;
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

    fn of(list: &SegmentList) -> Self {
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

impl Planner<'_> {
    pub(super) fn policies(&mut self, routes: &Routes, first_labels: &FirstLabels) -> BTreeSet<Encapsulation> {
        let (name, domain) = (self.name, self.domain);
        let own = domain.network().policies.iter().filter(|policy| policy.at == name);
        let (mut rules, mut priorities) = (Vec::new(), BTreeMap::new());
        for (policy, place) in own.zip((1..BYPASS_PRIORITY / PRIORITY_STEP).rev()) {
            priorities.insert(&policy.name, place * PRIORITY_STEP);
            let whose = (Some(&policy.name), &[][..]);
            rules.extend(domain.segment_list(policy).map(|list| (&policy.traffic, list, whose, place * PRIORITY_STEP)));
        }
        for part in domain.tapped_parts(name) {
            let below = part.policy.as_ref().and_then(|policy| priorities.get(policy)).unwrap_or(&0);
            rules.push((
                &part.traffic,
                &part.list,
                (part.policy.as_ref(), &part.orders),
                below + part.orders.len() as i32,
            ));
        }

        rules.retain(|(_, list, ..)| list.labels.is_empty() || self.has(Feature::SrMpls));
        let (mut steered, mut encapsulations) = (Vec::new(), BTreeSet::new());
        for (traffic, list, (policy, orders), priority) in rules {
            // A list with taps is not shared, so that it has a count of its own.
            let owner = if list.taps.is_empty() { String::new() } else { format!(" for {policy:?} {orders:?}") };
            let Some(id) = self.segment_list(list, &owner) else { continue };
            if !list.taps.is_empty() {
                self.add(tapped_key(id), ActionCall::new("count_tapped", []));
                self.plan.tapped.push(TappedList {
                    id,
                    policy: policy.cloned(),
                    orders: orders.into(),
                    list: list.clone(),
                });
            }
            encapsulations.insert(Encapsulation::of(list));
            let next_hop = match list.labels.first() {
                Some(label) => first_labels.get(label).copied().unwrap_or(NextHop::UNREACHABLE),
                None => routes.next_hop(list.segments[0]),
            };
            let action = ActionCall::new("steer", [("segment_list", id), ("next_hop", next_hop.into())]);
            for (key, dst) in keys(traffic) {
                self.add(Key { priority, ..key }, action.clone());
                steered.push(dst);
            }
        }
        for local in routes.local().filter(|local| steered.iter().any(|dst| dst.contains(local))) {
            let key = Key::new(table(local), prefix("dst", local));
            self.add(Key { priority: BYPASS_PRIORITY, ..key }, ActionCall::new("bypass", []));
        }
        encapsulations
    }

    /// A list's ID is a hash of its headers, so a changed list is made before the old one is broken.
    fn segment_list(&mut self, list: &SegmentList, owner: &str) -> Option<Value> {
        let (srh, (table, action)) = (list.srh(), headers(list));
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
fn headers(list: &SegmentList) -> (&'static str, ActionCall) {
    let Some(first) = list.segments.first() else {
        let mut action = ActionCall::new(format!("push_labels_{}", list.labels.len()), []);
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

/// One for each mix of source, destination, protocol and run of lots, each with its destination.
fn keys(traffic: &Traffic) -> Vec<(Key, IpNet)> {
    let or_any = |prefixes: &[IpNet]| match prefixes {
        [] => vec![Ipv4Net::default().into(), Ipv6Net::default().into()],
        _ => prefixes.to_vec(),
    };
    let protocols: Vec<_> =
        traffic.protocols.iter().copied().map(Some).chain(traffic.protocols.is_empty().then_some(None)).collect();
    let lots: Vec<_> = traffic.sample.map_or_else(|| vec![(0, 0)], |sample| sample.lots().collect());
    let mixes: Vec<_> = protocols.iter().flat_map(|protocol| lots.iter().map(move |lots| (protocol, *lots))).collect();
    let mut keys = Vec::new();
    for src in or_any(&traffic.src) {
        for dst in or_any(&traffic.dst).into_iter().filter(|dst| table(*dst) == table(src)) {
            keys.extend(mixes.iter().map(|&(protocol, (value, mask))| {
                let fields = [
                    prefix("src", src),
                    prefix("dst", dst),
                    number("protocol", *protocol, 0xff),
                    ports("src_port", traffic.src_port.as_ref()),
                    ports("dst_port", traffic.dst_port.as_ref()),
                    number("dscp", traffic.dscp, 0x3f),
                    (mask != 0).then(|| ("lot", Match::Ternary { value: value.into(), mask: Value::Hex(mask.into()) })),
                ];
                (Key::new(table(dst), fields.into_iter().flatten()), dst)
            }));
        }
    }
    keys
}
