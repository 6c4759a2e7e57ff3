//! What a network file says of BGP and PCEP.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::time::Duration;

use crate::network::Secret;

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Bgp {
    pub asn: u32,
    pub router_id: Ipv4Addr,
    /// With none, it only connects.
    pub listen: Option<SocketAddr>,
    pub hold_time: Duration,
    pub peers: BTreeMap<String, BgpPeer>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct BgpPeer {
    pub address: SocketAddr,
    /// Ours, when we connect.
    pub source: Option<IpAddr>,
    pub asn: u32,
    /// We wait for it to connect.
    pub is_passive: bool,
    /// For TCP-MD5.
    pub key: Option<Secret>,
    pub link_state: Directions,
    /// Whether the link state that it is sent has SRv6 SIDs. GoBGP 3.10 drops the whole family at the first.
    pub takes_srv6: bool,
    /// Labelled unicast.
    pub prefix_sids: Directions,
    /// It is asked for the routes that carry SRv6 service SIDs.
    pub takes_services: bool,
    pub max_routes: usize,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Directions {
    pub receive: bool,
    pub send: bool,
}

impl Bgp {
    /// Whether some peer is asked for the topology.
    pub fn gives_link_state(&self) -> bool {
        self.peers.values().any(|peer| peer.link_state.receive)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Pcep {
    pub listen: SocketAddr,
    /// By the name of the router.
    pub peers: BTreeMap<String, PcepPeer>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct PcepPeer {
    pub address: IpAddr,
    /// For TCP-MD5.
    pub key: Option<Secret>,
}
