//! The link state database.

use std::collections::BTreeMap;

use foldhash::HashMap;
use segscope_model::link_state::{LinkState, Protocol, RouterId, Source, Topology};
use segscope_p4src::CodePoints;
use segscope_wire::isis::{Level, Lsp, LspEntry, LspId, NodeId, SystemId, Tlv};

use super::{adjacencies, reachability};
use crate::graph::{Graph, Vertex};
use crate::router::Draft;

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

/// Of two copies of an LSP, the greater is the newer (ISO 10589 section 7.3.16).
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Recency {
    sequence: u32,
    is_purge: bool,
}

impl From<&Lsp> for Recency {
    fn from(lsp: &Lsp) -> Self {
        Self { sequence: lsp.sequence, is_purge: lsp.is_purge() }
    }
}

impl From<&LspEntry> for Recency {
    fn from(entry: &LspEntry) -> Self {
        Self { sequence: entry.sequence, is_purge: entry.remaining_lifetime == 0 }
    }
}

impl Database {
    /// Keeps the LSP if it is newer: by its sequence number, and then if it is a purge.
    pub fn receive(&mut self, lsp: Lsp) {
        if self.lsps.get(&(lsp.level, lsp.id)).is_none_or(|known| Recency::from(&lsp) > known.into()) {
            self.lsps.insert((lsp.level, lsp.id), lsp);
        }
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
) -> (LinkState, HashMap<NodeId, RouterId>) {
    let mut graph = Graph::default();
    add(&mut graph, advertisements, code_points, warnings);
    graph.link_state(own.map(NodeId::from).as_ref(), code_points, warnings)
}

pub(super) fn add(
    graph: &mut Graph<NodeId>,
    advertisements: &Advertisements,
    code_points: &CodePoints,
    warnings: &mut Vec<String>,
) {
    for (&(level, node), advertisement) in advertisements {
        let mut problems = Vec::new();
        graph.claims.insert((level, node), adjacencies::claims(level, advertisement, &mut problems));
        if node.pseudonode == 0 {
            let draft = graph.routers.entry(node).or_insert_with(|| Draft::new(Source::new(Protocol::Isis, None)));
            draft.router.system_id = Some(node.system);
            reachability::learn(draft, level, advertisement, code_points, &mut problems);
        }
        warnings.extend(problems.into_iter().map(|problem| format!("in the LSP of {node}, {problem}")));
    }
}

impl Vertex for NodeId {
    const ADVERTISEMENTS: &str = "LSPs";

    fn is_lan(&self) -> bool {
        self.pseudonode != 0
    }

    fn name(&self) -> String {
        self.system.to_string()
    }
}
