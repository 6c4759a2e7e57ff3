//! Finds the payload behind each kind of link header.

use pcap_file::DataLink;
use segscope_wire::ethernet::{ETHER_TYPE_IPV4, ETHER_TYPE_IPV6};

use crate::capture::Frame;

const ETHER_TYPES_VLAN: [u16; 3] = [0x8100, 0x88a8, 0x9100];

/// The 16 bits at `at`, and the bytes from `payload` on.
fn typed(bytes: &[u8], at: usize, payload: usize) -> Option<(u16, &[u8])> {
    Some((u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?), bytes.get(payload..)?))
}

impl Frame {
    /// The EtherType and the payload that it would have on Ethernet, if its link type has such a thing.
    pub fn ethernet_payload(&self) -> Option<(u16, &[u8])> {
        let bytes = &self.bytes[..];
        match self.link {
            DataLink::ETHERNET => typed(bytes, 12, 14),
            DataLink::LINUX_SLL => typed(bytes, 14, 16),
            DataLink::LINUX_SLL2 => typed(bytes, 0, 20),
            DataLink::RAW | DataLink::IPV4 | DataLink::IPV6 => {
                Some((if bytes.first()? >> 4 == 4 { ETHER_TYPE_IPV4 } else { ETHER_TYPE_IPV6 }, bytes))
            }
            _ => None,
        }
    }

    pub(crate) fn osi_pdu(&self) -> Option<&[u8]> {
        match (self.link, &self.bytes[..]) {
            // Some routers put a byte of padding in front of the PDU.
            (DataLink::C_HDLC, [_, _, 0xfe, 0xfe, rest @ ..]) => rest.get(usize::from(rest.get(1) == Some(&0x83))..),
            (DataLink::PPP | DataLink::PPP_HDLC, [0xff, 0x03, 0x00, 0x23, pdu @ ..] | [0x00, 0x23, pdu @ ..]) => {
                Some(pdu)
            }
            (DataLink::FRELAY, [_, _, 0x03, pdu @ ..]) => Some(pdu),
            (DataLink::JUNIPER_ETHER, [b'M', b'G', b'C', flags, rest @ ..]) => juniper(*flags, rest),
            _ => behind_llc(self.ethernet_payload()?),
        }
    }
}

fn behind_llc((mut kind, mut payload): (u16, &[u8])) -> Option<&[u8]> {
    while ETHER_TYPES_VLAN.contains(&kind) {
        (kind, payload) = typed(payload, 2, 4)?;
    }
    segscope_wire::isis::behind_llc(kind, payload)
}

fn juniper(flags: u8, mut rest: &[u8]) -> Option<&[u8]> {
    const NO_LINK_HEADER: u8 = 0x02;
    const HAS_EXTENSIONS: u8 = 0x80;
    if flags & HAS_EXTENSIONS != 0 {
        let (length, extensions) = typed(rest, 0, 2)?;
        rest = extensions.get(length.into()..)?;
    }
    if flags & NO_LINK_HEADER == 0 { behind_llc(typed(rest, 12, 14)?) } else { rest.get(4..) }
}
