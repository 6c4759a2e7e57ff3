//! Our own LSPs: what they say, and when they are made anew.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use segscope_model::link_state::{Reach, Topology};
use segscope_model::network::Port;
use segscope_model::sid::Csid;
use segscope_wire::isis::{self, Level, Levels, Lsp, LspId, NodeId, SubTlv, SystemId, Tlv};
use segscope_wire::sr::{Algorithm, LinkDelay};

use super::circuit::{Circuit, Neighbor};
use super::store::{Stored, ZERO_AGE_LIFETIME};
use super::{Event, Speaker, Time};
use crate::isis::adjacencies::{INTERFACE_ADDRESS, LINK_IDENTIFIERS, NEIGHBOR_ADDRESS};
use crate::isis::reachability::{TOPOLOGY_ATTACHED, TOPOLOGY_OVERLOAD};
use crate::isis::{advertise, fragments};
use crate::lan_sids::{LAN_FUNCTIONS, LAN_LABELS, pick};
use crate::pacing::Pacing;

const GENERATION_INTERVAL: Duration = Duration::from_millis(50);
/// So many of our LSPs outbid within `CONTEST` mean that another router has our system ID.
const RIVALRY: u32 = 10;
const CONTEST: Duration = Duration::from_secs(60);
/// What a neighbour's entry in a TLV has room for, beside the link's identifiers.
const SUB_TLV_ROOM: usize = 255 - 2 - 11 - 10;

#[derive(Debug, Default)]
pub(super) struct Origin {
    pub(super) pacing: Pacing,
    /// How often a current LSP of ours was outbid, and when last.
    contests: (u32, Time),
    fragments: BTreeMap<(Level, NodeId), Vec<Vec<Tlv>>>,
    /// The prefixes of our area that level 2 is told of, each with whether it is a locator.
    pub(super) leaked: Vec<(Reach, bool)>,
    pub(super) is_attached: bool,
    pub(super) delays: BTreeMap<Port, LinkDelay>,
    /// The algorithms whose elected definition we cannot follow, and so take no part in (RFC 9350 section 5.3).
    pub(super) abandoned: BTreeSet<Algorithm>,
}

impl Speaker {
    /// One with our system ID, newer than what we hold: from an earlier run, or from a rival. It is not passed on.
    pub(super) fn on_own_lsp(&mut self, now: Time, stored: Stored) {
        let key = (stored.lsp.level, stored.lsp.id);
        if key.1.fragment == 0 && self.lsps.get(&key).is_some_and(|old| old.is_ours) {
            let (count, latest) = self.origin.contests;
            self.origin.contests = (if now < latest + CONTEST { count + 1 } else { 1 }, now);
            if self.origin.contests.0 == RIVALRY {
                self.events
                    .push(Event::Problem(format!("another router uses our system ID, {}", self.config.system_id)));
            }
        }
        self.ageing_due = self.ageing_due.min(stored.expires);
        self.lsps.insert(key, stored);
        self.origin.pacing.schedule(now);
    }

    /// Makes the database hold what we have to say, and purges whatever else it holds in our name.
    pub(super) fn originate(&mut self, now: Time) {
        let is_contested = self.origin.contests.0 >= RIVALRY && now < self.origin.contests.1 + CONTEST;
        self.origin.pacing.not_before = now + GENERATION_INTERVAL * if is_contested { 100 } else { 1 };
        (self.origin.pacing.due, self.origin.pacing.is_pending) = (Time::MAX, false);
        for level in [Level::L1, Level::L2].into_iter().filter(|level| self.may_originate(*level)).collect::<Vec<_>>() {
            let wanted = if self.config.levels.has(level) { self.wanted(level) } else { Vec::new() };
            let own = self.lsps.values().map(|stored| &stored.lsp);
            let own =
                own.filter(|lsp| lsp.level == level && lsp.id.node.system == self.config.system_id && !lsp.is_purge());
            let stale: Vec<_> = own.map(|lsp| lsp.id).filter(|id| wanted.iter().all(|lsp| lsp.id != *id)).collect();
            stale.into_iter().for_each(|id| self.purge(now, level, id));
            wanted.into_iter().for_each(|lsp| self.keep_current(now, lsp));
        }
    }

