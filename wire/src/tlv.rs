//! TLVs with 16 bits of type and 16 of length, as OSPF, BGP-LS and PCEP have them.

use crate::reader::{Reader, Result};

/// OSPF and PCEP pad each value to four bytes, and BGP-LS does not.
#[derive(Clone, Copy)]
pub(crate) enum Layout {
    Packed = 1,
    Padded = 4,
}

impl Layout {
    pub(crate) fn next<'a>(self, r: &mut Reader<'a>) -> Result<(u16, &'a [u8])> {
        let (kind, length) = (r.u16()?, usize::from(r.u16()?));
        let value = r.take(length)?;
        // The last one's padding may lie outside its parent's length.
        r.take((length.next_multiple_of(self as usize) - length).min(r.rest().len()))?;
        Ok((kind, value))
    }

    pub(crate) fn split(self, bytes: &[u8]) -> Result<Vec<(u16, &[u8])>> {
        Reader::new(bytes, "a TLV").all(|r| self.next(r))
    }

    /// Reads each by itself, so that a malformed one costs no other. It is named in `problems`.
    pub(crate) fn each(
        self,
        bytes: &[u8],
        problems: &mut Vec<String>,
        mut read: impl FnMut(u16, &mut Reader, &mut Vec<String>) -> Result<()>,
    ) {
        let mut r = Reader::new(bytes, "a TLV");
        while !r.rest().is_empty() {
            let Ok((kind, value)) = self.next(&mut r) else {
                return problems.push("a TLV runs past the end of what holds it, and is skipped".into());
            };
            if let Err(error) = read(kind, &mut Reader::new(value, "its value"), problems) {
                problems.push(format!("TLV {kind} is skipped: {error}"));
            }
        }
    }

    /// The value is its parts, one after the other.
    pub(crate) fn encode(self, kind: u16, parts: &[&[u8]]) -> Vec<u8> {
        let value = parts.concat();
        let mut bytes = [&kind.to_be_bytes()[..], &(value.len() as u16).to_be_bytes(), &value].concat();
        bytes.resize(bytes.len().next_multiple_of(self as usize), 0);
        bytes
    }
}
