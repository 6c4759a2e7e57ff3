//! A running IGP speaker's state, as rows.

use segscope_routing::ospf::NeighborState;
use serde_json::{Value, json};

use crate::live::{Igp, Speaker, number_of};

pub(super) fn adjacencies(igp: &Igp) -> Vec<Value> {
    match &igp.speaker {
        Speaker::Isis(speaker) => Vec::from_iter(speaker.neighbors(igp.now()).into_iter().map(|neighbor| {
            json!({
                "node": igp.node, "port": neighbor.port.0, "level": number_of(neighbor.level),
                "neighbor": speaker.name_of(neighbor.system), "system_id": neighbor.system.to_string(),
                "mac": neighbor.mac.to_string(), "state": if neighbor.is_up { "up" } else { "initializing" },
                "hold_s": neighbor.holds_for.as_secs(), "protocol": "IS-IS",
            })
        })),
        Speaker::Ospf(speaker) => Vec::from_iter(speaker.neighbors(igp.now()).into_iter().map(|neighbor| {
            let state = match neighbor.state {
                NeighborState::Init => "initializing",
                NeighborState::TwoWay => "two-way",
                NeighborState::ExStart => "exstart",
                NeighborState::Exchange => "exchange",
                NeighborState::Loading => "loading",
                NeighborState::Full => "up",
            };
            json!({
                "node": igp.node, "port": neighbor.port.0, "area": speaker.area(), "neighbor": speaker.name_of(neighbor.router_id),
                "router_id": neighbor.router_id, "address": neighbor.address, "designated": neighbor.is_designated,
                "mac": neighbor.mac.to_string(), "state": state, "hold_s": neighbor.holds_for.as_secs(), "protocol": "OSPFv2",
            })
        })),
    }
}

/// Its neighbours, and the ports where a would-be neighbour is refused, as `show peers` has them.
pub(super) fn peers(igp: &Igp) -> Vec<Value> {
    let row = |it: Value| {
        let address = if it["address"].is_null() { &it["mac"] } else { &it["address"] };
        json!({ "protocol": it["protocol"], "name": it["neighbor"], "address": address, "state": it["state"], "node": it["node"], "port": it["port"] })
    };
    let mut rows: Vec<_> = adjacencies(igp).into_iter().map(row).collect();
    let (protocol, complaints) = match &igp.speaker {
        Speaker::Isis(speaker) => ("IS-IS", speaker.complaints()),
        Speaker::Ospf(speaker) => ("OSPFv2", speaker.complaints()),
    };
    for of_port in complaints.chunk_by(|one, other| one.0 == other.0) {
        let (port, problems) = (of_port[0].0.0, Vec::from_iter(of_port.iter().map(|(_, what)| what)));
        if !rows.iter().any(|row| row["port"] == port && row["state"] == "up") {
            rows.push(json!({
                "protocol": protocol, "name": null, "address": null, "state": "down", "node": igp.node, "port": port, "problems": problems,
            }));
        }
    }
    rows
}

pub(super) fn database(igp: &Igp) -> Vec<Value> {
    match &igp.speaker {
        Speaker::Isis(speaker) => Vec::from_iter(speaker.database(igp.now()).into_iter().map(|lsp| {
            json!({
                "node": igp.node, "level": number_of(lsp.level), "lsp_id": lsp.entry.id.to_string(),
                "origin": speaker.name_of(lsp.entry.id.node.system), "sequence": lsp.entry.sequence,
                "checksum": lsp.entry.checksum, "lifetime_s": lsp.entry.remaining_lifetime,
            })
        })),
        Speaker::Ospf(speaker) => Vec::from_iter(speaker.database(igp.now()).into_iter().map(|lsa| {
            json!({
                "node": igp.node, "area": speaker.area(), "type": lsa.key.kind, "lsa_id": lsa.key.id, "router_id": lsa.key.router,
                "origin": speaker.name_of(lsa.key.router), "sequence": lsa.sequence as u32, "checksum": lsa.checksum,
                "lifetime_s": segscope_wire::ospf::MAX_AGE - lsa.age,
            })
        })),
    }
}
