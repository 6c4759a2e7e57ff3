//! The value of the Return Path TLV (RFC 9503 section 4).

use std::net::{IpAddr, Ipv6Addr};

use super::{Tlv, TlvType};
use crate::reader::{Reader, Result, invalid};

const WHAT: &str = "a Return Path sub-TLV";

const CONTROL_CODE: TlvType = TlvType(1);
const RETURN_ADDRESS: TlvType = TlvType(2);
const LABEL_STACK: TlvType = TlvType(3);
const SRV6_SEGMENT_LIST: TlvType = TlvType(4);

/// In the order of travel, which is the reverse of an SRH's.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum SegmentList {
    Labels(Vec<u32>),
    Sids(Vec<Ipv6Addr>),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum ReturnPath {
    NoReply,
    SameLink,
    Explicit { address: Option<IpAddr>, segments: Option<SegmentList> },
}

fn entries<const N: usize, T>(sub_tlv: &Tlv, entry: impl Fn([u8; N]) -> T) -> Result<Vec<T>> {
    match sub_tlv.value.as_chunks() {
        (entries @ [_, ..], []) => Ok(entries.iter().copied().map(entry).collect()),
        _ => invalid("a segment list's length", sub_tlv.value.len()),
    }
}

impl SegmentList {
    fn to_sub_tlv(&self) -> Tlv {
        match self {
            Self::Sids(sids) => Tlv::new(SRV6_SEGMENT_LIST, sids.iter().flat_map(Ipv6Addr::octets).collect()),
            Self::Labels(labels) => {
                let entry = |(label, place): (&u32, usize)| label << 12 | u32::from(place == labels.len()) << 8 | 255;
                Tlv::new(LABEL_STACK, labels.iter().zip(1..).map(entry).flat_map(u32::to_be_bytes).collect())
            }
        }
    }

    fn of(sub_tlv: &Tlv) -> Option<Result<Self>> {
        match sub_tlv.kind {
            LABEL_STACK => Some(entries(sub_tlv, |entry| u32::from_be_bytes(entry) >> 12).map(Self::Labels)),
            SRV6_SEGMENT_LIST => Some(entries::<16, _>(sub_tlv, Ipv6Addr::from).map(Self::Sids)),
            _ => None,
        }
    }
}

impl ReturnPath {
    pub fn to_tlv(&self) -> Tlv {
        let mut value = Vec::new();
        match self {
            Self::NoReply => Tlv::new(CONTROL_CODE, vec![0, 0, 0, 0]).write(&mut value),
            Self::SameLink => Tlv::new(CONTROL_CODE, vec![0, 0, 0, 1]).write(&mut value),
            Self::Explicit { address, segments } => {
                address.iter().for_each(|&address| Tlv::of_address(RETURN_ADDRESS, address).write(&mut value));
                segments.iter().for_each(|segments| segments.to_sub_tlv().write(&mut value));
            }
        }
        Tlv::new(TlvType::RETURN_PATH, value)
    }

    /// The value that a reflector returns for a path that it takes: U is set only on the sub-TLVs that are not known.
    pub fn acknowledged(value: &[u8]) -> Vec<u8> {
        let (mut r, mut bytes) = (Reader::new(value, WHAT), Vec::new());
        let Ok(sub_tlvs) = r.all(Tlv::read) else { return value.into() };
        for mut sub_tlv in sub_tlvs {
            let known = [CONTROL_CODE, RETURN_ADDRESS, LABEL_STACK, SRV6_SEGMENT_LIST];
            sub_tlv.flags.is_unrecognized = !known.contains(&sub_tlv.kind);
            sub_tlv.write(&mut bytes);
        }
        bytes
    }

    /// A Control Code overrides the rest, and of each kind only the first counts.
    pub fn decode(value: &[u8]) -> Result<Self> {
        let sub_tlvs = Reader::new(value, WHAT).all(Tlv::read)?;
        let first = |kind| sub_tlvs.iter().find(|sub_tlv| sub_tlv.kind == kind);
        match first(CONTROL_CODE).map(|code| code.value.as_slice()) {
            Some([_, _, _, low]) => return Ok(if low & 1 == 0 { Self::NoReply } else { Self::SameLink }),
            Some(other) => return invalid("a Control Code's length", other.len()),
            None => {}
        }
        let address = |sub_tlv: &Tlv| sub_tlv.address().map_or(invalid("an address's length", sub_tlv.value.len()), Ok);
        Ok(Self::Explicit {
            address: first(RETURN_ADDRESS).map(address).transpose()?,
            segments: sub_tlvs.iter().find_map(SegmentList::of).transpose()?,
        })
    }
}
