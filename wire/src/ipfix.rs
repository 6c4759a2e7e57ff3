//! IPFIX (RFC 7011) for the copies that the O-flag asks for, with the SRH elements of RFC 9487.

use std::net::Ipv6Addr;

use crate::ip::Srh;
use crate::{TimeFormat, Timestamp};

const VERSION: u16 = 10;
const TEMPLATE_SET: u16 = 2;
const TEMPLATE_ID: u16 = 256;
const VARIABLE: u16 = u16::MAX;

/// Each information element, and its length.
const TEMPLATE: [(u16, u16); 12] = [
    (325, 8),        // observationTimeNanoseconds
    (131, 16),       // exporterIPv6Address
    (10, 4),         // ingressInterface
    (27, 16),        // sourceIPv6Address
    (31, 4),         // flowLabelIPv6
    (192, 1),        // ipTTL
    (326, 8),        // digestHashValue
    (492, 1),        // srhFlagsIPv6
    (493, 2),        // srhTagIPv6
    (495, 16),       // srhActiveSegmentIPv6
    (498, 1),        // srhSegmentsIPv6Left
    (497, VARIABLE), // srhSegmentIPv6ListSection
];

/// What one segment endpoint saw of one packet.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Observation {
    /// Nanoseconds of UTC since 1970.
    pub time: u64,
    pub node: Ipv6Addr,
    pub interface: u32,
    pub source: Ipv6Addr,
    pub flow_label: u32,
    pub hop_limit: u8,
    /// It is the same for one packet at every node.
    pub digest: u64,
    pub active_segment: Ipv6Addr,
    pub srh: Srh,
}

fn set(id: u16, body: &[u8]) -> Vec<u8> {
    [[id, 4 + body.len() as u16].map(u16::to_be_bytes).as_flattened(), body].concat()
}

impl Observation {
    /// It has the template too, so that a collector can read whichever messages reach it. `sequence` counts the
    /// records that this observation domain has sent before.
    pub fn message(&self, domain: u32, sequence: u32) -> Vec<u8> {
        let fields = TEMPLATE.into_iter().flat_map(|(element, length)| [element, length]);
        let template: Vec<u8> =
            [TEMPLATE_ID, TEMPLATE.len() as u16].into_iter().chain(fields).flat_map(u16::to_be_bytes).collect();
        let segments: Vec<u8> = self.srh.segments.iter().flat_map(Ipv6Addr::octets).collect();
        let [high, low] = (segments.len() as u16).to_be_bytes();
        let length: &[u8] = if segments.len() < 255 { &[low] } else { &[255, high, low] };
        let record = [
            &Timestamp::from_nanos(self.time, TimeFormat::Ntp).to_bytes()[..],
            &self.node.octets(),
            &self.interface.to_be_bytes(),
            &self.source.octets(),
            &self.flow_label.to_be_bytes(),
            &[self.hop_limit],
            &self.digest.to_be_bytes(),
            &[self.srh.flags],
            &self.srh.tag.to_be_bytes(),
            &self.active_segment.octets(),
            &[self.srh.segments_left],
            length,
            &segments,
        ];
        let sets = [set(TEMPLATE_SET, &template), set(TEMPLATE_ID, &record.concat())].concat();
        let words = [(self.time / 1_000_000_000) as u32, sequence, domain].map(u32::to_be_bytes);
        [[VERSION, 16 + sets.len() as u16].map(u16::to_be_bytes).as_flattened(), words.as_flattened(), &sets].concat()
    }
}
