//! IPv4, IPv6 with its Hop-by-Hop and Segment Routing headers, and UDP.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use crate::reader::{Reader, Result, invalid, octets};

pub const PROTOCOL_ICMP: u8 = 1;
pub const PROTOCOL_IPV4: u8 = 4;
pub const PROTOCOL_TCP: u8 = 6;
pub const PROTOCOL_UDP: u8 = 17;
pub const PROTOCOL_IPV6: u8 = 41;
pub const PROTOCOL_ICMPV6: u8 = 58;
pub const PROTOCOL_NONE: u8 = 59;
pub const PROTOCOL_OSPF: u8 = 89;
pub(crate) const PROTOCOL_HOP_BY_HOP: u8 = 0;
pub const PROTOCOL_ROUTING: u8 = 43;
pub(crate) const ROUTING_TYPE_SRH: u8 = 4;

/// An IPv4 packet, as far as it says where it goes and what it carries.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Ipv4Packet {
    pub ttl: u8,
    pub protocol: u8,
    pub src: Ipv4Addr,
    pub dst: Ipv4Addr,
    pub payload: Vec<u8>,
}

impl Ipv4Packet {
    pub fn new(src: Ipv4Addr, dst: Ipv4Addr, protocol: u8, payload: Vec<u8>) -> Self {
        Self { ttl: 64, protocol, src, dst, payload }
    }

    /// The first segment of a TCP connection.
    pub fn tcp_syn(src: Ipv4Addr, src_port: u16, dst: Ipv4Addr, dst_port: u16) -> Self {
        const FIVE_WORDS_AND_SYN: u16 = 0x5002;
        let mut header = [src_port, dst_port, 0, 0, 0, 0, FIVE_WORDS_AND_SYN, u16::MAX, 0, 0].map(u16::to_be_bytes);
        header[8] = upper_layer_checksum(PROTOCOL_TCP, header.as_flattened(), src.into(), dst.into()).to_be_bytes();
        Self::new(src, dst, PROTOCOL_TCP, header.concat())
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let mut r = Reader::new(bytes, "the IPv4 header");
        let [first, _, _, _, _, _, _, _, ttl, protocol, _, _] = r.array()?;
        if !(0x45..=0x4f).contains(&first) {
            return invalid("the first byte of IPv4", first);
        }
        let (src, dst) = (r.array()?.into(), r.array()?.into());
        r.take(usize::from(first & 0xf) * 4 - 20)?;
        Ok(Self { ttl, protocol, src, dst, payload: r.rest().to_vec() })
    }

    /// With no options, and not to be fragmented.
    pub fn encode(&self) -> Vec<u8> {
        let [high, low] = ((20 + self.payload.len()) as u16).to_be_bytes();
        let fixed = [0x45, 0, high, low, 0, 0, 0x40, 0, self.ttl, self.protocol, 0, 0];
        let mut bytes = [&fixed[..], &self.src.octets(), &self.dst.octets()].concat();
        let sum = checksum(&bytes);
        bytes[10..12].copy_from_slice(&sum.to_be_bytes());
        bytes.extend(&self.payload);
        bytes
    }
}

/// The Segment Routing Header of RFC 8754.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Srh {
    pub segments_left: u8,
    pub flags: u8,
    pub tag: u16,
    /// In the header's order: the first is visited last.
    pub segments: Vec<Ipv6Addr>,
    pub tlvs: Vec<u8>,
}

impl Srh {
    /// As many as its length field can count.
    pub const MOST_SEGMENTS: usize = 127;

    pub fn encode(&self, next_header: u8) -> Vec<u8> {
        extension_header(next_header, &self.data())
    }

    fn data(&self) -> Vec<u8> {
        let last_entry = (self.segments.len() as u8).wrapping_sub(1);
        let mut data = vec![ROUTING_TYPE_SRH, self.segments_left, last_entry, self.flags];
        data.extend(self.tag.to_be_bytes());
        data.extend(self.segments.iter().flat_map(Ipv6Addr::octets));
        data.extend(&self.tlvs);
        data
    }
}

