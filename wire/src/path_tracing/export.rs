//! A probe as End.B6.TEF sends it to a collector. It is read in place, since a collector gets very many.

use std::net::Ipv6Addr;

use super::{Mcd, Tlv, stack, used_slots};
use crate::ip::{PROTOCOL_HOP_BY_HOP, PROTOCOL_IPV6, PROTOCOL_ROUTING, ROUTING_TYPE_SRH, extension};
use crate::reader::Reader;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Export<'a> {
    /// The source address of the probe, and the TLV that its source wrote.
    pub source: (Ipv6Addr, Tlv),
    /// The same of the header that the sink added.
    pub sink: (Ipv6Addr, Tlv),
    /// Of the probe's own SRH.
    pub tag: u16,
    /// From the sink's SRH to the end of the probe's, which is all that says anything.
    pub headers: &'a [u8],
    stack: &'a [u8],
}

/// Its source address, if this header follows it.
fn ipv6(r: &mut Reader, next_header: u8) -> Option<Ipv6Addr> {
    let [version, _, _, _, _, _, next, _] = r.array().ok()?;
    let (src, _dst) = (r.array().ok()?, r.take(16).ok()?);
    (version >> 4 == 6 && next == next_header).then(|| src.into())
}

/// Its Next Header, its tag and its PT-TLV.
fn srh(r: &mut Reader, tlv_type: u8) -> Option<(u8, u16, Tlv)> {
    let mut next_header = 0;
    let [ROUTING_TYPE_SRH, _, last_entry, _, high, low, body @ ..] = extension(r, &mut next_header).ok()? else {
        return None;
    };
    // VPP leaves out a list of one SID, and gives 255 as its Last Entry.
    let tlvs = body.get(16 * usize::from(last_entry.wrapping_add(1))..)?;
    let tlv = match tlvs {
        // With a longer list, its sink leaves the TLV's type and length at 0.
        [0, 0, value @ ..] if value.len() == 14 && next_header == PROTOCOL_IPV6 => Tlv::read(value),
        _ => Tlv::find(tlvs, tlv_type),
    };
    Some((next_header, u16::from_be_bytes([*high, *low]), tlv?))
}

impl<'a> Export<'a> {
    /// `None` for any other IPv6 packet.
    pub fn decode(packet: &'a [u8], option_type: u8, tlv_type: u8) -> Option<Self> {
        let mut r = Reader::new(packet, "a probe");
        Self::decode_from_srh(ipv6(&mut r, PROTOCOL_ROUTING)?, r.rest(), option_type, tlv_type)
    }

    /// The same without the outer IPv6 header, as a raw socket gives it.
    pub fn decode_from_srh(sink: Ipv6Addr, bytes: &'a [u8], option_type: u8, tlv_type: u8) -> Option<Self> {
        let mut r = Reader::new(bytes, "a probe");
        let (PROTOCOL_IPV6, _, sink_tlv) = srh(&mut r, tlv_type)? else { return None };
        let (source, mut next_header) = (ipv6(&mut r, PROTOCOL_HOP_BY_HOP)?, 0);
        let stack = stack(extension(&mut r, &mut next_header).ok()?, option_type)?;
        let (_, tag, source_tlv) = srh(&mut r, tlv_type).filter(|_| next_header == PROTOCOL_ROUTING)?;
        let headers = &bytes[..bytes.len() - r.rest().len()];
        Some(Self { source: (source, source_tlv), sink: (sink, sink_tlv), tag, headers, stack })
    }

    /// In the order in which they were pushed.
    pub fn mcds(&self) -> impl Iterator<Item = Mcd> + use<'a> {
        used_slots(self.stack)
    }
}
