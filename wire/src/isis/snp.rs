//! Sequence number PDUs, which list LSPs to compare, acknowledge or ask for them.

use std::ops::RangeInclusive;

use super::pdu::{PduType, tlvs, write_list};
use super::{Level, LspId, NodeId};
use crate::reader::{Reader, Result};

const LSP_ENTRIES: u8 = 9;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Snp {
    pub level: Level,
    pub source: NodeId,
    /// A complete one lists every LSP that its sender has in this range. A partial one has none.
    pub range: Option<RangeInclusive<LspId>>,
    pub entries: Vec<LspEntry>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LspEntry {
    pub remaining_lifetime: u16,
    pub id: LspId,
    pub sequence: u32,
    pub checksum: u16,
}

impl LspEntry {
    /// An LSP has the same fields in the same order, from its byte 10 on.
    pub fn of_lsp(pdu: &[u8]) -> Result<Self> {
        Self::read(&mut Reader::new(pdu.get(10..).unwrap_or_default(), "the LSP"))
    }

    fn read(r: &mut Reader) -> Result<Self> {
        Ok(Self { remaining_lifetime: r.u16()?, id: LspId::read(r)?, sequence: r.u32()?, checksum: r.u16()? })
    }

    fn value(&self) -> Vec<u8> {
        let mut value = self.remaining_lifetime.to_be_bytes().to_vec();
        self.id.write(&mut value);
        value.extend(self.sequence.to_be_bytes());
        value.extend(self.checksum.to_be_bytes());
        value
    }
}

impl Snp {
    /// How many entries fit in a PDU of this length.
    pub fn capacity(length: usize) -> usize {
        const FULL_TLV: usize = 2 + 15 * 16;
        length.saturating_sub(PduType::Csnp(Level::L1).header_length()) / FULL_TLV * 15
    }

    pub(super) fn decode(kind: PduType, level: Level, pdu: &[u8]) -> Result<Self> {
        let r = &mut Reader::new(&pdu[10..], "the sequence number PDU");
        let source = NodeId::read(r)?;
        let range = if kind == PduType::Csnp(level) { Some(LspId::read(r)?..=LspId::read(r)?) } else { None };
        let mut entries = Vec::new();
        for (_, value) in tlvs(r.rest())?.into_iter().filter(|(kind, _)| *kind == LSP_ENTRIES) {
            entries.extend(Reader::new(value, "an LSP entry").all(LspEntry::read)?);
        }
        Ok(Self { level, source, range, entries })
    }

    pub fn encode(&self) -> Vec<u8> {
        let kind = if self.range.is_some() { PduType::Csnp(self.level) } else { PduType::Psnp(self.level) };
        let mut out = kind.start();
        out.extend([0, 0]);
        self.source.write(&mut out);
        self.range.iter().flat_map(|range| [range.start(), range.end()]).for_each(|id| id.write(&mut out));
        write_list(&mut out, LSP_ENTRIES, self.entries.iter().map(LspEntry::value));
        kind.set_length(&mut out);
        out
    }
}
