//! The `policies:` and `taps:` sections.

use std::collections::BTreeSet;
use std::ops::RangeInclusive;

use ipnet::IpNet;
use segscope_p4src::Feature;
use segscope_wire::ip::{PROTOCOL_TCP, PROTOCOL_UDP};

use super::Builder;
use super::reader::{Claims, Field, Reader, Record};
use super::values::{self, Parsed};
use crate::network::{DataPlane, Peer, Policy, Purpose, Sample, Tap, Traffic, Waypoint};
use crate::{Report, suggest};

const MOST_LISTS: usize = 16;

fn sample(text: &str) -> Parsed<Sample> {
    text.parse().map_err(|why| format!("{why}"))
}

/// The names in a section, also of entries that were faulty, so that one mistake is one error.
pub(super) fn names<'a>(file: &Record<'a>, section: &str) -> Vec<&'a str> {
    Reader { report: &mut Report::default() }.map(file.get(section), "name").iter().map(|field| field.key).collect()
}

pub(super) fn one_named(kind: &str, known: &[&str], text: &str) -> Parsed<String> {
    let unknown = || format!("there is no such {kind}; {}", suggest(text, known.iter().copied()));
    known.contains(&text).then(|| text.to_owned()).ok_or_else(unknown)
}

pub(super) fn without_lines<T>(values: Vec<(T, u32)>) -> Vec<T> {
    values.into_iter().map(|(value, _)| value).collect()
}

/// The values of the low byte of a flow's hash, shared out by weight. Each list gets at least one.
fn shares(weights: &[u32]) -> Vec<RangeInclusive<u16>> {
    const VALUES: u32 = 256;
    let (total, mut sum, mut start) = (weights.iter().sum::<u32>(), 0, 0);
    let share = |(weight, later): (&u32, usize)| {
        sum += weight;
        let end = ((sum * VALUES + total / 2) / total).clamp(start + 1, VALUES - later as u32);
        std::mem::replace(&mut start, end) as u16..=end as u16 - 1
    };
    weights.iter().zip((0..weights.len()).rev()).map(share).collect()
}

impl Builder {
    pub(super) fn dataplane(&self, r: &mut Reader, record: &Record) -> DataPlane {
        let profile = &self.network.profile;
        let only_labels = profile.has(Feature::SrMpls) && (!profile.has(Feature::Srv6) || self.network.ospf.is_some());
        let planes = [("srv6", DataPlane::Srv6), ("mpls", DataPlane::Mpls), ("sr-mpls", DataPlane::Mpls)];
        let usual = if only_labels { DataPlane::Mpls } else { DataPlane::Srv6 };
        r.optional(record, "dataplane", values::one_of(&planes)).unwrap_or(usual)
    }

    /// Each one's weight and waypoints. There is at least one.
    fn lists(&self, r: &mut Reader, policy: &Record) -> Vec<(u32, Vec<Waypoint>)> {
        let via =
            |r: &mut Reader, record: &Record| without_lines(r.each(record, "via", |text| self.network.waypoint(text)));
        let Some(lists) = policy.get("lists") else { return vec![(1, via(r, policy))] };
        let fields = r.list(Some(lists));
        if policy.get("via").is_some() || !(1..=MOST_LISTS).contains(&fields.len()) {
            r.report.error(
                lists.line,
                format!("a policy has either `via`, or `lists` with 1 to {MOST_LISTS} of {{ via: …, weight: … }}"),
            );
            return vec![(1, Vec::new())];
        }
        let list = |field| {
            let record = r.record(field);
            (r.optional(&record, "weight", values::number(1..=65535)).unwrap_or(1), via(r, &record))
        };
        fields.into_iter().map(list).collect()
    }

    fn end_of(&self, via: &[Waypoint]) -> Option<String> {
        match via.last()? {
            Waypoint::Node(name) => Some(name.clone()),
            Waypoint::Link(at) => match &self.network.nodes[&at.node].ports[&at.port].peer {
                Peer::Node { at, .. } => Some(at.node.clone()),
                _ => None,
            },
            Waypoint::Binding(name) => self.network.policy_named(name).ok()?.end.clone(),
            Waypoint::Sid(_) => None,
        }
    }

