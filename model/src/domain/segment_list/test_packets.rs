//! The headers of STAMP test packets (draft-ietf-spring-stamp-srpm sections 4 to 7).

use std::net::IpAddr;

use segscope_p4src::contract::STAMP_PORTS;
use segscope_p4src::{Feature, Profile, Target};
use segscope_wire::TimeFormat;
use segscope_wire::envelope::{Envelope, Steering};
use segscope_wire::mpls::{ENTROPY_LABEL_INDICATOR, LabelEntry, MNA_LABEL};
use segscope_wire::stamp::{ONE_WAY_PORT, PORT, ReturnPath, SegmentList as ReturnList};

use super::{Compiler, router_named};
use crate::domain::packing::{Segment, pack};
use crate::domain::{Domain, LocalAction};
use crate::measuring::{Encapsulation, Measuring, Mode, Return, Subject};
use crate::network::{Assigned, DataPlane, LocalId, NodeKind, Peer, Policy, Port, Purpose, ServiceKind, Waypoint};

/// How the test packets of one segment list travel.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct TestRoute {
    /// The far node, or a reflector's address.
    pub to: String,
    pub encapsulation: Encapsulation,
    pub envelope: Envelope,
    pub udp_port: u16,
    /// They leave by it as they are. Without one they are routed.
    pub link: Option<Port>,
    /// What a reflector is asked for.
    pub return_path: Option<ReturnPath>,
    /// That of the T2 which the far node's data plane writes.
    pub t2_format: TimeFormat,
    /// The sender's counters of the data traffic, if it has any.
    pub counted: Option<LocalId>,
    /// Whether data also comes back under that ID, as in a service.
    pub is_counted_both_ways: bool,
    pub weight: u32,
}

/// One list's way there, and what is known before its headers are chosen.
struct Way<'a> {
    domain: &'a Domain,
    /// As the algorithm of its segment lists sees it.
    view: &'a Domain,
    measuring: &'a Measuring,
    to: String,
    encapsulation: Encapsulation,
    policy: Option<&'a Policy>,
    service: Option<(&'a str, ServiceKind)>,
}

impl Domain {
    /// One for each segment list, for a sender that runs this target's program. An error is a sentence for the user.
    pub fn test_routes(&self, measuring: &Measuring, target: Target) -> Vec<Result<TestRoute, String>> {
        let lists: Vec<_> = match &measuring.subject {
            Subject::Policy(name) => self.network.policies.iter().filter(|it| it.name == *name).map(Some).collect(),
            _ => vec![None],
        };
        let profile = self.network.profile.on(target);
        lists.into_iter().map(|policy| Way::new(self, measuring, policy, &profile)?.route()).collect()
    }

    /// The line of each measurement that cannot run, and why.
    pub(in crate::domain) fn check_measurements(&self) -> Vec<(u32, String)> {
        let refusals = self.network.measurements.iter().filter_map(|measurement| {
            let target = self.network.nodes[&measurement.measuring.from].switch.target;
            let why = self.test_routes(&measurement.measuring, target).into_iter().find_map(Result::err)?;
            Some((measurement.line, format!("the measurement {} cannot run: {why}", measurement.name)))
        });
        refusals.collect()
    }
}

