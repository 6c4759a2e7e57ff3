//! What a router says of itself: its prefixes, locators, SIDs and flags.

use ipnet::{IpNet, Ipv4Net};
use segscope_model::link_state::{Reach, Topology};
use segscope_p4src::CodePoints;
use segscope_wire::isis::{self, Level, Lsp, SubTlv, Tlv};
use segscope_wire::sr::{self, Algorithm};

use super::database::{Advertisement, topology};
use crate::printable;
use crate::router::{Draft, MAX_PATH_METRIC, from_wire};

pub(crate) const TOPOLOGY_OVERLOAD: u16 = 0x8000;
pub(crate) const TOPOLOGY_ATTACHED: u16 = 0x4000;

/// RFC 7794's sub-TLV, and its flag for a prefix that came from the other level.
pub(super) const PREFIX_ATTRIBUTES: u8 = 4;
pub(crate) const READVERTISED: u8 = 0x40;

/// Level 2 comes last, so its name is the one that stays.
pub(super) fn learn(
    draft: &mut Draft,
    level: Level,
    advertisement: &Advertisement,
    code_points: &CodePoints,
    problems: &mut Vec<String>,
) {
    let router = &mut draft.router;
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

    for tlv in advertisement.tlvs.iter().rev() {
        match tlv {
            Tlv::Hostname(name) if !name.is_empty() => router.name = printable(name),
            Tlv::RouterId(id) | Tlv::Capability { router_id: id, .. } if !id.is_unspecified() => {
                router.router_id = Some(*id)
            }
            _ => {}
        }
    }

    // A wide prefix beats a narrow one, and a locator (RFC 9352 section 5).
    for tlv in &advertisement.tlvs {
        match tlv {
            Tlv::Ipv4Prefixes { topology: field, prefixes } | Tlv::Ipv6Prefixes { topology: field, prefixes } => {
                prefixes.iter().for_each(|prefix| wide_prefix(draft, topology(level, *field), prefix));
            }
            Tlv::NarrowPrefixes { prefixes, .. } => {
                draft.fallbacks.extend(prefixes.iter().filter_map(|p| narrow_prefix(level, p)))
            }
            Tlv::Locators { topology: field, locators }
                if matches!(field & 0xfff, Topology::STANDARD | Topology::IPV6) =>
            {
                // FRR puts its locators in topology 0 even when IPv6 has topology 2.
                let topology = topology(level, Some(if has_ipv6_topology { Topology::IPV6 } else { *field }));
                locators.iter().for_each(|given| locator(draft, topology, given, code_points));
            }
            Tlv::Capability { sub_tlvs, .. } => sub_tlvs.iter().for_each(|it| capability(draft, it, problems)),
            _ => {}
        }
    }
}

fn capability(draft: &mut Draft, sub_tlv: &SubTlv, problems: &mut Vec<String>) {
    draft.algorithms.extend(sub_tlv.algorithms());
    match (sub_tlv, sub_tlv.definition()) {
        (SubTlv::SrCapabilities { srgb, .. }, _) if draft.router.srgb.is_empty() => draft.router.srgb.clone_from(srgb),
        (_, Some(Ok(definition))) => draft.definition(definition),
        (_, Some(Err(error))) => problems.push(format!("a flexible algorithm's definition is skipped: {error}")),
        _ => {}
    }
}

fn narrow_prefix(level: Level, given: &isis::NarrowPrefix) -> Option<Reach> {
    let prefix = Ipv4Net::with_netmask(given.address, given.mask).ok()?;
    let mut reach = Reach::new(topology(level, None), prefix.into(), (given.metrics[0] & 0x3f).into());
    reach.down = given.metrics[0] & 0x80 != 0;
    reach.external_metric = given.metrics[0] & 0x40 != 0;
    Some(reach)
}

fn wide_prefix(draft: &mut Draft, topology: Topology, given: &isis::Prefix) {
    let is_unicast = matches!((topology.id, given.prefix), (Topology::STANDARD, _) | (Topology::IPV6, IpNet::V6(_)));
    if !is_unicast || given.metric > MAX_PATH_METRIC {
        return;
    }
    let (mut reach, mut sids, mut microtap_sids) =
        (Reach::new(topology, given.prefix, given.metric), Vec::new(), Vec::new());
    reach.down = given.down;
    for sub_tlv in given.sub_tlvs.iter().flatten() {
        match *sub_tlv {
            SubTlv::PrefixSid(isis::PrefixSid { flags, algorithm, sid }) => {
                let flags = with_roles_of(given, flags);
                sids.push(sr::PrefixSid { flags, algorithm: Algorithm(algorithm), sid });
            }
            SubTlv::MicroTapSid { flags, algorithm, index, .. } => {
                microtap_sids.push(sr::PrefixSid {
                    flags,
                    algorithm: Algorithm(algorithm),
                    sid: sr::Sid::Index(index),
                });
            }
            _ => {}
        }
    }
    draft.prefix(reach, &sids, &microtap_sids);
}

/// RFC 8667 section 2.1.1.2: a prefix's own R and N flags count before its SID's, and only a host's address is a node.
fn with_roles_of(prefix: &isis::Prefix, flags: u8) -> u8 {
    // Each stands one bit lower there.
    const ROLES: u8 = READVERTISED << 1 | isis::PrefixSid::NODE;
    let own = prefix.sub_tlvs.as_deref().and_then(attribute_flags);
    let flags = own.map_or(flags, |own| flags & !ROLES | own << 1 & ROLES);
    if prefix.prefix.prefix_len() == prefix.prefix.max_prefix_len() { flags } else { flags & !isis::PrefixSid::NODE }
}

/// RFC 7794 section 2.1.
fn attribute_flags(sub_tlvs: &[SubTlv]) -> Option<u8> {
    sub_tlvs.iter().find_map(|sub| match sub {
        SubTlv::Other { kind: PREFIX_ATTRIBUTES, value } => value.first().copied(),
        _ => None,
    })
}

fn locator(draft: &mut Draft, topology: Topology, given: &isis::Locator, code_points: &CodePoints) {
    let is_leaked = attribute_flags(&given.sub_tlvs).is_some_and(|flags| flags & READVERTISED != 0);
    let mut reach = Reach::new(topology, given.prefix.into(), given.metric);
    reach.down = given.flags & isis::Locator::DOWN != 0;
    let can_tap = given.flags & isis::Locator::TAP != 0;
    if draft.locator(reach, Algorithm(given.algorithm), can_tap, is_leaked) {
        for sub_tlv in &given.sub_tlvs {
            let SubTlv::EndSid { sid, .. } = sub_tlv else { continue };
            draft.sid(from_wire(srv6_sid(sid), code_points), Some(given.prefix.trunc()));
        }
    }
}

pub(super) fn srv6_sid(given: &isis::Srv6Sid) -> sr::Srv6Sid {
    let structure = |sub: &SubTlv| if let SubTlv::Structure(structure) = sub { Some(*structure) } else { None };
    sr::Srv6Sid {
        address: given.address,
        behavior: given.behavior,
        structure: given.sub_tlvs.iter().find_map(structure),
    }
}
