//! ICMP errors (RFC 1812 section 4.3, RFC 4443), and IPv4 fragments.

use std::net::{IpAddr, Ipv4Addr};

use segscope_model::network::{Peer, Port};
use segscope_p4src::contract::DropReason;
use segscope_wire::ethernet::{ETHER_TYPE_IPV4, Frame};
use segscope_wire::fragment::Datagram;
use segscope_wire::icmp::Icmp;
use segscope_wire::ip::{Ipv4Packet, PROTOCOL_ICMP, PROTOCOL_ICMPV6, PROTOCOL_IPV4, PROTOCOL_IPV6, PROTOCOL_UDP};

use super::{Packet, Reaction, SlowPath, is_one_node};
use crate::plan::is_forwarded;

/// The source of a node that has no IPv4 address (RFC 7600 section 4.8).
const DUMMY_ADDRESS: Ipv4Addr = Ipv4Addr::new(192, 0, 0, 8);
const IPV6_MIN_MTU: u32 = 1280;

/// What a sender is told.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Complaint {
    TimeExceeded,
    NoRoute,
    NoNeighbor,
    NoPort,
    TooBig,
    SegmentsLeft,
    UpperLayer,
    UnknownSid,
}

impl Complaint {
    pub(crate) fn about(reason: DropReason) -> Option<Self> {
        Some(match reason.name {
            "hop_limit" => Self::TimeExceeded,
            "no_route" => Self::NoRoute,
            "no_neighbor" => Self::NoNeighbor,
            "too_big" => Self::TooBig,
            "bad_srh" | "segments_left" => Self::SegmentsLeft,
            "upper_layer" => Self::UpperLayer,
            "unknown_sid" => Self::UnknownSid,
            _ => return None,
        })
    }

    /// It quotes as much of the packet as keeps the error within 576 bytes, or 1280.
    fn message(self, packet: &[u8], upper_layer_at: usize, mtu: u32) -> Option<Icmp> {
        const DESTINATION_AT: u32 = 24;
        let is_ipv4 = packet.first()? >> 4 == 4;
        let (kind, code, parameter) = match (self, is_ipv4) {
            (Self::TimeExceeded, true) => (11, 0, 0),
            (Self::NoRoute, true) => (3, 0, 0),
            (Self::NoNeighbor, true) => (3, 1, 0),
            (Self::NoPort, true) => (3, 3, 0),
            (Self::TooBig, true) => (3, 4, mtu),
            (_, true) => return None,
            (Self::TimeExceeded, false) => (3, 0, 0),
            (Self::NoRoute, false) => (1, 0, 0),
            (Self::NoNeighbor, false) => (1, 3, 0),
            (Self::NoPort, false) => (1, 4, 0),
            (Self::TooBig, false) => (2, 0, mtu.max(IPV6_MIN_MTU)),
            // RFC 8986 sections 4.1 and 4.1.1.
            (Self::SegmentsLeft, false) => (4, 0, srh_at(packet)? + 3),
            (Self::UpperLayer, false) => (4, 4, upper_layer_at as u32),
            (Self::UnknownSid, false) => (4, 0, DESTINATION_AT),
        };
        let room = if is_ipv4 { 576 - 20 - 8 } else { IPV6_MIN_MTU as usize - 40 - 8 };
        Some(Icmp { kind, code, parameter, body: packet[..packet.len().min(room)].to_vec() })
    }
}

fn srh_at(packet: &[u8]) -> Option<u32> {
    let has_hop_by_hop = *packet.get(6)? == 0;
    Some(40 + if has_hop_by_hop { 8 + 8 * u32::from(*packet.get(41)?) } else { 0 })
}

impl Packet<'_> {
    /// No error is sent about an error, a later fragment, or a packet for many.
    fn may_draw_an_error(&self) -> bool {
        let is_error = match self.upper_layer() {
            Some((PROTOCOL_ICMP, [kind, ..])) if self.src.is_ipv4() => matches!(kind, 3 | 4 | 5 | 11 | 12),
            Some((PROTOCOL_ICMPV6, [kind, ..])) if self.src.is_ipv6() => matches!(kind, ..128 | 137),
            Some(_) => false,
            None => self.src.is_ipv4(),
        };
        !is_error && is_one_node(self.dst)
    }

    fn error(&self, complaint: Complaint, mtu: u32) -> Option<Icmp> {
        let rest = self.upper_layer().map_or(self.payload.len(), |(_, rest)| rest.len());
        complaint.message(self.bytes, self.bytes.len().saturating_sub(rest), mtu).filter(|_| self.may_draw_an_error())
    }
}

