//! The time by which points age. A host's clock that is set far ahead by mistake must not delete them.

use std::time::{Duration, Instant};

/// A larger step is believed only once it has lasted for `DOUBT`.
const SMALL_STEP: Duration = Duration::from_secs(60);
const DOUBT: Duration = Duration::from_secs(86400);

#[derive(Debug)]
pub(super) struct SteadyClock {
    /// When the host's clock was last believed, and what it said.
    believed: (Instant, Duration),
    doubted_since: Option<Instant>,
}

impl SteadyClock {
    pub(super) fn new(now: Instant, utc: Duration) -> Self {
        Self { believed: (now, utc), doubted_since: None }
    }

    pub(super) fn at(&mut self, now: Instant, utc: Duration) -> Duration {
        let steady = self.believed.1 + (now - self.believed.0);
        if utc.abs_diff(steady) > SMALL_STEP && now - *self.doubted_since.get_or_insert(now) <= DOUBT {
            return utc.min(steady);
        }
        *self = Self::new(now, utc);
        utc
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_ahead_is_believed_after_a_day() {
        let (start, hours) = (Instant::now(), Duration::from_hours);
        let mut clock = SteadyClock::new(start, hours(100));
        let read = [(1, 101), (2, 9000), (3, 103), (40, 9000), (64, 9024), (65, 9025)];
        let believed = read.map(|(elapsed, utc)| clock.at(start + hours(elapsed), hours(utc)));
        assert_eq!(believed, [101, 102, 103, 140, 164, 9025].map(hours));
    }
}
