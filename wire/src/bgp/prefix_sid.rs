//! The Prefix-SID attribute: labels (RFC 8669), MicroTap, and SRv6 services (RFC 9252).

use std::net::Ipv6Addr;

use crate::reader::{Reader, Result, invalid};
use crate::sr::{LabelRange, Srv6Sid, Structure};

const LABEL_INDEX: u8 = 1;
const ORIGINATOR_SRGB: u8 = 3;
const L3_SERVICE: u8 = 5;
/// MicroTap's T flag.
const TAP: u16 = 0x0001;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PrefixSidAttribute {
    pub label_index: Option<u32>,
    pub srgb: Option<Srgb>,
    pub microtap_indexes: Vec<u32>,
    pub service: Option<ServiceSid>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Srgb {
    pub can_tap: bool,
    pub ranges: Vec<LabelRange>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct ServiceSid {
    sid: Srv6Sid,
    /// How many of its bits are in each route's label field, and where they belong.
    transposition: [u8; 2],
}

fn tlvs(bytes: &[u8]) -> Result<Vec<(u8, &[u8])>> {
    Reader::new(bytes, "a TLV").all(|r| Ok((r.u8()?, r.u16().and_then(|length| r.take(length.into()))?)))
}

fn index(value: &[u8]) -> Result<u32> {
    let r = &mut Reader::new(value, "its value");
    r.take(3).and_then(|_| r.u32()).and_then(|index| r.end(index))
}

impl ServiceSid {
    /// That of a route with this label field.
    pub fn of_route(&self, label_field: u32) -> Srv6Sid {
        let [length, offset] = self.transposition.map(u32::from);
        let bits = u128::from(label_field >> (24 - length)).checked_shl(128 - offset - length).unwrap_or(0);
        Srv6Sid { address: Ipv6Addr::from_bits(self.sid.address.to_bits() | bits), ..self.sid }
    }

    /// `None` if the TLV has no SID.
    fn decode(value: &[u8]) -> Result<Option<Self>> {
        let first = |bytes| {
            Ok(tlvs(bytes)?.into_iter().find(|(kind, _)| *kind == 1).map(|(_, it)| Reader::new(it, "a sub-TLV")))
        };
        let r = &mut Reader::new(value, "a service TLV");
        let Some(mut r) = r.u8().and_then(|_| first(r.rest()))? else { return Ok(None) };
        let (_, address, _flags, behavior, _) = (r.u8()?, r.ipv6()?, r.u8()?, r.u16()?, r.u8()?);
        let parts = first(r.rest())?.map(|mut r| Ok((Structure::read(&mut r)?, r.array()?))).transpose()?;
        let sid = Srv6Sid { address, behavior, structure: parts.map(|(structure, _)| structure) };
        match parts.map_or([0, 0], |(_, transposition)| transposition) {
            [length @ ..=24, offset] if offset <= 128 - length => {
                Ok(Some(Self { sid, transposition: [length, offset] }))
            }
            [length, _] => invalid("a transposition's length, at this offset,", length),
        }
    }
}

impl PrefixSidAttribute {
    /// `None` if it is discarded (RFC 8669 section 6). An error is a malformed service, whose routes count as
    /// withdrawn (RFC 9252 section 7).
    pub(super) fn decode(value: &[u8], microtap_sid: u8, problems: &mut Vec<String>) -> Result<Option<Self>> {
        let srgb = |value| {
            let r = &mut Reader::new(value, "an SRGB");
            let (flags, ranges) = (r.u16()?, r.all(|r| Ok(LabelRange { first: r.u24()? & 0xf_ffff, size: r.u24()? }))?);
            if ranges.is_empty() {
                invalid("the ranges of an SRGB", 0u8)
            } else {
                Ok(Srgb { can_tap: flags & TAP != 0, ranges })
            }
        };
        let labels = tlvs(value).and_then(|all| {
            let first = |wanted| all.iter().find(|(kind, _)| *kind == wanted).map(|(_, value)| *value);
            let (label_index, srgb) =
                (first(LABEL_INDEX).map(index).transpose()?, first(ORIGINATOR_SRGB).map(srgb).transpose()?);
            Ok((Self { label_index, srgb, ..Self::default() }, first(L3_SERVICE), all))
        });
        let discard = |error| problems.push(format!("the Prefix-SID attribute is discarded: {error}"));
        let Ok((mut attribute, service, all)) = labels.map_err(discard) else { return Ok(None) };
        attribute.service = service.map(ServiceSid::decode).transpose()?.flatten();
        for (_, value) in all.into_iter().filter(|(kind, _)| *kind == microtap_sid) {
            match index(value) {
                Ok(index) => attribute.microtap_indexes.push(index),
                Err(error) => problems.push(format!("a MicroTap-SID is skipped: {error}")),
            }
        }
        Ok(Some(attribute))
    }

    /// A service's SID is only ever read.
    pub(super) fn encode(&self, microtap_sid: u8) -> Vec<u8> {
        let tlv = |kind, value: Vec<u8>| [&[kind][..], &(value.len() as u16).to_be_bytes(), &value].concat();
        let index = |kind, index: &u32| tlv(kind, [&[0; 3][..], &index.to_be_bytes()].concat());
        let srgb = self.srgb.iter().map(|Srgb { can_tap, ranges }| {
            let words = ranges.iter().flat_map(|range| [range.first, range.size]);
            let ranges = words.flat_map(|word| word.to_be_bytes().into_iter().skip(1));
            tlv(ORIGINATOR_SRGB, (u16::from(*can_tap) * TAP).to_be_bytes().into_iter().chain(ranges).collect())
        });
        let own = self.label_index.iter().map(|it| index(LABEL_INDEX, it));
        own.chain(srgb).chain(self.microtap_indexes.iter().map(|it| index(microtap_sid, it))).flatten().collect()
    }
}
