//! The `policies:` and `taps:` sections.

use ipnet::IpNet;
use segscope_p4src::Feature;
use segscope_wire::ip::{PROTOCOL_TCP, PROTOCOL_UDP};

use super::Builder;
use super::reader::{Claims, Reader, Record};
use super::values::{self, Parsed};
use crate::network::{DataPlane, Policy, Tap, Traffic};
use crate::{Report, suggest};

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

impl Builder {
    pub(super) fn policies(&mut self, r: &mut Reader, file: &Record) {
        for field in r.named(file.get("policies"), "policy") {
            let (name, record) =
                (field.key.to_owned(), r.record(field, &["at", "match", "via", "dataplane", "reduced"]));
            let profile = &self.network.profile;
            let only_labels = profile.has(Feature::SrMpls) && !profile.has(Feature::Srv6);
            let planes = [("srv6", DataPlane::Srv6), ("mpls", DataPlane::Mpls), ("sr-mpls", DataPlane::Mpls)];
            let usual = if only_labels { DataPlane::Mpls } else { DataPlane::Srv6 };
            let dataplane = r.optional(&record, "dataplane", values::one_of(&planes)).unwrap_or(usual);
            if !profile.has(dataplane.feature()) {
                let feature = dataplane.feature().name();
                let why = format!("{name} steers nothing, since `{feature}` is not among the profile's features");
                r.report.warn(field.line, why);
            }
            let traffic = traffic(r, &record);
            let via = without_lines(r.each(&record, "via", |text| self.network.waypoint(text)));
            let reduced = r.optional(&record, "reduced", values::boolean).unwrap_or(true);
            let Some(at) = r.required(&record, "at", |text| self.network.node_name(text)) else { continue };
            self.network.policies.push(Policy {
                line: field.line,
                name,
                at,
                traffic,
                via,
                dataplane,
                reduced,
                taps: Vec::new(),
            });
        }

        let (policies, monitors) = (names(file, "policies"), names(file, "monitors"));
        let mut seen = Claims::default();
        for field in r.list(file.get("taps")) {
            let record = r.record(field, &["policy", "at", "to", "sample"]);
            let policy = r.required(&record, "policy", |text| one_named("policy", &policies, text));
            let at = r.required(&record, "at", |text| self.network.node_name(text));
            let to = r.required(&record, "to", |text| one_named("monitor", &monitors, text));
            let sample = r.optional(&record, "sample", |text| text.parse().map_err(|why| format!("{why}")));
            let (Some(policy), Some(at), Some(to)) = (policy, at, to) else { continue };
            let what = format!("the tap of {policy} at {at} to {to}");
            seen.claim(r.report, what.clone(), what, field.line, "this entry".into());
            if let Some(policy) = self.network.policies.iter_mut().find(|known| known.name == policy) {
                policy.taps.push(Tap { line: field.line, at, to, sample });
            }
        }
    }
}

fn traffic(r: &mut Reader, policy: &Record) -> Traffic {
    r.require(policy, "match");
    let record = r.section(policy, "match", &["src", "dst", "protocol", "src_port", "dst_port", "dscp"]);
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
