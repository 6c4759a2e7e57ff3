//! The part of a test packet that comes before its TLVs (RFC 8762 sections 4.2 and 4.3, RFC 8972 section 3).

use std::time::Duration;

use super::Key;
use crate::reader::{DecodeError, Reader, Result};
use crate::{TimeFormat, Timestamp};

const WHAT: &str = "the STAMP packet";

/// How good a clock is, and which format its times have (RFC 4656 section 4.1.2, RFC 8186).
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ErrorEstimate(u16);

impl ErrorEstimate {
    const S: u16 = 0x8000;
    const Z: u16 = 0x4000;

    /// The error is rounded up, and is never 0, which the format does not allow.
    pub fn new(format: TimeFormat, is_synchronized: bool, error: Duration) -> Self {
        let units = (error.as_nanos() << 32).div_ceil(1_000_000_000).max(1);
        let at = |scale: u16| Some(scale << 8 | u16::from(u8::try_from(units.div_ceil(1 << scale)).ok()?));
        let flags = u16::from(is_synchronized) * Self::S + u16::from(format == TimeFormat::Ptp) * Self::Z;
        Self(flags | (0..64).find_map(at).unwrap_or(0x3fff))
    }

    pub fn format(self) -> TimeFormat {
        if self.0 & Self::Z == 0 { TimeFormat::Ntp } else { TimeFormat::Ptp }
    }

    /// How far from UTC the clock may be. One that is not synchronized cannot say.
    pub fn error(self) -> Option<Duration> {
        let units = u128::from(self.0 & 0xff) << (self.0 >> 8 & 0x3f);
        (self.0 & Self::S != 0).then(|| Duration::from_nanos_u128((units * 1_000_000_000).div_ceil(1 << 32)))
    }
}

/// What a node writes as it sends a packet.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Transmission {
    pub sequence: u32,
    pub time: Timestamp,
    pub error_estimate: ErrorEstimate,
}

/// A Session-Sender's packet is a Session-Reflector's with the last three fields zero.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Base {
    /// With T1 from a sender, and T3 from a reflector.
    pub own: Transmission,
    pub ssid: u16,
    /// T2.
    pub received: Timestamp,
    pub sender: Transmission,
    pub sender_ttl: u8,
}

/// Where each field starts.
struct Layout {
    /// From a sequence number to its time. The error estimate follows that.
    time: usize,
    ssid: usize,
    received: usize,
    sender: usize,
    sender_ttl: usize,
    /// Without the HMAC.
    length: usize,
}

impl Layout {
    fn of(key: Option<&Key>) -> Self {
        match key {
            None => Self { time: 4, ssid: 14, received: 16, sender: 24, sender_ttl: 40, length: 44 },
            Some(_) => Self { time: 16, ssid: 26, received: 32, sender: 48, sender_ttl: 80, length: 96 },
        }
    }
}

impl Base {
    pub(super) fn place_of_t2(key: Option<&Key>) -> usize {
        Layout::of(key).received
    }

    /// With a key it is in authenticated mode.
    pub(super) fn encode(&self, key: Option<&Key>) -> Vec<u8> {
        let layout = Layout::of(key);
        let mut bytes = vec![0; layout.length];
        let mut put = |at: usize, field: &[u8]| bytes[at..][..field.len()].copy_from_slice(field);
        for (at, Transmission { sequence, time, error_estimate }) in [(0, self.own), (layout.sender, self.sender)] {
            put(at, &sequence.to_be_bytes());
            put(at + layout.time, &time.to_bytes());
            put(at + layout.time + 8, &error_estimate.0.to_be_bytes());
        }
        put(layout.ssid, &self.ssid.to_be_bytes());
        put(layout.received, &self.received.to_bytes());
        put(layout.sender_ttl, &[self.sender_ttl]);
        let hmac = key.map(|key| key.hmac(&[&bytes]));
        bytes.extend(hmac.iter().flatten());
        bytes
    }

    /// Also gives the bytes that follow.
    pub(super) fn decode<'a>(bytes: &'a [u8], key: Option<&Key>) -> Result<(Self, &'a [u8])> {
        let (layout, mut whole) = (Layout::of(key), Reader::new(bytes, WHAT));
        let fields = whole.take(layout.length)?;
        if let Some(key) = key
            && !key.verifies(&[fields], &whole.array()?)
        {
            return Err(DecodeError::Hmac);
        }
        let at = |offset: usize| Reader::new(&fields[offset..], WHAT);
        let transmission = |offset: usize| -> Result<_> {
            let (sequence, mut r) = (at(offset).u32()?, at(offset + layout.time));
            Ok(Transmission { sequence, time: Timestamp::read(&mut r)?, error_estimate: ErrorEstimate(r.u16()?) })
        };
        let base = Self {
            own: transmission(0)?,
            ssid: at(layout.ssid).u16()?,
            received: Timestamp::read(&mut at(layout.received))?,
            sender: transmission(layout.sender)?,
            sender_ttl: fields[layout.sender_ttl],
        };
        Ok((base, whole.rest()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_error_estimate_is_its_multiplier_times_two_to_the_scale_less_32() {
        let second = ErrorEstimate::new(TimeFormat::Ptp, true, Duration::from_secs(1));
        assert_eq!(second, ErrorEstimate(0xc000 | 25 << 8 | 128));
        assert_eq!(ErrorEstimate(0x8000 | 31 << 8 | 3).error(), Some(Duration::from_millis(1500)));
        assert_eq!(ErrorEstimate(31 << 8 | 3).error(), None);
        assert_eq!(ErrorEstimate::new(TimeFormat::Ntp, false, Duration::ZERO), ErrorEstimate(1));
        assert_eq!(
            ErrorEstimate::new(TimeFormat::Ntp, true, Duration::MAX).error(),
            Some(Duration::from_secs(255 << 31))
        );
    }
}
