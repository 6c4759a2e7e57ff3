//! The segment list of a Path Tracing probe, and the links that the IGP would take it over.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};

use segscope_p4src::Target;
use segscope_wire::path_tracing::Request;
use segscope_wire::sr::Algorithm;

use super::{Compiler, Step, router_named};
use crate::domain::packing::{Segment, pack};
use crate::domain::{Domain, LocalAction};
use crate::link_state::{Adjacency, RouterId};
use crate::network::{DataPlane, Port, Probing, Waypoint};
use crate::{Report, longest_match};

/// Who gets a probe from its sink.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Recipient {
    /// The sink's own.
    Controller,
    /// The sink's collector, or its controller if it has none.
    Collector,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct ProbeRoute {
    pub from: String,
    pub to: String,
    /// A policy's, if it follows one.
    pub via: Vec<Waypoint>,
    pub source: Ipv6Addr,
    /// In the order of travel. The last ends in the sink's End.B6.TEF.
    pub segments: Vec<Ipv6Addr>,
    pub dscp: u8,
    pub size: u16,
    /// Its legs are those of [`Domain::of_algorithm`].
    pub algorithm: Option<Algorithm>,
}

impl ProbeRoute {
    /// The packet that makes its source send one probe.
    pub fn request(&self, tag: u16, session: u16, sequence: u16, flow_label: u32) -> Vec<u8> {
        let Self { source: src, ref segments, dscp, size, .. } = *self;
        Request { src, segments, dscp, flow_label, tag, session, sequence, size }.encode()
    }
}

/// One direction of a link.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Crossing {
    pub from: String,
    /// `None` if the network file has no such cable.
    pub port: Option<Port>,
    pub to: String,
}

/// The part of the way that one segment steers.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Leg {
    pub from: String,
    pub to: String,
    /// How many waypoints lie behind it.
    pub passed: usize,
    /// It is the one link that the next waypoint names.
    pub is_pinned: bool,
    /// Those of every equal-cost path.
    pub links: Vec<Crossing>,
}

impl Domain {
    /// For a source that runs this target's program. An error is a sentence for the user.
    pub fn probe_route(&self, probing: &Probing, recipient: Recipient, target: Target) -> Result<ProbeRoute, String> {
        let (from, profile) = (&probing.from, self.network.profile.on(target));
        if !profile.has_probes() {
            return Err("probes need both `path-tracing` and `srv6` among the profile's features".into());
        } else if self.network.nodes.get(from).is_none_or(|node| !node.can_end_a_trace()) {
            return Err(format!("{from} cannot send probes: only a node of `kind: switch` with `trace: true` can"));
        }
        let (via, to, usual_dscp) = self.waypoints(probing)?;
        let algorithm = self.network.algorithm_of(probing.algorithm, probing.policy.as_deref())?;
        let domain = self.of_algorithm(algorithm)?;
        let compiler = Compiler::probing(domain, from, &via, &to)?;
        let sink = router_named(self, &to)?;
        if compiler.steps.iter().all(|step| step.end() == compiler.headend) {
            return Err(format!(
                "the probes would never leave {from}; name another node, or a waypoint to make a loop"
            ));
        }
        let tef = |recipient| compiler.sid(sink, "End.B6.TEF SID", |action| action == LocalAction::Tef(recipient));
        let tef = tef(recipient).or_else(|_| tef(Recipient::Controller));
        let tef = tef.map_err(|why| format!("{why}: a sink is a node of `kind: switch` with `trace: true`"))?;
        let mut segments = compiler.segments()?;
        segments.push(Segment::Known(sink, tef));
        let segments = pack(domain, &segments);

        let (entries, most) = (Request::srh_entries(segments.len()), target.probe_segments(&profile));
        let least = Request::least_size(segments.len()) as u16;
        let size = probing.size.unwrap_or(least);
        if entries > most.into() {
            return Err(format!("the probes need {entries} SRH entries, and {from} can send {most}"));
        } else if size < least {
            return Err(format!("these probes have at least {least} bytes"));
        }
        let source =
            self.source_address(compiler.headend).ok_or(format!("{from} needs an IPv6 address or a locator"))?;
        domain.check_size(from, &via, &to, size)?;
        let dscp = probing.dscp.or(usual_dscp).unwrap_or(0);
        Ok(ProbeRoute { from: from.clone(), to, via, source, segments, dscp, size, algorithm })
    }

    /// A source's switch checks the MTU before it adds the probe's headers, so it would let a few bytes too many pass.
    fn check_size(&self, from: &str, via: &[Waypoint], to: &str, size: u16) -> Result<(), String> {
        const LEAST_MTU: u16 = 1280;
        let legs = if size > LEAST_MTU { self.legs(from, via, to) } else { Vec::new() };
        let too_narrow = legs.iter().flat_map(|leg| &leg.links).find_map(|Crossing { from, port, to }| {
            let mtu = self.network.nodes.get(from)?.ports.get(&(*port)?)?.mtu.filter(|mtu| *mtu < size)?;
            Some(format!("probes of {size} bytes cannot cross from {from} to {to}, whose `mtu` is {mtu}"))
        });
        too_narrow.map_or(Ok(()), Err)
    }