impl<'a> Way<'a> {
    fn new(
        domain: &'a Domain,
        measuring: &'a Measuring,
        policy: Option<&'a Policy>,
        profile: &Profile,
    ) -> Result<Self, String> {
        let (network, from) = (&domain.network, &measuring.from);
        let (to, service) = match (&measuring.subject, policy) {
            (Subject::Path(to), _) => (to.clone(), None),
            (Subject::Reflector(address), _) => (address.to_string(), None),
            (Subject::Service(name, to), _) => (to.clone(), Some((name.as_str(), network.services[name].kind))),
            (Subject::Link(at), _) if let Peer::Node { at, .. } = &network.nodes[from].ports[&at.port].peer => {
                (at.node.clone(), None)
            }
            (_, Some(policy)) => {
                let compiler = Compiler::following(domain, policy)
                    .map_err(|why| format!("the policy {} cannot be used: {why}", policy.name))?;
                (compiler.name(compiler.end()).to_owned(), None)
            }
            _ => return Err("it names nothing to measure".into()),
        };
        let of_data =
            policy.map(|policy| policy.dataplane).or(service.map(|(name, _)| network.services[name].dataplane));
        let view =
            domain.of_algorithm(network.algorithm_of(measuring.algorithm, policy.map(|it| it.name.as_str()))?)?;
        let has_locators = [from, &to]
            .iter()
            .all(|name| view.link_state.find(name).is_some_and(|id| !view.link_state[id].locators.is_empty()));
        let is_plain = matches!(measuring.subject, Subject::Link(_))
            && !measuring.mode.is_looped()
            && measuring.return_by != Some(Return::Sr);
        let usual = match of_data {
            Some(DataPlane::Srv6) => Encapsulation::Encaps,
            Some(DataPlane::Mpls) => Encapsulation::Mpls,
            None if matches!(measuring.subject, Subject::Reflector(_)) && !measuring.via.is_empty() => {
                Encapsulation::Insert
            }
            None if matches!(measuring.subject, Subject::Reflector(_)) || is_plain => Encapsulation::Ip,
            None if has_locators && profile.has(Feature::Srv6) => Encapsulation::Encaps,
            None if domain.link_state.find(&to).and_then(|id| domain.link_state.node_sid(id)).is_some() => {
                Encapsulation::Mpls
            }
            None if measuring.mode.is_looped() || !measuring.via.is_empty() || measuring.algorithm.is_some() => {
                Encapsulation::Encaps
            }
            None => Encapsulation::Ip,
        };
        let way = Self {
            domain,
            view,
            measuring,
            to,
            encapsulation: measuring.encapsulation.unwrap_or(usual),
            policy,
            service,
        };
        let feature = if way.encapsulation == Encapsulation::Mpls { Feature::Mna } else { Feature::Tsf };
        if network.nodes[from].kind != NodeKind::Switch {
            Err(format!("{from} does not run our program, so it cannot send test packets"))
        } else if way.to == *from {
            Err(format!("the test packets would never leave {from}; name another node"))
        } else if measuring.to.as_ref().is_some_and(|to| *to != way.to) {
            Err(format!("the policy leads from {from} to {}", way.to))
        } else if of_data.is_some() && (way.encapsulation == Encapsulation::Ip || of_data != Some(way.dataplane())) {
            Err(format!("its data does not travel in `{}`, so its test packets cannot", way.encapsulation.word()))
        } else if !(profile.has(feature) || (way.encapsulation == Encapsulation::Ip && profile.has_stamps())) {
            Err(format!(
                "{from}'s program lacks the feature `{}`, which gives these packets their times",
                feature.name()
            ))
        } else if !profile.has(Feature::Services) && service.is_some() {
            Err(format!("{from}'s program lacks the feature `services`"))
        } else {
            Ok(way)
        }
    }

    fn dataplane(&self) -> DataPlane {
        if self.encapsulation == Encapsulation::Mpls { DataPlane::Mpls } else { DataPlane::Srv6 }
    }

    fn is_circuit(&self) -> bool {
        matches!(self.service, Some((_, ServiceKind::Ethernet)))
    }

    fn returns_by_sr(&self) -> bool {
        let must = self.is_circuit() || self.encapsulation == Encapsulation::Insert;
        let is_pinned = matches!(self.measuring.subject, Subject::Link(_)) && self.encapsulation != Encapsulation::Ip;
        self.measuring.return_by.map_or(self.measuring.mode.is_looped() && (must || is_pinned), |by| by == Return::Sr)
    }

