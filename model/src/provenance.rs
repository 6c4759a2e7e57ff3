//! Where the facts of a link state came from, and which of them are of no use.

use std::fmt;
use std::net::Ipv6Addr;

use ipnet::IpNet;

use crate::link_state::Router;
use crate::sid::Sid;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Protocol {
    /// None: the network file says so.
    #[default]
    File,
    Isis,
    OspfV2,
    OspfV3,
    Bgp,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Source {
    /// That in which it was first said.
    pub protocol: Protocol,
    /// The BGP peer that passed it on.
    pub peer: Option<String>,
}

impl Source {
    pub fn new(protocol: Protocol, peer: Option<&str>) -> Self {
        Self { protocol, peer: peer.map(String::from) }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let protocol = match self.protocol {
            Protocol::File => "file",
            Protocol::Isis => "IS-IS",
            Protocol::OspfV2 => "OSPFv2",
            Protocol::OspfV3 => "OSPFv3",
            Protocol::Bgp => "BGP",
        };
        match (&self.peer, self.protocol) {
            (None, _) => f.write_str(protocol),
            (Some(peer), Protocol::Bgp) => write!(f, "BGP from {peer}"),
            (Some(peer), Protocol::File) => write!(f, "BGP-LS from {peer}"),
            (Some(peer), _) => write!(f, "{protocol} by BGP-LS from {peer}"),
        }
    }
}

/// A SID as it is flooded.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Advertised {
    Address(Ipv6Addr),
    Label(u32),
    Index(u32),
}

/// A SID that its protocol's rules make a reader ignore, or that segscope cannot use.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Unused {
    pub sid: Advertised,
    /// Such as `Prefix-SID`, or its behaviour.
    pub kind: String,
    pub why: String,
}

/// The SID of a VPN or of the global table, and the routes that one BGP update gave it to (RFC 9252).
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ServiceSid {
    pub sid: Sid,
    pub route_distinguisher: Option<String>,
    pub prefixes: Vec<IpNet>,
}

impl Router {
    pub fn leave_unused(&mut self, sid: Advertised, kind: impl ToString, why: impl Into<String>) {
        let unused = Unused { sid, kind: kind.to_string(), why: why.into() };
        if self.unused.len() < Self::MOST_OF_A_KIND && !self.unused.contains(&unused) {
            self.unused.push(unused);
        }
    }

    pub fn source_of(&self, sid: Advertised) -> &Source {
        self.sid_sources.get(&sid).unwrap_or(&self.source)
    }

    pub(crate) fn advertised(&self) -> impl Iterator<Item = Advertised> {
        let links = self.adjacencies.iter().flat_map(|adjacency| {
            let end_x = adjacency.end_x.iter().chain(adjacency.flex_end_x.iter().map(|(_, sid)| sid));
            let end_x = end_x.map(|sid| Advertised::Address(sid.address));
            end_x.chain(adjacency.labels.iter().copied().map(Advertised::Label))
        });
        let indexes = self.prefix_sids().map(|(.., sid)| sid.index).chain(self.microtap_indexes.iter().copied());
        let own = self.sids_by_algorithm().map(|(_, sid)| Advertised::Address(sid.address));
        own.chain(indexes.map(Advertised::Index)).chain(links)
    }
}
