//! Adds to the link state what the network file says of flexible algorithms.

use std::net::Ipv6Addr;

use ipnet::Ipv6Net;
use segscope_wire::sr::{Algorithm, LinkAttributes, LinkDelay};

use super::KnownMonitor;
use crate::link_state::{FlexSids, Locator, PrefixSid, Reach, Router};
use crate::network::{Network, Node, Peer, PortUse};
use crate::sid::{Behavior, Sid};

/// The same node and function, in another block.
fn moved(address: Ipv6Addr, block: Ipv6Net) -> Ipv6Addr {
    address & block.hostmask() | block.network()
}

fn attributes(port: &PortUse) -> LinkAttributes {
    let mut attributes = LinkAttributes::default();
    if let Peer::Node { metric, delay, .. } = port.peer {
        // Over links of metric 0, equal-cost paths would loop.
        let us = delay.as_micros().clamp(1, LinkDelay::MOST_US.into()) as u32;
        attributes.delay = Some(LinkDelay { min_us: us, max_us: us });
        attributes.te_metric = port.te_metric.or(Some(metric));
    }
    attributes.affinities = port.affinities.clone();
    attributes
}

/// Once the router has its SIDs of algorithm 0, since each algorithm gets the like of those.
pub(super) fn originate(network: &Network, node: &Node, router: &mut Router, monitors: &mut [KnownMonitor]) {
    for (algorithm, given) in &network.algorithms {
        // What the IGP says of an algorithm stands.
        if !given.nodes.contains(&router.name) || router.algorithms.contains_key(algorithm) {
            continue;
        }
        let mut flex = FlexSids::default();
        for adjacency in router.adjacencies.iter_mut().filter(|it| it.attributes == LinkAttributes::default()) {
            adjacency.attributes = adjacency.port.map(|port| attributes(&node.ports[&port])).unwrap_or_default();
        }
        let node_sid = router.prefix_sids().next();
        if let Some((offset, (_, prefix, sid))) = given.sid_offset.zip(node_sid) {
            flex.prefix_sids.insert(prefix, PrefixSid { index: sid.index.saturating_add(offset), ..sid });
        }
        if let Some((block, locator)) = given.block.zip(router.locators.first().copied()) {
            add_locator(router, *algorithm, block, locator, &mut flex);
            for monitor in monitors.iter_mut().filter(|monitor| monitor.algorithm == *algorithm) {
                for sid in [&mut monitor.global, &mut monitor.local].into_iter().flatten() {
                    router.sids.retain(|other| other != sid);
                    sid.address = moved(sid.address, block);
                    flex.sids.push(*sid);
                }
            }
        }
        router.algorithms.insert(*algorithm, flex);
        router.definitions.push(given.definition.clone());
    }
}

fn add_locator(router: &mut Router, algorithm: Algorithm, block: Ipv6Net, own: Locator, flex: &mut FlexSids) {
    let prefix = Ipv6Net::new_assert(moved(own.prefix.addr(), block), own.prefix.prefix_len());
    let like =
        |sid: &Sid| own.prefix.contains(&sid.address).then(|| Sid { address: moved(sid.address, block), ..*sid });
    flex.locators.push(Locator { prefix, ..own });
    let offered = router.prefixes.iter().filter(|reach| reach.prefix == own.prefix.into());
    flex.prefixes.extend(offered.map(|reach| Reach::new(reach.topology, prefix.into(), reach.metric)));
    // A tap SID is advertised once, and goes with every locator.
    let is_tap = |sid: &&Sid| matches!(sid.behavior, Behavior::Tap | Behavior::TapX);
    flex.sids.extend(router.sids.iter().filter(|sid| !is_tap(sid)).filter_map(like));
    for adjacency in &mut router.adjacencies {
        adjacency.flex_end_x.extend(adjacency.end_x.iter().filter_map(like).map(|sid| (algorithm, sid)));
    }
}
