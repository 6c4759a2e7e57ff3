//! Services, and the other things that the network file gives a SID or a counter at one node.

use std::net::IpAddr;

use crate::network::{DataPlane, Host, Network, Node, Peer};
use crate::sid::Csid;

/// One node's number for a service, a binding or a path. Its SID, its label and its counters follow from it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LocalId(pub u8);

impl LocalId {
    /// Above the functions of ports.
    pub const fn function(self) -> Csid {
        Csid(0xe200 + self.0 as u16)
    }

    /// Its place in the SRLB, above the labels of ports.
    pub const fn label_offset(self) -> u32 {
        512 + self.0 as u32
    }
}

/// A policy is named with the place of one of its segment lists.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Purpose {
    Service(String),
    /// A policy's binding SID.
    Binding(String),
    /// The Path Segment ID at a list's end.
    PathEnd(String, usize),
    /// The count at that list's headend. It has no SID.
    PathStart(String, usize),
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Assigned {
    pub id: LocalId,
    pub purpose: Purpose,
    pub dataplane: DataPlane,
}

/// A VRF has the IP versions of its hosts.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ServiceKind {
    Ipv4,
    Ipv6,
    DualStack,
    /// A point-to-point circuit.
    Ethernet,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Service {
    pub line: u32,
    pub kind: ServiceKind,
    pub dataplane: DataPlane,
    /// Those that have a host of it, in the order of their names.
    pub nodes: Vec<String>,
}

impl Node {
    pub fn assigned_to(&self, purpose: &Purpose) -> Option<&Assigned> {
        self.assigned.iter().find(|assigned| assigned.purpose == *purpose)
    }
}

impl Network {
    /// Those of one service, or with `None` those of the global table.
    pub fn hosts_of<'a>(&'a self, service: Option<&'a str>) -> impl Iterator<Item = (&'a String, &'a Host)> {
        self.hosts.iter().filter(move |(_, host)| host.service.as_deref() == service)
    }

    /// Whether it is a host of a service, which the global table knows nothing of.
    pub fn is_in_service(&self, peer: &Peer) -> bool {
        matches!(peer, Peer::Host(host) if self.hosts[host].service.is_some())
    }

    /// A node's own addresses in a VRF.
    pub fn gateways_of<'a>(&'a self, service: &'a str, node: &'a str) -> impl Iterator<Item = IpAddr> {
        let here = self.hosts_of(Some(service)).filter(move |(_, host)| host.at.node == node);
        here.flat_map(|(_, host)| &self.nodes[&host.at.node].ports[&host.at.port].addresses).map(|net| net.addr())
    }
}
