//! The segment-list compiler: from a policy's waypoints and taps to the SIDs that do them.

mod echoes;
mod foreign;
mod label_stack;
mod probes;
mod services;
mod taps;
mod test_packets;

use std::collections::BTreeSet;
use std::net::Ipv6Addr;

use ipnet::IpNet;
use segscope_p4src::Feature;

pub use self::foreign::ForeignPath;
pub use self::probes::{Crossing, Leg, ProbeRoute, Recipient};
use self::taps::Detour;
pub use self::test_packets::TestRoute;
use super::packing::{Segment, pack};
use super::{Domain, KnownMonitor, LocalAction, LocalSid};
use crate::link_state::{Adjacency, RouterId};
use crate::network::{Assigned, DataPlane, Policy, Purpose, Tap, Traffic, Waypoint};
use crate::routes::longest_match;
use crate::sid::Csid;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SegmentList {
    pub source: Ipv6Addr,
    /// In the order of travel. For SRv6 there is at least one.
    pub segments: Vec<Ipv6Addr>,
    /// For SR-MPLS it has these and no segments: from the top down, the first in the headend's own SRGB.
    pub labels: Vec<u32>,
    /// The SRH leaves out the first, which is in the destination address.
    pub reduced: bool,
    /// Those of its policy's taps that it makes.
    pub taps: Vec<Tap>,
}

impl SegmentList {
    /// Whether it taps at this node to this monitor.
    pub fn makes(&self, at: &str, to: &str) -> bool {
        self.taps.iter().any(|tap| tap.at == at && tap.to == to)
    }

    /// The SRH's entries, in its order. With none, there is no SRH.
    pub fn srh(&self) -> Vec<Ipv6Addr> {
        self.segments.iter().skip(self.reduced.into()).rev().copied().collect()
    }
}

/// What the packet does at a router.
#[derive(Clone)]
enum Step<'a> {
    Visit(RouterId, Vec<&'a KnownMonitor>),
    Cross(RouterId, &'a Adjacency),
    /// A SID that is used as it was written.
    Opaque(RouterId, Ipv6Addr),
    /// A binding SID, and where its policy ends.
    Bound(RouterId, &'a Assigned, RouterId),
}

impl Step<'_> {
    fn start(&self) -> RouterId {
        match self {
            Self::Visit(router, _) | Self::Cross(router, _) | Self::Opaque(router, _) | Self::Bound(router, ..) => {
                *router
            }
        }
    }

    fn end(&self) -> RouterId {
        match self {
            Self::Cross(_, adjacency) => adjacency.neighbor,
            Self::Bound(.., end) => *end,
            _ => self.start(),
        }
    }
}

#[derive(Clone)]
pub(super) struct Compiler<'a> {
    domain: &'a Domain,
    headend: RouterId,
    steps: Vec<Step<'a>>,
    dataplane: DataPlane,
    reduced: bool,
    /// It has an SRH even for one segment, since that holds the O-flag.
    needs_srh: bool,
    /// The last node's Path Segment ID or service SID, with which the list ends.
    ending: Option<&'a Assigned>,
    /// Those that the steps make.
    taps: Vec<Tap>,
}

/// A refusal is a line of the network file, and the reason. With `is_lenient`, one of a tap costs only that tap.
pub(super) fn compile(
    domain: &Domain,
    policy: &Policy,
    is_lenient: bool,
    refusals: &mut Vec<(u32, String)>,
) -> Option<SegmentList> {
    let refuse = |why: String| (policy.line, format!("the policy {} cannot be used: {why}", policy.name));
    let mut compiler = Compiler::following(domain, policy).map_err(|why| refusals.push(refuse(why))).ok()?;
    let untapped = compiler.clone();

    let before = refusals.len();
    for tap in policy.taps.iter().filter(|_| domain.network.profile.has(Feature::MicroTap)) {
        if let Err(why) = compiler.tap(tap, Detour::Refused("policy", "add it to `via`")) {
            refusals.push((tap.line, format!("{} cannot be tapped at {} to {}: {why}", policy.name, tap.at, tap.to)));
        }
    }
    if refusals.len() > before && !is_lenient {
        return None;
    }
    // The list is for the packets that no sample takes, though the others must fit as well.
    let unsampled = compiler.taps.iter().filter(|tap| tap.sample.is_none());
    let list = compiler.list().and_then(|_| untapped.with(unsampled)?.list()).or_else(|why| {
        let list = untapped.list().ok().filter(|_| is_lenient).ok_or_else(|| why.clone())?;
        refusals.push((policy.line, format!("{} cannot be tapped: {why}", policy.name)));
        Ok(list)
    });
    list.map_err(|why| refusals.push(refuse(why))).ok()
}

