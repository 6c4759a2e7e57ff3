//! STAMP test packets (RFC 8762), and their TLVs (RFC 8972, RFC 9503).

mod base;
mod packet;
mod protection;
mod return_path;
mod tlv;

pub use base::{Base, ErrorEstimate, Transmission};
pub use packet::Packet;
pub use protection::{Key, Protection};
pub use return_path::{ReturnPath, SegmentList};
pub use tlv::{Tlv, TlvFlags, TlvType};

use crate::reader::Result;
use crate::{TimeFormat, Timestamp};

/// Where a Session-Reflector listens.
pub const PORT: u16 = 862;
/// Where one listens that sends no reply.
pub const ONE_WAY_PORT: u16 = 861;

/// An unauthenticated packet for the loopback modes. It has the reflector's layout, which has room for T2.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct LoopbackPacket {
    pub sequence: u32,
    pub ssid: u16,
    pub format: TimeFormat,
    /// When the sender sent it.
    pub t1: Timestamp,
    /// When the far node received it.
    pub t2: Timestamp,
}

impl LoopbackPacket {
    pub fn encode(&self) -> Vec<u8> {
        let error_estimate = ErrorEstimate::new(self.format, false, std::time::Duration::ZERO);
        let own = Transmission { sequence: self.sequence, time: self.t1, error_estimate };
        Base { own, ssid: self.ssid, received: self.t2, ..Base::default() }.encode(None)
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        let (Base { own, ssid, received, .. }, _) = Base::decode(bytes, None)?;
        Ok(Self { sequence: own.sequence, ssid, format: own.error_estimate.format(), t1: own.time, t2: received })
    }
}
