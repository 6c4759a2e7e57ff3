//! The LSPs that the routers of a network file would flood.

use segscope_model::Domain;
use segscope_model::link_state::RouterId;
use segscope_wire::ethernet::Mac;
use segscope_wire::isis::{ALL_L2_ISS, Area, Level, Lsp, LspId, Neighbor, SubTlv, SystemId, Tlv, TooLong, to_frame};

use super::{advertise, fragments};

const MAX_AGE: u16 = 1200;

fn system_id(router: RouterId) -> SystemId {
    let [_, _, bytes @ ..] = (router.0 as u64 + 1).to_be_bytes();
    SystemId(bytes)
}

/// One level 2 area, without multi-topology.
pub fn originate(domain: &Domain) -> Result<Vec<Lsp>, TooLong> {
    let (profile, mut lsps) = (&domain.network().profile, Vec::new());
    for (id, router) in domain.link_state().iter() {
        let neighbors = router.adjacencies.iter().map(|adjacency| {
            let labels = adjacency.labels.iter().map(|label| advertise::adj_sid(router, *label, None));
            let end_x = advertise::end_x_sids(adjacency).map(|sid| advertise::end_x(sid, None, &profile.code_points));
            let sub_tlvs = labels.chain(end_x).chain(SubTlv::of_link_attributes(&adjacency.attributes)).collect();
            let neighbor = Neighbor { id: system_id(adjacency.neighbor).into(), metric: adjacency.metric, sub_tlvs };
            Tlv::Neighbors { topology: None, neighbors: vec![neighbor] }
        });
        let body = neighbors.chain(advertise::reachability(router, None, &profile.code_points)).collect();
        let head = advertise::identity(router, &Area::default(), &[], profile);
        for (tlvs, fragment) in fragments::pack(head, body, &[], fragments::LSP_SIZE)?.into_iter().zip(0..=u8::MAX) {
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
    let [_, b, c, d, e, f] = lsp.id.node.system.0;
    Ok(to_frame(ALL_L2_ISS, Mac([0x02, b, c, d, e, f]), &lsp.encode()?))
}