fn matches_version(traffic: &Traffic, ipv4: bool) -> bool {
    let allows =
        |prefixes: &[IpNet]| prefixes.is_empty() || prefixes.iter().any(|prefix| prefix.addr().is_ipv4() == ipv4);
    allows(&traffic.src) && allows(&traffic.dst)
}

fn router_named(domain: &Domain, name: &str) -> Result<RouterId, String> {
    domain.link_state.find(name).ok_or_else(|| format!("the IGP has no router {name}"))
}

impl<'a> Compiler<'a> {
    fn new(domain: &'a Domain, headend: &str, dataplane: DataPlane, reduced: bool) -> Result<Self, String> {
        Ok(Self {
            domain,
            headend: router_named(domain, headend)?,
            steps: Vec::new(),
            dataplane,
            reduced,
            needs_srh: false,
            ending: None,
            taps: Vec::new(),
        })
    }

    fn following(domain: &'a Domain, policy: &Policy) -> Result<Self, String> {
        let mut compiler =
            Self::new(domain.of_algorithm(policy.algorithm)?, &policy.at, policy.dataplane, policy.reduced)?;
        let end = policy.end.as_ref().map(|end| &domain.network.nodes[end]);
        compiler.ending = end.and_then(|end| end.assigned_to(&Purpose::PathEnd(policy.name.clone(), policy.list)));
        compiler.needs_srh = policy.o_flag.is_some();
        compiler.follow(policy).map(|()| compiler)
    }

    pub(super) fn list(&self) -> Result<SegmentList, String> {
        if self.dataplane == DataPlane::Mpls {
            let ending = self.ending.map(|ending| self.assigned_label(self.end(), ending)).transpose()?;
            let labels = [self.labels()?, Vec::from_iter(ending)].concat();
            self.check_depth(labels.len())?;
            let (source, reduced, taps) = (Ipv6Addr::UNSPECIFIED, self.reduced, self.taps.clone());
            return Ok(SegmentList { source, segments: Vec::new(), labels, reduced, taps });
        }
        let mut segments = self.segments()?;
        segments.extend(self.decapsulation(segments.last())?);
        self.packed(&segments)
    }

    fn packed(&self, segments: &[Segment]) -> Result<SegmentList, String> {
        let (segments, taps) = (pack(self.domain, segments), self.taps.clone());
        let reduced = self.reduced && !(self.needs_srh && segments.len() == 1);
        let source = self.domain.source_address(self.headend);
        let source = source
            .ok_or_else(|| format!("its headend {} needs an IPv6 address or a locator", self.name(self.headend)))?;
        let list = SegmentList { source, segments, labels: Vec::new(), reduced, taps };
        let (entries, most) = (list.srh().len(), self.domain.network.profile.max_segments);
        if entries > most.into() {
            return Err(format!("it needs {entries} SRH entries, and the profile's max_segments is {most}"));
        }
        Ok(list)
    }

