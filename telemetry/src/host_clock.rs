//! This host's real time, which somebody can set at any moment.

use std::time::{Duration, Instant, UNIX_EPOCH};

/// This host's time, since 1970.
pub fn utc_now() -> Duration {
    UNIX_EPOCH.elapsed().unwrap_or_default()
}

/// Nanoseconds of the host's `CLOCK_TAI` since 1970, which is PTP's time scale. A host without that clock gives UTC.
pub fn tai_now() -> u64 {
    #[cfg(target_os = "linux")]
    if let Ok(now) = nix::time::ClockId::CLOCK_TAI.now() {
        return Duration::from(now).as_nanos() as u64;
    }
    utc_now().as_nanos() as u64
}

/// The leap seconds by which TAI is ahead. The kernel has 0 until a time daemon tells it.
pub fn tai_minus_utc() -> Duration {
    let ahead = (Duration::from_nanos(tai_now()) + Duration::from_millis(500)).saturating_sub(utc_now());
    Duration::from_secs(ahead.as_secs())
}

/// Notices when the clock is set by a second or more.
#[derive(Debug)]
pub struct ClockWatch(Instant, Duration);

impl Default for ClockWatch {
    fn default() -> Self {
        Self(Instant::now(), utc_now())
    }
}

impl ClockWatch {
    /// The time now. If the clock was set since the last reading, also what it would have been.
    pub fn read(&mut self) -> (Duration, Option<Duration>) {
        let Self(then, said) = std::mem::take(self);
        let expected = said + (self.0 - then);
        (self.1, (self.1.abs_diff(expected) >= Duration::from_secs(1)).then_some(expected))
    }
}
