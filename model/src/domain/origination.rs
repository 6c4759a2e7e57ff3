//! Adds to the link state what the network file says, and the IGP does not: locators, SIDs,
//! addresses and subnets.

use std::collections::{BTreeMap, BTreeSet};

use ipnet::{IpNet, Ipv6Net};
use segscope_p4src::Feature;
use segscope_wire::isis::{Level, Structure};

use super::{KnownMonitor, flex_origination};
use crate::link_state::{LinkState, Locator, PrefixSid, Protocol, Reach, Router, Source};
use crate::network::{Host, Monitor, Network, Node, NodeKind, Peer};
use crate::sid::{Behavior, Csid, Sid};
use crate::{Report, stable_hash};

/// Where the SIDs that nobody names come from. Each has a place of its own to try first, so that
/// adding one rarely moves another.
const POOL: u16 = 0xe000;
const POOL_SIZE: u16 = 0x1000;
const GLOBAL_TIDS: std::ops::Range<u16> = 0xe800..0xef00;
const TSF: u16 = 0xef75;
const TEF: u16 = 0xef7e;

fn first_free(preferred: u16, is_free: impl Fn(Csid) -> bool) -> Option<Csid> {
    (0..POOL_SIZE).map(|step| Csid(POOL + (preferred - POOL + step) % POOL_SIZE)).find(|csid| is_free(*csid))
}

pub(super) fn originate(network: &Network, link_state: &mut LinkState, report: &mut Report) -> Vec<KnownMonitor> {
    // An IGP that knows nothing of MicroTap says nothing by leaving the T flag clear.
    let flags_count = link_state.routers.iter().any(|router| {
        router.locators.iter().any(|locator| locator.can_tap)
            || router.prefixes.iter().any(|reach| reach.sid.is_some_and(|sid| sid.can_tap))
    });
    let (global_tids, reserved) = global_tids(network, link_state);
    let shared_subnets = shared_subnets(network);
    let has_labels = network.nodes.values().any(|node| node.sid_index.is_some());

    let flooded: BTreeSet<IpNet> =
        link_state.routers.iter().flat_map(|router| &router.prefixes).map(|reach| reach.prefix).collect();

    let mut monitors = Vec::new();
    for (name, node) in &network.nodes {
        let Some(id) = link_state.find(name) else { continue };
        let router = &mut link_state.routers[id.0];
        let advertised: BTreeSet<_> = router.advertised().collect();
        let can_tap = node.tap && network.profile.has(Feature::MicroTap);
        let new_locator = node.locator.filter(|_| router.locators.is_empty());
        router.locators.iter_mut().for_each(|locator| locator.can_tap = can_tap && (locator.can_tap || !flags_count));
        router.locators.extend(new_locator.map(|prefix| Locator { prefix, can_tap }));
        let prefix_sids = router.prefixes.iter_mut().filter_map(|reach| reach.sid.as_mut());
        prefix_sids.for_each(|sid| sid.can_tap = can_tap && (sid.can_tap || !flags_count));
        for flex in router.algorithms.values_mut() {
            let flags = flex.locators.iter_mut().map(|locator| &mut locator.can_tap);
            let flags = flags.chain(flex.prefix_sids.values_mut().map(|sid| &mut sid.can_tap));
            flags.for_each(|flag| *flag = can_tap && (*flag || !flags_count));
        }
        if has_labels && router.srgb.is_empty() {
            give_labels(node, router);
        }
        prefixes(network, node, router, new_locator, &shared_subnets);

        let own_monitors = network.monitors.iter().filter(|(_, monitor)| monitor.at.node == *name);
        let own_monitors: Vec<_> = own_monitors.filter(|_| network.profile.has(Feature::MicroTap)).collect();
        let first_own = monitors.len();
        for (name, monitor) in &own_monitors {
            let is_new = |index: &u32| !router.srgb.is_empty() && !router.microtap_indexes.contains(index);
            router.microtap_indexes.extend(monitor.sid_index.filter(is_new));
            monitors.push(KnownMonitor::of_file(name, monitor, id, router));
        }
        let own_monitors = own_monitors.into_iter().zip(&mut monitors[first_own..]);
        match Allocator::new(network, node, router, &reserved) {
            Some(mut sids) => {
                let tid = |name| global_tids.get(name).copied();
                let own_monitors = own_monitors.map(|((name, monitor), known)| (monitor, tid(name), known));
                sids.all(network, node, new_locator.is_some(), own_monitors.collect());
                sids.clashes.into_iter().for_each(|clash| report.error(node.line, clash));
            }
            None if !network.profile.has(Feature::Srv6) => {}
            None if node.tsf.is_none() && own_monitors.into_iter().all(|(_, known)| known.has_a_sid()) => {}
            None => {
                report.warn(node.line, format!("{name} has no locator, so it has no SID for a monitor or for `tsf`"))
            }
        }
        flex_origination::originate(network, node, router, &mut monitors[first_own..]);
        if router.source.protocol != Protocol::File || router.source.peer.is_some() {
            let added: Vec<_> = router.advertised().filter(|sid| !advertised.contains(sid)).collect();
            router.sid_sources.extend(added.into_iter().map(|sid| (sid, Source::default())));
        }
    }
    leak_up(link_state, &flooded);
    monitors.retain(KnownMonitor::has_a_sid);
    monitors
}

