//! What hosts expect of a router, and the data plane cannot do. It does no I/O. The switch's meters limit it.

mod errors;
mod neighbors;

use std::net::{IpAddr, Ipv6Addr};

pub(crate) use errors::Complaint;
use segscope_model::Domain;
use segscope_model::network::{Host, LocalId, Node, Peer, Port, Purpose};
use segscope_wire::ethernet::{ETHER_TYPE_ARP, ETHER_TYPE_IPV4, ETHER_TYPE_IPV6, Frame, Mac};
use segscope_wire::fragment::Datagram;
use segscope_wire::icmp::Icmp;
use segscope_wire::ip::{Ipv4Packet, Ipv6Packet, PROTOCOL_ICMP, PROTOCOL_ICMPV6, PROTOCOL_ROUTING};
use segscope_wire::path_tracing::Export;

use crate::Punt;
use crate::plan::is_forwarded;

const HOP_LIMIT: u8 = 64;
/// An ICMPv6 type for private experiments (RFC 4443 section 2.1).
const RETURNED_PROBE: u8 = 200;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Reaction {
    Send(Port, Vec<u8>),
    Route(Vec<u8>),
    RouteIn(LocalId, Vec<u8>),
    /// A host of the file has this Ethernet address.
    Learn(String, Mac),
    /// Another controller's sink has sent a probe back: its address, and the bytes from its SRH on.
    ReturnedProbe(Ipv6Addr, Vec<u8>),
}

#[derive(Clone, Copy)]
pub(crate) struct SlowPath<'a> {
    domain: &'a Domain,
    name: &'a str,
    node: &'a Node,
    /// The service that the packet at hand is in.
    service: Option<(LocalId, &'a str)>,
}

/// An IP packet of either version.
struct Packet<'a> {
    /// Without the link's padding.
    bytes: &'a [u8],
    src: IpAddr,
    dst: IpAddr,
    hop_limit: u8,
    is_icmp: bool,
    /// Behind the Hop-by-Hop header and the SRH.
    payload: Vec<u8>,
    protocol: u8,
    /// Of its Routing header, of whatever type.
    segments_left: u8,
}

impl<'a> Packet<'a> {
    fn decode(bytes: &'a [u8]) -> Option<Self> {
        if bytes.first()? >> 4 == 4 {
            let bytes = Datagram::decode(bytes).ok()?.bytes();
            let Ipv4Packet { ttl, protocol, src, dst, payload } = Ipv4Packet::decode(bytes).ok()?;
            let is_icmp = protocol == PROTOCOL_ICMP;
            return Some(Self {
                bytes,
                src: src.into(),
                dst: dst.into(),
                hop_limit: ttl,
                is_icmp,
                payload,
                protocol,
                segments_left: 0,
            });
        }
        let header: &[u8; 40] = bytes.first_chunk().filter(|header| header[0] >> 4 == 6)?;
        let length = 40 + usize::from(u16::from_be_bytes([header[4], header[5]]));
        let address = |at: usize| header[at..].first_chunk::<16>().map(|octets| IpAddr::from(*octets));
        // A packet whose SRH cannot be read still has a sender to tell.
        let (protocol, srh, payload) =
            Ipv6Packet::decode(bytes).map_or((header[6], None, Vec::new()), |it| (it.protocol, it.srh, it.payload));
        let of_other_type = payload.get(3).copied().filter(|_| protocol == PROTOCOL_ROUTING);
        let segments_left = srh.map(|srh| srh.segments_left).or(of_other_type).unwrap_or(0);
        let (bytes, is_icmp) = (bytes.get(..length).unwrap_or(bytes), protocol == PROTOCOL_ICMPV6);
        let (src, dst, hop_limit) = (address(8)?, address(24)?, header[7]);
        Some(Self { bytes, src, dst, hop_limit, is_icmp, payload, protocol, segments_left })
    }

