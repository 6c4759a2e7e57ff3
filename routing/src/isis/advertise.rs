//! The TLVs in which a router says what it has.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::{IpNet, Ipv6Net};
use segscope_model::link_state::{Adjacency, LastHop, PrefixSid, Reach, Router, SidRole};
use segscope_model::sid::Sid;
use segscope_p4src::{CodePoints, Feature, Profile};
use segscope_wire::isis::{self, Area, LabelRange, SubTlv, SystemId, Tlv};
use segscope_wire::sr::Algorithm;

use super::reachability::{PREFIX_ATTRIBUTES, READVERTISED};
use crate::router::Flags;

/// The NLPIDs of IPv4 and IPv6.
pub(super) const PROTOCOLS: [u8; 2] = [0xcc, 0x8e];
/// As many as fit in one TLV, with their structure.
const SIDS_PER_TLV: usize = 8;
/// As many as fit beside a prefix, counting its Prefix-SIDs.
const PREFIX_SIDS_PER_TLV: usize = 28;

/// Those that belong in fragment 0. `addresses` are the router's own.
pub(super) fn identity(router: &Router, area: &Area, addresses: &[IpAddr], profile: &Profile) -> Vec<Tlv> {
    let ipv4 =
        addresses.iter().find_map(|address| if let IpAddr::V4(address) = address { Some(*address) } else { None });
    let ipv6 =
        addresses.iter().find_map(|address| if let IpAddr::V6(address) = address { Some(*address) } else { None });
    let mut sub_tlvs = capabilities(router, profile);
    // RFC 7981 section 2 wants an IPv6 router ID where there is none for IPv4.
    sub_tlvs.extend(ipv6.filter(|_| ipv4.is_none()).map(|id| SubTlv::Other { kind: 12, value: id.octets().into() }));
    let name = &router.name[..router.name.floor_char_boundary(255)];
    let mut tlvs = vec![
        Tlv::Other { kind: 1, value: area.counted() },
        Tlv::Other { kind: 129, value: PROTOCOLS.into() },
        Tlv::Hostname(name.into()),
        Tlv::Capability { router_id: ipv4.unwrap_or(Ipv4Addr::UNSPECIFIED), flags: 0, sub_tlvs },
    ];
    let sub_tlvs: Vec<_> = router.definitions.iter().map(SubTlv::of_definition).collect();
    let router_id = ipv4.unwrap_or(Ipv4Addr::UNSPECIFIED);
    tlvs.extend((!sub_tlvs.is_empty()).then_some(Tlv::Capability { router_id, flags: 0, sub_tlvs }));
    tlvs.extend(ipv4.map(Tlv::RouterId));
    tlvs.extend(ipv4.map(|address| Tlv::Other { kind: 132, value: address.octets().into() }));
    tlvs.extend(ipv6.map(|address| Tlv::Other { kind: 232, value: address.octets().into() }));
    tlvs
}

fn capabilities(router: &Router, profile: &Profile) -> Vec<SubTlv> {
    const MPLS_IPV4_AND_IPV6: u8 = 0xc0;
    const LOCAL_BLOCK: u8 = 22;
    const NODE_MSD: u8 = 23;
    const SRV6_CAPABILITIES: u8 = 25;
    /// Segments Left, End Pop, H.Encaps and End D (RFC 9352 section 4).
    const DEPTHS: [u8; 4] = [41, 42, 44, 45];
    let (has_labels, has_sids) = (!router.srgb.is_empty(), !router.sids.is_empty());
    let o_flag: u16 = if profile.has(Feature::OFlag) { 0x4000 } else { 0 };
    let local_block =
        |LabelRange { first, size }| [&[0][..], &size.to_be_bytes()[1..], &[1, 3], &first.to_be_bytes()[1..]].concat();
    let other = |kind, value: &[u8]| SubTlv::Other { kind, value: value.to_vec() };
    // The base MPLS depth is type 1 (RFC 8491).
    let label_depth = (has_labels && profile.has(Feature::SrMpls)).then_some([1, profile.max_labels]);
    let depths: Vec<u8> = label_depth
        .into_iter()
        .chain(DEPTHS.map(|kind| [kind, profile.max_segments]).into_iter().filter(|_| has_sids))
        .flatten()
        .collect();
    let all = [
        has_labels.then(|| SubTlv::SrCapabilities { flags: MPLS_IPV4_AND_IPV6, srgb: router.srgb.clone() }),
        (has_labels || has_sids)
            .then(|| SubTlv::of_algorithms([Algorithm::SPF].into_iter().chain(router.algorithms.keys().copied()))),
        router.srlb().map(|srlb| other(LOCAL_BLOCK, &local_block(srlb))),
        (!depths.is_empty()).then(|| other(NODE_MSD, &depths)),
        has_sids.then(|| other(SRV6_CAPABILITIES, &o_flag.to_be_bytes())),
    ];
    all.into_iter().flatten().collect()
}