    fn keep_current(&mut self, now: Time, lsp: Lsp) {
        let (key, lifetime) = ((lsp.level, lsp.id), self.config.common.lsp_lifetime);
        let refresh_at = |stored: &Stored| stored.expires.saturating_sub(lifetime / 4);
        let stored = self.lsps.get(&key);
        let is_current = |stored: &Stored| {
            stored.is_ours && (stored.lsp.flags, &stored.lsp.tlvs) == (lsp.flags, &lsp.tlvs) && now < refresh_at(stored)
        };
        match stored.map_or(Some(1), |stored| stored.lsp.sequence.checked_add(1)) {
            _ if stored.is_some_and(is_current) => {}
            Some(sequence) => self.issue(now, Lsp { sequence, ..lsp }),
            None if stored.is_some_and(|stored| stored.is_ours && stored.lsp.is_purge()) => {}
            // ISO 10589 section 7.3.16.1: every copy must be gone before the numbers start again.
            None => {
                self.events
                    .push(Event::Problem(format!("LSP {} has run out of sequence numbers, and must age out", lsp.id)));
                self.purge(now, key.0, key.1);
                self.lsps.entry(key).and_modify(|purge| purge.expires = now + lifetime + ZERO_AGE_LIFETIME);
            }
        }
        let next =
            self.lsps.get(&key).map(|stored| if stored.lsp.is_purge() { stored.expires } else { refresh_at(stored) });
        self.origin.pacing.due = self.origin.pacing.due.min(next.unwrap_or(Time::MAX));
    }

    /// Without their sequence numbers.
    fn wanted(&mut self, level: Level) -> Vec<Lsp> {
        let config = &self.config;
        let is_type = if config.levels == Levels::L1 { 1 } else { Lsp::IS_TYPE_L2 };
        let overload = config.overload || self.starting.as_ref().is_some_and(|starting| starting.is_overloaded);
        let is_attached = level == Level::L1 && self.is_attached() && !config.overload;
        let mut router = config.router.clone();
        router.algorithms.retain(|algorithm, _| !self.origin.abandoned.contains(algorithm));
        let mut head = advertise::identity(&router, &config.area, &config.addresses, &config.profile);
        head.extend(config.ipv6_topology().map(|ipv6| {
            let flags = (u16::from(overload) * TOPOLOGY_OVERLOAD) | (u16::from(is_attached) * TOPOLOGY_ATTACHED);
            Tlv::Topologies(vec![Topology::STANDARD, ipv6 | flags])
        }));
        let mut body = self.links(level);
        body.extend(advertise::reachability(&router, config.ipv6_topology(), &config.profile.code_points));
        for (reach, is_locator) in self.origin.leaked.iter().filter(|_| level == Level::L2) {
            body.extend(advertise::leaked(reach, *is_locator, config.ipv6_topology()));
        }
        const ATTACHED_BY_DEFAULT_METRIC: u8 = 0x08;
        let flags =
            is_type | (u8::from(overload) * Lsp::OVERLOAD) | (u8::from(is_attached) * ATTACHED_BY_DEFAULT_METRIC);
        let mut nodes = vec![(NodeId::from(config.system_id), flags, head, body)];
        for lan in self.circuits.values().filter(|circuit| circuit.is_designated(level, config)) {
            let members = advertised(lan, level).map(|neighbor| neighbor.system).chain([config.system_id]);
            let body = members.map(|system| link(None, system.into(), 0, Vec::new())).collect();
            nodes.push((lan.own_lan_id(config), is_type, Vec::new(), body));
        }
        let (remaining_lifetime, mut lsps) = (config.common.lsp_lifetime.as_secs() as u16, Vec::new());
        for (node, flags, head, body) in nodes {
            let held = self.origin.fragments.entry((level, node)).or_default();
            match fragments::pack(head, body, held, config.room(config.lsp_size)) {
                Ok(packed) => *held = packed,
                Err(_) => {
                    self.events.push(Event::Problem("256 LSP fragments cannot hold all that we advertise".into()))
                }
            }
            for (tlvs, fragment) in held.iter().cloned().zip(0..=u8::MAX) {
                // The first fragment must exist for the others to count.
                if fragment == 0 || !tlvs.is_empty() {
                    lsps.push(Lsp {
                        level,
                        id: LspId { node, fragment },
                        remaining_lifetime,
                        sequence: 0,
                        flags,
                        tlvs,
                    });
                }
            }
        }
        lsps
    }

