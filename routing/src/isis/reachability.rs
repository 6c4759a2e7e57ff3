//! What a router says of itself: its prefixes, locators, SIDs and flags.

use std::collections::BTreeSet;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use segscope_model::link_state::{LastHop, LinkState, Locator, PrefixSid, Reach, Router, Topology};
use segscope_model::sid::{Behavior, Sid};
use segscope_p4src::CodePoints;
use segscope_wire::isis::{self, Level, Lsp, SubTlv, Tlv};

use super::database::{Advertisement, topology};

/// A prefix with a higher metric is not for routing (RFC 5305 section 4).
pub(super) const MAX_PATH_METRIC: u32 = 0xfe00_0000;

/// Shortest path first. Other algorithms have other paths.
pub(super) const ALGORITHM_SPF: u8 = 0;

pub(super) const TOPOLOGY_OVERLOAD: u16 = 0x8000;
pub(super) const TOPOLOGY_ATTACHED: u16 = 0x4000;

/// RFC 7794's sub-TLV, and its flag for a prefix that came from the other level.
pub(super) const PREFIX_ATTRIBUTES: u8 = 4;
pub(super) const READVERTISED: u8 = 0x40;

pub(super) fn learn(router: &mut Router, level: Level, advertisement: &Advertisement, code_points: &CodePoints) {
    let mut flag = |topology: Topology, overloaded: bool, attached: bool| {
        router.overloaded.extend(overloaded.then_some(topology));
        router.attached.extend((attached && level == Level::L1).then_some(topology));
    };
    // The header's bits speak for the standard topology alone (RFC 5120 section 4).
    flag(topology(level, None), advertisement.flags & Lsp::OVERLOAD != 0, advertisement.flags & Lsp::ATTACHED != 0);
    let mut has_ipv6_topology = false;
    for tlv in &advertisement.tlvs {
        let Tlv::Topologies(fields) = tlv else { continue };
        for (topology, field) in
            fields.iter().map(|field| (topology(level, Some(*field)), field)).filter(|(t, _)| t.id != 0)
        {
            flag(topology, field & TOPOLOGY_OVERLOAD != 0, field & TOPOLOGY_ATTACHED != 0);
            has_ipv6_topology |= topology.id == Topology::IPV6;
        }
    }

    let mut fallbacks = Vec::new();
    for tlv in &advertisement.tlvs {
        match tlv {
            Tlv::Ipv4Prefixes { topology: field, prefixes } | Tlv::Ipv6Prefixes { topology: field, prefixes } => {
                prefixes.iter().for_each(|prefix| wide_prefix(router, topology(level, *field), prefix));
            }
            Tlv::NarrowPrefixes { prefixes, .. } => {
                fallbacks.extend(prefixes.iter().filter_map(|p| narrow_prefix(level, p)))
            }
            Tlv::Locators { topology: field, locators }
                if matches!(field & 0xfff, Topology::STANDARD | Topology::IPV6) =>
            {
                // FRR puts its locators in topology 0 even when IPv6 has topology 2.
                let topology = topology(level, Some(if has_ipv6_topology { Topology::IPV6 } else { *field }));
                let others = locators.iter().filter(|given| given.algorithm != ALGORITHM_SPF);
                router.other_locators.extend(others.map(|given| given.prefix.trunc()));
                for given in locators.iter().filter(|given| given.algorithm == ALGORITHM_SPF) {
                    locator(router, given, code_points);
                    let mut reach = Reach::new(topology, given.prefix.into(), given.metric);
                    reach.down = given.flags & isis::Locator::DOWN != 0;
                    fallbacks.extend((given.metric <= MAX_PATH_METRIC).then_some(reach));
                }
            }
            Tlv::Capability { sub_tlvs, .. } if router.srgb.is_empty() => {
                let srgb = sub_tlvs
                    .iter()
                    .find_map(|sub| if let SubTlv::SrCapabilities { srgb, .. } = sub { Some(srgb) } else { None });
                router.srgb.extend(srgb.into_iter().flatten());
            }
            _ => {}
        }
    }
    // A wide prefix beats a narrow one, and a locator (RFC 9352 section 5).
    let mut known: BTreeSet<_> = router.prefixes.iter().map(|reach| (reach.topology, reach.prefix)).collect();
    router.prefixes.extend(fallbacks.into_iter().filter(|reach| known.insert((reach.topology, reach.prefix))));
}