    /// Its protocol and what follows, behind any Fragment and Destination Options headers as well.
    /// `None` for a fragment that is not the first.
    fn upper_layer(&self) -> Option<(u8, &[u8])> {
        const FRAGMENT: u8 = 44;
        const OPTIONS: u8 = 60;
        let (mut protocol, mut rest) = (self.protocol, &self.payload[..]);
        if self.src.is_ipv4() {
            return Datagram::decode(self.bytes).ok()?.is_first().then_some((protocol, rest));
        }
        loop {
            (protocol, rest) = match (protocol, rest) {
                (FRAGMENT, [next, _, 0, 0..8, _, _, _, _, rest @ ..]) => (*next, rest),
                (OPTIONS, [next, words, ..]) => (*next, rest.get(8 + 8 * usize::from(*words)..)?),
                (FRAGMENT, _) => return None,
                _ => return Some((protocol, rest)),
            };
        }
    }
}

impl<'a> SlowPath<'a> {
    pub(crate) fn new(domain: &'a Domain, name: &'a str) -> Option<Self> {
        Some(Self { domain, name, node: domain.network().nodes.get(name)?, service: None })
    }

    pub(crate) fn react(&self, punt: &Punt) -> Vec<Reaction> {
        let Ok(frame) = Frame::decode(&punt.frame) else { return Vec::new() };
        let is_ip = matches!(frame.ether_type, ETHER_TYPE_IPV4 | ETHER_TYPE_IPV6);
        let packet = Packet::decode(frame.payload).filter(|_| is_ip);
        // What is addressed to a service's SID is not in the service yet.
        let is_from_outside_it =
            self.node.ports.get(&punt.port).is_some_and(|used| !self.domain.network().is_in_service(&used.peer));
        let is_for_its_sid = is_from_outside_it && packet.as_ref().is_some_and(|packet| self.is_sid(packet.dst));
        let id = punt.local_id.filter(|_| !is_for_its_sid);
        let this = self.within(self.node.assigned.iter().find(|it| Some(it.id) == id).map(|it| &it.purpose));
        let reactions = match (punt.dropped, packet) {
            (Some(reason), Some(packet)) => {
                Complaint::about(reason).and_then(|complaint| this.on_drop(complaint, punt.port, &frame, &packet))
            }
            (None, Some(packet)) => this.on_local(punt.port, &frame, &packet),
            (None, None) if frame.ether_type == ETHER_TYPE_ARP => this.on_arp(punt.port, &frame),
            _ => None,
        };
        reactions.unwrap_or_default()
    }

    fn is_link(&self, port: Port) -> bool {
        self.node.ports.get(&port).is_some_and(|used| matches!(used.peer, Peer::Node { .. }))
    }

    fn is_sid(&self, address: IpAddr) -> bool {
        self.domain.sid_blocks().iter().any(|block| ipnet::IpNet::V6(*block).contains(&address))
    }

    /// In the service, if it is one's, and else in the global table.
    fn within(&self, purpose: Option<&Purpose>) -> Self {
        let assigned = purpose.and_then(|purpose| self.node.assigned_to(purpose));
        let service = assigned
            .and_then(|it| if let Purpose::Service(name) = &it.purpose { Some((it.id, name.as_str())) } else { None });
        Self { service, ..*self }
    }

    /// Those of the service, or of the global table.
    fn hosts(&self) -> impl Iterator<Item = &'a Host> + use<'a> {
        self.domain.network().hosts_of(self.service.map(|(_, name)| name)).map(|(_, host)| host)
    }

    fn route(&self, frame: Vec<u8>) -> Reaction {
        match self.service {
            Some((id, _)) => Reaction::RouteIn(id, frame),
            None => Reaction::Route(frame),
        }
    }

    fn on_local(&self, port: Port, frame: &Frame, packet: &Packet) -> Option<Vec<Reaction>> {
        if !packet.is_icmp || packet.segments_left > 0 {
            return self.refuse(port, frame, packet).map(|error| vec![error]);
        }
        let message = Icmp::decode(&packet.payload, packet.src, packet.dst).ok()?;
        let reaction = match (packet.src, message.kind) {
            (IpAddr::V4(_), 8) => self.echo_reply(port, frame, packet, Icmp { kind: 0, ..message }),
            (IpAddr::V6(_), 128) => self.echo_reply(port, frame, packet, Icmp { kind: 129, ..message }),
            (IpAddr::V6(_), 2 | RETURNED_PROBE) if self.service.is_some() => None,
            (IpAddr::V6(_), 2) if self.owns(port, packet.dst) => self.relay_too_big(port, &message),
            (IpAddr::V6(sink), RETURNED_PROBE) => {
                self.is_link(port).then_some(Reaction::ReturnedProbe(sink, message.body))
            }
            (IpAddr::V6(_), _) => return self.on_discovery(port, frame, packet, &message),
            _ => None,
        };
        reaction.map(|reaction| vec![reaction])
    }

