//! One TLV or sub-TLV (RFC 8972 section 4).

use std::net::IpAddr;

use super::ReturnPath;
use super::protection::HMAC_LENGTH;
use crate::reader::{Reader, Result};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct TlvType(pub u8);

impl TlvType {
    pub const EXTRA_PADDING: Self = Self(1);
    pub const TIMESTAMP_INFORMATION: Self = Self(3);
    pub const DIRECT_MEASUREMENT: Self = Self(5);
    pub const HMAC: Self = Self(8);
    pub const DESTINATION_NODE_ADDRESS: Self = Self(9);
    pub const RETURN_PATH: Self = Self(10);
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct TlvFlags {
    /// U. A sender sets it, and a reflector that acts on the TLV clears it.
    pub is_unrecognized: bool,
    /// M.
    pub is_malformed: bool,
    /// I.
    pub failed_integrity: bool,
}

impl TlvFlags {
    const U: u8 = 0x80;
    const M: u8 = 0x40;
    pub(super) const I: u8 = 0x20;

    pub(super) fn to_byte(self) -> u8 {
        let bit = |is_set, bit| u8::from(is_set) * bit;
        bit(self.is_unrecognized, Self::U) | bit(self.is_malformed, Self::M) | bit(self.failed_integrity, Self::I)
    }

    fn from_byte(byte: u8) -> Self {
        let [is_unrecognized, is_malformed, failed_integrity] = [Self::U, Self::M, Self::I].map(|bit| byte & bit != 0);
        Self { is_unrecognized, is_malformed, failed_integrity }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Tlv {
    pub flags: TlvFlags,
    pub kind: TlvType,
    pub value: Vec<u8>,
}

impl Tlv {
    pub const HEADER_LENGTH: usize = 4;

    /// As a sender sends it.
    pub fn new(kind: TlvType, value: Vec<u8>) -> Self {
        Self { flags: TlvFlags { is_unrecognized: true, ..TlvFlags::default() }, kind, value }
    }

    pub fn of_address(kind: TlvType, address: IpAddr) -> Self {
        match address {
            IpAddr::V4(address) => Self::new(kind, address.octets().into()),
            IpAddr::V6(address) => Self::new(kind, address.octets().into()),
        }
    }

    pub fn address(&self) -> Option<IpAddr> {
        let value = self.value.as_slice();
        <[u8; 4]>::try_from(value).map(IpAddr::from).or(<[u8; 16]>::try_from(value).map(IpAddr::from)).ok()
    }

    /// Whether its value has a shape that its type allows, or nothing for a type that is not known here.
    pub fn is_well_formed(&self) -> Option<bool> {
        Some(match self.kind {
            TlvType::EXTRA_PADDING => true,
            // Sub-TLVs may follow.
            TlvType::TIMESTAMP_INFORMATION => self.value.len() >= 4,
            TlvType::DIRECT_MEASUREMENT => self.value.len() == 12,
            TlvType::HMAC => self.value.len() == HMAC_LENGTH,
            TlvType::DESTINATION_NODE_ADDRESS => self.address().is_some(),
            TlvType::RETURN_PATH => ReturnPath::decode(&self.value).is_ok(),
            _ => return None,
        })
    }

    /// A value of 65,536 bytes or more fits in no UDP packet.
    pub(super) fn write(&self, bytes: &mut Vec<u8>) {
        bytes.extend([self.flags.to_byte(), self.kind.0]);
        bytes.extend((self.value.len() as u16).to_be_bytes());
        bytes.extend(&self.value);
    }

    pub(super) fn read(r: &mut Reader) -> Result<Self> {
        let (flags, kind, length) = (TlvFlags::from_byte(r.u8()?), TlvType(r.u8()?), r.u16()?);
        Ok(Self { flags, kind, value: r.take(length.into())?.into() })
    }
}
