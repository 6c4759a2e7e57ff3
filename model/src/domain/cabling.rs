//! Gives adjacencies their ports.

use std::collections::{BTreeMap, BTreeSet};

use segscope_wire::isis::Level;

use crate::link_state::{Adjacency, LinkState, Router, RouterId, Topology};
use crate::network::{Circuit, Network, Node, NodeKind, Peer, Port};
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
    let mut link_state = LinkState { routers: network.nodes.keys().map(Router::new).collect(), ..LinkState::default() };
    let topology = Topology { level: Level::L2, id: Topology::STANDARD };
    for (index, node) in network.nodes.values().enumerate() {
        let adjacency =
            |(port, neighbor, metric)| Adjacency { port: Some(port), ..Adjacency::new(topology, neighbor, metric) };
        link_state.routers[index].adjacencies = cables(node, &link_state).map(adjacency).collect();
        link_state.routers[index].system_id = Some(node.isis.system_id);
        link_state.routers[index].router_id = node.router_id;
        link_state.routers[index].overloaded.extend(node.isis.overload.then_some(topology));
    }
    link_state
}

/// A router that floods no host name takes that of the node which has its router ID or its system ID.
pub(super) fn take_names(network: &Network, link_state: &mut LinkState) {
    let absent: Vec<_> = network.nodes.iter().filter(|(name, _)| link_state.find(name).is_none()).collect();
    if absent.is_empty() {
        return;
    }
    let mut unnamed = BTreeMap::<String, Vec<usize>>::new();
    for (place, router) in link_state.routers.iter().enumerate() {
        let own = [router.router_id.map(|id| id.to_string()), router.system_id.map(|id| id.to_string())];
        if own.contains(&Some(router.name.clone())) {
            own.into_iter().flatten().for_each(|id| unnamed.entry(id).or_default().push(place));
        }
    }
    let mut taken = BTreeSet::new();
    for (name, node) in absent {
        let ids = [node.router_id.map(|id| id.to_string()), Some(node.isis.system_id.to_string())];
        let places = ids.iter().flatten().filter_map(|id| unnamed.get(id)).flatten();
        if let Some(&place) = places.filter(|place| !taken.contains(*place)).min() {
            taken.insert(place);
            link_state.routers[place].name.clone_from(name);
        }
    }
    link_state.sort();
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
        let is_named = |port: &&Port| {
            let has_address =
                node.ports[port].addresses.iter().any(|net| adjacency.address.map(Into::into) == Some(net.addr()));
            has_address || (node.kind == NodeKind::Switch && adjacency.link_id == Some(port.link_id()))
        };
        let count = taken.entry((adjacency.topology, adjacency.neighbor)).or_default();
        adjacency.port = parallel.iter().find(is_named).or(parallel.get(*count)).or(parallel.last()).copied();
        *count += 1;
        uncabled.extend(adjacency.port.is_none().then_some(adjacency.neighbor));
    }
    uncabled
}

/// Probes' paths are read by the file's cables, so one that is wrong would blame another node.
pub(super) fn check_heard(network: &Network, name: &str, link_state: &LinkState, report: &mut Report) {
    let (Some(node), Some(id)) = (network.nodes.get(name), link_state.find(name)) else { return };
    let heard = || link_state[id].adjacencies.iter().filter(|adjacency| adjacency.mac.is_some());
    for (port, used) in &node.ports {
        let neighbors = || heard().filter(|it| it.port == Some(*port)).map(|it| &link_state[it.neighbor].name);
        if let Peer::Node { at, .. } = &used.peer
            && used.circuit != Circuit::Lan
            && neighbors().all(|neighbor| *neighbor != at.node)
            && let Some(other) = neighbors().find(|neighbor| network.nodes.contains_key(*neighbor))
        {
            report.warn(
                None,
                format!("the file has {name}/{port} cabled to {}, but its neighbour there is {other}", at.node),
            );
        }
    }
}

pub(super) fn attach(network: &Network, mut link_state: LinkState, report: &mut Report) -> LinkState {
    take_names(network, &mut link_state);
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
