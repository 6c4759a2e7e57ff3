//! ICMP errors (RFC 1812 section 4.3, RFC 4443), and IPv4 fragments.

use std::net::{IpAddr, Ipv4Addr};

use segscope_model::LocalAction;
use segscope_model::network::{Host, Peer, Port};
use segscope_p4src::contract::DropReason;
use segscope_wire::ethernet::{ETHER_TYPE_IPV4, Frame};
use segscope_wire::fragment::Datagram;
use segscope_wire::icmp::{Icmp, IncomingInterface};
use segscope_wire::ip::{
    Ipv4Packet, PROTOCOL_ICMP, PROTOCOL_ICMPV6, PROTOCOL_IPV4, PROTOCOL_IPV6, PROTOCOL_ROUTING, PROTOCOL_UDP,
};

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
    RoutingType,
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
            // RFC 8200 section 4.4, RFC 8754 section 4.3.2.
            (Self::RoutingType, false) => (4, 0, srh_at(packet)? + 2),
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

fn is_ipv4_error(protocol: u8, payload: &[u8]) -> bool {
    protocol == PROTOCOL_ICMP && matches!(payload, [3 | 4 | 5 | 11 | 12, ..])
}

impl Packet<'_> {
    /// No error is sent about an error, a later fragment, or a packet for many.
    fn may_draw_an_error(&self) -> bool {
        let is_error = match self.upper_layer() {
            Some((protocol, rest)) if self.src.is_ipv4() => is_ipv4_error(protocol, rest),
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
            let route = |fragment: Vec<u8>| self.route(self.frame(self.node.mac, ETHER_TYPE_IPV4, &fragment));
            return Some(datagram.fragments(mtu as usize).into_iter().map(route).collect());
        }
        let is_unknown_type =
            complaint == Complaint::UpperLayer && packet.protocol == PROTOCOL_ROUTING && packet.segments_left > 0;
        let mut error = packet.error(if is_unknown_type { Complaint::RoutingType } else { complaint }, mtu)?;
        match complaint {
            Complaint::TimeExceeded => error = self.naming_interface(error, port, packet),
            Complaint::UnknownSid => _ = self.undo_shift(&mut error.body),
            _ => {}
        }
        Some(vec![self.routed(self.source(Some(port), packet.src)?, packet.src, &error)?])
    }

    /// A sender knows its packet by the destination, so the node's own C-SID goes back in front of the unknown one.
    fn undo_shift(&self, quoted: &mut [u8]) -> Option<()> {
        let dst: &mut [u8; 16] = quoted.get_mut(24..40)?.try_into().ok()?;
        let router = &self.domain.link_state()[self.domain.link_state().find(self.name)?];
        let own = router.all_locators().min_by_key(|locator| locator.prefix.addr().octets()[..4] != dst[..4])?.prefix;
        if self.domain.locator_owner((*dst).into()) != self.domain.link_state().find(self.name) {
            dst.copy_within(4..14, 6);
            dst[..6].copy_from_slice(&own.addr().octets()[..6]);
        }
        Some(())
    }

    /// Only a sender inside the domain learns the names of links.
    fn naming_interface(&self, error: Icmp, port: Port, packet: &Packet) -> Icmp {
        let is_outside = |host: &Host| !host.trusted && host.addresses.iter().any(|net| net.contains(&packet.src));
        if self.service.is_some() || self.hosts().any(is_outside) || !self.node.ports.contains_key(&port) {
            return error;
        }
        error.with_interface(
            &IncomingInterface { index: port.0.into(), name: format!("{}/{port}", self.name) },
            packet.src.is_ipv4(),
        )
    }

    /// Nothing here listens to UDP, and traceroute needs to hear that. Only a SID passes a packet on to its next segment.
    pub(super) fn refuse(&self, port: Port, frame: &Frame, packet: &Packet) -> Option<Reaction> {
        let error = match packet.protocol {
            _ if frame.dst.is_multicast() || !self.owns(port, packet.dst) => return None,
            _ if packet.segments_left > 0 => packet.error(Complaint::RoutingType, 0)?,
            PROTOCOL_UDP => self.naming_interface(packet.error(Complaint::NoPort, 0)?, port, packet),
            _ => return None,
        };
        self.answer(port, frame, packet.dst, packet.src, &error)
    }

    /// A packet that we encapsulated was too big further on, so its own sender is told (RFC 2473 section 8).
    pub(super) fn relay_too_big(&self, port: Port, message: &Icmp) -> Option<Reaction> {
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
            let Ipv4Packet { src, dst, protocol, payload, .. } = Ipv4Packet::decode(inner).ok()?;
            let is_later_fragment = u16::from_be_bytes(*inner.get(6..)?.first_chunk()?) & 0x1fff != 0;
            if is_later_fragment || is_ipv4_error(protocol, &payload) || !is_one_node(dst.into()) {
                return None;
            }
            (src.into(), Complaint::TooBig.message(inner, 0, mtu.min(u16::MAX.into()))?)
        } else {
            let inner = Packet::decode(inner)?;
            (inner.src, inner.error(Complaint::TooBig, mtu)?)
        };
        // The sender is in the service whose SID the packet was for.
        let IpAddr::V6(sid) = outer.dst else { return None };
        let far_sids =
            self.domain.locator_owner(sid).map(|router| self.domain.all_local_sids(router)).unwrap_or_default();
        let this = self.within(far_sids.iter().find_map(|it| match it.action {
            LocalAction::Assigned(assigned) if it.prefix.contains(&sid) => Some(&assigned.purpose),
            _ => None,
        }));
        this.routed(this.source(None, sender)?, sender, &error).filter(|_| this.service.is_none() || self.is_link(port))
    }

    /// The gateway of the host that is told, or the IPv6 address of the link that its packet came by. Else the node's
    /// own address, else any that it has. In a service it has only gateways.
    fn source(&self, port: Option<Port>, to: IpAddr) -> Option<IpAddr> {
        let incoming = port
            .and_then(|port| self.node.ports.get(&port))
            .filter(|used| matches!(used.peer, Peer::Host(_)) || (to.is_ipv6() && self.service.is_none()));
        let mut candidates: Vec<_> =
            incoming.into_iter().flat_map(|used| &used.addresses).map(|net| net.addr()).collect();
        if let Some((_, service)) = self.service {
            candidates.extend(self.domain.network().gateways_of(service, self.name));
        } else {
            // A host outside the domain may not be able to reach a SID.
            let (sids, others): (Vec<_>, _) = (self.domain.addresses_of(self.name).into_iter())
                .partition(|address| self.is_sid(*address) && !self.node.addresses.contains(address));
            candidates.extend([others, sids].concat());
        }
        (candidates.into_iter().chain([DUMMY_ADDRESS.into()]))
            .find(|address| address.is_ipv4() == to.is_ipv4() && is_forwarded((*address).into()))
    }
}
