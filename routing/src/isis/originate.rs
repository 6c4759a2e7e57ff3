//! The LSPs that the routers of a network file would flood.

use std::net::Ipv4Addr;

use ipnet::IpNet;
use segscope_model::Domain;
use segscope_model::link_state::{Adjacency, LastHop, Reach, Router, RouterId};
use segscope_model::sid::Sid;
use segscope_p4src::{CodePoints, Feature, Profile};
use segscope_wire::ethernet::{Frame, Mac};
use segscope_wire::isis::{self, Level, Lsp, LspId, SubTlv, SystemId, Tlv, TooLong};

use crate::link_layer::LLC_OSI;

const ALL_L2_ISS: Mac = Mac([0x01, 0x80, 0xc2, 0x00, 0x00, 0x15]);
const MAX_AGE: u16 = 1200;

/// The usual LSP size of 1492 bytes, less the header.
const FRAGMENT_ROOM: usize = 1465;

/// As many as fit in one TLV, with their structure.
const SIDS_PER_TLV: usize = 8;

fn system_id(router: RouterId) -> SystemId {
    let [_, _, bytes @ ..] = (router.0 as u64 + 1).to_be_bytes();
    SystemId(bytes)
}

/// One level 2 area, without multi-topology.
pub fn originate(domain: &Domain) -> Result<Vec<Lsp>, TooLong> {
    let mut lsps: Vec<Lsp> = Vec::new();
    for (id, router) in domain.link_state().iter() {
        let mut fragments = vec![(0, Vec::new())];
        for tlv in tlvs(router, &domain.network().profile) {
            let length = tlv.encode()?.len();
            match fragments.last_mut().filter(|(used, _)| used + length <= FRAGMENT_ROOM) {
                Some((used, tlvs)) => {
                    *used += length;
                    tlvs.push(tlv);
                }
                None => fragments.push((length, vec![tlv])),
            }
        }
        for (number, (_, tlvs)) in fragments.into_iter().enumerate() {
            let fragment = number.try_into().map_err(|_| TooLong(number * FRAGMENT_ROOM))?;
            let id = LspId { node: system_id(id).into(), fragment };
            lsps.push(Lsp {
                level: Level::L2,
                id,
                remaining_lifetime: MAX_AGE,
                sequence: 1,
                flags: Lsp::IS_TYPE_L2,
                tlvs,
            });
        }
    }
    Ok(lsps)
}

/// A level 2 LSP as its router would send it on Ethernet.
pub fn frame(lsp: &Lsp) -> Result<Vec<u8>, TooLong> {
    let payload = [&LLC_OSI[..], &lsp.encode()?].concat();
    let [_, b, c, d, e, f] = lsp.id.node.system.0;
    Ok(Frame { dst: ALL_L2_ISS, src: Mac([0x02, b, c, d, e, f]), ether_type: payload.len() as u16, payload: &payload }
        .encode())
}

fn tlvs(router: &Router, profile: &Profile) -> Vec<Tlv> {
    let code_points = &profile.code_points;
    let area_49_0001 = Tlv::Other { kind: 1, value: vec![3, 0x49, 0x00, 0x01] };
    let ipv4_and_ipv6 = Tlv::Other { kind: 129, value: vec![0xcc, 0x8e] };
    let mut tlvs =
        vec![area_49_0001, ipv4_and_ipv6, Tlv::Hostname(router.name.clone().into()), capability(router, profile)];
    tlvs.extend(router.adjacencies.iter().map(|adjacency| neighbor(adjacency, code_points)));
    tlvs.extend(router.prefixes.iter().map(|reach| prefix(router, reach, code_points)));
    for locator in &router.locators {
        let under = router.sids.iter().filter(|sid| locator.prefix.contains(&sid.address));
        let sids: Vec<_> = under.map(|sid| SubTlv::EndSid { flags: 0, sid: srv6_sid(sid, code_points) }).collect();
        let flags = if locator.can_tap { isis::Locator::TAP } else { 0 };
        for sids in sids.chunks(SIDS_PER_TLV).chain(sids.is_empty().then_some(&[][..])) {
            let locator =
                isis::Locator { prefix: locator.prefix, metric: 0, flags, algorithm: 0, sub_tlvs: sids.to_vec() };
            tlvs.push(Tlv::Locators { topology: 0, locators: vec![locator] });
        }
    }
    tlvs
}

fn capability(router: &Router, profile: &Profile) -> Tlv {
    const MPLS_IPV4_AND_IPV6: u8 = 0xc0;
    const SRV6_CAPABILITIES: u8 = 25;
    let o_flag: u16 = if profile.has(Feature::OFlag) { 0x4000 } else { 0 };
    let mpls = (!router.srgb.is_empty())
        .then(|| SubTlv::SrCapabilities { flags: MPLS_IPV4_AND_IPV6, srgb: router.srgb.clone() });
    let srv6 = (!router.sids.is_empty())
        .then(|| SubTlv::Other { kind: SRV6_CAPABILITIES, value: o_flag.to_be_bytes().into() });
    Tlv::Capability { router_id: Ipv4Addr::UNSPECIFIED, flags: 0, sub_tlvs: mpls.into_iter().chain(srv6).collect() }
}

fn neighbor(adjacency: &Adjacency, code_points: &CodePoints) -> Tlv {
    let end_x = |sid| {
        SubTlv::EndXSid(isis::EndXSid {
            lan_neighbor: None,
            flags: 0,
            algorithm: 0,
            weight: 0,
            sid: srv6_sid(sid, code_points),
        })
    };
    let (id, sub_tlvs) = (system_id(adjacency.neighbor).into(), adjacency.end_x.iter().map(end_x).collect());
    Tlv::Neighbors { topology: None, neighbors: vec![isis::Neighbor { id, metric: adjacency.metric, sub_tlvs }] }
}

fn prefix(router: &Router, reach: &Reach, code_points: &CodePoints) -> Tlv {
    // A MicroTap-SID stands beside the node's Prefix-SID.
    let sub_tlvs = reach.sid.map(|sid| {
        let last_hop = match sid.last_hop {
            LastHop::Pop => 0,
            LastHop::Keep => isis::PrefixSid::NO_PHP,
            LastHop::ExplicitNull => isis::PrefixSid::NO_PHP | isis::PrefixSid::EXPLICIT_NULL,
        };
        let flags = isis::PrefixSid::NODE | last_hop | if sid.can_tap { isis::PrefixSid::TAP } else { 0 };
        let own = SubTlv::PrefixSid(isis::PrefixSid { flags, algorithm: 0, sid: isis::Sid::Index(sid.index) });
        let monitor =
            |&index| SubTlv::MicroTapSid { kind: code_points.isis_microtap_sid, flags: 0, algorithm: 0, index };
        std::iter::once(own).chain(router.microtap_indexes.iter().map(monitor)).collect()
    });
    let prefixes =
        vec![isis::Prefix { prefix: reach.prefix, metric: reach.metric, down: reach.down, external: false, sub_tlvs }];
    match reach.prefix {
        IpNet::V4(_) => Tlv::Ipv4Prefixes { topology: None, prefixes },
        IpNet::V6(_) => Tlv::Ipv6Prefixes { topology: None, prefixes },
    }
}

fn srv6_sid(sid: &Sid, code_points: &CodePoints) -> isis::Srv6Sid {
    let sub_tlvs = sid.structure.map(SubTlv::Structure).into_iter().collect();
    isis::Srv6Sid { behavior: sid.behavior.code(sid.next_csid, code_points), address: sid.address, sub_tlvs }
}