fn narrow_prefix(level: Level, given: &isis::NarrowPrefix) -> Option<Reach> {
    let prefix = Ipv4Net::with_netmask(given.address, given.mask).ok()?;
    let mut reach = Reach::new(topology(level, None), prefix.into(), (given.metrics[0] & 0x3f).into());
    reach.down = given.metrics[0] & 0x80 != 0;
    reach.external_metric = given.metrics[0] & 0x40 != 0;
    Some(reach)
}

fn wide_prefix(router: &mut Router, topology: Topology, given: &isis::Prefix) {
    let is_unicast = matches!((topology.id, given.prefix), (Topology::STANDARD, _) | (Topology::IPV6, IpNet::V6(_)));
    if !is_unicast || given.metric > MAX_PATH_METRIC {
        return;
    }
    let mut reach = Reach::new(topology, given.prefix, given.metric);
    reach.down = given.down;
    for sub_tlv in given.sub_tlvs.iter().flatten() {
        match *sub_tlv {
            SubTlv::PrefixSid(isis::PrefixSid { flags, algorithm: ALGORITHM_SPF, sid: isis::Sid::Index(index) }) => {
                let last_hop = match (flags & isis::PrefixSid::NO_PHP != 0, flags & isis::PrefixSid::EXPLICIT_NULL != 0)
                {
                    (false, _) => LastHop::Pop,
                    (true, false) => LastHop::Keep,
                    (true, true) => LastHop::ExplicitNull,
                };
                reach.sid.get_or_insert(PrefixSid { index, last_hop, can_tap: flags & isis::PrefixSid::TAP != 0 });
            }
            SubTlv::MicroTapSid { algorithm: ALGORITHM_SPF, index, .. }
                if !given.down && !router.microtap_indexes.contains(&index) =>
            {
                router.microtap_indexes.push(index);
            }
            _ => {}
        }
    }
    router.prefixes.push(reach);
}

fn locator(router: &mut Router, given: &isis::Locator, code_points: &CodePoints) {
    let says_leaked = |sub: &SubTlv| matches!(sub, SubTlv::Other { kind: PREFIX_ATTRIBUTES, value } if value.first().is_some_and(|flags| flags & READVERTISED != 0));
    if given.flags & isis::Locator::DOWN != 0 || given.sub_tlvs.iter().any(says_leaked) {
        router.other_locators.push(given.prefix.trunc());
        return;
    }
    let prefix = given.prefix.trunc();
    if router.locators.iter().all(|known| known.prefix != prefix) {
        router.locators.push(Locator { prefix, can_tap: given.flags & isis::Locator::TAP != 0 });
    }
    for sub_tlv in &given.sub_tlvs {
        // RFC 9352 section 7.2: a SID that is not under its locator is ignored.
        if let SubTlv::EndSid { sid, .. } = sub_tlv
            && prefix.contains(&sid.address)
            && router.sids.iter().all(|known| known.address != sid.address)
        {
            router.sids.push(srv6_sid(sid, code_points));
        }
    }
}

pub(super) fn srv6_sid(given: &isis::Srv6Sid, code_points: &CodePoints) -> Sid {
    let structure = given
        .sub_tlvs
        .iter()
        .find_map(|sub| if let SubTlv::Structure(structure) = sub { Some(*structure) } else { None });
    let (behavior, next_csid) = Behavior::from_code(given.behavior, code_points);
    // These have one code point each, so their structure alone says whether they are compressed.
    let has_argument = structure.is_some_and(|structure| structure.argument > 0);
    let next_csid = next_csid || (matches!(behavior, Behavior::Tsf | Behavior::Tef) && has_argument);
    Sid { address: given.address, behavior, next_csid, structure }
}

/// A locator that was leaked up need not be marked. Its owner is the router that has it at level 1.
pub(super) fn disown_leaked_locators(link_state: &mut LinkState) {
    let at_level_1 = |router: &Router, locator: Ipv6Net| {
        router
            .prefixes
            .iter()
            .any(|reach| reach.prefix == IpNet::V6(locator) && reach.topology.level == Level::L1 && !reach.down)
    };
    let owned: BTreeSet<Ipv6Net> = (link_state.routers.iter())
        .flat_map(|router| {
            router.locators.iter().map(|locator| locator.prefix).filter(|prefix| at_level_1(router, *prefix))
        })
        .collect();
    for router in &mut link_state.routers {
        let locators = router.locators.iter().map(|locator| locator.prefix);
        let leaked: Vec<Ipv6Net> =
            locators.filter(|prefix| owned.contains(prefix) && !at_level_1(router, *prefix)).collect();
        router.locators.retain(|locator| !leaked.contains(&locator.prefix));
        router.sids.retain(|sid| leaked.iter().all(|prefix| !prefix.contains(&sid.address)));
    }
}
