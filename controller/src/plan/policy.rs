//! The tables `policy_ipv4`, `policy_ipv6`, `segment_list`, and `segment_1` onwards.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use segscope_model::SegmentList;
use segscope_model::network::Traffic;
use segscope_p4runtime::{ActionCall, Key, Match, Value};

use super::route::Routes;
use super::{Outcome, Planner, exact, free_id};

/// Policies count down from here in the order of the file, so that one more at the end moves no other.
const BYPASS_PRIORITY: i32 = 1_000_000;

/// Which headers a segment list adds: none, the IPv6 header, or that and an SRH of some length. It is the top
/// of the list's ID, so that one entry of an MTU table serves all lists of one size.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Encapsulation(u16);

impl Encapsulation {
    pub(super) const NONE: Self = Self(0);
    const FREE_BITS: u32 = u32::MAX >> 5;

    fn of(list: &SegmentList) -> Self {
        Self(list.srh().len() as u16 + 1)
    }

    /// In bytes.
    pub(super) fn size(self) -> u16 {
        match self.0 {
            0 => 0,
            1 => 40,
            more => 40 + 8 + 16 * (more - 1),
        }
    }

    fn ids(self) -> RangeInclusive<u32> {
        let first = u32::from(self.0) * (Self::FREE_BITS + 1);
        first..=first | Self::FREE_BITS
    }

    pub(super) fn of_its_lists(self) -> Match {
        Match::Ternary { value: Value::Hex((*self.ids().start()).into()), mask: Value::Hex((!Self::FREE_BITS).into()) }
    }
}

impl Planner<'_> {
    pub(super) fn policies(&mut self, routes: &Routes) -> BTreeSet<Encapsulation> {
        let name = self.name;
        let own = self.domain.network().policies.iter().filter(|policy| policy.at == name);
        let (mut steered, mut encapsulations) = (Vec::new(), BTreeSet::new());
        for (policy, priority) in own.zip((1..BYPASS_PRIORITY).rev()) {
            let Some(list) = self.domain.segment_list(policy) else { continue };
            let Some(id) = self.segment_list(list) else { continue };
            encapsulations.insert(Encapsulation::of(list));
            let action = ActionCall::new(
                "steer",
                [("segment_list", id), ("next_hop", routes.next_hop(list.segments[0]).into())],
            );
            for (key, dst) in keys(&policy.traffic) {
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
    fn segment_list(&mut self, list: &SegmentList) -> Option<Value> {
        let srh = list.srh();
        let mut action = ActionCall::new("encaps", [("src", list.source.into()), ("dst", list.segments[0].into())]);
        if !srh.is_empty() {
            action.name = format!("encaps_srh_{}", srh.len()).into();
            action.params.push(("segments_left".into(), (list.segments.len() as u32 - 1).into()));
            action.params.extend(
                srh.iter().zip(0..).map(|(segment, index)| (format!("segment_{index}").into(), (*segment).into())),
            );
        }
        let key = |id: u32| exact("segment_list", "segment_list", Value::Hex(id.into()));
        let outcome = Outcome::Action(action.clone());
        let id = free_id(&action.to_string(), Encapsulation::of(list).ids(), |id| {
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

/// One for each mix of source, destination and protocol, each with its destination.
fn keys(traffic: &Traffic) -> Vec<(Key, IpNet)> {
    let or_any = |prefixes: &[IpNet]| match prefixes {
        [] => vec![Ipv4Net::default().into(), Ipv6Net::default().into()],
        _ => prefixes.to_vec(),
    };
    let protocols: Vec<_> =
        traffic.protocols.iter().copied().map(Some).chain(traffic.protocols.is_empty().then_some(None)).collect();
    let mut keys = Vec::new();
    for src in or_any(&traffic.src) {
        for dst in or_any(&traffic.dst).into_iter().filter(|dst| table(*dst) == table(src)) {
            keys.extend(protocols.iter().map(|protocol| {
                let fields = [
                    prefix("src", src),
                    prefix("dst", dst),
                    number("protocol", *protocol, 0xff),
                    ports("src_port", traffic.src_port.as_ref()),
                    ports("dst_port", traffic.dst_port.as_ref()),
                    number("dscp", traffic.dscp, 0x3f),
                ];
                (Key::new(table(dst), fields.into_iter().flatten()), dst)
            }));
        }
    }
    keys
}