    fn policy(&mut self, r: &mut Reader, field: Field) {
        let (name, line, errors, record) = (field.key, field.line, r.report.errors.len(), r.record(field));
        let (dataplane, traffic, lists) = (self.dataplane(r, &record), traffic(r, &record), self.lists(r, &record));
        if let Some(doubt) = traffic.doubt() {
            r.report.warn(record.line("match"), format!("in {name}'s match, {doubt}"));
        }
        let o_flag = r.optional(&record, "o_flag", sample);
        let algorithm = r.optional(&record, "algorithm", super::algorithm).flatten();
        let color = r.optional(&record, "color", values::number(1..=u32::MAX.into()));
        let mut flag = |key, default| r.optional(&record, key, values::boolean).unwrap_or(default);
        let (reduced, has_binding, has_path_sid) =
            (flag("reduced", true), flag("binding_sid", false), flag("path_sid", false));
        let needs = [
            Some((dataplane.feature(), "steers nothing")),
            o_flag.map(|_| (Feature::OFlag, "sets no O-flag")),
            (lists.len() > 1).then_some((Feature::Services, "steers all flows onto its first list")),
        ];
        for (feature, lost) in needs.into_iter().flatten() {
            if !self.network.profile.has(feature) {
                r.report.warn(
                    line,
                    format!("{name} {lost}, since `{}` is not among the profile's features", feature.name()),
                );
            }
        }
        if o_flag.is_some() && dataplane == DataPlane::Mpls {
            r.report.error(record.line("o_flag"), "only an SRH has an O-flag, and this policy pushes labels");
        }
        let Some(at) = r.required(&record, "at", |text| self.network.node_name(text)) else { return };
        let ends: BTreeSet<_> = lists.iter().map(|(_, via)| self.end_of(via)).collect();
        let end = ends.first().cloned().flatten().filter(|_| ends.len() == 1);
        if (has_binding || has_path_sid) && end.is_none() && r.report.errors.len() == errors {
            let why = "so each `via` must end in a node or a link, and all at the same node";
            r.report.error(line, format!("{name} has a binding SID or a Path Segment ID, {why}"));
        }

        let shares = shares(&lists.iter().map(|(weight, _)| *weight).collect::<Vec<_>>());
        let is_shared = lists.len() > 1;
        for (list, ((weight, via), flows)) in lists.into_iter().zip(shares).enumerate() {
            let binding = has_binding.then(|| (at.clone(), Purpose::Binding(name.into())));
            let path = end.clone().filter(|_| has_path_sid).into_iter().flat_map(|end| {
                [(at.clone(), Purpose::PathStart(name.into(), list)), (end, Purpose::PathEnd(name.into(), list))]
            });
            self.wanted_ids.extend(path.chain(binding).map(|wanted| (wanted, (dataplane, line))));
            let (name, at, end, taps) = (name.to_owned(), at.clone(), end.clone(), Vec::new());
            let traffic = Traffic { flows: is_shared.then_some(flows), ..traffic.clone() };
            self.network.policies.push(Policy {
                line,
                name,
                at,
                traffic,
                via,
                dataplane,
                reduced,
                taps,
                list,
                weight,
                o_flag,
                algorithm,
                color,
                end,
            });
        }
    }

    pub(super) fn policies(&mut self, r: &mut Reader, file: &Record) {
        r.named(file.get("policies"), "policy").into_iter().for_each(|field| self.policy(r, field));

        let (policies, monitors) = (names(file, "policies"), names(file, "monitors"));
        let mut seen = Claims::default();
        for field in r.list(file.get("taps")) {
            let record = r.record(field);
            let policy = r.required(&record, "policy", |text| one_named("policy", &policies, text));
            let at = r.required(&record, "at", |text| self.network.node_name(text));
            let to = r.required(&record, "to", |text| one_named("monitor", &monitors, text));
            let sample = r.optional(&record, "sample", sample);
            let (Some(policy), Some(at), Some(to)) = (policy, at, to) else { continue };
            let what = format!("the tap of {policy} at {at} to {to}");
            seen.claim(r.report, what.clone(), what, field.line, "this entry".into());
            for list in self.network.policies.iter_mut().filter(|known| known.name == policy) {
                list.taps.push(Tap { line: field.line, at: at.clone(), to: to.clone(), sample });
            }
        }
    }
}

fn traffic(r: &mut Reader, policy: &Record) -> Traffic {
    r.require(policy, "match");
    let record = r.section(policy, "match");
    // An empty list would read as "anything", which its writer cannot have meant.
    for field in ["src", "dst", "protocol"].into_iter().filter_map(|key| record.get(key)) {
        if r.list(Some(field)).is_empty() {
            r.report.error(field.line, format!("`{}` has no value; leave it out to match anything", field.key));
        }
    }
    let mut traffic = Traffic {
        src: without_lines(r.each(&record, "src", values::prefix)),
        dst: without_lines(r.each(&record, "dst", values::prefix)),
        protocols: without_lines(r.each(&record, "protocol", values::protocol)),
        src_port: r.optional(&record, "src_port", values::ports),
        dst_port: r.optional(&record, "dst_port", values::ports),
        dscp: r.optional(&record, "dscp", values::dscp),
        sample: None,
        flows: None,
    };
    if traffic.src_port.is_some() || traffic.dst_port.is_some() {
        let with_ports = [PROTOCOL_TCP, PROTOCOL_UDP];
        if traffic.protocols.is_empty() {
            traffic.protocols.extend(with_ports);
        } else if !traffic.protocols.iter().all(|protocol| with_ports.contains(protocol)) {
            r.report.error(record.line("protocol"), "ports can be matched only for tcp and udp");
        }
    }
    let has_no_partner = |prefix: &&IpNet, others: &[IpNet]| {
        !others.is_empty() && others.iter().all(|other| other.addr().is_ipv4() != prefix.addr().is_ipv4())
    };
    let lone_src = traffic.src.iter().find(|src| has_no_partner(src, &traffic.dst));
    if let Some(lone) = lone_src.or_else(|| traffic.dst.iter().find(|dst| has_no_partner(dst, &traffic.src))) {
        r.report.error(
            policy.line("match"),
            format!("{lone} can never match: `src` and `dst` do not both have its IP version"),
        );
    }
    traffic
}