    fn check(&self) -> Result<(), String> {
        let (Measuring { mode, subject, via, return_by, .. }, to) = (self.measuring, &self.to);
        let (far, is_ip) = (self.domain.network.nodes.get(to), self.encapsulation == Encapsulation::Ip);
        let (offset, state) =
            if self.domain.network.stamp.key.is_some() { (32, "authenticated") } else { (16, "unauthenticated") };
        Err(match (mode, subject) {
            (Mode::TwoWay, Subject::Reflector(_))
                if !matches!(self.encapsulation, Encapsulation::Ip | Encapsulation::Insert) || self.returns_by_sr() =>
            {
                "a reflector that is no node is reached by `ip` or `insert`, and answers by IP".into()
            }
            (Mode::TwoWay, Subject::Reflector(_)) if is_ip && !via.is_empty() => {
                "`ip` has no place for waypoints".into()
            }
            (Mode::TwoWay, Subject::Reflector(_)) => return Ok(()),
            (_, Subject::Reflector(_)) => format!("{to} is no node, so it is measured only two-way"),
            (Mode::OneWay, _) if return_by.is_some() => "nothing returns in one-way mode".into(),
            (Mode::OneWay, _) if far.is_none_or(|node| node.kind != NodeKind::Switch) => {
                format!("one-way results arise at {to}, which does not run our program")
            }
            (Mode::TwoWay, Subject::Service(..)) if return_by.is_some() => {
                "a reflector answers in the service that it was asked in, so leave `return` out".into()
            }
            _ if is_ip && (!via.is_empty() || self.returns_by_sr()) => "`ip` has no place for segments".into(),
            _ if is_ip && self.measuring.algorithm.is_some() => "`ip` has no SID, so it follows no algorithm".into(),
            (Mode::Tsf, _) if is_ip => "`ip` has no place to ask for a timestamp".into(),
            (Mode::Loopback, Subject::Path(_)) if is_ip => {
                "without segments, only a link can loop a packet back".into()
            }
            (Mode::Tsf, _)
                if let Some(node) = far
                    && node.kind == NodeKind::Switch
                    && node.tsf.is_none() =>
            {
                format!("{to} writes no timestamps; give it `tsf: {{}}` in the network file")
            }
            (Mode::Tsf, _) if far.and_then(|node| node.tsf).is_some_and(|tsf| tsf.offset != offset) => {
                format!("{state} packets have T2 at {offset}, so {to}'s `tsf` needs `offset: {offset}`")
            }
            (Mode::Loopback | Mode::Tsf, Subject::Service(..))
                if !self.returns_by_sr() && (self.is_circuit() || self.encapsulation == Encapsulation::Insert) =>
            {
                "only a VRF in encaps mode or under labels can route a test packet back, so `return` must be sr".into()
            }
            _ => return Ok(()),
        })
    }

    /// The sender's address and the far end's. In a VRF they are gateways, unless an SRH needs IPv6 and it has none.
    fn addresses(&self) -> Result<(IpAddr, IpAddr), String> {
        let (network, from, to) = (&self.domain.network, self.measuring.from.as_str(), self.to.as_str());
        let pair = |ours: Vec<IpAddr>, theirs: Vec<IpAddr>| {
            let is_allowed = |src: &&IpAddr| {
                src.is_ipv6()
                    || !(self.encapsulation == Encapsulation::Insert
                        || (self.is_circuit() && self.encapsulation == Encapsulation::Encaps))
            };
            let with_far = |src: &IpAddr| {
                Some((*src, *theirs.iter().find(|dst| dst.is_ipv4() == src.is_ipv4() && !ours.contains(dst))?))
            };
            ours.iter().filter(is_allowed).filter(|src| !theirs.contains(src)).find_map(with_far)
        };
        let own = || pair(self.domain.addresses_of(from), self.domain.addresses_of(to));
        match (&self.measuring.subject, self.service) {
            (Subject::Link(_), _) if self.encapsulation == Encapsulation::Ip && !self.measuring.mode.is_looped() => {
                Ok((network.nodes[from].mac.link_local().into(), network.nodes[to].mac.link_local().into()))
            }
            (_, Some((name, _))) if !self.is_circuit() => {
                let gateways = pair(network.gateways_of(name, from).collect(), network.gateways_of(name, to).collect());
                let found = gateways.or_else(|| own().filter(|_| self.encapsulation == Encapsulation::Insert));
                found.ok_or_else(|| {
                    format!("{from} and {to} each need a gateway in {name} that the other does not have")
                })
            }
            _ => own().ok_or_else(|| format!("{from} and {to} need an `address` of one IP version")),
        }
    }

