//! The LSAs of a capture.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use segscope_model::link_state::LinkState;
use segscope_p4src::CodePoints;
use segscope_wire::ospf::{self, Body, Header, Lsa, LsaKey, Packet, Version};

use super::learn;
use crate::some_of;

pub(super) const INITIAL_SEQUENCE: i32 = i32::MIN + 1;

/// The newest copy of each, by version and area.
#[derive(Default)]
pub(crate) struct Recorded {
    lsas: BTreeMap<(Version, Ipv4Addr, LsaKey), Lsa>,
    /// Those that OSPFv2's routers have said that they hold.
    mentioned: BTreeSet<(Ipv4Addr, LsaKey)>,
}

impl Recorded {
    pub(crate) fn receive(&mut self, packet: &[u8], code_points: &CodePoints, problems: &mut Vec<String>) {
        let (version, area, lsas) = match ospf::flooded(packet, problems) {
            Ok(Some(update)) => update,
            Err(error) => return problems.push(format!("an OSPF packet is skipped: {error}")),
            Ok(None) => return self.note_mentions(packet),
        };
        for lsa in lsas {
            // Once an LSA is flushed, its numbers may start again.
            let is_reborn = |old: &Header| {
                old.is_withdrawn() && !lsa.header.is_withdrawn() && lsa.header.sequence == INITIAL_SEQUENCE
            };
            let key = (version, area, lsa.header.key);
            if self.lsas.get(&key).is_none_or(|old| lsa.header.recency(&old.header).is_gt() || is_reborn(&old.header)) {
                let mut faults = Vec::new();
                lsa.statements(version, code_points.ospf_microtap_sid, &mut faults);
                problems.extend(faults.into_iter().map(|fault| format!("in LSA {}, {fault}", lsa.header.key)));
                self.lsas.insert(key, lsa);
            }
        }
    }

    fn note_mentions(&mut self, packet: &[u8]) {
        let Ok(Packet { area, body, .. }) = Packet::decode(packet, &mut Vec::new()) else { return };
        if let Body::Description(ospf::Description { headers, .. }) | Body::Acknowledgment(headers) = body {
            self.mentioned
                .extend(headers.iter().filter(|header| !header.is_withdrawn()).map(|header| (area, header.key)));
        }
    }

    /// `None` if it has no LSA of that version.
    pub(crate) fn link_state(
        &self,
        version: Version,
        code_points: &CodePoints,
        warnings: &mut Vec<String>,
    ) -> Option<LinkState> {
        let lsas = self.lsas.iter().filter(|((of, ..), _)| *of == version).map(|((_, area, _), lsa)| (*area, lsa));
        lsas.clone().next()?;
        let (link_state, _) = learn::graph(version, lsas, code_points).link_state(None, code_points, warnings);
        let unseen = self
            .mentioned
            .iter()
            .filter(|(area, key)| version == Version::V2 && !self.lsas.contains_key(&(version, *area, *key)));
        let unseen: Vec<_> = unseen.map(|(_, key)| key).collect();
        if !unseen.is_empty() {
            warnings.push(format!(
                "the capture lacks {} LSAs that its routers hold: {}",
                unseen.len(),
                some_of(unseen)
            ));
        }
        let has_adj_sids =
            link_state.routers.iter().flat_map(|router| &router.adjacencies).any(|link| !link.labels.is_empty());
        let has_srgb = link_state.routers.iter().any(|router| !router.srgb.is_empty());
        if (has_adj_sids || has_srgb) && link_state.routers.iter().all(|router| router.prefix_sids().next().is_none()) {
            warnings.push("the capture has no Prefix-SID, so it gives no labels".into());
        }
        Some(link_state)
    }
}