    /// Warns of each that its first sink has no route to.
    pub(in crate::domain) fn check_collectors(&self, report: &mut Report) {
        for (name, collector) in &self.network.collectors {
            let routes = collector
                .sinks
                .first()
                .and_then(|sink| Some((sink, self.link_state.routes(self.link_state.find(sink)?))));
            if let Some((sink, _)) =
                routes.filter(|(_, routes)| longest_match(routes, IpAddr::V6(collector.address).into()).is_none())
            {
                report.warn(
                    collector.line,
                    format!("{sink} has no route to the collector {name}, at {}", collector.address),
                );
            }
        }
    }

    /// The node at which such probes end.
    pub fn sink_of(&self, probing: &Probing) -> Option<String> {
        self.waypoints(probing).ok().map(|(_, to, _)| to)
    }

    /// With the sink, and the DSCP that a policy matches. A policy's taps are left out: they do not change its way.
    fn waypoints(&self, probing: &Probing) -> Result<(Vec<Waypoint>, String, Option<u8>), String> {
        let Some(policy) =
            probing.policy.as_ref().and_then(|name| self.network.policies.iter().find(|it| it.name == *name))
        else {
            return Ok((probing.via.clone(), probing.to.clone().ok_or("a trace needs both its ends")?, None));
        };
        let name = &policy.name;
        if policy.dataplane == DataPlane::Mpls {
            return Err(format!("the policy {name} pushes labels, and only SRv6 is traced"));
        } else if policy.traffic.flows.is_some() {
            return Err(format!("the policy {name} has several segment lists; trace each by its waypoints"));
        } else if !probing.via.is_empty() {
            return Err(format!("the policy {name} gives the waypoints, so `via` cannot"));
        }
        let compiler =
            Compiler::following(self, policy).map_err(|why| format!("the policy {name} cannot be used: {why}"))?;
        let end = compiler.name(compiler.end());
        if probing.from != policy.at || probing.to.as_ref().is_some_and(|to| to != end) {
            return Err(format!("the policy {name} leads from {} to {end}", policy.at));
        }
        // The sink takes the place of a SID that decapsulates.
        let mut via = policy.via.clone();
        via.pop_if(|last| matches!(last, Waypoint::Sid(_)) && compiler.step(last, &policy.traffic, false).is_err());
        Ok((via, end.to_owned(), policy.traffic.dscp))
    }

    /// What the IGP predicts for a probe, in order. There are none if it cannot get there.
    pub fn legs(&self, from: &str, via: &[Waypoint], to: &str) -> Vec<Leg> {
        let Ok(compiler) = Compiler::probing(self, from, via, to) else { return Vec::new() };
        let name = |router| compiler.name(router).to_owned();
        let crossing = |(router, hop): (RouterId, &Adjacency)| Crossing {
            from: name(router),
            port: hop.port,
            to: name(hop.neighbor),
        };
        let mut legs = Vec::new();
        for (passed, step) in compiler.steps.iter().enumerate() {
            let (from, to) = (compiler.before(passed), step.start());
            if let Some(prefix) = compiler.prefix_of(to).filter(|_| from != to) {
                let links = self.link_state.links_on_the_way(from, prefix, &[to]).into_iter().map(crossing).collect();
                legs.push(Leg { from: name(from), to: name(to), passed, is_pinned: false, links });
            }
            if let Step::Cross(router, adjacency) = *step {
                legs.push(Leg {
                    from: name(router),
                    to: name(step.end()),
                    passed,
                    is_pinned: true,
                    links: vec![crossing((router, adjacency))],
                });
            }
        }
        legs
    }

    /// The line of each trace that cannot run, and why. Of many pairs, enough are tried to have each node at each end.
    pub(in crate::domain) fn check_traces(&self) -> Vec<(u32, String)> {
        let traces = self.network.traces.iter().filter(|_| self.network.profile.has_probes());
        let refusals = traces.filter_map(|trace| {
            let (mut sources, mut sinks) = (BTreeSet::new(), BTreeSet::new());
            let mut some = trace.probings.iter().filter(|it| sources.insert(&it.from) | sinks.insert(&it.to));
            let target = |probing: &Probing| self.network.nodes[&probing.from].switch.target;
            let why = some.find_map(|it| self.probe_route(it, Recipient::Collector, target(it)).err())?;
            Some((trace.line, format!("the trace {} cannot run: {why}", trace.name)))
        });
        refusals.collect()
    }
}

impl<'a> Compiler<'a> {
    fn probing(domain: &'a Domain, from: &str, via: &[Waypoint], to: &str) -> Result<Self, String> {
        if let Some(Waypoint::Binding(name)) = via.iter().find(|it| matches!(it, Waypoint::Binding(_))) {
            return Err(format!("a probe records nothing under the header that {name}'s binding SID adds"));
        }
        Self::between(domain, from, via, to, DataPlane::Srv6)
    }
}
