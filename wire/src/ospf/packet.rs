//! The five packets of OSPFv2 (RFC 2328 appendix A.3).

use std::net::Ipv4Addr;

use super::{Header, Lsa, LsaKey, Version};
use crate::DecodeError;
use crate::ip::checksum;
use crate::reader::{Reader, Result, invalid};

pub const ALL_SPF_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 5);
pub const ALL_D_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 6);

pub(super) const CHECKSUM_AT: usize = 12;
pub(super) const AUTHENTICATION_TYPE_AT: usize = 15;
pub(super) const AUTHENTICATION: std::ops::Range<usize> = 16..Packet::HEADER_SIZE;
pub(super) const CRYPTOGRAPHIC: u8 = 2;
const UPDATE: u8 = 4;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Packet {
    pub router: Ipv4Addr,
    pub area: Ipv4Addr,
    pub body: Body,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Body {
    Hello(Hello),
    Description(Description),
    Request(Vec<LsaKey>),
    Update(Vec<Lsa>),
    Acknowledgment(Vec<Header>),
}

/// The designated routers go by their addresses, and the neighbours by their router IDs.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hello {
    pub mask: Ipv4Addr,
    pub hello_interval: u16,
    pub options: u8,
    pub priority: u8,
    pub dead_interval: u32,
    pub designated: Ipv4Addr,
    pub backup: Ipv4Addr,
    pub neighbors: Vec<Ipv4Addr>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Description {
    pub mtu: u16,
    pub options: u8,
    pub flags: u8,
    pub sequence: u32,
    pub headers: Vec<Header>,
}

impl Description {
    pub const INIT: u8 = 4;
    pub const MORE: u8 = 2;
    pub const MASTER: u8 = 1;
}

/// It leaves out the authentication field.
pub(super) fn sum_of(packet: &[u8]) -> u16 {
    checksum(&[&packet[..AUTHENTICATION.start], &packet[AUTHENTICATION.end..]].concat())
}

impl Packet {
    pub const HEADER_SIZE: usize = 24;

    /// An LSA that is skipped goes into `problems`.
    pub fn decode(bytes: &[u8], problems: &mut Vec<String>) -> Result<Self> {
        let mut r = Reader::new(bytes, "the OSPF packet");
        let ([version, kind], length, router, area) = (r.array()?, usize::from(r.u16()?), r.ipv4()?, r.ipv4()?);
        if version != 2 {
            return invalid("the version", version);
        } else if length < Self::HEADER_SIZE {
            return invalid("the packet's length", length);
        }
        let packet = Reader::new(bytes, "the OSPF packet").take(length)?;
        if packet[AUTHENTICATION_TYPE_AT] != CRYPTOGRAPHIC && sum_of(packet) != 0 {
            return Err(DecodeError::Checksum);
        }
        let r = &mut Reader::new(&packet[Self::HEADER_SIZE..], "the OSPF packet");
        let headers = |r: &mut Reader| r.all(|r| Header::read(r, Version::V2));
        let body = match kind {
            1 => Body::Hello(Hello {
                mask: r.ipv4()?,
                hello_interval: r.u16()?,
                options: r.u8()?,
                priority: r.u8()?,
                dead_interval: r.u32()?,
                designated: r.ipv4()?,
                backup: r.ipv4()?,
                neighbors: r.all(Reader::ipv4)?,
            }),
            2 => {
                let (mtu, [options, flags], sequence) = (r.u16()?, r.array()?, r.u32()?);
                Body::Description(Description { mtu, options, flags: flags & 7, sequence, headers: headers(r)? })
            }
            3 => Body::Request(
                r.all(|r| Ok(LsaKey { kind: r.u32()?.min(0xffff) as u16, id: r.ipv4()?, router: r.ipv4()? }))?,
            ),
            UPDATE => Body::Update(Lsa::read_all(r, Version::V2, problems)?),
            5 => Body::Acknowledgment(headers(r)?),
            _ => return invalid("the packet's type", kind),
        };
        Ok(Self { router, area, body })
    }

    /// With no authentication. See [`super::Key::sign`].
    pub fn encode(&self) -> Vec<u8> {
        let headers = |headers: &[Header]| headers.iter().flat_map(Header::encode).collect::<Vec<_>>();
        let (kind, body) = match &self.body {
            Body::Hello(hello) => {
                let timers = [
                    &hello.hello_interval.to_be_bytes()[..],
                    &[hello.options, hello.priority],
                    &hello.dead_interval.to_be_bytes(),
                ];
                let routers = [&hello.designated, &hello.backup].into_iter().chain(&hello.neighbors);
                (
                    1,
                    [hello.mask.octets().into(), timers.concat(), routers.flat_map(|it| it.octets()).collect()]
                        .concat(),
                )
            }
            Body::Description(it) => (
                2,
                [&it.mtu.to_be_bytes()[..], &[it.options, it.flags], &it.sequence.to_be_bytes(), &headers(&it.headers)]
                    .concat(),
            ),
            Body::Request(keys) => {
                let fields = keys.iter().flat_map(|key| [u32::from(key.kind), key.id.to_bits(), key.router.to_bits()]);
                (3, fields.flat_map(u32::to_be_bytes).collect())
            }
            Body::Update(lsas) => (
                UPDATE,
                (lsas.len() as u32).to_be_bytes().into_iter().chain(lsas.iter().flat_map(Lsa::encode)).collect(),
            ),
            Body::Acknowledgment(acknowledged) => (5, headers(acknowledged)),
        };
        let length = ((Self::HEADER_SIZE + body.len()) as u16).to_be_bytes();
        let mut bytes = [&[2, kind][..], &length, &self.router.octets(), &self.area.octets(), &[0; 12], &body].concat();
        let sum = sum_of(&bytes);
        bytes[CHECKSUM_AT..][..2].copy_from_slice(&sum.to_be_bytes());
        bytes
    }
}

/// The version, the area and the LSAs of an update of either version. `None` for any other packet.
pub fn flooded(bytes: &[u8], problems: &mut Vec<String>) -> Result<Option<(Version, Ipv4Addr, Vec<Lsa>)>> {
    let mut r = Reader::new(bytes, "the OSPF packet");
    let ([version, kind], length, _router, area) = (r.array()?, usize::from(r.u16()?), r.ipv4()?, r.ipv4()?);
    let (version, header) = match (version, kind) {
        (2, UPDATE) => (Version::V2, Packet::HEADER_SIZE),
        (3, UPDATE) => (Version::V3, 16),
        _ => return Ok(None),
    };
    let mut r = Reader::new(&bytes[..length.min(bytes.len())], "an LSA");
    r.take(header)?;
    Ok(Some((version, area, Lsa::read_all(&mut r, version, problems)?)))
}