    fn there(&self) -> Result<Compiler<'a>, String> {
        let (domain, from, to) = (self.domain, &self.measuring.from, &self.to);
        match (&self.measuring.subject, self.policy) {
            (_, Some(policy)) => Compiler::following(domain, policy),
            (Subject::Service(name, _), _) => Compiler::serving(domain, name, from, to),
            (Subject::Link(at), _) => {
                Compiler::between(domain, from, &[Waypoint::Link(at.clone())], to, self.dataplane())
            }
            _ => Compiler::between(self.view, from, &self.measuring.via, to, self.dataplane()),
        }
    }

    /// A link's own way back is the link.
    fn back(&self) -> Result<Compiler<'a>, String> {
        let (from, mut via) = (&self.measuring.from, self.measuring.return_via.clone());
        if let Subject::Link(at) = &self.measuring.subject
            && let Peer::Node { at: far, .. } = &self.domain.network.nodes[from].ports[&at.port].peer
            && via.is_empty()
        {
            via.push(Waypoint::Link(far.clone()));
        }
        let ending = self.service.map(|(name, _)| self.domain.service_sid(name, from)).transpose()?;
        Ok(Compiler { ending, ..Compiler::between(self.view, &self.to, &via, from, self.dataplane())? })
    }

    fn route(&self) -> Result<TestRoute, String> {
        self.check()?;
        let Measuring { from, mode, subject, .. } = self.measuring;
        let mut envelope = match subject {
            Subject::Reflector(address) => {
                self.domain.route_to_any(from, &self.to, &[address.ip()], &self.measuring.via)?
            }
            _ => self.envelope()?,
        };
        envelope.dscp = self.measuring.dscp.or(self.policy.and_then(|policy| policy.traffic.dscp)).unwrap_or(0);
        let return_path = match (mode, subject) {
            (Mode::TwoWay, _) if self.returns_by_sr() => Some(self.return_list()?),
            (Mode::TwoWay, Subject::Link(_)) if self.measuring.return_by.is_none() => Some(ReturnPath::SameLink),
            _ => None,
        };
        let counted = self.counted().filter(|_| !mode.is_looped());
        Ok(TestRoute {
            to: self.to.clone(),
            encapsulation: self.encapsulation,
            envelope,
            udp_port: match (mode, subject) {
                (_, Subject::Reflector(address)) => address.port(),
                (Mode::TwoWay, _) => PORT,
                (Mode::OneWay, _) => ONE_WAY_PORT,
                _ => STAMP_PORTS[2],
            },
            link: if let (Subject::Link(at), Encapsulation::Ip) = (subject, self.encapsulation) {
                Some(at.port)
            } else {
                None
            },
            return_path,
            t2_format: self.domain.network.nodes.get(&self.to).map_or(TimeFormat::Ptp, |node| node.time_format()),
            counted: counted.map(|assigned| assigned.id),
            is_counted_both_ways: self.service.is_some(),
            weight: self.policy.map_or(1, |policy| policy.weight),
        })
    }

    /// A service's SID counts what all its nodes send, so it tells a loss only between two.
    fn counted(&self) -> Option<&'a Assigned> {
        let network = &self.domain.network;
        let purpose = match (self.policy, self.service) {
            (Some(policy), _) => Purpose::PathStart(policy.name.clone(), policy.list),
            (_, Some((name, _))) if network.services[name].nodes.len() == 2 => Purpose::Service(name.to_owned()),
            _ => return None,
        };
        network.nodes[&self.measuring.from].assigned_to(&purpose)
    }

    fn return_list(&self) -> Result<ReturnPath, String> {
        let back = self.back()?;
        let segments = if self.encapsulation == Encapsulation::Mpls {
            ReturnList::Labels(back.list()?.labels)
        } else {
            let mut segments = back.segments()?;
            segments.push(back.end_sid(back.end())?);
            ReturnList::Sids(pack(self.domain, &segments))
        };
        Ok(ReturnPath::Explicit { address: None, segments: Some(segments) })
    }

    fn envelope(&self) -> Result<Envelope, String> {
        let (src, far) = self.addresses()?;
        let mut dst = if self.measuring.mode.is_looped() { src } else { far };
        let steering = match self.encapsulation {
            Encapsulation::Ip => Steering::None,
            Encapsulation::Mpls => Steering::Labels(self.labels()?),
            Encapsulation::Encaps => {
                let there = self.there()?;
                let list = there.packed(&self.sids(&there)?)?;
                Steering::Encaps { source: list.source, segments: list.segments, is_reduced: list.reduced }
            }
            Encapsulation::Insert => {
                let there = Compiler { reduced: false, ..self.there()? };
                let mut sids = self.sids(&there)?;
                // A service's SID, and an End SID that stands for its node, take the packet themselves.
                if let (IpAddr::V6(address), None) = (dst, self.service)
                    && !matches!(sids.last(), Some(Segment::Known(_, sid)) if sid.prefix.addr() == address)
                {
                    sids.push(Segment::Opaque(address));
                }
                let segments = there.packed(&sids)?.segments;
                dst = segments.last().map_or(dst, |last| self.domain.final_address(*last).into());
                Steering::Insert(segments)
            }
        };
        // So that the far node takes it out of the circuit.
        let hop_limit = if self.is_circuit() && self.encapsulation == Encapsulation::Encaps { 1 } else { u8::MAX };
        Ok(Envelope { hop_limit, ..Envelope::new(src, dst, steering) })
    }

    fn sids(&self, there: &Compiler<'a>) -> Result<Vec<Segment<'a>>, String> {
        let (mut sids, far, mode) = (there.segments()?, router_named(self.domain, &self.to)?, self.measuring.mode);
        let ends = |list: &Compiler<'a>, last: Option<&Segment>| match list.ending {
            None if self.encapsulation == Encapsulation::Insert => list.end_sid(list.end()).map(Some),
            _ => list.decapsulation(last),
        };
        if mode == Mode::Tsf {
            sids.push(Segment::Known(far, there.sid(far, "End.TSF SID", |action| action == LocalAction::Tsf)?));
        }
        if mode.is_looped() && self.returns_by_sr() {
            let back = self.back()?;
            sids.extend((mode != Mode::Tsf).then(|| there.end_sid(far)).transpose()?);
            sids.extend(back.segments()?);
            sids.extend(ends(&back, None)?);
        } else if mode != Mode::Tsf || there.ending.is_some() {
            sids.extend(ends(there, sids.last())?);
        }
        Ok(sids)
    }

    fn labels(&self) -> Result<Vec<LabelEntry>, String> {
        let (there, mode, entry) = (self.there()?, self.measuring.mode, |label| LabelEntry::new(label, u8::MAX));
        let mut entries: Vec<_> = there.labels()?.into_iter().map(entry).collect();
        let mut rest: Vec<_> = match there.ending {
            _ if mode.is_looped() && self.returns_by_sr() => {
                self.back()?.list()?.labels.into_iter().map(entry).collect()
            }
            Some(ending) => vec![entry(there.assigned_label(there.end(), ending)?)],
            None => Vec::new(),
        };
        if let Some(service_label) = rest.last_mut().filter(|_| self.is_circuit()) {
            service_label.ttl = 1;
        }
        if self.measuring.flows > 1 {
            entries.extend([entry(ENTROPY_LABEL_INDICATOR), LabelEntry::new(0, 0)]);
        }
        if mode == Mode::Tsf {
            let opcode = self.domain.network.profile.code_points.mna_tsf;
            entries.extend([entry(MNA_LABEL), LabelEntry::network_action(opcode, rest.is_empty())]);
        }
        entries.extend(rest);
        there.check_depth(entries.len()).map(|()| entries)
    }
}
