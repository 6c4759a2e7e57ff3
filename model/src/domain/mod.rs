//! The network file and the link state, joined.

mod algorithms;
mod cabling;
mod flex_origination;
mod live;
mod local_labels;
mod local_sids;
mod monitors;
mod origination;
mod packing;
mod segment_list;
mod tap_orders;

use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv6Addr};
use std::sync::{Arc, OnceLock};

use ipnet::{IpNet, Ipv6Net};
pub use live::Measured;
pub use local_labels::LabelAction;
pub use local_sids::{LocalAction, LocalSid};
pub use monitors::KnownMonitor;
pub use segment_list::{Crossing, ForeignPath, Leg, ProbeRoute, Recipient, SegmentList, TestRoute};
use segscope_wire::sr::Algorithm;
pub use tap_orders::{TapId, TapOrder, TappedPart};

use crate::Report;
use crate::link_state::{LinkState, RouterId};
use crate::network::{Network, Peer, Policy};
use crate::sid::{Csid, block_of};

#[derive(Debug, Clone)]
pub struct Domain {
    network: Arc<Network>,
    link_state: LinkState,
    monitors: Vec<KnownMonitor>,
    /// Every locator, and its router.
    locators: BTreeMap<Ipv6Net, RouterId>,
    /// By the name of the policy, and the list's place in it.
    segment_lists: BTreeMap<(String, usize), SegmentList>,
    /// By the name of the headend.
    tapping: BTreeMap<String, tap_orders::Tapping>,
    measured: Measured,
    /// The edge guards the SIDs of the file even while the IGP does not have them.
    configured_blocks: Vec<Ipv6Net>,
    /// These two are asked for often, and only once the domain is whole.
    sid_blocks: OnceLock<Vec<Ipv6Net>>,
    host_addresses: OnceLock<BTreeSet<IpAddr>>,
    /// The domain as each flexible algorithm sees it, or why that cannot be used.
    algorithms: BTreeMap<Algorithm, Result<Domain, String>>,
}

impl Domain {
    /// Takes the topology from `flooded` if there is one, and else from the file's links. The file
    /// adds whatever the IGP does not say. Any error gives `None`.
    pub fn new(network: Network, flooded: Option<LinkState>, report: &mut Report) -> Option<Self> {
        let errors = report.errors.len();
        // Without the IGP, nobody knows the SIDs of a router that is not ours.
        let is_partial = flooded.is_none() && network.has_foreign_nodes();
        let mut domain = Self::without_policies(network, flooded, report);
        if report.errors.len() == errors {
            domain.check_collectors(report);
            let refusals = domain.compile_policies(|_| true, is_partial);
            let others = [domain.check_traces(), domain.check_services(), domain.check_measurements()];
            for (line, why) in refusals.into_iter().chain(others.concat()) {
                if is_partial {
                    report.warn(line, format!("unless the IGP says more than the file, {why}"));
                } else {
                    report.error(line, why);
                }
            }
        }
        (report.errors.len() == errors).then_some(domain)
    }

    fn without_policies(network: Network, flooded: Option<LinkState>, report: &mut Report) -> Self {
        let mut link_state = match flooded {
            Some(flooded) => cabling::attach(&network, flooded, report),
            None => cabling::link_state(&network),
        };
        own_locators_first(&mut link_state);
        let monitors = origination::originate(&network, &mut link_state, report);
        let mut domain = Self::assemble(network.into(), link_state, monitors);
        domain.complete(report);
        domain.check_addresses(report);
        domain
    }

    fn complete(&mut self, report: &mut Report) {
        self.learn_monitors(report);
        self.find_conflicts(report);
        self.add_algorithms(report);
    }

