//! An interface: its hellos, and its designated routers (RFC 2328 sections 9 and 10.5).

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use segscope_model::network::Circuit;
use segscope_wire::ethernet::Mac;
use segscope_wire::fragment::Reassembly;
use segscope_wire::ospf::{ALL_D_ROUTERS, ALL_SPF_ROUTERS, Body, Header, Hello, Key, Lsa, OPTION_E, Packet};

use super::config::{Config, InterfaceConfig};
use super::neighbor::{Neighbor, NeighborState};
use crate::{Complaints, Time};

pub(super) const MOST_NEIGHBORS: usize = 128;
const NOBODY: Ipv4Addr = Ipv4Addr::UNSPECIFIED;

/// The IP and Ethernet addresses that a packet goes to.
pub(super) type Destination = (Ipv4Addr, Mac);

pub(super) fn group(address: Ipv4Addr) -> Destination {
    (address, Mac::of_ipv4_group(address))
}

#[derive(Debug)]
pub(super) struct Interface {
    pub(super) config: InterfaceConfig,
    /// By router ID.
    pub(super) neighbors: BTreeMap<Ipv4Addr, Neighbor>,
    /// The addresses of the designated router and of its backup.
    pub(super) elected: [Ipv4Addr; 2],
    /// On a LAN it first listens for who they are.
    pub(super) waits_until: Option<Time>,
    pub(super) hello_due: Time,
    /// These go to all at the next poll.
    pub(super) to_flood: Vec<Lsa>,
    pub(super) to_acknowledge: Vec<Header>,
    pub(super) fragments: Reassembly,
    pub(super) complaints: Complaints,
}

#[derive(Clone, Copy)]
struct Candidate {
    rank: (u8, Ipv4Addr),
    address: Ipv4Addr,
    declared: [Ipv4Addr; 2],
}

impl Interface {
    pub(super) fn new(now: Time, given: InterfaceConfig, config: &Config) -> Self {
        let (neighbors, to_flood, to_acknowledge, fragments, complaints) = Default::default();
        let waits_until =
            (given.kind == Circuit::Lan && config.priority > 0).then(|| now + config.common.dead_interval);
        let (config, elected) = (given, [NOBODY; 2]);
        Self {
            config,
            neighbors,
            elected,
            waits_until,
            hello_due: now,
            to_flood,
            to_acknowledge,
            fragments,
            complaints,
        }
    }

    pub(super) fn is_lan(&self) -> bool {
        self.config.kind == Circuit::Lan
    }

    pub(super) fn address(&self) -> Ipv4Addr {
        self.config.address.addr()
    }

    /// Where its updates and acknowledgments go.
    pub(super) fn flooding_group(&self) -> Destination {
        group(if self.is_lan() && !self.elected.contains(&self.address()) { ALL_D_ROUTERS } else { ALL_SPF_ROUTERS })
    }

    pub(super) fn to(&self, neighbor: &Neighbor) -> Destination {
        if self.is_lan() { (neighbor.address, neighbor.mac) } else { group(ALL_SPF_ROUTERS) }
    }

    /// The bytes that a packet's body has, behind its first few.
    pub(super) fn room(&self) -> usize {
        const IPV4_HEADER: usize = 20;
        usize::from(self.config.sent_mtu())
            .saturating_sub(IPV4_HEADER + Packet::HEADER_SIZE + Key::OVERHEAD + 8)
            .max(Header::SIZE)
    }

    pub(super) fn wants_adjacency(&self, neighbor: Ipv4Addr) -> bool {
        !self.is_lan() || self.elected.contains(&self.address()) || self.elected.contains(&neighbor)
    }

    pub(super) fn full_neighbors(&self) -> impl Iterator<Item = (Ipv4Addr, &Neighbor)> {
        self.neighbors.iter().filter(|(_, it)| it.state == NeighborState::Full).map(|(id, it)| (*id, it))
    }

    pub(super) fn hello(&self, config: &Config) -> Body {
        Body::Hello(Hello {
            mask: self.config.address.netmask(),
            hello_interval: config.common.hello_interval.as_secs() as u16,
            options: OPTION_E,
            priority: config.priority,
            dead_interval: config.common.dead_interval.as_secs() as u32,
            designated: self.elected[0],
            backup: self.elected[1],
            neighbors: self.neighbors.keys().copied().collect(),
        })
    }

    /// Why a hello cannot be taken.
    pub(super) fn disagreement(&self, hello: &Hello, config: &Config) -> Option<String> {
        let ours = [config.common.hello_interval, config.common.dead_interval].map(|time| time.as_secs());
        let theirs = [u64::from(hello.hello_interval), hello.dead_interval.into()];
        if theirs != ours {
            Some(format!(
                "its hello and dead intervals are {}s and {}s, and ours {}s and {}s",
                theirs[0], theirs[1], ours[0], ours[1]
            ))
        } else if self.is_lan() && hello.mask != self.config.address.netmask() {
            Some(format!("its mask is {}, and ours {}", hello.mask, self.config.address.netmask()))
        } else if !self.is_lan() && hello.designated != NOBODY {
            Some("it takes the link for a LAN, and we for point-to-point".into())
        } else {
            (hello.options & OPTION_E == 0).then(|| "it is in a stub area or an NSSA, which we cannot join".into())
        }
    }

    /// Section 9.4. Gives whether the outcome is new.
    pub(super) fn elect(&mut self, config: &Config) -> bool {
        if !self.is_lan() || self.waits_until.is_some() {
            return false;
        }
        let (before, own) = (self.elected, self.address());
        self.elected = self.election(config);
        // So that it is never both.
        if before.map(|it| it == own) != self.elected.map(|it| it == own) {
            self.elected = self.election(config);
        }
        self.elected != before
    }

    fn election(&self, config: &Config) -> [Ipv4Addr; 2] {
        let others = self.neighbors.iter().filter(|(_, it)| it.state >= NeighborState::TwoWay);
        let others =
            others.map(|(id, it)| Candidate { rank: (it.priority, *id), address: it.address, declared: it.declared });
        let own =
            Candidate { rank: (config.priority, config.router_id), address: self.address(), declared: self.elected };
        let eligible = others.chain([own]).filter(|it| it.rank.0 > 0);
        let (claimants, rest): (Vec<_>, Vec<_>) = eligible.partition(|it| it.declared[0] == it.address);
        let backup = rest.iter().max_by_key(|it| (it.declared[1] == it.address, it.rank));
        [claimants.iter().max_by_key(|it| it.rank).or(backup), backup].map(|it| it.map_or(NOBODY, |it| it.address))
    }
}
