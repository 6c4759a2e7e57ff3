//! STAMP test packets for the loopback modes (RFC 8762, RFC 8972).

use crate::reader::{Reader, Result};
use crate::{TimeFormat, Timestamp};

const LENGTH: usize = 44;
const ERROR_ESTIMATE_Z: u16 = 0x4000;

/// An unauthenticated packet in the reflector's layout, which has room for T2.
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
        // A multiplier of 1, since 0 is not allowed.
        let error_estimate = if self.format == TimeFormat::Ptp { ERROR_ESTIMATE_Z | 1 } else { 1 };
        let (sequence, t1, t2) = (self.sequence.to_be_bytes(), self.t1.to_bytes(), self.t2.to_bytes());
        let mut bytes = [&sequence[..], &t1, &error_estimate.to_be_bytes(), &self.ssid.to_be_bytes(), &t2].concat();
        bytes.resize(LENGTH, 0);
        bytes
    }

    pub fn decode(bytes: &[u8]) -> Result<Self> {
        const WHAT: &str = "the STAMP packet";
        let mut r = Reader::new(Reader::new(bytes, WHAT).take(LENGTH)?, WHAT);
        let (sequence, t1) = (r.u32()?, Timestamp::read(&mut r)?);
        let format = if r.u16()? & ERROR_ESTIMATE_Z == 0 { TimeFormat::Ntp } else { TimeFormat::Ptp };
        Ok(Self { sequence, t1, format, ssid: r.u16()?, t2: Timestamp::read(&mut r)? })
    }
}
