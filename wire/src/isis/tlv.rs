//! The TLVs of an LSP.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv6Net};

use super::lsp::counted;
use super::sub_tlv::{Parent, write_all};
use super::{Decoder, NodeId, SubTlv, TooLong};
use crate::reader::{Reader, Result, invalid, leading_bytes};

/// A `topology` is the multi-topology ID of RFC 5120, or `None` in the TLV's plain form.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Tlv {
    /// 2
    NarrowNeighbors {
        virtual_flag: u8,
        neighbors: Vec<NarrowNeighbor>,
    },
    /// 22, 222
    Neighbors {
        topology: Option<u16>,
        neighbors: Vec<Neighbor>,
    },
    /// 27
    Locators {
        topology: u16,
        locators: Vec<Locator>,
    },
    /// 128, 130
    NarrowPrefixes {
        external: bool,
        prefixes: Vec<NarrowPrefix>,
    },
    /// 134
    RouterId(Ipv4Addr),
    /// 135, 235
    Ipv4Prefixes {
        topology: Option<u16>,
        prefixes: Vec<Prefix>,
    },
    /// 137
    Hostname(Vec<u8>),
    /// 229: each is the overload bit, the attached bit, and the ID in the low twelve.
    Topologies(Vec<u16>),
    /// 236, 237
    Ipv6Prefixes {
        topology: Option<u16>,
        prefixes: Vec<Prefix>,
    },
    /// 242
    Capability {
        router_id: Ipv4Addr,
        flags: u8,
        sub_tlvs: Vec<SubTlv>,
    },
    Other {
        kind: u8,
        value: Vec<u8>,
    },
}

