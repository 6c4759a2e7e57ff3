//! The link state in a capture, with the routers' own SIDs and metrics.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use anyhow::{Result, ensure};
use segscope_model::link_state::{LastHop, LinkState, Router, RouterId};

use super::sketch::{Keys, Sketch};
use crate::output::count;

fn keys_of(link_state: &LinkState, id: RouterId) -> Keys {
    let (router, node_sid) = (&link_state[id], link_state.node_sid(id));
    let address = node_sid.map(|(prefix, _)| prefix.addr()).or(router.router_id.map(IpAddr::V4));
    let srgb =
        router.srgb.first().map(|range| format!("{}-{}", range.first, (range.first + range.size).saturating_sub(1)));
    let last_hop = node_sid.and_then(|(_, sid)| match sid.last_hop {
        LastHop::Pop => None,
        LastHop::Keep => Some("no-php"),
        LastHop::ExplicitNull => Some("explicit-null"),
    });
    Keys::default()
        .with("locator", router.locators.first().map(|locator| locator.prefix))
        .with("sid_index", node_sid.map(|(_, sid)| sid.index))
        .with("address", address)
        .with("srgb", srgb)
        .with("last_hop", last_hop)
}

pub(super) fn sketch(link_state: &LinkState, warnings: Vec<String>) -> Result<Sketch> {
    ensure!(
        link_state.routers.iter().any(|router| !router.adjacencies.is_empty()),
        "it has no link: {}",
        warnings.join("; ")
    );
    let mut sketch = Sketch::default();
    sketch.notes = warnings;
    let nodes: Vec<_> =
        link_state.iter().map(|(id, router)| sketch.node(&router.name, keys_of(link_state, id))).collect();
    // One cable is reported in each level and topology. The first that has it counts.
    let mut links = BTreeMap::new();
    for (id, router) in link_state.iter() {
        for adjacency in &router.adjacencies {
            let (ends, side) =
                if id < adjacency.neighbor { ([id, adjacency.neighbor], 0) } else { ([adjacency.neighbor, id], 1) };
            let (topology, metrics) = links.entry(ends).or_insert((adjacency.topology, [Vec::new(), Vec::new()]));
            metrics[side].extend((adjacency.topology == *topology).then_some(adjacency.metric));
        }
    }
    for (ends, (_, [there, back])) in links {
        for (there, back) in there.into_iter().zip(back) {
            let metrics = [there].into_iter().chain((back != there).then_some(back));
            sketch.link(ends.map(|id| (nodes[id.0], None)), Keys::default().with("metric", metrics));
        }
    }
    let has_more = |(id, router): &(RouterId, &Router)| {
        let own = link_state.own_prefixes(*id).filter(|reach| reach.sid.is_some());
        let prefixes: BTreeSet<_> = own.map(|reach| reach.prefix).collect();
        prefixes.len() > 1 || router.all_locators().count() > 1 || router.srgb.len() > 1
    };
    if let cut @ 1.. = link_state.iter().filter(has_more).count() {
        let routers = count(cut, "router");
        sketch
            .notes
            .push(format!("only the first Prefix-SID, locator and SRGB range are kept, of {routers} with more"));
    }
    sketch.notes.push("a capture has no port numbers, so these are made up; add the hosts yourself".into());
    Ok(sketch)
}
