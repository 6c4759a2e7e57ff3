//! The LSP's header and checksum.

use super::pdu::PduType;
use super::{Level, LspId, Tlv};
use crate::DecodeError;
use crate::checksum::{fletcher_holds, set_fletcher};
use crate::reader::{Reader, Result, invalid};

const HEADER_LENGTH: usize = 27;
pub(super) const LIFETIME_AT: usize = 10;

/// The checksum leaves out the remaining lifetime and all before it, since that changes in flight.
const CHECKSUM_FROM: usize = 12;
pub(super) const CHECKSUM_AT: usize = 24;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Lsp {
    pub level: Level,
    pub id: LspId,
    /// In seconds. An LSP with none left is a purge.
    pub remaining_lifetime: u16,
    pub sequence: u32,
    pub flags: u8,
    pub tlvs: Vec<Tlv>,
}

/// A value does not fit its length field.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[error("{0} bytes do not fit in an IS-IS length field")]
pub struct TooLong(pub usize);

/// Decodes LSPs, and notes each TLV that it had to keep as bytes.
#[derive(Debug)]
pub struct Decoder {
    pub(super) microtap_sid_type: u8,
    pub(super) problems: Vec<String>,
}

impl Decoder {
    /// The MicroTap-SID sub-TLV has no assigned type, so the network says which it uses.
    pub fn new(microtap_sid_type: u8) -> Self {
        Self { microtap_sid_type, problems: Vec::new() }
    }

    /// What was malformed in the LSPs decoded since the last call.
    pub fn take_problems(&mut self) -> Vec<String> {
        std::mem::take(&mut self.problems)
    }

    /// Gives `None` for a PDU that is not an LSP.
    pub fn lsp(&mut self, pdu: &[u8]) -> Result<Option<Lsp>> {
        let mut r = Reader::new(pdu, "the LSP");
        let Some(level) = Lsp::level_of(pdu) else { return Ok(None) };
        let [_, _, _, id_length, ..] = r.array::<8>()?;
        if id_length != 0 && id_length != 6 {
            return invalid("the system ID length", id_length);
        }
        let (length, remaining_lifetime) = (usize::from(r.u16()?), r.u16()?);
        let id = LspId::read(&mut r)?;
        let (sequence, _checksum, flags) = (r.u32()?, r.u16()?, r.u8()?);
        let Some(body) = length.checked_sub(HEADER_LENGTH) else { return invalid("the PDU length", length) };
        let mut body = Reader::new(r.take(body)?, "a TLV");

        // A purge's checksum need not be right (RFC 3719 section 7).
        if remaining_lifetime != 0 && !fletcher_holds(&pdu[CHECKSUM_FROM..length]) {
            return Err(DecodeError::Checksum);
        }
        let mut tlvs = Vec::new();
        while let Ok(kind) = body.u8() {
            let Ok(value) = body.take_counted() else {
                self.problems.push(format!("TLV {kind} runs past the end of the LSP"));
                break;
            };
            tlvs.push(self.tlv(kind, value).unwrap_or_else(|error| {
                self.problems.push(format!("TLV {kind} is skipped: {error}"));
                Tlv::Other { kind, value: value.to_vec() }
            }));
        }
        Ok(Some(Lsp { level, id, remaining_lifetime, sequence, flags, tlvs }))
    }
}

impl Lsp {
    /// In `flags`: any of the four bits that say that a level 1 router reaches other areas.
    pub const ATTACHED: u8 = 0x78;
    pub const OVERLOAD: u8 = 0x04;
    pub const IS_TYPE_L2: u8 = 0x03;

    pub fn is_purge(&self) -> bool {
        self.remaining_lifetime == 0
    }

    /// `None` for a PDU that is not an LSP.
    pub fn level_of(pdu: &[u8]) -> Option<Level> {
        if let PduType::Lsp(level) = PduType::of(pdu)? { Some(level) } else { None }
    }

    pub fn encode(&self) -> std::result::Result<Vec<u8>, TooLong> {
        let mut out = PduType::Lsp(self.level).start();
        out.extend([0, 0]);
        out.extend(self.remaining_lifetime.to_be_bytes());
        self.id.write(&mut out);
        out.extend(self.sequence.to_be_bytes());
        out.extend([0, 0, self.flags]);
        for tlv in &self.tlvs {
            out.extend(tlv.encode()?);
        }
        u16::try_from(out.len()).map_err(|_| TooLong(out.len()))?;
        PduType::Lsp(self.level).set_length(&mut out);
        set_checksum(&mut out);
        Ok(out)
    }

    /// A copy of an encoded LSP with another remaining lifetime, which neither its checksum nor its HMAC covers.
    pub fn aged(pdu: &[u8], remaining_lifetime: u16) -> Vec<u8> {
        let mut pdu = pdu.to_vec();
        if let Some(field) = pdu.get_mut(LIFETIME_AT..LIFETIME_AT + 2) {
            field.copy_from_slice(&remaining_lifetime.to_be_bytes());
        }
        pdu
    }
}

/// ISO 8473 annex C: the two bytes that bring both running sums to zero.
pub(super) fn set_checksum(pdu: &mut [u8]) {
    set_fletcher(&mut pdu[CHECKSUM_FROM..], CHECKSUM_AT - CHECKSUM_FROM);
}

/// Appends a length byte, and what `write` writes.
pub(super) fn counted(
    out: &mut Vec<u8>,
    write: impl FnOnce(&mut Vec<u8>) -> std::result::Result<(), TooLong>,
) -> std::result::Result<(), TooLong> {
    let at = out.len();
    out.push(0);
    write(out)?;
    let length = out.len() - at - 1;
    out[at] = u8::try_from(length).map_err(|_| TooLong(length))?;
    Ok(())
}
