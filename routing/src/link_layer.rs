//! Finds the payload behind each kind of link header.

use std::net::IpAddr;

use pcap_file::DataLink;
use segscope_wire::ethernet::{ETHER_TYPE_IPV4, ETHER_TYPE_IPV6};
use segscope_wire::fragment::{Datagram, Reassembly};
use segscope_wire::ip::{Ipv4Packet, Ipv6Packet, PROTOCOL_OSPF};
use segscope_wire::link;

use crate::capture::{Frame, FrameRef};

impl Frame {
    /// The EtherType and the payload that it would have on Ethernet, if its link type has such a thing.
    pub fn ethernet_payload(&self) -> Option<(u16, &[u8])> {
        link::ethernet_payload(self.link.into(), &self.bytes)
    }

    /// The same, behind any VLAN tags.
    pub fn untagged_payload(&self) -> Option<(u16, &[u8])> {
        link::untagged_payload(self.link.into(), &self.bytes)
    }
}

impl FrameRef<'_> {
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

pub(crate) struct IpPacket {
    pub(crate) src: IpAddr,
    pub(crate) dst: IpAddr,
    pub(crate) protocol: u8,
    pub(crate) payload: Vec<u8>,
}

/// Gives the IP packets of frames, and joins OSPF's fragments.
#[derive(Default)]
pub(crate) struct IpReader(Reassembly);

impl IpReader {
    pub(crate) fn read(&mut self, frame: &FrameRef) -> Option<IpPacket> {
        const AUTHENTICATION_HEADER: u8 = 51;
        let bytes = match (frame.link, &frame.bytes[..]) {
            (DataLink::C_HDLC, [_, _, 0x08, 0x00, bytes @ ..] | [_, _, 0x86, 0xdd, bytes @ ..]) => bytes,
            (
                DataLink::PPP | DataLink::PPP_HDLC,
                [0xff, 0x03, 0, 0x21 | 0x57, bytes @ ..] | [0, 0x21 | 0x57, bytes @ ..],
            ) => bytes,
            (DataLink::NULL | DataLink::LOOP, [_, _, _, _, bytes @ ..]) => bytes,
            (link, bytes) => {
                link::untagged_payload(link.into(), bytes)
                    .filter(|(kind, _)| [ETHER_TYPE_IPV4, ETHER_TYPE_IPV6].contains(kind))?
                    .1
            }
        };
        if bytes.first()? >> 4 == 6 {
            let Ipv6Packet { src, dst, mut protocol, mut payload, .. } = Ipv6Packet::decode(bytes).ok()?;
            if let (AUTHENTICATION_HEADER, [next, words, ..]) = (protocol, &payload[..]) {
                (protocol, payload) = (*next, payload.get(4 * (usize::from(*words) + 2)..)?.to_vec());
            }
            return Some(IpPacket { src: src.into(), dst: dst.into(), protocol, payload });
        }
        // Where the interface cuts up TCP, the sender's capture has a length of 0 and no checksum.
        let length = usize::from(u16::from_be_bytes(*bytes.get(2..)?.first_chunk()?));
        let packet = Ipv4Packet::decode(bytes.get(..length).filter(|_| length > 0).unwrap_or(bytes)).ok()?;
        let Ipv4Packet { src, dst, protocol, payload, .. } = match Datagram::decode(bytes) {
            Ok(datagram) if packet.protocol == PROTOCOL_OSPF => self.0.add(datagram)?,
            _ => packet,
        };
        Some(IpPacket { src: src.into(), dst: dst.into(), protocol, payload })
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