/// Its SRGB, and the Adj-SIDs that it would advertise. Those of another kind of router are its own choice.
fn give_labels(node: &Node, router: &mut Router) {
    router.srgb.push(node.srgb);
    for place in (0..router.adjacencies.len()).filter(|_| node.kind == NodeKind::Switch) {
        let label = router.adjacencies[place].port.and_then(|port| router.label_of_port(port));
        router.adjacencies[place].labels.extend(label);
    }
}

/// A router of both levels offers its area's prefixes to level 2. It has done so for those that were `flooded`.
fn leak_up(link_state: &mut LinkState, flooded: &BTreeSet<IpNet>) {
    let is_in = |router: &Router, level| router.adjacencies.iter().any(|adjacency| adjacency.topology.level == level);
    let borders = link_state.iter().filter(|(_, router)| is_in(router, Level::L1) && is_in(router, Level::L2));
    let offers = borders.flat_map(|(id, router)| {
        let added = link_state
            .routes(id)
            .into_iter()
            .filter(|route| !flooded.contains(&route.prefix) && !route.next_hops.is_empty());
        added.filter(|route| route.owners.iter().all(|(_, topology)| topology.level == Level::L1)).map(move |route| {
            let topology = router.topology(Level::L2, route.prefix.addr().is_ipv6());
            (id, Reach::new(topology, route.prefix, route.metric.try_into().unwrap_or(u32::MAX)))
        })
    });
    for (id, reach) in offers.collect::<Vec<_>>() {
        link_state.routers[id.0].prefixes.push(reach);
    }
}

/// Each monitor's global TID, and all the C-SIDs that mean the same everywhere.
fn global_tids<'a>(network: &'a Network, link_state: &LinkState) -> (BTreeMap<&'a String, Csid>, BTreeSet<Csid>) {
    let flooded = link_state.routers.iter().flat_map(|router| &router.locators).map(|locator| locator.prefix);
    let locators = flooded.chain(network.nodes.values().filter_map(|node| node.locator));
    let named = network.monitors.values().filter_map(|monitor| monitor.tid);
    let mut reserved: BTreeSet<Csid> = locators.filter_map(Csid::of_locator).chain(named).collect();

    let functions = network.nodes.values().filter_map(|node| node.tsf?.function);
    let local: BTreeSet<Csid> =
        network.monitors.values().filter_map(|monitor| monitor.local_tid).chain(functions).collect();
    let mut tids = BTreeMap::new();
    for (name, monitor) in &network.monitors {
        let preferred = GLOBAL_TIDS.start + (stable_hash(name) % GLOBAL_TIDS.len() as u64) as u16;
        let picked = || first_free(preferred, |tid| !reserved.contains(&tid) && !local.contains(&tid));
        // One that names only a local TID wants no copies from elsewhere.
        if let Some(tid) = monitor.tid.or_else(|| picked().filter(|_| monitor.local_tid.is_none())) {
            reserved.insert(tid);
            tids.insert(name, tid);
        }
    }
    let flooded_taps =
        link_state.routers.iter().flat_map(|router| &router.sids).filter(|sid| sid.behavior == Behavior::Tap);
    reserved.extend(flooded_taps.filter_map(Sid::function));
    (tids, reserved)
}

