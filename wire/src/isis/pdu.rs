//! What all PDUs share: their first eight bytes, their length, their TLVs, and their frame on Ethernet.

use super::{Decoder, Hello, Level, Lsp, Snp};
use crate::ethernet::{Frame, Mac};
use crate::reader::{Reader, Result, invalid};

const DISCRIMINATOR: u8 = 0x83;
const LLC_OSI: [u8; 3] = [0xfe, 0xfe, 0x03];
const MAX_802_3_LENGTH: u16 = 1500;
const ETHER_TYPE_JUMBO_LLC: u16 = 0x8870;

pub const ALL_L1_ISS: Mac = Mac([0x01, 0x80, 0xc2, 0x00, 0x00, 0x14]);
pub const ALL_L2_ISS: Mac = Mac([0x01, 0x80, 0xc2, 0x00, 0x00, 0x15]);
/// For point-to-point circuits on Ethernet (RFC 5309).
pub const ALL_ISS: Mac = Mac([0x09, 0x00, 0x2b, 0x00, 0x00, 0x05]);

#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pdu {
    Hello(Hello),
    Lsp(Lsp),
    Snp(Snp),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum PduType {
    LanHello(Level),
    PointToPointHello,
    Lsp(Level),
    Csnp(Level),
    Psnp(Level),
}

const TYPES: [(u8, PduType); 9] = [
    (15, PduType::LanHello(Level::L1)),
    (16, PduType::LanHello(Level::L2)),
    (17, PduType::PointToPointHello),
    (18, PduType::Lsp(Level::L1)),
    (20, PduType::Lsp(Level::L2)),
    (24, PduType::Csnp(Level::L1)),
    (25, PduType::Csnp(Level::L2)),
    (26, PduType::Psnp(Level::L1)),
    (27, PduType::Psnp(Level::L2)),
];

impl PduType {
    pub(super) fn of(pdu: &[u8]) -> Option<Self> {
        let [DISCRIMINATOR, _, _, _, code, _, _, _, ..] = pdu else { return None };
        TYPES.iter().find(|(known, _)| *known == code & 0x1f).map(|(_, kind)| *kind)
    }

    pub(super) fn header_length(self) -> usize {
        match self {
            Self::LanHello(_) | Self::Lsp(_) => 27,
            Self::PointToPointHello => 20,
            Self::Csnp(_) => 33,
            Self::Psnp(_) => 17,
        }
    }

    fn length_at(self) -> usize {
        if matches!(self, Self::LanHello(_) | Self::PointToPointHello) { 17 } else { 8 }
    }

    /// The first eight bytes.
    pub(super) fn start(self) -> Vec<u8> {
        let code = TYPES.iter().find(|(_, kind)| *kind == self).map_or(0, |(code, _)| *code);
        vec![DISCRIMINATOR, self.header_length() as u8, 1, 0, code, 1, 0, 0]
    }

    pub(super) fn set_length(self, pdu: &mut [u8]) {
        let length = (pdu.len() as u16).to_be_bytes();
        pdu[self.length_at()..][..2].copy_from_slice(&length);
    }

    /// The PDU without what a link has padded it with.
    pub(super) fn trim(self, pdu: &[u8]) -> Result<&[u8]> {
        let mut r = Reader::new(pdu, "the PDU");
        r.take(self.length_at())?;
        let length = usize::from(r.u16()?);
        if length < self.header_length() {
            return invalid("the PDU length", length);
        }
        Reader::new(pdu, "the PDU").take(length)
    }
}

/// The type and the value of each TLV.
pub(super) fn tlvs(bytes: &[u8]) -> Result<Vec<(u8, &[u8])>> {
    Reader::new(bytes, "a TLV").all(|r| Ok((r.u8()?, r.take_counted()?)))
}

/// As many TLVs of one type as the items need. Each item is shorter than 256 bytes.
pub(super) fn write_list<T: AsRef<[u8]>>(out: &mut Vec<u8>, kind: u8, items: impl IntoIterator<Item = T>) {
    let mut length_at = None;
    for item in items {
        let item = item.as_ref();
        let at = length_at.filter(|at| out.len() - at - 1 + item.len() <= 255).unwrap_or_else(|| {
            out.extend([kind, 0]);
            out.len() - 1
        });
        out.extend(item);
        out[at] = (out.len() - at - 1) as u8;
        length_at = Some(at);
    }
}

impl Decoder {
    /// Gives the PDU, and its bytes without the link's padding. `None` if it is not IS-IS.
    pub fn pdu<'a>(&mut self, bytes: &'a [u8]) -> Result<Option<(Pdu, &'a [u8])>> {
        let Some(kind) = PduType::of(bytes) else { return Ok(None) };
        let bytes = kind.trim(bytes)?;
        let (header_length, version, id_length, most_areas) = (bytes[1], bytes[2], bytes[3], bytes[7]);
        if usize::from(header_length) != kind.header_length() {
            return invalid("the header's length", header_length);
        } else if version != 1 {
            return invalid("the version of IS-IS", version);
        } else if !matches!(id_length, 0 | 6) {
            return invalid("the system ID length", id_length);
        } else if !matches!(most_areas, 0 | 3) {
            return invalid("the maximum of area addresses", most_areas);
        }
        let pdu = match kind {
            PduType::Lsp(_) => self.lsp(bytes)?.map(Pdu::Lsp),
            PduType::Csnp(level) | PduType::Psnp(level) => Some(Pdu::Snp(Snp::decode(kind, level, bytes)?)),
            PduType::LanHello(_) | PduType::PointToPointHello => Some(Pdu::Hello(Hello::decode(kind, bytes)?)),
        };
        Ok(pdu.map(|pdu| (pdu, bytes)))
    }
}

/// An 802.3 frame with LLC.
pub fn to_frame(dst: Mac, src: Mac, pdu: &[u8]) -> Vec<u8> {
    let payload = [&LLC_OSI[..], pdu].concat();
    let length = u16::try_from(payload.len()).ok().filter(|length| *length <= MAX_802_3_LENGTH);
    Frame { dst, src, ether_type: length.unwrap_or(ETHER_TYPE_JUMBO_LLC), payload: &payload }.encode()
}

/// The OSI PDU behind an EtherType or a length.
pub fn behind_llc(ether_type: u16, payload: &[u8]) -> Option<&[u8]> {
    payload.strip_prefix(&LLC_OSI).filter(|_| ether_type <= MAX_802_3_LENGTH || ether_type == ETHER_TYPE_JUMBO_LLC)
}
