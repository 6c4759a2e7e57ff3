//! The time by which points age. A host's clock that is set far ahead by mistake must not delete them.

use std::time::{Duration, Instant};

/// A larger step is believed only once it has lasted for `DOUBT`.
const SMALL_STEP: Duration = Duration::from_secs(60);
const DOUBT: Duration = Duration::from_secs(86400);

/// When the host's clock was last believed, and what it said.
#[derive(Debug)]
pub(super) struct SteadyClock(Instant, Duration);

impl SteadyClock {
    pub(super) fn new(now: Instant, utc: Duration) -> Self {
        Self(now, utc)
    }

    pub(super) fn at(&mut self, now: Instant, utc: Duration) -> Duration {
        let elapsed = now - self.0;
        if utc.abs_diff(self.1 + elapsed) <= SMALL_STEP || elapsed > DOUBT {
            *self = Self(now, utc);
        }
        utc.min(self.1 + (now - self.0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_ahead_is_believed_after_a_day() {
        let (start, hours) = (Instant::now(), Duration::from_hours);
        let mut clock = SteadyClock::new(start, hours(100));
        let read = [(1, 101), (2, 9000), (3, 103), (4, 9000), (28, 9024)];
        let believed = read.map(|(elapsed, utc)| clock.at(start + hours(elapsed), hours(utc)));
        assert_eq!(believed, [101, 102, 103, 104, 9024].map(hours));
    }
}