/// Its prefixes and locators. IPv6 goes in `ipv6_topology`, if it has one.
pub(super) fn reachability(router: &Router, ipv6_topology: Option<u16>, code_points: &CodePoints) -> Vec<Tlv> {
    let mut tlvs = Vec::new();
    let flex = router.algorithms.iter().map(|(algorithm, flex)| (*algorithm, &flex.locators, &flex.sids));
    for (algorithm, locators, sids) in [(Algorithm::SPF, &router.locators, &router.sids)].into_iter().chain(flex) {
        for locator in locators {
            let under = sids.iter().filter(|sid| locator.prefix.contains(&sid.address));
            let sids: Vec<_> = under.map(|sid| SubTlv::EndSid { flags: 0, sid: srv6_sid(sid, code_points) }).collect();
            let flags = if locator.can_tap { isis::Locator::TAP } else { 0 };
            for sids in sids.chunks(SIDS_PER_TLV).chain(sids.is_empty().then_some(&[][..])) {
                tlvs.push(locator_tlv((locator.prefix, algorithm), 0, flags, sids.to_vec(), ipv6_topology));
            }
        }
    }
    let monitor = |&index| SubTlv::MicroTapSid { kind: code_points.isis_microtap_sid, flags: 0, algorithm: 0, index };
    let monitors: Vec<_> = router.microtap_indexes.iter().map(monitor).collect();
    for reach in &router.prefixes {
        let flex = router
            .algorithms
            .iter()
            .filter_map(|(algorithm, flex)| Some((*algorithm, *flex.prefix_sids.get(&reach.prefix)?)));
        let own = reach.sid.map(|sid| (Algorithm::SPF, sid)).into_iter().chain(flex);
        let own: Vec<_> = own.map(|(algorithm, sid)| prefix_sid(algorithm, sid, reach.sid_role)).collect();
        if own.is_empty() {
            tlvs.push(prefix_tlv(reach, None, ipv6_topology));
            continue;
        }
        // A MicroTap-SID stands beside the node's Prefix-SID.
        let room = PREFIX_SIDS_PER_TLV.saturating_sub(own.len()).max(1);
        for monitors in monitors.chunks(room).chain(monitors.is_empty().then_some(&[][..])) {
            tlvs.push(prefix_tlv(reach, Some([&own, monitors].concat()), ipv6_topology));
        }
    }
    tlvs
}

/// A prefix of level 1, as level 2 is told of it (RFC 8667 section 2.1.2, RFC 9352 section 7.1).
pub(super) fn leaked(reach: &Reach, is_locator: bool, ipv6_topology: Option<u16>) -> impl Iterator<Item = Tlv> {
    let role = SidRole::Readvertised { is_node: reach.sid_role == SidRole::Node };
    let sid = reach.sid.map(|sid| vec![prefix_sid(Algorithm::SPF, PrefixSid { last_hop: LastHop::Keep, ..sid }, role)]);
    let locator = match reach.prefix {
        IpNet::V6(prefix) if is_locator => {
            let mark = SubTlv::Other { kind: PREFIX_ATTRIBUTES, value: vec![READVERTISED] };
            Some(locator_tlv((prefix, Algorithm::SPF), reach.metric, 0, vec![mark], ipv6_topology))
        }
        _ => None,
    };
    std::iter::once(prefix_tlv(reach, sid, ipv6_topology)).chain(locator)
}

fn locator_tlv(
    (prefix, Algorithm(algorithm)): (Ipv6Net, Algorithm),
    metric: u32,
    flags: u8,
    sub_tlvs: Vec<SubTlv>,
    topology: Option<u16>,
) -> Tlv {
    let locator = isis::Locator { prefix, metric, flags, algorithm, sub_tlvs };
    Tlv::Locators { topology: topology.unwrap_or(0), locators: vec![locator] }
}

fn prefix_sid(algorithm: Algorithm, sid: PrefixSid, role: SidRole) -> SubTlv {
    let given = Flags::ISIS.prefix_sid(algorithm, sid, role);
    SubTlv::PrefixSid(isis::PrefixSid { flags: given.flags, algorithm: algorithm.0, sid: given.sid })
}

fn prefix_tlv(reach: &Reach, sub_tlvs: Option<Vec<SubTlv>>, ipv6_topology: Option<u16>) -> Tlv {
    let prefixes =
        vec![isis::Prefix { prefix: reach.prefix, metric: reach.metric, down: reach.down, external: false, sub_tlvs }];
    match reach.prefix {
        IpNet::V4(_) => Tlv::Ipv4Prefixes { topology: None, prefixes },
        IpNet::V6(_) => Tlv::Ipv6Prefixes { topology: ipv6_topology, prefixes },
    }
}

pub(super) fn adj_sid(router: &Router, label: u32, lan_neighbor: Option<SystemId>) -> SubTlv {
    SubTlv::AdjSid { flags: Flags::ISIS.adj_sid(router), weight: 0, lan_neighbor, sid: isis::Sid::Label(label) }
}

pub(super) fn end_x(
    (algorithm, sid): (Algorithm, Sid),
    lan_neighbor: Option<SystemId>,
    code_points: &CodePoints,
) -> SubTlv {
    let sid = srv6_sid(&sid, code_points);
    SubTlv::EndXSid(isis::EndXSid { lan_neighbor, flags: 0, algorithm: algorithm.0, weight: 0, sid })
}

/// A link's End.X SIDs, of every algorithm.
pub(super) fn end_x_sids(adjacency: &Adjacency) -> impl Iterator<Item = (Algorithm, Sid)> {
    adjacency.end_x.iter().map(|sid| (Algorithm::SPF, *sid)).chain(adjacency.flex_end_x.iter().copied())
}

fn srv6_sid(sid: &Sid, code_points: &CodePoints) -> isis::Srv6Sid {
    let sub_tlvs = sid.structure.map(SubTlv::Structure).into_iter().collect();
    isis::Srv6Sid { behavior: sid.behavior.code(sid.next_csid, code_points), address: sid.address, sub_tlvs }
}
