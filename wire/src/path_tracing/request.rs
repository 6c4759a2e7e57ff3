//! What a controller gives its switch to make a probe of. The switch adds the Hop-by-Hop header, and the TLV up to
//! the session and the sequence number, which it finds at the start of the payload.

use std::net::Ipv6Addr;

use crate::ip::{Ipv6Packet, PROTOCOL_NONE, Srh};

/// The switch takes one off.
const HOP_LIMIT: u8 = 65;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Request<'a> {
    pub src: Ipv6Addr,
    /// In the order of travel.
    pub segments: &'a [Ipv6Addr],
    pub dscp: u8,
    pub flow_label: u32,
    pub tag: u16,
    pub session: u16,
    pub sequence: u16,
    /// Of the IP packet as it leaves. It is never less than [`Self::least_size`].
    pub size: u16,
}

impl Request<'_> {
    /// The SRH is reduced, but for a single segment: not every router takes an empty list.
    pub fn srh_entries(segments: usize) -> usize {
        segments.saturating_sub(1).max(1)
    }

    pub fn least_size(segments: usize) -> usize {
        40 + 40 + 8 + 16 * Self::srh_entries(segments) + 16
    }

    /// An IPv6 packet.
    pub fn encode(&self) -> Vec<u8> {
        let count = self.segments.len();
        let segments = self.segments.iter().rev().take(Self::srh_entries(count)).copied().collect();
        let srh = Srh { segments_left: count.saturating_sub(1) as u8, tag: self.tag, segments, ..Srh::default() };
        let numbers = [self.session, self.sequence].map(u16::to_be_bytes).concat();
        let first = self.segments.first().copied().unwrap_or(Ipv6Addr::UNSPECIFIED);
        let mut packet = Ipv6Packet::new(self.src, first, PROTOCOL_NONE, numbers);
        packet.payload.resize(4 + usize::from(self.size).saturating_sub(Self::least_size(count)), 0);
        let (traffic_class, flow_label) = (self.dscp << 2, self.flow_label);
        Ipv6Packet { traffic_class, flow_label, hop_limit: HOP_LIMIT, srh: Some(srh), ..packet }.encode()
    }
}