    fn name(&self, router: RouterId) -> &'a str {
        &self.domain.link_state[router].name
    }

    /// Where the packet is before a step.
    fn before(&self, step: usize) -> RouterId {
        step.checked_sub(1).map_or(self.headend, |previous| self.steps[previous].end())
    }

    fn end(&self) -> RouterId {
        self.before(self.steps.len())
    }

    /// Through waypoints of which none ends the list.
    fn through(domain: &'a Domain, from: &str, via: &[Waypoint], dataplane: DataPlane) -> Result<Self, String> {
        let mut compiler = Self::new(domain, from, dataplane, true)?;
        for waypoint in via {
            compiler.steps.push(compiler.step(waypoint, &Traffic::default(), false)?);
        }
        compiler.check_reach().map(|()| compiler)
    }

    /// The same, and on to a node.
    fn between(
        domain: &'a Domain,
        from: &str,
        via: &[Waypoint],
        to: &str,
        dataplane: DataPlane,
    ) -> Result<Self, String> {
        Self::through(domain, from, &[via, &[Waypoint::Node(to.to_owned())]].concat(), dataplane)
    }

    fn follow(&mut self, policy: &Policy) -> Result<(), String> {
        for (waypoint, place) in policy.via.iter().zip(1..) {
            self.steps.push(self.step(waypoint, &policy.traffic, place == policy.via.len())?);
        }
        // A switch has room to put only one list on a packet.
        if self.steps.iter().any(|step| matches!(step, Step::Bound(router, ..) if *router == self.headend)) {
            return Err(format!("it names a binding SID of its own headend {}; name the waypoints instead", policy.at));
        }
        if self.steps.is_empty() {
            let owner = self.owner_of(&policy.traffic.dst)?;
            let owner = owner.ok_or("it needs `via`, since its `dst` does not lie behind exactly one node")?;
            self.steps.push(Step::Visit(owner, Vec::new()));
        }
        self.check_reach()
    }

    /// The end of a message, if the algorithm is a flexible one.
    fn in_algorithm(&self) -> String {
        let algorithm = self.domain.link_state.algorithm;
        if algorithm.is_flexible() { format!(" in algorithm {algorithm}") } else { String::new() }
    }

    fn check_reach(&self) -> Result<(), String> {
        for (index, step) in self.steps.iter().enumerate() {
            let (from, to, by) = (self.before(index), step.start(), self.in_algorithm());
            let Some(prefix) = self.prefix_of(to) else {
                return Err(match self.dataplane {
                    DataPlane::Mpls if by.is_empty() => {
                        format!("{} has no Prefix-SID; give it a `sid_index`", self.name(to))
                    }
                    DataPlane::Mpls => {
                        format!("{} has no Prefix-SID{by}; see its `nodes` and `sid_offset`", self.name(to))
                    }
                    DataPlane::Srv6 if by.is_empty() => format!("{} has no locator", self.name(to)),
                    DataPlane::Srv6 => format!("{} has no locator{by}; see its `nodes` and `block`", self.name(to)),
                });
            };
            if !self.domain.link_state.leads_to(from, prefix, to) {
                return Err(format!("{} has no route to {}{by}", self.name(from), self.name(to)));
            }
        }
        Ok(())
    }

    /// The policy whose binding SID at the headend is among several C-SIDs. Each pass would add a header, until BMv2 aborts.
    fn own_binding_in(&self, container: Ipv6Addr, mut at: RouterId) -> Option<&'a str> {
        let csids: Vec<_> = container.segments()[3..].iter().copied().filter(|it| *it != 0).map(Csid).collect();
        csids.iter().filter(|_| csids.len() > 1).find_map(|csid| {
            at = self.domain.csid_owner(container, *csid).unwrap_or(at);
            let mut own = self.domain.assigned_sids(at, DataPlane::Srv6).filter(|_| at == self.headend);
            match &own.find(|it| it.id.function() == *csid)?.purpose {
                Purpose::Binding(name) => Some(name.as_str()),
                _ => None,
            }
        })
    }

    fn step(&self, waypoint: &Waypoint, traffic: &Traffic, is_last: bool) -> Result<Step<'a>, String> {
        let domain = self.domain;
        match waypoint {
            Waypoint::Node(name) => Ok(Step::Visit(router_named(domain, name)?, Vec::new())),
            Waypoint::Link(at) => {
                let router = router_named(domain, &at.node)?;
                let is_mpls = self.dataplane == DataPlane::Mpls;
                let has_sid = |it: &Adjacency| if is_mpls { !it.labels.is_empty() } else { !it.end_x.is_empty() };
                let mut adjacencies = domain.link_state[router].adjacencies.iter();
                adjacencies
                    .find(|adjacency| adjacency.port == Some(at.port) && has_sid(adjacency))
                    .map(|adjacency| Step::Cross(router, adjacency))
                    .ok_or_else(|| format!("the link at {at} has no {}", if is_mpls { "Adj-SID" } else { "End.X SID" }))
            }
            Waypoint::Binding(name) => self.bound(name),
            Waypoint::Sid(address) if self.dataplane == DataPlane::Mpls => Err(format!("{address} is an SRv6 SID")),
            Waypoint::Sid(address) => {
                let router =
                    domain.locator_owner(*address).ok_or_else(|| format!("{address} is in no node's locator"))?;
                if !domain.link_state[router].locators.iter().any(|locator| locator.prefix.contains(address)) {
                    return Err(format!(
                        "{address} is a SID of another algorithm than {}",
                        domain.link_state.algorithm
                    ));
                }
                if let Some(name) = self.own_binding_in(*address, router) {
                    return Err(format!("{address} holds the binding SID of {name}; give that name as the waypoint"));
                }
                Ok(
                    match domain
                        .local_sids(router)
                        .iter()
                        .find(|sid| sid.prefix.addr() == *address)
                        .map(|sid| sid.action)
                    {
                        Some(LocalAction::End(_)) => Step::Visit(router, Vec::new()),
                        Some(LocalAction::EndX(_, adjacency)) => Step::Cross(router, adjacency),
                        Some(LocalAction::Deliver(monitor)) => {
                            return Err(format!("{address} would hand the packet itself to {}", monitor.name));
                        }
                        Some(LocalAction::Assigned(Assigned { purpose: Purpose::Binding(name), .. })) => {
                            return Err(format!(
                                "{address} is the binding SID of {name}; give that name as the waypoint"
                            ));
                        }
                        Some(LocalAction::Assigned(Assigned { purpose: Purpose::Service(name), .. })) => {
                            return Err(format!("{address} leads into the service {name}"));
                        }
                        Some(LocalAction::Tef(_)) => return Err(format!("{address} is where probes end")),
                        Some(LocalAction::Dt4 | LocalAction::Dt6 | LocalAction::Dt46) if !is_last => {
                            return Err(format!("{address} decapsulates, so it must be the last waypoint"));
                        }
                        Some(action @ (LocalAction::Dt4 | LocalAction::Dt6))
                            if matches_version(traffic, action == LocalAction::Dt6) =>
                        {
                            return Err(format!(
                                "{address} does not decapsulate every IP version that the policy matches"
                            ));
                        }
                        _ => Step::Opaque(router, *address),
                    },
                )
            }
        }
    }

    /// The one router that all these destinations are behind, if there is one.
    fn owner_of(&self, destinations: &[IpNet]) -> Result<Option<RouterId>, String> {
        let overlaps = |prefix: IpNet| destinations.iter().any(|dst| dst.contains(&prefix) || prefix.contains(dst));
        let routes = self.domain.link_state.routes_where(self.headend, overlaps);
        let mut owners = BTreeSet::new();
        for dst in destinations {
            let covering = longest_match(&routes, *dst)
                .ok_or_else(|| format!("{} has no route to {dst}{}", self.name(self.headend), self.in_algorithm()))?;
            // Traffic for a longer prefix elsewhere would be sent back, and steered again.
            let within = routes.iter().filter(|route| dst.contains(&route.prefix));
            owners.extend(within.chain([covering]).flat_map(|route| &route.owners).map(|(owner, _)| *owner));
        }
        Ok(owners.first().copied().filter(|_| owners.len() == 1))
    }

    /// The prefix by which this data plane reaches a router.
    fn prefix_of(&self, router: RouterId) -> Option<IpNet> {
        match self.dataplane {
            DataPlane::Srv6 => self.domain.link_state[router].locators.first().map(|locator| locator.prefix.into()),
            DataPlane::Mpls => self.domain.link_state.node_sid(router).map(|(prefix, _)| prefix),
        }
    }

    /// Every router that a packet for `to` can pass, if it may not go on from `barrier`.
    fn routers_on_the_way(&self, from: RouterId, to: RouterId, barrier: Option<RouterId>) -> BTreeSet<RouterId> {
        let stops_at = [to, barrier.unwrap_or(to)];
        let links = self.prefix_of(to).map(|prefix| self.domain.link_state.links_on_the_way(from, prefix, &stops_at));
        links.iter().flatten().map(|(_, hop)| hop.neighbor).chain([from]).collect()
    }

    /// All but the SID that ends the list.
    fn segments(&self) -> Result<Vec<Segment<'a>>, String> {
        let mut segments = Vec::new();
        // Where the segments so far leave the packet.
        let mut steered_to = self.headend;
        for (index, step) in self.steps.iter().enumerate() {
            let count = segments.len();
            let (router, next) = (step.start(), self.steps.get(index + 1));
            match step {
                Step::Visit(_, monitors) => {
                    for monitor in monitors {
                        let what = format!("tap SID for {}", monitor.name);
                        segments.push(Segment::Known(
                            router,
                            self.sid(router, &what, |action| action == LocalAction::Tap(monitor))?,
                        ));
                    }
                    // Any other SID of the router gets the packet there as well.
                    if monitors.is_empty() && steered_to != router && next.is_some_and(|next| next.start() != router) {
                        segments.push(self.end_sid(router)?);
                    }
                }
                Step::Cross(_, adjacency) => {
                    let crosses = |action| matches!(action, LocalAction::EndX(_, own) if (own.neighbor, own.port) == (adjacency.neighbor, adjacency.port));
                    segments.push(Segment::Known(router, self.sid(router, "End.X SID", crosses)?));
                }
                Step::Opaque(_, address) => segments.push(Segment::Opaque(*address)),
                Step::Bound(_, binding, _) => segments.push(self.assigned_sid(router, binding)?),
            }
            if segments.len() > count {
                steered_to = step.end();
            }
        }
        Ok(segments)
    }

    /// The SID that takes the outer header off, unless the last one does that already.
    fn decapsulation(&self, last: Option<&Segment>) -> Result<Option<Segment<'a>>, String> {
        let router = self.end();
        if let Some(ending) = self.ending {
            return self.assigned_sid(router, ending).map(Some);
        }
        let is_done = match (self.steps.last(), last) {
            (Some(Step::Cross(..)), Some(Segment::Known(_, sid))) => {
                matches!(sid.action, LocalAction::EndX(flavors, _) if flavors.usd)
            }
            (Some(Step::Opaque(_, address)), _) => {
                let is_tap = |sid: &LocalSid| matches!(sid.action, LocalAction::Tap(_) | LocalAction::SkipTap);
                !self.domain.local_sids(router).iter().any(|sid| sid.prefix.addr() == *address && is_tap(sid))
            }
            _ => false,
        };
        if is_done {
            return Ok(None);
        }
        let what = "SID that decapsulates";
        let usd = self.sid(router, what, |action| matches!(action, LocalAction::End(flavors) if flavors.usd));
        let sid = usd.or_else(|_| self.sid(router, what, |action| action == LocalAction::Dt46))?;
        Ok(Some(Segment::Known(router, sid)))
    }

    fn end_sid(&self, router: RouterId) -> Result<Segment<'a>, String> {
        Ok(Segment::Known(router, self.sid(router, "End SID", |action| matches!(action, LocalAction::End(_)))?))
    }

    fn sid(
        &self,
        router: RouterId,
        what: &str,
        wanted: impl Fn(LocalAction<'a>) -> bool,
    ) -> Result<LocalSid<'a>, String> {
        let own = self.domain.link_state[router].locators.first();
        let fitting = self.domain.local_sids(router).into_iter().filter(|sid| !sid.is_short && wanted(sid.action));
        let found = fitting.min_by_key(|sid| own.is_none_or(|locator| !locator.prefix.contains(&sid.prefix)));
        found.ok_or_else(|| format!("{} has no {what}", self.name(router)))
    }
}
