//! The `collectors:` and `traces:` sections.

use std::net::{IpAddr, Ipv6Addr};

use super::Builder;
use super::policies::{names, one_named, without_lines};
use super::reader::{Claims, Reader, Record};
use super::values::{self, Parsed, number};
use crate::network::{Collector, Loss, Probing, Trace};
use crate::stable_hash;

/// In all traces together. A collector follows no more than this.
const MOST_PAIRS: usize = 50_000;
/// Each has a session ID of its own.
const MOST_TRACES: usize = 10_000;

impl Builder {
    pub(super) fn collectors(&mut self, r: &mut Reader, file: &Record) {
        let (mut taken, mut for_the_rest, hosts) = (Claims::default(), None, names(file, "hosts"));
        for field in r.named(file.get("collectors"), "collector") {
            let (name, record) = (field.key, r.record(field));
            self.warn_without_probes(r, field.line, name);
            let sinks = r.each(&record, "sinks", |text| self.network.node_name(text));
            for (sink, line) in &sinks {
                taken.claim(r.report, Some(sink.clone()), format!("the sink {sink}"), *line, format!("{name}'s"));
            }
            if record.get("sinks").is_none() {
                taken.claim(r.report, None, "the default of `sinks`", field.line, format!("{name}'s"));
                for_the_rest = Some(name);
            }
            let address = match (record.get("host"), record.get("address")) {
                (Some(host), None) => r.value(host, |text| self.address_of_host(&one_named("host", &hosts, text)?)),
                (None, Some(address)) => r.value(address, |text| self.inside_the_domain(values::address(text)?)),
                _ => {
                    r.report.error(field.line, format!("the collector {name} needs either `host` or `address`"));
                    None
                }
            };
            let collector = address.map(|address| Collector { line: field.line, address, sinks: without_lines(sinks) });
            self.network.collectors.extend(collector.map(|collector| (name.to_owned(), collector)));
        }
        if let Some(collector) = for_the_rest.and_then(|name| self.network.collectors.get_mut(name)) {
            collector
                .sinks
                .extend(self.network.nodes.keys().filter(|node| !taken.has(&Some((*node).clone()))).cloned());
        }
    }

    fn address_of_host(&self, name: &str) -> Parsed<Ipv6Addr> {
        let host = self.network.hosts.get(name);
        if let Some(service) = host.and_then(|host| host.service.as_ref()) {
            return Err(format!("probes stay inside the domain, and it is a host of the service {service}"));
        }
        let addresses = host.into_iter().flat_map(|host| &host.addresses);
        let first = addresses.map(|net| net.addr()).find(IpAddr::is_ipv6);
        self.inside_the_domain(first.ok_or("it has no IPv6 address")?)
    }

    fn inside_the_domain(&self, address: IpAddr) -> Parsed<Ipv6Addr> {
        let mut hosts = self.network.hosts_of(None);
        let host = hosts.find(|(_, host)| host.addresses.iter().any(|net| net.addr() == address));
        match (address, host) {
            (_, Some((name, host))) if !host.trusted => {
                Err(format!("probes stay inside the domain, so {name} needs `trusted: true`"))
            }
            (IpAddr::V6(address), _) => Ok(address),
            (IpAddr::V4(_), _) => Err("a sink sends over IPv6".into()),
        }
    }

    fn warn_without_probes(&self, r: &mut Reader, line: u32, name: &str) {
        if !self.network.profile.has_probes() {
            r.report.warn(line, format!("{name} does nothing, since the profile lacks `path-tracing` or `srv6`"));
        }
    }

    pub(super) fn traces(&mut self, r: &mut Reader, file: &Record) {
        let (mut fields, mut pairs) = (r.named(file.get("traces"), "trace"), 0);
        if let Some(extra) = fields.get(MOST_TRACES) {
            return r.report.error(extra.line, format!("a file can have {MOST_TRACES} traces, and no more"));
        }
        // So that the order of the file decides no session.
        fields.sort_by_key(|field| field.key);
        let (mut sessions, policies) = (std::collections::BTreeSet::new(), names(file, "policies"));
        for field in fields {
            let (errors, record) = (r.report.errors.len(), r.record(field));
            self.warn_without_probes(r, field.line, field.key);
            let policy = r.optional(&record, "policy", |text| one_named("policy", &policies, text));
            let shape = Probing {
                via: without_lines(r.each(&record, "via", |text| self.network.waypoint(text))),
                dscp: r.optional(&record, "dscp", values::dscp),
                size: r.optional(&record, "size", number(1..=9216)),
                policy,
                algorithm: r.optional(&record, "algorithm", super::algorithm).flatten(),
                ..Probing::default()
            };
            let [from, to] = ["from", "to"].map(|key| self.ends(r, &record, key, shape.policy.as_deref()));
            pairs += from.len() * to.len();
            if pairs > MOST_PAIRS {
                return r.report.error(field.line, format!("the traces have more than {MOST_PAIRS} pairs of nodes"));
            }
            let all = from.iter().flatten().flat_map(|from| to.iter().map(move |to| (from, to)));
            let is_single = from.len() * to.len() == 1 && !shape.via.is_empty();
            let probings: Vec<_> = (all.filter(|(from, to)| is_single || Some(*from) != to.as_ref()))
                .map(|(from, to)| Probing { from: from.clone(), to: to.clone(), ..shape.clone() })
                .collect();
            if probings.is_empty() && r.report.errors.len() == errors {
                let why = "`from` and `to` need two different nodes, and their default is every node that has a host";
                r.report.error(field.line, format!("the trace {} has no pair of nodes: {why}", field.key));
            }
            let first = stable_hash(field.key) as u16;
            let mut ids = (0..=u16::MAX).map(|step| first.wrapping_add(step));
            self.network.traces.push(Trace {
                line: field.line,
                name: field.key.to_owned(),
                session: ids.find(|id| *id != 0 && sessions.insert(*id)).unwrap_or(first),
                probings,
                rate: r.optional(&record, "rate", number(1..=1000)).unwrap_or(10),
                flows: r.optional(&record, "flows", number(1..=4096)).unwrap_or(64),
                max_delay: r.optional(&record, "max_delay", values::delay),
                max_loss: r.optional(&record, "max_loss", values::loss).unwrap_or(Loss { per_million: 10_000 }),
            });
        }
    }

    /// `None` is the end that a policy has, which only the link state can tell.
    fn ends(&self, r: &mut Reader, trace: &Record, key: &str, policy: Option<&str>) -> Vec<Option<String>> {
        let network = &self.network;
        let can_trace = |name: &&String| network.nodes[*name].can_end_a_trace();
        let mut ends: Vec<_> = match (trace.get(key), policy) {
            (Some(_), _) => without_lines(r.each(trace, key, |text| network.end_of_trace(text).map(Some))),
            (None, Some(_)) if key == "to" => vec![None],
            (None, Some(name)) => {
                network.policies.iter().filter(|it| it.name == name).map(|it| Some(it.at.clone())).collect()
            }
            (None, None) => {
                network.hosts.values().map(|host| &host.at.node).filter(can_trace).cloned().map(Some).collect()
            }
        };
        ends.sort();
        ends.dedup();
        ends
    }
}