    fn assemble(network: Arc<Network>, link_state: LinkState, monitors: Vec<KnownMonitor>) -> Self {
        let locators =
            link_state.iter().flat_map(|(id, router)| router.all_locators().map(move |l| (l.prefix, id))).collect();
        Self {
            network,
            link_state,
            monitors,
            locators,
            segment_lists: BTreeMap::new(),
            tapping: BTreeMap::new(),
            measured: Measured::default(),
            configured_blocks: Vec::new(),
            sid_blocks: OnceLock::new(),
            host_addresses: OnceLock::new(),
            algorithms: BTreeMap::new(),
        }
    }

    /// Gives the line of each policy or tap that cannot be made, and why. With `is_lenient`, a policy
    /// does without such a tap.
    fn compile_policies(&mut self, is_wanted: impl Fn(&Policy) -> bool, is_lenient: bool) -> Vec<(u32, String)> {
        let (mut lists, mut refusals) = (BTreeMap::new(), Vec::new());
        let policies =
            self.network.policies.iter().filter(|policy| self.network.profile.has(policy.dataplane.feature()));
        for policy in policies.filter(|policy| is_wanted(policy)) {
            let list = segment_list::compile(self, policy, is_lenient, &mut refusals);
            lists.extend(list.map(|list| ((policy.name.clone(), policy.list), list)));
        }
        self.segment_lists = lists;
        refusals.dedup();
        self.split_samples();
        refusals
    }

    pub fn network(&self) -> &Network {
        &self.network
    }

    pub fn link_state(&self) -> &LinkState {
        &self.link_state
    }

    pub fn monitors(&self) -> &[KnownMonitor] {
        &self.monitors
    }

    /// `None` if the profile lacks its data plane, or if the network as it stands cannot carry the policy.
    pub fn segment_list(&self, policy: &Policy) -> Option<&SegmentList> {
        self.segment_lists.get(&(policy.name.clone(), policy.list))
    }

    /// The prefixes that hold every SID of the domain.
    pub fn sid_blocks(&self) -> Vec<Ipv6Net> {
        self.sid_blocks.get_or_init(|| self.find_sid_blocks()).clone()
    }

    fn find_sid_blocks(&self) -> Vec<Ipv6Net> {
        let of_locator = |(locator, router): (&Ipv6Net, &RouterId)| {
            let sid = self.link_state[*router].sids_by_algorithm().find(|(_, sid)| locator.contains(&sid.address));
            // Short C-SIDs lie beside the locators, in their block.
            if sid.is_some_and(|(_, sid)| sid.next_csid && sid.csids().is_some()) {
                block_of(locator.addr())
            } else {
                *locator
            }
        };
        let others = self.link_state.routers.iter().flat_map(|router| router.other_locators.iter().copied());
        let configured = self.configured_blocks.iter().copied().chain(self.network.block);
        let all: BTreeSet<Ipv6Net> = self.locators.iter().map(of_locator).chain(others).chain(configured).collect();
        let mut blocks: Vec<Ipv6Net> = all.into_iter().collect();
        blocks.dedup_by(|later, earlier| earlier.contains(&*later));
        blocks
    }

    /// The source of the packets that a router encapsulates: its own address, or else its locator's.
    pub fn source_address(&self, router: RouterId) -> Option<Ipv6Addr> {
        let router = &self.link_state[router];
        let configured =
            self.network.nodes.get(&router.name).into_iter().flat_map(|node| node.addresses.iter().copied());
        let of_hosts = || self.network.hosts_of(None).flat_map(|(_, host)| &host.addresses).map(IpNet::addr).collect();
        let is_host = |address| self.host_addresses.get_or_init(of_hosts).contains(&address);
        let loopbacks = router.prefixes.iter().filter(|reach| reach.prefix.prefix_len() == 128 && !reach.down);
        let ports = self.network.nodes.get(&router.name).into_iter().flat_map(|node| node.ports.values());
        let on_ports: Vec<_> = ports.flat_map(|port| &port.addresses).map(IpNet::addr).collect();
        let loopbacks = loopbacks.map(|reach| reach.prefix.addr()).filter(|it| !is_host(*it) && !on_ports.contains(it));
        let ipv6 = |address| if let IpAddr::V6(address) = address { Some(address) } else { None };
        configured.chain(loopbacks).find_map(ipv6).or(router.locators.first().map(|locator| locator.prefix.addr()))
    }