/// The addresses of hosts whose subnet alone would not lead to their node.
fn shared_subnets(network: &Network) -> BTreeSet<IpNet> {
    let all: Vec<_> =
        network.hosts_of(None).flat_map(|(_, host)| host.addresses.iter().map(|net| (*net, &host.at.node))).collect();
    let mut nodes = BTreeMap::<_, BTreeSet<_>>::new();
    all.iter().for_each(|(net, node)| _ = nodes.entry(net.trunc()).or_default().insert(*node));
    let is_shared = |(net, node): &&(IpNet, &String)| {
        let within = (net.prefix_len()..=net.max_prefix_len()).flat_map(|length| IpNet::new(net.addr(), length));
        within.filter_map(|other| nodes.get(&other.trunc())).flatten().any(|at| at != node)
    };
    all.iter().filter(is_shared).map(|(net, _)| *net).collect()
}

fn prefixes(network: &Network, node: &Node, router: &mut Router, locator: Option<Ipv6Net>, shared: &BTreeSet<IpNet>) {
    let mut own: Vec<IpNet> = node.addresses.iter().copied().map(IpNet::from).chain(locator.map(IpNet::from)).collect();
    let wants_sid = router.prefixes.iter().all(|reach| reach.sid.is_none());
    let sid_prefix = own.first().copied().filter(|_| wants_sid);
    for port in node.ports.values() {
        if let Peer::Host(host) = &port.peer {
            let Host { addresses, service: None, .. } = &network.hosts[host] else { continue };
            own.extend(addresses.iter().map(IpNet::trunc));
            own.extend(addresses.iter().filter(|net| shared.contains(net)).map(|net| IpNet::from(net.addr())));
        } else {
            let is_link_local = |net: &&IpNet| matches!(net, IpNet::V4(net) if net.addr().is_link_local());
            own.extend(
                port.addresses
                    .iter()
                    .filter(|net| !is_link_local(net))
                    .flat_map(|net| [net.trunc(), net.addr().into()]),
            );
        }
    }

    let mut levels: BTreeSet<Level> = router.adjacencies.iter().map(|adjacency| adjacency.topology.level).collect();
    levels.extend(levels.is_empty().then_some(Level::L2));
    let can_tap = node.tap && network.profile.has(Feature::MicroTap);
    let mut seen: BTreeSet<_> = router.prefixes.iter().map(|reach| reach.prefix).collect();
    for prefix in own.into_iter().filter(|prefix| seen.insert(*prefix)) {
        let index = node.sid_index.filter(|_| sid_prefix == Some(prefix));
        let sid = index.map(|index| PrefixSid { index, last_hop: node.last_hop, can_tap });
        for level in &levels {
            router
                .prefixes
                .push(Reach { sid, ..Reach::new(router.topology(*level, prefix.addr().is_ipv6()), prefix, 0) });
        }
    }
}

/// Makes SIDs under one router's first locator.
struct Allocator<'a> {
    router: &'a mut Router,
    locator: Ipv6Net,
    structure: Structure,
    next_csid: bool,
    reserved: &'a BTreeSet<Csid>,
    /// Functions that the file names at this node, or that were given out here.
    named: BTreeSet<Csid>,
    clashes: Vec<String>,
}

impl<'a> Allocator<'a> {
    fn new(network: &Network, node: &Node, router: &'a mut Router, reserved: &'a BTreeSet<Csid>) -> Option<Self> {
        let locator =
            router.locators.first().map(|locator| locator.prefix).filter(|locator| locator.prefix_len() <= 112)?;
        let length = locator.prefix_len();
        let flooded = router.sids.iter().find(|sid| matches!(sid.behavior, Behavior::End(_)));
        let is_csid = Csid::of_locator(locator).is_some();
        let next_csid = is_csid && flooded.map_or(node.csid, |sid| sid.next_csid);
        let block = if is_csid { 32 } else { network.block.map_or(length, |block| block.prefix_len().min(length)) };
        // RFC 9800 section 6.1: only an argument that fills the rest makes a SID compressible.
        let structure =
            Structure { block, node: length - block, function: 16, argument: if next_csid { 64 } else { 0 } };
        let allocator =
            Self { router, locator, structure, next_csid, reserved, named: BTreeSet::new(), clashes: Vec::new() };
        network.profile.has(Feature::Srv6).then_some(allocator)
    }

