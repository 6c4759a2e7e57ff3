//! Label stacks (RFC 3032).

use crate::reader::{Reader, Result};

pub const ETHER_TYPE_MPLS: u16 = 0x8847;
/// RFC 6790.
pub const ENTROPY_LABEL_INDICATOR: u32 = 7;
/// It begins a sub-stack of network actions (RFC 9994).
pub const MNA_LABEL: u32 = 4;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LabelEntry {
    pub label: u32,
    pub traffic_class: u8,
    pub is_bottom: bool,
    pub ttl: u8,
}

impl LabelEntry {
    /// With no traffic class, and not at the bottom.
    pub fn new(label: u32, ttl: u8) -> Self {
        Self { label, traffic_class: 0, is_bottom: false, ttl }
    }

    /// The one action of a sub-stack, which a node that does not know it skips. Its scope is ingress-to-egress if
    /// it is the last entry, and else Select.
    pub fn network_action(opcode: u8, is_last: bool) -> Self {
        const SELECT: u32 = 2;
        Self::from_bits(u32::from(opcode) << 25 | if is_last { 0 } else { SELECT << 9 })
    }

    pub(crate) fn from_bits(bits: u32) -> Self {
        Self { label: bits >> 12, traffic_class: (bits >> 9 & 7) as u8, is_bottom: bits & 0x100 != 0, ttl: bits as u8 }
    }

    pub fn to_bits(self) -> u32 {
        self.label << 12 | u32::from(self.traffic_class & 7) << 9 | u32::from(self.is_bottom) << 8 | u32::from(self.ttl)
    }
}

/// The entries from the top down, and what follows the last.
pub fn decode_stack(bytes: &[u8]) -> Result<(Vec<LabelEntry>, &[u8])> {
    let (mut r, mut entries) = (Reader::new(bytes, "the label stack"), Vec::new());
    while !entries.push_mut(LabelEntry::from_bits(r.u32()?)).is_bottom {}
    Ok((entries, r.rest()))
}