fn extension_header(next_header: u8, data: &[u8]) -> Vec<u8> {
    [&[next_header, (data.len() / 8) as u8], data].concat()
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Ipv6Packet {
    pub traffic_class: u8,
    pub flow_label: u32,
    pub hop_limit: u8,
    pub src: Ipv6Addr,
    pub dst: Ipv6Addr,
    /// The options of a Hop-by-Hop header, padding included.
    pub hop_by_hop: Option<Vec<u8>>,
    pub srh: Option<Srh>,
    /// What follows those headers.
    pub protocol: u8,
    pub payload: Vec<u8>,
}

impl Ipv6Packet {
    /// A packet with no extension headers and a hop limit of 64.
    pub fn new(src: Ipv6Addr, dst: Ipv6Addr, protocol: u8, payload: Vec<u8>) -> Self {
        Self {
            traffic_class: 0,
            flow_label: 0,
            hop_limit: 64,
            src,
            dst,
            hop_by_hop: None,
            srh: None,
            protocol,
            payload,
        }
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let mut r = Reader::new(bytes, "the IPv6 header");
        let first = r.u32()?;
        if first >> 28 != 6 {
            return invalid("the version of IPv6", (first >> 28) as u8);
        }
        let (length, mut protocol, hop_limit) = (r.u16()?, r.u8()?, r.u8()?);
        let (src, dst) = (r.array()?.into(), r.array()?.into());

        // A frame may be padded, and a capture may be cut.
        let body = r.rest();
        let mut r = Reader::new(body.get(..length.into()).unwrap_or(body), "an extension header");
        let mut hop_by_hop = None;
        if protocol == PROTOCOL_HOP_BY_HOP {
            hop_by_hop = Some(extension(&mut r, &mut protocol)?.to_vec());
        }
        let mut srh = None;
        if protocol == PROTOCOL_ROUTING && r.rest().get(2) == Some(&ROUTING_TYPE_SRH) {
            let mut r = Reader::new(extension(&mut r, &mut protocol)?, "the SRH");
            let ([_, segments_left, last_entry, flags], tag) = (r.array()?, r.u16()?);
            let segments = (0..last_entry.wrapping_add(1)).map(|_| Ok(r.array()?.into())).collect::<Result<_>>()?;
            srh = Some(Srh { segments_left, flags, tag, segments, tlvs: r.rest().to_vec() });
        }
        let (traffic_class, flow_label, payload) = ((first >> 20) as u8, first & 0xf_ffff, r.rest().to_vec());
        Ok(Self { traffic_class, flow_label, hop_limit, src, dst, hop_by_hop, srh, protocol, payload })
    }

    /// Options and TLVs must already fill their header to a multiple of eight bytes.
    pub fn encode(&self) -> Vec<u8> {
        let (mut next_header, mut body) = (self.protocol, self.payload.clone());
        let mut prepend = |protocol, data: &[u8]| {
            body = [&extension_header(next_header, data)[..], &body].concat();
            next_header = protocol;
        };
        if let Some(srh) = &self.srh {
            prepend(PROTOCOL_ROUTING, &srh.data());
        }
        if let Some(options) = &self.hop_by_hop {
            prepend(PROTOCOL_HOP_BY_HOP, options);
        }
        let first = 6 << 28 | u32::from(self.traffic_class) << 20 | self.flow_label & 0xf_ffff;
        let length = (body.len() as u16).to_be_bytes();
        let (src, dst) = (self.src.octets(), self.dst.octets());
        [&first.to_be_bytes()[..], &length, &[next_header, self.hop_limit], &src, &dst, &body].concat()
    }
}

/// The data of an extension header. `protocol` moves on to the header after it.
pub(crate) fn extension<'a>(r: &mut Reader<'a>, protocol: &mut u8) -> Result<&'a [u8]> {
    let [next_header, length] = r.array()?;
    *protocol = next_header;
    r.take(6 + 8 * usize::from(length))
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Udp {
    pub src_port: u16,
    pub dst_port: u16,
    pub payload: Vec<u8>,
}

impl Udp {
    /// Checks the checksum too. `dst` is the address that the final receiver sees.
    pub fn decode(bytes: &[u8], src: IpAddr, dst: IpAddr) -> Result<Self> {
        let mut r = Reader::new(bytes, "the UDP datagram");
        let (src_port, dst_port, length, sum) = (r.u16()?, r.u16()?, usize::from(r.u16()?), r.u16()?);
        let Some(payload_length) = length.checked_sub(8) else { return invalid("the UDP length", length) };
        let payload = r.take(payload_length)?.to_vec();
        if sum != 0 && upper_layer_checksum(PROTOCOL_UDP, &bytes[..length], src, dst) != 0 {
            return Err(crate::DecodeError::Checksum);
        }
        Ok(Self { src_port, dst_port, payload })
    }

    pub fn encode(&self, src: IpAddr, dst: IpAddr) -> Vec<u8> {
        let header = [self.src_port, self.dst_port, (8 + self.payload.len()) as u16, 0].map(u16::to_be_bytes);
        let mut bytes = [header.as_flattened(), &self.payload].concat();
        let sum = upper_layer_checksum(PROTOCOL_UDP, &bytes, src, dst);
        bytes[6..8].copy_from_slice(&if sum == 0 { 0xffff } else { sum }.to_be_bytes());
        bytes
    }
}

pub(crate) fn upper_layer_checksum(protocol: u8, datagram: &[u8], src: IpAddr, dst: IpAddr) -> u16 {
    let length = (datagram.len() as u16).to_be_bytes();
    checksum(&[&octets(src)[..], &octets(dst), &[0, protocol], &length, datagram].concat())
}

/// RFC 1071.
pub(crate) fn checksum(bytes: &[u8]) -> u16 {
    let words = bytes.chunks(2).map(|pair| u16::from_be_bytes([pair[0], pair.get(1).copied().unwrap_or(0)]));
    !words.fold(0u16, |sum, word| {
        let (sum, carry) = sum.overflowing_add(word);
        sum + u16::from(carry)
    })
}
