//! What a router or a LAN says of its links.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;

use segscope_wire::isis::{Level, Neighbor, NodeId, SubTlv, SystemId, Tlv};
use segscope_wire::sr::Algorithm;

use super::database::{Advertisement, Advertisements, topology};
use super::reachability::srv6_sid;
use crate::graph::{self, Claim, LinkSid};
use crate::router::Flags;

/// A link with this metric is not for routing (RFC 5305 section 3).
pub(crate) const MAX_LINK_METRIC: u32 = 0xff_ffff;

/// RFC 5307's sub-TLV: the link's number at this end, then at the other.
pub(super) const LINK_IDENTIFIERS: u8 = 4;
pub(super) const INTERFACE_ADDRESS: u8 = 6;
pub(super) const NEIGHBOR_ADDRESS: u8 = 8;

pub(super) fn claims(level: Level, advertisement: &Advertisement, problems: &mut Vec<String>) -> Vec<Claim<NodeId>> {
    let (mut wide, mut narrow) = (Vec::new(), Vec::new());
    for tlv in &advertisement.tlvs {
        match tlv {
            Tlv::Neighbors { topology: field, neighbors } => {
                wide.extend(neighbors.iter().map(|given| claim(level, *field, given, problems)));
            }
            Tlv::NarrowNeighbors { neighbors, .. } => narrow.extend(
                neighbors
                    .iter()
                    .map(|it| Claim::new(topology(level, None), it.id, Some((it.metrics[0] & 0x3f).into()))),
            ),
            _ => {}
        }
    }
    // A network that is changing over sends each link in both styles.
    narrow.retain(|old| wide.iter().all(|new: &Claim<_>| (new.topology, new.neighbor) != (old.topology, old.neighbor)));
    wide.extend(narrow);
    wide.shrink_to_fit();
    wide
}

fn claim(level: Level, field: Option<u16>, given: &Neighbor, problems: &mut Vec<String>) -> Claim<NodeId> {
    let mut claim = Claim::new(topology(level, field), given.id, Some(given.metric).filter(|it| *it < MAX_LINK_METRIC));
    claim.attributes = SubTlv::link_attributes(&given.sub_tlvs, problems);
    for sub_tlv in &given.sub_tlvs {
        match sub_tlv {
            SubTlv::AdjSid { flags, lan_neighbor, sid, .. } => {
                let sid = LinkSid::Adjacency { sid: *sid, is_backup: Flags::ISIS.is_backup(*flags) };
                claim.sids.push((lan_neighbor.map(NodeId::from), sid));
            }
            SubTlv::EndXSid(it) => {
                claim.sids.push((
                    it.lan_neighbor.map(NodeId::from),
                    LinkSid::EndX(Algorithm(it.algorithm), srv6_sid(&it.sid)),
                ));
            }
            SubTlv::Other { kind: LINK_IDENTIFIERS, value } => {
                claim.link_id = value.first_chunk().copied().map(u32::from_be_bytes)
            }
            SubTlv::Other { kind: INTERFACE_ADDRESS, value } => {
                claim.address = value.first_chunk().copied().map(Ipv4Addr::from)
            }
            _ => {}
        }
    }
    claim.sids.shrink_to_fit();
    claim
}

/// See [`graph::reach`].
pub(super) fn reach(advertisements: &Advertisements, level: Level, root: SystemId) -> (BTreeSet<NodeId>, bool) {
    let at_level = advertisements.iter().filter(|((own, _), _)| *own == level);
    graph::reach(&at_level.map(|((_, node), said)| (*node, far_ends(said))).collect(), root.into())
}

fn far_ends(advertisement: &Advertisement) -> BTreeSet<NodeId> {
    let mut found = BTreeSet::new();
    for tlv in &advertisement.tlvs {
        match tlv {
            Tlv::Neighbors { neighbors, .. } => found.extend(neighbors.iter().map(|it| it.id)),
            Tlv::NarrowNeighbors { neighbors, .. } => found.extend(neighbors.iter().map(|it| it.id)),
            _ => {}
        }
    }
    found
}
