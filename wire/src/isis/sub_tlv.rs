//! The sub-TLVs of SR-MPLS (RFC 8667), SRv6 (RFC 9352) and MicroTap.

use std::net::Ipv6Addr;

use super::lsp::counted;
use super::{Decoder, SystemId, TooLong};
use crate::reader::{Reader, Result, invalid};

/// Each kind of TLV numbers its sub-TLVs for itself.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Parent {
    Capability,
    Neighbor,
    Prefix,
    Locator,
    Srv6Sid,
}

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum SubTlv {
    SrCapabilities {
        flags: u8,
        srgb: Vec<LabelRange>,
    },
    PrefixSid(PrefixSid),
    /// `kind` is its type, which is not assigned.
    MicroTapSid {
        kind: u8,
        flags: u8,
        algorithm: u8,
        index: u32,
    },
    /// On a LAN it names the neighbour.
    AdjSid {
        flags: u8,
        weight: u8,
        lan_neighbor: Option<SystemId>,
        sid: Sid,
    },
    EndSid {
        flags: u8,
        sid: Srv6Sid,
    },
    EndXSid(EndXSid),
    Structure(Structure),
    Other {
        kind: u8,
        value: Vec<u8>,
    },
    /// Bytes at the end that do not make a whole sub-TLV.
    Remainder(Vec<u8>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LabelRange {
    pub first: u32,
    pub size: u32,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Sid {
    Label(u32),
    /// Into the SRGB.
    Index(u32),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct PrefixSid {
    pub flags: u8,
    pub algorithm: u8,
    pub sid: Sid,
}

impl PrefixSid {
    pub const NODE: u8 = 0x40;
    pub const NO_PHP: u8 = 0x20;
    pub const EXPLICIT_NULL: u8 = 0x10;
    /// MicroTap's T flag, which has the same place in an Adj-SID.
    pub const TAP: u8 = 0x01;
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Srv6Sid {
    pub behavior: u16,
    pub address: Ipv6Addr,
    pub sub_tlvs: Vec<SubTlv>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct EndXSid {
    pub lan_neighbor: Option<SystemId>,
    pub flags: u8,
    pub algorithm: u8,
    pub weight: u8,
    pub sid: Srv6Sid,
}

/// The lengths of an SRv6 SID's parts, in bits.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Structure {
    pub block: u8,
    pub node: u8,
    pub function: u8,
    pub argument: u8,
}

impl Decoder {
    pub(super) fn sub_tlvs(&mut self, parent: Parent, bytes: &[u8]) -> Vec<SubTlv> {
        let mut r = Reader::new(bytes, "a sub-TLV");
        // They are counted first, so that the list has no spare room.
        let rests = std::iter::successors(Some(bytes), |rest| rest.get(2 + usize::from(*rest.get(1)?)..));
        let mut sub_tlvs = Vec::with_capacity(rests.skip(1).count());
        while let (start, Ok(kind)) = (r.rest(), r.u8()) {
            let Ok(value) = r.take_counted() else {
                self.problems.push(format!("sub-TLV {kind} runs past the end of its TLV"));
                sub_tlvs.push(SubTlv::Remainder(start.to_vec()));
                break;
            };
            sub_tlvs.push(self.sub_tlv(parent, kind, value).unwrap_or_else(|error| {
                self.problems.push(format!("sub-TLV {kind} is skipped: {error}"));
                SubTlv::Other { kind, value: value.to_vec() }
            }));
        }
        sub_tlvs
    }

    fn sub_tlv(&mut self, parent: Parent, kind: u8, value: &[u8]) -> Result<SubTlv> {
        let r = &mut Reader::new(value, "its value");
        let lan_neighbor = |r: &mut Reader, lan_kind| (kind == lan_kind).then(|| r.array().map(SystemId)).transpose();
        let sub_tlv = match (parent, kind) {
            (Parent::Capability, 2) => SubTlv::SrCapabilities { flags: r.u8()?, srgb: r.all(label_range)? },
            (Parent::Prefix, 3) => SubTlv::PrefixSid(PrefixSid { flags: r.u8()?, algorithm: r.u8()?, sid: sid(r)? }),
            (Parent::Prefix, _) if kind == self.microtap_sid_type => {
                SubTlv::MicroTapSid { kind, flags: r.u8()?, algorithm: r.u8()?, index: r.u32()? }
            }
            (Parent::Neighbor, 31 | 32) => {
                SubTlv::AdjSid { flags: r.u8()?, weight: r.u8()?, lan_neighbor: lan_neighbor(r, 32)?, sid: sid(r)? }
            }
            (Parent::Neighbor, 43 | 44) => {
                let (lan_neighbor, [flags, algorithm, weight]) = (lan_neighbor(r, 44)?, r.array()?);
                SubTlv::EndXSid(EndXSid { lan_neighbor, flags, algorithm, weight, sid: self.srv6_sid(r)? })
            }
            (Parent::Locator, 5) => SubTlv::EndSid { flags: r.u8()?, sid: self.srv6_sid(r)? },
            (Parent::Srv6Sid, 1) => {
                let [block, node, function, argument] = r.array()?;
                SubTlv::Structure(Structure { block, node, function, argument })
            }
            _ => return Ok(SubTlv::Other { kind, value: value.to_vec() }),
        };
        match sub_tlv {
            _ if !r.rest().is_empty() => invalid("its length", value.len()),
            SubTlv::PrefixSid(PrefixSid { flags, sid, .. }) => sid.agreeing_with(flags >> 2).map(|_| sub_tlv),
            SubTlv::AdjSid { flags, sid, .. } => sid.agreeing_with(flags >> 4).map(|_| sub_tlv),
            _ => Ok(sub_tlv),
        }
    }

    fn srv6_sid(&mut self, r: &mut Reader) -> Result<Srv6Sid> {
        let (behavior, address) = (r.u16()?, r.array()?.into());
        let sub_tlvs = self.sub_tlvs(Parent::Srv6Sid, r.take_counted()?);
        // RFC 9352 section 9: a second structure, or an impossible one, costs the SID.
        let mut structures =
            sub_tlvs.iter().filter_map(|it| if let SubTlv::Structure(structure) = it { Some(structure) } else { None });
        structures.next().map(|structure| structure.checked()).transpose()?;
        match structures.count() {
            0 => Ok(Srv6Sid { behavior, address, sub_tlvs }),
            more => invalid("the number of its SID Structures", more + 1),
        }
    }
}

fn sid(r: &mut Reader) -> Result<Sid> {
    if r.rest().len() == 3 { r.u24().map(Sid::Label) } else { r.u32().map(Sid::Index) }
}

const SID_LABEL_HEADER: [u8; 2] = [1, 3];

fn label_range(r: &mut Reader) -> Result<LabelRange> {
    let (size, header) = (r.u24()?, r.array()?);
    if header != SID_LABEL_HEADER {
        return invalid("the type and length of a range's label", u16::from_be_bytes(header));
    }
    Ok(LabelRange { first: r.u24()?, size })
}

pub(super) fn write_all(sub_tlvs: &[SubTlv], out: &mut Vec<u8>) -> std::result::Result<(), TooLong> {
    for sub_tlv in sub_tlvs {
        out.push(match sub_tlv {
            SubTlv::Structure(_) => 1,
            SubTlv::SrCapabilities { .. } => 2,
            SubTlv::PrefixSid(_) => 3,
            SubTlv::EndSid { .. } => 5,
            SubTlv::AdjSid { lan_neighbor, .. } => lan_neighbor.map_or(31, |_| 32),
            SubTlv::EndXSid(end_x) => end_x.lan_neighbor.map_or(43, |_| 44),
            SubTlv::MicroTapSid { kind, .. } | SubTlv::Other { kind, .. } => *kind,
            SubTlv::Remainder(bytes) => {
                out.extend(bytes);
                continue;
            }
        });
        counted(out, |out| write_value(sub_tlv, out))?;
    }
    Ok(())
}

fn write_value(sub_tlv: &SubTlv, out: &mut Vec<u8>) -> std::result::Result<(), TooLong> {
    match sub_tlv {
        SubTlv::SrCapabilities { flags, srgb } => {
            out.push(*flags);
            for range in srgb {
                out.extend(
                    [&range.size.to_be_bytes()[1..], &SID_LABEL_HEADER, &range.first.to_be_bytes()[1..]].concat(),
                );
            }
        }
        SubTlv::PrefixSid(PrefixSid { flags, algorithm, sid }) => {
            out.extend([flags, algorithm]);
            out.extend(sid.encode());
        }
        SubTlv::MicroTapSid { flags, algorithm, index, .. } => {
            out.extend([flags, algorithm]);
            out.extend(index.to_be_bytes());
        }
        SubTlv::AdjSid { flags, weight, lan_neighbor, sid } => {
            out.extend([flags, weight]);
            out.extend(lan_neighbor.iter().flat_map(|id| id.0));
            out.extend(sid.encode());
        }
        SubTlv::EndSid { flags, sid } => {
            out.push(*flags);
            write_srv6_sid(sid, out)?;
        }
        SubTlv::EndXSid(EndXSid { lan_neighbor, flags, algorithm, weight, sid }) => {
            out.extend(lan_neighbor.iter().flat_map(|id| id.0));
            out.extend([flags, algorithm, weight]);
            write_srv6_sid(sid, out)?;
        }
        SubTlv::Structure(structure) => out.extend(structure.encode()),
        SubTlv::Other { value, .. } | SubTlv::Remainder(value) => out.extend(value),
    }
    Ok(())
}

fn write_srv6_sid(sid: &Srv6Sid, out: &mut Vec<u8>) -> std::result::Result<(), TooLong> {
    out.extend(sid.behavior.to_be_bytes());
    out.extend(sid.address.octets());
    counted(out, |out| write_all(&sid.sub_tlvs, out))
}