    /// Each monitor comes with its global TID.
    fn all(
        &mut self,
        network: &Network,
        node: &Node,
        is_new: bool,
        monitors: Vec<(&Monitor, Option<Csid>, &mut KnownMonitor)>,
    ) {
        self.named.extend(node.tsf.and_then(|tsf| tsf.function));
        self.named.extend(monitors.iter().filter_map(|(monitor, ..)| monitor.local_tid));
        if is_new {
            self.node_and_adjacency_sids(node);
        }
        monitors.into_iter().for_each(|(monitor, tid, known)| self.monitor(monitor, tid, known));
        self.services(node, network.profile.has(Feature::Tsf));
        if network.profile.has_probes() && node.can_end_a_trace() {
            self.sinks(network.collector_of(&self.router.name).is_some());
        }
    }

    fn sid(&self, function: Csid, behavior: Behavior) -> Sid {
        Sid {
            address: function.under(self.locator).addr(),
            behavior,
            next_csid: self.next_csid,
            structure: Some(self.structure),
        }
    }

    fn existing(&self, function: Csid) -> Option<Sid> {
        let address = function.under(self.locator).addr();
        self.router.all_sids().map(|(sid, _)| *sid).find(|sid| sid.address == address)
    }

    /// A SID that was flooded with the same behaviour counts as free: it is this one, come back.
    fn pick(&mut self, preferred: u16, behavior: Behavior) -> Option<Csid> {
        let function = first_free(preferred, |function| {
            !self.reserved.contains(&function)
                && !self.named.contains(&function)
                && self.existing(function).is_none_or(|sid| sid.behavior == behavior)
        });
        self.named.extend(function);
        self.clashes
            .extend(function.is_none().then(|| format!("{} has no function left in e000-efff", self.router.name)));
        function
    }

    fn add(&mut self, function: Csid, behavior: Behavior) -> Sid {
        let sid = self.sid(function, behavior);
        match self.existing(function) {
            None => self.router.sids.push(sid),
            Some(flooded) if flooded.behavior == behavior => return flooded,
            Some(flooded) => {
                let (name, address, taken) = (&self.router.name, sid.address, flooded.behavior);
                self.clashes
                    .push(format!("{function} cannot be {behavior} at {name}: the IGP has {address} as {taken}"));
            }
        }
        sid
    }

    fn node_and_adjacency_sids(&mut self, node: &Node) {
        let mut end = self.sid(Csid(0), Behavior::End(node.flavors));
        if self.next_csid {
            end.structure = Some(Structure { function: 0, argument: 80, ..self.structure });
        }
        self.router.sids.push(end);

        let behavior = Behavior::EndX(node.flavors);
        let ports: BTreeSet<_> = self.router.adjacencies.iter().filter_map(|adjacency| adjacency.port).collect();
        for port in ports {
            let sid = self.pick(POOL + port.0, behavior).map(|function| self.sid(function, behavior));
            self.router.adjacencies.iter_mut().filter(|a| a.port == Some(port)).for_each(|a| a.end_x.extend(sid));
        }
    }

    fn monitor(&mut self, monitor: &Monitor, tid: Option<Csid>, known: &mut KnownMonitor) {
        let local_tid = monitor.local_tid.or_else(|| self.pick(POOL + monitor.at.port.0, Behavior::TapX));
        let mut add = |tid: Csid, behavior| {
            let flooded = self.router.algorithms.get(&monitor.algorithm).into_iter().flat_map(|flex| &flex.sids);
            let flooded = flooded.copied().find(|sid| sid.behavior == behavior && sid.function() == Some(tid));
            flooded.unwrap_or_else(|| self.add(tid, behavior))
        };
        known.global = tid.map(|tid| add(tid, Behavior::Tap));
        known.local = local_tid.map(|tid| add(tid, Behavior::TapX));
    }

    /// The lower is for the node's own controller, so that `trace` works wherever its collector is.
    fn sinks(&mut self, has_collector: bool) {
        for preferred in TEF..=TEF + u16::from(has_collector) {
            self.pick(preferred, Behavior::Tef).map(|function| self.add(function, Behavior::Tef));
        }
    }

    fn services(&mut self, node: &Node, has_tsf: bool) {
        let mut wanted =
            Vec::from_iter(Behavior::OF_EVERY_NODE.iter().map(|(behavior, function)| (None, *function, *behavior)));
        wanted.extend(node.tsf.filter(|_| has_tsf).map(|tsf| (tsf.function, TSF, Behavior::Tsf)));
        for (named, preferred, behavior) in wanted {
            let is_flooded = named.is_none() && self.router.sids.iter().any(|sid| sid.behavior == behavior);
            if !is_flooded && let Some(function) = named.or_else(|| self.pick(preferred, behavior)) {
                self.add(function, behavior);
            }
        }
    }
}
