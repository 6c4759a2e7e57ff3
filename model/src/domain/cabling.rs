//! Gives adjacencies their ports.

use std::collections::BTreeMap;

use segscope_wire::isis::Level;

use crate::link_state::{Adjacency, LinkState, Router, RouterId, Topology};
use crate::network::{Network, Node, NodeKind, Peer, Port};
use crate::{Report, suggest};

/// A node's links, in the order of its ports.
fn cables<'a>(node: &'a Node, link_state: &'a LinkState) -> impl Iterator<Item = (Port, RouterId, u32)> + 'a {
    node.ports.iter().filter_map(|(port, used)| match &used.peer {
        Peer::Node { at, metric, .. } => Some((*port, link_state.find(&at.node)?, *metric)),
        _ => None,
    })
}

/// One level 2 area, with the file's links and metrics.
pub(super) fn link_state(network: &Network) -> LinkState {
    let mut link_state = LinkState { routers: network.nodes.keys().map(Router::new).collect() };
    let topology = Topology { level: Level::L2, id: Topology::STANDARD };
    for (index, node) in network.nodes.values().enumerate() {
        let adjacency =
            |(port, neighbor, metric)| Adjacency { port: Some(port), ..Adjacency::new(topology, neighbor, metric) };
        link_state.routers[index].adjacencies = cables(node, &link_state).map(adjacency).collect();
        link_state.routers[index].overloaded.extend(node.isis.overload.then_some(topology));
    }
    link_state
}

/// Parallel adjacencies take the parallel cables in the order of the ports, unless they say which they are.
/// Gives the neighbours that no cable leads to.
pub(super) fn attach_node(node: &Node, id: RouterId, link_state: &mut LinkState) -> Vec<RouterId> {
    let cables: Vec<_> = cables(node, link_state).collect();
    let mut taken: BTreeMap<(Topology, RouterId), usize> = BTreeMap::new();
    let mut uncabled = Vec::new();
    for adjacency in link_state.routers[id.0].adjacencies.iter_mut().filter(|adjacency| adjacency.mac.is_none()) {
        let parallel: Vec<Port> =
            cables.iter().filter(|cable| cable.1 == adjacency.neighbor).map(|cable| cable.0).collect();
        let is_named = |port: &&Port| node.kind == NodeKind::Switch && adjacency.link_id == Some(port.link_id());
        let count = taken.entry((adjacency.topology, adjacency.neighbor)).or_default();
        adjacency.port = parallel.iter().find(is_named).or(parallel.get(*count)).or(parallel.last()).copied();
        *count += 1;
        uncabled.extend(adjacency.port.is_none().then_some(adjacency.neighbor));
    }
    uncabled
}

pub(super) fn attach(network: &Network, mut link_state: LinkState, report: &mut Report) -> LinkState {
    for (name, node) in &network.nodes {
        let Some(id) = link_state.find(name) else {
            let hint = suggest(name, link_state.routers.iter().map(|router| router.name.as_str()));
            report.error(node.line, format!("the capture has no router {name}; {hint}"));
            continue;
        };
        for neighbor in attach_node(node, id, &mut link_state).into_iter().filter(|_| node.kind == NodeKind::Switch) {
            let neighbor = &link_state[neighbor].name;
            report.warn(
                node.line,
                format!("the IGP joins {name} to {neighbor}, but no link does; {name} cannot send that way"),
            );
        }
    }
    link_state
}