impl SlowPath<'_> {
    pub(super) fn on_drop(
        &self,
        complaint: Complaint,
        port: Port,
        frame: &Frame,
        packet: &Packet,
    ) -> Option<Vec<Reaction>> {
        // The data plane has put it there.
        let mtu = u64::from(frame.dst) as u32;
        if complaint == Complaint::TooBig
            && let Ok(datagram) = Datagram::decode(packet.bytes)
            && datagram.may_fragment()
        {
            let route = |fragment: Vec<u8>| Reaction::Route(self.frame(self.node.mac, ETHER_TYPE_IPV4, &fragment));
            return Some(datagram.fragments(mtu as usize).into_iter().map(route).collect());
        }
        Some(vec![self.routed(self.source(Some(port), packet.src)?, packet.src, &packet.error(complaint, mtu)?)?])
    }

    /// Nothing here listens to UDP, and traceroute needs to hear that.
    pub(super) fn refuse(&self, port: Port, frame: &Frame, packet: &Packet) -> Option<Reaction> {
        let is_ours = packet.protocol == PROTOCOL_UDP && !frame.dst.is_multicast() && self.owns(port, packet.dst);
        self.answer(port, frame, packet.dst, packet.src, &packet.error(Complaint::NoPort, 0).filter(|_| is_ours)?)
    }

    /// A packet that we encapsulated was too big further on, so its own sender is told (RFC 2473 section 8).
    pub(super) fn relay_too_big(&self, message: &Icmp) -> Option<Reaction> {
        let outer =
            Packet::decode(&message.body).filter(|outer| matches!(outer.protocol, PROTOCOL_IPV4 | PROTOCOL_IPV6))?;
        let own = self.domain.source_address(self.domain.link_state().find(self.name)?);
        // A tap's copy is no concern of the sender of the original.
        let is_copy =
            self.domain.monitors().iter().filter_map(|monitor| monitor.global).any(|sid| outer.dst == sid.address);
        if own.map(IpAddr::V6) != Some(outer.src) || is_copy || message.parameter < IPV6_MIN_MTU {
            return None;
        }
        let (inner, mtu) =
            (&outer.payload, message.parameter.checked_sub((outer.bytes.len() - outer.payload.len()) as u32)?);
        let (sender, error) = if outer.protocol == PROTOCOL_IPV4 {
            // It is quoted only in part, so it cannot be fragmented here.
            (Ipv4Packet::decode(inner).ok()?.src.into(), Complaint::TooBig.message(inner, 0, mtu.min(u16::MAX.into()))?)
        } else {
            let inner = Packet::decode(inner)?;
            (inner.src, inner.error(Complaint::TooBig, mtu)?)
        };
        self.routed(self.source(None, sender)?, sender, &error)
    }

    /// The gateway of the host that is told, else the node's own address, else any that it has.
    fn source(&self, port: Option<Port>, to: IpAddr) -> Option<IpAddr> {
        let towards_host =
            port.and_then(|port| self.node.ports.get(&port)).filter(|used| matches!(used.peer, Peer::Host(_)));
        let on_ports = self.node.ports.values().flat_map(|used| &used.addresses);
        let locator = self.domain.link_state().find(self.name).and_then(|router| self.domain.source_address(router));
        (towards_host.into_iter().flat_map(|used| &used.addresses).map(|net| net.addr()))
            .chain(self.node.addresses.iter().copied())
            .chain(on_ports.map(|net| net.addr()))
            .chain(locator.map(IpAddr::V6))
            .chain([DUMMY_ADDRESS.into()])
            .find(|address| address.is_ipv4() == to.is_ipv4() && is_forwarded((*address).into()))
    }
}
