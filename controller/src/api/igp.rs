//! A running IGP speaker's state, as rows.

use std::net::Ipv4Addr;

use schemars::JsonSchema;
use segscope_routing::ospf::NeighborState;
use serde::Serialize;

use crate::live::{Igp, Speaker, number_of};
use crate::peers::PeerRow;

const ISIS: &str = "IS-IS";
const OSPF: &str = "OSPFv2";

/// An IS-IS or OSPF neighbour.
#[derive(Serialize, JsonSchema)]
pub(super) struct AdjacencyRow {
    node: String,
    port: u16,
    neighbor: String,
    #[serde(flatten)]
    identity: Identity,
    mac: String,
    state: &'static str,
    hold_s: u64,
    protocol: &'static str,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
enum Identity {
    Isis { level: u8, system_id: String },
    Ospf { area: Ipv4Addr, router_id: Ipv4Addr, address: Ipv4Addr, designated: bool },
}

pub(super) fn adjacencies(igp: &Igp) -> Vec<AdjacencyRow> {
    match &igp.speaker {
        Speaker::Isis(speaker) => {
            Vec::from_iter(speaker.neighbors(igp.now()).into_iter().map(|neighbor| AdjacencyRow {
                node: igp.node.clone(),
                port: neighbor.port.0,
                neighbor: speaker.name_of(neighbor.system),
                identity: Identity::Isis { level: number_of(neighbor.level), system_id: neighbor.system.to_string() },
                mac: neighbor.mac.to_string(),
                state: if neighbor.is_up { "up" } else { "initializing" },
                hold_s: neighbor.holds_for.as_secs(),
                protocol: ISIS,
            }))
        }
        Speaker::Ospf(speaker) => {
            Vec::from_iter(speaker.neighbors(igp.now()).into_iter().map(|neighbor| AdjacencyRow {
                node: igp.node.clone(),
                port: neighbor.port.0,
                neighbor: speaker.name_of(neighbor.router_id),
                identity: Identity::Ospf {
                    area: speaker.area(),
                    router_id: neighbor.router_id,
                    address: neighbor.address,
                    designated: neighbor.is_designated,
                },
                mac: neighbor.mac.to_string(),
                state: match neighbor.state {
                    NeighborState::Init => "initializing",
                    NeighborState::TwoWay => "two-way",
                    NeighborState::ExStart => "exstart",
                    NeighborState::Exchange => "exchange",
                    NeighborState::Loading => "loading",
                    NeighborState::Full => "up",
                },
                hold_s: neighbor.holds_for.as_secs(),
                protocol: OSPF,
            }))
        }
    }
}

/// Its neighbours, and the ports where a would-be neighbour is refused.
pub(super) fn peers(igp: &Igp) -> Vec<PeerRow> {
    let at = |port, row| PeerRow { node: Some(igp.node.clone()), port: Some(port), ..row };
    let row = |it: AdjacencyRow| {
        let address = if let Identity::Ospf { address, .. } = it.identity { address.to_string() } else { it.mac };
        at(it.port, PeerRow::new(it.protocol, Some(it.neighbor), Some(address), it.state))
    };
    let mut rows: Vec<_> = adjacencies(igp).into_iter().map(row).collect();
    let (protocol, complaints) = match &igp.speaker {
        Speaker::Isis(speaker) => (ISIS, speaker.complaints()),
        Speaker::Ospf(speaker) => (OSPF, speaker.complaints()),
    };
    for of_port in complaints.chunk_by(|one, other| one.0 == other.0) {
        let (port, problems) = (of_port[0].0.0, Some(of_port.iter().map(|(_, what)| what.to_string()).collect()));
        if !rows.iter().any(|row| row.port == Some(port) && row.state == "up") {
            rows.push(at(port, PeerRow { problems, ..PeerRow::new(protocol, None, None, "down") }));
        }
    }
    rows
}

/// An LSP or an LSA that a node holds.
#[derive(Serialize, JsonSchema)]
pub(super) struct DatabaseRow {
    node: String,
    #[serde(flatten)]
    key: DatabaseKey,
    origin: String,
    sequence: u32,
    checksum: u16,
    lifetime_s: u16,
}

#[derive(Serialize, JsonSchema)]
#[serde(untagged)]
enum DatabaseKey {
    Lsp { level: u8, lsp_id: String },
    Lsa { area: Ipv4Addr, r#type: u16, lsa_id: Ipv4Addr, router_id: Ipv4Addr },
}

pub(super) fn database(igp: &Igp) -> Vec<DatabaseRow> {
    match &igp.speaker {
        Speaker::Isis(speaker) => Vec::from_iter(speaker.database(igp.now()).into_iter().map(|lsp| DatabaseRow {
            node: igp.node.clone(),
            key: DatabaseKey::Lsp { level: number_of(lsp.level), lsp_id: lsp.entry.id.to_string() },
            origin: speaker.name_of(lsp.entry.id.node.system),
            sequence: lsp.entry.sequence,
            checksum: lsp.entry.checksum,
            lifetime_s: lsp.entry.remaining_lifetime,
        })),
        Speaker::Ospf(speaker) => Vec::from_iter(speaker.database(igp.now()).into_iter().map(|lsa| DatabaseRow {
            node: igp.node.clone(),
            key: DatabaseKey::Lsa {
                area: speaker.area(),
                r#type: lsa.key.kind,
                lsa_id: lsa.key.id,
                router_id: lsa.key.router,
            },
            origin: speaker.name_of(lsa.key.router),
            sequence: lsa.sequence as u32,
            checksum: lsa.checksum,
            lifetime_s: segscope_wire::ospf::MAX_AGE - lsa.age,
        })),
    }
}