    /// In ICMPv6, since the source's address may be a SID, which takes no other message.
    pub(crate) fn return_probe(&self, probe: &Export) -> Option<Reaction> {
        let (sink, source) = (probe.sink.0, probe.source.0);
        let message = Icmp { kind: RETURNED_PROBE, code: 0, parameter: 0, body: probe.headers.to_vec() };
        let is_node = |name: &String| self.domain.source_address_of(name) == Some(source);
        self.routed(sink.into(), source.into(), &message).filter(|_| self.domain.network().nodes.keys().any(is_node))
    }

    fn echo_reply(&self, port: Port, frame: &Frame, request: &Packet, reply: Icmp) -> Option<Reaction> {
        self.owns(port, request.dst).then_some(())?;
        self.answer(port, frame, request.dst, request.src, &reply)
    }

    /// The data plane punts only what is ours, and what it may not forward.
    fn owns(&self, port: Port, address: IpAddr) -> bool {
        is_forwarded(address.into()) || self.addresses_on(port).any(|own| own == address)
    }

    fn addresses_on(&self, port: Port) -> impl Iterator<Item = IpAddr> {
        let given = self.node.ports.get(&port).into_iter().flat_map(|used| &used.addresses);
        given.map(ipnet::IpNet::addr).chain([self.node.mac.link_local().into()])
    }

    /// A link-local address is reached by the port that it came from, and any other by its route.
    fn answer(&self, port: Port, frame: &Frame, src: IpAddr, dst: IpAddr, message: &Icmp) -> Option<Reaction> {
        if is_forwarded(src.into()) && is_forwarded(dst.into()) {
            return self.routed(src, dst, message);
        }
        let frame = Some(self.icmp_frame(frame.src, src, dst, HOP_LIMIT, message)?).filter(|_| is_one_node(dst))?;
        self.node.ports.contains_key(&port).then_some(Reaction::Send(port, frame))
    }

    fn routed(&self, src: IpAddr, dst: IpAddr, message: &Icmp) -> Option<Reaction> {
        // The switch takes one off as it routes it.
        let frame = self.icmp_frame(self.node.mac, src, dst, HOP_LIMIT + 1, message)?;
        (is_one_node(dst) && is_forwarded(dst.into())).then(|| self.route(frame))
    }

    fn icmp_frame(&self, to: Mac, src: IpAddr, dst: IpAddr, hop_limit: u8, message: &Icmp) -> Option<Vec<u8>> {
        let payload = message.encode(src, dst);
        Some(match (src, dst) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => {
                let packet = Ipv4Packet { ttl: hop_limit, protocol: PROTOCOL_ICMP, src, dst, payload };
                self.frame(to, ETHER_TYPE_IPV4, &packet.encode())
            }
            (IpAddr::V6(src), IpAddr::V6(dst)) => {
                let packet = Ipv6Packet { hop_limit, ..Ipv6Packet::new(src, dst, PROTOCOL_ICMPV6, payload) };
                self.frame(to, ETHER_TYPE_IPV6, &packet.encode())
            }
            _ => return None,
        })
    }

    fn frame(&self, dst: Mac, ether_type: u16, payload: &[u8]) -> Vec<u8> {
        Frame { dst, src: self.node.mac, ether_type, payload }.encode()
    }
}

fn is_one_node(address: IpAddr) -> bool {
    let is_reserved = matches!(address, IpAddr::V4(address) if matches!(address.octets()[0], 0 | 240..));
    !(address.is_multicast() || address.is_unspecified() || address.is_loopback() || is_reserved)
}

#[cfg(test)]
mod tests;
