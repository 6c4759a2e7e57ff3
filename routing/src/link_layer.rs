//! Finds the payload behind each kind of link header.

use pcap_file::DataLink;
use segscope_wire::link;

use crate::capture::Frame;

impl Frame {
    /// The EtherType and the payload that it would have on Ethernet, if its link type has such a thing.
    pub fn ethernet_payload(&self) -> Option<(u16, &[u8])> {
        link::ethernet_payload(self.link.into(), &self.bytes)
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
            _ => behind_llc(self.link.into(), &self.bytes),
        }
    }
}

fn behind_llc(link_type: u32, frame: &[u8]) -> Option<&[u8]> {
    let (kind, payload) = link::untagged_payload(link_type, frame)?;
    segscope_wire::isis::behind_llc(kind, payload)
}

fn juniper(flags: u8, mut rest: &[u8]) -> Option<&[u8]> {
    const NO_LINK_HEADER: u8 = 0x02;
    const HAS_EXTENSIONS: u8 = 0x80;
    if flags & HAS_EXTENSIONS != 0 {
        let (length, extensions) = rest.split_first_chunk()?;
        rest = extensions.get(u16::from_be_bytes(*length).into()..)?;
    }
    if flags & NO_LINK_HEADER == 0 { behind_llc(link::ETHERNET, rest) } else { rest.get(4..) }
}