/// Of the four `metrics`, only the low six bits of the first were ever used.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NarrowNeighbor {
    pub metrics: [u8; 4],
    pub id: NodeId,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct NarrowPrefix {
    pub metrics: [u8; 4],
    pub address: Ipv4Addr,
    pub mask: Ipv4Addr,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Neighbor {
    pub id: NodeId,
    pub metric: u32,
    pub sub_tlvs: Vec<SubTlv>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Prefix {
    pub prefix: IpNet,
    pub metric: u32,
    /// It was leaked down from level 2.
    pub down: bool,
    /// IPv6 only.
    pub external: bool,
    /// `None` if the bit that announces them is clear.
    pub sub_tlvs: Option<Vec<SubTlv>>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Locator {
    pub prefix: Ipv6Net,
    pub metric: u32,
    pub flags: u8,
    pub algorithm: u8,
    pub sub_tlvs: Vec<SubTlv>,
}

impl Locator {
    pub const DOWN: u8 = 0x80;
    /// MicroTap's T flag.
    pub const TAP: u8 = 0x40;
}

impl Decoder {
    pub(super) fn tlv(&mut self, kind: u8, value: &[u8]) -> Result<Tlv> {
        let mut r = Reader::new(value, "its value");
        let topology = matches!(kind, 222 | 235 | 237).then(|| r.u16()).transpose()?;
        Ok(match kind {
            2 => Tlv::NarrowNeighbors {
                virtual_flag: r.u8()?,
                neighbors: r.all(|r| Ok(NarrowNeighbor { metrics: r.array()?, id: NodeId::read(r)? }))?,
            },
            22 | 222 => Tlv::Neighbors { topology, neighbors: r.all(|r| self.neighbor(r))? },
            27 => Tlv::Locators { topology: r.u16()?, locators: r.all(|r| self.locator(r))? },
            128 | 130 => Tlv::NarrowPrefixes {
                external: kind == 130,
                prefixes: r.all(|r| {
                    Ok(NarrowPrefix { metrics: r.array()?, address: r.array()?.into(), mask: r.array()?.into() })
                })?,
            },
            134 if value.len() == 4 => Tlv::RouterId(r.array()?.into()),
            135 | 235 => Tlv::Ipv4Prefixes { topology, prefixes: r.all(|r| self.ipv4_prefix(r))? },
            137 => Tlv::Hostname(value.to_vec()),
            229 => Tlv::Topologies(r.all(Reader::u16)?),
            236 | 237 => Tlv::Ipv6Prefixes { topology, prefixes: r.all(|r| self.ipv6_prefix(r))? },
            242 => Tlv::Capability {
                router_id: r.array()?.into(),
                flags: r.u8()?,
                sub_tlvs: self.sub_tlvs(Parent::Capability, r.rest()),
            },
            _ => Tlv::Other { kind, value: value.to_vec() },
        })
    }

    fn neighbor(&mut self, r: &mut Reader) -> Result<Neighbor> {
        let (id, metric) = (NodeId::read(r)?, r.u24()?);
        Ok(Neighbor { id, metric, sub_tlvs: self.sub_tlvs(Parent::Neighbor, r.take_counted()?) })
    }

    fn locator(&mut self, r: &mut Reader) -> Result<Locator> {
        let (metric, [flags, algorithm, length]) = (r.u32()?, r.array()?);
        // RFC 9352 section 7.1. It would be a default route.
        if length == 0 {
            return invalid("a locator's size", length);
        }
        let prefix = Ipv6Net::new_assert(Ipv6Addr::from(r.leading_bits(length)?), length);
        Ok(Locator { prefix, metric, flags, algorithm, sub_tlvs: self.sub_tlvs(Parent::Locator, r.take_counted()?) })
    }

    fn ipv4_prefix(&mut self, r: &mut Reader) -> Result<Prefix> {
        let (metric, control) = (r.u32()?, r.u8()?);
        let length = control & 0x3f;
        let prefix = IpNet::new_assert(IpAddr::from(r.leading_bits::<4>(length)?), length);
        let sub_tlvs = self.prefix_sub_tlvs(r, control & 0x40 != 0)?;
        Ok(Prefix { prefix, metric, down: control & 0x80 != 0, external: false, sub_tlvs })
    }

    fn ipv6_prefix(&mut self, r: &mut Reader) -> Result<Prefix> {
        let (metric, [control, length]) = (r.u32()?, r.array()?);
        let prefix = IpNet::new_assert(IpAddr::from(r.leading_bits::<16>(length)?), length);
        let sub_tlvs = self.prefix_sub_tlvs(r, control & 0x20 != 0)?;
        Ok(Prefix { prefix, metric, down: control & 0x80 != 0, external: control & 0x40 != 0, sub_tlvs })
    }

    fn prefix_sub_tlvs(&mut self, r: &mut Reader, present: bool) -> Result<Option<Vec<SubTlv>>> {
        present.then(|| Ok(self.sub_tlvs(Parent::Prefix, r.take_counted()?))).transpose()
    }
}

impl Tlv {
    /// With its type and length.
    pub fn encode(&self) -> std::result::Result<Vec<u8>, TooLong> {
        let (kind, topology) = match *self {
            Self::NarrowNeighbors { .. } => (2, None),
            Self::Neighbors { topology, .. } => (topology.map_or(22, |_| 222), topology),
            Self::Locators { topology, .. } => (27, Some(topology)),
            Self::NarrowPrefixes { external, .. } => (if external { 130 } else { 128 }, None),
            Self::RouterId(_) => (134, None),
            Self::Ipv4Prefixes { topology, .. } => (topology.map_or(135, |_| 235), topology),
            Self::Hostname(_) => (137, None),
            Self::Topologies(_) => (229, None),
            Self::Ipv6Prefixes { topology, .. } => (topology.map_or(236, |_| 237), topology),
            Self::Capability { .. } => (242, None),
            Self::Other { kind, .. } => (kind, None),
        };
        let mut out = vec![kind];
        counted(&mut out, |out| {
            out.extend(topology.into_iter().flat_map(u16::to_be_bytes));
            self.write_value(out)
        })?;
        Ok(out)
    }

    fn write_value(&self, out: &mut Vec<u8>) -> std::result::Result<(), TooLong> {
        match self {
            Self::NarrowNeighbors { virtual_flag, neighbors } => {
                out.push(*virtual_flag);
                for neighbor in neighbors {
                    out.extend(neighbor.metrics);
                    neighbor.id.write(out);
                }
            }
            Self::Neighbors { neighbors, .. } => {
                for neighbor in neighbors {
                    neighbor.id.write(out);
                    out.extend(&neighbor.metric.to_be_bytes()[1..]);
                    counted(out, |out| write_all(&neighbor.sub_tlvs, out))?;
                }
            }
            Self::Locators { locators, .. } => {
                for locator in locators {
                    out.extend(locator.metric.to_be_bytes());
                    out.extend([locator.flags, locator.algorithm, locator.prefix.prefix_len()]);
                    out.extend(leading_bytes(locator.prefix.into()));
                    counted(out, |out| write_all(&locator.sub_tlvs, out))?;
                }
            }
            Self::NarrowPrefixes { prefixes, .. } => {
                out.extend(prefixes.iter().flat_map(|p| [p.metrics, p.address.octets(), p.mask.octets()]).flatten());
            }
            Self::Ipv4Prefixes { prefixes, .. } | Self::Ipv6Prefixes { prefixes, .. } => {
                for Prefix { prefix, metric, down, external, sub_tlvs } in prefixes {
                    let (down, has_sub_tlvs) = (u8::from(*down) << 7, u8::from(sub_tlvs.is_some()));
                    out.extend(metric.to_be_bytes());
                    match prefix {
                        IpNet::V4(_) => out.push(down | has_sub_tlvs << 6 | prefix.prefix_len()),
                        IpNet::V6(_) => {
                            out.extend([down | u8::from(*external) << 6 | has_sub_tlvs << 5, prefix.prefix_len()]);
                        }
                    }
                    out.extend(leading_bytes(*prefix));
                    if let Some(sub_tlvs) = sub_tlvs {
                        counted(out, |out| write_all(sub_tlvs, out))?;
                    }
                }
            }
            Self::RouterId(id) => out.extend(id.octets()),
            Self::Topologies(topologies) => out.extend(topologies.iter().flat_map(|word| word.to_be_bytes())),
            Self::Capability { router_id, flags, sub_tlvs } => {
                out.extend(router_id.octets());
                out.push(*flags);
                write_all(sub_tlvs, out)?;
            }
            Self::Hostname(value) | Self::Other { value, .. } => out.extend(value),
        }
        Ok(())
    }
}
