//! The link-state NLRI (RFC 9552 section 5.2, RFC 9514 section 6).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

use crate::reader::{Reader, Result, invalid, leading_bytes, octets};
use crate::tlv::Layout::Packed;

const LOCAL_NODE: u16 = 256;
const REMOTE_NODE: u16 = 257;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct NlriType(pub u16);

impl NlriType {
    pub const NODE: Self = Self(1);
    pub const LINK: Self = Self(2);
    pub const IPV4_PREFIX: Self = Self(3);
    pub const IPV6_PREFIX: Self = Self(4);
    pub const SRV6_SID: Self = Self(6);
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ProtocolId(pub u8);

impl ProtocolId {
    pub const ISIS_LEVEL_1: Self = Self(1);
    pub const ISIS_LEVEL_2: Self = Self(2);
    pub const OSPFV2: Self = Self(3);
    pub const OSPFV3: Self = Self(6);
}

#[derive(Debug, Clone, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Node {
    pub asn: Option<u32>,
    pub ls_identifier: Option<u32>,
    pub area: Option<Ipv4Addr>,
    /// A system ID or a router ID. A LAN's is one or four bytes longer.
    pub router_id: Vec<u8>,
    pub other: Vec<(u16, Vec<u8>)>,
}

/// In the order of their types, which is the order that they are sent in.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum Descriptor {
    /// The link's number at this end, and at the other.
    LinkIds(u32, u32),
    InterfaceAddress(IpAddr),
    NeighborAddress(IpAddr),
    Topology(u16),
    OspfRouteType(u8),
    Prefix(IpNet),
    Sid(Ipv6Addr),
    Other(u16, Vec<u8>),
}

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Nlri {
    pub kind: NlriType,
    pub protocol: ProtocolId,
    /// Of the IGP's instance.
    pub identifier: u64,
    pub local: Node,
    pub remote: Option<Node>,
    pub descriptors: Vec<Descriptor>,
}

impl Node {
    fn decode(bytes: &[u8]) -> Result<Self> {
        let mut node = Self::default();
        for (kind, value) in Packed.split(bytes)? {
            let r = &mut Reader::new(value, "a node descriptor");
            let mut word = || r.u32().and_then(|word| r.end(Some(word)));
            match kind {
                512 => node.asn = word()?,
                513 => node.ls_identifier = word()?,
                514 => node.area = word()?.map(Ipv4Addr::from_bits),
                515 => node.router_id = value.to_vec(),
                _ => node.other.push((kind, value.to_vec())),
            }
        }
        Ok(node)
    }

    fn encode(&self, kind: u16) -> Vec<u8> {
        let words = [(512, self.asn), (513, self.ls_identifier), (514, self.area.map(Ipv4Addr::to_bits))];
        let words = words.into_iter().filter_map(|(kind, word)| Some((kind, word?.to_be_bytes().to_vec())));
        let all = words.chain([(515, self.router_id.clone())]).chain(self.other.iter().cloned());
        Packed.encode(kind, &[&all.flat_map(|(kind, value)| Packed.encode(kind, &[&value])).collect::<Vec<_>>()])
    }
}

impl Descriptor {
    fn decode(of: NlriType, kind: u16, value: &[u8]) -> Result<Self> {
        let r = &mut Reader::new(value, "a descriptor");
        let descriptor = match kind {
            258 => Self::LinkIds(r.u32()?, r.u32()?),
            259 => Self::InterfaceAddress(r.ipv4()?.into()),
            260 => Self::NeighborAddress(r.ipv4()?.into()),
            261 => Self::InterfaceAddress(r.ipv6()?.into()),
            262 => Self::NeighborAddress(r.ipv6()?.into()),
            263 => Self::Topology(r.u16()? & 0xfff),
            264 => Self::OspfRouteType(r.u8()?),
            // Some send the whole address, whatever the length.
            265 => return Ok(Self::Prefix(r.u8().and_then(|length| r.prefix(length, of == NlriType::IPV6_PREFIX))?)),
            518 => Self::Sid(r.ipv6()?),
            _ => return Ok(Self::Other(kind, value.to_vec())),
        };
        r.end(descriptor)
    }

    fn encode(&self) -> (u16, Vec<u8>) {
        let by_version = |ipv4: u16, address: &IpAddr| (ipv4 + 2 * u16::from(address.is_ipv6()), octets(*address));
        match self {
            Self::LinkIds(local, remote) => (258, [local.to_be_bytes(), remote.to_be_bytes()].concat()),
            Self::InterfaceAddress(address) => by_version(259, address),
            Self::NeighborAddress(address) => by_version(260, address),
            Self::Topology(id) => (263, id.to_be_bytes().into()),
            Self::OspfRouteType(code) => (264, vec![*code]),
            Self::Prefix(prefix) => (265, [vec![prefix.prefix_len()], leading_bytes(*prefix)].concat()),
            Self::Sid(address) => (518, address.octets().into()),
            Self::Other(kind, value) => (*kind, value.clone()),
        }
    }
}

impl Nlri {
    pub(in crate::bgp) fn decode(kind: u16, value: &[u8]) -> Result<Self> {
        let (kind, r) = (NlriType(kind), &mut Reader::new(value, "its value"));
        let (protocol, identifier) = (ProtocolId(r.u8()?), u64::from_be_bytes(r.array()?));
        let (mut local, mut remote, mut descriptors) = (None, None, Vec::new());
        for (tlv, value) in Packed.split(r.rest())? {
            match tlv {
                LOCAL_NODE => local = Some(Node::decode(value)?),
                REMOTE_NODE => remote = Some(Node::decode(value)?),
                _ => descriptors.push(Descriptor::decode(kind, tlv, value)?),
            }
        }
        descriptors.sort();
        let Some(local) = local else { return invalid("the number of its local nodes", 0u8) };
        Ok(Self { kind, protocol, identifier, local, remote, descriptors })
    }

    pub(in crate::bgp) fn encode(&self) -> Vec<u8> {
        let mut descriptors: Vec<_> = self.descriptors.iter().map(Descriptor::encode).collect();
        descriptors.sort();
        let mut tlvs = self.local.encode(LOCAL_NODE);
        tlvs.extend(self.remote.iter().flat_map(|node| node.encode(REMOTE_NODE)));
        tlvs.extend(descriptors.iter().flat_map(|(kind, value)| Packed.encode(*kind, &[value])));
        Packed.encode(self.kind.0, &[&[self.protocol.0], &self.identifier.to_be_bytes(), &tlvs])
    }
}
