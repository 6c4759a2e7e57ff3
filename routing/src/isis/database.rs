//! The link state database.

use std::collections::{BTreeMap, BTreeSet};

use segscope_model::link_state::{LinkState, Router, RouterId, Topology};
use segscope_p4src::CodePoints;
use segscope_wire::isis::{Level, Lsp, LspId, NodeId, SystemId, Tlv};

use super::{adjacencies, reachability};

/// The newest copy of each LSP.
#[derive(Debug, Clone, Default)]
pub struct Database {
    lsps: BTreeMap<(Level, LspId), Lsp>,
}

/// What one router or LAN says at one level, with its fragments joined.
pub(super) struct Advertisement<'a> {
    /// Those of fragment 0, which alone count.
    pub(super) flags: u8,
    pub(super) tlvs: Vec<&'a Tlv>,
}

pub(super) type Advertisements<'a> = BTreeMap<(Level, NodeId), Advertisement<'a>>;

/// The low twelve bits of a multi-topology field. A TLV without one is in the standard topology.
pub(super) fn topology(level: Level, field: Option<u16>) -> Topology {
    Topology { level, id: field.map_or(Topology::STANDARD, |field| field & 0xfff) }
}

impl Database {
    /// Keeps the LSP if it is newer: by its sequence number, and then if it is a purge (ISO 10589 section 7.3.16).
    pub fn receive(&mut self, lsp: Lsp) {
        let age = |lsp: &Lsp| (lsp.sequence, lsp.is_purge());
        if self.lsps.get(&(lsp.level, lsp.id)).is_none_or(|known| age(&lsp) > age(known)) {
            self.lsps.insert((lsp.level, lsp.id), lsp);
        }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.lsps.is_empty()
    }

    pub fn link_state(&self, code_points: &CodePoints, warnings: &mut Vec<String>) -> LinkState {
        link_state(&advertisements(self.lsps.values(), warnings), None, code_points, warnings).0
    }
}

/// From LSPs in the order of their IDs.
pub(super) fn advertisements<'a>(
    lsps: impl Iterator<Item = &'a Lsp>,
    warnings: &mut Vec<String>,
) -> Advertisements<'a> {
    let mut advertisements = Advertisements::new();
    for lsp in lsps.filter(|lsp| !lsp.is_purge()) {
        let key = (lsp.level, lsp.id.node);
        if lsp.id.fragment == 0 {
            advertisements.insert(key, Advertisement { flags: lsp.flags, tlvs: Vec::new() });
        }
        match advertisements.get_mut(&key) {
            Some(advertisement) => advertisement.tlvs.extend(&lsp.tlvs),
            None => warnings.push(format!("LSP {} is not used, since its fragment 0 is missing", lsp.id)),
        }
    }
    advertisements
}

/// Also gives each system's place in it. `own` keeps its name, whoever else claims that.
pub(super) fn link_state(
    advertisements: &Advertisements,
    own: Option<SystemId>,
    code_points: &CodePoints,
    warnings: &mut Vec<String>,
) -> (LinkState, BTreeMap<SystemId, RouterId>) {
    let names = names(advertisements, own, warnings);
    let ids: BTreeMap<SystemId, RouterId> =
        names.values().zip(0..).map(|(system, index)| (*system, RouterId(index))).collect();
    let mut link_state = LinkState::default();
    link_state.routers = names.into_keys().map(Router::new).collect();
    for ((level, node), advertisement) in advertisements.iter().filter(|((_, node), _)| node.pseudonode == 0) {
        reachability::learn(&mut link_state.routers[ids[&node.system].0], *level, advertisement, code_points);
    }
    reachability::disown_leaked_locators(&mut link_state);
    adjacencies::learn(&mut link_state, advertisements, &ids, code_points, warnings);
    (link_state, ids)
}

/// A name from the wire must not be able to steer a terminal.
pub(super) fn printable(name: &[u8]) -> String {
    String::from_utf8_lossy(name).replace(char::is_control, "\u{fffd}")
}

/// A router goes by its host name, else by its router ID, else by its system ID.
fn names(
    advertisements: &Advertisements,
    own: Option<SystemId>,
    warnings: &mut Vec<String>,
) -> BTreeMap<String, SystemId> {
    let systems: BTreeSet<SystemId> =
        advertisements.keys().filter(|(_, node)| node.pseudonode == 0).map(|(_, node)| node.system).collect();
    let mut names = BTreeMap::new();
    let (first, others): (Vec<_>, Vec<_>) = systems.into_iter().partition(|system| Some(*system) == own);
    for system in first.into_iter().chain(others) {
        let levels = [Level::L2, Level::L1].into_iter().filter_map(|level| advertisements.get(&(level, system.into())));
        let candidates = levels.flat_map(|advertisement| &advertisement.tlvs).filter_map(|tlv| match tlv {
            Tlv::Hostname(name) if !name.is_empty() => Some((0, printable(name))),
            Tlv::RouterId(id) | Tlv::Capability { router_id: id, .. } if !id.is_unspecified() => {
                Some((1, id.to_string()))
            }
            _ => None,
        });
        let mut name = candidates.min_by_key(|(rank, _)| *rank).map_or_else(|| system.to_string(), |(_, name)| name);
        while let Some(other) = names.get(&name) {
            warnings.push(format!("{other} and {system} are both named {name}; the second goes by {name}-{system}"));
            name = format!("{name}-{system}");
        }
        names.insert(name, system);
    }
    names
}