    /// Our adjacencies, with their SIDs. End.X goes in the topology that has IPv6.
    fn links(&self, level: Level) -> Vec<Tlv> {
        let config = &self.config;
        let own_sids = config
            .router
            .sids
            .iter()
            .chain(config.circuits.values().flat_map(|circuit| &circuit.end_x).map(|(_, sid)| sid));
        let mut functions: BTreeSet<u32> = own_sids.filter_map(|sid| Some(sid.function()?.0.into())).collect();
        let (mut labels, mut tlvs) = (BTreeSet::new(), Vec::new());
        for circuit in self.circuits.values() {
            let neighbors: Vec<_> = advertised(circuit, level).collect();
            let far_end = if circuit.is_lan() {
                circuit.lan_id(level, config)
            } else {
                neighbors.first().map(|n| n.system.into())
            };
            let (Some(far_end), Some(first)) = (far_end, neighbors.first()) else { continue };
            let ids = [circuit.port.link_id(), first.circuit_id.unwrap_or(0)].map(u32::to_be_bytes).concat();
            let mut systems: Vec<_> = neighbors.iter().map(|neighbor| neighbor.system).collect();
            systems.sort();
            // Of both levels, or the port's SIDs could lead to one router in each.
            let lowest =
                [Level::L1, Level::L2].into_iter().flat_map(|level| advertised(circuit, level)).map(|n| n.system).min();
            let sids: Vec<_> = (systems.iter())
                .map(|system| {
                    self.adjacency_sids(circuit, *system, Some(*system) == lowest, &mut functions, &mut labels)
                })
                .collect();
            let ipv6 = config.ipv6_topology().filter(|_| circuit.is_lan() || first.has_ipv6_topology);
            let mut attributes = circuit.config.attributes.clone();
            if circuit.config.is_measured {
                attributes.delay = self.origin.delays.get(&circuit.port).copied();
            }
            // RFC 8570 section 3: a delay comes with the addresses of its link.
            let ends = [
                (INTERFACE_ADDRESS, circuit.config.ipv4.first().copied()),
                (NEIGHBOR_ADDRESS, first.ipv4.filter(|_| !circuit.is_lan())),
            ];
            let ends = ends.into_iter().filter(|_| attributes.delay.is_some());
            let ends = ends.filter_map(|(kind, address)| Some(SubTlv::Other { kind, value: address?.octets().into() }));
            let attributes: Vec<_> = ends.chain(SubTlv::of_link_attributes(&attributes)).collect();
            // Each neighbour's SIDs stay together, and each entry has the link's attributes.
            let size =
                |sub_tlvs: &[SubTlv]| link(None, far_end, 0, sub_tlvs.into()).encode().map_or(255, |it| it.len() - 13);
            let of_one = sids.first().map_or(0, |(label, end_x)| size(label.as_slice()) + size(end_x));
            let at_once = (SUB_TLV_ROOM.saturating_sub(size(&attributes)) / of_one.max(1)).max(1);
            for topology in std::iter::once(None).chain(ipv6.map(Some)) {
                for sids in sids.chunks(at_once) {
                    let labels = sids.iter().filter_map(|(label, _)| label.clone()).filter(|_| topology.is_none());
                    let end_x =
                        sids.iter().flat_map(|(_, sids)| sids.clone()).filter(|_| topology == config.ipv6_topology());
                    let ids = SubTlv::Other { kind: LINK_IDENTIFIERS, value: ids.clone() };
                    let sub_tlvs = [ids].into_iter().chain(labels).chain(end_x).chain(attributes.clone()).collect();
                    tlvs.push(link(topology, far_end, circuit.config.metric, sub_tlvs));
                }
            }
        }
        tlvs
    }

    /// The Adj-SID and the End.X SIDs towards one neighbour. A circuit's first has those of its port.
    fn adjacency_sids(
        &self,
        circuit: &Circuit,
        neighbor: SystemId,
        is_first: bool,
        functions: &mut BTreeSet<u32>,
        labels: &mut BTreeSet<u32>,
    ) -> (Option<SubTlv>, Vec<SubTlv>) {
        let (router, name) = (&self.config.router, format!("{neighbor} {}", circuit.port));
        let lan_neighbor = circuit.is_lan().then_some(neighbor);
        let offset = if is_first { Some(circuit.port.0.into()) } else { pick(&name, LAN_LABELS, labels) };
        let label = router
            .srlb()
            .zip(offset)
            .map(|(srlb, offset)| advertise::adj_sid(router, srlb.first + offset, lan_neighbor));
        let function = if is_first { None } else { pick(&name, LAN_FUNCTIONS, functions) };
        let end_x = circuit.config.end_x.iter().filter_map(|(algorithm, sid)| {
            Some((*algorithm, if is_first { *sid } else { sid.with_function(Csid(function? as u16))? }))
        });
        (label, end_x.map(|sid| advertise::end_x(sid, lan_neighbor, &self.config.profile.code_points)).collect())
    }
}

fn advertised(circuit: &Circuit, level: Level) -> impl Iterator<Item = &Neighbor> {
    circuit.up(level).map(|(_, neighbor)| neighbor).filter(|neighbor| !neighbor.is_suppressed)
}

fn link(topology: Option<u16>, id: NodeId, metric: u32, sub_tlvs: Vec<SubTlv>) -> Tlv {
    Tlv::Neighbors { topology, neighbors: vec![isis::Neighbor { id, metric, sub_tlvs }] }
}
