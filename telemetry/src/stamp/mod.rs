//! STAMP's Session-Sender and Session-Reflector, as state machines without I/O. Times are UTC, since 1970.

mod reflector;
mod report;
mod results;
mod sender;
mod session;
mod sessions;
#[cfg(test)]
mod tests;
mod verdict;

use std::net::SocketAddr;
use std::time::Duration;

pub use reflector::{DataCounts, OnSwitch, Reflector, ReflectorSettings, Refusal, Reply, Route};
pub use report::Report;
use segscope_wire::stamp::ErrorEstimate;
use segscope_wire::{TimeFormat, Timestamp};
pub use sender::{Known, Sender, SenderSettings};
pub use session::{Identity, Session, SessionState};

const NANOS_PER_SECOND: i64 = 1_000_000_000;

/// What is known of the clock that the times come from.
#[derive(Debug, Clone, Copy, Default)]
pub struct Clock {
    /// How far from UTC it may be, if it is synchronized.
    pub error: Option<Duration>,
    /// Seconds that TAI is ahead of UTC.
    pub tai_offset: i32,
}

impl Clock {
    /// What NTP takes an unsynchronized clock's error to be (RFC 5905, MAXDISP).
    const UNKNOWN_ERROR: Duration = Duration::from_secs(16);

    fn error_estimate(self, format: TimeFormat) -> ErrorEstimate {
        ErrorEstimate::new(format, self.error.is_some(), self.error.unwrap_or(Self::UNKNOWN_ERROR))
    }

    fn offset(self, format: TimeFormat) -> i64 {
        if format == TimeFormat::Ptp { i64::from(self.tai_offset) * NANOS_PER_SECOND } else { 0 }
    }

    fn timestamp(self, time: Duration, format: TimeFormat) -> Timestamp {
        Timestamp::from_nanos((nanos(time) + self.offset(format)) as u64, format)
    }

    fn nanos_of(self, timestamp: Timestamp, format: TimeFormat) -> i64 {
        timestamp.to_nanos(format) as i64 - self.offset(format)
    }
}

fn nanos(time: Duration) -> i64 {
    time.as_nanos() as i64
}

/// How a test packet came in.
#[derive(Debug, Clone, Copy)]
pub struct Arrival {
    pub source: SocketAddr,
    pub destination: SocketAddr,
    pub ttl: u8,
    pub time: Duration,
}