    /// The same by name. For a node of the file that has an address or a locator, it holds while the node is down.
    pub fn source_address_of(&self, name: &str) -> Option<Ipv6Addr> {
        let node = self.network.nodes.get(name);
        let given = node.into_iter().flat_map(|node| &node.addresses).find_map(|address| match address {
            IpAddr::V6(address) => Some(*address),
            IpAddr::V4(_) => None,
        });
        given.or_else(|| self.source_address(self.link_state.find(name)?)).or_else(|| Some(node?.locator?.addr()))
    }

    /// The router in whose locator an address lies.
    pub fn locator_owner(&self, address: Ipv6Addr) -> Option<RouterId> {
        std::iter::successors(Some(address.into()), Ipv6Net::supernet).find_map(|it| self.locators.get(&it).copied())
    }

    /// The router whose C-SID this is, in the block of `beside`.
    fn csid_owner(&self, beside: Ipv6Addr, csid: Csid) -> Option<RouterId> {
        self.locators.get(&csid.under(block_of(beside))).copied()
    }

    /// Whether a route for this prefix would take packets that are meant for some locator.
    fn hides_a_locator(&self, prefix: Ipv6Net) -> bool {
        self.locators.range(prefix..).next().is_some_and(|(locator, _)| prefix.contains(locator))
            || std::iter::successors(prefix.supernet(), Ipv6Net::supernet)
                .any(|wider| self.locators.contains_key(&wider))
    }

    fn check_addresses(&self, report: &mut Report) {
        let blocks = self.sid_blocks();
        // They are in order, and none is inside another.
        let block_with = |prefix: IpNet| {
            let before = &blocks[..blocks.partition_point(|block| IpAddr::V6(block.network()) <= prefix.network())];
            before.last().filter(|block| IpNet::V6(**block).contains(&prefix))
        };
        // Such traffic would be taken for SIDs: no policy would steer it, and the edge would drop it.
        let hosts = self
            .network
            .hosts
            .iter()
            .flat_map(|(name, host)| host.addresses.iter().map(move |net| (host.line, name, net.addr().into())));
        let policies = self
            .network
            .policies
            .iter()
            .filter(|policy| policy.list == 0)
            .flat_map(|policy| policy.traffic.dst.iter().map(|dst| (policy.line, &policy.name, *dst)));
        let links = self.network.nodes.iter().flat_map(|(name, node)| {
            let on_links = node.ports.values().filter(|port| matches!(port.peer, Peer::Node { .. }));
            on_links.flat_map(|port| &port.addresses).map(move |net| (node.line, name, net.addr().into()))
        });
        for (line, name, prefix) in hosts.chain(policies).chain(links) {
            if let Some(block) = block_with(prefix) {
                let why = "which is kept for SIDs. Locators with C-SIDs take their whole /32";
                report.error(line, format!("{name}'s {prefix} is inside {block}, {why}"));
            }
        }
        for (name, node) in &self.network.nodes {
            for address in &node.addresses {
                if let IpAddr::V6(address) = address
                    && let Some(block) = block_with(IpAddr::V6(*address).into())
                    && self.locator_owner(*address) != self.link_state.find(name)
                {
                    report.error(
                        node.line,
                        format!("{name}'s address {address} is in the SID block {block}, but not in its own locator"),
                    );
                }
            }
        }
    }
}

/// A router is named by its first locator, which must not be an anycast one that others have too.
fn own_locators_first(link_state: &mut LinkState) {
    let mut seen = BTreeSet::new();
    let all = link_state.routers.iter().flat_map(|router| &router.locators).map(|locator| locator.prefix);
    let shared: BTreeSet<Ipv6Net> = all.filter(|prefix| !seen.insert(*prefix)).collect();
    for router in &mut link_state.routers {
        router.locators.sort_by_key(|locator| shared.contains(&locator.prefix));
    }
}
