//! Finds the links that both ends report, and turns each LAN into links between its routers.

use std::collections::{BTreeMap, BTreeSet};

use segscope_model::link_state::{Adjacency, LinkState, RouterId, Topology};
use segscope_model::sid::Behavior;
use segscope_p4src::CodePoints;
use segscope_wire::isis::{self, Level, NodeId, SubTlv, SystemId, Tlv};

use super::database::{Advertisement, Advertisements, topology};
use super::reachability::{ALGORITHM_SPF, srv6_sid};

/// A link with this metric is not for routing (RFC 5305 section 3).
const MAX_LINK_METRIC: u32 = 0xff_ffff;

/// RFC 5307's sub-TLV: the link's number at this end, then at the other.
pub(super) const LINK_IDENTIFIERS: u8 = 4;

/// One end's word on a link.
struct Claim<'a> {
    topology: Topology,
    neighbor: NodeId,
    metric: u32,
    sub_tlvs: &'a [SubTlv],
}

fn claims<'a>(level: Level, advertisement: &Advertisement<'a>) -> Vec<Claim<'a>> {
    let (mut wide, mut narrow) = (Vec::new(), Vec::new());
    for tlv in &advertisement.tlvs {
        match tlv {
            Tlv::Neighbors { topology: field, neighbors } => wide.extend(neighbors.iter().map(|given| Claim {
                topology: topology(level, *field),
                neighbor: given.id,
                metric: given.metric,
                sub_tlvs: &given.sub_tlvs,
            })),
            Tlv::NarrowNeighbors { neighbors, .. } => narrow.extend(neighbors.iter().map(|given| Claim {
                topology: topology(level, None),
                neighbor: given.id,
                metric: (given.metrics[0] & 0x3f).into(),
                sub_tlvs: &[],
            })),
            _ => {}
        }
    }
    // A network that is changing over sends each link in both styles.
    narrow.retain(|old| wide.iter().all(|new| (new.topology, new.neighbor) != (old.topology, old.neighbor)));
    wide.extend(narrow);
    wide
}

/// The routers and LANs that links lead to from `root` at one level, and whether the far end of every such
/// link reports it too. While one does not, flooding is under way.
pub(super) fn reach(advertisements: &Advertisements, level: Level, root: SystemId) -> (BTreeSet<NodeId>, bool) {
    let at_level = advertisements.iter().filter(|((own, _), _)| *own == level);
    let neighbors: BTreeMap<NodeId, BTreeSet<NodeId>> = at_level
        .map(|((_, node), said)| (*node, claims(level, said).iter().map(|claim| claim.neighbor).collect()))
        .collect();
    let (mut reached, mut pending, mut is_whole) = (BTreeSet::from([root.into()]), vec![root.into()], true);
    while let Some(here) = pending.pop() {
        for next in neighbors.get(&here).into_iter().flatten() {
            let is_mutual = neighbors.get(next).is_some_and(|theirs| theirs.contains(&here));
            is_whole &= is_mutual;
            pending.extend((is_mutual && reached.insert(*next)).then_some(*next));
        }
    }
    (reached, is_whole)
}

pub(super) fn learn(
    link_state: &mut LinkState,
    advertisements: &Advertisements,
    ids: &BTreeMap<SystemId, RouterId>,
    code_points: &CodePoints,
    warnings: &mut Vec<String>,
) {
    let all: BTreeMap<_, _> =
        advertisements.iter().map(|(key, advertisement)| (*key, claims(key.0, advertisement))).collect();
    let said_by = |level, node| all.get(&(level, node)).into_iter().flatten();
    // A LAN lists its routers once, for every topology.
    let reports = |node: NodeId, other: NodeId, topology: Topology| {
        said_by(topology.level, node)
            .any(|claim| claim.neighbor == other && (claim.topology == topology || node.pseudonode != 0))
    };

    let mut missing = BTreeSet::new();
    for (&(level, node), claims) in &all {
        missing.extend(
            claims.iter().map(|claim| claim.neighbor).filter(|neighbor| !all.contains_key(&(level, *neighbor))),
        );
        let Some(id) = ids.get(&node.system).filter(|_| node.pseudonode == 0) else { continue };
        let router = &mut link_state.routers[id.0];
        for claim in claims
            .iter()
            .filter(|claim| claim.metric < MAX_LINK_METRIC && reports(claim.neighbor, node, claim.topology))
        {
            let far_ends: Vec<(NodeId, u32)> = if claim.neighbor.pseudonode == 0 {
                vec![(claim.neighbor, 0)]
            } else {
                let members = said_by(level, claim.neighbor)
                    .filter(|member| reports(member.neighbor, claim.neighbor, claim.topology));
                members.map(|member| (member.neighbor, member.metric)).collect()
            };
            for (far_end, further) in
                far_ends.into_iter().filter(|(far_end, _)| *far_end != node && far_end.pseudonode == 0)
            {
                let Some(neighbor) = ids.get(&far_end.system) else { continue };
                let mut adjacency = Adjacency::new(claim.topology, *neighbor, claim.metric + further);
                add_sids(&mut adjacency, claim.sub_tlvs, far_end.system, code_points);
                // RFC 9352 section 8: a SID that is under none of the router's locators is ignored.
                adjacency
                    .end_x
                    .retain(|sid| router.locators.iter().any(|locator| locator.prefix.contains(&sid.address)));
                router.adjacencies.push(adjacency);
            }
        }
    }

    if !missing.is_empty() {
        let name = |node: &NodeId| format!("{}.{:02x}", node.system, node.pseudonode);
        let some: Vec<_> =
            missing.iter().take(5).map(name).chain((missing.len() > 5).then(|| "others".into())).collect();
        warnings
            .push(format!("the capture cannot give the whole topology: the LSPs of {} are missing", some.join(", ")));
    } else if link_state.routers.iter().all(|router| router.adjacencies.is_empty()) {
        warnings.push("the capture cannot give a topology: no link in it is reported by both of its ends".into());
    }
}

fn add_sids(adjacency: &mut Adjacency, sub_tlvs: &[SubTlv], far_end: SystemId, code_points: &CodePoints) {
    let leads_there = |lan_neighbor: Option<SystemId>| lan_neighbor.is_none_or(|neighbor| neighbor == far_end);
    for sub_tlv in sub_tlvs {
        match sub_tlv {
            SubTlv::AdjSid { lan_neighbor, sid: isis::Sid::Label(label), .. } if leads_there(*lan_neighbor) => {
                adjacency.labels.push(label & 0xf_ffff);
            }
            SubTlv::Other { kind: LINK_IDENTIFIERS, value } => {
                adjacency.link_id = value.first_chunk().copied().map(u32::from_be_bytes);
            }
            SubTlv::EndXSid(given) if leads_there(given.lan_neighbor) && given.algorithm == ALGORITHM_SPF => {
                let mut sid = srv6_sid(&given.sid, code_points);
                // FRR 10.3 sends 44, End with NEXT-CSID and PSP, where it means 52, plain End.X with NEXT-CSID.
                if given.sid.behavior == 44 {
                    sid.behavior = Behavior::from_code(52, code_points).0;
                }
                adjacency.end_x.extend(matches!(sid.behavior, Behavior::EndX(_)).then_some(sid));
            }
            _ => {}
        }
    }
}
