//! The headers that take a test packet or an echo along a segment list, and how they come off again.

use std::net::{IpAddr, Ipv6Addr};

use crate::ethernet::{ETHER_TYPE_IPV4, ETHER_TYPE_IPV6};
use crate::ip::{Ipv4Packet, Ipv6Packet, PROTOCOL_IPV4, PROTOCOL_IPV6, Srh, checksum};
use crate::mpls::{ENTROPY_LABEL_INDICATOR, ETHER_TYPE_MPLS, LabelEntry, decode_stack};
use crate::reader::{Result, invalid};

/// Segments are in the order of travel, and there is at least one.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Steering {
    None,
    /// No SRH, but a destination address that may hold C-SIDs.
    Container(Ipv6Addr),
    /// An SRH behind the packet's own IPv6 header. The last segment leads to its destination.
    Insert(Vec<Ipv6Addr>),
    /// An outer IPv6 header. A reduced SRH leaves the first segment out.
    Encaps {
        source: Ipv6Addr,
        segments: Vec<Ipv6Addr>,
        is_reduced: bool,
    },
    /// From the top down. The last is marked as the bottom, and an entropy label takes its value from the flow.
    Labels(Vec<LabelEntry>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Envelope {
    pub src: IpAddr,
    /// As the final receiver sees it, and so as a checksum covers it. It is of the source's IP version.
    pub dst: IpAddr,
    pub hop_limit: u8,
    pub dscp: u8,
    pub steering: Steering,
}

fn through(segments: &[Ipv6Addr], is_reduced: bool, packet: Ipv6Packet) -> Ipv6Packet {
    let entries: Vec<_> = segments.iter().skip(is_reduced.into()).rev().copied().collect();
    let segments_left = segments.len().saturating_sub(1) as u8;
    let srh = (!entries.is_empty()).then(|| Srh { segments_left, segments: entries, ..Srh::default() });
    Ipv6Packet { dst: segments.first().copied().unwrap_or(packet.dst), srh, ..packet }
}

impl Envelope {
    /// With the hop limit of RFC 5082.
    pub fn new(src: IpAddr, dst: IpAddr, steering: Steering) -> Self {
        Self { src, dst, hop_limit: u8::MAX, dscp: 0, steering }
    }

    /// Gives the EtherType, and the bytes, which end in the payload.
    pub fn around(&self, protocol: u8, payload: Vec<u8>, flow_label: u32) -> (u16, Vec<u8>) {
        let ipv6 = |src, dst, hop_limit, protocol, payload| {
            let (traffic_class, plain) = (self.dscp << 2, Ipv6Packet::new(src, dst, protocol, payload));
            Ipv6Packet { traffic_class, flow_label, hop_limit, ..plain }
        };
        let (ether_type, inner_protocol, inner) = match (self.src, self.dst) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => {
                let mut bytes = Ipv4Packet { ttl: self.hop_limit, protocol, src, dst, payload }.encode();
                (bytes[1], bytes[10], bytes[11]) = (self.dscp << 2, 0, 0);
                [bytes[10], bytes[11]] = checksum(&bytes[..20]).to_be_bytes();
                (ETHER_TYPE_IPV4, PROTOCOL_IPV4, bytes)
            }
            (src, dst) => {
                let packet = ipv6(as_ipv6(src), as_ipv6(dst), self.hop_limit, protocol, payload);
                let packet = match &self.steering {
                    Steering::Container(dst) => Ipv6Packet { dst: *dst, ..packet },
                    Steering::Insert(segments) => through(segments, false, packet),
                    _ => packet,
                };
                (ETHER_TYPE_IPV6, PROTOCOL_IPV6, packet.encode())
            }
        };
        match &self.steering {
            Steering::None | Steering::Container(_) | Steering::Insert(_) => (ether_type, inner),
            Steering::Encaps { source, segments, is_reduced } => {
                let outer = ipv6(*source, *source, u8::MAX, inner_protocol, inner);
                (ETHER_TYPE_IPV6, through(segments, *is_reduced, outer).encode())
            }
            Steering::Labels(entries) => {
                const FIRST_UNRESERVED: u32 = 16;
                let entry = |(place, entry): (usize, &LabelEntry)| {
                    let is_entropy = place > 0 && entries[place - 1].label == ENTROPY_LABEL_INDICATOR;
                    let label = if is_entropy { flow_label.max(FIRST_UNRESERVED) } else { entry.label };
                    LabelEntry { label, is_bottom: place + 1 == entries.len(), ..*entry }.to_bits().to_be_bytes()
                };
                (ETHER_TYPE_MPLS, entries.iter().enumerate().flat_map(entry).chain(inner).collect())
            }
        }
    }
}

fn as_ipv6(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}

/// The innermost IP packet of a frame.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Contents {
    pub src: IpAddr,
    pub dst: IpAddr,
    pub hop_limit: u8,
    pub dscp: u8,
    /// 0 for IPv4.
    pub flow_label: u32,
    /// It has an SRH of its own.
    pub is_inserted: bool,
    /// The destination of an outer header around it.
    pub tunnel_end: Option<IpAddr>,
    pub protocol: u8,
    pub payload: Vec<u8>,
}

impl Contents {
    /// It looks behind labels, and behind one outer IPv6 header.
    pub fn decode(ether_type: u16, bytes: &[u8]) -> Result<Self> {
        let outer = match ether_type {
            ETHER_TYPE_MPLS => Self::of_packet(decode_stack(bytes)?.1)?,
            ETHER_TYPE_IPV4 | ETHER_TYPE_IPV6 => Self::of_packet(bytes)?,
            _ => return invalid("the EtherType", ether_type),
        };
        let is_tunnel = outer.src.is_ipv6() && matches!(outer.protocol, PROTOCOL_IPV4 | PROTOCOL_IPV6);
        if is_tunnel { Ok(Self { tunnel_end: Some(outer.dst), ..Self::of_packet(&outer.payload)? }) } else { Ok(outer) }
    }

    /// The first header alone, with any SRH.
    pub fn of_packet(bytes: &[u8]) -> Result<Self> {
        if let [0x40..0x50, service, high, low, ..] = *bytes {
            let whole = bytes.get(..u16::from_be_bytes([high, low]).into()).unwrap_or(bytes);
            let Ipv4Packet { ttl: hop_limit, protocol, src, dst, payload } = Ipv4Packet::decode(whole)?;
            let (src, dst) = (src.into(), dst.into());
            return Ok(Self {
                src,
                dst,
                hop_limit,
                dscp: service >> 2,
                flow_label: 0,
                is_inserted: false,
                tunnel_end: None,
                protocol,
                payload,
            });
        }
        let Ipv6Packet { traffic_class, flow_label, hop_limit, src, dst, srh, protocol, payload, .. } =
            Ipv6Packet::decode(bytes)?;
        Ok(Self {
            src: src.into(),
            dst: dst.into(),
            hop_limit,
            dscp: traffic_class >> 2,
            flow_label,
            is_inserted: srh.is_some(),
            tunnel_end: None,
            protocol,
            payload,
        })
    }
}
